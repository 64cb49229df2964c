"""A catalogue file, what the user says of it, and which of its rows are wanted."""

import math
import re
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field

from rdvopt.catalogues.naming import find_rows
from rdvopt.catalogues.readers import Catalogue, Stated, read_catalogue, read_pandas
from rdvopt.catalogues.readers.orbits import Slots, States
from rdvopt.catalogues.repeated_rows import as_tables, nearest_sets
from rdvopt.catalogues.terms import Range, RowTerms
from rdvopt.core.dates import is_date
from rdvopt.core.errors import InputError, warn
from rdvopt.core.fields import Angle, Count, FilePath, Instant, Length, Number, context
from rdvopt.dynamics import conventions
from rdvopt.dynamics.conventions import frame_named, time_scale_named
from rdvopt.dynamics.frames import scenario_frame

_FRAME = r"\b(?:TEME|[MT]OD|ITR[FS]\d*|ECEF|[GI]CR[FS]|EME2000|(?i:ecliptic|equatorial))\b"
#: But for that of a date in the title, which tells when the file was made.
_SCALE = r"(?<!\d )\b(?:UTC|TAI|TT|TDB|GPS(?= time))\b"
_OWN_SCALE = re.compile(r"(?i)UTC|TAI|TT|TD[BT]|GPS|GMT|Z$|:[\d.]+[-+]")


def require_plain_title(catalogue: Catalogue, center: str | None) -> None:
    """Prose is not obeyed, since it may be about something else, but it is not overruled either."""
    doubts, dates = [], catalogue.unscaled
    if center and not catalogue.frames and not isinstance(catalogue.orbits, Slots):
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


def _name(given: Any) -> Any:
    return str(given) if type(given) is int else given


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str | int) else given


Name = Annotated[str, BeforeValidator(_name), Field(pattern=r"\S")]
Names = Annotated[tuple[Name, ...], BeforeValidator(_listed)]
_IF_ONE = "; rows of one body need one name or none, and an 'epoch' that rises row by row"
RANGES = ("a", "e", "i", "raan", "argp", "periapsis", "apoapsis")


class Source(RowTerms):
    #: A catalogue, relative to the scenario.
    file: FilePath | None = None
    #: A pandas table, in place of a file.
    table: Any = None
    #: The headings of a table that has none, each with its unit.
    columns: tuple[str, ...] | None = None
    #: For a table that does not say what its bodies orbit.
    center: Annotated[str, AfterValidator(conventions.center_named)] | None = None
    #: For a table that does not say.
    frame: Annotated[str, AfterValidator(conventions.frame_named)] | None = None
    #: For a table that does not say.
    time_scale: Annotated[str, AfterValidator(conventions.time_scale_named)] | None = None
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
        require_plain_title(catalogue, catalogue.center or center)
        if self.epoch is not None and catalogue.epochs is not None:
            raise InputError(f"{catalogue.path} has epochs of its own; remove `epoch`")
        if self.file is None and self.epoch is None and catalogue.epochs is None:
            # Like inline bodies, and unlike a download that has lost its dates.
            return replace(catalogue, epochs=np.zeros(len(catalogue)), dated=False)
        return nearest_sets(as_tables(catalogue, context().epoch), context().epoch)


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
    each: dict[Name, RowTerms] = Field(default_factory=dict)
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
        try:
            return set(find_rows(catalogue, self.exclude, namesakes=True) if self.exclude else ())
        except InputError as error:
            raise InputError(f"exclude: {error}") from None

    def rows(self, catalogue: Catalogue, mu: float) -> NDArray[np.int64]:
        rows = (
            np.array(find_rows(catalogue, self.names)) if self.names else np.arange(len(catalogue))
        )
        if not len(rows := rows[~np.isin(rows, list(self.excluded(catalogue)))]):
            raise InputError(f"no body of {catalogue.path} is left by `exclude`")
        if ranges := [element for element in RANGES if getattr(self, element)]:
            if conventions.EARTH_FIXED in (catalogue.frames or ()):
                raise InputError(f"{catalogue.path} is Earth-fixed, and so has no {ranges[0]}")
            whole = catalogue.complete()[rows]
            if not whole.all():
                warn(
                    f"{catalogue.places[rows[np.argmin(whole)]]}: {np.sum(~whole):,} row(s) that "
                    "lack a value are left out, of which this is the first"
                )
            rows, shapes = rows[whole], catalogue.orbits.shapes(mu)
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
    whole = catalogue.complete()[rows]
    if not whole.all():
        row = rows[np.argmin(whole)]
        raise InputError(
            f"{catalogue.places[row]}: {catalogue.names[row]!r:.60} lacks a value of its orbit or "
            "its epoch; fill it in, or "
            + ("start the line with #" if catalogue.places.word == "line" else "remove the row")
        )
    return rows
