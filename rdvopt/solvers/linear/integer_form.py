"""Rows in integers, where no tolerance can loosen them; and for CP-SAT, a whole program so."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.solvers.linear.program import ROUNDING, LinearProgram, finite

_LARGEST_DENOMINATOR, _LARGEST_MULTIPLE = 10**8, 2.0**45
#: The largest sum that a row may reach, far from overflow, and the largest rounded coefficient.
_HEADROOM, _LARGEST_WEIGHT = 2.0**60, 2.0**36


def common_unit(values: Array) -> float | None:
    """The largest number of which all values are integer multiples, to within their rounding."""
    sizes = np.unique(np.abs(values[values != 0]))
    if len(sizes) <= 1:
        return float(sizes[0]) if len(sizes) else 1.0
    last_bit = math.ulp(sizes[-1])
    if not np.any(sizes % last_bit):
        unit = last_bit * float(np.gcd.reduce((sizes / last_bit).astype(np.int64)))
        if sizes[-1] <= _LARGEST_MULTIPLE * unit:
            return unit
    denominator = 1
    for ratio in (sizes / sizes[0]).tolist():
        denominator *= _denominator(ratio * denominator)
        if denominator > _LARGEST_DENOMINATOR or ratio * denominator > _LARGEST_MULTIPLE:
            return None
    return float(sizes[0] / denominator)


def with_integer_rows(program: LinearProgram) -> LinearProgram:
    """0.1 x <= 0.3 becomes x <= 3, and 2 x + 4 y <= 7 becomes x + 2 y <= 3."""
    rows, columns, values = program.entries
    starts, sizes = program.matrix.indptr, np.abs(values)
    exact = (np.diff(starts) > 0) & (program.row_sums(~program.integer[columns]) == 0)
    smallest = -program.row_maxima(-sizes, -np.inf)
    units = np.where(exact, smallest, 1.0)
    uneven = program.row_sums((sizes % units[rows] != 0) | (sizes > 2.0**52 * units[rows])) > 0
    for row in np.flatnonzero(exact & uneven):
        unit = common_unit(values[starts[row] : starts[row + 1]])
        exact[row], units[row] = unit is not None, unit or 1.0

    def bounds(given: Array, inward: np.ufunc) -> Array:
        ends = given / units
        slack = (program.rounding + np.minimum(1e-9 * np.abs(given), 1e-6 * smallest)) / units
        is_near = np.abs(finite(ends) - np.round(finite(ends))) <= slack
        return np.where(exact, np.where(is_near, np.round(ends), inward(ends)), given)

    return program.with_values(
        np.where(exact[rows], np.round(values / units[rows]), values),
        row_lower=bounds(program.row_lower, np.ceil),
        row_upper=bounds(program.row_upper, np.floor),
        rounding=np.where(exact, 0.0, program.rounding),
        exact=exact,
    )


def _denominator(value: float) -> int:
    """That of the first convergent of the continued fraction that is as near as rounding."""
    before, denominator, rest = 0, 1, value % 1
    while denominator <= _LARGEST_DENOMINATOR and rest:
        multiple = value * denominator
        if abs(multiple - round(multiple)) <= ROUNDING * multiple:
            break
        quotient, rest = divmod(1 / rest, 1)
        before, denominator = denominator, int(quotient) * denominator + before
    return denominator


class IntegerRow(NamedTuple):
    columns: list[int]
    weights: list[int]
    lower: int
    upper: int


class IntegerForm:
    """Column k stands for steps[k] times an integer between lower[k] and upper[k].

    Where rounding is unavoidable it is outward. So every point of the original has a neighbour
    here, and bounds stay true.
    """

    def __init__(self, program: LinearProgram, resolution: float) -> None:
        """With so many steps across each continuous column. All bounds must be finite."""
        program = with_integer_rows(program)
        is_continuous = ~program.integer & (program.lower < program.upper)
        widths = np.where(is_continuous, program.upper - program.lower, resolution)
        self.steps = 2.0 ** np.ceil(np.log2(widths / resolution))
        self.lower = np.round(program.lower / self.steps).astype(np.int64)
        self.upper = np.round(program.upper / self.steps).astype(np.int64)
        self._reach = np.maximum(np.abs(self.lower), np.abs(self.upper)).astype(float)
        self._off_grid = 0.5 * is_continuous
        #: Whether it has exactly the original's points.
        self.is_exact = not is_continuous.any()
        is_limited = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
        self.rows = [
            part for row in np.flatnonzero(is_limited).tolist() for part in self._rows(program, row)
        ]
        priced = np.flatnonzero(program.costs)
        #: The original objective is at least cost_unit times this row's sum, less cost_error.
        self.cost_unit, weights, error = self._rounded_down(program.costs[priced], priced)
        self.cost = IntegerRow(priced.tolist(), weights, 0, 0)
        self.cost_error = error * self.cost_unit

    def _rounded_down(self, values: Array, columns: Array) -> tuple[float, list[int], float]:
        """A unit, integer weights in it, and the most by which their sum can pass the true one."""
        weights = values * self.steps[columns]
        sizes = np.abs(weights)
        finest = sizes @ self._reach[columns] / _HEADROOM
        if not self._off_grid[columns].any():
            finest = max(finest, sizes.max(initial=0.0) / _LARGEST_WEIGHT)
        unit = common_unit(weights)
        if unit and unit >= finest:
            weights = rounded = np.round(weights / unit)
        else:
            unit = 2.0 ** math.ceil(math.log2(finest))
            weights, rounded = weights / unit, np.floor(weights / unit)
        error = (weights - rounded) @ np.maximum(-self.lower[columns], 0)
        error += np.abs(weights) @ self._off_grid[columns]
        return unit, rounded.astype(np.int64).tolist(), float(error)

    def _rows(self, program: LinearProgram, row: int) -> Iterator[IntegerRow]:
        span = slice(*program.matrix.indptr[row : row + 2])
        columns, values = program.matrix.indices[span], program.matrix.data[span]
        lower, upper = program.row_lower[row], program.row_upper[row]
        if program.exact[row] and np.abs(values) @ self._reach[columns] <= _HEADROOM:
            weights = values.astype(np.int64).tolist()
            yield IntegerRow(columns.tolist(), weights, _floor(lower), _floor(upper))
            return
        self.is_exact &= not len(columns)
        for sign, limit in ((1, upper), (-1, -lower)):
            if limit < math.inf:
                unit, weights, error = self._rounded_down(sign * values, columns)
                limit = (limit + 4 * program.rounding[row]) / unit + error + 1e-9
                yield IntegerRow(columns.tolist(), weights, _floor(-math.inf), _floor(limit))


def _floor(limit: float) -> int:
    return math.floor(min(max(limit, -2 * _HEADROOM), 2 * _HEADROOM))
