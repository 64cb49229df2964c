"""HiGHS, in this process."""

from functools import partial
from typing import Annotated

from pydantic import Field

from rdvopt.core.fields import Number
from rdvopt.core.formulations import Milp
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver

#: The least that HiGHS allows. An integer that is off by more may hold a large big-M row open.
_STRICT = {"mip_feasibility_tolerance": 1e-10}


class Highs(Solver):
    """Branch and cut on a MILP, by HiGHS."""

    name = "highs"
    takes = (Milp,)
    evaluation_unit = "nodes of HiGHS"
    needs = {"highspy": "pip install highspy"}

    #: The relative gap at which it stops. A wider one than 1e-6 does not count as closed.
    gap: Annotated[Number, Field(ge=0)] = 1e-8
    #: HiGHS's own options, by its names.
    options: dict[str, bool | int | float | str] = Field(default_factory=dict)

    def solve(self, problem: Milp, run: Run) -> None:
        run.clock.load("scipy.sparse.linalg")
        from rdvopt.solvers.linear.highs_call import call_highs, configured
        from rdvopt.solvers.linear.verification import solve_milp

        most = min(problem.max_nodes or 0, run.evaluations_left)
        cap = {"mip_max_nodes": int(most)} if most else {}
        options = {"mip_rel_gap": self.gap} | cap | self.options
        configured(options)  # a bad option is refused even if HiGHS is never called
        usual, stricter = (partial(call_highs, options=o) for o in (options, options | _STRICT))
        solve_milp(problem, run, usual, self.label, stricter=stricter)
