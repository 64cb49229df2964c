"""The fields that all orbital models share, and where their bodies are."""

import math
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

from pydantic import Field

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Epoch, FilePath, within
from rdvopt.core.record import Record
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.core.units import DAY
from rdvopt.dynamics.center import Center
from rdvopt.dynamics.conics import orbital_period
from rdvopt.dynamics.force import Force
from rdvopt.dynamics.force_settings import ForceSettings
from rdvopt.dynamics.forces import DynamicsName, Forces, named_forces
from rdvopt.mission.body import Body, Orbit
from rdvopt.mission.errors import Errors
from rdvopt.mission.limits import Limits, Spacecraft
from rdvopt.mission.propagator import Kind, Propagator

#: A TLE gives its epoch to 1e-8 of a day; this is in s.
_TLE_ROUNDING = 1e-3
#: An orbit with no anomaly stands for the bodies that have its elements at its epoch, in any phase.
#: A search chooses one. This key of the answer's details says which: by each body's name, its true
#: anomaly at its epoch, in rad.
ANOMALIES = "true_anomalies"
#: What stands there for the name of the body that is left first.
CHASER = "chaser"


class Setting(Record):
    """The fields that all the others are read against."""

    #: The central body: a name such as "earth", "canonical" for mu = 1, or a table.
    center: Center
    #: The date of t = 0, held as MJD2000 in TDB.
    epoch: Epoch | None = None

    def as_context(self) -> AbstractContextManager[None]:
        return within(canonical=self.center.is_canonical, epoch=self.epoch, center=self.center)


class OrbitalScenario(Setting):
    """What the re-flight, the timeline and the tables need to know of a model."""

    #: The forces on a coasting spacecraft: "two-body"; "j2", with the centre's oblateness; or
    #: "full", with all that `forces` describes. With an `epoch` the default is "full" about the
    #: Earth, and "j2" about another planet or a moon. Without one, about the Sun, or in patched
    #: conics it is "two-body".
    dynamics: DynamicsName = None  # type: ignore[assignment]
    #: The numbers of the full forces, which imply `dynamics = "full"`; in Python, also your own.
    force_settings: ForceSettings | None = Field(None, alias="forces")
    #: An SPK file to take the planets from, in place of ERFA.
    ephemeris: FilePath | None = None
    #: The body that the spacecraft is with at t = 0.
    chaser: Body
    #: Limits on burns, transfer orbits and times.
    limits: Limits = Limits()
    #: A mass and an engine, to count the propellant.
    spacecraft: Spacecraft | None = None
    #: The errors under which `margins` flies a plan. A solve does not use them.
    errors: Errors | None = None

    @property
    def mu(self) -> float:
        """The centre's gravitational parameter, in km3/s2."""
        return self.center.mu

    def extra_forces(self) -> Sequence[Force]:
        """Override this to add forces to those that `dynamics` names."""
        return ()

    @cached_property
    def forces(self) -> Forces:
        """All that acts on a coasting spacecraft. Bodies that coast feel the same."""
        craft = self.spacecraft
        mass, area = (craft.mass, craft.area) if craft else (math.nan, None)
        extra = self.extra_forces()
        if not isinstance(extra, Sequence) or not all(isinstance(each, Force) for each in extra):
            raise InputError(f"extra_forces must return a list of `Force`, not {extra!r:.60}")
        own = self.force_settings, area, self.ephemeris
        return named_forces(self.dynamics, self.center, self.epoch, extra, mass, *own)

    @cached_property
    def propagator(self) -> Propagator:
        """How each body moves."""
        return Propagator(self.forces, self.center, self.epoch, self.ephemeris, self.chaser)

    @property
    def flown_craft(self) -> Spacecraft | None:
        """The spacecraft, if its flight by burns may depend on its falling mass."""
        craft = self.spacecraft
        matters = craft and (craft.burn_thrust or self.forces.uses_mass)
        return craft if craft and matters and not craft.is_low_thrust else None

    def crafts_at_burns(self, answer: Trajectory, vehicle: int | None = None) -> list[Spacecraft]:
        """A vehicle as each of its burns starts; none without a `spacecraft`."""
        craft = self.spacecraft
        return craft.through(answer.of_vehicle(vehicle).impulses) if craft else []

    @property
    def states_dynamics(self) -> bool:
        """Whether the scenario gives `dynamics`, and so accepts what that leaves out."""
        return "dynamics" in self.model_fields_set

    def unit(self, symbol: str) -> str:
        """The symbol to print beside a number: none in canonical units."""
        return "" if self.center.is_canonical else symbol

    def bodies(self) -> Mapping[str, Orbit]:
        """Every body that an encounter can name, by that name."""
        return {}

    def start_of(self, vehicle: int | None) -> Orbit | None:
        """The body that a vehicle is with at t = 0; None if it is launched to its first target."""
        return self.chaser

    def earliest_burn(self, start: Orbit | None) -> float:
        """When a vehicle that is with this body at first may leave it, in s since t = 0.

        A state that holds after t = 0 says nothing of where the spacecraft was before it, since
        a burn there would have changed that state.
        """
        if start is None or start.has_ephemeris or start.longitude is not None:
            return 0.0
        if start.mean_elements and self.epoch is not None:
            lead = (start.mean_elements.epoch - self.epoch) * DAY
            return lead if lead > _TLE_ROUNDING else 0.0
        return max(float(start.epoch), 0.0) if start.is_placed else 0.0

    def states(self, body: Orbit, times: Any) -> Array:
        """A body's rows (r, v), in km and km/s, at times in s since t = 0."""
        return self.propagator.states(body, times)

    def state(self, body: Orbit, t: float) -> tuple[Array, Array]:
        """A body's position and velocity at one time."""
        row = self.states(body, t)[0]
        return row[:3], row[3:]

    def period(self, body: Orbit) -> float:
        """A body's osculating period, in s; infinite on an open orbit."""
        return orbital_period(*self.propagator.reference_state(body), self.mu)


def placed(body: Kind, anomaly: float | None) -> Kind:
    """With that true anomaly at its epoch, unless it has a place already."""
    is_open = anomaly is not None and not body.is_placed
    return body.model_copy(update={"true_anomaly": anomaly}) if is_open else body


def stated_anomaly(details: Mapping[str, Any], name: str) -> float | None:
    stated = details.get(ANOMALIES)
    anomaly = stated.get(name) if isinstance(stated, Mapping) else None
    return float(anomaly) if isinstance(anomaly, int | float) and math.isfinite(anomaly) else None


def anomaly_toward(body: Orbit, r: Array, mu: float) -> float:
    """The true anomaly at its epoch that puts a body nearest to the direction of r."""
    periapsis, velocity = body.state_at_epoch(mu)
    return math.atan2(r @ velocity / math.hypot(*velocity), r @ periapsis / math.hypot(*periapsis))


def flown_bodies(
    mission: OrbitalScenario, answer: Trajectory, vehicle: int | None = None
) -> tuple[dict[str, Orbit], Orbit | None]:
    """The named bodies and a vehicle's start, each in any phase that an answer gives it."""
    details, start = answer.details, mission.start_of(vehicle)
    named = mission.bodies().items()
    bodies = {name: placed(body, stated_anomaly(details, name)) for name, body in named}
    return bodies, start and placed(start, stated_anomaly(details, CHASER))
