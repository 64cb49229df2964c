"""The keys of a multi-arc TSP, and the nodes and vehicles that they describe."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from rdvopt.catalogues.demands import Names, OneOrMore, windows_in
from rdvopt.core.errors import InputError, unknown, warn
from rdvopt.core.fields import Count, Number
from rdvopt.core.model import Model
from rdvopt.core.record import Record
from rdvopt.core.trajectory import Array, Encounter, Trajectory
from rdvopt.models.multi_arc_tsp.arcs import Arcs, NodeName
from rdvopt.models.sequencing import IDLE_PRIZE, TourOptions
from rdvopt.routing.sequencing import PLANNED_LEG, RoutedVehicle, Sequencing, no_answer

MAX_NODES = 5000
NotNegative = Annotated[Number, Field(ge=0)]


class ArcVehicle(Record):
    """A vehicle on a table of arcs. It need not be used."""

    #: The node where it is at time 0. Unless given, the scenario's `start`.
    start: NodeName | None = None
    #: How many there are of it.
    count: Annotated[Count, Field(gt=0, le=1000)] = 1
    #: The most that its arcs may cost together.
    max_delta_v: NotNegative | None = None


class NodeVisit(Record):
    """What a visit to a node takes and gives."""

    #: The least stay, in the table's unit of time.
    service_time: NotNegative | None = None
    #: The earliest and the latest arrival; or a list of such windows, of which any will do.
    window: OneOrMore[tuple[NotNegative, NotNegative] | None] = None
    #: The nodes that must have been served, by any vehicle, before it is met.
    after: Names | None = None
    #: What the visit is worth, under `maximize = "prize"`.
    prize: NotNegative | None = None

    @model_validator(mode="after")
    def _opens_before_it_closes(self) -> Self:
        for window in windows_in(self.window):
            if window[0] > window[1]:
                raise InputError(f"the window {list(window)} closes before it opens")
        return self


class TargetNodes(NodeVisit):
    """What all targets ask, and single ones. A list of tables with a `name` gives `each`."""

    #: By a node's name, what it asks.
    each: dict[NodeName, NodeVisit] = Field(default_factory=dict)
    #: Nodes that are not to be visited.
    exclude: tuple[NodeName, ...] = ()

    def given(self, node: str, key: str, otherwise: Any) -> Any:
        values = (getattr(visit, key) for visit in (self.each.get(node, self), self))
        return next((value for value in values if value is not None), otherwise)

    @model_validator(mode="before")
    @classmethod
    def _from_a_list(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple):
            return given
        each: dict[str, Any] = {}
        for number, visit in enumerate(given, 1):
            if not isinstance(visit, Mapping) or "name" not in visit:
                raise InputError(f"target {number} should be a table with the name of a node")
            if (name := str(visit["name"])) in each:
                raise InputError(f"the node {name!r} is listed twice")
            each[name] = {key: value for key, value in visit.items() if key != "name"}
        return {"each": each}


class ArcScenario(Model, TourOptions):
    #: Rows or columns of `from`, `to`, `departure`, `duration` and `cost`, or a `file` of them.
    arcs: Arcs
    #: Where a tour begins. Unless given, the node named 0, or else where the first arc leaves from.
    start: NodeName | None = None
    #: The least stay at each node, in the table's unit of time.
    service_time: NotNegative = 0.0
    #: The cost of each unit of time until the last arrival.
    time_cost: NotNegative = 0.0
    #: The longest wait for an arc, from time 0 or from the end of a stay.
    max_wait: NotNegative | None = None
    #: The latest arrival.
    horizon: NotNegative | None = None
    #: The fleet. Unless given, one vehicle at `start`.
    vehicles: Annotated[tuple[ArcVehicle, ...], Field(min_length=1)] | None = None
    #: The nodes' own service times, windows, precedences and prizes, and those to leave out.
    targets: TargetNodes | None = None
    #: The arcs' costs, which is the default, or the last arrival.
    minimize: Literal["delta-v", "time"] | None = None
    #: Makes the nodes optional. The objective is then minus the prizes.
    maximize: Literal["prize"] | None = None
    #: The longest time from one arrival of a vehicle to its next.
    max_interval: NotNegative | None = None
    #: The most that one arc may cost.
    max_leg_delta_v: NotNegative | None = None
    #: Vehicles go in turn, with this long from one's last stay to the next one's first arrival.
    gap: NotNegative | None = None

    def _of_node(self, node: str, key: str, otherwise: Any) -> Any:
        if self.targets is None or node in self._starts:
            return otherwise
        return self.targets.given(node, key, otherwise)

    def _ready(self, met: Encounter) -> float:
        """When the stay ends."""
        stay = 0.0 if met.body in self._starts else self.service_time
        return float(met.t + self._of_node(met.body, "service_time", stay))

    def _flown(self, trajectory: Trajectory) -> list[int]:
        """The rows of the table that an answer names; none if a damaged file names no such rows."""
        rows = trajectory.details.get("arcs")
        known = isinstance(rows, list) and all(
            type(row) is int and 0 <= row < len(self.arcs.cost) for row in rows
        )
        return rows if known and rows else []

    def _plan(self, trajectory: Trajectory) -> Array:
        """An answer's arcs as `PLANNED_LEG`, but for any that join no nodes of the problem."""
        arcs, number, legs = self.arcs, self._numbers, []
        for row, met in zip(self._flown(trajectory), trajectory.encounters, strict=False):
            ends = number.get(arcs.origin[row]), number.get(arcs.destination[row])
            dates = arcs.departure[row], arcs.arrival[row]
            legs += [(met.vehicle or 0, *ends, *dates, arcs.cost[row])] * (None not in ends)
        return np.array(legs, PLANNED_LEG)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: node for node, name in enumerate(self._nodes)}

    @cached_property
    def _routing(self) -> Sequencing:
        """All but the arcs."""
        nodes, first = self._nodes, len(self._starts)

        def of_each(key: str, otherwise: Any) -> list[Any]:
            return [self._of_node(name, key, otherwise) for name in nodes]

        def most(limit: float | None) -> float:
            return math.inf if limit is None else limit

        windows = list(map(windows_in, of_each("window", None)))
        capped = "horizon", "max_wait", "max_interval", "max_leg_delta_v"
        limits: dict[str, Any] = {name: most(getattr(self, name)) for name in capped}
        return Sequencing(
            decode=no_answer,
            nodes=len(nodes),
            first_target=first,
            visits=self.visits_among(len(nodes) - first),
            vehicles=[
                RoutedVehicle(
                    start=self._numbers[self._start_of(each)], max_delta_v=most(each.max_delta_v)
                )
                for each in self._fleet
            ],
            objective=self.maximize or self.minimize or "delta-v",
            service_time=np.array(of_each("service_time", self.service_time)),
            earliest=np.array([own[0][0] for own in windows]),
            latest=np.array([max(end for _, end in own) for own in windows]),
            prize=np.array(of_each("prize", 0.0)),
            return_to_start=self.return_to_start,
            time_cost=self.time_cost,
            gap=self.gap,
            **limits,
            **self._rules(nodes, windows[first:], of_each("after", ())[first:]),
        )

    def _start_of(self, vehicle: ArcVehicle) -> str:
        return vehicle.start or self.start or self._usual_start

    @cached_property
    def _usual_start(self) -> str:
        return "0" if "0" in {*self.arcs.origin, *self.arcs.destination} else self.arcs.origin[0]

    @cached_property
    def _fleet(self) -> list[ArcVehicle]:
        return [each for each in self.vehicles or [ArcVehicle()] for _ in range(each.count)]

    @cached_property
    def _starts(self) -> list[str]:
        return list(dict.fromkeys(map(self._start_of, self._fleet)))

    @cached_property
    def _nodes(self) -> list[str]:
        """The starts come first."""
        names, targets = dict.fromkeys([*self.arcs.origin, *self.arcs.destination]), self.targets
        named = {"start": self._starts} | (
            {"targets": [*targets.each, *targets.exclude]} if targets else {}
        )
        for key, nodes in named.items():
            for node in nodes:
                if node not in names:
                    raise InputError(f"{key}: {unknown('node', node, names)}")
                if key == "targets" and node in self._starts:
                    raise InputError(f"targets: {node!r} is where a vehicle starts, and no target")
        left_out = {*self._starts, *(targets.exclude if targets else ())}
        return [*self._starts, *sorted(names.keys() - left_out)]

    @model_validator(mode="after")
    def _can_be_posed(self) -> Self:
        if len(self._nodes) > MAX_NODES:
            raise InputError(f"arcs: {len(self._nodes):,} nodes pass the limit of {MAX_NODES:,}")
        if not self.visits_among(len(self._nodes) - len(self._starts)):
            raise InputError("every node is a start or is excluded, so there is nothing to visit")
        if self.start and self.start not in self._starts:
            raise InputError("start is given, but every vehicle has a start of its own")
        if self.minimize and self.maximize:
            raise InputError("give minimize or maximize, not both")
        has_prize = self._routing.by_node.prize.any()
        if self.maximize and not has_prize:
            raise InputError('maximize = "prize" needs a prize in [targets]')
        if has_prize and not self.maximize:
            warn(IDLE_PRIZE)
        return self
