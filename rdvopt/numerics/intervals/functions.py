"""Elementary functions of forms.

They assume that the maths library's sin, cos, atan, acos and log err by at most 2 units in the
last place.
"""

import math

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.intervals.forms import (
    ULP,
    Form,
    between,
    down,
    greatest_size,
    least_size,
    mapped,
    up,
    within,
)

PI_BELOW, PI_ABOVE = math.pi, math.nextafter(math.pi, 4.0)
#: The error of a sum of two products of sines and cosines.
_TRIG_ERROR = 12.0 * ULP


@kernel
def square(a: Form) -> Form:
    centre, half = _centre_and_half_width(a)
    # a^2 = 2 centre a - centre^2 + (a - centre)^2
    bulge = 0.5 * half * half
    error = bulge + 2.0 * ULP * (bulge + centre * centre)
    least, most = least_size(a), greatest_size(a)
    return mapped(a, 2.0 * centre, bulge - centre * centre, error, least * least, most * most)


@kernel
def sqrt(a: Form) -> Form:
    """For a quantity that is known not to be negative."""
    lo = max(a.lo, 0.0)
    least, most = math.sqrt(lo), math.sqrt(max(a.hi, 0.0))
    slope = 1.0 / (least + most)
    # sqrt(a) - slope a is concave: least at an end, and never over 1 / (4 slope).
    top, bottom = 0.25 / slope, min(least - slope * lo, most - slope * a.hi)
    return mapped(
        a, slope, 0.5 * (top + bottom), 0.5 * (top - bottom) + 4 * ULP * most, least, most
    )


@kernel
def _centre_and_half_width(a: Form) -> tuple[float, float]:
    flat = between(a.lo, a.hi)
    return flat.mid, flat.slack


@kernel
def _wave(a: Form, centre: float, value: float, slope: float, half: tuple[float, ...]) -> Form:
    """value cos(t) + slope sin(t), for t = a - centre within an angle given as (t, sin, cos)."""
    angle, sine, cosine = half
    swing = abs(slope) * sine + _TRIG_ERROR
    hi = value * cosine + swing if value < cosine - _TRIG_ERROR else 1.0
    lo = value * cosine - swing if -value < cosine - _TRIG_ERROR else -1.0
    sag = 0.5 * value * (1.0 - cosine)
    error = abs(sag) + abs(slope) * (angle - sine) + 2.0 * _TRIG_ERROR
    return mapped(a - centre, slope, value - sag, error, lo, hi)


@kernel
def sincos(a: Form) -> tuple[Form, Form]:
    centre, angle = _centre_and_half_width(a)
    if not angle < 3.0:
        return between(-1.0, 1.0), between(-1.0, 1.0)
    sine, cosine = math.sin(centre), math.cos(centre)
    half = angle, math.sin(angle), math.cos(angle)
    return _wave(a, centre, sine, cosine, half), _wave(a, centre, cosine, -sine, half)


@kernel
def atan(a: Form) -> Form:
    centre, half = _centre_and_half_width(a)
    value, slope = math.atan(centre), 1.0 / (1.0 + centre * centre)
    # Taylor's remainder: the second derivative is at most 2 |a| / (1 + a^2)^2, and at most 0.65.
    bend = min(0.65, 2.0 * greatest_size(a) / (1.0 + least_size(a) ** 2) ** 2)
    error = up(0.5 * up(bend) * half * half) + 4.0 * ULP * (abs(value) + half)
    return mapped(a - centre, slope, value, error, math.atan(a.lo), math.atan(a.hi))


@kernel
def angle_of(u: Form, v: Form) -> Form:
    """The direction of (u, v), give or take whole turns. Any, where the point can be (0, 0)."""
    if not max(least_size(u), least_size(v)) > 0.0:
        return between(-PI_ABOVE, PI_ABOVE)
    quarters = 0.0
    if least_size(v) > least_size(u):
        u, v, quarters = v, -u, 0.5
    if u.hi < 0.0:
        u, v, quarters = -u, -v, quarters - 1.0
    return atan(v / u) + between(down(quarters * math.pi), up(quarters * math.pi))


@kernel
def hypot(u: Form, v: Form) -> Form:
    least = down(math.sqrt(least_size(u) ** 2 + least_size(v) ** 2))
    most = up(math.sqrt(greatest_size(u) ** 2 + greatest_size(v) ** 2))
    length = math.sqrt(u.mid * u.mid + v.mid * v.mid)
    if not (1e-90 < length < math.inf and most < math.inf):
        return between(max(least, 0.0), most)
    cosine, sine = u.mid / length, v.mid / length
    along, across = u * cosine + v * sine, v * cosine - u * sine
    # length - along = across^2 / (length + along). The axes are of unit length but for rounding.
    excess = most - along.lo
    if along.lo > 0.0:
        excess = min(excess, greatest_size(across) ** 2 / (max(least, along.lo) + along.lo))
    error = 0.5 * excess + 12.0 * ULP * most
    return within(mapped(along, 1.0, 0.5 * excess, error, least, most), 0.0, math.inf)


@kernel
def _lagrange_at(x: float) -> tuple[float, float]:
    """The value of `lagrange`, and a bound on its error."""
    if x <= -1.0:
        return math.inf, 0.0
    if x > 1e30:
        return 0.0, 1e-29
    if abs(1.0 - x) < 0.02:
        total, z = 1.0, 0.5 * (1.0 - x)
        for k in range(9, -1, -1):  # each term is under 0.012 of the one before
            total = 1.0 + total * z * (3.0 + k) / (2.5 + k)
        return total * 2.0 / 3.0, 8.0 * ULP
    q = math.sqrt(abs((1.0 - x) * (1.0 + x)))
    angle = math.acos(x) if x < 1.0 else math.log(x + q)
    cube = q * q * q
    return abs(angle - x * q) / cube, 12.0 * ULP * (1.0 + angle + abs(x) * q) / cube


@kernel
def lagrange(x: Form) -> Form:
    """(acos x - x q) / q^3 with q^2 = 1 - x^2, continued past x = 1: a term of Lagrange's time.

    It is 2/3 of the hypergeometric F(3, 1; 5/2; (1 - x) / 2), whose Euler integral shows it to be
    convex and falling for all x > -1.
    """
    centre = 0.5 * (x.lo + x.hi)
    (first, error1), (last, error2) = _lagrange_at(x.lo), _lagrange_at(x.hi)
    middle, error3 = _lagrange_at(centre)
    slope = (last - first) / (x.hi - x.lo)
    before, after = x.lo - centre, x.hi - centre
    noise = error1 + error2 + error3 + 8.0 * ULP * first
    top = max(first - slope * before, last - slope * after) + noise
    # A convex function that is so far under a line at the centre is at most twice as far anywhere.
    depth = (top - middle + noise) * up((after - before) / min(-before, after))
    error = 0.5 * depth + noise
    return mapped(x - centre, slope, top - 0.5 * depth, error, last - error2, first + error1)
