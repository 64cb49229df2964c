"""Two-line element sets, with or without a line of name before each."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from rdvopt.core.dates import to_tdb
from rdvopt.core.errors import InputError
from rdvopt.io.catalogue.base import Catalogue
from rdvopt.io.catalogue.conventions import TEME
from rdvopt.io.catalogue.epochs import tle_utc
from rdvopt.io.catalogue.fixed_width import cut
from rdvopt.io.catalogue.orbits import ElementSets
from rdvopt.io.catalogue.values import sound_elements

_LENGTH = 69
_FIRST = re.compile(r"1 [\w ]{5}. .{8} \d\d[\d ]{3}\.\d{8} .{10} .{8} [-+ ][\d ]{5}[-+ \d]\d .")
_SECOND = re.compile(r"2 [\w ]{5} (?:[\d ]{3}\.\d{4} ){2}[\d ]{7} (?:[\d ]{3}\.\d{4} ){2}..\.\d{8}")
_LIKE_A_SET = re.compile(r"[12]\s+\w?\d{1,5}[A-Z]?\s.*\d\.\d{4}.{20}")
#: The marks of a quoted mail, and of code in Markdown.
_QUOTING = re.compile(r"^(?:[>\s]+|```\w*)|```$")
#: Both lines, where a web page has dropped the line ends.
_RUN_ON = re.compile(
    r"(?<![^ ])(1 {1,5}\w{1,5}[UCS] [-+.\w ]{45,60}\d) {1,9}"
    r"(2 {1,5}\w{1,5} [.\d ]{35,48}\d\.\d{8} {0,4}\d{1,6})(?!\S)"
)
_RESPACING = {
    _FIRST: (
        re.compile(
            r"1 (\w{1,5}[A-Z]) (?:(\d{5}[A-Z]{0,3}) )?(\d{5}\.\d{8}) ([-+0]?\.\d{8}) "
            r"([-+]?\d{5}[-+]\d) ([-+]?\d{5}[-+]\d) (\d) (\d{2,5})"
        ),
        "1 {:>6} {:8} {} {:>10} {:>8} {:>8} {} {:>5}",
    ),
    _SECOND: (
        re.compile(
            r"2 (\w{1,5}) (\d{1,3}\.\d{4}) (\d{1,3}\.\d{4}) (\d{7}) (\d{1,3}\.\d{4}) "
            r"(\d{1,3}\.\d{4}) (\d\d?\.\d{8}) ?(\d{2,6})"
        ),
        "2 {:>5} {:>8} {:>8} {} {:>8} {:>8} {:>11}{:>6}",
    ),
}
#: Positions in the two lines, laid end to end.
_SPANS = {"number": (3, 7), "launch": (10, 17), "year": (19, 20), "day": (21, 32)}
_SPANS |= {"bstar": (54, 59), "bstar exponent": (60, 61), "ephemeris type": (63, 63)}
_SPANS |= {
    name: (_LENGTH + first, _LENGTH + last)
    for name, (first, last) in {
        "i": (9, 16),
        "node": (18, 25),
        "e": (27, 33),
        "perigee": (35, 42),
        "M": (44, 51),
        "mean motion": (53, 63),
    }.items()
}


def is_tle(lines: Iterable[str]) -> bool:
    return any(re.match(r"1\s+\w?\d{1,5}[UCS]\s.*\d\.\d{8}\s", line) for _, line in _lines(lines))


def _lines(text: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Those that say something, as they were before they were pasted."""
    for number, raw in enumerate(text, start=1):
        line = raw.strip()
        if line.startswith((">", "`")) or line.endswith("`"):
            line = _QUOTING.sub("", line)
        if not line.startswith("#"):
            is_run_on = len(line) > _LENGTH and not re.search(r'[;\t"]|\d,', line)
            parts = _RUN_ON.split(line) if is_run_on else [line]
            yield from ((number, part.strip()) for part in parts if part.strip())


