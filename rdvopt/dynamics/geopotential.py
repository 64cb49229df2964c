"""The Earth's gravity field, EGM2008, by Pines's (1973) form, which is regular at the poles."""

import math
from functools import cache, partial

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.dynamics.force import Oblateness
from rdvopt.dynamics.tabulated import (
    OWN,
    Tabulated,
    axes_at,
    orientation,
    record_at,
    universal_lag,
)
from rdvopt.numerics.compiled import fma
from rdvopt.numerics.vectors import Array, Vector, combine, dot, norm, scale, vector

_TERM = 7


@cache
def egm2008(degree: int) -> tuple[float, Array]:
    """Its radius in km, and its normalised, tide-free C and S by degree and order."""
    try:
        import brahe
    except ImportError:
        raise InputError(
            "the full forces take EGM2008 from the package brahe, which is not installed; "
            'install it, or state dynamics = "j2"'
        ) from None
    model = brahe.GravityModel.from_model_type(brahe.GravityModelType.EGM2008_120)
    coefficients = np.zeros((degree + 1, degree + 1, 2))
    for n in range(2, degree + 1):
        coefficients[n, : n + 1] = [model.get(n, m) for m in range(n + 1)]
    return model.radius / 1e3, coefficients


class Harmonics(Tabulated):
    """A field that turns with the Earth, less the J2 that the cheap model already holds."""

    #: By degree n up to 4, the zonal harmonic Jn times the nth power of the radius.
    zonals: Array

    def __init__(
        self, name: str, radius: float, coefficients: Array, j2: Oblateness, epoch: float
    ) -> None:
        parameters = [*j2.parameters, radius, len(coefficients) - 1, *_terms(coefficients)]
        record = partial(orientation, universal_lag(epoch), 0.0)
        super().__init__(name, _acceleration, parameters, record, epoch)
        n = np.arange(len(coefficients))
        vars(self)["zonals"] = (-np.sqrt(2 * n + 1) * coefficients[:, 0, 0])[:5] * radius ** n[:5]


def _terms(coefficients: Array) -> list[float]:
    """By order and then degree: a factor of the recursion, and the weights of six sums.

    The recursion is of monic polynomials, so their leading coefficients go into the weights.
    """
    degree, terms, diagonal = len(coefficients) - 1, [], 1.0
    for m in range(degree + 1):
        diagonal *= math.sqrt((2 * m + 1) / (2 * m) * (1 + (m == 1))) if m else 1.0
        lead = diagonal
        for n in range(m, degree + 1):
            lead *= math.sqrt((4 * n * n - 1) / (n * n - m * m)) if n > m else 1.0
            # The derivative of the function of one order is a multiple of that of the next.
            slope = math.sqrt((n - m + 1) * (n + m) / (1 + (m == 1))) if m else 0.0
            own, lower = lead * coefficients[n, m], lead * slope * coefficients[n, m - 1]
            terms += [(n * n - m * m) / (4 * n * n - 1), *own, *((n + 1) * own), *lower]
    return terms


def _acceleration(t: float, r: Array, v: Array, mass: float, parameters: Array) -> Vector:
    mu, oblateness, pole = parameters[OWN], parameters[OWN + 1], vector(parameters, OWN + 2)
    degree, terms = int(parameters[OWN + 6]), parameters[OWN + 7 :]
    record, place = record_at(t, parameters)
    x_axis, y_axis, z_axis = axes_at(record, place)
    inverse = 1.0 / norm(vector(r, 0))
    outward, ratio = scale(inverse, vector(r, 0)), parameters[OWN + 5] * inverse
    x, y, z = dot(x_axis, outward), dot(y_axis, outward), dot(z_axis, outward)
    height, square = ratio * z, ratio * ratio
    # (x + iy)^m (R / r)^m, and the same with one factor x + iy less.
    real, imaginary, lower_real, lower_imaginary = 1.0, 0.0, 0.0, 0.0
    ax = ay = az = radial = 0.0
    first = 0
    for m in range(degree + 1):
        value, before, column = 1.0, 0.0, terms[first:]
        c = s = radial_c = radial_s = polar_c = polar_s = 0.0
        for j in range(degree + 1 - m):
            k = _TERM * j
            c, s = fma(value, column[k + 1], c), fma(value, column[k + 2], s)
            radial_c = fma(value, column[k + 3], radial_c)
            radial_s = fma(value, column[k + 4], radial_s)
            polar_c = fma(value, column[k + 5], polar_c)
            polar_s = fma(value, column[k + 6], polar_s)
            value, before = fma(height, value, -column[k] * square * before), value
        first += _TERM * (degree + 1 - m)
        ax += m * (c * lower_real + s * lower_imaginary)
        ay += m * (s * lower_real - c * lower_imaginary)
        az += polar_c * lower_real + polar_s * lower_imaginary
        radial -= radial_c * real + radial_s * imaginary
        lower_real, lower_imaginary = ratio * real, ratio * imaginary
        real, imaginary = x * lower_real - y * lower_imaginary, x * lower_imaginary + y * lower_real
    radial -= x * ax + y * ay + z * az
    sine, bulge = dot(pole, outward), 1.5 * oblateness * inverse * inverse
    field = combine(1.0, combine(ax, x_axis, ay, y_axis), az, z_axis)
    less_j2 = combine(radial + bulge * (1.0 - 5.0 * sine * sine), outward, 2.0 * bulge * sine, pole)
    return combine(mu * inverse * inverse, field, mu * inverse * inverse, less_j2)
