"""Lower bounds on burns, including where the arc's plane or heading is undefined."""

import math
from typing import NamedTuple

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.intervals.forms import (
    TINY,
    ULP,
    Form,
    down,
    greatest_size,
    inverse,
    least_size,
    point,
    up,
)
from rdvopt.numerics.intervals.functions import angle_of, hypot, sincos, sqrt
from rdvopt.transfers.two_burn.interval.arcs import BoundedTriangle
from rdvopt.transfers.two_burn.interval.orbits import Place, Planes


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
