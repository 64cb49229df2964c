"""The flight of a plan: what each leg is asked for, and in what order."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rdvopt.astro.rocket import mass_ratio
from rdvopt.core.trajectory import Array
from rdvopt.mission.windows import Span
from rdvopt.models.tour.leg_cache import LegCache
from rdvopt.models.tour.route import launch
from rdvopt.models.tour.vehicles import FleetMember
from rdvopt.routing.dates import room_to_move
from rdvopt.routing.sequencing import LAUNCH, Sequencing
from rdvopt.transfers.records import FlownLeg, LegRequest

#: A vehicle is loaded for this much more delta-v than is expected, so many times at most.
_MARGIN, _LOADINGS = 1.1, 3


def _requests(routing: Sequencing, plan: Array, slack: float, is_trial: bool) -> list[LegRequest]:
    """With room for each leg's dates to move, whatever the other legs do in theirs."""
    dates, early, late = room_to_move(routing, plan, slack)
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
            is_trial=is_trial,
        )
        for k, (origin, destination) in enumerate(plan[["origin", "destination"]].tolist())
    ]


def legs_at_once(
    routing: Sequencing, plan: Array, fly: Callable[[LegRequest], FlownLeg | None]
) -> list[FlownLeg]:
    """On the planned dates, by a flight that takes no search; none if any has none."""
    legs = []
    for request in _requests(routing, plan, 0.0, False):
        if (leg := launch(request.arrival) if request.origin == LAUNCH else fly(request)) is None:
            return []
        legs.append(leg)
    return legs


def end_masses(member: FleetMember, costs: Array, payloads: Array) -> tuple[float, float]:
    """A vehicle's first and last, if it flies legs of these costs."""
    ratios = mass_ratio(np.cumsum(costs), member.exhaust_speed)
    needed = ratios @ payloads + ratios[-1] * member.dry_mass
    first = member.most_mass if member.starts_full else min(needed, member.most_mass)
    return float(first), float((first - ratios @ payloads) / ratios[-1])


class PlanFlight:
    def __init__(self, cache: LegCache, plan: Array, is_trial: bool = False) -> None:
        self._cache, self._problem, self._estimates = cache, cache.problem, plan["cost"]
        #: Each leg, if it was flown.
        self.legs: list[FlownLeg | None] = [None] * len(plan)
        #: As flown. A leg's cost is infinite if it cannot be, and NaN if there was no time to try.
        self.plan = plan.copy()
        self.plan["cost"] = math.nan
        kind, routing, vehicles = self._problem.legs, self._problem.routing, plan["vehicle"]
        self._routes = {v: np.flatnonzero(vehicles == v).tolist() for v in np.unique(vehicles)}
        self._payloads = routing.by_node.payload[plan["destination"]]
        # With hardly any waiting, an arrival can move only if the next departure follows it.
        is_prompt = routing.max_wait < 2 * kind.slack
        self._follows = is_prompt and not (kind.lists_minima or routing.leg_rules)
        routing = replace(routing, max_wait=math.inf) if self._follows else routing
        self._requests = _requests(routing, plan, kind.slack, is_trial)
        if kind.is_powered:
            self._fly_loaded()
        elif self._follows or self._problem.has_open_phases:
            self._fly_in_turn(dict.fromkeys(self._routes, math.nan))
        else:
            self._fly(dict(enumerate(self._requests)))

    @property
    def _expected(self) -> Array:
        return np.where(np.isfinite(self.plan["cost"]), self.plan["cost"], self._estimates)

    def _fly_loaded(self) -> None:
        """A vehicle that is loaded with just what it needs is flown again if it needs more."""

        def needed(vehicle: int, margin: float) -> float:
            member, rows = self._problem.fleet[vehicle], self._routes[vehicle]
            return end_masses(member, margin * self._expected[rows], self._payloads[rows])[0]

        loads = {vehicle: needed(vehicle, _MARGIN) for vehicle in self._routes}
        for _ in range(_LOADINGS):
            self._fly_in_turn(dict(loads))
            loads = {v: needed(v, _MARGIN) for v in loads if needed(v, 1.0) > loads[v]}

    def _fly_in_turn(self, masses: dict[int, float]) -> None:
        """These vehicles' first legs, then their second, and so on. Masses are NaN for burns."""
        for step in range(max(map(len, self._routes.values()))):
            turn = {self._routes[v][step]: v for v in masses if self._routes[v][step:]}
            requests = {k: self._following(k, step, masses[v]) for k, v in turn.items()}
            self._fly(requests)
            for k, vehicle in turn.items():
                left = masses[vehicle] * mass_ratio(-self._expected[k], requests[k].exhaust_speed)
                masses[vehicle] = max(left - self._payloads[k], 1e-6)

    def _following(self, k: int, step: int, mass: float) -> LegRequest:
        """A leg's request, now that the one before it is flown."""
        request, routing = self._requests[k], self._problem.routing
        if not math.isnan(mass):
            speed = self._problem.fleet[self.plan["vehicle"][k]].exhaust_speed
            request = replace(request, mass=mass, exhaust_speed=speed)
        if step and (before := self.legs[k - 1]):
            request = replace(request, anomaly=before.anomalies[1])
        if not self._follows or request.origin == LAUNCH:
            return request
        if step:
            arrived = (self.legs[k - 1] or self._requests[k - 1]).arrival
            ready = arrived + float(routing.by_node.service_time[request.origin])
        else:
            ready = max(float(routing.ready_at[request.origin]), routing.launch_window[0])
        last = ready + routing.max_wait
        departure = min(max(request.departure, ready), last)
        return replace(request, departure=departure, departures=Span(ready, last))

    def _fly(self, requests: dict[int, LegRequest]) -> None:
        cache, plan = self._cache, self.plan
        cache.fly([request for request in requests.values() if request.origin != LAUNCH])
        for k, request in requests.items():
            leg = launch(request.arrival) if request.origin == LAUNCH else cache.best(request)
            self.legs[k] = leg
            if leg:
                plan[["departure", "arrival", "cost"]][k] = leg.departure, leg.arrival, leg.delta_v
            else:
                plan["cost"][k] = math.inf if cache.has_tried(request) else math.nan
