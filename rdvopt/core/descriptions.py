"""The `#:` comments on a class's fields, which `help()` and the reference page show."""

import dataclasses
import inspect
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_args

Class = TypeVar("Class", bound=type)
_CLASS = re.compile(r"^class (\w+).*?(?=^[^\s)]|\Z)", re.MULTILINE | re.DOTALL)
_FIELD = re.compile(r"((?:^    #:.*\n)+)    (\w+):", re.MULTILINE)
FIELDS_HEADING = "\n\nFields:\n"


class FieldFacts(NamedTuple):
    name: str
    description: str
    #: The unit that it holds, or "".
    unit: str
    #: As it would be written; "" if it is None or empty, and "required" if there is none.
    default: str

    def __str__(self) -> str:
        default = self.default if self.default in ("", "required") else f"default {self.default}"
        notes = ", ".join(filter(None, (self.unit, default)))
        return f"{self.name}{f' ({notes})' if notes else ''}: {self.description}".rstrip(": ")


@cache
def _comments_in(module: str) -> dict[str, dict[str, str]]:
    """By class and field. Parsing the source, as pydantic would, is too slow for every start."""
    try:
        source = Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8")
    except (KeyError, AttributeError, OSError, ValueError):  # a notebook's class has no file
        return {}
    return {
        found[1]: {
            name: " ".join(comment.replace("#:", " ").split())
            for comment, name in _FIELD.findall(found[0])
        }
        for found in _CLASS.finditer(source)
    }


def _comment(cls: type, name: str) -> str:
    owners = (base for base in cls.__mro__ if name in vars(base).get("__annotations__", ()))
    comments = (_comments_in(b.__module__).get(b.__name__, {}).get(name) for b in owners)
    return next(filter(None, comments), "")


def _unit(*parts: Any) -> str:
    for part in parts:
        if unit := getattr(part, "symbol", None) or _unit(*get_args(part)):
            return str(unit)
    return ""


def _written(default: Any) -> str:
    if isinstance(default, bool):
        return str(default).lower()
    if isinstance(default, str):
        return f'"{default}"' if default else ""
    if isinstance(default, tuple):
        parts = list(map(_written, default))
        return f"[{', '.join(parts)}]" if any(parts) else ""
    if isinstance(default, int):
        return str(default)
    return f"{default:g}" if isinstance(default, float) and default == default else ""


def field_facts(cls: Any) -> Iterator[FieldFacts]:
    """Of a pydantic model, a dataclass or a named tuple."""
    if dataclasses.is_dataclass(cls):
        for field in dataclasses.fields(cls):
            required = field.default is field.default_factory is dataclasses.MISSING
            if field.init and not field.name.startswith("_"):
                default = "required" if required else _written(field.default)
                yield FieldFacts(field.name, _comment(cls, field.name), "", default)  # type: ignore[arg-type]
    elif hasattr(cls, "_fields"):
        yield from (FieldFacts(name, _comment(cls, name), "", "") for name in cls._fields)
    else:
        for name, info in cls.model_fields.items():
            yield FieldFacts(
                info.alias or name,
                _comment(cls, name) or info.description or "",
                _unit(*info.metadata, info.annotation),
                "required" if info.is_required() else _written(info.default),
            )


def described(cls: Class) -> Class:
    """The class, with its fields and its own class attributes listed in its docstring."""
    facts = list(field_facts(cls))
    own = inspect.cleandoc(cls.__doc__ or "").partition(FIELDS_HEADING)[0]
    if facts and (own or any(fact.description for fact in facts)):
        cls.__doc__ = own + FIELDS_HEADING + "\n".join(f"  {fact}" for fact in facts)
    for_subclasses = [
        f"  {name}: {comment}"
        for name in vars(cls).get("__annotations__", ())
        if name in getattr(cls, "__class_vars__", ()) and (comment := _comment(cls, name))
    ]
    if own and for_subclasses:
        head = cls.__doc__ if facts else own
        cls.__doc__ = "\n".join([f"{head}\n\nClass attributes:", *for_subclasses])
    for info, fact in zip(getattr(cls, "model_fields", {}).values(), facts, strict=False):
        info.description = fact.description or None
    return cls
