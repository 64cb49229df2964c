"""An orbit's constants of motion and their gradients, with mu = 1 and the pole near the z axis."""

import math
from collections.abc import Sequence

import numpy as np

from rdvopt.astro.orbits.elements import eccentricity_vector
from rdvopt.core.trajectory import Array


def elements(state: Sequence[float]) -> tuple[float, float, float, float, float]:
    """The logarithm of p, the eccentricity vector along x and y, and the tilt of the pole.

    With the angle about z they fix a state, and thrust changes them slowly and nearly linearly.
    """
    x, y, z, vx, vy, vz = state[:6]
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    p, radius = hx * hx + hy * hy + hz * hz, math.sqrt(x * x + y * y + z * z)
    if not (p > 0 and (level := 0.5 * (math.sqrt(p) + hz)) > 0):
        return (math.nan,) * 5
    ex, ey = vy * hz - vz * hy - x / radius, vz * hx - vx * hz - y / radius
    return math.log(p), ex, ey, hx / level, hy / level


def costate_basis(state: Array, duration: float) -> Array:
    """Columns (lambda_r, lambda_v): the gradients of the momentum, the eccentricity and the phase.

    The first five keep their size on a coast. The last grows with time, and is scaled for that.
    """
    r, v = state[:3], state[3:6]
    radius, rising = math.sqrt(r @ r), float(r @ v)
    by_r = (v @ v - 1 / radius) * np.eye(3) - np.outer(v, v) + np.outer(r, r) / radius**3
    by_v = 2 * np.outer(v, r) - np.outer(r, v) - rising * np.eye(3)
    basis = np.zeros((6, 6))
    basis[:3, :3], basis[3:, :3] = _crossing(v), -_crossing(r)
    basis[:3, 3:5], basis[3:, 3:5] = by_r[:, :2], by_v[:, :2]
    basis[:2, 5] = np.array([-r[1], r[0]]) / ((r[0] * v[1] - r[1] * v[0]) * (1 + duration))
    return basis


def _crossing(a: Array) -> Array:
    return np.array([[0.0, -a[2], a[1]], [a[2], 0.0, -a[0]], [-a[1], a[0], 0.0]])


def coasting_rate(state: Array) -> Array:
    r = state[:3]
    return np.concatenate([state[3:6], r * -((r @ r) ** -1.5)])


def angular_rate(state: Array) -> float:
    """About the z axis."""
    x, y, _, vx, vy = state[:5].tolist()
    return (x * vy - y * vx) / (x * x + y * y)


def constants(states: Array) -> tuple[Array, Array]:
    """The angular momentum and the eccentricity vector of each row (r, v)."""
    r, v = states[..., :3], states[..., 3:6]
    return np.cross(r, v), eccentricity_vector(r, v, 1.0)


def state_toward(momentum: Array, eccentricity: Array, outward: Array) -> Array:
    """The state on an orbit along a unit vector in its plane."""
    p = float(momentum @ momentum)
    v = _crossing(momentum) @ (eccentricity + outward) / p
    return np.concatenate([p / (1 + eccentricity @ outward) * outward, v])


def inverse_axis(states: Array) -> Array:
    """1 / a; on a nearly open orbit, that of an ellipse which moves much as it does here."""
    radius = np.linalg.norm(states[..., :3], axis=-1)
    return np.maximum(2 / radius - np.sum(states[..., 3:6] ** 2, axis=-1), 0.05 / radius)


def equation_of_centre(states: Array) -> Array:
    """The true anomaly less the mean one; 0 on a nearly open orbit."""
    r, v, alpha = states[..., :3], states[..., 3:6], inverse_axis(states)
    e_cos, e_sin = 1 - np.linalg.norm(r, axis=-1) * alpha, np.sum(r * v, axis=-1) * np.sqrt(alpha)
    closeness = np.sqrt(np.maximum(1 - e_cos**2 - e_sin**2, 0.0))
    return np.where(closeness > 0.3, e_sin + 2 * np.arctan2(e_sin, 1 + closeness - e_cos), 0.0)


def mean_rate(first: Array, last: Array) -> Array:
    """The mean motion of a spiral between two orbits, on which the speed changes steadily."""
    v0, v1 = np.sqrt(inverse_axis(first)), np.sqrt(inverse_axis(last))
    return 0.25 * (v0 + v1) * (v0 * v0 + v1 * v1)


def spiral_delta_v(first: Array, last: Array) -> Array:
    """Roughly what a steady thrust spends between two orbits (after Edelbaum 1961)."""
    v0, v1 = np.sqrt(inverse_axis(first)), np.sqrt(inverse_axis(last))
    (h0, e0), (h1, e1) = constants(first), constants(last)
    tilt = np.arctan2(np.linalg.norm(np.cross(h0, h1), axis=-1), np.sum(h0 * h1, axis=-1))
    turning = 2 - 2 * np.cos(np.minimum(0.5 * math.pi * tilt, math.pi))
    return np.sqrt((v1 - v0) ** 2 + v0 * v1 * (turning + 0.42 * np.sum((e1 - e0) ** 2, axis=-1)))
