"""What a tour asks of a target, and how a body may be said to move."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from rdvopt.catalogues.ranges import Range
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Duration, Instant, Mass, Number
from rdvopt.core.record import Record

MotionName = Literal["integrated", "sgp4", "secular", "station-kept"]


class TargetTerms(Record):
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


class RowTerms(TargetTerms):
    """What may be said of the rows of a catalogue."""

    #: How they move, as on a body.
    motion: MotionName | None = None

    def given(self) -> dict[str, Any]:
        return {k: v for k in RowTerms.model_fields if (v := getattr(self, k)) is not None}
