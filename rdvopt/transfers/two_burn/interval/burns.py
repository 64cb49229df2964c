"""Lower bounds on burns, including where the arc's plane or heading is undefined."""

import math
from typing import NamedTuple

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.intervals.forms import TINY, ULP, Form, down, point, up


class Turn(NamedTuple):
    """A burn of at least hypot(straight, lever s), where s is the sine of half its turn."""

    straight: float
    lever: float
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
def turn(straight: float, speed1: Form, speed2: Form, least: float, most: float) -> Turn:
    """|v1 - v2|^2 = (v1 - v2)^2 + 4 v1 v2 s^2, by the law of cosines."""
    lever = 2.0 * math.sqrt(max(speed1.lo, 0.0) * max(speed2.lo, 0.0))
    return Turn(straight, max(down(lever), 0.0), least, most)


@kernel
def steered(first: Turn, second: Turn, direction: float, inclination: float) -> tuple[Turn, Turn]:
    """The tilts at the two ends, given the direction of the arc and sin(inclination / 2).

    A prograde arc tilts by at most a right angle at the start, and a retrograde one by at least
    that. The tilt at the end is at least the first less the inclination.
    """
    least = max(first.least, down(math.sqrt(0.5))) if direction < 0.0 else first.least
    most = min(first.most, up(math.sqrt(0.5))) if direction > 0.0 else first.most
    after = max(second.least, _sine_of_difference(least, min(inclination, 1.0)))
    return (
        Turn(first.straight, first.lever, least, most),
        Turn(second.straight, second.lever, after, second.most),
    )


@kernel
def _sine_of_difference(a: float, b: float) -> float:
    """Of two acute angles with these sines, rounded down."""
    return a * math.sqrt((1.0 - b) * (1.0 + b)) - b * math.sqrt((1.0 - a) * (1.0 + a)) - 8.0 * ULP


@kernel
def least_burn(burn: Turn) -> float:
    return least_length(burn.straight, burn.lever * burn.least)


@kernel
def _widest(burn: Turn, cap: float) -> float:
    """The greatest s that keeps the burn under the cap."""
    affordable = math.sqrt((cap - burn.straight) * (cap + burn.straight)) / burn.lever
    return min(burn.most, 1.0, up(affordable) if affordable >= 0.0 else 1.0)


@kernel
def _tangent(burn: Turn, touching: float, s: float) -> float:
    """The tangent to a burn's size, which is convex in s."""
    across = burn.lever * touching
    length = math.sqrt(burn.straight**2 + across * across) + TINY
    return down((burn.straight**2 + across * burn.lever * s) / length)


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
        least = least_length(first.straight, first.lever * end) + least_burn(second)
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
        doubt = min(0.3 * abs(ceiling - seen), 0.02 * seen) + 1e-10 * seen
        if bound < min(ceiling, seen - doubt) and seen > 0.0 and step > shortest:
            step *= 0.5
        else:
            least, start, step = min(least, bound), stop, 1.5 * step
    return down(least)
