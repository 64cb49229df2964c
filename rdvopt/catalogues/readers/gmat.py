"""GMAT's reports, whose headings are OBJECT.PARAMETER or OBJECT.SYSTEM.PARAMETER."""

import re
from dataclasses import replace
from itertools import product
from pathlib import Path

from rdvopt.catalogues.readers.base import Catalogue
from rdvopt.catalogues.readers.histories import StateSegment, as_histories
from rdvopt.catalogues.readers.tabular import from_table
from rdvopt.core.dates import JD_OF_MJD2000, to_tdb
from rdvopt.core.errors import InputError
from rdvopt.core.units import DAY
from rdvopt.dynamics.conventions import Implied, Stated, center_named, frame_named
from rdvopt.io.column import located
from rdvopt.io.tables import DataTable, parse_table

CLOCK = re.compile(r"\w\.(?:(?:UTC|TAI|TT|TDB|A1)(?:Gregorian|ModJulian)|Elapsed[SD])")
_ORBIT = re.compile(r"\b(\w+)\.(?:\w+\.)?(VX|AOP|Z)\b")
_SYSTEM = re.compile("(Sun|Mercury|Venus|Earth|Luna|Moon|Mars|Jupiter|Saturn|Uranus|Neptune|)(.*)")
#: The Julian date from which GMAT's modified ones count, and A.1 less TAI in s.
_ORIGIN, _A1_LEAD = 2430000.0, 0.0343817
#: A count of days comes first, since it has more digits than a calendar date's milliseconds.
_CLOCKS = [(s, f) for f in ("ModJulian", "Gregorian") for s in ("TDB", "TT", "TAI", "A1", "UTC")]


def read_report(text: str, path: Path, stated: Stated) -> Catalogue:
    joined = re.sub(r"\b(\d\d) ([A-Z][a-z]{2}) (\d{4}) (?=\d\d:)", r"\1-\2-\3T", text)
    table = parse_table(joined.encode(), path, None, ())
    found = [own for own in map(_ORBIT.fullmatch, table.headings) if own]
    moving = [own for own in found if own[2] != "Z"]  # beside them, a lone position is no craft's
    if not (crafts := dict.fromkeys(own[1] for own in moving or found)):
        raise table.lacks("for each part of a state, like 'Sat.EarthMJ2000Eq.VX'")
    return as_histories([_segment(table, craft, stated) for craft in crafts])


def _segment(table: DataTable, craft: str, stated: Stated) -> StateSegment:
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
            return StateSegment(replace(rows, epochs=epochs - lead, dated=True))
    raise table.lacks(f"'{craft}.UTCGregorian' or '{craft}.TAIModJulian'")
