"""Simulated annealing over orders, with each order's best times found by dynamic programming.

ahead[k, t] is the least cost of the first k legs with the last service ending at step t, and
behind[k, t] the least cost of the rest from there. A move redoes only the legs that it changes,
and the other profiles wait until a move needs them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdvopt.astro.compiled import inlined, kernel
from rdvopt.core.timed_graph import Timetable
from rdvopt.core.trajectory import Array

#: Windows admit times that cost this many typical legs more than the best ones.
_MARGIN = 1.5
#: A move is given up once it is this many typical legs behind.
_HOPELESS = 0.7
#: A move is not tried if its estimate is this many typical legs too dear. Of the moves that would
#: be taken, about one in fifty is lost so.
_UNLIKELY = 0.4
_STRIDE = _BLOCK = 8
_NEVER = np.float32(np.inf)

#: The timetable's rows and costs, the longest wait, and the floors of the costs.
Legs = tuple[Array, Array, int, Array]
#: ahead, behind, each leg's window of departures, and room to work in.
Profiles = tuple[Array, Array, Array, Array]


@inlined
def _fill(row: Array) -> None:
    for t in range(len(row)):
        row[t] = _NEVER


@kernel
def _after_waiting(ready: Array, wait: int, out: Array) -> None:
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
def _advance(
    ready: Array, row: int, costs: Array, wait: int, window: Array, out: Array, spare: Array
) -> None:
    """One leg forward, leaving within `window`."""
    _fill(out)
    begin, end = window[0], window[1]
    if row < 0:
        return
    _after_waiting(ready[begin:end], wait, spare)
    spans, leg = costs.shape[2], costs[row]
    # Departures a whole stride apart write to different places, so that no store waits for another.
    for phase in range(_STRIDE):
        for t in range(begin + phase, end, _STRIDE):
            so_far, now, after = spare[np.uintp(t - begin)], np.uintp(t), np.uintp(t + 1)
            if so_far < _NEVER:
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
    _after_waiting(spare[: end - begin], wait, spare[len(out) :])
    for k in range(end - begin):
        out[end - 1 - k] = spare[len(out) + k]


@inlined
def _node(order: Array, place: int, visits: int) -> int:
    """Place 0 is the start, and so is the place after the last visit."""
    return order[place - 1] if 0 < place <= visits else 0


@kernel
def _propose(order: Array, trial: Array, visits: int, draws: Array) -> tuple[int, int]:
    """Write a neighbour of `order`, and return the first and last index of the tour that differ."""
    for k in range(len(order)):
        trial[k] = order[k]
    i, kind = int(draws[0] * visits), draws[1]
    if len(order) > visits and (kind < 0.4 or visits == 1):  # bring in a node that was left out
        outside = visits + int(draws[2] * (len(order) - visits))
        trial[i], trial[outside] = order[outside], order[i]
        if draws[3] < 0.5:
            return i, i
        order, kind = trial.copy(), 0.9
    if visits == 1:
        return 0, 0
    distance = int(visits ** draws[3 if kind != 0.9 else 4])  # short moves are cheap and often good
    low = min(max(i - distance if draws[4] < 0.5 else i, 0), visits - 2)
    high = min(max(low + distance, i), visits - 1)
    if kind < 0.15 or 0.4 <= kind < 0.5:
        trial[low], trial[high] = order[high], order[low]
    elif kind < 0.55:
        for k in range(low, high + 1):
            trial[k] = order[low + high - k]
    else:  # exchange two neighbouring stretches, one of them mostly short
        length = high - low + 1
        shift = max(int(length ** (draws[5] * draws[5])), 1)
        shift = shift if draws[2] < 0.5 else length - shift
        for k in range(length):
            trial[low + k] = order[low + (k + shift) % length]
    return low, high


@inlined
def _row(rows: Array, order: Array, leg: int, visits: int) -> int:
    return int(rows[_node(order, leg, visits), _node(order, leg + 1, visits)])


@kernel
def _refresh(
    order: Array, visits: int, stale: tuple[int, int, int], legs: Legs, profiles: Profiles
) -> None:
    """Redo `ahead` from the first of three legs up to the second, and `behind` back to it."""
    (rows, costs, wait, _), (ahead, behind, windows, spare) = legs, profiles
    for k in range(stale[0], stale[1]):
        row = _row(rows, order, k, visits)
        _advance(ahead[k], row, costs, wait, windows[k], ahead[k + 1], spare)
    for k in range(stale[2] - 1, stale[1] - 1, -1):
        row = _row(rows, order, k, visits)
        _retreat(behind[k + 1], row, costs, wait, windows[k], behind[k], spare)


@kernel
def _floors(costs: Array, time_cost: float) -> Array:
    """By row and block of departures, the cheapest leg with its time priced."""
    rows, steps, spans = costs.shape
    floors, least = np.empty((rows, -(-steps // _BLOCK)), np.float32), np.empty(spans, np.float32)
    for row in range(rows):
        for block in range(floors.shape[1]):
            _fill(least)
            for t in range(block * _BLOCK, min((block + 1) * _BLOCK, steps)):
                for span in range(spans):
                    least[span] = min(least[span], costs[row, t, span])
            floor = math.inf
            for span in range(spans):
                floor = min(floor, least[span] + time_cost * span)
            floors[row, block] = floor
    return floors


@inlined
def _likely_rise(
    order: Array, trial: Array, visits: int, changed: tuple[int, int], legs: Legs, windows: Array
) -> float:
    """The change in cost if each leg could take the best time in its window; infinity if no leg."""
    rows, floors, rise = legs[0], legs[3], 0.0
    for k in range(changed[0], changed[1]):
        new, old = _row(rows, trial, k, visits), _row(rows, order, k, visits)
        if new < 0:
            return math.inf
        after = before = _NEVER
        for block in range(windows[k, 0] // _BLOCK, (windows[k, 1] - 1) // _BLOCK + 1):
            after, before = min(after, floors[new, block]), min(before, floors[old, block])
        rise += float(after - before)
    return rise


@kernel
def _narrow_windows(profiles: Profiles, wait: int, most: float) -> None:
    """Keep to the times at which each leg can begin in a tour that costs at most `most`."""
    ahead, behind, windows, spare = profiles
    for k in range(len(windows)):
        _after_waiting(ahead[k], wait, spare)
        begin, end = 0, ahead.shape[1]
        while spare[begin] + behind[k, begin] > most:
            begin += 1
        while spare[end - 1] + behind[k, end - 1] > most:
            end -= 1
        # Another order may get there sooner than this one can.
        windows[k, 0], windows[k, 1] = max(begin - (end - begin) // 4, 0), end


@kernel
def _anneal(
    order: Array,
    best: Array,
    best_value: float,
    visits: int,
    legs: Legs,
    profiles: Profiles,
    temperature: float,
    draws: Array,
) -> float:
    (rows, costs, wait, _), (ahead, behind, windows, spare) = legs, profiles
    trial, work = order.copy(), np.empty((2, ahead.shape[1]), np.float32)
    _refresh(order, visits, (0, 0, len(windows)), legs, profiles)
    # `ahead` is up to date as far as one leg, and `behind` from another on.
    value, fresh_to, fresh_from = float(behind[0, 0]), 0, 0
    for move in range(len(draws)):
        low, high = _propose(order, trial, visits, draws[move])
        end, typical = min(high + 2, len(windows)), abs(value) / len(windows)
        rise = -temperature * math.log(draws[move, 6])
        if (
            _likely_rise(order, trial, visits, (low, end), legs, windows)
            > rise + _UNLIKELY * typical
        ):
            continue
        _refresh(order, visits, (fresh_to, low, fresh_from), legs, profiles)
        fresh_to, fresh_from = max(fresh_to, low), min(fresh_from, low)
        reached, total = ahead[low], _NEVER
        for k in range(low, end):
            row = _row(rows, trial, k, visits)
            _advance(reached, row, costs, wait, windows[k], work[k % 2], spare)
            reached, total = work[k % 2], _NEVER
            for t in range(windows[k, 0], min(windows[k, 1] + costs.shape[2], len(reached))):
                total = min(total, reached[np.uintp(t)] + behind[k + 1, np.uintp(t)])
            # Short of the end this pairs the new start with the old rest: a guess, but a fair one.
            if total > value + rise + _HOPELESS * typical:
                break
        if total <= value + rise:
            value, fresh_to, fresh_from = float(total), low, end
            for k in range(len(order)):
                order[k] = trial[k]
            if value < best_value:
                best_value = value
                for k in range(len(order)):
                    best[k] = order[k]
    return best_value


def _longest_wait(table: Timetable) -> int:
    return int(min(table.max_wait, table.costs.shape[1]))


def legs_of(table: Timetable) -> Legs:
    floors = _floors(table.costs, float(table.time_cost))
    return table.rows, table.costs, _longest_wait(table), floors


def _new_profiles(table: Timetable) -> Profiles:
    count, steps = table.visits + table.return_to_start, table.costs.shape[1]
    ahead, behind = np.full((2, count + 1, steps), np.inf, np.float32)
    ahead[0, 0], behind[-1] = 0.0, table.time_cost * np.arange(steps)
    return ahead, behind, np.empty((count, 2), np.int64), np.empty(2 * steps, np.float32)


def _at_any_times(table: Timetable, legs: Legs, order: Array, profiles: Profiles) -> float:
    """Open the windows wide, redo `behind`, and return the order's cost."""
    behind, windows = profiles[1:3]
    windows[:] = 0, table.costs.shape[1]
    _refresh(order, table.visits, (0, 0, len(windows)), legs, profiles)
    return float(behind[0, 0])


