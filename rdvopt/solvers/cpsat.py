"""OR-Tools' CP-SAT, with its GLOP for what is continuous."""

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
from rdvopt.solvers.linear.engine import (
    INFEASIBLE,
    Incumbent,
    Request,
    Termination,
    ignoring_far_bounds,
    interruptibly,
)
from rdvopt.solvers.linear.lattice import WIDEST, IntegerForm
from rdvopt.solvers.linear.lazy_rows import with_lazy_rows
from rdvopt.solvers.linear.program import LinearProgram
from rdvopt.solvers.linear.sifting import sifting

#: How far beyond the relaxation's answer a column without bounds may go, in its scaled unit.
_REACH = 2.0**12
#: Steps across a continuous column. Bounds can creep over a fine lattice one step at a time.
_COARSE, _FINE = 2.0**20, 2.0**30


class CpSat(Solver):
    """Clause learning with linear relaxations on a MILP, by CP-SAT."""

    name = "cpsat"
    takes = (Milp,)
    evaluation_unit = "conflicts"
    needs = {"ortools": "pip install ortools"}

    #: Several workers take turns in a fixed order, so that a seed still repeats. On macOS
    #: there is one, since more are reported to deadlock there once pyarrow is loaded.
    workers: Annotated[Count, Field(gt=0, le=256)] = 1

    def solve(self, problem: Milp, run: Run) -> None:
        from rdvopt.solvers.linear.search import solve_milp

        run.clock.load("ortools.sat.python.cp_model")
        solve = partial(self._solve, run=run, is_well_scaled=problem.is_well_scaled)
        sifted = sifting(with_lazy_rows(solve, run), run)

        def engine(program: LinearProgram, request: Request) -> Termination:
            outcome = sifted(program, request)
            return replace(outcome, is_proof=True) if problem.is_well_scaled else outcome

        solve_milp(problem, run, engine, self.label, stays_inside=True)

    def _solve(
        self, program: LinearProgram, request: Request, run: Run, is_well_scaled: bool
    ) -> Termination:
        glop = ignoring_far_bounds(partial(_glop, run=run))
        if not program.choices.any():
            return glop(program, request)
        is_wide = program.upper - program.lower > WIDEST
        if not is_wide.any():
            return self._search(program, request, run, is_well_scaled)
        relaxed = glop(program, Request())
        if relaxed.x is None:
            return relaxed
        centre, reach = np.round(relaxed.x), _REACH + np.minimum(np.abs(relaxed.x), WIDEST / 4) // 1
        lower = np.where(is_wide, np.maximum(program.lower, centre - reach), program.lower)
        upper = np.where(is_wide, np.minimum(program.upper, centre + reach), program.upper)
        if np.abs(centre).max() > 2.0**53:
            return Termination("stopped", fault="the model's numbers are too large for CP-SAT")
        outcome = self._search(
            replace(program, lower=lower, upper=upper), request, run, is_well_scaled
        )
        ending = "stopped" if outcome.x is None else outcome.ending
        return replace(outcome, ending=ending, bound=relaxed.bound, is_proof=False)

    def _search(
        self, program: LinearProgram, request: Request, run: Run, is_well_scaled: bool
    ) -> Termination:
        from ortools.sat.python import cp_model

        lattice = IntegerForm(program, _FINE if is_well_scaled else _COARSE)
        if run.expired or (request.is_review and not lattice.is_exact):
            return Termination("stopped")
        model, solver = _cp_model(lattice, program, request.hint), cp_model.CpSolver()
        settings = solver.parameters
        workers = 1 if sys.platform == "darwin" else self.workers
        settings.num_workers, settings.interleave_search = workers, workers > 1
        settings.random_seed, settings.max_time_in_seconds = run.seed % 2**31, request.seconds(run)
        settings.linearization_level, settings.catch_sigint_signal = 2, False
        if not lattice.is_exact:  # the last steps of a lattice are slow, and mean nothing
            settings.absolute_gap_limit = lattice.cost_error / lattice.cost_unit
            settings.relative_gap_limit = 1e-7
            # Presolve can lose the optimum among such large weights, which a proof cannot risk.
            settings.cp_model_presolve = not is_well_scaled
        if request.is_review:
            settings.cp_model_presolve, settings.max_deterministic_time = False, 0.05
        incumbent = Incumbent(request)

        class Collector(cp_model.CpSolverSolutionCallback):
            def on_solution_callback(self) -> None:
                incumbent.put(np.array(list(self.response_proto.solution)) * lattice.steps)

        search = partial(solver.solve, model, Collector())
        status = interruptibly(search, solver.stop_search, run, incumbent.pass_on)
        if status == cp_model.MODEL_INVALID:
            return Termination(
                "stopped", fault=f"CP-SAT refuses the model: {model.validate()[:200]}"
            )
        if status is None:
            return Termination("stopped")
        outcome = Termination("stopped", is_proof=lattice.is_exact, effort=solver.num_conflicts + 1)
        outcome = replace(outcome, is_rounded=not lattice.is_exact)
        if status == cp_model.INFEASIBLE:
            return replace(outcome, ending="infeasible", bound=math.inf)
        if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            return outcome
        return replace(
            outcome,
            ending="optimal" if status == cp_model.OPTIMAL else "stopped",
            x=np.array(list(solver.response_proto.solution)) * lattice.steps,
            bound=solver.best_objective_bound * lattice.cost_unit - lattice.cost_error,
        )


