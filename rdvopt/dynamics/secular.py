"""What the full forces do to an orbit over many revolutions, as the searches model it.

Drag shrinks an orbit, third bodies and J4 turn its plane, and J3 changes its shape. The rest is
small or averages out, and is left to the corrector.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.dynamics.atmosphere import EARTH_RADIUS, Drag
from rdvopt.dynamics.conics import Conic
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.geopotential import Harmonics
from rdvopt.dynamics.relative import local_axes
from rdvopt.dynamics.third_bodies import ThirdBody

#: In km. The decay is measured at the periapsis, within these altitudes, and at this share of that.
_ALTITUDES, _LOWER = (250.0, 800.0), 0.8
#: With so little of the air, no orbit changes much while it is measured.
_THINNED = 1e-3
_DATES = 48


class Decay(NamedTuple):
    """A circular orbit's axis falls at `rate` km/s at `altitude`, and by a power law elsewhere."""

    rate: float = 0.0
    altitude: float = 1.0
    exponent: float = 1.0

    def at(self, altitude: float) -> float:
        return self.rate * (self.altitude / altitude) ** self.exponent


def zonals(forces: Forces) -> tuple[float, float]:
    """J3 and J4, each times that power of the radius; 0 where it is not felt."""
    field = [force.zonals for force in forces.unmodelled if isinstance(force, Harmonics)]
    j3, j4 = np.concatenate([*field, np.zeros(5)])[3:5].tolist()
    return j3, j4


def decay(forces: Forces, states: Array, times: Array) -> Decay:
    """Of circular orbits in the planes of rows (r, v), and at their least periapsis: the mean."""
    air = tuple(f.scaled(_THINNED) for f in forces.unmodelled if isinstance(f, Drag))
    if not air:
        return Decay()
    mu, (radial, ahead, normal) = forces.mu, local_axes(states).swapaxes(0, 1)
    lowest = Conic.through(states[:, :3], states[:, 3:], mu).periapsis.min() - EARTH_RADIUS
    altitude = float(np.clip(lowest, *_ALTITUDES))
    # J2 keeps an orbit, on average, this far inside its mean ellipse.
    inside = 0.75 * forces.oblateness / EARTH_RADIUS * (3 * (normal @ forces.pole) ** 2 - 1)
    radii = EARTH_RADIUS + altitude * np.array([[1.0], [_LOWER]]) - inside
    periods = math.tau * np.sqrt(radii**3 / mu)
    starts = np.dstack([radii[..., None] * radial, np.sqrt(mu / radii)[..., None] * ahead])
    spans = np.dstack([times + 0 * periods, times + periods])
    ends = Forces(mu, air, mass=forces.mass).propagate(starts, spans).states[..., 1, :]
    fallen = radii - 1.0 / Conic.through(ends[..., :3], ends[..., 3:], mu).inverse_axis
    rate, lower = np.mean(fallen / periods, axis=1) / _THINNED
    if not lower > rate > 1e-12:  # a centimetre in a hundred days
        return Decay()
    return Decay(float(rate), altitude, math.log(rate / lower) / math.log(_LOWER))


def tilt(forces: Forces, state: Array, t: float, first: float, last: float) -> Array:
    """The mean rate, between two times, of the normal of an orbit that has a state at time `t`.

    It is that of a ring in each tide (Allan and Cook 1964), in axes that follow J2's drift.
    """
    normal, conic = local_axes(state)[2], Conic.through(state[:3], state[3:], forces.mu)
    motion = math.sqrt(forces.mu * conic.inverse_axis**3)
    times = first + (last - first) * (np.arange(_DATES) + 0.5) / _DATES
    drift = -1.5 * motion * forces.oblateness / conic.p**2 * (normal @ forces.pole) * (times - t)
    rate = np.zeros(3)
    for body in (force for force in forces.unmodelled if isinstance(force, ThirdBody)):
        x, y, z = forces.axes @ body.positions(times).T
        turned = (x + 1j * y) * np.exp(-1j * drift)
        d = np.column_stack([turned.real, turned.imag, z]) @ forces.axes
        weights = body.mu * (d @ normal) / np.linalg.norm(d, axis=1) ** 5
        rate -= 1.5 / motion * np.cross(normal, weights @ d) / _DATES
    return rate
