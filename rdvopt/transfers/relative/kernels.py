"""The least clearance of the keep-out zone along arcs of linearised motion."""

import math

import numpy as np

from rdvopt.numerics.compiled import bare, kernel
from rdvopt.numerics.vectors import Array, Vector, combine, dot, norm, scale, vector

#: The columns of a closest approach: the clearance, its time, its rate, and its gradient by place.
VALUE, TIME, RATE, GRADIENT = 0, 1, 2, slice(3, 6)
#: The least samples in a piece and in a bin, and the halvings about a minimum that is near or far.
_IN_A_PIECE, _IN_A_BIN, _NEAR, _FAR = 8, 2, 26, 6
#: Rates are read this share of a bin inside a window, which may end at the corridor's apex.
_INSET = 0.005


@bare
def _clearance(path: Array, x: float, per_time: float, zone: Array) -> tuple[float, float, Vector]:
    """With its rate and gradient, at a place from -1 to 1 on a polynomial.

    `zone` holds the three semi-axes, the corridor's axis, and the sine and cosine of its half
    angle. With no corridor, the sine is 0.
    """
    place, velocity = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    for power in range(len(path) - 1, -1, -1):
        velocity = combine(1.0, place, x, velocity)
        place = combine(1.0, (path[power, 0], path[power, 1], path[power, 2]), x, place)
    size = min(zone[0], zone[1], zone[2])
    scaled = place[0] / zone[0], place[1] / zone[1], place[2] / zone[2]
    reach = norm(scaled) + 1e-300
    value = (reach - 1.0) * size
    gradient = scale(size / reach, (scaled[0] / zone[0], scaled[1] / zone[1], scaled[2] / zone[2]))
    if zone[6]:
        axis = vector(zone, 3)
        across = combine(1.0, place, -dot(place, axis), axis)
        width = norm(across) + 1e-300
        inside = dot(place, axis) * zone[6] - width * zone[7]
        if inside > value:
            value, gradient = inside, combine(zone[6], axis, -zone[7] / width, across)
    return value, per_time * dot(gradient, velocity), gradient


@bare
def _keep(row: Array, t: float, found: tuple[float, float, Vector]) -> None:
    if found[0] < row[VALUE]:
        row[VALUE], row[TIME], row[RATE] = found[0], t, found[1]
        row[3], row[4], row[5] = found[2]


@kernel
def closest_approaches(
    breaks: Array, paths: Array, windows: Array, zone: Array, bins: int
) -> Array:
    """A row for each arc and each equal part of its window. `paths` are the arcs' polynomials."""
    rows = np.full((len(windows), bins, 6), math.inf)
    for arc in range(len(windows)):
        width = (windows[arc, 1] - windows[arc, 0]) / (bins + 2 * _INSET)
        t, piece = windows[arc, 0] + _INSET * width, 0
        for part in range(bins):
            end, row = t + width, rows[arc, part]
            while True:
                while piece < len(breaks) - 2 and breaks[piece + 1] <= t:
                    piece += 1
                path, middle = paths[arc, piece], 0.5 * (breaks[piece] + breaks[piece + 1])
                per_time = 2.0 / (breaks[piece + 1] - breaks[piece])
                last = min(end, breaks[piece + 1]) if piece < len(breaks) - 2 else end
                share = max(0.5 * per_time * _IN_A_PIECE, _IN_A_BIN / (width + 1e-300))
                steps = int((last - t) * share) + 1
                step = (last - t) / steps
                before = _clearance(path, (t - middle) * per_time, per_time, zone)
                _keep(row, t, before)
                for k in range(steps):
                    low, high = t + k * step, t + (k + 1) * step
                    after = _clearance(path, (high - middle) * per_time, per_time, zone)
                    _keep(row, high, after)
                    falling, rising, before = before, after, after
                    if not falling[1] < 0.0 < rising[1]:
                        continue
                    is_far = falling[0] + falling[1] * step > max(zone[0], zone[1], zone[2])
                    for _ in range(_FAR if is_far else _NEAR):
                        half = 0.5 * (low + high)
                        found = _clearance(path, (half - middle) * per_time, per_time, zone)
                        if found[1] < 0.0:
                            low, falling = half, found
                        else:
                            high, rising = half, found
                    # The blend with no rate is the minimum's gradient, at the corridor's rim too.
                    weight = rising[1] / (rising[1] - falling[1])
                    gradient = combine(weight, falling[2], 1.0 - weight, rising[2])
                    _keep(row, low, (min(falling[0], rising[0]), 0.0, gradient))
                t = last
                if not t < end:
                    break
            if part == bins - 1:  # where the window starts is on the arc before
                t = windows[arc, 1]
                _keep(row, t, _clearance(path, (t - middle) * per_time, per_time, zone))
    return rows
