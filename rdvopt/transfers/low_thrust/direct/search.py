"""The direct method's NLPs in turn: a search on a coarse mesh, then finer meshes for an optimum."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from itertools import product
from typing import TypeVar

import numpy as np

from rdvopt.core.formulations import Formulation, Nlp
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.transfers.low_thrust.direct.correction import corrected_legs, segment_errors
from rdvopt.transfers.low_thrust.direct.mesh import (
    Guess,
    MeshFlight,
    MeshLeg,
    guesses,
    with_added_turns,
)
from rdvopt.transfers.low_thrust.direct.transcription import Transcription
from rdvopt.transfers.low_thrust.problem import SampledLeg, ThrustProblem

Outcome = TypeVar("Outcome")
#: Yields programs, and returns what was made of the solver's work on them.
Programs = Generator[Nlp, None, Outcome]
#: Once there is an answer, guesses more distorted than its own by this much are passed over.
_DISTORTION_MARGIN = 0.7
#: How many optima of least energy go on, and within what factor of the best.
_KEPT, _MARGIN = 4, 1.2
#: The search ends once so many guesses have led to its best optimum: after half of them, or sooner.
_LIKELY, _SURE = 3, 5
_MOST_COARSE_SEGMENTS = 1200
_MOST_MESHES, _MOST_SEGMENTS = 6, 2500
#: How often a body may move on to the next stretch of its orbit, and how long that is in turns.
#: Over so little, a polynomial follows even the Earth's monthly wobble.
_MOVES, _REACH = 8, 1 / 60
#: A mesh is fine enough when it changes the final mass by less than this fraction.
_SETTLED = 3e-4
#: The sum at which the segments' errors are aimed, so that the thrust in reserve can mend them.
_AIM = 1e-5
#: Radians that the thrust may turn from one segment to the next.
_SEGMENT_TURN = 0.05


def solved(
    mesh: Transcription,
    start: dict[str, float],
    iterations: int,
    answer: Callable[[MeshFlight], Trajectory | None] = lambda _: None,
    finish: Callable[[], None] | None = None,
) -> Programs[MeshFlight | None]:
    """The last point that the solver offers and that meets the equations."""
    found: list[MeshFlight] = []

    def decode(_: object) -> Trajectory | None:
        if (flight := mesh.solution()) is None:
            return None
        found[:] = [flight]
        return answer(flight)

    mesh.model.dual.clear()
    yield Nlp(
        model=mesh.model, starts=[start], decode=decode, max_iterations=iterations, finish=finish
    )
    return found[0] if found else None


class CoarseSearch:
    def __init__(self, problem: ThrustProblem, estimates: Callable[[], Array]) -> None:
        self.problem, self._estimates = problem, estimates
        #: Of least energy, the best first.
        self.optima: list[MeshFlight] = []
        #: The flight within the engine's thrust that misses least, if none arrives.
        self.nearest: MeshFlight | None = None
        #: What it took to build the NLP and hand it to the solver, which nothing can interrupt.
        self.seconds_per_segment = 0.0
        self._mesh: Transcription | None = None
        self._finds = 0

    @property
    def has_flight(self) -> bool:
        return bool(self.optima) and self.optima[0].has_thrust_enough

    def programs(self, run: Run) -> Iterator[Nlp]:
        """The search for least energy, unless it has been made."""
        if self._mesh:
            return
        tried = guesses(self.problem, self._estimates(), run.rng)
        if run.expired or not tried:
            return
        least = min(guess.distortion for guess in tried) + _DISTORTION_MARGIN
        sweeps = [[leg.sweep for leg in g.flight.legs] for g in tried if g.distortion <= least]
        # With flybys there are many guesses, and the mesh need only tell their optima apart.
        fewest, density = (10, 1.3) if self.problem.flybys else (20, 2.2)
        sweep = np.max(sweeps, axis=0)
        segments = np.clip(fewest + density * sweep, 2.2 * sweep - 10, None)
        segments = np.minimum(segments, _MOST_COARSE_SEGMENTS).astype(int)
        started = run.clock.elapsed
        self._mesh = Transcription(self.problem, segments.tolist())
        self.seconds_per_segment = 6 * (run.clock.elapsed - started) / segments.sum()
        yield from self._search(tried, run)

    def promising(self) -> list[MeshFlight]:
        kept = [flight for flight in self.optima[:_KEPT] if flight.has_thrust_enough]
        return [f for f in kept if self.objective(f) <= _MARGIN * self.objective(kept[0])]

    def objective(self, flight: MeshFlight) -> float:
        return float(np.ptp(flight.dates)) if self.problem.is_timed else flight.propellant

    def fitted(self, energy: MeshFlight) -> Programs[MeshFlight]:
        """The same optimum, on a mesh that fits it."""
        return (yield from self._solve(energy)) or energy

    def final(self, energy: MeshFlight) -> Programs[MeshFlight]:
        """The optimum of the problem's own objective; least energy stands in for a failure."""
        return (yield from self._solve(replace(energy, epsilon=1.0))) or energy

    def _search(self, tried: list[Guess], run: Run) -> Iterator[Nlp]:
        limit, reserve = math.inf, 0.5 * run.remaining if run.remaining < math.inf else 0.0
        for done, guess in enumerate(tried):
            if self.has_flight and run.remaining < reserve:
                break
            if self.has_flight and self._finds >= (_LIKELY if 2 * done >= len(tried) else _SURE):
                break
            if guess.distortion > limit:
                continue
            run.progress("searching on a coarse mesh", done, len(tried))
            if (yield from self._improves(guess.flight)) and self.has_flight:
                limit = max(guess.distortion + _DISTORTION_MARGIN, limit if limit < math.inf else 0)
        for number, turns in product(range(len(self.problem.flybys) + 1), (1, -1)):
            while run.remaining > reserve and self._is_last_count(number, turns):
                if not (yield from self._improves(with_added_turns(self.optima[0], number, turns))):
                    break
        if not self.has_flight:
            start = self.optima[0] if self.optima else tried[0].flight
            self.nearest = yield from self._solve(start, missing=True)

    def _improves(self, guess: MeshFlight) -> Programs[bool]:
        """Solve from a guess, keep the optimum if it is new, and say whether it is the best."""
        found = yield from self._solve(guess)
        if found and not any(found.resembles(other) for other in self.optima):
            self.optima = sorted([*self.optima, found], key=_rank)
            self._finds *= found is not self.optima[0]
        self._finds += bool(found and found.resembles(self.optima[0]))
        return found in self.optima[:1]

    def _is_last_count(self, number: int, turns: int) -> bool:
        """Whether the best optimum spirals on a leg, with none known a revolution further."""
        sweeps = [flight.legs[number].sweep / math.tau for flight in self.optima]
        if not (sweeps and sweeps[0] > 2):
            return False
        whole = sum(leg.sweep for leg in self.optima[0].legs) + math.tau * turns
        is_new = all(abs(s - sweeps[0] - turns) > 0.5 for s in sweeps)
        return is_new and not self.problem.turns_to_add(whole)

    def _solve(self, flight: MeshFlight, missing: bool = False) -> Programs[MeshFlight | None]:
        """Again and again, while a body presses on the end of its polynomial."""
        mesh, found = self._mesh, None
        assert mesh is not None
        for _ in range(4):
            start = mesh.start(flight.evened(mesh.segments), 1 / 4, missing=missing)
            if (reached := (yield from solved(mesh, start, 70 + sum(mesh.segments)))) is None:
                break
            found = flight = reached
            hopeless = self.optima and reached.cost > 5 * self.optima[0].cost
            if hopeless or not reached.is_at_span_end:
                break
        return found


