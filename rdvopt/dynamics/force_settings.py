"""The `[forces]` table, and the forces of `dynamics = "full"` that it describes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer, model_serializer, model_validator

from rdvopt.core.errors import InputError, unknown
from rdvopt.core.fields import Count, Number, Unit
from rdvopt.core.record import Record
from rdvopt.dynamics.center import BODIES, Center
from rdvopt.dynamics.force import Force, Oblateness
from rdvopt.dynamics.planets import PLANETS

_THIRD_BODIES = {"earth": ("sun", "moon"), "moon": ("earth", "sun"), "sun": PLANETS}
_OF_THE_EARTH = {"degree", "f107", "ap", "drag_coefficient"}


def _body_names(given: Any) -> tuple[str, ...]:
    if not isinstance(given, list | tuple):
        raise InputError(f'expected a list like ["sun", "moon"], not {given!r:.60}')
    names = tuple(str(name).strip().lower() for name in given)
    for name in names:
        if name not in BODIES:
            raise InputError(unknown("body", name, BODIES))
        if names.count(name) > 1:
            raise InputError(f"{name} is named twice")
    return names


def _as_force(given: Any) -> Force:
    if isinstance(given, Force):
        return given
    if not callable(given):
        raise InputError(
            f"{given!r:.60} is no function or `Force`. A force is code, which no file holds: give "
            "it in Python, and open its result with rdvopt.load_result(path, acceleration=...)"
        )
    return Force(getattr(given, "__name__", "your force"), given)


def _as_forces(given: Any) -> tuple[Force, ...]:
    return tuple(map(_as_force, given if isinstance(given, list | tuple) else [given]))


class ForceSettings(Record):
    """The numbers of `dynamics = "full"`, and any forces of your own."""

    #: The degree and order of the Earth's gravity field, EGM2008.
    degree: Annotated[Count, Field(ge=2, le=120)] = 20
    #: Those whose gravity is felt. Without it: about the Earth, the Sun and the Moon; about the
    #: Moon, the Earth and the Sun; about the Sun, the planets; and otherwise the Sun.
    third_bodies: Annotated[tuple[str, ...], BeforeValidator(_body_names)] | None = None
    #: The Sun's radio flux F10.7 in solar flux units, both the day's and its mean over 81 days.
    f107: Annotated[Number, Field(ge=60, le=300)] = 150.0
    #: The daily geomagnetic index Ap.
    ap: Annotated[Number, Field(ge=0, le=200)] = 15.0
    #: Of every craft. 0 leaves drag out.
    drag_coefficient: Annotated[Number, Field(ge=0, le=10)] = 2.2
    #: The coefficient of the pressure of sunlight, which is 1 for a black body. 0 leaves it out.
    reflectivity: Annotated[Number, Field(ge=0, le=3)] = 1.3
    #: For whatever has no `area` and mass of its own, in m2/kg.
    area_to_mass: Annotated[float, Unit("m2/kg"), Field(ge=0, le=100)] = 0.01
    #: In Python, under any `dynamics`: a function of (t, r, v, mass, parameters), a `Force`, or a
    #: list of them.
    acceleration: Annotated[
        Any,
        BeforeValidator(_as_forces),
        PlainSerializer(lambda forces: [force.name for force in forces]),
    ] = ()

    @property
    def given(self) -> list[str]:
        """The keys that were stated, and need `dynamics = "full"`."""
        return sorted(self.model_fields_set - {"acceleration"})

    def built_in(
        self, center: Center, j2: Oblateness, epoch: float, spk: Path | None, area: float
    ) -> list[Force]:
        """All but J2. An `area` of 0 is that of a craft that has none of its own."""
        from rdvopt.dynamics.third_bodies import Sunlight, ThirdBody

        body = center.body or ""
        names = self.third_bodies
        names = _THIRD_BODIES.get(body, ("sun",)) if names is None else names
        self._require_applicable(center, names)
        forces: list[Force] = [ThirdBody(name, body, epoch, spk) for name in names]
        if body == "earth":
            from rdvopt.dynamics.atmosphere import Drag
            from rdvopt.dynamics.geopotential import Harmonics, egm2008

            field = f"EGM2008 to degree {self.degree}", *egm2008(self.degree)
            forces.insert(0, Harmonics(*field, j2, epoch))
            if self.drag_coefficient:
                surface = [area, self.area_to_mass, self.drag_coefficient]
                forces.append(Drag(surface, self.f107, self.ap, epoch))
        if self.reflectivity and body != "sun":
            surface = [area, self.area_to_mass, self.reflectivity]
            forces.append(Sunlight(surface, body, center.radius or 0.0, epoch, spk))
        return forces

    def assumed(self, center: Center) -> str:
        """The numbers of drag and sunlight, to end a sentence."""
        air = f"F10.7 {self.f107:g}, Ap {self.ap:g}, drag coefficient {self.drag_coefficient:g}"
        parts = [air] * (center.body == "earth" and self.drag_coefficient > 0)
        parts += [f"reflectivity {self.reflectivity:g}"] * (self.reflectivity > 0)
        ratio = f"{self.area_to_mass:g} m2/kg for whatever has no area"
        return f" ({', '.join(parts)}, and {ratio})" if parts and center.body != "sun" else ""

    def _require_applicable(self, center: Center, third_bodies: tuple[str, ...]) -> None:
        if center.body in third_bodies:
            raise InputError(f"forces.third_bodies: {center.spoken} is the centre")
        for key in self.given:
            is_idle = center.body == "sun" and key != "third_bodies"
            if is_idle or (key in _OF_THE_EARTH and center.body != "earth"):
                raise InputError(f"forces.{key} does not apply about {center.spoken}")

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, given: Any) -> Any:
        is_code = callable(given) or isinstance(given, Force | list | tuple)
        return {"acceleration": given} if is_code else given

    @model_serializer(mode="wrap")
    def _write(self, handler: Any) -> Mapping[str, Any]:
        return {key: value for key, value in handler(self).items() if key in self.model_fields_set}
