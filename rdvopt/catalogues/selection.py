"""A catalogue file, what the user says of it, and its wanted rows, by name, number or range."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fnmatch import translate
from itertools import compress
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field

from rdvopt.catalogues.catalogue import Catalogue, Described, ElementSets, States
from rdvopt.catalogues.demands import BodyOptions, Range
from rdvopt.catalogues.histories import as_tables
from rdvopt.catalogues.readers import read_catalogue, read_pandas
from rdvopt.core.dates import is_date
from rdvopt.core.errors import InputError, unknown, warn
from rdvopt.core.fields import Angle, Count, FilePath, Instant, Length, Number, context
from rdvopt.dynamics.frames import (
    EARTH_FIXED,
    Stated,
    center_named,
    frame_named,
    scenario_frame,
    time_scale_named,
)
from rdvopt.io.column import located

#: The parts of "433 Eros (A898 PA)", "(433) Eros", "1P/Halley" and "ISS (ZARYA)".
#: The year of "2001 GP2" is not a number.
_PARTS = re.compile(
    r"((?:\((\d+)\)|(\d+[PDI](?:-[A-Z]+)?)/|(?!\d{4} (?:[A-Z]{2}\d*|[PT]-[L123])\b)(\d+) )?([^(]*))"
    r"(?:\((.*)\))?"
)
_FRAME = r"\b(?:TEME|[MT]OD|ITR[FS]\d*|ECEF|[GI]CR[FS]|EME2000|(?i:ecliptic|equatorial))\b"
#: But for that of a date in the title, which tells when the file was made.
_SCALE = r"(?<!\d )\b(?:UTC|TAI|TT|TDB|GPS(?= time))\b"
_OWN_SCALE = re.compile(r"(?i)UTC|TAI|TT|TD[BT]|GPS|GMT|Z$|:[\d.]+[-+]")
_NUMBER_AS_TEXT = BeforeValidator(lambda given: str(given) if type(given) is int else given)
_ONE_AS_LIST = BeforeValidator(lambda given: [given] if isinstance(given, str | int) else given)
Name = Annotated[str, _NUMBER_AS_TEXT, Field(pattern=r"\S")]
Names = Annotated[tuple[Name, ...], _ONE_AS_LIST]
_IF_ONE = "; rows of one body need one name or none, and an 'epoch' that rises row by row"
RANGES = ("a", "e", "i", "raan", "argp", "periapsis", "apoapsis")


def _keys(texts: Sequence[str]) -> list[str]:
    """Without blanks, brackets, case and leading zeros."""
    lines = "\n".join(texts).casefold().translate(str.maketrans("", "", " ()"))
    return re.sub(r"\n0+(?=.)", "\n", f"\n{lines}").split("\n")[1:]


def _key(text: str) -> str:
    return _keys([" ".join(unicodedata.normalize("NFC", text).split())])[0]


def find_rows(catalogue: Catalogue, names: Sequence[str], namesakes: bool = False) -> list[int]:
    """The row of each name, in the order given. A name with * gives every row that fits.

    With `namesakes`, so does a name that several bodies go by.
    """
    matches = _matches(catalogue, {_key(name) for name in names if "*" not in name})
    asked_as: dict[int, str] = {}
    for name in names:
        if "*" in name:
            rows = _fitting(catalogue, name)
            asked_as |= {row: name for row in rows if row not in asked_as}
        else:
            rows = matches.get(_key(name)) or _labelled(catalogue, name)
            if not namesakes:
                _require_one(catalogue, name, rows, asked_as)
            asked_as |= dict.fromkeys(rows, name)
        if not rows:
            # Comparing a misspelt name with a million others would take a minute.
            start = name.strip()[:3].casefold()
            near = [known for known in catalogue.names if start in known.casefold()][:2000]
            known = [*near, *catalogue.names[:2000]]
            known += filter(None, (_PARTS.findall(full)[0][4].strip() for full in known[:]))
            raise InputError(f"{catalogue.path}: {unknown('body', name, known)}")
    return list(asked_as)


def _matches(catalogue: Catalogue, keys: set[str]) -> dict[str, list[int]]:
    """The rows of each key: by full name, else by a part of the name, else by identifier."""
    found: dict[str, list[int]] = {}

    def search(texts: list[str], rows: Iterable[int]) -> None:
        wanted, new = keys - found.keys(), defaultdict(list)
        for key, row in compress(zip(texts, rows, strict=True), map(wanted.__contains__, texts)):
            new[key].append(row)
        found.update(new)

    def by_number() -> None:
        for column in catalogue.identifiers:
            if any(key.isdigit() for key in keys - found.keys()):
                search([key if key.isdigit() else "" for key in _keys(column)], rows)

    def by_parts(parts: list[tuple[str, int]]) -> None:
        if parts:
            search(_keys([part for part, _ in parts]), (row for _, row in parts))

    # A number is a satellite's catalogue number, never the 733 of "COSMOS 2457 (733)".
    rows, of_satellites = range(len(catalogue)), isinstance(catalogue.orbits, ElementSets)
    if of_satellites:
        by_number()
    search(full := _keys(catalogue.names), rows)
    if rest := keys - found.keys():
        # A few names are quicker to find as fragments than every name is to take apart.
        holds = re.compile("|".join(map(re.escape, rest)) if len(rest) < 50 else "").search
        split = {
            row: _PARTS.findall(catalogue.names[row])[0] for row in compress(rows, map(holds, full))
        }
        parts = [(part, row) for row, own in split.items() for part in set(own) - {""}]
        by_parts([(part, row) for part, row in parts if not part.strip().isdigit()])
        if not (of_satellites and catalogue.identifiers):
            by_parts(
                [(part, row) for row, own in split.items() for part in own[1:4] if part.isdigit()]
            )
            by_number()
            by_parts(parts)
    for column in catalogue.identifiers:
        if keys - found.keys():
            search(_keys(column), rows)
    for column in catalogue.identifiers[:1]:  # "4 Vesta", where the two have a column each
        if keys - found.keys():
            search([number + name for number, name in zip(_keys(column), full, strict=True)], rows)
    return found


def _labelled(catalogue: Catalogue, label: str) -> list[int]:
    """The row of a label such as "DEBRIS (33773)" or "DEBRIS #2"."""
    start = re.sub(r"\s*(\([^()]*\))?\s*(#\d+)?$", "", label).casefold()
    rows = [row for row, name in enumerate(catalogue.names) if name.casefold().startswith(start)]
    labels = catalogue.labels(rows)
    return [row for row, own in zip(rows, labels, strict=True) if _key(own) == _key(label)]


def _fitting(catalogue: Catalogue, pattern: str) -> list[int]:
    fits = re.compile(translate(pattern.strip().replace("[", "[[]")), re.IGNORECASE).match
    return [row for row, name in enumerate(catalogue.names) if fits(name)]


def _require_one(catalogue: Catalogue, name: str, rows: list[int], taken: dict[int, str]) -> None:
    if len(rows) > 1:
        examples = " or ".join(map(repr, catalogue.labels(rows[:2])))
        raise InputError(
            f"{catalogue.path}: {len(rows)} bodies go by {name!r}; name one, like {examples}"
            f" (in `names`, {name + '*'!r} takes them all)"
        )
    if rows and rows[0] in taken and "*" not in taken[rows[0]]:
        raise InputError(f"duplicate name: {taken[rows[0]]!r} and {name!r} are the same body")


def _nearest_sets(catalogue: Catalogue, date: float | None) -> Catalogue:
    """With each satellite's set that is nearest to a date, or with no date its latest."""
    epochs, numbers = catalogue.epochs, (catalogue.identifiers or [[]])[0]
    if not isinstance(catalogue.orbits, ElementSets) or epochs is None:
        return catalogue
    if len(set(numbers)) == len(numbers):
        return catalogue
    sharing, satellites = defaultdict(list), defaultdict(list)
    for row, number in enumerate(numbers):
        sharing[number or f"row {row}"].append(row)
    for number, rows in sharing.items():
        # A satellite is renamed once it is identified. Made-up ones share a number, but no launch,
        # or are in different places at one date.
        launches = {column[row] for column in catalogue.identifiers[1:2] for row in rows} - {""}
        places = {(epochs[row], catalogue.orbits.mean_anomaly[row]) for row in rows}
        named = {(epochs[row], catalogue.names[row]) for row in rows}
        dates = len(set(epochs[rows]))
        is_one = len(launches) == 1 and dates in (len(named), len(places) if dates > 1 else 0)
        for row in rows:
            satellites[number, is_one or catalogue.names[row]].append(row)
    ages = -epochs if date is None else np.abs(epochs - date)
    ages = np.where(catalogue.complete(), ages, np.inf)
    # Of two sets of one date, the later in the file corrects the other.
    kept = [min(reversed(rows), key=ages.__getitem__) for rows in satellites.values()]
    return replace(
        catalogue,
        places=replace(catalogue.places, lines=catalogue.places.lines[kept]),
        names=[catalogue.names[row] for row in kept],
        identifiers=[[column[row] for row in kept] for column in catalogue.identifiers],
        orbits=ElementSets(**{key: own[kept] for key, own in vars(catalogue.orbits).items()}),
        epochs=epochs[kept],
        frames=catalogue.frames and catalogue.frames[: len(kept)],
        demands={key: column.of_rows(kept) for key, column in catalogue.demands.items()},
    )


