"""Legs that begin with a tow: the target is taken to the disposal orbit, and the leg leaves that.

A tow is tangential burns at apsides. One lowers the periapsis, and two make Hohmann's transfer to
a circle. Under `max_impulse` each is shared among several revolutions.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from rdvopt.core.trajectory import Array, Impulse
from rdvopt.dynamics.conics import Conic, orbital_period
from rdvopt.dynamics.motions import Motion
from rdvopt.mission.body import Body, Orbit
from rdvopt.mission.disposal import Disposal
from rdvopt.mission.ends import End
from rdvopt.mission.limits import Span
from rdvopt.mission.scenario import OrbitalScenario, placed
from rdvopt.mission.transfer import TransferProblem, TransferScenario
from rdvopt.numerics.compiled import kernel
from rdvopt.routing.dated_routing import LegEstimate
from rdvopt.transfers.drift.kernels.estimate import drift_cost
from rdvopt.transfers.drift.method import DriftLegs
from rdvopt.transfers.records import FlownLeg, LegRequest

#: The search for the cheapest place samples so many dates, and narrows so many times.
_SAMPLES, _NARROWINGS = 17, 3
#: A burn is planned to use this share of `max_impulse`.
_USABLE = 0.9
#: The far apsis is found to this fraction, in at most so many flights.
_CLOSE, _FLIGHTS = 1e-10, 12
#: In revolutions after the release: when the next burn may first be made, and last.
_SOONEST, _LATEST = 0.02, 1.25


class Tow:
    """That of one target. It keeps plain numbers, so that it travels to other machines."""

    def __init__(self, scenario: OrbitalScenario, disposal: Disposal, target: Orbit) -> None:
        self._forces, self._limits, mu = scenario.forces, scenario.limits, scenario.mu
        self.radius = (scenario.center.radius or 0.0) + disposal.height
        self.is_circular = disposal.altitude is not None
        r, v = scenario.propagator.reference_state(target)
        orbit, momentum = Conic.through(r, v, mu), float(np.linalg.norm(np.cross(r, v)))
        apsides = orbit.periapsis, 2 / orbit.inverse_axis - orbit.periapsis
        states = np.array([[apsis, 0, 0, 0, momentum / apsis, 0] for apsis in apsides])
        #: What it is expected to cost.
        self.delta_v = float(self._costs(states, self.radius).min())
        self._parts = 1 + int(self.delta_v / (_USABLE * self._limits.most("max_impulse")))
        #: Of the target, or of the disposal orbit if that is longer.
        self.period = math.tau * math.sqrt(max(1 / orbit.inverse_axis, self.radius) ** 3 / mu)
        burns = self._parts * (1 + self.is_circular)
        #: The most time from its first burn to its last.
        self.duration = (burns - 1) * (self.period + (self._limits.min_coast or 0.0))

    def flown(self, target: Motion, starts: Span) -> tuple[list[Impulse], Array]:
        """Its burns, from the cheapest place in the first free revolution; and the last state."""
        clear = self._limits.clear_spans((starts.earliest, starts.latest + self.duration))
        free = (Span(first, last - self.duration) for first, last in clear)
        first, last = next((span for span in free if span.earliest <= span.latest), starts)
        last = min(last, first + self.period)
        for _ in range(_NARROWINGS):
            times = np.linspace(first, last, _SAMPLES)
            states = target(times)
            aims = self._aims(states, times)
            # For a few m/s at most, a place is preferred where the periapsis is as it was asked.
            short = (self.radius - aims) * math.tau / self.period * (not self.is_circular)
            best = int((self._costs(states, aims) + short).argmin())
            first, last = times[max(best - 1, 0)], times[min(best + 1, _SAMPLES - 1)]
        aim = self.radius
        for _ in range(_FLIGHTS):
            burns, state = self._burns(states[best], float(times[best]), aim)
            far = state if self.is_circular else self._half_turn(state[None], burns[-1].t)[0]
            aim, tried = float(self._mended(aim, far)), aim
            if abs(aim - tried) < _CLOSE * self.radius:
                break
        return burns, state

    def _aims(self, states: Array, times: Array) -> Array:
        """About the far apsis to aim at from each place."""
        burnt = states + np.pad(self._changes(states, self.radius), ((0, 0), (3, 0)))
        return self._mended(self.radius, self._half_turn(burnt, times))

    def _mended(self, aim: float, far: Array) -> Array:
        """J2 moves the far apsis off the osculating one. A periapsis is low enough by both."""
        aims = aim + self.radius - np.linalg.norm(far[..., :3], axis=-1)
        return np.minimum(aims, math.inf if self.is_circular else self.radius)

    def _half_turn(self, states: Array, times: Any) -> Array:
        axes = 1 / Conic.through(states[:, :3], states[:, 3:], self._forces.mu).inverse_axis
        return self._forces.coast_rows(
            states, times, times + math.pi * np.sqrt(axes**3 / self._forces.mu)
        )

    def _burns(self, state: Array, t: float, aim: float) -> tuple[list[Impulse], Array]:
        burns: list[Impulse] = []
        for circularises, part in product(range(1 + self.is_circular), range(self._parts)):
            if burns:
                period, turns = orbital_period(state[:3], state[3:], self._forces.mu), 1.0
                turns -= 0.5 * (part == 0)
                turns += max(math.ceil((self._limits.min_coast or 0.0) / period - turns), 0)
                t = t + turns * period
                state = self._forces.coast_rows(state[None], burns[-1].t, t)[0]
            apsis = math.hypot(*state[:3]) if circularises else aim
            change = self._changes(state[None], apsis)[0] / (self._parts - part)
            burns.append(Impulse(t, state[:3], change))
            state = np.append(state[:3], state[3:] + change)
        return burns, state

    def _changes(self, states: Array, apsis: Any) -> Array:
        """Of velocity, that make each place one apsis of an orbit with this other one."""
        r, v = states[:, :3], states[:, 3:]
        distance, ahead = np.linalg.norm(r, axis=1, keepdims=True), np.cross(np.cross(r, v), r)
        speed = np.sqrt(2 * self._forces.mu * apsis / (distance * (distance + apsis)))
        return speed * ahead / np.linalg.norm(ahead, axis=1, keepdims=True) - v

    def _costs(self, states: Array, aims: Any) -> Array:
        distance = np.linalg.norm(states[:, :3], axis=1)
        second = np.abs(1 - np.sqrt(2 * distance / (distance + self.radius))) * self.is_circular
        first = np.linalg.norm(self._changes(states, np.reshape(aims, (-1, 1))), axis=1)
        return first + second * math.sqrt(self._forces.mu / self.radius)


@kernel
def _cost_after_tow(
    orbits: Array, origin: int, destination: int, departure: float, arrival: float
) -> float:
    """The bodies' orbits are followed by those that a vehicle leaves."""
    left = len(orbits) // 2 + origin * int(orbits[0]["knots"])
    if arrival - departure <= orbits[left]["min_flight_time"]:
        return math.inf
    return drift_cost(orbits, left // int(orbits[0]["knots"]), destination, departure, arrival)


class TowedLegs(DriftLegs):
    """A leg from a target departs with the tow's first burn. Its delta-v leaves the tow out."""

    def __init__(
        self,
        scenario: TransferScenario,
        bodies: Sequence[Orbit],
        horizon: float,
        impulses: int,
        tows: Sequence[Tow | None],
    ) -> None:
        super().__init__(scenario, bodies, horizon, impulses)
        self._tows = tows
        # A tow may wait a revolution for its place.
        self.slack = max(self.slack, *(tow.period for tow in tows if tow))

    def compiled_estimate(self) -> LegEstimate:
        estimate = super().compiled_estimate()
        orbits = with_disposal_orbits(estimate.data, self._tows, self.mu)
        return replace(estimate, function=_cost_after_tow, data=orbits.ravel())

    def tow(self, node: int, anomaly: float | None, starts: Span, exhaust: float) -> FlownLeg:
        return FlownLeg.of_burns(self._burns(node, anomaly, starts)[0])

    def _burns(self, node: int, anomaly: float | None, starts: Span) -> tuple[list[Impulse], Array]:
        """With the state in which the target is let go."""
        end, tow = self.ends[node], self._tows[node]
        assert tow is not None
        return tow.flown(replace(end, body=placed(end.body, anomaly)).motion, starts)

    def problem(self, request: LegRequest) -> TransferProblem:
        """What follows the tow."""
        problem, tow = super().problem(request), self._tows[request.origin]
        if tow is None:
            return problem
        burns, state = self._tow_of(request)
        release, (r, v) = burns[-1].t, map(tuple, state.reshape(2, 3).tolist())
        body = Body.model_construct(position=r, velocity=v, epoch=release)
        first = release + max(_SOONEST * tow.period, problem.limits.min_coast or 0.0)
        latest = min(request.arrivals.latest, burns[0].t + self.longest_leg)
        return replace(
            problem,
            origin=End(body, problem.origin.propagator),
            departures=Span(first, max(min(first + _LATEST * tow.period, latest), first)),
            arrivals=Span(request.arrivals.earliest, latest),
        )

    def fly(self, request: LegRequest) -> FlownLeg | None:
        leg = super().fly(request)
        if leg is None or self._tows[request.origin] is None:
            return leg
        burns = self._tow_of(request)[0]
        return replace(leg, departure=burns[0].t, tow=FlownLeg.of_burns(burns))

    def _tow_of(self, request: LegRequest) -> tuple[list[Impulse], Array]:
        latest = min(request.departures.latest, 0.8 * request.departure + 0.2 * request.arrival)
        return self._burns(request.origin, request.anomaly, Span(request.departure, latest))


def with_disposal_orbits(table: Array, tows: Sequence[Tow | None], mu: float) -> Array:
    """From an array of `ORBIT`: those that are met and those that are left, by node and knot."""
    kind = np.dtype([*table.dtype.descr, ("min_flight_time", "f8")])
    orbits = np.zeros((2, len(tows), len(table) // len(tows)), kind)
    orbits[list(table.dtype.names or ())] = table.reshape(len(tows), -1)
    for rows, tow in zip(orbits[1], tows, strict=True):
        if tow:
            _let_go(rows, tow, mu)
    return orbits


def _let_go(rows: Array, tow: Tow, mu: float) -> None:
    """Give a target's `ORBIT` the size and the drift of its disposal orbit. Its angles stay.

    The burn that climbs back changes the size and the shape at once, so only the size is priced.
    """
    axis = mu / rows["speed"] ** 2
    apoapsis = tow.radius if tow.is_circular else axis * (1 + rows["e"])
    smaller = 0.5 * (tow.radius + apoapsis) / axis
    latus = tow.radius * apoapsis / (smaller * axis**2 * (1 - rows["e"] ** 2))  # as a ratio
    faster = smaller**-1.5 / latus**2  # the rates of J2 go as n / p^2
    by_j2 = rows["latitude_drift"] - rows["mean_motion"]
    rows["speed"] /= np.sqrt(smaller)
    rows["mean_motion"] /= smaller**1.5
    rows["latitude_drift"] = rows["mean_motion"] + faster * by_j2
    rows["precession"] *= faster
    rows["node_drift"] *= faster
    rows["e"] *= not tow.is_circular
    rows["min_flight_time"] = tow.duration + 0.5 * tow.period
