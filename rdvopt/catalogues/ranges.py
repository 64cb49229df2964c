"""A range with one end or both, as fields take it."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator

from rdvopt.core.errors import InputError, unknown

Quantity = TypeVar("Quantity")


def _ends(given: Any) -> Any:
    if isinstance(given, Mapping):
        for key in given.keys() - {"min", "max"}:
            raise InputError(unknown("key", key, ["min", "max"]))
        return given.get("min"), given.get("max")
    if given is not None and (not isinstance(given, list | tuple) or len(given) != 2):
        raise InputError(f"a range is [least, most] or {{ max = most }}, not {given!r:.60}")
    return given


Range = Annotated[tuple[Quantity | None, Quantity | None] | None, BeforeValidator(_ends)]
