"""The ephemerides that operators publish in fixed layouts: Modified ITC (Starlink), and SP3."""

import re
from collections import Counter
from pathlib import Path

from rdvopt.catalogues.readers.base import Catalogue
from rdvopt.catalogues.readers.histories import StateSegment, as_histories, state_rows
from rdvopt.core.errors import InputError
from rdvopt.dynamics.conventions import EQUATORIAL, Implied, Stated, frame_named, time_scale_named
from rdvopt.io.column import located
from rdvopt.io.rows import Row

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
    states = state_rows(rows, path, stated, implied, "id", "name", "epoch")
    return as_histories([StateSegment(states)])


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
    states = state_rows(kept or rows.values(), path, stated, implied, "name", "epoch")
    return as_histories([StateSegment(states)])
