"""A tour's keys, the rules among them, and the problem that they state."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rdvopt.catalogues.demands import windows_in
from rdvopt.core.errors import InputError, warn
from rdvopt.core.fields import Count, Duration, Instant, Unit, within
from rdvopt.core.trajectory import Trajectory
from rdvopt.dynamics.forces import Forces
from rdvopt.mission.body import Body, Orbit
from rdvopt.mission.disposal import Disposal
from rdvopt.mission.engine import PoweredSpacecraft, require_flyable_ends
from rdvopt.mission.limits import Limits
from rdvopt.mission.targets import Depots, Targets
from rdvopt.mission.transfer import Aim
from rdvopt.models.ends import ModelWithEnds
from rdvopt.models.sequencing import IDLE_PRIZE, TourOptions
from rdvopt.models.tour.logistics import require_sound_logistics, tows_of
from rdvopt.models.tour.problem import MAX_VEHICLES, FleetMember, TourProblem, Vehicle
from rdvopt.routing.sequencing import LAUNCH, Sequencing, no_answer
from rdvopt.transfers.base import LegKind
from rdvopt.transfers.choice import default_burns


class TourSchema(ModelWithEnds, TourOptions):
    """The fields of a `Tour`."""

    honoured_limits = frozenset(Limits.model_fields) - {"revolutions"}
    _has_finite_burns = True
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
    #: The bodies to meet. Each may have a `service_time`, `window`, `after`, `payload` and `prize`.
    targets: Targets
    #: Bodies that a vehicle may stop at any number of times. Each stop fills its tank, loads the
    #: payloads up to the next stop at a depot, and takes off what it has picked up.
    depots: Depots | None = None
    #: With it, each target is towed to this orbit after its service, and let go there.
    disposal: Disposal | None = None
    #: The least stay with each target before the next leg, in s. It is at least `limits.min_coast`.
    service_time: Annotated[Duration, Field(ge=0)] = 0.0
    #: Delta-v charged for each unit of time until the last arrival, in km/s2.
    time_cost: Annotated[float, Unit("km/s2"), Field(ge=0)] = 0.0
    #: The most ordered pairs whose local minima are listed. `beam` may try four times as many.
    max_pairs: Annotated[Count, Field(gt=0)] = 4000
    #: The most burns in a leg. Without it, 2, or 5 under J2 or with a `disposal`.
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

    @cached_property
    def problem(self) -> TourProblem:
        """What the keys state. All else is worked out from this."""
        return _problem_of(self)

    @model_validator(mode="wrap")
    @classmethod
    def _read_with_masses(cls, given: Any, handler: Callable[[Any], Self]) -> Self:
        with within(reads_masses=isinstance(given, dict) and bool(given.get("disposal"))):
            return handler(given)

    @model_validator(mode="after")
    def _validate(self) -> Self:
        require_sound_logistics(self)
        _require_agreeing_keys(self)
        problem = self.problem
        starts = {
            "chaser" if start is self.chaser else f"the start {name!r}": start
            for name, start in zip(problem.names, problem.starts, strict=False)
        }
        named = {f"target {target.name!r}": target for target in self.targets}
        depots = {f"depot {depot.name!r}": depot for depot in self.depots or ()}
        self.require_reachable(self.horizon, starts | depots | named)
        if self.chaser is not None:
            self._warn_if_chaser(named)
        _require_solvable(self, self._refuse)
        return self

    @property
    def is_low_thrust(self) -> bool:
        return bool(self.spacecraft and self.spacecraft.is_low_thrust)

    @property
    def aim(self) -> Aim:
        if self.maximize == "delivered-mass":
            return "delivered-mass"
        return "time" if self.minimize == "time" else "delta-v"

    @property
    def least_exhaust_speed(self) -> float:
        return min(member.exhaust_speed for member in self.problem.fleet)

    @property
    def final_node(self) -> int | None:
        return self.problem.final_node

    def end_bodies(self) -> tuple[Orbit | None, Orbit | None]:
        """The one start of all the vehicles, and the one body where they end."""
        bodies, last = self.problem.bodies, self.final_node
        is_shared = all(member.start == 0 for member in self.problem.fleet)
        return bodies[0] if is_shared else None, None if last is None else bodies[last]

    def charged_planets(self) -> tuple[Orbit | None, Orbit | None]:
        first, last = super().charged_planets()
        if self.final_node is None and (node := self.problem.lone_planet):
            last = self.problem.bodies[node]
        return (None, None) if self.leg_kind else (first, last)

    def bodies(self) -> Mapping[str, Orbit]:
        return {name: self.problem.bodies[node] for name, node in self.problem.node_of.items()}

    def start_of(self, vehicle: int | None) -> Orbit | None:
        start = self.problem.fleet[vehicle or 0].start
        return None if start == LAUNCH else self.problem.bodies[start]

    def why_unsupported(self, forces: Forces) -> str | None:
        kind = self.leg_kind
        if kind and kind.is_flown() and not (self.states_dynamics or forces.cheap.is_keplerian):
            return f'{kind.__name__} may not fly its legs so; if it does, state dynamics = "j2"'
        return None

    def _assumptions(self) -> list[str]:
        is_assumed = self.impulses is None and not (self.is_low_thrust or self.leg_kind)
        line = f"a leg has at most {self.problem.most_burns} burns"
        return super()._assumptions() + [line] * is_assumed

    def _headline(self, trajectory: Trajectory, cost: str) -> str:
        if not self.problem.goal.startswith("launch"):
            return super()._headline(trajectory, cost)
        value = f"{trajectory.objective:.6g} {self.objective_unit}".strip()
        return f"{self.problem.goal.replace('-', ' ')} {value}, {cost}"


def _problem_of(tour: TourSchema) -> TourProblem:
    """The keys need not yet be known to agree."""
    by_mass = "delivered-mass" if tour.launcher else "propellant"
    goal = tour.maximize or tour.minimize or (by_mass if tour.is_low_thrust else "delta-v")
    starts: list[Body] = []
    fleet: list[FleetMember] = []
    for vehicle in tour.vehicles or [Vehicle()]:
        if (start := vehicle.start or tour.chaser) and start not in starts:
            starts.append(start)
        node = starts.index(start) if start else LAUNCH
        member = FleetMember.of(vehicle, node, tour.spacecraft, goal.startswith("launch"))
        fleet += [member] * vehicle.count
    roles = [f"start {n}" for n in range(len(starts))] if starts[1:] else ["start"]
    depots = tour.depots or ()
    names = [
        *map(Body.label, starts, roles),
        *(each.label("") for each in (*depots, *tour.targets)),
    ]
    tows = tows_of(tour, len(starts) + len(depots))

    is_shared, count = all(member.start == 0 for member in fleet), len(tour.targets)
    planets = [node for node, target in enumerate(tour.targets, 1 + len(depots)) if target.planet]
    meets_all = is_shared and not fleet[1:] and tour.visits_among(count) == count
    lone_planet = planets[0] if meets_all and goal != "prize" and len(planets) == 1 else None
    final_node = lone_planet if tour.arrival else None
    if is_shared and (tour.return_to_start or count == 1):
        final_node = 0 if tour.return_to_start else 1 + len(depots)

    return TourProblem(
        scenario=tour,
        bodies=[*starts, *depots, *tour.targets],
        names=names,
        final_node=final_node,
        lone_planet=lone_planet,
        fleet=fleet,
        lists_vehicles=tour.vehicles is not None,
        goal=goal,
        routing=_routing(tour, goal, starts, names, fleet, final_node, tows),
        own_kind=tour.leg_kind,
        most_burns=tour.impulses or default_burns(tour.forces, bool(tour.disposal)),
        max_pairs=tour.max_pairs,
        disposal=tour.disposal,
        tows=tows,
    )


def _routing(
    tour: TourSchema,
    goal: Any,
    starts: Sequence[Body],
    names: Sequence[str],
    fleet: Sequence[FleetMember],
    final_node: int | None,
    tows: Sequence[Any],
) -> Sequencing:
    def by_node(values: Sequence[float | None], default: float) -> Any:
        given = [default if value is None else value for value in values]
        return given[0] if len(set(given)) == 1 else np.pad(given, (len(names) - len(given), 0))

    targets, limits, visits = tour.targets, tour.limits, tour.visits_among(len(tour.targets))
    depots, first = tour.depots or (), len(names) - len(targets)
    windows = [windows_in(target.window) for target in targets]
    opens, closes = [own[0][0] for own in windows], [max(end for _, end in own) for own in windows]
    if final_node:  # a known last target needs no more than a window
        last = final_node - first
        opens[last] = max(opens[last], tour.earliest_arrival)
    payloads = [target.payload or 0.0 for target in targets]
    has_loads = bool(depots or tows or any(payloads))
    carried = math.inf if tows or min(payloads) < 0 else sum(sorted(payloads)[-visits:])
    thrust = tour.spacecraft.mean_thrust / 1e3 if tour.spacecraft else 0.0
    prizes = [target.prize for target in targets]
    # A stay parts the last burn of one leg from the first of the next.
    services = [each.service_time for each in depots] + [each.service_time for each in targets]
    stays = by_node(services, tour.service_time)
    stays = np.maximum(stays, limits.min_coast) if limits.min_coast else stays
    for k, tow in enumerate(tows[first:]):  # it ends by the horizon, and may wait a revolution
        stay = np.broadcast_to(stays, len(names))[first + k]
        closes[k] = min(closes[k], tour.horizon - stay - tow.period - tow.duration)
    is_by_mass = goal in ("propellant", "delivered-mass")
    # A search pursues a mass as the least delta-v, so a penalty in kg is changed into that.
    weight = fleet[0].exhaust_speed / fleet[0].most_mass if is_by_mass and tour.spacecraft else 1.0
    return Sequencing(
        decode=no_answer,
        nodes=len(names),
        visits=visits,
        first_target=first,
        depots=len(depots),
        vehicles=[member.routed(carried, has_loads, thrust or math.inf) for member in fleet],
        objective="delta-v" if is_by_mass else goal,
        time_cost=tour.time_cost,
        return_to_start=tour.return_to_start,
        service_time=stays,
        earliest=by_node(opens, 0.0),
        latest=by_node(closes, math.inf),
        payload=by_node(payloads, 0.0),
        tow=by_node([tow.delta_v for tow in tows[first:]] or [0.0], 0.0),
        towed_mass=by_node([target.mass for target in targets], 0.0) if tows else 0.0,
        prize=by_node(prizes, float(all(prize is None for prize in prizes))),
        ready=np.array([tour.earliest_burn(start) for start in starts]),
        horizon=tour.horizon,
        earliest_end=0.0 if final_node else tour.earliest_arrival,
        gap=tour.gap if fleet[1:] else None,
        max_wait=limits.most("max_wait"),
        max_leg_time=limits.most("max_leg_time"),
        max_interval=limits.most("max_interval"),
        launch_window=tour.launch_window or (0.0, math.inf),
        max_leg_delta_v=limits.most("max_leg_delta_v"),
        penalty_weight=weight,
        **tour._rules(names, windows, [target.after or () for target in targets]),
    )


def _require_agreeing_keys(tour: TourSchema) -> None:
    """What can be told before any body is followed."""
    if tour.vehicles == ():
        raise InputError("vehicles: list at least one, or leave the key out")
    if tour.chaser is None and tour.vehicles is None:
        raise InputError("chaser is missing; or list [[vehicles]], which may be launched")
    if (count := len(tour.problem.fleet)) > MAX_VEHICLES:
        raise InputError(f"vehicles: {count:,} are more than the limit of {MAX_VEHICLES:,}")
    _require_one_objective(tour)
    for number, vehicle in enumerate(tour.vehicles or (), start=1):
        if lack := _lack_of(tour, vehicle):
            raise InputError(f"vehicles[{number}]: {lack}")
    keys = [key for key in tour.end_keys_given() if key != "earliest_arrival"]
    is_shot = tour.is_low_thrust and not (tour.forces.oblateness or tour.shadow)
    keys += ["spacecraft.thrust in two-body motion"] * is_shot + ["leg_kind"] * bool(tour.leg_kind)
    if keys and (name := next((each.name for each in tour.targets if not each.is_placed), None)):
        raise InputError(
            f"target {name!r}: true_anomaly or mean_anomaly is missing, and a tour with "
            f"{keys[0]} needs one"
        )
    if tour.return_to_start and not tour.problem.starts:
        raise InputError("return_to_start needs a chaser, or a vehicle with a `start`")
    name, uses = Counter(tour.problem.names).most_common(1)[0]
    if tour.return_to_start and uses > 1:
        twins = "the chaser and a target" if tour.vehicles is None else "a start and another body"
        raise InputError(f"{twins} are both named {name!r}; rename one")
    if tour.chaser is not None and tour.chaser not in tour.problem.starts:
        warn("every vehicle has a `start` of its own, so none leaves from the chaser")


def _require_solvable(tour: TourSchema, refuse: Callable[[str], None]) -> None:
    """What needs the kind of leg to be chosen. `refuse` is for what an earlier release solved."""
    problem = tour.problem
    problem.leg_kind.require_supported(tour)
    _require_ends_priced(tour)
    if tour.spacecraft and tour.is_low_thrust:
        require_flyable_ends(tour.spacecraft, tour.ends, refuse)
        if tour.forces.uses_mass and not all(member.starts_full for member in problem.fleet):
            refuse(
                "under thrust, a vehicle that is loaded with just what it needs cannot feel a "
                "force that depends on its mass; give forces.area_to_mass for spacecraft.area"
            )
    is_limited = all(vehicle.is_limited for vehicle in problem.routing.vehicles)
    is_held_back = is_limited or tour.is_low_thrust or tour.leg_kind or tour.limits.max_impulse
    is_capped = tour.limits.max_leg_delta_v or problem.routing.has_amounts
    if problem.goal == "time" and not (is_held_back or is_capped):
        refuse(
            'minimize = "time" with no limit on delta-v makes each leg as short as it can be '
            "flown, at any cost; give each vehicle a max_delta_v or a max_propellant, or set "
            "limits.max_impulse or limits.max_leg_delta_v"
        )
    if problem.goal != "prize" and any(target.prize for target in tour.targets):
        warn(IDLE_PRIZE)
    is_weighed = any(v.has_mass or v.declared.max_payload is not None for v in problem.fleet)
    if problem.routing.by_node.payload.any() and not is_weighed:
        warn("a payload has no effect without [spacecraft], or a vehicle's dry_mass and isp")


def _require_one_objective(tour: TourSchema) -> None:
    goal = tour.problem.goal
    if tour.minimize and tour.maximize:
        raise InputError("give minimize or maximize, not both")
    if tour.time_cost and goal != "delta-v":
        raise InputError(f"time_cost is added to the delta-v, and the objective is {goal}")
    if goal.startswith("launch") and tour.vehicles is None:
        key = "dry_mass" if goal == "launch-mass" else "launch_cost"
        raise InputError(f'minimize = "{goal}" needs [[vehicles]], each with a {key}')
    if goal == "propellant" and not tour.is_low_thrust:
        raise InputError(
            'minimize = "propellant" needs a thrust in [spacecraft]; for burns, use '
            '"delta-v" or "launch-mass"'
        )
    if tour.is_low_thrust and tour.impulses:
        raise InputError("impulses does not apply where [spacecraft] has a thrust")


def _lack_of(tour: TourSchema, vehicle: Vehicle) -> str | None:
    """What a vehicle is missing, for its other keys and for the objective."""
    craft, goal = tour.spacecraft, tour.problem.goal
    needs_mass = ["max_propellant"] * (vehicle.max_propellant is not None)
    needs_mass += ["isp"] * bool(vehicle.isp)
    needs_dry = ["a launch_cost that grows with mass"] * any((vehicle.launch_cost or ())[1:])
    is_loaded = goal == "launch-mass" or bool(craft and goal == "launch-cost")
    needs_dry += [f'minimize = "{goal}"'] * is_loaded
    if vehicle.dry_mass is None and (needing := needs_dry + ([] if craft else needs_mass)):
        return f"dry_mass is missing, which {needing[0]} needs"
    if vehicle.dry_mass and not (vehicle.isp or craft):
        return "isp is missing, which dry_mass needs"
    if craft and (vehicle.dry_mass or 0.0) > craft.mass:
        return f"dry_mass is more than the spacecraft's mass of {craft.mass:g} kg"
    if goal == "launch-cost" and vehicle.launch_cost is None:
        return 'launch_cost is missing, which minimize = "launch-cost" needs'
    return None


def _require_ends_priced(tour: TourSchema) -> None:
    key = next((key for key in tour.end_keys_given() if key != "earliest_arrival"), None)
    if key and tour.leg_kind and not tour.leg_kind.prices_ends:
        raise InputError(f"{key} is not supported in a tour with {tour.leg_kind.__name__}")
    if tour.vehicles and (tour.launcher or tour.problem.goal == "delivered-mass"):
        raise InputError(
            'a launcher and "delivered-mass" are for a lone spacecraft; for [[vehicles]], give '
            "launch_v_infinity, and what is lifted to it as spacecraft.mass"
        )
    if window := tour.launch_window:
        if (start := tour.end_bodies()[0]) is None:
            raise InputError("launch_window needs all the vehicles to leave from one body")
        if window[0] > tour.earliest_burn(start) + tour.limits.most("max_wait"):
            raise InputError("launch_window opens after limits.max_wait has run out")
    has_budget = any(vehicle.max_delta_v is not None for vehicle in tour.vehicles or ())
    has_two_engines = tour.spacecraft and tour.spacecraft.impulse_isp
    if has_two_engines and (has_budget or tour.problem.goal == "delta-v"):
        raise InputError(
            "with spacecraft.impulse_isp the delta-v of two engines differ in cost; minimise "
            "or limit the propellant"
        )
