"""Gradient searches from many starts, side by side: their arcs are solved on the vector units."""

import math
from typing import Any

import numpy as np

from rdvopt.astro.arcs.arc import triangle, way_about
from rdvopt.astro.arcs.ends import EndPrices
from rdvopt.astro.arcs.lanes import BLOCK, GAP, LAMBDA, REVOLUTIONS, SIDE, TIME, X, solve_lanes
from rdvopt.astro.arcs.rates import END_CONSTRAINTS, measures_and_rates
from rdvopt.astro.arcs.rules import CONSTRAINTS, Rules
from rdvopt.astro.orbits.tracks import MOTION_BLOCK, load_motion, motion_lanes, radian_time
from rdvopt.numerics.compiled import bare, inlined, kernel, use_widest_vectors
from rdvopt.numerics.lanes import LANES, load_lane, store_lane
from rdvopt.numerics.vectors import Array, cross, norm, scale
from rdvopt.transfers.two_burn.kernels.costs import BRANCH, TURNS, WAY
from rdvopt.transfers.two_burn.kernels.sqp import (
    BOUNDS,
    MEASURES,
    OTHER_BRANCH,
    SEARCH,
    START,
    advance,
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


@kernel
def _measure(block: Array, count: int, rules: Rules, second: float, ends: EndPrices | None) -> None:
    """Move the last derivatives up, and leave new ones by the time that `second` picks."""
    use_widest_vectors()
    for i in range(count):
        start, end = load_motion(block, _ORIGIN + i), load_motion(block, _DESTINATION + i)
        normal, turns = load_lane(block, _NORMAL + i), block[REVOLUTIONS + i]
        values, derivatives = measures_and_rates(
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


@bare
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
