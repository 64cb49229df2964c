"""A bound on every tour, from boxes of its legs, by successive sublimation (Ibaraki, 1987).

A box is an optimistic arc: it costs its bound, and may leave and arrive at any of its dates. A
state is the number of legs flown, the last node, and which of the remembered targets were met.
Other targets may be met twice or never, and at first a wait may be of any length. That can only
lower the bound. A move from one state to the next is dropped for good once no tour by it can cost
less than the cutoff.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rdvopt.core.parallel import ordered_map
from rdvopt.core.trajectory import Array
from rdvopt.numerics.intervals.forms import TINY, ULP, down
from rdvopt.numerics.threads import Stopped
from rdvopt.routing.fronts import (
    Fronts,
    extended,
    hulls_of,
    least_between,
    lower_rests,
    undominated,
)
from rdvopt.routing.route_enclosure import middle_dates
from rdvopt.routing.sequencing import Sequencing

#: A task on a thread has so many states.
_STATES_AT_ONCE = 2000


def below(values: Array) -> Array:
    """Under the exact results of one rounded operation each. Infinity stays as it is."""
    return values * (1.0 - np.copysign(2.0 * ULP, values)) - TINY


def unbeaten(departures: Array, arrivals: Array, costs: Array) -> Array:
    """The legs for which no other leaves as late, arrives as soon and costs as little."""
    order, ranks = np.argsort(arrivals, kind="stable"), np.empty(len(costs), np.int64)
    ranks[np.argsort(-departures[order], kind="stable")] = np.arange(len(costs))
    return order[undominated(ranks, costs[order])]


@dataclass
class _Layer:
    """The states after so many legs, and the moves into them, which are in the order of `pair`."""

    node: Array
    forward: Fronts
    backward: Fronts
    source: Array
    target: Array
    pair: Array

    def keep_moves(self, chosen: Array) -> None:
        self.source, self.target, self.pair = (
            column[chosen] for column in (self.source, self.target, self.pair)
        )

    def keep_states(self, chosen: Array) -> None:
        self.node = self.node[chosen]
        self.forward, self.backward = self.forward.of(chosen), self.backward.of(chosen)


class Relaxation:
    """Of one vehicle that starts at node 0. Pairs are numbered by their place in `pairs`."""

    def __init__(self, routing: Sequencing, stop: Callable[[], bool]) -> None:
        self._routing, self._stop, self._stays = routing, stop, routing.by_node.service_time
        #: It may be lowered to the true one, after which no box replaces another.
        self.max_wait = math.inf
        targets, home = np.arange(1, routing.nodes), np.zeros(1, np.int64)
        nodes = [home, *[targets] * routing.visits, *[home] * routing.return_to_start]
        self._layers: list[_Layer] = []
        for before, own in pairwise([home[:0], *nodes]):
            source, target = np.nonzero(before[:, None] != own)
            moves = np.array([source, target, before[source] * routing.nodes + own[target]], "i4")
            unknown = Fronts.flat(len(own), 0.0)
            self._layers.append(_Layer(own, unknown, unknown, *moves))
        codes = np.unique(np.concatenate([layer.pair for layer in self._layers]))
        #: The origin and the destination of each.
        self.pairs: list[tuple[int, int]] = [divmod(code, routing.nodes) for code in codes.tolist()]
        for layer in self._layers:
            layer.pair = np.searchsorted(codes, layer.pair).astype("i4")
        self._ready = float(routing.ready_at[0])
        self.reprice(np.zeros(routing.nodes))

    def reprice(self, prices: Array) -> None:
        """Charge each visit to a node, and refund them all. That suits a tour of every target."""
        self._tolls = prices[[destination for _, destination in self.pairs]]
        for layer in self._layers:  # of what is known, only the times still hold
            layer.forward = layer.forward.unpriced()
        refund, first = down(-math.fsum(prices)), np.zeros(1, np.int64)
        self._layers[0].forward = Fronts(first, first + 1, *np.array([[self._ready], [refund]]))

    @property
    def moves(self) -> int:
        return sum(len(layer.pair) for layer in self._layers)

    @property
    def labels(self) -> int:
        return sum(len(layer.forward.times) + len(layer.backward.times) for layer in self._layers)

    def useful(self, dates: Array, costs: Array) -> Array:
        """The rows of one pair's boxes that no other replaces."""
        if self.max_wait < math.inf:
            return np.arange(len(costs))
        return unbeaten(dates[:, 1], dates[:, 2], costs)

    def _intervals(self, dates: Array) -> Array:
        """Where a vehicle may wait, only the latest departure and the earliest arrival matter."""
        return dates if self.max_wait < math.inf else dates[:, [1, 1, 2, 2]]

    def solve(self, arcs: Sequence[Array], cutoff: float) -> float:
        """No tour under the cutoff costs less than this. By pair, `arcs` has dates and a cost."""
        self._joined: list[Fronts] = []
        offsets, rows = np.cumsum([0, *map(len, arcs)]), np.concatenate(arcs)
        dates = self._intervals(rows[:, :4])
        costs = below(rows[:, 4] + self._tolls.repeat(np.diff(offsets)))
        last_costs = costs
        if price := self._routing.time_price:
            last_costs = below(costs + below(price * dates[:, 2]))
        ends = dates[:, :2], -dates[:, :1:-1]
        for is_forward, (entered, left) in ((False, ends[::-1]), (True, ends)):
            order = np.lexsort((-left[:, 1], np.repeat(np.arange(len(arcs)), np.diff(offsets))))
            latest = map(np.maximum.accumulate, np.split(entered[order, 1], offsets[1:-1]))
            table = np.column_stack([entered[order], left[order], costs, np.concatenate([*latest])])
            for before, layer in [*pairwise(self._layers)][:: 1 if is_forward else -1]:
                table[:, 4] = (last_costs if layer is self._layers[-1] else costs)[order]
                self._extend(before, layer, is_forward, table, offsets, cutoff)
        self._tidy()
        self._joined = [
            Fronts.joined([layer.forward for layer in self._layers]),
            Fronts.joined([layer.backward for layer in self._layers]),
        ]
        if not self.moves:
            return math.inf
        start, ready = self._layers[0], np.array([-self._ready])
        return down(start.forward.values[0] + least_between(start.backward, 0, ready, ready)[0])

    def _extend(
        self,
        before: _Layer,
        layer: _Layer,
        is_forward: bool,
        arcs: Array,
        offsets: Array,
        cutoff: float,
    ) -> None:
        if is_forward:
            own, into, come, known = layer, layer.target, layer.source, before.forward
        else:
            own, into, come, known = before, layer.source, layer.target, layer.backward
        beyond, stays = own.backward if is_forward else own.forward, self._stays[own.node]
        order = np.argsort(into, kind="stable")
        begins = np.append(0, np.bincount(into, minlength=len(stays)).cumsum())
        moves, is_used = (come[order], layer.pair[order]), np.zeros(len(order), bool)
        blocks = hulls_of(arcs, -arcs[:, 4])

        def part(first: int) -> tuple[Array, Array, Array]:
            states = np.arange(first, min(first + _STATES_AT_ONCE, len(stays)))
            ahead = beyond.of(states), stays[states], self.max_wait, cutoff
            return extended((begins[first:], *moves), arcs, blocks, offsets, known, *ahead, is_used)

        firsts = range(0, max(len(stays), 1), _STATES_AT_ONCE)
        parts = list(ordered_map(part, firsts, stop=self._stop)) if firsts[1:] else [part(0)]
        if self._stop():
            raise Stopped
        counts = np.concatenate([np.diff(ends, prepend=0) for ends, *_ in parts])
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)][1:]
        fronts = Fronts(counts.cumsum() - counts, counts.cumsum(), *columns)
        own.forward, own.backward = (fronts, beyond) if is_forward else (beyond, fronts)
        layer.keep_moves(np.sort(order[is_used]))

    def _tidy(self) -> None:
        """Drop the states that lead nowhere, and the moves into them."""
        for layer, after in [*pairwise(self._layers)][::-1]:
            leads_on = np.zeros(len(layer.node), bool)
            leads_on[after.source] = True
            numbers = (leads_on.cumsum() - 1).astype("i4")
            layer.keep_states(leads_on)
            layer.keep_moves(leads_on[layer.target])
            layer.target, after.source = numbers[layer.target], numbers[after.source]

    def remember(self, node: int) -> None:
        """Part each state in two, by whether this target has been met."""
        routing, reached = self._routing, np.array([True, False])
        followers = [then for first, then in routing.precedences if first == node]
        for layer in self._layers[1:]:
            layer.keep_moves(np.arange(len(layer.pair)).repeat(2))
            was_met = np.resize([False, True], len(layer.pair))
            source, meets = 2 * layer.source + was_met, layer.node[layer.target] == node
            is_allowed = np.where(was_met, ~meets, ~np.isin(layer.node, followers)[layer.target])
            if layer is self._layers[-1] and routing.visits == routing.nodes - 1:
                is_allowed &= was_met | meets
            layer.source = (reached.cumsum() - 1).astype("i4")[source]
            layer.target = 2 * layer.target + (was_met | meets)
            layer.keep_moves(is_allowed & reached[source])
            reached = np.zeros(2 * len(layer.node), bool)
            reached[layer.target] = True
            layer.target = (reached.cumsum() - 1).astype("i4")[layer.target]
            layer.keep_states(np.flatnonzero(reached) // 2)
        self._tidy()

    def rests(self, pair: int, dates: Array, costs: Array, cutoff: float) -> tuple[Array, Array]:
        """What the rest of a tour costs at least. It is quickest if neighbours have like dates.

        It is infinite if no tour through the box is under the cutoff. Then comes about the same
        for the box's middle dates.
        """
        moves, first = [], 0
        for before, layer in pairwise(self._layers):
            own = slice(*layer.pair.searchsorted(np.array([pair, pair + 1], "i4")))
            price = self._routing.time_price * (layer is self._layers[-1])
            sources, first = layer.source[own] + first, first + len(before.node)
            moves.append((sources, layer.target[own] + first, np.full(len(sources), price)))
        *states, prices = map(np.concatenate, zip(*moves, strict=True))
        (forward, backward), toll = map(Fronts.of, self._joined, states), self._tolls[pair]
        rests = (most := -below(below(costs + toll) - cutoff)).copy()
        middles = middle_dates(dates).repeat(2, axis=1)
        intervals = np.array(self._intervals(dates), order="C")
        at_middle = lower_rests(forward, backward, prices, intervals, middles, rests)
        return np.where(rests < most, below(rests + toll), math.inf), at_middle + toll

    def best_path(self, arcs: Sequence[Array]) -> list[tuple[int, int]]:
        """A pair and a row of its arcs for each leg of the tour that gives the bound."""
        path, state, ready = [], 0, np.array([self._ready] * 2)
        for layer in self._layers[1:]:
            choices, price = [], self._routing.time_price * (layer is self._layers[-1])
            for move in np.flatnonzero(layer.source == state):
                pair, target = int(layer.pair[move]), int(layer.target[move])
                first, last, soonest, latest, cost = arcs[pair].T
                total = cost + self._tolls[pair] + price * soonest
                total += least_between(layer.backward, target, -latest, -soonest)
                slip = np.maximum(ready[0] - last, first - ready[1] - self.max_wait)
                total[slip > 64 * ULP * last] = math.inf
                choices.append((total.min(), pair, int(total.argmin()), target))
            _, pair, row, state = min(choices)
            ready = arcs[pair][row, 2:4] + self._stays[layer.node[state]]
            path.append((pair, row))
        return path
