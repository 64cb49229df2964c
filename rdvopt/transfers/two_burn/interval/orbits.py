"""Two elliptic orbits as intervals, and the motion along them.

A body's place is the angle that it has swept since its epoch, so its time needs no equation solved.
A constant that can be ill-defined (the periapsis of a circle, the node of coplanar orbits) is only
ever used multiplied by the small quantity that makes it so.
"""

from typing import NamedTuple

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.intervals.forms import Form, between, point
from rdvopt.numerics.intervals.functions import (
    PI_ABOVE,
    PI_BELOW,
    angle_of,
    atan,
    hypot,
    sincos,
    sqrt,
    square,
)
from rdvopt.numerics.vectors import Array

Axis = list[Form]


class Ellipse(NamedTuple):
    e: Form
    #: The true anomaly at the epoch.
    anomaly: Form
    semilatus: Form
    #: mu / h, the radius of the hodograph.
    speed: Form
    #: b / a = sqrt(1 - e^2)
    axis_ratio: Form
    #: 1 / mean motion
    radian_time: Form
    period: Form
    time_offset: Form


class Planes(NamedTuple):
    """Of the mutual inclination I, and the angles A and B from the mutual node at the epochs."""

    cos_half: Form
    sin_half: Form
    #: B - A
    difference: Form
    #: B + A
    total: Form


class Place(NamedTuple):
    time: Form
    radius: Form
    radial: Form
    transverse: Form


@kernel
def place(orbit: Ellipse, swept: Form) -> Place:
    sine, cosine = sincos(swept + orbit.anomaly)
    e_sin, p_over_r = orbit.e * sine, orbit.e * cosine + 1.0
    r_over_p = point(1.0) / p_over_r
    # Kepler's equation, as the true anomaly less the mean one.
    lead = atan(e_sin / (p_over_r + orbit.axis_ratio)) * 2.0 + orbit.axis_ratio * e_sin * r_over_p
    time = (swept - lead) * orbit.radian_time + orbit.time_offset
    return Place(time, orbit.semilatus * r_over_p, orbit.speed * e_sin, orbit.speed * p_over_r)


def _dot(a: Axis, b: Axis) -> Form:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _cross(a: Axis, b: Axis) -> Axis:
    return [a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2] for k in range(3)]


def _length(a: Axis) -> Form:
    return sqrt(square(a[0]) + square(a[1]) + square(a[2]))


def _exactly(vector: Array) -> Axis:
    return [point(float(component)) for component in vector]


def ellipse(position: Array, velocity: Array, epoch: float, mu: float) -> Ellipse:
    """The orbit through a state. It is proved closed only if `e.hi` is under 1."""
    r, v, gravity = _exactly(position), _exactly(velocity), point(mu)
    radius, h = _length(r), _length(_cross(r, v))
    semilatus, speed = square(h) / gravity, gravity / h
    e_cos, e_sin = semilatus / radius - 1.0, _dot(r, v) / (radius * speed)
    e = hypot(e_cos, e_sin)
    axis_ratio = sqrt(-square(e) + 1.0)
    radian_time = semilatus / (speed * axis_ratio * square(axis_ratio))
    anomaly, period = angle_of(e_cos, e_sin), radian_time * between(PI_BELOW, PI_ABOVE) * 2.0
    orbit = Ellipse(e, anomaly, semilatus, speed, axis_ratio, radian_time, period, point(0.0))
    return orbit._replace(time_offset=point(epoch) - place(orbit, point(0.0)).time)


def _frame(position: Array, velocity: Array) -> tuple[Axis, Axis, Axis]:
    r = _exactly(position)
    outward, normal = ([x / _length(a) for x in a] for a in (r, _cross(r, _exactly(velocity))))
    return outward, _cross(normal, outward), normal


def planes(first: tuple[Array, Array], second: tuple[Array, Array]) -> Planes:
    """From each body's position and velocity at its epoch."""
    (r1, t1, n1), (r2, t2, n2) = _frame(*first), _frame(*second)
    cos_half = _length([a + b for a, b in zip(n1, n2, strict=True)]) * 0.5
    sin_half = _length([a - b for a, b in zip(n1, n2, strict=True)]) * 0.5
    twice_a = angle_of(-_dot(n2, t1), -_dot(n2, r1)) * 2.0
    if cos_half.mid > sin_half.mid:
        difference = angle_of(_dot(r1, r2) + _dot(t1, t2), _dot(t1, r2) - _dot(r1, t2))
        return Planes(cos_half, sin_half, difference, difference + twice_a)
    total = angle_of(_dot(r1, r2) - _dot(t1, t2), -_dot(t1, r2) - _dot(r1, t2))
    return Planes(cos_half, sin_half, total - twice_a, total)


def swept_by(orbit: Ellipse, time: float, side: float) -> float:
    """An angle that is passed before `time` (side -1) or after it (side +1), and only just."""
    mean = (time - orbit.time_offset.mid) / orbit.radian_time.mid
    inside, outside = mean - 4.0 * side, mean + 4.0 * side  # the true anomaly is within pi
    for _ in range(60):
        middle = 0.5 * (inside + outside)
        passed = place(orbit, point(middle)).time
        if passed.lo >= time if side > 0 else passed.hi <= time:
            outside = middle
        else:
            inside = middle
    return outside
