"""Label setting over (visited set, last node), with the Pareto front of time, cost and resources.

A pass keeps at most `width` labels on each layer, those with the least bounds. If it drops none it
is exact. Otherwise it is a beam search, and the least bound that it dropped bounds what it missed.
A layer's labels have met equally many targets, so those that go on to a depot stay in it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.threads import Stopped
from rdvopt.routing.bounds import Bounds
from rdvopt.routing.loads import FIELDS, Loads, carry, is_no_heavier
from rdvopt.routing.timed_graph import ROUNDING, TimedGraph

#: A path from the start: the `key` of the set that it has visited, its cost so far, a `bound` on
#: any tour that goes on from it, and its last arc with that arc's node and arrival. `parent` is
#: its place in the layer before, and `link` the next label in its bucket of the hash table.
LABEL = np.dtype(
    [("key", "i8"), ("cost", "f8"), ("bound", "f8"), ("arrival", "f8")]
    + [(name, "i4") for name in ("arc", "node", "parent", "link")]
)
NARROW = 200
#: Tours within this fraction of the best are ties.
_TIE = 1e-10
_SCANS_BETWEEN_PAUSES = 20_000_000


@inlined
def _bucket(key: int, node: int, size: int) -> int:
    mixed = (np.uint64(key) + np.uint64(node) * np.uint64(0x632BE59BD9B4E019)) * np.uint64(
        0x9E3779B97F4A7C15
    )
    return np.int64(mixed >> np.uint64(32)) & (size - 1)  # type: ignore[return-value]


@kernel
def _link(pool: Array, count: int, heads: Array) -> None:
    for bucket in range(len(heads)):
        heads[bucket] = -1
    for index in range(count):
        bucket = _bucket(pool[index]["key"], pool[index]["node"], len(heads))
        pool[index]["link"], heads[bucket] = heads[bucket], index


@inlined
def _dominates(one: Any, other: Any, used: Array, uses: Array, loads: Loads | None) -> bool:
    """`used` holds the resources of each label of the last layer, and `uses` each arc's."""
    is_better = one["arrival"] <= other["arrival"] and one["cost"] <= other["cost"]
    for k in range(uses.shape[1]):
        own = used[one["parent"], k] + uses[one["arc"], k]
        is_better = is_better and own <= used[other["parent"], k] + uses[other["arc"], k]
    if loads is not None:
        is_better = is_better and is_no_heavier(loads, one, other)
    return bool(is_better)


@inlined
def _fits(used: Array, label: int, uses: Array, arc: int, capacities: Array) -> bool:
    fits = True
    for k in range(len(capacities)):
        fits = fits and used[label, k] + uses[arc, k] <= capacities[k]
    return fits


@inlined
def _admit(
    pool: Array,
    index: int,
    heads: Array,
    early_is_better: bool,
    used: Array,
    uses: Array,
    loads: Loads | None,
) -> bool:
    """Link a new label unless another dominates it, and strike out those that it dominates."""
    new = pool[index]
    bucket = _bucket(new["key"], new["node"], len(heads))
    previous, at = -1, heads[bucket]
    while at >= 0:
        old = pool[at]
        rivals = old["key"] == new["key"] and old["node"] == new["node"]
        if rivals and (early_is_better or old["arrival"] == new["arrival"]):
            if _dominates(old, new, used, uses, loads):
                return False
            if _dominates(new, old, used, uses, loads):
                old["bound"], at = math.inf, old["link"]
                if previous < 0:
                    heads[bucket] = at
                else:
                    pool[previous]["link"] = at
                continue
        previous, at = at, old["link"]
    new["link"], heads[bucket] = heads[bucket], index
    return True


