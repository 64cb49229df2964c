"""Lower bounds on burns, including where the arc's plane or heading is undefined."""

import math
from typing import NamedTuple

from rdvopt.astro.compiled import exact
from rdvopt.astro.interval.forms import ULP, Form, down, point, up

_MOST_ROUNDS = 4000


class Turn(NamedTuple):
    """A burn of at least hypot(straight, lever s), where s is the sine of half its turn."""

    straight: float
    lever: float
    #: The range of s.
    least: float
    most: float


@exact
def least_length(a: float, b: float) -> float:
    return max(down(math.sqrt(a * a + b * b)), 0.0)


@exact
def _certain(a: Form) -> float:
    """The value at the centre of the box, less what is unknown of it."""
    size = abs(a.mid) - a.slack
    return math.copysign(size, a.mid) if size > 0.0 else 0.0


@exact
def under_length(a: Form, b: Form, c: Form) -> Form:
    """A form that is nowhere above the length of (a, b, c): its part along one direction."""
    x, y, z = _certain(a), _certain(b), _certain(c)
    length = up(math.sqrt(x * x + y * y + z * z))
    if not 1e-90 < length < math.inf:
        return point(0.0)
    return a * (x / length) + b * (y / length) + c * (z / length)


@exact
def turn(straight: float, speed1: Form, speed2: Form, least: float, most: float) -> Turn:
    """|v1 - v2|^2 = (v1 - v2)^2 + 4 v1 v2 s^2, by the law of cosines."""
    lever = 2.0 * math.sqrt(max(speed1.lo, 0.0) * max(speed2.lo, 0.0))
    return Turn(straight, max(down(lever), 0.0), least, most)


@exact
def least_burn(burn: Turn) -> float:
    return least_length(burn.straight, burn.lever * burn.least)


@exact
def least_shared(first: Turn, second: Turn, sine: float, ceiling: float, cap: float) -> float:
    """A bound on two burns whose turns sum to at least 2 asin(`sine`), each at most `cap`.

    The least first turn leaves so much for the second, whose greatest turn then raises the least
    first one. If this goes on until a burn cannot be afforded, nothing is under the ceiling.
    """
    least = least_length(down(first.straight + second.straight), min(first.lever, second.lever) * sine)
    if least >= ceiling or not second.lever > 0.0:
        return least
    cosine, s1 = up(math.sqrt(up((1.0 - sine) * (1.0 + sine)))), first.least
    for _ in range(_MOST_ROUNDS):
        burn = least_length(first.straight, first.lever * s1)
        left = min(up(ceiling - burn), cap)
        if s1 > first.most or burn > cap or left < least_burn(second):
            return ceiling
        s2 = math.sqrt((left - second.straight) * (left + second.straight)) / second.lever
        s2 = min(up(s2), second.most)
        raised = sine * math.sqrt((1.0 - s2) * (1.0 + s2)) - cosine * s2 - 8.0 * ULP
        if not raised > s1 + 1e-7 * sine:
            break
        s1 = raised
    return least
