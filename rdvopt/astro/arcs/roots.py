"""Roots of the time equation for a block of problems at once, on the vector units."""

from rdvopt.astro.arcs.flight_time import (
    angles_at,
    bracketed_root,
    circling_time,
    guess_circling,
    guess_direct,
    reciprocal_at,
    refine,
    roughly_at,
    time_at,
)
from rdvopt.numerics.compiled import kernel, use_widest_vectors
from rdvopt.numerics.lanes import LANES, load_lane, store_lane
from rdvopt.numerics.vectors import Array

LAMBDA, GAP, TIME, REVOLUTIONS, SIDE, X, _DONE, _HOME = (row * LANES for row in range(8))
_RECIPROCAL, _HERE, _ANGLES, _SPARE = (row * LANES for row in (8, 9, 10, 13))
#: The length of the array that `solve_lanes` works in.
BLOCK = 2 * _SPARE


@kernel
def _refine_lanes(block: Array, count: int, is_first: bool) -> None:
    """In short loops: one long chain of roots and quotients would leave the processor waiting."""
    use_widest_vectors()
    for i in range(count if is_first else 0):
        angles, block[_RECIPROCAL + i] = roughly_at(block[X + i], block[LAMBDA + i], block[GAP + i])
        store_lane(block, _ANGLES + i, angles)
    for i in range(0 if is_first else count):
        angles = angles_at(block[X + i], block[LAMBDA + i], block[GAP + i])
        store_lane(block, _ANGLES + i, angles)
        block[_RECIPROCAL + i] = reciprocal_at(block[X + i], angles[0])
    circling = 0
    for i in range(count):
        block[_HERE + i] = 0.0
        circling += block[REVOLUTIONS + i] > 0.0
    for i in range(count if circling else 0):
        y, turns = block[_ANGLES + i], block[REVOLUTIONS + i]
        block[_HERE + i] = circling_time(y, block[_RECIPROCAL + i], turns)
    for i in range(count):
        angles = load_lane(block, _ANGLES + i)
        block[_HERE + i] = time_at(block[X + i], block[LAMBDA + i], angles, block[_HERE + i])
    for i in range(count):
        x, done = refine(
            block[X + i],
            block[LAMBDA + i],
            block[GAP + i],
            block[TIME + i],
            block[REVOLUTIONS + i],
            block[SIDE + i],
            (block[_ANGLES + i], block[_RECIPROCAL + i], block[_HERE + i]),
        )
        block[X + i] = block[X + i] if block[_DONE + i] else x
        # A sum and not an `or`, or the whole step is put in a branch that only AVX-512 vectorises.
        block[_DONE + i] += done & ((x != x) | (not is_first))


@kernel
def _guess_lanes(block: Array, count: int) -> None:
    use_widest_vectors()
    circling = 0
    for i in range(count):
        circling += block[REVOLUTIONS + i] > 0.0
        block[_DONE + i] = 0.0
    if circling < count:
        for i in range(count):
            block[X + i] = guess_direct(block[LAMBDA + i], block[TIME + i])
    if circling:
        for i in range(count):
            turns, direct = block[REVOLUTIONS + i], block[X + i]
            x = guess_circling(block[LAMBDA + i], block[TIME + i], turns, block[SIDE + i])
            block[X + i] = x if turns > 0.0 else direct


@kernel
def solve_lanes(block: Array, count: int) -> None:
    """Fill row X from the rows before it, with NaN where there is no root."""
    _guess_lanes(block, count)
    for step in range(2):
        _refine_lanes(block, count, step == 0)
    # Most lanes are done. The others move up together, so that they too fill whole vectors.
    spare, left = block[_SPARE:], 0 * count  # a constant would compile the callee twice
    for i in range(count):
        spare[_HOME + left] = i
        left += block[_DONE + i] == 0.0
    for step in range(2, 6):
        if not left:
            return
        for j in range(left):
            i = int(spare[_HOME + j])
            for row in range(_HOME // LANES):
                spare[row * LANES + j] = block[row * LANES + i]
        _refine_lanes(spare, left, step == 0)
        waiting, left = left, 0
        for j in range(waiting):
            block[X + int(spare[_HOME + j])] = spare[X + j]
            spare[_HOME + left] = spare[_HOME + j]
            left += spare[_DONE + j] == 0.0
    for j in range(left):
        i = int(spare[_HOME + j])
        block[X + i] = bracketed_root(
            block[LAMBDA + i],
            block[GAP + i],
            block[TIME + i],
            block[REVOLUTIONS + i],
            block[SIDE + i],
        )
