"""What a tour asks of a target, and how a body may be said to move."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, WrapSerializer, WrapValidator

from rdvopt.core.errors import InputError, unknown
from rdvopt.core.fields import Duration, Instant, Mass, Number, Position
from rdvopt.core.record import Record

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


def _are_several(windows: Any) -> bool:
    is_list = isinstance(windows, list | tuple) and len(windows) > 0
    return is_list and all(isinstance(each, list | tuple | Mapping) for each in windows)


def _each_window(given: Any, handler: Any) -> Any:
    return tuple(map(handler, given)) if _are_several(given) else handler(given)


def _opens_before_it_closes(window: Any) -> Any:
    if window and None not in window and window[0] > window[1]:
        raise InputError("a window is [earliest, latest], and these are the other way")
    return window


def windows_in(given: Any) -> list[tuple[float, float]]:
    """Those of a `window` key, by their openings. With none, all times are one."""
    windows = given if _are_several(given) else [given or (None, None)]
    return sorted((start or 0.0, math.inf if end is None else end) for start, end in windows)


def _names(given: Any) -> Any:
    given = given if isinstance(given, list | tuple) else [given]
    return [str(name) if type(name) is int else name for name in given]


#: One window, or a list of them.
OneOrMore = Annotated[Quantity, WrapValidator(_each_window), WrapSerializer(_each_window)]
#: One name, or a list of them.
Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
MotionName = Literal["integrated", "sgp4", "secular", "station-kept", "perturbed"]


class Demands(Record):
    #: The least stay with it, in s. Without it, the tour's.
    service_time: Annotated[Duration, Field(ge=0)] | None = None
    #: The earliest and the latest arrival, in s since t = 0. `{ max = ... }` gives one end. It may
    #: also be a list of such windows, of which any will do.
    window: OneOrMore[Annotated[Range[Instant], AfterValidator(_opens_before_it_closes)]] = None
    #: The names of the targets that must have been served, by any vehicle, before it is met.
    after: Names | None = None
    #: What is brought from launch or a depot and left there, in kg. If negative, it is picked up.
    payload: Mass | None = None
    #: What serving it is worth, under `maximize = "prize"`.
    prize: Annotated[Number, Field(ge=0)] | None = None


class BodyOptions(Demands):
    """What may be said of the rows of a catalogue."""

    #: How they move, as on a body.
    motion: MotionName | None = None
    #: The place that is met in the stead of each, as on a body.
    hold: Position | None = None
    #: That of each, as on a body.
    mass: Annotated[Mass, Field(gt=0)] | None = None

    def given(self) -> dict[str, Any]:
        return {k: v for k in BodyOptions.model_fields if (v := getattr(self, k)) is not None}
