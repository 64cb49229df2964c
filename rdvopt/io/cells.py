"""A column's cells: Python's strings for a small file, and Arrow's for a large one.

Arrow is ten times as fast and as compact, but importing it takes as long as 20,000 rows do.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdvopt.core.errors import InputError

Numbers = NDArray[np.float64]
MANY_ROWS = 20_000
MAX_ROWS = 10_000_000
_PLAIN_NUMBER = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"


class Cells:
    def __init__(self, strings: Any) -> None:
        self._strings = strings

    def __len__(self) -> int:
        return len(self._strings)

    def take(self, rows: Any) -> list[str]:
        return [self._strings[row] for row in rows]

    def head(self, count: int | None = None) -> list[str]:
        """The first cells, or all."""
        return list(self._strings[:count])

    def cut(self, first: int, last: int) -> "Cells":
        """The text between two positions, counted from 1, without the blanks around it."""
        return Cells([line[first - 1 : last].strip() for line in self._strings])

    def floats(self, comma: bool) -> Numbers:
        """NaN for all but plain numbers, whose decimal mark is a comma or else a point."""
        cells = [cell.strip() for cell in self._strings]
        if comma:
            cells = ["" if "." in cell else cell.replace(",", ".") for cell in cells]
        is_plain = re.compile(_PLAIN_NUMBER).match
        return np.array([float(cell) if is_plain(cell) else np.nan for cell in cells])


class ArrowCells(Cells):
    @cached_property
    def _is_ascii(self) -> bool:
        import pyarrow.compute as arrow

        return bool(arrow.all(arrow.string_is_ascii(self._strings)).as_py())

    def take(self, rows: Any) -> list[str]:
        return list(self._strings.take(np.asarray(rows, int)).to_pylist()) if len(rows) else []

    def head(self, count: int | None = None) -> list[str]:
        return list(self._strings[:count].to_numpy())

    def cut(self, first: int, last: int) -> Cells:
        import pyarrow.compute as arrow

        if self._is_ascii:  # then bytes are letters, and nothing needs counting
            field = arrow.binary_slice(self._strings.cast("binary"), first - 1, last).cast("string")
        else:
            field = arrow.utf8_slice_codeunits(self._strings, first - 1, last)
        return ArrowCells(arrow.utf8_trim_whitespace(field))

    def floats(self, comma: bool) -> Numbers:
        import pyarrow.compute as arrow

        cells = self._strings
        if comma:
            pointed = arrow.match_substring(cells, ".")
            cells = arrow.if_else(pointed, "", arrow.replace_substring(cells, ",", "."))
        with suppress(ValueError):
            return np.array(cells.cast("float64").to_numpy())
        cells = arrow.utf8_trim_whitespace(cells)
        is_plain = arrow.match_substring_regex(cells, _PLAIN_NUMBER)
        return np.array(arrow.if_else(is_plain, cells, "nan").cast("float64").to_numpy())


def require_rows(count: int, path: Path) -> None:
    if not count:
        raise InputError(f"{path} holds no rows of data")
    if count > MAX_ROWS:
        raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows; save fewer")


def gather(
    rows: Iterator[tuple[int, Any]], pick: Callable[[Any], Sequence[str]], path: Path
) -> tuple[list[Cells], NDArray[np.int64]]:
    """The columns of what `pick` takes from numbered rows, and the rows' numbers."""
    picked = ((number, *pick(row)) for number, row in rows)
    block = list(islice(picked, MANY_ROWS))
    require_rows(len(block), path)
    if len(block) < MANY_ROWS:
        numbers, *columns = zip(*block, strict=True)
        return list(map(Cells, columns)), np.array(numbers)
    import pyarrow

    count, blocks = 0, []
    while block:
        require_rows(count := count + len(block), path)
        blocks.append(list(map(pyarrow.array, zip(*block, strict=True))))
        block = list(islice(picked, 2000))
    lines, *packed = map(pyarrow.chunked_array, zip(*blocks, strict=True))
    return list(map(ArrowCells, packed)), lines.to_numpy()


def gather_regular(
    data: bytes, delimiter: str, line: int, width: int, kept: list[int], odd: str, path: Path
) -> tuple[list[Cells], NDArray[np.int64]] | None:
    """What `gather` gives from `line` on, for a large file in which each line is one full row.

    None for any other file, and if a row is empty or its first cell matches the pattern `odd`.
    """
    end = len(data) - (len(data[-4096:]) - len(data[-4096:].rstrip(b"\r\n")))
    count = data.count(b"\n", 0, end) + 2 - line
    if count < MANY_ROWS or not kept or f'{delimiter} "'.encode() in data:
        return None
    require_rows(count, path)
    import pyarrow
    import pyarrow.compute as arrow
    from pyarrow import csv

    start = 0
    for _ in range(line - 1):
        start = data.index(b"\n", start) + 1
    names = list(map(str, range(width)))
    wanted = [names[n] for n in sorted({0, *kept})]
    try:
        table = csv.read_csv(
            pyarrow.py_buffer(data)[start:end],
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, "string"), include_columns=wanted
            ),
        )
    except ValueError:
        return None
    if len(table) != count or arrow.any(arrow.match_substring_regex(table["0"], odd)).as_py():
        return None
    if not np.all(sum(arrow.binary_length(column).to_numpy() for column in table.columns)):
        return None
    return [ArrowCells(table[names[n]]) for n in kept], np.arange(line, line + count)
