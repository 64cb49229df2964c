"""A transfer problem as the searches under thrust see it: where mu and the first mass are 1."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from rdvopt.astro.orbits.tracks import CONIC, track_motion, track_states
from rdvopt.astro.rocket import mass_fraction
from rdvopt.core.trajectory import Array, Samples
from rdvopt.core.units import DAY, YEAR
from rdvopt.dynamics.conics import Scales
from rdvopt.mission.engine import NEWTON, PoweredSpacecraft, engine_of
from rdvopt.mission.flybys import Stop, stops_of
from rdvopt.mission.limits import Span
from rdvopt.mission.transfer import TransferProblem
from rdvopt.transfers.low_thrust import orbits
from rdvopt.transfers.low_thrust.mass_price import MassPrice

MAX_REVOLUTIONS, MAX_HORIZON = 1000, 100 * YEAR
#: The longest time between two samples that are written, with room to move the last one.
SPACING = DAY - 10.0
#: In radians. The searches count revolutions about one axis, and the check along the path.
_INSIDE = 0.02


class SampledLeg(NamedTuple):
    """From a launch or a flyby to the next flyby or the arrival."""

    samples: Samples
    #: The switching function over lambda_0, at each sample.
    switching: Array


def open_stops(transfer: TransferProblem, flybys: Sequence[Stop]) -> list[Stop]:
    """Each with its window narrowed to the dates that leave time for the other legs."""
    stops, narrowed = stops_of(transfer, flybys), []
    longest = min(transfer.horizon - transfer.departures.earliest, transfer.max_flight_time)
    gap = _shortest_leg(longest, bool(flybys))
    for k, stop in enumerate(stops):
        earliest = max(stops[j].window.earliest + (k - j) * gap for j in range(k + 1))
        latest = min(stops[j].window.latest - (j - k) * gap for j in range(k, len(stops)))
        narrowed.append(stop._replace(window=Span(earliest, latest)))
    return narrowed


def _shortest_leg(longest_flight: float, has_flybys: bool) -> float:
    """Two passes of one planet would otherwise merge into one."""
    return (1e-3 if has_flybys else 1e-6) * longest_flight


class Frame:
    """The searches' units and axes. The z axis lies between the poles of two orbits."""

    def __init__(self, mu: float, start: Array, goal: Array) -> None:
        self.scales = Scales.of(math.hypot(*start[:3]), mu)
        first, last = (_unit(np.cross(state[:3], state[3:6])) for state in (start, goal))
        pole = _unit(first + (last if first @ last > -0.5 else -last))
        ahead = _unit(np.cross(pole, start[:3]))
        #: As rows, in the scenario's axes.
        self.axes = np.array([np.cross(ahead, pole), ahead, pole])
        units = np.diag([self.scales.length, self.scales.speed])
        #: What a row (r, v) is multiplied by to be in the scenario's axes, km and km/s; and back.
        self.outward = np.kron(units, self.axes)
        self.inward = np.kron(np.linalg.inv(units), self.axes.T)


def _unit(a: Array) -> Array:
    return a / np.linalg.norm(a)


class ScaledStop:
    """A stop in the searches' frame, with the price of an excess speed there."""

    def __init__(self, stop: Stop, track: Array, craft: PoweredSpacecraft, frame: Frame) -> None:
        self.given, self._track, self._frame, speed = stop, track, frame, frame.scales.speed
        self.excess = MassPrice(stop.end, craft.mass, craft.impulse_exhaust_speed, speed)
        self.is_placed, self.is_conic = stop.end.is_placed, track[0] == CONIC
        self.earliest, self.latest = (t / frame.scales.time for t in stop.window)
        #: At a flyby, the speed on a circular orbit about the planet at the least radius.
        self.circular_speed = stop.mu and math.sqrt(stop.mu / stop.min_radius) / speed
        limit = self.excess.max_declination
        # With a margin, since the direction is stated as the difference of two velocities.
        self.max_declination = limit and (tuple(frame.axes @ limit[0]), limit[1] - 1e-6)
        # Differences in the costates ask for the same date again and again.
        self.motion = lru_cache(8)(self._motion)
        #: Its state in the middle of its window.
        self.typical = self.motion(0.5 * (self.earliest + self.latest))[0]
        self.mean_motion = float(orbits.inverse_axis(self.typical)) ** 1.5
        self.period, self.has_free_date = math.tau / self.mean_motion, self.latest > self.earliest
        self._constants = orbits.constants(self.typical)

    def _motion(self, t: float) -> tuple[Array, Array]:
        """The state and its rate."""
        time = self._frame.scales.time
        state, rate = np.reshape(track_motion(self._track, t * time), (2, 6))
        return state @ self._frame.inward, time * rate @ self._frame.inward

    def states(self, dates: Array) -> Array:
        return track_states(self._track, dates * self._frame.scales.time) @ self._frame.inward

    def at_angle(self, angle: float) -> Array:
        """The state on its orbit at an angle about the z axis."""
        momentum, cos, sin = self._constants[0], math.cos(angle), math.sin(angle)
        height = -(momentum[0] * cos + momentum[1] * sin) / momentum[2]
        outward = np.array([cos, sin, height]) / math.hypot(1.0, height)
        return orbits.state_toward(*self._constants, outward)

    def state(self, t: float, angle: float) -> Array:
        """At the date if it has a place on its orbit, and otherwise at the angle."""
        return self.motion(t)[0] if self.is_placed else self.at_angle(angle)

    def seconds(self, t: float) -> float:
        """A date within the window, and exactly its end where it rests on one."""
        earliest, latest = self.given.window
        t, near = t * self._frame.scales.time, 1e-9 * self._frame.scales.time
        return earliest if t < earliest + near else latest if t > latest - near else t


