"""Simulated annealing over orders, with each order's best times found by dynamic programming.

ahead[k, t] is the least cost of the first k legs with the last service ending at step t, and
behind[k, t] the least cost of the rest from there. A move redoes only the legs that it changes.
"""

import math
from dataclasses import dataclass

import numpy as np

from rdvopt.astro.compiled import inlined, kernel
from rdvopt.core.timed_graph import Timetable
from rdvopt.core.trajectory import Array

_NEVER = np.float32(np.inf)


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
    ready: Array,
    row: int,
    costs: Array,
    wait: int,
    price: float,
    margin: float,
    out: Array,
    spare: Array,
) -> None:
    """One leg forward. With a price on time, departures `margin` behind the best are left out."""
    _fill(out)
    if row < 0:
        return
    begin, best, end = 0, math.inf, 0
    while begin < len(ready) and ready[begin] == _NEVER:
        begin += 1
    least = math.inf
    for t in range(begin, len(ready)):
        least = min(least, ready[t])
        best = min(best, least + price * t)
        if least + price * t > best + margin:
            break
        end = t + 1
    if end <= begin:
        return
    leaving = spare[: end - begin]
    _after_waiting(ready[begin:end], wait, leaving)
    for span in range(1, costs.shape[1] + 1):
        leg, reached = costs[row, span - 1, begin:], out[begin + span :]
        for t in range(min(len(leaving), len(reached))):
            total = leaving[t] + leg[t]
            reached[t] = total if total < reached[t] else reached[t]


