"""The Modified ITC layout, in which Starlink and other operators publish their ephemerides."""

import re
from pathlib import Path

from rdvopt.catalogues.readers.base import Catalogue
from rdvopt.catalogues.readers.histories import StateSegment, as_histories, state_rows
from rdvopt.core.errors import InputError
from rdvopt.dynamics.conventions import EQUATORIAL, Implied, Stated

#: A date as YYYYDDDhhmmss.sss, then a state. Three lines of covariance follow each.
ROW = re.compile(r"(?m)^ *(20\d\d)([0-3]\d\d)(\d\d)(\d\d)(\d\d\.\d+)((?:[ \t]+\S+){6})[ \t]*$")


def read_itc(text: str, path: Path, stated: Stated) -> Catalogue:
    # Only the file's own name says whose it is: MEME_44714_STARLINK-1008_...
    named = re.match(r"MEME_(\d+)_([^_]+)_", path.name)
    whose = named.groups() if named else ("", path.name.split(".")[0])
    rows = []
    for number, line in enumerate(text.split("\n"), start=1):
        if row := ROW.match(line):
            rows.append((number, [*whose, "{}-{}T{}:{}:{}".format(*row.groups()), *row[6].split()]))
        elif re.match(r"\s*\d{10}", line):
            raise InputError(f"{path}, line {number}: expected a date and 6 numbers")
    implied = Implied("Modified ITC", "earth", EQUATORIAL, "UTC", "km", "km/s")
    states = state_rows(rows, path, stated, implied, "id", "name", "epoch")
    return as_histories([StateSegment(states)])