@dataclass(eq=False)
class Walker:
    """One annealing chain. `order` lists every target, the visited ones first."""

    table: Timetable
    legs: Legs
    order: Array
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self._profiles, self.best = _new_profiles(self.table), self.order.copy()
        #: The costs of `best` and of `order`.
        self.value = self.present = math.inf
        self.follow(self.order)

    def walk(self, moves: int, heat: float) -> None:
        """Sweep the tour once, at a temperature of `heat` times the cost of a typical leg."""
        count, temperature = len(self._profiles[2]), 0.0
        if self.present < math.inf:
            leg_cost = abs(self.present) / count
            temperature = heat * leg_cost
            _refresh(self.order, self.table.visits, (0, count, count), self.legs, self._profiles)
            _narrow_windows(self._profiles, self.legs[2], self.present + _MARGIN * leg_cost)
        draws = self.rng.random((moves, 7))
        # Each move begins beside the last, so few profiles have gone stale in between.
        draws[:, 0] = (np.arange(moves) + 0.5 * draws[:, 0]) / moves
        state = self.order, self.best, self.value, self.table.visits
        self.value = _anneal(*state, self.legs, self._profiles, temperature, draws)
        self.follow(self.order)

    def follow(self, order: Array) -> None:
        """Go on from this order."""
        self.order[:] = order
        self.present = _at_any_times(self.table, self.legs, order, self._profiles)
        if self.present < self.value:
            self.best[:], self.value = order, self.present


def schedule_of(table: Timetable, legs: Legs, order: Sequence[int]) -> Array:
    """An order's legs at their best times, as rows (destination, departure, span)."""
    profiles = _new_profiles(table)
    _at_any_times(table, legs, np.array(order), profiles)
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
                _advance(ready, row, table.costs, wait, np.array([0, steps]), reached, spare)
                options.append((float((reached + price * np.arange(steps)).min()), node, reached))
        if not options or (best := min(options, key=lambda option: option[0]))[0] == math.inf:
            break
        _, node, ready = best
        order.append(node)
    return order[1:]
