"""What a route costs a chain: its legs by the estimate, and the whole by the evaluator."""

import math

from rdvopt.astro.rocket import delta_v_for, mass_ratio
from rdvopt.numerics.compiled import bare
from rdvopt.routing.annealing.records import NONE, AnnealingState, uniform
from rdvopt.routing.calls import call
from rdvopt.routing.correction import corrected
from rdvopt.routing.evaluator import (
    MAX_DELTA_V,
    MAX_LAUNCH_MASS,
    MAX_PROPELLANT,
    MISSING,
    RULES,
    THRUST,
    Row,
    precedence_violation,
    price_route,
)

#: A missing leg or a broken rule is an excess of so many typical legs, so a chain can get past it.
_BROKEN_RULE = 8.0


@bare
def _wished_departure(chain: AnnealingState, stop: Row, origin: int, earliest: float) -> float:
    """A leg that did not wait still does not, so that two legs can trade time in one move."""
    if stop.origin == origin:
        if not stop.wait and not math.isnan(stop.cost):
            return earliest
        moved = stop.arrival - stop.priced_arrival if chain.status.departures_follow else 0.0
        if stop.departure + moved < stop.arrival:
            return float(stop.departure + moved)
    return float(earliest + (stop.arrival - earliest) * (1.5 * uniform(chain.status) - 0.5))


@bare
def _price_legs(chain: AnnealingState, route: Row) -> None:
    """Choose the departure of each changed leg, and price it."""
    limits, scales, stops = chain.data.limits, chain.scales, chain.stops[route.row]
    for place in range(max(route.low, 1), min(route.high + 1, route.last) + 1):
        stop, before = stops[place], stops[place - 1]
        origin, arrival = before.node, stop.arrival
        if origin == NONE:
            stop.origin, stop.departure, stop.span = NONE, arrival, scales.leg_span
            stop.cost, stop.mass_ratio, stop.acceleration = 0.0, 1.0, 0.0
            continue
        ready = before.arrival + chain.data.nodes[origin].service_time
        departure = earliest = max(ready, arrival - limits.max_leg_time)
        if scales.waiting_pays:
            wished = _wished_departure(chain, stop, origin, earliest)
            departure = max(min(wished, ready + limits.max_wait), earliest)
        stop.span, stop.wait = arrival - ready, departure - earliest
        is_same = stop.origin == origin and stop.departure == departure
        if is_same and stop.priced_arrival == arrival and not math.isnan(stop.cost):
            continue
        leg = origin, stop.node, departure, arrival
        cost, acceleration = call(chain.estimate, leg)
        cost = corrected(chain.correction, leg, cost)
        if cost == math.inf:
            cost, acceleration = scales.leg_cost, math.inf
        stop.origin, stop.departure, stop.priced_arrival = origin, departure, arrival
        stop.cost, stop.acceleration = cost, acceleration
        stop.mass_ratio = mass_ratio(cost, chain.data.vehicles[route.vehicle].exhaust_speed)


@bare
def _excess(chain: AnnealingState, vehicle: Row) -> float:
    """The violations of the route that was priced last, as a delta-v."""
    violations, leg_cost = chain.violations, chain.scales.leg_cost
    excess = leg_cost * max(violations[THRUST], 0.0)
    for column in range(MISSING, RULES + len(chain.data.rules)):
        excess += _BROKEN_RULE * leg_cost * max(violations[column], 0.0)
    overload = max(violations[MAX_LAUNCH_MASS], violations[MAX_PROPELLANT])
    if overload > 0:
        speed = vehicle.exhaust_speed if vehicle.exhaust_speed < math.inf else leg_cost
        excess += delta_v_for(1 + overload + 1e-15, speed)
    if violations[MAX_DELTA_V] > 0:
        excess += violations[MAX_DELTA_V] * (vehicle.max_delta_v or 1.0)
    return float(excess)


@bare
def order_excess(chain: AnnealingState) -> float:
    """The violations of the precedences, as a delta-v, if the proposals were kept."""
    if not len(chain.data.precedences):
        return 0.0
    for index in range(len(chain.data.precedences)):
        for side in range(2):
            chain.visits[chain.data.precedences[index, side]].vehicle = NONE
    for vehicle in range(len(chain.data.vehicles)):
        route = proposed_route(chain, vehicle)
        for place in range(1, route.served + 1):
            stop = chain.stops[route.row, place]
            visit = chain.visits[stop.node]
            visit.vehicle, visit.place, visit.arrival = vehicle, place, stop.arrival
    total = 0.0
    for index in range(len(chain.data.precedences)):
        total += max(precedence_violation(chain.data, index, chain.visits), 0.0)
    return float(_BROKEN_RULE * chain.scales.leg_cost * total)


@bare
def proposed_route(chain: AnnealingState, vehicle: int) -> Row:
    """A vehicle's proposal, or else its route."""
    first, found = len(chain.data.vehicles), vehicle
    for index in range(first, first + chain.status.proposals):
        found = index if chain.routes[index].vehicle == vehicle else found
    return chain.routes[found]


@bare
def reprice(chain: AnnealingState, route: Row) -> None:
    if route.served:
        _price_legs(chain, route)
        stops = chain.stops[route.row, 1 : route.last + 1]
        route.delta_v, route.price = price_route(chain.data, route.vehicle, stops, chain.violations)
        route.excess = _excess(chain, chain.data.vehicles[route.vehicle])
    else:
        route.price = route.delta_v = route.excess = route.last_arrival = 0.0


@bare
def energy(chain: AnnealingState, route: Row) -> float:
    """A route's part of what the chain lowers."""
    status = chain.status
    return (
        route.price
        + status.delta_v_price * route.delta_v
        + status.end_price * route.last_arrival
        + status.excess_price * route.excess
    )
