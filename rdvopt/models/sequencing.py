"""What tours and the multi-arc TSP share: their options, and the rules of a visiting order."""

from typing import Annotated

from pydantic import Field

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count
from rdvopt.core.record import Record

IDLE_PRIZE = 'a prize has no effect without maximize = "prize"'


class TourOptions(Record):
    #: Visit the best so many of the targets. All of them by default.
    visit: Annotated[Count, Field(gt=0)] | None = None
    #: Whether a vehicle ends with a leg back to where it started.
    return_to_start: bool = False

    def visits_among(self, targets: int) -> int:
        if self.visit is not None and self.visit > targets:
            raise InputError(f"visit = {self.visit}, but there are only {targets} targets")
        return self.visit or targets


def does_not_fit(wanted: int, fitting: int) -> str:
    return (
        f"no tour of {wanted} targets fits the horizon and the limits, but one of {fitting} does; "
        f"allow more time, or set visit = {fitting}"
        if fitting
        else "no target can be reached within the horizon and the limits"
    )
