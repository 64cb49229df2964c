"""A body: by elements, by state, by a planet's name, by a slot, by a table, or from a catalogue."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    field_validator,
    model_serializer,
    model_validator,
)

from rdvopt.astro.orbits.elements import Elements, elements_to_state, true_from_mean
from rdvopt.catalogues.demands import MotionName
from rdvopt.core.errors import InputError, unknown
from rdvopt.core.fields import (
    SUN_SYNCHRONOUS,
    Angle,
    Inclination,
    Instant,
    Length,
    Mass,
    Number,
    Position,
    TimeOfDay,
    Unit,
    VectorUnit,
    Velocity,
    context,
    within,
)
from rdvopt.core.record import Record
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.center import BODIES, Center
from rdvopt.dynamics.conics import coasted
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.planets import NAMED_BODIES
from rdvopt.dynamics.sgp4_elements import MeanElements
from rdvopt.dynamics.state_table import StateTable
from rdvopt.mission.limits import Area

_SIZES, _PLACES = ("a", "q", "altitude"), ("true_anomaly", "mean_anomaly", "tp")
_SHAPE, _LOCAL_TIMES = ("e", "i", "raan", "argp"), ("ltan", "ltdn")


def _several(given: Any) -> Any:
    if callable(given):
        raise InputError("make a body of a function with Body.from_function(function, end)")
    return [given] if isinstance(given, Mapping | StateTable) else given


class Orbit(Record):
    """A body whose place on its orbit may be left open."""

    #: What tables, plots and encounters call it.
    name: str | None = None
    #: When the elements or the state hold, and what an ephemeris counts from, in s since t = 0.
    epoch: Instant = 0.0
    #: The semi-major axis, in km; negative for a hyperbola.
    a: Length | None = None
    #: The periapsis radius, in km, in place of `a`.
    q: Annotated[Length, Field(gt=0)] | None = None
    #: The mean semi-major axis less the centre's radius, in km, in place of `a`. `e` and `argp`
    #: are then 0 unless they are given.
    altitude: Annotated[Length, Field(gt=0)] | None = None
    #: The eccentricity.
    e: Annotated[Number, Field(ge=0)] | None = None
    #: The inclination, in rad, or "sun-synchronous".
    i: Inclination | None = None
    #: The longitude of the ascending node, in rad.
    raan: Angle | None = None
    #: The mean local time of the ascending node at its epoch, like "10:30", in place of `raan`.
    ltan: TimeOfDay | None = None
    #: The same of the descending node, which is twelve hours from it.
    ltdn: TimeOfDay | None = None
    #: The argument of periapsis, in rad.
    argp: Angle | None = None
    #: At its epoch, in rad.
    true_anomaly: Angle | None = None
    #: At its epoch, in rad.
    mean_anomaly: Angle | None = None
    #: A time of periapsis, in s since t = 0, in place of an anomaly.
    tp: Instant | None = None
    #: Whether the elements are mean ones, without J2's short-period terms. They are with an
    #: `altitude`, a local time or a sun-synchronous `i`.
    mean: Annotated[bool, Field(strict=True)] | None = None
    #: At its epoch, in km.
    position: Position | None = None
    #: At its epoch, in km/s.
    velocity: Velocity | None = None
    #: A planet's name, "pluto" or "moon".
    planet: str | None = None
    #: A geostationary slot, in rad east of Greenwich.
    longitude: Angle | None = None
    #: Its own table of states, or one for each smooth stretch.
    ephemeris: (
        Annotated[tuple[StateTable, ...], BeforeValidator(_several), Field(min_length=1)] | None
    ) = None
    #: Those of a TLE or an OMM. Its position and velocity are then SGP4's at t = 0.
    mean_elements: MeanElements | None = None
    #: How it moves. Without it, "integrated"; under J2, "sgp4" if it has mean elements and is near
    #: no other body; and "perturbed" if it passes a planet and `dynamics` is not stated.
    motion: MotionName | None = None
    #: When it next burns, as an OPM may say, in s since t = 0. The horizon must end before that.
    manoeuvre: Instant | None = None
    #: The place that is met in its stead, in km from it: radial, along-track and cross-track.
    hold: Position | None = None
    #: What it shows to the air and to sunlight under full forces, in m2. It needs a `mass`.
    area: Area | None = None
    #: In kg.
    mass: Annotated[Mass, Field(gt=0)] | None = None

    def __hash__(self) -> int:
        places = self.true_anomaly, self.mean_anomaly, self.tp, self.longitude, self.altitude
        return hash((self.name, self.position, self.a, self.raan, self.planet, places))

    @property
    def is_placed(self) -> bool:
        return self.e is None or bool(self._given(*_PLACES))

    @property
    def has_ephemeris(self) -> bool:
        """Whether it is a planet or follows a table, so that no one state describes it."""
        return bool(self.planet or self.ephemeris)

    @property
    def is_mean(self) -> bool:
        """Whether its elements are mean ones."""
        return bool(self.mean or self._stated_keys())

    def without_hold(self) -> Self:
        """The body itself, where this is a place beside it."""
        return self.model_copy(update={"hold": None}) if self.hold else self

    def label(self, role: str) -> str:
        return self.name or self.planet or role

    def state_at_epoch(self, mu: float) -> tuple[Array, Array]:
        """Not for a slot or an ephemeris. An orbit with no place on it gives its periapsis.

        It is on the conic of the elements, mean or not, and takes no account of `hold`.
        """
        r, v = _state_at_epoch(self, mu, *self._setting)
        return r.copy(), v.copy()

    @cached_property
    def _setting(self) -> tuple[Center | None, float | None]:
        """The centre and the epoch of its scenario, if its keys need them."""
        return None, None

    def _stated_keys(self) -> list[str]:
        """Those that mean nothing outside a scenario."""
        inclination = [f'i = "{self.i}"'] * (self.i == SUN_SYNCHRONOUS)
        return self._given("altitude", *_LOCAL_TIMES) + inclination

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, given: Any) -> Any:
        if isinstance(given, str):
            return {"planet": given}
        if isinstance(given, Mapping) and "file" in given:
            return cls._from_file(given)
        if isinstance(given, Mapping) and given.get("mean_elements") and "position" not in given:
            return {**given, **_placed_by_sgp4(given)}
        if isinstance(given, Mapping) and given.get("altitude") is not None:
            return {"e": 0.0, "argp": "0 deg", **given}
        return given

    @classmethod
    def _from_file(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        from rdvopt.catalogues.bodies import one_body

        fields = one_body(given, cls.model_fields.keys())
        whole = {key: fields.pop(key) for key in ("ephemeris", "mean_elements") if key in fields}
        with within(keeps_dates=True):
            return cls.model_construct(**fields).model_dump(exclude_none=True) | whole

    @model_serializer(mode="wrap")
    def _write(self, handler: Any) -> Any:
        fields = handler(self)
        if not context().keeps_dates and self.without_hold() in context().perturbed:
            fields["motion"] = "perturbed"
        if self.mean_elements and context().keeps_dates:  # SGP4 places it at the new t = 0
            return {k: v for k, v in fields.items() if k not in ("epoch", "position", "velocity")}
        return fields

    @field_validator("name", mode="before")
    @classmethod
    def _number_as_name(cls, name: Any) -> Any:
        return str(name) if type(name) is int else name

    @field_validator("planet")
    @classmethod
    def _known_planet(cls, planet: str | None) -> str | None:
        if planet is None:
            return None
        if (name := planet.strip().lower()) not in NAMED_BODIES:
            raise InputError(unknown("planet", planet, NAMED_BODIES))
        center, epoch = context().center, context().epoch
        if center is not None and name == "moon" and center.body not in ("earth", "sun"):
            raise InputError('the Moon needs center = "earth" or "sun"')
        if center is not None and name != "moon" and center.body != "sun":
            raise InputError('a planet needs center = "sun"')
        if center is not None and epoch is None:
            raise InputError("a planet needs the scenario's `epoch`, the date of t = 0; add one")
        return name

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        elements = self._given(*_SIZES, *_SHAPE, *_PLACES, *_LOCAL_TIMES, "mean")
        state = self._given("position", "velocity")
        ways = elements[:1] + state[:1] + self._given("planet", "longitude", "ephemeris")
        if len(ways) != 1:
            clash = f", not both {ways[0]} and {ways[1]}" if ways else ""
            raise InputError(
                f"give elements, position and velocity, a planet, a longitude, or a file{clash}"
            )
        size = self._given(*_SIZES)[:1] or ["a"]
        for name in (*size, *_SHAPE) if elements else ("position", "velocity") if state else ():
            if getattr(self, name) is None and not (name == "raan" and (self.ltan or self.ltdn)):
                raise InputError(f"{name} is missing")
        if self.epoch and ways[0] in ("planet", "longitude"):
            raise InputError(f"a {ways[0]} takes no epoch of its own")
        if abs(self.longitude or 0.0) > math.tau + 1e-12:
            raise InputError("a longitude is from -360 to 360 deg, east of Greenwich")
        if self.hold and (self.planet or not self.is_placed):
            raise InputError("hold is for a body with a known place on its orbit, and no planet")
        if self.area and not self.mass:
            raise InputError("area needs the body's `mass`")
        self._check_motion(ways[0])
        if elements:
            self._check_elements()
        if state:
            self._check_state()
        return self._in_scenario() if self._stated_keys() and context().center else self

    def _in_scenario(self) -> Self:
        """One body may serve in several scenarios, so each gets a copy."""
        body = self.model_copy()
        vars(body)["_setting"] = context().center, context().epoch
        body.state_at_epoch(context().center.mu)
        return body

    def _check_motion(self, way: str) -> None:
        if self.motion and self.has_ephemeris:
            raise InputError("a planet or a table follows its ephemeris, and takes no motion")
        if way == "longitude" and self.motion not in (None, "station-kept"):
            raise InputError(f'a longitude is station-kept, so motion cannot be "{self.motion}"')
        if self.motion == "sgp4" and not self.mean_elements:
            raise InputError('motion = "sgp4" is for a body from a TLE or an OMM')
        if self.mean_elements and way != "position":
            raise InputError(f"give mean_elements or {way}, not both")

    def _check_elements(self) -> None:
        assert self.e is not None and self.i is not None
        for choices in (_SIZES, _PLACES, ("raan", *_LOCAL_TIMES)):
            if len(given := self._given(*choices)) > 1:
                raise InputError(f"give {given[0]} or {given[1]}, not both")
        if self.a is not None and not self.a * (1.0 - self.e) > 0:
            raise InputError(
                f"a = {self.a:g} and e = {self.e:g} describe no orbit: an ellipse has a > 0 and "
                "e < 1, a hyperbola a < 0 and e > 1; give a parabola by q and tp"
            )
        if self.e == 1 and self.mean_anomaly is not None:
            raise InputError("a parabola has no mean_anomaly; give tp or true_anomaly")
        if self.mean is False and (stated := self._stated_keys()):
            raise InputError(f"{stated[0]} states a mean orbit, so mean cannot be false")
        if self.is_mean and self.e >= 1:
            raise InputError(f"mean elements are those of an ellipse, and e is {self.e:g}")
        if not isinstance(self.i, str) and not 0 <= self.i <= np.pi + 1e-12:
            raise InputError(f"i must be from 0 to 180 deg, not {np.degrees(self.i):g} deg")
        if self.true_anomaly is not None and 1 + self.e * np.cos(self.true_anomaly) <= 0:
            raise InputError("true_anomaly lies beyond the asymptote of the hyperbola")

    def _check_state(self) -> None:
        assert self.position and self.velocity
        (x, y, z), (u, v, w) = self.position, self.velocity
        momentum = math.hypot(y * w - z * v, z * u - x * w, x * v - y * u)
        if not momentum > 1e-12 * math.hypot(x, y, z) * math.hypot(u, v, w):
            raise InputError("position and velocity are zero or parallel, which is no orbit")


def known_name(body: Orbit) -> str | None:
    """The name under which a body's gravity and size are known, if they are."""
    name = body.planet or (body.name or "").strip().lower()
    return name if name in BODIES and not context().canonical else None


