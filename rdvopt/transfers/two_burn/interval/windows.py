"""Two elliptic orbits as intervals, a box of transfers between them, and the side to split.

A body's place is the angle that it has swept since its epoch, so its time needs no equation solved.
A constant that can be ill-defined (the periapsis of a circle, the node of coplanar orbits) is only
ever used multiplied by the small quantity that makes it so.

The geometry repeats with each body's revolution, so the whole ones are sides of their own. A test
that needs no times then rules a box out for all of them at once. Any split is sound.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.intervals.forms import ULP, Form, between, point, up, variable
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
#: The sides of a box: the chaser's swept angle; the target's less the chaser's; the z of `arcs`;
#: the whole revolutions that each body makes besides; the way round, +1 short or -1 long.
#: They are NumPy's integers, since numba compiles a callee anew for each plain constant.
SWEPT, AHEAD, ENERGY, REVOLUTIONS1, REVOLUTIONS2, WAY = cast(list[int], np.arange(6))
_ROUNDING = 64.0 * ULP
#: The bodies' revolutions are parted when few pairs are left, or when the box is small enough, in
#: radians and in the arc's revolutions, for the time test to tell them apart. One whose centre is
#: too dear waits longer, since its cost may yet rule out all its pairs at once.
_FEW_PAIRS, _SMALL_IF_CHEAP, _SMALL_IF_DEAR = 3, 0.5, 0.02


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


class Transfers(NamedTuple):
    chaser: Ellipse
    target: Ellipse
    planes: Planes
    #: The latest departure, the longest flight, and the latest arrival.
    latest: float
    longest: float
    horizon: float
    #: The earliest departure and arrival, and the least time between two burns.
    earliest: float = 0.0
    earliest_arrival: float = 0.0
    min_coast: float = 0.0


@kernel
def _set_revolutions(lower: Array, upper: Array, side: int, first: float, last: float) -> None:
    # The spare half keeps a split from falling on a whole number, which both halves would hold.
    lower[side], upper[side] = first, last + 0.5 * (last != first)


@kernel
def revolution_pairs(lower: Array, upper: Array) -> float:
    count1, count2 = (
        np.floor(upper[REVOLUTIONS1]) - lower[REVOLUTIONS1],
        np.floor(upper[REVOLUTIONS2]) - lower[REVOLUTIONS2],
    )
    return max(count1 + 1.0, 0.0) * max(count2 + 1.0, 0.0)


@kernel
def _revolutions(
    body: Ellipse, time: Form, window: Form, lower: Array, upper: Array, side: int
) -> Form:
    """Narrow a side to the whole revolutions that bring a time into a window, and add them."""
    allowed = (window - time) / body.period
    first, last = np.ceil(max(lower[side], allowed.lo)), np.floor(min(upper[side], allowed.hi))
    _set_revolutions(lower, upper, side, first, last)
    return time + body.period * between(first, max(first, last))


@kernel
def ends_of(problem: Transfers, lower: Array, upper: Array) -> tuple[Place, Place, Form]:
    """The departure, the arrival, and the time between them without the revolutions.

    A side of revolutions is left reversed if none fits the windows.
    """
    swept = variable(lower[SWEPT], upper[SWEPT], SWEPT)
    ahead = variable(lower[AHEAD], upper[AHEAD], AHEAD)
    start, end = place(problem.chaser, swept), place(problem.target, swept + ahead)
    latest = between(0.0, problem.latest)
    if upper[REVOLUTIONS1] > lower[REVOLUTIONS1]:
        arrival = end.time + problem.target.period * between(
            lower[REVOLUTIONS2], upper[REVOLUTIONS2]
        )
        allowed = arrival - between(0.0, problem.longest)
        latest = between(
            max(allowed.lo, 0.0), max(min(allowed.hi, problem.latest), allowed.lo, 0.0)
        )
    departure = _revolutions(problem.chaser, start.time, latest, lower, upper, REVOLUTIONS1)
    allowed = departure + between(0.0, problem.longest)
    window = between(min(allowed.lo, problem.horizon), min(allowed.hi, problem.horizon))
    arrival = _revolutions(problem.target, end.time, window, lower, upper, REVOLUTIONS2)
    return (
        Place(departure, start.radius, start.radial, start.transverse),
        Place(arrival, end.radius, end.radial, end.transverse),
        end.time - start.time,
    )


@kernel
def fitting_revolutions(
    problem: Transfers,
    flight: Form,
    frequency: Form,
    phase: Form,
    max_turns: float,
    lower: Array,
    upper: Array,
) -> int:
    """Narrow the revolutions to those with which an arc can arrive on time, and count such pairs.

    `flight` leaves those of the bodies out. An arc makes `frequency` times its flight, less
    `phase`, whole revolutions.
    """
    period1, period2 = problem.chaser.period, problem.target.period
    base = (flight - flight.mid) * frequency - phase
    error = upper[REVOLUTIONS1] * (period1.hi - period1.lo) + upper[REVOLUTIONS2] * (
        period2.hi - period2.lo
    )
    error += (
        4.0
        * ULP
        * (upper[REVOLUTIONS1] * period1.hi + upper[REVOLUTIONS2] * period2.hi + abs(flight.mid))
    )
    spread = up(max(flight.hi - flight.mid, flight.mid - flight.lo) + error)
    count, first1, first2, last1, last2 = 0, math.inf, math.inf, 0.0, 0.0
    for count1 in range(int(lower[REVOLUTIONS1]), int(upper[REVOLUTIONS1]) + 1):
        for count2 in range(int(lower[REVOLUTIONS2]), int(upper[REVOLUTIONS2]) + 1):
            time = flight.mid + count2 * period2.lo - count1 * period1.lo
            if time < -spread or time > up(problem.longest + spread):
                continue
            reach = abs(base.g1 + time * frequency.g1) + abs(base.g2 + time * frequency.g2)
            reach += abs(base.g3 + time * frequency.g3) + abs(time) * frequency.slack + base.slack
            reach += error * frequency.hi + _ROUNDING * (
                abs(base.mid) + reach + abs(time) * frequency.hi
            )
            turns = base.mid + time * frequency.mid
            if turns + reach < 0.0 or min(np.floor(turns + reach), max_turns) < turns - reach:
                continue
            count += 1
            first1, last1 = min(first1, count1), max(last1, count1)
            first2, last2 = min(first2, count2), max(last2, count2)
    _set_revolutions(lower, upper, REVOLUTIONS1, first1, last1)
    _set_revolutions(lower, upper, REVOLUTIONS2, first2, last2)
    return count


@kernel
def time_windows(problem: Transfers, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least and the greatest (departure, flight time) of each box."""
    first, last = np.empty((len(lower), 2)), np.empty((len(lower), 2))
    for k in range(len(lower)):
        start, end, _ = ends_of(problem, lower[k], upper[k])
        flight = end.time - start.time
        first[k, 0], last[k, 0] = start.time.lo, start.time.hi
        first[k, 1], last[k, 1] = flight.lo, flight.hi
    return first, last


