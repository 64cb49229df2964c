"""What every routing problem shares: vehicles, targets, limits, objectives, and plans.

Times start at 0. Units are the model's own; the orbital models use km, s and kg.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self, TypeVar, get_args

import numpy as np

from rdvopt.core.errors import InputError, unknown
from rdvopt.core.formulations import Formulation
from rdvopt.core.trajectory import Array
from rdvopt.routing.rules import LegFunction, penalties, uses

if TYPE_CHECKING:
    from rdvopt.routing.evaluator import RouteEvaluator

Kind = TypeVar("Kind", bound="Sequencing")
Objective = Literal["delta-v", "launch-mass", "launch-cost", "time", "prize"]
#: The origin of a launch to a first target: a leg that takes no time and costs nothing.
LAUNCH = -1
#: A limit on a leg may be passed by this fraction.
_ROUNDING = 5e-13
ONLY_A_MILP = "only highs, cpsat and pyomo:* keep the constraints of extend_milp"
#: A plan is an array of these: vehicle by vehicle, and each one's legs in order.
PLANNED_LEG = np.dtype(
    [(name, "i8") for name in ("vehicle", "origin", "destination")]
    + [(name, "f8") for name in ("departure", "arrival", "cost")]
)


@dataclass(frozen=True, kw_only=True)
class RoutedVehicle:
    """One vehicle, as a search sees it. It need not be used, and then it costs nothing."""

    #: The node where it is at time 0, or `LAUNCH` if it is launched to its first target.
    start: int = 0
    #: Its mass with no propellant and no payload, in kg.
    dry_mass: float = 0.0
    #: What its tank holds, in kg.
    max_propellant: float = math.inf
    #: The most that it may have aboard at once, to deliver or picked up, in kg.
    max_payload: float = math.inf
    #: The most that it may weigh as it leaves its start or a depot, in kg.
    max_launch_mass: float = math.inf
    #: In the unit of a leg's cost.
    exhaust_speed: float = math.inf
    #: The most that its legs may cost together.
    max_delta_v: float = math.inf
    #: The coefficients, lowest power first, of a polynomial in the kg above the dry mass.
    launch_cost: Sequence[float] = ()
    #: In kN. A leg is flyable if this gives the acceleration that its estimate asks for.
    thrust: float = math.inf
    #: What it weighs as it leaves its start or a depot, in kg; `thrust` and the tank are judged at
    #: that mass. None: it is loaded with no more than it needs.
    initial_mass: float | None = None

    @property
    def has_tank(self) -> bool:
        """Whether its mass is limited."""
        return min(self.max_propellant, self.max_launch_mass) < math.inf

    @property
    def is_full(self) -> bool:
        """Whether its tank is judged at a fixed mass."""
        return bool(self.initial_mass) and self.max_propellant < math.inf

    @property
    def is_limited(self) -> bool:
        """Whether it has a tank or a budget."""
        return self.has_tank or self.max_delta_v < math.inf

    def with_slack(self, share: float) -> "RoutedVehicle":
        """One that can make about this share more delta-v."""
        load = self.max_launch_mass - self.dry_mass  # the payloads in it give some more slack
        return replace(
            self,
            max_propellant=self.max_propellant * (1 + share),
            max_launch_mass=self.dry_mass + load * (1 + share),
            max_delta_v=self.max_delta_v * (1 + share),
        )


class NodeData(NamedTuple):
    """The like-named fields of a `Sequencing`, each as an array over all nodes."""

    service_time: Array
    earliest: Array
    latest: Array
    payload: Array
    prize: Array
    tow: Array
    towed_mass: Array


@dataclass(kw_only=True, eq=False)
class Sequencing(Formulation):
    """Vehicles meet targets, each at most once. What a target asks is a number, or one a node."""

    #: How many nodes there are: the vehicles' starts, then any depots, and then the targets.
    nodes: int
    #: How many targets are met; when the objective is "prize", the most that may be.
    visits: int
    #: The number of the first node that is a target.
    first_target: int = 1
    #: How many of the nodes before that one are depots. A vehicle may stop at them any number of
    #: times, to take on propellant and payloads and to leave what it has picked up.
    depots: int = 0
    #: The fleet. Equal vehicles are listed one by one.
    vehicles: Sequence[RoutedVehicle] = (RoutedVehicle(),)
    #: What to minimise: the legs' costs, the launch masses or costs of the vehicles that are used,
    #: the last arrival, or minus the prizes.
    objective: Objective = "delta-v"
    #: Added to the objective for each unit of time until the last arrival of any vehicle.
    time_cost: float = 0.0
    #: Whether each vehicle that leaves a start ends with a leg back to it.
    return_to_start: bool = False
    #: The least stay at a target or a depot.
    service_time: float | Array = 0.0
    #: The earliest arrival at a target.
    earliest: float | Array = 0.0
    #: The latest arrival at a target.
    latest: float | Array = math.inf
    #: The mass that is left at a target, in kg; if negative, what is picked up there.
    payload: float | Array = 0.0
    #: The delta-v of towing a target away after its service. It is in no leg's cost.
    tow: float | Array = 0.0
    #: The mass that is moved with the vehicle in that tow, in kg.
    towed_mass: float | Array = 0.0
    #: What meeting a target is worth.
    prize: float | Array = 0.0
    #: When a vehicle may first leave its start: one time, or one for each start.
    ready: float | Array = 0.0
    #: The latest arrival anywhere.
    horizon: float = math.inf
    #: The earliest that a vehicle makes its last arrival, at its start or at a target.
    earliest_end: float = 0.0
    #: The longest wait before a leg, from `ready` or the end of a service. A launch may wait on.
    max_wait: float = math.inf
    #: The longest time from a departure to its arrival.
    max_leg_time: float = math.inf
    #: The longest time from one arrival of a vehicle to its next.
    max_interval: float = math.inf
    #: If given, vehicles fly one after another, in any order, with at least this long from the end
    #: of one's last stay to the next one's first arrival.
    gap: float | None = None
    #: The first and the last departure from a start. A search knows it only by the costs of the
    #: legs, and the dates of its plan are then put within it.
    launch_window: tuple[float, float] = (0.0, math.inf)
    #: The most that one leg may cost.
    max_leg_delta_v: float = math.inf
    #: Rows (target, from, to). No arrival there lies between the two times, which part two windows.
    closed: Sequence[tuple[int, float, float]] = ()
    #: Pairs of targets. The second is met only once the first has been served, by any vehicle.
    precedences: Sequence[tuple[int, int]] = ()
    #: Those of the nodes, for `Legs` and for messages. Unless given, their numbers as text.
    names: Sequence[str] = ()
    #: From `Legs` to an array that is added to the objective. Infinity forbids a leg.
    leg_penalty: LegFunction | None = None
    #: What one unit of penalty adds to the objective.
    penalty_weight: float = 1.0
    #: From `Legs` to a dict of arrays: what each leg uses of each of the `resources`.
    leg_resources: LegFunction | None = None
    #: By name, the most that the legs of one vehicle may use together.
    resources: Mapping[str, float] = field(default_factory=dict)
    #: Adds constraints to the Pyomo model of a timed graph. Only a MILP's solver then takes it.
    extend_milp: Callable[[Any], object] | None = None

    def __post_init__(self) -> None:
        if self.objective not in get_args(Objective):
            raise InputError(unknown("objective", self.objective, get_args(Objective)))
        if not 0 < self.visits <= self.nodes - self.first_target:
            targets = self.nodes - self.first_target
            raise InputError(f"visits must be from 1 to the {targets} targets, not {self.visits}")
        if not 0 <= self.depots <= self.first_target:
            raise InputError(f"depots must be from 0 to first_target, not {self.depots}")
        if not self.vehicles or not all(
            LAUNCH <= vehicle.start < self.first_depot for vehicle in self.vehicles
        ):
            raise InputError(
                "each vehicle must start at a node before first_target and any depots, or at LAUNCH"
            )
        if self.objective.startswith("launch") and any(v.is_full for v in self.vehicles):
            raise InputError(f"a vehicle with an initial_mass has no least {self.objective}")
        for name in NodeData._fields:
            given = np.asarray(getattr(self, name), dtype=float)
            if given.shape not in ((), (self.nodes,)) or np.isnan(given).any():
                raise InputError(f"{name} must be a number, or one for each of {self.nodes} nodes")
        self._require_sound_rules()

    def _require_sound_rules(self) -> None:
        targets = range(self.first_target, self.nodes)
        if len(self.names) not in (0, self.nodes):
            raise InputError(f"names must have one entry for each of {self.nodes} nodes")
        if not all(
            self.first_depot <= node < self.nodes and start < end
            for node, start, end in self.closed
        ):
            raise InputError("each row of closed is a target's number, a time and a later time")
        if self.resources and not self.leg_resources:
            raise InputError("resources needs `leg_resources`, to say what each leg uses of them")
        for name, capacity in self.resources.items():
            if not (isinstance(capacity, Real) and 0 <= float(capacity) < math.inf):
                raise InputError(f"resources: {name!r} must be a number from 0 up")
        sorter: TopologicalSorter[int] = TopologicalSorter()
        for first, then in self.precedences:
            if first not in targets or then not in targets:
                raise InputError(f"the precedence {(first, then)} must name two targets, by number")
            sorter.add(then, first)
        try:
            sorter.prepare()
        except CycleError as error:
            cycle = " after ".join(map(repr, self.node_names[error.args[1][::-1]].tolist()))
            raise InputError(f"after: no order has {cycle}") from None

    def __getstate__(self) -> dict[str, Any]:
        """Another process makes its own evaluator."""
        return {name: value for name, value in vars(self).items() if name != "evaluator"}

    def restated(self, kind: type[Kind], **changes: Any) -> Kind:
        """The same problem as another kind, with the fields that that one adds."""
        own = {each.name: getattr(self, each.name) for each in fields(Sequencing) if each.init}
        return kind(**own | changes)

    def with_slack(self, share: float) -> Self:
        """On every tank, budget and cap. A negative share is a margin of safety."""
        vehicles = [vehicle.with_slack(share) for vehicle in self.vehicles]
        return replace(self, vehicles=vehicles, max_leg_delta_v=self.max_leg_delta_v * (1 + share))

    @property
    def first_depot(self) -> int:
        """The nodes before it are starts."""
        return self.first_target - self.depots

    def is_depot(self, nodes: Any) -> Any:
        return (nodes >= self.first_depot) & (nodes < self.first_target)

    @cached_property
    def by_node(self) -> NodeData:
        """A depot has only its service, a start nothing, and no window passes the horizon.

        A node whose arrival is always a last one has `earliest_end` in its window.
        """
        numbers = np.arange(self.nodes)
        is_start, is_target = numbers < self.first_depot, numbers >= self.first_target
        at_start = NodeData(0.0, 0.0, math.inf, 0.0, 0.0, 0.0, 0.0)  # type: ignore[arg-type]
        given = (getattr(self, name) for name in NodeData._fields)
        nodes = NodeData(*map(np.where, [~is_start] + [is_target] * 6, given, at_start))
        is_last = is_start if self.return_to_start else is_target & (self.visits == 1)
        earliest = np.maximum(nodes.earliest, self.earliest_end * is_last)
        return nodes._replace(earliest=earliest, latest=np.minimum(nodes.latest, self.horizon))

    @cached_property
    def ready_at(self) -> Array:
        """`ready` by node. It is 0 at a target, and at the index `LAUNCH`, which is the last."""
        starts = np.broadcast_to(self.ready, self.first_depot)
        return np.append(starts, np.zeros(self.nodes - self.first_depot + 1))

    @cached_property
    def longest_flight(self) -> Array:
        """By the node that a leg leaves."""
        after_stay = self.max_interval - self.by_node.service_time
        after_stay[: self.first_depot] = math.inf
        return np.minimum(after_stay, min(self.max_leg_time, self.horizon))

    @property
    def time_price(self) -> float:
        """What each unit of time until the last arrival adds to the objective."""
        return float(self.time_cost + (self.objective == "time"))

    @property
    def has_loose_end(self) -> bool:
        """Whether `earliest_end` bounds an arrival that the windows do not."""
        returns = self.return_to_start and all(v.start != LAUNCH for v in self.vehicles)
        return not returns and self.by_node.earliest[self.first_target :].min() < self.earliest_end

    @property
    def has_windows(self) -> bool:
        nodes = self.by_node
        return bool(nodes.earliest.any() or nodes.latest.min() < self.horizon or self.closed)

    @property
    def likely_stops(self) -> float:
        """To share out the time by: the visits, and a stop at a depot for every two."""
        return self.visits * (1.5 if self.depots else 1)

    @property
    def has_loads(self) -> bool:
        """Whether masses change by more than the legs burn, so that a tank is no mere budget."""
        return bool(self.depots or self.by_node.payload.any() or self.by_node.tow.any())

    @property
    def only_delivers(self) -> bool:
        """Whether each vehicle is loaded once, and then only grows lighter."""
        return not (self.depots or self.by_node.payload.min() < 0 or self.by_node.tow.any())

    @property
    def is_plain(self) -> bool:
        """Whether it is Bang and Ahn's problem: one vehicle, like targets, least delta-v.

        It may have rules, which the searches for that problem keep as well.
        """
        (vehicle, *others), stays = self.vehicles, self.by_node.service_time[self.first_target :]
        is_timed = self.earliest_end or self.ready_at.any() or self.max_interval < math.inf
        is_lone = (vehicle.start, self.first_target) == (0, 1) and not others
        is_bound = (self.has_windows and not self.closed) or (
            self.forbids_legs and not self.may_wait
        )
        is_free = not (is_timed or is_bound or np.ptp(stays))
        is_light = not (vehicle.is_limited or vehicle.max_payload < math.inf or np.any(self.tow))
        return is_lone and is_free and is_light and self.objective == "delta-v"

    @property
    def may_wait(self) -> bool:
        """Whether a vehicle loses nothing by a wait, before a leg or after it."""
        is_timed = min(self.max_wait, self.max_interval) < self.horizon or self.gap is not None
        return not (is_timed or (self.precedences and self.vehicles[1:]))

    @property
    def may_arrive_early(self) -> bool:
        """Whether a leg serves as well as a dearer one that leaves sooner and ends later."""
        return self.may_wait and not self.has_amounts

    @property
    def has_amounts(self) -> bool:
        """Whether legs have a penalty or use resources."""
        return bool(self.leg_penalty or self.leg_resources)

    @property
    def forbids_legs(self) -> bool:
        """Whether `leg_penalties` may be other than 0."""
        return bool(self.has_amounts or self.closed or self.max_leg_delta_v < math.inf)

    @property
    def has_rules(self) -> bool:
        return bool(self.forbids_legs or self.precedences or self.extend_milp)

    @cached_property
    def node_names(self) -> Array:
        """The last is that of `LAUNCH`."""
        return np.array([*(self.names if len(self.names) else range(self.nodes)), "launch"], str)

    @property
    def capacities(self) -> Array:
        """For each column of `amounts`."""
        return np.array([math.inf, *self.resources.values()] * self.has_amounts, float)

    def precedence_name(self, first: int, then: int) -> str:
        return " after ".join(self.node_names[[then, first]])

    def amounts(self, legs: Array) -> Array:
        """A row for each `PLANNED_LEG`: its penalty, and then what it uses of each resource.

        There is no column without either function, and neither is asked about what is no leg.
        """
        table = np.zeros((len(legs), len(self.capacities)))
        if not self.has_amounts:
            return table
        is_leg = np.isfinite(legs["cost"]) & (legs["origin"] != legs["destination"])
        is_leg &= legs["destination"] >= self.first_depot * (not self.return_to_start)
        rows = slice(None) if is_leg.all() else is_leg
        if len(legs := legs[rows]) and self.leg_penalty:
            table[rows, 0] = self.penalty_weight * penalties(
                self.leg_penalty, legs, self.node_names
            )
        if len(legs) and self.leg_resources:
            table[rows, 1:] = uses(self.leg_resources, self.resources, legs, self.node_names)
        return table

    def leg_penalties(self, legs: Array, amounts: Array | None = None) -> Array:
        """What each `PLANNED_LEG` adds to the objective; infinite if any rule forbids it."""
        amounts = self.amounts(legs) if amounts is None else amounts
        is_forbidden = legs["cost"] > self.max_leg_delta_v * (1 + _ROUNDING)
        is_forbidden |= (amounts == math.inf).any(axis=1)
        for node, start, end in self.closed:
            own = np.flatnonzero(legs["destination"] == node)
            times = legs["arrival"][own]
            is_forbidden[own] |= (start * (1 + _ROUNDING) < times) & (times * (1 + _ROUNDING) < end)
        return np.where(is_forbidden, math.inf, amounts[:, 0] if self.has_amounts else 0.0)

    def leg_prices(self, legs: Array, amounts: Array | None = None) -> Array:
        """By which to choose among legs that fit alike; infinite if a rule forbids one."""
        added = self.leg_penalties(legs, amounts)
        return legs["cost"] + np.where(
            (added == math.inf) | (self.objective == "delta-v"), added, 0
        )

    @cached_property
    def evaluator(self) -> "RouteEvaluator":
        """What prices its routes and plans, for every search."""
        from rdvopt.routing.evaluator import RouteEvaluator

        is_prize = self.objective == "prize"
        limits = vars(self) | {
            "first_depot": self.first_depot,
            "is_optional": is_prize,
            "capacities": self.capacities,
            "gap": math.nan if self.gap is None else self.gap,
            "delta_v_weight": self.objective == "delta-v",
            "time_weight": self.time_price,
        }
        nodes = self.by_node._asdict()
        nodes |= {"ready": self.ready_at[:-1], "prize": self.by_node.prize * is_prize}
        prices = [self._price_polynomial(vehicle) for vehicle in self.vehicles]
        rules = ["leg_penalty", *self.resources] * self.has_amounts
        rules += [self.precedence_name(*pair) for pair in self.precedences]
        vehicles = [vars(vehicle) for vehicle in self.vehicles]
        return RouteEvaluator(limits, nodes, vehicles, prices, rules, self.amounts)

    def _price_polynomial(self, vehicle: RoutedVehicle) -> Sequence[float]:
        if self.objective == "launch-mass":
            return vehicle.dry_mass, 1.0
        return [*vehicle.launch_cost] * (self.objective == "launch-cost") or [0.0]

    def value(self, plan: Array) -> float:
        """A plan's objective, whether or not it keeps the limits."""
        return self.evaluator.assess(plan)[0]

    def broken_limits(self, plan: Array) -> list[str]:
        """The name of each field and rule that a plan does not keep, but for `thrust`."""
        return self.evaluator.assess(plan)[1]

    def keeps_limits(self, plan: Array) -> bool:
        return not self.broken_limits(plan)

    def sorties(self, plan: Array) -> list[Array]:
        """The rows of each run of legs that begins at a start, a launch or a depot."""
        firsts = np.flatnonzero(plan["origin"] < self.first_target)
        return np.split(np.arange(len(plan)), firsts[1:])

    def routes(self, plan: Array) -> list[tuple[RoutedVehicle, Array]]:
        """Each vehicle that a plan uses, with its legs."""
        used = np.unique(plan["vehicle"])
        return [(self.vehicles[number], plan[plan["vehicle"] == number]) for number in used]


def plan_key(plan: Array) -> bytes:
    """The same for a plan whatever its legs are thought to cost."""
    return b"".join(plan[name].tobytes() for name in plan.dtype.names or () if name != "cost")


def no_answer(_: Any) -> None:
    """The `decode` of a problem that is only data."""
