"""Forces that read a table of dates, such as the Moon's places or the air's density.

Dates are cut into blocks of a few days, with a record of numbers for each. A record depends on its
dates alone, so no flight depends on which others were flown.
"""

import copy
import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Self

import numpy as np

from rdvopt.core.dates import JD_OF_MJD2000, from_tdb
from rdvopt.core.units import DAY
from rdvopt.dynamics.force import Force, StateFunction
from rdvopt.dynamics.frames import EARTH_SPIN
from rdvopt.numerics.compiled import bare, fma
from rdvopt.numerics.vectors import Array, Vector

#: With so many terms in a block, a polynomial follows the Moon to a few metres.
BLOCK_DAYS, _TERMS = 4.0, 12
_NODES = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
#: The size of a record of `polynomials`.
POLYNOMIALS = 3 * _TERMS
#: The parameters begin with these. The force's own numbers follow, and then the records.
_PHASE, _FIRST_BLOCK, _BLOCKS, _RECORD_SIZE, _RECORDS, OWN = range(6)


class Tabulated(Force):
    """`record` gives the numbers of a block, which is counted from MJD2000 0."""

    record: Callable[[int], Array]
    #: The date of t = 0.
    epoch: float
    _is_tabulated = True

    def __init__(
        self,
        name: str,
        acceleration: StateFunction,
        parameters: Sequence[float] | Array,
        record: Callable[[int], Array],
        epoch: float,
    ) -> None:
        super().__init__(name, acceleration, parameters)
        vars(self).update(record=record, epoch=float(epoch))

    def _parameters_between(self, first: float, last: float) -> Array:
        block, phase = divmod(self.epoch, BLOCK_DAYS)
        low, high = (math.floor((phase + t / DAY) / BLOCK_DAYS) for t in (first - 1, last + 1))
        records = [self.record(int(block) + k) for k in range(low, high + 1)]
        head = [phase * DAY, low, len(records), len(records[0]), OWN + len(self.parameters)]
        return np.concatenate([head, self.parameters, *records])

    @property
    def _uses_mass(self) -> bool:
        return False


class OnSurface(Tabulated):
    """Its parameters begin with an area in m2, a ratio of area to mass, and a coefficient.

    The ratio serves where the area is 0.
    """

    def scaled(self, factor: float) -> Self:
        area, ratio, coefficient = self.parameters[:3]
        return self._with(area, ratio, factor * coefficient)

    def _on_surface(self, area_to_mass: float | None) -> Self:
        _, ratio, coefficient = self.parameters[:3]
        return self._with(0.0, ratio if area_to_mass is None else area_to_mass, coefficient)

    @property
    def _uses_mass(self) -> bool:
        return bool(self.parameters[0])

    def _with(self, *surface: float) -> Self:
        other = copy.copy(self)
        vars(other)["parameters"] = np.append(surface, self.parameters[3:])
        return other


@bare
def area_to_mass(parameters: Array, mass: float) -> float:
    """Of an `OnSurface`, times its coefficient."""
    area, ratio, coefficient = parameters[OWN], parameters[OWN + 1], parameters[OWN + 2]
    return coefficient * (area / mass if area else ratio)


def polynomials(function: Callable[[Array], Array], block: int) -> Array:
    """The record of three functions of the date, as `three_at` reads it."""
    values = function(BLOCK_DAYS * (block + 0.5 + 0.5 * _NODES))
    return np.linalg.solve(np.vander(_NODES), values).ravel()


@bare
def record_at(t: float, parameters: Array) -> tuple[Array, float]:
    """With the place in its block, from -1 to 1; NaN outside the table."""
    place = (t + parameters[_PHASE]) * (1.0 / (BLOCK_DAYS * DAY))
    block = np.floor(place)
    row = block - parameters[_FIRST_BLOCK]
    if not 0.0 <= row < parameters[_BLOCKS]:
        row, place = 0.0, math.nan
    start = int(parameters[_RECORDS] + row * parameters[_RECORD_SIZE])
    return parameters[start:], 2.0 * (place - block) - 1.0


@bare
def three_at(record: Array, x: float) -> Vector:
    a = b = c = 0.0
    for k in range(0, 3 * _TERMS, 3):
        a, b, c = fma(a, x, record[k]), fma(b, x, record[k + 1]), fma(c, x, record[k + 2])
    return a, b, c


def universal_lag(epoch: float) -> float:
    """TDB less UT1, in days. UTC at the epoch stands for UT1, so no leap second jolts the Earth."""
    return epoch - float(from_tdb(float(epoch), "UTC"))


@lru_cache(maxsize=16384)
def orientation(lag: float, turns_a_day: float, block: int) -> Array:
    """The record of the pole's X and Y, and of the angle about it of the meridian of Greenwich.

    Less one turn a day, that is the meridian of midnight (IAU 2006/2000A; no polar motion).
    """
    import erfa

    middle = BLOCK_DAYS * (block + 0.5)

    def pole_and_angle(dates: Array) -> Array:
        x, y, locator = erfa.xys06a(JD_OF_MJD2000, dates)
        angle = erfa.era00(JD_OF_MJD2000, middle - lag) + math.tau * turns_a_day * lag
        angle += (EARTH_SPIN * DAY - math.tau * turns_a_day) * (dates - middle)
        return np.column_stack([x, y, angle - locator])

    return polynomials(pole_and_angle, block)


@bare
def axes_at(record: Array, place: float) -> tuple[Vector, Vector, Vector]:
    """Those of a record of `orientation` (IERS Conventions 2010, eq. 5.10)."""
    x, y, angle = three_at(record, place)
    square, cos, sin = x * x + y * y, math.cos(angle), math.sin(angle)
    a = 0.5 + 0.125 * square
    along, across = cos * x + sin * y, cos * y - sin * x
    return (
        (cos - a * x * along, sin - a * y * along, -along),
        (-sin - a * x * across, cos - a * y * across, -across),
        (x, y, 1.0 - a * square),
    )
