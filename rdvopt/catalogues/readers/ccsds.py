"""The orbit data messages of CCSDS 502.0-B-3: OMM, OPM and OEM, one or many in a file."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from rdvopt.catalogues.catalogue import Catalogue
from rdvopt.catalogues.histories import as_histories
from rdvopt.catalogues.readers.tabular import STATE_HEADINGS, from_rows
from rdvopt.core.dates import parse_date
from rdvopt.core.errors import InputError
from rdvopt.core.units import DAY, parse_number
from rdvopt.dynamics.frames import Implied, Stated, center_named, frame_named, time_scale_named
from rdvopt.io.column import located

#: The keywords that stand for the start of a message, and for one row of an ephemeris.
MESSAGE, STATE = "<message>", "<state>"
STATE_KEYS = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_KINDS = ("OMM", "OPM", "OEM")
_NAMES = ("OBJECT_NAME", "OBJECT_ID")
_CONVENTIONS = {
    "CENTER_NAME": center_named,
    "REF_FRAME": frame_named,
    "TIME_SYSTEM": time_scale_named,
}
_ANGLES = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
_MEAN = ("EPOCH", "MEAN_ELEMENT_THEORY", "MEAN_MOTION", "ECCENTRICITY", *_ANGLES, "BSTAR")
_USABLE = ("USEABLE_START_TIME", "USEABLE_STOP_TIME")
_OPTIONAL = ("NORAD_CAT_ID", "EPHEMERIS_TYPE", "MASS")
_READ = {*_NAMES, *_CONVENTIONS, *_MEAN, *STATE_KEYS, *_USABLE, *_OPTIONAL, "REF_FRAME_EPOCH"}
_WITH_UNITS = {*STATE_KEYS[1:], *_ANGLES, "MEAN_MOTION"}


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


def _xml_keywords(text: str, path: Path) -> list[Keyword]:
    """CCSDS 505.0-B-3. With no document type there is no entity, and nothing to fetch."""
    document, parser = text.lstrip(), expat.ParserCreate("utf-8")
    skipped = text.count("\n", 0, len(text) - len(document))
    found, tags, pieces, state = list[Keyword](), list[str](), list[str](), dict[str, str]()
    kind = unit = ""

    def refuse_doctype(*_: object) -> None:
        raise InputError(
            f"{path}, line {parser.CurrentLineNumber + skipped}: XML with a DOCTYPE is not read, "
            "and no CCSDS message has one; if it is a web page, save the data itself"
        )

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal kind, unit
        line, name = parser.CurrentLineNumber + skipped, tag.rpartition(":")[2]
        if tags in ([], ["NDM"]) and name.upper() not in ("NDM", "COMMENT", "MESSAGE_ID"):
            kind = _kind(name, f"{path}, line {line}")
            found.append(Keyword(line, MESSAGE, kind))
        tags.append(name.upper())
        pieces.clear()
        unit = attributes.get("units", "")

    def end(_: str) -> None:
        line, name = parser.CurrentLineNumber + skipped, tags.pop()
        value = " ".join("".join(pieces).split())
        pieces.clear()
        if "COVARIANCEMATRIX" in (name, *tags[-2:]):
            return
        if kind == "OEM" and name == "STATEVECTOR":
            found.append(Keyword(line, STATE, " ".join(state.pop(key, "") for key in STATE_KEYS)))
        elif kind == "OEM" and name in STATE_KEYS:
            own = "" if unit.lower() == ("km/s" if "DOT" in name else "km") else unit
            state[name] = f"{value}{own}".replace(" ", "T" if name == "EPOCH" else "")
        elif value:
            found.append(Keyword(line, name, value, unit))

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = pieces.append, refuse_doctype
    try:
        parser.Parse(document.encode(), True)
    except expat.ExpatError as error:
        line, cause = error.lineno + skipped, expat.ErrorString(error.code)
        raise InputError(f"{path}, line {line}: not valid XML: {cause}") from None
    return found


@dataclass
class _Block:
    """A message, or a segment of an OEM."""

    line: int
    kind: str
    keywords: dict[str, Keyword] = field(default_factory=dict)
    states: list[Keyword] = field(default_factory=list)
    #: When each manoeuvre starts, and how long it lasts.
    burns: list[Keyword] = field(default_factory=list)

    def cell(self, key: str) -> str:
        own = self.keywords.get(key)
        if own and key == "MASS":
            return f"{own.value} {own.unit or 'kg'}"
        return f"{own.value} {own.unit if key in _WITH_UNITS else ''}".strip() if own else ""

    def date(self, own: Keyword, path: Path) -> float:
        with located(f"{path}, line {own.line}"):
            return parse_date(own.value, time_scale_named(self.cell("TIME_SYSTEM")))


def is_message(start: str) -> bool:
    keys = set(re.findall(r"(?m)^[ \t]*([A-Z_]+)[ \t]*=", start[:5000]))
    is_headed = any(re.fullmatch("CCSDS_..._VERS", key) for key in keys)
    return start.lstrip().startswith("<") or is_headed or keys >= {"OBJECT_NAME", "EPOCH"}


def read_messages(text: str, path: Path, stated: Stated) -> Catalogue:
    keywords = (_xml_keywords if text.lstrip().startswith("<") else _kvn_keywords)(text, path)
    blocks = [own for own in _blocks(keywords, path) if own.keywords or own.states]
    if not blocks:
        raise InputError(f"{path} holds no orbit")
    kind = blocks[0].kind or ("OMM" if "MEAN_MOTION" in blocks[0].keywords else "OPM")
    needed = {"OMM": _MEAN, "OPM": STATE_KEYS, "OEM": ()}[kind]
    for block in blocks:
        _require_complete(block, kind, needed, path)
    if kind == "OEM":
        return as_histories([_segment(block, path, stated) for block in blocks])
    headings = [*_NAMES, *_CONVENTIONS, *needed, *_OPTIONAL]
    rows = ((block.line, list(map(block.cell, headings))) for block in blocks)
    implied = Implied(kind, length="km", speed="km/s")
    burns = [(row, *burn) for row, block in enumerate(blocks) for burn in _burns(block, path)]
    catalogue = from_rows(headings, rows, path, stated, implied)
    return replace(catalogue, manoeuvres=burns)


def _burns(block: _Block, path: Path) -> list[tuple[int, float, float]]:
    burns = list[tuple[int, float, float]]()
    for own in block.burns:
        if own.key != "MAN_DURATION":
            burns.append((own.line, start := block.date(own, path), start))
        elif burns:
            with located(f"{path}, line {own.line}"):
                burns[-1] = *burns[-1][:2], start + parse_number(own.value) / DAY
    return burns


def _blocks(keywords: Iterable[Keyword], path: Path) -> Iterator[_Block]:
    block = _Block(1, "")
    for own in keywords:
        is_repeated = own.key == "OBJECT_NAME" and own.key in block.keywords
        if own.key == MESSAGE or is_repeated or (own.key in _READ and block.states):
            yield block
            block = _Block(own.line, own.value if own.key == MESSAGE else block.kind)
        if own.key == STATE:
            block.states.append(own)
        elif own.key in ("MAN_EPOCH_IGNITION", "MAN_DURATION"):
            block.burns.append(own)
        elif own.key in block.keywords:
            raise InputError(f"{path}, line {own.line}: {own.key} is given twice")
        elif own.key in _READ and own.value:
            block.keywords[own.key] = own
    yield block


def _require_complete(block: _Block, kind: str, needed: Iterable[str], path: Path) -> None:
    place = f"{path}, line {block.line}"
    if block.kind not in ("", kind):
        raise InputError(f"{place}: an {block.kind} follows an {kind}; keep one kind in a file")
    if block.states and kind != "OEM":
        raise InputError(f"{path}, line {block.states[0].line}: expected KEYWORD = value")
    theory = block.keywords.get("MEAN_ELEMENT_THEORY")
    if theory and not re.search("(?i)S[GD]P4$|^TLE$", theory.value):
        raise InputError(
            f"{path}, line {theory.line}: {theory.value!r:.40} is not SGP4, which alone is read"
        )
    for key in (*_CONVENTIONS, *needed):
        if key not in block.keywords:
            raise InputError(f"{place}: the {kind} that starts here has no {key}")
    for key, named in _CONVENTIONS.items():
        with located(f"{path}, line {block.keywords[key].line}"):
            named(block.cell(key))
    if (epoch := block.keywords.get("REF_FRAME_EPOCH")) and epoch.value != block.cell("EPOCH"):
        frame = block.keywords["REF_FRAME"]
        frozen = f"{frame.value} at MJD2000 {block.date(epoch, path)}"
        block.keywords["REF_FRAME"] = frame._replace(value=frozen)
    if kind == "OEM" and not block.states:
        raise InputError(f"{place}: the segment that starts here has no states")


def _segment(block: _Block, path: Path, stated: Stated) -> Catalogue:
    def rows() -> Iterator[tuple[int, list[str]]]:
        for state in block.states:
            if len(cells := state.value.split()) not in (7, 10):
                raise InputError(f"{path}, line {state.line}: expected a date, and 6 or 9 numbers")
            yield state.line, cells[:7]

    center, frame, scale = (named(block.cell(key)) for key, named in _CONVENTIONS.items())
    name, number = map(block.cell, _NAMES)
    implied = Implied("OEM", center, frame, scale, "km", "km/s", name or number or "body")
    catalogue = from_rows(["EPOCH", *STATE_HEADINGS], rows(), path, stated, implied)
    ends = zip(map(block.keywords.get, _USABLE), (-np.inf, np.inf), strict=True)
    first, last = (block.date(own, path) if own else default for own, default in ends)
    return replace(catalogue, identifiers=[[number] * len(catalogue)], usable=(first, last))
