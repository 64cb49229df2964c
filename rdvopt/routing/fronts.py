"""Label setting on arcs whose dates are intervals, with every sum and date rounded outward.

The labels of a state make a step function of time, its front. Forward, that is the least cost of
being ready to leave then. Backward it is the least cost of the rest after an arrival, and times
are negated, so that the same kernel serves.
"""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import bare, kernel
from rdvopt.numerics.intervals.forms import down, up

#: A block has so many boxes, and a run so many blocks.
_BLOCK = 16


class Fronts(NamedTuple):
    """A value holds from its time until the next. Before the first, it is infinite."""

    #: By state, the range of its steps.
    first: Array
    last: Array
    times: Array
    values: Array

    @classmethod
    def flat(cls, states: int, value: float) -> "Fronts":
        first, steps = np.zeros(states, np.int64), np.array([[-math.inf], [value]])
        return cls(first, first + 1, *steps)

    def unpriced(self) -> "Fronts":
        """Minus infinity wherever it is finite."""
        return self._replace(values=np.where(self.values < math.inf, -math.inf, math.inf))

    @classmethod
    def joined(cls, parts: Sequence["Fronts"]) -> "Fronts":
        """The states of each in turn."""
        starts = np.cumsum([0, *(len(part.times) for part in parts[:-1])])
        first, last, *others = map(np.concatenate, zip(*parts, strict=True))
        starts = starts.repeat([len(part.first) for part in parts])
        return cls(first + starts, last + starts, *others)

    def of(self, states: Array) -> "Fronts":
        return Fronts(self.first[states], self.last[states], self.times, self.values)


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
def hulls_of(dates: Array, values: Array) -> Array:
    """For each `_BLOCK` of rows, the two intervals that hold theirs, and their greatest value."""
    hulls = np.empty((-(-len(values) // _BLOCK), 5))
    for k in range(len(values)):
        b, is_first = k // _BLOCK, k % _BLOCK == 0
        for side in (0, 2):
            low, high = dates[k, side], dates[k, side + 1]
            hulls[b, side] = low if is_first else min(hulls[b, side], low)
            hulls[b, side + 1] = high if is_first else max(hulls[b, side + 1], high)
        hulls[b, 4] = values[k] if is_first else max(hulls[b, 4], values[k])
    return hulls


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
    blocks: Array,
    offsets: Array,
    known: Fronts,
    beyond: Fronts,
    stays: Array,
    max_wait: float,
    cutoff: float,
    is_used: Array,
) -> tuple[Array, Array, Array]:
    """The fronts of some states: where each one's steps end, and the steps.

    `moves` has where each state's own begin, the state in `known` that each comes from, and its
    pair of nodes. `offsets` has where each pair's `arcs` begin. An arc is the interval in which it
    is entered, that in which it is left (in the time of the opposite pass), its cost, and the
    latest entry of any so far; those left soonest come first. `blocks` are their hulls, with minus
    the least cost. A label is dropped if the opposite pass's front, `beyond`, brings it to the
    cutoff.
    """
    (begins, sources, pairs), states = moves, len(stays)
    ends, labels = np.empty(states, np.int64), np.empty((len(arcs), 3))
    times, values = [0.0][:0], [0.0][:0]
    known_times, known_values = known.times, known.values
    beyond_times, beyond_values = beyond.times, beyond.values
    firsts, lasts, nears, fars = *known[:2], *beyond[:2]

    def tried(rows: Array, k: int, cost: float, to_beat: float, source: int, state: int) -> float:
        """The cost of the label that a row gives; infinite if it is of no use."""
        first, last, near, far = firsts[source], lasts[source], nears[state], fars[state]
        cost = down(cost + _least(known_times, known_values, first, last, rows[k, 0], rows[k, 1]))
        if cost >= to_beat:
            return math.inf
        rest = _least(beyond_times, beyond_values, near, far, rows[k, 2], rows[k, 3])
        return cost if down(cost + rest) < cutoff else math.inf

    for state in range(states):
        count = 0
        for move in range(begins[state], begins[state + 1]):
            source, pair = sources[move], pairs[move]
            if firsts[source] == lasts[source] or nears[state] == fars[state]:
                continue
            best, until, begin, end = math.inf, -math.inf, offsets[pair], offsets[pair + 1]
            begin += np.searchsorted(arcs[begin:end, 5], known_times[firsts[source]])
            for b in range(begin // _BLOCK, -(-end // _BLOCK) if begin < end else 0):
                if arcs[max(begin, b * _BLOCK), 3] < beyond_times[nears[state]]:
                    break
                to_beat = best if until == math.inf else math.inf
                if tried(blocks, b, -blocks[b, 4], to_beat, source, state) == math.inf:
                    continue
                for a in range(max(begin, b * _BLOCK), min(end, (b + 1) * _BLOCK)):
                    ready = stays[state] - arcs[a, 2] + max_wait
                    cost = tried(
                        arcs, a, arcs[a, 4], best if ready <= until else math.inf, source, state
                    )
                    if cost < math.inf:
                        labels[count, 0] = down(stays[state] - arcs[a, 3])
                        labels[count, 1] = up(up(stays[state] - arcs[a, 2]) + max_wait)
                        labels[count, 2], best, until = cost, cost, ready
                        count, is_used[move] = count + 1, True
        if count:
            _add_envelope(labels[:count], times, values)
        ends[state] = len(times)
    return ends, np.array(times), np.array(values)


@kernel
def lower_rests(
    forward: Fronts, backward: Fronts, prices: Array, dates: Array, middles: Array, rests: Array
) -> Array:
    """Lower each box's `rests` to the cost of all the other legs of a tour by one of some moves.

    Each move has a front before it, one after it, and a price on its arrival. `dates` has the
    intervals in which a box is left and reached. Neighbours are tried together first, in runs and
    then in blocks, on the dates that hold them all. Returns the rests by the same moves on the
    `middles`.
    """
    times, values, back_times, back_values = *forward[2:], *backward[2:]
    firsts, lasts, nears, fars = *forward[:2], *backward[:2]

    def rest_by(move: int, rows: Array, k: int) -> float:
        before = _least(times, values, firsts[move], lasts[move], rows[k, 0], rows[k, 1])
        after = _least(back_times, back_values, nears[move], fars[move], -rows[k, 3], -rows[k, 2])
        return down(down(before + after) + down(prices[move] * rows[k, 2]))

    blocks = hulls_of(dates, rests)
    runs, best = hulls_of(blocks, blocks[:, 4].copy()), np.full(len(rests), -1)
    floors, hopeful = np.empty(len(firsts)), np.empty(len(firsts), np.int64)
    for run in range(len(runs)):
        count = 0
        for move in range(len(firsts)):
            floors[count] = rest_by(move, runs, run)
            hopeful[count] = move
            count += floors[count] < runs[run, 4]
        order = np.argsort(floors[:count], kind="mergesort")
        for b in range(run * _BLOCK, min((run + 1) * _BLOCK, len(blocks))):
            greatest = blocks[b, 4]
            for m in order:
                if floors[m] >= greatest:
                    break
                least = rest_by(hopeful[m], blocks, b)
                if least >= greatest:
                    continue
                greatest = -math.inf
                for k in range(b * _BLOCK, min((b + 1) * _BLOCK, len(rests))):
                    if least < rests[k]:
                        rest = rest_by(hopeful[m], dates, k)
                        if rest < rests[k]:
                            rests[k], best[k] = rest, hopeful[m]
                    greatest = max(greatest, rests[k])
    at_middle = np.full(len(rests), math.inf)
    for k in range(len(rests)):
        if best[k] >= 0:
            at_middle[k] = rest_by(best[k], middles, k)
    return at_middle
