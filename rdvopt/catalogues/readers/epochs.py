"""The epochs of a catalogue's rows."""

import re
from dataclasses import replace

import numpy as np

from rdvopt.catalogues.readers.aliases import find
from rdvopt.core.dates import is_date, to_tdb
from rdvopt.core.units import DAY, split_quantity
from rdvopt.io.cells import Cells, Numbers
from rdvopt.io.column import Column
from rdvopt.io.headings import is_unit, readings
from rdvopt.io.tables import DataTable

#: 2025-05-31.1, 20250531.1 or 2025 05 31.1, with a year that may be short or negative.
_ASTRONOMICAL = re.compile(
    r"(-?\d{1,4})(?:[- ](\d\d?)[- ](\d\d?)|(\d\d)(\d\d))(?:[.,](\d*))?", re.ASCII
)
_CLOCK = re.compile(r"\d\d?:\d\d")
_MONTH_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)


def read_epochs(
    column: Column | None, scale: str | None, canonical: bool
) -> tuple[Numbers | None, bool]:
    """The epochs, and whether they are dates rather than times since t = 0."""
    if column is None:
        return None, False
    if canonical:
        return column.numbers(gaps=True), False
    name = readings(column.heading)[0][0].upper()
    if own := re.match("MJD2000|MJD|JD|UTC", name):  # the heading is itself the unit
        column = replace(column, unit=f"{own[0]} {name[own.end() :]} {column.unit or ''}")
    if name.endswith("CAL"):
        return _astronomical_dates(column, scale or "TDB"), True
    unit = column.unit or split_quantity(column.first)[1]
    if column.holds_dates() or not is_unit(unit):
        return column.dates(scale, gaps=True), True
    return column.numbers("s", gaps=True), False


def row_epochs(table: DataTable, scale: str | None, canonical: bool) -> tuple[Numbers | None, bool]:
    """As `read_epochs`, with the parts of an epoch that stand in other columns."""
    column, clock, t = (find(table, quantity) for quantity in ("epoch", "clock", "elapsed"))
    if t and not (column or t.heading[0] == "T" or find(table, "e")):  # T may be a period
        column = t
    is_day = column and clock and clock.cells is not column.cells and is_date(column.first)
    if column and clock and is_day and _CLOCK.match(clock.first.strip()):
        pairs = zip(column.text(gaps=True), clock.text(gaps=True), strict=True)
        # A workbook's date comes with a midnight of its own.
        days = ((day.removesuffix("T00:00:00"), time) for day, time in pairs)
        cells = [day if ":" in day or not day else f"{day} {time}".strip() for day, time in days]
        column = replace(column, cells=Cells.of(cells), unit=column.unit or clock.unit)
    epochs, dated = read_epochs(column, scale, canonical)
    if column is None or epochs is None or not dated:
        return epochs, dated
    if micro := find(table, "microseconds"):
        has_fraction = [bool(re.search(r":\d\d[.,]\d*[1-9]", cell)) for cell in column.cells.head()]
        extra = np.nan_to_num(micro.numbers(gaps=True))
        micro.places.require((extra >= 0) & (extra < 1e6), f"{micro.heading} is from 0 to 999999")
        epochs = epochs + np.where(has_fraction, 0.0, extra) * 1e-6 / DAY
    if line := find(table, "tle_line"):  # a spreadsheet rounds a date, but leaves this text alone
        own = _tle_epochs(line)
        epochs = np.where(
            (abs(own - epochs) > 1e-3 / DAY) & (abs(own - epochs) < 60 / DAY), own, epochs
        )
    return epochs, dated


def _tle_epochs(line: Column) -> Numbers:
    years, days = (line.cells.cut(*span).floats(comma=False) for span in ((19, 20), (21, 32)))
    sound = (years >= 0) & (years < 100) & (days >= 1) & (days < 367)
    january = ((np.where(sound, years, 0.0) + 43) % 100 - 13).astype("datetime64[Y]")  # from 1957
    utc = (january - np.datetime64("2000-01-01")).astype(float) + np.where(sound, days - 1.0, 0.0)
    return np.where(sound, to_tdb(utc, "UTC"), np.nan)


def _astronomical_dates(column: Column, scale: str) -> Numbers:
    """As JPL and the MPC write them: with a year 0, and Julian before 1582-10-15."""
    texts = column.text(gaps=True)
    known = {text: _days_since_2000(text) for text in set(texts)}
    days = np.array([known[text] for text in texts])
    others = np.flatnonzero(np.isnan(days))
    days = to_tdb(np.nan_to_num(days), scale)
    if len(others):
        days[others] = column.of_rows(others).dates(scale, gaps=True)
    return days


def _days_since_2000(text: str) -> float:
    """NaN for any other text. Meeus, Astronomical Algorithms (1998), eq. 7.1."""
    if not (date := _ASTRONOMICAL.fullmatch(text)):
        return np.nan
    year, month, day = int(date[1]), int(date[2] or date[4]), int(date[3] or date[5])
    is_julian = (year, month, day) < (1582, 10, 15)
    is_leap = year % 4 == 0 and (is_julian or year % 100 > 0 or year % 400 == 0)
    if not (1 <= month <= 12 and 1 <= day <= _MONTH_LENGTHS[month - 1] + (month == 2 and is_leap)):
        return np.nan
    year, month = (year - 1, month + 12) if month < 3 else (year, month)
    skipped = 0 if is_julian else 2 - year // 100 + year // 400
    whole = 1461 * (year + 4716) // 4 + 306 * (month + 1) // 10 + day + skipped - 2453069
    return whole + float(f"0.{date[6] or 0}")
