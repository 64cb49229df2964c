"""The mean elements of a TLE or an OMM: where SGP4 has their satellite, and when it re-enters."""

import math
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rdvopt.core.dates import JD_OF_MJD2000, format_date, from_tdb
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Angle, Epoch, Number, Unit
from rdvopt.core.record import Record
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.dynamics.conics import Conic
from rdvopt.dynamics.frames import teme_to_equatorial

#: The customary entry interface, in km above the equatorial radius.
REENTRY_ALTITUDE = 120.0
_REENTRY_RADIUS = 6378.137 + REENTRY_ALTITUDE
#: The Earth's orientation is interpolated, to 1e-12 rad, between dates so many days apart.
_STEP, _STENCIL, _BLOCK = 0.5, 6, 32


class MeanElements(Record):
    """As a TLE or an OMM has them: in TEME, and with a meaning only to SGP4."""

    #: The date at which they hold, as MJD2000 in TDB.
    epoch: Epoch
    #: Kozai's mean motion, in rad/s.
    mean_motion: Annotated[float, Unit("rad/s"), Field(gt=1e-9, lt=1.5e-3)]
    #: The eccentricity.
    e: Annotated[Number, Field(ge=0, lt=1)]
    #: The inclination, in rad.
    i: Angle
    #: The right ascension of the ascending node, in rad.
    raan: Angle
    #: The argument of perigee, in rad.
    argp: Angle
    #: The mean anomaly, in rad.
    mean_anomaly: Angle
    #: The drag term, per Earth radius.
    bstar: Number = 0.0

    def states(self, start: float, times: Array, name: str) -> Array:
        """Rows (r, v) in equatorial J2000, at seconds since the date `start`."""
        if not np.isfinite(times).all():
            raise InputError(f"{name} has no state at a time that is not finite")
        orientation = _orientation(start + times / DAY)
        lead = orientation[:, 9] - _orientation_at(start)[9]
        days = _utc(start) - _utc(self.epoch) + (times - lead) / DAY
        errors, r, v = _sgp4(self, days)
        if (failed := (errors != 0) | ~np.isfinite(r[:, 0])).any():
            from sgp4.api import SGP4_ERRORS

            row = np.argmax(failed)
            raise InputError(
                f"SGP4 cannot take {name} to {utc_minute(start + times[row] / DAY)}: "
                f"{SGP4_ERRORS.get(errors[row], 'the elements describe no orbit')}"
            )
        turn = orientation[:, :9].reshape(-1, 3, 3)
        return np.hstack([np.sum(turn * vector[:, None, :], axis=2) for vector in (r, v)])

    def reentry(self, until: float) -> float | None:
        """The first date, up to `until`, at which SGP4 fails or has the satellite re-enter.

        SGP4's error code is no sure sign: it comes late, and ends when the drag polynomial turns
        round and gives a false, wide orbit. So a sparse look for trouble leads to a dense one.
        """
        if (span := until - self.epoch) < 0:
            return None
        days = span * np.linspace(0.0, 1.0, 49) ** 2
        errors, r, v = _sgp4(self, days)
        with np.errstate(all="ignore"):
            conic = Conic.through(r, v, 398600.8)
            a, is_high = 1.0 / conic.inverse_axis, conic.periapsis > _REENTRY_RADIUS + 40.0
            sound = (errors == 0) & is_high & (a < 1.05 * a[0])
        if sound.all():
            return None
        for first in np.arange(days[max(int(np.argmin(sound)) - 1, 0)], span + 1e-9, 4.0):
            days = np.minimum(first + np.arange(4 * 1440) / 1440, span)
            errors, r, _ = _sgp4(self, days)
            if (down := (errors != 0) | ~(np.linalg.norm(r, axis=1) > _REENTRY_RADIUS)).any():
                return float(self.epoch + days[np.argmax(down)])
        return None


def utc_minute(date: float) -> str:
    return f"{format_date(date, scale='UTC')[:16]} UTC"


def reentry_message(name: str, date: float) -> str:
    return f"{name} re-enters by SGP4 (under {REENTRY_ALTITUDE:g} km) on {utc_minute(date)}"


@lru_cache(maxsize=16384)
def _utc(date: float) -> float:
    return float(from_tdb(float(date), "UTC"))


def sgp4_satellite(**elements: float) -> Any:
    """From the fields of `MeanElements`, with the epoch in UTC."""
    from sgp4.api import WGS72, Satrec

    satellite, since_1950 = Satrec(), elements["epoch"] + 18263.0
    drag = (elements["bstar"], 0.0, 0.0)  # SGP4 makes no use of the mean motion's rates
    shape = (elements[name] for name in ("e", "argp", "i", "mean_anomaly"))
    per_minute = 60.0 * elements["mean_motion"]
    satellite.sgp4init(WGS72, "i", 0, since_1950, *drag, *shape, per_minute, elements["raan"])
    return satellite


@lru_cache(maxsize=8192)
def _satellite(elements: MeanElements) -> Any:
    return sgp4_satellite(**vars(elements) | {"epoch": _utc(elements.epoch)})


def _sgp4(elements: MeanElements, days: Array) -> tuple[Any, Array, Array]:
    """Error codes, positions and velocities in TEME, at days since the elements' epoch."""
    satellite = _satellite(elements)
    whole = np.full(len(days), satellite.jdsatepoch)
    return satellite.sgp4_array(whole, satellite.jdsatepochF + days)


@lru_cache(maxsize=4096)
def _block(number: int) -> Array:
    import erfa

    dates = _STEP * (number * _BLOCK + np.arange(_BLOCK + _STENCIL - 1))
    lead = erfa.dtdb(JD_OF_MJD2000, dates, 0.0, 0.0, 0.0, 0.0)
    return np.column_stack([teme_to_equatorial(dates).reshape(-1, 9), lead])


def _orientation(dates: Array) -> Array:
    """Rows of the matrix from TEME and of TDB - TT. ERFA's series are too slow for each date."""
    first = np.floor(dates / _STEP).astype(int) - _STENCIL // 2 + 1
    numbers, blocks = np.unique(first // _BLOCK, return_inverse=True)
    known = np.array([_block(number) for number in numbers.tolist()]).reshape(
        -1, _BLOCK + _STENCIL - 1, 10
    )
    place, rows = dates / _STEP - first, np.zeros((len(dates), 10))
    for k in range(_STENCIL):
        weight = math.prod((place - j) / (k - j) for j in range(_STENCIL) if j != k)
        rows += np.reshape(weight, (-1, 1)) * known[blocks, first % _BLOCK + k]
    return rows


@lru_cache(maxsize=16)
def _orientation_at(date: float) -> Array:
    return _orientation(np.array([date]))[0]
