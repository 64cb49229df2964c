"""The names of centres, frames and time scales, and conversion to the scenario's frame."""

import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rdvopt.core.dates import JD_OF_MJD2000, SCALE_SPELLINGS, from_tdb, parse_date
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.dynamics.conics import coasted
from rdvopt.dynamics.planets import EQUATORIAL_TO_ECLIPTIC
from rdvopt.io.headings import spelling

ECLIPTIC, EQUATORIAL, TEME = "ecliptic J2000", "equatorial J2000", "TEME"
MEAN_OF_DATE, TRUE_OF_DATE, EARTH_FIXED = "mean of date", "true of date", "Earth-fixed"
BARYCENTER = "solar system barycenter"
#: The rate of the Earth rotation angle, in rad/s (IERS Conventions 2010, eq. 5.15).
EARTH_SPIN = math.tau * 1.00273781191135448 / DAY
#: As CCSDS, SPICE, Horizons, STK, GMAT and the IGS name them.
_FRAMES = {
    ECLIPTIC: "ecliptic(j2000(icrf)?)?|j2000ecliptic|eclipj2000|(earth)?mj2000ec|eclipticofj20000"
    "|eclipticandmeanequinoxofreferenceepoch",
    EQUATORIAL: "equatorial(j2000)?|j2000(0|equatorial|eci)?|(eci|meme)j2000|eme2000|[ig]cr[fs]"
    "|icrf([123]|j20000)|earthicrf|(earth)?mj2000eq|earthmeanequatorandequinoxofreferenceepoch",
    TEME: "teme(ofdate)?",
    MEAN_OF_DATE: "mod(eq|earth)?|meanofdate",
    TRUE_OF_DATE: "tod(eq|earth)?|trueofdate",
    EARTH_FIXED: r"itr[fs]\d*|ig[sb]\d*|wgs84|ece?f|(earth|body)?fixed|tdr|efg|grc|gtod|pef",
}


class Stated(NamedTuple):
    """What the user says of a file that does not say it itself."""

    columns: tuple[str, ...] | None = None
    center: str | None = None
    frame: str | None = None
    time_scale: str | None = None
    #: Lengths, speeds and times are bare numbers.
    canonical: bool = False
    #: That of the scenario, which a file that names no centre is taken to share.
    scenario_center: str | None = None


class Implied(NamedTuple):
    """What a known layout fixes. Its angles are in degrees."""

    layout: str
    center: str | None = None
    frame: str | None = None
    time_scale: str | None = None
    #: The units of lengths and speeds that have none in their headings.
    length: str | None = None
    speed: str | None = None
    #: Of the body, if the rows have no names.
    name: str | None = None

    def over(self, stated: Stated, path: Path) -> Stated:
        """The user may repeat a convention of the layout, but not change it."""
        own = {key: getattr(self, key) for key in ("center", "frame", "time_scale")}
        for key, value in own.items():
            if value and getattr(stated, key) not in (None, value):
                raise InputError(
                    f"{path}: its layout ({self.layout}) fixes the {key} as {value}, and "
                    f"{getattr(stated, key)} is given; remove `{key}`"
                )
        return stated._replace(**{key: value for key, value in own.items() if value})


def frame_named(text: str) -> str:
    """No near spelling is suggested, since it may be degrees away. "TEME at DATE" stands still."""
    name, at, date = text.strip().partition(" at ")
    for frame, spellings in _FRAMES.items():
        if re.fullmatch(spellings, spelling(name).lower()):
            if at and frame in (TEME, MEAN_OF_DATE, TRUE_OF_DATE):
                return f"{frame} at JD {JD_OF_MJD2000 + parse_date(date):.5f}"
            return frame
    raise InputError(f"the frame {name!r:.60} is not read; save the states in EME2000 or ICRF")


def time_scale_named(text: str) -> str:
    if (name := spelling(text).upper()) not in SCALE_SPELLINGS:
        raise InputError(f"the time scale {name!r:.60} is not read; use UTC, TAI, TT, TDB or GPS")
    return SCALE_SPELLINGS[name]


