"""The moves of the annealing. Each edits proposals, whose dates are then fitted and priced."""

import math

from rdvopt.numerics.compiled import bare, spliced
from rdvopt.routing.annealing.proposals import (
    insert,
    proposal_of,
    random_stop,
    remove,
    substitute,
    touch,
)
from rdvopt.routing.annealing.records import NONE, AnnealingState, below, service_time, uniform
from rdvopt.routing.calls import call
from rdvopt.routing.evaluator import Row

#: Of the moves that change the order: the shares that drop a target, and that seek a place for an
#: unserved one. The rest bring a stop's neighbour beside it.
_DROPS, _PLACINGS = 0.04, 0.25
#: The stops from which an unserved target is tried.
_PROBES = 6
#: Where the neighbour is on another route, the share of moves that exchange the routes' tails. If
#: vehicles fly one after another, only whole routes fit, and they are exchanged more rarely.
_TAILS, _TAILS_IN_TURN, _WHOLE_ROUTES = 0.2, 0.01, 0.005


@spliced
def _shift_date(chain: AnnealingState, proposal: Row, place: int, least_shift: float) -> None:
    """Move an arrival or a departure, by a step of any size."""
    status, stops = chain.status, chain.stops[proposal.row]
    stop, kind, size = stops[place], uniform(status), uniform(status)
    length = chain.scales.leg_span if kind > 0.02 else chain.data.limits.horizon
    shift = length * (2 * uniform(status) - 1) * (least_shift**size if kind < 0.5 else size)
    touch(proposal, place, place)
    kind = uniform(status)
    if chain.scales.waiting_pays and uniform(status) < 0.3:
        stop.departure, stop.cost = stop.departure + shift, math.nan
        return
    stop.arrival += shift
    if kind < 0.5:
        status.stiffness = 0.0
    elif kind < 0.75:  # one of its two legs takes up the whole shift
        leg = min(place + below(status, 2), proposal.last)
        stops[leg].span = abs(stops[leg].span + (shift if leg == place else -shift))


@spliced
def _bring(chain: AnnealingState, vehicle: int, place: int, node: int, replaces: bool) -> None:
    """Serve a node at `place`, before the stop that is there or in its stead."""
    status, brought = chain.status, chain.nodes[node]
    source, left, displaced = brought.vehicle, brought.place, NONE
    proposal = proposal_of(chain, vehicle)
    if replaces:
        displaced = chain.stops[proposal.row, place].node
        substitute(proposal, chain.stops[proposal.row], place, node)
        status.dropped = displaced
    if source == NONE:
        status.added = node
        if not replaces and status.served == chain.data.limits.visits:
            status.dropped = chain.targets[below(status, status.served)]
            source, left = chain.nodes[status.dropped].vehicle, chain.nodes[status.dropped].place
    if not replaces:
        insert(chain, proposal, place, node)
        left += source == vehicle and left >= place
    if source != NONE:
        proposal = proposal_of(chain, source)
        if replaces and uniform(status) < 0.5:
            substitute(proposal, chain.stops[proposal.row], left, displaced)
            status.dropped = NONE
        else:
            remove(chain, proposal, left)


@bare
def _reorder(chain: AnnealingState, proposal: Row, low: int, high: int, pivot: int) -> None:
    """Reverse the stops from `low` to `high`, or with a `pivot` put those from it on first."""
    stops, old = chain.stops[proposal.row], chain.stops[chain.routes[proposal.vehicle].row]
    for place in range(low, high + 1):
        stop, before = stops[place], stops[place - 1]
        if pivot == NONE:
            stops[place] = old[low + high - place]
            stop.span = old[low if place == low else low + high + 1 - place].span
        else:
            source = pivot + place - low
            stops[place] = old[source if source <= high else source - (high + 1 - low)]
        ready = before.arrival + service_time(chain, before.node)
        stop.arrival = old[1].arrival if before.node == NONE else ready + stop.span
    chain.status.departures_follow = True
    touch(proposal, low, min(high + 1, proposal.last))


@bare
def _join(chain: AnnealingState, vehicle: int, place: int, there: int) -> None:
    """Make two stops of one route neighbours, by reversing a segment (2-opt) or moving one."""
    status, served = chain.status, chain.routes[vehicle].served
    low, high, pivot = min(place, there) + 1, max(place, there), NONE
    if uniform(status) < 0.5:
        if low == high or (low > 1 and uniform(status) < 0.5):
            low, high = max(low - 1, 1), high - (low < high)
    elif there > place:
        pivot, high = there, there + int(uniform(status) ** 2 * (served + 1 - there))
    else:
        low, pivot = there, there + 1 + int(uniform(status) ** 2 * (place - there))
    if low < high and pivot != low:
        _reorder(chain, proposal_of(chain, vehicle), low, high, pivot)


