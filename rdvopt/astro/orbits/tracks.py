"""A body's motion as one flat array, so that kernels take conics and planets alike.

A conic is [CONIC, mu, t0, r, v]. A fitted track is [FITTED, mu, t0, span of a piece, pieces],
then Chebyshev coefficients by piece, term and component of (r, v).
"""

import math
from collections.abc import Callable

import numpy as np

from rdvopt.astro.orbits.ellipse_lanes import (
    MOTION_BLOCK,
    Motion,
    round_ellipse_lanes,
    store_motion,
)
from rdvopt.astro.orbits.kepler import propagate_state
from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.lanes import LANES
from rdvopt.numerics.vectors import Array, Vector, combine, dot, scale, store, vector

CONIC, FITTED = 0.0, 1.0
_TERMS = 14
_HEADER = 5


def conic_track(r: Array, v: Array, epoch: float, mu: float) -> Array:
    return np.array([CONIC, mu, epoch, *r, *v])


def fitted_track(
    states: Callable[[Array], Array], start: float, end: float, longest_piece: float, mu: float
) -> Array:
    """Fit `states`, which takes times (n,) to rows (r, v), between two times."""
    pieces = max(math.ceil((end - start) / longest_piece), 1)
    span = (end - start) / pieces
    nodes = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
    times = start + span * (np.arange(pieces)[:, None] + (nodes + 1.0) / 2.0)
    values = states(times.ravel()).reshape(pieces, _TERMS, 6)
    coefficients = np.linalg.solve(np.polynomial.chebyshev.chebvander(nodes, _TERMS - 1), values)
    return np.concatenate([[FITTED, mu, start, span, pieces], coefficients.ravel()])


@kernel
def track_motion(track: Array, t: float) -> Motion:
    """An ephemeris's dr/dt is not quite its velocity."""
    mu = track[1]
    if track[0] == CONIC:
        r, v = propagate_state(vector(track, 3), vector(track, 6), t - track[2], mu)
        square = dot(r, r)
        return r, v, v, scale(-mu / (square * math.sqrt(square)), r)
    place = (t - track[2]) / track[3]
    piece = int(min(place, track[4] - 1.0)) if place > 0.0 else 0
    x = 2.0 * (place - piece) - 1.0
    r = v = r_rate = v_rate = (0.0, 0.0, 0.0)
    value, next_value, slope, next_slope = 1.0, x, 0.0, 1.0
    for term in range(_TERMS):
        at = _HEADER + 6 * (piece * _TERMS + term)
        of_r, of_v = vector(track, at), vector(track, at + 3)
        r, v = combine(1.0, r, value, of_r), combine(1.0, v, value, of_v)
        r_rate, v_rate = combine(1.0, r_rate, slope, of_r), combine(1.0, v_rate, slope, of_v)
        slope, next_slope = next_slope, 2.0 * (next_value + x * next_slope) - slope
        value, next_value = next_value, 2.0 * x * next_value - value
    return r, v, scale(2.0 / track[3], r_rate), scale(2.0 / track[3], v_rate)


@inlined
def radian_time(r: Vector, v: Vector, mu: float) -> float:
    """About the time in which a body's state changes by a radian."""
    square = dot(r, r)
    return math.sqrt(square / max(dot(v, v), mu / math.sqrt(square)))


@inlined
def store_timed_state(row: Array, track: Array, t: float) -> None:
    r, v, _, _ = track_motion(track, t)
    store(row, 0, r)
    store(row, 3, v)
    row[6] = t


@kernel
def motion_lanes(track: Array, block: Array, count: int) -> None:
    """Fill a block from its first row. All but round ellipses go one time after another."""
    r, v = vector(track, 3), vector(track, 6)
    if not (track[0] == CONIC and round_ellipse_lanes(r, v, track[2], track[1], block, count)):
        for i in range(count):
            store_motion(block, i, track_motion(track, block[i]))


@kernel
def timed_states(track: Array, times: Array) -> Array:
    """Rows (r, v, t)."""
    rows, block = np.empty((len(times), 7)), np.empty(MOTION_BLOCK)
    for first in range(0, len(times), LANES):
        count = min(LANES, len(times) - first)
        for i in range(count):
            block[i] = rows[first + i, 6] = times[first + i]
        motion_lanes(track, block, count)
        for i in range(count):
            for k in range(6):
                rows[first + i, k] = block[(1 + k) * LANES + i]
    return rows


def track_states(track: Array, times: Array) -> Array:
    """Rows (r, v) at the given times."""
    return timed_states(track, np.array(times, dtype=float))[:, :6].copy()
