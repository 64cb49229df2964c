"""The cheapest impulses on a linear system, at any dates, and the proof of that by duality.

Minimise the sum of |u| where the sum of gain(t) u is `wanted`. For any multiplier y, the primer is
y gain(t), and no plan costs less than y . wanted over the primer's greatest length (Neustadt 1964).
A linear program gains a burn wherever the primer is longer than 1, until it nowhere is.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rdvopt.core.formulations import Formulation
from rdvopt.core.proof import CLOSED_GAP
from rdvopt.core.trajectory import Array
from rdvopt.numerics.chebyshev import DEGREE, Piecewise, spread
from rdvopt.numerics.exchange import DATE, GAINS, PRICE, UNMET, WAY, cheapest_impulses

#: Places in each piece: where peaks are looked for, and for the bound.
_COARSE, _FINE = np.linspace(-1, 1, 25), np.linspace(-1, 1, 3073)
_FINE_POWERS = np.vander(_FINE, DEGREE + 1, increasing=True)
_MOST_ARRIVALS = 200
#: Far under the gap that closes a proof, since a burn's date and direction are off by its root.
_GAP = 1e-8
#: The share of a piece within which columns may belong to one burn.
_NEAR = 0.03


class Impulses(NamedTuple):
    times: Array
    #: A row for each time.
    burns: Array
    arrival: float
    #: Infinite if `wanted` is out of reach.
    cost: float
    multiplier: Array


@dataclass(kw_only=True, eq=False)
class ImpulseProgram(Formulation):
    method = "impulse_program"
    title = "impulses on a linear system"

    #: What a unit impulse adds, (m, 3). Its rows should be of one size, and far from dependent.
    gain: Piecewise
    #: What the impulses must add up to, by the date of arrival, (m,).
    wanted: Piecewise
    #: The earliest and the latest arrival.
    arrivals: tuple[float, float]
    #: When impulses may be made, in order.
    spans: Sequence[tuple[float, float]]
    #: Whether an impulse costs the sum of its components, and not its length.
    by_axes: bool = False

    def snapshot(self, point: Any) -> Any:
        return point

    def primer(self, multiplier: Array) -> Piecewise:
        return Piecewise(self.gain.breaks, multiplier @ self.gain.terms)

    def lengths(self, primers: Array) -> Array:
        """In the norm that is dual to the cost."""
        if self.by_axes:
            return np.abs(primers).max(axis=-1)
        return np.sqrt(np.einsum("...i,...i", primers, primers))

    def solved(self, stop: Callable[[], bool] = lambda: False) -> tuple[Impulses, float]:
        """The best plan, and a bound on all. Each next arrival is that whose bound is least."""
        first = np.searchsorted(self._breaks, self.arrivals[0])
        dates = np.append(self.arrivals[0], spread(self._breaks[first:], _FINE))[int(first == 0) :]
        found, bounds = [self.at(self.arrivals[1])], np.zeros(len(dates))
        while True:
            bounds = np.fmax(bounds, self._bounds(found[-1].multiplier, len(dates)))
            best, weakest = min(found, key=lambda each: each.cost), dates[bounds.argmin()]
            is_closed = bounds.min() >= best.cost * (1 - CLOSED_GAP)
            is_tried = any(each.arrival == weakest for each in found)
            if is_closed or is_tried or len(found) == _MOST_ARRIVALS or stop():
                return best, float(bounds.min())
            found.append(self.at(float(weakest)))

    def at(self, arrival: float) -> Impulses:
        """The cheapest plan for one arrival."""
        wanted = self.wanted(arrival)
        size, every = math.hypot(*wanted), spread(self._breaks, _COARSE).ravel()
        spans = np.minimum([span for span in self.spans if span[0] <= arrival], arrival)
        if not (size and len(spans)):
            return Impulses(np.empty(0), np.empty((0, 3)), arrival, size and math.inf, wanted)
        neighbours = []
        for first, last in spans:
            own = np.unique(every.clip(first, last))
            neighbours.append(np.column_stack([np.r_[first, own[:-1]], own, np.r_[own[1:], last]]))
        given = self.gain.breaks, self.gain.flat, np.vstack(neighbours), wanted / size
        basis, multiplier = cheapest_impulses(*given, self.by_axes, _GAP)
        amounts = np.linalg.solve(basis[:, GAINS:].T, wanted)
        is_burn = basis[:, PRICE] < UNMET
        is_met = np.abs(amounts[~is_burn]).sum() < 1e-7 * size
        made = np.flatnonzero(is_burn & (amounts > 1e-8 * size))
        made = made[np.argsort(basis[made, DATE])]
        columns = basis[made, DATE], amounts[made, None] * basis[made, WAY:GAINS]
        times, burns = self._joined(*columns, self.primer(multiplier))
        cost = float(np.abs(amounts[is_burn]) @ basis[is_burn, PRICE]) if is_met else math.inf
        return Impulses(times, burns, arrival, cost, multiplier)

    @cached_property
    def _breaks(self) -> Array:
        """No piece holds the edge of a span, or the earliest arrival, except at its end."""
        breaks = np.unique([*self.gain.breaks, *np.ravel(self.spans), *self.arrivals])
        return breaks[breaks <= self.arrivals[1]]

    def _bounds(self, multiplier: Array, count: int) -> Array:
        """For an arrival at the last of the fine dates. Between two, the lesser bound holds.

        There the worth is above a chord and the primer under one, and the ratio of two chords is
        least at an end.
        """
        breaks, step = self._breaks, _FINE[1] - _FINE[0]
        primer = self.primer(multiplier).on(breaks)
        most = self.lengths(_FINE_POWERS @ primer.flat)
        most += (primer.bulges(step) + primer.tails())[:, None]
        spans, is_open = np.array(self.spans), np.empty(most.shape, dtype=bool)
        is_open[:] = _within(spread(breaks, np.zeros(1)), spans)
        is_open[:, [0, -1]] = _within(spread(breaks, _FINE[[0, -1]]), spans)
        so_far = np.maximum.accumulate((most * is_open).ravel())
        worth = Piecewise(self.wanted.breaks, self.wanted.terms @ multiplier).on(breaks)
        least = worth.terms @ _FINE_POWERS.T - (worth.bulges(step) + worth.tails())[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            return least.ravel()[-count:] / so_far[-count:]

    def _joined(self, times: Array, burns: Array, primer: Piecewise) -> tuple[Array, Array]:
        """The program makes one burn of several columns, about one peak of the primer."""
        breaks, middles = self.gain.breaks, (times[1:] + times[:-1]) / 2
        at_columns, between = self.lengths(primer(times)), self.lengths(primer(middles))
        is_near = np.diff(times) < _NEAR * np.diff(breaks)[np.searchsorted(breaks[1:-1], middles)]
        is_near &= between > np.minimum(at_columns[1:], at_columns[:-1]) - _GAP
        is_near &= (np.sum(burns[1:] * burns[:-1], axis=1) > 0) | (np.diff(times) == 0)
        is_near &= _within(middles, np.array(self.spans))
        firsts = np.flatnonzero(np.append(True, ~is_near))[: len(times)]
        sizes = np.linalg.norm(burns, axis=1)
        means = np.add.reduceat(sizes * times, firsts) / np.add.reduceat(sizes, firsts)
        means = means.clip(times[firsts], np.maximum.reduceat(times, firsts))
        return means, np.add.reduceat(burns, firsts)


def _within(times: Array, spans: Array) -> Array:
    starts, ends = spans.reshape(-1, 2).T
    return np.searchsorted(starts, times, "right") > np.searchsorted(ends, times, "left")
