"""The searches of routing problems, as solvers. Their kernels are loaded on first use."""

import math
from typing import Annotated

from pydantic import Field

from rdvopt.core.fields import Count
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.routing.dated_routing import DatedRouting
from rdvopt.routing.network import may_overspend, why_not_one_tour
from rdvopt.routing.sequencing import ONLY_A_MILP
from rdvopt.routing.timed_graph import TimedGraph

#: Each pass of label setting is so many times as wide as the last.
_WIDENING = 12
#: Under an evaluation limit there are no more chains than can make so many moves each.
_FEWEST_MOVES_A_VISIT = 100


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
    takes = (DatedRouting,)
    evaluation_unit = "moves"

    #: How many chains run side by side: unless given, 8, or fewer under an evaluation limit.
    chains: Annotated[Count, Field(gt=0, le=1000)] | None = None
    #: The moves of each chain. Unless given, they grow with the tour.
    moves: Annotated[Count, Field(gt=0, le=10**12)] | None = None

    def solve(self, problem: DatedRouting, run: Run) -> None:
        from rdvopt.routing.annealing.lattice import lattice_moves, on_lattice, suits_a_lattice
        from rdvopt.routing.annealing.search import CHAINS, RouteSearch

        moves: float | None = self.moves
        if suits_a_lattice(problem):
            problem, moves = on_lattice(problem, run), moves or lattice_moves(problem)
        affordable = max(run.evaluations_left / (_FEWEST_MOVES_A_VISIT * problem.visits), 1)
        RouteSearch(problem, run, self.chains or int(min(CHAINS, affordable)), moves).solve()
