"""A Pyomo model as a black box.

Random search never lands on an equality, so each point is first moved onto the equalities by
Gauss-Newton steps: one step where they are linear. What is left are inequalities.
"""

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from rdvopt.core.errors import Unsupported
from rdvopt.core.formulations import Algebraic, BlackBox
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.solvers.linear import bounds
from rdvopt.solvers.symbolic import translate

_MAX_VARIABLES = 2000
_MAX_STEPS = 20
_EQUALITY_TOLERANCE = 1e-10


class _Projection:
    def __init__(self, problem: Algebraic) -> None:
        form = translate(problem)
        self.lower, self.upper = bounds(form.variables)
        for var, span in zip(form.variables, self.upper - self.lower, strict=True):
            if not np.isfinite(span):
                raise Unsupported(
                    f"a search needs bounds on every variable, and {var.name} has none"
                )
        self.integers = sum(not var.is_continuous() for var in form.variables)
        self._steps = self.upper - self.lower
        self._steps[len(self._steps) - self.integers :] = 0.0

        low, high = bounds(form.constraints)
        fixed = casadi.substitute(
            [form.objective, form.rows], [form.p], [casadi.SX(form.parameter_values())]
        )
        objective, rows = fixed[0], casadi.vertsplit(fixed[1])[: len(low)]
        equal, limits = [casadi.SX(0, 1)], []
        for row, least, most in zip(rows, low, high, strict=True):
            if least == most:
                equal.append(row - least)
                limits += [casadi.fabs(row - least) - _EQUALITY_TOLERANCE * max(1.0, abs(least))]
            else:
                limits += [
                    side
                    for side, end in ((least - row, least), (row - most, most))
                    if np.isfinite(end)
                ]
        residuals = casadi.vertcat(*equal)
        self._has_equalities = len(equal) > 1
        if self._has_equalities:  # the projection may leave the bounds
            limits += [self.lower - form.x, form.x - self.upper]
        values = casadi.vertcat(objective, *limits)
        self.constraints = values.numel() - 1
        self._values = casadi.Function("values", [form.x], [values])
        self._residuals = casadi.Function("residuals", [form.x], [residuals])
        self._jacobian = casadi.Function("jacobian", [form.x], [casadi.jacobian(residuals, form.x)])
        self._fixed_inverse = None
        if self._has_equalities and casadi.is_linear(residuals, form.x):
            self._fixed_inverse = self._inverses(self.lower[None, :])

    def _inverses(self, points: Array) -> Array:
        slopes = self._jacobian(points.T).full().reshape(-1, *points.shape).transpose(1, 0, 2)
        slopes = np.nan_to_num(slopes, nan=0.0, posinf=0.0, neginf=0.0)
        return self._steps[:, None] * np.linalg.pinv(slopes * self._steps)

    def project(self, points: Array) -> Array:
        points = np.array(points, dtype=float)
        if self._fixed_inverse is not None:
            return points - (self._fixed_inverse[0] @ self._residuals(points.T).full()).T
        for _ in range(_MAX_STEPS if self._has_equalities else 0):
            residuals = self._residuals(points.T).full().T
            off = np.abs(residuals).max(axis=1) > 0.1 * _EQUALITY_TOLERANCE
            if not off.any():
                break
            moves = np.einsum("nij,nj->ni", self._inverses(points[off]), residuals[off])
            points[off] = np.clip(points[off] - moves, self.lower, self.upper)
        return points

    def fitness(self, points: Array) -> Array:
        return self._values(self.project(points).T).full().T


@dataclass(kw_only=True, eq=False)
class _ProjectedBox(BlackBox):
    projection: _Projection

    def snapshot(self, point: Any) -> Array:
        return self.projection.project(point[None, :])[0]


def projected_black_box(problem: Algebraic) -> BlackBox:
    if (count := len(problem.variables())) > _MAX_VARIABLES:
        raise Unsupported(
            f"its {count} variables are too many for a search; the limit is {_MAX_VARIABLES}"
        )
    problem.apply(next(iter(problem.starts), {}))  # for the parameters that a start sets
    projection = _Projection(problem)

    def decode(point: Array) -> Trajectory | None:
        problem.load(box.snapshot(point))
        return problem.decode(problem.model)

    box = _ProjectedBox(
        lower=projection.lower,
        upper=projection.upper,
        fitness=projection.fitness,
        constraints=projection.constraints,
        integers=projection.integers,
        decode=decode,
        scope=problem.scope,
        projection=projection,
    )
    return box
