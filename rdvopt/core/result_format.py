"""Trajectories to and from the JSON of a result file."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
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


class _Place:
    """A part of a file, whose errors say where it is."""

    def __init__(self, value: Any, name: str) -> None:
        self.value, self.name = value, name

    def _as(self, kind: type, what: str) -> Any:
        if not isinstance(self.value, kind):
            raise ValueError(f"{self.name} should be {what}, not {self.value!r:.60}")
        return self.value

    def table(self) -> dict[str, Any]:
        return dict(self._as(Mapping, "a table"))

    def rows(self) -> list["_Place"]:
        return [_Place(row, f"{self.name}[{k}]") for k, row in enumerate(self._as(list, "a list"))]

    def has(self, key: str) -> bool:
        return self._as(Mapping, "a table").get(key) is not None

    def __getitem__(self, key: str) -> "_Place":
        name = f"{self.name}.{key}" if self.name else key
        if key not in self._as(Mapping, "a table"):
            raise KeyError(name)
        return _Place(self.value[key], name)

    def numbers(self, *shape: int) -> Any:
        with suppress(TypeError, ValueError, OverflowError):
            array = np.array(self.value, dtype=float).reshape(shape)
            if np.isfinite(array).all():
                return array if shape else float(array)
        what = f"{' by '.join(map(str, shape))} finite numbers" if shape else "a finite number"
        raise ValueError(f"{self.name} should be {what}, not {self.value!r:.60}")


def _read_vehicle(written: _Place) -> int | None:
    if not written.has("vehicle"):
        return None
    place = written["vehicle"]
    if not (type(place.value) is int and place.value >= 0):
        raise ValueError(f"{place.name} is a whole number from 0 up, not {place.value!r:.60}")
    return place.value


def _read_impulse(written: _Place) -> Impulse:
    r, dv = written["r"].numbers(3), written["dv"].numbers(3)
    duration = written["duration"].numbers() if written.has("duration") else None
    return Impulse(written["t"].numbers(), r, dv, _read_vehicle(written), duration)


def _read_encounter(written: _Place) -> Encounter:
    shapes = {"periapsis": (), "v_infinity": (), "v_out": (3,)}
    flyby = {key: written[key].numbers(*s) for key, s in shapes.items() if written.has(key)}
    body, t = str(written["body"].value), written["t"].numbers()
    return Encounter(body, t, **flyby, vehicle=_read_vehicle(written))


def _read_samples(written: _Place) -> Samples:
    count = len(written["t"].rows())
    columns = {name: written[name].numbers(count) for name in ("t", "mass")}
    columns |= {name: written[name].numbers(count, 3) for name in ("r", "v", "thrust")}
    if written.has("vehicle"):
        columns["vehicle"] = written["vehicle"].numbers(count).astype(int)
    return Samples(**columns)


def read_trajectory(saved: Any, place: str = "") -> Trajectory:
    """Raises KeyError or ValueError, with the place, where the file is damaged."""
    written = _Place(saved, place)
    details = written["details"].table() if written.has("details") else {}
    details |= {key: written[key].value for key in _LIFTED if written.has(key)}
    if written.has("final_mass"):
        details["final_mass"] = written["final_mass"].numbers()
    if written.has("pole"):
        details["pole"] = written["pole"].numbers(3).tolist()
    return Trajectory(
        impulses=[_read_impulse(impulse) for impulse in written["impulses"].rows()],
        encounters=[_read_encounter(encounter) for encounter in written["encounters"].rows()],
        samples=_read_samples(written["samples"]) if saved.get("samples") else None,
        details=details,
        objective=written["objective"].numbers(),
    )
