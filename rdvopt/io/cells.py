"""A column's cells, as Arrow's strings.

Arrays are made from buffers, since Arrow imports pandas to convert Python's or NumPy's objects.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
import pyarrow.compute as arrow
from numpy.typing import NDArray

from rdvopt.core.errors import InputError

Numbers = NDArray[np.float64]
Indices = NDArray[np.int64]
MAX_ROWS = 10_000_000
_PLAIN_NUMBER = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"


class Cells:
    def __init__(self, strings: Any) -> None:
        self.strings = strings

    @classmethod
    def split(cls, utf8: bytes, mark: str) -> "Cells":
        ends = pyarrow.py_buffer(np.array([0, len(utf8)], np.int64))
        text = pyarrow.LargeStringArray.from_buffers(1, ends, pyarrow.py_buffer(utf8))
        return cls(pyarrow.chunked_array([arrow.split_pattern(text, mark).values]))

    @classmethod
    def of(cls, texts: Iterable[str]) -> "Cells":
        """From one text or more. JSON can spell half a character, which becomes a question mark."""
        return cls.split("\0".join(texts).encode(errors="replace"), "\0")

    def take(self, rows: Any) -> "Cells":
        buffers = [None, pyarrow.py_buffer(np.ascontiguousarray(rows, np.int64))]
        indices = pyarrow.Array.from_buffers(pyarrow.int64(), len(rows), buffers)
        return Cells(self.strings.take(indices) if len(rows) else self.strings[:0])

    def head(self, count: int | None = None) -> list[str]:
        """The first cells, or all."""
        return self.strings[:count].to_pylist()

    def matching(self, pattern: str) -> Any:
        found = arrow.match_substring_regex(self.strings, pattern)
        return np.from_dlpack(found.cast("uint8").combine_chunks()).astype(bool)

    def cut(self, first: int, last: int) -> "Cells":
        """The text between two positions, counted from 1, without the blanks around it."""
        if self._is_ascii:  # then bytes are letters, and nothing needs counting
            field = arrow.binary_slice(self.strings.cast("large_binary"), first - 1, last)
        else:
            field = arrow.utf8_slice_codeunits(self.strings, first - 1, last)
        return Cells(arrow.utf8_trim_whitespace(field.cast("large_string")))

    def floats(self, comma: bool) -> Numbers:
        """NaN for all but plain numbers, whose decimal mark is a comma or else a point."""
        cells = self.strings
        if comma:
            cells = arrow.replace_substring(arrow.replace_substring(cells, ".", "?"), ",", ".")
        with suppress(ValueError):
            return np.array(np.from_dlpack(cells.cast("float64").combine_chunks()), float)
        trimmed, values = Cells(arrow.utf8_trim_whitespace(cells)), np.full(len(cells), np.nan)
        if len(rows := np.flatnonzero(trimmed.matching(_PLAIN_NUMBER))):
            values[rows] = trimmed.take(rows).floats(comma=False)
        return values

    @cached_property
    def _is_ascii(self) -> bool:
        return bool(arrow.all(arrow.string_is_ascii(self.strings)).as_py())


def require_rows(count: int, path: Path) -> None:
    if not count:
        raise InputError(f"{path} holds no rows of data")
    if count > MAX_ROWS:
        raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows; save fewer")


def gather(rows: Iterator[tuple[int, Sequence[str]]], path: Path) -> tuple[list[Cells], Indices]:
    """The columns of numbered rows, and their numbers."""
    numbers, blocks = list[int](), []
    while block := list(islice(rows, 2000)):
        numbers += [number for number, _ in block]
        require_rows(len(numbers), path)
        columns = zip(*(cells for _, cells in block), strict=True)
        blocks.append([Cells.of(column).strings.chunk(0) for column in columns])
    require_rows(len(numbers), path)
    packed = map(pyarrow.chunked_array, zip(*blocks, strict=True))
    return list(map(Cells, packed)), np.array(numbers)


def gather_regular(
    data: bytes, delimiter: str, line: int, width: int, kept: list[int], odd: str, path: Path
) -> tuple[list[Cells], Indices] | None:
    """What `gather` gives from `line` on, ten times as fast, if each line is one full row.

    None for any other file, and if a row is empty or its first cell matches the pattern `odd`.
    """
    from pyarrow import csv

    start, end = 0, len(data) - (len(data[-4096:]) - len(data[-4096:].rstrip(b"\n")))
    for _ in range(line - 1):
        start = data.index(b"\n", start) + 1
    require_rows(count := data.count(b"\n", start, end) + 1, path)
    names = list(map(str, range(width)))
    wanted = dict.fromkeys((names[n] for n in (0, *kept)), "string")
    with suppress(ValueError):
        table = csv.read_csv(
            pyarrow.py_buffer(data)[start:end],
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(column_types=wanted, include_columns=list(wanted)),
        )
        first = Cells(table["0"])
        sizes = (np.from_dlpack(arrow.binary_length(own).combine_chunks()) for own in table.columns)
        is_regular = len(table) == count and np.all(sum(sizes))
        if is_regular and f'{delimiter} "'.encode() not in data and not first.matching(odd).any():
            return [Cells(table[names[n]]) for n in kept], np.arange(line, line + count)
    return None
