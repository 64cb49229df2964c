"""Field types that take quantities with units and hold plain numbers."""

import datetime
import math
import numbers
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    WrapValidator,
)
from pydantic_core import core_schema

from rdvopt.core.dates import Calendar, is_date, parse_date, require_calendar, scale_of
from rdvopt.core.errors import InputError
from rdvopt.core.units import DAY, parse_number, parse_quantity, parse_unit, parse_vector


@dataclass(frozen=True)
class Context:
    """What a field must know of the scenario around it to be read or written."""

    canonical: bool = False
    epoch: float | None = None
    center: Any = None
    folder: Path = Path()
    #: Collects, for each warning, the model's key whose reading gave it.
    warned_keys: dict[str, str] | None = None
    #: Whether what was read as a date is written as it was, and not as a time since t = 0.
    keeps_dates: bool = False
    #: Whether it is the scenario of a saved result, which must open even if it is unsound.
    is_old_result: bool = False
    #: The bodies whose motion was chosen to be "perturbed", which a saved scenario states.
    perturbed: Collection[Any] = ()
    #: Whether a table's column of masses is wanted. If not, it may hold anything.
    reads_masses: bool = False


_CONTEXT: ContextVar[Context] = ContextVar("scenario")


def context() -> Context:
    return _CONTEXT.get(Context())


@contextmanager
def within(**changes: Any) -> Iterator[None]:
    token = _CONTEXT.set(replace(context(), **changes))
    try:
        yield
    finally:
        _CONTEXT.reset(token)


def _number(value: Any) -> float:
    if isinstance(value, str):
        return parse_number(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"expected a number, not {value!r}")
    if not -1e300 < value < 1e300:  # type: ignore[operator]
        raise InputError(f"expected a finite number, not {value!r}")
    return float(value)


@dataclass(frozen=True)
class Unit:
    """Marks a field as a quantity: ``Annotated[float, Unit("m/s")]`` holds a number of m/s."""

    #: The unit that the field holds, such as "m/s".
    symbol: str

    def _is_bare(self) -> bool:
        _, mass, _, angle = parse_unit(self.symbol).powers
        return context().canonical and not mass and not angle

    def read(self, value: Any) -> Any:
        if self._is_bare():
            try:
                return _number(value)
            except InputError as error:
                raise InputError(f'{error}; center = "canonical" takes no units') from None
        if hasattr(value, "jd1") and not is_date(value):  # an astropy TimeDelta
            value = f"{float(value.sec)!r} s"
        if isinstance(value, datetime.timedelta):
            value = f"{value.total_seconds()!r} s"
        if hasattr(value, "unit"):  # an astropy Quantity
            value = f"{value.value} {value.unit}"
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
            raise InputError(f'expected a quantity like "1.5 {self.symbol}", not {value!r}')
        number = parse_quantity(str(value), self.symbol)
        if not math.isfinite(number):
            raise InputError(f"{value!r} is too large")
        return number

    def write(self, value: Any) -> Any:
        return value if self._is_bare() else f"{value!r} {self.symbol}"

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        written = core_schema.plain_serializer_function_ser_schema(self.write)
        return core_schema.no_info_before_validator_function(
            self.read, handler(source), serialization=written
        )


class VectorUnit(Unit):
    """Marks three components, written "[x, y, z] unit" or as three quantities."""

    def read(self, value: Any) -> Any:
        if isinstance(value, str) and not self._is_bare():
            components = parse_vector(value, self.symbol)
        elif isinstance(value, str) or not hasattr(value, "__len__"):
            raise InputError(f"expected a list of three components, not {value!r}")
        else:
            components = [Unit.read(self, component) for component in value]
        if len(components) != 3:
            raise InputError(f"a vector has 3 components, not {len(components)}")
        return tuple(components)

    def write(self, value: Any) -> Any:
        return super().write(list(value))


class Dated(float):
    """A time or an epoch that remembers the date that it was given as."""

    date: Any

    @cached_property
    def scale(self) -> str:
        return scale_of(self.date)

    @classmethod
    def read(cls, given: Any, handler: Any) -> Any:
        value = handler(given)
        if isinstance(given, cls) or is_date(given):
            value = cls(value)
            value.date = given.date if isinstance(given, cls) else given
        return value

    @staticmethod
    def kept(value: float) -> str | None:
        """Its date as text, where the context asks for that."""
        if not (isinstance(value, Dated) and context().keeps_dates):
            return None
        if isinstance(value.date, datetime.date):
            return value.date.isoformat()
        return value.date if isinstance(value.date, str) else f"MJD2000 {parse_date(value.date)!r}"


class _DateOrTime(Unit):
    def write(self, value: Any) -> Any:
        return Dated.kept(value) or super().write(float(value))

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        inner = super().__get_pydantic_core_schema__(source, handler)
        return core_schema.no_info_wrap_validator_function(
            Dated.read, inner, serialization=inner["serialization"]
        )

    def read(self, value: Any) -> Any:
        if not is_date(value):
            return super().read(value)
        days = parse_date(value)
        return (days - require_calendar(Calendar.of(context().epoch)).epoch) * DAY


def _whole(value: Any) -> int:
    number = _number(value)
    if not number.is_integer():
        raise InputError(f"expected a whole number, not {value!r}")
    return int(number)


def _beside_scenario(path: Path) -> Path:
    return (context().folder / path.expanduser()).absolute()


SUN_SYNCHRONOUS = "sun-synchronous"


def is_sun_synchronous(given: Any) -> bool:
    spelling = r"(?i)\s*(sso|sun[-_ ]?sync(hronous)?)\s*"
    return isinstance(given, str) and bool(re.fullmatch(spelling, given))


def _inclination(given: Any) -> Any:
    if isinstance(given, str) and not re.search(r"\d", given) and not is_sun_synchronous(given):
        raise InputError(f'give an angle or "{SUN_SYNCHRONOUS}", not {given!r:.60}')
    return SUN_SYNCHRONOUS if is_sun_synchronous(given) else Unit("rad").read(given)


def time_of_day(given: Any) -> str:
    text = str(given).strip()
    if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d+)?)?", text):
        raise InputError(f'expected a time of day on 24 hours, like "22:30", not {given!r:.60}')
    return text


TimeOfDay = Annotated[str, BeforeValidator(time_of_day)]
Inclination = Annotated[
    float | Literal["sun-synchronous"],
    PlainValidator(_inclination),
    PlainSerializer(lambda i: i if isinstance(i, str) else Unit("rad").write(i)),
]
Number = Annotated[float, BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_whole), Field(ge=0)]
Length = Annotated[float, Unit("km")]
Speed = Annotated[float, Unit("km/s")]
Duration = Annotated[float, Unit("s")]
Angle = Annotated[float, Unit("rad")]
Mass = Annotated[float, Unit("kg")]
Position = Annotated[tuple[float, float, float], VectorUnit("km")]
Velocity = Annotated[tuple[float, float, float], VectorUnit("km/s")]
#: A date or a time since t = 0, held as seconds since t = 0.
Instant = Annotated[float, _DateOrTime("s")]
#: A date, held as MJD2000 in TDB.
Epoch = Annotated[
    float,
    BeforeValidator(parse_date),
    WrapValidator(Dated.read),
    PlainSerializer(lambda days: Dated.kept(days) or f"MJD2000 {days!r}"),
]
#: A path relative to the scenario file.
FilePath = Annotated[Path, AfterValidator(_beside_scenario)]
