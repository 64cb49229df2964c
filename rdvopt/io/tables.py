"""Tables in delimited text, .xlsx or JSON, as people and spreadsheets save them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, takewhile
from pathlib import Path
from typing import Any, Self

from rdvopt.core.errors import InputError, warn
from rdvopt.io.cells import Cells, gather, gather_regular
from rdvopt.io.column import Column, Places, decimal_mark
from rdvopt.io.headings import is_among, name_keys, readings, spelling
from rdvopt.io.rows import (
    BLANKS,
    SAMPLE,
    Row,
    cell_of,
    count_values,
    find_layout,
    is_comment,
    is_empty,
    is_workbook,
    json_records,
    text_rows,
    workbook_rows,
)
from rdvopt.io.text import MAX_TABLE_BYTES, as_document, as_utf8, read_bytes, stream

_JSON = re.compile(r'\s*(\[\s*)?\{\s*"|\s*\[\s*\]')
_TOTALS = {"Total", "TOTAL", "total", "Totals", "Grand Total"}


@dataclass(frozen=True)
class DataTable:
    headings: Sequence[str]
    #: The cells under the headings that were kept, by their position.
    cells: Mapping[int, Cells]
    #: ``places[row]`` is "FILE, line N".
    places: Places
    decimal: str | None
    #: The lines above the data.
    preamble: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.places.lines)

    def find(self, *aliases: str) -> Column | None:
        """The column of the first alias that heads one, whatever its case, blanks and unit."""
        for alias in map(spelling, aliases):
            found = [
                (name != alias, rank, position, unit)
                for position in self.cells
                for rank, (name, unit) in enumerate(readings(self.headings[position]))
                if name.lower() == alias.lower() and {name, alias} != {"q", "Q"}  # the two apsides
            ]
            if not found:
                continue
            *merit, position, unit = min(found, key=lambda match: match[:3])
            for *other_merit, other, other_unit in found:
                alike = other != position and (other_merit, other_unit) == (merit, unit)
                if alike and self.cells[other].head() != self.cells[position].head():
                    raise InputError(
                        f"{self.places.path}: columns {position + 1} and {other + 1} are both "
                        f"headed {self.headings[position]!r}; rename or remove one"
                    )
            heading = self.headings[position]
            return Column(heading, unit, self.cells[position], self.places, self.decimal)
        return None

    def column(self, *aliases: str) -> Column:
        if column := self.find(*aliases):
            return column
        raise self.lacks(repr(aliases[0]))

    def rewritten(self, cells: Mapping[str, Cells], *without: Column | None) -> Self:
        """With further columns, by their headings."""
        gone = {column.heading for column in without if column}
        kept = {n: own for n, own in self.cells.items() if self.headings[n] not in gone}
        kept |= dict(enumerate(cells.values(), start=len(self.headings)))
        return replace(self, headings=[*self.headings, *cells], cells=kept)

    def lacks(self, what: str) -> InputError:
        listed = ", ".join(filter(None, self.headings))
        return InputError(f"{self.places.path}: add a column {what}; the header has: {listed:.300}")


def read_table(
    path: Path, columns: Sequence[str] | None = None, known: Iterable[str] = ()
) -> DataTable:
    """A table whose header may follow a title, or be given as `columns`.

    `known` lists every alias that will be asked for. It helps to find the header, and saves the
    memory of the other columns.
    """
    data = table_content(read_bytes(path := Path(path), MAX_TABLE_BYTES), path)
    return parse_table(data, path, columns, known)


def table_content(data: bytes, path: Path) -> bytes:
    """A workbook as it is, or else text in UTF-8."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted workbook; save it as .xlsx or CSV")
    return data if is_workbook(data) else as_utf8(data, path)


def parse_table(
    data: bytes, path: Path, columns: Sequence[str] | None, known: Iterable[str]
) -> DataTable:
    keys = name_keys(known)
    if workbook := is_workbook(data):
        rows, lines, delimiter = workbook_rows(data, path), list[str](), ""
    elif _JSON.match(stream(data).read(4096)):
        records = json_records(as_document(data, path).replace("\u00a0", " "), path)
        return records_table(records, path, columns, keys)
    else:
        rows, lines, delimiter = text_rows(stream(data), path)
    ecsv = _ecsv_header(lines, path)
    columns = columns or (ecsv[0] if ecsv else None)
    sample = list(islice(rows, SAMPLE))
    found, usual, start = find_layout(sample, lines, delimiter, keys, path)
    headings = list(columns or found)
    if not headings:
        raise InputError(
            f"{path}, line {sample[start][0]}: the data has no header above it; add a line "
            "that names each column and its unit, or list them in `columns`"
        )
    if columns and len(columns) > usual and not workbook:
        raise InputError(f"{path} has {usual} columns, but `columns` lists {len(columns)}")
    width = max(len(headings), usual if columns else 0)
    while not columns and width > usual and not headings[width - 1]:
        width -= 1
    kept = [n for n in range(min(width, len(headings))) if not keys or is_among(headings[n], keys)]
    above = [cells for _, cells in sample[:start]]
    gathered = None
    if kept and not workbook and delimiter != BLANKS:
        starts = {re.escape(cells[0]) for cells in above if cells and cells[0]} | _TOTALS
        odd = rf"^[\s\xa0\x{{feff}}]*(#|([-=_+:`]+|{'|'.join(starts)})$)"
        line = next((n for n, cells in sample[start:] if not is_empty(cells)), 1)
        gathered = gather_regular(data, delimiter, line, width, kept, odd, path)
    body = _data_rows(chain(sample[start:], rows), width, above, workbook, path)
    packed, numbers = gathered or gather(((n, [row[k] for k in kept]) for n, row in body), path)
    cells = dict(zip(kept, packed, strict=True))
    shown = [cell for column in packed for cell in column.head(SAMPLE)]
    decimal = decimal_mark(shown)
    if delimiter == ";" and not any("." in cell for cell in shown):
        decimal = ","  # which is why the spreadsheet chose semicolons
    places = Places(path, numbers, "row" if workbook else "line")
    return DataTable(headings, cells, places, decimal, ecsv[1] if ecsv else [*map(" ".join, above)])


