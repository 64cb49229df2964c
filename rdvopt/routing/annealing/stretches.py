"""The moves that take a stretch of a route elsewhere: 2-opt, Or-opt and 2-opt*."""

import math

from rdvopt.numerics.compiled import bare
from rdvopt.routing.annealing.drafts import draft_of, touch
from rdvopt.routing.annealing.records import NONE, AnnealingState, Row, service_time, uniform


@bare
def _reorder(chain: AnnealingState, draft: Row, low: int, high: int, pivot: int) -> None:
    """Reverse the stops from `low` to `high`, or with a `pivot` put those from it on first."""
    stops, old = chain.stops[draft.row], chain.stops[chain.routes[draft.vehicle].row]
    for place in range(low, high + 1):
        stop, before = stops[place], stops[place - 1]
        if pivot == NONE:
            stops[place] = old[low + high - place]
            stop.span = old[low if place == low else low + high + 1 - place].span
        else:
            source = pivot + place - low
            stops[place] = old[source if source <= high else source - (high + 1 - low)]
        ready = before.arrival + service_time(chain.nodes, before.node)
        stop.arrival = old[1].arrival if before.node == NONE else ready + stop.span
    chain.status.departures_follow = True
    touch(draft, low, min(high + 1, draft.last))


@bare
def join(chain: AnnealingState, vehicle: int, place: int, there: int) -> None:
    """Make two stops of one route neighbours, by reversing a stretch or by moving one."""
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
        _reorder(chain, draft_of(chain, vehicle), low, high, pivot)


@bare
def _take_tail(
    chain: AnnealingState, draft: Row, kept: int, giver: Row, begin: int, shift: float
) -> None:
    """After the place `kept`, go on with another route's targets from the place `begin`."""
    stops, given = chain.stops[draft.row], chain.stops[giver.row]
    home, returns = stops[draft.last], draft.last - draft.served
    span, draft.served = home.span, kept + giver.served + 1 - begin
    draft.last = draft.served + returns
    is_alike = (
        chain.vehicles[draft.vehicle].exhaust_speed == chain.vehicles[giver.vehicle].exhaust_speed
    )
    for place in range(kept + 1, draft.served + 1):
        stops[place] = given[begin + place - kept - 1]
        stops[place].arrival += shift
        if not is_alike:
            stops[place].cost = math.nan
    if returns:
        home, before = stops[draft.last], stops[draft.served]
        home.node, home.origin, home.span = stops[0].node, NONE, span
        home.arrival = before.arrival + chain.nodes[before.node].service_time + span
    touch(draft, kept, draft.last)


@bare
def exchange_tails(
    chain: AnnealingState, vehicle: int, kept: int, other: int, other_kept: int
) -> None:
    status = chain.status
    status.departures_follow, keeps_dates = True, uniform(status) < 0.5
    for _ in range(2):
        route, giver = chain.routes[vehicle], chain.routes[other]
        end, head = chain.stops[route.row, kept], chain.stops[giver.row, other_kept + 1]
        shift = 0.0
        if end.node != NONE and other_kept < giver.served:
            shift = end.arrival + chain.nodes[end.node].service_time + head.span - head.arrival
        draft = draft_of(chain, vehicle)
        _take_tail(chain, draft, kept, giver, other_kept + 1, 0.0 if keeps_dates else shift)
        vehicle, kept, other, other_kept = other, other_kept, vehicle, kept
