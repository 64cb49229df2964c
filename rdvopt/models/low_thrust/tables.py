"""The tables that show a low-thrust answer."""

from collections.abc import Iterator, Sequence

import numpy as np

from rdvopt.core.report import Table, labelled
from rdvopt.core.trajectory import Trajectory
from rdvopt.dynamics.center import BODIES
from rdvopt.mission.thrust_history import arcs
from rdvopt.models.low_thrust.scenario import LowThrustScenario
from rdvopt.reports.tables import Display

#: Of a spiral's hundreds of arcs, so many are shown at either end.
_ARCS_SHOWN = 15


def tables(model: LowThrustScenario, trajectory: Trajectory) -> Iterator[Table]:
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
    if (hidden := len(rows) - 2 * _ARCS_SHOWN) > 1:
        rows[_ARCS_SHOWN:-_ARCS_SHOWN] = [[f"{hidden} more", *[""] * (len(rows[0]) - 1)]]
    columns = ["arc", *display.when_columns(), labelled("lasting", display.time[0])]
    title = f"Arcs (final mass {model._masses(trajectory)['final_mass']:.3f} kg)"
    yield Table(title, [*columns, "propellant (kg)"], rows)

    launch, arrival = (
        f"{np.linalg.norm(excess.velocity):.4f}" if excess and not end.is_plain else ""
        for excess, end in zip(model.excesses(trajectory), model.problem.ends, strict=True)
    )
    rows = [["launch", model.chaser.label("chaser"), *display.when(samples.t[0]), launch, ""]]
    for flyby, met in zip(
        model.flybys, trajectory.encounters[-1 - len(model.flybys) :], strict=False
    ):
        altitude = (met.periapsis or 0.0) - BODIES[flyby.planet].radius
        passing = [f"{met.v_infinity or 0.0:.4f}", f"{altitude:z.1f}"]
        rows.append(["flyby", met.body, *display.when(met.t), *passing])
    rows.append(
        ["arrival", model.target.label("target"), *display.when(samples.t[-1]), arrival, ""]
    )
    columns = ["event", "body", *display.when_columns(), "v-inf (km/s)", "altitude (km)"]
    yield Table("Encounters", columns, rows)


def outlines(model: LowThrustScenario, answers: Sequence[Trajectory]) -> dict[str, list[str]]:
    """When each answer leaves and arrives, and how often it goes round."""
    display = Display(model, model.horizon)
    flights = [answer.samples for answer in answers if answer.samples]
    if len(flights) < len(answers):
        return {}
    turns = []
    for flight in flights:
        outward = flight.r / np.linalg.norm(flight.r, axis=1, keepdims=True)
        turns.append(np.arcsin(np.linalg.norm(np.diff(outward, axis=0), axis=1) / 2).sum() / np.pi)
    return {
        labelled("launch", display.time[0]): [display.as_time(each.t[0]) for each in flights],
        labelled("arrival", display.time[0]): [display.as_time(each.t[-1]) for each in flights],
        "revolutions": [f"{count:.2f}" for count in turns],
    }
