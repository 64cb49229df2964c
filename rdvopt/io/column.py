"""One column of a table as text, numbers or dates, in the notation that its own cells show."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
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
from rdvopt.core.units import conversion, parse_number, plain, split_quantity
from rdvopt.io.cells import Cells, Indices, Numbers
from rdvopt.io.headings import is_unit, unit_words
from rdvopt.io.rows import SAMPLE

_NUMBER = r"^[-+]?{}(?:[eE][-+]?\d+)?(?: ?[a-zA-Z/°]+)?$"
_DAY_AND_MONTH = re.compile(r"\s*(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
_OTHER = {".": ",", ",": "."}
_ABSENT = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")
#: Julian dates of the years -2000 to 6200: no other count of days comes near them.
_JULIAN_DATES = (1e6, 4e6)


def _count(pattern: str, cells: Iterable[str]) -> int:
    text = plain("\n".join(cell.strip() for cell in cells))
    return len(re.findall(_NUMBER.format(pattern), text, re.MULTILINE))


def _thousands(mark: str, cells: Sequence[str]) -> int:
    """The cells like 1,234.5 or 1,234,567, which show that `mark` groups digits."""
    group = rf"[{mark}]\d{{3}}"
    return _count(rf"[1-9]\d{{0,2}}(?:{group})+(?:{group}|[{_OTHER[mark]}]\d+)", cells)


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The mark that most cells show, not counting those like 1,234."""
    point, comma = (
        _count(rf"(?![1-9]\d{{0,2}}[{mark}]\d{{3}}(?![\deE]))[\d ']*[{mark}]\d+", cells)
        + _thousands(other, cells)
        for mark, other in _OTHER.items()
    )
    return None if point == comma else "." if point > comma else ","


def _number_reader(sample: Sequence[str], decimal: str | None) -> Callable[[str], float]:
    """For the column that `sample` is from, with `decimal` as its mark."""
    other = _OTHER[decimal or "."]
    # Among numbers like 1.246, a cell 1,078 is as likely a slip as a thousand and more.
    grouped = decimal and (
        _thousands(other, sample) or (decimal == "." and not _count(r"\d\.\d+", sample))
    )
    doubtful = re.compile(rf"[-+]?[1-9]\d{{0,2}}[{other}]\d{{3}}")

    def read(cell: str) -> float:
        if decimal and not grouped and doubtful.fullmatch(plain(cell)):
            raise InputError(
                f"{cell!r} is ambiguous; write {cell.replace(other, '')} "
                f"or {cell.replace(other, decimal)}"
            )
        return parse_number(cell, decimal)

    return read


def _date_order(cells: Iterable[str]) -> Callable[[str], str]:
    """Rewrites 01/02/2030 with its year first, if a date like 15/02/2030 shows the order."""
    pairs = [match for match in map(_DAY_AND_MONTH.match, cells) if match]
    day_first, month_first = (any(int(match[n]) > 12 for match in pairs) for n in (1, 2))
    if day_first == month_first:
        return str
    order = r"\3-\2-\1" if day_first else r"\3-\1-\2"
    return lambda cell: _DAY_AND_MONTH.sub(order, cell) if _DAY_AND_MONTH.match(cell) else cell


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

    def require(self, valid: Any, problem: str) -> None:
        """Refuse the first row that is not valid."""
        if not np.all(valid):
            raise InputError(f"{self[np.argmin(valid)]}: {problem}")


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

    @property
    def shown_unit(self) -> str | None:
        """The unit in the heading, or else in the first cell."""
        unit = self.unit or split_quantity(self.first)[1]
        return unit if is_unit(unit) else None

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
        values = self.cells.floats(comma=self._decimal == ",")
        if unit and not given and np.isfinite(values).any():
            example = "deg" if unit == "rad" else unit
            raise self.error(f'no unit is given; head it like "{self.heading} ({example})"')

        def read(cell: str) -> float:
            number, own = split_quantity(cell) if unit else (cell, "")
            if unit and not (own or given):
                raise InputError(f"{cell!r} has no unit, and the heading gives none")
            return self._read_number(number) * (conversion(own, unit or "") if own else factor)

        with np.errstate(over="ignore"):
            values = self._fill(values * factor, read, gaps)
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
        counts = self.cells.floats(comma=self._decimal == ",")
        written = np.flatnonzero(~np.isfinite(counts))
        texts = self.cells.take(written).head()
        iso = parse_iso_dates(texts, scale or "UTC") if len(texts) == len(counts) else None
        if iso is not None:
            return np.asarray(iso)
        counts = self._fill(counts, self._day_count, gaps=True)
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
        year_first = _date_order(texts)
        return self._fill(days, lambda cell: parse_date(year_first(cell), scale), gaps, "date")

    @cached_property
    def _decimal(self) -> str | None:
        return decimal_mark(self.cells.head(SAMPLE)) or self.decimal

    @cached_property
    def _read_number(self) -> Callable[[str], float]:
        return _number_reader(self.cells.head(SAMPLE), self._decimal)

    def _day_count(self, cell: str) -> float:
        """NaN for a cell that is not a bare number."""
        is_other = re.search("[a-df-zA-DF-Z:]", cell) or is_date(cell)
        return np.nan if is_other else self._read_number(cell)

    def _fill(
        self, values: Numbers, read: Callable[[str], float], gaps: bool, what: str = "value"
    ) -> Numbers:
        """Read one by one the cells that have no value yet."""
        known: dict[str, float] = {}
        rows = np.flatnonzero(~np.isfinite(values))
        for row, cell in zip(rows.tolist(), self.cells.take(rows).head(), strict=True):
            if cell not in known:
                if (is_absent := cell.strip().lower() in _ABSENT) and not gaps:
                    raise self.error(f"the {what} is missing", row)
                try:
                    known[cell] = np.nan if is_absent else read(cell.strip())
                except InputError as error:
                    raise self.error(error, row) from None
            values[row] = known[cell]
        return values
