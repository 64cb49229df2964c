"""The `[[flybys]]`, `[[legs]]` and `[flyby_search]` tables."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count, Duration, Length, Number, Unit
from rdvopt.core.record import Record
from rdvopt.dynamics.center import BODIES
from rdvopt.mission.body import Body, known_name
from rdvopt.mission.ends.end import End
from rdvopt.mission.ends.keys import LocalOrbit
from rdvopt.mission.flybys import Stop
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.mission.windows import DurationRange, Span, Window
from rdvopt.models.flybys import Flyby

MAX_FLYBYS = 12
#: Stands for a pull that is given as none, so that the formulas of a flyby still hold.
_LEAST_MU = 1e-30
#: And for the periapsis of such a pass, where none is given.
_LEAST_RADIUS = 1e-9


class Waypoint(Flyby):
    """A body on the way: a flyby, or a stop if it has a `stay`."""

    #: A planet's name.
    planet: str | None = None  # type: ignore[assignment]
    #: Any other body, in place of a planet.
    body: Body | None = None
    #: The body's gravitational parameter, in km3/s2. One with a planet's name needs none.
    mu: Annotated[float, Unit("km3/s2"), Field(ge=0)] | None = None
    #: The least periapsis, in km from the centre. Without it, a planet's equatorial radius. A
    #: body with a `mu` of 0 needs none.
    min_radius: Annotated[Length, Field(gt=0)] | None = None  # type: ignore[assignment]
    #: The earliest and the latest pass, or arrival for a stay, in s.
    window: Window | None = None
    #: Whether the flyby's burn is made at its periapsis, and not just after it.
    powered: bool | None = None
    #: The least and the greatest time spent with the body, in s, or one value for both.
    stay: DurationRange | None = None
    #: The orbit of a stay, entered and left at its periapsis. Without it the velocity is matched.
    orbit: LocalOrbit | None = None

    @property
    def place(self) -> Body:
        return self.body or super().place

    @property
    def name(self) -> str:
        return self.place.label("waypoint")

    @property
    def gravity(self) -> tuple[float, float]:
        known = BODIES.get(known_name(self.place) or "")
        mu = known.mu if known and self.mu is None else self.mu
        if mu is None:
            raise InputError(
                f"a flyby of {self.name} needs its mu and a min_radius; or give a mu of 0, for a "
                "body whose pull is negligible"
            )
        radius = self.min_radius or (known.radius if known else _LEAST_RADIUS * (mu == 0))
        if not radius:
            raise InputError(f"a flyby of {self.name} needs a min_radius, to bound its turn")
        return max(mu, _LEAST_MU), radius

    def stop(self, scenario: OrbitalScenario, latest: float = math.inf) -> Stop:
        """Its flyby, or the arrival for its stay."""
        if not self.stay:
            return super().stop(scenario, latest)._replace(burns_at_periapsis=bool(self.powered))
        periapsis = self.orbit.about(self.place, "orbit") if self.orbit else None
        end = End(self.place, scenario.propagator, periapsis=periapsis)
        return Stop(end, Span(*self.window or (0.0, latest)))

    @model_validator(mode="after")
    def _can_be_passed(self) -> Self:
        if bool(self.planet) == bool(self.body):
            raise InputError("give planet or body, not both" if self.body else "planet is missing")
        if self.stay:
            for key in ("mu", "min_radius", "powered"):
                if vars(self)[key] is not None:
                    raise InputError(f"{key} is a flyby's; the orbit of a stay goes in `orbit`")
            if self.orbit:
                self.orbit.about(self.place, "orbit")
        elif self.orbit:
            raise InputError("orbit needs a stay")
        else:
            self._above_ground()
        if self.powered and self.mu == 0:
            raise InputError("a powered flyby needs a mu above 0")
        return self


class LegLimits(Record):
    """Limits on one leg, from a body to the next."""

    #: Its least time, in s.
    min_time: Annotated[Duration, Field(ge=0)] | None = None
    #: Its greatest time, in s.
    max_time: Annotated[Duration, Field(gt=0)] | None = None
    #: The fractions of its time between which its deep-space burn lies, such as [0.1, 0.9].
    burn_window: tuple[Number, Number] | None = None
    #: The most whole revolutions between its deep-space burn, or else its start, and its end.
    max_revolutions: Count | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_time and self.max_time and self.min_time > self.max_time:
            raise InputError("min_time is above max_time")
        if self.burn_window and not 0 < self.burn_window[0] <= self.burn_window[1] < 1:
            raise InputError("burn_window is two fractions in order, above 0 and below 1")
        return self


class FlybySearch(Record):
    """Flybys whose number and order are searched."""

    #: The most flybys on a sequence. It may have none.
    at_most: Annotated[Count, Field(ge=1, le=MAX_FLYBYS)]
    #: Those to choose from, each as a name or as in `[[flybys]]`. Any may be passed again.
    planets: tuple[Waypoint, ...]

    @model_validator(mode="after")
    def _are_flybys(self) -> Self:
        names = [each.name for each in self.planets]
        if not names:
            raise InputError("planets is empty")
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"planets lists {twice[0]} twice; a sequence may repeat any of them")
        if any(each.stay for each in self.planets):
            raise InputError("a stay has its place in a sequence: give it in [[flybys]]")
        return self
