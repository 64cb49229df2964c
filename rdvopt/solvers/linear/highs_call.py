"""One call of HiGHS on a scaled program."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.solvers.linear.back_end import INFEASIBLE, Request, Termination
from rdvopt.solvers.linear.program import LinearProgram

_SETTINGS = {"output_flag": False, "small_matrix_value": 1e-12}
_MIXED = {"mip_abs_gap": 1e-10, "mip_feasibility_tolerance": 1e-7}
_LINEAR = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10}
#: Beyond so many rows the interior-point method is quicker than the simplex method.
_MANY_ROWS = 5000
#: Beyond so many integers probing, a bit of `presolve_rule_off`, takes longer than it saves.
_MANY_INTEGERS, _PROBING = 2000, 1 << 15


def call_highs(
    program: LinearProgram, request: Request, options: Mapping[str, Any] | None = None
) -> Termination:
    is_mixed, run = bool(program.free_integers.any()), request.run
    settings: dict[str, Any] = {"time_limit": request.seconds, "random_seed": run.seed % 2**31}
    if is_mixed:
        settings |= _MIXED | {"mip_max_nodes": int(np.clip(run.evaluations_left, 1, 2**31 - 1))}
        settings["presolve_rule_off"] = _PROBING * int(program.free_integers.sum() > _MANY_INTEGERS)
    else:
        settings |= _LINEAR | {"solver": "ipm" if len(program.rounding) > _MANY_ROWS else "choose"}
    highs = configured({**settings, **(options or {})})
    if highs.passModel(_model(program)) == highspy.HighsStatus.kError:
        return Termination("stopped", fault="HiGHS refuses the size of the model's numbers")
    if request.hint is not None:
        known = np.flatnonzero(~np.isnan(request.hint))
        highs.setSolution(len(known), known, request.hint[known])  # a hint may be refused
    put = request.incumbent.append
    highs.cbMipImprovingSolution += lambda event: put(np.array(event.data_out.mip_solution))
    highs.HandleUserInterrupt = not request.is_finishing
    if (status := request.call(highs.run, highs.cancelSolve)) is None:
        return Termination("stopped")
    return _termination(highs, is_mixed, has_failed=status == highspy.HighsStatus.kError)


def configured(options: Mapping[str, Any]) -> Any:
    highs = highspy.Highs()
    for name, value in {**_SETTINGS, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise InputError(f"solver highs: options: HiGHS refuses {name} = {value!r}")
    return highs


def _model(program: LinearProgram) -> Any:
    lp, matrix = highspy.HighsLp(), program.matrix
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = program.costs, program.lower, program.upper
    lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
    if program.free_integers.any():
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        lp.integrality_ = [kinds[is_integer] for is_integer in program.integer.tolist()]
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    return lp


def _termination(highs: Any, is_mixed: bool, has_failed: bool) -> Termination:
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