def _rank(flight: MeshFlight) -> tuple[bool, float]:
    return not flight.has_thrust_enough, flight.cost


class Refinement:
    """One optimum on ever finer meshes. Only the last is offered, since the others are the same."""

    def __init__(
        self,
        search: CoarseSearch,
        flight: MeshFlight,
        run: Run,
        answer: Callable[[list[SampledLeg], str], Trajectory | None],
    ) -> None:
        self._search, self._problem, self._run, self._answer = search, search.problem, run, answer
        self._flight, self._meshes_left, self._moves = flight, _MOST_MESHES, 0
        self._next = self._finer(flight, segment_errors(self._problem, flight))

    def programs(self) -> Iterator[Nlp]:
        while self._next:
            self._run.progress(f"refining the mesh to {sum(self._next.segments)} segments")
            mesh = Transcription(self._problem, self._next.segments)
            start: MeshFlight | None = replace(self._next, epsilon=1.0)
            self._next, self._meshes_left, self._moves = None, self._meshes_left - 1, _MOVES
            while start:
                self._moves -= 1
                for near in (True, False):
                    values = mesh.start(start, _REACH, near)
                    found = yield from solved(mesh, values, 300, self._decode, self._finish)
                    if found and found.has_thrust_enough:
                        break
                else:
                    found = None
                    self._offer_last()
                start = found if found and found.is_at_span_end and self._moves else None
                self._flight = found or self._flight

    def _finish(self) -> None:
        if self._run.stopped:
            self._offer_last()

    def _decode(self, found: MeshFlight) -> Trajectory | None:
        problem, run = self._problem, self._run
        if not found.has_thrust_enough:
            return None
        errors = segment_errors(problem, found)
        error = float(sum(part.sum() for part in errors))
        run.details.setdefault("meshes", []).append(
            {
                "segments": sum(found.segments),
                "error": error * problem.frame.scales.speed,
                "propellant": found.propellant * problem.mass,
            }
        )
        moves_on = found.is_at_span_end and self._moves
        settled = abs(found.propellant - self._flight.propellant) < _SETTLED * (
            1 - found.propellant
        )
        is_last = moves_on or (settled and error < 3 * _AIM)
        self._next = None if is_last else self._finer(found, errors)
        return None if moves_on or self._next else self._flown(found)

    def _flown(self, flight: MeshFlight) -> Trajectory | None:
        legs = corrected_legs(self._problem, flight)
        return None if legs is None else self._answer(legs, "direct")

    def _offer_last(self) -> None:
        """The finest mesh that was solved, where the next was not."""
        if not (self._run.stopped and self._run.best):
            self._run.offer(Formulation(decode=lambda _: self._flown(self._flight)), ())

    def _finer(self, flight: MeshFlight, errors: list[Array]) -> MeshFlight | None:
        finer, run = _split(flight, errors, _AIM), self._run
        if not self._meshes_left or sum(finer.segments) > _MOST_SEGMENTS:
            return None
        if run.remaining < self._search.seconds_per_segment * sum(finer.segments):
            run.stopped = run.stopped or "time limit"
            return None
        return finer


