"""Lists of small bodies: the MPC's, Lowell's astorb, JPL's ELEMENTS, and OrbFit's OEF files."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rdvopt.catalogues.catalogue import Catalogue
from rdvopt.catalogues.readers.tabular import from_rows, from_table
from rdvopt.core.errors import InputError
from rdvopt.core.units import parse_number
from rdvopt.dynamics.frames import ECLIPTIC, EQUATORIAL, Implied, Stated
from rdvopt.io.cells import Cells, require_rows
from rdvopt.io.column import Places, located
from rdvopt.io.tables import DataTable
from rdvopt.io.text import stream


class FixedList(NamedTuple):
    layout: str
    #: The decimal points stand still, so a line that has slipped sideways does not match.
    line: str
    #: The first and last position of each heading's cell, counted from 1.
    spans: Mapping[str, tuple[int, int]]

    def read(self, data: bytes, path: Path, stated: Stated) -> Catalogue:
        """A page of prose may come first, and empty lines between sections."""
        lines = Cells.split(data, "\n")
        is_orbit = lines.matching(f"^{self.line}") & ~lines.matching("^#")
        rows, others = np.flatnonzero(is_orbit), np.flatnonzero(~is_orbit)
        require_rows(len(rows), path)
        for row, line in zip(others, lines.take(others).head(), strict=True):
            is_data = row > rows[0] or re.search(r"\d\.\d{4}.{0,300}\d\.\d{4}", line)
            if is_data and line.strip() and line[0] != "#":
                raise InputError(
                    f"{path}, line {row + 1}: not an orbit in the list's fixed columns; restore "
                    "its spacing, or start the line with #"
                )
        cells = {n: lines.cut(*span).take(rows) for n, span in enumerate(self.spans.values())}
        del lines
        table = DataTable(list(self.spans), cells, Places(path, rows + 1), ".")
        implied = Implied(self.layout, "sun", ECLIPTIC, "TT", "au")
        if self is not _MPCORB:
            return from_table(table, stated, implied)
        codes = table.column("packed").cells.head()  # K1972 is 2019-07-02
        dates = {c: f"{_digit(c[0])}{c[1:3]}-{_digit(c[3])}-{_digit(c[4])}" for c in set(codes)}
        table = table.rewritten({"epoch_cal": Cells.of(map(dates.__getitem__, codes))})
        read = from_table(table, stated, implied)
        pairs = zip(read.names, read.identifiers[0], strict=True)
        return replace(read, names=[_unpacked(code) if own == code else own for own, code in pairs])


_MPCORB = FixedList(
    "MPC orbits",
    r".{19} [I-L]\d\d[1-9A-C][1-9A-V] ...\..{7}...\..{7}...\..{7}...\..{7}.\..{31}",
    {"designation": (1, 7), "packed": (21, 25), "M": (27, 35), "argp": (38, 46), "node": (49, 57)}
    | {"i": (60, 68), "e": (71, 79), "a": (93, 103), "name": (167, 194)},
)
FIXED_LISTS = (
    _MPCORB,
    FixedList(
        "MPC comets",
        r"[\d ]{4}[A-Z].{8} [-\d ]{3}\d \d\d .\d\..{5}.\d\..{7}.\d\..{8}"
        r"(?:..\d\..{6}){2}..\d\..{4}",
        {"designation": (1, 12), "tp_cal": (15, 29), "q": (30, 39), "e": (41, 49), "i": (72, 79)}
        | {"argp": (52, 59), "raan": (62, 69), "epoch_cal": (82, 89), "name": (103, 158)},
    ),
    FixedList(
        "astorb",
        r"[\d ]{6} .{98} \d{8}(?: ..\d\.\d{6}){3}..\d\.\d{6} \d\.\d{8}.{13}",
        {"number": (1, 6), "name": (8, 25), "epoch_cal": (107, 114), "ma": (116, 125)}
        | {"argp": (127, 136), "raan": (138, 147), "i": (148, 157)}
        | {"e": (159, 168), "a": (169, 181)},
    ),
)
JPL_HEADER = re.compile(
    r"(?m)^ *(?:Num +Name|Designation) +Epoch +([aq]) +e +i +w +Node +(?:M|Tp) [^\n]*\n"
    r"\s?(-+) (-+) "
)
_JPL_VALUES = re.compile(r" +(-?\d+)" + r" +(-?\d*\.\d{3,})" * 6 + r"(?!\S)")


def read_jpl_list(data: bytes, path: Path, stated: Stated) -> Catalogue:
    """ELEMENTS.NUMBR, .UNNUM and .COMET. The rule under the header gives the width of the names."""
    header = JPL_HEADER.search(start := stream(data).read(50_000))
    assert header
    is_numbered = header[1] == "a" and "Num" in header[0]
    number_end = len(header[2]) if is_numbered else 0
    name_end = len(header[2]) + (1 + len(header[3])) * is_numbered
    first = start.count("\n", 0, header.end()) + 2

    def rows() -> Iterator[tuple[int, list[str]]]:
        for number, line in enumerate(stream(data), start=1):
            if number >= first and line.strip() and line[0] != "#":
                if not (values := _JPL_VALUES.match(line, name_end)):
                    raise InputError(
                        f"{path}, line {number}: expected a name under its rule, an epoch and six "
                        "elements; restore its spacing, or start the line with #"
                    )
                yield number, [line[:number_end], line[number_end:name_end], *values.groups()]

    place = "ma" if header[1] == "a" else "tp_cal"
    headings = ["number", "name", "epoch (MJD)", header[1], "e", "i", "argp", "raan", place]
    implied = Implied("JPL elements", "sun", ECLIPTIC, "TDB", "au")
    return from_rows(headings, rows(), path, stated, implied)


def _digit(letter: str) -> int:
    """The MPC counts 0-9, A-Z, a-z."""
    return int(letter, 36) + 26 * letter.islower()


def _unpacked(code: str) -> str:
    """A0345 is (100345), and K07Tf8A is 2007 TA418."""
    if re.fullmatch(r"[0-9A-Za-z][0-9]{4}", code):
        return f"({_digit(code[0]) * 10_000 + int(code[1:])})"
    if re.fullmatch(r"[I-L][0-9]{2}[A-Z][0-9A-Za-z][0-9][A-Z]", code):
        cycle = _digit(code[4]) * 10 + int(code[5])
        return f"{_digit(code[0])}{code[1:3]} {code[3]}{code[6]}{cycle or ''}"
    return code


_KEPLERIAN = ("a", "e", "i", "raan", "argp", "ma")
_OEF_HEADINGS = {
    "KEP": _KEPLERIAN,
    "EQU": _KEPLERIAN,
    "COM": ("q", "e", "i", "raan", "argp", "tp (MJD TT)"),
    "CAR": ("x", "y", "z", "vx", "vy", "vz"),
}
_OEF_FRAMES = {"ECLM J2000": ECLIPTIC, "EQUM J2000": EQUATORIAL}
_ONE_LINE = re.compile(r"('[^']*'|\S+)\s+(.*)")

Lines = Iterator[tuple[int, str]]
#: A line's number, the kind of elements, and the cells: name, epoch and six values.
_Record = tuple[int, str, list[str]]


def read_oef(text: str, path: Path, stated: Stated) -> Catalogue:
    numbered = ((n, line.partition("!")[0].strip()) for n, line in enumerate(text.split("\n"), 1))
    lines, header = (row for row in numbered if row[1] and row[1][0] != "#"), {}
    for _, line in lines:
        if line == "END_OF_HEADER":
            break
        key, _, value = line.partition("=")
        header[key.strip()] = " ".join(value.replace("'", " ").split())
    else:
        raise InputError(f"{path}, line 1: the header that starts here has no END_OF_HEADER")
    if header.get("refsys") not in _OEF_FRAMES:
        raise InputError(f"{path}: its header's refsys must be {' or '.join(_OEF_FRAMES)}")
    is_one_line = header.get("rectype") == "1L"
    if is_one_line and header.get("elem") not in _OEF_HEADINGS:
        raise InputError(f"{path}: its header's elem must be one of {', '.join(_OEF_HEADINGS)}")
    records = list(
        _one_line(lines, header["elem"]) if is_one_line else _many_lines(lines, header, path)
    )
    headings = _OEF_HEADINGS[records[0][1]] if records else ()
    rows = ((record[0], _cells(record, headings, path)) for record in records)
    implied = Implied("OrbFit elements", "sun", _OEF_FRAMES[header["refsys"]], None, "au", "au/d")
    if stated.time_scale not in (None, "TT"):
        raise InputError(f"{path}: its layout (OrbFit) fixes the time_scale; remove `time_scale`")
    return from_rows(["name", "epoch", *headings], rows, path, stated, implied)


def _one_line(lines: Lines, kind: str) -> Iterator[_Record]:
    for number, line in lines:
        parts = _ONE_LINE.fullmatch(line)
        name, (epoch, *values) = (parts[1], parts[2].split()) if parts else (line, [""])
        yield number, kind, [name.strip("' "), f"MJD {epoch} TT", *values[:6]]


def _many_lines(lines: Lines, header: dict[str, str], path: Path) -> Iterator[_Record]:
    """A name, a line of elements, a line with the epoch, and others that are not needed."""
    name = ""
    for number, line in lines:
        key, *values = line.split()
        if key in _OEF_HEADINGS and values:
            next_number, epoch = next(lines, (number + 1, ""))
            if not epoch.startswith("MJD"):
                raise InputError(f"{path}, line {next_number}: expected the epoch, as MJD 60000 TT")
            yield number, key, [name, epoch, *values]
            name = ""
        elif key == "MJD":
            raise InputError(f"{path}, line {number}: no elements stand above this epoch")
        elif key == "refsys" and " ".join(line.replace("'", " ").split()[2:]) != header["refsys"]:
            raise InputError(f"{path}, line {number}: a file has one refsys, so split it")
        elif not (
            (re.fullmatch("[A-Z]{3}", key) and values) or "=" in line or key == "END_OF_HEADER"
        ):
            name = line.strip("' ")


def _cells(record: _Record, headings: tuple[str, ...], path: Path) -> list[str]:
    number, kind, cells = record
    with located(f"{path}, line {number}"):
        if len(cells) != 8 or _OEF_HEADINGS[kind] != headings:
            raise InputError(f"expected six elements, as in the first record: {' '.join(headings)}")
        if kind != "EQU":
            return cells
        a, h, k, p, q, longitude = map(parse_number, cells[2:])
    # Broucke and Cefola (1972): h, k = e sin, cos of the perihelion's longitude; p, q = tan(i/2)
    # sin, cos of the node.
    perihelion, node = math.degrees(math.atan2(h, k)), math.degrees(math.atan2(p, q))
    i = 2 * math.degrees(math.atan(math.hypot(p, q)))
    elements = a, math.hypot(h, k), i, node % 360, (perihelion - node) % 360, longitude - perihelion
    return [*cells[:2], *(f"{value:.17e}" for value in elements)]
