"""Where `min_periapsis` holds under J2, for the search and for the check."""

from typing import Any

from rdvopt.core.trajectory import Array
from rdvopt.dynamics.conics import Conic
from rdvopt.mission.body import Orbit
from rdvopt.mission.scenario import OrbitalScenario


def osculating_periapsis(r: Array, v: Array, mu: float) -> Any:
    """Of one state, or of rows."""
    return Conic.through(r, v, mu).periapsis


def floor_of(mission: OrbitalScenario, body: Orbit) -> float:
    """The least periapsis just before a body is left, or just after it is joined; 0 if none.

    A body that is given below the limit is exempt, since no plan could mend that.
    """
    least = mission.limits.least_periapsis(mission.center.radius)
    if not least or mission.forces.is_keplerian:
        return 0.0
    own = osculating_periapsis(*mission.propagator.reference_state(body), mission.mu)
    return least if own >= least * (1 + 1e-9) else 0.0