def _require_plain_title(catalogue: Catalogue, center: str | None) -> None:
    """Prose is not obeyed, since it may be about something else, but it is not overruled either."""
    doubts, dates = [], catalogue.unscaled
    if center and not catalogue.frames and not isinstance(catalogue.orbits, Described):
        doubts.append(("frame", _FRAME, frame_named, {scenario_frame(center)}))
    if dates and not _OWN_SCALE.search(f"{dates.heading} {dates.first}"):
        assumed = {"UTC"} if is_date(dates.first) else {"TDB", "TT"}
        doubts.append(("time_scale", _SCALE, time_scale_named, assumed))
    headings = " ".join(catalogue.headings)
    for key, pattern, named, assumed in doubts:
        words = [word for word in re.findall(pattern, catalogue.title) if word not in headings]
        if words and assumed.isdisjoint(map(named, words)):
            raise InputError(
                f"{catalogue.path}: its title speaks of {words[0]}, but {min(assumed)} would be "
                f'assumed; say which holds, like {key} = "{words[0]}"'
            )


class Source(BodyOptions):
    #: A catalogue, relative to the scenario.
    file: FilePath | None = None
    #: A pandas table, in place of a file.
    table: Any = None
    #: The headings of a table that has none, each with its unit.
    columns: tuple[str, ...] | None = None
    #: For a table that does not say what its bodies orbit.
    center: Annotated[str, AfterValidator(center_named)] | None = None
    #: For a table that does not say.
    frame: Annotated[str, AfterValidator(frame_named)] | None = None
    #: For a table that does not say.
    time_scale: Annotated[str, AfterValidator(time_scale_named)] | None = None
    #: The epoch of a table that has no column of them, in s since t = 0.
    epoch: Instant | None = None

    def read(self) -> Catalogue:
        said = self.center, self.frame, self.time_scale
        center = context().center and context().center.body
        stated = Stated(self.columns, *said, context().canonical, center)
        if self.file is not None and self.table is None:
            catalogue = read_catalogue(self.file, stated)
        elif self.file is None and hasattr(self.table, "to_dict"):
            catalogue = read_pandas(self.table, stated)
        else:
            raise InputError("give a `file`, or else a pandas DataFrame as `table`")
        _require_plain_title(catalogue, catalogue.center or center)
        if self.epoch is not None and catalogue.epochs is not None:
            raise InputError(f"{catalogue.path} has epochs of its own; remove `epoch`")
        if self.file is None and self.epoch is None and catalogue.epochs is None:
            # Like inline bodies, and unlike a download that has lost its dates.
            return replace(catalogue, epochs=np.zeros(len(catalogue)), dated=False)
        return _nearest_sets(as_tables(catalogue, context().epoch), context().epoch)