@kernel
def side_of_revolutions(
    problem: Transfers,
    lower: Array,
    upper: Array,
    flight: Form,
    frequency: Form,
    pairs: float,
    cheap: bool,
) -> int:
    """The side of revolutions to split, or -1 to go on with the geometry."""
    span1 = (upper[REVOLUTIONS1] - lower[REVOLUTIONS1]) * problem.chaser.period.mid
    span2 = (upper[REVOLUTIONS2] - lower[REVOLUTIONS2]) * problem.target.period.mid
    pace1, pace2 = problem.chaser.radian_time.mid, problem.target.radian_time.mid
    swept, ahead = upper[SWEPT] - lower[SWEPT], upper[AHEAD] - lower[AHEAD]
    phase_spread = 0.5 * (flight.lo + flight.hi) * (frequency.hi - frequency.lo)
    phase_spread += frequency.hi * (swept * abs(pace1 - pace2) + ahead * pace2)
    small = max(phase_spread, ahead) < (_SMALL_IF_CHEAP if cheap else _SMALL_IF_DEAR)
    if span1 + span2 > 0.0 and (small or pairs <= _FEW_PAIRS):
        return REVOLUTIONS1 if span1 > span2 else REVOLUTIONS2
    return -1


@kernel
def side_of_geometry(problem: Transfers, lower: Array, upper: Array, flight: Form, z: Form) -> int:
    """The widest side, where the chaser's angle counts for little between like orbits.

    Of z, only what does not follow the angles counts.
    """
    uneven = problem.chaser.e.hi + problem.target.e.hi + problem.planes.sin_half.hi
    pace1, pace2 = problem.chaser.radian_time.mid, problem.target.radian_time.mid
    drift = abs(pace1 - pace2) / max(flight.hi, min(pace1, pace2))
    swept = (upper[SWEPT] - lower[SWEPT]) * min(math.sqrt(uneven) + drift, 1.0)
    ahead, energy = upper[AHEAD] - lower[AHEAD], 2.0 * (abs(z.g3) + z.slack)
    return SWEPT if swept > max(ahead, energy) else AHEAD if ahead > energy else ENERGY
