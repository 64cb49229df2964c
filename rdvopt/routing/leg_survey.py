"""Routing over legs that a search has priced as it needs them, in batches."""

from collections.abc import Callable
from dataclasses import dataclass

from rdvopt.core.trajectory import Array
from rdvopt.routing.sequencing import Sequencing

#: Nodes, and a time for each.
DatedNodes = tuple[Array, Array]


@dataclass(kw_only=True, eq=False)
class LegSurvey(Sequencing):
    """Legs may leave and arrive at any time. A point is a plan: an array of `PLANNED_LEG`."""

    method = "leg_survey"
    title = "legs that are priced in batches"

    #: From starts, goals, and the rows of each to join, to those legs' costs; infinite for none.
    costs: Callable[[DatedNodes, DatedNodes, tuple[Array, Array]], Array]
    #: The longest step between dates that still shows where a pair's legs are cheap.
    step: float
    #: The most ordered pairs of nodes to price.
    max_pairs: int
    #: By origin and destination, about the least that a leg costs. If None, legs are sampled.
    distances: Array | None = None
    #: If `decode` flies legs that may cost other than `costs` says: from each leg's start and goal
    #: to what a flight like it cost beyond that; 0 if none was tried, and infinite if it failed.
    errors: Callable[[DatedNodes, DatedNodes], Array] | None = None
