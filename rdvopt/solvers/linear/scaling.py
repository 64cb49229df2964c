"""The program that a back end is given: its numbers near 1, whatever units it was written in.

Every step keeps all the points of the original. So a bound on the scaled program holds for the
original, and a point of it still has to be verified.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from rdvopt.core.trajectory import Array
from rdvopt.solvers.linear.program import ALWAYS, LinearProgram, finite

_ROUNDS = 12
#: The fraction of a row's terms that is given away, so that rounding cuts off no point.
_CAUTION = 1e-13
#: A constant that comes out large may be a big-M or a wide bound. One that comes out small would
#: be lost in a solver's tolerance. So the large ones count for this little.
_LARGE_WEIGHT = 1e-3
#: Powers of 2: a constant this far below the large ones is rounding; small ones may shrink so far.
_NEGLIGIBLE, _HEADROOM = -45, 6
#: The greatest ratio of the coefficients of a row, or of costs, that is spread on one side of 1.
_SPREAD = 1e8
#: Beyond this ratio a back end proves nothing, and HiGHS without its presolve can crash.
_WORST_SPREAD = 1e12
#: A back end may overlook a scaled cost below this, so all that it can add is taken off a bound.
_LEAST_COST = 1e-4
#: The fraction of its terms by which an answer may miss a row.
_ROW_TOLERANCE = 1e-11
#: The most, in a row's own unit, that an answer may miss it by because its constants round.
MOST_ROUNDING = 1e-6


class _Box(NamedTuple):
    lower: Array
    upper: Array


def _implied_bounds(program: LinearProgram) -> _Box | None:
    """A box that holds every point, by bound propagation (Savelsbergh 1994); None if none exists.

    It gives each column its size, and each indicator row its big-M.
    """
    lower, upper = program.lower.copy(), program.upper.copy()
    rows, columns, values = program.entries
    # Each side of a row is written as: sum of terms <= limit.
    rows, columns = np.append(rows, rows + len(program.rounding)), np.tile(columns, 2)
    values, indicators = np.append(values, -values), np.tile(program.indicator, 2)
    limits = np.append(program.row_upper, -program.row_lower) + np.tile(program.rounding, 2)
    for _ in range(_ROUNDS):
        least = values * np.where(values > 0, lower[columns], upper[columns])
        known, endless = finite(least), ~np.isfinite(least)
        room = limits - np.bincount(rows, known - _CAUTION * np.abs(known), len(limits))
        holds = (np.append(lower, 1.0)[indicators] > 0.5)[rows]
        usable = holds & (np.bincount(rows, endless, len(limits))[rows] == endless)
        ends = (room[rows] + known) / values
        ends += np.sign(values) * _CAUTION * np.abs(ends)
        before = lower.copy(), upper.copy()
        np.fmin.at(upper, columns[usable & (values > 0)], ends[usable & (values > 0)])
        np.fmax.at(lower, columns[usable & (values < 0)], ends[usable & (values < 0)])
        lower = np.where(program.integer, np.ceil(lower - 1e-9), lower)
        upper = np.where(program.integer, np.floor(upper + 1e-9), upper)
        if np.any(lower > upper):
            return None
        if not np.any(np.fmax(lower - before[0], before[1] - upper) > 0.05 * finite(upper - lower)):
            break
    return _Box(lower, upper)


def _with_big_m(program: LinearProgram, box: _Box) -> tuple[LinearProgram, bool]:
    """Indicator rows as big-M rows, and whether any was left out because no M fits it.

    Every row keeps its place. The lower side of an indicator row is added at the end.
    """
    is_on = np.append(box.lower, 1.0)[program.indicator] > 0.5
    is_open = ~is_on & (np.append(box.upper, 1.0)[program.indicator] > 0.5)
    row_upper = np.where(is_on | is_open, program.row_upper, np.inf)
    added = np.flatnonzero(is_open & (program.row_lower > -np.inf))
    every = np.append(np.arange(len(is_on)), added)
    indicators, matrix = np.where(is_open, program.indicator, ALWAYS)[every], program.matrix
    program = replace(
        program,
        matrix=sparse.vstack([matrix, -matrix[added]], "csr") if len(added) else matrix,
        row_lower=np.append(np.where(is_on, program.row_lower, -np.inf), [-np.inf] * len(added)),
        row_upper=np.append(row_upper, -program.row_lower[added]),
        rounding=program.rounding[every],
        exact=program.exact[every],
        indicator=np.full(len(every), ALWAYS),
    )
    switched = np.flatnonzero((indicators != ALWAYS) & (program.row_upper < np.inf))
    if not len(switched):
        return program, False
    most = program.extremes(*box)[1]
    excess = program.row_sums(most) - program.row_upper
    # A larger M is always valid, and a tiny one would spoil the scaling.
    padded = np.maximum(excess + program.rounding, 1e-4 * program.row_sums(np.abs(most)))
    big_m = np.where(excess <= 0, 0.0, np.where(program.exact, np.ceil(excess), padded))[switched]
    program.row_upper[switched] += big_m
    switches = finite(big_m), (switched, indicators[switched])
    matrix = program.matrix + sparse.csr_array(switches, program.matrix.shape)
    return replace(program, matrix=matrix), bool(np.isinf(big_m).any())


@dataclass(frozen=True, eq=False)
class Scaled:
    #: In y, where x = origin + units * y. It has no offset and no indicators.
    program: LinearProgram
    origin: Array
    units: Array
    row_units: Array
    #: What a row is measured against where its terms are 0: its unit, or its constant if less.
    row_floors: Array
    cost_unit: float
    #: From the program's objective, in the original's unit, to a bound on the original's.
    offset: float
    #: Whether an indicator row was left out, so that it has more points than the original.
    is_relaxed: bool

    @property
    def is_ill_conditioned(self) -> bool:
        """Whether a term that can matter has a coefficient far below another of its row."""
        program = self.program
        rows, columns, values = program.entries
        sizes, widths = np.abs(values), (program.upper - program.lower)[columns]
        is_dwarfed = sizes * _WORST_SPREAD < program.row_maxima(sizes)[rows]
        return bool(np.any(is_dwarfed & (sizes * widths > _ROW_TOLERANCE)))

    def original(self, y: Array) -> Array:
        return self.origin + self.units * y

    def bound(self, scaled: float) -> float:
        return scaled if np.isinf(scaled) else scaled * self.cost_unit + self.offset

    def keeps(self, y: Array) -> bool:
        program = self.program
        allowed = 2 * np.minimum(program.rounding, MOST_ROUNDING)
        allowed += _ROW_TOLERANCE * (self.row_floors + program.terms(y))
        return bool(np.all(program.violations(y) <= allowed))


@np.errstate(invalid="ignore", over="ignore")  # infinite bounds meet
def scale(program: LinearProgram) -> Scaled | None:
    """None if it is plain already that there is no point."""
    if (box := _implied_bounds(program)) is None:
        return None
    program, origin, widths = _ranges(program, box)
    program, is_relaxed = _with_big_m(program, box)
    plain = _without_redundant_rows(program.substituted(origin, np.ones(len(origin))))
    if plain is None:
        return None
    constants = _least_constants(plain)
    # A constant that is as small beside its coefficients as sin(pi) is may be only rounding.
    is_tiny = constants < 1e-13 * _largest_continuous(plain)
    units = _column_units(plain, widths, constants, is_tiny)
    program = plain.substituted(0 * origin, units)
    program = program.rows_divided(row_units := _row_units(program))
    cost_unit = _cost_unit(program.costs)
    costs = program.costs / cost_unit
    is_small = (np.abs(costs) < _LEAST_COST) & (costs != 0) & program.free_integers.any()
    doubt = np.abs(costs[is_small]) @ (program.upper - program.lower)[is_small]
    return Scaled(
        program=replace(program, costs=costs, offset=0.0),
        origin=origin,
        units=units,
        row_units=row_units,
        row_floors=np.where(is_tiny, 1.0, np.minimum(constants / row_units, 1.0)),
        cost_unit=cost_unit,
        offset=program.offset - cost_unit * doubt,
        is_relaxed=is_relaxed,
    )


def _ranges(program: LinearProgram, box: _Box) -> tuple[LinearProgram, Array, Array]:
    """The program within the box, and each column's origin and width (0 if unknown)."""
    rows, columns, values = program.entries
    # The width of a column that the rows pin down is only rounding and our own caution.
    width, noise = box.upper - box.lower, np.maximum(1e-11 * np.abs(finite(box.lower)), 1e-30)
    np.maximum.at(noise, columns, 1e3 * program.rounding[rows] / np.abs(values))
    is_pinned = (width <= noise) & ~program.integer
    widths = finite(np.where(is_pinned, program.upper - program.lower, width))
    # A continuous column's new bounds stand clear, so that the rows still decide its value. A
    # linear program keeps its own, since its duals are of those.
    clear = 0.1 * width + 1e-3 * is_pinned * np.abs(finite(np.array(box))).sum(axis=0)
    has_integers = np.any(program.integer & (width > 0))
    clear = np.where(program.integer, 0.0, clear if has_integers else np.inf)
    lower = np.fmax(program.lower, box.lower - clear)
    upper = np.fmin(program.upper, box.upper + clear)
    # The origin is the bound nearest to 0, so that a narrow range far from it keeps its digits.
    given, implied = np.clip(0.0, lower, upper), np.clip(0.0, *box)
    is_narrow = (width < 1e-3 * np.abs(implied - given)) & ~is_pinned
    return replace(program, lower=lower, upper=upper), np.where(is_narrow, implied, given), widths


