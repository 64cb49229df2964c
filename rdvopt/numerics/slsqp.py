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
    equalities: int = 0,
) -> Array:
    """`values` gives the objective, the `equalities`, and any that must be at most 0.

    `derivatives` gives their rows. The last point is returned, or the start if it is stopped. That
    is often not the best, so `values` may keep the best that it is shown.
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
    kinds = {"eq": slice(1, 1 + equalities), "ineq": slice(1 + equalities, None)}

    def constraint(kind: str, rows: slice) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda x: -value(x)[rows],
            "jac": lambda x: -derivative(x)[rows],
        }

    with suppress(Stopped):
        return minimize(
            lambda x: value(x)[0],
            start,
            jac=lambda x: derivative(x)[0].copy(),
            bounds=bounds,
            constraints=[constraint(*each) for each in kinds.items() if len(value(start)[each[1]])],
            method="SLSQP",
            options={"maxiter": iterations, "ftol": tolerance},
        ).x
    return start
