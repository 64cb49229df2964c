"""The `[limits]` and `[spacecraft]` tables, and windows of dates."""

import math
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rdvopt.core.checks import Check
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count, Duration, Instant, Length, Mass, Speed, Unit, context
from rdvopt.core.record import Record
from rdvopt.core.trajectory import Impulse
from rdvopt.core.units import STANDARD_GRAVITY
from rdvopt.mission.masses import masses_from

NEWTON = 1e-3  # kg km/s2
Area = Annotated[float, Unit("m2"), Field(gt=0)]
Thrust = Annotated[float, Unit("N"), Field(gt=0)]


class Span(NamedTuple):
    """The times between which a date may lie, in s since t = 0. They may be equal."""

    earliest: float
    latest: float


def _opens_before_it_closes(window: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= window[0] <= window[1]:
        raise InputError("a window is [earliest, latest], neither before t = 0")
    return window


def _two_ends(window: Any) -> Any:
    if isinstance(window, str) or not hasattr(window, "__len__") or len(window) != 2:
        raise InputError("a window is a list of two dates or times, [earliest, latest]")
    return window


def _one_or_two(span: Any) -> Any:
    if not isinstance(span, list | tuple):
        return span, span
    if len(span) != 2:
        raise InputError("give one time, or a list of two, [least, greatest]")
    return span


def _least_first(span: tuple[float, float]) -> tuple[float, float]:
    if not (0 <= span[0] <= span[1] and span[1] > 0):
        raise InputError("give [least, greatest], neither negative and the greatest above 0")
    return span


def _two_times(blackout: Any) -> Any:
    if isinstance(blackout, str) or not hasattr(blackout, "__len__") or len(blackout) != 2:
        raise InputError('each blackout is a pair of dates or times, as in [["2 h", "5 h"]]')
    return blackout


def _begins_first(blackout: tuple[float, float]) -> tuple[float, float]:
    if not blackout[0] < blackout[1]:
        raise InputError("a blackout must end after it begins")
    return blackout


Blackout = Annotated[
    tuple[Instant, Instant], BeforeValidator(_two_times), AfterValidator(_begins_first)
]
Window = Annotated[
    tuple[Instant, Instant], BeforeValidator(_two_ends), AfterValidator(_opens_before_it_closes)
]
#: The least and the greatest of a duration. One value stands for both.
DurationRange = Annotated[
    tuple[Duration, Duration], BeforeValidator(_one_or_two), AfterValidator(_least_first)
]


def window_checks(
    event: str, t: float, window: tuple[float, float], unit: str = "s"
) -> Iterator[Check]:
    yield Check(f"start of the {event} window", t, window[0], unit, at_least=True)
    yield Check(f"end of the {event} window", t, window[1], unit)


class Limits(Record):
    """What an answer must keep to. A limit that a model cannot honour is refused."""

    #: The least periapsis of each transfer orbit, in km, whether or not the arc flies through it.
    #: Under J2 it holds for the distance from the centre all along each leg, and for the
    #: osculating periapsis before and after each burn.
    min_periapsis: Annotated[Length, Field(gt=0)] | None = None
    #: The same, in km above the centre's radius.
    min_periapsis_altitude: Annotated[Length, Field(ge=0)] | None = None
    #: The largest semimajor axis after a burn, in km. It also rules out open transfer orbits.
    max_semimajor_axis: Annotated[Length, Field(gt=0)] | None = None
    #: The largest single burn, in km/s.
    max_impulse: Annotated[Speed, Field(gt=0)] | None = None
    #: The smallest burn that the engine can make, in km/s.
    min_impulse: Annotated[Speed, Field(ge=0)] | None = None
    #: The least time from the end of a vehicle's burn to the start of its next, in s.
    min_coast: Annotated[Duration, Field(ge=0)] | None = None
    #: Pairs of times between which no burn is made, in s since t = 0.
    blackouts: tuple[Blackout, ...] | None = None
    #: The longest wait before a leg's first burn, in s.
    max_wait: Annotated[Duration, Field(ge=0)] | None = None
    #: The longest time from a leg's first burn to its arrival, in s.
    max_leg_time: Annotated[Duration, Field(gt=0)] | None = None
    #: In a tour, the longest time from one arrival to the next, in s.
    max_interval: Annotated[Duration, Field(gt=0)] | None = None
    #: In a tour, the most that one leg may cost, in km/s.
    max_leg_delta_v: Annotated[Speed, Field(gt=0)] | None = None
    #: The most whole revolutions between two burns; under low thrust, in the whole flight.
    max_revolutions: Count | None = None
    #: Under low thrust, the number of whole revolutions from the launch to the arrival.
    revolutions: Count | None = None
    #: The sense of each transfer orbit, against that of the orbit which the leg leaves.
    direction: Literal["prograde", "retrograde", "both"] | None = None

    def given(self) -> list[str]:
        return [name for name, value in self if value not in (None, "both", ())]

    @property
    def dark_spans(self) -> list[Span]:
        """The blackouts in order, joined where they touch. One that holds t = 0 has no start."""
        spans: list[Span] = []
        for start, end in sorted(self.blackouts or ()):
            if spans and start <= spans[-1].latest:
                spans[-1] = Span(spans[-1].earliest, max(end, spans[-1].latest))
            else:
                spans.append(Span(start if start > 0 else -math.inf, end))
        return spans

    def clear_spans(self, within: tuple[float, float]) -> list[Span]:
        """The parts of a span that lie in no blackout, in order. They hold their own ends."""
        edges = [-math.inf, *(edge for span in self.dark_spans for edge in span), math.inf]
        parts = zip(edges[::2], edges[1::2], strict=True)
        spans = (Span(max(first, within[0]), min(last, within[1])) for first, last in parts)
        return [span for span in spans if span.earliest <= span.latest]

    def most(self, name: str) -> float:
        """An upper limit, such as "max_impulse"; infinite without it."""
        value = vars(self)[name]
        return math.inf if value is None else float(value)

    @property
    def revolution_range(self) -> tuple[float, float]:
        """Under low thrust: the fewest and the most whole revolutions."""
        return self.revolutions or 0, min(self.most("revolutions"), self.most("max_revolutions"))

    @property
    def sense(self) -> float:
        """The `direction`: +1 for prograde, -1 for retrograde, and 0 for both."""
        return {"prograde": 1.0, "retrograde": -1.0}.get(self.direction or "", 0.0)

    def least_periapsis(self, center_radius: float | None) -> float:
        """The periapsis limit as a radius; 0 without one."""
        if self.min_periapsis_altitude is not None:
            return (center_radius or 0.0) + self.min_periapsis_altitude
        return self.min_periapsis or 0.0

    @model_validator(mode="after")
    def _revolutions_fit(self) -> Self:
        if (self.revolutions or 0) > self.most("max_revolutions"):
            raise InputError("revolutions is more than max_revolutions")
        return self

    @model_validator(mode="after")
    def _one_periapsis(self) -> Self:
        if self.min_periapsis_altitude is not None:
            if self.min_periapsis is not None:
                raise InputError("give min_periapsis or min_periapsis_altitude, not both")
            if context().center is not None and context().center.radius is None:
                raise InputError(
                    "min_periapsis_altitude needs the center's radius; or use min_periapsis"
                )
        return self


class Spacecraft(Record):
    """A mass and an engine, which turn delta-v into propellant."""

    #: The mass at t = 0, in kg.
    mass: Annotated[Mass, Field(gt=0)]
    #: The specific impulse, in s.
    isp: Annotated[Duration, Field(gt=0)]
    #: What it shows to the air and to sunlight under full forces, in m2.
    area: Area | None = None
    #: The thrust of a burn, in N. With it, each burn lasts, in a fixed inertial direction.
    burn_thrust: Thrust | None = None

    @property
    def exhaust_speed(self) -> float:
        return self.isp * STANDARD_GRAVITY

    @property
    def mass_flow(self) -> float:
        """During a burn, in kg/s; infinite for impulses."""
        return (self.burn_thrust or math.inf) * NEWTON / self.exhaust_speed

    def weighing(self, mass: float) -> Self:
        """The same with another mass."""
        return self.model_copy(update={"mass": float(mass)})

    def through(self, impulses: Iterable[Impulse]) -> list[Self]:
        """As it is when each of these burns starts."""
        masses = masses_from(self.mass, [burn.size for burn in impulses], self.exhaust_speed)
        return [self.weighing(mass) for mass in masses.before[:-1]]

    @property
    def is_low_thrust(self) -> bool:
        """Whether its engine fires for days, so that its burns are not impulses."""
        return False

    def propellant(self, impulses: Iterable[Impulse]) -> list[float]:
        """What each burn uses."""
        sizes = [impulse.size for impulse in impulses]
        return list(masses_from(self.mass, sizes, self.exhaust_speed).burnt)

    @model_validator(mode="before")
    @classmethod
    def _physical_units(cls, given: object) -> object:
        if context().canonical:
            raise InputError('a spacecraft needs physical units, not center = "canonical"')
        return given