def _without_redundant_rows(program: LinearProgram) -> LinearProgram | None:
    """Empties the rows that no point can break, whose sizes would mislead; None if one must be."""
    least, most = map(program.row_sums, program.extremes(program.lower, program.upper))
    is_constant, slack = np.diff(program.matrix.indptr) == 0, 4 * program.rounding
    is_broken = is_constant & (program.violations(0 * program.costs) > slack)
    if np.any(is_broken | (program.row_lower > program.row_upper + slack)):
        return None
    lower = np.minimum(program.row_lower, program.row_upper)
    is_redundant = is_constant | ((least >= lower) & (most <= program.row_upper))
    return program.with_values(
        program.entries.values * ~is_redundant[program.entries.rows],
        row_lower=np.where(is_redundant, -np.inf, lower),
        row_upper=np.where(is_redundant, np.inf, program.row_upper),
    )


def _column_units(program: LinearProgram, widths: Array, constants: Array, is_tiny: Array) -> Array:
    """Powers of 2, and 1 for integers: least squares on logarithms (Curtis and Reid 1972).

    The rows' `constants` and the columns' `widths` anchor the fit.
    """
    rows, columns, values = program.entries
    continuous, count = ~program.integer[columns], len(widths)
    priced = np.flatnonzero(program.costs * ~program.integer)
    if np.all(program.integer | (program.lower == program.upper)):
        return np.ones(count)
    # Unknowns u: the columns' units, the rows' units, and the objective's.
    anchors = np.concatenate([widths * ~program.integer, constants, [0.0]])
    tails = np.append(columns[continuous], priced)
    heads = np.append(count + rows[continuous], np.full(len(priced), len(anchors) - 1))
    sizes = np.log2(np.abs(np.append(values[continuous], program.costs[priced])))
    weights = np.append(np.ones(continuous.sum()), np.full(len(priced), 1e-5))
    is_column = np.arange(len(anchors)) < count
    is_anchored = (anchors > 0) & (is_column | (np.bincount(heads, None, len(anchors)) > 0))
    wanted = np.log2(np.where(is_anchored, anchors, 1.0))

    # Minimise sum weights (sizes + u[tails] - u[heads])^2 + sum pull (u - wanted)^2.
    identity = sparse.eye_array(len(anchors), format="csr")
    difference = identity[tails] - identity[heads]
    normal = difference.T @ (difference * weights[:, None])
    pushed = difference.T @ (weights * sizes)

    def fitted(units: Array, side: int, full: Array) -> Array:
        """The fit in which anchors on one side of it, above for 1, count for little."""
        pull = full
        for _ in range(5):
            matrix, before = normal + sparse.diags_array(pull), pull
            jacobi = sparse.diags_array(1 / (matrix.diagonal() + 1e-300))
            units = cg(
                matrix, pull * wanted - pushed, units, atol=1e-9, rtol=0, maxiter=300, M=jacobi
            )[0]
            pull = full * np.where(side * (wanted - units) > 1, _LARGE_WEIGHT, 1.0)
            if np.array_equal(pull, before):
                break
        return units

    units = fitted(wanted, -1, is_anchored * np.where(is_column, 1e-6, 1.0))
    is_anchored &= ~np.pad(is_tiny, (count, 1)) | (wanted - units > _NEGLIGIBLE)
    units = fitted(units, 1, is_anchored * 1.0)
    lift = min(np.max((wanted - units)[is_anchored], initial=0.0) / 2, _HEADROOM)
    return np.where(program.integer, 1.0, 2.0 ** np.round(units[:count] + lift))


