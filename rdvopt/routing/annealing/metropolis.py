"""Simulated annealing of a fleet's routes and dates (Kirkpatrick, Gelatt and Vecchi 1983).

Limits on time always hold. Targets may go unserved, and tanks and rules may be broken, at prices
that rise while they are and fall while they are not, so that hard targets get placed first.
"""

import math

from rdvopt.astro.rocket import delta_v_for, mass_ratio
from rdvopt.numerics.compiled import bare, spliced
from rdvopt.numerics.vectors import Array
from rdvopt.routing.annealing.depots import move_depots
from rdvopt.routing.annealing.moves import propose
from rdvopt.routing.annealing.proposals import fit_dates
from rdvopt.routing.annealing.records import NONE, AnnealingState, uniform
from rdvopt.routing.calls import call
from rdvopt.routing.correction import corrected
from rdvopt.routing.evaluator import (
    MAX_DELTA_V,
    MAX_LAUNCH_MASS,
    MAX_LEG_DELTA_V,
    MAX_PROPELLANT,
    MISSING,
    RULES,
    THRUST,
    Row,
    objective,
    precedence_violation,
    price_route,
    price_rules,
)

#: A missing leg or a broken rule is an excess of so many typical legs, so a chain can get past it.
_BROKEN_RULE = 8.0
#: Of two plans with one objective, the one with less delta-v is better.
_TIE_BREAK = 1e-9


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


@spliced
def _price_legs(chain: AnnealingState, route: Row) -> None:
    """Choose the departure of each changed leg, and price it."""
    limits, scales, stops = chain.data.limits, chain.scales, chain.stops[route.row]
    for place in range(max(route.low, 1), min(route.high + 1, route.last) + 1):
        stop, before = stops[place], stops[place - 1]
        origin, arrival = before.node, stop.arrival
        if origin == NONE:
            stop.origin, stop.departure, stop.span = NONE, arrival, scales.leg_span
            stop.cost, stop.mass_ratio, stop.acceleration, stop.arc = 0.0, 1.0, 0.0, NONE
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
        cost, stop.arc = corrected(chain.correction, leg, cost), NONE
        if len(chain.tables.listed):
            stop.arc, acceleration = int(acceleration), 0.0
        if cost == math.inf:
            cost, acceleration = scales.leg_cost, math.inf
        stop.origin, stop.departure, stop.priced_arrival = origin, departure, arrival
        stop.cost, stop.acceleration = cost, acceleration
        stop.mass_ratio = mass_ratio(cost, chain.data.vehicles[route.vehicle].exhaust_speed)


@bare
def _along(cell: int, size: int, part: float, whole: float) -> int:
    """A cell's number, with one more axis."""
    return cell * size + min(max(int(part / whole * size), 0), size - 1) if size > 1 else cell


@bare
def _amount(chain: AnnealingState, stop: Row, column: int) -> float:
    tables, horizon = chain.tables, chain.data.limits.horizon
    if stop.acceleration == math.inf:  # there is no such leg
        return 0.0
    if stop.arc != NONE:
        return float(tables.listed[stop.arc, column])
    shape, cost = tables.shapes[column], max(stop.cost, 0.0)
    cell = min(stop.origin + 1, shape[1] - 1) * shape[2] + min(stop.node, shape[2] - 1)
    cell = _along(cell, shape[3], stop.departure, horizon)
    cell = _along(cell, shape[4], stop.arrival, horizon)
    cell = _along(cell, shape[5], stop.arrival - stop.departure, tables.longest_flight)
    cell = _along(cell, shape[6], cost, cost + tables.middle_cost)
    return float(tables.cells[shape[0] + cell])


@bare
def _excess(chain: AnnealingState, vehicle: Row) -> float:
    """The violations of the route that was priced last, as a delta-v."""
    violations, leg_cost = chain.violations, chain.scales.leg_cost
    excess = leg_cost * max(violations[THRUST], 0.0)
    for column in range(MISSING, RULES + len(chain.data.capacities)):
        excess += _BROKEN_RULE * leg_cost * max(violations[column], 0.0)
    overload = max(violations[MAX_LAUNCH_MASS], violations[MAX_PROPELLANT])
    if overload > 0:
        speed = vehicle.exhaust_speed if vehicle.exhaust_speed < math.inf else leg_cost
        excess += delta_v_for(1 + overload, speed)
    if violations[MAX_DELTA_V] > 0:
        excess += violations[MAX_DELTA_V] * (vehicle.max_delta_v or 1.0)
    if violations[MAX_LEG_DELTA_V] > 0:
        excess += violations[MAX_LEG_DELTA_V] * chain.data.limits.max_leg_delta_v
    return float(excess)


