"""Routing over legs that are listed beforehand, each with its own times."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.formulations import WHOLE_PROBLEM
from rdvopt.core.trajectory import Array
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG, Sequencing

#: Times that differ by this fraction are the same time: 0.1 + 0.2 is no later than 0.3.
ROUNDING = 4e-16
ARC_COLUMNS = ("origin", "destination", "departure", "arrival", "cost")


@dataclass(kw_only=True, eq=False)
class TimedGraph(Sequencing):
    """Arcs that each have a departure, an arrival and a cost, with any number between two nodes.

    With one vehicle a point is the numbers of its arcs, in order. With several it has a row
    (vehicle, arc) for each leg. `plan` reads both.
    """

    method = "timed_graph"
    title = "a timed graph"

    #: The node that each arc leaves, or `LAUNCH`.
    origin: Array
    #: The node that each arc reaches.
    destination: Array
    #: When each arc leaves.
    departure: Array
    #: When each arc arrives.
    arrival: Array
    #: What each arc costs: its delta-v, if masses matter.
    cost: Array

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.has_loose_end:
            raise InputError("a timed graph takes earliest_end only where its vehicles return")
        for name in ARC_COLUMNS:
            column = np.asarray(getattr(self, name), dtype=float)
            if column.shape != (np.size(self.origin),) or not np.isfinite(column).all():
                raise InputError(f"a timed graph's {name} must be a finite number for each arc")
            setattr(self, name, column.astype(PLANNED_LEG[name]))
        for sound, problem in (
            ((self.origin >= LAUNCH) & (self.origin < self.nodes), "leaves no node"),
            ((self.destination >= 0) & (self.destination < self.nodes), "reaches no node"),
            (self.departure >= 0, "leaves before time 0"),
            (self.arrival >= self.departure, "arrives before it leaves"),
        ):
            if not sound.all():
                raise InputError(f"arc {sound.argmin()} of the timed graph {problem}")
        is_instant = self.is_depot(self.origin) & (self.arrival <= self.departure * (1 + 1e-11))
        if is_instant.any():  # a vehicle could go round for ever
            raise InputError(f"arc {is_instant.argmax()} leaves a depot and takes no time")

    @classmethod
    def of_legs(cls, routing: Sequencing, legs: Array, scope: str | None = None) -> "TimedGraph":
        """Its first arcs are an array of `PLANNED_LEG`, and any launches follow."""
        arcs = {name: legs[name] for name in ARC_COLUMNS}
        return routing.restated(cls, scope=scope, **arcs).with_launches()

    def usable(self) -> Array:
        """The numbers of the arcs that keep the windows, the horizon, `max_leg_time` and rules."""
        by_node, ends = self.by_node, self.destination
        return np.flatnonzero(
            (self.arrival >= by_node.earliest[ends] * (1 - ROUNDING))
            & (self.arrival <= by_node.latest[ends] * (1 + ROUNDING))
            & (self.arrival <= (self.departure + self.max_leg_time) * (1 + 2 * ROUNDING))
            & ((ends >= self.first_depot) | self.return_to_start)
            & ((ends >= self.first_target) | (self.origin != LAUNCH))
            & (ends != self.origin)
            & (self.departure >= self.ready_at[self.origin] * (1 - ROUNDING))
            & (self.penalty < np.inf)
        )

    @cached_property
    def _amounts(self) -> Array:
        return self.amounts(self.plan(np.arange(len(self.cost))))

    @cached_property
    def penalty(self) -> Array:
        """What the rules add to the objective for each arc; infinite if one forbids it."""
        if not self.forbids_legs:
            return np.zeros(len(self.cost))
        return self.leg_penalties(self.plan(np.arange(len(self.cost))), self._amounts)

    @property
    def uses(self) -> Array:
        """By arc and resource."""
        return self._amounts[:, 1:] if self.resources else np.empty((len(self.cost), 0))

    def plan(self, point: Array) -> Array:
        """A point as an array of `PLANNED_LEG`."""
        point = np.asarray(point, dtype=np.int64)
        vehicles, arcs = point.T if point.ndim == 2 else (0, point)
        plan = np.empty(len(arcs), PLANNED_LEG)
        plan["vehicle"] = vehicles
        for name in ARC_COLUMNS:
            plan[name] = getattr(self, name)[arcs]
        return plan

    def _broken_by(self, point: Array) -> Iterable[str]:
        # Over a narrower scope the model may fly a plan otherwise than it is listed.
        return self.broken_limits(self.plan(point)) if self.scope == WHOLE_PROBLEM else ()

    def with_launches(self) -> "TimedGraph":
        """The same graph with arcs from `LAUNCH` after its own, if a vehicle needs them.

        A target gets one just in time for each arc that leaves it, and one as each window opens.
        Where vehicles wait for each other, under a `gap` or a precedence, it also gets one as soon
        as each service could have ended.
        """
        if all(vehicle.start != LAUNCH for vehicle in self.vehicles):
            return self
        by_node, launches = self.by_node, []
        ended = np.append(self.arrival, by_node.earliest)
        ended += np.append(by_node.service_time[self.destination], by_node.service_time)
        for node in range(self.first_target, self.nodes):
            in_time = self.departure[self.origin == node] - by_node.service_time[node]
            times = np.append(np.minimum(in_time, by_node.latest[node]), by_node.earliest[node])
            if self.gap is not None:
                times = np.append(times, ended + self.gap)
            if any(then == node for _, then in self.precedences):
                times = np.append(times, ended)
            times = np.append(times, [ends for own, *ends in self.closed if own == node])
            times = np.unique(times)
            times = times[(times >= by_node.earliest[node]) & (times <= by_node.latest[node])]
            launches += [(LAUNCH, node, time, time, 0.0) for time in times]
        added = np.reshape(launches, (-1, len(ARC_COLUMNS))).T
        columns = zip(ARC_COLUMNS, added, strict=True)
        longer: dict[str, Any] = {
            name: np.append(getattr(self, name), new) for name, new in columns
        }
        return replace(self, **longer)
