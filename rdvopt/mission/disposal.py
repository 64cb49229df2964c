"""The orbit to which a tour tows its targets, and the check of a tow."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from rdvopt.core.checks import Check
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Length, context
from rdvopt.core.record import Record
from rdvopt.core.trajectory import Impulse, Samples
from rdvopt.dynamics.conics import Conic, orbital_period
from rdvopt.mission.body import Body, Orbit
from rdvopt.mission.check import State, body_state, flight_checks, fly, miss_checks
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.mission.thrust_check import reflown, sample_checks
from rdvopt.mission.transfer import TransferScenario

#: J2 moves an orbit's lowest point by up to so many times J2 R^2 / r from its osculating periapsis.
_WOBBLE = 3.0


class Disposal(Record):
    """The orbit on which each target is let go. Give one of the two keys."""

    #: The periapsis is lowered to this, in km above the centre's radius. Neither the osculating
    #: one at the release nor the lowest point of the next revolution is higher.
    periapsis_altitude: Annotated[Length, Field(gt=0)] | None = None
    #: The osculating orbit is made a circle at this, in km above the centre's radius. It may lie
    #: higher than the target's, as a graveyard does.
    altitude: Annotated[Length, Field(gt=0)] | None = None

    @property
    def height(self) -> float:
        return self.altitude or self.periapsis_altitude or 0.0

    @model_validator(mode="after")
    def _one_orbit(self) -> Self:
        if (self.periapsis_altitude is None) == (self.altitude is None):
            raise InputError("give either periapsis_altitude or altitude")
        if context().center is not None and context().center.radius is None:
            raise InputError("an altitude needs the center's radius")
        return self

    def require_possible(self, mission: OrbitalScenario, targets: Sequence[Orbit]) -> None:
        surface, km = mission.center.radius or 0.0, f" {mission.unit('km')}".rstrip()
        radius, floor = surface + self.height, mission.limits.least_periapsis(surface)
        least = max(floor, surface) + _WOBBLE * abs(mission.forces.oblateness) / radius - surface
        if self.height < least:
            below = "the limit on the periapsis" if floor else "the surface"
            raise InputError(
                f"disposal: the vehicle coasts on that orbit too, so to stay above {below} it must "
                f"be at least {least:.4g}{km} high, not {self.height:g}"
            )
        if mission.limits.most("max_semimajor_axis") < radius:
            raise InputError("disposal: that orbit is larger than limits.max_semimajor_axis allows")
        for target in targets:
            orbit = Conic.through(*mission.propagator.reference_state(target), mission.mu)
            name = f"target {target.name!r}"
            if target.planet or target.hold or orbit.e >= 1:
                raise InputError(f"{name}: a planet, a `hold` or an open orbit cannot be towed")
            if self.periapsis_altitude and orbit.periapsis < radius:
                raise InputError(
                    f"{name}: its periapsis, at {orbit.periapsis - surface:.6g}{km}, is below "
                    "disposal.periapsis_altitude already; leave it out, or to raise it give "
                    "disposal.altitude"
                )

    def checks(
        self, mission: OrbitalScenario, target: Orbit, burns: Sequence[Impulse]
    ) -> Iterator[Check]:
        """Fly from the target through a tow's burns. It is let go after the last."""
        start = body_state(mission, target, burns[0].t)
        flight = fly(mission.forces, start, burns[0].t, burns, burns[-1].t)
        yield from flight_checks(mission, flight, burns, start)
        yield from self._release_checks(mission, flight.end, burns[-1].t)

    def thrust_checks(
        self, mission: TransferScenario, target: Orbit, tow: Samples, exhaust_speed: float | None
    ) -> Iterator[Check]:
        """The same for a tow under thrust."""
        if (yield from sample_checks(mission, tow)):
            start = body_state(mission, target, tow.t[0])
            yield from miss_checks(mission, (tow.r[0], tow.v[0]), start)
            flown = yield from reflown(mission, tow, exhaust_speed)
            yield from self._release_checks(mission, (flown.r[-1], flown.v[-1]), tow.t[-1])

    def _release_checks(self, mission: OrbitalScenario, state: State, t: float) -> Iterator[Check]:
        orbit, km = Conic.through(*state, mission.mu), mission.unit("km")
        allowed = mission.forces.allowed_miss(*state)[0]
        radius = (mission.center.radius or 0.0) + self.height
        if self.altitude:
            error = abs(1 / orbit.inverse_axis - radius) + float(orbit.e) * radius
            yield Check("distance from the disposal orbit", float(error), allowed, km)
            return
        lowest, period = math.inf, orbital_period(*state, mission.mu)
        if period < math.inf:
            onward = fly(mission.forces, state, t, (), t + period)
            lowest = max(orbit.periapsis, onward.coasts[0].lowest_radius)
        yield Check("periapsis above that of disposal", lowest - radius, allowed, km)


def after_release(tow: Samples) -> Body:
    """The vehicle, as a tow under thrust leaves it."""
    r, v = (tuple(rows[-1].tolist()) for rows in (tow.r, tow.v))
    return Body.model_construct(position=r, velocity=v, epoch=float(tow.t[-1]))
