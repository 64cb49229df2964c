"""The legs that are local minima only under a rule on dates, such as those at the edge of a ban."""

import math
from collections.abc import Iterator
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
#: A penalty is level if it changes from cell to cell by less than this share of the leg's cost.
_LEVEL = 0.02
#: The steps of the search from a cell, as shares of the grid's; and its moves, after a rest.
_REFINEMENTS, _COMPASS = 0.55 ** np.arange(1, 7), np.array([*product((0, -1, 1), repeat=2)])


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
    measures = _measures(routing, legs)
    with np.errstate(invalid="ignore"):
        added = measures[0] - legs["cost"]
    is_least, is_plain = measures[0] < math.inf, np.ones(legs.shape, bool)
    for beside, cost in zip(_around(measures), _around(legs["cost"]), strict=True):
        is_least &= ~_is_better(beside, measures)
        with np.errstate(invalid="ignore"):
            is_level = np.abs(beside[0] - cost - added) <= _LEVEL * legs["cost"]
        is_level &= (beside[1:] == measures[1:]).all(axis=0)
        is_plain &= (cost >= legs["cost"]) & (is_level | (cost == math.inf))
    # Phase A has the minima of the cost itself, but one beside an edge may lie on its far side.
    return _refined(routing, kind, pair, legs[is_least & ~is_plain], dates[1] - first)


def _refined(routing: Sequencing, kind: LegKind, pair: Any, legs: Array, step: float) -> Array:
    """By a compass search on the two dates, in ever shorter steps."""
    for share in _REFINEMENTS if len(legs) else ():
        trials = np.repeat(legs[:, None], len(_COMPASS), axis=1)
        for name, moves in zip(("departure", "arrival"), _COMPASS.T, strict=True):
            moved = trials[name] + share * step * moves
            trials[name] = np.clip(moved, pair[f"first_{name}"], pair[f"last_{name}"])
        flights, trials["cost"] = trials["arrival"] - trials["departure"], math.inf
        tried = trials[is_leg := (flights > 0) & (flights <= pair["longest"])]
        dated = (tried[name] for name in ("origin", "destination", "departure", "arrival"))
        trials["cost"][is_leg] = kind.estimate(*dated)
        measures = _measures(routing, trials)
        is_better = _is_better(measures, measures[..., :1])
        best = np.where(is_better, measures[0], math.inf).argmin(axis=1)
        legs = trials[np.arange(len(legs)), best]
    return legs[legs["cost"] < math.inf]


def _measures(routing: Sequencing, legs: Array) -> Array:
    """The price and then each resource, on an axis before those of the legs."""
    amounts = routing.amounts(legs.ravel())
    prices = routing.leg_prices(legs.ravel(), amounts)
    return np.column_stack([prices, amounts[:, 1:]]).T.reshape(-1, *legs.shape)


def _is_better(one: Array, other: Array) -> Array:
    """Less in the first measure, and no more in any other."""
    return (one[0] < other[0]) & (one[1:] <= other[1:]).all(axis=0)


def _around(cells: Array) -> Iterator[Array]:
    """The eight neighbours on the last two axes, which are infinite past an end."""
    padded = np.pad(cells, [(0, 0)] * (cells.ndim - 2) + [(1, 1)] * 2, constant_values=math.inf)
    rows, columns = cells.shape[-2:]
    for i, j in _COMPASS[1:] + 1:
        yield padded[..., i : i + rows, j : j + columns]
