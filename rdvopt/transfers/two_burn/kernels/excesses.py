"""The ends of the arcs that `cheapest_arcs` chose."""

import math

import numpy as np

from rdvopt.astro.arcs.arc import end_velocities, tilted_end, triangle
from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.vectors import Array, cross, store, subtract, vector
from rdvopt.transfers.two_burn.kernels.costs import ROOT, TILT, WAY


@kernel
def excess_velocities(starts: Array, goals: Array, arcs: Array, mu: float) -> Array:
    """For rows (r, v, t) of the two bodies: rows of the excess on leaving, and on arriving."""
    out = np.empty((len(arcs), 6))
    for k in range(len(arcs)):
        r1, body1 = vector(starts[k], 0), vector(starts[k], 3)
        r2, tilt = vector(goals[k], 0), arcs[k, TILT]
        r2 = r2 if math.isnan(tilt) else tilted_end(r1, body1, r2, tilt)
        shape = triangle(r1, r2, mu, cross(r1, body1))
        v1, v2 = end_velocities(shape, arcs[k, WAY], arcs[k, ROOT])
        store(out[k], 0, subtract(v1, body1))
        store(out[k], 3, subtract(v2, vector(goals[k], 3)))
    return out
