"""Flying an extremal by Taylor steps, each of which ends where the engine changes regime."""

import math

import numpy as np

from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Array, norm, vector
from rdvopt.transfers.low_thrust.kernels.series import (
    ANGLE,
    COAST,
    COLUMNS,
    IDEAL,
    MASS,
    ORDER,
    POWER_MARGIN,
    SWITCH,
    Engine,
    R,
    control,
    expand,
    regime_at,
)

#: A flight that keeps less of its mass than this has failed.
LEAST_MASS = 0.01
_TOLERANCE = 1e-13
_PROBES = 4


@inlined
def _value_at(c: Array, column: int, t: float) -> tuple[float, float]:
    value = derivative = 0.0
    for k in range(ORDER, -1, -1):
        value, derivative = value * t + c[k, column], derivative * t + value
    return value, derivative


@kernel
def _first_switch(
    c: Array, column: int, h: float, smoothing: float, regime: int
) -> tuple[float, int]:
    """When a series first leaves its regime within a step, and for which; else the step's end."""
    before, derivative_before = 0.0, c[1, column]
    for probe in range(1, _PROBES + 1):
        after = h * probe / _PROBES
        value, derivative = _value_at(c, column, after)
        if derivative * derivative_before < 0.0:  # a short arc can hide around a turning point
            low, high = before, after
            for _ in range(24):
                middle = 0.5 * (low + high)
                peak, rising = _value_at(c, column, middle)
                low, high = (middle, high) if rising * derivative_before > 0.0 else (low, middle)
            if regime_at(peak, smoothing) != regime:
                after, value = middle, peak
        if regime_at(value, smoothing) != regime:
            for _ in range(50):
                middle = 0.5 * (before + after)
                between = _value_at(c, column, middle)[0]
                if regime_at(between, smoothing) == regime:
                    before = middle
                else:
                    after, value = middle, between
            return after, regime_at(value, smoothing)
        before, derivative_before = after, derivative
    return h, regime


@inlined
def _step_size(c: Array) -> float:
    last = before_last = 1e-300
    for i in range(SWITCH + 1):
        size = 1.0 + abs(c[0, i])
        last += abs(c[ORDER, i]) / size
        before_last += abs(c[ORDER - 1, i]) / size
    return min((_TOLERANCE / last) ** (1 / ORDER), (_TOLERANCE / before_last) ** (1 / (ORDER - 1)))


@inlined
def _unwrap_angle(y: Array) -> None:
    gained = math.atan2(y[1], y[0]) - y[ANGLE]
    y[ANGLE] += gained - math.tau * np.floor(gained / math.tau + 0.5)


@inlined
def _crossing(c: Array, h: float, angle: float) -> float:
    """When, within a step that passes it, an angle is reached."""
    cos, sin, before = math.cos(angle), math.sin(angle), 0.0
    for _ in range(53):
        middle = 0.5 * (before + h)
        if _value_at(c, 1, middle)[0] * cos < _value_at(c, 0, middle)[0] * sin:
            before = middle
        else:
            h = middle
    return h


@inlined
def _advance(y: Array, c: Array, h: float) -> None:
    for i in range(ANGLE):
        y[i] = c[ORDER, i]
    for k in range(ORDER - 1, -1, -1):
        for i in range(ANGLE):
            y[i] = y[i] * h + c[k, i]


@kernel
def fly(
    y: Array, t: float, end: float, last_angle: float, engine: Engine, regime: int, steps: int
) -> tuple[float, int]:
    """Advance the point `y` in place, to a time or to an angle, whichever comes first.

    Returns the time reached, NaN on failure, and the regime that follows. Given the `regime`, it
    also stops where that changes; a negative one is found from the point.
    """
    c, stops_at_switch = np.empty((ORDER + 1, COLUMNS)), regime >= 0
    regime = first = control(y, engine, regime)[3]
    has_power_law = regime != IDEAL and engine.full_power_radius < math.inf
    power = regime_at(engine.full_power_radius - norm(vector(y, R)), 0.0)
    _unwrap_angle(y)
    for _ in range(steps):
        if not y[MASS] > LEAST_MASS:
            break
        if t == end or y[ANGLE] >= last_angle or (stops_at_switch and regime != first):
            return t, regime
        for i in range(ANGLE):
            c[0, i] = y[i]
        expand(c, engine, regime, has_power_law and power != COAST)
        h, following, next_power = min(_step_size(c), end - t), regime, power
        if not (h > 0.0 and math.isfinite(c[ORDER, SWITCH] + c[ORDER, R])):
            break
        if has_power_law:
            h, next_power = _first_switch(c, POWER_MARGIN, h, 0.0, power)
        if regime != IDEAL:
            shorter, following = _first_switch(c, SWITCH, h, engine.smoothing, regime)
            h, next_power = shorter, next_power if shorter == h else power
        _advance(y, c, h)
        _unwrap_angle(y)
        if y[ANGLE] >= last_angle:
            h, y[ANGLE], following = _crossing(c, h, last_angle), last_angle, regime
            _advance(y, c, h)
        t, regime, power = end if h >= end - t else t + h, following, next_power
    return math.nan, regime
