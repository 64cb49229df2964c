"""The boxes of a tour's legs between two bodies: their bounds, and their dates."""

import math
from collections.abc import Sequence

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.mission.limits import Span
from rdvopt.mission.transfer import TransferProblem
from rdvopt.numerics.compiled import kernel
from rdvopt.routing.route_enclosure import BoundedLegs, middle_dates
from rdvopt.transfers.two_burn.interval.cases import PLAIN
from rdvopt.transfers.two_burn.interval.enclosure import bound_boxes, transfers_of, whole_space
from rdvopt.transfers.two_burn.interval.windows import (
    AHEAD,
    REVOLUTIONS1,
    REVOLUTIONS2,
    SWEPT,
    Transfers,
    ends_of,
)
from rdvopt.transfers.two_burn.kernels.costs import COST, VIOLATION
from rdvopt.transfers.two_burn.transfer import TwoBurnTransfer

#: A box narrower than this, in radians, has its revolutions parted, or its dates say little.
_NARROW = 0.15
#: The least and the most that a bound is taken to lack, in orbital speeds for each radian of width.
_LOOSENESS = 1e-4, 1.0


@kernel
def _dates(problem: Transfers, lower: Array, upper: Array) -> Array:
    dates = np.empty((len(lower), 4))
    for k in range(len(lower)):
        start, end, _ = ends_of(problem, lower[k], upper[k])
        dates[k, 0], dates[k, 1] = start.time.lo, min(start.time.hi, end.time.hi)
        dates[k, 2], dates[k, 3] = max(start.time.lo, end.time.lo), end.time.hi
    return dates


def _clip(dates: Array, spans: Array) -> None:
    """Draw rows (first, last) in to spans that are in order. One that meets none ends reversed."""
    starts, ends = spans.T
    first, last = dates.T
    np.maximum(first, np.append(starts, math.inf)[ends.searchsorted(first)], out=first)
    np.minimum(last, np.append(-math.inf, ends)[starts.searchsorted(last, "right")], out=last)


class TwoBurnBoxes:
    """The `PairBounds` of a pair whose arrival lies in one of some windows, which are apart."""

    def __init__(self, problem: TransferProblem, windows: Sequence[Span]) -> None:
        self._spans = np.array([problem.departures]), np.reshape(windows, (-1, 2))
        self._leg = TwoBurnTransfer.of(problem)
        self._transfers = transfers_of(problem)
        self._blackouts = np.reshape(problem.limits.dark_spans, (-1, 2))
        # The bound covers dives that searches avoid.
        self._rules = self._leg.rules._replace(surface=float(problem.surface))

    def whole(self) -> tuple[Array, Array]:
        return whole_space(self._transfers)

    def bound(self, lower: Array, upper: Array, ceilings: Array) -> BoundedLegs:
        limits = self._transfers, self._rules, self._blackouts, PLAIN[:0]
        least, sides = bound_boxes(*limits, lower, upper, ceilings)
        least[np.isnan(least)] = 0.0  # a NaN bounds nothing
        dates, middle = np.zeros((len(least), 4)), np.full(len(least), math.inf)
        is_left = least < math.inf
        dates[is_left] = _dates(self._transfers, lower[is_left], upper[is_left])
        for ends, spans in zip(np.hsplit(dates, 2), self._spans, strict=True):
            _clip(ends, spans)
            is_left &= ends[:, 0] <= ends[:, 1]
        middle[is_left] = self._cost_at_middle(dates[is_left])

        widths, orbits = upper - lower, self._transfers[:2]
        laps = widths[:, [REVOLUTIONS1, REVOLUTIONS2]] * [orbit.period.mid for orbit in orbits]
        has_laps, angles = laps.any(axis=1), widths[:, [SWEPT, AHEAD]]
        is_narrow = np.maximum(*angles.T) < _NARROW
        sides = np.where(has_laps & is_narrow, REVOLUTIONS1 + laps.argmax(axis=1), sides)
        date_sides = np.where(has_laps, sides, SWEPT + angles.argmax(axis=1))
        scale = self._leg.speed * widths[np.arange(len(sides)), sides]
        looseness = np.clip(middle - np.where(is_left, least, 0), *np.outer(_LOOSENESS, scale))
        least[~is_left] = math.inf
        return BoundedLegs(least, dates, sides, date_sides, middle, looseness)

    def _cost_at_middle(self, dates: Array) -> Array:
        departures, arrivals = middle_dates(dates).T
        flights = np.clip(arrivals - departures, self._leg.shortest, self._leg.longest)
        arcs = self._leg.cheapest(np.column_stack([departures, flights]))
        return np.where(arcs[:, VIOLATION] == 0, arcs[:, COST], math.inf)