def _placed_by_sgp4(given: Mapping[str, Any]) -> dict[str, Any]:
    center, epoch = context().center, context().epoch
    if center is None or epoch is None:
        raise InputError("mean_elements need the scenario's `epoch`, the date of t = 0")
    elements = given["mean_elements"]
    if not isinstance(elements, Mapping | MeanElements) or "epoch" in given:
        raise InputError("mean_elements is a table, with the body's epoch inside it")
    elements = MeanElements(**elements) if isinstance(elements, Mapping) else elements
    state = elements.states(epoch, np.zeros(1), str(given.get("name", "it")))[0].tolist()
    return {
        "position": VectorUnit("km").write(state[:3]),
        "velocity": VectorUnit("km/s").write(state[3:]),
    }


@lru_cache(maxsize=4096)  # every check of every candidate asks again
def _state_at_epoch(
    body: Orbit, mu: float, center: Center | None, date: float | None
) -> tuple[Array, Array]:
    if body.e is None:
        return np.array(body.position, dtype=float), np.array(body.velocity, dtype=float)
    anomaly: Any = body.true_anomaly or 0.0
    if body.mean_anomaly is not None:
        anomaly = true_from_mean(body.mean_anomaly, body.e)
    p = (body.q or (body.a or 0.0) * (1.0 - body.e)) * (1.0 + body.e)
    elements, axes = Elements(p, body.e, body.i, body.raan, body.argp, anomaly), None
    if body._stated_keys():
        elements, axes = _stated(body, elements, center, date)
    r, v = elements_to_state(elements, mu)
    if axes is not None:
        r, v = r @ axes, v @ axes
    if body.tp is None:
        return r, v
    state = coasted(np.append(r, v)[None], np.array([body.epoch - body.tp]), mu)[0]
    return state[:3], state[3:]


