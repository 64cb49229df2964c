"""What limits of the kind `form <= 0` say about a box, and about a cost over it."""

import math

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.intervals.forms import ULP, Form, radius, rounded, up, within
from rdvopt.numerics.vectors import Array


@kernel
def require(rows: Array, count: int, limit: Form) -> int:
    """Add a limit to the first `count` rows if it cuts the box. The count is -1 once one fails."""
    if count < 0 or limit.lo > 0.0:
        return -1
    if limit.hi <= 0.0 or not limit.slack < math.inf:
        return count
    for k in range(7):
        rows[count, k] = limit[k]
    return count + 1


@kernel
def _row(rows: Array, k: int) -> Form:
    return Form(rows[k, 0], rows[k, 1], rows[k, 2], rows[k, 3], rows[k, 4], rows[k, 5], rows[k, 6])


@kernel
def least_under_limits(cost: Form, rows: Array, count: int) -> tuple[float, Form]:
    """A bound on the cost where the limits hold, and a form that is under the cost there.

    Adding any positive multiple of a limit gives one. The best multiples cancel a gradient.
    """
    least = cost.lo
    for _ in range(3):
        best, chosen, multiple = cost.mid - radius(cost), -1, 0.0
        for k in range(count):
            for axis in range(3):
                m = -cost[3 + axis] / rows[k, 3 + axis]
                bound = cost.mid - cost.slack + m * (rows[k, 2] - rows[k, 6])
                for other in range(3, 6):
                    bound -= abs(cost[other] + m * rows[k, other])
                if m > 0.0 and bound > best:
                    best, chosen, multiple = bound, k, m
        if chosen < 0:
            break
        cost = cost + _row(rows, chosen) * multiple
        least = max(least, cost.lo)
    return least, cost


@kernel
def narrow(rows: Array, count: int, ends: Array) -> bool:
    """Fill `ends` (3, 2) with the coordinates' ranges where the limits can hold, if anywhere."""
    for axis in range(3):
        ends[axis, 0], ends[axis, 1] = -1.0, 1.0
    for k in range(count):
        limit = _row(rows, k)
        noise = 8.0 * ULP * (abs(limit.mid) + radius(limit))
        for axis in range(3):
            room = limit.slack - limit.mid + noise
            for other in range(3):
                if other != axis:
                    g = rows[k, 3 + other]
                    room -= min(g * ends[other, 0], g * ends[other, 1])
            g = rows[k, 3 + axis]
            if g > 0.0:
                ends[axis, 1] = min(ends[axis, 1], up(room / g))
            elif g < 0.0:
                ends[axis, 0] = max(ends[axis, 0], -up(room / -g))
            if ends[axis, 0] > ends[axis, 1]:
                return False
    return True


@kernel
def restricted(a: Form, ends: Array) -> Form:
    """A form over the part of the box that `narrow` left, in that part's own coordinates."""
    mid = a.mid
    for axis in range(3):
        mid += a[3 + axis] * 0.5 * (ends[axis, 0] + ends[axis, 1])
    g1 = a.g1 * 0.5 * (ends[0, 1] - ends[0, 0])
    g2 = a.g2 * 0.5 * (ends[1, 1] - ends[1, 0])
    g3 = a.g3 * 0.5 * (ends[2, 1] - ends[2, 0])
    tight = rounded(Form(a.lo, a.hi, mid, g1, g2, g3, a.slack), abs(a.mid) + radius(a))
    return within(tight, a.lo, a.hi)
