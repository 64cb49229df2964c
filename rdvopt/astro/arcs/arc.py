"""One Lambert arc: from two positions to Izzo's variables, and from his x to velocities."""

import math
from typing import NamedTuple

from rdvopt.astro.arcs.flight_time import companion, root
from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Vector, add, combine, cross, dot, norm, scale, subtract, unit

#: Below this sine of the transfer angle, rounding and not the positions would set the plane.
COLLINEAR = 1e-10
#: Ends are opposite to within this angle, a tenth of the miss that the check allows.
_OPPOSITE = 1e-8


class Triangle(NamedTuple):
    """The triangle of two positions and the centre, taken the short way round."""

    radius1: float
    radius2: float
    outward1: Vector
    outward2: Vector
    normal: Vector
    #: The sine of the transfer angle.
    sine: float
    lam: float
    gap: float
    rho: float
    sigma: float
    gamma: float
    #: Izzo's T for a unit of time.
    time_scale: float


@inlined
def triangle(r1: Vector, r2: Vector, mu: float, reference: Vector) -> Triangle:
    """Collinear positions take the plane whose normal is nearest to `reference`."""
    radius1, radius2, chord = norm(r1), norm(r2), norm(subtract(r2, r1))
    shared = 1.0 / (radius1 * radius2)
    u1, u2 = scale(shared * radius2, r1), scale(shared * radius1, r2)
    total, apart = add(u1, u2), subtract(u2, u1)
    total_squared, apart_squared = dot(total, total), dot(apart, apart)
    # Crossing with the shorter of the two keeps the normal square to r1 near 0 and 180 degrees.
    normal = cross(u1, combine(1.0, u2, 1.0 if total_squared < apart_squared else -1.0, u1))
    collinear = dot(normal, normal) < COLLINEAR * COLLINEAR
    fallback = combine(1.0, reference, -dot(reference, u1), u1)
    normal = combine(0.0 if collinear else 1.0, normal, 1.0 if collinear else 0.0, fallback)
    length = norm(normal)
    semiperimeter = 0.5 * (radius1 + radius2 + chord)
    shared = 1.0 / (semiperimeter * chord)
    per_semiperimeter, per_chord = shared * chord, shared * semiperimeter
    speed = math.sqrt(2.0 * mu * per_semiperimeter)
    return Triangle(
        radius1,
        radius2,
        u1,
        u2,
        scale(1.0 / (length + 1e-300), normal),
        0.0 if collinear else length,
        0.5 * math.sqrt(radius1 * radius2 * total_squared) * per_semiperimeter,
        chord * per_semiperimeter,
        (radius1 - radius2) * per_chord,
        math.sqrt(radius1 * radius2 * apart_squared) * per_chord,
        0.5 * speed * semiperimeter,
        speed * per_semiperimeter,
    )


@inlined
def is_half_turn(r1: Vector, r2: Vector) -> bool:
    """Whether the centre lies between two positions, so that an arc may take any plane."""
    normal, along = cross(r1, r2), dot(r1, r2)
    return (along < 0.0) & (dot(normal, normal) < (_OPPOSITE * along) ** 2)


@inlined
def tilted_end(r1: Vector, v1: Vector, r2: Vector, tilt: float) -> Vector:
    """The end of a half turn, moved by a hair into the plane at `tilt` from that of (r1, v1)."""
    normal = unit(cross(r1, v1))
    aside = combine(math.cos(tilt), cross(normal, unit(r1)), math.sin(tilt), normal)
    return scale(norm(r2), combine(-1.0, unit(r1), 10.0 * COLLINEAR, aside))


@inlined
def way_about(normal: Vector, reference: Vector) -> float:
    """+1 if the short way turns about `reference`, or its plane holds it; else -1."""
    return 1.0 if dot(normal, reference) >= -1e-15 * norm(reference) else -1.0


@inlined
def speeds(
    x: float, lam: float, gap: float, rho: float, sigma: float, gamma: float
) -> tuple[float, float, float]:
    """Radius times radial speed at each end, and the angular momentum (Izzo's algorithm 1)."""
    y = companion(x, lam, gap)
    behind, ahead = lam * y - x, lam * y + x
    # y + lam x would cancel on fast arcs the long way round.
    turning = y + lam * x if lam * x > 0.0 else gap / (y - lam * x)
    return gamma * (behind - rho * ahead), -gamma * (behind + rho * ahead), gamma * sigma * turning


@kernel
def arc_velocities(
    r1: Vector,
    r2: Vector,
    tof: float,
    mu: float,
    reference: Vector,
    revolutions: float,
    side: float,
) -> tuple[Vector, Vector]:
    """The velocities at both ends of the arc that turns about `reference`; NaN if there is none."""
    shape = triangle(r1, r2, mu, reference)
    way = way_about(shape.normal, reference)
    time, side = tof * shape.time_scale, side if revolutions else -1.0
    return end_velocities(shape, way, root(way * shape.lam, shape.gap, time, revolutions, side))


@inlined
def end_velocities(shape: Triangle, way: float, x: float) -> tuple[Vector, Vector]:
    rising1, rising2, h = speeds(x, way * shape.lam, shape.gap, shape.rho, shape.sigma, shape.gamma)
    u1, u2, h = shape.outward1, shape.outward2, way * h
    return (
        combine(rising1 / shape.radius1, u1, h / shape.radius1, cross(shape.normal, u1)),
        combine(rising2 / shape.radius2, u2, h / shape.radius2, cross(shape.normal, u2)),
    )
