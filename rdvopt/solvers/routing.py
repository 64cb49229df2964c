"""The searches of routing problems, as solvers. Their kernels are loaded on first use."""

import itertools
import math
from typing import Annotated

from pydantic import Field

from rdvopt.core.fields import Count
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array
from rdvopt.routing.dated_routing import DatedRouting
from rdvopt.routing.network import may_overspend, why_not_one_tour
from rdvopt.routing.sequencing import ONLY_A_MILP
from rdvopt.routing.timed_graph import TimedGraph

#: Each pass of label setting is so many times as wide as the last.
_WIDENING = 12
#: Under an evaluation limit there are no more chains than can make so many moves each.
_FEWEST_MOVES_A_VISIT = 100
#: Annealing on a timed graph keeps some 50 bytes for every pair of nodes.
_MOST_GRAPH_NODES = 5000


class Labels(Solver):
    """Exact label setting with bounds; out of room or time, the best tour and its gap."""

    name = "labels"
    takes = (TimedGraph,)
    evaluation_unit = "labels"

    #: The most labels on one layer. Each takes about 400 bytes.
    max_labels: Annotated[Count, Field(gt=0, le=100_000_000)] = 2_000_000

    def refusal(self, problem: TimedGraph) -> str | None:
        return ONLY_A_MILP if problem.extend_milp else why_not_one_tour(problem)

    def solve(self, problem: TimedGraph, run: Run) -> None:
        from rdvopt.routing.labels import LabelSearch

        search, offered = LabelSearch(problem, run), math.inf
        # The tank or budget that the cheapest tour passes. Labels do not follow those.
        broken: list[str] = []
        for passes in itertools.count(1):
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
            if passes == 1:
                run.progress("pricing visits")
                search.tighten()
            elif passes == 2 and search.path is None:
                search.adopt(annealed_start(problem, run))
            width = min(search.width * _WIDENING, self.max_labels)
            run.progress(f"label setting, {width:,} wide")
            search.search(width)
        if broken and may_overspend(problem):
            run.notes.append(
                f"the best tour of label setting passes {broken[0]}, and it did not search the "
                "slower ones; highs and cpsat do"
            )


class Beam(Solver):
    """One vehicle's best few targets of many, by a beam search that leaves nothing to chance."""

    name = "beam"
    takes = (DatedRouting,)
    evaluation_unit = "labels of a beam"
    lays_grids = True

    #: The most partial tours of each length that go on.
    width: Annotated[Count, Field(gt=0, le=10_000_000)] = 30_000

    def refusal(self, problem: DatedRouting) -> str | None:
        from rdvopt.routing.beam import why_no_beam

        return why_no_beam(problem)

    def solve(self, problem: DatedRouting, run: Run) -> None:
        from rdvopt.routing.beam import BeamSearch

        BeamSearch(problem, run, self.width).solve()


class Anneal(Solver):
    """Simulated annealing of routes and dates, for one vehicle or a fleet."""

    name = "anneal"
    takes = (DatedRouting, TimedGraph)
    evaluation_unit = "moves"

    #: How many chains run side by side: unless given, 8, or fewer under an evaluation limit.
    chains: Annotated[Count, Field(gt=0, le=1000)] | None = None
    #: The moves of each chain. Unless given, they grow with the tour.
    moves: Annotated[Count, Field(gt=0, le=10**12)] | None = None

    def refusal(self, problem: DatedRouting | TimedGraph) -> str | None:
        if isinstance(problem, DatedRouting):
            return None
        if problem.depots:
            return "on a timed graph it cannot call at depots; labels, highs and cpsat can"
        if problem.nodes > _MOST_GRAPH_NODES:
            return f"on a timed graph it takes at most {_MOST_GRAPH_NODES:,} nodes"
        return ONLY_A_MILP if problem.extend_milp else None

    def solve(self, problem: DatedRouting | TimedGraph, run: Run) -> None:
        if isinstance(problem, TimedGraph):
            from rdvopt.routing.orders.search import EFFORT, OrderSearch

            effort = math.inf if self.moves else EFFORT
            OrderSearch(problem, run).solve(self.chains, self.moves, effort)
        elif problem.screen:
            from rdvopt.routing.earliest.search import EarliestSearch

            EarliestSearch(problem, problem.screen, run).solve(self.chains, self.moves)
        else:
            self._on_free_dates(problem, run)

    def _on_free_dates(self, problem: DatedRouting, run: Run) -> None:
        from rdvopt.routing.annealing.lattice import lattice_moves, on_lattice, suits_a_lattice
        from rdvopt.routing.annealing.search import CHAINS, RouteSearch

        moves: float | None = self.moves
        if suits_a_lattice(problem):
            problem, moves = on_lattice(problem, run), moves or lattice_moves(problem)
        elif problem.is_plain and problem.has_rules and problem.estimate.amounts is not None:
            moves = moves or lattice_moves(problem)  # listed legs take the place of its lattice
        affordable = max(run.evaluations_left / (_FEWEST_MOVES_A_VISIT * problem.visits), 1)
        search = RouteSearch(problem, run, self.chains or int(min(CHAINS, affordable)), moves)
        search.solve()
        # Rules may leave so few of the listed legs that a chain seldom hits on their dates.
        is_listed = problem.estimate.amounts is not None and problem.estimate.data.dtype.names
        if is_listed and problem.has_rules and not (len(search.best) or run.best):
            graph = TimedGraph.of_legs(problem, problem.estimate.data)
            graph.decode = lambda point: problem.decode(graph.plan(point))
            annealed_start(graph, run)


def annealed_start(graph: TimedGraph, run: Run) -> Array | None:
    """Rows (vehicle, arc) of a tour, for an exact search that has found none. It is offered."""
    if not run.aided or run.expired or Anneal().refusal(graph):
        return None
    from rdvopt.routing.orders.search import EFFORT, OrderSearch

    search, finder, run.finder = OrderSearch(graph, run), run.finder, Anneal.name
    try:
        search.solve(None, None, EFFORT / 4)
    finally:
        run.finder = finder
    return search.tours[0].arcs if search.tours else None
