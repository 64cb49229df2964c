"""STK's reports of states or of classical elements, and its ephemeris files."""

import re
from itertools import takewhile
from pathlib import Path

from rdvopt.catalogues.readers.base import Catalogue
from rdvopt.catalogues.readers.histories import StateSegment, as_histories, state_rows
from rdvopt.catalogues.readers.tabular import from_table
from rdvopt.core.dates import from_tdb, parse_date
from rdvopt.core.errors import InputError
from rdvopt.core.units import DAY, parse_number
from rdvopt.dynamics import conventions
from rdvopt.dynamics.conventions import Implied, Stated
from rdvopt.io.column import located
from rdvopt.io.rows import Row
from rdvopt.io.tables import DataTable, rows_table

_TIME = r"Time \((?:UTC|TAI|TDT|TDB|GPS)G\)"
#: "Satellite-Sat1:  J2000 Position & Velocity"
_TITLE = re.compile(r"[#\s]*[A-Z][A-Za-z]+-([^\s:,]+):\s+(.*)")
_STYLE = re.compile(r"(?i)\b(Position|Classical|Keplerian|Orbit|Elements|Cartesian|Velocity)\b.*")
_DATE = re.compile(r"\d\d? [A-Z][a-z]{2} \d{4} \d\d:\d\d:\d\d(?:\.\d+)?|\d{4}-\d\d-\d\dT\S+")
TEXT_REPORT = rf"(?m)^ *{_TIME}  +\w[^\n,;]*\n\s*-----"
#: A title with its line, the headings, and the rows.
_Report = tuple[tuple[int, str], list[str], list[Row]]
#: In a date of each TimeFormat.
_WORDS = {"UTCG": 4, "ISO-YMD": 1}
_KIND = re.compile("(?i)Ephemeris(Eci|Ecf)?TimePos(Vel)?(Acc)?")


def is_exported(table: DataTable) -> bool:
    time = table.find("time")
    return bool(time and re.fullmatch(_TIME, f"Time ({(time.unit or '').upper()})"))


def read_exported(table: DataTable, stated: Stated) -> Catalogue:
    title = next(filter(_TITLE.match, table.preamble), "")
    return as_histories([_segment(table, title, stated, str(table.places.path))])


def read_text_report(text: str, path: Path, stated: Stated) -> Catalogue:
    segments = []
    for (line, title), headings, rows in _reports(text, path):
        table = rows_table(headings, rows, path)
        segments.append(_segment(table, title, stated, f"{path}, line {line}"))
    return as_histories(segments)


def _frame(axes: str, center: str) -> str:
    if axes.lower() == "inertial" and center not in ("earth", "sun"):
        raise InputError(
            f"about {center}, STK's Inertial frame is that body's own, and is not read; "
            "save the states in ICRF or J2000"
        )
    return conventions.frame_named("ICRF" if axes.lower() == "inertial" else axes)


def _segment(table: DataTable, title: str, stated: Stated, place: str) -> StateSegment:
    """A report does not name its central body, though the meaning of "Inertial" depends on it."""
    parts = _TITLE.match(title[:300])
    axes = _STYLE.sub("", parts[2]).strip(" ,;") if parts else ""
    center = stated.center or stated.scenario_center or "earth"
    with located(place):
        frame = _frame(axes, center) if axes else None
    rows = from_table(
        table, stated, Implied("STK report", frame=frame, name=parts[1] if parts else "body")
    )
    if rows.frames is None and (rows.center or center) != "earth":
        raise InputError(f"{place} does not say its frame, and STK writes several; give `frame`")
    return StateSegment(rows)


def _reports(text: str, path: Path) -> list[_Report]:
    title, reports, headings, rows = (1, ""), list[_Report](), list[str](), list[Row]()
    for number, raw in enumerate(text.split("\n"), start=1):
        date = _DATE.match(line := raw.strip())
        if re.match(_TIME, line):
            reports.append((title, headings := re.split(r"\s{2,}|\t", line[:2000]), rows := []))
        elif _TITLE.match(line[:300]):
            title, headings = (number, line), []
        elif headings and line.strip("- \t") and line[0] != "#" and not (date and date[0] == line):
            cells = [date[0], *line[date.end() :].split()] if date else []
            if len(cells) != len(headings):
                expected = f"a date and {len(headings) - 1} numbers"
                raise InputError(f"{path}, line {number}: expected {expected}")
            rows.append((number, cells))
    return reports


def read_ephemeris(text: str, path: Path, stated: Stated) -> Catalogue:
    """An .e file: keywords, whose defaults are STK's, then rows of seconds since an epoch."""
    numbered = enumerate((line.partition("#")[0].split() for line in text.split("\n")), start=1)
    lines = (row for row in numbered if row[1])
    said = {"centralbody": "Earth", "coordinatesystem": "Fixed", "distanceunit": "m"}
    for _, (key, *value) in lines:
        said[key.lower()] = " ".join(value).strip('"')
        if kind := _KIND.fullmatch(key):
            break
    else:
        raise InputError(f"{path}: only EphemerisTimePos, -PosVel and -PosVelAcc are read")
    center, unit = conventions.center_named(said["centralbody"]), said["distanceunit"]
    width = 3 + 3 * bool(kind[2]) + 3 * bool(kind[3])
    axes = {"eci": "J2000", "ecf": "Fixed"}.get(str(kind[1]).lower(), said["coordinatesystem"])
    is_dated = (form := said.get("timeformat", "EpSec").upper()) in _WORDS
    scale = "UTC" if is_dated else "TDB" if said.get("timescale") == "TDB" else "TT"
    with located(path):
        if not (is_dated or (form == "EPSEC" and "scenarioepoch" in said)):
            raise InputError("its times must be in UTCG, ISO-YMD, or EpSec since a ScenarioEpoch")
        start = 0.0 if is_dated else from_tdb(parse_date(said["scenarioepoch"]), scale)
        frozen = f"OfDate at {said.get('coordinatesystemepoch', 'no CoordinateSystemEpoch')}"
        frame = _frame(re.sub("(?i)OfEpoch$", lambda _: frozen, axes), center)
    rows, count = [], _WORDS.get(form, 1)
    for number, cells in takewhile(lambda row: not re.match("(?i)end|covar", row[1][0]), lines):
        time, values = " ".join(cells[:count]).strip('"'), cells[count:]
        with located(f"{path}, line {number}"):
            if len(values) != width:
                raise InputError(f"expected a time and {width} numbers")
            date = time if is_dated else f"{start + parse_number(time) / DAY:.17e}"
        rows.append((number, [path.name.split(".")[0], date, *values, "", "", ""][:8]))
    implied = Implied("STK ephemeris", center, frame, scale, unit, f"{unit}/s")
    states = state_rows(rows, path, stated, implied, "name", "epoch (MJD2000)")
    return as_histories([StateSegment(states)])
