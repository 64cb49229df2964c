"""The tables that show an answer, and an excess velocity as analysts quote it."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rdvopt.astro.orbits.elements import state_to_elements
from rdvopt.core.dates import Calendar, format_date
from rdvopt.core.report import Table, labelled
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.core.units import AU, DAY
from rdvopt.dynamics.center import BODIES, true_pole
from rdvopt.dynamics.force_settings import ForceSettings
from rdvopt.dynamics.forces import description
from rdvopt.dynamics.planets import EQUATORIAL_TO_ECLIPTIC
from rdvopt.mission.body import Orbit, known_name
from rdvopt.mission.masses import propellant_used
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.reports.flown import NO_SIZE, Timeline, local_burns, timeline

_MOTIONS = {
    "sgp4": "by SGP4",
    "secular": "by secular drift",
    "station-kept": "station-kept",
    "perturbed": "under the pull of third bodies",
}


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
    settings = (mission.force_settings or ForceSettings()) if mission.dynamics == "full" else None
    forces = description(mission.forces, mission.center, mission.epoch, is_patched, settings)
    counts = Counter(map(mission.propagator.motion_name, bodies))
    moved = [f"{_bodies(count)} {how}" for name, how in _MOTIONS.items() if (count := counts[name])]
    if near := len(mission.propagator.neighbours):
        moved.append(f"{_bodies(near)} near another, and so moved by these forces, not by SGP4")
    return ["; ".join([forces, *moved])]


def _bodies(count: int) -> str:
    return f"{count:,} {'body' if count == 1 else 'bodies'}"


def impulsive(mission: OrbitalScenario, trajectory: Trajectory) -> Iterator[Table]:
    display, line = Display(mission, trajectory.duration), timeline(mission, trajectory)
    yield burn_table(trajectory, local_burns(mission, trajectory), display)
    yield _transfer_orbits(mission, line, display)
    rows = [[encounter.body, *display.when(encounter.t)] for encounter in trajectory.encounters]
    yield Table("Encounters", ["body", *display.when_columns()], rows)


def commands(mission: OrbitalScenario, answer: Trajectory) -> Iterator[Table]:
    """Finite burns as an operator needs them, with a table for each vehicle."""
    start = "start (s)" if mission.epoch is None else "start (UTC)"
    columns = ["burn", start, "duration (s)", "direction x", "y", "z", "propellant (kg)"]
    vehicles: list[int | None] = [*answer.vehicles] or [None]
    for vehicle in vehicles if any(burn.duration for burn in answer.impulses) else ():
        burns, rows = answer.of_vehicle(vehicle).impulses, list[list[str]]()
        for burn, craft in zip(burns, mission.crafts_at_burns(answer, vehicle), strict=False):
            if burn.duration and burn.size > NO_SIZE:
                day = (mission.epoch or 0.0) + burn.t / DAY
                when = f"{burn.t:.3f}" if mission.epoch is None else format_date(day, 3, "UTC")
                used = propellant_used(craft.mass, burn.size, craft.exhaust_speed)
                parts = [f"{part:z.6f}" for part in burn.dv / burn.size]
                rows.append(
                    [str(len(rows) + 1), when, f"{burn.duration:.3f}", *parts, f"{used:.3f}"]
                )
        yield Table("Engine" + f" of vehicle {vehicle}" * (vehicle is not None), columns, rows)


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


def burn_table(trajectory: Trajectory, local: Array, display: Display) -> Table:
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
        if arc.host is None and arc.direction is None and np.cross(arc.r, arc.v).any():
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


def equator(planet: str, date: float) -> Array:
    """Rows of the x, y and z axes of a planet's equator, in ecliptic J2000.

    The Earth's is that of J2000. Another's x is where it rises through that one (IAU).
    """
    if planet == "earth" or planet not in BODIES:
        return EQUATORIAL_TO_ECLIPTIC.T
    pole = true_pole(planet, date)
    node = np.cross([0.0, 0.0, 1.0], pole)
    node /= np.linalg.norm(node)
    return np.array([node, np.cross(pole, node), pole]) @ EQUATORIAL_TO_ECLIPTIC.T


def equator_of(scenario: OrbitalScenario, body: Orbit) -> Array | None:
    """That of a planet about the Sun, or of a body with a planet's name; else None."""
    name = known_name(body) if scenario.center.body == "sun" else None
    return equator(name, float(scenario.epoch or 0.0)) if name else None


def direction(excess: Array, axes: Array) -> tuple[Array, Array]:
    """The declination and the right ascension of one vector, or of rows of them, in rad."""
    x, y, z = np.moveaxis(excess @ axes.T, -1, 0)
    return np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x) % math.tau


def asymptote(excess: Array, axes: Array | None) -> dict[str, float]:
    speed = math.hypot(*excess)
    figures = {"v_infinity": speed, "c3": speed * speed}
    if axes is not None:
        declination, right_ascension = map(float, direction(excess, axes))
        figures |= {"declination": declination, "right_ascension": right_ascension}
    return figures


def orbit_energy(r: Array, v: Array, mu: float) -> dict[str, float]:
    """The C3 of a state about the centre. A bound orbit has no excess speed."""
    c3 = float(v @ v) - 2 * mu / math.hypot(*r)
    return {"v_infinity": math.sqrt(c3), "c3": c3} if c3 >= 0 else {"c3": c3}


def ends_table(
    scenario: OrbitalScenario, duration: float, ends: Mapping[str, Mapping[str, Any]]
) -> Table:
    """`ends` holds the details of the launch, the arrival, or both."""
    display, unit = Display(scenario, duration), scenario.unit
    shown = {
        "v_infinity": (labelled("v-inf", unit("km/s")), 1.0, 4),
        "c3": (labelled("C3", unit("km2/s2")), 1.0, 4),
        "declination": ("declination (deg)", math.degrees(1), 2),
        "right_ascension": ("right ascension (deg)", math.degrees(1), 2),
        "burn": (labelled("burn", unit("km/s")), 1.0, 4),
        "isp": ("isp (s)", 1.0, 0),
        "propellant": ("propellant (kg)", 1.0, 3),
        "mass": ("mass (kg)", 1.0, 1),
    }
    shown = {key: how for key, how in shown.items() if any(key in end for end in ends.values())}
    rows = [
        [name, end["body"], display.when(end["t"])[-1]]
        + [f"{end[k] * size:z.{n}f}" if k in end else "" for k, (_, size, n) in shown.items()]
        for name, end in ends.items()
    ]
    headings = [heading for heading, _, _ in shown.values()]
    return Table("Launch and arrival", ["end", "body", display.when_columns()[-1], *headings], rows)
