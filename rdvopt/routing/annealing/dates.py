"""Making a changed route's dates keep every limit on time.

Legs are elastic. A moved stop pushes or pulls its neighbours once their legs have given up all
but `stiffness` of their span, so one mechanism moves a single date, a few, or a whole route.
"""

import math

from rdvopt.numerics.compiled import bare
from rdvopt.routing.annealing.records import NONE, AnnealingState, service_time, uniform
from rdvopt.routing.evaluator import Row

#: The shortest leg, as a fraction of the horizon.
SHORTEST = 1e-9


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
