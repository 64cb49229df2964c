"""What every routing problem shares: vehicles, targets, limits, objectives, and plans.

Times start at 0. Units are the model's own; the orbital models use km, s and kg.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np

from rdvopt.core.errors import InputError, unknown
from rdvopt.core.formulations import Formulation
from rdvopt.core.trajectory import Array

Objective = Literal["delta-v", "launch-mass", "launch-cost", "time", "prize"]
#: The origin of a launch to a first target: a leg that takes no time and costs nothing.
LAUNCH = -1
#: A limit may be passed by this fraction, which is rounding.
_SLACK = 1e-12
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

    def launch_mass(
        self, costs: Sequence[float] | Array, payloads: Sequence[float] | Array
    ) -> float:
        """The least that flies these legs and leaves a payload at the end of each."""
        mass = self.dry_mass
        for cost, payload in zip(costs[::-1], payloads[::-1], strict=True):
            ratio = cost / self.exhaust_speed if self.exhaust_speed < math.inf else 0.0
            mass = (mass + payload) * math.exp(min(ratio, 100.0))
        return mass

    def kept_limits(self, costs: Array, payloads: Array) -> dict[str, bool]:
        """Whether it keeps each of its own limits, on such legs."""
        mass, empty = self.launch_mass(costs, payloads), self.dry_mass + payloads.sum()
        return {
            "max_delta_v": _within(costs.sum(), self.max_delta_v),
            "max_launch_mass": _within(mass, self.max_launch_mass),
            "max_propellant": _within(mass, empty + self.max_propellant),
        }

    def with_slack(self, share: float) -> "RoutedVehicle":
        """One that can make about this share more delta-v."""
        load = self.max_launch_mass - self.dry_mass  # the payloads in it give some more slack
        return replace(
            self,
            max_propellant=self.max_propellant * (1 + share),
            max_launch_mass=self.dry_mass + load * (1 + share),
            max_delta_v=self.max_delta_v * (1 + share),
        )


class NodeTerms(NamedTuple):
    """The like-named fields of a `Sequencing`, each as an array over all nodes."""

    service_time: Array
    earliest: Array
    latest: Array
    payload: Array
    prize: Array


@dataclass(kw_only=True, eq=False)
class Sequencing(Formulation):
    """Vehicles meet targets, each at most once. A target's terms are one number or one a node."""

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
        for name in NodeTerms._fields:
            given = np.asarray(getattr(self, name), dtype=float)
            if given.shape not in ((), (self.nodes,)) or np.isnan(given).any():
                raise InputError(f"{name} must be a number, or one for each of {self.nodes} nodes")

    @cached_property
    def terms(self) -> NodeTerms:
        """A start has no service, payload or prize, and no window passes the horizon.

        A node whose arrival is always a last one has `earliest_end` in its window.
        """
        is_target = np.arange(self.nodes) >= self.first_target
        at_start = NodeTerms(0.0, 0.0, math.inf, 0.0, 0.0)  # type: ignore[arg-type]
        given = (getattr(self, name) for name in NodeTerms._fields)
        terms = NodeTerms(*map(np.where, [is_target] * 5, given, at_start))
        is_last = ~is_target if self.return_to_start else self.visits == 1
        earliest = np.maximum(terms.earliest, self.earliest_end * is_last)
        return terms._replace(earliest=earliest, latest=np.minimum(terms.latest, self.horizon))

    @cached_property
    def ready_at(self) -> Array:
        """`ready` by node. It is 0 at a target, and at the index `LAUNCH`, which is the last."""
        starts = np.broadcast_to(self.ready, self.first_target)
        return np.append(starts, np.zeros(self.nodes - self.first_target + 1))

    @property
    def has_loose_end(self) -> bool:
        """Whether `earliest_end` bounds an arrival that the windows do not."""
        returns = self.return_to_start and all(v.start != LAUNCH for v in self.vehicles)
        return not returns and self.terms.earliest[self.first_target :].min() < self.earliest_end

    def routes(self, plan: Array) -> list[tuple[RoutedVehicle, Array]]:
        """Each vehicle that a plan uses, with its legs."""
        used = np.unique(plan["vehicle"])
        return [(self.vehicles[number], plan[plan["vehicle"] == number]) for number in used]

    def value(self, plan: Array) -> float:
        """A plan's objective, whether or not it keeps the limits."""
        last = float(plan["arrival"].max(initial=0.0))
        parts = [self.time_cost * last]
        if self.objective == "delta-v":
            parts += plan["cost"].tolist()
        elif self.objective == "time":
            parts.append(last)
        elif self.objective == "prize":
            parts += (-self.terms.prize[plan["destination"]]).tolist()
        else:
            for vehicle, legs in self.routes(plan):
                mass = vehicle.launch_mass(legs["cost"], self.terms.payload[legs["destination"]])
                above = mass - vehicle.dry_mass
                cost = sum(c * above**power for power, c in enumerate(vehicle.launch_cost))
                parts.append(mass if self.objective == "launch-mass" else cost)
        return math.fsum(parts)

    def broken_limits(self, plan: Array) -> Iterator[str]:
        """The name of each field that a plan does not keep, but for `thrust`."""
        met = plan["destination"][plan["destination"] >= self.first_target]
        too_few = len(met) < self.visits and self.objective != "prize"
        if too_few or len(met) > self.visits or len(set(met.tolist())) < len(met):
            yield "visits"
        spans = []
        for vehicle, legs in self.routes(plan):
            yield from (name for name, kept in self._limits(vehicle, legs).items() if not kept)
            stay = self.terms.service_time[legs["destination"][-1]]
            spans.append((legs["arrival"][0], legs["arrival"][-1] + stay))
        begins, ends = np.reshape(sorted(spans), (-1, 2)).T
        if self.gap is not None and not _within(ends[:-1] + self.gap, begins[1:]):
            yield "gap"

    def _limits(self, vehicle: RoutedVehicle, legs: Array) -> dict[str, bool]:
        terms, nodes = self.terms, legs["destination"]
        departure, arrival, is_launched = (
            legs["departure"],
            legs["arrival"],
            vehicle.start == LAUNCH,
        )
        ready = np.append(self.ready_at[vehicle.start], (arrival + terms.service_time[nodes])[:-1])
        home = [vehicle.start] if self.return_to_start and not is_launched else []
        targets = nodes[: len(nodes) - len(home)]
        return {
            "start": np.array_equal(legs["origin"], np.append(vehicle.start, nodes[:-1])),
            "return_to_start": nodes[len(targets) :].tolist() == home
            and bool(np.all(targets >= self.first_target)),
            "cost": bool(np.isfinite(legs["cost"]).all()),
            "service_time": _within(ready, departure) and _within(departure, arrival),
            "earliest": _within(terms.earliest[nodes], arrival),
            "earliest_end": _within(self.earliest_end, arrival[-1]),
            "latest": _within(arrival, terms.latest[nodes]),
            "max_wait": _within(departure[is_launched:], ready[is_launched:] + self.max_wait),
            "max_leg_time": _within(arrival, departure + self.max_leg_time),
            "max_interval": _within(arrival[1:], arrival[:-1] + self.max_interval),
        } | vehicle.kept_limits(legs["cost"], terms.payload[nodes])


def _within(values: Array | float, limits: Array | float) -> bool:
    return bool(np.all(values <= limits + _SLACK * np.abs(limits)))
