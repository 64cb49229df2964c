"""JPL Horizons: tables of vectors or elements, as downloaded or as cut down to a CSV."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from rdvopt.catalogues.catalogue import Catalogue, Conics
from rdvopt.catalogues.histories import as_histories
from rdvopt.catalogues.readers.columns import digits_of, find
from rdvopt.catalogues.readers.tabular import from_table
from rdvopt.core.errors import InputError, warn
from rdvopt.core.units import conversion, plain
from rdvopt.dynamics.frames import BARYCENTER, Implied, Stated, center_named, frame_named
from rdvopt.io.column import located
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
_UNITS = {"KM-S": ("km", "s"), "KM-D": ("km", "d"), "AU-D": ("au", "d")}
_REMARK = re.compile(r"[#\s\"]*([A-Z][-\w ]{5,20}):([^{]*)")
_SUN_MU = 1.32712440018e11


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


def _table_below(above: list[str], lines: Lines, path: Path, place: str) -> DataTable:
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


def is_download(start: str) -> bool:
    """A download that was cut down to its table may still have its first lines."""
    has_rows = re.search(r"(?m)^[^\n]{0,80}\d{7}\.\d+[ \t]*[,;\t]", start)
    return "$$SOE" in start or (
        bool(re.search("JPL/HORIZONS|JPL Horizons API", start[:2000])) and not has_rows
    )


def is_cut_down(table: DataTable) -> bool:
    return "target body name" in _remarks(table.preamble) or bool(
        table.find("jdtdb") and table.find("qr", "om")
    )


def read_download(text: str, path: Path, stated: Stated) -> Catalogue:
    """One download, or several in one file. The lines above $$SOE are not the table's."""
    try:  # the API sends it in JSON
        text = str(json.loads(text)["result"]) if text.lstrip().startswith("{") else text
    except (ValueError, KeyError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON with a result of Horizons: {error}") from None
    lines, segments, above = enumerate(text.split("\n"), 1), [], list[str]()
    for number, line in lines:
        if line.strip().strip(',;"') != "$$SOE":
            above.append(line[:1000])
            continue
        remarks, place = _remarks(above), f"{path}, line {number}"
        if not remarks.keys() >= {"center body name", "output units"}:
            raise InputError(
                f"{place}: the lines above do not give the centre and the units; download vectors "
                "or elements, not an observer table, and keep the header"
            )
        table = _table_below(above, lines, path, place)
        segments.append(_rows(table, remarks, stated, place))
        above = []
    if not segments:
        raise InputError(f"{path}: this answer of Horizons has no table, which starts at $$SOE")
    return as_histories(segments, continuable=True)


def read_cut_down(table: DataTable, stated: Stated) -> Catalogue:
    remarks = _remarks(table.preamble)
    others = [line for line in table.preamble if "reference frame" not in _remarks([line])]
    rows = _rows(replace(table, preamble=others), remarks, stated, str(table.places.path))
    is_one_body = "target body name" in remarks or not find(table, "name")
    return as_histories([rows], continuable=True) if is_one_body else rows


def _remarks(lines: Iterable[str]) -> dict[str, str]:
    found = filter(None, (_REMARK.match(plain(line[:300])) for line in lines))
    return {
        " ".join(own[1].lower().split()): " ".join(own[2].split()).strip('",; ') for own in found
    }


def _rows(table: DataTable, remarks: Mapping[str, str], stated: Stated, place: str) -> Catalogue:
    for key, allowed, cure in (
        ("center-site name", "BODY CENTER", "the centre of a body, like @sun or 500@399"),
        ("output type", "GEOMETRIC", "geometric states, with no correction for light time"),
    ):
        if not remarks.get(key, allowed).upper().startswith(allowed):
            raise InputError(f"{place}: the {key} is {remarks[key]!r:.60}; ask Horizons for {cure}")
    units = remarks.get("output units", "")[:4].upper()
    if units and units not in _UNITS:
        raise InputError(f"{place}: unknown output units {units!r}; known: {', '.join(_UNITS)}")
    length, time = _UNITS.get(units) or _evident_units(table)
    plane = remarks.get("coordinate systm") or remarks.get("coordinate system")
    # In older downloads this names the equinox alone, and the next line the plane.
    if remarks.get("reference frame") == "ICRF/J2000.0" and not plane:
        remarks = {**remarks, "reference frame": ""}
    with located(place):
        named = remarks.get("reference frame"), plane
        frames = [frame_named(text) for text in named if text]
    center, name = (
        re.sub(r" ?\(spacecraft\)", "", remarks.get(f"{role} body name", ""))
        for role in ("center", "target")
    )
    implied = Implied(
        layout="JPL Horizons",
        center=center_named(re.sub(r"\(-?\d+\)$", "", center)) or None,
        frame=frames[-1] if frames else None,
        length=length,
        speed=length and f"{length}/{time}",
        name=name or "body",
    )
    rows = from_table(table, stated, implied)
    if rows.frames is None:
        doubt = f"{rows.path} does not say its frame, and Horizons writes the ecliptic or ICRF"
        if (rows.center or stated.scenario_center) not in ("sun", BARYCENTER):
            raise InputError(f"{doubt}; give `frame`, or keep the download's header")
        warn(f"{doubt}; its default, the ecliptic, is taken, so give `frame` if that is wrong")
    if isinstance(rows.orbits, Conics) and length:
        return replace(rows, orbits=replace(rows.orbits, mu=_own_mu(table, length, time)))
    return rows


def _evident_units(table: DataTable) -> tuple[str | None, str | None]:
    """With no remark, au and days only if N and A give the Sun's mu in them, or A is as small."""
    size = find(table, "a") or find(table, "q")
    if size is None or size.unit or not table.find("om"):
        return None, None
    mu = _own_mu(table, "au", "d")
    in_au = abs(mu / _SUN_MU - 1) < 0.01 if mu else not np.any(abs(size.numbers(gaps=True)) > 1000)
    if not in_au:
        raise size.error(
            f"{size.first.strip()} has no unit, and Horizons writes km or au; head it "
            f'like "{size.heading} (km)" and give the center, or keep the download\'s header'
        )
    return "au", "d"


def _own_mu(table: DataTable, length: str, time: str | None) -> float | None:
    """Horizons' elements are for the sum of both bodies' mu, which for the Moon is 1.2 % more."""
    motion, size = table.find("n"), find(table, "a")
    if not (motion and size and not motion.unit) or digits_of(motion.numbers(gaps=True)) < 10:
        return None
    with np.errstate(all="ignore"):
        per_second = motion.numbers(gaps=True) * conversion(f"deg/{time}", "rad/s")
        each = per_second**2 * np.abs(size.numbers("km", length, gaps=True)) ** 3
    each = each[(each > 1e-12) & (each < 1e13)]
    return float(np.median(each)) if len(each) else None
