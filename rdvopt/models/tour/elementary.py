"""Phase A: the elementary solutions, which are the local minima of each ordered pair's leg."""

import math
from dataclasses import dataclass

import numpy as np

from rdvopt.astro.dominance import unbeaten
from rdvopt.core.errors import warn
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.models.leg_guesses import LegGrid
from rdvopt.models.legs import Leg
from rdvopt.models.tour.fleet import Fleet

#: Grid lines to a revolution.
_DENSITY = 14
_NODE_QUANTILE = 0.8
#: Grid cells for all pairs together: a few minutes of one core.
_MAX_CELLS = 1.5e8
_CELLS_IN_A_TASK = 60_000
#: Under a time limit, the share that phase A may take.
_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class Candidates:
    """One entry for each candidate leg."""

    origin: Array
    destination: Array
    departure: Array
    arrival: Array
    cost: Array
    pairs_searched: int
    is_complete: bool
    lambert_solves: int


def _minima(leg: Leg, keep_beaten: bool) -> Array:
    """Rows (departure, arrival, cost)."""
    if leg.earliest >= leg.horizon:
        return np.empty((0, 3))
    grid, found = LegGrid(leg, _DENSITY), []
    for strip in grid.strips:
        low, merits = grid.low_points(strip, by_family=False)
        # Beside a node, a start that is dearer than most low cells seldom leads to a useful leg.
        ceiling = float(np.quantile(merits, _NODE_QUANTILE)) if len(merits) > 10 else math.inf
        starts = np.vstack([low, grid.node_points(strip, ceiling)[0]])
        points, costs, violations = leg.descend(starts, hasty=True)
        rows = np.column_stack([points[:, 0], points.sum(axis=1), costs])
        found.append(rows[(violations == 0) & np.isfinite(costs)])
    rows = np.concatenate(found)
    rows = rows[np.lexsort((rows[:, 2], rows[:, 0]))]
    return rows[unbeaten(rows, 1e-3 * min(*leg.radian_times, leg.longest), keep_beaten)]


def _search(task: tuple[list[Leg], bool]) -> tuple[list[Array], int]:
    legs, keep_beaten = task
    before = sum(leg.solves for leg in legs)
    return [_minima(leg, keep_beaten) for leg in legs], sum(leg.solves for leg in legs) - before


def _plan(fleet: Fleet, pairs: Array) -> tuple[float, int]:
    """The longest flight to search, and how many pairs make a task."""
    rates = _DENSITY / fleet.periods
    cells_per_second_of_flight = fleet.horizon * float(rates[pairs[:, 0]] @ rates[pairs[:, 1]])
    longest = max(_MAX_CELLS / cells_per_second_of_flight, 2 * float(fleet.periods.max()))
    if longest < fleet.longest_leg:
        warn(
            f"to keep the search within minutes, candidate legs last at most "
            f"{longest / fleet.periods.max():.0f} revolutions; shorten the horizon, lower "
            "max_pairs, or set limits.max_leg_time to choose for yourself"
        )
    cells = cells_per_second_of_flight * min(longest, fleet.longest_leg) / len(pairs)
    return longest, int(np.clip(_CELLS_IN_A_TASK / cells, 1, 16))


def find_candidates(fleet: Fleet, pairs: Array, run: Run) -> Candidates:
    longest, size = _plan(fleet, pairs) if len(pairs) else (math.inf, 1)
    # With a limit on waiting, arriving early can be worse, so no leg beats another.
    tasks = (
        ([fleet.leg(i, j, longest) for i, j in pairs[k : k + size]], math.isfinite(fleet.max_wait))
        for k in range(0, len(pairs), size)
    )
    deadline = run.clock.elapsed + _SHARE * run.remaining
    found: list[Array] = []
    solves = 0
    for minima, used in run.map(_search, tasks):
        found += minima
        solves += used
        run.progress("phase A: the legs of each pair", len(found), len(pairs))
        if run.clock.elapsed > deadline and len(found) >= fleet.legs:
            break
    ends = np.repeat(pairs[: len(found)], [len(rows) for rows in found], axis=0)
    departure, arrival, cost = np.concatenate([np.empty((0, 3)), *found]).T
    complete = len(found) == len(pairs)
    return Candidates(
        ends[:, 0], ends[:, 1], departure, arrival, cost, len(found), complete, solves
    )
