"""HiGHS, in this process."""

import math
from collections import deque
from itertools import chain
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Number
from rdvopt.core.formulations import Milp
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array
from rdvopt.solvers.linear import LinearProgram, Outcomes, interruptibly


class Highs(Solver):
    """Branch and cut on a MILP, by HiGHS."""

    name = "highs"
    takes = (Milp,)
    needs = {"highspy": "pip install highspy"}

    #: The relative gap at which it stops. A wider one than 1e-6 does not count as closed.
    gap: Annotated[Number, Field(ge=0)] = 1e-8
    #: HiGHS's own options, by its names.
    options: dict[str, bool | int | float | str] = Field(default_factory=dict)

    def solve(self, problem: Milp, run: Run) -> None:
        import highspy

        outcomes = Outcomes(problem, run)
        if run.expired:
            return
        program = LinearProgram.of(problem)
        highs = self._load(program, run)
        if outcomes.start is not None:
            highs.setSolution(len(outcomes.start), np.arange(len(outcomes.start)), outcomes.start)
        found: deque[Array] = deque(maxlen=1)
        highs.cbMipImprovingSolution += lambda event: found.append(
            np.array(event.data_out.mip_solution)
        )
        highs.HandleUserInterrupt = True

        def offer_latest() -> None:
            if found:
                x = found.pop()
                outcomes.offer(np.where(program.whole, np.round(x), x))

        interruptibly(highs.run, highs.cancelSolve, offer_latest, run)
        status, info, states = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
        run.count(max(info.mip_node_count, 1))
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            found.append(np.array(highs.getSolution().col_value))
            offer_latest()
        if status == states.kInfeasible:
            outcomes.bound(math.inf)
        elif program.whole.any() and status in (
            states.kOptimal,
            states.kTimeLimit,
            states.kInterrupt,
        ):
            outcomes.bound(info.mip_dual_bound, closed=status == states.kOptimal)
        elif status == states.kOptimal:
            outcomes.bound(info.objective_function_value, closed=True)

    def _load(self, program: LinearProgram, run: Run) -> Any:
        import highspy

        highs, lp = highspy.Highs(), highspy.HighsLp()
        settings = {"output_flag": False, "mip_rel_gap": self.gap, "mip_abs_gap": 1e-10}
        settings |= {"random_seed": run.seed % 2**31, "time_limit": run.remaining}
        for name, value in (settings | self.options).items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise InputError(f"solver highs: options: HiGHS refuses {name} = {value!r}")
        lp.num_col_, lp.num_row_ = len(program.costs), len(program.rows)
        lp.col_cost_, lp.offset_ = program.costs, program.offset
        lp.col_lower_, lp.col_upper_ = program.lower, program.upper
        lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
        lp.integrality_ = [highspy.HighsVarType(int(whole)) for whole in program.whole]
        lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        lp.a_matrix_.start_ = np.cumsum([0, *(len(columns) for columns, _ in program.rows)])
        lp.a_matrix_.index_ = list(chain.from_iterable(columns for columns, _ in program.rows))
        lp.a_matrix_.value_ = list(chain.from_iterable(weights for _, weights in program.rows))
        highs.passModel(lp)
        return highs
