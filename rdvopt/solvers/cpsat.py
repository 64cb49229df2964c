"""OR-Tools' CP-SAT."""

import math
from collections import deque
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rdvopt.core.errors import Unsupported
from rdvopt.core.fields import Count
from rdvopt.core.formulations import Milp
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array
from rdvopt.solvers.integer_program import IntegerProgram
from rdvopt.solvers.linear import LinearProgram, Outcomes, interruptibly


class CpSat(Solver):
    """Clause learning with linear relaxations on a MILP, by CP-SAT."""

    name = "cpsat"
    takes = (Milp,)
    needs = {"ortools": "pip install ortools"}

    #: Several workers take turns in a fixed order, so that a seed still repeats.
    workers: Annotated[Count, Field(gt=0)] = 1

    def solve(self, problem: Milp, run: Run) -> None:
        from ortools.sat.python import cp_model

        outcomes = Outcomes(problem, run)
        if run.expired:
            return
        linear = LinearProgram.of(problem)
        program = IntegerProgram(linear)
        model = _cp_model(program, outcomes.start)
        solver = cp_model.CpSolver()
        settings = solver.parameters
        settings.num_workers, settings.interleave_search = self.workers, self.workers > 1
        settings.random_seed, settings.max_time_in_seconds = run.seed % 2**31, run.remaining
        settings.linearization_level, settings.catch_sigint_signal = 2, False
        found: deque[Array] = deque(maxlen=1)

        class Collector(cp_model.CpSolverSolutionCallback):
            def on_solution_callback(self) -> None:
                found.append(np.array(list(self.response_proto.solution)) * program.steps)

        def offer_latest() -> None:
            if found:
                outcomes.offer(found.pop())

        collector = Collector()
        status = interruptibly(
            lambda: solver.solve(model, collector), solver.stop_search, offer_latest, run
        )
        if status == cp_model.MODEL_INVALID:
            raise Unsupported(f"cpsat cannot take this MILP: {model.validate()}")
        run.count(max(solver.num_branches, 1))
        if not program.is_exact:
            return
        if status == cp_model.INFEASIBLE:
            outcomes.bound(math.inf)
        elif status in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            bound = solver.best_objective_bound / program.cost_scale - program.cost_error
            outcomes.bound(bound + linear.offset, closed=status == cp_model.OPTIMAL)


def _cp_model(program: IntegerProgram, start: Array | None) -> Any:
    from ortools.sat.python import cp_model

    model, weighted = cp_model.CpModel(), cp_model.LinearExpr.weighted_sum
    ranges = list(zip(program.lower.tolist(), program.upper.tolist(), strict=True))
    x = [model.new_int_var(low, max(low, high), "") for low, high in ranges]
    if any(low > high for low, high in ranges):
        model.add_bool_or([])
    for row in program.rows:
        if row.lower > row.upper:
            model.add_bool_or([])
        else:
            total = weighted([x[k] for k in row.columns], row.weights)
            model.add_linear_constraint(total, row.lower, row.upper)
    model.minimize(weighted(x, program.costs.tolist()))
    if start is not None:
        for var, value in zip(x, np.round(start / program.steps).tolist(), strict=True):
            model.add_hint(var, int(value))
    return model
