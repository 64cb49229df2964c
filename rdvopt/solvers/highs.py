"""HiGHS, in this process."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Number
from rdvopt.core.formulations import Milp
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.solvers.linear.engine import (
    INFEASIBLE,
    Incumbent,
    Request,
    Termination,
    ignoring_far_bounds,
    interruptibly,
)
from rdvopt.solvers.linear.lazy_rows import with_lazy_rows
from rdvopt.solvers.linear.program import LinearProgram
from rdvopt.solvers.linear.sifting import sifting

_SETTINGS = {
    "output_flag": False,
    "mip_abs_gap": 1e-10,
    "mip_feasibility_tolerance": 1e-7,
    "small_matrix_value": 1e-12,
}
_LINEAR = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10}
#: Beyond this the interior-point method is quicker than the simplex method.
_MANY_ROWS = 5000
REVIEW_OPTIONS = {"presolve": "off", "mip_rel_gap": 0.0, "mip_max_nodes": 1000}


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
        from rdvopt.solvers.linear.search import solve_milp

        self._configured({}, run)  # a bad option is refused even if HiGHS is never called
        engine = sifting(with_lazy_rows(partial(self._solve, run=run), run), run)
        solve_milp(problem, run, ignoring_far_bounds(engine), self.label)

    def _solve(self, program: LinearProgram, request: Request, run: Run) -> Termination:
        import highspy

        is_mixed = bool(program.choices.any())
        settings: dict[str, Any] = {"time_limit": request.seconds(run)}
        settings |= ({} if is_mixed else _LINEAR) | (REVIEW_OPTIONS if request.is_review else {})
        if not is_mixed and len(program.row_lower) > _MANY_ROWS:
            settings["solver"] = "ipm"
        if is_mixed and not request.is_finishing and run.evaluations_left < 2**31:
            settings["mip_max_nodes"] = int(max(run.evaluations_left, 1))
        highs = self._configured(settings, run)
        if highs.passModel(_model(program)) == highspy.HighsStatus.kError:
            return Termination("stopped", fault="HiGHS refuses the size of the model's numbers")
        if is_mixed and request.hint is not None:
            known = np.flatnonzero(~np.isnan(request.hint))
            highs.setSolution(len(known), known, request.hint[known])  # a hint may be refused
        incumbent = Incumbent(request)
        highs.cbMipImprovingSolution += lambda e: incumbent.put(np.array(e.data_out.mip_solution))
        highs.HandleUserInterrupt = not request.is_finishing
        if request.is_finishing:
            status = highs.run()
        else:
            status = interruptibly(highs.run, highs.cancelSolve, run, incumbent.pass_on)
        if status is None:
            return Termination("stopped")
        return _outcome(highs, is_mixed, has_failed=status == highspy.HighsStatus.kError)

    def _configured(self, settings: dict[str, Any], run: Run) -> Any:
        import highspy

        highs = highspy.Highs()
        own = _SETTINGS | {"mip_rel_gap": self.gap, "random_seed": run.seed % 2**31}
        for name, value in (own | settings | self.options).items():
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise InputError(f"solver highs: options: HiGHS refuses {name} = {value!r}")
        return highs


def _model(program: LinearProgram) -> Any:
    import highspy

    lp, matrix = highspy.HighsLp(), program.matrix
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = program.costs, program.lower, program.upper
    lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
    if program.choices.any():
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        lp.integrality_ = [kinds[whole] for whole in program.whole.tolist()]
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    return lp


def _outcome(highs: Any, is_mixed: bool, has_failed: bool) -> Termination:
    import highspy

    status, info, states = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    effort, solution = max(info.mip_node_count, 1), highs.getSolution()
    limits = states.kTimeLimit, states.kInterrupt, states.kSolutionLimit, states.kIterationLimit
    if status == states.kInfeasible and not has_failed:
        return replace(INFEASIBLE, effort=effort)
    if status in (states.kUnbounded, states.kUnboundedOrInfeasible):
        return Termination("unbounded")
    has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
    x = np.array(solution.col_value) if has_point or status == states.kOptimal else None
    if status == states.kOptimal and not has_failed:
        if is_mixed:
            return Termination("optimal", x, info.mip_dual_bound, effort=effort)
        duals = np.array(solution.row_dual) if solution.dual_valid else None
        return Termination("optimal", x, info.objective_function_value, duals)
    bound = info.mip_dual_bound if is_mixed and status in limits and info.valid else -np.inf
    fault = f"HiGHS ended with: {highs.modelStatusToString(status)}"
    return Termination("stopped", x, bound, effort=effort, fault=fault)
