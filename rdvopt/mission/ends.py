"""Launch and arrival: their tables, and what an excess velocity costs at each end."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from rdvopt.astro.arcs.rules import ANY_SPEED, EndPrice
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Angle, Duration, Length, Mass, Number, Speed, Unit, context
from rdvopt.core.record import Record
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.center import BODIES, Constants
from rdvopt.dynamics.motions import Motion
from rdvopt.mission.body import Orbit, known_name
from rdvopt.mission.propagator import Propagator

#: No planet's polar radius is under this fraction of its equatorial one.
_FLATTEST = 0.9
_PERIAPSIS = ("periapsis", "periapsis_altitude")
_SHAPE = ("apoapsis", "apoapsis_altitude", "eccentricity", "period")


def require_above_ground(key: str, radius: float, name: str) -> None:
    if radius < _FLATTEST * BODIES[name].radius:
        raise InputError(
            f"{key} of {radius:g} km is inside {name}, whose radius is {BODIES[name].radius:g} km; "
            "it is a radius, not an altitude"
        )


class Periapsis(NamedTuple):
    """Where the burn between an orbit and a hyperbola is made."""

    radius: float
    #: The square of the escape speed there.
    escape_squared: float
    #: The orbit's speed there.
    speed: float

    @property
    def apoapsis(self) -> float:
        """Infinite on an orbit that is only just bound."""
        spare = self.escape_squared / self.speed**2 - 1.0
        return self.radius / spare if spare > 1e-12 else math.inf

    def burn(self, excess_speed: float) -> float:
        return math.sqrt(excess_speed**2 + self.escape_squared) - self.speed


class LocalOrbit(Record):
    """An orbit about a body, left or entered by one burn at its periapsis."""

    #: The least distance from the body's centre, in km.
    periapsis: Annotated[Length, Field(gt=0)] | None = None
    #: The same, in km above the equatorial radius.
    periapsis_altitude: Annotated[Length, Field(ge=0)] | None = None
    #: The greatest distance from the centre, in km. With no key for its shape, it is a circle.
    apoapsis: Annotated[Length, Field(gt=0)] | None = None
    #: The same, in km above the equatorial radius.
    apoapsis_altitude: Annotated[Length, Field(ge=0)] | None = None
    #: In place of the apoapsis. At 1 the spacecraft is only just bound.
    eccentricity: Annotated[Number, Field(ge=0, le=1)] | None = None
    #: In place of the apoapsis, in s.
    period: Annotated[Duration, Field(gt=0)] | None = None
    #: The body's gravitational parameter, in km3/s2. One with a planet's name needs none.
    mu: Annotated[float, Unit("km3/s2"), Field(gt=0)] | None = None

    def about(self, body: Orbit, key: str) -> Periapsis | None:
        """None if the table gives no orbit. `key` names the table in an error."""
        if not self._given(*_PERIAPSIS):
            return None
        name = known_name(body)
        known = BODIES[name] if name else Constants(0.0, 0.0)
        if not (mu := self.mu or known.mu):
            raise InputError(f"{key}.mu is missing: {body.label('the body')} is no known planet")
        if not name and (heights := self._given("periapsis_altitude", "apoapsis_altitude")):
            raise InputError(
                f"{key}.{heights[0]} needs a planet's radius; give the distance from the centre"
            )
        low = self.periapsis or known.radius + (self.periapsis_altitude or 0.0)
        if name:
            require_above_ground(f"{key}.periapsis", low, name)
        if self.period:
            axis = (mu * (self.period / math.tau) ** 2) ** (1 / 3)
        elif self.apoapsis or self.apoapsis_altitude is not None:
            axis = 0.5 * (low + (self.apoapsis or known.radius + (self.apoapsis_altitude or 0.0)))
        else:
            axis = low / max(1.0 - (self.eccentricity or 0.0), 1e-30)
        if axis < low * (1 - 1e-9):
            raise InputError(
                f"{key}.{self._given(*_SHAPE)[0]} puts the apoapsis below the periapsis, {low:g}"
                f"{'' if context().canonical else ' km'} from the centre"
            )
        return Periapsis(low, 2 * mu / low, math.sqrt(mu * (2 / low - 1 / axis)))

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    @model_validator(mode="after")
    def _one_orbit(self) -> Self:
        for keys in (self._given(*_PERIAPSIS), self._given(*_SHAPE)):
            if len(keys) > 1:
                raise InputError(f"give {keys[0]} or {keys[1]}, not both")
        if (keys := self._given(*_SHAPE, "mu")) and not self._given(*_PERIAPSIS):
            raise InputError(f"{keys[0]} needs periapsis or periapsis_altitude")
        if not self._given(*type(self).model_fields):
            raise InputError("the table is empty; give periapsis or periapsis_altitude")
        return self


class Departure(LocalOrbit):
    """A parking orbit, a limit on the launch asymptote, or both."""

    #: The most that the excess velocity may point north or south of the planet's equator, in rad.
    max_declination: Angle | None = None

    @model_validator(mode="after")
    def _within_a_right_angle(self) -> Self:
        if self.max_declination is not None and not 0 < self.max_declination <= math.pi / 2 + 1e-12:
            raise InputError("max_declination must be above 0 and at most 90 deg")
        return self


class Arrival(LocalOrbit):
    """A capture orbit, or an entry or a flyby."""

    #: Up to this excess speed arriving is free, in km/s; more is a burn on the approach.
    max_v_infinity: Annotated[Speed, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _captured_or_not(self) -> Self:
        if self.max_v_infinity is not None and (keys := self._given(*_PERIAPSIS)):
            raise InputError(
                f"give {keys[0]} for a capture or max_v_infinity for an entry or a flyby, not both"
            )
        return self


class Launcher(Record):
    """The mass that a launcher lifts, linear in C3 between the rows of its table.

    Below the first C3 it lifts the first mass. Speed beyond the last is the spacecraft's own burn.
    """

    #: Rising values of the excess speed squared, in km2/s2.
    c3: tuple[Annotated[float, Unit("km2/s2")], ...]
    #: The mass at each, in kg.
    mass: tuple[Annotated[Mass, Field(ge=0)], ...]

    def lifts(self, c3: float) -> float:
        return float(np.interp(c3, self.c3, self.mass))

    def slope_changes(self, most: float) -> Array:
        """`EndPrice.launcher`, for a spacecraft that is never heavier than `most`."""
        c3, mass = np.array(self.c3), np.array(self.mass)
        if mass[-1] < most < mass[0]:
            c3 = np.union1d(c3, np.interp(-most, -mass, c3))
        shares = np.minimum(np.interp(c3, self.c3, self.mass), most) / min(most, mass[0])
        changes = np.diff([0.0, *np.diff(shares) / np.diff(c3), 0.0])
        return np.ascontiguousarray(np.column_stack([c3, changes])[changes != 0])

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if not 2 <= len(self.c3) == len(self.mass):
            raise InputError(
                f"c3 has {len(self.c3)} values and mass {len(self.mass)}; each needs the same "
                "number, two at least"
            )
        if any(a >= b for a, b in pairwise(self.c3)) or self.c3[-1] <= 0:
            raise InputError("c3 must rise from each value to the next, and end above 0")
        if any(a < b for a, b in pairwise(self.mass)) or not self.lifts(0.0) > 0:
            raise InputError("mass must be above 0 at a C3 of 0, and must not rise with C3")
        return self


class EndObjective(Record):
    """The objectives of a flight from one body to another."""

    #: The delta-v by default. "c3" is the launch energy, in km2/s2, and makes arriving free.
    minimize: Literal["delta-v", "c3"] | None = None
    #: The mass left after the last burn, in kg. The objective is minus that.
    maximize: Literal["delivered-mass"] | None = None

    @property
    def aim(self) -> Literal["delta-v", "c3", "delivered-mass"]:
        return self.maximize or self.minimize or "delta-v"

    @model_validator(mode="after")
    def _one_objective(self) -> Self:
        if self.minimize and self.maximize:
            raise InputError("give minimize or maximize, not both")
        return self


@dataclass(frozen=True, eq=False)
class End:
    """By default the body's velocity is matched, and the whole excess velocity is a burn."""

    #: With no anomaly, any phase of its orbit will do.
    body: Orbit
    #: It says where the body is.
    propagator: Propagator = field(repr=False)
    #: False where the body is only intercepted or passed.
    is_matched: bool = True
    #: The axes of the body's equator, if it is a planet.
    axes: Array | None = None
    #: That of the parking or capture orbit.
    periapsis: Periapsis | None = None
    #: The excess speed that a launcher gives, or that an entry or a flyby allows.
    free: float = 0.0
    #: The mass that is lifted to each excess speed.
    launcher: Launcher | None = None
    #: The limit on the angle between the excess velocity and the equator, in rad.
    max_declination: float | None = None
    #: The limit on the excess speed.
    max_speed: float = ANY_SPEED

    @property
    def is_placed(self) -> bool:
        return self.body.is_placed

    @cached_property
    def motion(self) -> Motion:
        """In the true forces. With no anomaly, that of the body which is at its periapsis."""
        return self.propagator.motion(self.body)

    def track(self, end: float, start: float = 0.0) -> Array:
        """The motion as kernels take it. Unless a conic, it holds between the two times."""
        return self.propagator.track(self.body, end, start)

    @property
    def reference_state(self) -> tuple[Array, Array]:
        """A state that tells the size and shape of the orbit, and takes no integration."""
        return self.propagator.reference_state(self.body)

    @property
    def is_plain(self) -> bool:
        """Whether the whole excess velocity is a burn."""
        return self.periapsis is None and not self.free

    @property
    def is_reported(self) -> bool:
        return self.axes is not None or not self.is_plain

    @property
    def always_burns(self) -> bool:
        """Whether it takes a burn at any excess speed, as a free launch or a pass does not."""
        return self.is_matched and (self.is_plain or self.burn(0.0) > 0)

    def burn(self, speed: float) -> float:
        """For an excess speed. The check uses this, and the searches use `price`."""
        if self.periapsis is None:
            return max(speed - self.free, 0.0)
        given = self.periapsis.burn(self.free) if self.free else 0.0
        return max(self.periapsis.burn(speed) - given, 0.0)

    def burn_along(self, change: Array) -> Array:
        """The burn for an excess velocity, as a vector along it."""
        speed = math.hypot(*change)
        return self.burn(speed) * (change / speed if speed else np.array([1.0, 0.0, 0.0]))

    def passing_speed(self, speed: float) -> float:
        """The excess speed at the body, once any burn outside its gravity is left out."""
        return speed if self.periapsis else min(speed, self.free)

    def price(self) -> EndPrice:
        """The burn and the limits, as kernels take them."""
        free = float(min(self.free, ANY_SPEED))
        price = EndPrice(free_speed=free, max_speed=self.max_speed)
        if self.periapsis:
            escape = self.periapsis.escape_squared
            local = math.sqrt(free * free + escape) if free else self.periapsis.speed
            price = price._replace(escape_squared=escape, free_speed=local)
        if self.max_declination and self.axes is not None:
            pole = tuple(self.axes[2].tolist())
            price = price._replace(max_sine=math.sin(self.max_declination), pole=pole)
        return price
