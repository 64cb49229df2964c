"""Blocks of problems, laid out for the vector units.

A block is one flat array with a row of LANES numbers for each quantity. With constant offsets the
compiler can see that rows do not overlap.
"""

from rdvopt.numerics.compiled import inlined
from rdvopt.numerics.vectors import Array, Vector

#: Under 256, and no power of two, or the rows would compete for the same cache lines.
LANES = 136


@inlined
def load_lane(block: Array, at: int) -> Vector:
    return block[at], block[at + LANES], block[at + 2 * LANES]


@inlined
def store_lane(block: Array, at: int, a: Vector) -> None:
    block[at], block[at + LANES], block[at + 2 * LANES] = a
