"""From scenario and result files to models."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import rdvopt
from rdvopt.core.checks import Check
from rdvopt.core.dates import TIME_SCALES
from rdvopt.core.errors import InputError, unknown
from rdvopt.core.fields import Dated, within
from rdvopt.core.files import PathLike
from rdvopt.core.model import Model
from rdvopt.core.proof import Proof
from rdvopt.core.result import Result, Status
from rdvopt.core.result_format import FORMAT, read_trajectory
from rdvopt.core.trajectory import Trajectory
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
}


def load(path: PathLike) -> Model:
    """The model of a scenario file. If its `kind` names a Python file, that file is run."""
    path = Path(path)
    return _build(read_toml(path), path)


def _build(table: Mapping[str, Any], path: Path, cls: type[Model] | None = None) -> Model:
    fields = dict(table)
    kind = fields.pop("kind", None)
    try:
        with within(folder=path.parent):
            return (cls or _model_class(kind, path.parent))(**fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _model_class(kind: object, folder: Path) -> type[Model]:
    if not isinstance(kind, str):
        raise InputError(f"kind is missing; give one of {', '.join(KINDS)}")
    if names_code(kind):
        return load_class(kind, folder, Model)
    if (kind := kind.strip().lower()) not in KINDS:
        raise InputError(unknown("kind", kind, KINDS))
    return getattr(rdvopt, KINDS[kind])


def load_result(path: PathLike, model: type[Model] | str | None = None) -> Result:
    """A saved result, as it was written: `check` re-flies it.

    Code that the file names is never run. For a user's own model, pass its class or
    "file.py:Class".
    """
    path = Path(path)
    try:
        saved = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(saved, dict) or not isinstance(saved.get("scenario"), dict):
        raise InputError(f"{path}: not a result file: it has no scenario")
    if saved.get("format") != FORMAT:
        raise InputError(
            f"{path}: format {saved.get('format')!r} is not one that this rdvopt reads "
            f"({FORMAT}); a newer release may"
        )
    kind = saved["scenario"].get("kind")
    if model is None and names_code(str(kind)):
        raise InputError(
            f"{path}: its model is {kind!r}, and code named in a result file is never run; "
            "if you trust it, name it with --model FILE.py:Class"
        )
    cls = load_class(model, Path(), Model) if isinstance(model, str) else model
    built = _build(saved["scenario"], path, cls)
    if isinstance(epoch := getattr(built, "epoch", None), Dated):
        epoch.scale = saved["time_scale"] if saved.get("time_scale") in TIME_SCALES else "TDB"
    try:
        return _read_result(saved, built)
    except KeyError as error:
        raise InputError(f"{path}: the key {error} is missing") from None
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: the result is damaged: {error}") from None


def _read_result(saved: Mapping[str, Any], model: Model) -> Result:
    status, proof = saved["status"], saved.get("proof")
    if status not in get_args(Status):
        raise ValueError(unknown("status", status, get_args(Status)))
    if proof:
        endless = math.inf if status == "infeasible" else -math.inf  # JSON has null for both
        bound = endless if proof["bound"] is None else float(proof["bound"])
        proof = Proof(proof["over"], bound, proof["value"], closed=status == "optimal")

    def read(written: Mapping[str, Any]) -> Trajectory:
        answer = read_trajectory(written)
        if answer.samples and "found_by" not in saved:
            # The first release made each interval of thrust accurate, and not the whole leg.
            return replace(answer, details={**answer.details, "checked_by_interval": True})
        return answer

    return Result(
        model=model,
        solver=saved["solver"],
        seed=saved["seed"],
        status=status,
        trajectory=read(saved) if status in ("optimal", "feasible") else None,
        alternatives=[read(other) for other in saved.get("alternatives", [])],
        checks=[_read_check(check) for check in saved.get("checks", [])],
        proof=proof,
        message=saved.get("message", ""),
        statistics=saved.get("statistics", {}),
        versions=saved.get("versions", {}),
        found_by=saved.get("found_by"),
    )


def _read_check(saved: Mapping[str, Any]) -> Check:
    fields = {key: value for key, value in saved.items() if key != "passed"}
    if fields["value"] is None:  # an infinite value, on the side of its limit that passed
        fields["value"] = math.inf if fields["at_least"] else -math.inf
    return Check(**fields)
