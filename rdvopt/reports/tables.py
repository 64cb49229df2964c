"""The tables that show an impulsive answer."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from rdvopt.astro.orbits.elements import state_to_elements
from rdvopt.core.calendar import Calendar
from rdvopt.core.report import Table, labelled
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.core.units import AU, DAY
from rdvopt.dynamics.choice import description
from rdvopt.mission.body import Orbit
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.reports.flown import NO_SIZE, local_burns
from rdvopt.reports.timeline import Timeline, timeline

_MOTIONS = {"sgp4": "by SGP4", "secular": "by secular drift", "station-kept": "station-kept"}


class Display:
    """The units that suit a mission's size, each as a symbol and its size in km and s."""

    def __init__(self, mission: OrbitalScenario, duration: float) -> None:
        canonical = mission.center.is_canonical
        self.calendar = Calendar.of(mission.epoch)
        self.time = ("", 1.0) if canonical else ("d", DAY) if duration > 10 * DAY else ("s", 1.0)
        self.length = ("au", AU) if mission.center.body == "sun" else (mission.unit("km"), 1.0)
        self.speed = ("", 1.0) if canonical else ("m/s", 1e-3)
        self._decimals = 6 if canonical else 3

    def when_columns(self) -> list[str]:
        date = [labelled("date", self.calendar.scale)] if self.calendar else []
        return [labelled("t", self.time[0]), *date]

    def when(self, t: float) -> list[str]:
        date = [self.calendar.text(t)] if self.calendar else []
        return [self.as_time(t), *date]

    def as_time(self, t: float) -> str:
        return f"{t / self.time[1]:z.{self._decimals}f}"

    def as_speed(self, speed: float) -> str:
        return f"{speed / self.speed[1]:z.{self._decimals}f}"

    def as_length(self, length: float) -> str:
        return f"{length / self.length[1]:.{1 if self.length[0] == 'km' else 6}f}"


def assumptions(mission: OrbitalScenario, bodies: Sequence[Orbit], is_patched: bool) -> list[str]:
    """What a printed result says first: the same whether a value was stated or chosen."""
    forces = description(mission.forces, mission.center, mission.epoch, is_patched)
    counts = Counter(map(mission.propagator.motion_name, bodies))
    moved = [f"{_bodies(count)} {how}" for name, how in _MOTIONS.items() if (count := counts[name])]
    if near := len(mission.propagator.neighbours):
        moved.append(f"{_bodies(near)} near another, and so moved by these forces, not by SGP4")
    return ["; ".join([forces, *moved])]


def _bodies(count: int) -> str:
    return f"{count:,} {'body' if count == 1 else 'bodies'}"


def impulsive(mission: OrbitalScenario, trajectory: Trajectory) -> Iterator[Table]:
    display, line = Display(mission, trajectory.duration), timeline(mission, trajectory)
    yield _burns(trajectory, local_burns(mission, trajectory), display)
    yield _transfer_orbits(mission, line, display)
    rows = [[encounter.body, *display.when(encounter.t)] for encounter in trajectory.encounters]
    yield Table("Encounters", ["body", *display.when_columns()], rows)


def outlines(mission: OrbitalScenario, answers: Sequence[Trajectory]) -> dict[str, list[str]]:
    """When each answer first burns, and when it meets what."""
    display = Display(mission, max(answer.duration for answer in answers))
    unit, columns = display.time[0], {}
    burns = [[burn for burn in answer.impulses if burn.size > NO_SIZE] for answer in answers]
    if all(burns):
        columns[labelled("first burn", unit)] = [display.as_time(own[0].t) for own in burns]
    met = [[f"{e.body} {display.as_time(e.t)}" for e in answer.encounters] for answer in answers]
    columns[labelled("encounters", unit)] = [
        ", ".join(events if len(events) <= 6 else [*events[:4], "...", events[-1]])
        for events in met
    ]
    return columns


def _burns(trajectory: Trajectory, local: Array, display: Display) -> Table:
    columns = ["burn", *display.when_columns(), labelled("delta-v", display.speed[0])]
    columns += ["radial", "transverse", "normal"]
    rows, shown = [], [n for n, burn in enumerate(trajectory.impulses) if burn.size > NO_SIZE]
    for number, n in enumerate(shown, start=1):
        burn = trajectory.impulses[n]
        speeds = [burn.size, *local[n]]
        rows.append([str(number), *display.when(burn.t), *map(display.as_speed, speeds)])
    blank = [""] * len(display.when_columns())
    rows.append(["total", *blank, display.as_speed(trajectory.delta_v), "", "", ""])
    title = "Burns"
    if (used := trajectory.details.get("propellant")) is not None:
        columns.append("propellant (kg)")
        for row, mass in zip(rows, [*(used[n] for n in shown), math.fsum(used)], strict=True):
            row.append(f"{mass:.3f}")
        if (left := trajectory.details.get("final_mass")) is not None:
            title = f"Burns (final mass {left:.3f} kg)"
    return Table(title, columns, rows)


def _transfer_orbits(mission: OrbitalScenario, line: Timeline, display: Display) -> Table:
    time, length = display.time[0], display.length[0]
    columns = [labelled("from", time), labelled("lasting", time), labelled("a", length), "e"]
    columns += ["i (deg)", labelled("periapsis", length), "revolutions"]
    rows = []
    for arc in line.segments:
        if arc.host is None and np.cross(arc.r, arc.v).any():
            orbit, duration = state_to_elements(arc.r, arc.v, mission.mu), arc.end - arc.start
            turns = duration * math.sqrt(mission.mu / orbit.a**3) / math.tau if orbit.e < 1 else 0
            rows.append(
                [
                    *map(display.as_time, (arc.start, duration)),
                    display.as_length(orbit.a),
                    f"{orbit.e:.6f}",
                    f"{math.degrees(orbit.i):.3f}",
                    display.as_length(orbit.p / (1 + orbit.e)),
                    str(int(turns + 1e-7)),
                ]
            )
    return Table("Transfer orbits", columns, rows)
