"""A tour of a few among many: label setting on a coarse grid of dates, and then on finer ones.

The first grid holds the pairs of nodes that a good tour is likely to join, and each finer one only
the legs around the tours that were nearly the best on the last.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.routing.bounds import Bounds
from rdvopt.routing.correction import CostCorrection
from rdvopt.routing.date_grid import DateGrid, affordable_pairs, first_grid, wanted_step
from rdvopt.routing.dated_routing import DatedBodies, DatedRouting
from rdvopt.routing.estimates import surveyed_costs
from rdvopt.routing.labels import NARROW, Pass, label_pass
from rdvopt.routing.network import Network, follows_loads, why_not_one_tour
from rdvopt.routing.sequencing import LAUNCH, Sequencing, plan_key
from rdvopt.routing.timed_graph import TimedGraph

#: The nodes that go on from each leg to the next: as many as make so many pairs, within limits.
_PAIRS_OF_A_LEG, _NARROWEST, _WIDEST = 1_000_000, 20, 500
#: Where a leg's share of the horizon is sampled, in shares.
_OFFSETS = -1 / 3, 0.0, 1 / 3


def likely_pairs(
    routing: DatedRouting, most: int, must_hurry: Callable[[], bool]
) -> tuple[Array, int]:
    """Rows (origin, destination), at most `most` and the ways home; and how many there are.

    Each node holds the cheapest rough path of so many legs to it. A pair is ranked by how far the
    best path that ends with it lies behind the best of that length. One whole path comes first,
    so that a search that is cut short still has a tour.
    """
    start, first, nodes = routing.vehicles[0].start, routing.first_target, routing.nodes
    targets, is_launched = np.arange(first, nodes), start == LAUNCH
    returns = routing.return_to_start and not is_launched
    possible = len(targets) * ((len(targets) - 1) * (routing.visits > 1) + (not is_launched))
    legs = routing.visits - is_launched
    rough = partial(_rough, routing, routing.distances() if routing.distances else None)
    width = int(np.clip(_PAIRS_OF_A_LEG // len(targets), _NARROWEST, _WIDEST))
    launches = targets[:: math.ceil(len(targets) / (4 * width))]
    paths = launches[:, None] if is_launched else np.array([[start]])
    spent, keys, lags = np.zeros(len(paths)), [np.empty(0, int)], [np.empty(0)]
    if possible <= most:
        origins = np.append(targets if routing.visits > 1 else targets[:0], [start][is_launched:])
        keys = [np.ravel(origins.astype(int)[:, None] * nodes + targets)]
        lags = [np.full(len(keys[0]), math.inf)]
    home = rough(targets, np.array([start]), legs)[:, 0] if returns and legs else 0.0
    for leg in range(legs):
        totals = spent[:, None] + rough(paths[:, -1], targets, leg)
        rows, places = np.nonzero(paths >= first)
        totals[rows, paths[rows, places] - first] = math.inf
        if not np.isfinite(totals).any():
            break
        # The legs that are left can lead part of the way home at no cost.
        merits = totals + np.maximum(home - 0.5 * totals.min() * (legs - leg) / (leg + 1), 0.0)
        merits = np.where(np.isfinite(merits), merits, totals)
        best = np.argpartition(merits, min(most, merits.size) - 1, axis=None)[:most]
        origins, goals = np.divmod(best[np.isfinite(merits.flat[best])], len(targets))
        keys.append(paths[origins, -1] * nodes + targets[goals])
        lags.append(merits[origins, goals] - merits.min())
        parents, least = merits.argmin(axis=0), merits.min(axis=0)
        width = _NARROWEST if must_hurry() else width
        kept = np.argsort(least, kind="stable")[: min(width, np.isfinite(least).sum())]
        paths = np.column_stack([paths[parents[kept]], targets[kept]])
        spent = totals[parents[kept], kept]
    keys.append(paths[0, :-1] * nodes + paths[0, 1:])
    lags.append(np.full(len(keys[-1]), -1.0))
    ranked = np.concatenate(keys)[np.argsort(np.concatenate(lags), kind="stable")]
    ranked = ranked[np.sort(np.unique(ranked, return_index=True)[1])]
    pairs = np.column_stack(np.divmod(ranked, nodes))
    pairs = pairs[pairs[:, 0] != pairs[:, 1]][: max(most, legs)]
    if returns:
        reached, rows = np.unique(pairs[:, 1], return_index=True)
        pairs = np.insert(pairs, rows + 1, np.column_stack([reached, [start] * len(rows)]), axis=0)
    return pairs, possible + returns * len(targets)


def _rough(
    routing: DatedRouting, distances: Array | None, origins: Array, destinations: Array, leg: int
) -> Array:
    """By origin and destination, about what a tour's leg of this number costs."""
    if distances is not None:
        return distances[np.ix_(origins, destinations)].astype(float)
    share = routing.horizon / (routing.visits + routing.return_to_start)
    flight = min(share, routing.max_leg_time)
    least = np.full((len(origins), len(destinations)), math.inf)
    rows, columns = np.nonzero(origins[:, None] != destinations)
    for offset in _OFFSETS:
        departure = min(max((leg + offset) * share, 0.0), routing.horizon - flight)
        starts = DatedBodies(origins, np.full(len(origins), departure))
        goals = DatedBodies(destinations, np.full(len(destinations), departure + flight))
        costs = surveyed_costs(routing, starts, goals, (rows, columns))
        least[rows, columns] = np.minimum(least[rows, columns], costs)
    return least


