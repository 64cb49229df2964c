"""Following a root along a homotopy by arc length, which passes the folds of its path."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import ndarray as Array

from rdvopt.numerics.threads import Stopped

Function = Callable[[Array], Array]
#: The residual at a point, for a parameter that goes from 0 to 1. It may raise `Stopped`.
Homotopy = Callable[[Array, float], Array]

_MAX_STEPS = 150
#: A path is given up if so many steps cover under a tenth of what is left of it.
_PATIENCE = 20
#: Shooting residuals curve sharply, so differences take small steps.
_FORWARD, _CENTRAL = 1e-7, 2e-8
#: On the way, a root need only be good enough to predict the next.
_PASSING_TOLERANCE = 1e-6
#: A correction longer than this, and than half its step, is a jump to another branch.
_JUMP = 0.2


class PathEnd(NamedTuple):
    """The furthest root that was found along a path."""

    point: Array
    #: The parameter there; 1 if the path was followed to its end.
    at: float

    @property
    def root(self) -> Array | None:
        return self.point if self.at == 1.0 else None


def central_differences(residual: Function, point: Array, step: float = 1e-6) -> Array:
    moves = step * np.eye(len(point))
    columns = [np.subtract(residual(point + move), residual(point - move)) for move in moves]
    return np.column_stack(columns) / (2 * step)


def jacobian(residual: Function, point: Array, values: Array | None = None) -> Array:
    """By forward differences from the `values` at the point; without those, by central ones."""
    if values is None:
        return central_differences(residual, point, _CENTRAL)
    steps = _FORWARD * np.eye(len(point))
    return np.transpose([residual(point + step) - values for step in steps]) / _FORWARD


def inverse_of(derivatives: Array) -> Array:
    """A direction in which nothing changes gets no step."""
    return np.linalg.pinv(np.nan_to_num(derivatives, posinf=0.0, neginf=0.0), 1e-14)


def broyden(
    residual: Function, point: Array, values: Array, inverse: Array, tolerance: float
) -> tuple[Array, Array]:
    """The last point and its residual. A step must shorten the next, if not the residual.

    That is Deuflhard's natural test, which no scaling of the equations can upset.
    """
    for taken in range(12):
        if _length(values) <= tolerance:
            break
        step = -inverse @ values
        for part in (1.0,) if taken else (1.0, 0.5, 0.2):
            reached = residual(point + part * step)
            if _length(inverse @ reached) < _length(step):
                break
        else:
            break
        step, seen = part * step, inverse @ (reached - values)
        inverse = inverse + np.outer(step - seen, step @ inverse) / (step @ seen)
        point, values = point + step, reached
    return point, values


def reach(residual: Function, start: Array, tolerance: float) -> Array | None:
    """A root from far away, by Newton's homotopy: the residual at the start shrinks to nothing."""
    try:
        first = residual(start)
    except Stopped:
        return None
    if not np.isfinite(first).all():
        return None
    if _length(first) <= tolerance:
        return start
    return follow(lambda x, at: residual(x) - (1.0 - at) * first, start, tolerance, 1.0).root


def follow(homotopy: Homotopy, root: Array, tolerance: float, first_step: float = 0.3) -> PathEnd:
    """From a root at 0 toward 1. The first step covers `first_step` of the way, if it can."""
    path = _Path(homotopy, root, tolerance)
    try:
        with np.errstate(all="ignore"):
            path.follow(first_step)
    except Stopped:
        pass
    return path.furthest


class _Path:
    """A point of it is a root with the parameter appended."""

    def __init__(self, homotopy: Homotopy, root: Array, tolerance: float) -> None:
        self._homotopy, self._tolerance = homotopy, tolerance
        self._onward = np.eye(len(root) + 1)[-1]
        self._central = False
        self.furthest = PathEnd(root, 0.0)

    def follow(self, first_step: float) -> None:
        point = np.append(self.furthest.point, 0.0)
        derivatives = self._derivatives(point)
        tangent = _unit(inverse_of(np.vstack([derivatives, self._onward]))[:, -1])
        step, failures, left = first_step / tangent[-1], 0, []
        for _ in range(_MAX_STEPS):
            left.append(1.0 - self.furthest.at)
            crawling = len(left) > _PATIENCE and left[-1] > 0.9 * left[-_PATIENCE]
            if crawling or not step > 1e-5 * left[-1]:
                return
            expected, normal = point + step * tangent, tangent
            if last := expected[-1] >= 1.0 - 1e-12:
                step = (1.0 - point[-1]) / tangent[-1]
                expected, normal = np.append((point + step * tangent)[:-1], 1.0), self._onward
            found = self._correct(expected, normal, derivatives, last)
            if found is None or _length(found - expected) > max(_JUMP, 0.5 * step):
                step, failures = 0.35 * step, failures + 1
                if failures == 4 and not self._central:
                    self._central = True
                    derivatives = self._derivatives(point)
                continue
            if last or found[-1] > self.furthest.at:
                self.furthest = PathEnd(found[:-1], 1.0 if last else float(found[-1]))
            if last:
                return
            derivatives = self._derivatives(found)
            tangent = _unit(inverse_of(np.vstack([derivatives, _unit(found - point)]))[:, -1])
            point, step, failures = found, step * (1.2 if failures else 2.0), 0

    def _derivatives(self, point: Array) -> Array:
        x, at = point[:-1], _parameter(point)
        values, move = self._homotopy(x, at), _FORWARD if at < 0.5 else -_FORWARD
        by_x = jacobian(lambda x: self._homotopy(x, at), x, None if self._central else values)
        return np.column_stack([by_x, (self._homotopy(x, at + move) - values) / move])

    def _correct(
        self, expected: Array, normal: Array, derivatives: Array, last: bool
    ) -> Array | None:
        """The root on a plane through the expected point, first by the last root's Jacobian."""

        def bordered(point: Array) -> Array:
            at = 1.0 if last else _parameter(point)
            return np.append(self._homotopy(point[:-1], at), normal @ (point - expected))

        tolerance = self._tolerance if last else max(self._tolerance, _PASSING_TOLERANCE)
        point, values = expected, bordered(expected)
        for attempt in range(4 if np.isfinite(values).all() else 0):
            derivatives, before = self._derivatives(point) if attempt else derivatives, point
            inverse = inverse_of(np.vstack([derivatives, normal]))
            point, values = broyden(bordered, point, values, inverse, tolerance)
            if _length(values) <= tolerance:
                return point if last or 0.0 < point[-1] < 1.0 else None
            if attempt and point is before:
                break
        return None


def _parameter(point: Array) -> float:
    """A wild step must not take the homotopy where it has no meaning."""
    return min(max(float(point[-1]), -0.1), 1.0)


def _length(a: Array) -> float:
    return math.sqrt(a @ a)


def _unit(a: Array) -> Array:
    return a / _length(a)
