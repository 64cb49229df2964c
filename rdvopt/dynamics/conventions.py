"""The names of centres, frames and time scales."""

import re
from pathlib import Path
from typing import NamedTuple

from rdvopt.core.dates import JD_OF_MJD2000, SCALE_SPELLINGS, parse_date
from rdvopt.core.errors import InputError
from rdvopt.io.headings import spelling

ECLIPTIC, EQUATORIAL, TEME = "ecliptic J2000", "equatorial J2000", "TEME"
MEAN_OF_DATE, TRUE_OF_DATE, EARTH_FIXED = "mean of date", "true of date", "Earth-fixed"
BARYCENTER = "solar system barycenter"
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
