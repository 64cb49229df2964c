"""The last pass over a flown plan: each leg at the mass that its vehicle then has.

Legs are flown and cached at the mass of the `spacecraft`. A burn's duration and drag depend on the
true one, which depends on all the other legs.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from rdvopt.mission.check import fly
from rdvopt.mission.limits import Spacecraft
from rdvopt.mission.scenario import placed
from rdvopt.models.tour.problem import TourProblem
from rdvopt.models.tour.route import FlownRoute, as_plan
from rdvopt.routing.dates import room_to_move
from rdvopt.routing.sequencing import LAUNCH
from rdvopt.transfers.correction import as_flown, corrected_burns, least_changed
from rdvopt.transfers.records import FlownLeg, Span

#: A vehicle that starts full needs one. One that is loaded as it needs gains a digit in each.
_SWEEPS = 20
#: Masses within this fraction are the same, well within the tolerance of the check.
_SAME = 1e-11
#: The share of a revolution by which a date may move.
_ROOM = 0.02


def at_true_masses(problem: TourProblem, routes: Sequence[FlownRoute]) -> list[FlownRoute]:
    """There are none if a leg cannot be flown so."""
    slack = _ROOM * float(problem.legs.periods.min())
    _, early, late = room_to_move(problem.routing, as_plan(routes), slack)
    spans, settled = list(map(Span, early.tolist(), late.tolist())), []
    for route in routes:
        own, spans = spans[: 2 * len(route.visits)], spans[2 * len(route.visits) :]
        if (found := settled_route(route, own)) is None:
            return []
        settled.append(found)
    return settled


def settled_route(route: FlownRoute, spans: Sequence[Span]) -> FlownRoute | None:
    """`spans` hold each leg's departure and then its arrival."""
    for _ in range(_SWEEPS):
        before = route
        for k in range(len(route.visits)):
            visit, craft = route.visits[k], route.craft(k)
            if visit.origin == LAUNCH or craft is None or _is_alike(visit.leg.craft, craft):
                continue
            if (leg := _reflown(route, k, spans[2 * k], spans[2 * k + 1])) is None:
                return None
            visits = [*route.visits[:k], visit._replace(leg=leg), *route.visits[k + 1 :]]
            route = FlownRoute(route.problem, route.vehicle, visits)
        if route is before:
            break
    return route


def _is_alike(one: Spacecraft | None, other: Spacecraft) -> bool:
    if one is None:
        return False
    return all(math.isclose(vars(one)[k], vars(other)[k], rel_tol=_SAME) for k in ("mass", "isp"))


def _reflown(route: FlownRoute, k: int, departures: Span, arrivals: Span) -> FlownLeg | None:
    """Any phases stay as they are, so that no other leg changes."""
    origin, destination, leg = route.visits[k]
    pair = route.problem.legs.pair(origin, destination).within(departures, arrivals)
    phases = zip(pair.ends, leg.anomalies, strict=True)
    first, last = (replace(end, body=placed(end.body, anomaly)) for end, anomaly in phases)
    problem = replace(pair, origin=first, destination=last, flown_craft=route.craft(k))
    start = route.problem.scenario.state(first.body, leg.departure)
    flight = fly(pair.forces, start, leg.departure, leg.impulses, leg.arrival, leg.craft)
    made = list(zip(leg.impulses, flight.before_burns, flight.after_burns, strict=True))
    burns = as_flown(pair.mu, made, leg.anomalies)
    found = least_changed(problem, burns) or corrected_burns(problem, burns, polish=False)
    return found and replace(found, anomalies=leg.anomalies)
