"""Simulated annealing, for tours that are too large for an exact method or whose dates are free."""

from typing import Annotated

from pydantic import Field

from rdvopt.core.fields import Count
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.routing.dated_routing import DatedRouting

#: Under an evaluation limit there are no more chains than can make so many moves each.
_FEWEST_MOVES_A_VISIT = 100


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
