"""The rows of a Horizons download: CSV, or lines of three values with or without labels."""

import json
import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

from rdvopt.core.errors import InputError
from rdvopt.io.tables import DataTable, rows_table

_VECTORS = ("X", "Y", "Z", "VX", "VY", "VZ")
_ELEMENTS = ("EC", "QR", "IN", "OM", "W", "N", "TA", "A")
_SCALES = {"TDB": "TDB", "CT": "TDB", "TT": "TT", "UT": "UTC", "UTC": "UTC"}
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
_JULIAN_DATE = re.compile(r"\s*(\d{6,7}\.\d+)\s*(?:[=,]|$)")
_CALENDAR = re.compile(
    rf"A\.D\. ((?:1[6-9]|[2-9]\d)\d\d)-({'|'.join(_MONTHS)})-(\d\d) (\d\d:\d\d:\d\d\.\d{{4}})"
)
_LABELLED = re.compile(r"(?<!\w)(\w{1,8}) ?=\s*(\S+)")

Lines = Iterator[tuple[int, str]]


def unwrapped(text: str, path: Path) -> str:
    """The text, also from the JSON in which the API sends it."""
    try:
        return str(json.loads(text)["result"]) if text.lstrip().startswith("{") else text
    except (ValueError, KeyError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON with a result of Horizons: {error}") from None


def _headings(above: list[str]) -> list[str]:
    """They stand between the last two rules."""
    lines = [line.strip() for line in reversed(above) if line.strip()]
    lines = lines[1:] if lines and lines[0].startswith("*") else lines
    own = list(takewhile(lambda line: not line.startswith("*") and ":" not in line, lines))
    if own and "," in own[0]:
        return [cell.strip() for cell in own[0].split(",")]
    return " ".join(reversed(own)).split()


def _until_end(lines: Lines, place: str) -> Lines:
    for number, line in lines:
        if line.lstrip().startswith("$$EOE"):
            return
        if line.strip(" \t\n,"):
            yield number, line[:2000].strip()
    raise InputError(f"{place}: the table has no $$EOE, so it is cut short; download it again")


def _records(
    lines: Lines, headings: list[str], path: Path
) -> Iterator[tuple[int, str, dict[str, str]]]:
    """Each date's first line and its values, from CSV or from lines with or without labels."""
    start, values, unlabelled = (0, ""), dict[str, str](), iter(headings)
    for number, line in lines:
        if "," in line:
            cells = [cell.strip() for cell in line.rstrip(", ").split(",")]
            if len(cells) != len(",".join(headings).rstrip(",").split(",")):
                raise InputError(f"{path}, line {number}: its cells do not match the headings")
            yield number, line, dict(zip(headings, cells, strict=False))
        elif _JULIAN_DATE.match(line) or line.startswith("A.D."):
            if start[0]:
                yield *start, values
            start, values = (number, line), {}
            unlabelled = (name for name in headings if len(name) < 3 and name != "=")
        elif not start[0]:
            raise InputError(f"{path}, line {number}: expected a date, as in 2460000.5 = A.D. ...")
        elif "=" in line:
            for name, value in _LABELLED.findall(line):
                if values.setdefault(name, value) is not value:
                    raise InputError(
                        f"{path}, line {number}: a second {name}, with no date above it"
                    )
        elif ":" not in line:
            if len(cells := line.split()) != 3:
                raise InputError(f"{path}, line {number}: expected three numbers")
            values |= {name: cell for cell, name in zip(cells, unlabelled, strict=False)}
    if start[0]:
        yield *start, values


def table_below(above: list[str], lines: Lines, path: Path, place: str) -> DataTable:
    """From the line after $$SOE to $$EOE, under the headings that end the lines `above`."""
    headings = _headings(above)
    wanted = _ELEMENTS if "EC" in headings else _VECTORS
    scale = re.search(r"JD(TDB|CT|TT|UTC?)\b|\((TDB|CT|TT|UTC?) ?\)", " ".join(headings))
    if not (scale and set(wanted) <= set(headings)):
        raise InputError(
            f"{place}: the headings above it lack the time scale, or one of {' '.join(wanted)}; "
            "download elements, or vectors with velocities"
        )

    def rows() -> Iterator[tuple[int, list[str]]]:
        for number, line, values in _records(_until_end(lines, place), headings, path):
            # Nine decimals of a day round a whole minute, and the calendar date does not.
            day, date = _JULIAN_DATE.match(line), _CALENDAR.search(line)
            epoch = f"JD {day[1]}" if day else ""
            if date:
                epoch = f"{date[1]}-{_MONTHS.index(date[2]) + 1:02}-{date[3]}T{date[4]}"
            yield number, [epoch, *(values.get(name, "") for name in wanted)]

    return rows_table([f"epoch ({_SCALES[scale[1] or scale[2]]})", *wanted], rows(), path)
