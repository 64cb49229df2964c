"""One run's search for a flight, as the formulations that it hands to solvers in turn."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rdvopt.core.candidates import Candidate
from rdvopt.core.formulations import Nlp, RootFinding
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.mission.flybys import Stop
from rdvopt.mission.thrust_history import rows_of
from rdvopt.mission.transfer import TransferProblem
from rdvopt.numerics.threads import Stopped
from rdvopt.transfers.base import Decode
from rdvopt.transfers.low_thrust.direct.mesh import MeshFlight
from rdvopt.transfers.low_thrust.flight import flight_of
from rdvopt.transfers.low_thrust.indirect.conditions import Extremal
from rdvopt.transfers.low_thrust.indirect.sampling import sampled_legs, without_waits
from rdvopt.transfers.low_thrust.indirect.search import (
    FEW_TURNS,
    IndirectSearch,
    between,
    has_open_ends,
)
from rdvopt.transfers.low_thrust.problem import SampledLeg, ThrustProblem
from rdvopt.transfers.low_thrust.starts import StartBox, dated_conditions, from_multipliers

if TYPE_CHECKING:
    from rdvopt.transfers.low_thrust.direct.search import CoarseSearch

#: The direct method's mesh grows too large beyond so many revolutions.
MOST_DIRECT_REVOLUTIONS = 60
#: From this epsilon on, a flight is so near its optimum that the direct method cannot better it.
_NEARLY_THERE = 0.99
_GRACE = 0.8  # s
#: How many starts are drawn for a solver: beside one that was estimated, and with none.
_DRAWS_BESIDE, _DRAWS_ALONE = 20, 200
#: How many sets of flyby dates are taken from the impulsive problem.
_ESTIMATES = 6


class FlightSearch:
    def __init__(
        self, transfer: TransferProblem, flybys: Sequence[Stop], run: Run, decode: Decode
    ) -> None:
        self.problem = ThrustProblem(transfer, flybys)
        self._transfer, self._flybys, self._run, self._model_answer = transfer, flybys, run, decode
        self.indirect = IndirectSearch(self.problem, self._callback)
        #: The best answer that this search has led to.
        self.best: Trajectory | None = None
        #: Whether shooting has left the direct method nothing to find.
        self.is_settled = False
        self.coarse: CoarseSearch | None = None
        self._last_root: Extremal | None = None
        self._ended = math.inf
        self._followed: list[MeshFlight] = []

    def root_findings(self) -> Iterator[RootFinding]:
        """For each estimate, one with its ends held and one that lets them go; else one for all."""
        if not self.problem.flybys:
            try:
                yield from self._from_estimates()
            except Stopped:
                return
        if self.problem.flybys or (self._run.aided and not self.best and self._direct_may_help):
            yield self._to_dates()

    def programs(self) -> Iterator[Nlp]:
        """The coarse search, then finer meshes for each optimum that could still be the best."""
        from rdvopt.transfers.low_thrust.direct.search import Refinement

        if self.is_settled or not self._direct_may_help:
            return
        run, coarse = self._run, self._coarse_search()
        yield from coarse.programs(run)
        finals = []
        for energy in coarse.promising():
            if energy not in self._followed:
                finals.append((yield from coarse.final(energy)))
        for flight in sorted(finals, key=coarse.objective):
            if self._may_be_best(coarse.objective(flight)) and not run.expired:
                known = list(run.candidates)
                yield from Refinement(coarse, flight, run, self._answer).programs()
                self._note_answers(known)

    @cached_property
    def _likely_dates(self) -> Array:
        """Rows of each body's date, from the impulsive problem, if a flyby has no window."""
        transfer, flybys, frame = self._transfer, self._flybys, self.problem.frame
        if all(flyby.window.latest < math.inf for flyby in flybys):
            return np.empty((0, len(flybys) + 2))
        from rdvopt.transfers.flyby.search import flyby_dates

        free = self.problem.start.excess.free * frame.scales.speed
        found = flyby_dates(transfer, flybys, free, np.random.default_rng(self._run.seed))
        return found[:_ESTIMATES] / frame.scales.time

    @property
    def _direct_may_help(self) -> bool:
        """On a long spiral it is too slow to ask, only to hear again that the thrust is short."""
        lacks_thrust = 1.0 < self.indirect.least_thrust_factor < math.inf
        return self.problem.revolutions <= (FEW_TURNS if lacks_thrust else MOST_DIRECT_REVOLUTIONS)

    def _callback(self) -> None:
        if self._run.expired:
            raise Stopped
        self._run.count(1)

    def _callback_with_grace(self) -> None:
        """A run that has ended still has a moment to turn its last root into an answer."""
        if self._run.expired:
            self._ended = min(self._ended, self._run.clock.elapsed)
            if self._run.clock.elapsed > self._ended + _GRACE:
                raise Stopped

    def _from_estimates(self) -> Iterator[RootFinding]:
        lost = False
        self._run.progress("estimating dates and revolutions")
        for start in self.indirect.starts(are_roots=self._run.aided):
            start = start.changed(callback=lambda: None)
            root = yield from self._tried(self._to_angle(start))
            self.indirect.is_answered |= root is not None
            is_spiral = self.problem.revolutions > FEW_TURNS
            is_near = root is not None and root.epsilon >= (0.9 if is_spiral else _NEARLY_THERE)
            lost |= not (is_near or is_spiral)
            self.is_settled |= is_near and not lost
            if root and self._is_released(root):
                yield from self._tried(self._releasing(root.released()))

    def _is_released(self, extremal: Extremal) -> bool:
        """On a long spiral, the best place to arrive gains under a thousandth."""
        return has_open_ends(extremal) and self.problem.revolutions < MOST_DIRECT_REVOLUTIONS

    def _tried(self, problem: RootFinding) -> Generator[RootFinding, None, Extremal | None]:
        """Returns the root that the solver turned into an answer, if any."""
        known, self._last_root = list(self._run.candidates), None
        yield problem
        self._note_answers(known)
        return self._last_root if self.best else None

    def _note_answers(self, known: list[Candidate]) -> bool:
        new = [each.trajectory for each in self._run.candidates if each not in known]
        self.best = min([*new, *filter(None, [self.best])], key=lambda t: t.objective, default=None)
        return bool(new)

    def _to_bang_bang(
        self, box: StartBox, starts: list[Array], draws: int, **more: Any
    ) -> RootFinding:
        """From the box's epsilon to 1. Some starts are drawn from it, after the given ones."""
        conditions, first = box.conditions, box.epsilon
        drawn = box.box.sample(draws, np.random.default_rng(self._run.seed))
        return RootFinding(
            residual=partial(conditions.residual, epsilon=1.0),
            homotopy=lambda x, at: conditions.residual(x, between(first, 1.0, at)),
            starts=[*starts, *map(box.start, drawn)],
            search=(box.box, box.start),
            decode=lambda x: self._decode(Extremal(conditions, x, 1.0)),
            decode_at=lambda x, at: self._decode(Extremal(conditions, x, between(first, 1.0, at))),
            **more,
        )

    def _to_angle(self, start: Extremal) -> RootFinding:
        box, is_held = StartBox(start.conditions, start.epsilon), self._is_released(start)
        draws = _DRAWS_BESIDE if self.problem.revolutions < FEW_TURNS else 0
        return self._to_bang_bang(
            box, [start.x], draws, direct=lambda _: [start.x], is_provisional=is_held
        )

    def _releasing(self, root: Extremal) -> RootFinding:
        conditions, x, epsilon = root
        return RootFinding(
            residual=partial(conditions.residual, epsilon=epsilon),
            homotopy=lambda x, at: conditions.residual(x, epsilon, at),
            starts=[x],
            direct=lambda _: [x],
            continues=True,
            decode=lambda x: self._decode(root._replace(x=x)),
            decode_at=lambda x, at: self._decode(root._replace(x=x)) if at else None,
        )

    def _to_dates(self) -> RootFinding:
        conditions = dated_conditions(self.problem)
        box = StartBox(conditions, 0.0, next(iter(self._likely_dates), None))

        def direct(solve: Callable[[Nlp], None]) -> Iterator[Array]:
            coarse = self._coarse_search()
            for nlp in coarse.programs(self._run):
                solve(nlp)
                if self._run.expired:
                    return
            for energy in coarse.promising():
                start = from_multipliers(conditions, _outcome(coarse.fitted(energy), solve))
                known, self._last_root = list(self._run.candidates), None
                yield start
                root = self._last_root
                if self._note_answers(known) and root and root.epsilon >= _NEARLY_THERE:
                    self._followed.append(energy)

        return self._to_bang_bang(box, [], _DRAWS_ALONE, direct=direct if self._run.aided else None)

    def _coarse_search(self) -> "CoarseSearch":
        from rdvopt.transfers.low_thrust.direct.search import CoarseSearch  # it imports Pyomo

        self.coarse = self.coarse or CoarseSearch(self.problem, lambda: self._likely_dates)
        return self.coarse

    def _decode(self, extremal: Extremal) -> Trajectory | None:
        extremal = extremal._replace(x=np.array(extremal.x, dtype=float))
        with np.errstate(all="ignore"):
            # A solver may offer any point, and only a root is worth the work of sampling.
            errors = extremal.conditions.residual(extremal.x, extremal.epsilon)
        if not np.linalg.norm(errors[:6]) < 1e-3:
            return None
        try:
            stoppable = extremal.changed(callback=self._callback_with_grace)
            legs = sampled_legs(stoppable)
            legs = legs and without_waits(stoppable, legs)
        except Stopped:
            return None
        if not legs:
            return None
        self._last_root = extremal
        return self._answer(legs, "indirect")

    def _answer(self, legs: list[SampledLeg], method: str) -> Trajectory | None:
        return self._model_answer(flight_of(self.problem, _trimmed(self.problem, legs), method))

    def _may_be_best(self, promised: float) -> bool:
        """Whether a coarse mesh's objective, allowing for its error, beats the best answer."""
        if self.best is None or self.best.samples is None:
            return True
        samples, problem = self.best.samples, self.problem
        if problem.is_timed:
            return promised * problem.frame.scales.time < 0.998 * float(np.ptp(samples.t))
        return promised < 0.995 * problem.propellant(samples) - 1e-5


