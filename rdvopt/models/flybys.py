"""The `[[flybys]]` and `[swing_by]` tables: their encounters, their checks and what they gain."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from rdvopt.astro import hyperbola as kernels
from rdvopt.astro.hyperbola import periapsis_burn, powered_periapsis
from rdvopt.core.checks import Check, holds
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Length, Unit
from rdvopt.core.record import Record
from rdvopt.core.report import Table, labelled
from rdvopt.core.trajectory import Array, Encounter, Impulse
from rdvopt.dynamics.center import BODIES
from rdvopt.mission.body import Body, Orbit
from rdvopt.mission.check import MISS_TOLERANCE, State, momentum
from rdvopt.mission.ends.keys import require_above_ground
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.mission.windows import Window, window_checks
from rdvopt.numerics.vectors import Vector
from rdvopt.reports.tables import Display


def _vector(array: Any) -> Vector:
    return float(array[0]), float(array[1]), float(array[2])


class Hyperbolas(NamedTuple):
    """The passes of a body, at any periapsis from `min_radius` up. Velocities are about the Sun."""

    name: str
    body: Orbit
    mu: float
    min_radius: float

    def encounter(self, mission: OrbitalScenario, t: float, v_in: Array, v_out: Array) -> Encounter:
        """The pass that turns `v_in` as far toward `v_out` as it can."""
        velocity = mission.state(self.body, t)[1]
        incoming, wanted = _vector(v_in - velocity), _vector(v_out - velocity)
        outgoing = kernels.assisted(incoming, wanted, self.min_radius, self.mu)
        speed, turn = math.hypot(*incoming), kernels.angle_between(incoming, outgoing)
        periapsis = max(kernels.periapsis_for(speed, turn, self.mu), self.min_radius)
        periapsis = periapsis if math.isfinite(periapsis) else self.min_radius
        return Encounter(self.name, float(t), periapsis, speed, velocity + outgoing)

    def powered_encounter(
        self, mission: OrbitalScenario, t: float, v_in: Array, v_out: Array
    ) -> Encounter:
        """The pass that joins the two with a burn at periapsis, which its `v_out` leaves out."""
        velocity = mission.state(self.body, t)[1]
        incoming, outgoing = v_in - velocity, v_out - velocity
        speeds = math.hypot(*incoming), math.hypot(*outgoing)
        turn = kernels.angle_between(_vector(incoming), _vector(outgoing))
        periapsis = powered_periapsis(*speeds, turn, self.mu)
        burn = periapsis_burn(*speeds, periapsis, self.mu) * outgoing / (speeds[1] or 1.0)
        return Encounter(self.name, float(t), periapsis, speeds[0], v_out - burn)

    def checks(
        self, mission: OrbitalScenario, met: Encounter, v_in: Array, tolerance: float | None = None
    ) -> Iterator[Check]:
        """Given the velocity flown up to the pass. `tolerance` is a speed."""
        state = mission.state(self.body, met.t)
        yield from _hyperbola_checks(mission, state, self.mu, met, v_in, tolerance)
        yield self._radius_check(mission, met)

    def powered_checks(
        self, mission: OrbitalScenario, met: Encounter, v_in: Array, burns: Sequence[Impulse]
    ) -> Iterator[Check]:
        """That two hyperbolas and the burn between them join the velocities, apart from kernels."""
        stated = met.v_out is not None and (met.periapsis or 0.0) > 0 and len(burns) <= 1
        yield holds("a powered flyby states periapsis and v_out, and burns once at most", stated)
        if met.v_out is None or met.periapsis is None or not stated:
            return
        state, unit = mission.state(self.body, met.t), mission.unit("km/s")
        incoming, outgoing = v_in - state[1], met.v_out + sum(b.dv for b in burns) - state[1]
        speeds, allowed = np.linalg.norm([incoming, outgoing], axis=1), _allowed(state, v_in)
        yield holds("a powered flyby arrives and leaves on hyperbolas", speeds.all())
        if not speeds.all():
            return
        error = abs(speeds[0] - (met.v_infinity or 0.0))
        yield Check("error in a flyby's excess speed", error, allowed, unit)
        turn = np.arcsin(1.0 / (1.0 + met.periapsis * speeds**2 / self.mu)).sum()
        chord = math.dist(incoming / speeds[0], outgoing / speeds[1])
        error = abs(chord - 2.0 * math.sin(0.5 * turn)) * speeds.min()
        yield Check("error in a flyby's turn", error, 2 * allowed, unit)
        before, after = np.sqrt(speeds**2 + 2.0 * self.mu / met.periapsis)
        error = abs(abs(after - before) - sum(burn.size for burn in burns))
        yield Check("error in a flyby's burn", error, allowed, unit)
        yield self._radius_check(mission, met)

    def _radius_check(self, mission: OrbitalScenario, met: Encounter) -> Check:
        radius = met.periapsis or 0.0
        return Check("flyby radius", radius, self.min_radius, mission.unit("km"), at_least=True)


class Flyby(Record):
    """An unpowered pass of a planet on the way."""

    #: The planet's name.
    planet: str
    #: The least periapsis, in km from the centre. Without it, the planet's equatorial radius.
    min_radius: Length
    #: The earliest and the latest pass, in s.
    window: Window | None = None

    @property
    def body(self) -> Body:
        return Body.model_construct(planet=self.planet)

    @property
    def mu(self) -> float:
        return BODIES[self.planet].mu

    def encounter(self, mission: OrbitalScenario, t: float, v_in: Array, v_out: Array) -> Encounter:
        return self._hyperbolas.encounter(mission, t, v_in, v_out)

    def checks(
        self, mission: OrbitalScenario, met: Encounter, v_in: Array, tolerance: float | None = None
    ) -> Iterator[Check]:
        yield holds("each flyby is of its planet", met.body == self.planet)
        yield from self._hyperbolas.checks(mission, met, v_in, tolerance)
        if self.window:
            yield from window_checks("flyby", met.t, self.window)

    @property
    def _hyperbolas(self) -> Hyperbolas:
        return Hyperbolas(self.planet, self.body, self.mu, self.min_radius)

    @field_validator("planet")
    @classmethod
    def _known_planet(cls, planet: str) -> str:
        name = Orbit._known_planet(planet)
        if name not in BODIES:
            raise InputError(f"the gravity of {name} is not known; give it as a body with a mu")
        return name

    @model_validator(mode="before")
    @classmethod
    def _surface_by_default(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("min_radius") is None:
            known = BODIES.get(str(given.get("planet")).strip().lower())
            return given | {"min_radius": f"{known.radius} km"} if known else given
        return given

    @model_validator(mode="after")
    def _above_ground(self) -> Self:
        require_above_ground("min_radius", self.min_radius, self.planet)
        return self


class SwingBy(Record):
    """A last pass of the target, in the plane nearest to that of the target's orbit."""

    #: From the target's centre, in km.
    periapsis: Annotated[Length, Field(gt=0)]
    #: Of the two ways round, `behind` the target leaves with more energy and `ahead` with less.
    side: Literal["behind", "ahead"] = "behind"
    #: The target's gravitational parameter, in km3/s2. A target with a planet's name needs none.
    mu: Annotated[float, Unit("km3/s2"), Field(gt=0)] | None = None

    def mu_of(self, mission: OrbitalScenario, target: Orbit) -> float:
        """Call it in the model's validator too: it refuses a swing-by that cannot be flown."""
        name = target.planet or (target.name or "").strip().lower()
        if name in BODIES and not mission.center.is_canonical:
            require_above_ground("swing_by.periapsis", self.periapsis, name)
            return self.mu or BODIES[name].mu
        if self.mu is None:
            raise InputError("swing_by.mu is missing: it is the target's gravitational parameter")
        return self.mu

    def encounter(
        self, mission: OrbitalScenario, target: Orbit, t: float, state: State, v_in: Array
    ) -> Encounter:
        """`state` is the target's at the pass, which a time-free transfer chooses for itself."""
        speed = float(np.linalg.norm(v_in - state[1]))
        v_out = self._ways_out(mission, target, state, v_in)[0]
        return Encounter(target.label("target"), float(t), self.periapsis, speed, v_out)

    def checks(
        self, mission: OrbitalScenario, target: Orbit, met: Encounter, state: State, v_in: Array
    ) -> Iterator[Check]:
        yield from _hyperbola_checks(mission, state, self.mu_of(mission, target), met, v_in, None)
        error = abs((met.periapsis or 0.0) - self.periapsis)
        yield Check("error in the periapsis", error, 1e-9 * self.periapsis, mission.unit("km"))
        if met.v_out is not None:
            allowed = _allowed(state, v_in)
            wanted, other = self._ways_out(mission, target, state, v_in)
            # After a tangential approach the two ways round gain the same.
            tied = abs((wanted - other) @ state[1]) <= allowed * np.linalg.norm(state[1])
            miss = min(math.dist(met.v_out, way) for way in ([wanted, other] if tied else [wanted]))
            yield Check("error in the swing-by's side", miss, allowed, mission.unit("km/s"))

    def _ways_out(
        self, mission: OrbitalScenario, target: Orbit, state: State, v_in: Array
    ) -> list[Array]:
        """The velocities after passing on the chosen side, and on the other."""
        incoming, pole = _vector(v_in - state[1]), _vector(momentum(*state))
        mu = self.mu_of(mission, target)
        turn = kernels.deflection(math.hypot(*incoming), self.periapsis, mu)
        ways = [state[1] + kernels.aimed(incoming, pole, turn, tilt) for tilt in (0.0, math.pi)]
        return sorted(ways, key=lambda v: float(v @ state[1]), reverse=self.side == "behind")


