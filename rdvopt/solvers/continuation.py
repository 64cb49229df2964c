"""Roots from far away by Powell's method, and following a root along a homotopy."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.solvers.newton import Function, Root, central_differences, damped_newton

#: Stands for an undefined residual, so that the trust region shrinks away from it.
_UNDEFINED = 1e4
_MAX_STEPS, _LEAST_STEP = 300, 1e-3
#: A path is given up if so many steps cover under a tenth of what is left of it.
_PATIENCE = 30
#: Shooting residuals curve sharply, so differences take this fraction of the usual step.
_FINER = 0.02
#: On the way along a homotopy, a root need only be good enough to predict the next.
_PASSING_TOLERANCE = 1e-7


def _jacobian(residual: Function, point: Array) -> Array:
    return central_differences(lambda move: residual(point + _FINER * move), 0 * point) / _FINER


def newton(residual: Function, start: Array, tolerance: float, stop: Callable[[], bool]) -> Root:
    return damped_newton(residual, start, partial(_jacobian, residual), tolerance, 30, stop)


def powell(residual: Function, start: Array, tolerance: float, stop: Callable[[], bool]) -> Root:
    """MINPACK's hybrid method, whose secant updates make hopeless starts cheap."""
    from scipy.optimize import root

    def defined(point: Array) -> Array:
        if stop():
            return np.zeros(len(point))  # MINPACK stops at a root
        values = residual(point)
        return values if np.isfinite(values).all() else np.full(len(point), _UNDEFINED)

    options = {"factor": 0.1, "eps": 1e-13, "maxfev": 60 * len(start), "diag": np.ones(len(start))}
    found = root(defined, start, method="hybr", options=options)
    if not (error := float(np.linalg.norm(found.fun))) < 1e-2:
        return Root(found.x, error, False)
    return newton(residual, found.x, tolerance, stop)


def follow(
    residual: Callable[..., Array], root: Array, tolerance: float, stop: Callable[[], bool]
) -> Array | None:
    """The root of `residual(point, at=1)` to which one at 0 leads, if the path is not lost."""
    at, step = 0.0, 0.1
    tangent = _tangent(residual, root, at)
    left = []
    for _ in range(_MAX_STEPS):
        left.append(1.0 - at)
        crawling = len(left) > _PATIENCE and left[-1] > 0.9 * left[-_PATIENCE]
        if stop() or crawling or step < _LEAST_STEP * left[-1]:
            break
        ahead = min(at + step, 1.0)
        expected = root + (ahead - at) * tangent
        wanted = tolerance if ahead == 1.0 else max(tolerance, _PASSING_TOLERANCE)
        found = _correct(partial(residual, at=ahead), expected, wanted)
        # A long correction is a jump to another branch.
        if found is None or np.linalg.norm(found - expected) > 0.2:
            step = 0.4 * (ahead - at)
        elif ahead == 1.0:
            return found
        else:
            root, at, step = found, ahead, 1.7 * (ahead - at)
            tangent = _tangent(residual, root, at)
    return None


def _inverse(residual: Function, point: Array) -> Array:
    return np.linalg.pinv(np.nan_to_num(_jacobian(residual, point)), 1e-14)


def _tangent(residual: Callable[..., Array], root: Array, at: float) -> Array:
    move = 1e-7 * (1.0 - at)
    rate = (residual(root, at=at + move) - residual(root, at=at)) / move
    return -_inverse(partial(residual, at=at), root) @ np.nan_to_num(rate)


def _correct(residual: Function, point: Array, tolerance: float) -> Array | None:
    """Broyden's method. A step must shorten the next, though it may lengthen the residual.

    That is Deuflhard's natural test, which no scaling of the equations can upset.
    """
    values = residual(point)
    for _ in range(3):
        if not tolerance < np.linalg.norm(values) < np.inf:
            break
        inverse = _inverse(residual, point)
        for taken in range(12):
            step = -inverse @ values
            for part in (1.0,) if taken else (1.0, 0.5, 0.25, 0.1):
                reached = residual(point + part * step)
                if np.linalg.norm(inverse @ reached) < np.linalg.norm(step):
                    break
            else:
                if taken:
                    break
                return None
            step, seen = part * step, inverse @ (reached - values)
            inverse = inverse + np.outer(step - seen, step @ inverse) / (step @ seen)
            point, values = point + step, reached
            if np.linalg.norm(values) <= tolerance:
                break
    return point if np.linalg.norm(values) <= tolerance else None
