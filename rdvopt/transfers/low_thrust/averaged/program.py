"""One step of sequential convex programming: the averaged problem, linearised, solved by its dual.

Given the multipliers, each node's best throttle has a closed form. So Newton's method works on a
few dozen multipliers, and never on the thousands of throttles.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.low_thrust.kernels.averaging import best_throttles


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    multipliers: Array
    tables: Array
    #: What the throttles change in each segment.
    effects: Array
    #: The change of the whole sweep.
    stretch: float
    #: Of the dual, which is concave.
    value: float
    gradient: Array
    curvatures: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Program:
    """Row 0 is the objective. The next `equalities` rows must be 0, and the others at most 0."""

    #: Each row's value if nothing changes, and its derivatives by each segment's change of state
    #: and by the whole sweep.
    values: Array
    by_effects: Array
    by_stretch: Array
    equalities: int
    #: As `best_throttles` takes them.
    gains: Array
    weights: Array
    anchor: Array
    prices: Array
    caps: Array
    stiffness: float
    #: The stretch that a unit of its price calls for; 0 holds the sweep.
    compliance: float
    #: Keeps the multipliers near their last values, so that a step exists even if no flight does.
    proximity: float

    @cached_property
    def units(self) -> Array:
        """In these a constraint is about the share of full thrust that it calls for."""
        rows, whole = self.by_effects[1:].swapaxes(0, 1), self.weights.sum()
        gains = (np.sqrt(self.weights)[..., None, None] * self.gains).swapaxes(1, 2)
        gains = gains.reshape(*gains.shape[:2], -1)
        squares = np.sum((rows @ (gains @ gains.swapaxes(1, 2))) * rows, (0, 2))
        return np.sqrt(whole * squares) + 1e-9 * np.abs(self.by_stretch[1:]) + 1e-12 * whole

    def solve(self, start: Array, tolerance: float) -> Solution:
        """By Newton's method, projected on the signs of the multipliers."""
        rows, count = self.by_effects[1:], len(start)
        units, metric = self.units, self.units**2 / self.weights.sum()
        is_signed, damping = np.arange(count) >= self.equalities, 1e-4
        best = self._at(start, start, metric)
        for _ in range(60):
            free = np.flatnonzero(~is_signed | (best.multipliers > 0) | (best.gradient > 0))
            if not np.abs(best.gradient[free] / units[free]).max() > tolerance:
                break
            own = rows[free].swapaxes(0, 1)
            hessian = np.tensordot(own @ best.curvatures, own, ((0, 2), (0, 2)))
            hessian += self.compliance * np.outer(*[self.by_stretch[1:][free]] * 2)
            for _ in range(25):
                moved, ridge = best.multipliers.copy(), self.proximity + damping / self.stiffness
                moved[free] += np.linalg.solve(
                    hessian + np.diag(ridge * metric[free]), best.gradient[free]
                )
                moved[is_signed] = np.maximum(moved[is_signed], 0.0)
                trial = self._at(moved, start, metric)
                # Near the top, rounding hides a rise in value that the gradient still shows.
                if trial.value > best.value or trial.gradient @ (moved - best.multipliers) > 0:
                    break
                damping = max(6.0 * damping, 1e-7)
            else:
                break
            best, damping = trial, damping / 8.0
        return best

    def _at(self, multipliers: Array, start: Array, metric: Array) -> Solution:
        weights = np.append(1.0, multipliers)
        costates = np.tensordot(weights, self.by_effects, 1)
        terms = self.gains, self.weights, self.anchor, self.prices, self.caps, self.stiffness
        tables, total, effects, curvatures = best_throttles(costates, *terms)
        price, pull = weights @ self.by_stretch, self.proximity * metric * (multipliers - start)
        stretch = -self.compliance * price
        rows = self.values + np.tensordot(self.by_effects, effects, 2) + self.by_stretch * stretch
        total += 0.5 * (price * stretch - pull @ (multipliers - start))
        return Solution(
            multipliers=multipliers,
            tables=tables,
            effects=effects,
            stretch=float(stretch),
            value=float(total + multipliers @ self.values[1:]),
            gradient=rows[1:] - pull,
            curvatures=curvatures,
        )
