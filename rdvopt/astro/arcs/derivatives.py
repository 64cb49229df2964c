"""A leg's cost and constraints, with their analytic derivatives by its two times.

Izzo's x follows from the time equation implicitly, with dT/dlambda = -2 lambda^2 / y.
"""

import math

from rdvopt.astro.arcs.arc import speeds, triangle, way_about
from rdvopt.astro.arcs.flight_time import companion, root
from rdvopt.astro.arcs.rules import (
    CONSTRAINTS,
    EndPrices,
    Rules,
    conic_shape,
    constraints,
    end_burn,
    end_cost,
    end_limits,
    passes_periapsis,
)
from rdvopt.astro.orbits.tracks import Motion
from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Array, Vector, cross, dot, scale

#: The rows that ends add: the declination at launch, and the excess speed on arrival.
END_CONSTRAINTS = 2
#: The cost, the `constraints`, and those of the ends.
Measures = tuple[float, ...]


@kernel
def leg_jacobian(
    start: Motion,
    end: Motion,
    tof: float,
    rules: Rules,
    reference: Vector,
    revolutions: float,
    side: float,
    out: Array,
    ends: EndPrices | None = None,
) -> None:
    """Fill `out` (1 + CONSTRAINTS, 3), and END_CONSTRAINTS more for `ends`.

    The rows are the cost and each constraint. The columns are the value, and its derivatives by the
    departure time and by the arrival time. The arc turns about `reference`.
    """
    shape = triangle(start[0], end[0], rules.mu, reference)
    lam = way_about(shape.normal, reference) * shape.lam
    x = root(lam, shape.gap, tof * shape.time_scale, revolutions, side)
    for column in range(1, 3):
        values, derivatives = measures_and_derivatives(
            start, end, tof, rules, reference, revolutions, x, column - 1.0, ends
        )
        for k in range(1 + CONSTRAINTS + (0 if ends is None else END_CONSTRAINTS)):
            out[k, 0], out[k, column] = values[k], derivatives[k]


