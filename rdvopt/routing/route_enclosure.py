"""Routing with free dates, on rigorous bounds over boxes of legs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from rdvopt.core.trajectory import Array
from rdvopt.routing.sequencing import Sequencing


class BoundedLegs(NamedTuple):
    """Of boxes of legs between two nodes. Only `least` and `dates` enter a proof."""

    #: Under the cost of each leg that keeps the limits and the ceiling; infinite if none does.
    least: Array
    #: Rows of the earliest and the latest departure of those legs, and the same of their arrival.
    dates: Array
    #: The side to split for a better bound, and that for closer dates.
    cost_side: Array
    date_side: Array
    #: What a leg on the middle dates costs; infinite if there is none.
    middle: Array
    #: About how much splitting could raise the bound. It is above 0.
    looseness: Array


def middle_dates(dates: Array) -> Array:
    """Rows (departure, arrival), from the `dates` of `BoundedLegs`."""
    return (dates[:, ::2] + dates[:, 1::2]) / 2


class PairBounds(Protocol):
    """All the legs from one node to another, within their windows. It is sent to workers."""

    def whole(self) -> tuple[Array, Array]:
        """The lower and the upper corners of boxes that hold them all."""

    def bound(self, lower: Array, upper: Array, ceilings: Array) -> BoundedLegs:
        """It may narrow each box, in place, about its legs that cost less than its ceiling."""


@dataclass(kw_only=True, eq=False)
class RouteEnclosure(Sequencing):
    """One vehicle's least sum of costs, none negative. A point is an array of `PLANNED_LEG`."""

    method = "route_enclosure"
    title = "rigorous bounds"

    #: From an origin and a destination to their legs.
    legs: Callable[[int, int], PairBounds]
    #: From a plan, whose dates may overlap, to a local minimum near it and that one's objective.
    polish: Callable[[Array], tuple[Array, float]]
    #: A proof is closed at this gap or at this share of the objective, whichever is less.
    tolerance: float
    relative_tolerance: float
    #: The objective's unit, so that the solver's tolerance can be written as a quantity.
    unit: str

    def closing_gap(self, objective: float) -> float:
        """It stays above 0, so that a tour that costs nothing can be proved."""
        return min(self.tolerance, max(self.relative_tolerance * objective, 1e-4 * self.tolerance))
