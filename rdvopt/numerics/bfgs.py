"""BFGS from many starts at once, in the unit box, on a merit that is mostly a sum of lengths."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.linear_algebra import bfgs_update, cholesky, solve_factored
from rdvopt.numerics.vectors import Array

_DIFFERENCE = 1e-7
_LONGEST_STEP = 0.5
_TRIES = 10


class Measures(NamedTuple):
    """What the search needs to know of n points."""

    #: What is minimised, of order one; infinite where it is undefined.
    merits: Array
    #: The vectors whose lengths are summed, as (n, vectors, 3), such as the burns. Zeros will do.
    vectors: Array
    #: Which smooth piece of the merit each point is on. Passing them back keeps to those pieces.
    pieces: Array


Merit = Callable[[Array, Array | None], Measures]


@kernel
def _update_each(hessians: Array, steps: Array, changes: Array, work: Array) -> None:
    for k in range(len(steps)):
        bfgs_update(hessians[k], steps[k], changes[k], work)


@kernel
def _newton_steps(factors: Array, steps: Array) -> None:
    """From copies of the Hessians, and the negated gradients in `steps`."""
    for k in range(len(steps)):
        if cholesky(factors[k], 1e-15):
            solve_factored(factors[k], steps[k])


class _Searches:
    """They move in angles, with x = (1 - cos angle) / 2, so that a bound is no corner."""

    def __init__(self, measure: Merit, starts: Array, fixed: int) -> None:
        self._measure, self.size = measure, starts.shape[1] - fixed
        self.angles = np.arccos(1 - 2 * np.clip(starts[:, : self.size], 1e-6, 1 - 1e-6))
        self._fixed = starts[:, self.size :]
        self.here = self.measure(np.arange(len(starts)), self.angles)

    def points(self, rows: Array, angles: Array) -> Array:
        return np.hstack([(1 - np.cos(angles)) / 2, self._fixed[rows]])

    def measure(self, rows: Array, angles: Array, pieces: Array | None = None) -> Measures:
        return self._measure(self.points(rows, angles), pieces)

    def perturbed(self, rows: Array) -> Measures:
        angles = self.angles[rows, None] + _DIFFERENCE * np.eye(self.size)
        each = np.repeat(rows, self.size)
        return self.measure(each, angles.reshape(-1, self.size), self.here.pieces[each])

    def gradients(self, rows: Array, perturbed: Measures) -> Array:
        rises = perturbed.merits.reshape(-1, self.size) - self.here.merits[rows, None]
        return np.where(np.isfinite(rises), rises, 0.0) / _DIFFERENCE

    def first_hessians(self, rows: Array, perturbed: Measures) -> Array:
        """The Gauss-Newton matrix, which knows the narrow valleys of many revolutions."""
        vectors = self.here.vectors[rows]
        changes = perturbed.vectors.reshape(len(rows), self.size, -1, 3) - vectors[:, None]
        lengths = np.linalg.norm(vectors, axis=2)
        weights = (lengths + 0.2 * lengths.mean(axis=1, keepdims=True) + 1e-9) ** -0.5
        changes = np.nan_to_num(changes * weights[:, None, :, None], posinf=0, neginf=0)
        jacobians = changes.reshape(len(rows), self.size, -1) / _DIFFERENCE
        return jacobians @ jacobians.swapaxes(1, 2) + 0.1 * np.eye(self.size)

    def line_search(self, rows: Array, directions: Array, gradients: Array) -> Array:
        """Shortens or lengthens each step. Returns the steps taken."""
        start, merits = self.angles[rows], self.here.merits[rows]
        slopes = np.sum(directions * gradients, axis=1)
        longest = _LONGEST_STEP / (np.abs(directions).max(axis=1) + 1e-300)
        lengths, trying = np.minimum(longest, 1.0), np.arange(len(rows))
        for _ in range(_TRIES):
            own, length = rows[trying], lengths[trying]
            angles = start[trying] + length[:, None] * directions[trying]
            tried = self.measure(own, angles)
            better = tried.merits < self.here.merits[own]
            self.angles[own[better]] = angles[better]
            for known, new in zip(self.here, tried, strict=True):
                known[own[better]] = new[better]
            steep = tried.merits - merits[trying] < 0.8 * length * slopes[trying]
            lengths[trying] = np.minimum(length * np.where(better, 4.0, 0.25), longest[trying])
            unmoved = self.here.merits[own] == merits[trying]
            trying = trying[unmoved | (better & steep & (length < longest[trying]))]
            if not len(trying):
                break
        return self.angles[rows] - start


@np.errstate(all="ignore")
def minimise(
    measure: Merit, starts: Array, fixed: int, iterations: int, stop: Callable[[], bool]
) -> tuple[Array, Array]:
    """The points reached and their merits. The last `fixed` variables keep their values."""
    searches = _Searches(measure, starts, fixed)
    rows = np.flatnonzero(np.isfinite(searches.here.merits))
    if len(rows):
        perturbed = searches.perturbed(rows)
        gradients, hessians = (
            searches.gradients(rows, perturbed),
            searches.first_hessians(rows, perturbed),
        )
    for _ in range(iterations):
        if not len(rows) or stop():
            break
        before = searches.here.merits[rows]
        _newton_steps(hessians.copy(), directions := -gradients)
        steps = searches.line_search(rows, directions, gradients)
        going = before - searches.here.merits[rows] > 1e-11 * before
        rows, old, hessians = rows[going], gradients[going], hessians[going]
        gradients = searches.gradients(rows, searches.perturbed(rows))
        _update_each(hessians, steps[going], gradients - old, np.empty(searches.size))
    return searches.points(np.arange(len(starts)), searches.angles), searches.here.merits
