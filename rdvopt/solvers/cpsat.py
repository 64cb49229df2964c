"""OR-Tools' CP-SAT, which chooses the integers. HiGHS then solves for what is continuous."""

import math
import sys
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rdvopt.core.fields import Count
from rdvopt.core.formulations import Milp
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array
from rdvopt.solvers.linear.back_end import Request, Termination
from rdvopt.solvers.linear.integer_form import IntegerForm
from rdvopt.solvers.linear.program import LinearProgram

#: The widest range of a column that is kept.
_WIDEST = 2.0**36
#: How far beyond the relaxation's answer a column without bounds may go, in its scaled unit.
_REACH = 2.0**12
#: Steps across a continuous column. Bounds can creep over a fine grid one step at a time.
_ROUGH, _COARSE, _FINE = 2.0**13, 2.0**20, 2.0**30


class CpSat(Solver):
    """Clause learning with linear relaxations on a MILP, by CP-SAT."""

    name = "cpsat"
    takes = (Milp,)
    evaluation_unit = "conflicts"
    needs = {"ortools": "pip install ortools", "highspy": "pip install highspy"}

    #: Several workers take turns in a fixed order, so that a seed still repeats. On macOS
    #: there is one, since more are reported to deadlock there once pyarrow is loaded.
    workers: Annotated[Count, Field(gt=0, le=256)] = 1

    def solve(self, problem: Milp, run: Run) -> None:
        from rdvopt.solvers.linear.verification import solve_milp

        run.clock.load("ortools.sat.python.cp_model")
        back_end = partial(self._solve, problem)
        solve_milp(problem, run, back_end, self.label, stays_inside=True)

    def _solve(self, problem: Milp, program: LinearProgram, request: Request) -> Termination:
        from rdvopt.solvers.linear.highs_call import call_highs

        if not program.free_integers.any():
            return call_highs(program, request)
        is_wide = program.upper - program.lower > _WIDEST
        if not is_wide.any():
            return self._search(problem, program, request)
        relaxed = call_highs(program.relaxed(), request)
        if relaxed.x is None:
            return relaxed
        centre = np.round(relaxed.x)
        if np.abs(centre).max() > 2.0**53:
            return Termination("stopped", fault="the model's numbers are too large for CP-SAT")
        reach = np.where(is_wide, _REACH + np.minimum(np.abs(centre), _WIDEST / 4), np.inf)
        lower, upper = np.clip([centre - reach, centre + reach], program.lower, program.upper)
        ended = self._search(problem, replace(program, lower=lower, upper=upper), request)
        status = "stopped" if ended.x is None else ended.status
        return replace(ended, status=status, bound=relaxed.bound, is_proof=problem.is_well_scaled)

    def _search(self, problem: Milp, program: LinearProgram, request: Request) -> Termination:
        from ortools.sat.python import cp_model

        is_well_scaled, run = problem.is_well_scaled, request.run
        steps = _FINE if is_well_scaled else _ROUGH if problem.max_nodes else _COARSE
        form = IntegerForm(program, steps)
        if run.expired:
            return Termination("stopped")
        model, solver = _cp_model(form, program, request.hint), cp_model.CpSolver()
        settings = solver.parameters
        workers = 1 if sys.platform == "darwin" else self.workers
        settings.num_workers, settings.interleave_search = workers, workers > 1
        settings.random_seed, settings.max_time_in_seconds = run.seed % 2**31, request.seconds
        settings.linearization_level, settings.catch_sigint_signal = 2, False
        # Reduced costs fix most arcs of a tour, but only once the whole relaxation is solved.
        settings.add_lp_constraints_lazily, settings.root_lp_iterations = False, 100_000
        if problem.max_nodes:  # among dense rows, a dive on the relaxation finds the best points
            settings.max_number_of_conflicts, settings.cut_level = problem.max_nodes, 0
            settings.search_branching = cp_model.LP_SEARCH
            # Bounds can creep for minutes with no conflict.
            settings.max_deterministic_time = problem.max_nodes / 3000
        if not form.is_exact:  # the last steps of a grid are slow, and mean nothing
            settings.absolute_gap_limit = form.cost_error / form.cost_unit
            settings.relative_gap_limit = 1e-7
            # Presolve can lose the optimum among such large weights, which a proof cannot risk.
            settings.cp_model_presolve = not is_well_scaled

        class Collector(cp_model.CpSolverSolutionCallback):
            def on_solution_callback(self) -> None:
                request.incumbent.append(np.array(list(self.response_proto.solution)) * form.steps)

        search = partial(
            request.call, partial(solver.solve, model, Collector()), solver.stop_search
        )
        if (status := search()) == cp_model.UNKNOWN and problem.max_nodes and not run.expired:
            settings.search_branching = cp_model.AUTOMATIC_SEARCH
            settings.max_time_in_seconds = request.seconds
            status = search()
        if status == cp_model.MODEL_INVALID:
            return Termination(
                "stopped", fault=f"CP-SAT refuses the model: {model.validate()[:200]}"
            )
        if status is None:
            return Termination("stopped")
        is_proof = form.is_exact or is_well_scaled
        ended = Termination("stopped", is_proof=is_proof, effort=solver.num_conflicts + 1)
        if status == cp_model.INFEASIBLE:
            return replace(ended, status="infeasible", bound=math.inf)
        if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            return ended
        bound = solver.best_objective_bound * form.cost_unit - form.cost_error
        return replace(
            ended,
            status="optimal" if status == cp_model.OPTIMAL else "stopped",
            x=np.array(list(solver.response_proto.solution)) * form.steps,
            # Rounding may take it below what the columns' own bounds allow.
            bound=max(bound, program.dual_bound(0 * program.rounding)),
        )


def _cp_model(form: IntegerForm, program: LinearProgram, hint: Array | None) -> Any:
    from ortools.sat.python import cp_model

    model, weighted = cp_model.CpModel(), cp_model.LinearExpr.weighted_sum
    ranges = zip(form.lower.tolist(), form.upper.tolist(), strict=True)
    x = [model.new_int_var(low, high, "") for low, high in ranges]
    for row in form.rows:
        if row.lower > row.upper:
            model.add_bool_or([])
        else:
            total = weighted([x[k] for k in row.columns], row.weights)
            model.add_linear_constraint(total, row.lower, row.upper)
    model.minimize(weighted([x[k] for k in form.cost.columns], form.cost.weights))
    if hint is not None:
        for k in np.flatnonzero(~np.isnan(hint) & program.integer).tolist():
            model.add_hint(x[k], int(np.clip(round(hint[k]), form.lower[k], form.upper[k])))
    return model
