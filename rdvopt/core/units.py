"""Quantities as people type them: "8371 km", "0.5 km/s/d", "[1, 0, 0] au".

A table of spellings stands in for a units library, whose import alone would cost as much as a
whole plain solve.
"""

import math
import re
from functools import cache
from typing import NamedTuple

from rdvopt.core.errors import InputError, unknown

AU = 149597870.7
DAY = 86400.0
YEAR = 365.25 * DAY
STANDARD_GRAVITY = 9.80665e-3  # km/s2


class Measure(NamedTuple):
    """A unit: its size in km, kg, s and rad, and the power of each."""

    size: float
    powers: tuple[int, ...]


_LENGTH, _MASS, _TIME, _ANGLE = (1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1)
_SPEED, _FORCE = (1, 0, -1, 0), (1, 1, -2, 0)
_SPELLINGS = {
    "km kilometre kilometres kilometer kilometers": Measure(1.0, _LENGTH),
    "m metre metres meter meters": Measure(1e-3, _LENGTH),
    "dm": Measure(1e-4, _LENGTH),
    "cm": Measure(1e-5, _LENGTH),
    "mm": Measure(1e-6, _LENGTH),
    "au ua": Measure(AU, _LENGTH),
    "kg kilogram kilograms": Measure(1.0, _MASS),
    "g gram grams": Measure(1e-3, _MASS),
    "t tonne tonnes": Measure(1e3, _MASS),
    "s sec secs second seconds": Measure(1.0, _TIME),
    "min mins minute minutes": Measure(60.0, _TIME),
    "h hr hrs hour hours": Measure(3600.0, _TIME),
    "d day days": Measure(DAY, _TIME),
    "wk week weeks": Measure(7 * DAY, _TIME),
    "yr y yrs year years": Measure(YEAR, _TIME),
    "rad rads radian radians": Measure(1.0, _ANGLE),
    "deg degs degree degrees ° º ˚": Measure(math.pi / 180, _ANGLE),
    "arcmin": Measure(math.pi / 10800, _ANGLE),
    "arcsec": Measure(math.pi / 648000, _ANGLE),
    "rev revs revolution revolutions": Measure(math.tau, _ANGLE),
    "kps": Measure(1.0, _SPEED),
    "mps": Measure(1e-3, _SPEED),
    "N newton newtons": Measure(1e-3, _FORCE),
    "mN": Measure(1e-6, _FORCE),
    "kN": Measure(1.0, _FORCE),
    "uN µN μN": Measure(1e-9, _FORCE),
}
_UNITS = {name: measure for names, measure in _SPELLINGS.items() for name in names.split()}
# "MN" and "Mm" are a billion times "mN" and "mm", so those two keep their case.
_UNITS_IN_ANY_CASE = {name.lower(): _UNITS[name] for name in _UNITS if name not in ("mN", "mm")}
_PLAIN = str.maketrans("⁻¹²³−–·⋅’\u00a0\u202f\u2009", "-123--**'   ")
_PLAIN |= {0xFEE0 + code: code for code in range(0x21, 0x7F)}  # full-width forms
_FACTOR = re.compile(r"\s*([/*]?)\s*([A-Za-zµμ°º˚]+)\.?(?:\^|\*\*)?(-?\d)?")
_NUMBER = re.compile(r"[-+]?[\d.,][\d.,_ ']*(?:[eE][-+]?\d+|[dD][-+]\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,. '])\d{3}(?:\1\d{3})*((?!\1)[.,]\d*)?")
_VECTOR = re.compile(r"\s*[\[(](.*)[\])]\s*(.*?)\s*", re.DOTALL)


def plain(text: str) -> str:
    """With typographic signs, digits and blanks as a keyboard has them."""
    return text if text.isascii() else text.translate(_PLAIN)


