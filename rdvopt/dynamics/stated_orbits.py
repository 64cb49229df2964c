"""Orbits as customers state them: by mean elements, sun-synchronous, and by local time."""

import math
from functools import lru_cache

import numpy as np

from rdvopt.core.dates import from_tdb
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.dynamics.center import Center
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.frames import EARTH_SPIN, greenwich
from rdvopt.dynamics.mean_orbits import MeanOrbit, mean_orbit, radius_of, secular_rates
from rdvopt.dynamics.motions import turned

#: The rate at which the mean Sun goes round the Earth's equator, in rad/s.
SUN_RATE = EARTH_SPIN - math.tau / DAY
#: Each pass of the two iterations below gains a factor of J2.
_PASSES = 6


def midnight(date: float, pole: Array) -> Array:
    """The direction on the Earth's equator in which the mean local time is 00:00."""
    zero, angle = greenwich(date, pole), math.tau * float(from_tdb(np.array([date]), "UTC")[0])
    return math.cos(angle) * zero - math.sin(angle) * np.cross(pole, zero)


def sun_synchronous_inclination(p: float, e: float, center: Center) -> float:
    """At which the mean node of an ellipse follows the mean Sun."""
    cosine = -0.1
    for _ in range(_PASSES):
        orbit = MeanOrbit((1.0, 0.0, 0.0), (0.0, 0.0, cosine), math.sqrt(p), float(e), 0.0)
        rate = math.sqrt(center.mu) * secular_rates(orbit, center.oblateness).node
        if not rate or (cosine := cosine * SUN_RATE / rate) < -1:
            raise InputError(
                "no inclination makes this orbit sun-synchronous; a circular one must be below "
                "an altitude of about 5,980 km"
            )
    return math.acos(cosine)


def osculating(mean: Array, forces: Forces) -> Array:
    """The state whose mean orbit, under the forces' J2, is the conic through the state `mean`."""
    scale = np.repeat([1.0, math.sqrt(forces.mu)], 3)
    wanted = tuple((turned(mean, forces.axes) / scale).tolist())
    return turned(_with_short_period(wanted, forces.oblateness) * scale, forces.axes.T)


@lru_cache(maxsize=4096)
def _with_short_period(wanted: tuple[float, ...], oblateness: float) -> Array:
    state = np.array(wanted)
    for _ in range(_PASSES):
        orbit = mean_orbit(tuple(state[:3].tolist()), tuple(state[3:].tolist()), oblateness)
        (x, y, z), (a, b, c), radius = orbit.outward, orbit.normal, radius_of(orbit)
        outward, ahead = np.array([[x, y, z], [b * z - c * y, c * x - a * z, a * y - b * x]])
        velocity = orbit.e_sin / orbit.h * outward + orbit.h / radius * ahead
        state = state + wanted - np.append(radius * outward, velocity)
    return state
