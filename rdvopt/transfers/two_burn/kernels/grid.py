"""A grid of departures and arrivals, its low points, and the minima that a tour could need."""

import math

import numpy as np

from rdvopt.astro.orbits.tracks import radian_time, track_motion
from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.vectors import Array
from rdvopt.transfers.two_burn.kernels.costs import MERIT, TURNS, WAY


@kernel
def grid_times(
    track: Array, start: float, end: float, radians: float, shortest: float, longest: float
) -> Array:
    """Times from `start` to `end`, `radians` of the body's motion apart within the given steps."""
    times, count, t = np.empty(256), 0, start
    while True:
        if count + 2 > len(times):
            filled, times = times, np.empty(2 * len(times))
            for k in range(count):
                times[k] = filled[k]
        times[count] = t
        count += 1
        if t >= end:
            return times[:count]
        r, v, _, _ = track_motion(track, t)
        step = max(min(radians * radian_time(r, v, track[1]), longest), shortest)
        t = t + step if t + 1.3 * step < end else end


def band_cells(first: Array, last: Array) -> tuple[Array, Array]:
    """The row and the column of each cell. A row runs from its `first` up to its `last`."""
    counts = last - first
    rows = np.repeat(np.arange(len(first)), counts)
    return rows, np.arange(len(rows)) - np.repeat(np.cumsum(counts) - last, counts)


@kernel
def low_cells(answers: Array, first: Array, last: Array, by_family: bool) -> Array:
    """Which of the `band_cells` have no cheaper neighbour.

    With `by_family`, only neighbours of the same way round and revolutions count, so that there is
    a start on each side of a wall however thin it is.
    """
    low, origins = np.empty(len(answers), np.bool_), np.empty(len(first), np.int64)
    cell = 0
    for i in range(len(first)):
        origins[i] = cell - first[i]
        cell += last[i] - first[i]
    for i in range(len(first)):
        for j in range(first[i], last[i]):
            cell = origins[i] + j
            merit = answers[cell, MERIT]
            lowest = merit < math.inf
            for row in (i, i - 1, i + 1):
                if not lowest:
                    break
                if 0 <= row < len(first):
                    for column in range(max(j - 1, first[row]), min(j + 2, last[row])):
                        other = origins[row] + column
                        rival = answers[other, MERIT]
                        if (rival < merit or (rival == merit and other < cell)) and not (
                            by_family
                            and (
                                answers[other, WAY] != answers[cell, WAY]
                                or answers[other, TURNS] != answers[cell, TURNS]
                            )
                        ):
                            lowest = False
            low[cell] = lowest
    return low


@kernel
def non_dominated(legs: Array, same: float, keep_dominated: bool) -> Array:
    """Which rows (departure, arrival, cost), sorted by departure, to keep.

    Of legs within `same` of each other in both times, the cheapest stays. Unless `keep_dominated`,
    a leg also goes if another leaves no earlier, arrives no later and costs no more.
    """
    kept = np.ones(len(legs), np.bool_)
    for i in range(len(legs)):
        for j in range(i + 1, len(legs)):
            near = legs[j, 0] - legs[i, 0] <= same
            if not kept[i] or legs[j, 0] > legs[i, 1] or (keep_dominated and not near):
                break
            if near and abs(legs[j, 1] - legs[i, 1]) <= same:
                kept[j if legs[i, 2] <= legs[j, 2] else i] = False
            elif not keep_dominated and legs[j, 1] <= legs[i, 1] and legs[j, 2] <= legs[i, 2]:
                kept[i] = False
    return kept