@bare
def _order_excess(chain: AnnealingState) -> float:
    """The violations of the precedences, as a delta-v, if the proposals were kept."""
    if not len(chain.data.precedences):
        return 0.0
    for index in range(len(chain.data.precedences)):
        for side in range(2):
            chain.visits[chain.data.precedences[index, side]].vehicle = NONE
    for vehicle in range(len(chain.data.vehicles)):
        route = _proposed_route(chain, vehicle)
        for place in range(1, route.served + 1):
            stop = chain.stops[route.row, place]
            visit = chain.visits[stop.node]
            visit.vehicle, visit.place, visit.arrival = vehicle, place, stop.arrival
    total = 0.0
    for index in range(len(chain.data.precedences)):
        total += max(precedence_violation(chain.data, index, chain.visits), 0.0)
    return float(_BROKEN_RULE * chain.scales.leg_cost * total)


@bare
def _proposed_route(chain: AnnealingState, vehicle: int) -> Row:
    """A vehicle's proposal, or else its route."""
    first, found = len(chain.data.vehicles), vehicle
    for index in range(first, first + chain.status.proposals):
        found = index if chain.routes[index].vehicle == vehicle else found
    return chain.routes[found]


@bare
def _reprice(chain: AnnealingState, route: Row) -> None:
    if route.served:
        _price_legs(chain, route)
        stops = chain.stops[route.row, 1 : route.last + 1]
        route.delta_v, route.price = price_route(chain.data, route.vehicle, stops, chain.violations)
        for column in range(len(chain.data.capacities)):
            for place in range(len(stops)):
                chain.amounts[place, column] = _amount(chain, stops[place], column)
        route.price += price_rules(chain.data, chain.amounts[: len(stops)], chain.violations)
        route.excess = _excess(chain, chain.data.vehicles[route.vehicle])
    else:
        route.price = route.delta_v = route.excess = route.last_arrival = 0.0


@bare
def _energy(chain: AnnealingState, route: Row) -> float:
    """A route's part of what the chain lowers."""
    status = chain.status
    return (
        route.price
        + status.delta_v_price * route.delta_v
        + status.end_price * route.last_arrival
        + status.excess_price * route.excess
    )


@bare
def _write_plan(chain: AnnealingState, plan: Array) -> int:
    """Write the present routes as legs, and say how many there are."""
    count = 0
    for vehicle in range(len(chain.data.vehicles)):
        route = chain.routes[vehicle]
        for place in range(1, route.last + 1 if route.served else 0):
            stop, leg = chain.stops[route.row, place], plan[count]
            leg.vehicle, leg.origin, leg.destination = vehicle, stop.origin, stop.node
            leg.departure, leg.arrival, leg.cost = stop.departure, stop.arrival, stop.cost
            count += 1
    return count


@bare
def _remember_if_best(chain: AnnealingState) -> None:
    status, scales, limits = chain.status, chain.scales, chain.data.limits
    is_short = status.served < limits.visits and not limits.is_optional
    if is_short or status.order_excess or not status.served:
        return
    price, delta_v = -status.prize, 0.0
    for vehicle in range(len(chain.data.vehicles)):
        route = chain.routes[vehicle]
        if route.excess > 0:
            return
        if route.served:
            price += route.price + chain.data.vehicles[vehicle].fixed_cost
            delta_v += route.delta_v
    value = objective(limits, price, delta_v, status.last_arrival)
    score = value + _TIE_BREAK * scales.unit * delta_v / scales.leg_cost
    if score < status.best_score:
        status.best_score, status.best_legs = score, _write_plan(chain, chain.best)


@bare
def _set_served(chain: AnnealingState, number: int, is_served: bool) -> None:
    """Move a target across the border between the served and the others."""
    status, node = chain.status, chain.nodes[number]
    border = status.served if is_served else status.served - 1
    other = chain.targets[border]
    chain.targets[node.rank], chain.nodes[other].rank = other, node.rank
    chain.targets[border], node.rank, node.vehicle = number, border, NONE
    status.served += 1 if is_served else -1
    status.prize += chain.data.nodes[number].prize * (1 if is_served else -1)


