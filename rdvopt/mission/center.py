"""The central body, and the constants of the bodies known by name."""

from typing import Annotated, Any, NamedTuple

from pydantic import Field, ModelWrapValidatorHandler, model_serializer, model_validator

from rdvopt.core.errors import InputError, unknown
from rdvopt.core.fields import Length, Unit, within
from rdvopt.core.record import Record

CANONICAL = "canonical"


class Constants(NamedTuple):
    mu: float
    radius: float


#: Each body's own mu, without its moons (km3/s2), and equatorial radius (km): JPL and the IAU.
BODIES = {
    "sun": Constants(1.32712440018e11, 695700.0),
    "mercury": Constants(22031.868551, 2440.53),
    "venus": Constants(324858.592, 6051.8),
    "earth": Constants(398600.4418, 6378.137),
    "moon": Constants(4902.800118, 1737.4),
    "mars": Constants(42828.37, 3396.19),
    "jupiter": Constants(126686534.0, 71492.0),
    "saturn": Constants(37931187.0, 60268.0),
    "uranus": Constants(5793939.0, 25559.0),
    "neptune": Constants(6836529.0, 24764.0),
}


class Center(Record):
    """A body's name, "canonical", or a table. Without a radius it is a point mass."""

    body: str | None = None
    mu: Annotated[float, Unit("km3/s2"), Field(gt=0)]
    radius: Annotated[Length, Field(ge=0)] | None = None

    @property
    def is_canonical(self) -> bool:
        return self.body == CANONICAL

    @model_validator(mode="wrap")
    @classmethod
    def _fill_in_named_body(cls, given: Any, handler: ModelWrapValidatorHandler[Any]) -> Any:
        fields = {"body": given} if isinstance(given, str) else given
        if not isinstance(fields, dict) or not isinstance(fields.get("body"), str):
            return handler(fields)
        name = fields["body"].strip().lower()
        known: dict[str, Any] = {}
        if name == CANONICAL:
            known = {"mu": 1.0}
        elif name in BODIES:
            known = {"mu": f"{BODIES[name].mu} km3/s2", "radius": f"{BODIES[name].radius} km"}
        elif "mu" not in fields:
            raise InputError(f"{unknown('body', name, [*BODIES, CANONICAL])} (or give its mu)")
        with within(canonical=name == CANONICAL):
            return handler(known | fields | {"body": name})

    @model_serializer(mode="wrap")
    def _write(self, handler: Any) -> Any:
        return (
            CANONICAL if self.is_canonical and self.mu == 1 and not self.radius else handler(self)
        )
