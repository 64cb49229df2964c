"""The tables of a proximity scenario: its start, its goal and its corridor."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

import rdvopt
from rdvopt.core.dates import format_date
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Angle, Length, Number, Position, VectorUnit, Velocity, context
from rdvopt.core.record import Record
from rdvopt.core.result import Result
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.relative import LocalFrame
from rdvopt.mission.limits import Spacecraft
from rdvopt.models.orbital import flight_of

_ELEMENTS = "da", "dlambda", "dex", "dey", "dix", "diy"
#: The share of the elements at which their linear part is measured.
_SMALL = 0.01
Positive = Annotated[Length, Field(gt=0)]


class RelativeState(Record):
    """A position and a velocity, or relative orbital elements times the target's `a`."""

    #: Radial, along-track and cross-track, in km. The last two are arcs.
    position: Position | None = None
    #: The rate of those three numbers, in km/s. Without it, 0.
    velocity: Velocity | None = None
    #: The difference in the semi-major axis, in km. An element that is left out is 0.
    da: Length | None = None
    #: That in the mean argument of latitude, plus that in the node times cos i, in km.
    dlambda: Length | None = None
    #: That in e cos(argp), in km.
    dex: Length | None = None
    #: That in e sin(argp), in km.
    dey: Length | None = None
    #: That in the inclination, in km.
    dix: Length | None = None
    #: That in the node times sin i, in km.
    diy: Length | None = None

    @property
    def elements(self) -> list[float]:
        return [vars(self)[name] or 0.0 for name in _ELEMENTS]

    def rows(self, targets: Array, times: Array, forces: Forces, is_linear: bool = False) -> Array:
        """The relative state beside each of a target's; to the first order if `is_linear`."""
        if self.position:
            return np.tile([*self.position, *(self.velocity or (0.0, 0.0, 0.0))], (len(times), 1))
        from rdvopt.dynamics.stated_orbits import beside

        frame = LocalFrame.of(targets, times, forces)

        def of(share: float) -> Array:
            return frame.relative(beside(targets, share * np.array(self.elements), forces))

        return (of(_SMALL) - of(-_SMALL)) / (2 * _SMALL) if is_linear else of(1.0)

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        given = [name for name, value in self if value is not None]
        ways = {"position" if n == "velocity" else "da" if n in _ELEMENTS else n: n for n in given}
        if len(ways) > 1:
            raise InputError("give {} or {}, not both".format(*ways.values()))
        if given in ([], ["velocity"]):
            raise InputError(f"position is missing; or give any of {', '.join(_ELEMENTS)}")
        return self


class SafetyEllipse(Record):
    """A closed relative orbit that circles the target's track, and so never crosses it."""

    #: Its radial semi-axis, in km. Along the track it reaches twice as far.
    radial: Positive
    #: Its cross-track semi-axis, in km.
    cross_track: Positive
    #: How far ahead of the target its centre is, in km.
    along_track: Length = 0.0
    #: The target's argument of latitude as it is lowest, in rad. At 90 or 270 deg both orbits have
    #: one inclination, so that J2 does not part their planes.
    phase: Angle = math.pi / 2


class Goal(RelativeState):
    """A relative state, relative orbital elements, or a safety ellipse."""

    #: In place of the other keys.
    safety_ellipse: SafetyEllipse | None = None

    @property
    def elements(self) -> list[float]:
        if (ellipse := self.safety_ellipse) is None:
            return super().elements
        way = math.cos(ellipse.phase), math.sin(ellipse.phase)
        sizes = ellipse.radial, ellipse.cross_track
        return [0.0, ellipse.along_track, *np.outer(sizes, way).ravel().tolist()]


def _direction(given: Any) -> Any:
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 3:
        raise InputError(f"expected a direction like [0, -1, 0], not {given!r:.60}")
    return tuple(given)


class Corridor(Record):
    """A cone from the target's centre: the only way into the keep-out zone."""

    #: From the target outward: radial, along-track and cross-track. [0, -1, 0] is from behind.
    axis: Annotated[tuple[Number, Number, Number], BeforeValidator(_direction)]
    #: Between the axis and the wall, in rad.
    half_angle: Angle

    @model_validator(mode="after")
    def _is_a_cone(self) -> Self:
        if not any(self.axis):
            raise InputError("axis has no length")
        if not 0 < self.half_angle <= math.pi / 2 + 1e-12:
            raise InputError("half_angle must be above 0 and at most 90 deg")
        return self


def _semi_axes(given: Any) -> Any:
    is_one = "[" not in given if isinstance(given, str) else not np.iterable(given)
    return [given] * 3 if is_one else given


KeepOut = Annotated[Position, BeforeValidator(_semi_axes)]


def after_result(given: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario whose `start` is a result, with all that follows from where that ends."""
    if clash := sorted(given.keys() & {"epoch", "target", "chaser"}):
        raise InputError(f"{clash[0]} comes from the result that is the start; leave it out")
    try:
        if not isinstance(result := given["start"], Result):
            result = rdvopt.load_result(context().folder / Path(result).expanduser())
        mission, answer = flight_of(result, "start")
        name = answer.encounters[-1].body if answer.encounters else ""
        body = mission.bodies().get(name)
        if answer.vehicles[1:] or not (body and (body.hold or mission.kind == "proximity")):
            raise InputError("it must be of one spacecraft, whose last target has a `hold`")
    except InputError as error:
        raise InputError(f"start: {error}") from None
    scenario, end = mission.to_scenario(), np.array([answer.duration])
    target = mission.states(body.without_hold(), end)
    start = np.append(body.hold or np.zeros(3), np.zeros(3))
    if body.hold is None:
        frame = LocalFrame.of(target, end, mission.forces)
        start = frame.relative(np.hstack(result.states(end)))[0]
    kept: dict[str, Any] = {
        k: v for k, v in scenario.items() if k in {"center", "dynamics", "forces"}
    }
    if given.get("dynamics", kept["dynamics"]) != kept["dynamics"]:
        kept.pop("forces", None)
    with mission.as_context():
        own = body.model_dump(mode="json", include={"area", "mass"}, exclude_none=True)
        kept |= {"target": {"name": name, **_written(target[0]), **own}, "start": _written(start)}
    if calendar := mission._calendar():
        date = format_date(calendar.epoch + end[0] / DAY, 6, calendar.scale)
        kept["epoch"] = f"{date} {calendar.scale}"
    if mission.spacecraft:
        craft = {k: v for k, v in scenario["spacecraft"].items() if k in Spacecraft.model_fields}
        mass = answer.details.get("final_mass", mission.spacecraft.mass)
        if given.get("thrusters") == "axes":
            craft.pop("burn_thrust", None)
        if isinstance(changes := given.get("spacecraft", {}), Mapping):
            given = {**given, "spacecraft": {**craft, "mass": f"{mass!r} kg", **changes}}
    return {**kept, **given, "start": kept["start"]}


def _written(state: Array) -> dict[str, Any]:
    r, v = state.reshape(2, 3).tolist()
    return {"position": VectorUnit("km").write(r), "velocity": VectorUnit("km/s").write(v)}
