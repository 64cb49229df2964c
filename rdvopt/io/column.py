"""One column of a table, as text, numbers or dates."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rdvopt.core.dates import (
    DAY_COUNT_ORIGINS,
    SCALE_SPELLINGS,
    is_date,
    parse_date,
    parse_iso_dates,
    to_tdb,
)
from rdvopt.core.errors import InputError
from rdvopt.core.units import conversion, split_quantity
from rdvopt.io.cells import Cells, Indices, Numbers
from rdvopt.io.headings import unit_words
from rdvopt.io.notation import date_order, decimal_mark, number_reader
from rdvopt.io.rows import SAMPLE

_ABSENT = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")
#: Julian dates of the years -2000 to 6200: no other count of days comes near them.
_JULIAN_DATES = (1e6, 4e6)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Puts a place before the message of any bad input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@dataclass(frozen=True)
class Places:
    """Where each row stands in its file."""

    path: Path
    lines: Indices
    word: str = "line"

    def __getitem__(self, row: Any) -> str:
        return f"{self.path}, {self.word} {self.lines[row]}"

    def require(self, sound: Any, problem: str) -> None:
        """Refuse the first row that is not sound."""
        if not np.all(sound):
            raise InputError(f"{self[np.argmin(sound)]}: {problem}")


@dataclass(frozen=True)
class Column:
    heading: str
    #: What the heading gives as the unit.
    unit: str | None
    cells: Cells
    places: Places
    #: The decimal mark of the file, for a column that does not show its own.
    decimal: str | None = "."

    def error(self, problem: object, row: Any = None) -> InputError:
        place = self.places.path if row is None else self.places[row]
        return InputError(f"{place}, column {self.heading!r}: {problem}")

    @property
    def first(self) -> str:
        return self.cells.head(1)[0]

    def of_rows(self, rows: Any) -> "Column":
        places = replace(self.places, lines=self.places.lines[rows])
        return replace(self, cells=self.cells.take(rows), places=places, decimal=self._decimal)

    def text(self, gaps: bool = False) -> list[str]:
        """With `gaps`, a cell may be empty."""
        texts = list(map(str.strip, self.cells.head()))
        together = "|".join(texts)
        if "  " in together or not (together.isascii() and together.isprintable()):
            composed = (unicodedata.normalize("NFC", text.strip("\u200b\ufeff")) for text in texts)
            texts = [" ".join(text.split()) for text in composed]
        if not gaps and "" in texts:
            raise self.error("the value is missing", texts.index(""))
        return texts

    def numbers(
        self, unit: str | None = None, implied: str | None = None, gaps: bool = False
    ) -> Numbers:
        """The values in `unit`, from that of the cell, the heading or else `implied`.

        Without `unit`, the numbers as they stand. With `gaps`, an empty cell is NaN.
        """
        given = self.unit or implied
        try:
            factor = conversion(given, unit) if unit and given else 1.0
        except InputError as error:
            raise self.error(error) from None
        values = self._plain_numbers()
        if unit and not given and np.isfinite(values).any():
            example = "deg" if unit == "rad" else unit
            raise self.error(f'no unit is given; head it like "{self.heading} ({example})"')

        def read(cell: str) -> float:
            if cell.lower() in _ABSENT:
                if gaps:
                    return np.nan
                raise InputError("the value is missing")
            number, own = split_quantity(cell) if unit else (cell, "")
            if unit and not (own or given):
                raise InputError(f"{cell!r} has no unit, and the heading gives none")
            return self._read_number(number) * (conversion(own, unit or "") if own else factor)

        with np.errstate(over="ignore"):
            values = self._fill(values * factor, read)
        if np.isinf(values).any():
            raise self.error("the value is too large", np.argmax(np.isinf(values)))
        return values

    def dates(self, scale: str | None = None, gaps: bool = False) -> Numbers:
        """Epochs as MJD2000 in TDB. `scale` holds where neither the heading nor the cell says."""
        words = unit_words(self.unit or "")
        count = next((word for word in words if word in DAY_COUNT_ORIGINS), None)
        stated = next((SCALE_SPELLINGS[word] for word in words if word in SCALE_SPELLINGS), None)
        if stated and scale and stated != scale:
            raise self.error(f"it is in {stated}, but the time scale is given as {scale}")
        scale = stated or scale
        is_known = count or stated or re.search("(?i)iso|yy|date|cal", self.unit or "")
        if (self.unit and not is_known) or {"UT", "UT1", "TCB", "TCG", "LOCAL"} & {*words}:
            raise self.error(f"unknown kind of date {self.unit!r}; known: JD, MJD, MJD2000, UTC")
        counts = self._plain_numbers()
        written = np.flatnonzero(~np.isfinite(counts))
        texts = self.cells.take(written).head()
        iso = parse_iso_dates(texts, scale or "UTC") if len(texts) == len(counts) else None
        if iso is not None:
            return np.asarray(iso)
        counts = self._fill(counts, self._day_count)
        numeric = np.isfinite(counts)
        julian = (counts > _JULIAN_DATES[0]) & (counts < _JULIAN_DATES[1])
        fitting = julian if count in (None, "JD") else np.abs(counts) < _JULIAN_DATES[0]
        if (doubtful := numeric & ~fitting).any():
            row = np.argmax(doubtful)
            raise self.error(
                f"{counts[row]:.12g} is no {count or 'Julian date'}; say what it counts in "
                'the heading, like "epoch (MJD)" or "epoch (MJD2000)", or write a date',
                row,
            )
        days = counts - DAY_COUNT_ORIGINS[count or "JD"]
        days[numeric] = to_tdb(days[numeric], scale or "TDB")
        year_first = date_order(texts)

        def read(cell: str) -> float:
            if cell.lower() not in _ABSENT:
                return parse_date(year_first(cell), scale)
            if gaps:
                return np.nan
            raise InputError("the date is missing")

        return self._fill(days, read)

    def holds_dates(self) -> bool:
        """Whether the heading or the first cell shows dates, rather than spans of time."""
        words = unit_words(self.unit or "")
        marked = any(word in (*DAY_COUNT_ORIGINS, *SCALE_SPELLINGS) for word in words)
        return marked or is_date(self.first)

    def _plain_numbers(self) -> Numbers:
        return self.cells.floats(comma=self._decimal == ",")

    @cached_property
    def _decimal(self) -> str | None:
        return decimal_mark(self.cells.head(SAMPLE)) or self.decimal

    @cached_property
    def _read_number(self) -> Callable[[str], float]:
        return number_reader(self.cells.head(SAMPLE), self._decimal)

    def _day_count(self, cell: str) -> float:
        """NaN for a cell that is not a bare number."""
        bare = cell.lower() not in _ABSENT and not re.search("[a-df-zA-DF-Z:]", cell)
        return self._read_number(cell) if bare and not is_date(cell) else np.nan

    def _fill(self, values: Numbers, read: Callable[[str], float]) -> Numbers:
        """Read one by one the cells that have no value yet."""
        known: dict[str, float] = {}
        rows = np.flatnonzero(~np.isfinite(values))
        for row, cell in zip(rows.tolist(), self.cells.take(rows).head(), strict=True):
            if cell not in known:
                try:
                    known[cell] = read(cell.strip())
                except InputError as error:
                    raise self.error(error, row) from None
            values[row] = known[cell]
        return values
