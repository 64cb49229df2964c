"""Where `min_periapsis` holds under J2, for the search and for the check."""

from typing import Any

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.mission.body import Orbit
from rdvopt.mission.scenario import OrbitalScenario


def osculating_periapsis(r: Array, v: Array, mu: float) -> Any:
    """Of one state, or of rows."""
    radius, rising = np.linalg.norm(r, axis=-1), np.sum(r * v, axis=-1)
    p = np.sum(np.cross(r, v) ** 2, axis=-1) / mu
    return p / (1.0 + np.hypot(p / radius - 1.0, rising * np.sqrt(p / mu) / radius))


def floor_of(mission: OrbitalScenario, body: Orbit) -> float:
    """The least periapsis just before a body is left, or just after it is joined; 0 if none.

    A body that is given below the limit is exempt, since no plan could mend that.
    """
    least = mission.limits.least_periapsis(mission.center.radius)
    if not least or mission.dynamics == "two-body":
        return 0.0
    own = osculating_periapsis(*mission.propagator.reference_state(body), mission.mu)
    return least if own >= least * (1 + 1e-9) else 0.0
