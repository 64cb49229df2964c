"""The feasibility and optimality tests of Chen et al. (2013), on boxes of two-burn transfers.

A box's sides are the chaser's swept angle, the target's less the chaser's, the z of `arcs`, and
the way round, which is +1 or -1.
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.astro.compiled import exact
from rdvopt.astro.interval.arcs import Triangle, arc_speeds, as_ratio, on_time, triangle
from rdvopt.astro.interval.burns import (
    Turn,
    least_burn,
    least_length,
    least_shared,
    turn,
    under_length,
)
from rdvopt.astro.interval.forms import (
    Form,
    down,
    greatest_size,
    inverse,
    least_size,
    point,
    up,
    variable,
    within,
)
from rdvopt.astro.interval.functions import angle_of, hypot, sincos, sqrt, square
from rdvopt.astro.interval.linear import least_under_limits, narrow, range_within, require
from rdvopt.astro.interval.orbits import Ellipse, Place, Planes, place
from rdvopt.astro.leg_rules import AXIS, DIRECTION, IMPULSE, MAX_REVOLUTIONS, MU, PERIAPSIS, SURFACE
from rdvopt.astro.vectors import Array

_MOST_LIMITS = 16
_HALF_RIGHT_ANGLE = math.sqrt(0.5)


class Transfers(NamedTuple):
    chaser: Ellipse
    target: Ellipse
    planes: Planes
    horizon: float
    longest: float


@exact
def _passes_periapsis(r1: Form, r2: Form, rising1: Form, rising2: Form, way: float) -> bool:
    """Whether every arc of the box does, even with no whole revolution."""
    falls, rises, climb = rising1.hi < 0.0, rising2.lo > 0.0, r2 - r1
    return (falls and (rises or way < 0.0 or climb.lo > 0.0)) or (
        rises and (way < 0.0 or climb.hi < 0.0)
    )


@exact
def _burn(body: Place, radial: Form, along: Form, tilt: Form) -> tuple[Form, Turn]:
    """A form that is under the size of a burn, and its parts in and out of the plane."""
    outward, forward = radial - body.radial, along - body.transverse
    sine = sincos(tilt * 0.5)[0]
    size = under_length(outward, forward, sqrt(along * body.transverse) * sine * 2.0)
    straight = least_length(least_size(outward), least_size(forward))
    return size, turn(straight, along, body.transverse, least_size(sine), greatest_size(sine))


@exact
def _speed_change(body: Place, inverse_axis: Form, mu: float) -> tuple[Form, Form, Form]:
    """A form that is under a burn whatever the arc's heading; the arc's speed, and the body's."""
    speed = sqrt((inverse(body.radius) * 2.0 - inverse_axis) * mu)
    own = hypot(body.radial, body.transverse)
    change = speed - own
    return change if change.lo + change.hi > 0.0 else -change, speed, own


@exact
def _heading_change(planes: Planes, swept1: Form, ahead: Form, start: Place, end: Place) -> float:
    """The least sine of half the angle between the bodies' velocities.

    Each velocity is a right angle, less its flight-path angle, ahead of its position.
    """
    climb1, climb2 = angle_of(start.transverse, start.radial), angle_of(end.transverse, end.radial)
    sin_d = sincos((ahead + planes.difference + climb1 - climb2) * 0.5)[0]
    cos_w = sincos((ahead + planes.total - climb1 - climb2) * 0.5 + swept1)[1]
    return least_length(least_size(planes.cos_half * sin_d), least_size(planes.sin_half * cos_w))


