"""How a file writes its numbers and dates, judged from the cells that leave no doubt."""

import re
from collections.abc import Callable, Iterable, Sequence

from rdvopt.core.errors import InputError
from rdvopt.core.units import parse_number, plain

_NUMBER = r"^[-+]?{}(?:[eE][-+]?\d+)?(?: ?[a-zA-Z/°]+)?$"
_DAY_AND_MONTH = re.compile(r"\s*(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
_OTHER = {".": ",", ",": "."}


def _count(pattern: str, cells: Iterable[str]) -> int:
    text = plain("\n".join(cell.strip() for cell in cells))
    return len(re.findall(_NUMBER.format(pattern), text, re.MULTILINE))


def _thousands(mark: str, cells: Sequence[str]) -> int:
    """The cells like 1,234.5 or 1,234,567, which show that `mark` groups digits."""
    group = rf"[{mark}]\d{{3}}"
    return _count(rf"[1-9]\d{{0,2}}(?:{group})+(?:{group}|[{_OTHER[mark]}]\d+)", cells)


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The mark that most cells show, not counting those like 1,234."""
    point, comma = (
        _count(rf"(?![1-9]\d{{0,2}}[{mark}]\d{{3}}(?![\deE]))[\d ']*[{mark}]\d+", cells)
        + _thousands(other, cells)
        for mark, other in _OTHER.items()
    )
    return None if point == comma else "." if point > comma else ","


def number_reader(sample: Sequence[str], decimal: str | None) -> Callable[[str], float]:
    """For the column that `sample` is from, with `decimal` as its mark."""
    other = _OTHER[decimal or "."]
    # Among numbers like 1.246, a cell 1,078 is as likely a slip as a thousand and more.
    grouped = decimal and (
        _thousands(other, sample) or (decimal == "." and not _count(r"\d\.\d+", sample))
    )
    doubtful = re.compile(rf"[-+]?[1-9]\d{{0,2}}[{other}]\d{{3}}")

    def read(cell: str) -> float:
        if decimal and not grouped and doubtful.fullmatch(plain(cell)):
            raise InputError(
                f"{cell!r} is ambiguous; write {cell.replace(other, '')} "
                f"or {cell.replace(other, decimal)}"
            )
        return parse_number(cell, decimal)

    return read


def date_order(cells: Iterable[str]) -> Callable[[str], str]:
    """Rewrites 01/02/2030 with its year first, if a date like 15/02/2030 shows the order."""
    pairs = [match for match in map(_DAY_AND_MONTH.match, cells) if match]
    day_first, month_first = (any(int(match[n]) > 12 for match in pairs) for n in (1, 2))
    if day_first == month_first:
        return str
    order = r"\3-\2-\1" if day_first else r"\3-\1-\2"
    return lambda cell: _DAY_AND_MONTH.sub(order, cell) if _DAY_AND_MONTH.match(cell) else cell
