"""The names of centres, frames and time scales."""

from collections.abc import Mapping
from typing import NamedTuple

from rdvopt.core.dates import TIME_SCALES
from rdvopt.core.errors import InputError, unknown
from rdvopt.io.headings import spelling

ECLIPTIC, EQUATORIAL, TEME = "ecliptic J2000", "equatorial J2000", "TEME"
_FRAMES = {
    **dict.fromkeys([ECLIPTIC, "ecliptic", "J2000 ecliptic", "ECLIPJ2000"], ECLIPTIC),
    **dict.fromkeys([EQUATORIAL, "equatorial", "J2000 equatorial", "J2000"], EQUATORIAL),
    **dict.fromkeys(["EME2000", "ICRF", "ICRS", "GCRF", "GCRS"], EQUATORIAL),
    TEME: TEME,
}


class Stated(NamedTuple):
    """What the user says of a file that does not say it itself."""

    columns: tuple[str, ...] | None = None
    center: str | None = None
    frame: str | None = None
    time_scale: str | None = None
    #: Lengths, speeds and times are bare numbers.
    canonical: bool = False


def _look_up(what: str, text: str, known: Mapping[str, str]) -> str:
    for name, meaning in known.items():
        if spelling(name).lower() == spelling(text).lower():
            return meaning
    raise InputError(unknown(what, text, known))


def frame_named(text: str) -> str:
    return _look_up("frame", text, _FRAMES)


def time_scale_named(text: str) -> str:
    return _look_up("time scale", text, {scale: scale for scale in TIME_SCALES})


def center_named(text: str) -> str:
    name = text.strip().lower()
    return {"heliocentric": "sun", "geocentric": "earth"}.get(name, name)
