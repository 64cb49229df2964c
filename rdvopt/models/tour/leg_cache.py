"""Flying legs through the executor, each only once in a run, whichever of its solvers asks."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rdvopt.core.parallel import ordered_map
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.models.tour.checks import leg_checks
from rdvopt.models.tour.problem import TourProblem
from rdvopt.models.tour.report import listed
from rdvopt.models.tour.route import Visit
from rdvopt.reports.tables import Display
from rdvopt.routing.correction import CostCorrection
from rdvopt.transfers.records import FlownLeg, LegRequest

#: A flight may run past the time limit by this share of it, or by these seconds.
_OVERRUN, _GRACE = 0.05, 1.0
#: A low-thrust leg serves a vehicle that is lighter by up to this fraction.
_SPARE_MASS = 0.02
#: Two trials are alike if their dates differ by this share of the flight in all.
_ALIKE = 0.01
_FAILURES_NAMED = 3
Entry = tuple[LegRequest, FlownLeg | None]


class LegCache:
    def __init__(self, problem: TourProblem, run: Run) -> None:
        self.problem, self._run = problem, run
        #: By origin and destination, each request with its outcome.
        self._entries: dict[tuple[int, int], list[Entry]] = defaultdict(list)
        self.correction = CostCorrection(problem.routing)
        #: Whether a solver's best plan has failed in flight.
        self.has_failed = False
        #: How many legs have been flown, and the wall seconds that they took.
        self.flights, self.seconds = 0, 0.0
        #: When the user asked to stop, by the run's clock.
        self._interrupted = math.inf
        self._note = ""

    def fly(self, requests: Sequence[LegRequest]) -> None:
        """Those that no earlier request answers, as far as time allows."""
        run, new = self._run, [request for request in requests if not self.has_tried(request)]
        started = run.clock.elapsed
        flown = (
            ordered_map(self.problem.legs.fly, new, run.executor, self._must_stop) if new else ()
        )
        for done, (leg, request) in enumerate(zip(flown, new, strict=False), start=1):
            self._enter(request, leg)
            run.progress("flying legs", done, len(new))
        self.seconds += run.clock.elapsed - started

    def has_tried(self, request: LegRequest) -> bool:
        return any(_answers(asked, leg, request) for asked, leg in self._serving(request))

    def best(self, request: LegRequest) -> FlownLeg | None:
        """The cheapest of the legs flown so far that fit a request."""
        legs = (leg for _, leg in self._serving(request) if leg)
        return min(legs, key=lambda leg: leg.delta_v, default=None)

    def between(self, origin: int, destination: int) -> Array:
        """Rows (departure, arrival, cost) of the legs flown between two nodes."""
        legs = [leg for _, leg in self._entries[origin, destination] if leg]
        return np.reshape([(leg.departure, leg.arrival, leg.delta_v) for leg in legs], (-1, 3))

    def _serving(self, request: LegRequest) -> list[Entry]:
        entries = self._entries[request.origin, request.destination]
        return [entry for entry in entries if _serves(*entry, request)]

    def _enter(self, request: LegRequest, leg: FlownLeg | None) -> None:
        """A leg that fails its check is entered as none."""
        pair = request.origin, request.destination
        checks = leg_checks(self.problem, Visit(*pair, leg)) if leg else ()
        if leg and not (_is_within(leg, request) and all(check.passed for check in checks)):
            leg = None
        self._entries[pair].append((request, leg))
        dated = *pair, request.departure, request.arrival
        self.correction.add(*dated, self.problem.estimate(*dated), leg.delta_v if leg else math.inf)
        self.flights = self._run.details["legs_flown"] = self.flights + 1
        if leg is None:
            self._name_failure(request)

    def _name_failure(self, request: LegRequest) -> None:
        run, names = self._run, self.problem.names
        unit, size = Display(self.problem.scenario, self.problem.routing.horizon).time
        times = f"{request.departure / size:.6g} to {request.arrival / size:.6g} {unit}".strip()
        failures = run.details.setdefault("legs_not_flown", [])
        failures.append(f"from {names[request.origin]} to {names[request.destination]} ({times})")
        noun, them = ("legs", "them") if failures[1:] else ("leg", "it")
        if self._note:
            run.notes.remove(self._note)
        self._note = (
            f"the {noun} {listed(failures, _FAILURES_NAMED)} could not be flown on those dates, "
            f"so the tour was planned again without {them}"
        )
        run.notes.append(self._note)

    def _must_stop(self) -> bool:
        """Ctrl-C waits a little longer for a first answer than for a better one."""
        run, now = self._run, self._run.clock.elapsed
        if run.stopped == "interrupt":
            self._interrupted = min(self._interrupted, now)
        limit = run.budget.seconds + max(_OVERRUN * run.budget.seconds, _GRACE)
        return now > min(limit, self._interrupted + (1 if run.best else 5) * _GRACE)


def _serves(asked: LegRequest, leg: FlownLeg | None, request: LegRequest) -> bool:
    """Whether the outcome of one request holds for another of the same pair."""
    if asked.anomaly != request.anomaly:
        return False
    if not math.isnan(request.mass):
        spare = asked.mass / request.mass - 1
        fits = -1e-12 <= spare <= _SPARE_MASS if leg else spare <= 1e-12
        if asked.exhaust_speed != request.exhaust_speed or not fits:
            return False
    return leg is None or _is_within(leg, request)


def _answers(asked: LegRequest, leg: FlownLeg | None, request: LegRequest) -> bool:
    """Whether a new flight is needless. For a trial, one near the dates asked or flown will do."""
    if not request.is_trial:
        is_same = (asked.departure, asked.arrival) == (request.departure, request.arrival)
        return is_same and not asked.is_trial
    near = _ALIKE * (request.arrival - request.departure) if leg else 0.0
    return any(
        abs(one.departure - request.departure) + abs(one.arrival - request.arrival) <= near
        for one in (asked, leg or asked)
    )


def _is_within(leg: FlownLeg, request: LegRequest) -> bool:
    rounding = 1e-13 * request.arrival
    return all(
        span.earliest - rounding <= t <= span.latest + rounding
        for t, span in ((leg.departure, request.departures), (leg.arrival, request.arrivals))
    )
