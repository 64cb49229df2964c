"""Lambert's problem for a block of rows at once, on the vector units."""

import math

import numpy as np

from rdvopt.astro.arcs.arc import speeds, triangle, way_about
from rdvopt.astro.arcs.flight_time import (
    angles_at,
    bracketed_root,
    guess_multi_revolution,
    guess_zero_revolution,
    reciprocal_at,
    refine,
    revolutions_time,
    single_precision_at,
    time_at,
)
from rdvopt.numerics.compiled import kernel, use_widest_vectors
from rdvopt.numerics.lanes import LANES, load_lane, store_lane
from rdvopt.numerics.vectors import Array, Vector, combine, cross, dot, scale

LAMBDA, GAP, TIME, REVOLUTIONS, SIDE, X, _DONE, _ORIGIN = (row * LANES for row in range(8))
_RECIPROCAL, _HERE, _ANGLES, _SPARE = (row * LANES for row in (8, 9, 10, 13))
#: The length of the array that `solve_lanes` works in.
BLOCK = 2 * _SPARE
#: `lambert_rows` keeps these after it.
_R1, _R2, _NORMAL = (BLOCK + 3 * LANES * k for k in range(3))
_RHO, _SIGMA, _GAMMA, _STATUS = (BLOCK + LANES * k for k in range(9, 13))
_SIZE = BLOCK + 13 * LANES
SOLVED, TOO_SHORT, DEGENERATE, INVALID = range(4)


