"""The legs that are local minima only under a rule on dates, such as those at the edge of a ban."""

import math
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from rdvopt.core.parallel import ordered_map
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.routing.dated_routing import DatedBodies
from rdvopt.routing.sequencing import PLANNED_LEG, Sequencing
from rdvopt.transfers.base import LegKind

#: The steps in a revolution, and the fewest in a leg's share of the horizon.
_STEPS, _STEPS_IN_A_SHARE = 14, 12
#: The most cells of one pair and of all, and the longest flight in shares.
_MOST_PAIR_CELLS, _MOST_CELLS, _LONGEST_IN_SHARES = 30_000, 1.2e7, 4


def ruled_minima(routing: Sequencing, kind: LegKind, pairs: Array, run: Run) -> Array:
    """For each `PAIR`, those of a grid of dates, as far as time allows."""
    cells = min(_MOST_CELLS / len(pairs), _MOST_PAIR_CELLS)
    task = partial(_of_pair, routing, kind, float(np.median(kind.periods)), cells)
    deadline = run.clock.elapsed + run.remaining / 2
    found = ordered_map(task, pairs, stop=lambda: run.expired or run.clock.elapsed > deadline)
    return np.concatenate([np.empty(0, PLANNED_LEG), *found])


def _of_pair(routing: Sequencing, kind: LegKind, period: float, cells: float, pair: Any) -> Array:
    first, last = pair["first_departure"], pair["last_arrival"]
    longest = min(pair["longest"], _LONGEST_IN_SHARES * pair["share"], last - first)
    if longest <= 0:
        return np.empty(0, PLANNED_LEG)
    step = min(period / _STEPS, min(pair["share"], longest) / _STEPS_IN_A_SHARE)
    step = max(step, math.sqrt((last - first) * longest / cells))
    dates = np.linspace(first, last, math.ceil((last - first) / step) + 1)
    leaves, ends = np.indices((len(dates), max(int(longest / (dates[1] - first)), 1)))
    ends = np.minimum(ends + leaves + 1, len(dates) - 1)
    is_leg = (leaves < ends) & (dates[leaves] <= pair["last_departure"])
    is_leg &= (dates[ends] >= pair["first_arrival"]) & (np.diff(ends, prepend=-1) > 0)
    legs = np.zeros(leaves.shape, PLANNED_LEG)
    legs["origin"], legs["destination"], legs["cost"] = (
        pair["origin"],
        pair["destination"],
        math.inf,
    )
    legs["departure"], legs["arrival"] = dates[leaves], dates[ends]
    starts, goals = (DatedBodies(np.full(len(dates), pair[k]), dates) for k in (0, 1))
    legs["cost"][is_leg] = kind.survey(starts, goals, (leaves[is_leg], ends[is_leg])).kept_costs
    amounts = routing.amounts(legs.ravel())
    prices = routing.leg_prices(legs.ravel(), amounts)
    measures = np.column_stack([prices, amounts[:, 1:]]).T.reshape(-1, *legs.shape)
    return legs[_are_minima(measures) & ~_are_minima(legs["cost"][None])]


def _are_minima(measures: Array) -> Array:
    """The cells beside which none is less in the first measure, and no more in any other."""
    padded = np.pad(measures, ((0, 0), (1, 1), (1, 1)), constant_values=math.inf)
    is_least, (rows, columns) = measures[0] < math.inf, measures.shape[1:]
    for i, j in product(range(3), repeat=2):
        beside = padded[:, i : i + rows, j : j + columns]
        is_least &= ~((beside[0] < measures[0]) & (beside[1:] <= measures[1:]).all(axis=0))
    return is_least
