"""Newton-Raphson on a square system, damped so that every step lowers the residual."""

from collections.abc import Callable, Iterator
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count, Number
from rdvopt.core.formulations import RootFinding
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array
from rdvopt.numerics.continuation import Function, central_differences


class Root(NamedTuple):
    point: Array
    #: The length of the residual; infinite if it is undefined at the start.
    error: float
    converged: bool


def _steps(jacobian: Array, values: Array, longest: float) -> Iterator[Array]:
    """Newton's step, parts of it, then Levenberg's. A singular direction gets no step."""
    left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    along, singular = -left.T @ values, np.where(singular > 1e-13 * singular[0], singular, np.inf)
    newton = (along / singular) @ right
    for halvings in range(8):
        yield newton * min(longest / np.linalg.norm(newton), 1.0) / 2**halvings
    if np.isfinite(singular[0]):
        for damping in singular[0] ** 2 * np.logspace(-10, 2, 7):
            yield (along / (singular + damping / singular)) @ right


def damped_newton(
    residual: Function,
    start: Array,
    jacobian: Function | None = None,
    tolerance: float = 1e-10,
    max_iterations: int = 50,
    stop: Callable[[], bool] = lambda: False,
) -> Root:
    """The best point reached from `start`. The residual may be NaN where it is undefined."""
    point = np.array(start, dtype=float, ndmin=1)
    with np.errstate(all="ignore"):
        values = np.array(residual(point), dtype=float, ndmin=1)
        if values.shape != point.shape:
            raise InputError(f"the residual has {values.size} values for {point.size} unknowns")
        error = float(np.linalg.norm(values))
        if not np.isfinite(error):
            return Root(point, np.inf, False)
        for _ in range(max_iterations):
            if error <= tolerance or stop():
                break
            matrix = jacobian(point) if jacobian else central_differences(residual, point)
            if not np.isfinite(matrix).all():
                break
            longest = 1.0 + float(np.linalg.norm(point))
            for step in _steps(np.reshape(matrix, (len(point), -1)), values, longest):
                tried = np.array(residual(point + step), dtype=float, ndmin=1)
                if (lower := float(np.linalg.norm(tried))) < (1 - 1e-6) * error:
                    point, values, error = point + step, tried, lower
                    break
            else:
                break
    return Root(point, error, error <= tolerance)


class Newton(Solver):
    """Newton-Raphson on the necessary conditions, from each start that the model gives."""

    name = "newton"
    takes = (RootFinding,)
    evaluation_unit = "residuals"

    #: On the length of the residual.
    tolerance: Annotated[Number, Field(gt=0)] = 1e-10
    #: The most steps from one start.
    max_iterations: Annotated[Count, Field(gt=0)] = 50

    def solve(self, problem: RootFinding, run: Run) -> None:
        def counted(point: Array) -> Array:
            if not run.evaluations_left:  # which ends the search where it stands
                return np.full(len(point), np.nan)
            run.count(1)
            return problem.residual(point)

        for start in problem.starts:
            root = damped_newton(
                counted,
                start,
                problem.jacobian,
                self.tolerance,
                self.max_iterations,
                lambda: run.expired,
            )
            if np.isfinite(root.error):
                run.offer(problem, root.point, local=root.converged)
            if run.expired:
                return
