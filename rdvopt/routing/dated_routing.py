"""Routing with free dates, on an estimate of what any leg costs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.routing.sequencing import Sequencing


@dataclass(frozen=True, kw_only=True, eq=False)
class LegEstimate:
    """The cost of one leg, in a form that a compiled search can call millions of times."""

    #: `function(data, origin, destination, departure, arrival)`, compiled by numba or fit to be,
    #: and defined at the top of a module. It takes two nodes and two times and returns the cost,
    #: infinite where there is no leg. A low-thrust leg returns a pair: the cost, and the least
    #: acceleration that flies it, in km/s2.
    function: Callable[..., Any]
    #: A contiguous array of one dimension and any type, such as one record for each node.
    data: Array
    #: Whether leaving later for the same arrival can be cheaper. If not, only arrivals are sought.
    waiting_pays: bool = True
    #: Roughly how long one call takes, in s. It sizes the search, which then needs no clock.
    seconds: float = 5e-8
    #: If it stands for listed legs: the routing problem's `amounts` of each. The function's second
    #: value is then the row of the leg that it chose.
    amounts: Array | None = None

    def __post_init__(self) -> None:
        data = self.data
        if not (isinstance(data, np.ndarray) and data.ndim == 1 and data.flags.c_contiguous):
            raise InputError("an estimate's data must be a contiguous array of one dimension")


class DatedBodies(NamedTuple):
    """Bodies, each at a time of its own."""

    #: Each one's node, which is its place in a kind of leg's list of bodies.
    body: Array
    #: In s since t = 0.
    time: Array


class Survey(NamedTuple):
    """The estimates of many legs."""

    #: Each leg's delta-v, in km/s, whether or not it keeps the limits.
    cost: Array
    #: By how much each breaks the limits, as a fraction; 0 if it keeps them.
    violation: Array
    #: How many Lambert problems were solved.
    lambert_solves: int = 0
    #: Under power, the least acceleration that flies each, in km/s2.
    acceleration: Array | float = 0.0

    @property
    def kept_costs(self) -> Array:
        """Infinite where a limit is broken."""
        return np.where(self.violation == 0, self.cost, math.inf)


class LegScreen(NamedTuple):
    """What a search needs to find the few legs that are under a cap. It must pickle."""

    #: As a `DatedRouting`'s, with a ceiling on the cost, above which it need find no leg.
    survey: Callable[[DatedBodies, DatedBodies, tuple[Array, Array], float], Survey]
    #: By origin and destination, a cost that no leg is under.
    floors: Array
    #: By node, the time in which the cost of a leg swings with its date there.
    periods: Array
    #: No leg that costs more is of use.
    most: float


@dataclass(kw_only=True, eq=False)
class DatedRouting(Sequencing):
    """Legs may leave and arrive at any time. A point is a plan: an array of `PLANNED_LEG`."""

    method = "dated_routing"
    title = "a routing problem with free dates"

    #: What a leg is expected to cost.
    estimate: LegEstimate
    #: From a plan to the true cost of each of its legs: infinite if it cannot be flown, NaN if
    #: there was no time to try. A search calls it before it offers the plan, and learns from it.
    #: None if the estimate is exact.
    fly: Callable[[Array], Array] | None = None
    #: Roughly the CPU seconds that `fly` takes for a leg. It sets how many plans are flown.
    flight_seconds: float = 0.2
    #: A plan to go on from, such as the best of an earlier solver in a chain.
    known_plan: Array | None = None
    #: A quicker way to price many legs: from starts, goals, and the rows of each to
    #: join. If None, the estimate is called for each.
    survey: Callable[[DatedBodies, DatedBodies, tuple[Array, Array]], Survey] | None = None
    #: The time in which the cost of a leg swings up and down, if it does.
    period: float = math.inf
    #: Gives about the least cost by origin and destination. If None, legs are sampled.
    distances: Callable[[], Array] | None = None
    #: About so many ordered pairs of nodes are priced in batches; by `beam`, up to 4 times that.
    max_pairs: int = 4000
    #: If given, `anneal` plans one vehicle's tour from the earliest arrivals under its caps.
    screen: LegScreen | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not math.isfinite(self.horizon):
            raise InputError("routing with free dates needs a finite horizon")
