"""Two burns and a Lambert arc, as a kind of leg."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from rdvopt.astro.arcs.arc import triangle
from rdvopt.astro.arcs.ends import EndPrice, EndPrices
from rdvopt.astro.arcs.rates import END_CONSTRAINTS
from rdvopt.astro.arcs.rules import CONSTRAINTS
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.mission.body import Orbit
from rdvopt.mission.transfer import TransferScenario
from rdvopt.routing.dated_routing import DatedBodies, LegEstimate, Survey
from rdvopt.transfers.base import LegKind
from rdvopt.transfers.records import Candidates, FlownLeg, LegRates, LegRequest
from rdvopt.transfers.two_burn.kernels import tours
from rdvopt.transfers.two_burn.kernels.costs import (
    BRANCH,
    COLUMNS,
    COST,
    TILT,
    TURNS,
    VIOLATION,
    WAY,
    cheapest_arcs,
)
from rdvopt.transfers.two_burn.minima import find_minima, sampled_minima
from rdvopt.transfers.two_burn.transfer import STRICT, TwoBurnTransfer

#: For a gradient search, the corners of the ends' costs are rounded over this share of a speed.
_ROUNDING = 1e-7
#: The revolutions that `some_minima` samples.
_PATCHES = 40
#: A corrector may move a date by this share of a revolution: near half a turn, it must.
_ROOM = 0.02


class TwoBurnLegs(LegKind):
    """Each leg is the cheapest Lambert arc that keeps the limits, so its estimate is its cost.

    Where the scenario has ends, leaving body 0 is the launch, and reaching the `final_node` is the
    arrival. A leg that is planned to leave outside the launch window is priced as leaving at its
    nearer edge.
    """

    is_exact = True
    lists_minima = True
    prices_ends = True

    def __init__(
        self, scenario: TransferScenario, bodies: Sequence[Orbit], horizon: float, impulses: int = 2
    ) -> None:
        super().__init__(scenario, bodies, horizon, impulses)
        #: Each body's motion, as kernels take it.
        self.tracks = [end.track(horizon) for end in self.ends]
        #: The limits on an arc.
        self.rules = self.mission.rules
        self._speed = math.hypot(*self.first_states[0, 3:])
        if self.mission.forces.unmodelled:
            self.slack = _ROOM * float(np.median(self.periods))

    def transfer(self, origin: int, destination: int) -> TwoBurnTransfer:
        """A pair's leg, at any time within the horizon."""
        return TwoBurnTransfer.of(self.pair(origin, destination), rules=self.rules)

    def estimate(
        self, origins: Array, destinations: Array, departures: Array, arrivals: Array
    ) -> Array:
        starts, goals = DatedBodies(origins, departures), DatedBodies(destinations, arrivals)
        return self.survey(starts, goals).kept_costs

    def compiled_estimate(self) -> LegEstimate:
        window, prices = self.mission.departures, self.mission.prices
        settings = STRICT * self._speed, self.longest_leg * (1 + 1e-12), *window, self.final_node
        data = tours.cost_data(*self._packed, self.rules, settings, prices)
        function = tours.cost_with_ends if prices else tours.two_burn_cost
        return LegEstimate(function=function, data=data, seconds=1.5e-6)

    def survey(
        self, starts: DatedBodies, goals: DatedBodies, legs: tuple[Array, Array] | None = None
    ) -> Survey:
        first, last = legs or (np.arange(len(starts.body)),) * 2
        if has_window := self.mission.departures != (0.0, self.horizon):
            launches = np.clip(starts.time, *self.mission.departures)
            starts = starts._replace(time=np.where(starts.body == 0, launches, starts.time))
        arcs, solves = self._arcs(starts, goals, first, last)
        if has_window:  # which may have made a leg longer
            excess = (goals.time[last] - starts.time[first]) / self.longest_leg - 1
            arcs[:, VIOLATION] += np.where(excess > 1e-12, excess, 0.0)
        if self.final_node:
            arcs[:, VIOLATION] += starts.body[first] == self.final_node
        return Survey(arcs[:, COST], arcs[:, VIOLATION], solves)

    def rates(self, origins: Array, destinations: Array, times: Array) -> LegRates:
        """Along the family of arcs that is cheapest at the given times."""
        starts, goals = DatedBodies(origins, times[:, 0]), DatedBodies(destinations, times[:, 1])
        best = self._arcs(starts, goals, *[np.arange(len(times))] * 2)[0]
        normals = [
            triangle(tuple(a[:3]), tuple(b[:3]), self.mu, tuple(np.cross(a[:3], a[3:6]))).normal
            for a, b in zip(self._states(starts), self._states(goals), strict=True)
        ]
        families = np.column_stack([best[:, [WAY]] * normals, best[:, TURNS], best[:, BRANCH]])
        bodies = np.column_stack([origins, destinations])
        groups = list(self._by_ends(origins, destinations))
        half_turns, given = np.flatnonzero(np.isfinite(best[:, TILT])), np.array(times)

        def along_families(times: Array) -> Array:
            out = np.tile([-1.0, 0.0, 0.0], (len(bodies), 1 + CONSTRAINTS + END_CONSTRAINTS, 1))
            for rows, ends in groups:
                own, smooth = out[rows], ends and ends.rounded(_ROUNDING * self._speed)
                legs = *self._packed, bodies[rows], np.array(times[rows])
                tours.rates_of_legs(*legs, self.rules, families[rows], own, smooth)
                out[rows] = own
            for k in half_turns:  # no arc beside one is like it, so its dates are held
                held = np.column_stack([times[k] - given[k], np.eye(2)]) / np.diff(given[k])
                out[k] = -1.0, 0.0, 0.0
                out[k, 0, 0], out[k, 1:3], out[k, 3:5] = best[k, COST], held, -held
            return out

        return along_families

    def candidates(self, pairs: Array, keep_dominated: bool, run: Run) -> Candidates:
        found = find_minima(self._transfer_of, pairs, self.periods, keep_dominated, run)
        return replace(found, legs=found.legs[found.legs["origin"] != (self.final_node or -1)])

    def some_minima(self, pair: Any) -> Array:
        return sampled_minima(self._transfer_of(pair), _PATCHES)

    def stand_in(self, request: LegRequest) -> FlownLeg | None:
        return self._on_planned_dates(request) if self.mission.forces.is_keplerian else None

    def refine(self, request: LegRequest) -> FlownLeg | None:
        """The search chose the dates knowing the leg's true cost."""
        return self._on_planned_dates(request)

    def _on_planned_dates(self, request: LegRequest) -> FlownLeg | None:
        point = np.array([request.departure, request.arrival - request.departure])
        return self.transfer(request.origin, request.destination).flight(point)

    @cached_property
    def _packed(self) -> tuple[Array, Array]:
        return np.concatenate(self.tracks), np.cumsum([0, *map(len, self.tracks)])

    def _transfer_of(self, pair: Any) -> TwoBurnTransfer:
        return replace(
            self.transfer(pair["origin"], pair["destination"]),
            earliest=float(pair["first_departure"]),
            latest=float(pair["last_departure"]),
            longest=float(pair["longest"]),
            earliest_arrival=float(pair["first_arrival"]),
            horizon=float(pair["last_arrival"]),
        )

    def _states(self, dated: DatedBodies) -> Array:
        bodies, times = np.array(dated.body, np.int64), np.array(dated.time, float)
        return tours.body_states(*self._packed, bodies, times)

    def _by_ends(
        self, origins: Array, destinations: Array
    ) -> Iterator[tuple[Any, EndPrices | None]]:
        """The legs that are priced alike, and their ends."""
        if (prices := self.mission.prices) is None:
            yield slice(None), None
            return
        launching, arriving = origins == 0, destinations == self.final_node
        for launches, arrives in product((True, False), repeat=2):
            if (rows := (launching == launches) & (arriving == arrives)).any():
                first = prices.departure if launches else EndPrice()
                own = EndPrices(first, prices.arrival if arrives else EndPrice())
                yield rows, own if launches or arrives else None

    def _arcs(
        self, starts: DatedBodies, goals: DatedBodies, first: Array, last: Array
    ) -> tuple[Array, int]:
        """`cheapest_arcs` between these rows, and its Lambert solves."""
        origins, targets = self._states(starts), self._states(goals)
        settings = self.rules, STRICT * self._speed, math.inf
        out, solves = np.empty((len(first), COLUMNS)), 0
        if self.mission.prices is None:
            return out, cheapest_arcs(origins, targets, first, last, *settings, out, None)
        for rows, ends in self._by_ends(starts.body[first], goals.body[last]):
            own = out[rows]
            solves += cheapest_arcs(origins, targets, first[rows], last[rows], *settings, own, ends)
            out[rows] = own
        return out, solves
