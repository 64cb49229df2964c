"""Where `min_periapsis` holds under J2, for the search and for the check."""

import math

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.mission.body import Orbit
from rdvopt.mission.scenario import OrbitalScenario


def osculating_periapsis(r: Array, v: Array, mu: float) -> float:
    radius, rising = math.hypot(*r), float(r @ v)
    p = float(np.sum(np.cross(r, v) ** 2)) / mu
    return p / (1.0 + math.hypot(p / radius - 1.0, rising * math.sqrt(p / mu) / radius))


def floor_of(mission: OrbitalScenario, body: Orbit) -> float:
    """The least periapsis just before a body is left, or just after it is joined; 0 if none.

    A body that is given below the limit is exempt, since no plan could mend that.
    """
    least = mission.limits.least_periapsis(mission.center.radius)
    if not least or mission.dynamics == "two-body":
        return 0.0
    own = osculating_periapsis(*mission.propagator.reference_state(body), mission.mu)
    return least if own >= least * (1 + 1e-9) else 0.0
