"""Which pairs of bodies can have a leg under a cap, by a bound that holds on all dates."""

import numpy as np

from rdvopt.astro.orbits.elements import eccentricity_vector
from rdvopt.core.trajectory import Array
from rdvopt.routing.dated_routing import LegScreen
from rdvopt.transfers.two_burn.method import TwoBurnLegs


def screen_of(legs: TwoBurnLegs) -> LegScreen:
    """The bound is 0 for a body that keeps to no conic, and for a priced launch or arrival."""
    is_bounded = np.array([end.propagator.is_conic(end.body) for end in legs.ends])
    is_bounded[[0, legs.final_node]] &= legs.mission.prices is None
    floors = least_delta_v(legs.first_states, legs.mu) * np.outer(is_bounded, is_bounded)
    if legs.final_node:
        floors[legs.final_node] = np.inf
    fastest = float(np.linalg.norm(legs.first_states[:, 3:], axis=1).max())
    return LegScreen(legs.survey, floors, legs.periods, 2 * (legs.rules.max_impulse or 2 * fastest))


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
