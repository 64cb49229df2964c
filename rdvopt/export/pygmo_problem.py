"""A model as a user-defined problem of pygmo."""

from typing import Any

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.formulations import BlackBox
from rdvopt.core.model import Model
from rdvopt.core.result import Result
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array
from rdvopt.solving import formulate, solve_in

#: Of a difference, as a share of the variable's range, or of the model's `cell` if that is less.
_STEP = 1e-6


def to_pygmo(model: Model) -> "PygmoProblem":
    """The model's black box for `pygmo.problem`, with its constraints as inequalities.

    Its `result` turns a point that pygmo has found into a checked `Result`.
    """
    return PygmoProblem(model)


class PygmoProblem:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._box: BlackBox = formulate(model, "black_box")

    def __reduce__(self) -> Any:
        return PygmoProblem, (self.model,)  # a box holds its run, and is cheap to build again

    def __deepcopy__(self, _: Any) -> "PygmoProblem":
        return self  # pygmo copies problems freely, and this one never changes

    def get_name(self) -> str:
        return f"rdvopt {type(self.model).__name__}"

    def get_bounds(self) -> tuple[Array, Array]:
        return self._box.lower.copy(), self._box.upper.copy()

    def get_nic(self) -> int:
        return int(self._box.constraints)

    def get_nix(self) -> int:
        return int(self._box.integers)

    def fitness(self, x: Array) -> Array:
        """The objective and then the constraints; infinite where they are undefined."""
        return self._box.values(self._points(x))[0]

    def batch_fitness(self, xs: Array) -> Array:
        return self._box.values(self._points(xs)).ravel()

    def gradient(self, x: Array) -> Array:
        """Dense, row by row: the model's own, or by central differences within the bounds."""
        box, (point,) = self._box, self._points(x)
        if box.gradient:
            return np.ravel(box.gradient(point))
        span, free = box.upper - box.lower, len(point) - box.integers
        steps = np.diag(_STEP * (span if box.cell is None else np.minimum(span, box.cell)))[:free]
        ends = np.clip([point + steps, point - steps], box.lower, box.upper)
        values = box.values(np.vstack([*ends, point]))
        sides = values[:-1].reshape(2, free, values.shape[1])
        # Where one side is undefined, the point itself stands in for it.
        is_defined = np.isfinite(sides)
        places = np.where(is_defined, ends.diagonal(0, 1, 2)[:, :, None], point[:free, None])
        sides = np.where(is_defined, sides, values[-1])
        jacobian = np.zeros((len(point), len(values.T)))
        with np.errstate(invalid="ignore", divide="ignore"):
            jacobian[:free] = (sides[0] - sides[1]) / (places[0] - places[1])
        return np.where(np.isfinite(jacobian), jacobian, 0.0).T.ravel()

    def result(self, x: Array) -> Result:
        """The point's answer, re-flown. It is `unsolved` if that fails the model's check."""
        (point,) = self._points(x)
        return solve_in(Run(self.model, aided=False), self.model, _Given(point=point.tolist()))

    def _points(self, xs: Array) -> Array:
        """With integers rounded, since most of pygmo's algorithms pass them as fractions."""
        box, points = self._box, np.array(xs, dtype=float)
        if points.size % len(box.lower):
            raise InputError(f"a point has {len(box.lower)} variables, not {points.size}")
        points = points.reshape(-1, len(box.lower))
        if box.integers:
            points[:, -box.integers :] = points[:, -box.integers :].round()
        return points


class _Given(Solver):
    """A point that was found in another tool."""

    name = "given"
    takes = (BlackBox,)

    point: list[float]

    def solve(self, problem: BlackBox, run: Run) -> None:
        if not run.evaluations:  # the point is one of the model's first box
            point = np.array(self.point)
            run.offer(problem, point, problem.evaluate(point[None])[0][0])
