"""Searches for a leg's two times: SQP with BFGS updates, each along one family of arcs.

A search names the next point that it wants, and is advanced with the measures there. So many
searches can have their arcs solved together, on the vector units.
"""

import math
from typing import Any

import numpy as np

from rdvopt.astro.arcs.arc import triangle, way_about
from rdvopt.astro.arcs.derivatives import END_CONSTRAINTS, measures_and_derivatives
from rdvopt.astro.arcs.lanes import BLOCK, GAP, LAMBDA, REVOLUTIONS, SIDE, TIME, X, solve_lanes
from rdvopt.astro.arcs.rules import CONSTRAINTS, SLACK, EndPrices, Rules
from rdvopt.astro.orbits.tracks import MOTION_BLOCK, load_motion, motion_lanes, radian_time
from rdvopt.numerics.compiled import bare, inlined, kernel, spliced, use_widest_vectors
from rdvopt.numerics.lanes import LANES, load_lane, store_lane
from rdvopt.numerics.linear_algebra import bfgs_update
from rdvopt.numerics.vectors import Array, cross, norm, scale
from rdvopt.transfers.two_burn.kernels.costs import BRANCH, TURNS, WAY

_MAX_ITERATIONS, _MAX_TRIALS, _MAX_STALLS = 120, 20, 4
#: The longest step, in radians of either body's motion: a search should stay in its own basin.
_REACH = 0.4
#: The rows of the quadratic program that come before the limits.
BOUNDS = 6
MEASURES = 1 + CONSTRAINTS + END_CONSTRAINTS
#: What the point that a search has asked for is. Two give the first Hessian by finite differences.
START, _VARY_DEPARTURE, _VARY_ARRIVAL, _TRIAL, OTHER_BRANCH = range(5)

_REALS = (
    # The point reached and the point asked for, as departure and flight time, and their bounds.
    "t tof next_t next_tof earliest latest shortest longest soonest horizon turns side "
    # The variables are the departure and the arrival, in these times of a radian of each body.
    "unit1 unit2 speed tolerance "
    # The merit's weight on the broken limits.
    "weight broken "
    # The step, the share of it under trial, its promised gain, and the active rows' multipliers.
    "p q fraction gain multiplier1 multiplier2"
)
_COUNTS = "row stage limits iterations trials stalls at_fold row1 row2"
SEARCH = np.dtype(
    [
        *((name, float) for name in _REALS.split()),
        *((name, np.int64) for name in _COUNTS.split()),
        ("normal", float, 3),
        # Of the Lagrangian. The rows of `work` are the step, the gradient's change, and scratch.
        ("hessian", float, (2, 2)),
        ("work", float, (3, 2)),
        # At the point reached: rows of the cost and each limit, as in `leg_jacobian`.
        ("here", float, (MEASURES, 3)),
    ]
)


