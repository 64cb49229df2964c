"""Label setting on arcs whose dates are intervals, with every sum and date rounded outward.

The labels of a state make a step function of time, its front. Forward, that is the least cost of
being ready to leave then. Backward it is the least cost of the rest after an arrival, and times
are negated, so that the same kernel serves.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import bare, kernel
from rdvopt.numerics.intervals.forms import down, up

#: Boxes are first tried so many at a time, on the dates that hold them all.
BLOCK = 16


class Fronts(NamedTuple):
    """A value holds from its time until the next. Before the first, it is infinite."""

    #: By state, the range of its steps, and the least of their values.
    first: Array
    last: Array
    least: Array
    times: Array
    values: Array

    @classmethod
    def flat(cls, states: int, value: float) -> "Fronts":
        first, steps = np.zeros(states, np.int64), np.array([[-math.inf], [value]])
        return cls(first, first + 1, np.full(states, value), *steps)

    def unpriced(self) -> "Fronts":
        """Minus infinity wherever it is finite."""
        values = np.where(self.values < math.inf, -math.inf, math.inf)
        return self._replace(least=np.full(len(self.least), -math.inf), values=values)

    def of(self, states: Array) -> "Fronts":
        return Fronts(*(column[states] for column in self[:3]), self.times, self.values)


@bare
def _least(times: Array, values: Array, first: int, last: int, start: float, end: float) -> float:
    """Of one front, between two times."""
    step, count = first, last - first
    if count == 0 or times[first] > end:
        return math.inf
    while count > 1:
        half = count >> 1
        step += half if times[np.uintp(step + half)] <= end else 0
        count -= half
    least = values[step]
    while step > first and times[step] > start:
        step -= 1
        least = min(least, values[step])
    return least


@kernel
def least_between(fronts: Fronts, state: int, starts: Array, ends: Array) -> Array:
    least, first, last = np.empty(len(starts)), fronts.first[state], fronts.last[state]
    for k in range(len(starts)):
        least[k] = _least(fronts.times, fronts.values, first, last, starts[k], ends[k])
    return least


@kernel
def undominated(ranks: Array, costs: Array) -> Array:
    """Which arcs no earlier one beats in both cost and rank, by Fenwick's tree of minima."""
    tree, kept = np.full(len(ranks) + 1, math.inf), np.zeros(len(ranks), np.bool_)
    for k in range(len(ranks)):
        at = ranks[k] + 1
        while at > 0 and tree[at] > costs[k]:
            at &= at - 1
        if at == 0:
            kept[k], at = True, ranks[k] + 1
            while at < len(tree):
                tree[at] = min(tree[at], costs[k])
                at += at & -at
    return kept


@kernel
def _add_envelope(labels: Array, times: list[float], values: list[float]) -> None:
    """The steps of the least of rows (from, until, cost)."""
    order, heap = np.argsort(labels[:, 0], kind="mergesort"), [(math.inf, math.inf)]
    for k in range(len(order) + 1):
        start, end, cost = math.inf, math.inf, math.inf
        if k < len(order):
            start, end, cost = labels[order[k], 0], labels[order[k], 1], labels[order[k], 2]
        while heap[0][1] < start:
            ended = heap[0][1]
            while heap[0][1] <= ended:
                heapq.heappop(heap)
            times.append(ended)
            values.append(heap[0][0])
        if cost < heap[0][0]:
            times.append(start)
            values.append(cost)
        if cost < heap[0][0] or end > heap[0][1]:
            heapq.heappush(heap, (cost, end))


