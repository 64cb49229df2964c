"""What every routing problem shares: vehicles, targets, limits, objectives, and plans.

Times start at 0. Units are the model's own; the orbital models use km, s and kg.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self, TypeVar, get_args

import numpy as np

from rdvopt.core.errors import InputError, unknown
from rdvopt.core.formulations import Formulation
from rdvopt.core.trajectory import Array
from rdvopt.routing.rules import LegPenalty, LegRule, Precedence, Resource, Rule

if TYPE_CHECKING:
    from rdvopt.routing.evaluator import RouteEvaluator

Kind = TypeVar("Kind", bound="Sequencing")
Objective = Literal["delta-v", "launch-mass", "launch-cost", "time", "prize"]
#: The origin of a launch to a first target: a leg that takes no time and costs nothing.
LAUNCH = -1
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
    #: The most that it may weigh at time 0, with propellant and payloads, in kg.
    max_launch_mass: float = math.inf
    #: In the unit of a leg's cost.
    exhaust_speed: float = math.inf
    #: The most that its legs may cost together.
    max_delta_v: float = math.inf
    #: The coefficients, lowest power first, of a polynomial in the kg above the dry mass.
    launch_cost: Sequence[float] = ()
    #: In kN. A leg is flyable if this gives the acceleration that its estimate asks for.
    thrust: float = math.inf
    #: The mass at time 0 against which `thrust` is judged, in kg. None: the least launch mass.
    initial_mass: float | None = None

    @property
    def has_tank(self) -> bool:
        """Whether its mass is limited."""
        return min(self.max_propellant, self.max_launch_mass) < math.inf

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


@dataclass(kw_only=True, eq=False)
class Sequencing(Formulation):
    """Vehicles meet targets, each at most once. What a target asks is a number, or one a node."""

    #: How many nodes there are: the vehicles' starts, and then the targets.
    nodes: int
    #: How many targets are met; when the objective is "prize", the most that may be.
    visits: int
    #: The number of the first node that is a target.
    first_target: int = 1
    #: The fleet. Equal vehicles are listed one by one.
    vehicles: Sequence[RoutedVehicle] = (RoutedVehicle(),)
    #: What to minimise: the legs' costs, the launch masses or costs of the vehicles that are used,
    #: the last arrival, or minus the prizes.
    objective: Objective = "delta-v"
    #: Added to the objective for each unit of time until the last arrival of any vehicle.
    time_cost: float = 0.0
    #: Whether each vehicle that leaves a start ends with a leg back to it.
    return_to_start: bool = False
    #: The least stay at a target.
    service_time: float | Array = 0.0
    #: The earliest arrival at a target.
    earliest: float | Array = 0.0
    #: The latest arrival at a target.
    latest: float | Array = math.inf
    #: The mass that is carried from launch and left at a target, in kg.
    payload: float | Array = 0.0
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
    #: Further rules: each a `LegPenalty`, a `Resource` or a `Precedence`.
    rules: Sequence[Rule] = ()

    def __post_init__(self) -> None:
        if self.objective not in get_args(Objective):
            raise InputError(unknown("objective", self.objective, get_args(Objective)))
        if not 0 < self.visits <= self.nodes - self.first_target:
            targets = self.nodes - self.first_target
            raise InputError(f"visits must be from 1 to the {targets} targets, not {self.visits}")
        if not self.vehicles or not all(
            LAUNCH <= vehicle.start < self.first_target for vehicle in self.vehicles
        ):
            raise InputError("each vehicle must start at a node before first_target, or at LAUNCH")
        for name in NodeData._fields:
            given = np.asarray(getattr(self, name), dtype=float)
            if given.shape not in ((), (self.nodes,)) or np.isnan(given).any():
                raise InputError(f"{name} must be a number, or one for each of {self.nodes} nodes")
        self.rules = tuple(self.rules)
        for rule in self.rules:
            if not isinstance(rule, Rule):
                raise InputError(f"{rule!r:.60} is no LegPenalty, Resource or Precedence")
        for order in self.precedences:
            if len({order.first, order.then} & {*range(self.first_target, self.nodes)}) < 2:
                raise InputError(f"rule {order.name!r} must name two different targets, by number")

    def __getstate__(self) -> dict[str, Any]:
        """Another process makes its own evaluator."""
        return {name: value for name, value in vars(self).items() if name != "evaluator"}

    def restated(self, kind: type[Kind], **changes: Any) -> Kind:
        """The same problem as another kind, with the fields that that one adds."""
        own = {each.name: getattr(self, each.name) for each in fields(Sequencing) if each.init}
        return kind(**own | changes)

    def with_slack(self, share: float) -> Self:
        """On every tank and budget. A negative share is a margin of safety."""
        return replace(self, vehicles=[vehicle.with_slack(share) for vehicle in self.vehicles])

    @cached_property
    def by_node(self) -> NodeData:
        """A start has no service, payload or prize, and no window passes the horizon.

        A node whose arrival is always a last one has `earliest_end` in its window.
        """
        is_target = np.arange(self.nodes) >= self.first_target
        at_start = NodeData(0.0, 0.0, math.inf, 0.0, 0.0)  # type: ignore[arg-type]
        given = (getattr(self, name) for name in NodeData._fields)
        nodes = NodeData(*map(np.where, [is_target] * 5, given, at_start))
        is_last = ~is_target if self.return_to_start else self.visits == 1
        earliest = np.maximum(nodes.earliest, self.earliest_end * is_last)
        return nodes._replace(earliest=earliest, latest=np.minimum(nodes.latest, self.horizon))

    @cached_property
    def ready_at(self) -> Array:
        """`ready` by node. It is 0 at a target, and at the index `LAUNCH`, which is the last."""
        starts = np.broadcast_to(self.ready, self.first_target)
        return np.append(starts, np.zeros(self.nodes - self.first_target + 1))

    @cached_property
    def longest_flight(self) -> Array:
        """By the node that a leg leaves."""
        after_stay = self.max_interval - self.by_node.service_time
        after_stay[: self.first_target] = math.inf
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
        return bool(self.by_node.earliest.any() or self.by_node.latest.min() < self.horizon)

    @property
    def is_plain(self) -> bool:
        """Whether it is Bang and Ahn's problem: one vehicle, like targets, least delta-v."""
        (vehicle, *others), stays = self.vehicles, self.by_node.service_time[self.first_target :]
        is_timed = self.earliest_end or self.ready_at.any() or self.max_interval < math.inf
        is_lone = (vehicle.start, self.first_target) == (0, 1) and not others
        is_free = not (is_timed or self.has_windows or np.ptp(stays) or self.rules)
        return is_lone and is_free and not vehicle.is_limited and self.objective == "delta-v"

    @property
    def may_arrive_early(self) -> bool:
        """Whether a leg serves as well as a dearer one that leaves sooner and ends later."""
        is_timed = min(self.max_wait, self.max_interval) < self.horizon or self.gap is not None
        return not (is_timed or self.leg_rules or (self.precedences and self.vehicles[1:]))

    @property
    def leg_rules(self) -> list[LegRule]:
        return [rule for rule in self.rules if isinstance(rule, LegRule)]

    @property
    def penalties(self) -> list[LegPenalty]:
        return [rule for rule in self.rules if isinstance(rule, LegPenalty)]

    @property
    def resources(self) -> list[Resource]:
        return [rule for rule in self.rules if isinstance(rule, Resource)]

    @property
    def precedences(self) -> list[Precedence]:
        return [rule for rule in self.rules if isinstance(rule, Precedence)]

    def leg_penalties(self, legs: Array) -> Array:
        """What the rules add to the objective for each `PLANNED_LEG`; infinite if forbidden."""
        total = np.zeros(len(legs))
        for rule in self.leg_rules:
            amounts = rule.amounts(legs)
            total += np.where(isinstance(rule, LegPenalty) | (amounts == math.inf), amounts, 0.0)
        return total

    @cached_property
    def evaluator(self) -> "RouteEvaluator":
        """What prices its routes and plans, for every search."""
        from rdvopt.routing.evaluator import RouteEvaluator

        is_prize = self.objective == "prize"
        limits = vars(self) | {
            "is_optional": is_prize,
            "gap": math.nan if self.gap is None else self.gap,
            "delta_v_weight": self.objective == "delta-v",
            "time_weight": self.time_price,
        }
        nodes = self.by_node._asdict()
        nodes |= {"ready": self.ready_at[:-1], "prize": self.by_node.prize * is_prize}
        prices = [self._price_polynomial(vehicle) for vehicle in self.vehicles]
        return RouteEvaluator(limits, nodes, [vars(v) for v in self.vehicles], prices, self.rules)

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

    def routes(self, plan: Array) -> list[tuple[RoutedVehicle, Array]]:
        """Each vehicle that a plan uses, with its legs."""
        used = np.unique(plan["vehicle"])
        return [(self.vehicles[number], plan[plan["vehicle"] == number]) for number in used]


def plan_key(plan: Array) -> bytes:
    """The same for a plan whatever its legs are thought to cost."""
    return b"".join(plan[name].tobytes() for name in plan.dtype.names or () if name != "cost")


def no_answer(_: Any) -> None:
    """The `decode` of a problem that is only data."""
