"""The least sum of impulses whose gains add up to a vector, by column generation.

The simplex method runs on a pool of columns, each a unit impulse at a date. The pool gains one at
each peak where the primer is longer than 1. There are so few rows that a call to a library for each
round would take ten times as long as all of this.
"""

import math

import numpy as np

from rdvopt.numerics.chebyshev import evaluate
from rdvopt.numerics.compiled import bare, kernel, spliced
from rdvopt.numerics.vectors import Array

#: The price of a unit of the vector that no impulse gives.
UNMET = 1e5
#: What a column holds before its gains: its price, its date and its direction.
PRICE, DATE, WAY, GAINS = 0, 1, 2, 5
#: In place of an axis of the primer.
_WHOLE = 3
_MOST_ROUNDS, _MOST_PIVOTS, _POOL, _HALVINGS = 300, 200, 256, 9


@bare
def _length(primer: Array, part: int) -> float:
    """Each axis is searched alone, since its peak can hide between samples of the longest."""
    x, y, z = primer[0], primer[1], primer[2]
    return math.sqrt(x * x + y * y + z * z) if part == _WHOLE else abs(primer[part])


@spliced
def _simplex(pool: Array, basis: Array, inverse: Array, wanted: Array, multiplier: Array) -> None:
    """Pivots until no column is worth more than its price. `inverse` is that of the basis."""
    rows = len(wanted)
    along = np.empty(rows)
    for _ in range(_MOST_PIVOTS):
        for j in range(rows):
            multiplier[j] = 0.0
            for i in range(rows):
                multiplier[j] += basis[i, PRICE] * inverse[i, j]
        enters, most = -1, 1e-9
        for column in range(len(pool)):
            gain = -pool[column, PRICE]
            for j in range(rows):
                gain += multiplier[j] * pool[column, GAINS + j]
            if gain > most:
                enters, most = column, gain
        leaves, least = -1, math.inf
        for i in range(rows if enters >= 0 else 0):
            along[i] = amount = 0.0
            for j in range(rows):
                along[i] += inverse[i, j] * pool[enters, GAINS + j]
                amount += inverse[i, j] * wanted[j]
            # Of rows that tie at 0, the largest pivot leaves.
            if along[i] > 1e-9 and (max(amount, 0.0) + 1e-12) / along[i] < least:
                leaves, least = i, (max(amount, 0.0) + 1e-12) / along[i]
        if leaves < 0:
            return
        for j in range(rows):
            share = inverse[leaves, j] / along[leaves]
            for i in range(rows):
                inverse[i, j] = share if i == leaves else inverse[i, j] - along[i] * share
        for j in range(GAINS + rows):
            basis[leaves, j], pool[enters, j] = pool[enters, j], basis[leaves, j]


@kernel
def cheapest_impulses(
    breaks: Array, gains: Array, dates: Array, wanted: Array, by_axes: bool, gap: float
) -> tuple[Array, Array]:
    """The columns of the last basis, and the multiplier that gave the best bound.

    `gains` are polynomials, each of a matrix with three columns, flattened. Each row of `dates` is
    one at which to look for a peak, between its two neighbours; one that has none is its own.
    """
    rows = len(wanted)
    basis, inverse = np.zeros((rows, GAINS + rows)), np.zeros((rows, rows))
    pool, count = np.zeros((_POOL, GAINS + rows)), 0
    for i in range(rows):
        basis[i, PRICE] = UNMET
        basis[i, GAINS + i] = inverse[i, i] = math.copysign(1.0, wanted[i])
    multiplier, proof, bound = np.zeros(rows), np.zeros(rows), 0.0
    primer, lengths = np.empty((len(gains), gains.shape[1], 3)), np.empty(len(dates))
    value, gain, piece = np.empty(3), np.empty(3 * rows), 0
    for _ in range(_MOST_ROUNDS):
        _simplex(pool[: min(count, _POOL)], basis, inverse, wanted, multiplier)
        for piece in range(len(gains)):
            for power in range(gains.shape[1]):
                for axis in range(3):
                    total = 0.0
                    for j in range(rows):
                        total += multiplier[j] * gains[piece, power, 3 * j + axis]
                    primer[piece, power, axis] = total
        longest = 1e-300
        for part in range(3) if by_axes else range(_WHOLE, _WHOLE + 1):
            for k in range(len(dates)):
                piece = evaluate(breaks, primer, dates[k, 1], piece, value)
                lengths[k] = _length(value, part)
            for k in range(len(dates)):
                before, t, after = dates[k, 0], dates[k, 1], dates[k, 2]
                peak, step = lengths[k], max(t - before, after - t)
                if peak < lengths[k - (before < t)] or peak < lengths[k + (after > t)]:
                    continue
                for _ in range(_HALVINGS if peak > 0.9 else 0):
                    step, middle = 0.5 * step, t
                    for near in (max(middle - step, before), min(middle + step, after)):
                        piece = evaluate(breaks, primer, near, piece, value)
                        if _length(value, part) > peak:
                            t, peak = near, _length(value, part)
                longest = max(longest, peak)
                if peak > 1.0:
                    piece = evaluate(breaks, primer, t, piece, value)
                    evaluate(breaks, gains, t, piece, gain)
                    column, count = pool[count % _POOL], count + 1
                    column[:] = 0.0
                    column[PRICE], column[DATE] = 1.0, t
                    for axis in range(3):
                        column[WAY + axis] = value[axis] / peak * (part in (axis, _WHOLE))
                        for j in range(rows):
                            column[GAINS + j] += gain[3 * j + axis] * column[WAY + axis]
        cost = 0.0
        for j in range(rows):
            cost += multiplier[j] * wanted[j]
        if cost > bound * longest:
            bound = cost / longest
            for j in range(rows):
                proof[j] = multiplier[j] / longest
        if cost - bound <= gap * cost:
            break
    return basis, proof