@kernel
def extended(
    moves: tuple[Array, Array, Array],
    arcs: Array,
    offsets: Array,
    known: Fronts,
    beyond: Fronts,
    stays: Array,
    max_wait: float,
    cutoff: float,
    is_used: Array,
) -> tuple[Array, Array, Array, Array]:
    """The fronts of some states: where each one's steps end, its least value, and the steps.

    `moves` has where each state's own begin, the state in `known` that each comes from, and its
    pair of nodes. `offsets` has where each pair's `arcs` begin. An arc is the interval in which it
    is entered, that in which it is left (in the time of the opposite pass), its cost, and the
    latest entry of any so far; those left soonest come first. A label is dropped if the opposite
    pass's front, `beyond`, brings it to the cutoff.
    """
    (begins, sources, pairs), states = moves, len(stays)
    ends, least, labels = np.empty(states, np.int64), np.empty(states), np.empty((len(arcs), 3))
    times, values = [0.0][:0], [0.0][:0]
    known_times, known_values = known.times, known.values
    beyond_times, beyond_values = beyond.times, beyond.values
    for state in range(states):
        count, lowest, near, far = 0, math.inf, beyond.first[state], beyond.last[state]
        for move in range(begins[state], begins[state + 1]):
            source, pair = sources[move], pairs[move]
            first, last, before = known.first[source], known.last[source], known.least[source]
            if first == last or near == far:
                continue
            allowed = up(up(cutoff - before) - beyond.least[state])
            best, until, begin, end = math.inf, -math.inf, offsets[pair], offsets[pair + 1]
            for a in range(begin + np.searchsorted(arcs[begin:end, 5], known_times[first]), end):
                if arcs[a, 3] < beyond_times[near]:
                    break
                ready = stays[state] - arcs[a, 2] + max_wait
                if arcs[a, 4] >= allowed or (before + arcs[a, 4] > best and ready <= until):
                    continue
                cost = _least(known_times, known_values, first, last, arcs[a, 0], arcs[a, 1])
                cost = down(cost + arcs[a, 4])
                if cost >= best and ready <= until:
                    continue
                rest = _least(beyond_times, beyond_values, near, far, arcs[a, 2], arcs[a, 3])
                if down(cost + rest) < cutoff:
                    labels[count, 0] = down(stays[state] - arcs[a, 3])
                    labels[count, 1] = up(up(stays[state] - arcs[a, 2]) + max_wait)
                    labels[count, 2], best, until = cost, cost, ready
                    count, lowest, is_used[move] = count + 1, min(lowest, cost), True
        if count:
            _add_envelope(labels[:count], times, values)
        ends[state], least[state] = len(times), lowest
    return ends, least, np.array(times), np.array(values)


@kernel
def lower_rests(
    sources: Array,
    targets: Array,
    forward: Fronts,
    backward: Fronts,
    price: float,
    dates: Array,
    blocks: Array,
    rests: Array,
    at_middle: Array,
) -> None:
    """Lower each box's `rests` to the cost of all the other legs of a tour by one of these moves.

    `dates` has the intervals in which a box is left and reached, and then the middles of its true
    ones, for `at_middle`. `blocks` has the same intervals for each `BLOCK` of boxes, its greatest
    rest, and the latest departure of any so far. Boxes are in the order of their arrivals.
    """
    times, values, back_times, back_values = *forward[3:], *backward[3:]
    for move in range(len(sources)):
        first, last = forward.first[sources[move]], forward.last[sources[move]]
        near, far = backward.first[targets[move]], backward.last[targets[move]]
        floor = down(forward.least[sources[move]] + backward.least[targets[move]])
        if first == last or near == far:
            continue
        for b in range(np.searchsorted(blocks[:, 5], times[first]), len(blocks)):
            if -blocks[b, 2] < back_times[near]:
                break
            if floor >= blocks[b, 4]:
                continue
            before = _least(times, values, first, last, blocks[b, 0], blocks[b, 1])
            after = _least(back_times, back_values, near, far, -blocks[b, 3], -blocks[b, 2])
            least, greatest = down(before + after), -math.inf
            if least >= blocks[b, 4]:
                continue
            for k in range(b * BLOCK, min((b + 1) * BLOCK, len(rests))):
                if least < rests[k]:
                    before = _least(times, values, first, last, dates[k, 0], dates[k, 1])
                    after = _least(back_times, back_values, near, far, -dates[k, 3], -dates[k, 2])
                    rest = down(down(before + after) + down(price * dates[k, 2]))
                    if rest < rests[k]:
                        left, met = dates[k, 4], dates[k, 5]
                        before = _least(times, values, first, last, left, left)
                        after = _least(back_times, back_values, near, far, -met, -met)
                        rests[k], at_middle[k] = rest, before + after + price * met
                greatest = max(greatest, rests[k])
            blocks[b, 4] = greatest
