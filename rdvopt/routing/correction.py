"""The cost correction: what the legs that have been flown show of the estimates near them."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import bare, kernel
from rdvopt.routing.evaluator import record
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG, Sequencing

#: A failure rules out legs whose dates are within this share of its flight time, and each further
#: failure of the same pair of nodes rules out so many times more.
_FAILURE_REACH, _WIDENING = 0.2, 4.0
#: One leg that costs far more than expected should not raise all estimates.
_SCALES = 0.5, 2.0
#: A flown leg cost `ratio` times its `estimate`. That weighs as much as the common scale where two
#: dates differ from these by `reach` in all. If it is infinite, it holds just that far.
_FLIGHT = record("origin destination", "departure arrival reach estimate ratio")


class CorrectionTable(NamedTuple):
    """A cost correction as kernels take it."""

    #: The factor on the estimate of a leg that is unlike any flown.
    scale: float
    #: Records `_FLIGHT`, sorted by origin.
    flights: Array
    #: Where each node's flights begin, and where the last node's end.
    offsets: Array


@bare
def corrected(table: CorrectionTable, leg: tuple[int, int, float, float], estimate: float) -> float:
    """The pair's flights are weighed by their inverse squared distances (Shepard 1968)."""
    (origin, destination, departure, arrival), weights, total = leg, 1.0, table.scale
    for index in range(table.offsets[origin], table.offsets[origin + 1]):
        known = table.flights[index]
        if known.destination == destination:
            away = (abs(known.departure - departure) + abs(known.arrival - arrival)) / known.reach
            if known.ratio < math.inf:
                weight = 1.0 / (away * away + 1e-12)
                weights, total = weights + weight, total + weight * known.ratio
            elif away < 1.0:
                return math.inf
    return estimate * total / weights


@kernel
def _correct_all(table: CorrectionTable, legs: Array, costs: Array) -> None:
    for k in range(len(legs)):
        leg = legs[k]
        if leg.origin != LAUNCH and leg.cost < math.inf:
            dated = leg.origin, leg.destination, leg.departure, leg.arrival
            costs[k] = corrected(table, dated, leg.cost)


class CostCorrection:
    """Estimates are scaled to the flights on the whole, and to each flight near its own dates.

    Without the common scale, an estimate that is always low would drive a search from each leg that
    it has flown to one that it has not.
    """

    def __init__(self, routing: Sequencing) -> None:
        self._nodes = routing.nodes
        #: So that the failure of a very short flight still rules out some dates.
        self._shortest = 0.1 * min(routing.horizon / routing.visits, routing.max_interval)
        self._flights: list[tuple[float, ...]] = []
        self._failures: Counter[tuple[int, int]] = Counter()

    def __len__(self) -> int:
        return len(self._flights)

    def add(
        self,
        origin: int,
        destination: int,
        departure: float,
        arrival: float,
        estimate: float,
        cost: float,
    ) -> None:
        """Learn from a leg. Its cost is infinite if it could not be flown, and NaN if untried."""
        reach, leg = arrival - departure, (origin, destination, departure, arrival)
        if cost == math.inf:
            widening = _WIDENING ** self._failures[origin, destination]
            self._failures[origin, destination] += 1
            reach = max(reach, self._shortest) * _FAILURE_REACH * widening
            self._flights.append((*leg, reach, estimate, math.inf))
        elif math.isfinite(cost) and 0 < estimate < math.inf:
            self._flights.append((*leg, reach, estimate, cost / estimate))

    def add_plan(self, plan: Array, estimates: Array, costs: Array) -> None:
        """Learn from each leg of a plan but its launches."""
        for leg, estimate, cost in zip(plan.tolist(), estimates, costs, strict=True):
            if leg[1] != LAUNCH:
                self.add(*leg[1:5], estimate, cost)  # type: ignore[call-arg]

    @property
    def is_needed(self) -> bool:
        """Whether any flight has cost other than its estimate."""
        return any(abs(flight[-1] - 1) > 1e-9 for flight in self._flights)

    def table(self, optimism: float = 0.0) -> CorrectionTable:
        """Away from the flights, costs fall by the share `optimism`, so that new legs get tried."""
        flights = np.array(sorted(self._flights, key=lambda flight: flight[0]), _FLIGHT)
        flown, scale = flights[np.isfinite(flights["ratio"])], 1.0
        if len(flown):
            scale = float(np.average(np.clip(flown["ratio"], *_SCALES), weights=flown["estimate"]))
        offsets = np.searchsorted(flights["origin"], np.arange(self._nodes + 1))
        return CorrectionTable(scale * (1 - optimism), flights, offsets)

    def applied(self, legs: Array, optimism: float = 0.0) -> Array:
        """The costs of an array of `PLANNED_LEG`; infinite near a leg that could not be flown."""
        costs = legs["cost"].copy()
        if self._flights or optimism:
            _correct_all(self.table(optimism), np.ascontiguousarray(legs, PLANNED_LEG), costs)
        return costs