@spliced
def advance(search: Any, there: Array, rows: Array) -> tuple[bool, bool]:
    """Take the measures at the point asked for. Returns whether it moved there, and goes on."""
    h, here, stage, moves = search.hessian, search.here, search.stage, search.stage == START
    g1, g2 = there[0, 1] - here[0, 1], there[0, 2] - here[0, 2]
    delta = 1e-6 * min(1.0, search.tof / max(search.unit1, search.unit2))
    broken = 0.0
    for k in range(search.limits):
        broken += max(there[1 + k, 0] - 0.25 * SLACK, 0.0)
    if stage == _VARY_DEPARTURE:
        h[0, 0], h[0, 1] = g1 * search.unit1 / delta, g2 * search.unit2 / delta
        _ask(search, _VARY_ARRIVAL, search.t, search.tof + delta * search.unit2)
        return False, True
    if stage == _VARY_ARRIVAL:
        h[1, 1] = g2 * search.unit2 / delta
        h[0, 0], h[0, 1], h[1, 1] = made_positive(h[0, 0], h[0, 1], h[1, 1], 1e-4 * search.speed)
        h[1, 0] = h[0, 1]
    elif stage == OTHER_BRANCH:
        if there[0, 0] < here[0, 0] and broken == 0.0:
            return False, False
    elif stage == _TRIAL:
        moves = _accepts(search, there, broken)
        if not moves:
            _try(search)
            return False, search.trials <= _MAX_TRIALS
    if moves:
        search.t, search.tof, search.broken = search.next_t, search.next_tof, broken
        for k in range(1 + search.limits):
            here[k, 0], here[k, 1], here[k, 2] = there[k, 0], there[k, 1], there[k, 2]
    if stage == START:
        step = delta * search.unit1
        _ask(search, _VARY_DEPARTURE, search.t + step, search.tof - step)
    elif search.stalls == _MAX_STALLS:
        return moves, False
    elif stage == _TRIAL and search.at_fold:
        # The two branches meet at the least flight time. A search that runs into that fold would
        # crawl along it, so it stops as soon as the other branch is cheaper.
        _ask(search, OTHER_BRANCH, search.t, search.tof)
    elif search.iterations < _MAX_ITERATIONS and _plans(search, rows):
        _try(search)
    else:
        return moves, False
    return moves, True


@bare
def _ask(search: Any, stage: int, t: float, tof: float) -> None:
    search.stage, search.next_t, search.next_tof = stage, t, tof


@spliced
def _plans(search: Any, rows: Array) -> bool:
    """Choose the next step; False if none would gain."""
    here, t, tof, unit1, unit2 = search.here, search.t, search.tof, search.unit1, search.unit2
    g1, g2, broken = here[0, 1] * unit1, here[0, 2] * unit2, search.broken
    if not abs(g1) + abs(g2) < math.inf:
        return False
    per1, per2 = 1.0 / unit1, 1.0 / unit2
    rows[0, 0], rows[0, 1], rows[0, 2] = (search.earliest - t) * per1, -1.0, 0.0
    rows[1, 0], rows[1, 1], rows[1, 2] = (t - search.latest) * per1, 1.0, 0.0
    rows[2, 0], rows[2, 1], rows[2, 2] = (search.shortest - tof) * per2, unit1 * per2, -1.0
    rows[3, 0], rows[3, 1], rows[3, 2] = (tof - search.longest) * per2, -unit1 * per2, 1.0
    rows[4, 0], rows[4, 1], rows[4, 2] = min(t + tof - search.horizon, 0.0) * per2, 0.0, 1.0
    rows[5, 0], rows[5, 1], rows[5, 2] = min(search.soonest - t - tof, 0.0) * per2, 0.0, -1.0
    # Where the linearised limits cannot be met at once, ask for a share of the way.
    h, share, count = search.hessian, 1.0, BOUNDS + search.limits
    while True:
        for k in range(search.limits):
            value, row = here[1 + k, 0], BOUNDS + k
            rows[row, 0] = value if value < 0.0 else share * max(value - 0.2 * SLACK, 0.0)
            rows[row, 1], rows[row, 2] = here[1 + k, 1] * unit1, here[1 + k, 2] * unit2
        p, q, search.row1, multiplier1, search.row2, multiplier2 = planar_step(
            g1, g2, h[0, 0], h[0, 1], h[1, 1], rows, count
        )
        if p == p or share < 0.01 or broken == 0.0:
            break
        share *= 0.25
    search.multiplier1 = multiplier1 if search.row1 >= BOUNDS else 0.0
    search.multiplier2 = multiplier2 if search.row2 >= BOUNDS else 0.0
    least = max(0.5 * search.weight, 1e-3 * search.speed)
    search.weight = max(1.5 * max(search.multiplier1, search.multiplier2), least)
    gain = search.gain = -(g1 * p + g2 * q) + search.weight * share * broken
    search.p, search.q, search.fraction = p, q, min(1.0, _REACH / max(abs(p), abs(q)))
    search.iterations, search.trials, search.at_fold = search.iterations + 1, 0, 0
    return gain > 0.0 and (gain >= search.tolerance or broken > 0.0)