def center_named(text: str) -> str:
    name = text.strip().lower()
    # With no moon, or two tiny ones, a planet is its own barycentre.
    name = re.sub(r"^(mercury|venus|mars)[ _]barycent(er|re)$", r"\1", name)
    name = re.sub(r"^(ssb|solar[ _]system[ _]barycent(er|re))$", BARYCENTER, name)
    return {"heliocentric": "sun", "geocentric": "earth", "luna": "moon"}.get(name, name)


def scenario_frame(center: str | None) -> str:
    return ECLIPTIC if center in ("sun", BARYCENTER) else EQUATORIAL


def teme_to_equatorial(dates: Array) -> Array:
    """TEME has the true equator of date, and differs from the true equinox by the equation of the
    equinoxes (Vallado et al. 2006, appendix C). TDB stands in for TT.
    """
    import erfa

    to_true = erfa.pnm06a(JD_OF_MJD2000, dates)
    return np.swapaxes(erfa.rz(erfa.ee06a(JD_OF_MJD2000, dates), to_true), -1, -2)


def is_of_the_earth(frame: str) -> bool:
    """About another body, these names stand for that body's own pole."""
    return frame.startswith((MEAN_OF_DATE, TRUE_OF_DATE, EARTH_FIXED))


def _to_equatorial(frame: str, dates: Array) -> Array:
    """IAU 2006/2000A. UTC stands in for UT1, and there is no polar motion."""
    if frame in (ECLIPTIC, EQUATORIAL):
        return EQUATORIAL_TO_ECLIPTIC.T if frame == ECLIPTIC else np.eye(3)
    import erfa

    frame, _, frozen = frame.partition(" at ")
    days, rows = np.unique(
        np.full(len(dates), parse_date(frozen)) if frozen else dates, return_inverse=True
    )
    if frame == TEME:
        return teme_to_equatorial(days)[rows]
    if frame == EARTH_FIXED:
        turn = erfa.c2t06a(JD_OF_MJD2000, days, JD_OF_MJD2000, from_tdb(days, "UTC"), 0.0, 0.0)
    else:
        turn = (erfa.pmat06 if frame == MEAN_OF_DATE else erfa.pnm06a)(JD_OF_MJD2000, days)
    return np.swapaxes(turn, -1, -2)[rows]


def turns_with_the_earth(dates: Array, states: Array, mu: float) -> bool:
    """Whether a table's steps are far nearer to coasts if its axes are fixed to the Earth."""
    steps = np.diff(dates[:100]) * DAY
    starts, ends = states[: len(steps)], states[1 : len(steps) + 1]

    def miss(spin: float) -> float:
        carried = np.cross([0.0, 0.0, spin], starts[:, :3])
        x, y, z = coasted(starts + np.hstack([0 * carried, carried]), steps, mu)[:, :3].T
        turned = (x + 1j * y) * np.exp(-1j * spin * steps)
        reached = np.column_stack([turned.real, turned.imag, z])
        return float(np.median(np.linalg.norm(reached - ends[:, :3], axis=1)))

    return len(steps) > 0 and 10 * miss(EARTH_SPIN) < miss(0.0)


def convert(states: Array, frames: Sequence[str], dates: Array, wanted: str) -> Array:
    """Rows (r, v), each in its own frame at its own date, in one of the two J2000 frames."""
    states = states.copy()
    for frame in set(frames) - {wanted}:
        rows = np.array(frames) == frame
        if frame == EARTH_FIXED:
            states[rows, 3:] += np.cross([0.0, 0.0, EARTH_SPIN], states[rows, :3])
        turn = _to_equatorial(wanted, dates).T @ _to_equatorial(frame, dates[rows])
        states[rows] = (states[rows].reshape(-1, 2, 3) @ np.swapaxes(turn, -1, -2)).reshape(-1, 6)
    return states


def greenwich(date: float, pole: Array) -> Array:
    """The direction of longitude 0 on the equator. UTC stands in for UT1, to 0.004 deg."""
    import erfa

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erfa.ErfaWarning)  # no leap second is known so far ahead
        utc = erfa.taiutc(*erfa.tttai(JD_OF_MJD2000, date))
    x = erfa.c2t06a(JD_OF_MJD2000, date, *utc, 0.0, 0.0)[0]
    x = x - (x @ pole) * pole
    return x / np.linalg.norm(x)
