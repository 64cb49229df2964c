"""Editing copies of routes. A move edits at most two, which are then kept or forgotten."""

import math

from rdvopt.numerics.compiled import bare
from rdvopt.numerics.vectors import Array
from rdvopt.routing.annealing.records import (
    NONE,
    UNPRICED,
    AnnealingState,
    below,
    service_time,
    uniform,
)
from rdvopt.routing.evaluator import Row


@bare
def random_stop(chain: AnnealingState) -> tuple[int, int]:
    """The vehicle and place of a served target or a start."""
    drawn = below(chain.status, chain.status.served + len(chain.data.vehicles))
    if drawn >= chain.status.served:
        return drawn - chain.status.served, 0
    node = chain.nodes[chain.targets[drawn]]
    return node.vehicle, node.place


@bare
def proposal_of(chain: AnnealingState, vehicle: int) -> Row:
    """The proposal of a vehicle's route, begun now unless this move has begun it."""
    status, routes, first = chain.status, chain.routes, len(chain.data.vehicles)
    for index in range(first, first + status.proposals):
        if routes[index].vehicle == vehicle:
            return routes[index]
    proposal, route = routes[first + status.proposals], routes[vehicle]
    status.proposals += 1
    proposal.vehicle, proposal.served, proposal.last = vehicle, route.served, route.last
    proposal.low, proposal.high = route.last + 1, 0
    copy, original = chain.stops[proposal.row], chain.stops[route.row]
    for place in range(route.last + 1):
        copy[place] = original[place]
    return proposal


@bare
def touch(proposal: Row, low: int, high: int) -> None:
    proposal.low, proposal.high = min(proposal.low, low), max(proposal.high, high)


@bare
def substitute(proposal: Row, stops: Array, place: int, node: int) -> None:
    """Meet another node at the same date."""
    stops[place].node, stops[place].origin = node, UNPRICED
    touch(proposal, place, min(place + 1, proposal.last))


@bare
def _random_span(chain: AnnealingState) -> float:
    """Near that of another leg, since good legs may be either very short or very long."""
    vehicle, place = random_stop(chain)
    off = 2 * uniform(chain.status) - 1
    if place and uniform(chain.status) < 0.6:
        return float(chain.stops[chain.routes[vehicle].row, place].span * (1 + 0.2 * off))
    return float(chain.scales.leg_span * (1 + 0.9 * off * abs(off)))


@bare
def insert(chain: AnnealingState, proposal: Row, place: int, node: int) -> None:
    """Put a node before the stop at `place`, and push its neighbours apart by a random amount."""
    stops, status, nodes = chain.stops[proposal.row], chain.status, chain.data.nodes
    for moved in range(proposal.last, place - 1, -1):
        stops[moved + 1] = stops[moved]
    proposal.served, proposal.last, proposal.high = (
        proposal.served + 1,
        proposal.last + 1,
        proposal.high + 1,
    )
    new, before, after = stops[place], stops[place - 1], stops[min(place + 1, proposal.last)]
    new.node, new.origin, stay = node, UNPRICED, nodes[node].service_time
    ready, span = before.arrival + service_time(chain, before.node), _random_span(chain)
    if before.node == NONE and proposal.served == 1:
        new.arrival = chain.data.limits.horizon * uniform(status)
    elif before.node == NONE:
        new.arrival, after.span = after.arrival - span - stay, span
    elif place == proposal.last or proposal.served == 1:
        new.arrival, new.span, after.span = ready + span, span, span
        if place < proposal.last:
            after.arrival = new.arrival + stay + span
    else:
        free = after.arrival - ready - stay
        extra = max(-free, 0.0) + uniform(status) * (span + min(stay, after.span))
        earlier, both = extra * uniform(status) if place > 1 else 0.0, free + extra
        before.arrival, after.arrival = before.arrival - earlier, after.arrival + extra - earlier
        if span >= both or uniform(status) < 0.5:
            span = both * 0.5 * (uniform(status) + uniform(status))
        new.span = span if uniform(status) < 0.5 else both - span
        new.arrival, after.span = ready - earlier + new.span, both - new.span
    touch(proposal, place - 1, min(place + 1, proposal.last))


@bare
def remove(chain: AnnealingState, proposal: Row, place: int) -> None:
    """Take out the stop at `place`, and draw its neighbours together by a random amount."""
    stops, status, limits = chain.stops[proposal.row], chain.status, chain.data.limits
    longer = stops[place].span
    for moved in range(place, proposal.last):
        stops[moved] = stops[moved + 1]
    proposal.served, proposal.last = proposal.served - 1, proposal.last - 1
    before, after = stops[place - 1], stops[place]
    if place <= proposal.last and before.node != NONE:
        stay = chain.data.nodes[before.node].service_time
        free, longer = after.arrival - before.arrival - stay, max(longer, after.span)
        most = min(free, limits.max_interval - stay if place > 1 else math.inf)
        after.span = min(longer + 2 * uniform(status) * (most - longer), most)
        later = (free - after.span) * uniform(status) if place > 1 else 0.0
        before.arrival += later
        after.arrival = before.arrival + stay + after.span
    touch(proposal, place - 1, place)
