"""Flying the legs of plans, through the executor, and each leg only once in a run."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rdvopt.core.parallel import ordered_map
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.models.tour.dates import DateLimits, dates_of
from rdvopt.models.tour.itinerary import as_routes
from rdvopt.models.tour.logbook import Logbook
from rdvopt.models.tour.route import Route, launch
from rdvopt.models.tour.routing import TourRouting
from rdvopt.models.tour.scenario import TourScenario
from rdvopt.routing.sequencing import LAUNCH
from rdvopt.transfers.records import FlownLeg, LegRequest, Span

#: A flight may run past the time limit by this share of it, or by these seconds.
_OVERRUN, _GRACE = 0.05, 1.0
#: A vehicle is loaded for this much more delta-v than is expected, so many times at most.
_MARGIN, _LOADINGS = 1.1, 3


def requests_of(routing: TourRouting, plan: Array, slack: float) -> list[LegRequest]:
    """With room for each leg's dates to move, whatever the other legs do in theirs."""
    limits = DateLimits.of(routing, plan)
    dates = limits.kept(dates_of(plan))
    early, late = limits.room(dates, slack) if slack else (dates, dates)
    if routing.time_cost or routing.objective == "time":  # a flight would spend it to save delta-v
        late = np.minimum(late, dates.max())
    spans, times = list(map(Span, early.tolist(), late.tolist())), dates.tolist()
    return [
        LegRequest(
            origin=origin,
            destination=destination,
            departure=times[2 * k],
            arrival=times[2 * k + 1],
            departures=spans[2 * k],
            arrivals=spans[2 * k + 1],
        )
        for k, (origin, destination) in enumerate(plan[["origin", "destination"]].tolist())
    ]


def routes_at_once(
    tour: TourScenario, plan: Array, fly: Callable[[LegRequest], FlownLeg | None]
) -> list[Route] | None:
    """On the planned dates, by a flight that takes no search."""
    legs = []
    for request in requests_of(tour._routing, plan, 0.0):
        if (leg := launch(request.arrival) if request.origin == LAUNCH else fly(request)) is None:
            return None
        legs.append(leg)
    return as_routes(tour, plan, legs)


def compile_flight(tour: TourScenario) -> None:
    """Call the kernels that search and fly a leg, which a solve needs last."""
    kind, craft = tour._legs, tour.spacecraft
    kind.compile_search()
    if not kind.is_exact:
        end = min(kind.longest_leg, tour.horizon / tour._routing.visits)
        request = LegRequest(
            origin=0,
            destination=kind.nodes - 1,
            departure=0.0,
            arrival=end,
            departures=Span(0.0, 0.1 * end),
            arrivals=Span(0.9 * end, end),
        )
        if craft and kind.is_powered:
            request = replace(request, mass=craft.mass, exhaust_speed=craft.exhaust_speed)
        kind.refine(request)


