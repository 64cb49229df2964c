"""The stages of the search: an order from bounds alone, beams along it, and a table of legs."""

import math
from functools import partial

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.routing.dated_routing import DatedRouting, LegScreen
from rdvopt.routing.earliest.legs import LegFinder
from rdvopt.routing.earliest.levels import levels_of
from rdvopt.routing.earliest.outline import outline, scanned_floors, spans_to_tabulate, with_choices
from rdvopt.routing.earliest.sweep import SAFE_SHARE, Sweep, swept, tightened
from rdvopt.routing.orders.search import EFFORT, OrderSearch
from rdvopt.routing.sequencing import LAUNCH, Sequencing, no_answer
from rdvopt.routing.timed_graph import TimedGraph

#: So many outlines are tried, if a sweep sticks on each.
_ATTEMPTS = 8
#: The first beam's width, the last one's, and the most labels of one sweep.
_FIRST_WIDTH, _WIDEST, _MOST_LABELS = 3, 200, 100_000
#: The `trust` of two sweeps of each round. They are often quicker, and often stick.
_BOLD_SHARES = 0.88, 1.0
#: Beams stop widening when that gains less than this share.
_WORTH_WIDENING = 2e-3
#: So many orders are kept. Of the table's, so many are tightened.
_KEPT, _FINALISTS = 40, 6
#: The halvings of a step by which legs are tightened: to compare tours, and at last.
_DEPTH, _LAST_DEPTH = 5, 16


class EarliestSearch:
    def __init__(self, routing: DatedRouting, screen: LegScreen, run: Run) -> None:
        self._problem, self._run = routing, run
        self._routing = routing.restated(Sequencing, decode=no_answer, encode=None, finish=None)
        self._finder = LegFinder(self._routing, screen, levels_of(routing, screen.most))
        #: The bounds, but raised for each pair in which a scan or a sweep has found no leg.
        self._floors = scanned_floors(self._finder, run)
        #: By order, the value and the legs of the best plan that keeps the limits; the best first.
        self._known: dict[bytes, tuple[float, Array]] = {}
        #: The values of the plans that have been offered, and the least that has passed its check.
        self._offered, self._passed = set[float](), math.inf

    def solve(self, chains: int | None, moves: int | None) -> None:
        self._sweep()
        self._tabulate(chains, moves)
        self._tighten(self._plans[:1], _LAST_DEPTH)

    @property
    def _plans(self) -> list[Array]:
        return [plan for _, plan in self._known.values()]

    def _offer(self, plans: list[Array]) -> list[float]:
        """Keep those that are good, and offer the best. Returns their values, or infinity."""
        values, known = [], self._known
        for plan in plans:
            value, broken = self._routing.evaluator.assess(plan)
            values.append(math.inf if broken else value)
            if values[-1] < known.get(key := plan["destination"].tobytes(), (math.inf,))[0]:
                known[key] = value, plan
        self._known = dict(sorted(known.items(), key=lambda item: item[1][0])[:_KEPT])
        for value, plan in list(self._known.values())[:_FINALISTS]:
            if value < self._passed and value not in self._offered:
                self._offered.add(value)
                if self._run.offer(self._problem, plan, value, local=True):
                    self._passed = value
        return values

    def _tighten(self, plans: list[Array], depth: int) -> None:
        self._run.progress("moving legs to their earliest dates")
        for plan in self._run.map(partial(tightened, self._finder, depth), plans):
            self._offer([plan])

    def _sweep(self) -> None:
        """Each round has a beam four times as wide, and settings about the best so far."""
        run, finder, routing = self._run, self._finder, self._routing
        is_reversible = routing.vehicles[0].start == LAUNCH and not routing.precedences
        order, attempts = outline(finder, self._floors, run), 1
        if order is None and (self._floors > finder.screen.floors).any():  # a scan can miss a leg
            self._floors = finder.screen.floors.copy()
            order = outline(finder, self._floors, run)
        width, settings, least = _FIRST_WIDTH, np.array([0.3, 1.0, SAFE_SHARE]), math.inf
        while order is not None and not run.expired:
            run.progress(f"sweeping through time, {width} wide")
            orders = [order, order[::-1] if is_reversible else order]
            orders += [with_choices(finder, order)] * 2
            scattered = settings * np.exp(run.rng.normal(0, [0.6, 0.6, 0], (len(orders), 3)))
            scattered[2:, 2] = _BOLD_SHARES
            sweeps = [Sweep(own, width, *each) for own, each in zip(orders, scattered, strict=True)]
            began, plans, values = run.clock.elapsed, [], []
            for plan in run.map(partial(swept, finder, self._floors), sweeps):
                run.count(width * len(plan))
                plans.append(plan)
                values += self._offer([plan])
            before, least = least, min([least, *values])
            if least < before:
                best = values.index(least)
                order, settings = orders[best == 1], scattered[best]
            elif least == math.inf and attempts < _ATTEMPTS and self._learn(sweeps[:2], plans):
                order, attempts = outline(finder, self._floors, run), attempts + 1
                continue
            # A sweep that the time limit cuts short is lost.
            affordable = 0.9 * width * run.remaining / (run.clock.elapsed - began)
            wider = int(min(4 * width, affordable, _MOST_LABELS / routing.visits, _WIDEST))
            if wider < 1.5 * width or before - least < _WORTH_WIDENING * abs(least):
                return
            width = wider

    def _learn(self, sweeps: list[Sweep], plans: list[Array]) -> bool:
        """Raise the bound of each pair at which a sweep stuck with much of the horizon left."""
        caps, stuck = np.append(self._finder.levels.caps, math.inf), set()
        for sweep, plan in zip(sweeps, plans, strict=False):
            left = sweep.order[1:][~np.isin(sweep.order[1:], plan["destination"])]
            if len(left) and plan["arrival"].max(initial=0.0) < 0.8 * self._routing.horizon:
                stuck.add((plan["destination"][-1] if len(plan) else sweep.order[0], left[0]))
        for pair in stuck:
            cap = caps[np.searchsorted(caps, self._floors[pair])]
            self._floors[pair] = self._floors[pair[::-1]] = cap * (1 + 1e-9)
        return bool(stuck)

    def _tabulate(self, chains: int | None, moves: int | None) -> None:
        """Anneal on a table of legs."""
        run, found, spans = self._run, [], spans_to_tabulate(self._finder, self._plans)
        for own in run.map(self._finder.undominated, spans):
            found.append(own)
            run.progress("tabulating legs", len(found), len(spans))
        if run.expired or not found:
            return
        found += [plan[plan["origin"] != LAUNCH] for plan in self._plans]
        graph = TimedGraph.of_legs(self._routing, np.concatenate(found))
        found.clear()
        search = OrderSearch(graph, run)
        known = [plan["destination"][: graph.visits] for plan in self._plans]
        for _ in search.generations(chains, moves, EFFORT / 4, known):
            self._offer([graph.plan(tour.arcs) for tour in search.tours])
        self._tighten([graph.plan(tour.arcs) for tour in search.tours[:_FINALISTS]], _DEPTH)
