"""Numbered rows of cells from text, a workbook or JSON, and which of them are the header."""

import csv
import datetime
import io
import json
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from statistics import median
from typing import Any

from rdvopt.core.errors import InputError, warn
from rdvopt.io.headings import bare_unit, is_among, is_unit, readings, split_headings
from rdvopt.io.text import MAX_DOCUMENT_BYTES, require_size

Row = tuple[int, list[str]]
#: The rows from which the layout is judged.
SAMPLE = 300
BLANKS = " "
_VALUE = re.compile(
    r"\s*[-+−]?[.,]?\d(?:[\d.,:/'+−\u00a0\u202f-]|[eEdDT][-+]?\d| \d{3}\b)*"
    r"(?: ?[A-Za-z°][A-Za-z/]*)?\s*"
)
_QUOTED_OR_BARE = re.compile(r"""'([^']*)'(?!\S)|"([^"]*)"(?!\S)|(\S+)""")


def count_values(cells: Iterable[str]) -> int:
    """How many cells look like numbers, quantities or dates."""
    return sum(len(cell) < 80 and bool(_VALUE.fullmatch(cell)) for cell in cells)


def _usual_width(rows: Iterable[list[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def _split_at_blanks(line: str) -> list[str]:
    if "'" in line or '"' in line:
        return ["".join(groups) for groups in _QUOTED_OR_BARE.findall(line)]
    return line.split()


def _delimiter(lines: list[str]) -> str:
    """The delimiter that leaves the most values standing alone in the last lines of a sample."""
    lines = [line[:20_000] for line in lines if re.search(r"\d", line)]
    lines = [line for line in lines if not line.lstrip().startswith("#")][-20:]
    if not lines:
        return ","
    scores = {}
    for delimiter in "\t;|,":
        rows = [next(csv.reader([line], delimiter=delimiter)) for line in lines]
        rows = [row for row in rows if len(row) > 1]
        if 4 * len(rows) >= len(lines):
            # Split at commas, "1,5;2,5" leaves values too, but also cells that hold a delimiter.
            torn = [sum(bool(re.search(r"\d\s*[;|\s]\s*-?\d", c)) for c in row) for row in rows]
            penalty = median(torn) if delimiter == "," else 0
            scores[delimiter] = median(map(count_values, rows)) - penalty, rows
    best = max(scores, key=lambda delimiter: scores[delimiter][0], default=BLANKS)
    if best == BLANKS:
        return best
    score, rows = scores[best]
    if best == "\t":  # tabs that only align, alone or mixed with spaces, are blanks
        full = [row for row in rows if count_values(row) >= score]
        uneven = len({len(row) for row in full}) > 1 and len({sum(map(bool, r)) for r in full}) == 1
        joined = any(re.search(r"\d[.,]\d+ +-?\d+[.,]\d", cell) for cell in rows[-1])
        return BLANKS if uneven or joined else best
    by_blanks = median(count_values(_split_at_blanks(line)) for line in lines)
    return BLANKS if score < 2 <= by_blanks else best


def text_rows(text: Iterator[str], path: Path) -> tuple[Iterator[Row], list[str], str]:
    """The rows, the first lines as they stand, and the delimiter."""
    sample = list(islice(text, SAMPLE))
    delimiter, lines = _delimiter(sample), chain(sample, text)
    if delimiter == BLANKS:
        return _blank_separated(lines, sample), sample, delimiter
    return _delimited(lines, delimiter, path), sample, delimiter


def _blank_separated(lines: Iterable[str], sample: list[str]) -> Iterator[Row]:
    def split_at_gaps(line: str) -> list[str]:
        return [cell.strip("'\"") for cell in re.split(r"\s*\t\s*|\s{2,}", line.strip())]

    data = [line for line in sample if count_values(line.split()[:99]) > 2 and "#" not in line]
    if not data:
        return enumerate(map(_split_at_blanks, lines), start=1)
    # Where wide gaps alone part the numbers, a single blank belongs to a name or a date.
    pair = re.compile(r"\d[.,]\d+(?:[eE][-+]?\d+)? [-+]?\d|(?<!\S)\d+ [-+]?\d+(?![\d:])")
    aligned = [split_at_gaps(line) for line in data if not pair.search(line)]
    by_gaps = 2 * len(aligned) > len(data) and _usual_width(aligned) > 2
    width = _usual_width(aligned if by_gaps else map(_split_at_blanks, data))

    def split(line: str) -> list[str]:
        cells = _split_at_blanks(line)
        if by_gaps and len(cells) != width and len(wider := split_at_gaps(line)) == width:
            return wider
        return cells

    return enumerate(map(split, lines), start=1)


def _delimited(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(
                "\n" in cell and count_values(cell.split(delimiter)) > 1 for cell in cells
            ):
                raise csv.Error("it takes in the next row")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: is a quote left open? {error}") from None


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float):  # 1.2340, since 1.234 beside text with commas is ambiguous
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value).removesuffix(".0"))
    return "" if value is None else str(value)


def workbook_rows(data: bytes, path: Path) -> Iterator[Row]:
    """The rows of the first visible sheet that holds a table."""
    import openpyxl

    def rows(sheet: openpyxl.worksheet.worksheet.Worksheet) -> Iterator[Row]:
        sheet.reset_dimensions()  # some writers state them wrongly
        for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            yield number, [_cell_text(value) for value in values]

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        require_size(path, unpacked, MAX_DOCUMENT_BYTES)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = [
            sheet
            for sheet in book.worksheets
            if sheet.sheet_state == "visible"
            and any(count_values(cells) > 2 for _, cells in islice(rows(sheet), SAMPLE))
        ]
        if len(sheets) > 1:
            warn(
                f"{path}: the sheet {sheets[0].title!r} is read, and {sheets[1].title!r} is not; "
                "to read another sheet, move it to the front"
            )
        yield from rows((sheets or book.worksheets)[0])
    except (InputError, Warning):
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(f"{path} is a zip, but fails as an .xlsx workbook: {error}") from None


def json_records(text: str, path: Path) -> list[dict[str, Any]]:
    """A list of records, one record, a record on each line, or JPL's `fields` and `data`."""
    decoder, position = json.JSONDecoder(), 0
    records: list[Any] = []
    try:
        while start := re.compile(r"\S").search(text, position):
            part, position = decoder.raw_decode(text, start.start())
            records += _listed(part)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    for number, record in enumerate(records, start=1):
        if not isinstance(record, dict):
            raise InputError(f"{path}, record {number}: expected a value for each key")
    return records


def _listed(part: Any) -> list[Any]:
    if isinstance(part, dict) and all(isinstance(part.get(k), list) for k in ("fields", "data")):
        keys = list(map(str, part["fields"]))
        return [
            isinstance(row, list) and len(row) == len(keys) and dict(zip(keys, row, strict=True))
            for row in part["data"]
        ]
    return [_flat(record) for record in (part if isinstance(part, list) else [part])]


def _flat(record: Any) -> Any:
    """JPL's answer for one object nests its name and its elements."""
    try:
        body, orbit = record["object"], record["orbit"]
        flat = {element["name"]: element["value"] for element in orbit["elements"]}
        names = {"full_name": body["fullname"], "spkid": body.get("spkid"), "pdes": body.get("des")}
        return names | flat | {key: orbit.get(key) for key in ("epoch", "equinox")}
    except (KeyError, TypeError, AttributeError):
        return record


def cell_of(value: Any, depth: int = 2) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r} s"
    if isinstance(value, list | tuple) and depth:  # a window, several of them, or names
        is_pair = len(value) == 2 and not isinstance(value[0], list | tuple)
        return (" .. " if is_pair else " | ").join(cell_of(part, depth - 1) for part in value)
    return "" if value is None else str(value).replace("\0", " ")


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells) and cells[0].lstrip().startswith("#")


