"""The `[errors]` table."""

from typing import Annotated

from pydantic import Field

from rdvopt.core.fields import Angle, Length, Number, Speed
from rdvopt.core.record import Record


class Errors(Record):
    """One standard deviation of each error under which `margins` flies a plan."""

    #: Of navigation, along each axis, in km. Every fix has an error of its own.
    position: Annotated[Length, Field(ge=0)] = 0.0
    #: The same, in km/s.
    velocity: Annotated[Speed, Field(ge=0)] = 0.0
    #: Of each burn's size, as a fraction of it.
    burn_size: Annotated[Number, Field(ge=0, le=0.3)] = 0.0
    #: Of each burn's direction, about each of the two axes across it, in rad.
    burn_pointing: Annotated[Angle, Field(ge=0, le=0.3)] = 0.0
    #: Of the density of the air, as a fraction of it. It is the same all through one flight.
    density: Annotated[Number, Field(ge=0, le=1)] = 0.0
