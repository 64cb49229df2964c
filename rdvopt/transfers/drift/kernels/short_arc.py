"""Lambert's problem under J2, for arcs of less than a revolution on any conic.

Newton's method corrects the two-body arc, with J2 raised in stages if it must be.
"""

import math

import numpy as np

from rdvopt.dynamics.taylor import Gravity, advance, evaluate, new_series
from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.vectors import (
    Array,
    Vector,
    combine,
    cross,
    dot,
    norm,
    store,
    subtract,
    vector,
)

_MOST_STEPS = 500
_SAMPLES = 24


@kernel
def _flown(r: Vector, v: Vector, t: float, gravity: Gravity, row: Array, series: Array) -> Vector:
    """The position at time t. `row` is left with the whole state."""
    store(row, 0, r)
    store(row, 3, v)
    row[6] = 0.0
    arrived = advance(row, t, _MOST_STEPS, gravity, series) >= 0.0
    evaluate(series, t - row[6] if arrived else math.nan, row)
    return vector(row, 0)


@kernel
def _aimed(
    r: Vector, v: Vector, goal: Vector, t: float, gravity: Gravity, row: Array, series: Array
) -> Vector:
    """The velocity near v that reaches `goal`; NaN if Newton's method does not find it."""
    step, before = 1e-7 * norm(v), math.inf
    for _ in range(12):
        end = _flown(r, v, t, gravity, row, series)
        miss = subtract(goal, end)
        if norm(miss) < 1e-12 * norm(goal):
            return v
        if not norm(miss) < before:
            if norm(miss) < 1e-10 * norm(goal):  # the rounding of a long arc
                return v
            break
        x = subtract(_flown(r, (v[0] + step, v[1], v[2]), t, gravity, row, series), end)
        y = subtract(_flown(r, (v[0], v[1] + step, v[2]), t, gravity, row, series), end)
        z = subtract(_flown(r, (v[0], v[1], v[2] + step), t, gravity, row, series), end)
        cramer = dot(miss, cross(y, z)), dot(miss, cross(z, x)), dot(miss, cross(x, y))
        v, before = combine(1.0, v, step / dot(x, cross(y, z)), cramer), norm(miss)
    return math.nan, math.nan, math.nan


@kernel
def _lowest_radius(
    r: Vector, v: Vector, t: float, gravity: Gravity, row: Array, series: Array
) -> float:
    """Between the ends; infinite if the arc nowhere turns from falling to rising."""
    lowest, step = math.inf, t / _SAMPLES
    for _ in range(_SAMPLES):
        end = _flown(r, v, step, gravity, row, series)
        velocity = vector(row, 3)
        if dot(r, v) < 0.0 <= dot(end, velocity):
            early, late = 0.0, step
            for _ in range(24):
                place = _flown(r, v, 0.5 * (early + late), gravity, row, series)
                if dot(place, vector(row, 3)) < 0.0:
                    early = 0.5 * (early + late)
                else:
                    late = 0.5 * (early + late)
                lowest = min(lowest, norm(place))
        r, v = end, velocity
    return lowest


@kernel
def correct_arcs(starts: Array, ends: Array, times: Array, gravity: Gravity) -> Array:
    """Correct the velocities in rows (r, v) at both ends of arcs, and return their lowest radii."""
    row, series, lowest = np.empty(7), new_series(), np.empty(len(times))
    for k, t in enumerate(times):
        r, goal, v = vector(starts[k], 0), vector(ends[k], 0), vector(starts[k], 3)
        for stages in (1, 8):
            v = vector(starts[k], 3)
            for stage in range(1, stages + 1):
                weaker = Gravity(gravity.mu, gravity.oblateness * stage / stages)
                v = _aimed(r, v, goal, t, weaker, row, series)
            if not math.isnan(v[0]):
                break
        store(starts[k], 3, v)
        _flown(r, v, t, gravity, row, series)
        store(ends[k], 3, vector(row, 3))
        lowest[k] = _lowest_radius(r, v, t, gravity, row, series)
    return lowest
