"""Telling a table's title, header and row of units from its data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rdvopt.core.errors import InputError
from rdvopt.io.headings import bare_unit, is_among, is_unit, readings, split_headings
from rdvopt.io.rows import BLANKS, Row, count_values, usual_width


@dataclass(frozen=True)
class Layout:
    #: None if the table has no header.
    headings: list[str] | None
    #: The cells in a row.
    width: int
    #: How many rows of the sample come before the data.
    start: int


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells) and cells[0].lstrip().startswith("#")


def is_empty(cells: Sequence[str]) -> bool:
    """Whether a row holds nothing, or only a rule drawn across the table."""
    return not "".join(cells).strip(" \t\n\u00a0\ufeff-=_+:`")


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def find_layout(
    sample: list[Row], lines: list[str], delimiter: str, keys: frozenset[str], path: Path
) -> Layout:
    """`lines` are the sample's own text, and `keys` the headings that the caller knows."""
    rows = [cells for _, cells in sample]
    values = [0 if is_comment(cells) else count_values(cells) for cells in rows]
    if not any(values):
        raise InputError(f"{path} holds no rows of data")
    data = [n for n, count in enumerate(values) if 2 * count > max(values)]
    width = usual_width(rows[n] for n in data)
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
            n for n in range(first) if values[n] > 1 or (values[n] and _filled(rows[n]) > full)
        )
        return Layout(
            None, width, next((n for n in damaged if not _is_prose(rows[n], delimiter)), first)
        )
    headings, start = headings_of(header), header + 1
    for n in range(start, first):
        if _is_units(rows[n]):
            headings, start = _with_units(headings, sample[n], delimiter, path), n + 1
    return Layout(headings, width, start)


def _is_prose(cells: list[str], delimiter: str) -> bool:
    return delimiter == BLANKS and 2 * count_values(cells) <= len(cells)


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
