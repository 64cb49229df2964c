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
_FORCE = (1, 1, -2, 0)
_SPELLINGS = {
    "km kilometre kilometres kilometer kilometers": Measure(1.0, _LENGTH),
    "m metre metres meter meters": Measure(1e-3, _LENGTH),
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
    "rad radian radians": Measure(1.0, _ANGLE),
    "deg degs degree degrees ° º": Measure(math.pi / 180, _ANGLE),
    "rev revs": Measure(math.tau, _ANGLE),
    "N newton newtons": Measure(1e-3, _FORCE),
    "mN": Measure(1e-6, _FORCE),
    "kN": Measure(1.0, _FORCE),
}
_UNITS = {name: measure for names, measure in _SPELLINGS.items() for name in names.split()}
# "MN" and "Mm" are a billion times "mN" and "mm", so those two keep their case.
_UNITS_IN_ANY_CASE = {name.lower(): _UNITS[name] for name in _UNITS if name not in ("mN", "mm")}
_PLAIN = str.maketrans("⁻¹²³−–·\u00a0\u202f\u2009", "-123--*   ")
_FACTOR = re.compile(r"\s*([/*]?)\s*([A-Za-z°º]+)\.?(?:\^|\*\*)?(-?\d)?")
_QUANTITY = re.compile(r"\s*([-+]?[\d.,][\d.,_ ']*(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_VECTOR = re.compile(r"\s*[\[(](.*)[\])]\s*(.*?)\s*", re.DOTALL)


@cache
def parse_unit(text: str) -> Measure:
    """The unit written as a product of powers, such as "km3/s2" or "km s^-1"."""
    rest = re.sub(r"^1\s*(?=/)", "", text.translate(_PLAIN).strip()).replace(" per ", "/")
    size, powers = 1.0, [0, 0, 0, 0]
    while rest:
        factor = _FACTOR.match(rest)
        if not factor:
            raise InputError(f"cannot read the unit {text!r}; write it like km, km/s or km3/s2")
        operator, name, exponent = factor.groups()
        measure = _UNITS.get(name) or _UNITS_IN_ANY_CASE.get(name.lower())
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


def parse_number(text: str) -> float:
    """A finite number, with a decimal point or comma and any grouping that leaves no doubt."""
    digits = text.translate(_PLAIN).strip()
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", digits):
        raise InputError(
            f"{text.strip()!r} is ambiguous; write {digits.replace(',', '')} "
            f"or {digits.replace(',', '.')}"
        )
    if grouped := re.fullmatch(r"[-+]?[1-9]\d{0,2}([, '])\d{3}(\1\d{3})*([.,]\d*)?", digits):
        digits = digits.replace(grouped[1], "")
    try:
        number = float(digits.replace(",", "."))
    except ValueError:
        raise InputError(f"{text.strip()!r} is not a number") from None
    if not math.isfinite(number):
        raise InputError(f"{text.strip()!r} is not a finite number")
    return number


def parse_quantity(text: str, unit: str) -> float:
    """The number of `unit` in a text such as "24 h"."""
    parts = _QUANTITY.fullmatch(text.translate(_PLAIN))
    if not parts:
        raise InputError(f'cannot read {text!r}; write a number and a unit, like "1.5 {unit}"')
    if not parts[2]:
        raise InputError(f'{text!r} needs a unit, like "{parts[1].strip()} {unit}"')
    return parse_number(parts[1]) * conversion(parts[2], unit)


def parse_vector(text: str, unit: str) -> list[float]:
    """The components, in `unit`, of a text such as "[1, 0, 0] au"."""
    parts = _VECTOR.fullmatch(text)
    if not parts or not parts[2]:
        raise InputError(f'cannot read {text!r}; write a vector like "[1, 0, 0] {unit}"')
    inside = parts[1]
    components = inside.split(";" if ";" in inside else "," if "," in inside else None)
    factor = conversion(parts[2], unit)
    return [parse_number(component) * factor for component in components]
