"""The warning of what two-body motion leaves out about an oblate body."""

import math
from collections.abc import Mapping

import numpy as np

from rdvopt.core.errors import warn
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.dynamics.motions import GravityField
from rdvopt.mission.body import Orbit
from rdvopt.mission.scenario import OrbitalScenario

#: As seen from the centre. In low Earth orbit it is 12 km, and a turn of the plane costs 13 m/s.
_ANGLE_THAT_MATTERS = math.radians(0.1)


def _drift_rates(r: Array, v: Array, figure: GravityField) -> tuple[Array, Array, Array]:
    """Of ellipses: the axis, how fast J2 takes a body from its conic, and the node's rate.

    The secular rates are Vallado's (2013, sec. 9.6), at the mean axis that the energy gives.
    """
    mu, radius, momentum = figure.mu, np.linalg.norm(r, axis=1), np.cross(r, v)
    a, h = 1 / (2 / radius - np.sum(v * v, axis=1) / mu), np.linalg.norm(momentum, axis=1)
    cos = momentum @ figure.pole / h
    motion, strength = np.sqrt(mu / a**3), figure.oblateness * (mu / h**2) ** 2
    here = figure.oblateness * a * (1 - 3 * (r @ figure.pole / radius) ** 2) / radius**3
    node = -1.5 * motion * strength * cos
    along = motion * (1.5 * here + 0.75 * strength * (3 * cos**2 - 1))
    return a, np.hypot(along, node * np.sqrt(np.maximum(1 - cos**2, 0.0))), np.abs(node)


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def warn_of_j2(
    mission: OrbitalScenario, horizon: float, bodies: Mapping[str, Orbit], takes_j2: bool
) -> None:
    """One warning, for the body that J2 would move through the largest angle."""
    center, mu = mission.center, mission.mu
    if mission.dynamics == "j2" or mission.states_dynamics:
        return
    if not (center.j2 and center.radius and math.isfinite(horizon)):
        return
    free = {
        name: body
        for name, body in bodies.items()
        if mission.propagator.motion_name(body) == "integrated"
    }
    if not free:
        return
    r, v = np.array([body.state_at_epoch(mu) for body in free.values()]).transpose(1, 0, 2)
    p = np.sum(np.cross(r, v) ** 2, axis=1) / mu
    alpha = 2 / np.linalg.norm(r, axis=1) - np.sum(v * v, axis=1) / mu
    e = np.sqrt(np.maximum(1 - p * alpha, 0.0))
    if not len(rows := np.flatnonzero((alpha > 0) & (p > center.radius * (1 + e)))):
        return
    a, rates, nodes = _drift_rates(r[rows], v[rows], mission.propagator.figure(oblate=True))
    leads = np.array([max(-body.epoch, body.epoch - horizon, 0.0) for body in free.values()])[rows]
    worst = int(np.argmax(rates * (horizon + leads)))
    if rates[worst] * (horizon + leads[worst]) < _ANGLE_THAT_MATTERS:
        return

    def distance(span: float) -> str:
        angle = rates[worst] * span
        if angle > math.pi:
            return "to any part of its orbit"
        return f"by {_rounded(2 * a[worst] * math.sin(angle / 2))} {mission.unit('km')}".strip()

    def degrees(span: float) -> str:
        return f"{_rounded(math.degrees(nodes[worst] * span))} deg"

    name, lead = list(free)[rows[worst]], leads[worst]
    in_days = not center.is_canonical
    daily = f" ({distance(DAY)} in a day)" if in_days and horizon > DAY else ""
    warn(
        f"motion is two-body, but {center.spoken}'s J2 would move {name} {distance(horizon)} "
        f"within the horizon{daily}, and the node of {name} by {degrees(horizon)}"
        + (f" ({degrees(DAY)} a day)" if in_days else "")
        + (f", and {degrees(lead)} between its epoch and the mission" if lead else "")
        + ('; set dynamics = "j2", or' if takes_j2 else "; this flight has no J2, so")
        + ' state dynamics = "two-body" to accept that'
    )
