"""The least clearance of the keep-out zone along arcs of linearised motion."""

import math

import numpy as np

from rdvopt.numerics.compiled import bare, kernel
from rdvopt.numerics.vectors import Array, Vector, combine, dot, norm, scale, vector

#: The columns of a closest approach: the clearance, its time, its rate, and its gradient by place.
VALUE, TIME, RATE, GRADIENT = 0, 1, 2, slice(3, 6)
#: The least samples in a piece and in a bin, and the halvings about a minimum that is near or far.
_IN_A_PIECE, _IN_A_BIN, _NEAR, _FAR = 8, 2, 26, 6
#: This share of a bin at each end of a window is a step of its own. The window may end at the
#: corridor's apex, where the rate says nothing of the path before it.
_INSET = 0.005
#: The clearance, its rate, its gradient, and whether it is that of the corridor's wall.
Sample = tuple[float, float, Vector, bool]


@bare
def _clearance(path: Array, x: float, per_time: float, zone: Array) -> Sample:
    """At a place from -1 to 1 on a polynomial.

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
    is_wall = False
    if zone[6]:
        axis = vector(zone, 3)
        across = combine(1.0, place, -dot(place, axis), axis)
        width = norm(across) + 1e-300
        inside = dot(place, axis) * zone[6] - width * zone[7]
        is_wall = inside > value
        if is_wall:
            value, gradient = inside, combine(zone[6], axis, -zone[7] / width, across)
    return value, per_time * dot(gradient, velocity), gradient, is_wall


@bare
def _keep(row: Array, t: float, found: Sample) -> None:
    if found[0] < row[VALUE]:
        row[VALUE], row[TIME], row[RATE] = found[0], t, found[1]
        row[3], row[4], row[5] = found[2]


@bare
def _keep_between(
    row: Array, path: Array, ends: Array, zone: Array, step: tuple[float, float, Sample, Sample]
) -> None:
    """The minimum within a step, by bisection. `ends` are the times at the ends of the piece."""
    low, high, falling, rising = step
    middle, per_time = 0.5 * (ends[0] + ends[1]), 2.0 / (ends[1] - ends[0])
    # A path that cuts the corridor's rim may near the far wall by the end of the same step.
    enters = falling[1] < 0.0 and rising[1] <= 0.0 and rising[3] and not falling[3]
    leaves = falling[1] >= 0.0 and rising[1] > 0.0 and falling[3] and not rising[3]
    if not (falling[1] < 0.0 < rising[1] or enters or leaves):
        return
    is_far = falling[0] - abs(falling[1]) * (high - low) > max(zone[0], zone[1], zone[2])
    for _ in range(_FAR if is_far else _NEAR):
        half = 0.5 * (low + high)
        found = _clearance(path, (half - middle) * per_time, per_time, zone)
        if leaves if found[3] and (enters or leaves) else found[1] < 0.0:
            low, falling = half, found
        else:
            high, rising = half, found
    if falling[1] < 0.0 <= rising[1]:
        # The blend with no rate is the minimum's gradient, at the corridor's rim too.
        weight = rising[1] / (rising[1] - falling[1])
        gradient = combine(weight, falling[2], 1.0 - weight, rising[2])
        _keep(row, low, (min(falling[0], rising[0]), 0.0, gradient, False))


@kernel
def closest_approaches(
    breaks: Array, paths: Array, windows: Array, zone: Array, bins: int
) -> Array:
    """A row for each arc and each equal part of its window. `paths` are the arcs' polynomials."""
    rows = np.full((len(windows), bins, 6), math.inf)
    for arc in range(len(windows)):
        width = (windows[arc, 1] - windows[arc, 0]) / (bins + 2 * _INSET)
        t, piece = windows[arc, 0], 0
        for part in range(-1, bins + 1):
            end = t + (width if 0 <= part < bins else _INSET * width)
            row = rows[arc, min(max(part, 0), bins - 1)]
            while True:
                while piece < len(breaks) - 2 and breaks[piece + 1] <= t:
                    piece += 1
                path, ends = paths[arc, piece], breaks[piece : piece + 2]
                middle, per_time = 0.5 * (ends[0] + ends[1]), 2.0 / (ends[1] - ends[0])
                last = min(end, ends[1]) if piece < len(breaks) - 2 else end
                share = max(0.5 * per_time * _IN_A_PIECE, _IN_A_BIN / (width + 1e-300))
                steps = int((last - t) * share) + 1
                step = (last - t) / steps
                before = _clearance(path, (t - middle) * per_time, per_time, zone)
                if part >= 0:  # where the window starts is on the arc before
                    _keep(row, t, before)
                for k in range(steps):
                    low, high = t + k * step, t + (k + 1) * step
                    after = _clearance(path, (high - middle) * per_time, per_time, zone)
                    _keep(row, high, after)
                    _keep_between(row, path, ends, zone, (low, high, before, after))
                    before = after
                t = last
                if not t < end:
                    break
    return rows
