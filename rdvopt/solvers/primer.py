"""The back end for impulses on a linear system."""

import math

from rdvopt.core.impulse_program import ImpulseProgram
from rdvopt.core.proof import CLOSED_GAP
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver


class Primer(Solver):
    """Any number of burns at any dates, with a bound from the primer vector."""

    name = "primer"
    takes = (ImpulseProgram,)
    evaluation_unit = "dual programs"

    def solve(self, problem: ImpulseProgram, run: Run) -> None:
        best, bound = problem.solved(lambda: run.expired)
        run.count(1)
        if math.isfinite(best.cost):
            run.bound(problem, bound)
            if run.offer(problem, best, best.cost):  # or else the model has rules beyond these
                run.bound(problem, bound, best.cost, best.cost - bound <= CLOSED_GAP * best.cost)