def read_tle(text: Iterable[str], path: Path) -> Catalogue:
    names: list[str] = []
    columns, places = cut(_sets(text, path, names), _SPANS, path)
    places.require(columns["ephemeris type"].numbers(gaps=True) != 4, "SGP4-XP is not read")
    i, raan, argp, mean = (
        columns[name].numbers("rad", "deg") for name in ("i", "node", "perigee", "M")
    )
    days = columns["day"].numbers()
    places.require(days < 367, "the year has no such day")
    utc = tle_utc(columns["year"].numbers(), days)
    bstar = np.nan_to_num(columns["bstar"].numbers(gaps=True)) * 1e-5
    bstar *= 10.0 ** columns["bstar exponent"].numbers()
    motion = columns["mean motion"].numbers("rad/s", "rev/d")
    elements = ElementSets(utc, motion, columns["e"].numbers() / 1e7, i, raan, argp, mean, bstar)
    numbers = [_number(text) for text in columns["number"].text()]
    return Catalogue(
        layout="TLE",
        places=places,
        names=[name or number for name, number in zip(names, numbers, strict=True)],
        identifiers=[numbers, [_designation(text) for text in columns["launch"].text(gaps=True)]],
        orbits=sound_elements(elements, places),
        epochs=to_tdb(utc, "UTC"),
        center="earth",
        frames=[TEME] * len(names),
    )


def _sets(text: Iterable[str], path: Path, names: list[str]) -> Iterator[tuple[int, str]]:
    """Each pair of lines as one. Its name, or an empty one, is added to `names`."""
    lines, name = _lines(text), (0, "")
    for number, line in lines:
        if not _LIKE_A_SET.match(line):
            if name[1] and names:  # before the first set, such lines are a title
                break
            name = (number, " ".join(line.removeprefix("0 ").split()))
            continue
        next_number, second = next(lines, (number + 1, ""))
        line, second = _respaced(line, _FIRST), _respaced(second, _SECOND)
        _require_line(line, _FIRST, f"{path}, line {number}", 1)
        _require_line(second, _SECOND, f"{path}, line {next_number}", 2)
        if line[2:7] != second[2:7]:
            raise InputError(f"{path}, line {next_number}: not the same satellite as line {number}")
        names.append(name[1])
        name = (0, "")
        yield number, line[:_LENGTH].ljust(_LENGTH) + second
    if name[1]:
        raise InputError(
            f"{path}, line {name[0]}: no element set follows {name[1]!r:.60}; restore its two "
            "lines, or start the line with #"
        )


def _respaced(line: str, pattern: re.Pattern[str]) -> str:
    """A line whose runs of blanks a web page has shrunk. It must still have its checksum."""
    if pattern.match(line) and len(line) >= _LENGTH - 1:
        return line
    loose, form = _RESPACING[pattern]
    fields = loose.fullmatch(" ".join(line[:200].split()))
    return form.format(*fields.groups("")) if fields else line


def _require_line(line: str, pattern: re.Pattern[str], place: str, which: int) -> None:
    if not pattern.match(line):
        raise InputError(
            f"{place}: expected line {which} of a TLE, in its {_LENGTH} fixed columns; "
            "copy it again with its spacing"
        )
    body, stated = line[: _LENGTH - 1], line[_LENGTH - 1 : _LENGTH]
    total = body.count("-") + sum(n * body.count(str(n)) for n in range(1, 10))
    if stated.strip() and stated != str(total % 10):
        raise InputError(
            f"{place}: the checksum is {stated} but the digits give {total % 10}; copy the line "
            "again, or, if you changed it on purpose, delete its last digit"
        )


def _number(text: str) -> str:
    """Past 99999 the first digit is a letter, without I and O: A0001 is 100001."""
    letters = "ABCDEFGHJKLMNPQRSTUVWXYZ"
    if text and text[0] in letters:
        return f"{10 + letters.index(text[0])}{text[1:]}"
    return text.lstrip("0") or "0"


def _designation(text: str) -> str:
    """98067A is 1998-067A."""
    return f"{19 if text >= '57' else 20}{text[:2]}-{text[2:]}" if text[:2].isdigit() else text
