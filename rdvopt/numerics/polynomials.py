"""Functions as polynomials, for loops that a call to the maths library would keep scalar."""

import math

from rdvopt.numerics.compiled import fma, inlined

_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(10))


@inlined
def polynomial(c: tuple[float, ...], s: float) -> float:
    """Of ten coefficients, the constant first."""
    s2 = s * s
    even = fma(s2, fma(s2, fma(s2, fma(s2, c[8], c[6]), c[4]), c[2]), c[0])
    odd = fma(s2, fma(s2, fma(s2, fma(s2, c[9], c[7]), c[5]), c[3]), c[1])
    return fma(s, odd, even)


@inlined
def sine_and_versine(angle: float) -> tuple[float, float]:
    """sin and 1 - cos, to rounding within 5 radians of 0: Taylor's series, doubled twice."""
    quarter = 0.25 * angle
    sine = quarter * polynomial(_SINE, quarter * quarter)
    half_sine = 2.0 * sine * polynomial(_COSINE, quarter * quarter)
    return 2.0 * half_sine * fma(-2.0 * sine, sine, 1.0), 2.0 * half_sine * half_sine
