"""An excess velocity as analysts quote it: C3, declination and right ascension."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rdvopt.core.report import Table, labelled
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.center import J2, true_pole
from rdvopt.dynamics.planets import EQUATORIAL_TO_ECLIPTIC
from rdvopt.mission.body import Orbit, known_name
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.reports.tables import Display


def equator(planet: str, date: float) -> Array:
    """Rows of the x, y and z axes of a planet's equator, in ecliptic J2000.

    The Earth's is that of J2000. Another's x is where it rises through that one (IAU).
    """
    if planet == "earth" or planet not in J2:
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
