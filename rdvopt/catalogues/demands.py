"""What a tour asks of a target, and how a body may be said to move."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field, field_validator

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


MotionName = Literal["integrated", "sgp4", "secular", "station-kept"]


class Demands(Record):
    #: The least stay with it, in s. Without it, the tour's.
    service_time: Annotated[Duration, Field(ge=0)] | None = None
    #: The earliest and the latest arrival, in s since t = 0. `{ max = ... }` gives one end.
    window: Range[Instant] = None
    #: What is carried from launch and left there, in kg.
    payload: Annotated[Mass, Field(ge=0)] | None = None
    #: What serving it is worth, under `maximize = "prize"`.
    prize: Annotated[Number, Field(ge=0)] | None = None

    @field_validator("window")
    @classmethod
    def _opens_before_it_closes(cls, window: Any) -> Any:
        if window and None not in window and window[0] > window[1]:
            raise InputError("a window is [earliest, latest], and these are the other way")
        return window


class BodyOptions(Demands):
    """What may be said of the rows of a catalogue."""

    #: How they move, as on a body.
    motion: MotionName | None = None
    #: The place that is met in the stead of each, as on a body.
    hold: Position | None = None

    def given(self) -> dict[str, Any]:
        return {k: v for k in BodyOptions.model_fields if (v := getattr(self, k)) is not None}
