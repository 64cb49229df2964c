"""The keys of a tour, and the rules among them."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count, Duration, Instant, Unit
from rdvopt.mission.body import Body
from rdvopt.mission.engine import PoweredSpacecraft
from rdvopt.mission.limits import Limits
from rdvopt.mission.targets import Targets
from rdvopt.models.ends.model import ModelWithEnds
from rdvopt.models.sequencing import TourOptions
from rdvopt.models.tour.vehicles import MAX_VEHICLES, Vehicle
from rdvopt.transfers.base import LegKind

_IMPULSES_UNDER_J2 = 5


class TourKeys(ModelWithEnds, TourOptions):
    """The fields of a `Tour`."""

    honoured_limits = frozenset(Limits.model_fields)
    honoured_dynamics = frozenset({"two-body", "j2"})
    refuses_c3 = "and each stay of a tour needs some"
    no_arrival = (
        "a tour has one if all its vehicles leave one body and it has return_to_start or one "
        "target, or if one vehicle meets all the targets and just one of them is a planet"
    )
    #: For a subclass: its own kind of leg, in place of the one that suits the scenario.
    leg_kind: ClassVar[type[LegKind] | None] = None

    #: The body that a vehicle is with at t = 0, unless it has a `start` of its own.
    chaser: Body | None = None  # type: ignore[assignment]
    #: The mass at t = 0 and the engine of every vehicle. A `thrust` makes the legs low-thrust.
    spacecraft: PoweredSpacecraft | None = None
    #: The latest arrival, in s since t = 0.
    horizon: Annotated[Instant, Field(gt=0)]
    #: The bodies to meet. Each may have its own `service_time`, `window`, `payload` and `prize`.
    targets: Targets
    #: The least stay with each target before the next leg, in s.
    service_time: Annotated[Duration, Field(ge=0)] = 0.0
    #: Delta-v charged for each unit of time until the last arrival, in km/s2.
    time_cost: Annotated[float, Unit("km/s2"), Field(ge=0)] = 0.0
    #: The most ordered pairs whose local minima are listed. `beam` may try four times as many.
    max_pairs: Annotated[Count, Field(gt=0)] = 4000
    #: The most burns in a leg. Without it, 2, or 5 under J2.
    impulses: Annotated[Count, Field(ge=2, le=12)] | None = None
    #: The fleet. Without it, one vehicle leaves from the `chaser`.
    vehicles: tuple[Vehicle, ...] | None = None
    #: The objective, summed over the vehicles that are used; "time" is the last arrival. Without
    #: it, the delta-v, but under low thrust the propellant, or the mass delivered if there is
    #: a `launcher` too.
    minimize: Literal["delta-v", "propellant", "launch-mass", "launch-cost", "time"] | None = None
    #: The objective is minus this. "prize" makes the targets optional; each is worth 1 if none has
    #: a prize. "delivered-mass" is what a lone `spacecraft` has at last, in kg.
    maximize: Literal["prize", "delivered-mass"] | None = None
    #: Vehicles fly one after another, with this long from one's last service to the next one's
    #: first arrival, in s.
    gap: Annotated[Duration, Field(ge=0)] | None = None

    @property
    def _thrust(self) -> float:
        """In N; 0 where legs are flown by burns."""
        return self.spacecraft.mean_thrust if self.spacecraft else 0.0

    @property
    def _goal(self) -> str:
        powered = "delivered-mass" if self.launcher else "propellant"
        return self.maximize or self.minimize or (powered if self._thrust else "delta-v")

    @property
    def _most_burns(self) -> int:
        return self.impulses or (_IMPULSES_UNDER_J2 if self.dynamics == "j2" else 2)

    def _assumptions(self) -> list[str]:
        is_assumed = self.impulses is None and not (self._thrust or self.leg_kind)
        return super()._assumptions() + [f"a leg has at most {self._most_burns} burns"] * is_assumed

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.vehicles == ():
            raise InputError("vehicles: list at least one, or leave the key out")
        if self.chaser is None and self.vehicles is None:
            raise InputError("chaser is missing; or list [[vehicles]], which may be launched")
        if (count := sum(vehicle.count for vehicle in self.vehicles or ())) > MAX_VEHICLES:
            raise InputError(f"vehicles: {count:,} are more than the limit of {MAX_VEHICLES:,}")
        self.visits_among(len(self.targets))
        self._require_one_objective()
        for number, vehicle in enumerate(self.vehicles or (), start=1):
            if problem := self._lack_of(vehicle):
                raise InputError(f"vehicles[{number}]: {problem}")
        return self

    def _require_one_objective(self) -> None:
        if self.minimize and self.maximize:
            raise InputError("give minimize or maximize, not both")
        if self.time_cost and self._goal != "delta-v":
            raise InputError(
                f"time_cost is added to the delta-v, and the objective is {self._goal}"
            )
        if self._goal.startswith("launch") and self.vehicles is None:
            key = "dry_mass" if self._goal == "launch-mass" else "launch_cost"
            raise InputError(f'minimize = "{self._goal}" needs [[vehicles]], each with a {key}')
        if self._goal == "propellant" and not self._thrust:
            raise InputError(
                'minimize = "propellant" needs a thrust in [spacecraft]; for burns, use '
                '"delta-v" or "launch-mass"'
            )
        if self._thrust and self.impulses:
            raise InputError("impulses does not apply where [spacecraft] has a thrust")

    def _lack_of(self, vehicle: Vehicle) -> str | None:
        """What a vehicle is missing, for its other keys and for the objective."""
        craft, is_loaded = self.spacecraft, self._goal.startswith("launch")
        needs_mass = [
            name for name in ("max_propellant", "isp") if getattr(vehicle, name) is not None
        ]
        needs_dry = ["a launch_cost that grows with mass"] * any((vehicle.launch_cost or ())[1:])
        needs_dry += [f'minimize = "{self._goal}"'] * bool(
            self._goal == "launch-mass" or (craft and is_loaded)
        )
        if vehicle.dry_mass is None and (needing := needs_dry + ([] if craft else needs_mass)):
            return f"dry_mass is missing, which {needing[0]} needs"
        if vehicle.dry_mass and not (vehicle.isp or craft):
            return "isp is missing, which dry_mass needs"
        if craft and (vehicle.dry_mass or 0.0) > craft.mass:
            return f"dry_mass is more than the spacecraft's mass of {craft.mass:g} kg"
        if self._goal == "launch-cost" and vehicle.launch_cost is None:
            return 'launch_cost is missing, which minimize = "launch-cost" needs'
        return None