class _Stage(NamedTuple):
    """What is done on one grid."""

    #: The share by which a tour may pass the best and still go on to the next grid.
    margin: float
    #: So many different orders are offered. A runner-up may win once it is polished.
    orders: int
    #: Where legs cost other than their estimates: the most tours that are flown instead, and the
    #: share by which a leg is hoped to beat its estimate until one like it is flown.
    flights: int = 0
    optimism: float = 0.0


_STAGES = (
    _Stage(0.16, 3),
    _Stage(0.08, 3, flights=20, optimism=0.2),
    _Stage(0.04, 3, flights=8, optimism=0.1),
    _Stage(0.02, 20, flights=8, optimism=0.05),
)
#: Up to the first number of targets, label setting closes a tour. Past the second of visits, a
#: beam holds too few of the partial tours.
_FEW_TARGETS, _MOST_VISITS = 21, 25
#: A pair costs a grid a tenth of what listing its minima does, so it may try this many `max_pairs`.
_MORE_PAIRS = 4
#: The most cells that are refined for the next grid.
_REFINED = 60_000
#: The pairs for each leg that give a first answer.
_FIRST_PAIRS = 20
#: Of what is left of a time limit, the shares for ranking the pairs and for the first grid.
_RANKING_SHARE, _GRID_SHARE = 0.1, 0.4
#: For the prices of visits, in arcs times legs times iterations: on a new grid, and after a flight.
_PRICING, _REPRICING = 2e8, 1e7


class _Tours(NamedTuple):
    cells: Array
    network: Network
    found: Pass

    def rows(self) -> Array:
        """For each tour, the numbers of its cells."""
        net, paths = self.network, self.found.paths
        return net.numbers[paths[:, int(net.graph.vehicles[0].start == LAUNCH) :]]


def why_no_beam(routing: Sequencing) -> str | None:
    if routing.objective != "delta-v":
        return f"a beam search cannot optimise {routing.objective}; anneal can"
    if routing.vehicles[0].thrust < math.inf:
        return "a beam search does not follow the mass, as low thrust needs"
    if follows_loads(routing) or not routing.only_delivers:
        return "a beam search does not follow loads, depots or tows; anneal and labels do"
    if routing.has_loose_end:
        return "a graph of legs cannot tell which is the last, as earliest_arrival needs"
    return why_not_one_tour(routing)


def suits_a_beam(routing: Sequencing, period: float, max_pairs: int) -> bool:
    """Whether one vehicle with no tank picks a few of many targets that have no windows."""
    targets, vehicle = routing.nodes - routing.first_target, routing.vehicles[0]
    return (
        targets > _FEW_TARGETS
        and routing.visits <= min(targets / 2, _MOST_VISITS)
        and vehicle.start != LAUNCH
        and not (
            vehicle.is_limited or routing.has_windows or routing.has_rules or why_no_beam(routing)
        )
        # With legs of very many periods, the first grid would be too coarse.
        and 2 * affordable_pairs(routing, wanted_step(routing, period))
        >= min(max_pairs, targets**2)
    )


def _past(run: Run, share: float) -> Callable[[], bool]:
    deadline = run.clock.elapsed + share * run.remaining
    return lambda: run.expired or run.clock.elapsed > deadline


