"""A tour's depots, and its targets: inline, selected from a catalogue, or in a pandas table."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from rdvopt.catalogues.demands import Demands
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Duration
from rdvopt.mission.body import Body, Orbit

MAX_TARGETS, MAX_DEPOTS = 5_000, 50


class Target(Demands, Body):
    """A body, and what a tour asks of it. With no anomaly, it may be met in any phase."""

    __hash__ = Body.__hash__

    @model_validator(mode="after")
    def _placed(self) -> Self:
        return self

    def __eq__(self, other: object) -> bool:
        """With nothing asked of it, it equals the plain body."""
        return isinstance(other, Body) and all(
            vars(self)[name] == vars(other).get(name) for name in Target.model_fields
        )


class Depot(Body):
    """A body with a stock of propellant and payloads that does not run out."""

    __hash__ = Body.__hash__

    #: The least stay with it, in s. Without it, the tour's.
    service_time: Annotated[Duration, Field(ge=0)] | None = None


def selected_bodies(given: Mapping[str, Any], limit: int) -> list[Body]:
    """The bodies that a table with `file`, `names` and ranges selects, in a scenario's context."""
    from rdvopt.catalogues.bodies import many_bodies

    return [Body.model_construct(**own) for own in many_bodies(given, Body.model_fields, limit)]


def _is_pandas(given: Any) -> bool:
    return hasattr(given, "columns") and hasattr(given, "to_dict")


def _inline(frame: Any) -> list[dict[str, Any]] | None:
    """The rows of a pandas table that is written with a body's own keys and values."""
    keys = set(frame.columns)
    if not (keys <= {*Target.model_fields, "file"} and keys & {"planet", "position", "file"}):
        return None

    def is_given(value: Any) -> bool:
        return value is not None and not (isinstance(value, float) and math.isnan(value))

    return [{k: v for k, v in row.items() if is_given(v)} for row in frame.to_dict("records")]


def _as(kind: type[Body], given: Any) -> Any:
    if isinstance(given, Body) and not isinstance(given, kind):
        return kind.model_construct(**{key: vars(given)[key] for key in Orbit.model_fields})
    return given


def _listed(given: Any, info: ValidationInfo) -> Any:
    if _is_pandas(given):
        given = _inline(given) or {"table": given}
    if isinstance(given, list | tuple):
        if not 0 < len(given) <= MAX_TARGETS:
            raise InputError(
                f"{len(given):,} targets are more than the limit of {MAX_TARGETS:,}"
                if given
                else "there must be at least one target"
            )
        return [_as(Target, body) for body in given]
    if not isinstance(given, Mapping):
        return given
    if not given.keys() & {"file", "table"}:
        raise InputError("give [targets] a `file`, or write each body under its own [[targets]]")
    from rdvopt.catalogues.bodies import many_bodies

    horizon = (info.data or {}).get("horizon")  # there if the model declares it above its targets
    rows = many_bodies(given, Target.model_fields, MAX_TARGETS, horizon or 0.0, True)
    return [Target.model_construct(**fields) for fields in rows]


def _depots(given: Any) -> list[Any]:
    if not isinstance(given, list | tuple):
        raise InputError("write each body under its own [[depots]], or give a list of them")
    if len(given) > MAX_DEPOTS:
        raise InputError(f"{len(given):,} depots are more than the limit of {MAX_DEPOTS}")
    return [_as(Depot, body) for body in given]


def _named_once(role: str, bodies: tuple[Body, ...]) -> tuple[Body, ...]:
    names = [body.label(f"{role} {n}") for n, body in enumerate(bodies, start=1)]
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise InputError(f"duplicate name {name!r}: {count} {role}s have it; rename them")
    return tuple(
        body if body.name else body.model_copy(update={"name": name})
        for body, name in zip(bodies, names, strict=True)
    )


#: Bodies with unique names. They are saved inline, so that a result needs no other file.
Targets = Annotated[
    tuple[Target, ...], BeforeValidator(_listed), AfterValidator(partial(_named_once, "target"))
]
Depots = Annotated[
    tuple[Depot, ...], BeforeValidator(_depots), AfterValidator(partial(_named_once, "depot"))
]
