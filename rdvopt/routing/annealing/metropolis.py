"""Simulated annealing of a fleet's routes and dates (Kirkpatrick, Gelatt and Vecchi 1983).

Limits on time always hold. Targets may go unserved and tanks may overflow, at prices that rise
while they do and fall while they do not, so that hard targets get placed before easy ones.
"""

import math

from rdvopt.numerics.compiled import bare
from rdvopt.numerics.vectors import Array
from rdvopt.routing.annealing.dates import fit_dates
from rdvopt.routing.annealing.moves import propose
from rdvopt.routing.annealing.pricing import energy, price_route
from rdvopt.routing.annealing.records import NONE, AnnealingState, Row, uniform

#: Of two plans with one objective, the one with less delta-v is better.
_TIE_BREAK = 1e-9


@bare
def write_plan(chain: AnnealingState, plan: Array) -> int:
    """Write the present routes as legs, and say how many there are."""
    count = 0
    for vehicle in range(len(chain.vehicles)):
        route = chain.routes[vehicle]
        for place in range(1, route.last + 1 if route.served else 0):
            stop, leg = chain.stops[route.row, place], plan[count]
            leg.vehicle, leg.origin, leg.destination = vehicle, stop.origin, stop.node
            leg.departure, leg.arrival, leg.cost = stop.departure, stop.arrival, stop.cost
            count += 1
    return count


@bare
def _remember_if_best(chain: AnnealingState) -> None:
    status, settings = chain.status, chain.settings
    if not status.served or (status.served < settings.visits and not settings.is_optional):
        return
    value, delta_v = settings.time_weight * status.last_arrival - status.prize, 0.0
    for vehicle in range(len(chain.vehicles)):
        route = chain.routes[vehicle]
        if route.excess > 0:
            return
        if route.served:
            value += route.price + chain.vehicles[vehicle].fixed_cost
            delta_v += route.delta_v
    value += settings.delta_v_weight * delta_v
    score = value + _TIE_BREAK * settings.unit * delta_v / settings.leg_cost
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
    status.prize += node.prize if is_served else -node.prize


@bare
def _keep_drafts(chain: AnnealingState) -> None:
    status, routes, first = chain.status, chain.routes, len(chain.vehicles)
    if status.dropped != NONE:
        _set_served(chain, status.dropped, False)
    if status.added != NONE:
        _set_served(chain, status.added, True)
    for index in range(first, first + status.drafts):
        draft = routes[index]
        spare, routes[draft.vehicle] = routes[draft.vehicle].row, draft
        for place in range(1, draft.served + 1 if status.is_reordered else 0):
            node = chain.nodes[chain.stops[draft.row, place].node]
            node.vehicle, node.place = draft.vehicle, place
        draft.row = spare


@bare
def _last_arrival(chain: AnnealingState) -> float:
    """Of the fleet, with the drafts in place of their routes."""
    routes, first, drafts, last = chain.routes, len(chain.vehicles), chain.status.drafts, 0.0
    for index in range(first + drafts):
        is_old = drafts and index in (routes[first].vehicle, routes[first + drafts - 1].vehicle)
        last = last if is_old else max(last, routes[index].last_arrival)
    return last


@bare
def _adapt_prices(chain: AnnealingState, sweep: Row) -> None:
    status, settings, rise = chain.status, chain.settings, 1 + sweep.adaptation
    excess, most = 0.0, 1e6 * settings.unit
    for vehicle in range(len(chain.vehicles)):
        excess += chain.routes[vehicle].excess
    price = status.excess_price * settings.leg_cost * (rise if excess else 1.0)
    price *= 1 - sweep.adaptation * sweep.excess_share
    status.excess_price = min(max(price, sweep.temperature), 100 * most) / settings.leg_cost
    if settings.is_optional:
        return
    # Where there is a choice of targets, all have one reward, for making up the number.
    has_choice, share = settings.visits < len(chain.targets), sweep.unserved_share
    fall = 1 - sweep.adaptation * (min(share * settings.visits, 0.8) if has_choice else share)
    for rank in range(len(chain.targets)):
        node = chain.nodes[chain.targets[rank]]
        is_missed = status.served < settings.visits if has_choice else rank >= status.served
        reward = node.reward * fall * (rise if is_missed else 1.0)
        node.reward = min(max(reward, 0.01 * settings.unit), most)


@bare
def _rise(chain: AnnealingState) -> float:
    """By how much the drafts would raise the energy of the routes, less the rewards."""
    status, routes, first = chain.status, chain.routes, len(chain.vehicles)
    rise = chain.nodes[status.dropped].reward if status.dropped != NONE else 0.0
    rise -= chain.nodes[status.added].reward if status.added != NONE else 0.0
    for index in range(first, first + status.drafts):
        if routes[index].served and not fit_dates(chain, routes[index], index == first):
            return math.inf
    for index in range(first, first + status.drafts):
        price_route(chain, routes[index])
        rise += energy(chain, routes[index]) - energy(chain, routes[routes[index].vehicle])
    return rise


@bare
def anneal(chain: AnnealingState, schedule: Array, moves: int, plan: Array) -> int:
    """Make so many moves in each `SWEEP`, from routes that are not yet priced; end in `plan`."""
    status, settings = chain.status, chain.settings
    for vehicle in range(len(chain.vehicles)):
        price_route(chain, chain.routes[vehicle])
    status.last_arrival = _last_arrival(chain)
    _remember_if_best(chain)
    for index in range(len(schedule)):
        sweep = schedule[index]
        status.delta_v_price, status.end_price = sweep.delta_v_price, sweep.end_price
        for _ in range(moves):
            propose(chain, sweep)
            if not status.drafts:
                continue
            rise, last = _rise(chain), _last_arrival(chain) if settings.time_weight else 0.0
            rise += settings.time_weight * (last - status.last_arrival)
            if rise < 0 or rise < -sweep.temperature * math.log(uniform(status)):
                _keep_drafts(chain)
                status.last_arrival = last
                _remember_if_best(chain)
        _adapt_prices(chain, sweep)
    return write_plan(chain, plan)