@bare
def _try(search: Any) -> None:
    t = search.t + search.fraction * search.p * search.unit1
    t = min(max(t, search.earliest), search.latest)
    arrival = search.t + search.tof + search.fraction * search.q * search.unit2
    tof = min(max(arrival, search.soonest), search.horizon) - t
    search.trials += 1
    _ask(search, _TRIAL, t, min(max(tof, search.shortest), search.longest))


@bare
def _accepts(search: Any, there: Array, broken: float) -> bool:
    """Update the matrix if the trial gained enough, and shorten the step if not."""
    here, weight, promised = search.here, search.weight, search.fraction * search.gain
    drop = here[0, 0] + weight * search.broken - there[0, 0] - weight * broken
    if not drop >= 1e-4 * promised:
        search.at_fold |= search.turns > 0.0 and drop != drop
        search.fraction *= max(0.5 * promised / (promised - drop), 0.1) if drop == drop else 0.3
        return False
    is_slight = drop < max(search.tolerance, 1e-4 * weight * search.broken)
    search.stalls = search.stalls + 1 if is_slight else 0
    y1, y2 = there[0, 1] - here[0, 1], there[0, 2] - here[0, 2]
    for row, multiplier in ((search.row1, search.multiplier1), (search.row2, search.multiplier2)):
        if multiplier > 0.0:
            y1 += multiplier * (there[row - BOUNDS + 1, 1] - here[row - BOUNDS + 1, 1])
            y2 += multiplier * (there[row - BOUNDS + 1, 2] - here[row - BOUNDS + 1, 2])
    h, work = search.hessian, search.work
    work[0, 0], work[0, 1] = search.fraction * search.p, search.fraction * search.q
    work[1, 0], work[1, 1] = y1 * search.unit1, y2 * search.unit2
    before = h[0, 0], h[0, 1], h[1, 0], h[1, 1]
    bfgs_update(h, work[0], work[1], work[2])
    if not (h[0, 0] > 0.0 and h[0, 1] * h[0, 1] < (1.0 - 1e-14) * h[0, 0] * h[1, 1]):
        h[0, 0], h[0, 1], h[1, 0], h[1, 1] = before  # rounding has made it singular
    return True


@bare
def _allowed(rows: Array, count: int, p: float, q: float) -> bool:
    for k in range(count):
        a, b = rows[k, 1] * p, rows[k, 2] * q
        if not rows[k, 0] + a + b <= 1e-11 * (abs(a) + abs(b)) + 1e-15:
            return False
    return True


@bare
def planar_step(
    g1: float, g2: float, h11: float, h12: float, h22: float, rows: Array, count: int
) -> tuple[float, float, int, float, int, float]:
    """Minimise g.d + d.H.d / 2, for H positive definite, with rows[k] . (1, d) <= 0.

    Every active set is tried. Returns the step, which is NaN if there is none, and then two active
    rows with their multipliers.
    """
    det = h11 * h22 - h12 * h12
    free_p, free_q = (h12 * g2 - h22 * g1) / det, (h12 * g1 - h11 * g2) / det
    if _allowed(rows, count, free_p, free_q):
        return free_p, free_q, 0, 0.0, 0, 0.0
    for k in range(count):
        c, a, b = rows[k, 0], rows[k, 1], rows[k, 2]
        # Along the line, from its point nearest the origin: this is exact however flat H is.
        p, q = -c * a / (a * a + b * b), -c * b / (a * a + b * b)
        along = (g1 + h11 * p + h12 * q) * b - (g2 + h12 * p + h22 * q) * a
        along /= h11 * b * b - 2.0 * h12 * a * b + h22 * a * a
        p, q = p - along * b, q + along * a
        multiplier = -((g1 + h11 * p + h12 * q) * a + (g2 + h12 * p + h22 * q) * b) / (
            a * a + b * b
        )
        if multiplier >= 0.0 and _allowed(rows, count, p, q):
            return p, q, k, multiplier, 0, 0.0
    for k in range(count):
        for j in range(k):
            a, b, c, d = rows[k, 1], rows[k, 2], rows[j, 1], rows[j, 2]
            det = a * d - b * c
            if det == 0.0:
                continue
            p, q = (b * rows[j, 0] - d * rows[k, 0]) / det, (c * rows[k, 0] - a * rows[j, 0]) / det
            s1, s2 = g1 + h11 * p + h12 * q, g2 + h12 * p + h22 * q
            multiplier_k, multiplier_j = (c * s2 - d * s1) / det, (b * s1 - a * s2) / det
            if multiplier_k >= 0.0 and multiplier_j >= 0.0 and _allowed(rows, count, p, q):
                return p, q, k, multiplier_k, j, multiplier_j
    return math.nan, math.nan, 0, 0.0, 0, 0.0