def _row_units(program: LinearProgram) -> Array:
    """Powers of 2 that bring a row's continuous terms, or else its smallest, to 1."""
    sizes, units = np.abs(program.entries.values), _largest_continuous(program)
    units = np.where(units > 0, units, finite(-program.row_maxima(-sizes, -np.inf)))
    units = np.maximum(np.where(program.exact, 1.0, units), program.row_maxima(sizes) / _SPREAD)
    return 2.0 ** np.round(np.log2(np.where(units > 0, units, 1.0)))


def _cost_unit(costs: Array) -> float:
    """A power of 2 that brings the smallest cost to 1, unless the largest would then be huge."""
    sizes = np.abs(costs[costs != 0])
    return 2.0 ** round(np.log2(max(sizes.min(), sizes.max() / _SPREAD))) if len(sizes) else 1.0


def _largest_continuous(program: LinearProgram) -> Array:
    _, columns, values = program.entries
    return program.row_maxima(np.abs(values) * ~program.integer[columns])


def _least_constants(program: LinearProgram) -> Array:
    """For each row, the least that its bounds and integer terms can leave the others; or 0."""
    rows, columns, values = program.entries
    steps, least = values * program.integer[columns], np.full(len(program.rounding), np.inf)
    noise = 1e3 * program.rounding
    for bound in (finite(program.row_lower), finite(program.row_upper)):
        least = np.minimum(least, np.where(np.abs(bound) > noise, np.abs(bound), np.inf))
        for sizes in (np.abs(steps), np.abs(bound[rows] - steps)):
            is_real = sizes > noise[rows] + 1e-12 * np.abs(steps)
            np.minimum.at(least, rows[is_real], sizes[is_real])
    return finite(least)
