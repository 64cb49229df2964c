"""Flight under J2 by Taylor series, with the order and the step of Jorba and Zou 2005, sec. 3.

The pole is +z, and `oblateness` is J2 times the square of the radius that it is referred to.
"""

import math
from collections.abc import Iterator

import numpy as np

from rdvopt.numerics.compiled import fma, inlined, kernel, spliced
from rdvopt.numerics.vectors import Array

_ORDER = 22
#: The last terms of a step's series are this fraction of the radius. They add up with one
#: sign, so they must be well below the rounding.
_TRUNCATION = 2e-18
_STEPS_BETWEEN_CHECKPOINTS = 64
_MAX_STEPS = 20_000_000


@kernel
def new_series() -> Array:
    """Room for the series of x, y and z, which come first, and of the terms of the force."""
    return np.zeros((10, _ORDER + 1))


@spliced
def expand(state: Array, mu: float, oblateness: float, series: Array) -> float:
    """Fill in the series about a state (r, v), and return the longest step that they allow."""
    x, y, z, square, z_square = series[0], series[1], series[2], series[3], series[4]
    # The acceleration is -(x, y) times `planar`, and -z times `polar`.
    power3, power5, power7, planar, polar = series[5], series[6], series[7], series[8], series[9]
    x[0], y[0], z[0], x[1], y[1], z[1] = state[0], state[1], state[2], state[3], state[4], state[5]
    strength = 1.5 * mu * oblateness
    inverse = 1.0 / (x[0] * x[0] + y[0] * y[0] + z[0] * z[0])
    for n in range(_ORDER - 1):
        xx = yy = zz = 0.0
        for k in range((n + 1) // 2):
            xx, yy, zz = fma(x[k], x[n - k], xx), fma(y[k], y[n - k], yy), fma(z[k], z[n - k], zz)
        xx, yy, zz = 2.0 * xx, 2.0 * yy, 2.0 * zz
        if n % 2 == 0:
            k = n // 2
            xx, yy, zz = fma(x[k], x[k], xx), fma(y[k], y[k], yy), fma(z[k], z[k], zz)
        square[n], z_square[n] = xx + yy + zz, zz
        # r^-3, r^-5 and r^-7, as powers of r^2 (Jorba and Zou, proposition 2.1).
        p3 = p5 = p7 = latitude = ax = ay = az = 0.0
        for k in range(n):
            term, rest = square[n - k], float(n - k)
            p3 = fma(fma(-1.5, rest, -k) * term, power3[k], p3)
            p5 = fma(fma(-2.5, rest, -k) * term, power5[k], p5)
            p7 = fma(fma(-3.5, rest, -k) * term, power7[k], p7)
            latitude = fma(z_square[n - k], power7[k], latitude)
            ax, ay = fma(x[n - k], planar[k], ax), fma(y[n - k], planar[k], ay)
            az = fma(z[n - k], polar[k], az)
        if n == 0:
            p3 = inverse * math.sqrt(inverse)
            p5, p7 = p3 * inverse, p3 * inverse * inverse
        else:
            share = inverse / n
            p3, p5, p7 = p3 * share, p5 * share, p7 * share
        power3[n], power5[n], power7[n] = p3, p5, p7
        planar[n] = mu * p3 + strength * (p5 - 5.0 * fma(z_square[0], p7, latitude))
        polar[n] = planar[n] + 2.0 * strength * p5
        # A rounded reciprocal would err the same way in every step, and the energy would drift.
        divisor = -float((n + 1) * (n + 2))
        x[n + 2], y[n + 2] = fma(x[0], planar[n], ax) / divisor, fma(y[0], planar[n], ay) / divisor
        z[n + 2] = fma(z[0], polar[n], az) / divisor
    step = math.inf
    for n in (_ORDER - 1, _ORDER):
        size = (abs(x[n]) + abs(y[n]) + abs(z[n])) * math.sqrt(inverse)
        step = min(step, (_TRUNCATION / size) ** (1.0 / n))
    return step


@inlined
def evaluate(series: Array, dt: float, state: Array) -> None:
    x = y = z = vx = vy = vz = 0.0
    for n in range(_ORDER, -1, -1):
        vx, vy, vz = fma(vx, dt, x), fma(vy, dt, y), fma(vz, dt, z)
        x, y, z = fma(x, dt, series[0, n]), fma(y, dt, series[1, n]), fma(z, dt, series[2, n])
    state[0], state[1], state[2], state[3], state[4], state[5] = x, y, z, vx, vy, vz


@kernel
def advance(
    row: Array, until: float, most: int, mu: float, oblateness: float, series: Array
) -> float:
    """Move a row (r, v, t) by whole steps, at `most`, until the next one would pass `until`.

    Returns how far `series` then reaches; -1 if the steps ran out. They do not depend on `until`,
    so a flight that is resumed is the same to the last digit. A fall into the centre leaves NaN.
    """
    for _ in range(most):
        t = row[6]
        following = t + math.copysign(expand(row, mu, oblateness, series), until - t)
        if abs(following - t) >= abs(until - t):
            return abs(following - t)
        if not abs(following - t) > 1e-14 * abs(t):
            row[:6], series[:3] = math.nan, math.nan
            return math.inf
        evaluate(series, following - t, row)
        row[6] = following
    return -1.0


def checkpoints_after(row: Array, until: float, mu: float, oblateness: float) -> Iterator[Array]:
    """Rows (r, v, t), a few revolutions apart, as far as `until`."""
    row, series = row.copy(), new_series()
    for _ in range(_MAX_STEPS // _STEPS_BETWEEN_CHECKPOINTS):
        if advance(row, until, _STEPS_BETWEEN_CHECKPOINTS, mu, oblateness, series) >= 0.0:
            return
        yield row.copy()


@kernel
def states_from(starts: Array, which: Array, times: Array, mu: float, oblateness: float) -> Array:
    """The state (r, v) at each time, flown from the row (r, v, t) of `starts` that `which` gives.

    Times that follow each other from one start must run away from it, and share one flight.
    """
    series, states, row, reach = new_series(), np.empty((len(times), 6)), np.empty(7), -1.0
    for k, t in enumerate(times):
        if k == 0 or which[k] != which[k - 1]:
            row, reach = starts[which[k]].copy(), -1.0
        if not abs(t - row[6]) <= reach:
            reach = advance(row, t, _MAX_STEPS, mu, oblateness, series)
        evaluate(series, t - row[6] if reach >= 0.0 else math.nan, states[k])
    return states
