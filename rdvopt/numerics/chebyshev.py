"""Array-valued functions of time, as a polynomial on each of several pieces."""

from typing import Any, NamedTuple

import numpy as np

from rdvopt.numerics.compiled import bare, fma, kernel
from rdvopt.numerics.vectors import Array

DEGREE = 12
_POWERS = np.arange(DEGREE + 1)
#: Chebyshev's extreme points, which hold both ends of a piece.
_NODES = -np.cos(np.pi * _POWERS / DEGREE)
_FROM_VALUES = np.linalg.inv(np.vander(_NODES, increasing=True))


def spread(breaks: Array, places: Array = _NODES) -> Array:
    """The times (pieces, places) of the same places, from -1 to 1, in each piece."""
    return breaks[:-1, None] * (1 - places) / 2 + breaks[1:, None] * (1 + places) / 2


@bare
def evaluate(breaks: Array, terms: Array, t: float, piece: int, out: Array) -> int:
    """By Horner's rule. It looks for the time's piece from a given one, and returns it."""
    while piece < len(breaks) - 2 and breaks[piece + 1] < t:
        piece += 1
    while piece > 0 and breaks[piece] >= t:
        piece -= 1
    x = (2 * t - breaks[piece] - breaks[piece + 1]) / (breaks[piece + 1] - breaks[piece])
    for column in range(len(out)):
        value = 0.0
        for power in range(DEGREE, -1, -1):
            value = fma(value, x, terms[piece, power, column])
        out[column] = value
    return piece


@kernel
def _evaluated(breaks: Array, terms: Array, times: Array) -> Array:
    values, piece = np.empty((len(times), terms.shape[2])), 0
    for row in range(len(times)):
        piece = evaluate(breaks, terms, times[row], piece, values[row])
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
        values = _evaluated(self.breaks, self.flat, np.array(times, dtype=float).ravel())
        return values.reshape(np.shape(times) + self.terms.shape[2:])

    def on(self, breaks: Array) -> "Piecewise":
        """The same function, if each new piece lies within an old one."""
        return Piecewise.through(breaks, self(spread(breaks).ravel()))

    def rate(self) -> "Piecewise":
        factors = 2 * _POWERS[:, None] / np.diff(self.breaks)[:, None, None]
        return Piecewise(self.breaks, np.roll(self.flat * factors, -1, 1).reshape(self.terms.shape))

    def tails(self) -> Array:
        """For each piece, its last two Chebyshev coefficients: a measure of what is left out."""
        return np.linalg.norm(self.flat[:, -2:], axis=2) @ 0.5 ** (_POWERS[-2:] - 1)

    def bulges(self, step: float) -> Array:
        """For each piece, the most by which it leaves a chord between places a step apart."""
        return step**2 / 8 * np.linalg.norm(self.flat, axis=2) @ (_POWERS * (_POWERS - 1))

    @property
    def flat(self) -> Array:
        """The terms, with each value in one row."""
        return self.terms.reshape(len(self.terms), DEGREE + 1, -1)
