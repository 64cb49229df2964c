"""Exact label setting, reached through ever wider beams."""

import math
from typing import Annotated

from pydantic import Field

from rdvopt.core.fields import Count
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array
from rdvopt.routing.timed_graph import TimedGraph

_WIDENING = 12
#: Tours within this fraction of the best are ties.
_TIE = 1e-10


class LabelSearch:
    """The best tour and the best bound over all passes so far."""

    def __init__(self, graph: TimedGraph, run: Run) -> None:
        from rdvopt.routing.bounds import Bounds
        from rdvopt.routing.labels import NARROW
        from rdvopt.routing.network import Network

        self._run, self.bounds = run, Bounds.unpriced(Network.of(graph))
        self.path: Array | None = None
        self.value, self.bound, self.width = math.inf, self.bounds.value, NARROW
        self.closed = False
        # Even a run that is out of time gets this one narrow pass, and so an answer.
        self.search(NARROW, patient=True)

    def tighten(self) -> None:
        self.bounds.tighten(self.value, lambda: self._run.expired)
        self.bound = min(max(self.bound, self.bounds.value), self.value)

    def search(self, width: int, patient: bool = False) -> None:
        from rdvopt.routing.labels import label_pass

        cutoff = self.value - _TIE * abs(self.value) if self.path is not None else math.inf
        found = label_pass(self.bounds, width, cutoff, lambda: not patient and self._run.expired)
        if found is None:
            return
        self._run.count(found.labels)
        if found.path is not None:
            self.path, self.value = found.path, found.value
        self.width, self.closed = width, found.missed >= self.value
        self.bound = min(max(self.bound, found.missed), self.value)


class Labels(Solver):
    """Exact label setting with bounds; out of room or time, the best tour and its gap."""

    name = "labels"
    takes = (TimedGraph,)
    evaluation_unit = "labels"

    #: The most labels on one layer. Each takes about 400 bytes.
    max_labels: Annotated[Count, Field(gt=0, le=100_000_000)] = 2_000_000

    def refusal(self, problem: TimedGraph) -> str | None:
        from rdvopt.routing.network import why_not_one_tour

        return why_not_one_tour(problem)

    def solve(self, problem: TimedGraph, run: Run) -> None:
        from rdvopt.routing.network import may_overspend

        search, offered, is_priced = LabelSearch(problem, run), math.inf, False
        # The tank or budget that the cheapest tour passes. Labels do not follow those.
        broken: list[str] = []
        while True:
            if search.path is not None and search.value < offered:
                point, offered = search.bounds.network.numbers[search.path], search.value
                broken = problem.broken_limits(problem.plan(point))
                run.offer(problem, point, offered)
            if not broken:
                value = None if search.path is None else offered
                run.bound(problem, search.bound, value, search.closed)
            elif search.closed and not may_overspend(problem):  # no tour needs less
                run.bound(problem, math.inf, closed=True)
            else:
                run.bound(problem, search.bound)
            if search.closed or search.width >= self.max_labels or run.expired:
                break
            if not is_priced:
                run.progress("pricing visits")
                search.tighten()
                is_priced = True
            width = min(search.width * _WIDENING, self.max_labels)
            run.progress(f"label setting, {width:,} wide")
            search.search(width)
        if broken and may_overspend(problem):
            run.notes.append(
                f"the best tour of label setting passes {broken[0]}, and it did not search the "
                "slower ones; highs and cpsat do"
            )