class PlanFlight:
    """Of one plan."""

    def __init__(self, book: Logbook, plan: Array, run: Run, is_trial: bool = False) -> None:
        tour = self._tour = book.tour
        self._run, self._book, self._plan = run, book, plan
        #: Each leg, if it was flown.
        self.legs: list[FlownLeg | None] = [None] * len(plan)
        #: What each cost: infinite if it cannot be flown, and NaN if there was no time to try.
        self.costs = np.full(len(plan), math.nan)
        vehicles = plan["vehicle"]
        self._routes = {v: np.flatnonzero(vehicles == v).tolist() for v in np.unique(vehicles)}
        self._payloads = tour._routing.terms.payload[plan["destination"]]
        kind, routing = tour._legs, tour._routing
        # With hardly any waiting, an arrival can move only if the next departure follows it.
        self._follows = routing.max_wait < 2 * kind.slack and not kind.lists_minima
        routing = replace(routing, max_wait=math.inf) if self._follows else routing
        requests = requests_of(routing, plan, kind.slack)
        self._requests = [replace(request, is_trial=is_trial) for request in requests]
        if kind.is_powered:
            self._fly_loaded()
        elif self._follows or tour._has_open_phases:
            self._fly_in_turn(dict.fromkeys(self._routes, math.nan))
        else:
            self._fly(dict(enumerate(self._requests)))

    @property
    def _expected(self) -> Array:
        return np.where(np.isfinite(self.costs), self.costs, self._plan["cost"])

    def _fly_loaded(self) -> None:
        """A vehicle that is loaded with just what it needs is flown again if it needs more."""

        def needed(vehicle: int, margin: float) -> float:
            member, rows = self._tour._fleet[vehicle], self._routes[vehicle]
            costs = margin * self._expected[rows]
            masses = member.masses(costs.tolist(), self._payloads[rows].tolist())
            return min(masses.launch if masses else math.inf, member.most_mass or math.inf)

        loads = {vehicle: needed(vehicle, _MARGIN) for vehicle in self._routes}
        for _ in range(_LOADINGS):
            self._fly_in_turn(dict(loads))
            loads = {v: needed(v, _MARGIN) for v in loads if needed(v, 1.0) > loads[v]}

    def _fly_in_turn(self, masses: dict[int, float]) -> None:
        """These vehicles' first legs, then their second, and so on. Masses are NaN for burns."""
        for step in range(max(map(len, self._routes.values()))):
            turn = {self._routes[v][step]: v for v in masses if self._routes[v][step:]}
            requests = {k: self._following(k, step) for k in turn}
            for k, vehicle in turn.items():
                if (
                    speed := self._tour._legs.is_powered
                    and self._tour._fleet[vehicle].exhaust_speed
                ):
                    requests[k] = replace(requests[k], mass=masses[vehicle], exhaust_speed=speed)
            self._fly(requests)
            for k, vehicle in turn.items():
                left = masses[vehicle] * math.exp(-self._expected[k] / requests[k].exhaust_speed)
                masses[vehicle] = max(left - self._payloads[k], 1e-6)

    def _following(self, k: int, step: int) -> LegRequest:
        """A leg's request, now that the one before it is flown."""
        request, routing = self._requests[k], self._tour._routing
        if step and (before := self.legs[k - 1]):
            request = replace(request, anomaly=before.anomalies[1])
        if not self._follows or request.origin == LAUNCH:
            return request
        arrived = (self.legs[k - 1] or self._requests[k - 1]).arrival if step else 0.0
        arrived = max(
            arrived, routing.ready_at[request.origin], routing.launch_window[0] * (not step)
        )
        ready = arrived + float(routing.terms.service_time[request.origin])
        departure = min(max(request.departure, ready), ready + routing.max_wait)
        return replace(
            request, departure=departure, departures=Span(ready, ready + routing.max_wait)
        )

    def _fly(self, requests: dict[int, LegRequest]) -> None:
        run, book, new = self._run, self._book, {}

        def enter(k: int, leg: FlownLeg | None) -> None:
            self.legs[k], self.costs[k] = leg, leg.delta_v if leg else math.inf

        for k, request in requests.items():
            if request.origin == LAUNCH:
                enter(k, launch(request.arrival))
            elif book.has_tried(request):
                enter(k, book.best(request))
            else:
                new[k], self.legs[k], self.costs[k] = request, None, math.nan
        if not new:
            return
        started = run.clock.elapsed
        flown = ordered_map(self._tour._legs.refine, new.values(), run.executor, self._must_stop)
        for leg, (k, request) in zip(flown, new.items(), strict=False):
            book.enter(request, leg, run)
            enter(k, book.best(request))
            run.progress("flying legs", int(np.sum(~np.isnan(self.costs))), len(self.costs))
        book.seconds += run.clock.elapsed - started

    def _must_stop(self) -> bool:
        """Ctrl-C waits a little longer for a first answer than for a better one."""
        run, now = self._run, self._run.clock.elapsed
        if run.stopped == "interrupt":
            self._book.interrupted = min(self._book.interrupted, now)
        limit = run.budget.seconds + max(_OVERRUN * run.budget.seconds, _GRACE)
        return now > min(limit, self._book.interrupted + (1 if run.best else 5) * _GRACE)
