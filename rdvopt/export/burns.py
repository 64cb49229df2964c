"""Burns, or a history of thrust, as CSV."""

import numpy as np

from rdvopt.core.dates import format_date
from rdvopt.core.files import PathLike
from rdvopt.core.report import labelled
from rdvopt.core.result import Result
from rdvopt.core.trajectory import Columns, Samples, components
from rdvopt.core.units import DAY
from rdvopt.io.writing import write_columns
from rdvopt.models.orbital import flight_of
from rdvopt.reports.flown import burn_columns, dated

#: By the first word of a column's name.
_UNITS = {"t": "s", "dv": "km/s", "v": "km/s", "thrust": "N", "mass": "kg", "propellant": "kg"}
_UNITS |= dict.fromkeys("xyz", "km")


def write_csv(result: Result, path: PathLike) -> None:
    """A row for each burn; for low thrust, a row for each sample."""
    mission, answer = flight_of(result, "CSV file")
    if answer.samples:
        columns = dated(mission, _sample_columns(answer.samples))
    else:
        columns = burn_columns(mission, answer)
        columns = {"burn": range(1, len(columns["t"]) + 1)} | columns
    headed: Columns = {}
    for name, column in columns.items():
        if name == "date":  # files keep to these two time scales, whatever the scenario's
            days = (mission.epoch or 0.0) + np.asarray(columns["t"]) / DAY
            for scale in ("TDB", "UTC"):
                headed[labelled(name, scale)] = [format_date(day, 3, scale) for day in days]
        else:
            headed[labelled(name, mission.unit(_UNITS.get(name.split("_")[0], "")))] = column
    write_columns(path, headed)


def _sample_columns(samples: Samples) -> Columns:
    return {
        **({} if samples.vehicle is None else {"vehicle": samples.vehicle}),
        "t": samples.t,
        "thrust": np.linalg.norm(samples.thrust, axis=1),
        **components(("thrust_x", "thrust_y", "thrust_z"), samples.thrust),
        "mass": samples.mass,
        **components("xyz", samples.r),
        **components(("v_x", "v_y", "v_z"), samples.v),
    }
