"""How much the forces that a scenario leaves out would matter."""

import math
from collections.abc import Mapping

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.dynamics.center import Center
from rdvopt.dynamics.close_passes import hill_radius
from rdvopt.dynamics.coasts import Motion
from rdvopt.dynamics.conics import Conic
from rdvopt.dynamics.planets import PLANETS

#: As seen from the centre. In low Earth orbit it is 12 km, and a turn of the plane costs 13 m/s.
_ANGLE_THAT_MATTERS = math.radians(0.1)
#: In Hill radii. Nearer to a planet, neither the Sun nor the Moon pulls so much.
_TIDAL = 0.15


def effect_of_j2(
    center: Center, pole: Array, horizon: float, bodies: Mapping[str, tuple[Array, Array, float]]
) -> str | None:
    """In words, if it matters, for the body that it would move through the largest angle.

    Each body is a position and a velocity, and their time.
    """
    names, (r, v, epochs) = (
        np.array(list(bodies)),
        map(np.array, zip(*bodies.values(), strict=True)),
    )
    conics = Conic.through(r, v, center.mu)
    if not (rows := (conics.inverse_axis > 0) & (conics.periapsis > center.radius)).any():
        return None
    a, rates, nodes = _drift_rates(r[rows], v[rows], center, pole)
    leads = np.maximum(np.maximum(-epochs, epochs - horizon), 0.0)[rows]
    worst = int(np.argmax(angles := rates * (horizon + leads)))
    if angles[worst] < _ANGLE_THAT_MATTERS:
        return None
    name, lead, has_units = names[rows][worst], leads[worst], not center.is_canonical

    def distance(span: float) -> str:
        if (angle := rates[worst] * span) > math.pi:
            return "to any part of its orbit"
        return f"by {_rounded(2 * a[worst] * math.sin(angle / 2))}" + " km" * has_units

    def degrees(span: float) -> str:
        return f"{_rounded(math.degrees(nodes[worst] * span))} deg"

    daily = f" ({distance(DAY)} in a day)" if has_units and horizon > DAY else ""
    return (
        f"{center.spoken}'s J2 would move {name} {distance(horizon)} within the horizon{daily}, "
        f"and the node of {name} by {degrees(horizon)}"
        + (f" ({degrees(DAY)} a day)" if has_units else "")
        + (f", and {degrees(lead)} between its epoch and the mission" if lead else "")
    )


def _drift_rates(r: Array, v: Array, center: Center, pole: Array) -> tuple[Array, Array, Array]:
    """Of ellipses: the axis, how fast J2 takes a body from its conic, and the node's rate.

    The secular rates are Vallado's (2013, sec. 9.6), at the mean axis that the energy gives.
    """
    conic, radius = Conic.through(r, v, center.mu), np.linalg.norm(r, axis=1)
    a, cos = 1 / conic.inverse_axis, np.cross(r, v) @ pole / np.sqrt(conic.p * center.mu)
    motion, strength = np.sqrt(center.mu / a**3), center.oblateness / conic.p**2
    here = center.oblateness * a * (1 - 3 * (r @ pole / radius) ** 2) / radius**3
    node = -1.5 * motion * strength * cos
    along = motion * (1.5 * here + 0.75 * strength * (3 * cos**2 - 1))
    return a, np.hypot(along, node * np.sqrt(np.maximum(1 - cos**2, 0.0))), np.abs(node)


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def third_body_share(motion: Motion, times: Array, center: Center, is_dated: bool) -> float:
    """By how much of the centre's gravity a motion's acceleration differs from that gravity.

    The median, so that a burn or a close pass does not count. It is 0 where no third body could be
    the cause: the accelerations are then the body's own, as are those of a launch site.
    """
    r = motion(times)[:, :3]
    radii = np.linalg.norm(r, axis=1)
    if center.body in ("moon", *PLANETS):
        if not np.median(radii) > _TIDAL * hill_radius(center.body):
            return 0.0
    elif center.body != "sun" or not is_dated:
        return 0.0
    step = np.minimum(1e-3 * np.sqrt(radii**3 / center.mu), 0.1 * times[0])
    change = (motion(times + step) - motion(times - step))[:, 3:]
    felt = change * (radii**2 / (2 * step * center.mu))[:, None]  # in units of mu / r^2
    return float(np.median(np.linalg.norm(felt + r / radii[:, None], axis=1)))
