"""Every Lambert arc over a box, in the variables of Lancaster and Blanchard and of Izzo (2015).

The third side of a box is z. Ellipses have x = z in [-1, 1], and hyperbolas x = 1 / (2 - z) for z
in [1, 2], so that a finite box holds arcs of every speed.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.intervals.forms import Form, between, down, inverse, point, up, within
from rdvopt.numerics.intervals.functions import (
    PI_ABOVE,
    PI_BELOW,
    angle_of,
    hypot,
    lagrange,
    sincos,
    sqrt,
    square,
)
from rdvopt.transfers.two_burn.interval.orbits import Planes

_NEWTON_STEPS = 3


class BoundedTriangle(NamedTuple):
    """Of the two ends and the centre."""

    semiperimeter: Form
    lam: Form
    #: 1 - lam^2
    gap: Form
    #: The sine of half the transfer angle.
    half_sine: Form
    #: The angle whose cosine and sine are Izzo's rho and sigma.
    chord_angle: Form
    #: The angle between the arc's plane and each body's.
    tilt1: Form
    tilt2: Form


@kernel
def triangle(
    planes: Planes, swept1: Form, ahead: Form, r1: Form, r2: Form, way: float
) -> BoundedTriangle:
    """`ahead` is the target's swept angle less the chaser's; `way` is +1 short and -1 long.

    The turn from the chaser's local frame to the target's is the quaternion (a, c, d, b), up to
    signs. Its Euler angles about radial, normal and radial axes are tilt, transfer angle and tilt.
    """
    sin_d, cos_d = sincos((ahead + planes.difference) * 0.5)
    sin_w, cos_w = sincos((ahead + planes.total) * 0.5 + swept1)
    a, b = planes.cos_half * cos_d, planes.cos_half * sin_d
    c, d = planes.sin_half * cos_w, planes.sin_half * sin_w
    half_cosine, half_sine = within(hypot(a, c), 0.0, 1.0), within(hypot(b, d), 0.0, 1.0)
    spread, lean = angle_of(a, c), angle_of(b, d)
    if way < 0.0:
        lean = lean + between(PI_BELOW, PI_ABOVE)
    mean_radius = sqrt(r1 * r2)
    drop, span = r1 - r2, mean_radius * half_sine * 2.0
    chord = hypot(drop, span)
    semiperimeter = within((r1 + r2 + chord) * 0.5, max(r1.lo, r2.lo), up(r1.hi + r2.hi))
    lam = within(mean_radius * half_cosine / semiperimeter, 0.0, 1.0)
    return BoundedTriangle(
        semiperimeter,
        lam if way > 0.0 else -lam,
        within(chord / semiperimeter, 0.0, 1.0),
        half_sine,
        angle_of(drop, span),
        lean + spread,
        lean - spread,
    )


@kernel
def as_ratio(z: Form, hyperbolic: bool) -> tuple[Form, Form]:
    """x as a numerator and a denominator, both finite."""
    return (point(1.0), within(-z + 2.0, 0.0, 1.0)) if hyperbolic else (z, point(1.0))


@kernel
def time_terms(lam: Form, z: Form, hyperbolic: bool) -> tuple[Form, Form]:
    """In Izzo's unit of time: the arc of no revolutions, and the revolutions that a unit holds."""
    x = inverse(as_ratio(z, hyperbolic)[1]) if hyperbolic else z
    energy, lam_squared = -square(x) + 1.0, square(lam)
    y = sqrt(-(lam_squared * energy) + 1.0)
    direct = within(lagrange(x) - lam * lam_squared * lagrange(y), 0.0, math.inf)
    if hyperbolic:
        return direct, point(0.0)
    return direct, energy * sqrt(energy) * between(down(1 / math.pi), up(1 / math.pi))


@kernel
def on_time(
    lam: Form, time: Form, z: Form, hyperbolic: bool, max_turns: float
) -> tuple[Form, Form, float]:
    """Narrow z to the arcs that take Izzo's `time`, by Newton's method on the linear enclosures.

    Returns z, a form that is 0 on those arcs, and their fewest revolutions: -1 if there is no arc.
    Where a step helps, z comes to follow the first two coordinates, and the third stands for what
    is left of its freedom.
    """
    fewest, most, residual = 0.0, max_turns, z
    for _ in range(_NEWTON_STEPS):
        direct, frequency = time_terms(lam, z, hyperbolic)
        spare = time - direct
        turns = spare * frequency
        fewest, most = max(fewest, np.ceil(turns.lo)), min(most, np.floor(turns.hi))
        residual = spare if most == 0.0 else turns - between(fewest, most)
        if fewest > most or spare.hi < 0.0 or residual.lo > 0.0 or residual.hi < 0.0:
            return z, residual, -1.0
        shrinkage = residual.slack / abs(residual.g3)
        if not shrinkage < 0.7:
            break
        moved = z - residual * (z.g3 / residual.g3)
        lo, hi = max(z.lo, moved.lo), min(z.hi, moved.hi)
        if lo > hi:
            return z, residual, -1.0
        z = Form(lo, hi, moved.mid, moved.g1, moved.g2, up(abs(moved.g3) + moved.slack), 0.0)
        residual = point(0.0)
        if shrinkage > 0.3:
            break
    return z, residual, fewest


@kernel
def arc_speeds(shape: BoundedTriangle, x: Form, w: Form, mu: float) -> tuple[Form, Form, Form]:
    """Radius times radial speed at each end, and the angular momentum, all times `w`.

    This is Izzo's algorithm 1 for the arc x / w.
    """
    lam_x = shape.lam * x
    y = sqrt(shape.gap * square(w) + square(lam_x))
    gamma, lam_y = sqrt(shape.semiperimeter * (0.5 * mu)), shape.lam * y
    sigma, rho = sincos(shape.chord_angle)
    behind, ahead = lam_y - x, rho * (lam_y + x)
    turning = within(sigma, 0.0, 1.0) * within(y + lam_x, 0.0, math.inf)
    return gamma * (behind - ahead), -(gamma * (behind + ahead)), gamma * turning