def _split(flight: MeshFlight, errors: list[Array], allowed: float) -> MeshFlight:
    """Split segments for their error, for a turning thrust, and where it switches."""
    # A segment's error goes as the fifth power of its length, and the sum is least when all match.
    roots = [np.nan_to_num(error, nan=1.0) ** 0.2 for error in errors]
    density = (sum(map(np.sum, roots)) / allowed) ** 0.25
    legs = []
    for leg, root in zip(flight.legs, roots, strict=True):
        pieces = np.maximum(np.clip(np.ceil(density * root - 0.2), 1, 8), _for_control(leg))
        parts = zip(leg.grid[:-1], leg.grid[1:], pieces.astype(int), strict=True)
        grid = [np.linspace(start, end, count, endpoint=False) for start, end, count in parts]
        legs.append(leg.on(np.concatenate([*grid, [1.0]])))
    return replace(flight, legs=legs)


def _for_control(leg: MeshLeg) -> Array:
    """The pieces into which each segment must go for its constant thrust to follow the optimum."""
    u = leg.controls[:, 3]
    firing = u > 1e-3 * max(u.max(), 1e-3)
    turns = np.linalg.norm(np.diff(leg.controls[:, :3], axis=0), axis=1) * (
        firing[:-1] & firing[1:]
    )
    turning = np.maximum(np.append(turns, 0.0), np.append(0.0, turns)) / _SEGMENT_TURN
    edges = firing[:-1] != firing[1:]
    switching = np.append(edges, False) | np.append(False, edges) | (firing & (u < 0.999))
    return np.maximum(np.clip(np.ceil(turning), 1, 4), np.where(switching, 3, 1))
