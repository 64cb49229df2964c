"""The best arcs for one order, by a recursion on the Pareto front of time, cost and resources.

An order is a permutation of the targets and of a mark for each vehicle, which is the number of
nodes plus its own. A vehicle serves the targets after its mark, until enough have been served.

An order that cannot be flown has faults: legs with no arc, overspent resources, and arcs that have
already left. For those the clock is put back, as in Nagata, Braysy and Dullaert's (2010) time warp,
so that the rest of the order is judged on its own merits.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import bare
from rdvopt.routing.orders.timetable import COST, TIME, USES, Timetable
from rdvopt.routing.sequencing import PLANNED_LEG
from rdvopt.routing.timed_graph import ROUNDING

#: The most labels after one leg.
_ROOM = 32
#: A leg with no arc is one fault. Any other breach is this much, and more as it grows.
SLIGHT_FAULT = 0.1
#: The clock is put back by less than so many legs' time. A longer warp would hide a tour among the
#: many orders that run through the horizon several times.
_MOST_WARP = 2.0
#: The last two columns of a label.
_PARENT, _ARC = -2, -1


class Workspace(NamedTuple):
    #: The order's legs, with their vehicles and nodes; and the arc of each, or -1.
    plan: Array
    arcs: Array
    #: By leg and slot. The last slot holds a new label until it is admitted.
    labels: Array
    #: By vehicle and resource, what is left if each leg uses its least.
    spare: Array
    #: By node, which leg reaches it.
    leg_to: Array

    @classmethod
    def of(cls, table: Timetable) -> "Workspace":
        legs = table.visits + len(table.starts)
        return cls(
            np.zeros(legs, PLANNED_LEG),
            np.empty(legs, np.int64),
            np.zeros((legs + 1, _ROOM + 1, table.effects.shape[1] + 2)),
            np.empty(table.capacities.shape),
            np.empty(table.nodes, np.int64),
        )


@bare
def list_legs(table: Timetable, work: Workspace, order: Array) -> tuple[int, float, float]:
    """How many legs an order has, a bound on its value, and the faults that no dates can mend."""
    nodes, spare, legs, served, vehicle, origin = table.nodes, work.spare, 0, 0, -1, 0
    for k in range(len(order) + 1):
        stop = order[k] if k < len(order) else nodes
        if stop < nodes:
            destination = stop if vehicle >= 0 and served < table.visits else -1
            served += destination >= 0
        else:
            home = table.starts[vehicle] if vehicle >= 0 and table.returns else nodes
            destination = home if home not in (nodes, origin) else -1
        if destination >= 0:
            leg = work.plan[legs]
            leg.vehicle, leg.origin, leg.destination = vehicle, origin, destination
            legs, origin = legs + 1, destination
        if stop >= nodes:
            vehicle, origin = stop - nodes, table.starts[stop - nodes]
    bound, faults = 0.0, 0.0 if table.is_optional else float(table.visits - served)
    for vehicle in range(len(spare)):
        for resource in range(spare.shape[1]):
            spare[vehicle, resource] = table.capacities[vehicle, resource]
    for k in range(legs):
        leg = work.plan[k]
        pair = np.uintp(leg.origin * nodes + leg.destination)
        bound += table.least[pair]
        faults += table.first_series[pair] == table.first_series[pair + np.uintp(1)]
        for resource in range(spare.shape[1]):
            spare[leg.vehicle, resource] -= table.least_use[pair, resource]
    for vehicle in range(len(spare)):
        for resource in range(spare.shape[1]):
            if spare[vehicle, resource] < 0:
                faults += SLIGHT_FAULT - spare[vehicle, resource] / table.most_use[resource]
    return legs, bound, faults + _disorder(table, work, legs)


@bare
def _disorder(table: Timetable, work: Workspace, legs: int) -> float:
    faults, orders = 0.0, table.precedences
    if len(orders):
        for node in range(table.nodes):
            work.leg_to[node] = legs
        for k in range(legs):
            work.leg_to[work.plan[k].destination] = k
        for row in range(len(orders)):
            first, then = work.leg_to[orders[row, 0]], work.leg_to[orders[row, 1]]
            if first > then and (
                first == legs or work.plan[first].vehicle == work.plan[then].vehicle
            ):
                faults += 1 + (first - then) / legs
    return faults


@bare
def _opening(table: Timetable, work: Workspace, k: int) -> float:
    """When the routes that are settled have served all that the target of leg k must follow."""
    time, orders, leg = 0.0, table.precedences, work.plan[k]
    for row in range(len(orders)):
        first = work.leg_to[orders[row, 0]]
        is_settled = first < k and work.plan[first].vehicle != leg.vehicle and table.gap < 0
        if orders[row, 1] == leg.destination and is_settled and work.arcs[first] >= 0:
            served = table.effects[work.arcs[first], TIME] + table.service_time[orders[row, 0]]
            time = max(time, served)
    return time


@bare
def _trace(work: Workspace, legs: int, label: int) -> None:
    """Note the arcs that lead to a label."""
    for k in range(legs, 0, -1):
        work.arcs[k - 1] = int(work.labels[k, label, _ARC])
        label = int(work.labels[k, label, _PARENT])


@bare
def next_arc(table: Timetable, series: int, ready: float) -> int:
    """The first that leaves once the vehicle is ready, or else the last."""
    low = table.first_arc[series]
    count = table.first_arc[series + 1] - low
    while count > 1:
        half = count >> 1
        low += half * (table.departure[np.uintp(low + half - 1)] < ready)
        count -= half
    return int(low)


@bare
def _write_label(table: Timetable, labels: Array, k: int, parent: int, arc: int, slot: int) -> None:
    for column in range(COST, table.effects.shape[1]):
        labels[k + 1, slot, column] = labels[k, parent, column]
        labels[k + 1, slot, column] += table.effects[arc, column] if arc >= 0 else 0.0
    labels[k + 1, slot, TIME] = table.effects[arc, TIME] if arc >= 0 else labels[k, parent, TIME]
    labels[k + 1, slot, _PARENT], labels[k + 1, slot, _ARC] = parent, arc


@bare
def _copy_label(labels: Array, k: int, source: int, target: int) -> None:
    for column in range(labels.shape[2]):
        labels[k, target, column] = labels[k, source, column]


@bare
def _admit(table: Timetable, labels: Array, k: int, count: int) -> int:
    """Keep the new label unless one dominates it, drop those that it does, and count them."""
    columns = table.effects.shape[1]
    for slot in range(count - 1, -1, -1):
        wins = loses = table.early_is_better or labels[k, slot, TIME] == labels[k, _ROOM, TIME]
        for column in range(columns):
            wins &= labels[k, _ROOM, column] <= labels[k, slot, column]
            loses &= labels[k, slot, column] <= labels[k, _ROOM, column]
        if loses:
            return count
        if wins:
            count -= 1
            _copy_label(labels, k, count, slot)
    worst, most = count, -math.inf
    for slot in range(_ROOM + 1 if count == _ROOM else 0):
        rank = 0.0
        for column in range(columns):
            rank += table.shadow_prices[column] * labels[k, slot, column]
        if rank > most:
            worst, most = slot, rank
    _copy_label(labels, k, _ROOM, worst)
    return min(count + 1, _ROOM)


@bare
def _best_label(table: Timetable, labels: Array, k: int, count: int) -> tuple[int, float]:
    best, least = 0, math.inf
    for slot in range(count):
        value = labels[k, slot, COST] + table.time_price * labels[k, slot, TIME]
        if value < least:
            best, least = slot, value
    return best, least


@bare
def _extend(table: Timetable, work: Workspace, k: int, count: int) -> tuple[int, float, int]:
    """The labels after leg k. Returns how many, their faults, and how many arcs were tried."""
    labels, leg = work.labels, work.plan[k]
    pair = leg.origin * table.nodes + leg.destination
    is_first = k == 0 or work.plan[k - 1].vehicle != leg.vehicle
    stay = table.service_time[work.plan[k - 1].destination] if k else -math.inf
    max_wait = math.inf if leg.origin == table.nodes else table.max_wait
    opening = _opening(table, work, k) if len(table.starts) > 1 else 0.0
    made, least_miss, nearest, its_parent = 0, math.inf, -1, 0
    for parent in range(count):
        time = labels[k, parent, TIME]
        ready = table.ready[leg.vehicle] if is_first else time + stay
        opens = max(time + stay + table.gap, opening) if is_first else opening
        closes = math.inf if is_first else time + table.max_interval
        for series in range(table.first_series[pair], table.first_series[pair + 1]):
            arc = next_arc(table, series, ready * (1 - ROUNDING))
            departure, arrival = table.departure[arc], table.effects[arc, TIME]
            miss = max(
                max(ready * (1 - ROUNDING) - departure, opens * (1 - ROUNDING) - arrival),
                departure - (ready + max_wait) * (1 + ROUNDING),
                arrival - closes * (1 + 2 * ROUNDING),
            )
            for column in range(USES, table.effects.shape[1]):
                more = table.effects[arc, column]
                if (
                    more
                    and labels[k, parent, column] + more > work.spare[leg.vehicle, column - USES]
                ):
                    miss = max(miss, 0.0) + table.leg_time
            if miss <= 0:
                _write_label(table, labels, k, parent, arc, _ROOM)
                made = _admit(table, labels, k + 1, made)
            elif miss < least_miss:
                least_miss, nearest, its_parent = miss, arc, parent
    tried = 1 + count * (table.first_series[pair + 1] - table.first_series[pair])
    if made:
        return made, 0.0, tried
    fault = SLIGHT_FAULT + least_miss / (_MOST_WARP * table.leg_time)
    if fault > 1:  # as if it had no arc, which is a fault that `list_legs` has counted
        for parent in range(count):
            _write_label(table, labels, k, parent, 0 * made - 1, parent)
            labels[k + 1, parent, TIME] += table.leg_time
        return count, 0.0 if nearest < 0 else 1.0, tried
    _write_label(table, labels, k, its_parent, nearest, made)
    labels[k + 1, 0, COST] += abs(table.time_price) * least_miss
    return 1, fault, tried


@bare
def choose_arcs(
    table: Timetable, work: Workspace, legs: int, weight: float, allowance: float
) -> tuple[float, float, int]:
    """The value of the listed legs, their further faults, and how many arcs were tried.

    The value is infinite once, with `weight` for each fault, it is over its bound by `allowance`.
    """
    labels, count, faults, tried, best, value = work.labels, 0 * legs + 1, 0.0, 0, 0, 0.0
    for k in range(legs):
        leg = work.plan[k]
        if k and leg.vehicle != work.plan[k - 1].vehicle:
            if table.gap < 0:  # this route is then none of the last one's business
                _trace(work, k, best)
                _copy_label(labels, k, best, 0 * best)
                count = 1
            for slot in range(count):
                for column in range(USES, table.effects.shape[1]):
                    labels[k, slot, column] = 0.0
        count, fault, arcs = _extend(table, work, k, count)
        best, value = _best_label(table, labels, k + 1, count)
        faults, tried = faults + fault, tried + arcs
        allowance += table.least[leg.origin * table.nodes + leg.destination]
        if value + weight * faults > allowance:
            return math.inf, faults, tried
    _trace(work, legs, best)
    return value, faults, tried
