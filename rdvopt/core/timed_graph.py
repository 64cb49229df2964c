"""The formulations behind sequencing. A tour leaves node 0 at time 0 or later."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rdvopt.core.formulations import Formulation
from rdvopt.core.trajectory import Array


@dataclass(kw_only=True, eq=False)
class Sequencing(Formulation):
    nodes: int
    #: How many nodes other than 0 a tour visits, each once.
    visits: int
    return_to_start: bool = False
    #: Charged for each unit of time until the last arrival.
    time_cost: float = 0.0
    #: The longest wait, from time 0 or from the end of a service.
    max_wait: float = math.inf


@dataclass(kw_only=True, eq=False)
class TimedGraph(Sequencing):
    """Arcs with a departure, an arrival and a cost. A point is the arcs of a tour, in order."""

    method = "timed_graph"
    title = "a timed graph"

    origin: Array
    destination: Array
    departure: Array
    arrival: Array
    cost: Array
    service_time: float = 0.0


@dataclass(kw_only=True, eq=False)
class Timetable(Sequencing):
    """The cost of every leg on a lattice of times, counted in steps.

    A leg's span runs from its departure to the end of the service at its destination. A point has a
    row (destination, departure, span) for each leg.
    """

    method = "timetable"
    title = "a timetable of legs"

    #: By origin and destination, a row of `costs`, or -1 where there is no leg.
    rows: Array
    #: Single precision, by row, departure and span - 1; infinite where a leg cannot be flown.
    costs: Array
    #: Nodes in the order of a known tour, to start from.
    known_order: Sequence[int] = ()
