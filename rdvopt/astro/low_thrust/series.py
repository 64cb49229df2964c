"""The states and costates of an extremal as Taylor series in time (Guo's eqs. 1, 2, 8, 10, 12).

A point is (r, v, mass, lambda_r, lambda_v, lambda_m). An engine is (thrust over the initial mass,
exhaust speed, lambda_0, band), where the throttle falls from 1 to 0 as the switching function
rises from -band to band. The band is lambda_0 (1 - epsilon): 0 for least fuel.
"""

import math

from rdvopt.astro.compiled import inlined, kernel
from rdvopt.astro.vectors import Array, combine, dot, norm, scale, store, vector

Engine = tuple[float, float, float, float]

ORDER = 16
R, V, MASS, LAMBDA_R, LAMBDA_V, LAMBDA_M, SIZE = 0, 3, 6, 7, 10, 13, 14
#: The series of the switching function follows those of the point; the rest are working terms.
SWITCH = 14
_SQUARE, _PULL, _ALONG, _TIDE, _PRIMER, _LEVER, _PUSH, _GAIN = range(15, 23)
COLUMNS = 23
COAST, PARTIAL, FULL = 0, 1, 2


@inlined
def switching(y: Array, engine: Engine) -> float:
    return engine[2] - y[LAMBDA_M] - engine[1] * norm(vector(y, LAMBDA_V)) / y[MASS]


@inlined
def regime_at(switch: float, band: float) -> int:
    return COAST if switch >= band else FULL if switch <= -band else PARTIAL


@inlined
def throttle(switch: float, band: float, regime: int) -> float:
    return 0.5 - 0.5 * switch / band if regime == PARTIAL else 0.5 * regime


@kernel
def hamiltonian(y: Array, engine: Engine) -> float:
    """Eq. 9, with the smoothed cost of eq. 56."""
    switch, band, r = switching(y, engine), engine[3], vector(y, R)
    u = throttle(switch, band, regime_at(switch, band))
    coasting = dot(vector(y, LAMBDA_R), vector(y, V)) - dot(vector(y, LAMBDA_V), r) / norm(r) ** 3
    return coasting + engine[0] / engine[1] * u * (switch - band * (1.0 - u))


@inlined
def _divide(c: Array, k: int, quotient: int, numerator: float, denominator: int) -> None:
    for j in range(k):
        numerator -= c[j, quotient] * c[k - j, denominator]
    c[k, quotient] = numerator / c[0, denominator]


@inlined
def _scalar_terms(c: Array, k: int) -> None:
    """Term k of r^2, r^-3, (r . lambda_v) / r^2, that over r^3, |lambda_v|, and that over mass."""
    square = along = primer = 0.0
    for j in range(k + 1):
        r, costate = vector(c[j], R), vector(c[k - j], LAMBDA_V)
        square += dot(r, vector(c[k - j], R))
        along += dot(r, costate)
        primer += dot(vector(c[j], LAMBDA_V), costate)
    c[k, _SQUARE] = square
    if k == 0:
        c[0, _PULL], c[0, _PRIMER] = 1.0 / (square * math.sqrt(square)), math.sqrt(primer)
    else:
        pull = -1.5 * k * square * c[0, _PULL]
        for j in range(1, k):
            pull += (0.5 * j - 1.5 * k) * c[k - j, _SQUARE] * c[j, _PULL]
            primer -= c[j, _PRIMER] * c[k - j, _PRIMER]
        c[k, _PULL], c[k, _PRIMER] = pull / (k * c[0, _SQUARE]), 0.5 * primer / c[0, _PRIMER]
    _divide(c, k, _ALONG, along, _SQUARE)
    _divide(c, k, _LEVER, c[k, _PRIMER], MASS)
    tide = 0.0
    for j in range(k + 1):
        tide += c[j, _PULL] * c[k - j, _ALONG]
    c[k, _TIDE] = tide


@kernel
def expand(c: Array, engine: Engine, regime: int) -> None:
    """From the point in row 0 of `c`, fill row k with each series' term in t^k."""
    thrust, exhaust, weight, band = engine
    for k in range(ORDER + 1):
        _scalar_terms(c, k)
        c[k, SWITCH] = (0.0 if k else weight) - c[k, LAMBDA_M] - exhaust * c[k, _LEVER]
        if k == ORDER:
            return
        v_rate = costate_rate = (0.0, 0.0, 0.0)
        u = lightening = 0.0
        for j in range(k + 1):
            r, costate, pull = vector(c[j], R), vector(c[j], LAMBDA_V), c[k - j, _PULL]
            v_rate = combine(1.0, v_rate, -pull, r)
            tidal = combine(pull, costate, -3.0 * c[k - j, _TIDE], r)
            costate_rate = combine(1.0, costate_rate, 1.0, tidal)
        if regime != COAST:
            if k == 0:
                u = throttle(c[0, SWITCH], band, regime)
            elif regime == PARTIAL:
                u = -0.5 * c[k, SWITCH] / band
            _divide(c, k, _PUSH, thrust * u, MASS)
            _divide(c, k, _GAIN, c[k, _PUSH], _PRIMER)
            for j in range(k + 1):
                v_rate = combine(1.0, v_rate, -c[k - j, _GAIN], vector(c[j], LAMBDA_V))
                lightening += c[j, _LEVER] * c[k - j, _PUSH]
        share, following = 1.0 / (k + 1), c[k + 1]
        store(following, R, scale(share, vector(c[k], V)))
        store(following, V, scale(share, v_rate))
        store(following, LAMBDA_R, scale(share, costate_rate))
        store(following, LAMBDA_V, scale(-share, vector(c[k], LAMBDA_R)))
        following[MASS] = -share * thrust * u / exhaust
        following[LAMBDA_M] = -share * lightening
