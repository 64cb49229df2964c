"""A keep-out zone with its corridor, and the closest approach of a path between its samples."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.dynamics.relative import LocalFrame

#: Each pass cuts the most doubtful steps of a path into so many parts.
_PASSES, _PARTS, _DOUBTFUL = 7, 8, 400
_SPLINE = 5


class Zone(NamedTuple):
    """An ellipsoid about the target, less a cone from it. Places are in the target's axes."""

    semi_axes: Array
    #: The corridor's unit vector, or None.
    axis: Array | None = None
    half_angle: float = 0.0

    @property
    def size(self) -> float:
        return float(self.semi_axes.min())

    def clearance(self, places: Array) -> Array:
        """Negative in the zone. It changes no faster than the place does."""
        outside = (np.linalg.norm(places / self.semi_axes, axis=-1) - 1.0) * self.size
        if self.axis is None:
            return outside
        along, across = places @ self.axis, np.linalg.norm(np.cross(places, self.axis), axis=-1)
        inside = along * math.sin(self.half_angle) - across * math.cos(self.half_angle)
        return np.maximum(outside, inside)


def least_along(
    measure: Callable[[Array], Array], times: Array, places: Array, ceiling: float = math.inf
) -> float:
    """The least of a measure, on the spline through the samples of a smooth path.

    The measure changes no faster than the place. So a step is cut only if its length leaves room
    for a value below the least so far (Piyavskii 1972), or below the `ceiling`.
    """
    from scipy.interpolate import make_interp_spline

    if not np.isfinite(places).all():
        return math.nan
    if len(times) <= _SPLINE or np.diff(times).min() <= 0:  # too short for its times to differ
        return float(measure(places).min())
    path, least = make_interp_spline(times, places, _SPLINE), ceiling
    dates = times[None, :]
    for _ in range(_PASSES):
        values, speeds = measure(path(dates)), np.linalg.norm(path(dates, 1), axis=-1)
        least = min(least, float(values.min()))
        lengths = 1.1 * np.maximum(speeds[:, 1:], speeds[:, :-1]) * np.diff(dates)
        floors = (values[:, 1:] + values[:, :-1] - lengths).ravel() / 2
        steps = np.argsort(floors)[:_DOUBTFUL]
        dates = np.linspace(dates[:, :-1].flat[steps], dates[:, 1:].flat[steps], _PARTS + 1, axis=1)
        if not len(dates := dates[floors[steps] < least]):
            break
    return least


def enters(zone: Zone, times: Array, frame: LocalFrame, states: Array, depth: float) -> Array:
    """Whether each of some smooth flights (n, times, 6) comes under a clearance."""
    from scipy.interpolate import CubicHermiteSpline

    places = frame.places(states)
    clearances = zone.clearance(places)
    is_in = clearances.min(axis=1) < depth
    if times[-1] > times[0]:
        # Two samples are all that a short coast has, so the velocities shape the path.
        moving = np.einsum("kij,nkj->nki", frame.axes, states[..., 3:])
        moving -= np.cross(frame.spin, places + np.outer(frame.radius, [1, 0, 0]))
        moving[..., 0] -= frame.rising
        reach = np.linalg.norm(moving, axis=2).max(axis=1) * np.diff(times).max()
        finer = np.linspace(times[0], times[-1], max(len(times), 2 * _SPLINE))
        for row in np.flatnonzero(~is_in & (clearances.min(axis=1) < reach)):
            path = CubicHermiteSpline(times, places[row], moving[row])(finer)
            is_in[row] = least_along(zone.clearance, finer, path, depth) < depth
    return is_in
