"""Numerical flight by Gragg-Bulirsch-Stoer extrapolation.

This is how answers are checked, so it shares nothing with the kernels that find them.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Array, Vector

_COLUMNS = 6  # order 12; more columns only amplify rounding
_TOLERANCE = 2e-14
_MAX_STEPS = 5_000_000


class Field(NamedTuple):
    mu: float
    #: J2 times the square of the radius that it is referred to.
    oblateness: float
    pole: Vector


@inlined
def _rates(y: Array, t: float, field: Field, engine: Array, out: Array) -> None:
    square = y[0] * y[0] + y[1] * y[1] + y[2] * y[2]
    gravity, poleward = -field.mu / (square * math.sqrt(square)), 0.0
    if field.oblateness:  # Vallado 2013, eq. 8-30, about any pole
        height = y[0] * field.pole[0] + y[1] * field.pole[1] + y[2] * field.pole[2]
        inverse = 1.0 / square
        bulge = 1.5 * field.oblateness * inverse
        poleward = 2.0 * gravity * bulge * height
        gravity += gravity * bulge * (1.0 - 5.0 * height * height * inverse)
    force_squared = 0.0
    for axis in range(3):
        force = engine[axis] + engine[3 + axis] * t
        force_squared += force * force
        out[axis] = y[3 + axis]
        out[3 + axis] = gravity * y[axis] + poleward * field.pole[axis] + force / y[6]
    out[6] = -math.sqrt(force_squared) * engine[6]


@kernel
def _extrapolate(y: Array, t: float, h: float, field: Field, engine: Array, work: Array) -> None:
    """Leaves the best estimate of the change in `y` in row 0, and the next best in row 1."""
    previous, current = work[_COLUMNS], work[_COLUMNS + 1]
    state, rates = work[_COLUMNS + 2], work[_COLUMNS + 3]
    for column in range(_COLUMNS):
        substeps = 2 * (column + 1)
        small = h / substeps
        _rates(y, t, field, engine, rates)
        for i in range(7):
            previous[i], current[i] = 0.0, small * rates[i]
        for substep in range(1, substeps):
            for i in range(7):
                state[i] = y[i] + current[i]
            _rates(state, t + substep * small, field, engine, rates)
            for i in range(7):
                previous[i], current[i] = current[i], previous[i] + 2.0 * small * rates[i]
        for i in range(7):
            work[column, i] = current[i]
        for row in range(column - 1, -1, -1):
            weight = 1.0 / (((column + 1) / (row + 1)) ** 2 - 1.0)
            for i in range(7):
                work[row, i] = work[row + 1, i] + weight * (work[row + 1, i] - work[row, i])


@kernel
def _dip(y: Array, t: float, h: float, field: Field, engine: Array, work: Array) -> float:
    """The least radius within the step just made from `y`, if it falls and then rises."""
    before = after = 0.0
    for i in range(3):
        before += y[i] * y[3 + i]
        after += (y[i] + work[0, i]) * (y[3 + i] + work[0, 3 + i])
    if not before * h < 0.0 <= after * h:
        return math.inf
    state, rates = work[_COLUMNS + 4], work[_COLUMNS + 5]
    _extrapolate(y, t, h * before / (before - after), field, engine, work[_COLUMNS + 6 :])
    for i in range(7):
        state[i] = y[i] + work[_COLUMNS + 6, i]
    _rates(state, t, field, engine, rates)
    square = slope = bend = 0.0
    for i in range(3):
        square, slope = square + state[i] ** 2, slope + state[i] * state[3 + i]
        bend += state[3 + i] ** 2 + state[i] * rates[3 + i]
    return math.sqrt(square - (slope * slope / bend if bend * abs(h) > abs(slope) else 0.0))


@kernel
def integrate_in(y: Array, duration: float, field: Field, engine: Array) -> tuple[float, float]:
    """Advance y = (r, v, mass) in place; NaN if the flight fails.

    Returns the angle swept and, under J2, the least radius between the ends. `engine` holds the
    force at the start (3), its rate of change (3), and 1 / exhaust speed.
    """
    work, mu = np.empty((2 * _COLUMNS + 10, 7)), field.mu
    t, h, swept, lowest = 0.0, duration, 0.0, math.inf
    for _ in range(_MAX_STEPS):
        if t == duration:
            return swept, lowest
        radius = math.sqrt(y[0] * y[0] + y[1] * y[1] + y[2] * y[2])
        speed = math.sqrt(y[3] * y[3] + y[4] * y[4] + y[5] * y[5] + mu / radius)
        size = min(abs(h), radius / speed)
        last = size >= abs(duration - t)
        h = duration - t if last else (t + math.copysign(size, duration)) - t
        if not (last or abs(h) > 1e-14 * abs(t)):  # a fall into the centre
            break
        _extrapolate(y, t, h, field, engine, work)
        error = 1e-30
        for i in range(7):
            unit = radius if i < 3 else speed if i < 6 else abs(y[6])
            error += abs(work[0, i] - work[1, i]) / (unit * _TOLERANCE)
        if error <= 1.0:
            along = moved = 0.0
            for i in range(3):
                along += y[i] * work[0, i] / radius
                moved += work[0, i] * work[0, i]
            swept += math.atan2(math.sqrt(max(moved - along * along, 0.0)), radius + along)
            if field.oblateness:
                lowest = min(lowest, _dip(y, t, h, field, engine, work))
            for i in range(7):
                y[i] += work[0, i]
            t = duration if last else t + h
        elif math.isnan(error):
            break
        h *= min(3.0, max(0.2, 0.85 * error ** (-1.0 / (2 * _COLUMNS - 1))))
    for i in range(7):
        y[i] = math.nan
    return math.nan, math.nan


def integrate(y: Array, duration: float, mu: float, engine: Array) -> float:
    """`integrate_in` about a point mass, which returns the angle swept."""
    return integrate_in(y, float(duration), Field(float(mu), 0.0, (0.0, 0.0, 1.0)), engine)[0]


def coast(r: Array, v: Array, duration: float, mu: float) -> tuple[Array, Array, float]:
    """The state after an unpowered two-body flight, and the angle swept."""
    y = np.array([*r, *v, 1.0])
    swept = integrate(y, duration, mu, np.zeros(7))
    return y[:3], y[3:6], swept


def compile_integrator() -> None:
    coast(np.array([1.0, 0.0, 0.0]), np.array([0.0, 1.0, 0.0]), 0.1, 1.0)
