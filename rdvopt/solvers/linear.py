"""What the MILP back ends share: a Pyomo linear model as arrays, and reporting their outcome."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from rdvopt.core.errors import Unsupported
from rdvopt.core.formulations import Algebraic, Milp
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array

Outcome = TypeVar("Outcome")
Row = tuple[list[int], list[float]]


def bounds(components: list[Any]) -> tuple[Array, Array]:
    """The bounds of variables or constraints, at the parameters' present values."""
    lower = [-np.inf if (low := part.lb) is None else low for part in components]
    upper = [np.inf if (high := part.ub) is None else high for part in components]
    return np.array(lower, float), np.array(upper, float)


@dataclass(frozen=True)
class LinearProgram:
    """Minimise costs . x + offset, with x and each of `rows` between their bounds."""

    names: list[str]
    lower: Array
    upper: Array
    whole: Array
    costs: Array
    offset: float
    rows: list[Row]
    row_lower: Array
    row_upper: Array

    @classmethod
    def of(cls, problem: Algebraic) -> "LinearProgram":
        from pyomo.core import Constraint
        from pyomo.repn import generate_standard_repn

        variables = problem.variables()
        column = {id(var): index for index, var in enumerate(variables)}

        def linear(owner: Any, expression: Any) -> tuple[Row, float]:
            form = generate_standard_repn(expression, quadratic=False)
            if not form.is_linear():
                raise Unsupported(f"{owner.name} is not linear, so the model is no MILP")
            columns = [column[id(var)] for var in form.linear_vars]
            return (columns, list(map(float, form.linear_coefs))), float(form.constant)

        objective, costs = problem.objective(), np.zeros(len(variables))
        (columns, weights), offset = linear(objective, int(objective.sense) * objective.expr)
        costs[columns] = weights
        constraints = list(problem.model.component_data_objects(Constraint, active=True))
        forms = [linear(row, row.body) for row in constraints]
        constants = np.array([constant for _, constant in forms])
        (lower, upper), (row_lower, row_upper) = bounds(variables), bounds(constraints)
        return cls(
            [var.name for var in variables],
            lower,
            upper,
            np.array([not var.is_continuous() for var in variables]),
            costs,
            offset,
            [row for row, _ in forms],
            row_lower - constants,
            row_upper - constants,
        )


class Outcomes:
    """Hands a MILP solver's points and bounds to the run, beginning with the warm start."""

    def __init__(self, problem: Milp, run: Run) -> None:
        self._problem, self._run = problem, run
        self.value: float | None = None
        self.start = run.warm_start(problem)
        if self.start is None or len(self.start) != len(problem.variables()):
            self.start = None
            for start in problem.starts:
                problem.apply(start)
                self.start = problem.snapshot(problem.model)
                break
        if self.start is not None:
            self.offer(self.start)
        self.bound(-math.inf)

    def offer(self, x: Array) -> None:
        problem = self._problem
        problem.load(x)
        objective = problem.objective()
        value = int(objective.sense) * objective()
        if (self.value is None or value < self.value) and self._run.offer(
            problem, problem.model, value
        ):
            self.value = value

    def bound(self, bound: float, closed: bool = False) -> None:
        bound = max(bound, self._problem.known_bound)
        if bound > -math.inf:
            found = math.inf if self.value is None else self.value
            attained = closed and abs(found - bound) <= 1e-6 * abs(bound) + 1e-9
            self._run.bound(self._problem, min(bound, found), self.value, attained)


def interruptibly(
    work: Callable[[], Outcome], cancel: Callable[[], Any], poll: Callable[[], None], run: Run
) -> Outcome:
    """Do compiled work on another thread, so that this one can watch the clock and Ctrl-C."""
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work)
        try:
            while not wait([future], 0.05).done:
                poll()
                if run.expired:
                    run.progress("waiting for the back end to stop")
                    cancel()
        except BaseException:
            cancel()
            raise
    poll()
    return future.result()
