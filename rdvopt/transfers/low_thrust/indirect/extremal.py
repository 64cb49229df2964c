"""A root of the conditions, and the same flight with other ends held or free."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.low_thrust.ends import ThrustEnds, open_ends, timed_end
from rdvopt.transfers.low_thrust.indirect.conditions import ThrustConditions


class Extremal(NamedTuple):
    """A root of the conditions, or a guess at one."""

    conditions: ThrustConditions
    x: Array
    #: The epsilon that it is for.
    blend: float = 0.0

    @property
    def ends(self) -> ThrustEnds:
        return self.conditions.ends_at(self.x)

    def changed(self, **changes: object) -> "Extremal":
        """The same flight, for conditions that are measured from its ends and have changes."""
        before = self.conditions
        after = replace(before, **{"ends": self.ends, "released": ()} | changes)  # type: ignore[arg-type]
        x = np.append(self.x[: before.size - len(before.free)], np.zeros(len(after.free)))
        return Extremal(after, x, self.blend)

    def held(self, effort: float = 1.0) -> "Extremal":
        """With every end held, but for one that a least time moves."""
        free = timed_end(self.conditions.problem)
        effort = self.conditions.mean_effort or effort
        return self.changed(free=free, mean_effort=effort if free else None)

    def released(self) -> "Extremal":
        """With every end that the problem leaves open let go by degrees."""
        kept, free = self.conditions.free, open_ends(self.conditions.problem)
        return self.changed(
            free=free,
            released=tuple(name for name in free if name not in kept),
            mean_effort=None if {"launch", "arrival"} <= set(free) else self.conditions.mean_effort,
        )
