"""The two spellings of a CCSDS message, KVN and XML, as one stream of keywords and values."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from rdvopt.core.errors import InputError

#: The keywords that stand for the start of a message, and for one row of an ephemeris.
MESSAGE, STATE = "<message>", "<state>"
STATE_KEYS = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_KINDS = ("OMM", "OPM", "OEM")


class Keyword(NamedTuple):
    line: int
    key: str
    value: str
    unit: str = ""


def _kind(name: str, place: str) -> str:
    if name.upper() not in _KINDS:
        raise InputError(
            f"{place}: of XML and CCSDS messages, only OMM, OPM and OEM are read, and this is "
            f"{name!r:.40}; if it is a web page, save the data itself"
        )
    return name.upper()


def _kvn_keywords(text: str, path: Path) -> Iterator[Keyword]:
    """CCSDS 502.0-B-3, section 7."""
    covariance = 0
    for number, raw in enumerate(text.split("\n"), start=1):
        line = raw.strip()
        if covariance and line in ("COVARIANCE_START", "META_START"):
            break
        if line in ("COVARIANCE_START", "COVARIANCE_STOP"):
            covariance = number if line.endswith("START") else 0
        elif covariance or not line or line.startswith(("COMMENT", "#", "META_START", "META_STOP")):
            continue
        elif "=" not in line:
            yield Keyword(number, STATE, line)
        else:
            key, _, value = (part.strip() for part in line.partition("="))
            if version := re.fullmatch(r"CCSDS_(\w{3})_VERS", key.upper()):
                yield Keyword(number, MESSAGE, _kind(version[1], f"{path}, line {number}"))
            elif value.endswith("]") and "[" in value and not key.startswith("OBJECT"):
                value, _, unit = value[:-1].rpartition("[")
                yield Keyword(number, key.upper(), value.strip(), unit.strip())
            else:
                yield Keyword(number, key.upper(), value)
    if covariance:
        raise InputError(f"{path}, line {covariance}: COVARIANCE_START has no COVARIANCE_STOP")


class _Handler:
    """CCSDS 505.0-B-3. With no document type there is no entity, and nothing to fetch."""

    def __init__(self, path: Path, skipped_lines: int) -> None:
        self.path, self.skipped_lines, self.kind = path, skipped_lines, ""
        self.found: list[Keyword] = []
        self.open: list[str] = []
        self.text: list[str] = []
        self.state: dict[str, str] = {}
        self.unit, self.covariances = "", 0
        self.parser = expat.ParserCreate("utf-8")
        self.parser.StartElementHandler, self.parser.EndElementHandler = self.start, self.end
        self.parser.CharacterDataHandler = self.text.append
        self.parser.StartDoctypeDeclHandler = self.refuse_doctype

    @property
    def line(self) -> int:
        return self.parser.CurrentLineNumber + self.skipped_lines

    def refuse_doctype(self, *_: object) -> None:
        raise InputError(
            f"{self.path}, line {self.line}: XML with a DOCTYPE is not read, and no CCSDS message "
            "has one; if it is a web page, save the data itself"
        )

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2].upper()
        is_outermost = self.open in ([], ["NDM"])
        if is_outermost and name not in ("NDM", "COMMENT", "MESSAGE_ID"):
            self.kind = _kind(tag.rpartition(":")[2], f"{self.path}, line {self.line}")
            self.found.append(Keyword(self.line, MESSAGE, self.kind))
        self.covariances += name == "COVARIANCEMATRIX"
        self.open.append(name)
        self.text.clear()
        self.unit = attributes.get("units", "")

    def end(self, _: str) -> None:
        name, value = self.open.pop(), " ".join("".join(self.text).split())
        self.text.clear()
        if self.covariances:
            self.covariances -= name == "COVARIANCEMATRIX"
        elif self.kind == "OEM" and name == "STATEVECTOR":
            row = " ".join(self.state.pop(key, "") for key in STATE_KEYS)
            self.found.append(Keyword(self.line, STATE, row))
        elif self.kind == "OEM" and name in STATE_KEYS:
            unit = "" if self.unit.lower() == ("km/s" if "DOT" in name else "km") else self.unit
            self.state[name] = f"{value}{unit}".replace(" ", "T" if name == "EPOCH" else "")
        elif value:
            self.found.append(Keyword(self.line, name, value, self.unit))


def keywords_of(text: str, path: Path) -> Iterable[Keyword]:
    if not (document := text.lstrip()).startswith("<"):
        return _kvn_keywords(text, path)
    handler = _Handler(path, text.count("\n", 0, len(text) - len(document)))
    try:
        handler.parser.Parse(document.encode(), True)
    except expat.ExpatError as error:
        line, cause = error.lineno + handler.skipped_lines, expat.ErrorString(error.code)
        raise InputError(f"{path}, line {line}: not valid XML: {cause}") from None
    return handler.found
