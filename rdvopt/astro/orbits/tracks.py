"""A body's motion as one flat array, so that kernels take conics and planets alike.

A conic is [CONIC, mu, t0, r, v]. A fitted track is [FITTED, mu, t0, span of a piece, pieces],
then Chebyshev coefficients by piece, term and component of (r, v).
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rdvopt.astro.orbits.kepler import (
    LAST_STEP,
    MAX_E_SQUARED,
    after_step,
    danby_step,
    propagate_state,
)
from rdvopt.numerics.compiled import inlined, kernel
from rdvopt.numerics.lanes import LANES, load_lane, store_lane
from rdvopt.numerics.polynomials import sine_and_versine
from rdvopt.numerics.vectors import Array, Vector, combine, dot, norm, scale, store, vector

CONIC, FITTED = 0.0, 1.0
_TERMS = 14
_HEADER = 5
#: A fitted position is good to this fraction of the distance from the centre.
_TOLERANCE = 1e-10
#: Its velocity is good to this fraction of the speed: a fifth of what the check allows.
_SPEED_TOLERANCE = 2e-8
_MOST_PIECES = 400_000
_PROBES = 2000
#: Position, velocity, and the rate of each.
Motion = tuple[Vector, Vector, Vector, Vector]
#: The rows of a block: the times, and then the four vectors of a `Motion`.
_R, _V, _R_RATE, _V_RATE, MOTION_BLOCK = (LANES * k for k in (1, 4, 7, 10, 13))
_MEAN, _ANGLE, _SINE, _VERSINE = (LANES * k for k in range(1, 5))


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


@inlined
def load_motion(block: Array, at: int) -> Motion:
    r, v = load_lane(block, at + _R), load_lane(block, at + _V)
    return r, v, load_lane(block, at + _R_RATE), load_lane(block, at + _V_RATE)


@inlined
def _store_motion(block: Array, at: int, motion: Motion) -> None:
    store_lane(block, at + _R, motion[0])
    store_lane(block, at + _V, motion[1])
    store_lane(block, at + _R_RATE, motion[2])
    store_lane(block, at + _V_RATE, motion[3])


@kernel
def _ellipse_lanes(r: Vector, v: Vector, epoch: float, mu: float, block: Array, count: int) -> bool:
    """Fill a block from its first row, as `propagate_state` would; False if e is 0.7 or more."""
    radius = norm(r)
    alpha = 2.0 / radius - dot(v, v) / mu
    rate = alpha * math.sqrt(mu * alpha)
    e_cos, e_sin = 1.0 - alpha * radius, dot(r, v) * math.sqrt(alpha / mu)
    if not e_cos * e_cos + e_sin * e_sin < MAX_E_SQUARED:
        return False
    for i in range(count):
        mean = rate * (block[i] - epoch)
        mean -= math.tau * np.floor(mean * (1.0 / math.tau) + 0.5)
        block[_MEAN + i] = block[_ANGLE + i] = mean
    for _ in range(50):
        moving = 0
        for i in range(count):
            angle = block[_ANGLE + i]
            sine, versine = sine_and_versine(angle)
            step = danby_step(angle - block[_MEAN + i], sine, 1.0 - versine, e_cos, e_sin)
            block[_SINE + i], block[_VERSINE + i] = after_step(sine, 1.0 - versine, versine, step)
            # A converged lane stays put, so that its answer does not depend on the others.
            block[_ANGLE + i] = angle + (step if abs(step) > LAST_STEP else 0.0)
            moving += abs(step) > LAST_STEP
        if not moving:
            break
    a_over_r0, per_rate = 1.0 / (alpha * radius), 1.0 / rate
    for i in range(count):
        sine, versine = block[_SINE + i], block[_VERSINE + i]
        g = ((1.0 - e_cos) * sine + e_sin * versine) * per_rate
        position = combine(1.0 - a_over_r0 * versine, r, g, v)
        a_over_r = 1.0 / (1.0 - e_cos + e_cos * versine + e_sin * sine)
        velocity = combine(-rate * a_over_r0 * a_over_r * sine, r, 1.0 - a_over_r * versine, v)
        gravity = scale(-rate * rate * a_over_r * a_over_r * a_over_r, position)
        _store_motion(block, i, (position, velocity, velocity, gravity))
    return True


@kernel
def motion_lanes(track: Array, block: Array, count: int) -> None:
    """Fill a block from its first row. Only ellipses of e under 0.7 use the vector units."""
    r, v = vector(track, 3), vector(track, 6)
    if not (track[0] == CONIC and _ellipse_lanes(r, v, track[2], track[1], block, count)):
        for i in range(count):
            _store_motion(block, i, track_motion(track, block[i]))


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


def refined_track(
    states: Callable[[Array], Array],
    start: float,
    end: float,
    mu: float,
    breakpoints: Array | Sequence[float] = (),
) -> Array:
    """Fit `states` between two times, with pieces halved until the error is small or stays.

    `breakpoints` are the times at which the acceleration may jump, where a fit is at its worst.
    """
    times, counts = np.unique(breakpoints, return_counts=True)
    breakpoints = times[(start < times) & (times < end) & (counts == 1)]  # twice is a burn
    spread = start + (end - start) * (np.arange(_PROBES) * 0.618033988749895 % 1.0)
    truth = states(probes := np.append(spread, breakpoints))
    radii, speeds = np.linalg.norm(truth.reshape(-1, 2, 3), axis=2).T
    piece = min(2.0 * float(np.min(radii / speeds)), end - start)
    piece, before = max(piece, (end - start) / _MOST_PIECES), np.inf
    speeds = np.maximum(speeds, np.sqrt(mu / radii))
    # A table can have burns, which no piece is short enough for.
    most = max(64 * (end - start) / piece, min(256 * len(breakpoints), _MOST_PIECES / 4), 4096)
    grid = _even_grid(times, start, end)
    while True:
        if grid and piece < 2 * grid[2]:  # pieces that end on breakpoints have none inside
            start, end, step = grid
            piece, grid = step / 2 ** max(math.ceil(math.log2(step / piece)), 0), None
        track = fitted_track(states, start, end, piece * (1 + 1e-9), mu)
        misses = np.linalg.norm((track_states(track, probes) - truth).reshape(-1, 2, 3), axis=2)
        error = np.max(misses[:, 0] / radii)
        stays = error > before / 3 and error < 1e3 * _TOLERANCE  # the motion's own noise
        misses_speed = len(breakpoints) and np.max(misses[:, 1] / speeds) > _SPEED_TOLERANCE
        is_good = (not error > _TOLERANCE or stays) and not misses_speed
        if is_good or 2 * (end - start) / piece > min(most, _MOST_PIECES):
            return track
        piece, before = piece / 2, error


def _even_grid(times: Array, start: float, end: float) -> tuple[float, float, float] | None:
    """The last time up to `start`, the first from `end` on, and a step that meets all between."""
    first, last = np.searchsorted(times, [start + 1e-3, end - 1e-3])
    if first == 0 or last == len(times) or last < first:
        return None
    times = times[first - 1 : last + 1]
    count = round((times[-1] - times[0]) / np.diff(times).min())
    places = (times - times[0]) / (step := (times[-1] - times[0]) / count)
    is_even = count < _MOST_PIECES and np.abs(places - places.round()).max() < 1e-4
    return (times[0], times[-1], step) if is_even else None
