"""Two-line element sets, with or without a line of name before each."""

import re
from collections.abc import Iterable, Iterator
from operator import attrgetter
from pathlib import Path

import numpy as np

from rdvopt.catalogues.catalogue import Catalogue, ElementSets
from rdvopt.catalogues.readers.columns import checked_sets
from rdvopt.core.dates import JD_OF_MJD2000, to_tdb
from rdvopt.core.errors import InputError
from rdvopt.dynamics.frames import TEME, Implied, Stated
from rdvopt.io.column import Places

_LENGTH = 69
_FIRST = re.compile(r"1 [\w ]{5}. .{8} \d\d[\d ]{3}\.\d{8} .{10} .{8} [-+ ][\d ]{5}[-+ \d]\d .")
_SECOND = re.compile(r"2 [\w ]{5} (?:[\d ]{3}\.\d{4} ){2}[\d ]{7} (?:[\d ]{3}\.\d{4} ){2}..\.\d{8}")
_LIKE_A_SET = re.compile(r"[12]\s+\w?\d{1,5}[A-Z]?\s.*\d\.\d{4}.{20}")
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
_CHECKSUM_TERMS = bytes(n - 48 if 48 <= n <= 57 else n == ord("-") for n in range(256))
_FIELDS = attrgetter("no_kozai", "ecco", "inclo", "nodeo", "argpo", "mo", "bstar")


def is_tle(start: str) -> bool:
    first = re.compile(r"1\s+\w?\d{1,5}[UCS]\s.*\d\.\d{8}\s")
    return any(first.match(line) for _, line in _lines(start.split("\n")))


def _lines(text: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Those that say something, as they were before they were pasted."""
    for number, raw in enumerate(text, start=1):
        line = raw.replace("&nbsp;", " ").strip().lstrip("> ")  # from a web page, or a mail
        if not line.startswith("#"):
            is_run_on = len(line) > _LENGTH and not re.search(r'[;\t"]|\d,', line)
            parts = _RUN_ON.split(line) if is_run_on else [line]
            yield from ((number, part.strip()) for part in parts if part.strip())


def read_tle(text: Iterable[str], path: Path, stated: Stated) -> Catalogue:
    from sgp4.api import Satrec

    Implied("TLE", "earth", TEME, "UTC").over(stated, path)
    rows = []
    for line, name, first, second in _sets(text, path):
        # The library trips on blanks in the drag term, and in the rates, which SGP4 does not use.
        drag = f" .00000000  00000-0 {first[53]}{first[54:59].replace(' ', '0')}"
        own = Satrec.twoline2rv(first[:33] + drag + first[59:], second)
        if own.ephtype == 4 or own.epochdays >= 367:
            problem = "SGP4-XP is not read" if own.ephtype == 4 else "the year has no such day"
            raise InputError(f"{path}, line {line}: {problem}")
        # Past 99999 the number is printed with a letter: A0001 is 100001.
        codes = str(own.satnum), _designation(first[9:17].strip()), first[2:7].strip()
        utc = own.jdsatepoch - JD_OF_MJD2000 + own.jdsatepochF
        rows.append((line, name or codes[0], codes, (utc, *_FIELDS(own))))
    lines, names, each, values = zip(*rows, strict=True)
    places, (days, per_minute, *others) = Places(path, np.array(lines)), np.array(values).T
    orbits = checked_sets(ElementSets(days, per_minute / 60, *others), places)
    identifiers, epochs = list(zip(*each, strict=True)), to_tdb(days, "UTC")
    frames = [TEME] * len(names)
    return Catalogue("TLE", places, names, identifiers, orbits, epochs, True, "earth", frames)


def _sets(text: Iterable[str], path: Path) -> Iterator[tuple[int, str, str, str]]:
    """Each one's place, its name if it has one, and its two lines."""
    lines, name, started = _lines(text), (0, ""), False
    for number, line in lines:
        if not _LIKE_A_SET.match(line):
            if name[1] and started:  # before the first set, such lines are a title
                break
            name = (number, " ".join(line.removeprefix("0 ").split()))
            continue
        next_number, second = next(lines, (number + 1, ""))
        line, second = _respaced(line, _FIRST), _respaced(second, _SECOND)
        _require_line(line, _FIRST, f"{path}, line {number}", 1)
        _require_line(second, _SECOND, f"{path}, line {next_number}", 2)
        if line[2:7] != second[2:7]:
            raise InputError(f"{path}, line {next_number}: not the same satellite as line {number}")
        yield number, name[1], line[:_LENGTH].ljust(_LENGTH), second[:_LENGTH].ljust(_LENGTH)
        name, started = (0, ""), True
    if name[1] or not started:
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
    total = sum(body.encode().translate(_CHECKSUM_TERMS))
    if stated.strip() and stated != str(total % 10):
        raise InputError(
            f"{place}: the checksum is {stated} but the digits give {total % 10}; copy the line "
            "again, or, if you changed it on purpose, delete its last digit"
        )


def _designation(text: str) -> str:
    """98067A is 1998-067A."""
    return f"{19 if text >= '57' else 20}{text[:2]}-{text[2:]}" if text[:2].isdigit() else text
