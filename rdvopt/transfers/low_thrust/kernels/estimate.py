"""What a low-thrust leg between two conics costs, and the least acceleration that flies it.

A leg of a few revolutions is judged by Gauss's equations along an orbit that changes evenly. The
elements are then linear in the thrust. The least energy is one linear solve, and weighting it again
by the thrust that it gave leads toward the least propellant (Lawson 1961).
"""

import math

import numpy as np

from rdvopt.astro.arcs.arc import arc_velocities
from rdvopt.astro.hyperbola import within_declination
from rdvopt.astro.orbits.kepler import propagate_state
from rdvopt.astro.rocket import mass_ratio
from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import (
    Array,
    Vector,
    add,
    combine,
    cross,
    dot,
    norm,
    scale,
    subtract,
    unit,
    vector,
)

#: A node's partial derivatives by the radial and by the transverse thrust, of the mean motion, the
#: last mean longitude and the eccentricity vector; then of the pole by the normal thrust.
_RADIAL, _ALONG, _NORMAL, _TIME, _WEIGHT, _COLUMNS = 0, 4, 8, 10, 11, 12
_NODES_IN_A_RADIAN, _FEWEST_NODES, _ITERATIONS = 2.5, 12, 6
#: A body's state at an epoch, and what is known of the vehicles: their acceleration at t = 0 and
#: full power, the share of their mass that they are likely to lose in a second, and the power law.
_OF_VEHICLES = "acceleration", "mass_flow", "full_power_radius", "exponent"
#: The most excess speeds that are tried at an end.
MOST_SPEEDS = 8
#: Leaving or meeting a body: how many excess speeds there are to choose from, and what each costs.
#: Its declination from the equator of `pole` is at most `max_declination`.
END = np.dtype(
    [
        ("count", "i8"),
        ("speed", "f8", MOST_SPEEDS),
        ("cost", "f8", MOST_SPEEDS),
        ("pole", "f8", 3),
        ("max_declination", "f8"),
    ]
)
#: A body is left between `opens` and `closes`, on a leg that lasts at most `longest`.
_OF_LEGS = "opens", "closes", "longest"
BODY = np.dtype(
    [("state", "f8", 6), ("leaving", END), ("meeting", END)]
    + [(name, "f8") for name in ("epoch", "mu", "exhaust", *_OF_VEHICLES, *_OF_LEGS)]
)
#: Of an excess speed, a spiral is spared this share, but it keeps the second of its cost.
_SPARED, _KEPT = 0.7, 0.3
#: For each length of the leg that its departure is outside the window, it is charged this share of
#: its orbital speed. That draws a search in, where a wall would hide a narrow window.
_WINDOW_PENALTY = 0.05
#: Radians of orbit between which a leg passes from being judged by its Lambert arc to being
#: linearised. With an excess speed the arc serves for longer. The longest legs are spirals.
_SHORT_ARC, _LONG_ARC, _LONGEST_ARC, _SHORTEST_SPIRAL = 1.5, 2.5, 5.0, 30.0


@inlined
def equation_of_centre(r: Vector, v: Vector, mu: float, alpha: float) -> float:
    """The true anomaly less the mean one."""
    e_cos, e_sin = 1.0 - alpha * norm(r), dot(r, v) * math.sqrt(alpha / mu)
    eta = math.sqrt(max(1.0 - e_cos * e_cos - e_sin * e_sin, 0.0))
    return e_sin + 2.0 * math.atan2(e_sin, 1.0 + eta - e_cos)


