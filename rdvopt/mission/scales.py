"""The units in which mu is 1, which NLPs and necessary conditions are written in."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array


class Scales(NamedTuple):
    """The units in which mu is 1 and a mission's sizes are near 1."""

    length: float
    speed: float
    time: float

    @classmethod
    def of(cls, length: float, mu: float) -> "Scales":
        return cls(length, math.sqrt(mu / length), math.sqrt(length**3 / mu))

    def state(self, row: Array) -> Array:
        return np.concatenate([row[:3] / self.length, row[3:6] / self.speed])