@exact
def _bound(
    problem: Transfers, rules: Array, lower: Array, upper: Array, ceiling: float, work: Array
) -> tuple[float, int]:
    mu, way, hyperbolic, cap = rules[MU], lower[3], lower[2] >= 1.0, rules[IMPULSE] or math.inf
    rows, ends = work[:_MOST_LIMITS], work[_MOST_LIMITS:]
    swept1, ahead = variable(lower[0], upper[0], 0), variable(lower[1], upper[1], 1)
    start, end = place(problem.chaser, swept1), place(problem.target, swept1 + ahead)
    r1, r2, flight = start.radius, end.radius, end.time - start.time
    count = require(rows, 0, end.time - problem.horizon)
    count = require(rows, count, flight - problem.longest)
    count = require(rows, count, -flight)
    floor = max(rules[PERIAPSIS], rules[SURFACE])
    count = require(rows, require(rows, count, -r1 + floor), -r2 + floor)
    if count < 0:
        return math.inf, 0

    shape = triangle(problem.planes, swept1, ahead, r1, r2, way)
    per_size = inverse(shape.semiperimeter)
    time = within(flight, 0.0, problem.longest) * (per_size * sqrt(per_size * (2.0 * mu)))
    z = variable(lower[2], upper[2], 2)
    z, residual, turns = on_time(shape.lam, time, z, hyperbolic, rules[MAX_REVOLUTIONS])
    if turns < 0.0:
        return math.inf, 0
    count = require(rows, require(rows, count, residual), -residual)

    x, w = as_ratio(z, hyperbolic)
    scaled_inverse_axis, per_w = (square(w) - square(x)) * per_size * 2.0, inverse(w)
    inverse_axis = scaled_inverse_axis * square(per_w)
    if rules[AXIS]:
        count = require(rows, count, -(inverse_axis * rules[AXIS]) + 1.0)
    change1, speed1, own1 = _speed_change(start, inverse_axis, mu)
    change2, speed2, own2 = _speed_change(end, inverse_axis, mu)
    least = down(max(change1.lo, 0.0) + max(change2.lo, 0.0))
    if count < 0 or least >= ceiling or max(change1.lo, change2.lo) > cap:
        return math.inf, 0

    rising1, rising2, h = arc_speeds(shape, x, w, mu)
    if turns == 0.0 and not _passes_periapsis(r1, r2, rising1, rising2, way):
        floor = rules[PERIAPSIS]
    if floor:
        # The angular momentum is at least that of the orbit of this energy that grazes the floor.
        grazing = (square(w) * 2.0 - scaled_inverse_axis * floor) * floor * mu
        count = require(rows, count, grazing - square(h))
    per_r1, per_r2 = per_w / r1, per_w / r2
    size1, burn1 = _burn(start, rising1 * per_r1, h * per_r1, shape.tilt1)
    size2, burn2 = _burn(end, rising2 * per_r2, h * per_r2, shape.tilt2)
    if rules[DIRECTION]:
        count = require(rows, count, sincos(shape.tilt1)[1] * -rules[DIRECTION])
    if rules[IMPULSE]:
        count = require(rows, require(rows, count, size1 - cap), size2 - cap)
    least1, least2 = max(least_burn(burn1), change1.lo), max(least_burn(burn2), change2.lo)
    if count < 0 or max(least1, least2) > cap:
        return math.inf, 0

    linear, cost = least_under_limits(size1 + size2, rows, count)
    least = max(down(least1 + least2), linear, least_under_limits(change1 + change2, rows, count)[0])
    # Near collinear ends the plane is free, but the two tilts still make up the inclination.
    inclination = max(problem.planes.sin_half.lo, 0.0)
    if least < ceiling and burn1.most - burn1.least > 0.02 * inclination:
        least = max(least, least_shared(burn1, burn2, inclination, ceiling, cap))
    # Near coincident ends the heading is free too, but the arc hardly turns the velocity: by the
    # hodograph, |v2 - v1| = 2 mu sin(angle / 2) / h.
    if least < ceiling and shape.half_sine.hi < 0.05 and shape.slant.hi - shape.slant.lo > 0.02:
        momentum = max((h * per_w).lo, (r1 * (start.transverse - min(ceiling, cap))).lo)
        carried = shape.half_sine * mu / (sqrt(speed1 * speed2) * momentum)
        heading = down(_heading_change(problem.planes, swept1, ahead, start, end) - carried.hi)
        if momentum > 0.0 and heading > 0.0:
            burn1 = turn(least_size(change1), speed1, own1, 0.0, 1.0)
            burn2 = turn(least_size(change2), speed2, own2, 0.0, 1.0)
            least = max(least, least_shared(burn1, burn2, heading, ceiling, cap))

    if ceiling < math.inf:
        count = require(rows, count, cost - ceiling)
    if least >= ceiling or count < 0 or not narrow(rows, count, ends):
        return math.inf, 0
    lower[0], upper[0] = range_within(swept1, ends)
    lower[1], upper[1] = range_within(ahead, ends)
    lower[2], upper[2] = range_within(z, ends)
    if lower[2] > upper[2]:
        return math.inf, 0

    uneven = problem.chaser.e.hi + problem.target.e.hi + problem.planes.sin_half.hi
    pace = max(flight.hi, min(problem.chaser.radian_time.lo, problem.target.radian_time.lo))
    drift = abs(problem.chaser.radian_time.mid - problem.target.radian_time.mid) / pace
    first = (upper[0] - lower[0]) * min(work[-1, 2] * math.sqrt(uneven) + work[-1, 3] * drift, work[-1,5])
    second = upper[1] - lower[1]
    third = min(upper[2] - lower[2], 2.0 * z.g3) * work[-1, 4]
    return least, 0 if first > max(second, third) else 1 if second > third else 2


@exact
def bound_boxes(
    problem: Transfers, rules: Array, lower: Array, upper: Array, ceiling: float, knobs: Array
) -> tuple[Array, Array]:
    """Narrow each box, in place, about its transfers that keep the rules and are under `ceiling`.

    Returns a lower bound on their cost, which is infinite if there are none, and the side to split.
    """
    least, sides = np.empty(len(lower)), np.empty(len(lower), np.int64)
    work = np.empty((_MOST_LIMITS + 3, 7))
    for k in range(4):
        work[-1, 2 + k] = knobs[k]
    for k in range(len(lower)):
        least[k], sides[k] = _bound(problem, rules, lower[k], upper[k], ceiling, work)
    return least, sides
