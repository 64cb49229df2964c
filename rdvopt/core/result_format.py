"""Trajectories to and from the JSON of a result file."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rdvopt.core.proof import Proof
from rdvopt.core.trajectory import Encounter, Impulse, Samples, Trajectory

FORMAT = 2
#: Details that a result file holds as keys of its own.
_LIFTED = ("final_mass", "pole", "vehicles")
#: The keys that tell of the run and not of the answer, so that nothing can work them out again.
RECORDS = ("solver", "seed", "versions", "found_by", "message", "warnings", "statistics")


def plain(value: Any) -> Any:
    """The value in JSON's own types. JSON has no infinity and no NaN, so those become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def leaves(value: Any, place: str = "") -> Iterator[tuple[str, Any]]:
    """Each number and label of plain JSON, after its place, such as `impulses[0].dv[2]`."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from leaves(item, f"{place}.{key}" if place else key)
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from leaves(item, f"{place}[{index}]")
    elif value is not None:
        yield place, value


def place_of_detail(key: str) -> str:
    return key if key in _LIFTED else f"details.{key}"


def write_proof(proof: Proof) -> dict[str, Any]:
    caveat = {"caveat": proof.caveat} if proof.caveat else {}
    return {"over": proof.over, **caveat, "bound": proof.bound, "value": proof.value}


def _stated(record: object) -> dict[str, Any]:
    return {key: value for key, value in vars(record).items() if value is not None}


def write_trajectory(trajectory: Trajectory) -> dict[str, Any]:
    details = dict(trajectory.details)
    written: dict[str, Any] = {
        "objective": trajectory.objective,
        "impulses": [_stated(impulse) for impulse in trajectory.impulses],
        "encounters": [_stated(encounter) for encounter in trajectory.encounters],
    }
    written |= {key: details.pop(key) for key in _LIFTED if key in details}
    if trajectory.samples:
        written["samples"] = _stated(trajectory.samples)
    if details:
        written["details"] = details
    return written


def _finite(value: Any, *shape: int) -> Any:
    array = np.array(value, dtype=float).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("a number is missing or not finite")
    return array if shape else float(array)


def _read_vehicle(written: Mapping[str, Any]) -> int | None:
    vehicle = written.get("vehicle")
    if vehicle is not None and not (type(vehicle) is int and vehicle >= 0):
        raise ValueError(f"a vehicle is a whole number from 0 up, not {vehicle!r:.60}")
    return vehicle


def _read_impulse(written: Mapping[str, Any]) -> Impulse:
    r, dv = _finite(written["r"], 3), _finite(written["dv"], 3)
    return Impulse(_finite(written["t"]), r, dv, _read_vehicle(written))


def _read_encounter(written: Mapping[str, Any]) -> Encounter:
    shapes = {"periapsis": (), "v_infinity": (), "v_out": (3,)}
    flyby = {k: _finite(written[k], *s) for k, s in shapes.items() if written.get(k) is not None}
    return Encounter(
        str(written["body"]), _finite(written["t"]), **flyby, vehicle=_read_vehicle(written)
    )


def _read_samples(written: Mapping[str, Any]) -> Samples:
    count = len(written["t"])
    columns = {name: _finite(written[name], count) for name in ("t", "mass")}
    columns |= {name: _finite(written[name], count, 3) for name in ("r", "v", "thrust")}
    if written.get("vehicle") is not None:
        columns["vehicle"] = _finite(written["vehicle"], count).astype(int)
    return Samples(**columns)


def read_trajectory(written: Mapping[str, Any]) -> Trajectory:
    """Raises KeyError, TypeError or ValueError where the file is damaged."""
    details = dict(written.get("details", {}))
    details |= {key: written[key] for key in _LIFTED if written.get(key) is not None}
    if "final_mass" in details:
        details["final_mass"] = _finite(details["final_mass"])
    if "pole" in details:
        details["pole"] = _finite(details["pole"], 3).tolist()
    return Trajectory(
        impulses=[_read_impulse(impulse) for impulse in written["impulses"]],
        encounters=[_read_encounter(encounter) for encounter in written["encounters"]],
        samples=_read_samples(written["samples"]) if written.get("samples") else None,
        details=details,
        objective=_finite(written["objective"]),
    )
