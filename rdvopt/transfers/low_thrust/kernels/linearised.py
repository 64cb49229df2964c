"""A leg of a few revolutions, by Gauss's equations along an orbit that changes evenly.

The elements are then linear in the thrust. The least energy is one linear solve, and weighting it
again by the thrust that it gave leads toward the least propellant (Lawson 1961).
"""

import math

import numpy as np

from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.vectors import Array, Vector, add, combine, cross, dot, norm, subtract, unit

#: A node's partial derivatives by the radial and by the transverse thrust, of the mean motion, the
#: last mean longitude and the eccentricity vector; then of the pole by the normal thrust.
_RADIAL, _ALONG, _NORMAL, _TIME, _WEIGHT, _COLUMNS = 0, 4, 8, 10, 11, 12
_NODES_IN_A_RADIAN, _FEWEST_NODES, _ITERATIONS = 2.5, 12, 6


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
