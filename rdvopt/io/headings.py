"""Column headings as people write them: "a (km)", "A [KM]", "a_km", "epoch MJD"."""

import re
from collections.abc import Iterable
from functools import lru_cache

from rdvopt.core.dates import DAY_COUNT_ORIGINS, SCALE_SPELLINGS
from rdvopt.core.errors import InputError
from rdvopt.core.units import parse_unit, plain

_BRACKETED = re.compile(r"(.+?)\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_NO_UNIT = ("", "-", "–", "--", "1", "none", "nd", "unitless", "dimensionless")


def spelling(text: str) -> str:
    """The letters and digits alone."""
    return re.sub(r"[\W_]+", "", text)


def unit_words(unit: str) -> list[str]:
    return re.findall(r"[A-Z\d]+", unit.upper())


def is_unit(text: str) -> bool:
    """Whether a text is a unit, a count of days or a time scale."""
    if (words := unit_words(text)) and set(words) <= {*DAY_COUNT_ORIGINS, *SCALE_SPELLINGS}:
        return True
    try:
        return bool(text.strip()) and bool(parse_unit(text))
    except InputError:
        return False


def bare_unit(text: str) -> str | None:
    """A unit without its brackets, or None for a dash and its like."""
    unit = text.strip().strip("()[]{}").strip()
    return None if unit.lower() in _NO_UNIT else unit


@lru_cache(maxsize=1024)
def readings(heading: str) -> tuple[tuple[str, str | None], ...]:
    """Each way to take a heading as a name and a unit, the plainest first."""
    heading = re.sub(r"(?i)\s+at (?:t ?= ?0|t0|epoch)\b", "", plain(heading).strip()[:200])
    if bracketed := _BRACKETED.fullmatch(heading):
        unit = bare_unit(bracketed[2])
        # "epoch JD (TDB)" has a part of its unit outside the brackets.
        return tuple(
            (name, " ".join(filter(None, (outside, unit))) or None)
            for name, outside in readings(bracketed[1])
        )
    found: list[tuple[str, str | None]] = [(spelling(heading), None)]
    for gap in re.finditer(r"\s+in\s+|[\s_,/.]+", heading):
        unit = heading[gap.end() :].replace("_per_", "/").replace("_", "/")
        if is_unit(unit):
            found.append((spelling(heading[: gap.start()]), unit))
    return tuple(found)


def name_keys(names: Iterable[str]) -> frozenset[str]:
    return frozenset(spelling(name).lower() for name in names)


def is_among(heading: str, keys: frozenset[str]) -> bool:
    return any(name.lower() in keys for name, _ in readings(heading))


def split_headings(line: str, count: int, keys: frozenset[str]) -> list[str] | None:
    """`count` headings from a line in which blanks part both the headings and their words."""
    by_gaps = re.split(r"\s*\t\s*|\s{2,}", line.strip())
    if len(by_gaps) == count and not any(part.startswith(("(", "[")) for part in by_gaps):
        return by_gaps
    words = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line)
    if len(words) == count:
        return words
    if len(words) > 5 * count:
        return None
    joined = []
    while words:
        known = (n for n in (5, 4, 3, 2) if is_among(" ".join(words[:n]), keys))
        length = next(known, 1)
        joined.append(" ".join(words[:length]))
        words = words[length:]
    return joined if len(joined) == count else None
