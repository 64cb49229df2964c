"""Legs on a grid of dates whose step is halved only around the legs that good tours fly.

Departures and ends of service lie on the grid, so a flight lasts its span less the service.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from rdvopt.core.parallel import ordered_map
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import kernel
from rdvopt.routing.dated_routing import DatedBodies, DatedRouting
from rdvopt.routing.estimates import surveyed_costs
from rdvopt.routing.sequencing import PLANNED_LEG, Sequencing
from rdvopt.routing.timed_graph import ROUNDING

#: A leg, with its departure and the end of the service after it counted in steps.
CELL = np.dtype(
    [(name, "i4") for name in ("origin", "destination", "leaves", "ends")] + [("cost", "f8")]
)
#: The cells that the first grid prices, which set the time; and those it keeps, for the memory.
_MOST_PRICED, _MOST_CELLS_TIMES_LEGS = 30e6, 6e6
#: The share of that work which each finer grid spends on whole pairs.
_PRICED_AGAIN = 0.06
_CELLS_IN_A_TASK = 100_000
#: No leg begins with more than this many times its share of the horizon.
_LONGEST_IN_SHARES = 4
#: The steps of the first grid in a leg or a period.
_STEPS = 6


@kernel
def _undominated(cells: Array, steps: int) -> Array:
    """Which cells no other of their pair dominates by leaving later or ending sooner for no more.

    Each pair's cells come together, the last departure first, and then by their ends.
    """
    kept = np.empty(len(cells), np.bool_)
    # A Fenwick tree of the least cost by each end. An entry holds only for the pair that wrote it.
    least, writer, pair = np.empty(steps + 1), np.zeros(steps + 1, np.int64), 0
    for k in range(len(cells)):
        cell, before = cells[k], cells[k - 1]
        pair += k == 0 or cell.origin != before.origin or cell.destination != before.destination
        best, at = math.inf, np.int64(cell.ends)
        while at > 0:
            if writer[at] == pair:
                best = min(best, least[at])
            at -= at & -at
        kept[k], at = cell.cost < best, np.int64(cell.ends)
        while kept[k] and at <= steps:
            if writer[at] != pair or cell.cost < least[at]:
                least[at], writer[at] = cell.cost, pair
            at += at & -at
    return kept


@dataclass(frozen=True, eq=False)
class DateGrid:
    routing: DatedRouting
    step: float

    @property
    def steps(self) -> int:
        """To the last end of a service."""
        return math.ceil(
            (self.routing.horizon + self.routing.by_node.service_time.max()) / self.step
        )

    def departures(self, nodes: Array, leaves: Array) -> Array:
        """One that would be within a step of too soon is when the vehicle is ready."""
        dates, ready = leaves * self.step, self.routing.ready_at[nodes]
        return np.where((ready - self.step < dates) & (dates < ready), ready, dates)

    def arrivals(self, nodes: Array, ends: Array) -> Array:
        """One that would be too late is at the close of its window."""
        by_node = self.routing.by_node
        return np.minimum(ends * self.step - by_node.service_time[nodes], by_node.latest[nodes])

    def legs(self, cells: Array) -> Array:
        """The cells as an array of `PLANNED_LEG`."""
        legs = np.zeros(len(cells), PLANNED_LEG)
        for name in ("origin", "destination", "cost"):
            legs[name] = cells[name]
        legs["departure"] = self.departures(cells["origin"], cells["leaves"])
        legs["arrival"] = self.arrivals(cells["destination"], cells["ends"])
        return legs

    def priced(self, cells: Array) -> Array:
        """Those that a tour could need, with their costs. They come sorted for `_undominated`."""
        routing, by_node, size = self.routing, self.routing.by_node, self.steps + 1
        origins, nodes = cells["origin"], cells["destination"]
        departures = self.departures(origins, cells["leaves"])
        arrivals = self.arrivals(nodes, cells["ends"])
        is_start = origins < routing.first_target
        cells = cells[
            (departures < arrivals)
            & (arrivals <= (departures + routing.longest_flight[origins]) * (1 + 2 * ROUNDING))
            & (arrivals >= by_node.earliest[nodes])
            & (departures >= routing.ready_at[origins])
            & (~is_start | (departures <= routing.ready_at[origins] + routing.max_wait))
            & (cells["ends"] < size)
        ]
        # Many legs share a dated node, whose state a model then finds only once.
        (starts, first), (goals, last) = (
            np.unique(cells[node] * np.int64(size) + cells[date], return_inverse=True)
            for node, date in (("origin", "leaves"), ("destination", "ends"))
        )
        cells["cost"] = surveyed_costs(
            routing,
            DatedBodies(starts // size, self.departures(starts // size, starts % size)),
            DatedBodies(goals // size, self.arrivals(goals // size, goals % size)),
            (first, last),
        )
        if routing.forbids_legs:
            cells = cells[np.isfinite(routing.leg_penalties(self.legs(cells)))]
        if not routing.may_arrive_early:
            return cells[np.isfinite(cells["cost"])]
        return cells[_undominated(cells, self.steps)]

    def halved(self, cells: Array, run: Run) -> tuple["DateGrid", Array]:
        """The grid of half the step, and its cells on and around these, which come best first.

        The best pairs are priced whole again, since a narrow valley may lie between the old dates.
        """
        finer, stop = DateGrid(self.routing, self.step / 2), lambda: run.expired
        pairs = np.column_stack([cells["origin"], cells["destination"]])
        firsts = np.sort(np.unique(pairs @ [self.routing.nodes, 1], return_index=True)[1])
        count = int(_PRICED_AGAIN * affordable_pairs(self.routing, finer.step))
        whole = finer.thinned(finer.of_pairs(pairs[firsts[:count]], run, stop)[0])
        around = np.repeat(cells, 9)
        for name, shifts in zip(("leaves", "ends"), np.divmod(np.arange(9), 3), strict=True):
            around[name] = 2 * around[name] + np.tile(shifts - 1, len(cells))
        around = finer.priced(finer._distinct(around))
        return finer, finer._distinct(np.append(whole, around))

    def _distinct(self, cells: Array) -> Array:
        """Each once, in the order of `_undominated`."""
        size = self.steps + 3
        pairs = cells["origin"] * np.int64(self.routing.nodes) + cells["destination"]
        keys = (pairs * 2 * size - cells["leaves"]) * size + cells["ends"]
        return cells[np.unique(keys, return_index=True)[1]]

    def of_pairs(self, pairs: Array, run: Run, stop: Callable[[], bool]) -> tuple[Array, int]:
        """The cells of rows (origin, destination), and how many rows were priced."""
        spans, found, done = round(_longest_span(self.routing) / self.step), [np.empty(0, CELL)], 0
        leaves, span = np.indices((self.steps, spans)).reshape(2, -1)
        one = np.zeros(len(span), CELL)
        one["leaves"], one["ends"] = leaves[::-1], leaves[::-1] + span + 1
        size = max(_CELLS_IN_A_TASK // len(one), 1)
        tasks = [pairs[k : k + size] for k in range(0, len(pairs), size)]
        for cells in ordered_map(partial(self._repeated, one), tasks, stop=stop):
            found.append(cells)
            done = min(done + size, len(pairs))
            run.progress("the legs of each pair, on a grid of dates", done, len(pairs))
            if sum(map(len, found)) > 3 * self._most_cells:
                found = [self.thinned(np.concatenate(found))]
        return np.concatenate(found), done

    def _repeated(self, one: Array, pairs: Array) -> Array:
        cells = np.tile(one.view(np.uint8), len(pairs)).view(CELL)
        cells["origin"], cells["destination"] = pairs.T.repeat(len(one), axis=1)
        return self.priced(cells)

    @property
    def _most_cells(self) -> int:
        return int(_MOST_CELLS_TIMES_LEGS / max(self.routing.visits, 10))

    def thinned(self, cells: Array) -> Array:
        """If they are too many, equally many of the best from each origin and date."""
        if len(cells) <= self._most_cells:
            return cells
        # A short leg may be worth more than a long one that costs less.
        order = np.argsort(cells["cost"] * np.sqrt(cells["ends"] - cells["leaves"]))
        is_home = cells["destination"] < self.routing.first_target
        groups = 2 * (cells["origin"] * np.int64(self.steps) + cells["leaves"]) + is_home
        order = order[np.argsort(groups[order], kind="stable")]
        ranks = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
        ranks[cells["origin"][order] < self.routing.first_target] = 0
        return cells[order[np.argsort(ranks, kind="stable")[: self._most_cells]]]

    def near(self, cells: Array, tours: Array, most: int) -> Array:
        """At most so many of the cells that join the pairs of the first tours at about their dates.

        A row of `tours` holds the numbers of its cells.
        """
        routing = self.routing
        shares = (cells["leaves"] * (self.step * routing.visits / routing.horizon)).astype(int)
        pairs = cells["origin"] * np.int64(routing.nodes) + cells["destination"]
        keys, places = np.unique(pairs * (routing.visits + 2) + shares, return_inverse=True)
        own = np.full(len(keys), len(tours))
        np.minimum.at(own, places[tours], np.arange(len(tours))[:, None])
        ranks, touches = own.copy(), np.diff(keys) == 1
        np.minimum(ranks[1:], own[:-1], out=ranks[1:], where=touches)
        np.minimum(ranks[:-1], own[1:], out=ranks[:-1], where=touches)
        ranks = ranks[places]
        ranks[tours[0]] = -1
        return cells[np.argsort(ranks, kind="stable")[: min(most, np.sum(ranks < len(tours)))]]


def _longest_span(routing: Sequencing) -> float:
    """Of a leg between pairs that are priced whole. Refining can add to it."""
    share = _LONGEST_IN_SHARES / (routing.visits + routing.return_to_start)
    flight = min(routing.max_leg_time, routing.horizon * min(share, 1))
    return flight + float(routing.by_node.service_time.max())


def affordable_pairs(routing: Sequencing, step: float) -> float:
    """How many pairs the first grid can price at this step."""
    return _MOST_PRICED * step**2 / (routing.horizon * _longest_span(routing))


def wanted_step(routing: Sequencing, period: float) -> float:
    """The longest step between dates that still shows where a pair's legs are cheap."""
    share = routing.horizon / routing.visits
    return min(share, routing.max_leg_time, routing.max_interval, period) / _STEPS


def first_grid(routing: DatedRouting, pairs: int) -> DateGrid:
    """With the wanted step if so many pairs can afford it; and the longest leg lies on it."""
    step = wanted_step(routing, routing.period)
    step *= math.sqrt(max(pairs / affordable_pairs(routing, step), 1))
    longest = _longest_span(routing)
    return DateGrid(routing, longest / max(round(longest / step), 1))
