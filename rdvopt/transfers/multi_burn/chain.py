"""Burns joined by coasts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rdvopt.core.trajectory import Array, Impulse


@dataclass(frozen=True, eq=False)
class BurnChain:
    """A row for each node. The last is the arrival, and has no burn unless one matches speeds."""

    t: Array
    r: Array
    #: Just before each burn.
    v: Array
    dv: Array

    @classmethod
    def of(cls, nodes: Array) -> Self:
        return cls(nodes["t"], nodes["r"], nodes["v"], nodes["dv"])

    def __len__(self) -> int:
        return len(self.t)

    @property
    def sizes(self) -> Array:
        return np.linalg.norm(self.dv, axis=1)

    @property
    def before(self) -> Array:
        return np.hstack([self.r, self.v])

    @property
    def after(self) -> Array:
        return np.hstack([self.r, self.v + self.dv])

    def impulses(self) -> list[Impulse]:
        return [Impulse(*node) for node in zip(self.t, self.r, self.dv, strict=True)]
