"""Tables of a user's array functions of legs, which a compiled chain cannot call.

Most functions read only one or two things of a leg, so a table over just those can be very fine.
It only guides the search: a plan is priced by the functions themselves before it is offered.
"""

import math
from collections.abc import Callable

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.routing.annealing.records import AmountTables
from rdvopt.routing.dependence import AXES, dependence, legs_at
from rdvopt.routing.sequencing import Sequencing

#: The cells of one table for each node, the fewest and the most in all, and the most on one axis.
_CELLS_A_NODE, _FEWEST_CELLS, _MOST_CELLS, _MOST_ON_AN_AXIS = 2**15, 2**18, 2**22, 2**16
_LEGS_AT_ONCE = 2**15


def amount_tables(
    routing: Sequencing, middle_cost: float, stop: Callable[[], bool]
) -> AmountTables:
    shapes, tables, begin = [], [], 0
    for column, reads in enumerate(dependence(routing, middle_cost)):
        shape = _shape(routing, reads)
        tables.append(_table(routing, column, shape, middle_cost, stop))
        shapes.append([begin, *tables[-1].shape])
        begin += tables[-1].size
    return AmountTables(
        shapes=np.array(shapes, np.int64),
        cells=np.concatenate([table.ravel() for table in tables]),
        longest_flight=float(min(routing.max_leg_time, routing.horizon)),
        middle_cost=float(middle_cost),
    )


def _shape(routing: Sequencing, reads: Array) -> list[int]:
    """The points on each axis. A launch is the first of the origins."""
    origins = routing.nodes + 1 if reads[0] else 1
    destinations, dimensions = routing.nodes if reads[1] else 1, int(reads[2:].sum())
    if origins * destinations * 2**dimensions > 4 * _MOST_CELLS:
        origins = 1
    cells = np.clip(_CELLS_A_NODE * routing.nodes, _FEWEST_CELLS, _MOST_CELLS)
    side = (cells / origins / destinations) ** (1 / max(dimensions, 1))
    side = int(np.clip(side, 2, _MOST_ON_AN_AXIS))
    return [origins, destinations, *(side if is_read else 1 for is_read in reads[2:])]


def _table(
    routing: Sequencing, column: int, shape: list[int], middle_cost: float, stop: Callable[[], bool]
) -> Array:
    """Each cell has the most at its corners, so that a plan at the edge of a rule keeps it."""
    points = np.zeros(math.prod(shape))
    for first in range(0, len(points), _LEGS_AT_ONCE):
        if stop():
            break
        rows = np.arange(first, min(first + _LEGS_AT_ONCE, len(points)))
        places = zip(AXES, np.unravel_index(rows, shape), shape, strict=True)
        given = {
            axis: place / (size - 1) if axis in AXES[2:] else place - (axis == "origin")
            for axis, place, size in places
            if size > 1
        }
        points[rows] = routing.amounts(legs_at(routing, len(rows), middle_cost, given))[:, column]
    most = least = points.reshape(shape)
    for axis in (axis for axis in range(2, len(shape)) if shape[axis] > 1):
        low, high = ((*[slice(None)] * axis, part) for part in (slice(-1), slice(1, None)))
        most, least = np.maximum(most[low], most[high]), np.minimum(least[low], least[high])
    # A function that swings within cells would then forbid all. There the table hopes for the best.
    finite = points[points < math.inf]
    is_mixed = most > least + 0.25 * (np.ptp(finite) if len(finite) else 0.0)
    is_good = ~is_mixed & (most < points.max())
    return least if 2 * is_mixed.sum() > is_good.sum() else most
