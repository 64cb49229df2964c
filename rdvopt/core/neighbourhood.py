"""The descent from one answer under a subclass's own `objective` and `constraints`.

Those methods judge whole trajectories, and a true flight may be dear. So SLSQP shows them sketches,
and differences their values. Only the point where it ends is flown.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rdvopt.core.candidates import Judge, constraint_row, constraints_of, merit, scored
from rdvopt.core.formulations import Formulation
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.numerics.slsqp import slsqp

#: In scaled variables: a finite difference, how far inside a constraint to aim, and a closed miss.
STEP, _INSIDE, _CLOSED = 1e-6, 1e-7, 1e-10
_ITERATIONS, _CLOSING_ITERATIONS, _FLIGHTS = 60, 20, 4
#: A search ends once so many points in a row have gained less than this.
_PATIENCE, _GAIN = 60, 1e-5
#: What a violation adds to the objective, both being scaled; and the value of what is undefined.
_PRICE, _UNDEFINED = 10.0, 1e6


@dataclass(frozen=True, kw_only=True)
class Neighbourhood:
    """The answers near one. A point holds changes to it, in units that bend the problem alike."""

    lower: Array
    upper: Array
    #: From points (n, d) to a sketch of each, or None, and to rows (n, m) of the model's own
    #: limits: first the `equalities`, and then those that must be at most 0.
    sketches: Callable[[Array], tuple[Sequence[Trajectory | None], Array]]
    equalities: int = 0
    #: From a point to its true flight, if it has one.
    fly: Callable[[Array], Trajectory | None]


def descend(model: Judge, near: Neighbourhood, run: Run) -> Trajectory | None:
    """The flight that a descent ends at, whether or not it passes. It is offered to the run."""
    x, flown = np.clip(0.0, near.lower, near.upper), None
    if not len(x) or (start := near.sketches(x[None])[0][0]) is None:
        return None
    descent = _Descent(model, near, run, list(constraints_of(model, scored(model, start))), x)
    for _ in range(_FLIGHTS):
        x = descent.cheapest(x)
        if (run.best and run.expired) or (found := near.fly(x)) is None:
            break
        flown = min(filter(None, [flown, scored(model, found)]), key=lambda one: merit(model, one))
        if not (merit(model, found)[0] and descent.tighten(x, scored(model, found))):
            break
    run.offer(Formulation(decode=lambda _: flown), (), local=True)
    return flown


class _Descent:
    """Its rows are the objective, the model's own limits, the named constraints and any others."""

    def __init__(
        self, model: Judge, near: Neighbourhood, run: Run, names: list[str], start: Array
    ) -> None:
        self._model, self._near, self._run, self._names = model, near, run, names
        rows = self._rows(start[None])[0]
        self._margins, self._scales = np.zeros(len(rows)), np.ones(len(rows))
        slopes = np.linalg.norm(self._jacobian(start), axis=1)
        slopes[0] = max(slopes[0], 0.1 * abs(rows[0]))
        self._scales = np.where(slopes > 0, slopes, 1.0)
        self._scales[1 : 1 + near.equalities] = 1.0
        # A row that rests at 0 while it is kept, as a yes or a no does, has no inside.
        self._aims = _INSIDE * (slopes > 0)
        self._aims[: 1 + near.equalities] = [0.0, *[-_CLOSED] * near.equalities]

    def cheapest(self, start: Array) -> Array:
        """SLSQP nears the limits only as it converges, so they are then met by the least change."""
        kept, nearly = self._search(start, None, _ITERATIONS)
        return min(kept, self._search(nearly, nearly, _CLOSING_ITERATIONS)[0], key=self._rank)

    def tighten(self, x: Array, flown: Trajectory) -> bool:
        """Spare as much as a flight broke each constraint by; False if its sketch did so too."""
        is_kept, own = not self._rank(x)[0], slice(-1 - len(self._names), None)
        broken = np.nan_to_num(constraint_row(self._model, flown, self._names)).clip(0.0)
        self._margins[own] = 2 * self._margins[own] + 1.2 * broken
        return is_kept

    def _search(self, start: Array, anchor: Array | None, iterations: int) -> tuple[Array, Array]:
        """The best point, and the best at a price on violations. An anchor is what to stay near."""
        seen, twice = list[tuple[float, float, Array]](), slice(1, 1 + self._near.equalities)

        # Each equality is two inequalities, since as equations they may not be independent.
        def values(x: Array) -> Array:
            seen.append((*self._rank(x, rows := self._scaled(x)), x.copy()))
            rows[0] = rows[0] if anchor is None else (x - anchor) @ (x - anchor) / 2
            return np.append(rows + self._aims, -rows[twice] - _CLOSED)

        def jacobian(x: Array) -> Array:
            rows = self._jacobian(x)
            rows[0] = rows[0] if anchor is None else x - anchor
            return np.vstack([rows, -rows[twice]])

        def priced() -> list[float]:
            return [objective + _PRICE * violation for violation, objective, _ in seen]

        def stop() -> bool:
            before = min(priced()[1:-_PATIENCE], default=math.inf)
            return self._run.expired or min(priced()[-_PATIENCE:]) > before - _GAIN

        bounds = list(zip(self._near.lower, self._near.upper, strict=True))
        values(start)
        slsqp(values, jacobian, start, stop, bounds, iterations, 1e-9)
        return min(seen, key=lambda row: row[:2])[2], seen[int(np.argmin(priced()))][2]

    def _rank(self, x: Array, rows: Array | None = None) -> tuple[float, float]:
        rows, count = self._scaled(x) if rows is None else rows, 1 + self._near.equalities
        misses = np.abs(rows[1:count]) - 100 * _CLOSED
        return float(np.append(misses, rows[count:]).clip(0.0).sum()), float(rows[0])

    def _scaled(self, x: Array) -> Array:
        rows = (self._rows(x[None])[0] + self._margins) / self._scales
        return np.where(np.isfinite(rows), rows, _UNDEFINED)

    def _jacobian(self, x: Array) -> Array:
        """Each variable steps back where it cannot go on."""
        steps = np.where(x + STEP <= self._near.upper, STEP, -STEP)
        here, *there = self._rows(np.vstack([x, x + np.diag(steps)]))
        rows = np.array(there)
        if (is_stuck := ~np.isfinite(rows[:, 0])).any():
            steps[is_stuck] *= -1.0
            rows[is_stuck] = self._rows(x + np.diag(steps)[is_stuck])
        with np.errstate(invalid="ignore"):
            slopes = (rows - here).T / steps / self._scales[:, None]
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def _rows(self, points: Array) -> Array:
        self._run.count(len(points))
        sketches, own = self._near.sketches(points)
        rows = np.full((len(points), 2 + len(self._names)), math.nan)
        for row, sketch in zip(rows, sketches, strict=True):
            if sketch := sketch and scored(self._model, sketch):
                row[:] = sketch.objective, *constraint_row(self._model, sketch, self._names)
        return np.hstack([rows[:, :1], own, rows[:, 1:]])
