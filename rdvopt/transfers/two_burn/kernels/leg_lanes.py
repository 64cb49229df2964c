"""A block of legs: each one's triangle, and the revolution counts that are worth trying.

Bounds on the cost by the arc's plane and energy leave few counts, however long the leg.
"""

import math

import numpy as np

from rdvopt.astro.arcs.arc import triangle
from rdvopt.astro.arcs.ends import EndPrices, end_cost, fastest_within
from rdvopt.astro.arcs.flight_time import least_time_bound
from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.lanes import LANES, load_lane, store_lane
from rdvopt.numerics.vectors import Array, Vector, cross, dot

# The bodies' states and the flight time come in.
R1, V1, R2, V2, TOF = (3 * LANES * k for k in range(5))
# Izzo's variables, the short way round, and the counts to try one way round.
LEG_LAMBDA, LEG_GAP, LEG_TIME, FIRST_WAY, FIRST_TURNS, FEWEST, MOST, BEST = (
    LANES * k for k in range(13, 21)
)
# What prices an arc, in rows that follow each other. The vectors are in radial, transverse and
# normal parts about the short way; the pole is the one that a launch's declination is taken from.
RHO, SIGMA, GAMMA, RADIUS1, RADIUS2 = (LANES * k for k in range(21, 26))
BODY1, BODY2, POLE, LEG_BLOCK = (LANES * k for k in range(26, 36, 3))


@kernel
def shape_legs(legs: Array, count: int, mu: float, direction: float, max_turns: float) -> None:
    for i in range(count):
        r1, v1 = load_lane(legs, R1 + i), load_lane(legs, V1 + i)
        r2, v2 = load_lane(legs, R2 + i), load_lane(legs, V2 + i)
        shape = triangle(r1, r2, mu, cross(r1, v1))
        n, u1, u2 = shape.normal, shape.outward1, shape.outward2
        along1, along2 = dot(v1, cross(n, u1)), dot(v2, cross(n, u2))
        store_lane(legs, BODY1 + i, (dot(v1, u1), along1, dot(v1, n)))
        store_lane(legs, BODY2 + i, (dot(v2, u2), along2, dot(v2, n)))
        legs[LEG_LAMBDA + i], legs[LEG_GAP + i] = shape.lam, shape.gap
        legs[LEG_TIME + i] = legs[TOF + i] * shape.time_scale
        legs[RHO + i], legs[SIGMA + i], legs[GAMMA + i] = shape.rho, shape.sigma, shape.gamma
        legs[RADIUS1 + i], legs[RADIUS2 + i] = shape.radius1, shape.radius2
        # The likeliest arc goes with the bodies, on an orbit between theirs.
        with_bodies = along1 * direction if direction else along1 + along2
        way = legs[FIRST_WAY + i] = 1.0 if with_bodies >= 0.0 else -1.0
        inverse_axis = 1.0 / shape.radius1 + 1.0 / shape.radius2
        inverse_axis -= (0.5 / mu) * (dot(v1, v1) + dot(v2, v2))
        turns = min(_revolutions(inverse_axis, shape.gamma, legs[TOF + i], mu), max_turns)
        turns = min(turns, _most_turns(way * shape.lam, legs[LEG_TIME + i]))
        legs[FIRST_TURNS + i] = legs[FEWEST + i] = turns
        legs[MOST + i] = turns if legs[TOF + i] > 0.0 else -1.0


@kernel
def place_pole(legs: Array, count: int, mu: float, pole: Vector) -> None:
    for i in range(count):
        r1, v1 = load_lane(legs, R1 + i), load_lane(legs, V1 + i)
        shape = triangle(r1, load_lane(legs, R2 + i), mu, cross(r1, v1))
        n, u = shape.normal, shape.outward1
        store_lane(legs, POLE + i, (dot(pole, u), dot(pole, cross(n, u)), dot(pole, n)))


@inlined
def _revolutions(inverse_axis: float, gamma: float, tof: float, mu: float) -> float:
    """The whole revolutions on an orbit of this size, or on the smallest that joins the ends."""
    size = min(max(inverse_axis, 0.0), mu / (gamma * gamma))
    return np.floor(tof * size * math.sqrt(mu * size) * (1.0 / math.tau))


@inlined
def _most_turns(lam: float, time: float) -> float:
    """No arc makes more in this time."""
    turns = np.floor(time * (1.0 / math.pi))
    return turns - (1.0 if (turns > 0.0) & (time < least_time_bound(lam, turns)) else 0.0)


@kernel
def bound_turns(
    legs: Array, count: int, mu: float, reverse: float, max_turns: float, ends: EndPrices | None
) -> None:
    """The revolution counts that could still beat each leg's best, going one way round."""
    for i in range(count):
        way, best = reverse * legs[FIRST_WAY + i], min(legs[BEST + i], 1e100)
        radial1, along1, across1 = load_lane(legs, BODY1 + i)
        radial2, along2, across2 = load_lane(legs, BODY2 + i)
        least1 = math.sqrt(across1 * across1 + min(way * along1, 0.0) ** 2)
        least2 = math.sqrt(across2 * across2 + min(way * along2, 0.0) ** 2)
        speed1 = math.sqrt(radial1 * radial1 + along1 * along1 + across1 * across1)
        speed2 = math.sqrt(radial2 * radial2 + along2 * along2 + across2 * across2)
        # mu / a = escape speed^2 - speed^2. Neither burn takes more than the other leaves over,
        # and one of them takes at most half.
        escape1, escape2 = 2.0 * mu / legs[RADIUS1 + i], 2.0 * mu / legs[RADIUS2 + i]
        spare1, spare2, half1, half2 = best - least2, best - least1, 0.5 * best, 0.5 * best
        if ends is not None:
            first, last = ends
            least1, least2 = end_cost(first, least1)[0], end_cost(last, least2)[0]
            spare1, half1 = fastest_within(first, best - least2), fastest_within(first, half1)
            spare2, half2 = fastest_within(last, best - least1), fastest_within(last, half2)
        low = max(
            escape1 - (speed1 + spare1) ** 2,
            escape2 - (speed2 + spare2) ** 2,
            min(escape1 - (speed1 + half1) ** 2, escape2 - (speed2 + half2) ** 2),
        )
        high = min(
            escape1 - max(speed1 - spare1, 0.0) ** 2,
            escape2 - max(speed2 - spare2, 0.0) ** 2,
            max(escape1 - max(speed1 - half1, 0.0) ** 2, escape2 - max(speed2 - half2, 0.0) ** 2),
        )
        gamma, tof = legs[GAMMA + i], legs[TOF + i]
        hopeful = (least1 + least2 < best) & (low <= high) & (low * gamma * gamma <= mu * mu)
        most = min(_revolutions(high * (1.0 / mu), gamma, tof, mu), max_turns)
        most = min(most, _most_turns(way * legs[LEG_LAMBDA + i], legs[LEG_TIME + i]))
        legs[FEWEST + i] = _revolutions(low * (1.0 / mu), gamma, tof, mu)
        legs[MOST + i] = most if hopeful else -1.0
