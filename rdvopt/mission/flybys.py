"""A body on a flight's way, and the hyperbola of a flyby: its encounter, and the check of that."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rdvopt.astro import hyperbola
from rdvopt.core.checks import Check, holds
from rdvopt.core.trajectory import Array, Encounter, Impulse
from rdvopt.dynamics.forces import MISS_TOLERANCE
from rdvopt.mission.check import State
from rdvopt.mission.ends import End
from rdvopt.mission.limits import Span
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.mission.transfer import TransferProblem
from rdvopt.numerics.vectors import Vector


class Stop(NamedTuple):
    """A flyby if it has a `mu`; otherwise the body is left or met, at the price of its `end`."""

    end: End
    window: Span
    mu: float = 0.0
    min_radius: float = 0.0
    #: Whether it is a powered flyby. Otherwise any burn follows the flyby.
    burns_at_periapsis: bool = False

    def state(self, t: float) -> State:
        row = self.end.motion(np.array([t], dtype=float))[0]
        return row[:3], row[3:]

    def encounter(self, t: float, v_in: Array, v_out: Array) -> Encounter:
        """The flyby between two velocities about the centre. Its own `v_out` leaves out any burn.

        An unpowered one turns as far toward `v_out` as it can.
        """
        name, velocity = self.end.body.label("waypoint"), self.state(t)[1]
        incoming, wanted = as_vector(v_in - velocity), as_vector(v_out - velocity)
        speed = math.hypot(*incoming)
        if self.burns_at_periapsis:
            speeds, turn = (speed, math.hypot(*wanted)), hyperbola.angle_between(incoming, wanted)
            periapsis = hyperbola.powered_periapsis(*speeds, turn, self.mu)
            size = hyperbola.periapsis_burn(*speeds, periapsis, self.mu)
            burn = size * np.array(wanted) / (speeds[1] or 1.0)
            return Encounter(name, float(t), periapsis, speed, v_out - burn)
        outgoing = hyperbola.assisted(incoming, wanted, self.min_radius, self.mu)
        turn = hyperbola.angle_between(incoming, outgoing)
        periapsis = max(hyperbola.periapsis_for(speed, turn, self.mu), self.min_radius)
        periapsis = periapsis if math.isfinite(periapsis) else self.min_radius
        return Encounter(name, float(t), periapsis, speed, velocity + outgoing)


def stops_of(problem: TransferProblem, on_the_way: Sequence[Stop]) -> list[Stop]:
    """From the launch to the arrival."""
    launch, arrival = map(Stop, problem.ends, (problem.departures, problem.arrivals))
    return [launch, *on_the_way, arrival]


def as_vector(array: Array) -> Vector:
    return float(array[0]), float(array[1]), float(array[2])


def flyby_checks(
    scenario: OrbitalScenario,
    flyby: Stop,
    met: Encounter,
    v_in: Array,
    burns: Sequence[Impulse] = (),
) -> Iterator[Check]:
    """Given the velocity flown up to the flyby, and the burns at its instant."""
    state = flyby.state(met.t)
    if flyby.burns_at_periapsis:
        yield from _powered_checks(scenario, state, flyby.mu, met, v_in, burns)
    else:
        yield from hyperbola_checks(scenario, state, flyby.mu, met, v_in)
    radius = met.periapsis or 0.0
    yield Check("flyby radius", radius, flyby.min_radius, scenario.unit("km"), at_least=True)


def allowed_error(state: State, v_in: Array) -> float:
    """In a velocity at a flyby of a body that has this state."""
    return 4 * MISS_TOLERANCE * max(math.hypot(*state[1]), math.hypot(*v_in))


def hyperbola_checks(
    scenario: OrbitalScenario, state: State, mu: float, met: Encounter, v_in: Array
) -> Iterator[Check]:
    """That a hyperbola with the stated periapsis joins the two velocities, apart from kernels."""
    stated = met.v_out is not None and met.v_infinity is not None and (met.periapsis or 0.0) > 0
    yield holds("a flyby states periapsis, v_infinity and v_out", stated)
    if met.v_out is None or met.v_infinity is None or met.periapsis is None or not stated:
        return
    allowed, unit = allowed_error(state, v_in), scenario.unit("km/s")
    speeds = [math.dist(v, state[1]) for v in (v_in, met.v_out)]
    error = float(np.abs(np.subtract(speeds, met.v_infinity)).max())
    yield Check("error in a flyby's excess speed", error, allowed, unit)
    eccentricity = 1.0 + met.periapsis * speeds[0] * speeds[0] / mu
    error = abs(math.dist(met.v_out, v_in) - 2.0 * speeds[0] / eccentricity)
    yield Check("error in a flyby's turn", error, 2 * allowed, unit)


def _powered_checks(
    scenario: OrbitalScenario,
    state: State,
    mu: float,
    met: Encounter,
    v_in: Array,
    burns: Sequence[Impulse],
) -> Iterator[Check]:
    """That two hyperbolas and the burn between them join the velocities, apart from kernels."""
    stated = met.v_out is not None and (met.periapsis or 0.0) > 0 and len(burns) <= 1
    yield holds("a powered flyby states periapsis and v_out, and burns once at most", stated)
    if met.v_out is None or met.periapsis is None or not stated:
        return
    allowed, unit = allowed_error(state, v_in), scenario.unit("km/s")
    incoming, outgoing = v_in - state[1], met.v_out + sum(b.dv for b in burns) - state[1]
    speeds = np.linalg.norm([incoming, outgoing], axis=1)
    yield holds("a powered flyby arrives and leaves on hyperbolas", speeds.all())
    if not speeds.all():
        return
    error = abs(speeds[0] - (met.v_infinity or 0.0))
    yield Check("error in a flyby's excess speed", error, allowed, unit)
    turn = np.arcsin(1.0 / (1.0 + met.periapsis * speeds**2 / mu)).sum()
    chord = math.dist(incoming / speeds[0], outgoing / speeds[1])
    error = abs(chord - 2.0 * math.sin(0.5 * turn)) * speeds.min()
    yield Check("error in a flyby's turn", error, 2 * allowed, unit)
    before, after = np.sqrt(speeds**2 + 2.0 * mu / met.periapsis)
    error = abs(abs(after - before) - sum(burn.size for burn in burns))
    yield Check("error in a flyby's burn", error, allowed, unit)
