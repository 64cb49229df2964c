"""The tables that show a low-thrust answer."""

from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from rdvopt.core.report import Table, labelled
from rdvopt.core.trajectory import Samples, Trajectory
from rdvopt.mission.center import BODIES
from rdvopt.mission.tables import Display

if TYPE_CHECKING:
    from rdvopt.models.low_thrust.model import LowThrust


def arcs(samples: Samples) -> list[dict[str, Any]]:
    """The stretches of thrust and of coast, in order."""
    firing = np.count_nonzero(samples.thrust, axis=1)
    found = []
    for on, group in groupby(np.flatnonzero(np.diff(samples.t)), lambda k: firing[k : k + 2].any()):
        rows = list(group)
        first, last = rows[0], rows[-1] + 1
        found.append(
            {
                "kind": "thrust" if on else "coast",
                "start": float(samples.t[first]),
                "end": float(samples.t[last]),
                "propellant": float(samples.mass[first] - samples.mass[last]),
            }
        )
    return found


def tables(model: "LowThrust", trajectory: Trajectory) -> Iterator[Table]:
    display, samples = Display(model, model.horizon), trajectory.samples
    if samples is None or not len(samples.t):
        return
    rows = [
        [
            arc["kind"],
            *display.when(arc["start"]),
            display.as_time(arc["end"] - arc["start"]),
            f"{arc['propellant']:z.3f}",
        ]
        for arc in arcs(samples)
    ]
    columns = ["arc", *display.when_columns(), labelled("lasting", display.time[0])]
    yield Table(f"Arcs (final mass {samples.mass[-1]:.3f} kg)", [*columns, "propellant (kg)"], rows)

    excess = np.linalg.norm(samples.v[0] - model.state(model.chaser, 0.0)[1])
    rows = [["launch", model.chaser.label("chaser"), *display.when(0.0), f"{excess:.4f}", ""]]
    for flyby, met in zip(model.flybys, trajectory.encounters, strict=False):
        altitude = (met.periapsis or 0.0) - BODIES[flyby.planet].radius
        passing = [f"{met.v_infinity or 0.0:.4f}", f"{altitude:z.1f}"]
        rows.append(["flyby", met.body, *display.when(met.t), *passing])
    rows.append(["arrival", model.target.label("target"), *display.when(model.horizon), "", ""])
    columns = ["event", "body", *display.when_columns(), "v-inf (km/s)", "altitude (km)"]
    yield Table("Encounters", columns, rows)
