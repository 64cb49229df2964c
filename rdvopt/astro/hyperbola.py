"""Patched-conic flybys, free or with a burn at the periapsis. Velocities are excess velocities."""

import math

from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Vector, combine, cross, dot, norm, scale, unit

#: A flyby that turns by less is given the periapsis of this turn, which is finite.
_LEAST_TURN = 1e-12


@kernel
def deflection(v_infinity: float, periapsis: float, mu: float) -> float:
    """The whole turn of the excess velocity: twice the delta of Santos's eq. 3.1."""
    return 2.0 * math.asin(1.0 / (1.0 + periapsis * v_infinity * v_infinity / mu))


@kernel
def periapsis_for(v_infinity: float, turn: float, mu: float) -> float:
    """The inverse of `deflection`."""
    return mu / (v_infinity * v_infinity) * (1.0 / math.sin(0.5 * max(turn, _LEAST_TURN)) - 1.0)


@kernel
def angle_between(a: Vector, b: Vector) -> float:
    return math.atan2(norm(cross(a, b)), dot(a, b))


@kernel
def _square_to(a: Vector, toward: Vector) -> Vector:
    """The unit vector square to `a` that is nearest to `toward`; any, if the two are parallel."""
    normal = cross(a, toward)
    if not norm(normal) > 1e-14 * norm(a) * norm(toward):
        normal = cross(a, (0.0, 0.0, 1.0) if abs(a[2]) < 0.9 * norm(a) else (1.0, 0.0, 0.0))
    return unit(cross(normal, a))


@kernel
def turned(incoming: Vector, toward: Vector, turn: float) -> Vector:
    """`incoming`, turned by an angle toward another vector."""
    speed = norm(incoming)
    if speed == 0.0:
        return incoming
    return combine(math.cos(turn), incoming, speed * math.sin(turn), _square_to(incoming, toward))


@kernel
def assisted(incoming: Vector, wanted: Vector, min_radius: float, mu: float) -> Vector:
    """Of the velocities that a flyby can leave with, the nearest to `wanted`."""
    speed, wanted_speed = norm(incoming), norm(wanted)
    most = deflection(speed, min_radius, mu)
    if wanted_speed > 0.0 and angle_between(incoming, wanted) <= most:
        return scale(speed / wanted_speed, wanted)
    return turned(incoming, wanted, most)


@kernel
def aimed(incoming: Vector, pole: Vector, turn: float, tilt: float) -> Vector:
    """`incoming` turned about `pole` if `tilt` is 0, the other way if pi, toward it if pi / 2."""
    if norm(incoming) == 0.0:
        return incoming
    up = _square_to(incoming, pole)
    level = cross(up, unit(incoming))
    return turned(incoming, combine(math.cos(tilt), level, math.sin(tilt), up), turn)


@inlined
def within_declination(a: Vector, pole: Vector, most: float) -> Vector:
    """The nearest vector that is no further than `most` from the equator."""
    height = dot(a, pole)
    level = combine(1.0, a, -height, pole)
    if abs(height) <= math.tan(most) * norm(level):
        return a
    edge = combine(math.cos(most), unit(level), math.copysign(math.sin(most), height), pole)
    return scale(dot(a, edge), edge)


@inlined
def powered_turn(speed_in: float, speed_out: float, periapsis: float, mu: float) -> float:
    """The turn of the excess velocity."""
    size = periapsis / mu
    turn_in = math.asin(1.0 / (1.0 + size * speed_in * speed_in))
    return turn_in + math.asin(1.0 / (1.0 + size * speed_out * speed_out))


@kernel
def powered_periapsis(speed_in: float, speed_out: float, turn: float, mu: float) -> float:
    """The inverse of `powered_turn`, by Newton's method.

    The turn is convex in the periapsis, so from that of the faster hyperbola the steps only rise.
    """
    turn = min(max(turn, 1e-12), math.pi - 1e-6)
    fast, slow = max(speed_in, speed_out) ** 2, min(speed_in, speed_out) ** 2
    size = (1.0 / math.sin(0.5 * turn) - 1.0) / fast
    for _ in range(60):
        error, derivative = -turn, 0.0
        for square in (fast, slow):
            beyond = size * square
            error += math.asin(1.0 / (1.0 + beyond))
            derivative += square / ((1.0 + beyond) * math.sqrt(beyond * (2.0 + beyond)) + 1e-300)
        step = error / derivative
        size += step
        if not step > 1e-8 * size:
            break
    return size * mu


@inlined
def periapsis_burn(speed_in: float, speed_out: float, periapsis: float, mu: float) -> float:
    """Positive where it speeds the spacecraft up."""
    escape, into, out = 2.0 * mu / periapsis, speed_in * speed_in, speed_out * speed_out
    return (out - into) / (math.sqrt(out + escape) + math.sqrt(into + escape))
