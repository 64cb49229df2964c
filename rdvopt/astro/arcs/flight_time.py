"""Lambert's time equation T(x) and its roots, in the variables of Izzo (2015, CMDA 121).

`lam` is lambda, `gap` is 1 - lambda^2 = chord / semiperimeter, and `side` is -1 or +1 for the root
left or right of the least time. Zero revolutions have the left root only. The inlined functions
have no branches and call no maths library, so that loops over them are vectorised.
"""

import math
from fractions import Fraction

import numpy as np

from rdvopt.numerics.compiled import fma, inlined, kernel
from rdvopt.numerics.polynomials import polynomial
from rdvopt.numerics.vectors import Vector

#: A step this small, against the distance over which T curves, leaves only rounding behind.
_CONVERGED_STEP = 3e-4


def _gauss_convergent(depth: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Gauss's continued fraction for 2F1(3, 1; 5/2; S), as a ratio of two polynomials."""
    top, bottom = [Fraction(1)], [Fraction(1)]
    for n in range(depth, 0, -1):
        weight = Fraction((n + 2) * (n + 5) if n % 2 else n * (n - 3), (2 * n + 1) * (2 * n + 3))
        padded = bottom + [Fraction(0)] * (len(top) + 1 - len(bottom))
        top, bottom = (
            bottom,
            [b - weight * t for b, t in zip(padded, [Fraction(0), *top], strict=True)],
        )
    return tuple(map(float, top)), tuple(map(float, bottom))


_TOP, _BOTTOM = _gauss_convergent(18)
#: The range of cos(psi) over which `_segment` is good to rounding.
_LEAST_COSINE, _GREATEST_COSINE = -0.999, 200.0


@inlined
def _halved(cosine: float) -> tuple[float, float]:
    """The cosines of a half and a quarter of an angle."""
    half = math.sqrt(fma(0.5, cosine, 0.5))
    return half, math.sqrt(fma(0.5, half, 0.5))


@inlined
def _segment(cosine: float, half: float, quarter: float) -> float:
    """G = (psi - sin psi cos psi) / sin^3 psi, which is analytic from ellipse to hyperbola.

    G(psi) = (G(psi/2) + 2 cos(psi/2)) / (4 cos^3(psi/2)), used twice, brings the argument to where
    G = 2/3 2F1(3, 1; 5/2; sin^2(psi/2)) converges fast. Every term is positive.
    """
    half_squared, quarter_squared = fma(0.5, cosine, 0.5), fma(0.5, half, 0.5)
    s = fma(-0.5, quarter, 0.5)
    top, bottom = polynomial(_TOP, s), polynomial(_BOTTOM, s)
    below = 4.0 * quarter_squared * quarter * bottom
    above = fma(2.0 * half, below, fma(2.0 * quarter, bottom, (2.0 / 3.0) * top))
    return above / (4.0 * half_squared * half * below)


@inlined
def companion(x: float, lam: float, gap: float) -> float:
    """Izzo's y."""
    return math.sqrt(fma(lam * x, lam * x, gap))


@inlined
def _rough_root(z: float) -> float:
    """To seven digits, in a third of the time. Roots and quotients set the solver's pace."""
    return float(np.float64(math.sqrt(np.float32(z))))


@inlined
def _rough_ratio(above: float, below: float) -> float:
    return float(np.float64(np.float32(above) / np.float32(below)))


@inlined
def _least_energy_time(lam: float) -> float:
    """T(0) with no revolution, within 1e-4 (arc cosine: Abramowitz and Stegun 4.4.45)."""
    size = abs(lam)
    series = fma(size, fma(size, fma(size, -0.0187293, 0.0742610), -0.2121144), 1.5707288)
    time = _rough_root(abs(1.0 - size)) * (series + size * _rough_root(1.0 + size))
    return time if lam >= 0.0 else math.pi - time


@inlined
def _two_thirds_power(z: float) -> float:
    """Within 1 % for z from 0.1 to 1, which is all that a first guess needs."""
    root = _rough_root(z)
    return root * (1.0 + 2.0 * _rough_root(root)) * (1.0 / 3.0)


@inlined
def guess_zero_revolution(lam: float, time: float) -> float:
    """A first x for zero revolutions, matching T and its slope at x = 0 and x = 1."""
    lam3 = lam * lam * lam
    at_zero, at_one = _least_energy_time(lam), (2.0 / 3.0) * (1.0 - lam3)
    slope_at_one = 0.4 * (1.0 - lam3 * lam * lam)
    slow, fast = time >= at_zero, time < at_one
    early, late = at_zero - time, time - at_one
    weighted = early * slope_at_one
    above = 1.2 if slow else -late * at_one if fast else weighted
    below = (
        1.2 - early
        if slow
        else time * slope_at_one
        if fast
        else (weighted + late * (at_zero - at_one))
    )
    ratio = _rough_ratio(above, below)
    return _two_thirds_power(abs(ratio)) - 1.0 if slow else 1.0 + ratio if fast else ratio


@inlined
def guess_multi_revolution(lam: float, time: float, revolutions: float, side: float) -> float:
    """A first x for one revolution or more."""
    # T = pi N / q^3 + T(x, lam), and T(x, lam) + T(-x, -lam) = pi / q^3 with no revolution.
    mirrored = side * lam
    rest = 0.25 * _least_energy_time(mirrored) + 0.5 * (1.0 - mirrored * mirrored * mirrored)
    turns = revolutions if side > 0.0 else revolutions + 1.0
    q_squared = _two_thirds_power(_rough_ratio(math.pi * turns, time - side * rest))
    return side * _rough_root(max(1.0 - q_squared, 0.0)) + (
        0.0 if q_squared < 0.9 else 0.2 / revolutions if side > 0.0 else 0.02
    )


@inlined
def least_time_bound(lam: float, revolutions: float) -> float:
    """Below this no arc makes so many revolutions: T >= pi N (1 + 3 x^2 / 2) + T(0) - slope x."""
    slope_squared = 4.0 if lam >= 0.0 else 16.0
    turns = math.pi * revolutions
    return turns + _least_energy_time(lam) - slope_squared / (6.0 * turns) - 2e-4


@inlined
def angles_at(x: float, lam: float, gap: float) -> Vector:
    """y, and the cosines of a half and a quarter of psi."""
    y = companion(x, lam, gap)
    half, quarter = _halved(fma(x, y - lam * x, lam))
    return y, half, quarter


@inlined
def single_precision_at(x: float, lam: float, gap: float) -> tuple[Vector, float]:
    """`angles_at` and `reciprocal_at` to seven digits, which do for a first step."""
    y = _rough_root(fma(lam * x, lam * x, gap))
    half = _rough_root(fma(0.5, fma(x, y - lam * x, lam), 0.5))
    return (y, half, _rough_root(fma(0.5, half, 0.5))), _rough_ratio(1.0, (1.0 - x) * (1.0 + x) * y)


@inlined
def reciprocal_at(x: float, y: float) -> float:
    """1 / (y (1 - x^2)): one quotient serves for both."""
    return 1.0 / ((1.0 - x) * (1.0 + x) * y)


@inlined
def revolutions_time(y: float, reciprocal: float, revolutions: float) -> float:
    per_energy = reciprocal * y
    return math.pi * revolutions * per_energy * math.sqrt(abs(per_energy))


@inlined
def time_at(x: float, lam: float, angles: Vector, revolving: float) -> float:
    y, half, quarter = angles
    eta = y - lam * x
    return fma(eta, fma(eta * eta, _segment(fma(x, eta, lam), half, quarter), 2.0 * lam), revolving)


@inlined
def refine(
    x: float, lam: float, gap: float, time: float, revolutions: float, side: float, at_x: Vector
) -> tuple[float, bool]:
    """One step of order four, and whether it is the last. NaN, at the last, means no root.

    The step is a root of T's osculating parabola, so it keeps to its side of the least time.
    `at_x` holds y, `reciprocal_at` and T.
    """
    y, shared, here = at_x
    energy, cosine = (1.0 - x) * (1.0 + x), fma(x, y - lam * x, lam)
    per_energy, per_y = shared * y, shared * energy
    # Izzo's eq. 22.
    ratio = lam * per_y
    third_power = 2.0 * gap * ratio * ratio * ratio
    first = per_energy * fma(3.0 * x, here, fma(2.0 * lam * lam * x, ratio, -2.0))
    second = per_energy * fma(5.0 * x, first, fma(3.0, here, third_power))
    fifth_power = third_power * ratio * ratio
    third = per_energy * fma(7.0 * x, second, fma(8.0, first, -3.0 * x * fifth_power))

    error = here - time
    discriminant = fma(-2.0 * error, second, first * first)
    crosses = discriminant > 0.0
    slope = side * math.sqrt(abs(discriminant))
    step = (-2.0 * error if crosses else -first) / (first + slope if crosses else second)
    correction = third * step * step * step / (6.0 * slope)
    step -= correction if crosses & (abs(correction) < 0.5 * abs(step)) else 0.0
    moved = max(x + step, 0.5 * (x - 1.0))
    moved = min(moved, 0.5 * (x + 1.0)) if revolutions > 0.0 else moved

    trusted = (cosine > _LEAST_COSINE) & (cosine < _GREATEST_COSINE) & (x < 12.0)
    trusted &= (gap > 1e-3) & (abs(energy) > 1e-4)
    small = (abs(step) < _CONVERGED_STEP * y) & (abs(second * step) < _CONVERGED_STEP * abs(slope))
    at_bottom = (revolutions > 0.0) & (second > 0.0) & (abs(step) < 0.2 * x)
    no_root = trusted & at_bottom & (error > 1.5 * abs(first * step) + 1e-4 * time)
    return math.nan if no_root else moved, no_root | (trusted & crosses & small)


@kernel
def time_and_slope(x: float, lam: float, gap: float, revolutions: float) -> tuple[float, float]:
    """T and dT/dx, with care for every range of the arguments."""
    energy = (1.0 - x) * (1.0 + x)
    q, y = math.sqrt(abs(energy)), companion(x, lam, gap)
    eta = y - lam * x if lam * x <= 0.0 else gap / (y + lam * x)
    cosine = lam + x * eta
    if 0.0 < cosine < 10.0:
        half, quarter = _halved(cosine)
        time = eta * (eta * eta * _segment(cosine, half, quarter) + 2.0 * lam)
    else:
        psi = math.atan2(q * eta, cosine) if energy > 0.0 else math.asinh(q * eta)
        time = (psi / q - x + lam * y) / energy
    if revolutions > 0.0:
        time += math.pi * revolutions / (energy * q)
    elif x > 0.0 and abs(energy) < 1e-7:
        return time, -0.4 * (1.0 - lam**5)
    return time, (3.0 * time * x - 2.0 * (eta + gap * lam * x) / y) / energy


@kernel
def bracketed_root(lam: float, gap: float, time: float, revolutions: float, side: float) -> float:
    """Slower than `refine`, but certain. NaN where there is no root."""
    if not (0.0 < time < math.inf and gap > 0.0):
        return math.nan
    low, high, x = -1.0, math.inf, 0.0
    if revolutions > 0.0:  # look for any x between the two roots
        left, right = 0.0, 1.0
        while True:
            here, slope = time_and_slope(x, lam, gap, revolutions)
            if here <= time:
                break
            left, right = (x, right) if slope < 0.0 else (left, x)
            if right - left < 1e-15:
                return x if here <= time * (1.0 + 4e-15) else math.nan
            x = 0.5 * (left + right)
        low, high = (x, 1.0) if side > 0.0 else (-1.0, x)
        x = 0.5 * (low + high)
    for _ in range(1200):
        here, slope = time_and_slope(x, lam, gap, revolutions)
        if (here - time) * side < 0.0:
            low = x
        else:
            high = x
        # Newton's step on 1/T, which is nearly straight where T has a pole.
        moved = x - (here - time) / slope * here / time
        if abs(here - time) <= 2e-16 * time or moved == x:
            return x
        if not low < moved < high:
            moved = 0.5 * (low + high) if high < math.inf else 2.0 * abs(x) + 1.0
            if not low < moved < high:
                return x if abs(here - time) < 1e-6 * time else math.nan
        elif abs(here - time) <= 1e-14 * time:
            return moved
        x = moved
    return math.nan


@kernel
def root(lam: float, gap: float, time: float, revolutions: float, side: float) -> float:
    """The x of one arc, or NaN."""
    if revolutions == 0.0:
        x = guess_zero_revolution(lam, time)
    elif time >= least_time_bound(lam, revolutions):
        x = guess_multi_revolution(lam, time, revolutions, side)
    else:
        return math.nan
    for _ in range(6):
        angles = angles_at(x, lam, gap)
        y, reciprocal = angles[0], reciprocal_at(x, angles[0])
        at_x = y, reciprocal, time_at(x, lam, angles, revolutions_time(y, reciprocal, revolutions))
        x, done = refine(x, lam, gap, time, revolutions, side, at_x)
        if done:
            return x
    return bracketed_root(lam, gap, time, revolutions, side)
