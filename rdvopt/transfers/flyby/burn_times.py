"""Moving a sequence's burns out of blackouts, and apart by `min_coast`."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.mission.limits import Limits
from rdvopt.transfers.flyby.kernels.sequence import ROW
from rdvopt.transfers.flyby.sequence import FINE, FlybySequence

#: So many burns of one sequence are moved at most.
_MOVES = 4
#: A burn is put this share of the flight outside what bars it.
_MARGIN = 1e-9
#: By the variable of a stop's date or of a deep-space burn's place, the time that it is held at.
Held = dict[int, float]


def with_burns_in_time(
    sequence: FlybySequence,
    point: Array,
    limits: Limits,
    times_of: Callable[[Array], Sequence[float]],
) -> Array:
    """A minimum near a point. Each burn that is barred is held at the cheaper edge of what bars it.

    `times_of` gives the times of the burns that a point makes.
    """
    held: Held = {}
    for _ in range(_MOVES):
        times = times_of(point)
        choices = (_ways_out(sequence, point, limits, times, k) for k in range(len(times)))
        if not (ways := next(filter(None, choices), None)):
            break
        tried = [(_descended(sequence, point, held | way), held | way) for way in ways]
        point, held = min(tried, key=lambda one: tuple(sequence.fitness(one[0][None])[0, ::-1]))
    return point


def _ways_out(
    sequence: FlybySequence, point: Array, limits: Limits, times: Sequence[float], k: int
) -> list[Held]:
    t, dates, gap = times[k], sequence.dates(point[None])[0], limits.min_coast or 0.0
    barred = [*limits.dark_spans, *((u - gap, u + gap) for n, u in enumerate(times) if n != k)]
    if (span := next((own for own in barred if own[0] < t < own[1]), None)) is None:
        return []
    stop, margin = int(np.abs(dates - t).argmin()), _MARGIN * dates[-1]
    is_at_stop = abs(dates[stop] - t) < 1e-3 * margin
    variable = ROW * stop if is_at_stop else ROW * (int(np.searchsorted(dates, t)) - 1) + 1
    return [{variable: edge} for edge in (span[0] - margin, span[1] + margin) if edge > -math.inf]


def _descended(sequence: FlybySequence, point: Array, held: Held) -> Array:
    """A held variable is a share of the time between dates, so in the last round they stay too."""
    is_fixed = np.isin(np.arange(len(point)), list(held))
    for is_last in (False, False, False, True):
        dates = sequence.dates(point[None])
        for variable in (each for each in held if each % ROW == 0):
            dates[0, variable // ROW] = held[variable]
        point = sequence.redated(point[None], dates)[0]
        for variable in (each for each in held if each % ROW):
            k = variable // ROW
            window = np.array([sequence.stops[name][k] for name in ("first_burn", "last_burn")])
            start, end = sequence.dates(point[None])[0, k : k + 2]
            point[variable] = np.interp(held[variable], start + (end - start) * window, [0, 1])
        is_fixed[::ROW] |= is_last
        bounds = np.where(is_fixed, point, [0 * sequence.upper, sequence.upper])[:, None]
        point = sequence.descend(point[None], FINE, bounds)[0][0]
    return point