def _ecsv_header(lines: list[str], path: Path) -> tuple[list[str], list[str]] | None:
    """From the YAML above Astropy's ECSV: its headings, and lines like "frame: TEME"."""
    lines = [line.replace("\u00a0", " ") for line in lines if line.strip()]
    if not "".join(lines[:1]).startswith("# %ECSV"):
        return None
    import yaml

    text = "".join(line[2:] or "\n" for line in takewhile(lambda own: own[0] == "#", lines[1:]))
    try:
        header = yaml.load(text, yaml.BaseLoader)
        parts = [meta] if isinstance(meta := header.get("meta", []), dict) else meta
        meta = {key: value for part in parts for key, value in part.items()}
        units = {column["name"]: column.get("unit", "") for column in header["datatype"]}
        for name, own in meta.get("__serialized_columns__", {}).items():
            if name in units and "scale" in own:  # a Time, whose cells do not show what they count
                units[name] = f"{own['format']} {own['scale']}"
    except (yaml.YAMLError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: its ECSV header does not list the columns in YAML") from None
    said = [f"{key}: {value}" for key, value in meta.items() if isinstance(value, str)]
    return [f"{name} ({unit})" for name, unit in units.items()], said


def _data_rows(
    rows: Iterable[Row], width: int, above: list[list[str]], ragged: bool, path: Path
) -> Iterator[Row]:
    """The rows that hold data, each of the full width. A repeated header is passed over."""
    suspect = {"", "#", " ", "-", "=", "\ufeff", "\u00a0"}
    repeated = {cells[0] for cells in above if cells} | _TOTALS
    commented = []
    for row in rows:
        line, cells = row
        if len(cells) != width or cells[0][:1] in suspect or cells[0] in repeated:
            if is_empty(cells) or [cell.lstrip("\ufeff") for cell in cells] in above:
                continue
            if is_comment(cells) or cells[0] in _TOTALS:
                if len(cells) >= width and count_values(cells) > 1:
                    commented.append(line)
                continue
            if ragged:
                row = line, cells + [""] * (width - len(cells))
            elif len(cells) < width or not is_empty(cells[width:]):
                raise InputError(
                    f"{path}, line {line}: {len(cells)} cells where {width} are expected; give "
                    "every column a cell, quote a cell that holds the delimiter, and start a "
                    "remark with #"
                )
        yield row
    if commented:
        warn(
            f"{path}, line {commented[0]}: "
            f"{len(commented)} row(s) of totals or after a # are left out"
        )


def rows_table(headings: Sequence[str], rows: Iterable[Row], path: Path) -> DataTable:
    """From numbered rows, each with a cell for every heading."""
    packed, numbers = gather(iter(rows), path)
    return DataTable(headings, dict(enumerate(packed)), Places(path, numbers), ".")


def records_table(
    records: Sequence[Mapping[str, Any]],
    path: Path,
    columns: Sequence[str] | None,
    known: Iterable[str],
    word: str = "record",
) -> DataTable:
    """`columns` are other names for the records' keys, in order."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    if columns and records and len(columns) > len(keys):
        raise InputError(f"{path} has {len(keys)} columns, but `columns` lists {len(columns)}")
    headings, wanted = list(columns or keys), name_keys(known)
    kept = [n for n, heading in enumerate(headings) if not wanted or is_among(heading, wanted)]
    rows = ([cell_of(record.get(keys[n])) for n in kept] for record in records)
    packed, numbers = gather(enumerate(rows, start=1), path)
    cells = dict(zip(kept, packed, strict=True))
    return DataTable(headings, cells, Places(path, numbers, word), ".")


def pandas_table(frame: Any, columns: Sequence[str] | None, known: Iterable[str]) -> DataTable:
    """An index that has a name, or holds text, is a column."""
    labelled = frame.index.name or frame.index.inferred_type == "string"
    frame, path = frame.rename(columns=str), Path("the table")
    if labelled and not columns and (heading := str(frame.index.name or "name")) not in frame:
        frame = frame.rename_axis(heading).reset_index()
    for heading in frame.columns[frame.columns.duplicated()]:
        raise InputError(f"{path} has two columns headed {heading!r}; rename or remove one")
    records = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return records_table(records, path, columns, known, "row")
