"""Orbits as customers state them: by mean or relative elements, and by the Sun."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from rdvopt.astro.orbits.elements import (
    Elements,
    elements_to_state,
    state_to_elements,
    true_from_mean,
)
from rdvopt.core.dates import from_tdb
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.dynamics.center import Center
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.frames import EARTH_SPIN, greenwich
from rdvopt.dynamics.mean_orbits import MeanOrbit, mean_orbit, radius_of, secular_rates
from rdvopt.dynamics.motions import turned
from rdvopt.dynamics.relative import local_axes

#: The rate at which the mean Sun goes round the Earth's equator, in rad/s.
SUN_RATE = EARTH_SPIN - math.tau / DAY
#: Each pass of the two iterations below gains a factor of J2.
_PASSES = 6
#: Below this sine of the inclination, relative elements are not measured from the node.
_EQUATORIAL = 0.01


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
    return _about_the_pole(_with_short_period, mean, forces)


def beside(states: Array, differences: Array, forces: Forces) -> Array:
    """For rows (r, v), those whose mean elements differ by D'Amico's relative ones times `a`."""
    means = np.array([_about_the_pole(_without_short_period, row, forces) for row in states])
    axes, normals = np.tile(forces.axes, (len(means), 1, 1)), local_axes(states)[:, 2]
    # An equatorial orbit has no node. It is seen as a polar one, with its node towards x.
    for row in np.flatnonzero(np.linalg.norm(np.cross(normals, forces.pole), axis=1) < _EQUATORIAL):
        axes[row] = local_axes(np.append(np.cross(forces.axes[1], normals[row]), -normals[row]))
    r, v = np.einsum("nij,nkj->kni", axes, means.reshape(-1, 2, 3))
    if not np.isfinite(means).all() or (orbit := state_to_elements(r, v, forces.mu)).e.max() >= 1:
        raise InputError("relative orbital elements need a target whose conic is an ellipse")
    da, dlambda, dex, dey, dix, diy = np.outer(differences, 1 / orbit.a)
    half = np.sqrt((1 - orbit.e) / (1 + orbit.e)) * np.tan(orbit.true_anomaly / 2)
    eccentric, node = 2 * np.arctan(half), diy / np.sin(orbit.i)
    latitude = (
        orbit.argp + eccentric - orbit.e * np.sin(eccentric) + dlambda - node * np.cos(orbit.i)
    )
    shape = orbit.e * np.exp(1j * orbit.argp) + dex + 1j * dey
    e, argp = np.abs(shape), np.angle(shape)
    angles = orbit.i + dix, orbit.raan + node, argp, true_from_mean(latitude - argp, e)
    moved = elements_to_state(Elements(orbit.a * (1 + da) * (1 - e * e), e, *angles), forces.mu)
    rows = np.einsum("kni,nij->nkj", moved, axes).reshape(-1, 6)
    return np.array([osculating(row, forces) for row in rows])


def _about_the_pole(change: Callable[..., Array], state: Array, forces: Forces) -> Array:
    """`change` takes a state in the axes of the equator, and in units that make mu 1."""
    if not forces.oblateness:
        return state
    scale = np.repeat([1.0, math.sqrt(forces.mu)], 3)
    given = tuple((turned(state, forces.axes) / scale).tolist())
    return turned(change(given, forces.oblateness) * scale, forces.axes.T)


def _without_short_period(state: tuple[float, ...], oblateness: float) -> Array:
    orbit = mean_orbit(state[:3], state[3:], oblateness)  # type: ignore[arg-type]
    (x, y, z), (a, b, c), radius = orbit.outward, orbit.normal, radius_of(orbit)
    outward, ahead = np.array([[x, y, z], [b * z - c * y, c * x - a * z, a * y - b * x]])
    return np.append(radius * outward, orbit.e_sin / orbit.h * outward + orbit.h / radius * ahead)


@lru_cache(maxsize=4096)
def _with_short_period(mean: tuple[float, ...], oblateness: float) -> Array:
    state = np.array(mean)
    for _ in range(_PASSES):
        state = state + mean - _without_short_period(tuple(state.tolist()), oblateness)
    return state
