"""The model. It knows no orbits: times and costs are plain numbers in the user's own units."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from rdvopt.core.checks import Check, holds
from rdvopt.core.errors import InputError, unknown
from rdvopt.core.fields import Number
from rdvopt.core.model import Model
from rdvopt.core.report import Table
from rdvopt.core.run import Run
from rdvopt.core.timed_graph import TimedGraph
from rdvopt.core.trajectory import Array, Encounter, Trajectory
from rdvopt.models.multi_arc_tsp.arcs import COLUMNS, Arcs, NodeName
from rdvopt.models.sequencing import TourOptions, does_not_fit

NotNegative = Annotated[Number, Field(ge=0)]
MAX_NODES = 5000


class MultiArcTsp(Model, TourOptions):
    """Visit every node once, by arcs that each leave at one time, for the least total cost."""

    kind = "multi-arc-tsp"

    arcs: Arcs
    #: By default the node named 0, or else where the first arc leaves from.
    start: NodeName | None = None
    service_time: NotNegative = 0.0
    time_cost: NotNegative = 0.0
    max_wait: NotNegative | None = None
    #: The latest arrival.
    horizon: NotNegative | None = None

    def objective(self, trajectory: Trajectory) -> float:
        flown = self._flown(trajectory)
        return math.fsum(self.arcs.cost[flown]) + self.time_cost * trajectory.duration

    def timed_graph(self, run: Run) -> TimedGraph:
        arcs, number = self.arcs, {name: node for node, name in enumerate(self._nodes)}
        arrival = arcs.departure + arcs.duration
        latest = math.inf if self.horizon is None else self.horizon * (1 + 4e-16)
        rows = np.flatnonzero(arrival <= latest)

        def decode(chosen: Array) -> Trajectory:
            flown = rows[chosen].tolist()
            met = [Encounter(arcs.destination[row], float(arrival[row])) for row in flown]
            return Trajectory(encounters=met, details={"arcs": flown})

        return TimedGraph(
            nodes=len(number),
            visits=self.visits_among(len(number) - 1),
            origin=np.array([number[name] for name in arcs.origin])[rows],
            destination=np.array([number[name] for name in arcs.destination])[rows],
            departure=arcs.departure[rows],
            arrival=arrival[rows],
            cost=arcs.cost[rows],
            service_time=self.service_time,
            return_to_start=self.return_to_start,
            time_cost=self.time_cost,
            max_wait=math.inf if self.max_wait is None else self.max_wait,
            decode=decode,
        )

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        arcs, flown, met = self.arcs, self._flown(trajectory), trajectory.encounters
        names = [encounter.body for encounter in met]
        yield from self.order_check(names, self._nodes[1:], self._nodes[0])
        stated = list(zip([self._nodes[0], *names], names, (e.t for e in met), strict=False))
        listed = [
            (arcs.origin[k], arcs.destination[k], arcs.departure[k] + arcs.duration[k])
            for k in flown
        ]
        yield holds("the arcs join the encounters", stated == listed)
        ready, scale = 0.0, 1e-3 * trajectory.duration or None
        for row, encounter in zip(flown, met, strict=False):
            wait = float(arcs.departure[row]) - ready
            yield Check("wait", wait, 0.0, at_least=True, scale=scale)
            if self.max_wait is not None:
                yield Check("max_wait", wait, self.max_wait, scale=scale)
            ready = encounter.t + self.service_time
        if self.horizon is not None:
            yield Check("horizon", trajectory.duration, self.horizon)

    def explain_failure(self, run: Run) -> str:
        from rdvopt.routing.labels import most_visits

        if run.stopped or run.nearest_miss or not (run.proof and run.proof.bound == math.inf):
            return super().explain_failure(run)
        graph = self.timed_graph(run)
        return does_not_fit(graph.visits, most_visits(graph))

    def report(self, trajectory: Trajectory) -> Iterator[Table]:
        columns = list(self.arcs.columns().values())
        rows = [
            [
                f"{cell:.10g}" if isinstance(cell, float) else cell
                for cell in (c[k] for c in columns)
            ]
            for k in self._flown(trajectory)
        ]
        yield Table("Arcs", list(COLUMNS), rows)

    def _flown(self, trajectory: Trajectory) -> list[int]:
        """The rows of the table that an answer names; none if a damaged file names no such rows."""
        rows = trajectory.details.get("arcs")
        known = isinstance(rows, list) and all(
            type(row) is int and 0 <= row < len(self.arcs.cost) for row in rows
        )
        return rows if known and rows else []

    @cached_property
    def _nodes(self) -> list[str]:
        """The start comes first."""
        names = dict.fromkeys([*self.arcs.origin, *self.arcs.destination])
        start = self.start or ("0" if "0" in names else self.arcs.origin[0])
        if start not in names:
            raise InputError(f"start: {unknown('node', start, names)}")
        return [start, *sorted(names.keys() - {start})]

    @model_validator(mode="after")
    def _of_a_size_to_solve(self) -> Self:
        if len(self._nodes) > MAX_NODES:
            raise InputError(f"arcs: {len(self._nodes):,} nodes pass the limit of {MAX_NODES:,}")
        self.visits_among(len(self._nodes) - 1)
        return self
