"""Simulated annealing of a fleet's routes and dates (Kirkpatrick, Gelatt and Vecchi 1983).

Limits on time always hold. Targets may go unserved, and tanks and rules may be broken, at prices
that rise while they are and fall while they are not, so that hard targets get placed first.
"""

import math

from rdvopt.numerics.compiled import bare
from rdvopt.numerics.vectors import Array
from rdvopt.routing.annealing.dates import fit_dates
from rdvopt.routing.annealing.moves import propose
from rdvopt.routing.annealing.pricing import energy, order_excess, proposed_route, reprice
from rdvopt.routing.annealing.records import NONE, AnnealingState, uniform
from rdvopt.routing.evaluator import Row, objective

#: Of two plans with one objective, the one with less delta-v is better.
_TIE_BREAK = 1e-9


@bare
def write_plan(chain: AnnealingState, plan: Array) -> int:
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
    if (
        not status.served
        or status.order_excess
        or (status.served < limits.visits and not limits.is_optional)
    ):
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
        status.best_score, status.best_legs = score, write_plan(chain, chain.best)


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
        last = max(last, proposed_route(chain, vehicle).last_arrival)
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
        reprice(chain, routes[index])
        rise += energy(chain, routes[index]) - energy(chain, routes[routes[index].vehicle])
    return rise


@bare
def anneal(chain: AnnealingState, schedule: Array, moves: int, plan: Array) -> int:
    """Make so many moves in each `SWEEP`, from routes that are not yet priced; end in `plan`."""
    status, limits = chain.status, chain.data.limits
    for vehicle in range(len(chain.data.vehicles)):
        reprice(chain, chain.routes[vehicle])
    status.last_arrival, status.order_excess = _last_arrival(chain), order_excess(chain)
    _remember_if_best(chain)
    for index in range(len(schedule)):
        sweep = schedule[index]
        status.delta_v_price, status.end_price = sweep.delta_v_price, sweep.end_price
        for _ in range(moves):
            propose(chain, sweep)
            if not status.proposals:
                continue
            rise, last = _rise(chain), _last_arrival(chain) if limits.time_weight else 0.0
            rise += limits.time_weight * (last - status.last_arrival)
            excess = order_excess(chain)
            rise += status.excess_price * (excess - status.order_excess)
            if rise < 0 or rise < -sweep.temperature * math.log(uniform(status)):
                _keep_proposals(chain)
                status.last_arrival, status.order_excess = last, excess
                _remember_if_best(chain)
        _adapt_prices(chain, sweep)
    return write_plan(chain, plan)
