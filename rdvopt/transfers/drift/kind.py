"""Legs by drift orbits, as a tour takes them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rdvopt.core.checks import Check
from rdvopt.core.trajectory import Array
from rdvopt.mission.body import Orbit
from rdvopt.mission.phases import AnyPhase, placed
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.models.orbital import OrbitalModel
from rdvopt.routing.dated_routing import LegEstimate
from rdvopt.transfers.base import LegKind
from rdvopt.transfers.drift.cheapest import cheapest_leg
from rdvopt.transfers.drift.kernels.estimate import drift_cost, drift_costs
from rdvopt.transfers.drift.orbits import orbit_table
from rdvopt.transfers.drift.short_box import GENTLE, ShortArcs
from rdvopt.transfers.drift.transfer import DriftTransfer, LegEnd, NoMeanOrbits, rules_of
from rdvopt.transfers.records import FlownLeg, LegRequest

#: Beyond this eccentricity the estimate is too rough to be preferred to Lambert arcs.
_NEAR_CIRCULAR = 0.1
#: A leg is planned to use this share of what `max_impulse` and `max_revolutions` allow in all.
_USABLE = 0.9


class DriftLegs(LegKind):
    """Change size and inclination, let the phase and the node drift, and change back."""

    trial_seconds = 0.04

    def __init__(
        self, scenario: OrbitalModel, bodies: Sequence[Orbit], horizon: float, impulses: int = 5
    ) -> None:
        self._orbits = orbit_table(scenario, bodies, horizon)
        super().__init__(scenario, bodies, horizon, impulses)
        self._figure, self._rules = scenario.propagator.figure(), rules_of(scenario)
        self._ends = [LegEnd.of(scenario, body) for body in bodies]
        self.slack = float(np.median(self.periods))
        if getattr(scenario, "minimize", None) == "time":  # or else every leg would take none
            most = impulses * (scenario.limits.max_impulse or math.inf)
            self._orbits["dearest"] = _USABLE * most
        if (laps := scenario.limits.max_revolutions) is not None:
            self._orbits["longest"] = _USABLE * (impulses - 1) * (laps + 1) * self.slack

    @staticmethod
    def suits(scenario: OrbitalModel, bodies: Sequence[Orbit], horizon: float) -> bool:
        """Whether the estimate describes the legs between these bodies, given many revolutions."""
        limits = scenario.limits
        if limits.max_revolutions is not None or limits.direction == "retrograde":
            return False
        states = np.array([scenario.propagator.reference_state(body) for body in bodies])
        r, v = states.transpose(1, 0, 2)
        apses = np.cross(v, np.cross(r, v)) / scenario.mu - r / np.linalg.norm(r, axis=1)[:, None]
        return bool(np.linalg.norm(apses, axis=1).max() < _NEAR_CIRCULAR)

    def compiled_estimate(self) -> LegEstimate:
        must_wait = min(self.longest_leg, self._orbits["longest"][0]) < self.horizon
        return LegEstimate(
            function=drift_cost, data=self._orbits, waiting_pays=bool(must_wait), seconds=4e-8
        )

    def estimate(
        self, origins: Array, destinations: Array, departures: Array, arrivals: Array
    ) -> Array:
        nodes = (np.array(part, dtype=np.int64) for part in (origins, destinations))
        dates = (np.array(part, dtype=float) for part in (departures, arrivals))
        return drift_costs(self._orbits, *nodes, *dates)

    def refine(self, request: LegRequest) -> FlownLeg | None:
        origin, goal = self._ends[request.origin], self._ends[request.destination]
        if request.anomaly is None or not isinstance(origin.motion, AnyPhase):
            return self._flown(request, (origin, goal))
        leg = self._flown(
            request, (origin._replace(motion=origin.motion.at(request.anomaly)), goal)
        )
        return leg and replace(leg, anomalies=(request.anomaly, leg.anomalies[1]))

    @classmethod
    def checks(
        cls, scenario: OrbitalScenario, origin: Orbit, destination: Orbit, leg: FlownLeg
    ) -> Iterator[Check]:
        origin, destination = map(placed, (origin, destination), leg.anomalies)
        return super().checks(scenario, origin, destination, leg)

    def _flown(self, request: LegRequest, bodies: tuple[LegEnd, LegEnd]) -> FlownLeg | None:
        if request.arrivals.latest <= request.departures.earliest:
            return None
        ends = self._figure, bodies, request.departures, request.arrivals, self._rules
        try:
            transfer = DriftTransfer(*ends)
        except NoMeanOrbits:
            return ShortArcs(*ends).cheapest()
        leg = cheapest_leg(transfer, self.impulses, request.is_trial)
        flight = request.arrivals.earliest - request.departures.latest
        # Even a dear arc is better than no leg, so a failure is retried on longer ones.
        is_hurried = flight / transfer.time < (1 if leg else 2) * transfer.periods.max()
        largest = min(self._rules.max_impulse, leg.delta_v if leg else math.inf)
        if not (is_hurried and largest > GENTLE * transfer.speed):
            return leg
        legs = filter(None, (leg, ShortArcs(*ends).cheapest()))
        return min(legs, key=lambda one: one.delta_v, default=None)
