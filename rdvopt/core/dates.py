"""Dates, and times since t = 0. An epoch is in days of TDB since 2000-01-01 00:00 (MJD2000)."""

import datetime
import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY, parse_number, plain

JD_OF_MJD2000 = 2451544.5
DAY_COUNT_ORIGINS = {"JD": JD_OF_MJD2000, "MJD": 51544.0, "MJD2000": 0.0}
TIME_SCALES = ("UTC", "TAI", "TT", "TDB", "GPS")
_TAI_MINUS_GPS = 19.0
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH = rf"(?:{'|'.join(month[:3] for month in _MONTHS)})[a-z]*"
_COUNT = r"MJD[ _]?2000(?![\d.,])|MJD|JD"
_DAY_COUNTS = (
    re.compile(rf"(?P<count>{_COUNT})[\s:=]*(?P<days>[-+\d.,' eE]+)", re.IGNORECASE),
    re.compile(rf"(?P<days>[-+\d.,' eE]+?)\s*(?P<count>{_COUNT})", re.IGNORECASE),
)
#: With STK's names for a scale's calendar dates, and the older name of TT.
SCALE_SPELLINGS = {name: scale for scale in TIME_SCALES for name in (scale, f"{scale}G")}
SCALE_SPELLINGS |= {"GMT": "UTC", "TDT": "TT", "TDTG": "TT"}
_SCALE = re.compile(rf"\(?(?<![a-z])({'|'.join(SCALE_SPELLINGS)})\)?$", re.IGNORECASE)
_CLOCK = re.compile(
    r"(?:T|,?\s+(?:at )?|_)(?P<hour>\d\d?)"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[AP]M))"
    r"\s*(?P<half>[AP]M)?\s*(?:UTC|GMT)?(?P<zone>Z|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?|A\.D\.)\s+", re.IGNORECASE)
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
#: They are compiled when a date is first read, which a scenario without dates is spared.
_CALENDARS = (
    rf"(?P<year>\d{{4}})[-/. ]+(?P<month>\d\d?|{_MONTH})[-/. ]+{_DAY}(?P<part>\.\d+)?",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?P<part>\.\d+)?",
    rf"{_DAY}[-/. ]*(?:of )?(?P<month>{_MONTH})[-/., ]*(?P<year>\d{{4}})",
    rf"(?P<month>{_MONTH})[-/. ]+{_DAY}[-/, ]+(?P<year>\d{{4}})",
    r"(?P<either>\d\d?)[-/.] ?(?P<other>\d\d?)[-/.] ?(?P<year>\d{4})",
    r"(?P<year>\d{4})-(?P<ordinal>\d{3})",
)
_DATE_LIKE = re.compile(
    rf"JD|^\s*\d+([-/]\d+[-/]|\.\d\d?\.)\d|^\s*\d{{4}}-\d{{3}}|\d{{8}}T|(?<![a-z]){_MONTH}|J2000",
    re.IGNORECASE,
)


def is_date(value: object) -> bool:
    """Whether a value is meant as a date, well written or not, rather than as a span of time."""
    if isinstance(value, str):
        return bool(_DATE_LIKE.search(value))
    return isinstance(value, datetime.date) or _is_astropy_time(value)


def _is_astropy_time(value: object) -> bool:
    """A TimeDelta has time scales too, but only a Time has calendar forms."""
    return hasattr(type(value), "light_travel_time")


def scale_of(value: Any) -> str:
    """The time scale that `parse_date` takes a date to be written in."""
    if _is_astropy_time(value):
        return str(value.scale).upper() if value.scale.upper() in TIME_SCALES else "TDB"
    text = plain(str(value)).strip().upper()
    if named := _SCALE.search(text):
        return SCALE_SPELLINGS[named[1]]
    return "TT" if text.startswith("J2000") else "TDB" if "JD" in text else "UTC"


