"""Every Lambert arc over a box, and bounds on its burns, even where its plane is undefined.

The variables are those of Lancaster and Blanchard and of Izzo (2015). The third side of a box is z.
Ellipses have x = z in [-1, 1], and hyperbolas x = 1 / (2 - z) for z in [1, 2], so that a finite box
holds arcs of every speed.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.intervals.forms import (
    TINY,
    ULP,
    Form,
    between,
    down,
    greatest_size,
    inverse,
    least_size,
    point,
    up,
    within,
)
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
from rdvopt.transfers.two_burn.interval.windows import Place, Planes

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


class Turn(NamedTuple):
    """A burn of at least hypot(unturned, speed s), where s is the sine of half its turn."""

    unturned: float
    #: Twice the geometric mean of the two speeds.
    speed: float
    #: The range of s.
    least: float
    most: float


@kernel
def least_length(a: float, b: float) -> float:
    return max(down(math.sqrt(a * a + b * b)), 0.0)


@kernel
def _certain(a: Form) -> float:
    """The value at the centre of the box, less what is unknown of it."""
    size = abs(a.mid) - a.slack
    return math.copysign(size, a.mid) if size > 0.0 else 0.0


@kernel
def under_length(a: Form, b: Form, c: Form) -> Form:
    """A form that is nowhere above the length of (a, b, c): its part along one direction."""
    x, y, z = _certain(a), _certain(b), _certain(c)
    length = up(math.sqrt(x * x + y * y + z * z))
    if not 1e-90 < length < math.inf:
        return point(0.0)
    return a * (x / length) + b * (y / length) + c * (z / length)


@kernel
def turn(unturned: float, speed1: Form, speed2: Form, least: float, most: float) -> Turn:
    """|v1 - v2|^2 = (v1 - v2)^2 + 4 v1 v2 s^2, by the law of cosines."""
    speed = 2.0 * math.sqrt(max(speed1.lo, 0.0) * max(speed2.lo, 0.0))
    return Turn(unturned, max(down(speed), 0.0), least, most)


@kernel
def with_direction(
    first: Turn, second: Turn, direction: float, inclination: float
) -> tuple[Turn, Turn]:
    """The tilts at the two ends, given the direction of the arc and sin(inclination / 2).

    A prograde arc tilts by at most a right angle at the start, and a retrograde one by at least
    that. The tilt at the end is at least the first less the inclination.
    """
    least = max(first.least, down(math.sqrt(0.5))) if direction < 0.0 else first.least
    most = min(first.most, up(math.sqrt(0.5))) if direction > 0.0 else first.most
    after = max(second.least, _sine_of_difference(least, min(inclination, 1.0)))
    return (
        Turn(first.unturned, first.speed, least, most),
        Turn(second.unturned, second.speed, after, second.most),
    )


@kernel
def _sine_of_difference(a: float, b: float) -> float:
    """Of two acute angles with these sines, rounded down."""
    return a * math.sqrt((1.0 - b) * (1.0 + b)) - b * math.sqrt((1.0 - a) * (1.0 + a)) - 8.0 * ULP


@kernel
def least_burn(burn: Turn) -> float:
    return least_length(burn.unturned, burn.speed * burn.least)


@kernel
def _widest(burn: Turn, cap: float) -> float:
    """The greatest s that keeps the burn under the cap."""
    affordable = math.sqrt((cap - burn.unturned) * (cap + burn.unturned)) / burn.speed
    return min(burn.most, 1.0, up(affordable) if affordable >= 0.0 else 1.0)


@kernel
def _tangent(burn: Turn, touching: float, s: float) -> float:
    """The tangent to a burn's size, which is convex in s."""
    across = burn.speed * touching
    length = math.sqrt(burn.unturned**2 + across * across) + TINY
    return down((burn.unturned**2 + across * burn.speed * s) / length)


