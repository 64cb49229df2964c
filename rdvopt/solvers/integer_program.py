"""A linear program in whole numbers alone, as CP-SAT needs it.

Where rounding is unavoidable an inequality is tightened, so a point of the scaled program always
keeps the original one. The scaled program may then miss points, and its bounds prove nothing.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.solvers.linear import LinearProgram

#: Lattice points across a continuous variable, and how far an unbounded variable may go.
_RESOLUTION, _FAR = 1e7, 1e7
#: The largest sum that a row may reach: exact in a double, and far from overflow.
_HEADROOM = 2.0**52
_LARGEST_DENOMINATOR = 10**6


@dataclass(frozen=True)
class IntegerRow:
    columns: list[int]
    weights: list[int]
    lower: int
    upper: int


class IntegerProgram:
    """Variable k stands for steps[k] times a whole number between lower[k] and upper[k]."""

    def __init__(self, program: LinearProgram) -> None:
        low = np.where(np.isinf(program.lower), np.minimum(program.upper, 0) - _FAR, program.lower)
        high = np.where(np.isinf(program.upper), np.maximum(program.lower, 0) + _FAR, program.upper)
        bounded = np.isfinite(program.upper - program.lower)
        size = np.maximum(np.maximum(np.abs(low), np.abs(high)), 1e-300)
        fine = np.where(bounded, 10.0 ** np.floor(np.log10(size / _RESOLUTION)), 1e-4)
        self.steps = np.where(program.whole, 1.0, fine)
        self.lower = np.ceil(low / self.steps - 1e-9).astype(np.int64)
        self.upper = np.floor(high / self.steps + 1e-9).astype(np.int64)
        self._reach = np.maximum(np.maximum(np.abs(self.lower), np.abs(self.upper)), 1.0)
        #: Whether it has exactly the original's points.
        self.is_exact = bool(program.whole.all() and bounded.all())
        self.rows = [
            self._row(columns, np.array(weights) * self.steps[columns], least, most)
            for (columns, weights), least, most in zip(
                program.rows, program.row_lower, program.row_upper, strict=True
            )
        ]
        costs = program.costs * self.steps
        self.cost_scale = self._scale(costs, self._reach)
        self.costs = np.round(costs * self.cost_scale).astype(np.int64)
        #: The most by which rounding the costs can move the objective.
        self.cost_error = float(np.abs(self.costs / self.cost_scale - costs) @ self._reach)

    def _scale(self, weights: Array, reach: Array) -> float:
        """The least factor that makes every weight whole, or else the largest that fits."""
        largest = _HEADROOM / max(float(np.abs(weights) @ reach), 1e-300)
        factor = 1
        for weight in np.unique(weights[weights != np.round(weights)]):
            near = Fraction(weight * factor).limit_denominator(_LARGEST_DENOMINATOR)
            factor *= near.denominator
            if (
                abs(near - weight * factor / near.denominator) > 4e-16 * abs(near)
                or factor > largest
            ):
                break
        else:
            if factor <= largest:
                return float(factor)
        return 10.0 ** math.floor(math.log10(min(largest, 1e14 / np.abs(weights).max())))

    def _row(self, columns: list[int], weights: Array, least: float, most: float) -> IntegerRow:
        scale = self._scale(weights, self._reach[columns])
        scaled = weights * scale
        whole = np.round(scaled)
        error = np.where(np.abs(scaled - whole) <= 1e-15 * np.abs(scaled), 0.0, scaled - whole)
        ends = error * self.lower[columns], error * self.upper[columns]
        under, over = np.minimum(*ends).sum(), np.maximum(*ends).sum()
        if error.any():
            self.is_exact = False
            if least == most:  # an equality can only be kept to within the rounding
                under, over = over + 0.5, under - 0.5
        lower, upper = (
            float(np.clip(end, -2 * _HEADROOM, 2 * _HEADROOM))
            for end in (least * scale - under, most * scale - over)
        )
        return IntegerRow(
            columns,
            whole.astype(np.int64).tolist(),
            math.ceil(lower - 4e-16 * abs(lower)),
            math.floor(upper + 4e-16 * abs(upper)),
        )
