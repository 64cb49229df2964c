"""Bounds that the rows imply (Savelsbergh 1994), which size each column and each big-M."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rdvopt.core.trajectory import Array
from rdvopt.solvers.linear.program import ALWAYS, LinearProgram, finite

_ROUNDS = 12
#: The fraction of a row's terms that is given away, so that rounding cuts off no point.
_CAUTION = 1e-13


class Box(NamedTuple):
    lower: Array
    upper: Array


def implied_bounds(program: LinearProgram) -> Box | None:
    """A box that holds every point, by bound propagation; None if there is no point."""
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
    return Box(lower, upper)


def with_big_m(program: LinearProgram, box: Box) -> tuple[LinearProgram, bool]:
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