@inlined
def _fill_partials(
    nodes: Array, sweep: float, first: Vector, last: Vector, duration: float
) -> None:
    """Battin (1999, sec. 10.7), with mu = 1, between two orbits (a, e_x, e_y)."""
    count, total = len(nodes), 0.0
    cos, sin = math.cos(0.5 * sweep / count), math.sin(0.5 * sweep / count)
    turn_cos, turn_sin = cos * cos - sin * sin, 2.0 * sin * cos
    for k in range(count):
        a, ex, ey = combine(1.0 - (k + 0.5) / count, first, (k + 0.5) / count, last)
        eta = math.sqrt(1.0 - ex * ex - ey * ey)
        h, e_cos, e_sin = math.sqrt(a) * eta, ex * cos + ey * sin, ex * sin - ey * cos
        near, node = 1.0 / (1.0 + e_cos), nodes[k]  # r / p
        by_motion, by_longitude = -3.0 * eta / (h * h), h / (1.0 + eta)
        node[_RADIAL], node[_ALONG] = by_motion * e_sin, by_motion * (1.0 + e_cos)
        node[_RADIAL + 1] = -by_longitude * e_cos - 2.0 * h * near * eta
        node[_ALONG + 1] = by_longitude * (1.0 + near) * e_sin
        node[_RADIAL + 2], node[_ALONG + 2] = h * sin, h * (cos + near * (cos + ex))
        node[_RADIAL + 3], node[_ALONG + 3] = -h * cos, h * (sin + near * (sin + ey))
        node[_NORMAL], node[_NORMAL + 1] = h * near * sin, -h * near * cos
        node[_TIME] = h * h * h * near * near
        total += node[_TIME]
        cos, sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin
    left = duration
    for k in range(count):
        node = nodes[k]
        node[_TIME] *= duration / total
        node[_RADIAL + 1] += (left - 0.5 * node[_TIME]) * node[_RADIAL]
        node[_ALONG + 1] += (left - 0.5 * node[_TIME]) * node[_ALONG]
        node[_WEIGHT], left = 1.0, left - node[_TIME]


@inlined
def _solve_costates(nodes: Array, wanted: Array, system: Array) -> None:
    """The weighted Gramian's equations. The answer is left in the last column of `system`."""
    for i in range(6):
        for j in range(6):
            system[i, j] = 0.0
        system[i, 6] = wanted[i]
    for k in range(len(nodes)):
        node = nodes[k]
        weight = node[_WEIGHT] * node[_TIME]
        for i in range(4):
            radial, along = weight * node[_RADIAL + i], weight * node[_ALONG + i]
            for j in range(4):
                system[i, j] += radial * node[_RADIAL + j] + along * node[_ALONG + j]
        for i in range(2):
            for j in range(2):
                system[4 + i, 4 + j] += weight * node[_NORMAL + i] * node[_NORMAL + j]
    for first, end in ((0, 4), (4, 6)):
        for i in range(first, end):
            inverse = 1.0 / system[i, i]
            for j in range(i, 7):
                system[i, j] *= inverse
            for other in range(first, end):
                factor = system[other, i] * (other != i)
                for j in range(i, 7):
                    system[other, j] -= factor * system[i, j]


@kernel
def linearised_leg(
    r0: Vector, v0: Vector, r1: Vector, v1: Vector, duration: float, mu: float, likely: float
) -> tuple[float, float]:
    """The delta-v at the `likely` acceleration, and the least acceleration."""
    alpha0, alpha1 = 2.0 / norm(r0) - dot(v0, v0) / mu, 2.0 / norm(r1) - dot(v1, v1) / mu
    if min(alpha0, alpha1) <= 0.0:
        return math.inf, math.inf
    h0, h1, speed = cross(r0, v0), cross(r1, v1), math.sqrt(mu * alpha0)
    pole = unit(add(unit(h0), unit(h1)))
    y = unit(cross(pole, r0))
    x, tilt = cross(y, pole), subtract(unit(h1), unit(h0))
    e0 = combine(1 / mu, cross(v0, h0), -1.0, unit(r0))
    e1 = combine(1 / mu, cross(v1, h1), -1.0, unit(r1))
    first, last = (1.0, dot(e0, x), dot(e0, y)), (alpha0 / alpha1, dot(e1, x), dot(e1, y))
    time, rate = duration * speed * alpha0, last[0] ** -1.5
    lead = equation_of_centre(r1, v1, mu, alpha1) - equation_of_centre(r0, v0, mu, alpha0)
    sweep = math.atan2(dot(r1, y), dot(r1, x))
    sweep += math.tau * np.floor((0.5 * (1.0 + rate) * time + lead - sweep) / math.tau + 0.5)
    if not sweep > 0.0:
        return math.inf, math.inf
    count = max(int(_NODES_IN_A_RADIAN * sweep), _FEWEST_NODES)
    work = np.empty((count + 7, _COLUMNS))
    nodes, system, wanted = work[:count], work[count:-1], work[-1]
    wanted[0], wanted[1] = rate - 1.0, sweep - lead - time
    wanted[2], wanted[3] = last[1] - first[1], last[2] - first[2]
    wanted[4], wanted[5] = dot(tilt, x), dot(tilt, y)
    _fill_partials(nodes, sweep, first, last, time)
    most, least, cost = likely / (speed * speed * alpha0), 0.0, 0.0
    for iteration in range(_ITERATIONS):
        _solve_costates(nodes, wanted, system)
        dual_value, primer_integral, cost = 0.0, 0.0, 0.0
        for i in range(6):
            dual_value += system[i, 6] * wanted[i]
        for k in range(count):
            node = nodes[k]
            radial = along = 0.0
            for i in range(4):
                radial += node[_RADIAL + i] * system[i, 6]
                along += node[_ALONG + i] * system[i, 6]
            normal = node[_NORMAL] * system[4, 6] + node[_NORMAL + 1] * system[5, 6]
            primer = math.sqrt(radial * radial + along * along + normal * normal) + 1e-30
            cost += node[_WEIGHT] * primer * node[_TIME]
            primer_integral += primer * node[_TIME]
            # The optimum coasts where the primer is under 1, so twice the step is taken.
            weight = node[_WEIGHT] * primer * (primer if iteration else 1.0)
            node[_WEIGHT] = min(weight, max(most, least) / primer) if iteration else weight
        least = max(least, dual_value / primer_integral)  # by duality, whatever the costates are
    # The weights settle slowly near the engine's limit, at which it never stops.
    cost = max(cost, least * time * min(least / most, 1.0) ** 2)
    return cost * speed, least * speed * speed * alpha0


