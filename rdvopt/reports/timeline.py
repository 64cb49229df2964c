"""An answer as consecutive arcs, for tables, pictures and ephemeris files."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rdvopt.astro.orbits.tracks import conic_track
from rdvopt.core.trajectory import Array, Encounter, Impulse, Samples, Trajectory
from rdvopt.dynamics.conics import orbital_period
from rdvopt.mission.body import Orbit
from rdvopt.mission.phases import flown_bodies
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.transfers.two_burn.kernels.grid import grid_times

#: Slower than this fraction of a body's own speed, relative to it, the spacecraft stays with it.
_DOCKED = 1e-6


@dataclass(frozen=True)
class Segment:
    """A coast, or a stay with a body, from a state at its start."""

    start: float
    end: float
    r: Array
    v: Array
    #: The body that the spacecraft stays with, or None on a transfer.
    host: Orbit | None

    def states(self, mission: OrbitalScenario, times: Array) -> Array:
        if self.host is not None:
            return mission.states(self.host, times)
        return mission.forces.coast(self.r, self.v, self.start)(np.asarray(times, dtype=float))

    def period(self, mu: float) -> float:
        """Infinite on an open orbit."""
        return orbital_period(self.r, self.v, mu)

    def times(self, mu: float, degrees: float) -> Array:
        """From start to end: a dozen at least, and closer together where the motion is fast."""
        track, duration = conic_track(self.r, self.v, self.start, mu), self.end - self.start
        shortest = max(1e-9 * duration, 4 * math.ulp(self.end))
        step = math.radians(degrees)
        return grid_times(track, float(self.start), float(self.end), step, shortest, duration / 12)


@dataclass(frozen=True)
class Timeline:
    segments: list[Segment]
    #: The velocity just before each burn.
    before_burns: list[Array]
    #: The body that the spacecraft is with after the last event, if any.
    last_host: Orbit | None = None

    def revolutions(self, mu: float) -> float:
        return sum((arc.end - arc.start) / arc.period(mu) for arc in self.segments)


def timeline(
    mission: OrbitalScenario, trajectory: Trajectory, vehicle: int | None = None
) -> Timeline:
    """The flight of one vehicle, from t = 0, or from its first target if it is launched there.

    At one instant the order is: a flyby, the burns that join a body that is met, then any others.
    """
    impulses = [burn for burn in trajectory.impulses if (burn.vehicle or 0) == (vehicle or 0)]
    encounters = [met for met in trajectory.encounters if (met.vehicle or 0) == (vehicle or 0)]
    events: list[Impulse | Encounter] = [*impulses, *encounters]
    bodies, host = flown_bodies(mission, trajectory, vehicle)
    times = sorted({*([0.0] if host else []), *(event.t for event in events)})
    if (host := host or (bodies.get(encounters[0].body) if encounters else None)) is None:
        return Timeline([], [])
    segments, before_burns = [], []
    least_slip = 10 * (mission.forces.absolute_miss or (0.0, 0.0))[1]
    r, v = mission.state(host, times[0])
    for t, following in pairwise([*times, times[-1]]):
        met = [encounter for encounter in encounters if encounter.t == t]
        for encounter in met:
            if encounter.v_out is not None:
                v, host = np.asarray(encounter.v_out), None
        waiting = [body for e in met if (body := bodies.get(e.body)) is not None and body.is_placed]
        burns: list[Impulse | None] = [burn for burn in impulses if burn.t == t]
        for burn in burns or [None]:
            if burn:
                before_burns.append(v)
                # One flight's position with another's velocity is an error in the period.
                r = r if host is None and not mission.forces.is_keplerian else burn.r
                v, host = v + burn.dv, None
            for body in list(waiting):
                state = mission.state(body, t)
                slip = max(_DOCKED * float(np.linalg.norm(state[1])), least_slip)
                if np.linalg.norm(v - state[1]) <= slip:
                    (r, v), host = state, body  # as in the check, the next leg starts from it
                    waiting.remove(body)
        if following > t:
            segments.append(Segment(t, following, r, v, host))
            state = segments[-1].states(mission, np.array([following]))[0]
            r, v = state[:3], state[3:]
    return Timeline(segments, before_burns, host)


def smooth_stretches(samples: Samples) -> list[slice]:
    """The samples between one jump or flyby and the next."""
    cuts = [0, *(np.flatnonzero(np.diff(samples.t) == 0) + 1).tolist(), len(samples.t)]
    return [slice(first, last) for first, last in pairwise(cuts) if last - first > 1]