@spliced
def _take_tail(
    chain: AnnealingState, proposal: Row, kept: int, giver: Row, begin: int, shift: float
) -> None:
    """After the place `kept`, go on with another route's targets from the place `begin`."""
    stops, given = chain.stops[proposal.row], chain.stops[giver.row]
    home, returns = stops[proposal.last], proposal.last - proposal.served
    span, proposal.served = home.span, kept + giver.served + 1 - begin
    proposal.last = proposal.served + returns
    is_alike = (
        chain.data.vehicles[proposal.vehicle].exhaust_speed
        == chain.data.vehicles[giver.vehicle].exhaust_speed
    )
    for place in range(kept + 1, proposal.served + 1):
        stops[place] = given[begin + place - kept - 1]
        stops[place].arrival += shift
        if not is_alike:
            stops[place].cost = math.nan
    if returns:
        home, before = stops[proposal.last], stops[proposal.served]
        home.node, home.origin, home.span = stops[0].node, NONE, span
        home.arrival = before.arrival + chain.data.nodes[before.node].service_time + span
    touch(proposal, kept, proposal.last)


@spliced
def _exchange_tails(
    chain: AnnealingState, vehicle: int, kept: int, other: int, other_kept: int
) -> None:
    """The move 2-opt*, in which two routes exchange all that follows a stop of each."""
    status = chain.status
    status.departures_follow, keeps_dates = True, uniform(status) < 0.5
    for _ in range(2):
        route, giver = chain.routes[vehicle], chain.routes[other]
        end, head = chain.stops[route.row, kept], chain.stops[giver.row, other_kept + 1]
        shift = 0.0
        if end.node != NONE and other_kept < giver.served:
            shift = end.arrival + chain.data.nodes[end.node].service_time + head.span - head.arrival
        proposal = proposal_of(chain, vehicle)
        _take_tail(chain, proposal, kept, giver, other_kept + 1, 0.0 if keeps_dates else shift)
        vehicle, kept, other, other_kept = other, other_kept, vehicle, kept


@bare
def _near(chain: AnnealingState, stop: Row) -> int:
    """A target, most likely one that is cheap to reach from this stop."""
    status, (_, slices, count) = chain.status, chain.neighbours.shape
    drawn = uniform(status)
    if stop.node == NONE or drawn > 0.97:
        return chain.data.limits.first_target + below(status, len(chain.targets))
    when = stop.arrival + chain.scales.leg_span * (2 * uniform(status) - 1)
    part = min(max(int(when / chain.data.limits.horizon * slices), 0), slices - 1)
    return chain.neighbours[stop.node, part, int(drawn * drawn * count)]


@bare
def _place_for(chain: AnnealingState, node: int) -> tuple[int, int]:
    """Of a few stops, the one from which a node is cheapest to reach."""
    best, least = (0, 0), math.inf
    for _ in range(_PROBES):
        vehicle, place = random_stop(chain)
        stop, cost = chain.stops[chain.routes[vehicle].row, place], math.inf
        if stop.node != NONE:
            span = chain.scales.leg_span
            departure = min(stop.arrival, chain.data.limits.horizon - span)
            cost, _ = call(chain.estimate, (stop.node, node, departure, departure + span))
        elif not chain.routes[vehicle].served:
            cost = chain.scales.leg_cost
        if cost <= least:
            best, least = (vehicle, place), cost
    return best


@bare
def propose(chain: AnnealingState, sweep: Row) -> None:
    """Begin the proposals of a random move, if it finds one."""
    status, limits, routes = chain.status, chain.data.limits, chain.routes
    status.proposals, status.added, status.dropped = 0, NONE, NONE
    status.stiffness = min(0.3 + 0.8 * uniform(status), 0.999)
    status.departures_follow = uniform(status) < 0.5
    kind, (vehicle, place) = uniform(status), random_stop(chain)
    status.is_reordered = kind >= sweep.date_share
    if not status.is_reordered:
        if routes[vehicle].served:
            _shift_date(
                chain, proposal_of(chain, vehicle), place or routes[vehicle].last, sweep.least_shift
            )
        return
    kind, unserved = uniform(status), len(chain.targets) - status.served
    if kind < _DROPS:
        if place:
            status.dropped = chain.stops[routes[vehicle].row, place].node
            remove(chain, proposal_of(chain, vehicle), place)
        return
    if kind < _DROPS + _PLACINGS and 0 < unserved < status.served + len(chain.data.vehicles):
        node = chain.targets[status.served + below(status, unserved)]
        vehicle, place = _place_for(chain, node)
    else:
        node = _near(chain, chain.stops[routes[vehicle].row, place])
    other, there, served = (
        chain.nodes[node].vehicle,
        chain.nodes[node].place,
        routes[vehicle].served,
    )
    kind = uniform(status)
    if other == vehicle and there == place:
        return
    if other == vehicle and kind < 0.5:
        _join(chain, vehicle, place, there)
    elif other not in (vehicle, NONE) and kind < (_TAILS_IN_TURN if limits.gap >= 0 else _TAILS):
        whole = kind < _WHOLE_ROUTES
        _exchange_tails(chain, vehicle, 0 if whole else place, other, 0 if whole else there - 1)
    else:
        replaces = served > 0 and uniform(status) < 0.5
        place += below(status, 3) - 1 if replaces else below(status, 2)
        place = min(max(place, 1), served + (not replaces))
        if not (replaces and other == vehicle and there == place):
            _bring(chain, vehicle, place, node, replaces)