@kernel
def _refine_lanes(block: Array, count: int, is_first: bool) -> None:
    """In short loops: one long chain of roots and quotients would leave the processor waiting."""
    use_widest_vectors()
    for i in range(count if is_first else 0):
        angles, block[_RECIPROCAL + i] = single_precision_at(
            block[X + i], block[LAMBDA + i], block[GAP + i]
        )
        store_lane(block, _ANGLES + i, angles)
    for i in range(0 if is_first else count):
        angles = angles_at(block[X + i], block[LAMBDA + i], block[GAP + i])
        store_lane(block, _ANGLES + i, angles)
        block[_RECIPROCAL + i] = reciprocal_at(block[X + i], angles[0])
    revolving = 0
    for i in range(count):
        block[_HERE + i] = 0.0
        revolving += block[REVOLUTIONS + i] > 0.0
    for i in range(count if revolving else 0):
        y, turns = block[_ANGLES + i], block[REVOLUTIONS + i]
        block[_HERE + i] = revolutions_time(y, block[_RECIPROCAL + i], turns)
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
    revolving = 0
    for i in range(count):
        revolving += block[REVOLUTIONS + i] > 0.0
        block[_DONE + i] = 0.0
    if revolving < count:
        for i in range(count):
            block[X + i] = guess_zero_revolution(block[LAMBDA + i], block[TIME + i])
    if revolving:
        for i in range(count):
            turns, direct = block[REVOLUTIONS + i], block[X + i]
            x = guess_multi_revolution(block[LAMBDA + i], block[TIME + i], turns, block[SIDE + i])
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
        spare[_ORIGIN + left] = i
        left += block[_DONE + i] == 0.0
    for step in range(2, 6):
        if not left:
            return
        for j in range(left):
            i = int(spare[_ORIGIN + j])
            for row in range(_ORIGIN // LANES):
                spare[row * LANES + j] = block[row * LANES + i]
        _refine_lanes(spare, left, step == 0)
        waiting, left = left, 0
        for j in range(waiting):
            block[X + int(spare[_ORIGIN + j])] = spare[X + j]
            spare[_ORIGIN + left] = spare[_ORIGIN + j]
            left += spare[_DONE + j] == 0.0
    for j in range(left):
        i = int(spare[_ORIGIN + j])
        block[X + i] = bracketed_root(
            block[LAMBDA + i],
            block[GAP + i],
            block[TIME + i],
            block[REVOLUTIONS + i],
            block[SIDE + i],
        )


@kernel
def _shape_lanes(
    block: Array, count: int, mu: float, reference: Vector, turn: float, fixed_way: float
) -> None:
    use_widest_vectors()
    for i in range(count):
        shape = triangle(load_lane(block, _R1 + i), load_lane(block, _R2 + i), mu, reference)
        way = fixed_way if fixed_way != 0.0 else turn * way_about(shape.normal, reference)
        collinear = shape.sine == 0.0
        radial = collinear & (dot(shape.outward1, shape.outward2) > 0.0)
        way = 1.0 if radial & (fixed_way == 0.0) else way
        way = 1.0 if collinear & (not radial) & (fixed_way != 0.0) else way
        no_plane = dot(shape.normal, shape.normal) < 0.5
        through_centre = (way < 0.0) | (block[REVOLUTIONS + i] > 0.0) | (not shape.gap > 0.0)
        tof = block[TIME + i]
        valid = (tof > 0.0) & (tof < math.inf) & (shape.radius1 * shape.radius2 > 0.0)
        valid &= shape.radius1 + shape.radius2 < math.inf
        degenerate = (through_centre if radial else no_plane) | (not shape.gap > 0.0)
        block[_STATUS + i] = INVALID if not valid else DEGENERATE if degenerate else SOLVED
        block[LAMBDA + i], block[GAP + i] = way * shape.lam, shape.gap
        block[TIME + i] = tof * shape.time_scale
        block[_RHO + i], block[_SIGMA + i], block[_GAMMA + i] = shape.rho, shape.sigma, shape.gamma
        store_lane(block, _NORMAL + i, scale(way, shape.normal))


@kernel
def _velocity_lanes(block: Array, count: int) -> None:
    """The velocities take the places of the positions."""
    use_widest_vectors()
    for i in range(count):
        x, status = block[X + i], block[_STATUS + i]
        block[_STATUS + i] = TOO_SHORT if (status == SOLVED) & (x != x) else status
        rising1, rising2, h = speeds(
            x if status == SOLVED else math.nan,
            block[LAMBDA + i],
            block[GAP + i],
            block[_RHO + i],
            block[_SIGMA + i],
            block[_GAMMA + i],
        )
        r1, r2 = load_lane(block, _R1 + i), load_lane(block, _R2 + i)
        normal = load_lane(block, _NORMAL + i)
        k1, k2 = 1.0 / dot(r1, r1), 1.0 / dot(r2, r2)
        store_lane(block, _R1 + i, combine(k1 * rising1, r1, k1 * h, cross(normal, r1)))
        store_lane(block, _R2 + i, combine(k2 * rising2, r2, k2 * h, cross(normal, r2)))


@kernel
def lambert_rows(
    r1: Array,
    r2: Array,
    tof: Array,
    mu: float,
    reference: Vector,
    turn: float,
    fixed_way: float,
    revolutions: float,
    side: float,
    v1: Array,
    v2: Array,
    status: Array,
) -> None:
    """Vectors come flattened. The arc turns `turn` about `reference`, unless `fixed_way` is set."""
    use_widest_vectors()
    block = np.empty(_SIZE)
    for i in range(LANES):
        block[REVOLUTIONS + i], block[SIDE + i] = revolutions, side
    for first in range(0, len(tof), LANES):
        count = min(LANES, len(tof) - first)
        starts, ends, times = r1[3 * first :], r2[3 * first :], tof[first:]
        for i in range(count):
            store_lane(block, _R1 + i, (starts[3 * i], starts[3 * i + 1], starts[3 * i + 2]))
            store_lane(block, _R2 + i, (ends[3 * i], ends[3 * i + 1], ends[3 * i + 2]))
            block[TIME + i] = times[i]
        _shape_lanes(block, count, mu, reference, turn, fixed_way)
        solve_lanes(block, count)
        _velocity_lanes(block, count)
        starts, ends, flags = v1[3 * first :], v2[3 * first :], status[first:]
        for i in range(count):
            starts[3 * i], starts[3 * i + 1], starts[3 * i + 2] = load_lane(block, _R1 + i)
            ends[3 * i], ends[3 * i + 1], ends[3 * i + 2] = load_lane(block, _R2 + i)
            flags[i] = block[_STATUS + i]
