"""The schema of a tour: its keys, and the hooks through which its problem is solved."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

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
from rdvopt.models.ends import ModelWithEnds
from rdvopt.models.sequencing import TourOptions
from rdvopt.models.tour import checks, failure, formulations, keys, report
from rdvopt.models.tour.problem import TourProblem, Vehicle
from rdvopt.models.tour.strategy import auto_solvers
from rdvopt.routing.dated_routing import DatedRouting
from rdvopt.routing.sequencing import LAUNCH
from rdvopt.routing.timed_graph import TimedGraph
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

    @cached_property
    def problem(self) -> TourProblem:
        """What the keys state. All else is worked out from this."""
        return keys.problem_of(self)

    @model_validator(mode="after")
    def _validate(self) -> Self:
        keys.require_agreeing_keys(self)
        problem = self.problem
        starts = {
            "chaser" if start is self.chaser else f"the start {name!r}": start
            for name, start in zip(problem.names, problem.starts, strict=False)
        }
        named = {f"target {target.name!r}": target for target in self.targets}
        self.require_reachable(self.horizon, starts | named)
        if self.chaser is not None:
            self._warn_if_chaser(named)
        keys.require_solvable(self, self._refuse)
        return self

    # As a scenario: its bodies, its ends and its forces.

    @property
    def is_low_thrust(self) -> bool:
        return bool(self.spacecraft and self.spacecraft.is_low_thrust)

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
        if self.is_low_thrust:
            from rdvopt.transfers.low_thrust.problem import why_unsupported

            return why_unsupported(forces)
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

    # As a model: its objective, check and report, and the formulations that it offers.

    @property
    def objective_unit(self) -> str:
        units = {"delta-v": "km/s", "launch-cost": "", "prize": "", "time": "s"}
        return self.unit(units.get(self.problem.goal, "kg"))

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