@kernel
def made_positive(h11: float, h12: float, h22: float, floor: float) -> tuple[float, float, float]:
    """The matrix with each eigenvalue replaced by its size, plus `floor`."""
    det = abs(h11 * h22 - h12 * h12)
    total = math.sqrt(h11 * h11 + 2.0 * h12 * h12 + h22 * h22 + 2.0 * det)
    if not 0.0 < total < math.inf:
        return floor, 0.0, floor
    floor = max(floor, 1e-12 * total)
    return (
        (h11 * h11 + h12 * h12 + det) / total + floor,
        h12 * (h11 + h22) / total,
        (h12 * h12 + h22 * h22 + det) / total + floor,
    )


# After the solver's block come the two bodies' motions, and then each lane's arc. _WAY is 0 once
# the search has a normal to turn about.
_ORIGIN, _DESTINATION = BLOCK, BLOCK + MOTION_BLOCK
_TOF, _WAY, _NORMAL = (BLOCK + 2 * MOTION_BLOCK + LANES * k for k in range(3))
# The measures, their derivatives by the departure, and their derivatives by the arrival.
_VALUES, _BY_DEPARTURE, _BY_ARRIVAL, _SIZE = (
    _NORMAL + LANES * (3 + MEASURES * k) for k in range(4)
)


@kernel
def _orient(block: Array, count: int, mu: float) -> None:
    for i in range(count):
        start, end = load_motion(block, _ORIGIN + i), load_motion(block, _DESTINATION + i)
        given, known = block[_WAY + i], load_lane(block, _NORMAL + i)
        reference = cross(start[0], start[1]) if given else known
        shape = triangle(start[0], end[0], mu, reference)
        way = given if given else way_about(shape.normal, reference)
        store_lane(block, _NORMAL + i, scale(way, shape.normal))
        block[LAMBDA + i], block[GAP + i] = way * shape.lam, shape.gap
        block[TIME + i] = block[_TOF + i] * shape.time_scale


@spliced
def _measure(block: Array, count: int, rules: Rules, second: float, ends: EndPrices | None) -> None:
    """Move the last derivatives up, and leave new ones by the time that `second` picks."""
    use_widest_vectors()
    for i in range(count):
        start, end = load_motion(block, _ORIGIN + i), load_motion(block, _DESTINATION + i)
        normal, turns = load_lane(block, _NORMAL + i), block[REVOLUTIONS + i]
        values, derivatives = measures_and_derivatives(
            start, end, block[_TOF + i], rules, normal, turns, block[X + i], second, ends
        )
        _store(block, _VALUES + i, values)
        _store(block, _BY_ARRIVAL + i, derivatives)
    if not second:
        for k in range(MEASURES):
            for i in range(count):
                block[_BY_DEPARTURE + k * LANES + i] = block[_BY_ARRIVAL + k * LANES + i]


@inlined
def _store(block: Array, at: int, a: tuple[float, ...]) -> None:
    store_lane(block, at, (a[0], a[1], a[2]))
    store_lane(block, at + 3 * LANES, (a[3], a[4], a[5]))
    store_lane(block, at + 6 * LANES, (a[6], a[7], a[8]))


