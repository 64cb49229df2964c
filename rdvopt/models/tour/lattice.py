"""Every pair's legs on a lattice of times, for a search that is not tied to local minima.

It serves one vehicle whose targets all have the same service time, and no windows.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rdvopt.core.parallel import ordered_map
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.routing.sequencing import PLANNED_LEG, Sequencing
from rdvopt.transfers.base import LegKind
from rdvopt.transfers.records import DatedBodies

_STEPS_IN_A_REVOLUTION, _STEPS_IN_A_LEG = 32, 16
#: Cells of one pair, which set the cost of a move, and of all pairs, which set the memory.
_MAX_CELLS_IN_A_PAIR, _MAX_CELLS = 20_000, 50e6
#: No leg is given more than this many times its share of the free time.
_LONGEST_IN_SHARES = 4


@dataclass(frozen=True, eq=False)
class Lattice:
    """Departures and ends of service lie on it, so a flight lasts its span less the service."""

    step: float
    service_time: float
    #: As in a `Timetable`.
    rows: Array
    costs: Array
    pairs_searched: int
    lambert_solves: int

    def plan(self, point: Array) -> Array:
        """A timetable's point as an array of `PLANNED_LEG`."""
        nodes, departures, spans = point.T
        plan = np.zeros(len(point), PLANNED_LEG)
        plan["origin"][1:], plan["destination"] = nodes[:-1], nodes
        plan["departure"] = departures * self.step
        plan["arrival"] = (departures + spans) * self.step - self.service_time
        plan["cost"] = self.costs[self.rows[plan["origin"], nodes], departures, spans - 1]
        return plan


def _spacing(routing: Sequencing, kind: LegKind, stay: float, pairs: int) -> tuple[float, int, int]:
    """The step, and the numbers of spans and of times."""
    legs = routing.visits + routing.return_to_start
    total, free = routing.horizon + stay, routing.horizon - (legs - 1) * stay
    longest = min(kind.longest_leg, free * min(_LONGEST_IN_SHARES / legs, 1))
    period, cells = float(np.median(kind.periods)), min(_MAX_CELLS_IN_A_PAIR, _MAX_CELLS / pairs)
    wanted = min(period / _STEPS_IN_A_REVOLUTION, min(longest, free / legs) / _STEPS_IN_A_LEG)
    step = max(wanted, math.sqrt(total * (longest + stay) / cells))
    times = max(math.ceil(total / step), 2 * legs)
    step = total / times
    spans = max(int((longest + stay) / step + 1e-9), 1)
    return step, -(-spans // 8) * 8, times + 1  # whole vectors of spans


def _pair_costs(
    kind: LegKind, dates: tuple[Array, Array], legs: tuple[Array, Array], flown: Array, pair: Any
) -> tuple[Array, int]:
    bodies = (np.full(len(flown), pair[end]) for end in ("origin", "destination"))
    starts, ends = map(DatedBodies, bodies, dates)
    found, costs = kind.survey(starts, ends, legs), np.full(flown.shape, np.inf, np.float32)
    costs[flown] = found.kept_costs
    return costs, found.lambert_solves


def fill_lattice(routing: Sequencing, kind: LegKind, pairs: Array, run: Run) -> Lattice:
    stay = float(routing.terms.service_time[-1])
    step, spans, times = _spacing(routing, kind, stay, len(pairs))
    lattice, (departure, span) = step * np.arange(times), np.indices((times, spans))
    end, flight = departure + span + 1, (span + 1) * step - stay
    flown = (end < times) & (flight > 0) & (flight <= kind.longest_leg * (1 + 1e-12))
    dates = np.minimum(lattice, routing.horizon), np.maximum(lattice - stay, 0.0)
    costs_of = partial(_pair_costs, kind, dates, (departure[flown], end[flown]), flown)
    rows = np.full((routing.nodes, routing.nodes), -1, np.int32)
    costs = np.empty((len(pairs), times, spans), np.float32)
    deadline, done, solves = run.clock.elapsed + run.remaining / 2, 0, 0
    # The table is as large as the work is small, so it is filled here and not on a cluster.
    for table, used in ordered_map(costs_of, pairs):
        rows[pairs["origin"][done], pairs["destination"][done]], costs[done] = done, table
        done, solves = done + 1, solves + used
        run.progress("the legs of each pair, on a lattice", done, len(pairs))
        has_a_tour = done >= routing.visits + routing.return_to_start
        if has_a_tour and (run.expired or run.clock.elapsed > deadline):
            break
    return Lattice(step, stay, rows, costs[:done], done, solves)
