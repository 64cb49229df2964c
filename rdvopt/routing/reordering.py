"""Annealing on a timed graph, for an objective and constraints that are known only by their values.

A move changes the order of the targets, or only their arcs. Dynamic programming then dates each
route that changed, on the graph's own costs with some noise, so the plans that are judged are good
ones for the graph. Arcs that are seen only in plans that break a constraint come to bear a toll.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.routing.sequencing import LAUNCH
from rdvopt.routing.timed_graph import ROUNDING, TimedGraph

#: A plan's total violation, and its objective.
Merit = tuple[float, float]
#: For each vehicle, the numbers of its arcs.
Routes = tuple[tuple[int, ...], ...]
#: The moves of one cooling: for each pair of visits, at the least, and at the most.
_MOVES, _FEWEST_MOVES, _MOST_MOVES = 25, 300, 6000
#: The search ends after so many coolings that find nothing better.
_PATIENCE = 3
#: The first and the last temperature, as shares of the typical rise of a move.
_HOT, _COLD = 0.5, 0.02
#: How often one order is dated, while its plan breaks a constraint and would otherwise be taken.
_TRIES = 3
_NO_PLAN = math.inf, math.inf


class Reordering:
    def __init__(self, graph: TimedGraph, judge: Callable[[Array, float], Merit], run: Run) -> None:
        """`judge` is given a point and its value on the graph."""
        self._graph, self._judge, self._run, self._rng = graph, judge, run, run.rng
        usable, between = graph.usable(), defaultdict(list)
        for arc in usable[np.argsort(graph.arrival[usable], kind="stable")].tolist():
            between[int(graph.origin[arc]), int(graph.destination[arc])].append(arc)
        #: For each pair of nodes, its arcs in the order of their arrivals.
        self._between = {pair: np.array(arcs) for pair, arcs in between.items()}
        self._ready = graph.arrival + graph.by_node.service_time[graph.destination]
        self._costs = graph.cost + graph.penalty
        least = [abs(self._costs[arcs]).min() for arcs in self._between.values()]
        self._typical = float(np.median(least or [0.0])) or 1.0
        self._span = float(graph.arrival[usable].max(initial=0.0)) or 1.0
        self._tolls, self._is_suspect = np.zeros(len(graph.cost)), np.ones(len(graph.cost), bool)
        self._merit = lru_cache(100_000)(self._judged)

    def search(self, starts: Sequence[Array]) -> Iterator[Array]:
        """The best point, after each cooling that bettered it."""
        best = min(map(self._routes, starts), key=self._merit, default=self._routes(np.empty(0)))
        moves = int(np.clip(_MOVES * self._graph.visits**2, _FEWEST_MOVES, _MOST_MOVES))
        idle, least = 0, _NO_PLAN
        while idle < _PATIENCE and not self._run.expired:
            # Fresh starts reach what lies beyond plans that break the constraints.
            start = self._routes(np.empty(0)) if idle == 1 else best
            best, idle = min(best, self._cooled(start, moves), key=self._merit), idle + 1
            if self._merit(best) < least:
                idle, least = 0, self._merit(best)
                yield self._point(best)

    def _cooled(self, routes: Routes, moves: int) -> Routes:
        best, rise = routes, 0.0
        for share in np.geomspace(_HOT, _COLD, moves):
            violation, objective = self._merit(routes)
            bar = violation, objective + share * rise * self._rng.exponential()
            orders = self._moved(routes) if objective < math.inf else self._any_orders()
            for _ in range(_TRIES):
                tried = self._dated(orders, routes)
                merit = self._merit(tried)
                if merit <= bar or not merit[1] < bar[1]:
                    break
            if objective < merit[1] < math.inf:
                rise += (merit[1] - objective - rise) * (0.05 if rise else 1.0)
            if merit <= bar:
                routes, best = tried, min(best, tried, key=self._merit)
            if self._run.expired:
                break
        return best

    def _judged(self, routes: Routes) -> Merit:
        if not (arcs := [arc for route in routes for arc in route]):
            return _NO_PLAN
        value, broken = self._graph.evaluator.assess(self._graph.plan(point := self._point(routes)))
        if broken:
            return _NO_PLAN
        merit, suspects = self._judge(point, value), [a for a in arcs if self._is_suspect[a]]
        if merit[0]:
            self._tolls[suspects] += self._typical / max(len(suspects), 1)
        else:
            self._tolls[arcs], self._is_suspect[arcs] = 0.0, False
        return merit

    def _order(self, route: Sequence[int]) -> list[int]:
        met = self._graph.destination[list(route)]
        return met[met >= self._graph.first_target].tolist()

    def _any_orders(self) -> list[list[int]]:
        graph, rng = self._graph, self._rng
        count = 1 if graph.objective == "prize" else graph.visits
        met = rng.permutation(np.arange(graph.first_target, graph.nodes))[:count]
        vehicles = rng.integers(len(graph.vehicles), size=count)
        return [met[vehicles == k].tolist() for k in range(len(graph.vehicles))]

    def _moved(self, routes: Routes) -> list[list[int]]:
        """The orders are one list, in which -1 parts the vehicles."""
        graph, rng = self._graph, self._rng
        row = [node for route in routes for node in (-1, *self._order(route))][1:]
        spare = sorted({*range(graph.first_target, graph.nodes)} - {*row})
        kind, (i, j) = rng.integers(5 + 2 * bool(spare)), sorted(rng.integers(len(row), size=2))
        if kind == 0:
            row[i], row[j] = row[j], row[i]
        elif kind == 1:
            row[i : j + 1] = row[i : j + 1][::-1]
        elif kind in (2, 3):  # a target or a run of them changes places with those after it
            cut = rng.choice([i + 1, j, rng.integers(i, j + 1)])
            row[i : j + 1] = row[cut : j + 1] + row[i:cut]
        is_optional = graph.objective == "prize" and rng.random() < 0.3
        if (kind > 4) != is_optional and (kind > 4 or len(row) > len(routes)):
            row.remove(rng.choice([node for node in row if node >= 0]))
        if kind > 4 and len(row) - len(routes) + 1 < graph.visits:
            row.insert(rng.integers(len(row) + 1), int(rng.choice(spare)))
        cuts = [-1, *(k for k, node in enumerate(row) if node < 0), len(row)]
        return [row[first + 1 : last] for first, last in pairwise(cuts)]

    def _dated(self, orders: list[list[int]], before: Routes) -> Routes:
        """No arcs at all if a route has no dates. Where no order is new, some route's dates are."""
        routes = list(before)
        changed = [k for k, order in enumerate(orders) if order != self._order(before[k])]
        for k in changed or [int(self._rng.integers(len(orders)))]:
            routes[k] = self._chain(self._graph.vehicles[k].start, orders[k], before[k])
            if orders[k] and not routes[k]:
                return ((),) * len(orders)
        return tuple(routes)

    def _chain(self, start: int, order: list[int], before: Sequence[int]) -> tuple[int, ...]:
        """The arcs through these targets for the least of some random prices; none if none fit."""
        graph, rng = self._graph, self._rng
        nodes = [start, *order, *[start] * (graph.return_to_start and start != LAUNCH)]
        layers = [self._between.get(pair, np.empty(0, int)) for pair in pairwise(nodes)]
        if not all(map(len, layers)) or not order:
            return ()
        # Each is left out half of the time.
        noise, haste, loyalty, tolled = rng.exponential(size=4) ** 2 * (rng.random(4) < 0.5)
        prices = self._costs + tolled * self._tolls
        prices[list(before)] -= loyalty * self._typical
        prices[rng.choice(before, 1) if before and rng.random() < 0.5 else []] += 10 * self._typical
        totals, links = np.zeros(1), []
        ready, arrived = graph.ready_at[[start]], np.full(1, math.inf)
        for arcs in layers:
            waits = graph.departure[arcs, None] - ready * (1 - ROUNDING)
            fits = (waits >= 0) & (graph.arrival[arcs, None] - arrived <= graph.max_interval)
            fits &= (waits <= graph.max_wait * (1 + 1e-12)) | (graph.origin[arcs[0]] == LAUNCH)
            ways = np.where(fits, totals, math.inf)
            links.append(ways.argmin(axis=1))
            totals = ways.min(axis=1) + prices[arcs]
            totals += 0.2 * noise * self._typical * rng.random(len(arcs))
            ready, arrived = self._ready[arcs], graph.arrival[arcs]
        totals += arrived * haste * len(layers) * self._typical / self._span
        if math.isinf(totals[k := totals.argmin()]):
            return ()
        route: list[int] = []
        for arcs, link in zip(layers[::-1], links[::-1], strict=True):
            k, route = link[k], [int(arcs[k]), *route]
        return tuple(route)

    def _routes(self, point: Array) -> Routes:
        point = np.asarray(point, np.int64)
        vehicles, arcs = point.T if point.ndim == 2 else (0 * point, point)
        return tuple(tuple(arcs[vehicles == k].tolist()) for k in range(len(self._graph.vehicles)))

    def _point(self, routes: Routes) -> Array:
        rows = np.array([(k, arc) for k, route in enumerate(routes) for arc in route])
        return rows if len(routes) > 1 else rows[:, 1]
