"""A tour of a few among many: label setting on a coarse grid of dates, and then on finer ones.

Each finer grid holds only the legs around the tours that were nearly the best on the last.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.routing.bounds import Bounds
from rdvopt.routing.labels import NARROW, Pass, label_pass
from rdvopt.routing.leg_survey import LegSurvey
from rdvopt.routing.network import Network, why_not_one_tour
from rdvopt.routing.pairs import likely_pairs
from rdvopt.routing.refinement import DateGrid, first_grid
from rdvopt.routing.sequencing import LAUNCH, Sequencing


class _Stage(NamedTuple):
    """What is done on one grid."""

    #: The share by which a tour may pass the best and still go on to the next grid.
    margin: float
    #: So many different orders are offered. A runner-up may win once it is polished.
    orders: int
    #: Where legs cost other than their estimates: the most tours that are flown instead, and the
    #: share by which a leg is hoped to beat its estimate until one like it is flown.
    flights: int = 0
    hope: float = 0.0


_STAGES = (
    _Stage(0.16, 3),
    _Stage(0.08, 3, flights=20, hope=0.2),
    _Stage(0.04, 3, flights=8, hope=0.1),
    _Stage(0.02, 20, flights=8, hope=0.05),
)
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
        if net.returns:
            paths = np.column_stack([paths, net.home[paths[:, -1]]])
        return net.numbers[paths[:, int(net.graph.vehicles[0].start == LAUNCH) :]]


def why_no_beam(routing: Sequencing) -> str | None:
    if routing.objective != "delta-v":
        return f"a beam search cannot optimise {routing.objective}; anneal can"
    return why_not_one_tour(routing)


def _past(run: Run, share: float) -> Callable[[], bool]:
    deadline = run.clock.elapsed + share * run.remaining
    return lambda: run.expired or run.clock.elapsed > deadline


class BeamSearch:
    def __init__(self, survey: LegSurvey, run: Run, width: int) -> None:
        self._survey, self._run, self._width = survey, run, width
        #: Those of the last search, to begin the next with.
        self._prices: Array | None = None
        self._offered: set[bytes] = set()

    def solve(self) -> None:
        run, (grid, cells) = self._run, self._first_cells()
        for level, stage in enumerate(_STAGES):
            run.progress("beam search, on ever finer grids of dates", level, len(_STAGES))
            if level:
                grid, cells = grid.halved(cells, run)
            for _ in range(stage.flights if self._survey.errors else 0):
                if run.expired or not self._offer(self._quick(grid, cells, stage.hope), 1):
                    break
            if run.expired:
                return
            tours = self._tours(grid, self._corrected(grid, cells, 0.0), stage.margin)
            self._offer(tours, 1 if self._survey.errors else stage.orders)
            if tours.found.path is None:
                return
            cells = grid.near(tours.cells, tours.rows(), _REFINED)

    def _first_cells(self) -> tuple[DateGrid, Array]:
        """A few pairs give an answer at once, even to a run that is out of time."""
        survey, run = self._survey, self._run
        pairs, possible = likely_pairs(survey, _past(run, _RANKING_SHARE))
        grid, few = first_grid(survey, len(pairs)), _FIRST_PAIRS * survey.visits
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

    def _corrected(self, grid: DateGrid, cells: Array, hope: float) -> Array:
        """By what flights have shown. Legs unlike any flown are scaled to those on the whole."""
        if self._survey.errors is None:
            return cells
        errors, costs = self._survey.errors(*grid.ends_of(cells)), cells["cost"]
        known = (errors != 0) & np.isfinite(errors)
        scale = 1 + errors[known].sum() / (costs[known].sum() or math.inf)
        cells = cells.copy()
        cells["cost"] = np.where(errors == 0, costs * scale * (1 - hope), costs + errors)
        return cells[np.isfinite(errors)]

    def _quick(self, grid: DateGrid, cells: Array, hope: float) -> _Tours:
        return self._tours(grid, self._corrected(grid, cells, hope), None)

    def _tours(self, grid: DateGrid, cells: Array, margin: float | None) -> _Tours:
        """Those within a margin of the best; or with none, a quick look for the best alone."""
        run, net = self._run, Network.of(grid.graph(cells))
        bounds = Bounds.unpriced(net)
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
        return _Tours(cells, net, found)

    def _offer(self, tours: _Tours, orders: int) -> bool:
        """The best tour of each of the best orders. False if none is new."""
        (_, net, found), run, before = tours, self._run, len(self._offered)
        firsts = np.unique(net.destination[found.paths], axis=0, return_index=True)[1]
        for rank, path in enumerate(found.paths[np.sort(firsts)[:orders]]):
            plan = net.graph.plan(net.point(path))
            key = b"".join(plan[name].tobytes() for name in ("destination", "departure", "arrival"))
            if key not in self._offered and not (rank and run.expired):
                self._offered.add(key)
                run.offer(self._survey, plan, net.value(path), local=True)
        return len(self._offered) > before