class BeamSearch:
    def __init__(self, routing: DatedRouting, run: Run, width: int) -> None:
        self._routing, self._run, self._width = routing, run, width
        #: Those of the last search, to begin the next with.
        self._prices: Array | None = None
        self._offered: set[bytes] = set()
        self._correction = CostCorrection(routing)

    def solve(self) -> None:
        run, (grid, cells) = self._run, self._first_cells()
        for level, stage in enumerate(_STAGES):
            run.progress("beam search, on ever finer grids of dates", level, len(_STAGES))
            if level:
                grid, cells = grid.halved(cells, run)
            for _ in range(stage.flights if self._correction.is_needed else 0):
                if run.expired or not self._offer(self._quick(grid, cells, stage.optimism), 1):
                    break
            if run.expired:
                return
            tours = self._tours(grid, self._corrected(grid, cells, 0.0), stage.margin)
            self._offer(tours, 1 if self._correction.is_needed else stage.orders)
            if tours.found.path is None:
                return
            cells = grid.near(tours.cells, tours.rows(), _REFINED)

    def _first_cells(self) -> tuple[DateGrid, Array]:
        """A few pairs give an answer at once, even to a run that is out of time."""
        routing, run = self._routing, self._run
        affordable = affordable_pairs(routing, wanted_step(routing, routing.period))
        most = int(np.clip(affordable, routing.max_pairs, _MORE_PAIRS * routing.max_pairs))
        pairs, possible = likely_pairs(routing, most, _past(run, _RANKING_SHARE))
        grid, few = first_grid(routing, len(pairs)), _FIRST_PAIRS * routing.visits
        cells, done = grid.of_pairs(pairs[:few], run, lambda: False)
        cells = grid.thinned(cells)
        self._offer(self._quick(grid, cells, 0.0), 1)
        more, later = grid.of_pairs(pairs[few:], run, _past(run, _GRID_SHARE))
        if (done := done + later) < possible:
            why = ", as it was cut short; allow more time" if done < len(pairs) else ""
            run.notes.append(
                f"the beam search tried only the likeliest {done:,} of {possible:,} pairs{why}"
            )
        return grid, cells if run.expired else grid.thinned(np.append(cells, more))

    def _corrected(self, grid: DateGrid, cells: Array, optimism: float) -> Array:
        if not self._correction.is_needed:
            return cells
        cells = cells.copy()
        cells["cost"] = self._correction.applied(grid.legs(cells), optimism)
        return cells[np.isfinite(cells["cost"])]

    def _quick(self, grid: DateGrid, cells: Array, optimism: float) -> _Tours:
        return self._tours(grid, self._corrected(grid, cells, optimism), None)

    def _tours(self, grid: DateGrid, cells: Array, margin: float | None) -> _Tours:
        """Those within a margin of the best; or with none, a quick look for the best alone."""
        run, bounds = self._run, Bounds(TimedGraph.of_legs(self._routing, grid.legs(cells)))
        if self._prices is not None:
            bounds.reprice(self._prices)
        found = label_pass(bounds, min(NARROW, self._width), math.inf)
        assert found
        bounds.tighten(found.value, lambda: run.expired, _PRICING if margin else _REPRICING)
        self._prices = bounds.prices
        middle = min(math.isqrt(NARROW * self._width), self._width)
        for width in (middle, self._width) if margin else (middle,):
            cutoff = found.value + (margin or 0.0) * abs(found.value)
            wider = label_pass(bounds, width, cutoff, lambda: run.expired)
            run.count(wider.labels if wider else 0)
            found = wider if wider and wider.path is not None else found
        return _Tours(cells, bounds.network, found)

    def _offer(self, tours: _Tours, orders: int) -> bool:
        """The best tour of each of the best orders. False if none is new."""
        (_, net, found), run, before = tours, self._run, len(self._offered)
        firsts = np.unique(net.destination[found.paths], axis=0, return_index=True)[1]
        for rank, path in enumerate(found.paths[np.sort(firsts)[:orders]]):
            plan = net.graph.plan(net.numbers[path])
            if (key := plan_key(plan)) not in self._offered and not (rank and run.expired):
                self._offered.add(key)
                plan["cost"] = self._estimates(plan)
                run.offer(self._routing, plan, self._flown_value(plan), local=True)
        return len(self._offered) > before

    def _estimates(self, plan: Array) -> Array:
        starts = DatedBodies(plan["origin"], plan["departure"])
        goals = DatedBodies(plan["destination"], plan["arrival"])
        costs, rows = np.zeros(len(plan)), np.flatnonzero(plan["origin"] != LAUNCH)
        costs[rows] = surveyed_costs(self._routing, starts, goals, (rows, rows))
        return costs

    def _flown_value(self, plan: Array) -> float:
        """It learns from the flight, if legs may cost other than their estimates."""
        flown = plan.copy()
        if self._routing.fly:
            flown["cost"] = self._routing.fly(plan)
            self._correction.add_plan(plan, plan["cost"], flown["cost"])
        return self._routing.value(flown)
