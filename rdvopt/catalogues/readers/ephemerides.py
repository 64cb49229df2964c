"""Ephemerides as tools and operators write them: STK, GMAT, Modified ITC, SP3 and SPICE's SPK."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import product, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from rdvopt.catalogues.catalogue import Catalogue, Evaluated, Stretch
from rdvopt.catalogues.histories import Bodies, as_histories, of_stretches
from rdvopt.catalogues.readers.tabular import STATE_HEADINGS, from_rows, from_table
from rdvopt.core.dates import JD_OF_MJD2000, from_tdb, parse_date, to_tdb
from rdvopt.core.errors import InputError
from rdvopt.core.units import DAY, parse_number
from rdvopt.dynamics.frames import (
    EQUATORIAL,
    Implied,
    Stated,
    center_named,
    frame_named,
    time_scale_named,
)
from rdvopt.io.cells import Numbers
from rdvopt.io.column import Places, located
from rdvopt.io.rows import Row
from rdvopt.io.tables import DataTable, parse_table, rows_table

_TIME = r"Time \((?:UTC|TAI|TDT|TDB|GPS)G\)"
#: "Satellite-Sat1:  J2000 Position & Velocity"
_TITLE = re.compile(r"[#\s]*[A-Z][A-Za-z]+-([^\s:,]+):\s+(.*)")
_STYLE = re.compile(r"(?i)\b(Position|Classical|Keplerian|Orbit|Elements|Cartesian|Velocity)\b.*")
_DATE = re.compile(r"\d\d? [A-Z][a-z]{2} \d{4} \d\d:\d\d:\d\d(?:\.\d+)?|\d{4}-\d\d-\d\dT\S+")
STK_REPORT = re.compile(rf"(?m)^ *{_TIME}  +\w[^\n,;]*\n\s*-----")
#: A title with its line, the headings, and the rows.
_Report = tuple[tuple[int, str], list[str], list[Row]]
#: In a date of each TimeFormat.
_WORDS = {"UTCG": 4, "ISO-YMD": 1}
_KIND = re.compile("(?i)Ephemeris(Eci|Ecf)?TimePos(Vel)?(Acc)?")


def is_stk_table(table: DataTable) -> bool:
    time = table.find("time")
    return bool(time and re.fullmatch(_TIME, f"Time ({(time.unit or '').upper()})"))


def read_stk_table(table: DataTable, stated: Stated) -> Catalogue:
    title = next(filter(_TITLE.match, table.preamble), "")
    return as_histories([_stk_segment(table, title, stated, str(table.places.path))])


def _stk_frame(axes: str, center: str) -> str:
    if axes.lower() == "inertial" and center not in ("earth", "sun"):
        raise InputError(
            f"about {center}, STK's Inertial frame is that body's own, and is not read; "
            "save the states in ICRF or J2000"
        )
    return frame_named("ICRF" if axes.lower() == "inertial" else axes)


def _stk_segment(table: DataTable, title: str, stated: Stated, place: str) -> Catalogue:
    """A report does not name its central body, though the meaning of "Inertial" depends on it."""
    parts = _TITLE.match(title[:300])
    axes = _STYLE.sub("", parts[2]).strip(" ,;") if parts else ""
    center = stated.center or stated.scenario_center or "earth"
    with located(place):
        frame = _stk_frame(axes, center) if axes else None
    rows = from_table(
        table, stated, Implied("STK report", frame=frame, name=parts[1] if parts else "body")
    )
    if rows.frames is None and (rows.center or center) != "earth":
        raise InputError(f"{place} does not say its frame, and STK writes several; give `frame`")
    return rows


def read_stk_report(text: str, path: Path, stated: Stated) -> Catalogue:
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
    segments = [
        _stk_segment(rows_table(headings, rows, path), title, stated, f"{path}, line {line}")
        for (line, title), headings, rows in reports
    ]
    return as_histories(segments)


def read_stk_ephemeris(text: str, path: Path, stated: Stated) -> Catalogue:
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
    center, unit = center_named(said["centralbody"]), said["distanceunit"]
    width = 3 + 3 * bool(kind[2]) + 3 * bool(kind[3])
    axes = {"eci": "J2000", "ecf": "Fixed"}.get(str(kind[1]).lower(), said["coordinatesystem"])
    is_dated = (form := said.get("timeformat", "EpSec").upper()) in _WORDS
    scale = "UTC" if is_dated else "TDB" if said.get("timescale") == "TDB" else "TT"
    with located(path):
        if not (is_dated or (form == "EPSEC" and "scenarioepoch" in said)):
            raise InputError("its times must be in UTCG, ISO-YMD, or EpSec since a ScenarioEpoch")
        start = 0.0 if is_dated else from_tdb(parse_date(said["scenarioepoch"]), scale)
        frozen = f"OfDate at {said.get('coordinatesystemepoch', 'no CoordinateSystemEpoch')}"
        frame = _stk_frame(re.sub("(?i)OfEpoch$", lambda _: frozen, axes), center)
    rows, count = [], _WORDS.get(form, 1)
    for number, cells in takewhile(lambda row: not re.match("(?i)end|covar", row[1][0]), lines):
        time, values = " ".join(cells[:count]).strip('"'), cells[count:]
        with located(f"{path}, line {number}"):
            if len(values) != width:
                raise InputError(f"expected a time and {width} numbers")
            date = time if is_dated else f"{start + parse_number(time) / DAY:.17e}"
        rows.append((number, [path.name.split(".")[0], date, *values, "", "", ""][:8]))
    implied = Implied("STK ephemeris", center, frame, scale, unit, f"{unit}/s")
    headings = ["name", "epoch (MJD2000)", *STATE_HEADINGS]
    return as_histories([from_rows(headings, rows, path, stated, implied)])


GMAT_CLOCK = re.compile(r"\w\.(?:(?:UTC|TAI|TT|TDB|A1)(?:Gregorian|ModJulian)|Elapsed[SD])")
_ORBIT = re.compile(r"\b(\w+)\.(?:\w+\.)?(VX|AOP|Z)\b")
_SYSTEM = re.compile("(Sun|Mercury|Venus|Earth|Luna|Moon|Mars|Jupiter|Saturn|Uranus|Neptune|)(.*)")
#: The Julian date from which GMAT's modified ones count, and A.1 less TAI in s.
_ORIGIN, _A1_LEAD = 2430000.0, 0.0343817
#: A count of days comes first, since it has more digits than a calendar date's milliseconds.
_CLOCKS = [(s, f) for f in ("ModJulian", "Gregorian") for s in ("TDB", "TT", "TAI", "A1", "UTC")]


def read_gmat_report(text: str, path: Path, stated: Stated) -> Catalogue:
    joined = re.sub(r"\b(\d\d) ([A-Z][a-z]{2}) (\d{4}) (?=\d\d:)", r"\1-\2-\3T", text)
    table = parse_table(joined.encode(), path, None, ())
    found = [own for own in map(_ORBIT.fullmatch, table.headings) if own]
    moving = [own for own in found if own[2] != "Z"]  # beside them, a lone position is no craft's
    if not (crafts := dict.fromkeys(own[1] for own in moving or found)):
        raise table.lacks("for each part of a state, like 'Sat.EarthMJ2000Eq.VX'")
    return as_histories([_gmat_segment(table, craft, stated) for craft in crafts])


def _gmat_segment(table: DataTable, craft: str, stated: Stated) -> Catalogue:
    heading = re.compile(rf"{craft}\.(?:(\w+)\.)?(V?[XYZ]|SMA|ECC|INC|RAAN|AOP|[TM]A)")
    found = {n: heading.fullmatch(table.headings[n]) for n in table.cells}
    columns = [(own[1] or "", own[2], table.cells[n]) for n, own in found.items() if own]
    system = next(of for wanted in ("VX", "AOP", "Z") for of, key, _ in columns if key == wanted)
    body, axes = _SYSTEM.findall(system or "EarthMJ2000Eq")[0]
    with located(f"{table.places.path}, system {system!r}"):  # users may name their own
        center = center_named(body) or stated.center
        if not (center and (stated.frame or body)):
            raise InputError("its name shows no central body and axes; give `center` and `frame`")
        frame = frame_named(axes) if body and not stated.frame else stated.frame
    # The size, the shape and the anomaly depend on the central body alone.
    alike = {system, body, "" if center == "earth" else system}
    orbit = replace(table, cells={}).rewritten({k: own for of, k, own in columns if of in alike})
    implied = Implied("GMAT report", center, frame, None, "km", "km/s", craft)
    owners = dict.fromkeys([craft, *(own.partition(".")[0] for own in table.headings)])
    for owner, (scale, form) in product(owners, _CLOCKS):  # spacecraft may share a column of dates
        if clock := table.find(f"{owner}.{scale}{form}"):
            lead, scale = _A1_LEAD / DAY * (scale == "A1"), scale.replace("A1", "TAI")
            is_count, origin = form == "ModJulian", _ORIGIN - JD_OF_MJD2000
            epochs = to_tdb(clock.numbers() + origin, scale) if is_count else clock.dates(scale)
            rows = from_table(orbit, stated, implied._replace(time_scale=scale))
            return replace(rows, epochs=epochs - lead, dated=True)
    raise table.lacks(f"'{craft}.UTCGregorian' or '{craft}.TAIModJulian'")


_NAMED_STATE = ("name", "epoch", *STATE_HEADINGS)
#: A date as YYYYDDDhhmmss.sss, then a state. Three lines of covariance follow each.
ITC_ROW = re.compile(r"(?m)^ *(20\d\d)([0-3]\d\d)(\d\d)(\d\d)(\d\d\.\d+)((?:[ \t]+\S+){6})[ \t]*$")


def read_itc(text: str, path: Path, stated: Stated) -> Catalogue:
    # Only the file's own name says whose it is: MEME_44714_STARLINK-1008_...
    named = re.match(r"MEME_(\d+)_([^_]+)_", path.name)
    whose = named.groups() if named else ("", path.name.split(".")[0])
    rows = []
    for number, line in enumerate(text.split("\n"), start=1):
        if row := ITC_ROW.match(line):
            rows.append((number, [*whose, "{}-{}T{}:{}:{}".format(*row.groups()), *row[6].split()]))
        elif re.match(r"\s*\d{10}", line):
            raise InputError(f"{path}, line {number}: expected a date and 6 numbers")
    implied = Implied("Modified ITC", "earth", EQUATORIAL, "UTC", "km", "km/s")
    return as_histories([from_rows(["id", *_NAMED_STATE], rows, path, stated, implied)])


def read_sp3(text: str, path: Path, stated: Stated) -> Catalogue:
    rows, head, scale, date = dict[tuple[str, str], Row](), "", "", ""
    for number, line in enumerate(text.split("\n"), start=1):
        name = line[1:2].replace(" ", "G") + line[2:4].replace(" ", "0")  # version a has GPS alone
        values = [line[n : n + 14] for n in (4, 18, 32)]
        if re.match("#[a-d]", line):
            head = head or line
        elif line.startswith("%c"):
            scale = scale or line[9:12]
        elif line.startswith("*"):
            date = "{}-{:0>2}-{:0>2}T{:0>2}:{:0>2}:{:0>11}".format(*line[1:].split(), *"??????")
        elif line.startswith("P") and "".join(values).strip(" -.0"):  # zeros stand for no value
            rows[date, name] = number, [name, date, *values, "", "", ""]
        elif line.startswith("V") and (date, name) in rows:
            rows[date, name][1][5:] = values
    with located(path):  # Galileo, QZSS and IRNSS keep GPS time, as versions a and b do
        scale = time_scale_named("GPS" if scale in ("", "ccc", "GAL", "QZS", "IRN") else scale)
    frame = frame_named("ICRF" if re.search("CRF|J2|EME|ECI", head[46:51]) else "ITRF")
    implied = Implied("SP3", "earth", frame, scale, "km", "dm/s")
    counts = Counter(name for _, name in rows)  # a satellite may be out for most of the day
    kept = [row for (_, name), row in rows.items() if counts[name] > 9 or row[1][5]]
    return as_histories([from_rows(_NAMED_STATE, kept or rows.values(), path, stated, implied)])


@contextmanager
def _opened_spk(path: Path) -> Iterator[tuple[Any, int]]:
    import spiceypy

    try:
        handle = spiceypy.dafopr(str(path))
        try:
            yield spiceypy, handle
        finally:
            spiceypy.dafcls(handle)
    except spiceypy.SpiceyError as error:
        raise InputError(f"{path} is a packed or damaged SPK file: {error.short}") from None


def _spk_states(path: Path, segment: Numbers, dates: Numbers) -> Numbers:
    with _opened_spk(path) as (spice, handle):
        times = np.clip((dates - 0.5) * DAY, *segment[:2])
        return np.array([spice.spkpvn(handle, segment, t)[1] for t in times.tolist()])


def read_spk(path: Path, stated: Stated) -> Catalogue:
    bodies, centers = Bodies(), set[str]()
    with _opened_spk(path) as (spice, handle):
        spice.dafbfs(handle)
        while spice.daffna():
            segment = spice.dafgs(5)[:5]
            span, (body, center, axes, *_) = spice.dafus(segment, 2, 6)
            with located(path):
                frame = frame_named(spice.frmnam(axes))
            centers.add(center_named(spice.bodc2s(center)))
            Implied("SPK", min(centers), frame, "TDB").over(stated, path)
            dates, motion = span / DAY + 0.5, Evaluated(partial(_spk_states, path, segment))
            # NAIF's code of asteroid 433 is 2000433, or 20000433.
            whose = spice.bodc2s(body), str(body % 10**6 if body // 10**6 in (2, 20) else body)
            bodies.setdefault(whose, []).append(Stretch(dates, motion, dates, frame))
    if len(centers) != 1:
        raise InputError(f"{path} has {len(centers)} centers; a file of bodies has one")
    places = Places(path, np.arange(len(bodies)) + 1, "body")
    return of_stretches("SPK", places, min(centers), bodies)
