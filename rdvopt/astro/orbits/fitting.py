"""A track for a motion whose smoothness is not known beforehand."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rdvopt.astro.orbits.tracks import fitted_track, track_states
from rdvopt.numerics.vectors import Array

#: A fitted position is good to this fraction of the distance from the centre.
_TOLERANCE = 1e-10
#: Its velocity is good to this fraction of the speed: a fifth of what the check allows.
_SPEED_TOLERANCE = 2e-8
_MOST_PIECES = 400_000
_PROBES = 2000


def refined_track(
    states: Callable[[Array], Array],
    start: float,
    end: float,
    mu: float,
    corners: Array | Sequence[float] = (),
) -> Array:
    """Fit `states` between two times, with pieces halved until the error is small or stays.

    `corners` are the times at which the acceleration may jump, where a fit is at its worst.
    """
    times, counts = np.unique(corners, return_counts=True)
    corners = times[(start < times) & (times < end) & (counts == 1)]  # twice is a burn
    spread = start + (end - start) * (np.arange(_PROBES) * 0.618033988749895 % 1.0)
    truth = states(probes := np.append(spread, corners))
    radii, speeds = np.linalg.norm(truth.reshape(-1, 2, 3), axis=2).T
    piece = min(2.0 * float(np.min(radii / speeds)), end - start)
    piece, before = max(piece, (end - start) / _MOST_PIECES), np.inf
    speeds = np.maximum(speeds, np.sqrt(mu / radii))
    # A table can have burns, which no piece is short enough for.
    most = max(64 * (end - start) / piece, min(256 * len(corners), _MOST_PIECES / 4), 4096)
    grid = _even_grid(times, start, end)
    while True:
        if grid and piece < 2 * grid[2]:  # pieces that end on the corners have none inside
            start, end, step = grid
            piece, grid = step / 2 ** max(math.ceil(math.log2(step / piece)), 0), None
        track = fitted_track(states, start, end, piece * (1 + 1e-9), mu)
        misses = np.linalg.norm((track_states(track, probes) - truth).reshape(-1, 2, 3), axis=2)
        error = np.max(misses[:, 0] / radii)
        stays = error > before / 3 and error < 1e3 * _TOLERANCE  # the motion's own noise
        slips = len(corners) and np.max(misses[:, 1] / speeds) > _SPEED_TOLERANCE
        is_good = (not error > _TOLERANCE or stays) and not slips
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