@inlined
def _two_burns(first: Vector, last: Vector, duration: float, likely: float) -> tuple[float, float]:
    """Two impulses, spread into burns at the start and the end with no gravity between them.

    The least acceleration is that of Hennes, Izzo and Landau (2016): one burn follows the other.
    """
    total, apart = add(first, last), subtract(last, first)
    skew, square = dot(total, apart), dot(apart, apart)
    least = math.sqrt(dot(total, total) + 2.0 * (square + math.hypot(skew, square))) / duration
    most = max(likely, least, 1e-300) * duration
    early, late = norm(first), norm(last)
    for _ in range(5):  # each burn acts half its length away from its end of the leg
        lead, lag = 0.5 * early / most, 0.5 * late / most
        burn = combine(1.0 / (1.0 - lead - lag), first, -lag / (1.0 - lead - lag), total)
        early, late = norm(burn), norm(subtract(total, burn))
        share = min(most / (early + late + 1e-300), 1.0)
        early, late = share * early, share * late
    return early + late, least


@inlined
def _spiral(
    r0: Vector, v0: Vector, r1: Vector, v1: Vector, duration: float, mu: float, likely: float
) -> tuple[float, float]:
    """On averaged equations (after Edelbaum 1961), with the phase made up by a change of size."""
    alpha0, alpha1 = 2.0 / norm(r0) - dot(v0, v0) / mu, 2.0 / norm(r1) - dot(v1, v1) / mu
    if min(alpha0, alpha1) <= 0.0:
        return math.inf, math.inf
    speed0, speed1 = math.sqrt(mu * alpha0), math.sqrt(mu * alpha1)
    h0, h1 = cross(r0, v0), cross(r1, v1)
    pole, speed = unit(add(unit(h0), unit(h1))), math.sqrt(speed0 * speed1)
    drift = 0.25 * (speed0 + speed1) * (alpha0 + alpha1) * duration
    swept = math.atan2(dot(pole, cross(r0, r1)), dot(r0, r1) - dot(r0, pole) * dot(r1, pole))
    lead = equation_of_centre(r1, v1, mu, alpha1) - equation_of_centre(r0, v0, mu, alpha0)
    gap = swept - lead - drift
    phasing = abs(gap - math.tau * np.floor(gap / math.tau + 0.5)) * speed / (3.0 * drift)
    shape = speed * norm(
        add(combine(1 / mu, cross(v1, h1), -1 / mu, cross(v0, h0)), subtract(unit(r0), unit(r1)))
    )
    size, tilt = abs(speed1 - speed0), speed * norm(subtract(unit(h1), unit(h0)))
    # With no thrust to spare it is steady, and with plenty it is two impulses.
    along = 4.0 * phasing + math.hypot(4.0 * phasing, size)
    steady = math.sqrt(along * along + (0.65 * shape) ** 2 + (0.5 * math.pi * tilt) ** 2)
    impulsive = math.hypot(max(size, 2.0 * phasing, 0.5 * shape), tilt)
    busy = min(steady / (likely * duration), 1.0)
    cost = impulsive + (0.25 + 0.75 * busy * busy) * (steady - impulsive)
    return cost, steady / duration


