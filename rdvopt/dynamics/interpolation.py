"""The motion between the rows of a table of states, and how far it may be off."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.dynamics.conics import coasted

#: The values that shape each step: a polynomial of degree 7.
_CONDITIONS = 8
#: In steps. Rows that are closer together would magnify each other's rounding.
_LEAST_SPACING = 0.45
#: An impulse within a step leaves about so many times what one more row changes.
_MARGIN = 4.0
#: In parts of the distance: the longest step that thinning makes, and the most that rounding moves.
_DENSE, _ROUNDING = 0.05, 1e-6


class _Steps(NamedTuple):
    """For each step, Newton's form of what its first row's conic leaves out."""

    nodes: Array
    coefficients: Array
    #: False where no conic helps, and the polynomial is the whole motion.
    on_conic: Any
    #: Of the position in the middle of the step, in km.
    errors: Array


class Interpolant:
    """Each step goes through the nearest rows; beside a burn or a close pass, those of one side.

    The choice is that of an ENO scheme (Harten et al. 1987).
    """

    def __init__(self, times: Array, states: Array, mu: float, hermite: bool) -> None:
        rows = _thinned_rows(times, states, mu)
        self.times, self.states, self._mu = times[rows], states[rows], mu
        fit = partial(_Fit, self.times, self.states, mu, hermite)
        self._steps = fit().centred()
        for steps in (fit().one_sided(back) for back in (True, False)):
            better = steps.errors < self._steps.errors
            for own, other in zip(self._steps, steps, strict=True):
                own[better] = other[better]

    def __call__(self, times: Array) -> Array:
        """Rows (r, v)."""
        step = self._step_at(times)
        nodes, coefficients, conic, _ = (column[step] for column in self._steps)
        elapsed = times - self.times[step]
        rows = np.hstack(_newton_form(nodes, coefficients, elapsed))[:, :6]
        rows[conic] += coasted(self.states[step[conic]], elapsed[conic], self._mu)
        return rows

    def error_at(self, t: float) -> tuple[float, tuple[float, float]]:
        """How far the position may be off at a time, in km, and the times of the rows around it."""
        first, last = self.times[(step := self._step_at(t)) : step + 2].tolist()
        part = (t - first) / (last - first)
        share = min(abs(4.0 * part * (1.0 - part)), 1.0)
        return share * float(self._steps.errors[step]), (first, last)

    def _step_at(self, times: Any) -> Any:
        return np.searchsorted(self.times[1:-1], times, side="right")


def _newton_form(nodes: Array, coefficients: Array, elapsed: Array) -> tuple[Array, Array]:
    """The value and the rate of each row's polynomial, by Horner's rule."""
    value, rate = np.zeros((2, len(elapsed), coefficients.shape[2]))
    for k in reversed(range(nodes.shape[1])):
        factor = (elapsed - nodes[:, k])[:, None]
        value, rate = value * factor + coefficients[:, k], rate * factor + value
    return value, rate


def _thinned_rows(times: Array, states: Array, mu: float) -> Any:
    """All but those so near to their neighbours that they add nothing but their rounding."""
    steps = np.diff(times)
    around = np.minimum(np.append(np.inf, steps[:-1]), np.append(steps[1:], np.inf))
    short = np.flatnonzero((steps < 0.05 * around) & (len(steps) > 1))
    first, second = states[short], states[short + 1]
    residuals = np.linalg.norm((coasted(first, steps[short], mu) - second)[:, 3:], axis=1)
    short = short[residuals < 0.01 * np.linalg.norm((second - first)[:, 3:], axis=1)]
    rows = np.delete(np.arange(len(times)), np.minimum(short + 1, len(times) - 2))
    while len(spare := _too_dense(times[rows], states[rows], mu)):
        rows = np.delete(rows, spare)
    return rows


def _too_dense(times: Array, states: Array, mu: float) -> Any:
    """Every other row, where the rounding of positions, over a step, swamps the smooth velocity."""
    odd = np.arange(1, len(times) - 1, 2)
    radius, speed = np.linalg.norm(states[odd].reshape(-1, 2, 3), axis=2).T
    is_close = (times[odd + 1] - times[odd - 1]) * speed < _DENSE * radius
    odd, radius, speed = odd[is_close], radius[is_close], speed[is_close]
    if not len(odd):
        return odd
    sides = np.array([odd - 1, odd + 1])
    steps = times[sides] - times[odd]
    conic = coasted(np.tile(states[odd], (2, 1)), steps.ravel(), mu).reshape(2, -1, 6)
    shifts, perturbation = np.split((states[sides] - conic) / steps[..., None], 2, axis=2)
    # In a smooth motion the trapezoidal rule misses by less than the perturbation changes.
    residuals = np.linalg.norm(shifts - 0.5 * perturbation * steps[..., None], axis=2)
    change = np.linalg.norm(perturbation[1] - perturbation[0], axis=1) * np.abs(steps).max(axis=0)
    is_rounding = (residuals * np.abs(steps)).max(axis=0) < _ROUNDING * radius
    # Judged by their neighbourhood, rows go evenly, and none goes beside a burn.
    residual = np.median(_around(residuals.max(axis=0), 8), axis=1)
    change = _around(change, 2).max(axis=1)
    return odd[is_rounding & (residual > np.maximum(3 * change, 1e-8 * speed))]


def _around(values: Array, reach: int) -> Array:
    return np.lib.stride_tricks.sliding_window_view(np.pad(values, reach, "reflect"), 2 * reach + 1)


class _Fit:
    """The polynomials of all steps, each of which takes in one row after another."""

    def __init__(self, times: Array, states: Array, mu: float, hermite: bool) -> None:
        self.times, self.states, self.mu, self.hermite = times, states, mu, hermite
        self.lengths = lengths = np.diff(times)
        r, v = states[:-1, :3], states[:-1, 3:]
        off_line = np.linalg.norm(states[1:, :3] - r - lengths[:, None] * v, axis=1)
        off_conic = np.linalg.norm((states[1:] - coasted(states[:-1], lengths, mu))[:, :3], axis=1)
        self.on_conic = (off_conic < 0.5 * off_line) & hermite
        # With no third row: a cubic follows a smooth force to the square of the angle swept.
        swept = lengths * np.linalg.norm(v, axis=1) / np.linalg.norm(r, axis=1)
        self.errors = np.where(
            self.on_conic, off_conic * np.clip(swept**2 / 20, 0.01, 2), off_line / 4
        )
        self.nodes = np.empty((len(lengths), 0))
        self.coefficients = np.empty((len(lengths), 0, 3 if hermite else 6))

    def centred(self) -> _Steps:
        """What one more row would change is the estimate of the error."""
        times, errors = self.times, self.errors
        left, right = np.arange(len(times) - 1), np.arange(1, len(times))
        self._take(left)
        self._take(right)
        while self.nodes.shape[1] <= _CONDITIONS:
            before, after = self._next(left, back=True), self._next(right, back=False)
            is_nearer = times[:-1] - times[before] < times[after] - times[1:]
            back = (before < left) & (is_nearer | (after == right))
            grows = back | (after > right)
            left, right = np.where(back, before, left), np.where(back, right, after)
            change = self._take(np.where(back, left, right), grows)
            errors = np.where(grows, _MARGIN * change, errors)
        self.coefficients[:, _CONDITIONS:] = 0.0
        return _Steps(self.nodes, self.coefficients, self.on_conic, errors)

    def one_sided(self, back: bool) -> _Steps:
        """The step's far row comes last, so that a burn within the step shows as its error."""
        first = np.arange(len(self.lengths))
        rows, far = (first, first + 1) if back else (first + 1, first)
        whole = np.ones(len(first), bool)
        self._take(rows)
        while self.nodes.shape[1] < _CONDITIONS:
            rows, last = self._next(rows, back), rows
            self._take(rows, whole := whole & (rows != last))
        errors = np.where(whole, self._take(far, whole), np.inf)
        return _Steps(self.nodes, self.coefficients, self.on_conic, errors)

    def _next(self, rows: Any, back: bool) -> Any:
        """The nearest row that is far enough beyond each; itself if there is none."""
        times, spacing = self.times, _LEAST_SPACING * self.lengths
        if back:
            found = np.searchsorted(times, times[rows] - spacing, "right") - 1
        else:
            found = np.searchsorted(times, times[rows] + spacing)
        return np.where((found >= 0) & (found < len(times)), found, rows)

    def _take(self, rows: Any, grows: Any = True) -> Array:
        """Add a row to each step that `grows`, and return how far that can move its middle."""
        offsets = self.times[rows] - self.times[:-1]
        wanted, conic = self.states[rows], self.on_conic
        wanted[conic] -= coasted(self.states[:-1][conic], offsets[conic], self.mu)
        value, rate = _newton_form(self.nodes, self.coefficients, offsets)
        gaps = np.where(np.reshape(grows, (-1, 1)), offsets[:, None] - self.nodes, np.inf)
        product, middle = gaps.prod(axis=1, keepdims=True), 0.5 * self.lengths[:, None]
        added = [(wanted[:, : value.shape[1]] - value) / product]
        change = np.linalg.norm(added[0][:, :3], axis=1)
        if self.hermite:
            slope = (1.0 / gaps).sum(axis=1, keepdims=True)
            added.append((wanted[:, 3:] - rate) / product - added[0] * slope)
            change += np.linalg.norm(added[1] * (middle - offsets[:, None]), axis=1)
        weight = np.abs((middle - self.nodes).prod(axis=1))
        self.nodes = np.hstack([self.nodes, np.tile(offsets[:, None], len(added))])
        self.coefficients = np.hstack([self.coefficients, np.stack(added, axis=1)])
        return weight * change
