"""Editing copies of routes. A move edits at most two, which are then kept or forgotten."""

import math

from rdvopt.numerics.compiled import bare
from rdvopt.numerics.vectors import Array
from rdvopt.routing.annealing.records import (
    NONE,
    UNPRICED,
    AnnealingState,
    Row,
    below,
    service_time,
    uniform,
)


@bare
def random_stop(chain: AnnealingState) -> tuple[int, int]:
    """The vehicle and place of a served target or a start."""
    drawn = below(chain.status, chain.status.served + len(chain.vehicles))
    if drawn >= chain.status.served:
        return drawn - chain.status.served, 0
    node = chain.nodes[chain.targets[drawn]]
    return node.vehicle, node.place


@bare
def draft_of(chain: AnnealingState, vehicle: int) -> Row:
    """The draft of a vehicle's route, begun now unless this move has begun it."""
    status, routes, first = chain.status, chain.routes, len(chain.vehicles)
    for index in range(first, first + status.drafts):
        if routes[index].vehicle == vehicle:
            return routes[index]
    draft, route = routes[first + status.drafts], routes[vehicle]
    status.drafts += 1
    draft.vehicle, draft.served, draft.last = vehicle, route.served, route.last
    draft.low, draft.high = route.last + 1, 0
    copy, original = chain.stops[draft.row], chain.stops[route.row]
    for place in range(route.last + 1):
        copy[place] = original[place]
    return draft


@bare
def touch(draft: Row, low: int, high: int) -> None:
    draft.low, draft.high = min(draft.low, low), max(draft.high, high)


@bare
def substitute(draft: Row, stops: Array, place: int, node: int) -> None:
    """Meet another node at the same date."""
    stops[place].node, stops[place].origin = node, UNPRICED
    touch(draft, place, min(place + 1, draft.last))


@bare
def _random_span(chain: AnnealingState) -> float:
    """Near that of another leg, since good legs may be either very short or very long."""
    vehicle, place = random_stop(chain)
    off = 2 * uniform(chain.status) - 1
    if place and uniform(chain.status) < 0.6:
        return float(chain.stops[chain.routes[vehicle].row, place].span * (1 + 0.2 * off))
    return float(chain.settings.leg_span * (1 + 0.9 * off * abs(off)))


@bare
def insert(chain: AnnealingState, draft: Row, place: int, node: int) -> None:
    """Put a node before the stop at `place`, and push its neighbours apart by a random amount."""
    stops, status, nodes = chain.stops[draft.row], chain.status, chain.nodes
    for moved in range(draft.last, place - 1, -1):
        stops[moved + 1] = stops[moved]
    draft.served, draft.last, draft.high = draft.served + 1, draft.last + 1, draft.high + 1
    new, before, after = stops[place], stops[place - 1], stops[min(place + 1, draft.last)]
    new.node, new.origin, stay = node, UNPRICED, nodes[node].service_time
    ready, span = before.arrival + service_time(nodes, before.node), _random_span(chain)
    if before.node == NONE and draft.served == 1:
        new.arrival = chain.settings.horizon * uniform(status)
    elif before.node == NONE:
        new.arrival, after.span = after.arrival - span - stay, span
    elif place == draft.last or draft.served == 1:
        new.arrival, new.span, after.span = ready + span, span, span
        if place < draft.last:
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
    touch(draft, place - 1, min(place + 1, draft.last))


@bare
def remove(chain: AnnealingState, draft: Row, place: int) -> None:
    """Take out the stop at `place`, and draw its neighbours together by a random amount."""
    stops, status, settings = chain.stops[draft.row], chain.status, chain.settings
    longer = stops[place].span
    for moved in range(place, draft.last):
        stops[moved] = stops[moved + 1]
    draft.served, draft.last = draft.served - 1, draft.last - 1
    before, after = stops[place - 1], stops[place]
    if place <= draft.last and before.node != NONE:
        stay = chain.nodes[before.node].service_time
        free, longer = after.arrival - before.arrival - stay, max(longer, after.span)
        most = min(free, settings.max_interval - stay if place > 1 else math.inf)
        after.span = min(longer + 2 * uniform(status) * (most - longer), most)
        later = (free - after.span) * uniform(status) if place > 1 else 0.0
        before.arrival += later
        after.arrival = before.arrival + stay + after.span
    touch(draft, place - 1, place)
