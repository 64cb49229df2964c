"""The `[[vehicles]]` of a tour, and their masses by the rocket equation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count, Duration, Mass, Number, Speed, context
from rdvopt.core.record import Record
from rdvopt.mission.body import Body
from rdvopt.routing.sequencing import RoutedVehicle

MAX_VEHICLES, MAX_COEFFICIENTS = 1_000, 8


class Vehicle(Record):
    """One type of vehicle in a fleet. A vehicle that is not used costs nothing."""

    #: The body that it is with at t = 0. Without it, the `chaser`; with neither, it is launched to
    #: its first target at no cost in delta-v.
    start: Body | None = None
    #: How many there are.
    count: Annotated[Count, Field(gt=0, le=MAX_VEHICLES)] = 1
    #: Its mass with no propellant and no payload, in kg.
    dry_mass: Annotated[Mass, Field(gt=0)] | None = None
    #: What its tank holds, in kg.
    max_propellant: Annotated[Mass, Field(ge=0)] | None = None
    #: Its specific impulse, in s. Without it, that of the `spacecraft`.
    isp: Annotated[Duration, Field(gt=0)] | None = None
    #: The most that its legs may cost together, in km/s.
    max_delta_v: Annotated[Speed, Field(ge=0)] | None = None
    #: What using it costs: the coefficients, lowest power first, of a polynomial in the kg above
    #: the dry mass.
    launch_cost: tuple[Number, ...] | None = None

    @model_validator(mode="after")
    def _meaningful(self) -> Self:
        if self.launch_cost is not None and not 0 < len(self.launch_cost) <= MAX_COEFFICIENTS:
            raise InputError(f"launch_cost takes from 1 to {MAX_COEFFICIENTS} coefficients")
        for name in ("dry_mass", "max_propellant", "isp"):
            if context().canonical and getattr(self, name) is not None:
                raise InputError(f'{name} needs physical units, not center = "canonical"')
        return self


class Masses(NamedTuple):
    """Of one vehicle's flight, in kg."""

    #: At the start of each leg, and at last after the last delivery.
    before_legs: list[float]
    propellant: float
    payload: float

    @property
    def launch(self) -> float:
        return self.before_legs[0]

    @property
    def final(self) -> float:
        return self.before_legs[-1]


@dataclass(frozen=True)
class FleetMember:
    """One vehicle, with what it takes from the rest of the scenario filled in."""

    declared: Vehicle
    #: Its node at t = 0, or `LAUNCH`.
    start: int
    #: In km/s. None if the scenario counts no masses.
    exhaust_speed: float | None
    #: The mass of the `spacecraft`, which it cannot exceed.
    most_mass: float | None
    #: Whether it starts with just that mass. If not, it is loaded with no more than it needs.
    starts_full: bool

    @property
    def dry_mass(self) -> float:
        return self.declared.dry_mass or 0.0

    def masses(self, costs: Sequence[float], payloads: Sequence[float]) -> Masses | None:
        """Through legs of these delta-v, with a payload left at the end of each."""
        if self.exhaust_speed is None:
            return None
        ratios = [math.exp(min(cost / self.exhaust_speed, 50.0)) for cost in costs]
        if self.starts_full and self.most_mass:
            masses = [self.most_mass]
            for ratio, payload in zip(ratios, payloads, strict=True):
                masses.append(masses[-1] / ratio - payload)
        else:
            masses = [self.dry_mass]
            for ratio, payload in zip(ratios[::-1], payloads[::-1], strict=True):
                masses.insert(0, (masses[0] + payload) * ratio)
        burnt = math.fsum(m - m / ratio for m, ratio in zip(masses, ratios, strict=False))
        return Masses(masses, burnt, math.fsum(payloads))

    def launch_cost(self, masses: Masses | None) -> float:
        above = masses.launch - self.dry_mass if masses else 0.0
        return math.fsum(c * above**n for n, c in enumerate(self.declared.launch_cost or ()))

    def routed(self, most_payload: float, thrust: float) -> RoutedVehicle:
        """As a search sees it, with `thrust` in kN."""
        given, speed, mass = (
            self.declared,
            self.exhaust_speed or math.inf,
            self.most_mass or math.inf,
        )
        tank = math.inf if given.max_propellant is None else given.max_propellant
        budget = math.inf if given.max_delta_v is None else given.max_delta_v
        if self.starts_full:
            if tank < mass:  # exact without payloads, and safe with them
                budget = min(budget, -speed * math.log1p(-tank / mass))
            tank = math.inf
            # Label setting cannot keep a mass, so one far from binding is left to the check.
            if not self.dry_mass and most_payload < mass / 2:
                mass = math.inf
        return RoutedVehicle(
            start=self.start,
            dry_mass=self.dry_mass,
            max_propellant=tank,
            max_launch_mass=mass,
            exhaust_speed=speed,
            max_delta_v=budget,
            launch_cost=given.launch_cost or (),
            thrust=thrust,
            initial_mass=self.most_mass if self.starts_full else None,
        )