class ThrustProblem:
    """But for `transfer`, `spacecraft` and the two masses, it is in the units of its frame."""

    def __init__(
        self,
        transfer: TransferProblem,
        flybys: Sequence[Stop] = (),
        spare_mass: float = 0.0,
        frame: Frame | None = None,
    ) -> None:
        """It is flown heavier by the share `spare_mass`. Problems in one `frame` share flights."""
        stops = stops_of(transfer, flybys) if frame else open_stops(transfer, flybys)
        tracks = [stop.end.track(transfer.followed.latest) for stop in stops]
        if frame is None:
            first = track_states(tracks[0], np.array(stops[0].window[:1]))[0]
            last = track_states(tracks[-1], np.array(stops[-1].window[1:]))[0]
            frame = Frame(transfer.mu, first, last)
        self.transfer = transfer.within(stops[0].window, stops[-1].window)
        self.frame, self._spare_mass, scales = frame, spare_mass, frame.scales
        self.spacecraft = craft = engine_of(transfer.spacecraft)
        #: From the launch, by way of the flybys, to the arrival.
        self.stops = [ScaledStop(*each, craft, frame) for each in zip(stops, tracks, strict=True)]
        self.start, *self.flybys, self.goal = self.stops
        self.ends = self.start, self.goal
        #: In kg: before the launch, and on leaving at no excess speed, which is the unit of mass.
        self.loaded_mass = craft.mass * (1 + spare_mass)
        self.mass = self.loaded_mass * self.start.excess.least_share
        self.thrust = NEWTON * craft.mean_thrust / self.mass * scales.time / scales.speed
        self.exhaust = craft.exhaust_speed / scales.speed
        self.power_law = craft.power_law[0] / scales.length, craft.power_law[1]
        #: Whether the time of flight is minimised, and not the propellant.
        self.is_timed = transfer.aim == "time"
        whole = self.goal.latest - self.start.earliest
        #: The longest flight, and the shortest leg.
        self.longest = min(whole, transfer.max_flight_time / scales.time)
        self.shortest = _shortest_leg(self.longest, bool(flybys))

    def changed(self, **changes: Any) -> "ThrustProblem":
        """In the same frame, with other fields of the transfer."""
        flybys = [flyby.given for flyby in self.flybys]
        return ThrustProblem(
            replace(self.transfer, **changes), flybys, self._spare_mass, self.frame
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what its stops have cached."""
        flybys = [flyby.given for flyby in self.flybys]
        return ThrustProblem, (self.transfer, flybys, self._spare_mass, self.frame)

    @cached_property
    def mean_rate(self) -> float:
        return float(orbits.mean_rate(self.start.typical, self.goal.typical))

    @cached_property
    def spiral_delta_v(self) -> float:
        return float(orbits.spiral_delta_v(self.start.typical, self.goal.typical))

    @cached_property
    def likely_duration(self) -> float:
        """The longest flight; for least time, about what the engine needs, if that is less."""
        if not self.is_timed:
            return self.longest
        burn = (1 - mass_fraction(self.spiral_delta_v, self.exhaust)) * self.exhaust / self.thrust
        # Between like orbits, the time goes on making up a quarter of a turn.
        phasing = math.sqrt(2.0 / (self.thrust * self.mean_rate ** (2 / 3)))
        needed = max(burn, phasing if self.start.is_placed and self.goal.is_placed else 0.0)
        shortest = max(self.goal.earliest - self.start.latest, self.shortest)
        return min(max(needed, shortest), self.longest)

    @property
    def revolutions(self) -> float:
        """About how many the flight makes."""
        natural = self.likely_duration * self.mean_rate / math.tau
        return max(natural, self.transfer.limits.revolutions or 0)

    @cached_property
    def sweeps(self) -> tuple[float, float]:
        """The least and the greatest angle that the limits on revolutions leave to free ends."""
        fewest, most = self.transfer.limits.revolution_range
        least = math.tau * fewest + _INSIDE if fewest else -math.inf
        return least, math.tau * (most + 1) - _INSIDE

    def turns_to_add(self, sweep: Any) -> Any:
        """The whole revolutions, of either sign, that bring an angle within the limits."""
        count = np.maximum(np.floor(sweep / math.tau), 0.0)
        return np.clip(count, *self.transfer.limits.revolution_range) - count

    def propellant(self, samples: Samples) -> float:
        """The share of the mass that a flight uses, with what its excess velocities cost."""
        body = self.goal.state(samples.t[-1] / self.frame.scales.time, 0.0)
        excess = np.append(samples.r[-1], samples.v[-1]) @ self.frame.inward - body
        left = self.goal.excess.share(excess[3:] @ excess[3:]) * samples.mass[-1]
        return 1.0 - float(left) / self.mass

    def dates_within(self, launch: float, arrival: float) -> tuple[float, float]:
        """The nearest pair that keeps both windows and the longest flight."""
        start, goal = self.start, self.goal
        first = min(max(launch, start.earliest), start.latest)
        last = min(max(arrival, goal.earliest), goal.latest)
        if last - first > self.longest:
            first = 0.5 * (launch + arrival - self.longest)
            first = max(first, start.earliest, goal.earliest - self.longest)
            first = min(first, start.latest, goal.latest - self.longest)
            last = first + self.longest
        return first, last
