"""A bound and a plan for a small fleet, by Held and Karp's recursion over sets of targets.

For each vehicle and set it finds the least delta-v, launch mass, last arrival and penalty, each on
its own. That leaves out `max_wait`, `max_interval`, `gap`, resources, the dates of a precedence
between vehicles, and that one route must keep two limits at once.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np

from rdvopt.astro.rocket import mass_ratio
from rdvopt.core.run import Run, stop_if_expired
from rdvopt.core.trajectory import Array
from rdvopt.routing.milp.masses import is_priced_exactly
from rdvopt.routing.milp.routes import LATE
from rdvopt.routing.sequencing import LAUNCH
from rdvopt.routing.timed_graph import TimedGraph

#: The most targets, and the most sets times arcs: a few seconds.
_MOST_TARGETS, _MOST_CELLS = 10, 4e7


def is_small(graph: TimedGraph, arcs: Sequence[Array]) -> bool:
    targets = graph.nodes - graph.first_target
    cells = 2**targets * sum(map(len, arcs))
    is_mixed = graph.leg_penalty and graph.objective == "time"  # of a greatest time and a sum
    is_bounded = is_priced_exactly(graph) and graph.only_delivers and not is_mixed
    return targets <= _MOST_TARGETS and cells <= _MOST_CELLS and is_bounded


class _Table:
    """The least of one measure, by the set of targets and the first arc of the rest of a route."""

    def __init__(
        self,
        graph: TimedGraph,
        number: int,
        arcs: Array,
        at_end: Array,
        before: Callable[[Array, Array], Array],
        run: Run,
    ) -> None:
        """`at_end` is the measure on arrival by a last arc; `before` takes it back along arcs."""
        start, first = graph.vehicles[number].start, graph.first_target
        self._arcs = arcs = arcs[np.lexsort((graph.departure[arcs], graph.origin[arcs]))]
        origin, self._heads = graph.origin[arcs], graph.destination[arcs] - first
        self._first = np.flatnonzero(origin == start)
        self._returns = graph.return_to_start and start != LAUNCH
        targets = range(first, graph.nodes)
        into = [np.flatnonzero(graph.destination[arcs] == node) for node in targets]
        self._out = [np.flatnonzero(origin == node) for node in targets]
        #: For each arc, the first of the arcs out of its destination that can follow it.
        self._next = np.zeros(len(arcs), int)
        for node, arriving, leaving in zip(targets, into, self._out, strict=True):
            ready = graph.arrival[arcs[arriving]] + graph.by_node.service_time[node]
            self._next[arriving] = np.searchsorted(graph.departure[arcs[leaving]] * LATE, ready)
        self._table = table = np.full((2 ** len(targets), len(arcs)), math.inf)
        home = self._heads < 0
        table[0, home] = before(arcs[home], at_end[arcs[home]])
        needs = [0] * len(targets)  # by target, the set that may not follow it
        for earlier, later in graph.precedences:
            needs[later - first] |= 1 << earlier - first
        for served in range(1, len(table)):
            stop_if_expired(run)
            for k in (k for k in range(len(targets)) if served >> k & 1 and not served & needs[k]):
                rest, arriving = served ^ 1 << k, into[k]
                after = at_end[arcs[arriving]]
                if rest or self._returns:
                    onward = np.append(table[rest, self._out[k]], math.inf)
                    after = np.minimum.accumulate(onward[::-1])[::-1][self._next[arriving]]
                table[served, arriving] = before(arcs[arriving], after)
        #: By set, for a whole route.
        self.least = table[:, self._first].min(axis=1, initial=math.inf)

    def route(self, served: int) -> list[int]:
        path: list[int] = []
        among = self._first
        while served or (path and self._returns and self._heads[path[-1]] >= 0):
            path.append(arc := among[self._table[served, among].argmin()])
            if (head := int(self._heads[arc])) >= 0:
                served, among = served ^ 1 << head, self._out[head][self._next[arc] :]
        return self._arcs[path].tolist()


class SubsetSearch:
    def __init__(self, graph: TimedGraph, arcs: Sequence[Array], run: Run) -> None:
        self._graph, targets = graph, graph.nodes - graph.first_target
        self._sets = np.arange(2**targets)
        self._members = self._sets[:, None] >> np.arange(targets) & 1
        self._join = np.maximum if graph.objective == "time" else np.add
        self._tables: list[list[_Table]] = []
        #: By vehicle and set, a bound on what it adds to the objective.
        self._costs = [self._vehicle(number, own, run) for number, own in enumerate(arcs)]
        self.bound = float(self._with_others(0).min())

    def plan(self) -> Array | None:
        """Rows (vehicle, arc) for the sets that attain the bound, if they keep all limits."""
        graph, costs, sets = self._graph, list(self._costs), []
        if self.bound == math.inf:
            return None
        for number in range(len(costs)):
            sets.append(int(self._with_others(number, costs).argmin()))
            costs[number] = np.where(self._sets == sets[-1], costs[number], math.inf)
        routes: list[list[list[int]]] = [
            [t.route(s) for t in tables] if s else [[]]
            for tables, s in zip(self._tables, sets, strict=True)
        ]
        plans = (
            [(k, arc) for k, path in enumerate(paths) for arc in path] for paths in product(*routes)
        )
        points = (np.array(rows, int).reshape(-1, 2) for rows in plans)
        kept = [point for point in points if graph.keeps_limits(graph.plan(point))]
        return min(kept, key=lambda point: graph.value(graph.plan(point)), default=None)

    def promising(self, arcs: Sequence[Array], value: float) -> Iterator[Array]:
        """Each vehicle's arcs within the sets that it can serve in a plan as cheap as `value`."""
        graph = self._graph
        for number, own in enumerate(arcs):
            least = self._with_others(number)
            sets = self._members[(least <= value + 1e-9 * abs(value)) & (least < math.inf)]
            sets = np.pad(sets, ((0, 0), (graph.first_target, 1)), constant_values=1)
            yield own[(sets.T @ sets > 0)[graph.origin[own], graph.destination[own]]]

    def _vehicle(self, number: int, arcs: Array, run: Run) -> Array:
        graph, vehicle, by_node = self._graph, self._graph.vehicles[number], self._graph.by_node
        ratio = mass_ratio(graph.cost, vehicle.exhaust_speed)
        payload, zeros = by_node.payload[graph.destination], np.zeros(len(ratio))
        prices = graph.penalty + graph.cost * (graph.objective == "delta-v")
        measures = [
            (zeros, lambda a, after: after + graph.cost[a]),
            (zeros + vehicle.dry_mass, lambda a, after: (after + payload[a]) * ratio[a]),
            (graph.arrival, lambda a, after: after),
        ] + [(zeros, lambda a, after: after + prices[a])] * bool(graph.leg_penalty)
        self._tables.append([_Table(graph, number, arcs, end, back, run) for end, back in measures])
        delta_v, mass, time, *priced = (table.least for table in self._tables[-1])
        payloads = self._members @ by_node.payload[graph.first_target :]
        costs = graph.evaluator.load_prices(number, delta_v, mass, payloads)
        prizes = self._members @ by_node.prize[graph.first_target :]
        own = {"delta-v": 0.0 if priced else delta_v, "time": time, "prize": -prizes}
        costs += own.get(graph.objective, 0.0) + sum(priced)
        return np.append(0.0, costs[1:])

    def _with_others(self, number: int, costs: Sequence[Array] | None = None) -> Array:
        """By the set that one vehicle serves, a bound on the whole plan."""
        costs, graph = costs or self._costs, self._graph
        union, is_apart = self._sets[:, None] | self._sets, self._sets[:, None] & self._sets == 0
        others = np.where(self._sets == 0, 0.0, math.inf)
        for own in (own for k, own in enumerate(costs) if k != number):
            both, others = self._join(others[:, None], own), np.full(len(own), math.inf)
            np.minimum.at(others, union[is_apart], both[is_apart])
        count = self._members.sum(axis=1)
        is_whole = count <= graph.visits if graph.objective == "prize" else count == graph.visits
        for earlier, later in (
            np.reshape(graph.precedences, (-1, 2)).astype(int) - graph.first_target
        ):
            is_whole &= self._members[:, earlier] >= self._members[:, later]
        totals = self._join(costs[number][:, None], others)
        return np.where(is_apart & is_whole[union], totals, math.inf).min(axis=1)