def _trimmed(problem: ThrustProblem, legs: list[SampledLeg]) -> list[SampledLeg]:
    """A coast along the chaser's orbit or the target's is no part of the flight.

    That holds where the date is free, and the body itself is on a conic.
    """
    legs, transfer = list(legs), problem.transfer
    samples, switching = legs[0]
    if problem.start.is_conic and transfer.origin.is_plain and samples.thrust.any():
        ignition = int(np.nonzero(samples.thrust)[0][0]) - 1
        latest = int(np.searchsorted(samples.t, transfer.departures.latest, "right")) - 1
        rows = slice(max(min(ignition, latest), 0), None)
        legs[0] = SampledLeg(rows_of(samples, rows), switching[rows])
    samples, switching = legs[-1]
    if problem.goal.is_conic and transfer.destination.is_plain and samples.thrust.any():
        cutoff = int(np.nonzero(samples.thrust)[0][-1]) + 1
        rows = slice(max(cutoff, int(np.searchsorted(samples.t, transfer.arrivals.earliest))) + 1)
        legs[-1] = SampledLeg(rows_of(samples, rows), switching[rows])
    return legs


def _outcome(
    programs: Generator[Nlp, None, MeshFlight], solve: Callable[[Nlp], None]
) -> MeshFlight:
    try:
        while True:
            solve(next(programs))
    except StopIteration as end:
        return end.value
