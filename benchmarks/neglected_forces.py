"""How far the forces that J2 leaves out would move a satellite, each added to J2 alone."""

import math
from collections.abc import Callable, Iterator

import erfa
import numba
import numpy as np
from scipy.integrate import odeint
from sgp4.api import WGS72, Satrec

from benchmarks.common import Options
from rdvopt.astro.orbits.elements import Elements, elements_to_state
from rdvopt.core.dates import JD_OF_MJD2000
from rdvopt.core.report import Table
from rdvopt.core.units import AU, DAY
from rdvopt.dynamics.center import BODIES
from rdvopt.dynamics.frames import EARTH_SPIN

MU, RADIUS, _ = BODIES["earth"]
MU_MOON, MU_SUN = BODIES["moon"].mu, BODIES["sun"].mu
#: The altitude (km), the inclination (deg), and the air's density there (kg/m3).
ORBITS = {
    "400 km": (400, 51.6, 3.7e-12),
    "800 km": (800, 98.6, 1.2e-14),
    "geostationary": (35786, 0.05, 0.0),
}
FORCES = ("drag", "J3 and J4", "the equator's ellipticity", "Sun and Moon", "sunlight")
_DRAG, _ZONALS, _ELLIPTICITY, _THIRD_BODIES, _SUNLIGHT = range(len(FORCES))
#: In m2/kg. The coefficients of drag and of reflection are 2.2 and 1.3.
_AREA_TO_MASS = 0.01
_START = 9862.0  # 2027-01-01
_SAMPLED = 600.0


@numba.njit(cache=True)
def _zonal(r: np.ndarray, degree: int, coefficient: float) -> np.ndarray:
    radius = np.linalg.norm(r)
    sine = r[2] / radius
    before, legendre, slope = 1.0, sine, 1.0
    for n in range(2, degree + 1):
        slope = n * legendre + sine * slope
        before, legendre = legendre, ((2 * n - 1) * sine * legendre - (n - 1) * before) / n
    force = ((degree + 1) * legendre + sine * slope) * r / radius
    force[2] -= slope
    return coefficient * MU / radius**2 * (RADIUS / radius) ** degree * force


@numba.njit(cache=True)
def _rates(y: np.ndarray, t: float, force: int, density: float, sky: np.ndarray) -> np.ndarray:
    r, v = y[:3], y[3:]
    radius = np.linalg.norm(r)
    pull = -MU * r / radius**3 + _zonal(r, 2, 1.08262668e-3)
    row, share = int(t / _SAMPLED), t / _SAMPLED % 1.0
    moon, sun = (1 - share) * sky[row] + share * sky[row + 1]
    if force == _DRAG:
        wind = v - EARTH_SPIN * np.array([-r[1], r[0], 0.0])
        pull -= 0.5e3 * 2.2 * _AREA_TO_MASS * density * np.linalg.norm(wind) * wind
    elif force == _ZONALS:
        pull += _zonal(r, 3, -2.5327e-6) + _zonal(r, 4, -1.6196e-6)
    elif force == _ELLIPTICITY:  # J22, from 45 deg off the long axis
        cos, sin = math.cos(2 * EARTH_SPIN * t), math.sin(2 * EARTH_SPIN * t)
        shape = sin * (r[0] ** 2 - r[1] ** 2) - 2 * cos * r[0] * r[1]
        slope = np.array([2 * (sin * r[0] - cos * r[1]), -2 * (sin * r[1] + cos * r[0]), 0.0])
        pull += 3 * 1.8155e-6 * MU * RADIUS**2 * (slope - 5 * shape * r / radius**2) / radius**5
    elif force == _THIRD_BODIES:
        for mu, place in ((MU_MOON, moon), (MU_SUN, sun)):
            offset = place - r
            pull += mu * (offset / np.linalg.norm(offset) ** 3 - place / np.linalg.norm(place) ** 3)
    elif force == _SUNLIGHT:  # with no shadow
        pull -= 4.56e-9 * 1.3 * _AREA_TO_MASS * sun / np.linalg.norm(sun)
    return np.concatenate((v, pull))


def _forces(days: list[float]) -> Table:
    dates = _START + np.arange(0, days[-1] + 2, _SAMPLED / DAY)
    sky = np.stack([erfa.moon98(JD_OF_MJD2000, dates), erfa.epv00(JD_OF_MJD2000, dates)[0]], 1)
    sky = np.ascontiguousarray(sky["p"] * np.array([[AU], [-AU]]))
    times, columns = DAY * np.array([0, *days]), []
    for altitude, i, density in ORBITS.values():
        anomaly = 0.7 if density else 0.0  # on the equator, J3 and J22 would add no energy
        orbit = Elements(RADIUS + altitude, 0.001, math.radians(i), 0.0, 0.0, anomaly)
        start = np.concatenate(elements_to_state(orbit, MU))
        plain, *others = (
            odeint(
                _rates, start, times, (force, density, sky), rtol=1e-12, atol=1e-11, mxstep=10**7
            )
            for force in range(-1, len(FORCES))
        )
        columns.append([_distances(plain[1:], other[1:]) for other in others])
    rows = [[force, *cells] for force, *cells in zip(FORCES, *columns, strict=True)]
    spans = " / ".join(f"{day:g}" for day in days)
    return Table(f"Distance from the flight under J2 after {spans} d, in km", ["", *ORBITS], rows)


def _distances(one: np.ndarray, other: np.ndarray) -> str:
    distances = np.linalg.norm(one[:, :3] - other[:, :3], axis=1)
    return " / ".join(f"{float(f'{distance:.2g}'):,g}" for distance in distances)


def _sgp4(altitude: float, i: float, drag: float) -> Callable[[float], np.ndarray]:
    satellite, motion = Satrec(), 60 * math.sqrt(MU / (RADIUS + altitude) ** 3)
    shape = 0.001, 0.0, math.radians(i), 0.0, motion, 0.0
    satellite.sgp4init(WGS72, "i", 0, _START + 18263.0, drag, 0.0, 0.0, *shape)
    return lambda day: np.array(satellite.sgp4_tsince(1440 * day)[1])


def _ageing() -> Table:
    rows, days = [], (1, 7, 30)
    for name in ("400 km", "800 km"):
        altitude, i, _ = ORBITS[name]
        motions = _sgp4(altitude, i, 2e-4), _sgp4(altitude, i, 2.4e-4)
        rows.append([name, _distances(*(np.array([m(day) for day in days]) for m in motions))])
    return Table("A TLE whose B* of 2e-4 is a fifth too small", ["", "km after 1 / 7 / 30 d"], rows)


def run(options: Options) -> Iterator[Table]:
    yield _forces([1] if options.quick else [1, 25])
    yield _ageing()
