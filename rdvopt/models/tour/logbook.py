"""What a run has flown, whichever of its solvers asked."""

import math
from dataclasses import dataclass, field

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.models.tour.checks import leg_checks
from rdvopt.models.tour.lessons import Lesson, learn
from rdvopt.models.tour.route import Visit
from rdvopt.models.tour.scenario import TourScenario
from rdvopt.reports.tables import Display
from rdvopt.transfers.records import FlownLeg, LegRequest

#: A powered leg serves a vehicle that is lighter by up to this fraction.
_SPARE_MASS = 0.02
#: Two trials are alike if their dates differ by this share of the flight in all.
_ALIKE = 0.01
_FAILURES_NAMED = 3
Key = tuple[int, int, float, float]


@dataclass(eq=False)
class Logbook:
    tour: TourScenario
    #: By origin and destination, each request with its outcome.
    flights: dict[tuple[int, int], list[tuple[LegRequest, FlownLeg | None]]] = field(
        default_factory=dict
    )
    lessons: list[Lesson] = field(default_factory=list)
    #: The legs that could not be flown, in words.
    failures: list[str] = field(default_factory=list)
    #: Whether a solver's best plan has failed in flight.
    has_failed: bool = False
    #: The least value of a rescheduled plan that keeps the limits.
    least_value: float = math.inf
    #: By its routes, the value and the delta-v that such a plan had before, and the plan.
    rescheduled: dict[bytes, tuple[tuple[float, float], Array]] = field(default_factory=dict)
    #: Wall seconds spent on all the flights.
    seconds: float = 0.0
    #: When the user asked to stop, by the run's clock.
    interrupted: float = math.inf

    def __len__(self) -> int:
        return sum(map(len, self.flights.values()))

    def has_tried(self, request: LegRequest) -> bool:
        """Whether an earlier request answers this one too."""
        return any(
            _serves(asked, leg, request)
            and (
                _is_like(asked, leg, request) if request.is_trial else _key(asked) == _key(request)
            )
            and (request.is_trial or not asked.is_trial)
            for asked, leg in self._of_pair(request)
        )

    def best(self, request: LegRequest) -> FlownLeg | None:
        """The cheapest of the legs flown so far that fit a request."""
        legs = [
            leg for asked, leg in self._of_pair(request) if leg and _serves(asked, leg, request)
        ]
        return min(legs, key=lambda leg: leg.delta_v, default=None)

    def legs(self, origin: int, destination: int) -> Array:
        """Rows (departure, arrival, cost) of those flown between two nodes."""
        legs = [leg for _, leg in self.flights.get((origin, destination), ()) if leg]
        return np.reshape([(leg.departure, leg.arrival, leg.delta_v) for leg in legs], (-1, 3))

    def _of_pair(self, request: LegRequest) -> list[tuple[LegRequest, FlownLeg | None]]:
        return self.flights.get((request.origin, request.destination), [])

    def enter(self, request: LegRequest, leg: FlownLeg | None, run: Run) -> None:
        """A leg that fails its check is entered as none."""
        tour, key = self.tour, _key(request)
        checks = leg_checks(tour, Visit(*key[:2], leg)) if leg else ()
        if leg and not (_is_within(leg, request) and all(check.passed for check in checks)):
            leg = None
        self.flights.setdefault(key[:2], []).append((request, leg))
        estimate = float(tour._legs.estimate(*(np.array([part]) for part in key))[0])
        if leg is None or math.isfinite(estimate):
            learn(self.lessons, key, leg.delta_v - estimate if leg else math.inf)
        run.details["legs_flown"] = len(self)
        if leg is None:
            self._name_failure(request, run)

    def _name_failure(self, request: LegRequest, run: Run) -> None:
        if self.failures:
            run.notes.remove(self._note())
        names, (unit, size) = self.tour._names, Display(self.tour, self.tour.horizon).time
        times = f"{request.departure / size:.6g} to {request.arrival / size:.6g} {unit}".strip()
        self.failures.append(
            f"from {names[request.origin]} to {names[request.destination]} ({times})"
        )
        run.notes.append(self._note())
        run.details["legs_not_flown"] = list(self.failures)

    def _note(self) -> str:
        named, more = self.failures[:_FAILURES_NAMED], len(self.failures) - _FAILURES_NAMED
        legs = ", ".join(named) + (f" and {more} more" if more > 0 else "")
        noun, them = ("legs", "them") if named[1:] else ("leg", "it")
        return (
            f"the {noun} {legs} could not be flown on those dates, so the tour was planned again "
            f"without {them}"
        )


def _key(request: LegRequest) -> Key:
    return request.origin, request.destination, request.departure, request.arrival


def _is_like(asked: LegRequest, leg: FlownLeg | None, trial: LegRequest) -> bool:
    """Whether a trial's dates are nearly those that were asked for, or those that were flown."""
    near = _ALIKE * (trial.arrival - trial.departure) if leg else 0.0
    return any(
        abs(one.departure - trial.departure) + abs(one.arrival - trial.arrival) <= near
        for one in (asked, leg or asked)
    )


def _is_within(leg: FlownLeg, request: LegRequest) -> bool:
    rounding = 1e-13 * request.arrival
    return all(
        span.earliest - rounding <= t <= span.latest + rounding
        for t, span in ((leg.departure, request.departures), (leg.arrival, request.arrivals))
    )


def _serves(asked: LegRequest, leg: FlownLeg | None, request: LegRequest) -> bool:
    """Whether the outcome of one request may serve another of the same pair."""
    if asked.anomaly != request.anomaly:
        return False
    if not math.isnan(request.mass):
        spare = asked.mass / request.mass - 1
        fits = -1e-12 <= spare <= _SPARE_MASS if leg else spare <= 1e-12
        if asked.exhaust_speed != request.exhaust_speed or not fits:
            return False
    return leg is None or _is_within(leg, request)
