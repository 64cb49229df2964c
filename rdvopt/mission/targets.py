"""The targets of a tour: written inline, or selected from a catalogue."""

from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from rdvopt.core.errors import InputError, warn
from rdvopt.mission.body import Body

MAX_TARGETS = 5_000


def _require_count(count: int) -> None:
    if count > MAX_TARGETS:
        raise InputError(
            f"{count:,} targets are more than the limit of {MAX_TARGETS:,}; narrow them with "
            "`first`, `names` or ranges of elements, like e = [0, 0.1]"
        )
    if not count:
        raise InputError("there must be at least one target")


def _from_file(given: Any) -> Any:
    if isinstance(given, list | tuple):
        _require_count(len(given))
    if not isinstance(given, Mapping):
        return given
    if "file" not in given:
        raise InputError("give [targets] a `file`, or write each body under its own [[targets]]")
    from rdvopt.mission.catalogued import body_fields, scenario_mu
    from rdvopt.mission.selection import Selection

    selection = Selection(**given)
    _require_count(len(selection.names or "1"))
    catalogue = selection.read()
    rows = selection.rows(catalogue, scenario_mu(catalogue)).tolist()
    _require_count(len(rows))
    bodies = body_fields(catalogue, rows, selection.epoch)
    seen: dict[Any, tuple[int, Any]] = {}
    for row, body in zip(rows, bodies, strict=True):
        name, orbit = catalogue.names[row], (body["position"], body["velocity"])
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
    return bodies


def _named_once(bodies: tuple[Body, ...]) -> tuple[Body, ...]:
    names = [body.label(f"target {n}") for n, body in enumerate(bodies, start=1)]
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise InputError(f"duplicate name {name!r}: {count} targets have it; rename them")
    return tuple(
        body if body.name else body.model_copy(update={"name": name})
        for body, name in zip(bodies, names, strict=True)
    )


#: Bodies with unique names. They are saved inline, so that a result needs no other file.
Targets = Annotated[tuple[Body, ...], BeforeValidator(_from_file), AfterValidator(_named_once)]
