"""A linear program in whole numbers alone, as CP-SAT needs it.

Where rounding is unavoidable it is outward. So every point of the original has a neighbour here,
and bounds stay true unless a range had to be cut short.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.solvers.linear.program import LinearProgram
from rdvopt.solvers.linear.whole_rows import common_unit, with_whole_rows

#: The widest range of a whole number that is kept.
WIDEST = 2.0**36
#: The largest sum that a row may reach, far from overflow, and the largest rounded coefficient.
_HEADROOM, _LARGEST_WEIGHT = 2.0**60, 2.0**36


@dataclass(frozen=True)
class LatticeRow:
    columns: list[int]
    weights: list[int]
    lower: int
    upper: int


class IntegerForm:
    """Column k stands for steps[k] times a whole number between lower[k] and upper[k]."""

    def __init__(self, program: LinearProgram, resolution: float) -> None:
        """With so many steps across each continuous column. All bounds must be finite."""
        program = with_whole_rows(program)
        is_fluid = ~program.whole & (program.lower < program.upper)
        widths = np.where(is_fluid, program.upper - program.lower, resolution)
        self.steps = 2.0 ** np.ceil(np.log2(widths / resolution))
        self.lower = np.round(program.lower / self.steps).astype(np.int64)
        self.upper = np.round(program.upper / self.steps).astype(np.int64)
        self._reach = np.maximum(np.abs(self.lower), np.abs(self.upper)).astype(float)
        self._off_lattice = 0.5 * is_fluid
        #: Whether it has exactly the original's points.
        self.is_exact = not is_fluid.any()
        is_limited = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
        self.rows = [
            part for row in np.flatnonzero(is_limited).tolist() for part in self._rows(program, row)
        ]
        priced = np.flatnonzero(program.costs)
        #: The original objective is at least cost_unit times this row's sum, less cost_error.
        self.cost_unit, weights, error = self._rounded_down(program.costs[priced], priced)
        self.cost = LatticeRow(priced.tolist(), weights, 0, 0)
        self.cost_error = error * self.cost_unit

    def _rounded_down(self, values: Array, columns: Array) -> tuple[float, list[int], float]:
        """A unit, whole weights in it, and the most by which their sum can pass the true one."""
        weights = values * self.steps[columns]
        sizes = np.abs(weights)
        finest = sizes @ self._reach[columns] / _HEADROOM
        if not self._off_lattice[columns].any():
            finest = max(finest, sizes.max(initial=0.0) / _LARGEST_WEIGHT)
        unit = common_unit(weights)
        if unit and unit >= finest:
            weights = whole = np.round(weights / unit)
        else:
            unit = 2.0 ** math.ceil(math.log2(finest))
            weights, whole = weights / unit, np.floor(weights / unit)
        error = (weights - whole) @ np.maximum(-self.lower[columns], 0)
        error += np.abs(weights) @ self._off_lattice[columns]
        return unit, whole.astype(np.int64).tolist(), float(error)

    def _rows(self, program: LinearProgram, row: int) -> Iterator[LatticeRow]:
        span = slice(*program.matrix.indptr[row : row + 2])
        columns, values = program.matrix.indices[span], program.matrix.data[span]
        lower, upper = program.row_lower[row], program.row_upper[row]
        if program.exact[row] and np.abs(values) @ self._reach[columns] <= _HEADROOM:
            weights = values.astype(np.int64).tolist()
            yield LatticeRow(columns.tolist(), weights, _whole(lower), _whole(upper))
            return
        self.is_exact &= not len(columns)
        for sign, limit in ((1, upper), (-1, -lower)):
            if limit < math.inf:
                unit, weights, error = self._rounded_down(sign * values, columns)
                limit = (limit + 4 * program.rounding[row]) / unit + error + 1e-9
                yield LatticeRow(columns.tolist(), weights, _whole(-math.inf), _whole(limit))


def _whole(limit: float) -> int:
    return math.floor(min(max(limit, -2 * _HEADROOM), 2 * _HEADROOM))
