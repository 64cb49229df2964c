"""An extremal as Taylor series (Guo's eqs. 1, 2, 8, 10, 12), flown in steps that end at switches.

A point is (r, v, mass, lambda_r, lambda_v, lambda_m), then the time integral of the engine's part
of the Hamiltonian, then the angle about the z axis with its whole turns.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Array, combine, dot, norm, scale, store, vector

ORDER = 16
R, V, MASS, LAMBDA_R, LAMBDA_V, LAMBDA_M, INTEGRAL, ANGLE, SIZE = 0, 3, 6, 7, 10, 13, 14, 15, 16
#: The angle has no series. Its column holds that of the switching function.
SWITCH = ANGLE
#: The square of the radius of full power, less that of the radius.
POWER_MARGIN = 16
#: r^2, r^-3, (r . lambda_v) / r^2, and that over r^3.
_R2, _INV_R3, _PROJECTION, _GRAVITY_GRADIENT = range(17, 21)
#: |lambda_v|, that over the mass, the share of full power, and the throttle.
_PRIMER, _PRIMER_PER_MASS, _POWER, _THROTTLE = range(21, 25)
#: The thrust, that over the mass, that over |lambda_v|, and the power law's term in lambda_r.
_FORCE, _ACCELERATION, _PER_PRIMER, _POWER_GRADIENT = range(25, 29)
COLUMNS = 29
#: The regimes of the throttle. An ideal engine has but one.
COAST, PARTIAL, FULL, IDEAL = 0, 1, 2, 3
#: A flight that keeps less of its mass than this has failed.
LEAST_MASS = 0.01
_TOLERANCE = 1e-13
_PROBES = 4


class Engine(NamedTuple):
    """An engine and the cost of using it, in units where mu and the initial mass are 1."""

    thrust: float
    exhaust: float
    #: The price of propellant: lambda_0.
    weight: float
    #: The throttle falls from 1 to 0 as the switching function rises from -band to band. For least
    #: propellant it is 0, and on the way there lambda_0 (1 - epsilon).
    smoothing: float
    #: Beyond this radius the thrust falls as the radius to the power of -`exponent`.
    full_power_radius: float = math.inf
    exponent: float = 2.0
    #: An ideal engine has no limit and uses no mass, and its cost is the integral of the squared
    #: throttle. Its thrust is linear in the costates, which makes for a nearly linear problem.
    is_ideal: bool = False


@inlined
def regime_at(switch: float, smoothing: float) -> int:
    return COAST if switch >= smoothing else FULL if switch <= -smoothing else PARTIAL


@kernel
def control(y: Array, engine: Engine, regime: int) -> tuple[float, float, float, int]:
    """The switching function, the force, the engine's part of H (eqs. 9, 56), and the regime.

    A negative `regime` is replaced by that of the point.
    """
    primer_term = engine.exhaust * norm(vector(y, LAMBDA_V)) / y[MASS]
    switch = engine.weight - y[LAMBDA_M] - primer_term
    if engine.is_ideal:
        force = 0.5 * engine.thrust * primer_term / engine.weight
        return switch, force, -0.5 * force * primer_term / engine.exhaust, IDEAL
    regime = regime_at(switch, engine.smoothing) if regime < 0 else regime
    u = 0.5 * regime
    if regime == PARTIAL:
        u = min(max(0.5 - 0.5 * switch / engine.smoothing, 0.0), 1.0)
    power_divisor = max(norm(vector(y, R)) / engine.full_power_radius, 1.0) ** engine.exponent
    force = engine.thrust * u / power_divisor
    return switch, force, force / engine.exhaust * (switch - engine.smoothing * (1.0 - u)), regime


@inlined
def _divide(c: Array, k: int, quotient: int, numerator: float, denominator: int) -> None:
    for j in range(k):
        numerator -= c[j, quotient] * c[k - j, denominator]
    c[k, quotient] = numerator / c[0, denominator]


@inlined
def _product(c: Array, k: int, one: int, other: int) -> float:
    total = 0.0
    for j in range(k + 1):
        total += c[j, one] * c[k - j, other]
    return total


@inlined
def _power_of_square(c: Array, k: int, column: int, exponent: float) -> float:
    """Term k > 0 of a multiple of a power of r^2."""
    total = 0.0
    for j in range(k):
        total += (exponent * (k - j) - j) * c[k - j, _R2] * c[j, column]
    return total / (k * c[0, _R2])


@inlined
def _gravity_terms(c: Array, k: int) -> float:
    """Term k of r^2, r^-3, (r . lambda_v) / r^2 and that over r^3. Returns that of lambda_v^2."""
    square = projection = primer = 0.0
    for j in range(k + 1):
        r, costate = vector(c[j], R), vector(c[k - j], LAMBDA_V)
        square += dot(r, vector(c[k - j], R))
        projection += dot(r, costate)
        primer += dot(vector(c[j], LAMBDA_V), costate)
    c[k, _R2] = square
    c[k, _INV_R3] = (
        _power_of_square(c, k, _INV_R3, -1.5) if k else 1.0 / (square * math.sqrt(square))
    )
    _divide(c, k, _PROJECTION, projection, _R2)
    c[k, _GRAVITY_GRADIENT] = _product(c, k, _INV_R3, _PROJECTION)
    return primer


@inlined
def _switch_terms(c: Array, k: int, primer: float, engine: Engine) -> None:
    """Term k of |lambda_v|, of that over the mass, and of the two functions that mark events."""
    for j in range(1, k):
        primer -= c[j, _PRIMER] * c[k - j, _PRIMER]
    c[k, _PRIMER] = 0.5 * primer / c[0, _PRIMER] if k else math.sqrt(primer + 1e-60)
    _divide(c, k, _PRIMER_PER_MASS, c[k, _PRIMER], MASS)
    weight = 0.0 if k else engine.weight
    c[k, SWITCH] = weight - c[k, LAMBDA_M] - engine.exhaust * c[k, _PRIMER_PER_MASS]
    c[k, POWER_MARGIN] = (0.0 if k else engine.full_power_radius**2) - c[k, _R2]


@inlined
def _engine_terms(c: Array, k: int, engine: Engine, regime: int, is_power_limited: bool) -> float:
    """Term k of the throttle, the force and their quotients. Returns that of the engine's H."""
    u = 0.0 if k else 0.5 * regime
    c[k, _THROTTLE] = u = u - 0.5 * c[k, SWITCH] / engine.smoothing if regime == PARTIAL else u
    if is_power_limited:
        exponent = -0.5 * engine.exponent
        c[k, _POWER] = (
            _power_of_square(c, k, _POWER, exponent)
            if k
            else (c[0, _R2] / engine.full_power_radius**2) ** exponent
        )
        u = _product(c, k, _POWER, _THROTTLE)
    c[k, _FORCE] = engine.thrust * u
    _divide(c, k, _ACCELERATION, c[k, _FORCE], MASS)
    _divide(c, k, _PER_PRIMER, c[k, _ACCELERATION], _PRIMER)
    part = _product(c, k, _FORCE, _THROTTLE if regime == PARTIAL else SWITCH)
    return part * (-engine.smoothing if regime == PARTIAL else 1.0) / engine.exhaust