@kernel
def _extend(
    layer: Array,
    paths: Array,
    begin: int,
    arcs: tuple[Array, Array, Array],
    windows: tuple[Array, Array],
    resources: tuple[Array, Array, Array],
    precedences: Array,
    loads: Loads | None,
    through: Array,
    onward: Array,
    prices: Array,
    keys: Array,
    held_karp: Array,
    time_cost: float,
    max_interval: float,
    early_is_better: bool,
    cutoff: float,
    pool: Array,
    count: int,
    room: int,
    heads: Array,
) -> tuple[int, int]:
    """Extend labels from `begin` on, until the pool is full or it is time to look at the clock."""
    (node_of, arrival, cost), (first, last), (used, uses, capacities) = arcs, windows, resources
    allowance, scans = np.empty(len(prices)), 0
    for index in range(begin, len(layer)):
        if count >= room or scans > _SCANS_BETWEEN_PAUSES:
            return index, count
        label = layer[index]
        if label["bound"] >= cutoff:
            continue
        # allowance[j]: what an arc to j may cost, with its time, under Held and Karp's bound.
        base, allowance[0] = label["cost"], math.inf
        for j in range(1, len(prices)):
            base -= prices[j]
            rest = held_karp[label["key"] | keys[j], j] if len(held_karp) else -math.inf
            allowance[j] = cutoff - label["cost"] - rest if rest < math.inf else -math.inf
        for arc in paths[index]:
            if keys[node_of[arc]]:  # it is a target
                base += prices[node_of[arc]]
                allowance[node_of[arc]] = -math.inf
        for order in precedences:
            is_served = False
            for arc in paths[index]:
                is_served |= node_of[arc] == order[0]
            if not is_served:
                allowance[order[1]] = -math.inf
        limit, scans = cutoff - base, scans + len(prices)
        latest = (label["arrival"] + max_interval) * (1 + 2 * ROUNDING) if label["node"] else np.inf
        for a in range(np.uintp(first[label["arc"]]), np.uintp(last[label["arc"]])):
            scans += 1
            if through[a] >= limit:
                if onward[a] >= limit:
                    break
                continue
            j, timed = node_of[a], cost[a] + time_cost * arrival[a]
            if (
                timed < allowance[j]
                and arrival[a] <= latest
                and _fits(used, index, uses, a, capacities)
            ):
                new = pool[count]
                new["key"], new["cost"] = label["key"] ^ keys[j], label["cost"] + cost[a]
                new["bound"], new["arrival"] = base + through[a], arrival[a]
                new["arc"], new["node"], new["parent"] = a, j, index
                if len(held_karp):
                    new["bound"] = max(
                        new["bound"], label["cost"] + timed + held_karp[new["key"], j]
                    )
                scans += 10
                if loads is not None:  # noqa: SIM102, since numba drops only a test by itself
                    if not (carry(loads, label, a, new) and new["bound"] < cutoff):
                        continue
                count += _admit(pool, count, heads, early_is_better, used, uses, loads)
    return len(layer), count


@dataclass(frozen=True)
class Pass:
    #: The cheapest tour under the cutoff, as arcs of the network with any way home, and its cost.
    path: Array | None
    value: float
    #: No tour that the pass missed costs less than this.
    missed: float
    labels: int
    #: Every tour that the pass kept under the cutoff, the cheapest first.
    paths: Array


def _node_keys(nodes: int, first_target: int) -> Array:
    """Bits name a visited set exactly. Past 63 targets, random keys clash once in 2^63 pairs."""
    targets = nodes - first_target
    if targets < 64:
        keys = 1 << np.arange(targets, dtype=np.int64)
    else:
        keys = np.random.default_rng(0).integers(2**63, size=targets + 1)[1:]
    return np.append(np.zeros(first_target, np.int64), keys)


def _onward(through: Array, offsets: Array) -> Array:
    parts = np.split(through, offsets[1:-1])
    return np.concatenate([np.minimum.accumulate(part[::-1])[::-1] for part in parts])


class _Layer:
    """A pass's labels, with the arcs of each and the resources that those use."""

    def __init__(self, bounds: Bounds, width: int, cutoff: float, stop: Callable[[], bool]) -> None:
        self._bounds, self._width, self._cutoff, self._stop = bounds, width, cutoff, stop
        net = bounds.network
        # With the added fields last, numba would take this for a subtype of LABEL, and warn.
        kind = np.dtype(FIELDS + LABEL.descr) if net.loads else LABEL
        self._keys = _node_keys(net.nodes, net.first_target)
        self._pool = np.empty(3 * width + int(np.diff(net.offsets).max()) + 1, kind)
        self._heads = np.empty(1 << (2 * width).bit_length(), np.int32)
        self.labels, self.paths = np.zeros(1, kind), np.empty((1, 0), np.int32)
        self.labels["arc"], self.labels["bound"] = net.start, -math.inf
        self.used = np.zeros((1, len(net.capacities)))
        #: The least bound that has been dropped, and how many labels have been kept.
        self.missed, self.count = math.inf, 0

    def advance(self, through: Array, legs_left: int) -> None:
        """Become the next layer. `through` bounds the rest of a tour from each arc on."""
        net, begin = self._bounds.network, 0
        if len(net.to_depots):
            to_depots, through = np.full(len(through), math.inf), through.copy()
            to_depots[net.to_depots], through[net.to_depots] = through[net.to_depots], math.inf
            legs_left, before = net.start * bool(legs_left), len(self.labels)
            while begin < len(self.labels):
                new = self._extended(begin, to_depots, net.start, self.labels[before:])
                new, begin = new[new["parent"] >= begin], len(self.labels)
                if len(new):
                    self._take(new, keeps=True)
        self._take(self._extended(0, through, legs_left, self.labels[:0]), keeps=False)

    def _take(self, new: Array, keeps: bool) -> None:
        """After the labels that it `keeps`, whose paths are filled up with the start's own arc."""
        net, old = self._bounds.network, slice(None if keeps else 0)
        paths = np.column_stack([self.paths[new["parent"]], new["arc"]])
        filled = np.pad(self.paths[old], ((0, 0), (0, 1)), constant_values=net.start)
        self.used = np.vstack([self.used[old], self.used[new["parent"]] + net.uses[new["arc"]]])
        self.labels, self.paths = np.append(self.labels[old], new), np.vstack([filled, paths])
        self.count += len(new)

    def _extended(self, done: int, through: Array, legs_left: int, rivals: Array) -> Array:
        """The best of the `rivals`, and of the labels from this place on with one more arc."""
        bounds, pool, heads, width = self._bounds, self._pool, self._heads, self._width
        net, graph, room = bounds.network, bounds.network.graph, 3 * width
        most_regained = -net.uses.min(axis=0)  # by one arc
        onward, limit, count = _onward(through, net.offsets), self._cutoff, min(len(rivals), width)
        pool[:count] = rivals[:count]
        _link(pool, count, heads)
        while done < len(self.labels):
            done, count = _extend(
                self.labels,
                self.paths,
                done,
                (net.destination, net.arrival, net.cost),
                (net.first, net.last),
                (self.used, net.uses, net.capacities + legs_left * most_regained),
                net.precedences,
                net.loads,
                through,
                onward,
                bounds.prices,
                self._keys,
                bounds.held_karp,
                graph.time_price,
                float(graph.max_interval),
                math.isinf(min(graph.max_wait, graph.max_interval)),
                limit,
                pool,
                count,
                room,
                heads,
            )
            if self._stop():
                raise Stopped
            if count >= room or done == len(self.labels):
                order = np.argsort(pool["bound"][:count], kind="stable")
                order = order[: np.count_nonzero(pool["bound"][:count] < math.inf)]
                if len(order) > width:
                    limit = min(limit, float(pool["bound"][order[width]]))
                    self.missed, order = min(self.missed, limit), order[:width]
                count = len(order)
                pool[:count] = pool[order]
                _link(pool, count, heads)
        return pool[:count]