def _allowed(state: State, v_in: Array) -> float:
    return 4 * MISS_TOLERANCE * max(math.hypot(*state[1]), math.hypot(*v_in))


def _hyperbola_checks(
    mission: OrbitalScenario,
    state: State,
    mu: float,
    met: Encounter,
    v_in: Array,
    tolerance: float | None,
) -> Iterator[Check]:
    """That a hyperbola with the stated periapsis joins the two velocities, apart from kernels."""
    stated = met.v_out is not None and met.v_infinity is not None and (met.periapsis or 0.0) > 0
    yield holds("a flyby states periapsis, v_infinity and v_out", stated)
    if met.v_out is None or met.v_infinity is None or met.periapsis is None or not stated:
        return
    allowed, unit = tolerance or _allowed(state, v_in), mission.unit("km/s")
    speeds = [math.dist(v, state[1]) for v in (v_in, met.v_out)]
    error = float(np.abs(np.subtract(speeds, met.v_infinity)).max())
    yield Check("error in a flyby's excess speed", error, allowed, unit)
    eccentricity = 1.0 + met.periapsis * speeds[0] * speeds[0] / mu
    error = abs(math.dist(met.v_out, v_in) - 2.0 * speeds[0] / eccentricity)
    yield Check("error in a flyby's turn", error, 2 * allowed, unit)


