"""Dates. Inside, an epoch is a count of days of TDB since 2000-01-01 00:00 (MJD2000)."""

import datetime
import re
import warnings
from typing import Any

from rdvopt.core.errors import InputError
from rdvopt.core.units import DAY, parse_number

JD_OF_MJD2000 = 2451544.5
DAY_COUNT_ORIGINS = {"JD": JD_OF_MJD2000, "MJD": 51544.0, "MJD2000": 0.0}
_SCALE = r"(?:\s*\(?(UTC|TAI|TT|TDB)\)?)?"
_DAY_COUNT = re.compile(rf"(MJD2000(?=\s)|MJD|JD)\s*([-+\d.,eE]+){_SCALE}", re.IGNORECASE)
_CALENDAR = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)"
    r"(?:(?:T|\s+)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?"
    rf"\s*(Z|[-+]\d\d:?\d\d)?{_SCALE}",
    re.IGNORECASE,
)


def is_date(value: object) -> bool:
    """Whether a value is meant as a date, well written or not, rather than as a span of time."""
    if isinstance(value, str):
        return bool(re.match(r"\s*(M?JD|\d+[-/.]\d+[-/.]\d+)", value, re.IGNORECASE))
    return isinstance(value, datetime.date) or hasattr(value, "tdb")


def parse_date(value: Any) -> float:
    """The epoch of an ISO date (UTC unless a scale follows) or a day count (TDB, likewise)."""
    if hasattr(value, "tdb"):  # an astropy Time
        return float(value.tdb.jd1 - JD_OF_MJD2000 + value.tdb.jd2)
    text = value.isoformat() if isinstance(value, datetime.date) else str(value).strip()
    if count := _DAY_COUNT.fullmatch(text):
        days = parse_number(count[2]) - DAY_COUNT_ORIGINS[count[1].upper()]
        return float(to_tdb(days, (count[3] or "TDB").upper()))
    if calendar := _CALENDAR.fullmatch(text):
        return _from_calendar(text, *calendar.groups())
    raise InputError(
        f'cannot read the date {text!r}; write the year first, like "2030-01-31", '
        '"2030-01-31T12:00:00 TDB", "JD 2462532.5" or "MJD 62532"'
    )


def _from_calendar(text: str, *parts: str | None) -> float:
    import erfa

    year, month, day, hour, minute = (int(part or 0) for part in parts[:5])
    second = float((parts[5] or "0").replace(",", "."))
    zone, scale = (parts[6] or "Z").upper(), (parts[7] or "UTC").upper()
    try:
        moment = datetime.datetime(year, month, day, hour, minute)
    except ValueError as error:
        raise InputError(f"{text!r} is no date: {error}") from None
    if second >= 61 or (second >= 60 and scale != "UTC"):
        raise InputError(f"{text!r} is no date: too many seconds")
    if zone != "Z":
        offset = datetime.timedelta(hours=int(zone[1:3]), minutes=int(zone[-2:]))
        moment -= offset if zone[0] == "+" else -offset
    with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):
        whole, fraction = erfa.dtf2d(scale, *moment.timetuple()[:5], second)
    return float(to_tdb(whole - JD_OF_MJD2000 + fraction, scale))


def to_tdb(days: Any, scale: str) -> Any:
    """Days since 2000-01-01 (a number or an array) from UTC, TAI, TT or TDB to TDB."""
    if scale == "TDB":
        return days
    import erfa

    if scale == "UTC":
        # Past the table of leap seconds ERFA warns and keeps the last offset, as anyone must.
        with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):
            whole, fraction = erfa.utctai(JD_OF_MJD2000, days)
        days = whole - JD_OF_MJD2000 + fraction
    if scale != "TT":
        days = days + erfa.TTMTAI / DAY
    return days + erfa.dtdb(JD_OF_MJD2000, days, 0.0, 0.0, 0.0, 0.0) / DAY


def format_date(days: float, decimals: int = 0) -> str:
    """The epoch as an ISO date and time in TDB."""
    import erfa

    year, month, day, (hour, minute, second, fraction) = erfa.d2dtf(
        "TDB", decimals, JD_OF_MJD2000, days
    )
    text = f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}"
    return f"{text}.{fraction:0{decimals}}" if decimals else text
