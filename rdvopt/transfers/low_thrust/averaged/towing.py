"""Tows under thrust: a flight to where burns would have put the target, some days later."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from rdvopt.core.trajectory import Array
from rdvopt.dynamics.motions import Motion
from rdvopt.mission.body import Body, Orbit
from rdvopt.mission.disposal import Disposal, after_release
from rdvopt.mission.ends import End
from rdvopt.mission.engine import NEWTON, engine_of
from rdvopt.mission.limits import Span
from rdvopt.mission.scenario import placed
from rdvopt.mission.shadow import Shadow
from rdvopt.mission.targets import Target
from rdvopt.mission.transfer import TransferScenario
from rdvopt.numerics.compiled import kernel
from rdvopt.routing.dated_routing import LegEstimate
from rdvopt.transfers.drift.towing import Tow, with_disposal_orbits
from rdvopt.transfers.low_thrust.averaged.method import AveragedLegs, AveragedMethod
from rdvopt.transfers.low_thrust.kernels.drifting import drifting_leg
from rdvopt.transfers.records import FlownLeg, LegRequest

#: To lower a periapsis, and to reach a circle: a tow's time over that of thrust whenever the Sun
#: shines, and its delta-v over that by burns.
_TIMES, _LOSSES = (3.0, 2.0), (1.08, 1.02)
_LEAST_REVOLUTIONS = 8
#: Thrust that raises only a periapsis is given over about this share of a revolution.
_NEAR_APOAPSIS = 0.5
#: So many places are tried for the apoapsis; were that share all dark, it would cost so much more.
_PLACES, _IN_DARK = 36, 1.5


class ThrustTow(Tow):
    """It is planned for the heaviest vehicle, since a lighter one can fly the same path."""

    def __init__(self, scenario: TransferScenario, disposal: Disposal, target: Target) -> None:
        super().__init__(scenario, disposal, target)
        craft = engine_of(scenario.spacecraft)
        #: Of the vehicle with the target.
        self.mass = craft.mass + (target.mass or 0.0)
        steady = self.delta_v * self.mass / (NEWTON * craft.mean_thrust)
        if shadow := scenario.shadow:  # at its longest
            steady /= 1.0 - math.asin(shadow.radius / self.radius) / math.pi
        self._parts = 1
        self.duration = max(_TIMES[self.is_circular] * steady, _LEAST_REVOLUTIONS * self.period)
        self.delta_v *= _LOSSES[self.is_circular]

    def sunlit_place(self, shadow: Shadow, target: Motion, first: float, period: float) -> Span:
        """When it passes the best place for the apoapsis, about which the engine must fire."""
        # Whole anomalistic periods back, so that each place turns with the line of apsides.
        turns = np.linspace(0, self.duration / period - 4, 8).round()
        times = (first + period * (np.arange(_PLACES) / _PLACES - turns[:, None])).ravel()
        states = target(times)
        dark = (shadow.depths(times, states[:, :3]) > 0).reshape(-1, _PLACES).mean(axis=0)
        dark = uniform_filter1d(dark, int(_PLACES * _NEAR_APOAPSIS), mode="wrap")
        best = times[(self._costs(states[:_PLACES], self.radius) * (1 + _IN_DARK * dark)).argmin()]
        return Span(best, best)


@kernel
def _leg_after_tow(
    orbits: Array, origin: int, destination: int, departure: float, arrival: float
) -> tuple[float, float]:
    """On average, the vehicle is on the disposal orbit from the middle of the tow."""
    left = len(orbits) // 2 + origin * int(orbits[0]["knots"])
    towing, time = orbits[left]["min_flight_time"], arrival - departure
    if time <= towing:
        return math.inf, math.inf
    origin = left // int(orbits[0]["knots"])
    cost, needed = drifting_leg(orbits, origin, destination, departure + 0.5 * towing, arrival)
    return cost, needed * (time - 0.5 * towing) / (time - towing)


class ThrustTowedLegs(AveragedLegs):
    """A leg from a target departs as its tow begins. Its delta-v leaves the tow out."""

    def __init__(
        self,
        scenario: TransferScenario,
        bodies: Sequence[Orbit],
        horizon: float,
        impulses: int,
        tows: Sequence[ThrustTow | None],
    ) -> None:
        super().__init__(scenario, bodies, horizon, impulses)
        self._tows, self._both = tows, with_disposal_orbits(self._orbits, tows, self.mu)
        for rows, tow in zip(self._both[1], tows, strict=True):
            rows["sunlit"] *= _NEAR_APOAPSIS if tow and not tow.is_circular else 1.0

    def compiled_estimate(self) -> LegEstimate:
        return replace(
            super().compiled_estimate(), function=_leg_after_tow, data=self._both.ravel()
        )

    def tow(
        self, node: int, anomaly: float | None, starts: Span, exhaust: float
    ) -> FlownLeg | None:
        tow, start = self._tows[node], starts.earliest
        assert tow is not None
        pair, origin = self.pair(node, node), self.ends[node]
        origin = replace(origin, body=placed(origin.body, anomaly))
        body = self._disposed(node, tow, origin, start + tow.duration)
        flight = replace(
            pair.within(Span(start, start), Span(body.epoch, body.epoch)),
            origin=origin,
            destination=End(body, origin.propagator),
            spacecraft=self._vehicle(tow.mass, exhaust),
        )
        return AveragedMethod(flight).flight()

    def refine(self, request: LegRequest) -> FlownLeg | None:
        if self._tows[request.origin] is None:
            return super().refine(request)
        starts = Span(request.departure, request.departure)
        tow = self.tow(request.origin, request.anomaly, starts, request.exhaust_speed)
        if not (tow and tow.samples and tow.arrival < request.arrival):
            return None
        dates = (Span(t, t) for t in (tow.arrival, request.arrival))
        problem = self.problem(request).within(*dates)
        released = End(after_release(tow.samples), problem.origin.propagator)
        leg = AveragedMethod(replace(problem, origin=released)).flight()
        return leg and replace(leg, departure=tow.departure, tow=tow)

    def _disposed(self, node: int, tow: ThrustTow, target: End, latest: float) -> Body:
        """At its release, with the node and the phase that a steady descent would give."""
        own, low = self._both[:, node, 0]
        turn = 0.5 * tow.duration * (low["node_drift"] - own["node_drift"])
        lead = 0.5 * tow.duration * (low["latitude_drift"] - own["latitude_drift"])
        lead = math.remainder(lead, math.tau) / own["latitude_drift"]
        rotation = Rotation.from_rotvec(turn * self.mission.forces.pole).as_matrix()

        def motion(times: Array) -> Array:
            states = target.motion(times + lead)
            return (states.reshape(-1, 3) @ rotation.T).reshape(-1, 6)

        starts = Span(latest - 2.5 * tow.period, latest)
        if (shadow := self.mission.shadow) and not tow.is_circular:
            period = math.tau / (own["latitude_rate"] - own["periapsis_rate"])
            starts = tow.sunlit_place(shadow, motion, starts.earliest, period)
        burns, state = tow.flown(motion, starts)
        r, v = map(tuple, state.reshape(2, 3).tolist())
        return Body.model_construct(position=r, velocity=v, epoch=burns[-1].t)
