"""Legs by drift orbits, as a tour takes them."""

from collections.abc import Sequence

import numpy as np

from rdvopt.dynamics.conics import Conic
from rdvopt.mission.body import Orbit
from rdvopt.mission.transfer import TransferScenario
from rdvopt.routing.dated_routing import LegEstimate
from rdvopt.transfers.base import LegKind
from rdvopt.transfers.drift.kernels.estimate import drift_cost
from rdvopt.transfers.drift.method import Drift
from rdvopt.transfers.drift.orbits import orbit_table
from rdvopt.transfers.records import FlownLeg, LegRequest

#: Beyond this eccentricity the estimate is too rough to be preferred to Lambert arcs.
_NEAR_CIRCULAR = 0.1
#: A leg is planned to use this share of what `max_impulse` and `max_revolutions` allow in all.
_USABLE = 0.9


class DriftLegs(LegKind):
    """Change size and inclination, let the phase and the node drift, and change back."""

    trial_seconds = 0.04

    def __init__(
        self, scenario: TransferScenario, bodies: Sequence[Orbit], horizon: float, impulses: int = 5
    ) -> None:
        super().__init__(scenario, bodies, horizon, impulses)
        self._orbits, most = orbit_table(self.mission, self.ends, horizon), self.mission.limits.most
        self.slack = float(np.median(self.periods))
        if self.mission.aim == "time":  # or else every leg would take none
            self._orbits["max_delta_v"] = _USABLE * impulses * most("max_impulse")
        revolutions = (impulses - 1) * (most("max_revolutions") + 1)
        self._orbits["max_flight_time"] = _USABLE * revolutions * self.slack

    @staticmethod
    def suits(scenario: TransferScenario, bodies: Sequence[Orbit]) -> bool:
        """Whether the estimate describes the legs between these bodies, given many revolutions."""
        if scenario.limits.max_revolutions is not None or scenario.limits.sense < 0:
            return False
        r, v = np.stack([scenario.propagator.reference_state(body) for body in bodies], axis=1)
        return bool(Conic.through(r, v, scenario.mu).e.max() < _NEAR_CIRCULAR)

    def compiled_estimate(self) -> LegEstimate:
        must_wait = min(self.longest_leg, self._orbits["max_flight_time"][0]) < self.horizon
        return LegEstimate(
            function=drift_cost, data=self._orbits, waiting_pays=bool(must_wait), seconds=4e-8
        )

    def refine(self, request: LegRequest) -> FlownLeg | None:
        return Drift(self.problem(request)).flight(request.is_trial)
