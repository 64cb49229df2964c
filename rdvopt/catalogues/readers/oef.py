"""OrbFit's orbital element files, as NEODyS, AstDyS and ESA's NEO centre publish them."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from rdvopt.catalogues.readers.base import Catalogue
from rdvopt.catalogues.readers.tabular import from_table
from rdvopt.core.errors import InputError
from rdvopt.core.units import parse_number
from rdvopt.dynamics.conventions import ECLIPTIC, EQUATORIAL, Implied, Stated
from rdvopt.io.column import located
from rdvopt.io.tables import rows_table

_KEPLERIAN = ("a", "e", "i", "raan", "argp", "ma")
_HEADINGS = {
    "KEP": _KEPLERIAN,
    "EQU": _KEPLERIAN,
    "COM": ("q", "e", "i", "raan", "argp", "tp (MJD TT)"),
    "CAR": ("x", "y", "z", "vx", "vy", "vz"),
}
_FRAMES = {"ECLM J2000": ECLIPTIC, "EQUM J2000": EQUATORIAL}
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
    if header.get("refsys") not in _FRAMES:
        raise InputError(f"{path}: its header's refsys must be {' or '.join(_FRAMES)}")
    is_one_line = header.get("rectype") == "1L"
    if is_one_line and header.get("elem") not in _HEADINGS:
        raise InputError(f"{path}: its header's elem must be one of {', '.join(_HEADINGS)}")
    records = list(
        _one_line(lines, header["elem"]) if is_one_line else _many_lines(lines, header, path)
    )
    headings = _HEADINGS[records[0][1]] if records else ()
    rows = ((record[0], _cells(record, headings, path)) for record in records)
    implied = Implied("OrbFit elements", "sun", _FRAMES[header["refsys"]], None, "au", "au/d")
    if stated.time_scale not in (None, "TT"):
        raise InputError(f"{path}: its layout (OrbFit) fixes the time_scale; remove `time_scale`")
    return from_table(rows_table(["name", "epoch", *headings], rows, path), stated, implied)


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
        if key in _HEADINGS and values:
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
        if len(cells) != 8 or _HEADINGS[kind] != headings:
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