def parse_date(value: Any, scale: str | None = None) -> float:
    """The epoch of a date or a day count, in the scale that follows it or else in `scale`.

    With neither, a date is in UTC and a day count in TDB.
    """
    if _is_astropy_time(value):
        if not value.isscalar:
            raise InputError(f"expected one date, not {value.size} of them")
        return float(value.tdb.jd1 - JD_OF_MJD2000 + value.tdb.jd2)
    if hasattr(value, "jd1") or isinstance(value, datetime.timedelta):
        raise InputError(f"expected a date, and {value!r:.60} is a span of time")
    text = value.isoformat() if isinstance(value, datetime.date) else " ".join(str(value).split())
    rest = plain(text[:100])
    if named := _SCALE.search(rest):
        rest, scale = rest[: named.start()].strip(), SCALE_SPELLINGS[named[1].upper()]
    if rest.upper() in ("J2000", "J2000.0"):
        return float(to_tdb(0.5, scale or "TT"))
    for pattern in _DAY_COUNTS:
        if count := pattern.fullmatch(rest):
            origin = DAY_COUNT_ORIGINS[re.sub("[ _]", "", count["count"].upper())]
            days = parse_number(count["days"]) - origin
            if not abs(days) < 2e6:
                raise InputError(f"{text!r} is thousands of years away; are JD and MJD mixed up?")
            return float(to_tdb(days, scale or "TDB"))
    rest = re.sub(r"(?<=^\d{8}T)(\d\d)(\d\d)(\d\d)", r"\1:\2:\3", _WEEKDAY.sub("", rest))
    clock = _CLOCK.search(rest)
    day = rest[: clock.start()] if clock else rest.rstrip("Z")
    for form in _CALENDARS:
        if calendar := re.fullmatch(form, day, re.IGNORECASE):
            parts = calendar.groupdict() | (clock.groupdict() if clock else {})
            return _from_calendar(text, {k: v for k, v in parts.items() if v}, scale or "UTC")
    raise InputError(
        f'cannot read the date {text!r:.60}; write it like "2030-01-31", "31 Jan 2030", '
        '"2030-01-31T12:00:00 TDB", "JD 2462532.5" or "MJD 62532"'
    )


def parse_iso_dates(texts: list[str], scale: str) -> Any:
    """What `parse_date` gives, for many dates at once. None unless all are in the plain form."""
    import erfa

    form = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?Z?", re.ASCII)
    if not all(map(form.fullmatch, texts)):
        return None
    try:
        moments = np.array([text.rstrip("Z") for text in texts], "datetime64[us]")
    except ValueError:  # a leap second, or no date
        return None
    steps = [moments.astype(f"datetime64[{unit}]") for unit in ("Y", "M", "D", "h", "m", "us")]
    month, day, hour, minute, micro = ((b - a).astype(int) for a, b in pairwise(steps))
    year = steps[0].astype(int) + 1970
    whole, part, _ = erfa.ufunc.dtf2d(scale, year, month + 1, day + 1, hour, minute, micro / 1e6)
    return to_tdb(whole - JD_OF_MJD2000 + part, scale)


def _day(parts: dict[str, str]) -> datetime.datetime:
    year = int(parts["year"])
    if "ordinal" in parts:
        day = datetime.datetime(year, 1, 1) + datetime.timedelta(int(parts["ordinal"]) - 1)
        if day.year != year:
            raise ValueError("the year has no such day")
        return day
    if "either" in parts:
        low, high = sorted((int(parts["either"]), int(parts["other"])))
        if low != high and low > 0 and high <= 12:
            raise InputError(
                f"is ambiguous in its day and month; write {year}-{low:02}-{high:02} "
                f"or {year}-{high:02}-{low:02}"
            )
        return datetime.datetime(year, low, high)
    month = parts["month"].lower()
    numbers = (n for n, name in enumerate(_MONTHS, start=1) if name.startswith(month))
    return datetime.datetime(
        year, int(month) if month.isdigit() else next(numbers, 0), int(parts["day"])
    )


