"""A flight under thrust as its searches see it: in units where mu and the first mass are 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from rdvopt.astro.orbits.tracks import CONIC, track_motion, track_states
from rdvopt.core.trajectory import Array, Samples
from rdvopt.mission.engine import NEWTON, PoweredSpacecraft
from rdvopt.mission.scales import Scales
from rdvopt.transfers.low_thrust import orbits
from rdvopt.transfers.low_thrust.excess import ExcessCost


def shortest_leg(longest_flight: float, has_flybys: bool) -> float:
    """Two passes of one planet would otherwise merge into one."""
    return (1e-3 if has_flybys else 1e-6) * longest_flight


@dataclass(frozen=True, eq=False)
class Call:
    """A body that is left, passed or met, in km and s."""

    #: The body's motion, as kernels take it.
    track: Array
    #: The earliest and the latest date.
    window: tuple[float, float]
    #: False where any point of its orbit will do.
    is_placed: bool = True
    #: At a launch or an arrival, the excess speed that is allowed, and its cost.
    excess: ExcessCost = field(default_factory=ExcessCost)
    #: At a flyby, the speed on a circular orbit about the planet at the least radius.
    circular_speed: float = 0.0
    #: At a launch, a pole, and the most angle between its equator and the excess velocity.
    max_declination: tuple[Array, float] | None = None


class Frame:
    """The searches' units and axes. The z axis lies between the poles of two orbits."""

    def __init__(self, mu: float, start: Array, goal: Array) -> None:
        self.mu, self.scales = mu, Scales.of(math.hypot(*start[:3]), mu)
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


class ScaledWaypoint:
    """A call, in the searches' frame."""

    def __init__(self, call: Call, frame: Frame) -> None:
        self._call, self._frame, scales = call, frame, frame.scales
        self.is_placed, self.is_conic = call.is_placed, call.track[0] == CONIC
        self.earliest, self.latest = (t / scales.time for t in call.window)
        self.excess = call.excess.in_units_of(scales.speed)
        self.circular_speed = call.circular_speed / scales.speed
        limit = call.max_declination
        # With a margin, since the direction is stated as the difference of two velocities.
        self.max_declination = limit and (tuple(frame.axes @ limit[0]), limit[1] - 1e-6)
        # Differences in the costates ask for the same date again and again.
        self.motion = lru_cache(8)(self._motion)
        #: Its state in the middle of its window.
        self.typical = self.motion(0.5 * (self.earliest + self.latest))[0]
        self.mean_motion = float(orbits.inverse_axis(self.typical)) ** 1.5
        self._constants = orbits.constants(self.typical)

    @property
    def period(self) -> float:
        return math.tau / self.mean_motion

    @property
    def has_free_date(self) -> bool:
        return self.latest > self.earliest

    def _motion(self, t: float) -> tuple[Array, Array]:
        """The state and its rate."""
        time = self._frame.scales.time
        state, rate = np.reshape(track_motion(self._call.track, t * time), (2, 6))
        return state @ self._frame.inward, time * rate @ self._frame.inward

    def states(self, dates: Array) -> Array:
        return track_states(self._call.track, dates * self._frame.scales.time) @ self._frame.inward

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
        earliest, latest = self._call.window
        t, near = t * self._frame.scales.time, 1e-9 * self._frame.scales.time
        return earliest if t < earliest + near else latest if t > latest - near else t


@dataclass(frozen=True, eq=False, kw_only=True)
class ThrustProblem:
    """Its fields are in km, s and kg, and its properties in the units of its frame."""

    mu: float
    #: The launch, any flybys, and the arrival.
    calls: Sequence[Call]
    #: Its mass is that with which it would leave at no excess speed.
    spacecraft: PoweredSpacecraft
    #: The longest time from the launch to the arrival.
    max_flight_time: float = math.inf
    #: The centre's radius.
    surface: float = 0.0
    #: Whether the time of flight is minimised, and not the propellant.
    is_timed: bool = False

    @cached_property
    def frame(self) -> Frame:
        first, last = self.calls[0], self.calls[-1]
        start = track_states(first.track, np.array(first.window[:1]))[0]
        return Frame(self.mu, start, track_states(last.track, np.array(last.window[1:]))[0])

    @cached_property
    def waypoints(self) -> list[ScaledWaypoint]:
        return [ScaledWaypoint(call, self.frame) for call in self.calls]

    @cached_property
    def start(self) -> ScaledWaypoint:
        return self.waypoints[0]

    @cached_property
    def flybys(self) -> list[ScaledWaypoint]:
        return self.waypoints[1:-1]

    @cached_property
    def goal(self) -> ScaledWaypoint:
        return self.waypoints[-1]

    @property
    def ends(self) -> tuple[ScaledWaypoint, ScaledWaypoint]:
        return self.start, self.goal

    @cached_property
    def thrust(self) -> float:
        scales, craft = self.frame.scales, self.spacecraft
        return NEWTON * craft.mean_thrust / craft.mass * scales.time / scales.speed

    @cached_property
    def exhaust(self) -> float:
        return self.spacecraft.exhaust_speed / self.frame.scales.speed

    @cached_property
    def power_law(self) -> tuple[float, float]:
        within, exponent = self.spacecraft.power_law
        return within / self.frame.scales.length, exponent

    @cached_property
    def longest(self) -> float:
        """The longest flight."""
        whole = self.goal.latest - self.start.earliest
        return min(whole, self.max_flight_time / self.frame.scales.time)

    @property
    def shortest(self) -> float:
        """The shortest leg."""
        return shortest_leg(self.longest, bool(self.flybys))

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
        burn = -math.expm1(-self.spiral_delta_v / self.exhaust) * self.exhaust / self.thrust
        # Between like orbits, the time goes on making up a quarter of a turn.
        phasing = math.sqrt(2.0 / (self.thrust * self.mean_rate ** (2 / 3)))
        needed = max(burn, phasing if self.start.is_placed and self.goal.is_placed else 0.0)
        shortest = max(self.goal.earliest - self.start.latest, self.shortest)
        return min(max(needed, shortest), self.longest)

    @property
    def revolutions(self) -> float:
        """About how many the flight makes."""
        return self.likely_duration * self.mean_rate / math.tau

    def propellant(self, samples: Samples) -> float:
        """The share of the mass that a flight uses, with what its excess velocities cost."""
        body = self.goal.state(samples.t[-1] / self.frame.scales.time, 0.0)
        excess = np.append(samples.r[-1], samples.v[-1]) @ self.frame.inward - body
        left = self.goal.excess.share(excess[3:] @ excess[3:]) * samples.mass[-1]
        return 1.0 - float(left) / self.spacecraft.mass

    def to_any_point(self) -> "ThrustProblem":
        """The same, but that the goal's place on its orbit is left open."""
        return replace(self, calls=[*self.calls[:-1], replace(self.calls[-1], is_placed=False)])

    @cached_property
    def at_any_declination(self) -> "ThrustProblem":
        return replace(self, calls=[replace(self.calls[0], max_declination=None), *self.calls[1:]])

    def within(
        self, launches: tuple[float, float], arrivals: tuple[float, float], longest: float
    ) -> "ThrustProblem":
        """The same on other dates. It keeps the frame, so a flight of one is a flight of both."""
        first, *passes, last = self.calls
        calls = [replace(first, window=launches), *passes, replace(last, window=arrivals)]
        other = replace(self, calls=calls, max_flight_time=longest)
        vars(other)["frame"] = self.frame
        return other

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
