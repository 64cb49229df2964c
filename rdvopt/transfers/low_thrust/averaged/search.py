"""A flight of many revolutions from no guess: the averaged optimum, its phase, and its flight."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rdvopt.astro.rocket import delta_v_for, mass_fraction
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.mission.ends import End
from rdvopt.mission.scenario import placed
from rdvopt.mission.transfer import TransferProblem
from rdvopt.transfers.low_thrust.averaged.flying import Correction, Lost, Pilot
from rdvopt.transfers.low_thrust.averaged.optimum import Goal, guesses, optimised
from rdvopt.transfers.low_thrust.averaged.spiral import Drifting, Plan, Spiral
from rdvopt.transfers.low_thrust.flight import ThrustFlight
from rdvopt.transfers.low_thrust.kernels.averaging import E_X, E_Y, MASS, SPEED
from rdvopt.transfers.records import FlownLeg

#: Nodes in a revolution. Thrust that is linear between them loses (2 pi / nodes)^2 / 12 of its
#: size, which costs time but no propellant. Least time has as many as keep the samples in bounds.
_NODES, _NODES_IF_TIMED, _SAMPLES = 24, (48, 128), 60_000
#: The shares of the thrust that are kept for corrections, in turn, until the flight closes.
_RESERVES = 1e-4, 6e-4, 4e-3, 2e-2
#: How many departures within a window are tried, and how many phases of an orbit with no anomaly.
_DEPARTURES, _PHASES = 7, 25
#: Steady thrust gains half a turn in about this multiple of sqrt(radius / acceleration), with room.
_PHASING = 3.0
#: From so many revolutions on, one more or less costs next to nothing.
_MANY_REVOLUTIONS = 200
#: The time that a flight would need is not sought if it is of more revolutions, which is slow.
_MOST_SOUGHT = 5000


class SpiralSearch:
    def __init__(self, transfer: TransferProblem, callback: Callable[[], None]) -> None:
        self._callback, self._is_timed = callback, transfer.aim == "time"
        #: As in `FlownLeg`. An orbit with no anomaly is left at its periapsis.
        self._anomalies: list[float | None] = [None if transfer.origin.is_placed else 0.0, None]
        self._origin, self._destination = _placed(transfer.origin, 0.0), transfer.destination
        self.spiral = Spiral(transfer)
        #: Of the averaged flight with its phase free: the time in s, or the propellant in kg.
        self.averaged_optimum = math.nan
        self._departure = transfer.departures.earliest

    def corrections(self) -> Iterator[tuple[Correction, Array]]:
        """Last corrections with their roots, each with more thrust in reserve than the last."""
        if free := self._best_departure():
            self.averaged_optimum = self._objective(free[0])
        if not self._destination.is_placed:
            if not free:
                return
            self._anomalies[1] = self._anomaly_met(free[0])
            self._destination = _placed(self._destination, self._anomalies[1])
        start = np.hstack([self._departure, self._origin.motion(np.array([self._departure]))[0]])
        pilot = Pilot(self.spiral, np.append(start, self.spiral.craft.mass), self._callback)
        if not (found := self._phased(free, self._is_timed, *self._arrivals(self._departure))):
            return
        plan, goal = found
        for reserve in _RESERVES:
            with suppress(Lost):
                flyable = self._with_defects(pilot, plan, replace(goal, reserve=reserve))
                correction = Correction(pilot, *flyable, [])
                while not correction.is_last:
                    correction = correction.following()
                yield correction, correction.root()

    def leg(self, correction: Correction, aim: Array) -> FlownLeg | None:
        if (samples := correction.samples(aim)) is None:
            return None
        exhaust = self.spiral.craft.exhaust_speed
        return ThrustFlight(
            departure=float(samples.t[0]),
            arrival=float(samples.t[-1]),
            delta_v=float(delta_v_for(samples.mass[0] / samples.mass[-1], exhaust)),
            samples=samples,
            exhaust_speed=exhaust,
            switching=np.empty(0),
            flybys=(),
            method="averaged",
            anomalies=(self._anomalies[0], self._anomalies[1]),
        )

    def least_time(self) -> float | None:
        """Of the averaged flight, in s, if that is more than there is."""
        spiral, departure = self.spiral, self._departure
        ends = [self._orbit(end, departure) for end in (self._origin, self._destination)]
        rate = min(float(end.longitude_rate) for end in ends)
        if rough_time(spiral, *ends) * rate > math.tau * _MOST_SOUGHT:
            return None
        found = self._optimum(departure, True)
        if spiral.transfer.destination.is_placed:
            found = self._phased(found, True, departure, math.inf)
        duration = self._duration(found[0]) if found else 0.0
        return duration if departure + duration > self._arrivals(departure)[1] else None

    def _orbit(self, end: End, t: float) -> Drifting:
        """At this time, or at the horizon if that is sooner."""
        t = min(t, self.spiral.transfer.horizon)
        return self.spiral.mean(t, end.motion(np.array([t]))[0])

    def _duration(self, plan: Plan) -> float:
        return plan.arrival * self.spiral.scales.time - self._departure

    def _objective(self, plan: Plan) -> float:
        if self._is_timed:
            return self._duration(plan)
        environment = self.spiral.environment
        used = 1.0 - mass_fraction(plan.delta_v(environment), environment.exhaust_speed)
        return float(used * self.spiral.craft.mass)

    def _arrivals(self, departure: float) -> tuple[float, float]:
        transfer = self.spiral.transfer
        return transfer.arrivals.earliest, min(
            transfer.horizon, departure + transfer.max_flight_time
        )

    def _best_departure(self) -> tuple[Plan, Goal] | None:
        """A flight for least propellant loses nothing by leaving first, if it may last so long."""
        transfer, best = self.spiral.transfer, None
        first, last = transfer.departures
        first = max(first, transfer.arrivals.earliest - transfer.max_flight_time)
        if not self._is_timed:
            last = min(last, transfer.horizon - transfer.max_flight_time)
        for self._departure in np.unique(
            np.linspace(first, max(first, last), _DEPARTURES)
        ).tolist():
            earliest, latest = self._arrivals(self._departure)
            found = (
                self._optimum(self._departure, self._is_timed) if latest > self._departure else None
            )
            if found and self._is_timed:
                duration = self._duration(found[0])
                if self._departure + duration > latest:
                    found = None
                elif self._departure + duration < earliest:
                    found = self._optimum(self._departure, False, earliest)
            if found and not (best and best[0] <= self._objective(found[0])):
                best = self._objective(found[0]), self._departure, found
        if best is None:
            self._departure = first
            return None
        _, self._departure, found = best
        return found

    def _optimum(
        self, departure: float, is_timed: bool, arrival: float | None = None
    ) -> tuple[Plan, Goal] | None:
        """Of the averaged flight, with its phase free."""
        spiral, start = self.spiral, self._orbit(self._origin, departure)
        arrival = arrival or self._arrivals(departure)[1]
        if is_timed:
            orbit = self._orbit(self._destination, departure)
            orbit = orbit.at(float(start.time) + 1.3 * rough_time(spiral, start, orbit))
        else:
            orbit = self._orbit(self._destination, arrival).at(arrival / spiral.scales.time)
        goal = Goal(orbit=orbit, is_timed=is_timed, floor=spiral.floor(start, orbit))
        apoapsis = max(2.0 / end.elements[SPEED] ** 2 for end in (start, orbit))
        days = math.tau * apoapsis**1.5 * spiral.scales.time / DAY  # samples are under a day apart
        angle = (orbit.time - start.time) * math.sqrt(start.longitude_rate * orbit.longitude_rate)
        nodes = (
            np.clip(math.tau * _SAMPLES // angle, *_NODES_IF_TIMED) if self._is_timed else _NODES
        )
        # Even a part of a revolution has some nodes in each of its segments.
        nodes = max(int(nodes), math.ceil(2 * days), min(int(_NODES * math.pi / angle), 2000))
        plans = []
        for plan in guesses(spiral, start, orbit, nodes, not (is_timed or self._is_timed)):
            if is_timed:  # with no thrust yet, a longer flight would seem to gain nothing
                plan = optimised(spiral, plan, replace(goal, is_timed=False), self._callback, -8)[0]
            plan, is_met = optimised(spiral, plan, goal, self._callback)
            plans += [plan] * is_met
        return (min(plans, key=lambda plan: _cost(plan, goal)), goal) if plans else None

    def _anomaly_met(self, plan: Plan) -> float:
        """That of the body on the destination's orbit which is nearest when the plan arrives."""
        best, reach, epochs = 0.0, math.pi, np.full(_PHASES, float(self._destination.body.epoch))
        for _ in range(3):
            anomalies = best + np.linspace(-reach, reach, _PHASES)
            ends = (_placed(self._destination, anomaly) for anomaly in anomalies.tolist())
            orbits = self.spiral.mean(
                epochs, np.array([np.hstack(e.reference_state) for e in ends])
            )
            gaps = np.cos(orbits.longitude_at(plan.arrival) - plan.longitudes[-1])
            best, reach = float(anomalies[gaps.argmax()]), 1.5 * reach / _PHASES
        return best % math.tau

    def _phased(
        self, free: tuple[Plan, Goal] | None, is_timed: bool, earliest: float, latest: float
    ) -> tuple[Plan, Goal] | None:
        """The best plan that meets the body, from one that reaches its orbit.

        For least time there is no such plan if the flight starts on that orbit.
        """
        spiral, found = self.spiral, self._counts(*free) if free else []
        duration = self._duration(free[0]) if free else 0.0
        if not is_timed or any(self._duration(each) < 1.05 * duration for each, _ in found):
            return min(found, key=lambda each: _cost(*each), default=None)
        # The phase takes most of the time, so a slower flight is the better start.
        speed = float(self._orbit(self._destination, self._departure).elements[SPEED])
        phasing = _PHASING * spiral.scales.time / math.sqrt(spiral.environment.acceleration)
        duration = min(1.5 * duration + phasing / speed, latest - self._departure)
        for _ in range(2):
            for start, own in self._in_phase_at(self._departure + duration):
                timed = replace(own, is_timed=True)
                quick, is_met = optimised(spiral, start, timed, self._callback)
                found += [(quick, timed)] * is_met
            least = min((self._duration(each) for each, _ in found), default=math.inf)
            if least > 0.6 * duration:
                break
            # Segments that have shrunk so much no longer suit the flight.
            duration = 1.2 * least
        if self._departure + least < earliest:
            found = self._in_phase_at(earliest)
        return min(found, key=lambda each: _cost(*each), default=None)

    def _in_phase_at(self, arrival: float) -> list[tuple[Plan, Goal]]:
        free = self._optimum(self._departure, False, arrival)
        return self._counts(*free) if free else []

    def _counts(self, plan: Plan, goal: Goal) -> list[tuple[Plan, Goal]]:
        """In phase, with the counts of revolutions on either side of the plan's."""
        goal = self._updated(plan, goal)
        gap = float(goal.orbit.longitude - plan.longitudes[-1])
        found: list[tuple[Plan, Goal]] = []
        for turn in (0.0, -math.copysign(math.tau, gap)):
            if not (found and abs(gap) < 1.5):
                own = replace(
                    goal, orbit=goal.orbit.near(goal.orbit.longitude + turn), is_phased=True
                )
                phased, is_met = optimised(self.spiral, plan, own, self._callback, 60)
                found += [(phased, own)] * is_met
        return found

    def _with_defects(self, pilot: Pilot, plan: Plan, goal: Goal) -> tuple[Plan, Goal]:
        """The plan again, once flights have shown what averaging leaves out."""
        spiral, callback = self.spiral, self._callback
        plan, goal = self._exactly_in_phase(optimised(spiral, plan, goal, callback, 10)[0], goal)
        for number in range(3 if goal.is_timed else 2):
            flown = plan.through(pilot.fly(plan, goal)[1], spiral.environment)
            found = []
            if not number and abs(flown.arrival - plan.arrival) * goal.orbit.longitude_rate > 1:
                free = optimised(spiral, flown, replace(goal, is_phased=False), callback, 20)[0]
                found = self._counts(free, goal)  # another count of revolutions may now be better
            if not found or plan.revolutions < _MANY_REVOLUTIONS:
                found.append((optimised(spiral, flown, goal, callback, 15)[0], goal))
            plan, goal = self._exactly_in_phase(*min(found, key=lambda each: _cost(*each)))
        earliest, latest = self._arrivals(self._departure)
        if not earliest <= pilot.arrival(goal) <= latest:
            raise Lost
        return plan, replace(goal, is_timed=False)

    def _exactly_in_phase(self, plan: Plan, goal: Goal) -> tuple[Plan, Goal]:
        goal = self._updated(plan, goal)
        gap = float(goal.orbit.longitude - plan.longitudes[-1])
        return plan.stretched(gap / np.ptp(plan.longitudes)), goal

    def _updated(self, plan: Plan, goal: Goal) -> Goal:
        """With the body's true orbit at the plan's arrival, or at the horizon if that is sooner."""
        time = plan.arrival if goal.is_timed else float(goal.orbit.time)
        orbit = self._orbit(self._destination, time * self.spiral.scales.time)
        orbit = orbit if goal.is_timed else orbit.at(time)
        late = (plan.arrival - orbit.time) * orbit.longitude_rate * goal.is_timed
        return replace(goal, orbit=orbit.near(plan.longitudes[-1] - late))