@inlined
def measures_and_derivatives(
    start: Motion,
    end: Motion,
    tof: float,
    rules: Rules,
    reference: Vector,
    revolutions: float,
    x: float,
    second: float,
    ends: EndPrices | None,
) -> tuple[Measures, Measures]:
    """Of the arc with root x. Derivatives are by the departure if `second` is 0, the arrival if 1.

    There is no branch and there are few divisions, for the sake of loops over lanes.
    """
    mu, first = rules.mu, 1.0 - second
    shape = triangle(start[0], end[0], mu, reference)
    way = way_about(shape.normal, reference)
    r1, r2, u1, u2 = shape.radius1, shape.radius2, shape.outward1, shape.outward2
    lam, gap, rho, sigma, gamma = way * shape.lam, shape.gap, shape.rho, shape.sigma, shape.gamma
    time, per1, per2, per_mu = tof * shape.time_scale, 1.0 / r1, 1.0 / r2, 1.0 / mu
    y, energy = companion(x, lam, gap), (1.0 - x) * (1.0 + x)
    per_y, lam3 = 1.0 / y, lam * lam * lam
    is_parabola = (revolutions == 0.0) & (abs(x - 1.0) <= 1e-7)
    per_slope = (1.0 if is_parabola else energy) / (
        0.4 * (lam3 * lam * lam - 1.0)
        if is_parabola
        else 3.0 * time * x - 2.0 + 2.0 * lam3 * x * per_y
    )
    rising1, rising2, h = speeds(x, lam, gap, rho, sigma, gamma)
    radial1, radial2 = rising1 * per1, rising2 * per2

    n = scale(way, shape.normal)
    t1, t2 = cross(n, u1), cross(n, u2)
    body1, body2 = _rtn(start[1], u1, t1, n), _rtn(end[1], u2, t2, n)
    dv1 = body1[0] - radial1, body1[1] - h * per1, body1[2]
    dv2 = body2[0] - radial2, body2[1] - h * per2, body2[2]
    burn1, burn2 = math.sqrt(dot(dv1, dv1)), math.sqrt(dot(dv2, dv2))
    e_cos, e_sin, inverse_axis = conic_shape(mu, r1, radial1, h)
    e = math.sqrt(e_cos * e_cos + e_sin * e_sin)
    per_height = per_mu / (1.0 + e)
    periapsis = h * h * per_height
    passes = passes_periapsis(r1, r2, radial1, radial2, revolutions)
    per_level = 1.0 / math.sqrt(body1[1] * body1[1] + body1[2] * body1[2])

    semiperimeter = 2.0 * gamma * gamma * per_mu
    chord, cosine = gap * semiperimeter, dot(u1, u2)
    per_chord = 1.0 / chord
    # In line, the plane is held by the reference and does not follow the ends.
    per_sine = way / shape.sine if shape.sine > 1e-8 else 0.0
    grow1, yaw1, pitch1 = scale(first * per1, _rtn(start[2], u1, t1, n))
    grow2, yaw2, pitch2 = scale(second * per2, _rtn(end[2], u2, t2, n))
    dr1, dr2 = grow1 * r1, grow2 * r2
    roll1, roll2 = (pitch2 - pitch1 * cosine) * per_sine, (pitch2 * cosine - pitch1) * per_sine
    # lam s = sqrt(r1 r2) cos(angle / 2), and sigma c / 2 = sqrt(r1 r2) sin(angle / 2).
    growth, half_turn = 0.5 * (grow1 + grow2), 0.5 * (yaw2 - yaw1)
    d_span = sigma * chord * growth + 2.0 * lam * semiperimeter * half_turn
    d_chord = rho * (dr1 - dr2) + sigma * d_span
    stretch = 0.5 * (dr1 + dr2 + d_chord) * gap * per_chord
    d_lam = lam * (growth - stretch) - 0.5 * sigma * gap * half_turn
    d_rho, d_sigma = (dr1 - dr2 - rho * d_chord) * per_chord, (d_span - sigma * d_chord) * per_chord
    d_time = (second - first) * shape.time_scale - 1.5 * stretch * time
    dx = (d_time + 2.0 * lam * lam * per_y * d_lam) * per_slope
    dy = lam * (lam * x * dx - energy * d_lam) * per_y
    d_lam_y = d_lam * y + lam * dy
    d_behind, d_ahead = d_lam_y - dx, d_rho * (lam * y + x) + rho * (d_lam_y + dx)
    d_radial1 = radial1 * (0.5 * stretch - grow1) + gamma * (d_behind - d_ahead) * per1
    d_radial2 = radial2 * (0.5 * stretch - grow2) - gamma * (d_behind + d_ahead) * per2
    dh = 0.5 * stretch * h
    dh += gamma * (d_sigma * (y + lam * x) + sigma * (dy + d_lam * x + lam * dx))

    d_body1 = _derivatives_in_frame(
        body1, _rtn(scale(first, start[3]), u1, t1, n), yaw1, pitch1, roll1
    )
    d_body2 = _derivatives_in_frame(
        body2, _rtn(scale(second, end[3]), u2, t2, n), yaw2, pitch2, roll2
    )
    d_along1, d_along2 = (dh - h * grow1) * per1, (dh - h * grow2) * per2
    d_dv1 = d_body1[0] - d_radial1, d_body1[1] - d_along1, d_body1[2]
    d_dv2 = d_body2[0] - d_radial2, d_body2[1] - d_along2, d_body2[2]
    d_burn1 = dot(dv1, d_dv1) / (burn1 + 1e-300)
    d_burn2 = dot(dv2, d_dv2) / (burn2 + 1e-300)
    d_e = e_cos * (dh * h * per1 + h * d_along1) + e_sin * (d_radial1 * h + radial1 * dh)
    d_periapsis = (2.0 * h * dh - periapsis * d_e / (e + 1e-300)) * per_height
    lowest = periapsis if passes else min(r1, r2)
    d_lowest = d_periapsis if passes else dr1 if r1 < r2 else dr2
    d_inverse_axis = -2.0 * (grow1 * per1 + (radial1 * d_radial1 + h * per1 * d_along1) * per_mu)
    alignment = body1[1] * per_level
    d_alignment = body1[2] * (body1[2] * d_body1[1] - body1[1] * d_body1[2]) * per_level**3

    cost, d_cost = burn1 + burn2, d_burn1 + d_burn2
    of_ends = d_of_ends = 0.0, 0.0
    if ends is not None:
        launch, arrival = ends
        pole = _rtn(launch.pole, u1, t1, n)
        d_pole = _derivatives_in_frame(pole, (0.0, 0.0, 0.0), yaw1, pitch1, roll1)
        sine = dot(dv1, pole) / (burn1 + 1e-300)
        d_sine = (dot(d_dv1, pole) + dot(dv1, d_pole) - sine * d_burn1) / (burn1 + 1e-300)
        of_ends = end_limits(launch, burn1, dot(dv1, pole))[1], end_limits(arrival, burn2, 0.0)[0]
        d_of_ends = math.copysign(1.0, sine) * d_sine, d_burn2 / arrival.max_speed
        (cost1, slope1), (cost2, slope2) = end_cost(launch, burn1), end_cost(arrival, burn2)
        cost, d_cost = cost1 + cost2, slope1 * d_burn1 + slope2 * d_burn2
        (burn1, slope1), (burn2, slope2) = end_burn(launch, burn1), end_burn(arrival, burn2)
        d_burn1, d_burn2 = slope1 * d_burn1, slope2 * d_burn2
    values = constraints(rules, 1.0, periapsis, lowest, inverse_axis, burn1, burn2, alignment)
    derivatives = constraints(
        rules, 0.0, d_periapsis, d_lowest, d_inverse_axis, d_burn1, d_burn2, d_alignment
    )
    return (cost, *values, *of_ends), (d_cost, *derivatives, *d_of_ends)


@inlined
def _rtn(a: Vector, outward: Vector, ahead: Vector, normal: Vector) -> Vector:
    """The radial, transverse and normal components."""
    return dot(a, outward), dot(a, ahead), dot(a, normal)


@inlined
def _derivatives_in_frame(
    a: Vector, change: Vector, yaw: float, pitch: float, roll: float
) -> Vector:
    """Of a changing vector's components, in a frame that yaws, pitches and rolls."""
    return (
        change[0] + yaw * a[1] + pitch * a[2],
        change[1] - yaw * a[0] + roll * a[2],
        change[2] - pitch * a[0] - roll * a[1],
    )