@bare
def _pose(search: Any, block: Array, i: int) -> None:
    block[_ORIGIN + i], block[_DESTINATION + i] = search.next_t, search.next_t + search.next_tof
    block[_TOF + i], block[REVOLUTIONS + i] = search.next_tof, search.turns
    block[SIDE + i] = -search.side if search.stage == OTHER_BRANCH else search.side
    store_lane(block, _NORMAL + i, (search.normal[0], search.normal[1], search.normal[2]))


@spliced
def _answer(search: Any, block: Array, i: int, mu: float, there: Array, rows: Array) -> bool:
    """Give a search its lane's measures. Returns whether it goes on."""
    if search.stage == START:
        start, end = load_motion(block, _ORIGIN + i), load_motion(block, _DESTINATION + i)
        search.unit1 = radian_time(start[0], start[1], mu)
        search.unit2 = radian_time(end[0], end[1], mu)
        search.weight = search.speed = norm(start[1])
        search.tolerance *= search.speed
        block[_WAY + i] = 0.0
    for k in range(1 + search.limits):
        for column in range(3):
            there[k, column] = block[_VALUES + (column * MEASURES + k) * LANES + i]
    moved, goes_on = advance(search, there, rows)
    if moved:
        search.normal[0], search.normal[1], search.normal[2] = load_lane(block, _NORMAL + i)
    return goes_on


@kernel
def descend_legs(
    origin: Array,
    destination: Array,
    rules: Rules,
    points: Array,
    arcs: Array,
    lower: Array,
    upper: Array,
    arrivals: tuple[float, float],
    tolerance: float,
    ends: EndPrices | None,
) -> tuple[Array, int]:
    """Move each row (departure, flight time) to a minimum within its own bounds, in place.

    `arcs` are the starts' answers from `cheapest_arcs`. The search ends when a step would gain less
    than `tolerance` of the orbital speed. Returns rows (cost, violation), and the arcs solved.
    """
    block, reached = np.empty(_SIZE), np.empty((len(points), 2))
    there, rows = np.empty((MEASURES, 3)), np.empty((BOUNDS + MEASURES, 3))
    searches = np.empty(min(LANES, len(points)), SEARCH)
    begun = count = solves = 0 * len(points)  # a constant would compile each callee twice
    while count or begun < len(points):
        while count < LANES and begun < len(points):
            k, begun = begun, begun + 1
            reached[k, 0] = reached[k, 1] = math.inf
            if arcs[k, WAY]:
                new, block[_WAY + count] = searches[count], arcs[k, WAY]
                new.row, new.stage, new.iterations, new.stalls = k, START, 0, 0
                new.limits = CONSTRAINTS if ends is None else CONSTRAINTS + END_CONSTRAINTS
                new.t, new.tof = new.next_t, new.next_tof = points[k, 0], points[k, 1]
                new.earliest, new.shortest = lower[k, 0], lower[k, 1]
                new.latest, new.longest = upper[k, 0], upper[k, 1]
                new.soonest, new.horizon = arrivals
                new.turns, new.side, new.tolerance = arcs[k, TURNS], arcs[k, BRANCH], tolerance
                count += 1
        for i in range(count):
            _pose(searches[i], block, i)
        for body in range(2):
            track = destination if body else origin
            motion_lanes(track, block[_ORIGIN + body * MOTION_BLOCK :], count)
        _orient(block, count, rules.mu)
        solve_lanes(block, count)
        for second in range(2):
            _measure(block, count, rules, float(second), ends)
        solves += count
        for i in range(count - 1, -1, -1):
            search = searches[i]
            if not _answer(search, block, i, rules.mu, there, rows):
                points[search.row, 0], points[search.row, 1] = search.t, search.tof
                reached[search.row, 0], reached[search.row, 1] = search.here[0, 0], search.broken
                count -= 1
                searches[i] = searches[count]
    return reached, solves
