"""SciPy's SLSQP (Kraft 1988), for one start under constraints."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy import ndarray as Array

from rdvopt.numerics.threads import Stopped


def slsqp(
    values: Callable[[Array], Array],
    derivatives: Callable[[Array], Array],
    start: Array,
    stop: Callable[[], bool],
    bounds: list[tuple[float, float]] | None = None,
    iterations: int = 200,
    tolerance: float = 1e-12,
) -> None:
    """`values` gives the objective, then any that must be at most 0; `derivatives`, their rows.

    The last point is often not the best, so `values` keeps the best that it is shown.
    """
    from scipy.optimize import minimize

    def remembering(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        last: dict[bytes, Array] = {}

        def once(x: Array) -> Array:
            if (key := x.tobytes()) not in last:
                if stop():
                    raise Stopped
                last.clear()
                last[key] = np.asarray(function(x))
            return last[key]

        return once

    value, derivative = remembering(values), remembering(derivatives)
    limits = {"type": "ineq", "fun": lambda x: -value(x)[1:], "jac": lambda x: -derivative(x)[1:]}
    with suppress(Stopped):
        minimize(
            lambda x: value(x)[0],
            start,
            jac=lambda x: derivative(x)[0].copy(),
            bounds=bounds,
            constraints=[limits] if len(value(start)) > 1 else [],
            method="SLSQP",
            options={"maxiter": iterations, "ftol": tolerance},
        )
