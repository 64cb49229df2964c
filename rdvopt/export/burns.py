"""Burns, or a history of thrust, as CSV."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rdvopt.core.dates import format_date
from rdvopt.core.files import PathLike
from rdvopt.core.report import labelled
from rdvopt.core.result import Result
from rdvopt.core.trajectory import Samples, Trajectory
from rdvopt.core.units import DAY
from rdvopt.export.spreadsheet import write_rows
from rdvopt.mission.answer import flight_of
from rdvopt.mission.base import Mission
from rdvopt.mission.tables import local_components
from rdvopt.mission.timeline import timeline

Columns = dict[str, list[Any]]
_AXES = ("x", "y", "z")


def write_csv(result: Result, path: PathLike) -> None:
    """A row for each burn; for low thrust, a row for each sample."""
    mission, answer = flight_of(result, "CSV file")
    columns = _samples(mission, answer.samples) if answer.samples else _burns(mission, answer)
    write_rows(path, columns, zip(*columns.values(), strict=True))


def _when(mission: Mission, times: list[float]) -> Columns:
    columns: Columns = {labelled("t", mission.unit("s")): times}
    if mission.epoch is not None:
        columns["date (TDB)"] = [format_date(mission.epoch + t / DAY, 3) for t in times]
    return columns


def _vectors(prefix: str, axes: Iterable[str], unit: str, rows: Any) -> Columns:
    components = np.reshape(rows, (-1, 3)).T.tolist()
    return {labelled(prefix + axis, unit): c for axis, c in zip(axes, components, strict=True)}


def _burns(mission: Mission, answer: Trajectory) -> Columns:
    burns, speed = answer.impulses, mission.unit("km/s")
    before = timeline(mission, answer).before_burns
    local = [local_components(b.r, v, b.dv) for b, v in zip(burns, before, strict=True)]
    met = {encounter.t: encounter.body for encounter in answer.encounters}
    columns: Columns = {
        "burn": list(range(1, len(burns) + 1)),
        **_when(mission, [burn.t for burn in burns]),
        "body": [met.get(burn.t, "") for burn in burns],
        labelled("dv", speed): [burn.size for burn in burns],
        **_vectors("dv_", _AXES, speed, [burn.dv for burn in burns]),
        **_vectors("dv_", ("radial", "transverse", "normal"), speed, local),
        **_vectors("", _AXES, mission.unit("km"), [burn.r for burn in burns]),
    }
    if mission.spacecraft:
        columns["propellant (kg)"] = mission.spacecraft.propellant(burns)
    return columns


def _samples(mission: Mission, samples: Samples) -> Columns:
    return {
        **_when(mission, samples.t.tolist()),
        "thrust (N)": np.linalg.norm(samples.thrust, axis=1).tolist(),
        **_vectors("thrust_", _AXES, "N", samples.thrust),
        "mass (kg)": samples.mass.tolist(),
        **_vectors("", _AXES, "km", samples.r),
        **_vectors("v_", _AXES, "km/s", samples.v),
    }