@kernel
def _retreat(rest: Array, row: int, costs: Array, wait: int, out: Array, spare: Array) -> None:
    _fill(spare)
    if row >= 0:
        for span in range(1, costs.shape[1] + 1):
            leg, reached = costs[row, span - 1], rest[span:]
            for t in range(len(reached)):
                total = reached[t] + leg[t]
                spare[t] = total if total < spare[t] else spare[t]
    steps = len(out)
    for t in range(steps // 2):
        spare[t], spare[steps - 1 - t] = spare[steps - 1 - t], spare[t]
    _after_waiting(spare, wait, out)
    for t in range(steps // 2):
        out[t], out[steps - 1 - t] = out[steps - 1 - t], out[t]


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


@kernel
def _refresh(
    order: Array,
    visits: int,
    changed: tuple[int, int],
    rows: Array,
    costs: Array,
    terms: tuple[int, float, float],
    ahead: Array,
    behind: Array,
    spare: Array,
) -> None:
    (wait, price, margin), legs = terms, len(ahead) - 1
    for k in range(changed[0], legs):
        row = rows[_node(order, k, visits), _node(order, k + 1, visits)]
        _advance(ahead[k], row, costs, wait, price, margin, ahead[k + 1], spare)
    for k in range(min(changed[1] + 1, legs - 1), -1, -1):
        row = rows[_node(order, k, visits), _node(order, k + 1, visits)]
        _retreat(behind[k + 1], row, costs, wait, behind[k], spare)


@kernel
def _anneal(
    order: Array,
    best: Array,
    best_value: float,
    visits: int,
    rows: Array,
    costs: Array,
    terms: tuple[int, float, float],
    ahead: Array,
    behind: Array,
    temperature: float,
    draws: Array,
) -> float:
    (wait, price, margin), legs = terms, len(ahead) - 1
    trial, work = order.copy(), np.empty((3, ahead.shape[1]), np.float32)
    _refresh(order, visits, (0, legs), rows, costs, terms, ahead, behind, work[2])
    value = float(behind[0, 0])
    for move in range(len(draws)):
        if value < best_value:
            best_value = value
            for k in range(len(order)):
                best[k] = order[k]
        low, high = _propose(order, trial, visits, draws[move])
        reached, end = ahead[low], min(high + 2, legs)
        listed = True
        for k in range(low, end):
            listed &= rows[_node(trial, k, visits), _node(trial, k + 1, visits)] >= 0
        total = math.inf
        if listed:
            for k in range(low, end):
                row = rows[_node(trial, k, visits), _node(trial, k + 1, visits)]
                _advance(reached, row, costs, wait, price, margin, work[k % 2], work[2])
                reached = work[k % 2]
            for t in range(len(reached)):
                total = min(total, reached[t] + behind[end, t])
        if total <= value - temperature * math.log(draws[move, 6]):
            for k in range(len(order)):
                order[k] = trial[k]
            _refresh(order, visits, (low, high), rows, costs, terms, ahead, behind, work[2])
            value = float(behind[0, 0])
    return best_value


@dataclass(eq=False)
class Walker:
    """One annealing chain. `order` lists every target, the visited ones first."""

    table: Timetable
    order: Array
    rng: np.random.Generator

    def __post_init__(self) -> None:
        table, steps = self.table, self.table.costs.shape[2]
        self._wait = int(min(table.max_wait, steps))
        self._ahead, self._behind = np.full(
            (2, table.visits + table.return_to_start + 1, steps), np.inf, np.float32
        )
        self._ahead[0, 0], self._behind[-1] = 0.0, table.time_cost * np.arange(steps)
        self.best, self.value = self.order.copy(), math.inf

    def _terms(self, margin: float) -> tuple[int, float, float]:
        return self._wait, float(self.table.time_cost), margin

    def walk(self, moves: int, heat: float) -> "Walker":
        """Make some moves at a temperature of `heat` times the cost of a typical leg."""
        table, leg_cost = self.table, abs(self.value) / (len(self._ahead) - 1)
        self.value = _anneal(
            self.order,
            self.best,
            self.value,
            table.visits,
            table.rows,
            table.costs,
            self._terms(1.5 * leg_cost),
            self._ahead,
            self._behind,
            heat * leg_cost if leg_cost < math.inf else 0.0,
            self.rng.random((moves, 7)),
        )
        return self

    def schedule(self) -> Array:
        """The best order's legs, as rows (destination, departure, span)."""
        table, behind = self.table, self._behind
        spare, legs = np.empty_like(behind[0]), len(behind) - 1
        arrays = table.rows, table.costs, self._terms(math.inf), self._ahead, behind, spare
        _refresh(self.best, table.visits, (0, legs), *arrays)
        nodes, ready, schedule = [0, *self.best[: table.visits], 0], 0, []
        spans = np.arange(1, table.costs.shape[1] + 1)[:, None]
        for k in range(legs):
            departures = np.arange(ready, min(ready + self._wait + 1, len(spare)))
            rest = np.append(behind[k + 1], np.full(len(spans), np.inf))[departures + spans]
            totals = table.costs[table.rows[nodes[k], nodes[k + 1]]][:, departures] + rest
            span, wait = np.unravel_index(totals.argmin(), totals.shape)
            schedule.append((nodes[k + 1], ready + wait, span + 1))
            ready += int(wait + span + 1)
        return np.array(schedule)


def greedy_order(table: Timetable, haste: float) -> list[int]:
    """Targets, each the cheapest next one with `haste` added to the price of time, while any is."""
    steps = table.costs.shape[2]
    wait, price = int(min(table.max_wait, steps)), table.time_cost + haste
    ready, spare = np.full((2, steps), np.inf, np.float32)
    ready[0], order = 0.0, [0]
    while len(order) <= table.visits:
        options = []
        for node in np.flatnonzero(table.rows[order[-1]] >= 0).tolist():
            if node not in order:
                reached, row = np.empty_like(ready), int(table.rows[order[-1], node])
                _advance(ready, row, table.costs, wait, 0.0, math.inf, reached, spare)
                options.append((float((reached + price * np.arange(steps)).min()), node, reached))
        if not options or (best := min(options, key=lambda option: option[0]))[0] == math.inf:
            break
        _, node, ready = best
        order.append(node)
    return order[1:]
