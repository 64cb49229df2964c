"""The cost of a box's arcs, and the limits on their shape and their burns."""

import math
from typing import NamedTuple

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.intervals.forms import Form, down, greatest_size, inverse, least_size
from rdvopt.numerics.intervals.functions import angle_of, hypot, sincos, sqrt
from rdvopt.transfers.two_burn.interval.arcs import BoundedTriangle
from rdvopt.transfers.two_burn.interval.burns import (
    Turn,
    least_length,
    least_shared,
    turn,
    under_length,
)
from rdvopt.transfers.two_burn.interval.orbits import Place, Planes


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
    straight = least_length(least_size(outward), least_size(forward))
    return size, turn(straight, along, body.transverse, least_size(sine), greatest_size(sine))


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
