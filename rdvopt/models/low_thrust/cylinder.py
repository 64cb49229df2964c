"""Cylindrical coordinates, in which a spiral changes slowly and its revolutions can be counted.

A state is (rho, theta, z), the velocity along those three directions, and the mass.
"""

from typing import Any

import numpy as np

from rdvopt.core.trajectory import Array

RHO, THETA, Z, MASS = 0, 1, 2, 6


class Cylinder:
    """Its axis lies between the poles of two orbits, so that neither passes near it."""

    def __init__(self, start: Array, goal: Array) -> None:
        first, last = (_unit(np.cross(state[:3], state[3:6])) for state in (start, goal))
        pole = _unit(first + (last if first @ last > -0.5 else -last))
        ahead = _unit(np.cross(pole, start[:3]))
        self._axes = np.array([np.cross(ahead, pole), ahead, pole])

    def directions(self, theta: Any) -> Array:
        """For each angle, the outward, forward and axial unit vectors as rows."""
        cos, sin = np.cos(theta)[..., None], np.sin(theta)[..., None]
        x, y, pole = self._axes
        return np.stack([cos * x + sin * y, cos * y - sin * x, 0 * cos + pole], axis=-2)

    def from_cartesian(self, rows: Array) -> Array:
        """Consecutive rows (r, v), with theta unwrapped."""
        x, y, z = self._axes @ rows[:, :3].T
        theta = np.unwrap(np.arctan2(y, x))
        velocity = np.einsum("nij,nj->ni", self.directions(theta), rows[:, 3:6])
        return np.column_stack([np.hypot(x, y), theta, z, velocity])

    def to_cartesian(self, states: Array) -> Array:
        directions = self.directions(states[:, THETA])
        r = states[:, [RHO]] * directions[:, 0] + states[:, [Z]] * directions[:, 2]
        return np.column_stack(
            [r, np.einsum("ni,nij->nj", states[:, 3:6], directions), states[:, 6:]]
        )

    def costate(self, state: Array, multipliers: Array) -> Array:
        """The Cartesian (lambda_r, lambda_v, lambda_m), from the cost's gradient in these axes."""
        directions = self.directions(state[THETA])
        # Moving forward at a fixed Cartesian velocity turns that velocity's components.
        turning = multipliers[THETA] + multipliers[3] * state[4] - multipliers[4] * state[3]
        by_position = np.array([multipliers[RHO], turning / state[RHO], multipliers[Z]])
        return np.array([*by_position @ directions, *multipliers[3:6] @ directions, multipliers[6]])


def _unit(a: Array) -> Array:
    return a / np.linalg.norm(a)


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
