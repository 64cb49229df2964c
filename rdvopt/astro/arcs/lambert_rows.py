"""The vectorised kernel behind `lambert`: rows of positions in, rows of velocities out."""

import math

import numpy as np

from rdvopt.astro.arcs.arc import speeds, triangle, way_about
from rdvopt.astro.arcs.roots import BLOCK, GAP, LAMBDA, REVOLUTIONS, SIDE, TIME, X, solve_lanes
from rdvopt.numerics.compiled import kernel, use_widest_vectors
from rdvopt.numerics.lanes import LANES, load_lane, store_lane
from rdvopt.numerics.vectors import Array, Vector, combine, cross, dot, scale

SOLVED, TOO_SHORT, DEGENERATE, INVALID = range(4)
_R1, _R2, _NORMAL = (BLOCK + 3 * LANES * k for k in range(3))
_RHO, _SIGMA, _GAMMA, _STATUS = (BLOCK + LANES * k for k in range(9, 13))
_SIZE = BLOCK + 13 * LANES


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
