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
from rdvopt.numerics.chebyshev import Piecewise, spread

#: Places in each piece: where peaks are looked for, between two of those, and for the bound.
_COARSE, _ZOOM, _FINE = np.linspace(-1, 1, 33), np.linspace(0, 1, 129), np.linspace(-1, 1, 2049)
_MOST_ROUNDS, _MOST_PEAKS, _MOST_ARRIVALS = 300, 12, 200
#: The price of a unit of `wanted` that no impulse gives.
_UNMET = 1e5
_OPTIONS = {"output_flag": False, "presolve": "off", "simplex_strategy": 4}
_OPTIONS |= {"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10}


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
        dates = spread(self._breaks, _FINE).ravel()
        is_open = dates >= self.arrivals[0]
        found, bounds = [self.at(self.arrivals[1])], np.zeros(is_open.sum())
        while True:
            bounds = np.fmax(bounds, self._bounds(found[-1].multiplier, dates)[is_open])
            best, weakest = min(found, key=lambda each: each.cost), dates[is_open][bounds.argmin()]
            is_closed = bounds.min() >= best.cost * (1 - CLOSED_GAP)
            is_tried = any(each.arrival == weakest for each in found)
            if is_closed or is_tried or len(found) == _MOST_ARRIVALS or stop():
                return best, float(bounds.min())
            found.append(self.at(float(weakest)))

    def at(self, arrival: float) -> Impulses:
        """The cheapest plan for one arrival, by column generation."""
        import highspy

        wanted = self.wanted(arrival)
        size, count = float(np.linalg.norm(wanted)), len(wanted)
        spans = np.minimum([span for span in self.spans if span[0] <= arrival], arrival)
        if not (size and len(spans)):
            return Impulses(np.empty(0), np.empty((0, 3)), arrival, size and math.inf, wanted)
        program = highspy.Highs()
        for option in _OPTIONS.items():
            program.setOptionValue(*option)
        program.addRows(count, wanted / size, wanted / size, 0, [], [], [])
        _add_columns(program, np.vstack([np.eye(count), -np.eye(count)]), _UNMET)
        peaks, columns, bound, proof = self._peak_finder(spans), [np.empty((0, 4))], 0.0, wanted
        for _ in range(_MOST_ROUNDS):
            program.run()
            solution = program.getSolution()
            multiplier, amounts = np.array(solution.row_dual), np.array(solution.col_value)
            times, primers = peaks(self.primer(multiplier))
            lengths, cost = self.lengths(primers), multiplier @ wanted / size
            if cost > bound * lengths.max():
                bound, proof = cost / lengths.max(), multiplier / lengths.max()
            if cost - bound <= 0.2 * CLOSED_GAP * cost:
                break
            times, ways = times[lengths > 1], (primers / lengths[:, None].clip(1))[lengths > 1]
            if self.by_axes:
                ways = np.eye(3)[np.abs(ways).argmax(axis=1)] * np.sign(ways)
            _add_columns(program, np.einsum("kij,kj->ki", self.gain(times), ways), 1.0)
            columns.append(np.column_stack([times, ways]))
        unmet, amounts = np.split(amounts, [2 * count])
        used = np.flatnonzero(amounts > 1e-9 * cost)
        made = np.vstack(columns)[used]
        times, burns = self._joined(made[:, 0], size * amounts[used, None] * made[:, 1:])
        return Impulses(
            times, burns, arrival, size * cost if unmet.sum() < 1e-7 else math.inf, proof
        )

    @cached_property
    def _breaks(self) -> Array:
        """No piece holds the edge of a span, or the earliest arrival, except at its end."""
        breaks = np.unique([*self.gain.breaks, *np.ravel(self.spans), *self.arrivals])
        return breaks[breaks <= self.arrivals[1]]

    def _peak_finder(self, spans: Array) -> Callable[[Piecewise], tuple[Array, Array]]:
        """From a primer to the dates of its highest peaks within the spans, and its values."""
        every = np.unique([*spread(self._breaks, _COARSE).ravel(), *spans.ravel()])
        dates = every[_within(every, spans)]
        rows, own = np.arange(len(dates)), np.searchsorted(spans[:, 0], dates, "right")
        is_joined = own[1:] == own[:-1]
        before, after = rows - np.append(False, is_joined), rows + np.append(is_joined, False)

        def peaks(primer: Piecewise) -> tuple[Array, Array]:
            lengths = self.lengths(primer(dates))
            tops = np.flatnonzero((lengths >= lengths[before]) & (lengths >= lengths[after]))
            tops = tops[np.argsort(-lengths[tops])[:_MOST_PEAKS]]
            near = dates[before[tops], None] * (1 - _ZOOM) + dates[after[tops], None] * _ZOOM
            near = near.clip(dates[before[tops], None], dates[after[tops], None])
            values = primer(near)
            highest = np.arange(len(tops)), self.lengths(values).argmax(axis=1)
            return near[highest], values[highest]

        return peaks

    def _bounds(self, multiplier: Array, dates: Array) -> Array:
        """For an arrival at each date. Between two dates, the lesser of their bounds holds.

        There the worth is above a chord and the primer under one, and the ratio of two chords is
        least at an end.
        """
        step, primer = _FINE[1] - _FINE[0], self.primer(multiplier).on(self._breaks)
        worth = Piecewise(self.wanted.breaks, self.wanted.terms @ multiplier).on(self._breaks)
        most = (
            self.lengths(primer.at_places(_FINE)) + (primer.bulges(step) + primer.tails())[:, None]
        )
        least = worth.at_places(_FINE)[..., 0] - (worth.bulges(step) + worth.tails())[:, None]
        so_far = np.maximum.accumulate(most.ravel() * _within(dates, np.array(self.spans)))
        with np.errstate(divide="ignore", invalid="ignore"):
            return least.ravel() / so_far

    def _joined(self, times: Array, burns: Array) -> tuple[Array, Array]:
        """The program makes one burn of several columns, at dates all but the same."""
        order = np.argsort(times)
        times, burns = times[order], burns[order]
        pieces = np.searchsorted(self._breaks[1:-1], times[1:])
        is_near = np.diff(times) < 0.005 * np.diff(self._breaks)[pieces]
        is_near &= (np.sum(burns[1:] * burns[:-1], axis=1) > 0) | (np.diff(times) == 0)
        is_near &= _within((times[1:] + times[:-1]) / 2, np.array(self.spans))
        firsts = np.flatnonzero(np.append(True, ~is_near))[: len(times)]
        sizes = np.linalg.norm(burns, axis=1)
        means = np.add.reduceat(sizes * times, firsts) / np.add.reduceat(sizes, firsts)
        means = means.clip(times[firsts], np.maximum.reduceat(times, firsts))
        return means, np.add.reduceat(burns, firsts)


def _within(times: Array, spans: Array) -> Array:
    starts, ends = spans.reshape(-1, 2).T
    return np.searchsorted(starts, times, "right") > np.searchsorted(ends, times, "left")


def _add_columns(program: Any, columns: Array, price: float) -> None:
    count, rows = columns.shape
    bounds = np.full(count, price), np.zeros(count), np.full(count, np.inf)
    places = rows * np.arange(count), np.tile(np.arange(rows), count)
    program.addCols(count, *bounds, columns.size, *places, columns.ravel())
