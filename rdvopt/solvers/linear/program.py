"""A mixed-integer linear program as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rdvopt.core.trajectory import Array

#: What a few operations in double precision can lose, as a fraction of their terms.
ROUNDING = 1e-15
#: In place of a column, the indicator of a row that always holds.
ALWAYS = -1


class Entries(NamedTuple):
    rows: Array
    columns: Array
    values: Array


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise costs . x + offset, with x and matrix @ x between their bounds."""

    costs: Array
    offset: float
    lower: Array
    upper: Array
    #: Which columns are integers.
    integer: Array
    matrix: Any
    row_lower: Array
    row_upper: Array
    #: How far rounding may have moved each row's bounds.
    rounding: Array
    #: Which rows are in integers alone, and so need no tolerance.
    exact: Array
    #: For each row, the binary column that is 1 where the row must hold, or ALWAYS.
    indicator: Array

    @cached_property
    def entries(self) -> Entries:
        rows = np.repeat(np.arange(len(self.row_lower)), np.diff(self.matrix.indptr))
        return Entries(rows, self.matrix.indices, self.matrix.data)

    @property
    def free_integers(self) -> Array:
        """Which columns are integers that are not fixed."""
        return self.integer & (self.lower < self.upper)

    def value(self, x: Array) -> float:
        return float(self.costs @ x + self.offset)

    def cost_terms(self, x: Array) -> float:
        """The size of what the objective sums, which sets how much it rounds."""
        return float(np.abs(self.costs) @ np.abs(x) + abs(self.offset))

    def row_sums(self, by_entry: Array) -> Array:
        return np.bincount(self.entries.rows, by_entry, len(self.row_lower)).astype(float)

    def row_maxima(self, by_entry: Array, empty: float = 0.0) -> Array:
        maxima = np.full(len(self.row_lower), empty)
        np.maximum.at(maxima, self.entries.rows, by_entry)
        return maxima

    def terms(self, x: Array) -> Array:
        """The sum of the sizes of each row's terms."""
        return self.row_sums(np.abs(self.entries.values * x[self.entries.columns]))

    def violations(self, x: Array) -> Array:
        """How far each row is off, whatever its indicator; negative where it is kept."""
        totals = self.matrix @ x
        return np.maximum(self.row_lower - totals, totals - self.row_upper)

    def extremes(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and the greatest that each entry can add to its row."""
        _, columns, values = self.entries
        ends = values * lower[columns], values * upper[columns]
        return np.minimum(*ends), np.maximum(*ends)

    def with_values(self, values: Array, **changes: Any) -> "LinearProgram":
        """With other values for its entries; those that are 0 go."""
        old = self.matrix
        matrix = sparse.csr_array((values, old.indices, old.indptr), old.shape, copy=True)
        matrix.eliminate_zeros()
        return replace(self, matrix=matrix, **changes)

    def fixed(self, columns: Array, x: Array) -> "LinearProgram":
        """With these columns held at their nearest allowed values to `x`."""
        x = np.clip(np.where(self.integer, np.round(x), x), self.lower, self.upper)
        lower, upper = (np.where(columns, x, end) for end in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper)

    def relaxed(self) -> "LinearProgram":
        """With its integers continuous."""
        return replace(self, integer=np.zeros_like(self.integer))

    def widened(self, by: Array) -> "LinearProgram":
        return replace(self, row_lower=self.row_lower - by, row_upper=self.row_upper + by)

    def substituted(self, origin: Array, units: Array) -> "LinearProgram":
        """In y, where x = origin + units * y. A column fixed at its origin leaves the rows."""
        _, columns, values = self.entries
        moved, terms = self.matrix @ origin, self.terms(origin)
        stays = (self.lower != origin) | (self.upper != origin)
        return self.with_values(
            values * (units * stays)[columns],
            costs=self.costs * units * stays,
            offset=self.value(origin),
            lower=(self.lower - origin) / units,
            upper=(self.upper - origin) / units,
            row_lower=self.row_lower - moved,
            row_upper=self.row_upper - moved,
            rounding=self.rounding + ROUNDING * terms * ~(self.exact & (terms < 2.0**52)),
        )

    def rows_divided(self, by: Array) -> "LinearProgram":
        return self.with_values(
            self.entries.values / by[self.entries.rows],
            row_lower=self.row_lower / by,
            row_upper=self.row_upper / by,
            rounding=self.rounding / by,
        )

    def dual_bound(self, duals: Array) -> float:
        """A bound on the objective that holds for any multipliers of the rows.

        After Neumaier and Shcherbina (2004), but a reduced cost that is all rounding counts as 0.
        """
        sides = np.where(duals > 0, self.row_lower, self.row_upper)
        duals = np.where(np.isfinite(sides), duals, 0.0)
        reduced = self.costs - self.matrix.T @ duals
        noise = 1e-11 * (1 + np.abs(self.costs) + abs(self.matrix).T @ np.abs(duals))
        ends = np.where(reduced > 0, self.lower, self.upper)
        counts, binds = np.abs(reduced) > noise, duals != 0
        return float(duals[binds] @ sides[binds] + reduced[counts] @ ends[counts] + self.offset)


def finite(values: Array) -> Array:
    """With 0 in place of what is not."""
    return np.where(np.isfinite(values), values, 0.0)