@cache
def parse_unit(text: str) -> Measure:
    """The unit written as a product of powers, such as "km3/s2" or "km s^-1"."""
    rest = re.sub(r"^1\s*(?=/)", "", plain(text).strip()).replace(" per ", "/")
    rest = re.sub(r"(?i)\ba\.u\.|astronomical units?", "au", rest)
    if len(rest) > 40:
        raise InputError(f"cannot read the unit {text!r:.60}")
    size, powers = 1.0, [0, 0, 0, 0]
    while rest:
        factor = _FACTOR.match(rest)
        if not factor:
            raise InputError(f"cannot read the unit {text!r}; write it like km, km/s or km3/s2")
        operator, name, exponent = factor.groups()
        measure = _UNITS.get(name) or _UNITS_IN_ANY_CASE.get(name.lower())
        if name.lower() in ("mo", "month", "months"):
            raise InputError("months differ in length; write the time in d or yr")
        if measure is None:
            raise InputError(unknown("unit", name, (names.split()[0] for names in _SPELLINGS)))
        power = int(exponent or 1) * (-1 if operator == "/" else 1)
        size *= measure.size**power
        powers = [total + power * own for total, own in zip(powers, measure.powers, strict=True)]
        rest = rest[factor.end() :]
    return Measure(size, tuple(powers))


def conversion(given: str, wanted: str) -> float:
    """The factor that takes a number from one unit to another."""
    source, target = parse_unit(given), parse_unit(wanted)
    if source.powers != target.powers:
        raise InputError(f"{given!r} does not measure the same thing as {wanted!r}")
    return source.size / target.size


def parse_number(text: str, decimal: str | None = None) -> float:
    """A finite number, with a decimal point or comma and any grouping that leaves no doubt.

    `decimal` is the mark that the rest of the file uses, which settles "1,234".
    """
    digits = plain(text).strip()
    grouped = _GROUPED.fullmatch(digits)
    if grouped and grouped[1] in ",." and digits.count(grouped[1]) == 1 and not grouped[2]:
        if grouped[1] == (decimal or "."):
            grouped = None
        elif decimal is None:
            raise InputError(
                f"{text.strip()!r} is ambiguous; write {digits.replace(grouped[1], '')} "
                f"or {digits.replace(grouped[1], '.')}"
            )
    if grouped:
        digits = digits.replace(grouped[1], "")
    try:
        number = float(re.sub("[dD]", "e", digits.replace(",", ".")))
    except ValueError:
        raise InputError(f"{text.strip()!r:.60} is not a number") from None
    if not math.isfinite(number):
        raise InputError(f"{text.strip()!r:.60} is not a finite number")
    return number


def split_quantity(text: str) -> tuple[str, str]:
    """The number and the unit of a text such as "24 h". Either may be empty."""
    text = plain(text).strip()
    number = _NUMBER.match(text)
    return (number[0].strip(), text[number.end() :].strip()) if number else (text, "")


def parse_quantity(text: str, unit: str) -> float:
    """The number of `unit` in a text such as "24 h", or "1 h 30 min"."""
    number, given = split_quantity(text)
    if not _NUMBER.match(number):
        raise InputError(f'cannot read {text!r:.60}; write a number and a unit, like "1.5 {unit}"')
    if not given:
        example = "deg" if unit == "rad" else unit
        raise InputError(f'{text!r} needs a unit, like "{number} {example}"')
    if more := re.fullmatch(r"([^\W\d]+|°),?\s+(\d[\d.,]*\s*[^\W\d].{0,60})", given):
        first = parse_number(number) * conversion(more[1], unit)
        return first + math.copysign(parse_quantity(more[2], unit), first)
    return parse_number(number) * conversion(given, unit)


def parse_vector(text: str, unit: str) -> list[float]:
    """The components, in `unit`, of a text such as "[1, 0, 0] au"."""
    parts = _VECTOR.fullmatch(plain(text))
    if not parts or not parts[2]:
        raise InputError(f'cannot read {text!r}; write a vector like "[1, 0, 0] {unit}"')
    inside = parts[1]
    components = inside.split(";" if ";" in inside else "," if "," in inside else None)
    factor = conversion(parts[2], unit)
    return [parse_number(component) * factor for component in components]
