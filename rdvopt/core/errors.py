"""The errors and the warning that users meet."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """Bad input. The message names the cause and the place."""


class Unsupported(InputError):
    """A solver cannot take a model, or is not installed."""


class ScenarioWarning(UserWarning):
    """The input is usable, but the answer may not mean what its author expects."""


_GATHERED: ContextVar[list[str]] = ContextVar("warnings")


def warn(message: str) -> None:
    if message not in (gathered := gathered_warnings()):
        gathered.append(message)
    warnings.warn(message, ScenarioWarning, stacklevel=2)


def gathered_warnings() -> list[str]:
    """The list of the innermost `gathering_warnings` of this thread."""
    return _GATHERED.get([])


@contextmanager
def gathering_warnings() -> Iterator[list[str]]:
    """Lists the warnings given inside it, once each, whether or not Python's filters show them."""
    token = _GATHERED.set(gathered := list[str]())
    try:
        yield gathered
    finally:
        _GATHERED.reset(token)


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among the known ones, with the nearest of them."""
    names = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    if nearest:
        return f"unknown {what} {name!r}; did you mean {names[nearest[0]]!r}?"
    listed = ", ".join(list(names.values())[:30]) or "none"
    return f"unknown {what} {name!r}; known: {listed}{', ...' if len(names) > 30 else ''}"
