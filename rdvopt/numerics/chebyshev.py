"""Array-valued functions of time, as a polynomial on each of several pieces."""

from typing import Any, NamedTuple

import numpy as np

from rdvopt.numerics.compiled import kernel
from rdvopt.numerics.vectors import Array

DEGREE = 12
_POWERS = np.arange(DEGREE + 1)
#: Chebyshev's extreme points, which hold both ends of a piece.
_NODES = -np.cos(np.pi * _POWERS / DEGREE)
_FROM_VALUES = np.linalg.inv(np.vander(_NODES, increasing=True))


def spread(breaks: Array, places: Array = _NODES) -> Array:
    """The times (pieces, places) of the same places, from -1 to 1, in each piece."""
    return breaks[:-1, None] * (1 - places) / 2 + breaks[1:, None] * (1 + places) / 2


@kernel
def _evaluated(breaks: Array, terms: Array, times: Array) -> Array:
    """By Horner's rule. The first and the last piece reach beyond their ends."""
    values, piece = np.zeros((len(times), terms.shape[2])), 0
    for row, t in enumerate(times):
        while piece < len(breaks) - 2 and breaks[piece + 1] < t:
            piece += 1
        while piece > 0 and breaks[piece] >= t:
            piece -= 1
        x = (2 * t - breaks[piece] - breaks[piece + 1]) / (breaks[piece + 1] - breaks[piece])
        for power in range(DEGREE, -1, -1):
            for column in range(terms.shape[2]):
                values[row, column] = values[row, column] * x + terms[piece, power, column]
    return values


class Piecewise(NamedTuple):
    breaks: Array
    #: (pieces, DEGREE + 1, ...), the constant first, in a variable that runs from -1 to 1.
    terms: Array

    @classmethod
    def through(cls, breaks: Array, values: Array) -> "Piecewise":
        """From the values at `spread(breaks).ravel()`."""
        terms = _FROM_VALUES @ values.reshape(len(breaks) - 1, DEGREE + 1, -1)
        return cls(breaks, terms.reshape(-1, DEGREE + 1, *values.shape[1:]))

    def __call__(self, times: Any) -> Array:
        values = _evaluated(self.breaks, self._flat, np.array(times, dtype=float).ravel())
        return values.reshape(np.shape(times) + self.terms.shape[2:])

    def at_places(self, places: Array) -> Array:
        """The flattened values at `spread(breaks, places)`."""
        return np.vander(places, DEGREE + 1, True) @ self._flat

    def on(self, breaks: Array) -> "Piecewise":
        """The same function, if each new piece lies within an old one."""
        return Piecewise.through(breaks, self(spread(breaks).ravel()))

    def rate(self) -> "Piecewise":
        factors = 2 * _POWERS[:, None] / np.diff(self.breaks)[:, None, None]
        return Piecewise(
            self.breaks, np.roll(self._flat * factors, -1, 1).reshape(self.terms.shape)
        )

    def tails(self) -> Array:
        """For each piece, its last two Chebyshev coefficients: a measure of what is left out."""
        return np.linalg.norm(self._flat[:, -2:], axis=2) @ 0.5 ** (_POWERS[-2:] - 1)

    def bulges(self, step: float) -> Array:
        """For each piece, the most by which it leaves a chord between places a step apart."""
        return step**2 / 8 * np.linalg.norm(self._flat, axis=2) @ (_POWERS * (_POWERS - 1))

    @property
    def _flat(self) -> Array:
        return self.terms.reshape(len(self.terms), DEGREE + 1, -1)
