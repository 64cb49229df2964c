"""The cheapest arc of each of many legs, over both ways round and every revolution count.

Bounds on the cost by the arc's plane and energy leave few counts, however long the leg.
Where `ends` is None the cost is the two burns, and the code that prices ends is not compiled.
"""

import math

import numpy as np

from rdvopt.astro.arcs.arc import end_velocities, is_half_turn, speeds, tilted_end, triangle
from rdvopt.astro.arcs.flight_time import least_time_bound
from rdvopt.astro.arcs.lanes import BLOCK, GAP, LAMBDA, REVOLUTIONS, SIDE, TIME, X, solve_lanes
from rdvopt.astro.arcs.rules import (
    EndPrices,
    Rules,
    conic_shape,
    constraints,
    end_burn,
    end_cost,
    end_limits,
    fastest_within,
    passes_periapsis,
    violation,
)
from rdvopt.numerics.compiled import bare, inlined, kernel, spliced
from rdvopt.numerics.lanes import LANES, load_lane, store_lane
from rdvopt.numerics.vectors import Array, Vector, cross, dot, store, subtract, vector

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

#: The columns of an answer. MERIT is the cost plus the penalty, ROOT is Izzo's x, and WAY is +1
#: short and -1 long. TILT is that of `tilted_end` for a half turn in a plane of its own, else NaN.
MERIT, COST, VIOLATION, ROOT, TILT, WAY, TURNS, BRANCH = range(8)
COLUMNS = 8
NO_ARC = math.inf, math.inf, math.inf, math.nan, math.nan, 0.0, 0.0, 0.0
#: A half turn is tried in so many planes, and again so many times about the best.
_PLANES, _ZOOMS = 17, 7

# After the solver's block come whose each arc is, what it costs, and a copy of its leg's rows.
_OWNER, _WAY, _COST, _VIOLATION, _COPIES = (BLOCK + LANES * k for k in range(5))
_ARC_BLOCK = _COPIES + LEG_BLOCK - RHO


