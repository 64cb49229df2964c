"""The orders in which flybys may be made: sequences of choices, each numbered from 1."""

from collections.abc import Iterator
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array

Order = tuple[int, ...]


class Orders(NamedTuple):
    """With no choices there is one order, the empty one."""

    choices: int = 0
    at_most: int = 0

    @property
    def total(self) -> int:
        return sum(self.choices**length for length in range(self.at_most + 1))

    def shortest(self, most: int) -> list[Order]:
        every = range(1, self.choices + 1)
        by_length = (product(every, repeat=length) for length in range(self.at_most + 1))
        return list(islice((order for same in by_length for order in same), most))

    def neighbours(self, order: Order) -> Iterator[Order]:
        """Those with one flyby more, one changed, or one fewer."""
        for k, choice in product(range(len(order) + 1), range(1, self.choices + 1)):
            if len(order) < self.at_most:
                yield (*order[:k], choice, *order[k:])
            if k < len(order):
                yield (*order[:k], choice, *order[k + 1 :])
                yield order[:k] + order[k + 1 :]

    def rows_of_each(self, points: Array) -> dict[Order, list[int]]:
        """A point ends with a number for each flyby that it may make, and 0 makes none."""
        if not self.at_most:
            return {(): list(range(len(points)))}
        rows: dict[Order, list[int]] = {}
        slots = np.clip(np.rint(points[:, -self.at_most :]), 0, self.choices).astype(int)
        for row, numbers in enumerate(slots.tolist()):
            rows.setdefault(tuple(filter(None, numbers)), []).append(row)
        return rows
