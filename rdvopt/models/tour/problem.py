"""A tour's vehicles and its problem, which the searches, flights, check and report all read."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar, cast

import numpy as np
from pydantic import Field, model_validator

from rdvopt.astro.rocket import delta_v_for
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count, Duration, Mass, Number, Speed, context
from rdvopt.core.record import Record
from rdvopt.core.units import STANDARD_GRAVITY
from rdvopt.mission.body import Body
from rdvopt.mission.disposal import Disposal
from rdvopt.mission.engine import PoweredSpacecraft
from rdvopt.models.ends import ModelWithEnds
from rdvopt.routing.sequencing import RoutedVehicle, Sequencing
from rdvopt.transfers.base import LegKind
from rdvopt.transfers.choice import kind_for

if TYPE_CHECKING:
    from rdvopt.transfers.drift.towing import Tow

MAX_VEHICLES, MAX_COEFFICIENTS = 1_000, 8
Work = TypeVar("Work", bound=Callable[..., Any])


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
    #: The most that it may have aboard at once, to deliver or picked up, in kg.
    max_payload: Annotated[Mass, Field(ge=0)] | None = None
    #: Its specific impulse, in s. Without it, that of the `spacecraft`.
    isp: Annotated[Duration, Field(gt=0)] | None = None
    #: The most that its legs may cost together, in km/s.
    max_delta_v: Annotated[Speed, Field(ge=0)] | None = None
    #: What using it costs: the coefficients, lowest power first, of a polynomial in the kg above
    #: the dry mass. Those include what it takes on at depots.
    launch_cost: tuple[Number, ...] | None = None

    @model_validator(mode="after")
    def _meaningful(self) -> Self:
        if self.launch_cost is not None and not 0 < len(self.launch_cost) <= MAX_COEFFICIENTS:
            raise InputError(f"launch_cost takes from 1 to {MAX_COEFFICIENTS} coefficients")
        for name, value in self if context().canonical else ():
            if name in ("dry_mass", "max_propellant", "max_payload", "isp") and value is not None:
                raise InputError(f'{name} needs physical units, not center = "canonical"')
        return self


@dataclass(frozen=True)
class FleetMember:
    """One vehicle, with what it takes from the rest of the scenario filled in."""

    declared: Vehicle
    #: Its node at t = 0, or `LAUNCH`.
    start: int
    #: Of its engine, and of the one that makes its burns, in km/s. Infinite if no mass is counted.
    exhaust_speed: float
    burn_exhaust_speed: float
    #: The mass of the `spacecraft`, which it cannot exceed; infinite without one.
    most_mass: float
    #: Whether it starts with just that mass. If not, it is loaded with no more than it needs.
    starts_full: bool
    #: If it does not: whether a depot fills its tank, or gives it no more than it needs.
    fills_tank: bool = False

    @classmethod
    def of(
        cls, vehicle: Vehicle, start: int, craft: PoweredSpacecraft | None, is_loaded: bool
    ) -> Self:
        isp = vehicle.isp or (craft.isp if craft else math.inf)
        speeds = isp * STANDARD_GRAVITY, ((craft and craft.impulse_isp) or isp) * STANDARD_GRAVITY
        if craft is None:
            fills_tank = vehicle.max_propellant is not None and not is_loaded
            return cls(vehicle, start, *speeds, math.inf, False, fills_tank)
        return cls(vehicle, start, *speeds, craft.mass, not is_loaded)

    @property
    def dry_mass(self) -> float:
        return self.declared.dry_mass or 0.0

    @property
    def has_mass(self) -> bool:
        return self.exhaust_speed < math.inf

    @property
    def has_known_tank(self) -> bool:
        """Whether its propellant can be told from the rest of its mass."""
        return self.has_mass and bool(self.dry_mass or self.declared.max_propellant is not None)

    def routed(self, most_payload: float, has_loads: bool, thrust: float) -> RoutedVehicle:
        """As a search sees it, with `thrust` in kN."""
        given, mass = self.declared, self.most_mass
        tank = math.inf if given.max_propellant is None else given.max_propellant
        budget = math.inf if given.max_delta_v is None else given.max_delta_v
        if self.starts_full:
            if tank < mass and not has_loads:  # the tank is then a budget
                budget = min(budget, float(delta_v_for(mass / (mass - tank), self.exhaust_speed)))
            tank = tank if has_loads else math.inf
            # A search is quicker without a mass, so one far from binding is left to the check.
            if not self.dry_mass and most_payload < mass / 2:
                mass = math.inf
        return RoutedVehicle(
            start=self.start,
            dry_mass=self.dry_mass,
            max_propellant=tank,
            max_payload=math.inf if given.max_payload is None else given.max_payload,
            max_launch_mass=mass,
            exhaust_speed=self.exhaust_speed,
            max_delta_v=budget,
            launch_cost=given.launch_cost or (),
            thrust=thrust,
            initial_mass=self.most_mass if self.starts_full else None,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class TourProblem:
    """Its nodes are the vehicles' distinct starts, then any depots, and then the targets."""

    #: For what any orbital model knows: the bodies' motion, the limits, the units and the ends.
    scenario: ModelWithEnds
    bodies: Sequence[Body]
    names: Sequence[str]
    #: Where every vehicle ends, if that is known.
    final_node: int | None
    #: The only planet among the targets, if one vehicle must meet all. An `arrival` makes it last.
    lone_planet: int | None
    #: With each `count` written out.
    fleet: Sequence[FleetMember]
    #: Whether the vehicles were declared, so that the result lists them.
    lists_vehicles: bool
    #: The value of `minimize` or `maximize`. Searches pursue a mass in kg as the least delta-v.
    goal: str
    #: Vehicles, windows, limits and rules, just as they are stated.
    routing: Sequencing
    #: A subclass's `leg_kind`.
    own_kind: type[LegKind] | None
    most_burns: int
    #: The most ordered pairs of nodes whose local minima are listed.
    max_pairs: int
    disposal: Disposal | None = None
    #: With a `disposal`, by node: that of a target, and None for any other.
    tows: Sequence["Tow | None"] = ()
    #: The outcomes of work that is done `once`.
    prepared: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def leg_kind(self) -> type[LegKind]:
        """What prices and flies the legs, from the table of transfer methods."""
        if self.disposal and self.scenario.spacecraft and self.scenario.spacecraft.is_low_thrust:
            from rdvopt.transfers.low_thrust.averaged.towing import ThrustTowedLegs

            return ThrustTowedLegs
        if self.disposal:
            from rdvopt.transfers.drift.towing import TowedLegs

            return TowedLegs
        return self.own_kind or kind_for(self.scenario, self.bodies, self.routing, self.most_burns)

    @cached_property
    def legs(self) -> LegKind:
        given = self.scenario, self.bodies, self.routing.horizon, self.most_burns
        return self.leg_kind(*given, *[self.tows] * bool(self.disposal))

    def estimate(self, origin: int, destination: int, departure: float, arrival: float) -> float:
        """The delta-v of one leg."""
        parts = origin, destination, departure, arrival
        return float(self.legs.estimate(*(np.array([part]) for part in parts))[0])

    @cached_property
    def node_of(self) -> dict[str, int]:
        """For each name that an encounter may have."""
        first = 0 if self.routing.return_to_start else self.routing.first_depot
        return {name: node for node, name in enumerate(self.names) if node >= first}

    @property
    def starts(self) -> Sequence[Body]:
        return self.bodies[: self.routing.first_depot]

    def is_towed(self, node: int) -> bool:
        return self.disposal is not None and node >= self.routing.first_target

    @property
    def is_fleet(self) -> bool:
        return len(self.fleet) > 1

    @cached_property
    def has_open_phases(self) -> bool:
        """Whether a target has no anomaly, so that a leg from it depends on the leg to it."""
        return not all(body.is_placed for body in self.bodies)


def once(work: Work) -> Work:
    """For a function of a problem whose outcome serves every later solver and run."""

    @wraps(work)
    def remembered(problem: TourProblem, *others: Any) -> Any:
        if work.__name__ not in problem.prepared:
            problem.prepared[work.__name__] = work(problem, *others)
        return problem.prepared[work.__name__]

    return cast(Work, remembered)
