"""From scenario and result files to models."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rdvopt
from rdvopt.core.dates import TIME_SCALES
from rdvopt.core.errors import InputError, unknown, warn
from rdvopt.core.fields import within
from rdvopt.core.files import PathLike
from rdvopt.core.migration import migrated, require_known_format
from rdvopt.core.model import Model
from rdvopt.core.report import printable
from rdvopt.core.result import Result
from rdvopt.core.result_reading import read_result
from rdvopt.io.text import read_text, read_toml
from rdvopt.io.user_code import load_class, names_code

KINDS = {
    "rendezvous": "LambertRendezvous",
    "tour": "Tour",
    "multi-arc-tsp": "MultiArcTsp",
    "intercept": "Intercept",
    "multi-impulse": "MultiImpulse",
    "gravity-assist": "GravityAssist",
    "low-thrust": "LowThrust",
    "proximity": "Proximity",
}


def load(path: PathLike) -> Model:
    """The model of a scenario file. If its `kind` names a Python file, that file is run."""
    path = Path(path)
    return _build(read_toml(path), path)


def _build(table: Mapping[str, Any], path: Path, cls: type[Model] | None = None) -> Model:
    fields = dict(table)
    kind = fields.pop("kind", None)
    with _naming(path), within(folder=path.parent):
        return (cls or _model_class(kind, path.parent))(**fields)


def _model_class(kind: object, folder: Path) -> type[Model]:
    if not isinstance(kind, str):
        raise InputError(f"kind is missing; give one of {', '.join(KINDS)}")
    if names_code(kind):
        return load_class(kind, folder, Model)
    if (kind := kind.strip().lower()) not in KINDS:
        raise InputError(unknown("kind", kind, KINDS))
    return getattr(rdvopt, KINDS[kind])


def load_result(
    path: PathLike, model: type[Model] | str | None = None, acceleration: Any = None
) -> Result:
    """A saved result, as it was written: `check` re-flies it.

    Code that the file names is never run. For a user's own model, pass its class or
    "file.py:Class". If `forces` held an `acceleration`, pass that again.
    """
    text = read_text(path := Path(path))
    try:
        saved = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(saved, dict) or not isinstance(saved.get("scenario"), dict):
        raise InputError(f"{path}: not a result file: it has no scenario")
    with _naming(path):
        require_known_format(saved.get("format"))
        cls = _class_of_result(saved["scenario"].get("kind"), model)
    saved = migrated(saved, [base.__name__ for base in cls.__mro__])
    if acceleration is not None and isinstance(forces := saved["scenario"].get("forces"), dict):
        forces["acceleration"] = acceleration
    with within(is_old_result=True):  # what would be refused today opens, and fails its check
        built = _build(saved["scenario"], path, cls)
    scale = saved.get("time_scale")
    built._restore_time_scale(scale if scale in TIME_SCALES else "TDB")
    with _naming(path):
        result = read_result(saved, built)
    for message in result.warnings:
        if message not in built._warnings:  # such as those of a catalogue, which is not read again
            built._warnings[message] = None
            warn(printable(message))
    return result


def _class_of_result(kind: object, given: type[Model] | str | None) -> type[Model]:
    if given is not None:
        return load_class(given, Path(), Model) if isinstance(given, str) else given
    if names_code(str(kind)):
        raise InputError(
            f"its model is {kind!r}, and code named in a result file is never run; "
            "if you trust it, name it with --model FILE.py:Class"
        )
    return _model_class(kind, Path())


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