@bare
def _keep_proposals(chain: AnnealingState) -> None:
    status, routes, first = chain.status, chain.routes, len(chain.data.vehicles)
    if status.dropped != NONE:
        _set_served(chain, status.dropped, False)
    if status.added != NONE:
        _set_served(chain, status.added, True)
    for index in range(first, first + status.proposals):
        proposal = routes[index]
        spare, routes[proposal.vehicle] = routes[proposal.vehicle].row, proposal
        for place in range(1, proposal.served + 1 if status.is_reordered else 0):
            node = chain.nodes[chain.stops[proposal.row, place].node]
            node.vehicle, node.place = proposal.vehicle, place
        proposal.row = spare


@bare
def _last_arrival(chain: AnnealingState) -> float:
    """Of the fleet, with the proposals in place of their routes."""
    last = 0.0
    for vehicle in range(len(chain.data.vehicles)):
        last = max(last, _proposed_route(chain, vehicle).last_arrival)
    return last


@bare
def _adapt_prices(chain: AnnealingState, sweep: Row) -> None:
    status, scales, rise = chain.status, chain.scales, 1 + sweep.adaptation
    limits, excess, most = chain.data.limits, status.order_excess, 1e6 * scales.unit
    for vehicle in range(len(chain.data.vehicles)):
        excess += chain.routes[vehicle].excess
    price = status.excess_price * scales.leg_cost * (rise if excess else 1.0)
    price *= 1 - sweep.adaptation * sweep.excess_share
    status.excess_price = min(max(price, sweep.temperature), 100 * most) / scales.leg_cost
    if limits.is_optional:
        return
    # Where there is a choice of targets, all have one reward, for making up the number.
    has_choice, share = limits.visits < len(chain.targets), sweep.unserved_share
    fall = 1 - sweep.adaptation * (min(share * limits.visits, 0.8) if has_choice else share)
    for rank in range(len(chain.targets)):
        node = chain.nodes[chain.targets[rank]]
        is_missed = status.served < limits.visits if has_choice else rank >= status.served
        reward = node.reward * fall * (rise if is_missed else 1.0)
        node.reward = min(max(reward, 0.01 * scales.unit), most)


@bare
def _rise(chain: AnnealingState) -> float:
    """By how much the proposals would raise the energy of the routes, less the rewards."""
    status, routes, first = chain.status, chain.routes, len(chain.data.vehicles)
    rise = chain.nodes[status.dropped].reward if status.dropped != NONE else 0.0
    rise -= chain.nodes[status.added].reward if status.added != NONE else 0.0
    for index in range(first, first + status.proposals):
        if routes[index].served and not fit_dates(chain, routes[index], index == first):
            return math.inf
    for index in range(first, first + status.proposals):
        _reprice(chain, routes[index])
        rise += _energy(chain, routes[index]) - _energy(chain, routes[routes[index].vehicle])
    return rise


@bare
def anneal(chain: AnnealingState, schedule: Array, moves: int, plan: Array) -> int:
    """Make so many moves in each `SWEEP`, from routes that are not yet priced; end in `plan`."""
    status, limits = chain.status, chain.data.limits
    for vehicle in range(len(chain.data.vehicles)):
        _reprice(chain, chain.routes[vehicle])
    status.last_arrival, status.order_excess = _last_arrival(chain), _order_excess(chain)
    _remember_if_best(chain)
    for index in range(len(schedule)):
        sweep = schedule[index]
        status.delta_v_price, status.end_price = sweep.delta_v_price, sweep.end_price
        for _ in range(moves):
            propose(chain, sweep)
            if limits.first_depot < limits.first_target and status.is_reordered:
                move_depots(chain)
            if not status.proposals:
                continue
            rise, last = _rise(chain), _last_arrival(chain) if limits.time_weight else 0.0
            rise += limits.time_weight * (last - status.last_arrival)
            excess = _order_excess(chain)
            rise += status.excess_price * (excess - status.order_excess)
            if rise < 0 or rise < -sweep.temperature * math.log(uniform(status)):
                _keep_proposals(chain)
                status.last_arrival, status.order_excess = last, excess
                _remember_if_best(chain)
        _adapt_prices(chain, sweep)
    return _write_plan(chain, plan)
