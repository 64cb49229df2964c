"""The boxes of a branch and bound, as the rows of one array."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from rdvopt.core.trajectory import Array

#: A side this short, for the size of its ends, is mostly rounding.
_RESOLUTION = 1e-13


@dataclass(frozen=True)
class Boxes:
    """A row for each: so many `notes`, its two corners, its bound, and the side to split."""

    rows: Array
    notes: ClassVar[int] = 0

    @classmethod
    def of(cls, lower: Array, upper: Array) -> Self:
        unknown = np.broadcast_to([-math.inf, 0.0], (len(lower), 2))
        return cls(np.hstack([np.zeros((len(lower), cls.notes)), lower, upper, unknown]))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Any) -> Self:
        return type(self)(self.rows[chosen])

    def joined(self, *others: Self) -> Self:
        return type(self)(np.concatenate([self.rows, *(other.rows for other in others)]))

    @property
    def lower(self) -> Array:
        return self.rows[:, self.notes : (self.rows.shape[1] + self.notes) // 2 - 1]

    @property
    def upper(self) -> Array:
        return self.rows[:, (self.rows.shape[1] + self.notes) // 2 - 1 : -2]

    @property
    def least(self) -> Array:
        return self.rows[:, -2]

    @property
    def bound(self) -> float:
        return float(self.least.min(initial=math.inf))

    def lowest(self, count: int) -> tuple[Self, Self]:
        """So many with the lowest bounds, and the rest."""
        if len(self) <= count:
            return self, self[:0]
        order = np.argpartition(self.least, count)
        return self[order[:count]], self[order[count:]]

    def halves(self) -> tuple[Self, Self]:
        """Both halves of each box, and the boxes that are too small to split."""
        each, sides = np.arange(len(self)), self.rows[:, -1].astype(int)
        start, end = self.lower[each, sides], self.upper[each, sides]
        wide = end - start > _RESOLUTION * np.maximum(np.maximum(-start, end), 1e-30)
        first, second = self[wide], self[wide]
        cut = np.arange(len(first)), sides[wide]
        first.upper[cut] = second.lower[cut] = (0.5 * start + 0.5 * end)[wide]
        return first.joined(second), self[~wide]


def covering(lower: Array, upper: Array, most: int) -> tuple[Array, Array]:
    """At most so many boxes that cover the given ones, by snapping them outward to a grid."""
    if len(lower) <= most:
        return lower, upper
    origin = lower.min(axis=0)
    cell = np.maximum(upper.max(axis=0) - origin, 1e-300) / 4096
    while True:
        places = np.floor((lower - origin) / cell), np.ceil((upper - origin) / cell)
        _, groups = np.unique(np.hstack(places), axis=0, return_inverse=True)
        count = groups.max() + 1
        merged = [np.full((count, lower.shape[1]), end) for end in (math.inf, -math.inf)]
        np.minimum.at(merged[0], groups.ravel(), lower)
        np.maximum.at(merged[1], groups.ravel(), upper)
        lower, upper, cell = merged[0], merged[1], 2 * cell
        if count <= most:
            return lower, upper
