"""The bodies that a `file` or a `table` stands for, as the plain values of their fields."""

from collections.abc import Collection, Mapping
from typing import Any

from rdvopt.catalogues.naming import find_rows
from rdvopt.catalogues.placing import body_fields, mean_elements, require_epoch, scenario_mu
from rdvopt.catalogues.readers import Catalogue
from rdvopt.catalogues.readers.orbits import ElementSets
from rdvopt.catalogues.selection import OneRow, Selection, Source
from rdvopt.catalogues.term_columns import column_terms
from rdvopt.catalogues.terms import TargetTerms
from rdvopt.core.errors import InputError, warn
from rdvopt.core.fields import context
from rdvopt.core.units import DAY
from rdvopt.dynamics.sgp4_elements import reentry_message


def one_body(given: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    """`keys` are the fields of the kind of body that is wanted."""
    for key in given.keys() & {*keys} - OneRow.model_fields.keys():
        raise InputError(f"give a file or {key}, not both")
    source = OneRow(**given)
    catalogue = source.read()
    rows = source.rows(catalogue).tolist()
    terms = _terms(source, catalogue, rows, keys)
    _still_in_orbit(catalogue, rows, rows, [0.0])
    return body_fields(catalogue, rows, source.epoch, terms)[0]


def many_bodies(
    given: Mapping[str, Any],
    keys: Collection[str],
    limit: int,
    horizon: float = 0.0,
    sgp4_by_default: bool = False,
) -> list[dict[str, Any]]:
    """A satellite that was not asked for by its own name is left out if it re-enters too soon."""
    selection = Selection(**given)
    _require_count(len(selection.names or ()), limit)
    catalogue = selection.read()
    rows = selection.rows(catalogue, scenario_mu(catalogue)).tolist()
    _require_count(len(rows), limit)
    terms = dict(zip(rows, _terms(selection, catalogue, rows, keys), strict=True))
    for name, own in selection.each.items():
        _require_keys(own.given(), keys)
        named = find_rows(catalogue, [name])
        if not terms.keys() & named and not selection.excluded(catalogue).issuperset(named):
            raise InputError(f"each.{name}: that body is not among those selected")
        for row in terms.keys() & named:
            terms[row] |= own.given()
    if isinstance(catalogue.orbits, ElementSets):
        default = "sgp4" if sgp4_by_default else None
        needed = [horizon * (terms[row].get("motion", default) == "sgp4") for row in rows]
        named = find_rows(catalogue, [name for name in selection.names or () if "*" not in name])
        rows = _still_in_orbit(catalogue, rows, named, needed)
    bodies = body_fields(catalogue, rows, selection.epoch, [terms[row] for row in rows])
    _require_distinct(catalogue, rows, bodies)
    return bodies


def _require_count(count: int, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"{count:,} targets are more than the limit of {limit:,}; narrow them with "
            "`first`, `names` or ranges of elements, like e = [0, 0.1]"
        )


def _require_keys(terms: Mapping[str, Any], keys: Collection[str]) -> None:
    for key in terms.keys() - {*keys}:
        raise InputError(f"{key} is for the targets of a tour")


def _terms(
    source: Source, catalogue: Catalogue, rows: list[int], keys: Collection[str]
) -> list[dict[str, Any]]:
    """Of each row: what is said of them all, and over that what its own cells say."""
    _require_keys(shared := source.given(), keys)
    if not TargetTerms.model_fields.keys() <= {*keys}:
        return [dict(shared) for _ in rows]
    return [shared | own for own in column_terms(catalogue, rows, source.time_scale)]


def _still_in_orbit(
    catalogue: Catalogue, rows: list[int], named: Collection[int], needed: list[float]
) -> list[int]:
    """The rows whose satellites last until the times at which they are `needed`."""
    if not isinstance(catalogue.orbits, ElementSets):
        return rows
    scenario_mu(catalogue)
    require_epoch(catalogue)
    start, gone = context().epoch or 0.0, dict[int, str]()
    for row, t in zip(rows, needed, strict=True):
        if (date := mean_elements(catalogue, row).reentry(start + t / DAY)) is not None:
            when = "before the scenario's epoch" if date <= start else "within the horizon"
            name = catalogue.labels([row])[0] if len(gone) < 5 or row in named else ""
            gone[row] = f"{reentry_message(name, date)}, {when}"
    for row in [row for row in gone if row in named or len(gone) == len(rows)]:
        raise InputError(
            f"{catalogue.places[row]}: {gone[row]}; move the dates, use later elements, or leave "
            "the body out"
        )
    if gone:
        more = f"; and {len(gone) - 5:,} more" if len(gone) > 5 else ""
        warn(
            f"{catalogue.path}: {len(gone):,} decayed satellite(s) are left out: "
            f"{'; '.join(list(gone.values())[:5])}{more}"
        )
    return [row for row in rows if row not in gone]


def _require_distinct(catalogue: Catalogue, rows: list[int], bodies: list[dict[str, Any]]) -> None:
    seen: dict[Any, tuple[int, Any]] = {}
    for row, body in zip(rows, bodies, strict=True):
        name = catalogue.names[row]
        orbit = [body.get(key) for key in ("position", "velocity", "longitude", "ephemeris")]
        number = catalogue.identifiers[0][row] if catalogue.identifiers else ""
        first, first_orbit = seen.setdefault((name, number), (row, orbit))
        if first == row:
            continue
        # Pieces of debris share a name. A number, or the name of a small body, is one body's.
        twice = f"{catalogue.places[row]}: duplicate name {name!r}, as on {catalogue.places.word} "
        twice += str(catalogue.places.lines[first])
        if number or catalogue.center == "sun" or orbit == first_orbit:
            raise InputError(f"{twice}; remove or rename one")
        if body["name"].endswith("#2"):
            warn(f"{twice}; it is taken as another body, {body['name']!r}")
