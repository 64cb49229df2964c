"""Bodies that do not coast as a spacecraft does: by secular drift, or kept on station."""

import math

import numpy as np

from rdvopt.core.dates import JD_OF_MJD2000
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.dynamics.center import Center
from rdvopt.dynamics.coasts import ConicMotion
from rdvopt.dynamics.forces import Forces

#: The rate of the Earth rotation angle, in rad/s (IERS Conventions 2010, eq. 5.15).
EARTH_SPIN = math.tau * 1.00273781191135448 / DAY
#: A body whose axis is further than this fraction from the synchronous one is not geostationary.
_SYNCHRONOUS = 0.02


class Secular:
    """A conic whose node and periapsis turn at their first-order rates (Vallado 2013, sec. 9.6)."""

    def __init__(self, r: Array, v: Array, epoch: float, center: Center, pole: Array) -> None:
        momentum, alpha = np.cross(r, v), 2.0 / np.linalg.norm(r) - v @ v / center.mu
        if alpha <= 0:
            raise InputError('motion = "secular" is for an ellipse, and this orbit is open')
        self._conic = ConicMotion(r, v, epoch, center.mu)
        self._epoch, self._pole = epoch, pole
        self._normal = momentum / np.linalg.norm(momentum)
        p, cosine = momentum @ momentum / center.mu, self._normal @ pole
        rate = center.oblateness / p**2 * math.sqrt(center.mu * alpha**3)
        self.node_rate = float(-1.5 * rate * cosine)
        self.periapsis_rate = float(0.75 * rate * (5.0 * cosine**2 - 1.0))

    def __call__(self, times: Array) -> Array:
        elapsed = times - self._epoch
        states = _rotated(self._conic(times), self._normal, self.periapsis_rate * elapsed)
        return _rotated(states, self._pole, self.node_rate * elapsed)


def _rotated(states: Array, axis: Array, angles: Array) -> Array:
    vectors = states.reshape(-1, 2, 3)
    along = np.sum(vectors * axis, axis=2, keepdims=True) * axis
    cos, sin = np.cos(angles)[:, None, None], np.sin(angles)[:, None, None]
    return (along + cos * (vectors - along) + sin * np.cross(axis, vectors)).reshape(-1, 6)


def _synchronous_radius(forces: Forces) -> float:
    """Where a circular orbit on the equator turns with the Earth."""
    radius = np.cbrt(forces.mu / EARTH_SPIN**2)
    for _ in range(4):
        radius = np.cbrt(forces.mu * (1.0 + 1.5 * forces.oblateness / radius**2) / EARTH_SPIN**2)
    return float(radius)


def station_kept(r: Array, v: Array, epoch: float, forces: Forces) -> ConicMotion:
    """The orbit of a state, scaled to one sidereal day. Its plane, shape and longitude stay."""
    radius, alpha = _synchronous_radius(forces), 2.0 / np.linalg.norm(r) - v @ v / forces.mu
    if abs(alpha * radius - 1.0) > _SYNCHRONOUS or np.cross(r, v) @ forces.pole <= 0:
        raise InputError(
            f'motion = "station-kept" is for a geostationary body, prograde and with `a` within '
            f"{_SYNCHRONOUS:.0%} of {radius:,.0f} km"
        )
    speed = EARTH_SPIN * radius / math.sqrt(forces.mu * alpha)
    return ConicMotion(r * alpha * radius, v * speed, epoch, EARTH_SPIN**2 * radius**3)


def slot(longitude: float, date: float, forces: Forces) -> ConicMotion:
    """On the equator, above a longitude. `date` is that of t = 0, in MJD2000."""
    outward = math.cos(longitude) * (x := greenwich(date, forces.pole))
    outward += math.sin(longitude) * np.cross(forces.pole, x)
    radius = _synchronous_radius(forces)
    velocity = EARTH_SPIN * radius * np.cross(forces.pole, outward)
    return ConicMotion(radius * outward, velocity, 0.0, EARTH_SPIN**2 * radius**3)


def greenwich(date: float, pole: Array) -> Array:
    """The direction of longitude 0 on the equator. UTC stands in for UT1, to 0.004 deg."""
    import warnings

    import erfa

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)  # no leap second is known so far ahead
        utc = erfa.taiutc(*erfa.tttai(JD_OF_MJD2000, date))
    x = erfa.c2t06a(JD_OF_MJD2000, date, *utc, 0.0, 0.0)[0]
    x = x - (x @ pole) * pole
    return x / np.linalg.norm(x)
