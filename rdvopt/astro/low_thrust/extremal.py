"""Flying an extremal by Taylor steps, each of which ends where the throttle changes regime."""

import math

import numpy as np

from rdvopt.astro.compiled import inlined, kernel
from rdvopt.astro.low_thrust.series import (
    COAST,
    COLUMNS,
    FULL,
    LAMBDA_R,
    LAMBDA_V,
    MASS,
    ORDER,
    SIZE,
    SWITCH,
    Engine,
    R,
    expand,
    regime_at,
    switching,
    throttle,
)
from rdvopt.astro.vectors import Array, norm, scale, store, vector

#: The columns of a logged row: t, r, v, mass, throttle vector, switching function over lambda_0.
LOG_COLUMNS = 12
#: A flight that keeps less of its mass than this has failed.
LEAST_MASS = 0.01
_TOLERANCE = 1e-13
_MAX_STEPS = 20_000
_PROBES = 4
#: Radians between logged rows, of the orbit and of the thrust: a chord then loses about 2e-5 of it.
_ORBIT_TURN, _THRUST_TURN = 0.02, 0.0125


@inlined
def _switch_at(c: Array, t: float) -> tuple[float, float]:
    value = slope = 0.0
    for k in range(ORDER, -1, -1):
        value, slope = value * t + c[k, SWITCH], slope * t + value
    return value, slope


@kernel
def _first_switch(c: Array, h: float, band: float, regime: int) -> tuple[float, int]:
    """When the regime first changes within a step, and to what; the step's end if it does not."""
    before, slope_before = 0.0, c[1, SWITCH]
    for probe in range(1, _PROBES + 1):
        after = h * probe / _PROBES
        value, slope = _switch_at(c, after)
        if slope * slope_before < 0.0:  # a short arc can hide around a turning point
            low, high = before, after
            for _ in range(24):
                middle = 0.5 * (low + high)
                peak, rising = _switch_at(c, middle)
                low, high = (middle, high) if rising * slope_before > 0.0 else (low, middle)
            if regime_at(peak, band) != regime:
                after, value = middle, peak
        if regime_at(value, band) != regime:
            for _ in range(50):
                middle = 0.5 * (before + after)
                between = _switch_at(c, middle)[0]
                if regime_at(between, band) == regime:
                    before = middle
                else:
                    after, value = middle, between
            return after, regime_at(value, band)
        before, slope_before = after, slope
    return h, regime


@inlined
def _step_size(c: Array) -> float:
    last = before_last = 1e-300
    for i in range(SWITCH + 1):
        size = 1.0 + abs(c[0, i])
        last += abs(c[ORDER, i]) / size
        before_last += abs(c[ORDER - 1, i]) / size
    return min((_TOLERANCE / last) ** (1 / ORDER), (_TOLERANCE / before_last) ** (1 / (ORDER - 1)))


@kernel
def _write(row: Array, t: float, y: Array, engine: Engine, regime: int) -> None:
    switch, costate = switching(y, engine), vector(y, LAMBDA_V)
    row[0], row[11] = t, switch / engine[2]
    for i in range(MASS + 1):
        row[1 + i] = y[i]
    store(row, 8, scale(-throttle(switch, engine[3], regime) / norm(costate), costate))


@kernel
def fly(y: Array, t: float, end: float, engine: Engine, log: Array, spacing: float) -> int:
    """Advance the point `y` in place. Returns the number of rows logged, or -1 on failure.

    If `log` has rows, they get samples at most `spacing` apart, and two at each switch.
    """
    c = np.empty((ORDER + 1, COLUMNS))
    regime, rows = regime_at(switching(y, engine), engine[3]), 0
    for _ in range(_MAX_STEPS + len(log)):
        if not y[MASS] > LEAST_MASS or 0 < len(log) < rows + 2:
            break
        if len(log):
            _write(log[rows], t, y, engine, regime)
            rows += 1
        if t == end:
            return rows
        for i in range(SIZE):
            c[0, i] = y[i]
        expand(c, engine, regime)
        h = min(_step_size(c), end - t)
        if len(log):
            h = min(h, spacing, _ORBIT_TURN * norm(vector(y, R)) ** 1.5)
            if regime != COAST:
                h = min(h, _THRUST_TURN * norm(vector(y, LAMBDA_V)) / norm(vector(y, LAMBDA_R)))
        if not (h > 0.0 and math.isfinite(c[ORDER, SWITCH])):
            break
        h, following = _first_switch(c, h, engine[3], regime)
        for i in range(SIZE):
            y[i] = c[ORDER, i]
        for k in range(ORDER - 1, -1, -1):
            for i in range(SIZE):
                y[i] = y[i] * h + c[k, i]
        t = end if h >= end - t else t + h
        if len(log) and abs(following - regime) == FULL - COAST:
            _write(log[rows], t, y, engine, regime)
            rows += 1
        regime = following
    return -1