@kernel
def least_shared(first: Turn, second: Turn, sine: float, ceiling: float, cap: float) -> float:
    """A bound on two burns whose turns sum to at least 2 asin(`sine`), each at most `cap`.

    The second's s is concave in the first's. So along a stretch of the first, the sum of the two
    tangents is least at an end. Stretches are kept short enough to tell the bound from the ceiling.
    """
    most = _widest(first, cap)
    start = max(first.least, _sine_of_difference(sine, _widest(second, cap)))
    if start > most:
        return math.inf
    # Beyond `end` the second turn is at its least already.
    end = max(start, min(most, _sine_of_difference(sine, min(second.least, 1.0))))
    least = math.inf
    if end < most or end == start:
        least = least_length(first.unturned, first.speed * end) + least_burn(second)
    step, shortest, seen = end - start, 2e-4 * end, least
    while start < end:
        stop = min(start + step, end)
        s1 = 0.5 * (start + stop)
        s2 = max(_sine_of_difference(sine, s1), 0.0)
        bound = math.inf
        for s in (start, stop):
            rest = _sine_of_difference(sine, s)
            bound = min(bound, _tangent(first, s1, s) + _tangent(second, s2, rest))
            seen = min(seen, _tangent(first, s, s) + _tangent(second, abs(rest), abs(rest)))
        seen = min(seen, _tangent(first, s1, s1) + _tangent(second, s2, s2))
        tolerance = min(0.3 * abs(ceiling - seen), 0.02 * seen) + 1e-10 * seen
        if bound < min(ceiling, seen - tolerance) and seen > 0.0 and step > shortest:
            step *= 0.5
        else:
            least, start, step = min(least, bound), stop, 1.5 * step
    return down(least)


class Speeds(NamedTuple):
    """At one end, whatever the arc's heading."""

    arc: Form
    body: Form
    #: A form that is under the size of their difference, and so under the burn.
    change: Form


@kernel
def speeds_at(body: Place, inverse_axis: Form, mu: float) -> Speeds:
    arc = sqrt((inverse(body.radius) * 2.0 - inverse_axis) * mu)
    own = hypot(body.radial, body.transverse)
    change = arc - own
    return Speeds(arc, own, change if change.lo + change.hi > 0.0 else -change)


@kernel
def burn_at(body: Place, radial: Form, along: Form, tilt: Form) -> tuple[Form, Turn]:
    """A form that is under the size of a burn, and its parts in and out of the plane."""
    outward, forward = radial - body.radial, along - body.transverse
    sine = sincos(tilt * 0.5)[0]
    size = under_length(outward, forward, sqrt(along * body.transverse) * sine * 2.0)
    unturned = least_length(least_size(outward), least_size(forward))
    return size, turn(unturned, along, body.transverse, least_size(sine), greatest_size(sine))


@kernel
def heading_change(planes: Planes, swept: Form, ahead: Form, start: Place, end: Place) -> float:
    """The least sine of half the angle between the bodies' velocities.

    Each velocity is a right angle, less its flight-path angle, ahead of its position.
    """
    climb1, climb2 = angle_of(start.transverse, start.radial), angle_of(end.transverse, end.radial)
    sin_d = sincos((ahead + planes.difference + climb1 - climb2) * 0.5)[0]
    cos_w = sincos((ahead + planes.total - climb1 - climb2) * 0.5 + swept)[1]
    return least_length(least_size(planes.cos_half * sin_d), least_size(planes.sin_half * cos_w))


@kernel
def least_by_heading(
    heading: float,
    shape: BoundedTriangle,
    first: Speeds,
    second: Speeds,
    hodograph: float,
    ceiling: float,
    cap: float,
) -> float:
    """A bound for ends that nearly coincide, where the arc can set out in any direction.

    The arc then hardly turns the velocity: |v2 - v1| = 2 sin(angle / 2) mu / h, with mu / h at most
    `hodograph`. The burns must make up the rest of the `heading_change`.
    """
    rest = down(heading - (shape.half_sine * hodograph / sqrt(first.arc * second.arc)).hi)
    if not rest > 0.0:
        return -math.inf
    burn1 = turn(least_size(first.change), first.arc, first.body, 0.0, 1.0)
    burn2 = turn(least_size(second.change), second.arc, second.body, 0.0, 1.0)
    return least_shared(burn1, burn2, rest, ceiling, cap)
