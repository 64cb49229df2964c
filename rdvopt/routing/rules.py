"""Further rules of a routing problem, as data that the route evaluator and the MILP read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array


def require_flat(data: Any, owner: str) -> None:
    """For the array that a compiled function of a leg is handed."""
    if not (isinstance(data, np.ndarray) and data.ndim == 1 and data.flags.c_contiguous):
        raise InputError(f"{owner} data must be a contiguous array of one dimension")


@dataclass(frozen=True, kw_only=True, eq=False)
class LegRule:
    """Gives each leg an amount. Infinity, or anything else that is no number, forbids the leg."""

    #: What the check and the messages call it.
    name: str
    #: `function(data, origin, destination, departure, arrival, cost)`, compiled by numba or fit to
    #: be, and defined at the top of a module. The origin of a launch to a target is -1.
    function: Callable[..., float]
    #: A contiguous array of one dimension and any type.
    data: Array = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        require_flat(self.data, f"rule {self.name!r}:")

    def amounts(self, legs: Array) -> Array:
        """Of each of an array of `PLANNED_LEG`."""
        from rdvopt.routing.calls import ARGUMENTS, call_on_arrays

        try:
            return call_on_arrays(self.function, self.data, *(legs[name] for name in ARGUMENTS))[0]
        except IndexError:
            raise InputError(
                f"rule {self.name!r} reads past the end of an array; its data has {len(self.data)}"
                " entries"
            ) from None


@dataclass(frozen=True, kw_only=True, eq=False)
class LegPenalty(LegRule):
    """Each leg's amount is added to the objective."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Resource(LegRule):
    """Each leg uses its amount of something that every vehicle has a limited stock of."""

    #: The most that the legs of one route may use together.
    capacity: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (isinstance(self.capacity, Real) and 0 <= float(self.capacity) < np.inf):
            raise InputError(f"rule {self.name!r}: the capacity must be a number from 0 up")


@dataclass(frozen=True, kw_only=True)
class Precedence:
    """One target may be met only after another has been served, by any vehicle."""

    #: What the check and the messages call it.
    name: str
    #: The node whose service must have ended.
    first: int
    #: The node that waits for it.
    then: int


Rule = LegPenalty | Resource | Precedence