def _stated(
    body: Orbit, typed: Elements, center: Center | None, date: float | None
) -> tuple[Elements, Array | None]:
    """The elements that the keys stand for, and their axes unless those are the scenario's."""
    from rdvopt.dynamics import stated_orbits

    keys = body._stated_keys()
    if center is None:
        raise InputError(f"a body with {keys[0]} has a state only as part of a model")
    if body.altitude is not None:
        if not center.radius:
            raise InputError("altitude needs the center's radius; or give `a`")
        typed = typed._replace(p=(center.radius + body.altitude) * (1.0 - typed.e**2))
    if keys == ["altitude"]:
        return typed, None
    if center.body != "earth":
        raise InputError(f'{keys[-1]} needs center = "earth"')
    pole = center.pole_at(date)
    if body.i == SUN_SYNCHRONOUS:
        typed = typed._replace(i=stated_orbits.sun_synchronous_inclination(*typed[:2], center))
    if (local_time := body.ltan or body.ltdn) is None:
        return typed, Forces(center.mu, pole=pole).axes
    if date is None:
        raise InputError(
            f"{body._given(*_LOCAL_TIMES)[0]} needs the scenario's `epoch`, the date of t = 0"
        )
    hours = sum(float(part) / 60**k for k, part in enumerate(local_time.split(":")))
    hours += 12 * bool(body.ltdn)
    node = math.tau * hours / 24 + stated_orbits.SUN_RATE * body.epoch
    zero = stated_orbits.midnight(date, pole)
    return typed._replace(raan=node), np.array([zero, np.cross(pole, zero), pole])


class Body(Orbit):
    """A body whose position is known at every time. A planet's name alone stands for one."""

    @classmethod
    def from_function(
        cls, function: Callable[[Array], Any], end: Any, start: Any = 0, name: str | None = None
    ) -> Self:
        """A body with an ephemeris of your own, which holds from `start` to `end`.

        `function` takes an array of n times in s since t = 0. It returns (r, v), each (n, 3), in
        km and km/s in the scenario's frame. `start` and `end` are seconds, or times like "2 yr".
        The function is sampled now, to 1e-10 of the distance from the centre or to its own noise.
        A result file holds those states, so it is checked without your code.
        """
        from rdvopt.dynamics.state_table import sampled

        first, last = (t if isinstance(t, int | float) else Unit("s").read(t) for t in (start, end))
        if not -math.inf < first < last < math.inf:
            raise InputError(f"end must come after start, and they are {end!r} and {start!r}")
        return cls(name=name, ephemeris=(sampled(function, first, last),))

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if not self.is_placed:
            raise InputError("true_anomaly or mean_anomaly is missing")
        return self