class OneRow(Source):
    #: A name, number or designation. A file of one body needs none.
    name: Name | None = None

    def read(self) -> Catalogue:
        """Where one body is wanted, rows with no names may be its table."""
        catalogue = super().read()
        if self.name or catalogue.names[0] != "body 1":
            return catalogue
        table = as_tables(replace(catalogue, names=["body"] * len(catalogue)), context().epoch)
        return table if len(table) == 1 else catalogue

    def rows(self, catalogue: Catalogue) -> NDArray[np.int64]:
        rows = find_rows(catalogue, [self.name]) if self.name else range(len(catalogue))
        if len(rows) > 1:
            raise InputError(
                f"{catalogue.path} offers {len(rows):,} bodies; say which, like "
                f'name = "{catalogue.labels(rows[:1])[0]}"'
                + _IF_ONE
                * (isinstance(catalogue.orbits, States) and len(rows) > 2)
            )
        return _complete(catalogue, np.array(rows))


class Selection(Source):
    """`names` are taken first, in their order, then `exclude`, the ranges, and the `first`."""

    #: Names, numbers or designations. One with * takes every name that fits.
    names: Annotated[Names, Field(min_length=1)] | None = None
    #: Names to leave out, likewise.
    exclude: Names = ()
    #: What holds for single bodies, by their names, over what the table and its columns say.
    each: dict[Name, BodyOptions] = Field(default_factory=dict)
    #: Ranges of the elements, in the file's own frame.
    a: Range[Length] = None
    e: Range[Number] = None
    i: Range[Angle] = None
    raan: Range[Angle] = None
    argp: Range[Angle] = None
    periapsis: Range[Length] = None
    apoapsis: Range[Length] = None
    #: How many to take of those that are left.
    first: Annotated[Count, Field(ge=1)] | None = None

    def excluded(self, catalogue: Catalogue) -> set[int]:
        with located("exclude"):
            return set(find_rows(catalogue, self.exclude, namesakes=True) if self.exclude else ())

    def rows(self, catalogue: Catalogue, mu: float) -> NDArray[np.int64]:
        rows = (
            np.array(find_rows(catalogue, self.names)) if self.names else np.arange(len(catalogue))
        )
        if not len(rows := rows[~np.isin(rows, list(self.excluded(catalogue)))]):
            raise InputError(f"no body of {catalogue.path} is left by `exclude`")
        if ranges := [element for element in RANGES if getattr(self, element)]:
            if EARTH_FIXED in (catalogue.frames or ()):
                raise InputError(f"{catalogue.path} is Earth-fixed, and so has no {ranges[0]}")
            full = catalogue.complete()[rows]
            if not full.all():
                warn(
                    f"{catalogue.places[rows[np.argmin(full)]]}: {np.sum(~full):,} row(s) that "
                    "lack a value are left out, of which this is the first"
                )
            rows, shapes = rows[full], catalogue.orbits.shapes(mu)
            for element in ranges:
                rows = rows[self._within(element, getattr(shapes, element)[rows])]
                if not len(rows):
                    raise InputError(
                        f"no body of {catalogue.path} is left by the range of {element}"
                    )
        if self.first and self.first > len(rows):
            warn(f"{catalogue.path}: first = {self.first}, but there are only {len(rows)} bodies")
        return _complete(catalogue, rows[: min(self.first or len(rows), len(rows))])

    def _within(self, element: str, values: Any) -> Any:
        least, most = getattr(self, element)
        if element in ("raan", "argp"):  # a range may pass through 0
            least, most = least or 0.0, math.tau if most is None else most
            span = most - least if most >= least else (most - least) % math.tau
            return (values - least + 1e-12) % math.tau <= span + 2e-12
        least, most = -math.inf if least is None else least, math.inf if most is None else most
        if least > most:
            raise InputError(f"{element}: a range is [least, most], and these are the other way")
        # An end is inside, though a change of units may have moved its last digit.
        return (values >= least - 1e-12 * abs(least)) & (values <= most + 1e-12 * abs(most))


def _complete(catalogue: Catalogue, rows: NDArray[np.int64]) -> NDArray[np.int64]:
    full = catalogue.complete()[rows]
    if not full.all():
        row = rows[np.argmin(full)]
        raise InputError(
            f"{catalogue.places[row]}: {catalogue.names[row]!r:.60} lacks a value of its orbit or "
            "its epoch; fill it in, or "
            + ("start the line with #" if catalogue.places.word == "line" else "remove the row")
        )
    return rows
