"""A move's proposals: copies of at most two routes, which it edits and whose dates it then fits.

Legs are elastic. A moved stop pushes or pulls its neighbours once their legs have given up all
but `stiffness` of their span, so one mechanism moves a single date, a few, or a whole route.
"""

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

#: The shortest leg, as a fraction of the horizon.
SHORTEST = 1e-9


@bare
def random_stop(chain: AnnealingState) -> tuple[int, int]:
    """The vehicle and place of a served target, a start, or a depot beside a target."""
    drawn = below(chain.status, chain.status.served + len(chain.data.vehicles))
    if drawn >= chain.status.served:
        return drawn - chain.status.served, 0
    node = chain.nodes[chain.targets[drawn]]
    limits, route, place = chain.data.limits, chain.routes[node.vehicle], node.place
    if limits.first_depot < limits.first_target:
        stops, step = chain.stops[route.row], 2 * below(chain.status, 2) - 1
        while 0 < place + step <= route.served and stops[place + step].node < limits.first_target:
            if uniform(chain.status) < 0.4:
                break
            place += step
    return node.vehicle, place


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


@bare
def _room(chain: AnnealingState, proposal: Row, is_first: bool) -> tuple[float, float]:
    """The time that other vehicles leave free around a proposal's changed stops."""
    routes, gap, opens, closes = chain.routes, chain.data.limits.gap, 0.0, math.inf
    time = chain.stops[proposal.row, min(max(proposal.low, 1), proposal.last)].arrival
    twin = routes[len(routes) - 1 if is_first else len(routes) - 2]
    for vehicle in range(len(chain.data.vehicles)):
        is_twin = chain.status.proposals == 2 and vehicle == twin.vehicle
        other = twin if is_twin else routes[vehicle]
        if other.served and vehicle != proposal.vehicle and not (is_twin and is_first):
            if other.begin < time:
                opens = max(opens, other.end + gap)
            else:
                closes = min(closes, other.begin - gap)
    return opens, closes


@bare
def fit_dates(chain: AnnealingState, proposal: Row, is_first: bool) -> bool:
    """Sweep along the changed stops and back, as far as dates move; false if they cannot fit."""
    limits, nodes, stops = chain.data.limits, chain.data.nodes, chain.stops[proposal.row]
    first, last = 1 if stops[0].node == NONE else 0, proposal.last
    low, high = min(max(proposal.low, first), last), max(min(proposal.high, last), first)
    opens, closes = 0.0, math.inf
    if limits.gap >= 0:
        opens, closes = _room(chain, proposal, is_first)
        low = first if stops[1].arrival < opens else low
        high = last if stops[last].arrival + nodes[stops[last].node].service_time > closes else high
    high = last if stops[last].arrival < limits.earliest_end else high
    stiffness, shortest = chain.status.stiffness, SHORTEST * limits.horizon
    give, longest = 1 / max(stiffness, 1e-30), limits.max_wait + limits.max_leg_time
    step = 1 if uniform(chain.status) < 0.5 else -1
    place, is_blocked = low if step > 0 else high, False
    for sweep in range(3):
        anchor, is_blocked = place, False
        while True:
            stop = stops[place]
            node, time = nodes[stop.node], stop.arrival
            if place != anchor:
                leg = place if step > 0 else place + 1
                stay, span = service_time(chain, stops[leg - 1].node), stops[leg].span
                most = min(stay + longest, limits.max_interval if leg > 1 else math.inf)
                least, behind = stay + shortest, stops[place - step].arrival
                if least > most:
                    return False
                least = min(max(stay + stiffness * span, least), most)
                most = max(min(stay + give * span, most), least)
                if step > 0:
                    time = min(max(time, behind + least), behind + most)
                else:
                    time = min(max(time, behind - most), behind - least)
            earliest = max(node.earliest, opens) if place else 0.0
            earliest = max(earliest, limits.earliest_end) if place == last else earliest
            latest = min(node.latest, closes - node.service_time) if place else 0.0
            if earliest > latest:
                return False
            allowed = min(max(time, earliest), latest)
            for row in range(node.first_closed, node.end_closed):
                start, end = chain.data.closed[row, 0], chain.data.closed[row, 1]
                if start < allowed < end:  # to the next window, or if it is free to the nearest
                    if start < earliest and end > latest:
                        return False
                    is_later = 2 * allowed > start + end if place == anchor else step > 0
                    allowed = end if (is_later and end <= latest) or start < earliest else start
            is_blocked |= allowed != time and place != anchor
            if allowed != stop.arrival:
                stop.arrival, low, high = allowed, min(low, place), max(high, place)
            elif not low <= place <= high and allowed == time:
                break
            else:
                low, high = min(low, place), max(high, place)
            if not first <= place + step <= last:
                break
            place += step
        if sweep and not is_blocked:
            break
        step = -step
        place = low if step > 0 else high
    proposal.low, proposal.high, proposal.begin = low, high, stops[1].arrival
    proposal.last_arrival = stops[last].arrival
    proposal.end = proposal.last_arrival + nodes[stops[last].node].service_time
    return not is_blocked
