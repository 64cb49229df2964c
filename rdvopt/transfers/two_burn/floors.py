"""A lower bound on two burns between two conics, whatever the dates."""

import numpy as np

from rdvopt.astro.orbits.elements import eccentricity_vector
from rdvopt.core.trajectory import Array


def least_delta_v(states: Array, mu: float) -> Array:
    """By two rows (r, v). It is Hohmann's cost between circles in one plane, and 0 for open orbits.

    A burn changes the angular momentum by at most its size times the radius, which is at most the
    apoapsis Q. So with Q1 <= Q2, |h2 - h1| <= Q1 dv1 + Q2 dv2, and the total is at least
    |h2 - h1| / Q2 + (1 - Q1 / Q2) dv1. And dv1 must carry the inner orbit out to the other's
    periapsis, for which a tangential burn at its own periapsis is the least.
    """
    r, v = states[:, :3], states[:, 3:]
    momentum, e = np.cross(r, v), np.linalg.norm(eccentricity_vector(r, v, mu), axis=1)
    h, is_closed = np.linalg.norm(momentum, axis=1), e < 1
    low, high = h**2 / mu / (1 + e), h**2 / mu / np.where(is_closed, 1 - e, 1.0)
    change = np.sqrt(sum((part[:, None] - part) ** 2 for part in momentum.T))
    inner = low[:, None]
    raising = np.maximum(np.sqrt(2 * mu * low / (inner * (inner + low))) - h[:, None] / inner, 0.0)
    raising *= np.maximum(1 - high[:, None] / high, 0.0)
    floors = change / np.maximum.outer(high, high) + raising + raising.T
    return np.where(np.outer(is_closed, is_closed), floors, 0.0)
