"""The schema of a tour: its keys, and the problem that they state."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rdvopt.core.checks import Check
from rdvopt.core.fields import Count, Duration, Instant, Unit
from rdvopt.core.formulations import BlackBox
from rdvopt.core.report import Table
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Trajectory
from rdvopt.dynamics.forces import Forces
from rdvopt.mission.body import Body, Orbit
from rdvopt.mission.engine import PoweredSpacecraft
from rdvopt.mission.limits import Limits
from rdvopt.mission.targets import Targets
from rdvopt.mission.transfer import Aim
from rdvopt.models.ends.model import ModelWithEnds
from rdvopt.models.sequencing import TourOptions
from rdvopt.models.tour import checks, failure, formulations, report, validation
from rdvopt.models.tour.problem import TourProblem
from rdvopt.models.tour.strategy import auto_solvers
from rdvopt.models.tour.vehicles import FleetMember, Vehicle
from rdvopt.routing.dated_routing import DatedRouting
from rdvopt.routing.sequencing import LAUNCH, Sequencing, no_answer
from rdvopt.routing.timed_graph import TimedGraph
from rdvopt.transfers import choice
from rdvopt.transfers.base import LegKind


class Tour(ModelWithEnds, TourOptions):
    """Meet several targets with one vehicle or a fleet, in the best order and at the best times.

    A subclass may set `leg_kind` to a `LegKind` of its own, and override `routing_rules`.
    """

    kind = "tour"
    honoured_limits = frozenset(Limits.model_fields)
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

    @model_validator(mode="after")
    def _validate(self) -> Self:
        validation.require_agreeing_keys(self)
        starts = {
            "chaser" if start is self.chaser else f"the start {name!r}": start
            for name, start in zip(self.node_names, self.start_bodies, strict=False)
        }
        named = {f"target {target.name!r}": target for target in self.targets}
        self.require_reachable(self.horizon, starts | named)
        if self.chaser is not None:
            self._warn_if_chaser(named)
        validation.require_solvable(self, self._refuse)
        return self

    # The problem that the keys state.

    @cached_property
    def problem(self) -> TourProblem:
        bodies, routing = [*self.start_bodies, *self.targets], self._routing()
        burns = self.impulses or choice.default_burns(self.forces)
        return TourProblem(
            scenario=self,
            bodies=bodies,
            names=self.node_names,
            fleet=self.fleet_members,
            lists_vehicles=self.vehicles is not None,
            goal=self.objective_name,
            routing=routing,
            leg_kind=self.leg_kind or choice.kind_for(self, bodies, routing, burns),
            has_own_legs=self.leg_kind is not None,
            most_burns=burns,
            max_pairs=self.max_pairs,
        )

    @property
    def is_low_thrust(self) -> bool:
        return bool(self.spacecraft and self.spacecraft.is_low_thrust)

    @property
    def objective_name(self) -> str:
        """The value of `minimize` or `maximize`, given or not."""
        by_mass = "delivered-mass" if self.launcher else "propellant"
        return self.maximize or self.minimize or (by_mass if self.is_low_thrust else "delta-v")

    @cached_property
    def start_bodies(self) -> list[Body]:
        """The distinct bodies that vehicles leave. They are the first nodes."""
        starts = [vehicle.start or self.chaser for vehicle in self.vehicles or [Vehicle()]]
        return [s for n, s in enumerate(starts) if s is not None and s not in starts[:n]]

    @cached_property
    def node_names(self) -> list[str]:
        """Of the starts, and then of the targets."""
        roles = (
            [f"start {n}" for n in range(len(self.start_bodies))]
            if self.start_bodies[1:]
            else ["start"]
        )
        return [
            *map(Body.label, self.start_bodies, roles),
            *(each.label("") for each in self.targets),
        ]

    @cached_property
    def fleet_members(self) -> list[FleetMember]:
        fleet, is_loaded = [], self.objective_name.startswith("launch")
        for vehicle in self.vehicles or [Vehicle()]:
            start = vehicle.start or self.chaser
            node = LAUNCH if start is None else self.start_bodies.index(start)
            fleet += [FleetMember.of(vehicle, node, self.spacecraft, is_loaded)] * vehicle.count
        return fleet

    def _routing(self) -> Sequencing:
        def by_node(values: list[float | None], default: float) -> Any:
            given = [default if value is None else value for value in values]
            return (
                given[0]
                if len(set(given)) == 1
                else np.array([0.0] * len(self.start_bodies) + given)
            )

        targets, limits, visits = self.targets, self.limits, self.visits_among(len(self.targets))
        opens, closes = map(list, zip(*(t.window or (None, None) for t in targets), strict=True))
        if last := self.final_node:  # a known last target needs no more than a window
            opens[last - 1] = max(opens[last - 1] or 0.0, self.earliest_arrival)
        carried = sum(sorted(target.payload or 0.0 for target in targets)[-visits:])
        thrust = craft.mean_thrust / 1e3 if (craft := self.spacecraft) else 0.0
        prizes = [target.prize for target in targets]
        objective: Any = (
            "delta-v"
            if self.objective_name in ("propellant", "delivered-mass")
            else self.objective_name
        )
        return Sequencing(
            decode=no_answer,
            nodes=len(self.node_names),
            visits=visits,
            first_target=len(self.start_bodies),
            vehicles=[each.routed(carried, thrust or math.inf) for each in self.fleet_members],
            objective=objective,
            time_cost=self.time_cost,
            return_to_start=self.return_to_start,
            service_time=by_node([target.service_time for target in targets], self.service_time),
            earliest=by_node(opens, 0.0),
            latest=by_node(closes, math.inf),
            payload=by_node([target.payload for target in targets], 0.0),
            prize=by_node(prizes, float(all(prize is None for prize in prizes))),
            ready=np.array([self.earliest_burn(start) for start in self.start_bodies]),
            horizon=self.horizon,
            earliest_end=0.0 if last else self.earliest_arrival,
            gap=self.gap if self.fleet_members[1:] else None,
            max_wait=limits.most("max_wait"),
            max_leg_time=limits.most("max_leg_time"),
            max_interval=limits.most("max_interval"),
            launch_window=self.launch_window or (0.0, math.inf),
            rules=self.routing_rules({name: node for node, name in enumerate(self.node_names)}),
        )

    # What a scenario with ends says of itself.

    @property
    def aim(self) -> Aim:
        if self.maximize == "delivered-mass":
            return "delivered-mass"
        return "time" if self.minimize == "time" else "delta-v"

    @property
    def latest_arrival(self) -> float:
        return self.horizon

    @property
    def least_exhaust_speed(self) -> float:
        return min(member.exhaust_speed for member in self.fleet_members)

    @cached_property
    def final_node(self) -> int | None:
        """Where every vehicle ends, if that is known. An `arrival` makes a lone planet the last."""
        if self._shared_start and (self.return_to_start or not self.targets[1:]):
            return 0 if self.return_to_start else 1
        return self._lone_planet if self.arrival else None

    def end_bodies(self) -> tuple[Orbit | None, Orbit | None]:
        """The one start of all the vehicles, and the one body where they end."""
        last = (
            None
            if self.final_node is None
            else [*self.start_bodies, *self.targets][self.final_node]
        )
        return self._shared_start, last

    def charged_planets(self) -> tuple[Orbit | None, Orbit | None]:
        first, last = super().charged_planets()
        if self.final_node is None and (node := self._lone_planet):
            last = self.targets[node - 1]
        return (None, None) if self.leg_kind else (first, last)

    def bodies(self) -> Mapping[str, Orbit]:
        named = list(zip(self.node_names, [*self.start_bodies, *self.targets], strict=True))
        return dict(named if self.return_to_start else named[len(self.start_bodies) :])

    def start_of(self, vehicle: int | None) -> Orbit | None:
        start = self.fleet_members[vehicle or 0].start
        return None if start == LAUNCH else self.start_bodies[start]

    def why_unsupported(self, forces: Forces) -> str | None:
        if self.is_low_thrust:
            from rdvopt.transfers.low_thrust.problem import why_unsupported

            return why_unsupported(forces)
        kind = self.leg_kind
        if kind and kind.is_flown() and not (self.states_dynamics or forces.cheap.is_keplerian):
            return f'{kind.__name__} may not fly its legs so; if it does, state dynamics = "j2"'
        return None

    @property
    def _shared_start(self) -> Body | None:
        return (
            self.start_bodies[0]
            if all(member.start == 0 for member in self.fleet_members)
            else None
        )

    @property
    def _lone_planet(self) -> int | None:
        """The node of the only planet among the targets, if one vehicle must meet them all."""
        planets = [node for node, target in enumerate(self.targets, 1) if target.planet]
        meets_all = self.visits_among(len(self.targets)) == len(self.targets)
        is_bound = (
            meets_all
            and self.objective_name != "prize"
            and self._shared_start
            and not self.fleet_members[1:]
        )
        return planets[0] if is_bound and len(planets) == 1 else None

    def _assumptions(self) -> list[str]:
        is_assumed = self.impulses is None and not (self.is_low_thrust or self.leg_kind)
        line = f"a leg has at most {self.problem.most_burns} burns"
        return super()._assumptions() + [line] * is_assumed

    def _headline(self, trajectory: Trajectory, cost: str) -> str:
        if not self.objective_name.startswith("launch"):
            return super()._headline(trajectory, cost)
        value = f"{trajectory.objective:.6g} {self.objective_unit}".strip()
        return f"{self.objective_name.replace('-', ' ')} {value}, {cost}"

    # The model, whose work is done on the problem.

    @property
    def objective_unit(self) -> str:
        units = {"delta-v": "km/s", "launch-cost": "", "prize": "", "time": "s"}
        return self.unit(units.get(self.objective_name, "kg"))

    def objective(self, trajectory: Trajectory) -> float:
        return checks.objective(self.problem, trajectory)

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        return checks.tour_checks(self.problem, trajectory)

    def annotate(self, trajectory: Trajectory) -> Mapping[str, Any]:
        return self.forces.details | report.details(self.problem, trajectory)

    def report(self, trajectory: Trajectory) -> Iterator[Table]:
        return report.tables(self.problem, trajectory)

    def auto(self) -> Any:
        return auto_solvers(self.problem)

    def refusal(self, method: str) -> str | None:
        if method == TimedGraph.method and self.problem.routing.has_loose_end:
            return "a graph of legs cannot tell which is the last, as earliest_arrival needs"
        return None

    def timed_graph(self, run: Run) -> Iterator[TimedGraph]:
        """Candidate legs as the arcs of a multi-arc TSP: Bang and Ahn's phase B."""
        if failure.may_exist(self.problem, run):
            yield from formulations.timed_graphs(self.problem, run)

    def dated_routing(self, run: Run) -> Iterator[DatedRouting]:
        """The estimate of any leg on any dates."""
        if failure.may_exist(self.problem, run):
            yield from formulations.dated_routings(self.problem, run)

    def black_box(self, run: Run) -> Iterator[BlackBox]:
        """Routes and dates as random keys."""
        if failure.may_exist(self.problem, run):
            yield from formulations.black_boxes(self.problem, run)

    def explain_failure(self, run: Run) -> str:
        return failure.explanation(self.problem, run, super().explain_failure(run))
