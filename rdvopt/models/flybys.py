"""The `[[flybys]]` and `[swing_by]` tables, and what a flyby gains."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from rdvopt.astro import hyperbola
from rdvopt.core.checks import Check
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Length, Unit
from rdvopt.core.record import Record
from rdvopt.core.report import Table, labelled
from rdvopt.core.trajectory import Array, Encounter
from rdvopt.dynamics.center import BODIES
from rdvopt.mission.body import Body, Orbit, known_name
from rdvopt.mission.check import State, momentum
from rdvopt.mission.ends import End, require_above_ground
from rdvopt.mission.flybys import Stop, allowed_error, as_vector, hyperbola_checks
from rdvopt.mission.limits import Span, Window
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.reports.tables import Display


class Flyby(Record):
    """An unpowered pass of a planet on the way."""

    #: The planet's name.
    planet: str
    #: The least periapsis, in km from the centre. Without it, the planet's equatorial radius.
    min_radius: Length
    #: The earliest and the latest pass, in s.
    window: Window | None = None

    @property
    def place(self) -> Body:
        return Body.model_construct(planet=self.planet)

    @property
    def gravity(self) -> tuple[float, float]:
        """The body's gravitational parameter, and the least periapsis."""
        return BODIES[self.planet].mu, self.min_radius

    def stop(self, scenario: OrbitalScenario, latest: float = math.inf) -> Stop:
        """With no window of its own, it is passed at any time up to the `latest`."""
        window = Span(*self.window or (0.0, latest))
        return Stop(End(self.place, scenario.propagator), window, *self.gravity)

    @field_validator("planet")
    @classmethod
    def _known_planet(cls, planet: str | None) -> str | None:
        name = None if planet is None else Orbit._known_planet(planet)
        if name is not None and name not in BODIES:
            raise InputError(f"the gravity of {name} is not known; give it as a body with a mu")
        return name

    @model_validator(mode="before")
    @classmethod
    def _surface_by_default(cls, given: Any) -> Any:
        given = {"planet": given} if isinstance(given, str) else given
        if not isinstance(given, Mapping) or given.get("stay") is not None:
            return given
        known = BODIES.get(str(given.get("planet")).strip().lower())
        is_missing = given.get("min_radius") is None
        return {**given, "min_radius": f"{known.radius} km"} if known and is_missing else given

    @model_validator(mode="after")
    def _can_be_passed(self) -> Self:
        return self._above_ground()

    def _above_ground(self) -> Self:
        radius = self.gravity[1]
        if name := known_name(self.place):
            require_above_ground("min_radius", radius, name)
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
        yield from hyperbola_checks(mission, state, self.mu_of(mission, target), met, v_in)
        error = abs((met.periapsis or 0.0) - self.periapsis)
        yield Check("error in the periapsis", error, 1e-9 * self.periapsis, mission.unit("km"))
        if met.v_out is not None:
            allowed = allowed_error(state, v_in)
            wanted, other = self._ways_out(mission, target, state, v_in)
            # After a tangential approach the two ways round gain the same.
            tied = abs((wanted - other) @ state[1]) <= allowed * np.linalg.norm(state[1])
            miss = min(math.dist(met.v_out, way) for way in ([wanted, other] if tied else [wanted]))
            yield Check("error in the swing-by's side", miss, allowed, mission.unit("km/s"))

    def _ways_out(
        self, mission: OrbitalScenario, target: Orbit, state: State, v_in: Array
    ) -> list[Array]:
        """The velocities after passing on the chosen side, and on the other."""
        incoming, pole = as_vector(v_in - state[1]), as_vector(momentum(*state))
        mu = self.mu_of(mission, target)
        turn = hyperbola.deflection(math.hypot(*incoming), self.periapsis, mu)
        ways = [state[1] + hyperbola.aimed(incoming, pole, turn, tilt) for tilt in (0.0, math.pi)]
        return sorted(ways, key=lambda v: float(v @ state[1]), reverse=self.side == "behind")


class Outcome(NamedTuple):
    """What a pass does to the orbit about the centre, per unit mass (Santos's eqs. 3.1-3.3)."""

    #: The whole turn, in radians.
    deflection: float
    velocity_change: float
    energy_change: float
    #: Along the normal of the body's own orbit.
    angular_momentum_change: float


def outcome(met: Encounter, state: State, v_in: Array) -> Outcome:
    """`state` is the body's. Santos's eqs. are these for a circular orbit and a planar flyby."""
    assert met.v_out is not None
    (r, v), change, pole = state, met.v_out - v_in, momentum(*state)
    turn = hyperbola.angle_between(as_vector(v_in - v), as_vector(met.v_out - v))
    along_pole = float(momentum(r, change) @ pole / np.linalg.norm(pole))
    return Outcome(turn, math.hypot(*change), float(v @ change), along_pole)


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