def _cp_model(lattice: IntegerForm, program: LinearProgram, hint: Array | None) -> Any:
    from ortools.sat.python import cp_model

    model, weighted = cp_model.CpModel(), cp_model.LinearExpr.weighted_sum
    ranges = zip(lattice.lower.tolist(), lattice.upper.tolist(), strict=True)
    x = [model.new_int_var(low, high, "") for low, high in ranges]
    for row in lattice.rows:
        if row.lower > row.upper:
            model.add_bool_or([])
        else:
            total = weighted([x[k] for k in row.columns], row.weights)
            model.add_linear_constraint(total, row.lower, row.upper)
    model.minimize(weighted([x[k] for k in lattice.cost.columns], lattice.cost.weights))
    if hint is not None:
        for k in np.flatnonzero(~np.isnan(hint) & program.whole).tolist():
            model.add_hint(x[k], int(np.clip(round(hint[k]), lattice.lower[k], lattice.upper[k])))
    return model


def _glop(program: LinearProgram, request: Request, run: Run) -> Termination:
    """The program without its whole numbers."""
    from ortools.linear_solver.python import model_builder_helper as glop
    from scipy.sparse import csr_matrix

    model, solver = glop.ModelBuilderHelper(), glop.ModelSolverHelper("glop")
    arrays: list[Any] = [program.lower, program.upper, program.costs]
    arrays += [program.row_lower, program.row_upper, csr_matrix(program.matrix)]
    model.fill_model_from_sparse_data(*arrays)
    solver.set_solver_specific_parameters(
        f"use_preprocessing: {str(program.matrix.nnz > 3000).lower()} use_dual_simplex: true "
        "primal_feasibility_tolerance: 1e-10 dual_feasibility_tolerance: 1e-10"
    )
    if math.isfinite(seconds := request.seconds(run)):
        solver.set_time_limit_in_seconds(seconds)

    def solve() -> Any:
        solver.solve(model)
        if solver.status() == glop.SolveStatus.ABNORMAL:  # its own settings ask for less
            solver.set_solver_specific_parameters("")
            solver.solve(model)
        return solver.status()

    cancel = solver.interrupt_solve
    status = solve() if request.is_finishing else interruptibly(solve, cancel, run)
    if status is None:
        return Termination("stopped")
    if status == glop.SolveStatus.OPTIMAL:
        x, duals = np.array(solver.variable_values()), np.array(solver.dual_values())
        return Termination("optimal", x, program.value(x), duals, is_proof=False)
    is_bounded = np.isfinite((program.upper - program.lower)[program.costs != 0]).all()
    if status == glop.SolveStatus.INFEASIBLE and is_bounded:
        return replace(INFEASIBLE, is_proof=False)
    if status in (glop.SolveStatus.INFEASIBLE, glop.SolveStatus.UNBOUNDED):
        return Termination("unbounded", is_proof=False)  # GLOP does not always tell the two apart
    return Termination("stopped", is_proof=False, fault=f"GLOP ended with {status.name}")
