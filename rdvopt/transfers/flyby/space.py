"""The flyby sequences of all orders as one space of points, for any black-box solver."""

from collections.abc import Callable, Iterator
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.flyby.kernels.sequence import ROW
from rdvopt.transfers.flyby.multistart import SAME_DATES
from rdvopt.transfers.flyby.sequence import FlybySequence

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


class SequenceSpace:
    """A point holds the variables of the longest sequence, and then any order that is searched."""

    def __init__(
        self, orders: Orders, sequence_of: Callable[[Order], FlybySequence | None]
    ) -> None:
        """`sequence_of` gives None for an order that no dates fit."""
        self.orders, self._sequence_of = orders, sequence_of
        self._sequences: dict[Order, FlybySequence | None] = {}
        if orders.at_most:
            self._columns = np.arange(ROW * (orders.at_most + 1) + 1)
            own = np.ones(len(self._columns))
            cell = np.full(len(own), np.inf)
        else:
            sequence = self.sequence(())
            assert sequence is not None
            is_date = np.arange(len(sequence.upper)) % ROW == 0
            self._columns = np.flatnonzero(sequence.upper + is_date)
            own, cells = sequence.upper[self._columns], np.full((len(sequence.stops), ROW), np.inf)
            widths = np.ptp(sequence.windows, axis=1) + 1e-9
            cells[:, 0] = SAME_DATES * sequence.stops["radian_time"] / widths
            cell = cells.ravel()[self._columns]
        self.upper = np.concatenate([own, np.full(orders.at_most, orders.choices)])
        #: A thousandth of this tells one answer from another: by its order, or else by its dates.
        self.cell = np.concatenate([np.minimum(1e3 * cell, 1e9), np.ones(orders.at_most)])

    def sequence(self, order: Order) -> FlybySequence | None:
        if order not in self._sequences:
            self._sequences[order] = self._sequence_of(order)
        return self._sequences[order]

    def on_sequence(self, sequence: FlybySequence, points: Array) -> Array:
        """Points of the space as those of their sequence."""
        used = self._columns[self._columns < len(sequence.upper)]
        own = np.zeros((len(points), len(sequence.upper)))
        own[:, used] = points[:, : len(used)]
        return np.clip(own, 0.0, sequence.upper)

    def in_space(self, order: Order, own: Array) -> Array:
        """The inverse of `on_sequence`."""
        used = self._columns[self._columns < own.shape[1]]
        points = np.zeros((len(own), len(self.upper)))
        points[:, : len(used)] = own[:, used]
        points[:, len(self._columns) : len(self._columns) + len(order)] = order
        return points

    def fitness(self, points: Array) -> Array:
        """Rows of the cost and the broken limits."""
        values = np.full((len(points), 2), np.inf)
        for order, rows in self.orders.rows_of_each(points).items():
            if sequence := self.sequence(order):
                values[rows] = sequence.fitness(self.on_sequence(sequence, points[rows]))
        return values