@inlined
def _excess(end: Array, k: int, wanted: Vector) -> tuple[Vector, float]:
    """As much of a wanted excess velocity as one of an end's speeds gives, and its cost."""
    speed, cost, size = end["speed"][k], end["cost"][k], norm(wanted)
    if k and size < speed:
        lower = k - 1
        spare = min((speed - size) / (speed - end["speed"][lower]), 1.0)
        cost -= spare * (cost - end["cost"][lower])
    return scale(min(speed / (size + 1e-300), 1.0), wanted), cost


@kernel
def estimate_leg(
    bodies: Array, origin: int, destination: int, departure: float, arrival: float
) -> tuple[float, float]:
    """The delta-v and the least acceleration, for rows of `BODY`.

    Mass that an end costs counts as the delta-v for which the engine would use as much.
    """
    left, met, planned = bodies[origin], bodies[destination], departure
    departure = min(max(planned, left["opens"]), left["closes"])
    duration = arrival - departure
    if not 0.0 < duration <= left["longest"]:
        return math.inf, math.inf
    mu, state, other = left["mu"], left["state"], met["state"]
    r0, v0 = propagate_state(vector(state, 0), vector(state, 3), departure - left["epoch"], mu)
    r1, v1 = propagate_state(vector(other, 0), vector(other, 3), arrival - met["epoch"], mu)
    radius = 0.5 * (norm(r0) + norm(r1))
    drift, beyond = duration * math.sqrt(mu / radius**3), radius / left["full_power_radius"]
    power_divisor = beyond ** left["exponent"] if beyond > 1.0 else 1.0
    mass = max(1.0 - left["mass_flow"] * (departure + 0.5 * duration), 0.5)
    likely = left["acceleration"] / (power_divisor * mass)
    first = last = (math.inf, math.inf, math.inf)
    launch, capture = left["leaving"], met["meeting"]
    has_excess = launch["speed"][launch["count"] - 1] + capture["speed"][capture["count"] - 1] > 0
    if drift < (_LONGEST_ARC if has_excess else _LONG_ARC):
        leaving, arriving = arc_velocities(r0, r1, duration, mu, cross(r0, v0), 0.0, -1.0)
        first, last = subtract(leaving, v0), subtract(v1, arriving)
    spiral = spiral_least = math.inf
    if drift > _SHORTEST_SPIRAL:
        spiral, spiral_least = _spiral(r0, v0, r1, v1, duration, mu, likely)
    elif drift > _SHORT_ARC:
        spiral, spiral_least = linearised_leg(r0, v0, r1, v1, duration, mu, likely)
    has_arc, late = norm(first) < math.inf, (drift - _SHORT_ARC) / (_LONG_ARC - _SHORT_ARC)
    out, back = (first, last) if has_arc else (v0, v1)
    if has_arc and launch["max_declination"]:
        out = within_declination(out, vector(launch["pole"], 0), launch["max_declination"])
    best, best_least, best_lack = math.inf, math.inf, math.inf
    for k in range(launch["count"] * capture["count"]):
        given, launch_cost = _excess(launch, k // capture["count"], out)
        taken, capture_cost = _excess(capture, k % capture["count"], back)
        share = max(1.0 - _SPARED * (norm(given) + norm(taken)) / (spiral + 1e-300), _KEPT)
        cost, least = share * spiral, share * spiral_least
        lighter = 1.0 / mass_ratio(launch_cost, left["exhaust"]) if launch_cost else 1.0
        available = likely / lighter
        if has_arc:
            arc = _two_burns(subtract(first, given), subtract(last, taken), duration, available)
            if has_excess or not cost < math.inf:
                cost, least = min(cost, arc[0]), min(least, arc[1])
            else:
                cost, least = arc[0] + late * (cost - arc[0]), arc[1] + late * (least - arc[1])
        cost, lack = cost + launch_cost + capture_cost, max(least / available, 1.0)
        if (lack, cost) < (best_lack, best):
            best, best_least, best_lack = cost, least * lighter, lack
    penalty = _WINDOW_PENALTY * norm(v0) * abs(planned - departure) / duration
    return best + penalty, best_least * power_divisor