def _from_calendar(text: str, parts: dict[str, str], scale: str) -> float:
    import erfa

    hour, second = int(parts.get("hour", 0)), float(parts.get("second", "0").replace(",", "."))
    zone = parts.get("zone", "Z").upper()
    try:
        if "half" in parts:
            if not 1 <= hour <= 12:
                raise ValueError("AM and PM go with the hours 1 to 12")
            hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
        moment = _day(parts).replace(hour=hour, minute=int(parts.get("minute", 0)))
        if zone != "Z":
            minutes = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
            moment -= datetime.timedelta(minutes=minutes if zone[0] == "+" else -minutes)
        if second >= (61 if scale == "UTC" and (moment.hour, moment.minute) == (23, 59) else 60):
            raise ValueError("too many seconds")
    except InputError as error:
        raise InputError(f"{text!r} {error}") from None
    except (ValueError, OverflowError) as error:
        raise InputError(f"{text!r} is no date: {error}") from None
    # The bare ufunc does not warn of years past the table of leap seconds.
    whole, fraction, _ = erfa.ufunc.dtf2d(scale, *moment.timetuple()[:5], second)
    return float(to_tdb(whole - JD_OF_MJD2000 + fraction + float(parts.get("part", 0)), scale))


def to_tdb(days: Any, scale: str) -> Any:
    """Days since 2000-01-01 (a number or an array) from any of the time scales to TDB."""
    if scale == "TDB":
        return days
    import erfa

    if scale == "UTC":
        # Past the table of leap seconds ERFA keeps the last offset, as anyone must.
        whole, fraction, _ = erfa.ufunc.utctai(JD_OF_MJD2000, days)
        days = whole - JD_OF_MJD2000 + fraction
    if scale != "TT":
        days = days + (erfa.TTMTAI + (_TAI_MINUS_GPS if scale == "GPS" else 0.0)) / DAY
    # The series has 800 terms and a catalogue few epochs. It moves 20 ns in a minute.
    minutes, rows = np.unique(np.round(np.multiply(days, 1440)), return_inverse=True)
    lead = erfa.dtdb(JD_OF_MJD2000, minutes / 1440, 0.0, 0.0, 0.0, 0.0)
    return days + lead[rows].reshape(np.shape(days)) / DAY


def from_tdb(days: Any, scale: str) -> Any:
    """The inverse of `to_tdb`."""
    guess = days
    for _ in range(3):
        guess = guess + (days - to_tdb(guess, scale))
    return guess


def format_date(days: float, decimals: int = 0, scale: str = "TDB") -> str:
    """The epoch as an ISO date and time in a time scale, which is not appended."""
    import erfa

    # The bare ufunc does not warn of years past the table of leap seconds.
    year, month, day, clock, status = erfa.ufunc.d2dtf(
        scale, decimals, JD_OF_MJD2000, from_tdb(float(days), scale)
    )
    if status < 0:
        raise InputError(f"MJD2000 {days:g} is too far away to be written as a date")
    hour, minute, second, fraction = clock.tolist()
    text = f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}"
    return f"{text}.{fraction:0{decimals}}" if decimals else text


_ORIGIN = np.datetime64("2000-01-01", "us")


@dataclass(frozen=True)
class Calendar:
    #: The date of t = 0, as MJD2000 in TDB.
    epoch: float
    scale: str

    @classmethod
    def of(cls, epoch: float | None) -> "Calendar | None":
        """A scenario's epoch knows its time scale."""
        return None if epoch is None else cls(float(epoch), getattr(epoch, "scale", "TDB"))

    def dates(self, times: Any) -> Array:
        """As NumPy's dates, to a microsecond or so."""
        days = self.epoch + np.asarray(times, dtype=float) / DAY
        own = from_tdb(days, self.scale) if np.size(days) else days
        return _ORIGIN + np.round(own * DAY * 1e6).astype("m8[us]")

    def text(self, t: float) -> str:
        """ISO, to the nearest second."""
        return str((self.dates(t) + np.timedelta64(500, "ms")).astype("M8[s]"))

    def seconds(self, date: Any) -> float:
        return (parse_date(date, self.scale) - self.epoch) * DAY


def is_within_calendar(epoch: float, span: float) -> bool:
    """Whether so many seconds from an epoch lie in the years 1 to 9999, which most tools take."""
    return -730119 <= epoch <= epoch + span / DAY < 2921940


def is_any_date(value: Any) -> bool:
    return isinstance(value, np.datetime64) or is_date(value)


def require_calendar(calendar: Calendar | None) -> Calendar:
    if calendar is None:
        raise InputError("a date needs the scenario's `epoch`, the date of t = 0; add one")
    return calendar
