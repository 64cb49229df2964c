"""Drag in NRLMSISE-00's atmosphere, which turns with the Earth.

The model is slow, and rounds to single precision. So the logarithm of its density is fitted, every
few days, by a smooth series in the altitude, the latitude and the local time.
"""

import math
from functools import cache, lru_cache, partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.polynomial import chebyshev

from rdvopt.dynamics.frames import EARTH_SPIN
from rdvopt.dynamics.tabulated import (
    BLOCK_DAYS,
    POLYNOMIALS,
    OnSurface,
    area_to_mass,
    axes_at,
    orientation,
    record_at,
    universal_lag,
)
from rdvopt.numerics.compiled import bare, fma
from rdvopt.numerics.vectors import Array, Vector, combine, cross, dot, norm, scale, vector

#: WGS 84's ellipsoid.
EARTH_RADIUS, _FLATTENING = 6378.137, 1 / 298.257223563
#: In km. A flight fails below the first, and half of the series' range is within the second of it.
_LOWEST, _MIDDLE = 100.0, 500.0
#: The series' terms in the altitude, and its degree on the sphere.
_LEVELS, _DEGREE = 24, 6
#: Its functions on the sphere, at both ends of a block.
_WIDTH = 2 * (_DEGREE + 1) ** 2


class Drag(OnSurface):
    def __init__(self, parameters: list[float], f107: float, ap: float, epoch: float) -> None:
        record = partial(_record, universal_lag(epoch), f107, ap)
        super().__init__("drag", _drag, parameters, record, epoch)


@lru_cache(maxsize=4096)
def _record(lag: float, f107: float, ap: float, block: int) -> Array:
    """The axes of the local time, and the series at the block's two ends, side by side."""
    dates = np.datetime64("2000-01-01") + int(BLOCK_DAYS) * np.array([block, block + 1])
    days = (dates - dates.astype("datetime64[Y]")).astype(int)
    series = np.stack([_series(f107, ap, int(day)) for day in days], axis=-1)
    return np.append(orientation(lag, 1.0, block), series)


@cache
def _grid() -> tuple[list[Array], Array, Array]:
    """Altitudes, latitudes and local times in degrees; the levels; and the fit on the sphere."""
    x, z = (np.cos(np.pi * (np.arange(n) + 0.5) / n) for n in (_LEVELS, _DEGREE + 2))
    hours = np.linspace(0.0, math.tau, 2 * _DEGREE + 1, endpoint=False)
    grid = np.meshgrid(x, z, hours, indexing="ij")
    sine, around = grid[1][0].ravel(), (np.sqrt(1 - grid[1] ** 2) * np.exp(1j * grid[2]))[0].ravel()
    basis = [
        part(around**m) * sine**power
        for m in range(_DEGREE + 1)
        for power in range(_DEGREE - m, -1, -1)
        for part in ((np.real, np.imag) if m else (np.real,))
    ]
    altitudes = _LOWEST + _MIDDLE * (1 + grid[0]) / (1 - grid[0])
    places = [each.ravel() for each in (altitudes, *np.degrees([np.arcsin(grid[1]), grid[2]]))]
    return places, x, np.linalg.pinv(basis)


@lru_cache(maxsize=1024)
def _series(f107: float, ap: float, day_of_year: int) -> Array:
    """The terms in the longitude and the universal time are left out. They average out in a day."""
    import pymsis

    (altitudes, latitudes, hours), levels, fit = _grid()
    date, ones = np.datetime64("2000-01-01") + day_of_year, np.ones(len(hours))
    # With every index given, pymsis downloads none. At midnight a longitude is a local time.
    weather = f107 * ones, f107 * ones, np.full((len(ones), 7), ap)
    places = np.full(len(ones), date), hours, latitudes, altitudes
    densities = pymsis.calculate(*places, *weather, version=0, all_ut_effects=0)[:, 0]
    values = np.log(densities.astype(float)).reshape(_LEVELS, -1) @ fit
    return _powers() @ chebyshev.chebfit(levels, values, _LEVELS - 1)


@cache
def _powers() -> Array:
    """From Chebyshev's coefficients to Horner's, which are too ill-conditioned to be fitted."""
    columns = (chebyshev.cheb2poly([0] * k + [1]) for k in range(_LEVELS))
    return np.array([np.pad(own, (0, _LEVELS - len(own)))[::-1] for own in columns]).T


@intrinsic
def _scratch(_: Any) -> Any:
    """Room for `_WIDTH` numbers on the stack. An array from the heap would double the cost."""

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(ir.DoubleType(), _WIDTH)

    return numba.types.CPointer(numba.float64)(), emit


@bare
def _log_density(series: Array, place: float, level: float, direction: Vector) -> float:
    """By Horner's rule in the level, and then in the sine of the latitude."""
    sums = _scratch()
    for k in range(_WIDTH):
        sums[k] = series[k]
    for row in range(1, _LEVELS):
        for k in range(_WIDTH):
            sums[k] = fma(sums[k], level, series[row * _WIDTH + k])
    (x, y, z), late = direction, 0.5 + 0.5 * place
    total, real, imaginary, k = 0.0, 1.0, 0.0, 0
    for m in range(_DEGREE + 1):
        c = s = 0.0
        for _ in range(_DEGREE + 1 - m):
            c, k = fma(c, z, fma(late, sums[k + 1] - sums[k], sums[k])), k + 2
            if m:
                s, k = fma(s, z, fma(late, sums[k + 1] - sums[k], sums[k])), k + 2
        total += c * real + s * imaginary
        real, imaginary = x * real - y * imaginary, x * imaginary + y * real
    return total


def _drag(t: float, r: Array, v: Array, mass: float, parameters: Array) -> Vector:
    record, place = record_at(t, parameters)
    midnight, dawn, pole = axes_at(record, place)
    radius = norm(vector(r, 0))
    outward = scale(1.0 / radius, vector(r, 0))
    z = dot(pole, outward)
    above = radius - EARTH_RADIUS * (1.0 - _FLATTENING * z * z) - _LOWEST
    level = (above - _MIDDLE) / (above + _MIDDLE) if above >= 0.0 else math.nan
    direction = dot(midnight, outward), dot(dawn, outward), z
    density = math.exp(_log_density(record[POLYNOMIALS:], place, level, direction))
    wind = combine(1.0, vector(v, 0), -EARTH_SPIN * radius, cross(pole, outward))
    # kg/m3 times m2/kg is a thousand per km.
    return scale(-500.0 * density * area_to_mass(parameters, mass) * norm(wind), wind)
