"""Roots from far away by Powell's method, and following a root along a homotopy."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.solvers.newton import Function, Root, central_differences, damped_newton

#: Stands for an undefined residual, so that the trust region shrinks away from it.
_UNDEFINED = 1e4
_MAX_STEPS, _LEAST_STEP = 300, 1e-3
#: Shooting residuals curve sharply, so differences take this fraction of the usual step.
_FINER = 0.02
#: On the way along a homotopy, a root need only be good enough to predict the next.
_PASSING_TOLERANCE = 1e-7


def newton(
    residual: Function, start: Array, tolerance: float, stop: Callable[[], bool], steps: int = 30
) -> Root:
    def jacobian(point: Array) -> Array:
        slopes = central_differences(lambda move: residual(point + _FINER * move), 0 * point)
        return slopes / _FINER

    return damped_newton(residual, start, jacobian, tolerance, steps, stop)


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
    return newton(residual, found.x, tolerance, stop, 10)


def follow(
    residual: Callable[..., Array], root: Array, tolerance: float, stop: Callable[[], bool]
) -> Array | None:
    """The root of `residual(point, at=1)` to which one at 0 leads, if the path is not lost."""
    at, step, slope = 0.0, 0.1, np.zeros(len(root))
    for _ in range(_MAX_STEPS):
        if at == 1.0:
            return root
        if stop() or step < _LEAST_STEP * (1.0 - at):
            break
        ahead = min(at + step, 1.0)
        expected = root + (ahead - at) * slope
        wanted = tolerance if ahead == 1.0 else max(tolerance, _PASSING_TOLERANCE)
        found = newton(partial(residual, at=ahead), expected, wanted, stop, 8)
        # A long correction is a jump to another branch.
        if found.converged and np.linalg.norm(found.point - expected) < 0.2:
            slope, step = (found.point - root) / (ahead - at), 1.7 * (ahead - at)
            root, at = found.point, ahead
        else:
            step = 0.4 * (ahead - at)
    return None
