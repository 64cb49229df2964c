"""The direct method's search on a coarse mesh: one NLP after another, all of one Pyomo model."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from itertools import product
from typing import TypeVar

import numpy as np

from rdvopt.core.formulations import Nlp
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.transfers.low_thrust.direct.guesses import Guess, guesses, with_added_turns
from rdvopt.transfers.low_thrust.direct.mesh import MeshFlight
from rdvopt.transfers.low_thrust.direct.transcription import Transcription
from rdvopt.transfers.low_thrust.problem import ThrustProblem

Outcome = TypeVar("Outcome")
#: Yields programs, and returns what was made of the solver's work on them.
Programs = Generator[Nlp, None, Outcome]
#: Once there is an answer, guesses more distorted than its own by this much are passed over.
_DISTORTION_MARGIN = 0.7
#: How many optima of least energy go on, and within what factor of the best.
_KEPT, _MARGIN = 4, 1.2
#: The search ends once so many guesses have led to its best optimum: after half of them, or sooner.
_LIKELY, _SURE = 3, 5
_MOST_SEGMENTS = 1200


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
        segments = np.minimum(segments, _MOST_SEGMENTS).astype(int)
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
        return (
            bool(sweeps) and sweeps[0] > 2 and all(abs(s - sweeps[0] - turns) > 0.5 for s in sweeps)
        )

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
