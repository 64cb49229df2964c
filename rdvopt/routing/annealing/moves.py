"""The moves of the annealing. Each edits drafts, whose dates are then fitted and priced."""

import math

from rdvopt.numerics.compiled import bare
from rdvopt.routing.annealing.drafts import draft_of, insert, random_stop, remove, substitute, touch
from rdvopt.routing.annealing.records import NONE, AnnealingState, Row, below, uniform
from rdvopt.routing.annealing.stretches import exchange_tails, join
from rdvopt.routing.estimates import estimated

#: Of the moves that change the order: the shares that drop a target, and that seek a place for an
#: unserved one. The rest bring a stop's neighbour beside it.
_DROPS, _PLACINGS = 0.04, 0.25
#: The stops from which an unserved target is tried.
_PROBES = 6
#: Where the neighbour is on another route, the share of moves that exchange the routes' tails. If
#: vehicles fly one after another, only whole routes fit, and they are exchanged more rarely.
_TAILS, _TAILS_IN_TURN, _WHOLE_ROUTES = 0.2, 0.01, 0.005


@bare
def _shift_date(chain: AnnealingState, draft: Row, place: int, least_shift: float) -> None:
    """Move an arrival or a departure, by a step of any size."""
    status, stops = chain.status, chain.stops[draft.row]
    stop, kind, size = stops[place], uniform(status), uniform(status)
    length = chain.settings.leg_span if kind > 0.02 else chain.settings.horizon
    shift = length * (2 * uniform(status) - 1) * (least_shift**size if kind < 0.5 else size)
    touch(draft, place, place)
    kind = uniform(status)
    if chain.settings.waiting_pays and uniform(status) < 0.3:
        stop.departure, stop.cost = stop.departure + shift, math.nan
        return
    stop.arrival += shift
    if kind < 0.5:
        status.stiffness = 0.0
    elif kind < 0.75:  # one of its two legs takes up the whole shift
        leg = min(place + below(status, 2), draft.last)
        stops[leg].span = abs(stops[leg].span + (shift if leg == place else -shift))


@bare
def _bring(chain: AnnealingState, vehicle: int, place: int, node: int, replaces: bool) -> None:
    """Serve a node at `place`, before the stop that is there or in its stead."""
    status, brought = chain.status, chain.nodes[node]
    source, left, displaced = brought.vehicle, brought.place, NONE
    draft = draft_of(chain, vehicle)
    if replaces:
        displaced = chain.stops[draft.row, place].node
        substitute(draft, chain.stops[draft.row], place, node)
        status.dropped = displaced
    if source == NONE:
        status.added = node
        if not replaces and status.served == chain.settings.visits:
            status.dropped = chain.targets[below(status, status.served)]
            source, left = chain.nodes[status.dropped].vehicle, chain.nodes[status.dropped].place
    if not replaces:
        insert(chain, draft, place, node)
        left += source == vehicle and left >= place
    if source != NONE:
        draft = draft_of(chain, source)
        if replaces and uniform(status) < 0.5:
            substitute(draft, chain.stops[draft.row], left, displaced)
            status.dropped = NONE
        else:
            remove(chain, draft, left)


@bare
def _near(chain: AnnealingState, stop: Row) -> int:
    """A target, most likely one that is cheap to reach from this stop."""
    status, (_, slices, count) = chain.status, chain.neighbours.shape
    drawn = uniform(status)
    if stop.node == NONE or drawn > 0.97:
        return chain.settings.first_target + below(status, len(chain.targets))
    when = stop.arrival + chain.settings.leg_span * (2 * uniform(status) - 1)
    part = min(max(int(when / chain.settings.horizon * slices), 0), slices - 1)
    return chain.neighbours[stop.node, part, int(drawn * drawn * count)]


@bare
def _place_for(chain: AnnealingState, node: int) -> tuple[int, int]:
    """Of a few stops, the one from which a node is cheapest to reach."""
    best, least = (0, 0), math.inf
    for _ in range(_PROBES):
        vehicle, place = random_stop(chain)
        stop, cost = chain.stops[chain.routes[vehicle].row, place], math.inf
        if stop.node != NONE:
            span = chain.settings.leg_span
            departure = min(stop.arrival, chain.settings.horizon - span)
            cost, _ = estimated(chain.estimate, stop.node, node, departure, departure + span)
        elif not chain.routes[vehicle].served:
            cost = chain.settings.leg_cost
        if cost <= least:
            best, least = (vehicle, place), cost
    return best


@bare
def propose(chain: AnnealingState, sweep: Row) -> None:
    """Begin the drafts of a random move, if it finds one."""
    status, settings, routes = chain.status, chain.settings, chain.routes
    status.drafts, status.added, status.dropped = 0, NONE, NONE
    status.stiffness = min(0.3 + 0.8 * uniform(status), 0.999)
    status.departures_follow = uniform(status) < 0.5
    kind, (vehicle, place) = uniform(status), random_stop(chain)
    status.is_reordered = kind >= sweep.date_share
    if not status.is_reordered:
        if routes[vehicle].served:
            _shift_date(
                chain, draft_of(chain, vehicle), place or routes[vehicle].last, sweep.least_shift
            )
        return
    kind, unserved = uniform(status), len(chain.targets) - status.served
    if kind < _DROPS:
        if place:
            status.dropped = chain.stops[routes[vehicle].row, place].node
            remove(chain, draft_of(chain, vehicle), place)
        return
    if kind < _DROPS + _PLACINGS and 0 < unserved < status.served + len(chain.vehicles):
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
        join(chain, vehicle, place, there)
    elif other not in (vehicle, NONE) and kind < (_TAILS_IN_TURN if settings.gap >= 0 else _TAILS):
        whole = kind < _WHOLE_ROUTES
        exchange_tails(chain, vehicle, 0 if whole else place, other, 0 if whole else there - 1)
    else:
        replaces = served > 0 and uniform(status) < 0.5
        place += below(status, 3) - 1 if replaces else below(status, 2)
        place = min(max(place, 1), served + (not replaces))
        if not (replaces and other == vehicle and there == place):
            _bring(chain, vehicle, place, node, replaces)