def _cost(plan: Plan, goal: Goal) -> float:
    return plan.arrival if goal.is_timed else -float(plan.states[-1, MASS])


def _placed(end: End, anomaly: float | None) -> End:
    return replace(end, body=placed(end.body, anomaly))


def rough_time(spiral: Spiral, start: Drifting, goal: Drifting) -> float:
    """The first at which steady thrust has given Edelbaum's delta-v, with the nodes drifting."""
    environment, speeds = spiral.environment, (start.elements[SPEED], goal.elements[SPEED])
    least = 4.0 * math.tau / min(speeds) ** 3
    for time in least * 1.05 ** np.arange(300):
        ends = [end.elements_at(start.time + 0.5 * time) for end in (start, goal)]
        poles = [
            np.array([2 * p, -2 * q, 1 - p * p - q * q]) / (1 + p * p + q * q) for *_, q, p in ends
        ]
        tilt = min(0.5 * math.pi * math.acos(min(poles[0] @ poles[1], 1.0)), math.pi)
        shape = 0.42 * np.sum((ends[0] - ends[1])[[E_X, E_Y]] ** 2)
        square = (speeds[0] - speeds[1]) ** 2 + math.prod(speeds) * (2 - 2 * math.cos(tilt) + shape)
        used = 1.0 - mass_fraction(math.sqrt(square), environment.exhaust_speed)
        if used * environment.exhaust_speed < environment.acceleration * time:
            break
    return float(time)