def is_empty(cells: Sequence[str]) -> bool:
    """Whether a row holds nothing, or only a rule drawn across the table."""
    return not "".join(cells).strip(" \t\n\u00a0\ufeff-=_+:`")


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def find_layout(
    sample: list[Row], lines: list[str], delimiter: str, keys: frozenset[str], path: Path
) -> tuple[list[str], int, int]:
    """The headings if there are any, the cells in a row, and the rows that come before the data.

    `lines` are the sample's own text, and `keys` the headings that the caller knows.
    """
    rows = [cells for _, cells in sample]
    values = [0 if is_comment(cells) else count_values(cells) for cells in rows]
    if not any(values):
        raise InputError(f"{path} holds no rows of data")
    data = [n for n, count in enumerate(values) if 2 * count > max(values)]
    width = _usual_width(rows[n] for n in data)
    # A title may hold numbers too, but does not fill a row.
    full = max(_filled(rows[n]) for n in data) / 2
    first = next((n for n in data if len(rows[n]) >= width and _filled(rows[n]) > full), data[0])

    def headings_of(n: int) -> list[str]:
        cells = [cell.strip().lstrip("#%\ufeff").strip() for cell in rows[n]]
        if not lines or (delimiter != BLANKS and len(cells) == width):
            return cells
        if delimiter not in (BLANKS, "\t") or sample[n][0] > len(lines):
            return cells
        line = lines[sample[n][0] - 1].strip().lstrip("#%").replace('"', "")
        return split_headings(line, width, keys) or cells

    def merit(n: int) -> tuple[int, int, int]:
        headings = headings_of(n)
        known = sum(is_among(heading, keys) for heading in headings if heading)
        return known if known > 1 else 0, min(_filled(headings), width), n

    candidates = [
        n
        for n in range(first)
        if _filled(headings_of(n)) > full
        and (not count_values(rows[n]) or merit(n)[0])
        and not is_empty(rows[n])
        and not _is_units(rows[n])
    ]
    header = max(candidates, key=merit, default=None)
    if header is None:
        # A line that starts like a row is a damaged row, not a title.
        damaged = (
            n
            for n in range(first)
            if (values[n] > 1 or (values[n] and _filled(rows[n]) > full))
            and not (delimiter == BLANKS and 2 * values[n] <= len(rows[n]))  # prose
        )
        return [], width, next(damaged, first)
    headings, start = headings_of(header), header + 1
    for n in range(start, first):
        if _is_units(rows[n]):
            headings, start = _with_units(headings, sample[n], delimiter, path), n + 1
    return headings, width, start


def _is_units(cells: list[str]) -> bool:
    units = [unit for cell in cells if (unit := bare_unit(cell.lstrip("# ")))]
    return not is_empty(cells) and bool(units) and 4 * sum(map(is_unit, units)) >= 3 * len(units)


def _with_units(headings: list[str], row: Row, delimiter: str, path: Path) -> list[str]:
    units = [bare_unit(cell.lstrip("# ")) for cell in row[1]]
    if delimiter == BLANKS and len(units) != len(headings):
        # Blanks leave no empty cell under the headings that take no unit.
        plain = re.compile(r"(?i)e|ecc\w*|.*name|.*id|group|no\.?|num\w*")
        rest = [unit for unit in units if unit]
        if len(rest) != sum(not plain.fullmatch(heading) for heading in headings):
            raise InputError(
                f"{path}, line {row[0]}: cannot tell which column each unit is under; "
                'write the units in the header, like "a(km)"'
            )
        units = [None if plain.fullmatch(heading) else rest.pop(0) for heading in headings]
    units += [None] * (len(headings) - len(units))
    return [
        f"{heading} ({unit})" if unit and unit != readings(heading)[0][1] else heading
        for heading, unit in zip(headings, units, strict=False)
    ]
