"""An order's best times, by dynamic programming.

ahead[k, t] is the least cost of the first k legs with the last service ending at step t, and
behind[k, t] the least cost of the rest from there.
"""

import math
from collections.abc import Sequence

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.routing.timed_graph import Timetable

_STRIDE = BLOCK = 8
NEVER = np.float32(np.inf)

#: The timetable's rows and costs, the longest wait, and the floors of the costs.
Legs = tuple[Array, Array, int, Array]
#: ahead, behind, each leg's window of departures, and room to work in.
Profiles = tuple[Array, Array, Array, Array]


@inlined
def _fill(row: Array) -> None:
    for t in range(len(row)):
        row[t] = NEVER


@kernel
def after_waiting(ready: Array, wait: int, out: Array) -> None:
    """out[t]: the least of ready[t - wait : t + 1]."""
    best = 0
    for t in range(len(ready)):
        if ready[t] <= ready[best]:
            best = t
        elif best < t - wait:
            best = t
            for earlier in range(t - wait, t):
                if ready[earlier] < ready[best]:
                    best = earlier
        out[t] = ready[best]


@kernel
def advance(
    ready: Array, row: int, costs: Array, wait: int, window: Array, out: Array, spare: Array
) -> None:
    """One leg forward, leaving within `window`."""
    _fill(out)
    begin, end = window[0], window[1]
    if row < 0:
        return
    after_waiting(ready[begin:end], wait, spare)
    spans, leg = costs.shape[2], costs[row]
    # Departures a whole stride apart write to different places, so that no store waits for another.
    for phase in range(_STRIDE):
        for t in range(begin + phase, end, _STRIDE):
            so_far, now, after = spare[np.uintp(t - begin)], np.uintp(t), np.uintp(t + 1)
            if so_far < NEVER:
                for span in range(np.uintp(min(spans, len(out) - t - 1))):
                    total = so_far + leg[now, span]
                    out[after + span] = total if total < out[after + span] else out[after + span]


@kernel
def _retreat(
    rest: Array, row: int, costs: Array, wait: int, window: Array, out: Array, spare: Array
) -> None:
    _fill(out)
    begin, end = window[0], window[1]
    if row < 0:
        return
    for span in range(1, costs.shape[2] + 1):
        for k in range(np.uintp(max(min(end, len(out) - span) - begin, 0))):
            t, reached = np.uintp(begin) + k, np.uintp(begin + span) + k
            total = rest[reached] + costs[np.uintp(row), t, np.uintp(span - 1)]
            out[t] = total if total < out[t] else out[t]
    # Waiting, with time running backward.
    for k in range(end - begin):
        spare[k] = out[end - 1 - k]
    after_waiting(spare[: end - begin], wait, spare[len(out) :])
    for k in range(end - begin):
        out[end - 1 - k] = spare[len(out) + k]


@inlined
def _node(order: Array, place: int, visits: int) -> int:
    """Place 0 is the start, and so is the place after the last visit."""
    return order[place - 1] if 0 < place <= visits else 0


@inlined
def row_of(rows: Array, order: Array, leg: int, visits: int) -> int:
    return int(rows[_node(order, leg, visits), _node(order, leg + 1, visits)])


@kernel
def refresh(
    order: Array, visits: int, stale: tuple[int, int, int], legs: Legs, profiles: Profiles
) -> None:
    """Redo `ahead` from the first of three legs up to the second, and `behind` back to it."""
    (rows, costs, wait, _), (ahead, behind, windows, spare) = legs, profiles
    for k in range(stale[0], stale[1]):
        row = row_of(rows, order, k, visits)
        advance(ahead[k], row, costs, wait, windows[k], ahead[k + 1], spare)
    for k in range(stale[2] - 1, stale[1] - 1, -1):
        row = row_of(rows, order, k, visits)
        _retreat(behind[k + 1], row, costs, wait, windows[k], behind[k], spare)


@kernel
def _floors(costs: Array, time_cost: float) -> Array:
    """By row and block of departures, the cheapest leg with its time priced."""
    rows, steps, spans = costs.shape
    floors, least = np.empty((rows, -(-steps // BLOCK)), np.float32), np.empty(spans, np.float32)
    for row in range(rows):
        for block in range(floors.shape[1]):
            _fill(least)
            for t in range(block * BLOCK, min((block + 1) * BLOCK, steps)):
                for span in range(spans):
                    least[span] = min(least[span], costs[row, t, span])
            floor = math.inf
            for span in range(spans):
                floor = min(floor, least[span] + time_cost * span)
            floors[row, block] = floor
    return floors


def _longest_wait(table: Timetable) -> int:
    return int(min(table.max_wait, table.costs.shape[1]))


def legs_of(table: Timetable) -> Legs:
    floors = _floors(table.costs, float(table.time_cost))
    return table.rows, table.costs, _longest_wait(table), floors


def new_profiles(table: Timetable) -> Profiles:
    count, steps = table.visits + table.return_to_start, table.costs.shape[1]
    ahead, behind = np.full((2, count + 1, steps), np.inf, np.float32)
    ahead[0, 0], behind[-1] = 0.0, table.time_cost * np.arange(steps)
    return ahead, behind, np.empty((count, 2), np.int64), np.empty(2 * steps, np.float32)


def at_any_times(table: Timetable, legs: Legs, order: Array, profiles: Profiles) -> float:
    """Open the windows wide, redo `behind`, and return the order's cost."""
    behind, windows = profiles[1:3]
    windows[:] = 0, table.costs.shape[1]
    refresh(order, table.visits, (0, 0, len(windows)), legs, profiles)
    return float(behind[0, 0])


def schedule_of(table: Timetable, legs: Legs, order: Sequence[int]) -> Array:
    """An order's legs at their best times, as rows (destination, departure, span)."""
    profiles = new_profiles(table)
    at_any_times(table, legs, np.array(order), profiles)
    wait, behind = legs[2], profiles[1]
    nodes, ready, schedule = [0, *order, 0], 0, []
    spans = np.arange(1, table.costs.shape[2] + 1)[:, None]
    for k in range(len(behind) - 1):
        departures = np.arange(ready, min(ready + wait + 1, behind.shape[1]))
        rest = np.append(behind[k + 1], np.full(len(spans), np.inf))[departures + spans]
        totals = table.costs[table.rows[nodes[k], nodes[k + 1]]][departures].T + rest
        span, idle = np.unravel_index(totals.argmin(), totals.shape)
        schedule.append((nodes[k + 1], ready + idle, span + 1))
        ready += int(idle + span + 1)
    return np.array(schedule)


def greedy_order(table: Timetable, haste: float) -> list[int]:
    """Targets, each the cheapest next one with `haste` added to the price of time, while any is."""
    steps = table.costs.shape[1]
    wait, price = _longest_wait(table), table.time_cost + haste
    ready, spare = np.full((2, steps), np.inf, np.float32)
    ready[0], order = 0.0, [0]
    while len(order) <= table.visits:
        options = []
        for node in np.flatnonzero(table.rows[order[-1]] >= 0).tolist():
            if node not in order:
                reached, row = np.empty_like(ready), int(table.rows[order[-1], node])
                advance(ready, row, table.costs, wait, np.array([0, steps]), reached, spare)
                options.append((float((reached + price * np.arange(steps)).min()), node, reached))
        if not options or (best := min(options, key=lambda option: option[0]))[0] == math.inf:
            break
        _, node, ready = best
        order.append(node)
    return order[1:]
