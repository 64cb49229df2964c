"""Cylindrical coordinates, in which a spiral changes slowly and its revolutions can be counted.

A state is (rho, theta, z), the velocity along those three directions, and the mass.
"""

from typing import Any

import numpy as np

from rdvopt.core.trajectory import Array

RHO, THETA, Z, MASS = 0, 1, 2, 6


def directions(theta: Any) -> Array:
    """For each angle, the outward, forward and axial unit vectors as rows."""
    cos, sin, zero = np.cos(theta), np.sin(theta), np.zeros_like(theta)
    rows = np.array([[cos, sin, zero], [-sin, cos, zero], [zero, zero, zero + 1]])
    return np.moveaxis(rows, (0, 1), (-2, -1))


def from_cartesian(rows: Array) -> Array:
    """Consecutive rows (r, v), with theta unwrapped."""
    x, y, z = rows[:, :3].T
    theta = np.unwrap(np.arctan2(y, x))
    velocity = np.einsum("nij,nj->ni", directions(theta), rows[:, 3:6])
    return np.column_stack([np.hypot(x, y), theta, z, velocity])


def to_cartesian(states: Array) -> Array:
    axes = directions(states[:, THETA])
    r = states[:, [RHO]] * axes[:, 0] + states[:, [Z]] * axes[:, 2]
    return np.column_stack([r, np.einsum("ni,nij->nj", states[:, 3:6], axes), states[:, 6:]])


def cartesian_costate(state: Array, multipliers: Array) -> Array:
    """(lambda_r, lambda_v, lambda_m), from the cost's gradient in these coordinates."""
    axes = directions(state[THETA])
    # Moving forward at a fixed Cartesian velocity turns that velocity's components.
    turning = multipliers[THETA] + multipliers[3] * state[4] - multipliers[4] * state[3]
    by_position = np.array([multipliers[RHO], turning / state[RHO], multipliers[Z]])
    return np.array([*by_position @ axes, *multipliers[3:6] @ axes, multipliers[6]])


def _coasting(states: Array) -> Array:
    rho, _, z, outward, forward, axial = states.T[:6]
    pull, rate = (rho * rho + z * z) ** -1.5, forward / rho
    return np.column_stack(
        [outward, rate, axial, forward * rate - pull * rho, -outward * rate, -pull * z]
    )


def defects(states: Array, forces: Array, steps: Array) -> Array:
    """Hermite and Simpson's rule on each segment, for numbers and Pyomo expressions alike.

    A segment's force is constant in the turning axes, so its mass is linear in time.
    """
    h, mass = steps[:, None], states[:, MASS:]
    coasting = _coasting(states)
    before, after = coasting[:-1].copy(), coasting[1:].copy()
    before[:, 3:] += forces / mass[:-1]
    after[:, 3:] += forces / mass[1:]
    middle = _coasting(0.5 * (states[:-1, :6] + states[1:, :6]) + h / 8 * (before - after))
    middle[:, 3:] += forces / (0.5 * (mass[:-1] + mass[1:]))
    return states[1:, :6] - states[:-1, :6] - h / 6 * (before + 4 * middle + after)
