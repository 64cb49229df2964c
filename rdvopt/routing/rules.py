"""A user's array functions of legs: what they are handed, and how their answers are read."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from rdvopt.core.errors import InputError, unknown
from rdvopt.core.trajectory import Array


class Legs:
    """Many unrelated legs, as arrays of one length. A table of arcs keeps its own units."""

    def __init__(self, rows: Array, names: Array) -> None:
        self._rows, self._names = rows, names

    def __len__(self) -> int:
        return len(self._rows)

    @cached_property
    def origin(self) -> Array:
        """The name of the body that is left; "launch" for a launch to a first target."""
        return self._names[self._rows["origin"]]

    @cached_property
    def destination(self) -> Array:
        """The name of the body that is met."""
        return self._names[self._rows["destination"]]

    @cached_property
    def departure(self) -> Array:
        """In s since t = 0."""
        return np.minimum(np.maximum(self._rows["departure"], 0.0), self._rows["arrival"])

    @cached_property
    def arrival(self) -> Array:
        """In s since t = 0."""
        return self._rows["arrival"].copy()

    @cached_property
    def delta_v(self) -> Array:
        """In km/s."""
        return self._rows["cost"].copy()


LegFunction = Callable[[Legs], Any]


def penalties(function: LegFunction, rows: Array, names: Array) -> Array:
    """What a `leg_penalty` gives for these `PLANNED_LEG`."""
    return _numbers(function(Legs(rows, names)), "leg_penalty", rows, names)


def uses(function: LegFunction, resources: Mapping[str, float], rows: Array, names: Array) -> Array:
    """What a `leg_resources` gives for them, with a column for each resource."""
    given = function(Legs(rows, names))
    if not isinstance(given, Mapping):
        raise InputError(f"leg_resources must return a dict of arrays, not {type(given).__name__}")
    for name in given.keys() - resources.keys():
        problem = unknown("resource", name, resources) if resources else f"{name!r} has no capacity"
        raise InputError(f"leg_resources: {problem}; `resources` says how much a vehicle has")
    for name in resources.keys() - given.keys():
        raise InputError(f"resources: leg_resources returns no {name!r}")
    columns = [_numbers(given[name], f"leg_resources[{name!r}]", rows, names) for name in resources]
    return np.reshape(columns, (len(resources), len(rows))).T


def _numbers(given: Any, source: str, rows: Array, names: Array) -> Array:
    """A plain number serves for all legs. NumPy's does not, since it comes of a sum over them."""
    values = np.full(len(rows), given) if type(given) in (int, float) else np.asarray(given)
    if values.dtype.kind not in "biuf" or values.shape != (len(rows),):
        found = f"an array of {values.dtype} with the shape {values.shape}"
        raise InputError(
            f"{source} must give one number for each of the {len(rows):,} legs that it is handed, "
            f"not {found if values.ndim else f'{given!r:.60}'}"
        )
    if not (is_number := values > -math.inf).all():
        leg = rows[wrong := is_number.argmin()]
        raise InputError(
            f"{source} gives {values[wrong]} for the leg from {str(names[leg['origin']])!r} to "
            f"{str(names[leg['destination']])!r} that leaves at {leg['departure']:g}, arrives at "
            f"{leg['arrival']:g} and costs {leg['cost']:g}; give a number, or infinity to forbid it"
        )
    return values.astype(float, copy=False)
