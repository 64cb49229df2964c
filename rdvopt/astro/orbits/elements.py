"""Classical elements to and from states, for every conic. All functions broadcast."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

#: Below this an eccentricity, or the sine of an inclination, counts as zero.
_DEGENERATE = 1e-13


class Elements(NamedTuple):
    """Angles are in radians. The semilatus rectum `p` is finite on a parabola, unlike `a`.

    An equatorial orbit has its node on +x, and a circular one its periapsis at the node.
    """

    p: Any
    e: Any
    i: Any
    raan: Any
    argp: Any
    true_anomaly: Any

    @property
    def a(self) -> Any:
        with np.errstate(divide="ignore"):
            return np.divide(self.p, (1.0 - self.e) * (1.0 + self.e))


def _dot(a: Array, b: Array) -> Array:
    return np.sum(a * b, axis=-1)


def elements_to_state(elements: Elements, mu: float) -> tuple[Array, Array]:
    """The position and the velocity, each (..., 3), in the units of `p` and `mu`.

    It raises ValueError for elements that are not finite, or an anomaly beyond an asymptote.
    """
    p, e, i, raan, argp, anomaly = np.broadcast_arrays(*(np.asarray(x, float) for x in elements))
    closeness = 1.0 + e * np.cos(anomaly)
    if not (mu > 0 and np.all((p > 0) & (e >= 0) & np.isfinite(p + e + i + raan + argp + anomaly))):
        raise ValueError("elements must be finite, with mu > 0, p > 0 and e >= 0")
    if np.any(closeness <= 0):
        raise ValueError("the true anomaly lies beyond the asymptote of an open orbit")
    node = np.stack([np.cos(raan), np.sin(raan), np.zeros_like(raan)], axis=-1)
    summit = np.stack([-np.sin(raan) * np.cos(i), np.cos(raan) * np.cos(i), np.sin(i)], axis=-1)
    cos, sin = np.cos(argp + anomaly)[..., None], np.sin(argp + anomaly)[..., None]
    outward, ahead = cos * node + sin * summit, cos * summit - sin * node
    velocity = (e * np.sin(anomaly))[..., None] * outward + closeness[..., None] * ahead
    return (p / closeness)[..., None] * outward, np.sqrt(mu / p)[..., None] * velocity


def state_to_elements(r: Any, v: Any, mu: float) -> Elements:
    """The osculating elements of a position and a velocity, each (..., 3), in the units of `mu`.

    The inclination is from 0 to pi, and the other angles from 0 to 2 pi. It raises ValueError for a
    state that is not finite, or that moves radially and so has no plane.
    """
    r, v = np.asarray(r, float), np.asarray(v, float)
    momentum = np.cross(r, v)
    h, radius = np.linalg.norm(momentum, axis=-1), np.linalg.norm(r, axis=-1)
    if not (mu > 0 and np.all(np.isfinite(h) & (h > 0))):
        raise ValueError("elements need mu > 0 and a finite state that does not move radially")
    tilt = np.hypot(momentum[..., 0], momentum[..., 1])
    raan = np.where(tilt > _DEGENERATE * h, np.arctan2(momentum[..., 0], -momentum[..., 1]), 0.0)
    node = np.stack([np.cos(raan), np.sin(raan), np.zeros_like(raan)], axis=-1)
    latitude = np.arctan2(_dot(r, np.cross(momentum, node)) / h, _dot(r, node))
    p = h * h / mu
    e_cos, e_sin = p / radius - 1.0, _dot(r, v) * h / (mu * radius)
    e = np.hypot(e_cos, e_sin)
    anomaly = np.where(e > _DEGENERATE, np.arctan2(e_sin, e_cos), latitude)
    angles = (angle % (2 * np.pi) for angle in (raan, latitude - anomaly, anomaly))
    return Elements(p, e, np.arctan2(tilt, momentum[..., 2]), *angles)


def eccentricity_vector(r: Array, v: Array, mu: float) -> Array:
    """Of one state, or of rows."""
    return np.cross(v, np.cross(r, v)) / mu - r / np.linalg.norm(r, axis=-1, keepdims=True)


def true_from_mean(mean_anomaly: Any, e: Any) -> Array:
    """Kepler's equation for ellipses and hyperbolas."""
    mean, e = np.broadcast_arrays(np.asarray(mean_anomaly, float), np.asarray(e, float))
    closed = e < 1.0
    mean = np.where(closed, mean - 2 * np.pi * np.round(mean / (2 * np.pi)), mean)
    size, sign = np.abs(mean), np.where(closed, 1.0, -1.0)
    # Both equations are convex, so from above the root Newton's method descends monotonically.
    above = np.arcsinh((size + np.cbrt(6.0 * size)) / np.maximum(e, 1.0))
    anomaly = np.where(closed, np.minimum(size + e, np.pi), above)
    for _ in range(100):
        sine = np.where(closed, np.sin(anomaly), np.sinh(anomaly))
        cosine = np.where(closed, np.cos(anomaly), np.cosh(anomaly))
        step = (anomaly - e * sine - sign * size) / (1.0 - e * cosine)
        anomaly = anomaly - step
        if not np.any(np.abs(step) > 1e-14):
            break
    half = np.where(closed, np.tan(anomaly / 2), np.tanh(anomaly / 2))
    return np.copysign(2.0 * np.arctan(np.sqrt((1.0 + e) / np.abs(1.0 - e)) * half), mean)
