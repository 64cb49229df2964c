"""Roots from far away by Powell's method, and following a root along a homotopy."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.solvers.newton import Function, Root, damped_newton

#: Stands for an undefined residual, so that the trust region shrinks away from it.
_UNDEFINED = 1e4
_MAX_STEPS, _LEAST_STEP = 120, 1e-3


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
    return damped_newton(residual, found.x, None, tolerance, 10, stop)


def follow(
    residual: Callable[..., Array],
    root: Array,
    at: float,
    tolerance: float,
    stop: Callable[[], bool],
) -> Array | None:
    """The root of `residual(point, at=1)` to which one at a lower parameter leads, if any."""
    step, slope = 0.1, np.zeros(len(root))
    for _ in range(_MAX_STEPS):
        if at == 1.0:
            return root
        if stop() or step < _LEAST_STEP * (1.0 - at):
            break
        ahead = min(at + step, 1.0)
        expected = root + (ahead - at) * slope
        found = damped_newton(partial(residual, at=ahead), expected, None, tolerance, 8, stop)
        # A long correction is a jump to another branch.
        if found.converged and np.linalg.norm(found.point - expected) < 0.2:
            slope, step = (found.point - root) / (ahead - at), 1.7 * (ahead - at)
            root, at = found.point, ahead
        else:
            step = 0.4 * (ahead - at)
    return None
