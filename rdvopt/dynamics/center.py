"""The central body, and the constants and poles of the bodies known by name."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from rdvopt.core.dates import JD_OF_MJD2000, Calendar
from rdvopt.core.errors import InputError, unknown
from rdvopt.core.fields import Length, Number, Unit, within
from rdvopt.core.record import Record
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.dynamics.planets import EQUATORIAL_TO_ECLIPTIC

#: Right ascension and declination at J2000, then their rates per century, in degrees (IAU 2009).
_POLES = {
    "sun": (286.13, 63.87, 0.0, 0.0),
    "mercury": (281.0097, 61.4143, -0.0328, -0.0049),
    "venus": (272.76, 67.16, 0.0, 0.0),
    "moon": (269.9949, 66.5392, 0.0031, 0.0130),
    "mars": (317.68143, 52.88650, -0.1061, -0.0609),
    "jupiter": (268.056595, 64.495303, -0.006499, 0.002413),
    "saturn": (40.589, 83.537, -0.036, -0.004),
    "uranus": (257.311, -15.175, 0.0, 0.0),
    "neptune": (299.36, 43.46, 0.0, 0.0),
    "pluto": (132.993, -6.163, 0.0, 0.0),
}
#: The largest periodic terms: an angle at J2000, its rate per century, and the two amplitudes.
_NUTATIONS = {
    "moon": [(125.045, -1935.5364525, -3.8787, 1.5419), (250.089, -3871.072905, -0.1204, 0.0239)],
    "neptune": [(357.85, 52.316, 0.70, -0.51)],
}
CANONICAL = "canonical"


def true_pole(body: str, date: float) -> Array:
    """At a date in MJD2000: in ecliptic J2000 for the Sun, and otherwise in equatorial J2000."""
    if body == "earth":
        import erfa

        return erfa.pnm06a(JD_OF_MJD2000, date)[2]
    centuries = (date - 0.5) / 36525.0
    ra, dec, ra_rate, dec_rate = _POLES[body]
    ra, dec = ra + ra_rate * centuries, dec + dec_rate * centuries
    for start, rate, of_ra, of_dec in _NUTATIONS.get(body, ()):
        angle = math.radians(start + rate * centuries)
        ra, dec = ra + of_ra * math.sin(angle), dec + of_dec * math.cos(angle)
    ra, dec = math.radians(ra), math.radians(dec)
    pole = np.array([math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)])
    return EQUATORIAL_TO_ECLIPTIC @ pole if body == "sun" else pole


class Constants(NamedTuple):
    mu: float
    radius: float
    #: Referred to that radius. The Earth's is EGM96's.
    j2: float = 0.0


#: Each body's own mu, without its moons (km3/s2), and equatorial radius (km): JPL and the IAU.
BODIES = {
    "sun": Constants(1.32712440018e11, 695700.0, 2.2e-7),
    "mercury": Constants(22031.868551, 2440.53, 5.03e-5),
    "venus": Constants(324858.592, 6051.8, 4.404e-6),
    "earth": Constants(398600.4418, 6378.137, 1.08262668e-3),
    "moon": Constants(4902.800118, 1737.4, 2.0336e-4),
    "mars": Constants(42828.37, 3396.19, 1.9566e-3),
    "jupiter": Constants(126686534.0, 71492.0, 1.46965e-2),
    "saturn": Constants(37931187.0, 60268.0, 1.63241e-2),
    "uranus": Constants(5793939.0, 25559.0, 3.5107e-3),
    "neptune": Constants(6836529.0, 24764.0, 3.5365e-3),
    "pluto": Constants(869.6, 1188.3, 0.0),  # no J2 has been measured
}


def spoken(body: str) -> str:
    """A body's name as it stands in a sentence."""
    return f"the {body.title()}" if body in ("earth", "moon", "sun") else body.title()


def _three(given: Any) -> Any:
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 3:
        raise InputError(f"expected a direction like [0, 0, 1], not {given!r:.60}")
    return tuple(given)


class Center(Record):
    """A body's name, "canonical", or a table. Without a radius it is a point mass."""

    #: A known body's name, which fills in the other fields, or any name beside a `mu`.
    body: str | None = None
    #: The gravitational parameter, in km3/s2.
    mu: Annotated[float, Unit("km3/s2"), Field(gt=0)]
    #: The equatorial radius, in km. No arc may go below it, and `j2` is referred to it.
    radius: Annotated[Length, Field(ge=0)] | None = None
    #: The second zonal harmonic, unnormalised.
    j2: Annotated[Number, Field(ge=0, le=0.5)] | None = None
    #: The north pole, in the scenario's frame. Without it, the body's true pole at the epoch is
    #: held fixed; with no epoch, or no known body, it is +z.
    pole: Annotated[tuple[Number, Number, Number], BeforeValidator(_three)] | None = None

    @property
    def is_canonical(self) -> bool:
        return self.body == CANONICAL

    @property
    def spoken(self) -> str:
        return spoken(self.body) if self.body and not self.is_canonical else "the centre"

    @property
    def oblateness(self) -> float:
        """J2 times the square of the radius that it is referred to; 0 without either."""
        return (self.j2 or 0.0) * (self.radius or 0.0) ** 2

    @property
    def has_true_pole(self) -> bool:
        return self.body in BODIES

    def pole_at(self, date: float | None) -> Array:
        """The unit vector of the pole, in a scenario with this epoch (MJD2000)."""
        if self.pole is None and date is not None and self.has_true_pole:
            return true_pole(self.body or "", date)
        pole = self.pole or (0.0, 0.0, 1.0)
        return np.array(pole) / math.hypot(*pole)

    def require_j2(self, user: str) -> None:
        if self.j2 is None or not self.radius:
            missing = "j2" if self.j2 is None else "radius"
            raise InputError(f"{user} needs center.{missing}; give the center as a table with it")

    @field_validator("pole")
    @classmethod
    def _unit_vector(cls, pole: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if pole is not None and abs(math.hypot(*pole) - 1.0) > 0.01:
            raise InputError(f"a pole is a unit vector, and this has length {math.hypot(*pole):g}")
        return pole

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
            mu, radius, j2 = BODIES[name]
            known = {"mu": f"{mu} km3/s2", "radius": f"{radius} km", "j2": j2}
        elif "mu" not in fields:
            raise InputError(f"{unknown('body', name, [*BODIES, CANONICAL])} (or give its mu)")
        with within(canonical=name == CANONICAL):
            return handler(known | fields | {"body": name})

    @model_serializer(mode="wrap")
    def _write(self, handler: Any) -> Any:
        if self.is_canonical and self.mu == 1 and not (self.radius or self.j2 or self.pole):
            return CANONICAL
        return handler(self)


def written_time(t: float, center: Center, epoch: float | None) -> str:
    """For a message: a date in the scenario's time scale, if it has dates."""
    calendar = Calendar.of(epoch)
    if calendar is None or not abs(calendar.epoch + t / DAY) < 7e5:
        return f"t = {t:g}" + ("" if center.is_canonical else " s")
    return f"{calendar.text(t)} {calendar.scale}"
