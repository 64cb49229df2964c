"""Rows of cells from JSON."""

import datetime
import json
import re
from pathlib import Path
from typing import Any

from rdvopt.core.errors import InputError


def is_json(start: str) -> bool:
    return bool(re.match(r'\s*(\[\s*)?\{\s*"|\s*\[\s*\]', start))


def json_records(text: str, path: Path) -> list[dict[str, Any]]:
    """A list of records, one record, a record on each line, or JPL's `fields` and `data`."""
    decoder, position = json.JSONDecoder(), 0
    records: list[Any] = []
    try:
        while start := re.compile(r"\S").search(text, position):
            part, position = decoder.raw_decode(text, start.start())
            records += _listed(part)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    for number, record in enumerate(records, start=1):
        if not isinstance(record, dict):
            raise InputError(f"{path}, record {number}: expected a value for each key")
    return records


def _listed(part: Any) -> list[Any]:
    if isinstance(part, dict) and all(isinstance(part.get(k), list) for k in ("fields", "data")):
        keys = list(map(str, part["fields"]))
        return [
            isinstance(row, list) and len(row) == len(keys) and dict(zip(keys, row, strict=True))
            for row in part["data"]
        ]
    return [_flat(record) for record in (part if isinstance(part, list) else [part])]


def _flat(record: Any) -> Any:
    """JPL's answer for one object nests its name and its elements."""
    try:
        body, orbit = record["object"], record["orbit"]
        flat = {element["name"]: element["value"] for element in orbit["elements"]}
        names = {"full_name": body["fullname"], "spkid": body.get("spkid"), "pdes": body.get("des")}
        return names | flat | {key: orbit.get(key) for key in ("epoch", "equinox")}
    except (KeyError, TypeError, AttributeError):
        return record


def cell_of(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r} s"
    if isinstance(value, list | tuple) and len(value) == 2:  # a window
        return " .. ".join("" if isinstance(end, list) else cell_of(end) for end in value)
    return "" if value is None else str(value).replace("\0", " ")
