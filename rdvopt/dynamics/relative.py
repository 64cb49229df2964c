"""Places relative to a body: radial, along-track and cross-track.

They are curvilinear. The first is the difference of the distances from the centre, the other two
are arcs at the body's distance, and a velocity is the rate of those three numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.motions import Motion

_NEXT, _LAST = np.array([[1, 2, 0], [2, 0, 1]])
#: The angle of the orbit over which the turning of its plane is measured, in rad.
_STEP = 1e-4


def local_axes(states: Array) -> Array:
    """For rows (r, v): the radial, transverse and normal directions, as rows."""
    r, v = states[..., :3], states[..., 3:]
    radial = r / np.linalg.norm(r, axis=-1, keepdims=True)
    across = v - radial * np.sum(radial * v, axis=-1, keepdims=True)
    across /= np.linalg.norm(across, axis=-1, keepdims=True)
    # np.cross would take longer over its arguments than all the rest does.
    normal = radial.take(_NEXT, -1) * across.take(_LAST, -1)
    normal -= radial.take(_LAST, -1) * across.take(_NEXT, -1)
    return np.stack([radial, across, normal], axis=-2)


def axes_beside(states: Array, places: Array) -> Array:
    """The radial, along-track and cross-track directions, at a place near each row (r, v)."""
    return local_axes(np.hstack([places, np.cross(local_axes(states)[:, 2], places)]))


class LocalFrame(NamedTuple):
    """A body's axes at n times. States in and out are (..., n, 6)."""

    axes: Array
    radius: Array
    #: The rate of the radius.
    rising: Array
    #: The angular velocity of the axes, in those axes.
    spin: Array

    @classmethod
    def of(cls, states: Array, times: Array, forces: Forces) -> Self:
        """A force across the plane of the orbit rolls the axes about the radius."""
        axes, radius = local_axes(states), np.linalg.norm(states[:, :3], axis=1)
        rising, across = np.einsum("nij,nj->in", axes[:, :2], states[:, 3:])
        spin = np.column_stack([0 * radius, 0 * radius, across / radius])
        if not forces.is_keplerian:
            step = _STEP * np.sqrt(radius**3 / forces.mu)
            ends = (forces.coast_rows(states, times, times + s * step) for s in (-1, 1))
            before, after = (local_axes(end)[:, 2] for end in ends)
            spin[:, 0] = np.sum((before - after) * axes[:, 1], axis=1) / (2 * step)
        return cls(axes, radius, rising, spin)

    def inertial(self, relative: Any) -> Array:
        """The states (r, v) of relative ones."""
        x, y, z, dx, dy, dz = np.moveaxis(np.asarray(relative, dtype=float), -1, 0)
        distance, along, above = self.radius + x, y / self.radius, z / self.radius
        rates = [
            self.rising + dx,
            distance * np.cos(above) * (dy - along * self.rising) / self.radius,
            distance * (dz - above * self.rising) / self.radius,
        ]
        spherical = _spherical_axes(along, above)
        r = distance[..., None] * spherical[..., 0, :]
        v = np.einsum("i...,...ij->...j", rates, spherical) + np.cross(self.spin, r)
        return (np.stack([r, v], axis=-2) @ self.axes).reshape(*r.shape[:-1], 6)

    def places(self, states: Array) -> Array:
        """Positions in these axes, on straight lines from the body: their length is the range."""
        local = np.einsum("nij,...nj->...ni", self.axes, states[..., :3])
        local[..., 0] -= self.radius
        return local

    def relative(self, states: Array) -> Array:
        """The inverse of `inertial`."""
        local = states.reshape(*states.shape[:-1], 2, 3) @ np.swapaxes(self.axes, 1, 2)
        r, v = local[..., 0, :], local[..., 1, :] - np.cross(self.spin, local[..., 0, :])
        distance = np.linalg.norm(r, axis=-1)
        along, above = np.arctan2(r[..., 1], r[..., 0]), np.arcsin(r[..., 2] / distance)
        out, east, north = np.einsum("...ij,...j->i...", _spherical_axes(along, above), v)
        rates = [
            out - self.rising,
            self.radius * east / (distance * np.cos(above)) + along * self.rising,
            self.radius * north / distance + above * self.rising,
        ]
        place = [distance - self.radius, self.radius * along, self.radius * above]
        return np.stack([*place, *rates], axis=-1)


def _spherical_axes(longitude: Array, latitude: Array) -> Array:
    """As rows: up, east and north."""
    cos, sin = np.cos(longitude), np.sin(longitude)
    level, steep = np.cos(latitude), np.sin(latitude)
    rows = [
        [level * cos, level * sin, steep],
        [-sin, cos, 0 * cos],
        [-steep * cos, -steep * sin, level],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


@dataclass(frozen=True)
class HoldPoint:
    """The motion of a place that is at rest relative to a body."""

    body: Motion
    place: Sequence[float]
    forces: Forces

    def __call__(self, times: Array) -> Array:
        frame = LocalFrame.of(self.body(times), times, self.forces)
        return frame.inertial([*self.place, 0.0, 0.0, 0.0])
