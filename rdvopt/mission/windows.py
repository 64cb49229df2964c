"""A span of dates, or of durations, and the checks that an answer keeps to it."""

from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator

from rdvopt.core.checks import Check
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Duration, Instant


class Span(NamedTuple):
    """The times between which a date may lie, in s since t = 0. They may be equal."""

    earliest: float
    latest: float


def _opens_before_it_closes(window: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= window[0] <= window[1]:
        raise InputError("a window is [earliest, latest], neither before t = 0")
    return window


def _two_ends(window: Any) -> Any:
    if isinstance(window, str) or not hasattr(window, "__len__") or len(window) != 2:
        raise InputError("a window is a list of two dates or times, [earliest, latest]")
    return window


def _one_or_two(span: Any) -> Any:
    if not isinstance(span, list | tuple):
        return span, span
    if len(span) != 2:
        raise InputError("give one time, or a list of two, [least, greatest]")
    return span


def _least_first(span: tuple[float, float]) -> tuple[float, float]:
    if not (0 <= span[0] <= span[1] and span[1] > 0):
        raise InputError("give [least, greatest], neither negative and the greatest above 0")
    return span


Window = Annotated[
    tuple[Instant, Instant], BeforeValidator(_two_ends), AfterValidator(_opens_before_it_closes)
]
#: The least and the greatest of a duration. One value stands for both.
DurationRange = Annotated[
    tuple[Duration, Duration], BeforeValidator(_one_or_two), AfterValidator(_least_first)
]


def window_checks(
    event: str, t: float, window: tuple[float, float], unit: str = "s"
) -> Iterator[Check]:
    yield Check(f"start of the {event} window", t, window[0], unit, at_least=True)
    yield Check(f"end of the {event} window", t, window[1], unit)
