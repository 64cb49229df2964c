"""The sign that a download broke off inside its last number, which would still parse."""

import re
from itertools import takewhile
from pathlib import Path

from rdvopt.core.errors import warn

_LAST_NUMBER = re.compile(r"(?:^|[\s=;|,\"])[-+]?\d*(?:\.(\d*(?:[eEdD][-+]?\d*)?))?(?<=[\d.])$")
_UNIT = re.compile(r"\s*\[[^\]]*\]$")
#: The most lines that the last one is compared with.
_PEERS = 20
#: Numbers with fewer decimals than this were typed, and their lengths mean nothing.
_PRINTED = 4


def _decimals(line: str) -> str | None:
    """What follows the decimal mark of the number that ends a line, with any exponent."""
    line = _UNIT.sub("", line.strip()[-100:]).rstrip('"')
    found = _LAST_NUMBER.search(line.replace(",", ".") if re.search("[;\t]", line) else line)
    return found and (found[1] or "")


def warn_if_cut_short(utf8: bytes, path: Path) -> None:
    """If no line end closes the file, and its last number is shorter than those above it."""
    *above, last = re.split(r"\r\n?|\n", utf8[-20_000:].decode(errors="ignore"))
    if last[-1:] not in set("0123456789.") or (own := _decimals(last)) is None:
        return
    peers = takewhile(lambda text: text is not None, map(_decimals, reversed(above[-_PEERS:])))
    shortest = min((len(text or "") for text in peers), default=0)
    # A program may leave off a final 0, but not a digit of an exponent.
    forgiven = 0 if own.strip("0123456789") else 1
    # An OMM's drag term has no like above it. It has an exponent, or lines after it.
    is_drag = last.lstrip().startswith("BSTAR") and own.isdigit()
    if is_drag or (shortest >= _PRINTED and len(own) < shortest - forgiven):
        warn(
            f"{path} may be cut short in its last number, ...{last.strip()[-24:]}; if that is "
            "whole, end the line"
        )
