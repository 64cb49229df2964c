"""Any solver that Pyomo knows."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from rdvopt.core.components import briefly, domain_of, nearest
from rdvopt.core.errors import Unsupported
from rdvopt.core.formulations import Algebraic, Milp, Nlp
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.solvers.linear.back_end import INFEASIBLE, Request, Termination
from rdvopt.solvers.linear.program import LinearProgram
from rdvopt.solvers.starts import NOTHING_TO_CHOOSE, load_each_start

_LINEAR = ("highs", "glpk", "cbc", "gurobi", "cplex", "xpress", "mosek")
#: Solvers whose bounds, and whose word that there is no point, are proofs. A local one's are not.
_GLOBAL = (*_LINEAR, "scip", "baron")
#: Their own gaps are too wide to count as closed.
_GAP_OPTIONS = {"highs": "mip_rel_gap", "gurobi": "MIPGap"}


@contextmanager
def _quietly() -> Iterator[None]:
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


class Pyomo(Solver):
    """Hands the MILP or the NLP to a solver that Pyomo knows, such as pyomo:gurobi."""

    name = "pyomo"

    #: Its name in Pyomo's SolverFactory.
    backend: str
    #: That solver's own options.
    options: dict[str, bool | int | float | str] = Field(default_factory=dict)

    @property
    def takes(self) -> tuple[type[Algebraic], ...]:  # type: ignore[override]
        # Pyomo would expand an NLP's nested expressions, for hours, before such a solver refused.
        is_linear = any(name in self.backend.lower() for name in _LINEAR)
        return (Milp,) if is_linear else (Milp, Nlp)

    @property
    def label(self) -> str:
        return f"pyomo:{self.backend}"

    def missing(self) -> str | None:
        with _quietly():
            if self._factory().available(exception_flag=False):
                return None
        return f"Pyomo finds no solver {self.backend!r}; `pyomo help --solvers` lists those it can"

    def solve(self, problem: Algebraic, run: Run) -> None:
        if isinstance(problem, Milp):
            from rdvopt.solvers.linear.verification import solve_milp

            solve_milp(problem, run, self._solve_linear, self.label)
        else:
            assert isinstance(problem, Nlp)
            self._solve_nlp(problem, run)

    def _solve_nlp(self, problem: Nlp, run: Run) -> None:
        """Whatever the solver says of its answer, it counts as a local optimum and as no proof."""
        problem.components.require(("Constraint", "SOSConstraint"), self.label)
        objective = problem.objective()
        for _ in load_each_start(problem, run):
            if run.expired:
                return
            status = "optimal"
            if problem.variables():
                run.count(1)
                loaded, results = self._call(problem.model, run.remaining, {})
                status = str(results.solver.termination_condition)
                run.failure = f"{self.label} ended with: {status}"
                if not loaded:
                    continue
            else:
                run.notes.append(NOTHING_TO_CHOOSE)
            self._round_to_domains(problem)
            value = int(objective.sense) * objective(exception=False)
            run.offer(problem, problem.model, value, local="optimal" in status.lower())

    def _round_to_domains(self, problem: Nlp) -> None:
        for var in problem.variables():
            if allowed := domain_of(var):
                value = nearest(allowed, var.value or 0.0)
                step = max(piece.step for piece in allowed)
                is_off = var.value is not None and abs(value - var.value) > 1e-5 * step
                if is_off and not var.is_continuous():
                    raise Unsupported(f"{self.label} does not keep {var.name} within its domain")
                var.set_value(value, skip_validation=True)

    def _solve_linear(self, program: LinearProgram, request: Request) -> Termination:
        model, is_proof = _as_pyomo(program), any(name in self.backend.lower() for name in _GLOBAL)
        options: dict[str, Any] = {
            option: 1e-8 for name, option in _GAP_OPTIONS.items() if name in self.backend.lower()
        }
        try:
            loaded, results = self._call(model, request.seconds, options)
        except Unsupported:
            if not hasattr(model, "dual"):
                raise
            del model.dual  # some interfaces have no duals
            loaded, results = self._call(model, request.seconds, options)
        status = str(results.solver.termination_condition)
        if status in ("infeasible", "infeasibleOrUnbounded") and not program.costs.any():
            return replace(INFEASIBLE, is_proof=is_proof)
        # Some interfaces say "infeasible" for "infeasible or unbounded".
        if status in ("infeasible", "unbounded", "infeasibleOrUnbounded"):
            return Termination("unbounded", is_proof=is_proof)
        fault = None if status == "optimal" else f"{self.label} ended with: {status}"
        if not loaded:
            return Termination("stopped", is_proof=is_proof, fault=fault)
        x = np.clip([var.value or 0.0 for var in model.x.values()], program.lower, program.upper)
        bound, duals = results.problem.lower_bound, None
        if not program.free_integers.any():
            bound = program.value(x) if status == "optimal" else -math.inf
        elif not (isinstance(bound, int | float) and bound <= program.value(x) + 1e-6):
            bound = -math.inf
        if len(getattr(model, "dual", ())):
            duals = np.zeros(len(program.row_lower))
            for (row, _), constraint in model.rows.items():
                duals[row] += model.dual.get(constraint, 0.0)
        return Termination(
            "stopped" if fault else "optimal", x, bound, duals, is_proof, fault=fault
        )

    def _factory(self) -> Any:
        from pyomo.environ import SolverFactory

        return SolverFactory(self.backend)

    def _call(self, model: Any, seconds: float, defaults: dict[str, Any]) -> tuple[bool, Any]:
        """Whether a point was loaded into the model, and Pyomo's results."""
        limit = {"timelimit": max(math.ceil(seconds), 1)} if math.isfinite(seconds) else {}
        try:
            with _quietly():
                results = self._factory().solve(
                    model, load_solutions=False, options=defaults | self.options, **limit
                )
                if loaded := len(results.solution) > 0 and str(results.solver.status) != "error":
                    model.solutions.load_from(results)
        except Exception as error:  # each of Pyomo's interfaces fails in its own way
            raise Unsupported(f"{self.label} cannot take the model: {briefly(error)}") from error
        return loaded, results


def _as_pyomo(program: LinearProgram) -> Any:
    import pyomo.environ as pyo

    m, matrix = pyo.ConcreteModel(), program.matrix
    m.x, m.rows = pyo.Var(range(len(program.costs))), pyo.Constraint(pyo.Any)
    x = list(m.x.values())
    for var, low, high, is_integer in zip(
        x, program.lower.tolist(), program.upper.tolist(), program.free_integers, strict=True
    ):
        var.domain, var.bounds = pyo.Integers if is_integer else pyo.Reals, (low, high)
    # Some interfaces refuse a model with no variable in its objective, or with no row.
    m.spare = pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(
        expr=m.spare + sum(c * v for c, v in zip(program.costs.tolist(), x, strict=True) if c)
    )
    m.spare_row = pyo.Constraint(expr=m.spare <= 1)
    for row, (low, high) in enumerate(
        zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)
    ):
        span = slice(*matrix.indptr[row : row + 2])
        terms = zip(matrix.data[span].tolist(), matrix.indices[span].tolist(), strict=True)
        total = pyo.quicksum((weight * x[column] for weight, column in terms), start=0 * m.spare)
        # One side at a time, since interfaces differ on the dual of a range.
        sides = {"==": total == low} if low == high else {">=": total >= low, "<=": total <= high}
        for (side, relation), end in zip(sides.items(), (low, high), strict=False):
            if math.isfinite(end):
                m.rows[row, side] = relation
    if not program.free_integers.any():
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m