@kernel
def expand(c: Array, engine: Engine, regime: int, is_power_limited: bool) -> None:
    """From the point in row 0 of `c`, fill row k with each series' term in t^k."""
    for k in range(ORDER + 1):
        primer = _gravity_terms(c, k)
        if regime == IDEAL:
            c[k, SWITCH] = 0.0
        else:
            _switch_terms(c, k, primer, engine)
        if k == ORDER:
            return
        v_rate = costate_rate = (0.0, 0.0, 0.0)
        force = lambda_m_rate = part = 0.0
        for j in range(k + 1):
            r, costate, inv_r3 = vector(c[j], R), vector(c[j], LAMBDA_V), c[k - j, _INV_R3]
            v_rate = combine(1.0, v_rate, -inv_r3, r)
            tidal = combine(inv_r3, costate, -3.0 * c[k - j, _GRAVITY_GRADIENT], r)
            costate_rate = combine(1.0, costate_rate, 1.0, tidal)
        if regime == IDEAL:
            gain = 0.5 * engine.thrust * engine.exhaust / engine.weight
            v_rate, part = combine(1.0, v_rate, -gain, vector(c[k], LAMBDA_V)), -0.5 * gain * primer
        elif regime != COAST:
            part, force = _engine_terms(c, k, engine, regime, is_power_limited), c[k, _FORCE]
            lambda_m_rate = _product(c, k, _PRIMER_PER_MASS, _ACCELERATION)
            for j in range(k + 1):
                v_rate = combine(1.0, v_rate, -c[k - j, _PER_PRIMER], vector(c[j], LAMBDA_V))
            if is_power_limited:  # the thrust depends on r, and so does the engine's H
                _divide(c, k, _POWER_GRADIENT, engine.exponent * part, _R2)
                for j in range(k + 1):
                    r = vector(c[j], R)
                    costate_rate = combine(1.0, costate_rate, c[k - j, _POWER_GRADIENT], r)
        share, following = 1.0 / (k + 1), c[k + 1]
        store(following, R, scale(share, vector(c[k], V)))
        store(following, V, scale(share, v_rate))
        store(following, LAMBDA_R, scale(share, costate_rate))
        store(following, LAMBDA_V, scale(-share, vector(c[k], LAMBDA_R)))
        following[MASS] = -share * force / engine.exhaust
        following[LAMBDA_M] = -share * lambda_m_rate
        following[INTEGRAL] = share * part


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