@kernel
def _shape_legs(legs: Array, count: int, mu: float, direction: float, max_turns: float) -> None:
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
def _place_pole(legs: Array, count: int, mu: float, pole: Vector) -> None:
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
def _bound_turns(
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


@kernel
def _price(block: Array, count: int, rules: Rules, ends: EndPrices | None) -> None:
    mu = rules.mu
    for j in range(count):
        own, way = _COPIES - RHO + j, block[_WAY + j]
        rho, sigma, gamma = block[own + RHO], block[own + SIGMA], block[own + GAMMA]
        radial1, radial2, h = speeds(
            block[X + j], block[LAMBDA + j], block[GAP + j], rho, sigma, gamma
        )
        radius1, radius2 = block[own + RADIUS1], block[own + RADIUS2]
        per1, per2 = 1.0 / radius1, 1.0 / radius2
        radial1, radial2 = radial1 * per1, radial2 * per2
        out1, along1, across1 = load_lane(block, own + BODY1)
        out2, along2, across2 = load_lane(block, own + BODY2)
        excess1 = radial1 - out1, way * h * per1 - along1, -across1
        excess2 = radial2 - out2, way * h * per2 - along2, -across2
        burn1, burn2 = math.sqrt(dot(excess1, excess1)), math.sqrt(dot(excess2, excess2))
        cost, broken = burn1 + burn2, 0.0
        if ends is not None:
            first, last = ends
            cost = end_cost(first, burn1)[0] + end_cost(last, burn2)[0]
            declination = end_limits(first, burn1, dot(excess1, load_lane(block, own + POLE)))[1]
            broken = violation((declination, end_limits(last, burn2, 0.0)[0]))
            burn1, burn2 = end_burn(first, burn1)[0], end_burn(last, burn2)[0]
        e_cos, e_sin, inverse_axis = conic_shape(mu, radius1, radial1, h)
        periapsis = h * h / (mu * (1.0 + math.sqrt(e_cos * e_cos + e_sin * e_sin)))
        passes = passes_periapsis(radius1, radius2, radial1, radial2, block[REVOLUTIONS + j])
        lowest = periapsis if passes else min(radius1, radius2)
        alignment = way * along1 / math.sqrt(along1 * along1 + across1 * across1)
        block[_COST + j] = cost
        block[_VIOLATION + j] = broken + violation(
            constraints(rules, 1.0, periapsis, lowest, inverse_axis, burn1, burn2, alignment)
        )


@bare
def _keep_cheapest(block: Array, count: int, legs: Array, penalty: float, out: Array) -> None:
    for j in range(count):
        # The mask tells the compiler that the index is not negative.
        i, merit = int(block[_OWNER + j]) & 0xFF, block[_COST + j] + penalty * block[_VIOLATION + j]
        if merit < legs[BEST + i]:
            legs[BEST + i] = out[i, MERIT] = merit
            out[i, COST], out[i, VIOLATION] = block[_COST + j], block[_VIOLATION + j]
            out[i, ROOT], out[i, WAY] = block[X + j], block[_WAY + j]
            out[i, TURNS], out[i, BRANCH] = block[REVOLUTIONS + j], block[SIDE + j]


@bare
def _queue_arcs(
    legs: Array, first: int, count: int, stage: int, block: Array, ends: EndPrices | None
) -> tuple[int, int]:
    """Fill a block with untried arcs, from a leg on. Returns the leg to go on from, and how many.

    Stage 0 has each leg's likeliest count, 1 the others, and 2 the other way round.
    """
    queued, i = 0, first
    while i < count and queued < LANES - 1:
        turns = legs[FEWEST + (i & 0xFF)]
        is_left = turns <= legs[MOST + (i & 0xFF)]
        is_new = is_left & ((stage != 1) | (turns != legs[FIRST_TURNS + (i & 0xFF)]))
        # Both branches are written, and counted if wanted: a jump would often be mispredicted.
        for side in range(2):
            j = (queued + side) & 0xFF
            block[_OWNER + j], block[REVOLUTIONS + j], block[SIDE + j] = i, turns, 2.0 * side - 1.0
        queued += is_new + (is_new & (turns > 0.0))
        legs[FEWEST + (i & 0xFF)] = turns + 1.0
        i += not turns < legs[MOST + (i & 0xFF)]
    for j in range(queued):
        leg = int(block[_OWNER + j]) & 0xFF
        way = block[_WAY + j] = legs[FIRST_WAY + leg] * (-1.0 if stage == 2 else 1.0)
        block[LAMBDA + j], block[GAP + j] = way * legs[LEG_LAMBDA + leg], legs[LEG_GAP + leg]
        block[TIME + j] = legs[LEG_TIME + leg]
        for row in range(((POLE if ends is None else LEG_BLOCK) - RHO) // LANES):
            block[_COPIES + row * LANES + j] = legs[RHO + row * LANES + leg]
    return i, queued


@kernel
def cheapest_arcs(
    starts: Array,
    goals: Array,
    start_rows: Array,
    goal_rows: Array,
    rules: Rules,
    penalty: float,
    ceiling: float,
    out: Array,
    ends: EndPrices | None = None,
) -> int:
    """Fill `out` for the legs between the given rows (r, v, t), and count the Lambert solves.

    A leg with no arc whose merit is under `ceiling` gets infinity.
    """
    solved = _in_their_planes(
        starts, goals, start_rows, goal_rows, rules, penalty, ceiling, out, ends
    )
    for k in range(len(start_rows)):
        start, goal = starts[start_rows[k]], goals[goal_rows[k]]
        if is_half_turn(vector(start, 0), vector(goal, 0)):
            solved += _in_any_plane(start, goal, rules, penalty, ceiling, out[k], ends)
    return solved


@spliced
def _in_any_plane(
    start: Array,
    goal: Array,
    rules: Rules,
    penalty: float,
    ceiling: float,
    answer: Array,
    ends: EndPrices | None,
) -> int:
    """Replace a half turn's answer by that in the best plane, if that is cheaper."""
    states, tried = np.empty((_PLANES + 1, 7)), np.empty((_PLANES, COLUMNS))
    first, last = np.full(_PLANES, _PLANES), np.arange(_PLANES)
    for row in range(_PLANES + 1):
        for k in range(7):
            states[row, k] = goal[k] if row < _PLANES else start[k]
    # Both ways round are tried in each plane, so half a circle of tilts is all of them.
    tilt, step, solved, best = 0.0, math.pi / _PLANES, 0, 0
    for _ in range(_ZOOMS):
        for row in range(_PLANES):
            own = tilt + (row - _PLANES // 2) * step
            store(
                states[row], 0, tilted_end(vector(start, 0), vector(start, 3), vector(goal, 0), own)
            )
        solved += _in_their_planes(
            states, states, first, last, rules, penalty, math.inf, tried, ends
        )
        for row in range(_PLANES):
            best = row if tried[row, MERIT] < tried[best, MERIT] else best
        tilt, step = tilt + (best - _PLANES // 2) * step, step / (_PLANES // 2)
    if tried[best, MERIT] < min(answer[MERIT], ceiling) * (1.0 - 1e-8):
        for k in range(COLUMNS):
            answer[k] = tilt if k == TILT else tried[best, k]
    return solved


@kernel
def _in_their_planes(
    starts: Array,
    goals: Array,
    start_rows: Array,
    goal_rows: Array,
    rules: Rules,
    penalty: float,
    ceiling: float,
    out: Array,
    ends: EndPrices | None,
) -> int:
    legs, block = np.empty(LEG_BLOCK), np.empty(_ARC_BLOCK)
    mu, max_turns, solved = rules.mu, rules.max_revolutions, 0
    for first in range(0, len(start_rows), LANES):
        count, answers = min(LANES, len(start_rows) - first), out[first:]
        for i in range(count):
            a, b = np.uintp(start_rows[first + i]), np.uintp(goal_rows[first + i])
            for k in range(6):
                legs[R1 + k * LANES + i], legs[R2 + k * LANES + i] = starts[a, k], goals[b, k]
            legs[TOF + i] = goals[b, 6] - starts[a, 6]
            legs[BEST + i] = ceiling if legs[TOF + i] > 0.0 else 0.0
            for k in range(COLUMNS):
                answers[i, k] = NO_ARC[k]
        if ends is not None:
            _place_pole(legs, count, mu, ends.departure.pole)
        _shape_legs(legs, count, mu, rules.direction, max_turns)
        for stage in range(3):
            if stage:
                _bound_turns(legs, count, mu, -1.0 if stage == 2 else 1.0, max_turns, ends)
            leg = 0 * count  # a constant would compile the callee a second time
            while leg < count:
                leg, queued = _queue_arcs(legs, leg, count, stage, block, ends)
                solve_lanes(block, queued)
                _price(block, queued, rules, ends)
                _keep_cheapest(block, queued, legs, penalty, answers)
                solved += queued
    return solved


@kernel
def excess_velocities(starts: Array, goals: Array, arcs: Array, mu: float) -> Array:
    """Of the arcs chosen between rows (r, v, t): rows of the excess on leaving and arriving."""
    out = np.empty((len(arcs), 6))
    for k in range(len(arcs)):
        r1, body1 = vector(starts[k], 0), vector(starts[k], 3)
        r2, tilt = vector(goals[k], 0), arcs[k, TILT]
        r2 = r2 if math.isnan(tilt) else tilted_end(r1, body1, r2, tilt)
        shape = triangle(r1, r2, mu, cross(r1, body1))
        v1, v2 = end_velocities(shape, arcs[k, WAY], arcs[k, ROOT])
        store(out[k], 0, subtract(v1, body1))
        store(out[k], 3, subtract(v2, vector(goals[k], 3)))
    return out
