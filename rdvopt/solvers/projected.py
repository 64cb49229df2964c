"""A Pyomo model as a black box.

Random search never lands on an equality, so each point is first moved onto the equalities by
Gauss-Newton steps: one step where they are linear. What is left are inequalities.
"""

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from rdvopt.core.components import domain_of, nearest
from rdvopt.core.errors import Unsupported
from rdvopt.core.formulations import Algebraic, BlackBox
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.solvers.symbolic import Symbolic

_MAX_VARIABLES = 2000
_MAX_STEPS = 20
#: How far a row may be off, as a fraction of how much it varies and of its bound.
_TOLERANCE, _ROUNDING = 1e-12, 1e-15


class _Projection:
    def __init__(self, form: Symbolic) -> None:
        self.lower, self.upper = form.variable_bounds()
        used = casadi.which_depends(casadi.vertcat(form.objective, form.rows), form.x, 1, False)
        for k, var in enumerate(form.variables):
            if self.lower[k] > self.upper[k]:
                raise Unsupported(f"the bounds of {var.name} leave it no value")
            if not np.isfinite(self.upper[k] - self.lower[k]):
                if used[k]:
                    raise Unsupported(
                        f"a search needs bounds on every variable, and {var.name} has none"
                    )
                self.lower[k] = self.upper[k] = nearest(domain_of(var), var.value or 0.0)
        self.integers = sum(var.is_integer() for var in form.variables)
        #: Variables with steps or holes, which a point is moved onto first.
        self._with_steps_or_holes = {
            k: domain_of(var)
            for k, var in enumerate(form.variables)
            if not (var.is_continuous() or var.is_integer())
        }
        self._widths = (self.upper - self.lower) * [var.is_continuous() for var in form.variables]

        low, high = form.row_bounds()
        fixed = casadi.substitute(
            [form.objective, form.rows], [form.p], [casadi.SX(form.parameter_values())]
        )
        objective, rows = fixed[0], casadi.vertsplit(fixed[1])[: len(low)]
        equal, limits = [casadi.SX(0, 1)], []
        for row, least, most, size in zip(rows, low, high, self._sizes(form), strict=True):
            row, least, most = row / size, least / size, most / size
            if least == most:
                equal.append(row - least)
                limits += [casadi.fabs(row - least) - _TOLERANCE - _ROUNDING * abs(least)]
            else:
                limits += [
                    side - _ROUNDING * (1 + abs(end))
                    for side, end in ((least - row, least), (row - most, most))
                    if np.isfinite(end)
                ]
        residuals = casadi.vertcat(*equal)
        self._has_equalities = len(equal) > 1
        if self._has_equalities:  # the projection may leave the bounds
            width = np.where(self.upper > self.lower, self.upper - self.lower, 1.0)
            limits += [(self.lower - form.x) / width, (form.x - self.upper) / width]
        values = casadi.vertcat(objective, *limits)
        self.constraints = values.numel() - 1
        self._values = casadi.Function("values", [form.x], [values])
        self._residuals = casadi.Function("residuals", [form.x], [residuals])
        self._jacobian = casadi.Function("jacobian", [form.x], [casadi.jacobian(residuals, form.x)])
        self._fixed_inverse = None
        if self._has_equalities and casadi.is_linear(residuals, form.x):
            self._fixed_inverse = self._inverses(self.lower[None, :])

    def _sizes(self, form: Symbolic) -> Array:
        """How much each row varies across the box, so that its units do not matter."""
        shares = np.random.default_rng(0).random((8, len(self.lower)))
        rows = np.array(
            [form.evaluate(x)[1] for x in self.lower + shares * (self.upper - self.lower)]
        )
        spread = np.fmax.reduce(rows) - np.fmin.reduce(rows)
        return np.where(np.isfinite(spread) & (spread > 0), spread, 1.0)

    def _inverses(self, points: Array) -> Array:
        jacobians = self._jacobian(points.T).full().reshape(-1, *points.shape).transpose(1, 0, 2)
        jacobians = np.nan_to_num(jacobians, nan=0.0, posinf=0.0, neginf=0.0)
        return self._widths[:, None] * np.linalg.pinv(jacobians * self._widths)

    def project(self, points: Array) -> Array:
        points = np.array(points, dtype=float)
        for k, allowed in self._with_steps_or_holes.items():
            points[:, k] = [nearest(allowed, value) for value in points[:, k]]
        if self._fixed_inverse is not None:
            return points - (self._fixed_inverse[0] @ self._residuals(points.T).full()).T
        for _ in range(_MAX_STEPS if self._has_equalities else 0):
            residuals = self._residuals(points.T).full().T
            off = np.abs(residuals).max(axis=1) > 0.1 * _TOLERANCE
            if not off.any():
                break
            moves = np.einsum("nij,nj->ni", self._inverses(points[off]), residuals[off])
            points[off] = np.clip(points[off] - moves, self.lower, self.upper)
        return points

    def fitness(self, points: Array) -> Array:
        return self._values(self.project(points).T).full().T


@dataclass(kw_only=True, eq=False)
class _ProjectedBox(BlackBox):
    problem: Algebraic
    projection: _Projection

    def snapshot(self, point: Any) -> Array:
        return self.problem.with_settings(self.projection.project(point[None, :])[0])


def projected_black_box(problem: Algebraic) -> BlackBox:
    if (count := len(problem.variables())) > _MAX_VARIABLES:
        raise Unsupported(
            f"its {count} variables are too many for a search; the limit is {_MAX_VARIABLES}"
        )
    if not count:
        raise Unsupported("every variable is fixed, so there is nothing left to choose")
    problem.apply(next(iter(problem.starts), {}))  # for the parameters that a start sets
    problem.components.require(("Constraint",), "a search")
    projection = _Projection(Symbolic(problem))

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
        encode=problem.encode,
        scope=problem.scope,
        problem=problem,
        projection=projection,
    )
    return box