def label_pass(
    bounds: Bounds, width: int, cutoff: float, stop: Callable[[], bool] = lambda: False
) -> Pass | None:
    """One pass for tours cheaper than `cutoff`; None if it was stopped."""
    net, layer = bounds.network, _Layer(bounds, width, cutoff, stop)
    # The best way home depends on the masses, so with those it is a layer of its own.
    homeward = [net.homeward] * bool(net.returns and net.loads)
    rows = enumerate([*homeward, *bounds.through], net.returns - len(homeward))
    try:
        for legs_left, through in reversed(list(rows)):
            layer.advance(through, legs_left)
    except Stopped:
        return None
    labels, paths, used = layer.labels, layer.paths, layer.used
    closing = net.graph.time_price * net.arrival if homeward else net.closing
    totals = labels["cost"] + closing[labels["arc"]]
    if net.returns and not homeward:
        home = net.home[labels["arc"]]
        for k in np.flatnonzero((used + net.uses[home] > net.capacities).any(axis=1)):
            if totals[k] < cutoff:
                home[k], cost = net.way_home(labels["arc"][k], used[k])
                totals[k] = labels["cost"][k] + cost
        paths = np.column_stack([paths, home])
    order = np.argsort(totals, kind="stable")[: np.count_nonzero(totals < cutoff)]
    paths = paths[order]
    if not len(paths):
        return Pass(None, math.inf, layer.missed, layer.count, paths)
    path = paths[0][paths[0] != net.start]
    return Pass(path, net.value(path), layer.missed, layer.count, paths)


class LabelSearch:
    """The best tour and the best bound over all passes so far."""

    def __init__(self, graph: TimedGraph, run: Run) -> None:
        self._run, self.bounds = run, Bounds(graph)
        self.path: Array | None = None
        self.value, self.bound, self.width = math.inf, self.bounds.value, NARROW
        self.closed = False
        # Even a run that is out of time gets this one narrow pass, and so an answer.
        self.search(NARROW, patient=True)

    def adopt(self, rows: Array | None) -> None:
        """Take the rows (vehicle, arc) of another search's tour, if it has one, as the best."""
        if rows is not None:
            net = self.bounds.network
            self.path = np.array([np.argmax(net.numbers == arc) for arc in rows[:, 1]])
            self.value = net.graph.value(net.graph.plan(rows))

    def tighten(self) -> None:
        self.bounds.tighten(self.value, lambda: self._run.expired)
        self.bound = min(max(self.bound, self.bounds.value), self.value)

    def search(self, width: int, patient: bool = False) -> None:
        cutoff = self.value - _TIE * abs(self.value) if self.path is not None else math.inf
        found = label_pass(self.bounds, width, cutoff, lambda: not patient and self._run.expired)
        if found is None:
            return
        self._run.count(found.labels)
        if found.path is not None:
            self.path, self.value = found.path, found.value
        self.width, self.closed = width, found.missed >= self.value
        self.bound = min(max(self.bound, found.missed), self.value)


def most_visits(graph: TimedGraph) -> int:
    """The most nodes, fewer than asked for, that a narrow pass can visit."""
    possible, impossible = 0, graph.visits
    while impossible - possible > 1:
        visits = (possible + impossible) // 2
        found = label_pass(Bounds(replace(graph, visits=visits)), 10 * NARROW, math.inf)
        if found and found.path is not None:
            possible = visits
        else:
            impossible = visits
    return possible
