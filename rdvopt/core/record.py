"""The base of everything that users declare: frozen, validated, and strict about its keys."""

import re
from collections.abc import Collection, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from rdvopt.core.dates import is_date
from rdvopt.core.descriptions import described
from rdvopt.core.errors import InputError, unknown


def _first_problem(error: ValidationError, top_keys: Collection[str]) -> str:
    problem = error.errors(include_url=False)[0]
    place = "".join(
        f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]
    ).lstrip(".")
    if problem["type"] == "missing":
        return f"{place} is missing"
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
        if place and (key := re.match(r"unknown key '(\w+)'", cause)) and key[1] in top_keys:
            cause = f"{key[0]}; it belongs at the top, above the first [table]"
    elif problem["type"] == "model_type":
        cause = f"should be a table, not {problem['input']!r:.60}"
    elif problem["type"].startswith("greater_than") and is_date(problem["input"]):
        cause = f"{problem['input']} must come after the epoch"
    else:
        cause = problem["msg"].removeprefix("Input ").replace("a valid tuple", "a list")
        cause = f"{cause[0].lower()}{cause[1:]}, not {problem['input']!r:.60}"
    return f"{place}: {cause}" if place else cause


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _RecordType(ModelMetaclass):
    # Nested records are built without this call, so the outermost one reports the whole path.
    def __call__(cls, /, *args: Any, **fields: Any) -> Any:
        try:
            return super().__call__(*args, **fields)
        except ValidationError as error:
            raise InputError(_first_problem(error, cls._keys())) from None  # type: ignore[attr-defined]

    def __dir__(cls) -> list[str]:
        """Without pydantic's own members, which would be most of what `help()` shows."""
        inherited = set(dir(BaseModel))
        return [name for name in super().__dir__() if name not in inherited and name[:2] != "__"]


class Record(BaseModel, metaclass=_RecordType):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, serialize_by_alias=True
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        described(cls)

    def __eq__(self, other: object) -> bool:
        """By the fields alone: pydantic would also compare what a model has cached."""
        return type(other) is type(self) and all(
            getattr(self, name) == getattr(other, name) for name in type(self).model_fields
        )

    @classmethod
    @cache
    def _keys(cls) -> list[str]:
        return [info.alias or name for name, info in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            for key in given:
                if key not in cls._keys():
                    raise InputError(unknown("key", key, cls._keys()))
        return given