class Outcome(NamedTuple):
    """What a pass does to the orbit about the centre, per unit mass (Santos's eqs. 3.1-3.3)."""

    #: The whole turn, in radians.
    deflection: float
    velocity_change: float
    energy_change: float
    #: Along the normal of the body's own orbit.
    angular_momentum_change: float


def outcome(met: Encounter, state: State, v_in: Array) -> Outcome:
    """`state` is the body's at the pass."""
    assert met.v_out is not None
    incoming, outgoing = _vector(v_in - state[1]), _vector(met.v_out - state[1])
    speed, energy, turning = kernels.gains(incoming, outgoing, *map(_vector, state))
    pole = momentum(*state)
    along_pole = float(np.dot(turning, pole) / np.linalg.norm(pole))
    return Outcome(kernels.angle_between(incoming, outgoing), speed, energy, along_pole)


def flyby_table(
    mission: OrbitalScenario, duration: float, passes: list[tuple[Encounter, Outcome]]
) -> Table:
    display, unit = Display(mission, duration), mission.unit
    columns = ["body", *display.when_columns(), labelled("periapsis", unit("km"))]
    columns += [labelled("v-inf", unit("km/s")), "turn (deg)", labelled("dV", unit("km/s"))]
    columns += [labelled("dE", unit("km2/s2")), labelled("dC", unit("km2/s"))]
    rows = []
    for met, gain in passes:
        numbers = [met.periapsis, met.v_infinity, math.degrees(gain.deflection), *gain[1:]]
        rows.append([met.body, *display.when(met.t), *(f"{number:z.6g}" for number in numbers)])
    return Table("Flybys", columns, rows)
