"""The flights near one under thrust, by direct single shooting.

The flight is cut into segments, which keep its switches. Each has a throttle and two angles by
which its thrust is turned. The dates stretch them all, and the launch's excess velocity may turn.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from rdvopt.core.neighbourhood import Neighbourhood
from rdvopt.core.trajectory import Array, Samples, Trajectory
from rdvopt.core.units import DAY
from rdvopt.dynamics.relative import local_axes
from rdvopt.mission.engine import NEWTON, engine_of
from rdvopt.mission.thrust_history import arcs, fly_thrust, states_of
from rdvopt.mission.transfer import TransferProblem

#: The most revolutions that single shooting can take.
MOST_REVOLUTIONS = 6
#: The segments of a revolution, the fewest of a flight, and the steps of each.
_SEGMENTS, _FEWEST, _STEPS = 10, 12, 4
#: Under solar power: the flights that settle the thrust, and the share that is left unused, since
#: the thrust is linear between samples and the power is not.
_PASSES, _SPARE_POWER = 4, 2e-3


class Reshaping:
    """A point holds changes to the two dates, the excess velocity, and each segment's three."""

    def __init__(self, problem: TransferProblem, flight: Samples, revolutions: float) -> None:
        self._problem, self._flight, self._craft = problem, flight, engine_of(problem.spacecraft)
        self._dates, count = flight.t[[0, -1]], max(_SEGMENTS * revolutions, _FEWEST)
        self._radian = np.ptp(flight.t) / max(math.tau * revolutions, 1.0)
        edges = [
            np.linspace(first, last, 1 + math.ceil(count * (last - first) / np.ptp(flight.t)))
            for first, last in ((arc["start"], arc["end"]) for arc in arcs(flight))
        ]
        times = np.array([np.linspace(*ends, 1 + _STEPS) for e in edges for ends in pairwise(e)])
        sizes = np.linalg.norm(flight.thrust, axis=1)
        throttles = sizes / self._craft.available_thrust(np.linalg.norm(flight.r, axis=1))
        self._throttles = np.interp(times.mean(axis=1), flight.t, throttles).clip(0.0, 1.0)
        self._times = times.ravel()
        before = np.searchsorted(flight.t, self._times, "right") - 1
        states = states_of(flight)[:, :6]
        nodes = problem.forces.cheap.coast_rows(states[before], flight.t[before], self._times)
        self._axes, self._radii = local_axes(nodes), np.linalg.norm(nodes[:, :3], axis=1)
        self._rates = np.linalg.norm(np.cross(nodes[:, :3], nodes[:, 3:]), axis=1) / self._radii**2
        # On a coast, the direction goes from that of one burn to that of the next.
        firing = sizes > 0 if sizes.any() else sizes == 0
        x, y, z = np.einsum("kij,kj->ik", local_axes(states[firing]), flight.thrust[firing])
        angles = np.unwrap(np.arctan2(y, x)), np.arctan2(z, np.hypot(x, y))
        self._angles = [np.interp(self._times, flight.t[firing], each) for each in angles]
        spans = np.array([problem.departures, problem.arrivals]).T - self._dates
        self._bounds = np.tile([[-math.inf], [math.inf]], 4 + 3 * len(times))
        self._bounds[:, :2], self._bounds[:, 4::3] = spans / self._radian, [[0], [1]]
        self._bounds[:, 4::3] -= self._throttles
        self._excess = flight.v[0] - self._end(0, self._dates[:1])[0, 3:]
        self._units = np.append(np.ones(4), np.full(3 * len(times), math.sqrt(len(times)) / 2))
        self._is_free = self._bounds[0] < self._bounds[1]
        self._is_free[2:4] = not problem.origin.is_plain

    def neighbourhood(self, answer: Callable[[Samples], Trajectory]) -> Neighbourhood:
        def sketches(points: Array) -> tuple[list[Trajectory | None], Array]:
            flights, rows = self._flights(points)
            return [answer(each) if each else None for each in flights], rows

        def fly(point: Array) -> Trajectory | None:
            flight = self._flights(point[None])[0][0]
            return answer(self._sampled(flight)) if flight else None

        lower, upper = (self._bounds / self._units)[:, self._is_free]
        equalities = 6 if self._problem.destination.is_plain else 3
        return Neighbourhood(
            lower=lower, upper=upper, sketches=sketches, equalities=equalities, fly=fly
        )

    @np.errstate(all="ignore")  # a trial step may lead anywhere
    def _flights(self, points: Array) -> tuple[list[Samples | None], Array]:
        """With rows of the miss, and of the limits on the arrival's speed and the flight's time."""
        problem, craft, x = self._problem, self._craft, np.zeros((len(points), len(self._units)))
        x[:, self._is_free] = points
        x = np.clip(x * self._units, *self._bounds)
        spans = np.transpose([problem.departures, problem.arrivals])
        dates = np.clip(self._dates + self._radian * x[:, :2], *spans)
        shares = (self._times - self._dates[0]) / np.ptp(self._dates)
        times = np.clip(dates[:, :1] + shares * np.diff(dates), dates[:, :1], dates[:, 1:])
        times[:, -1] = dates[:, 1]
        throttles, turn, tilt = (x[:, 4 + k :: 3].repeat(1 + _STEPS, axis=1) for k in range(3))
        throttles = (throttles + self._throttles.repeat(1 + _STEPS)).clip(0.0, 1.0)
        carried = self._rates * (times - self._times)  # about the centre, with the flight
        ways = _unit(self._angles[0] + turn + carried, self._angles[1] + tilt)
        ways = (
            np.einsum("nki,kij->nkj", ways, self._axes)
            * (throttles * (throttles > 1e-9))[..., None]
        )
        starts, (a, b, c) = self._end(0, dates[:, 0]), self._axes[0] @ self._excess
        way = _unit(
            math.atan2(b, a) + carried[:, 0] + x[:, 2], math.atan2(c, math.hypot(a, b)) + x[:, 3]
        )
        starts[:, 3:] += math.hypot(a, b, c) * way @ self._axes[0]
        radii, is_solar = self._radii, craft.full_thrust_within is not None
        for _ in range(_PASSES if is_solar else 1):
            most = craft.available_thrust(radii) * (1 - _SPARE_POWER * is_solar)
            thrusts = most[..., None] * ways
            engine = {"mass": self._flight.mass[0], "exhaust_speed": craft.exhaust_speed}
            states, masses = problem.forces.propagate(
                starts, times, None, NEWTON * thrusts, **engine
            )
            radii = np.linalg.norm(states[..., :3], axis=2)
        goals, arrival = self._end(1, dates[:, 1]), problem.destination
        speed = np.linalg.norm(self._flight.v[-1])
        miss = (states[:, -1] - goals) / np.repeat([self._radii[-1], speed], 3)
        rows = [miss[:, : 6 if arrival.is_plain else 3]]
        if not (arrival.is_plain or arrival.periapsis):
            rows.append(np.sum(miss[:, 3:] ** 2, 1, keepdims=True) - (arrival.free / speed) ** 2)
        rows.append((np.diff(dates) - min(problem.max_flight_time, problem.horizon)) / self._radian)
        is_sound = np.isfinite(miss).all(axis=1) & (masses[:, -1] > 0) & (dates[:, 0] < dates[:, 1])
        flights = map(Samples, times, states[..., :3], states[..., 3:], masses, thrusts)
        return [f if ok else None for f, ok in zip(flights, is_sound, strict=True)], np.hstack(rows)

    def _end(self, k: int, dates: Array) -> Array:
        """An orbit with no anomaly is left or met where it was."""
        if (end := self._problem.ends[k]).is_placed:
            return np.array(end.motion(dates))
        return np.tile(states_of(self._flight)[-k, :6], (len(dates), 1))

    def _sampled(self, sketch: Samples) -> Samples:
        """The same thrust, at samples as close as the check asks."""
        counts = np.ceil(np.diff(sketch.t) / min(0.99 * DAY, self._radian / 50)).clip(1)
        rows = np.concatenate(
            [*(k + np.arange(n) / n for k, n in enumerate(counts)), [len(counts)]]
        )
        times, *thrust = (
            np.interp(rows, np.arange(len(sketch.t)), each) for each in (sketch.t, *sketch.thrust.T)
        )
        start, exhaust = states_of(sketch)[0], self._craft.exhaust_speed
        return fly_thrust(self._problem.forces, exhaust, start, times, np.transpose(thrust))


def _unit(azimuth: Array, elevation: Array) -> Array:
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)
