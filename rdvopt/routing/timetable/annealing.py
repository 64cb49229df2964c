"""Simulated annealing over orders.

A move redoes only the profiles of the legs that it changes. The others wait until one needs them.
"""

import math
from dataclasses import dataclass

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.routing.timed_graph import Timetable
from rdvopt.routing.timetable.profiles import (
    BLOCK,
    NEVER,
    Legs,
    Profiles,
    advance,
    after_waiting,
    at_any_times,
    new_profiles,
    refresh,
    row_of,
)

#: Windows admit times that cost this many typical legs more than the best ones.
_MARGIN = 1.5
#: A move is given up once it is this many typical legs behind.
_HOPELESS = 0.7
#: A move is not tried if its estimate is this many typical legs too dear. Of the moves that would
#: be taken, about one in fifty is lost so.
_UNLIKELY = 0.4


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
def _likely_rise(
    order: Array, trial: Array, visits: int, changed: tuple[int, int], legs: Legs, windows: Array
) -> float:
    """The change in cost if each leg could take the best time in its window; infinity if no leg."""
    rows, floors, rise = legs[0], legs[3], 0.0
    for k in range(changed[0], changed[1]):
        new, old = row_of(rows, trial, k, visits), row_of(rows, order, k, visits)
        if new < 0:
            return math.inf
        after = before = NEVER
        for block in range(windows[k, 0] // BLOCK, (windows[k, 1] - 1) // BLOCK + 1):
            after, before = min(after, floors[new, block]), min(before, floors[old, block])
        rise += float(after - before)
    return rise


@kernel
def _narrow_windows(profiles: Profiles, wait: int, most: float) -> None:
    """Keep to the times at which each leg can begin in a tour that costs at most `most`."""
    ahead, behind, windows, spare = profiles
    for k in range(len(windows)):
        after_waiting(ahead[k], wait, spare)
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
    refresh(order, visits, (0, 0, len(windows)), legs, profiles)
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
        refresh(order, visits, (fresh_to, low, fresh_from), legs, profiles)
        fresh_to, fresh_from = max(fresh_to, low), min(fresh_from, low)
        reached, total = ahead[low], NEVER
        for k in range(low, end):
            row = row_of(rows, trial, k, visits)
            advance(reached, row, costs, wait, windows[k], work[k % 2], spare)
            reached, total = work[k % 2], NEVER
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


@dataclass(eq=False)
class Walker:
    """One annealing chain. `order` lists every target, the visited ones first."""

    table: Timetable
    legs: Legs
    order: Array
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self._profiles, self.best = new_profiles(self.table), self.order.copy()
        #: The costs of `best` and of `order`.
        self.value = self.present = math.inf
        self.follow(self.order)

    def walk(self, moves: int, heat: float) -> None:
        """Sweep the tour once, at a temperature of `heat` times the cost of a typical leg."""
        count, temperature = len(self._profiles[2]), 0.0
        if self.present < math.inf:
            leg_cost = abs(self.present) / count
            temperature = heat * leg_cost
            refresh(self.order, self.table.visits, (0, count, count), self.legs, self._profiles)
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
        self.present = at_any_times(self.table, self.legs, order, self._profiles)
        if self.present < self.value:
            self.best[:], self.value = order, self.present
