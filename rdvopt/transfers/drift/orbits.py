"""The table of mean orbits that the estimate reads."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.mean_orbits import mean_elements
from rdvopt.dynamics.motions import EARTH_SPIN, GravityField, Secular, turned
from rdvopt.mission.body import Orbit
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.transfers.drift.kernels.estimate import ORBIT

#: Bodies with an ephemeris of their own are sampled this often in all, within these bounds each.
_SAMPLES, _FEWEST_KNOTS, _MOST_KNOTS = 30_000, 8, 64
#: A half turn about x, which makes a retrograde orbit prograde and leaves J2 as it is.
UPSIDE_DOWN = np.diag([1.0, -1.0, -1.0])


class MeanAngles(NamedTuple):
    """Classical mean elements, and their rates in rad/s."""

    a: Array
    e: Array
    i: Array
    node: Array
    periapsis: Array
    #: The mean argument of latitude.
    latitude: Array
    anomaly_rate: Array
    periapsis_rate: Array
    node_rate: Array


def mean_angles(states: Array, figure: GravityField) -> MeanAngles:
    """Of rows (r, v) in the scenario's frame. An open orbit gives NaN."""
    states, root_mu = turned(states, figure.axes), math.sqrt(figure.mu)
    states[:, 3:] /= root_mu
    retrograde = np.cross(states[:, :3], states[:, 3:])[:, 2] < 0
    states[retrograde] = turned(states[retrograde], UPSIDE_DOWN)
    columns, rates = mean_elements(states, figure.oblateness)
    inverse_axis, e_x, e_y, tilt_x, tilt_y, longitude = columns.T
    anomaly_rate, periapsis_rate, node_rate = root_mu * rates.T
    sense = np.where(retrograde, -1.0, 1.0)
    i = 2.0 * np.arctan(np.hypot(tilt_x, tilt_y))
    node, half_turn = np.arctan2(tilt_y, tilt_x), math.pi * retrograde
    return MeanAngles(
        a=1.0 / inverse_axis,
        e=np.hypot(e_x, e_y),
        i=half_turn + sense * i,
        node=half_turn + sense * node,
        periapsis=np.arctan2(e_y, e_x) - node - half_turn,
        latitude=longitude - node - half_turn,
        anomaly_rate=anomaly_rate,
        periapsis_rate=periapsis_rate,
        node_rate=sense * node_rate,
    )


def orbit_table(scenario: OrbitalScenario, bodies: Sequence[Orbit], horizon: float) -> Array:
    """An array of `ORBIT`, by body and then by knot."""
    dynamics, mu = scenario.propagator, scenario.mu
    figure, names = dynamics.figure(), [dynamics.motion_name(body) for body in bodies]
    sampled = sum(name in ("sgp4", "ephemeris") for name in names)
    knots = int(np.clip(_SAMPLES / sampled, _FEWEST_KNOTS, _MOST_KNOTS)) if sampled else 1
    times: Array = np.tile((np.arange(knots) + 0.5) * horizon / knots, (len(bodies), 1))
    states: Array = np.empty((len(bodies), knots, 6))
    for k, (body, name) in enumerate(zip(bodies, names, strict=True)):
        if name == "integrated":  # the mean rates take it anywhere, with no integration
            times[k], states[k] = body.epoch, np.concatenate(body.state_at_epoch(mu))
        else:
            states[k] = dynamics.states(body, times[k])
    # A secular body's osculating elements are steady, so they stand for its mean ones.
    steady = np.repeat([name in ("secular", "station-kept") for name in names], knots)
    states, times = states.reshape(-1, 6), times.ravel()
    mean = mean_angles(states, figure)
    if len(unbound := np.flatnonzero(~np.isfinite(mean.a))):
        name = bodies[unbound[0] // knots].label("a body")
        raise InputError(
            f"{name} is on an open orbit, and legs under J2 join closed ones; state dynamics = "
            '"two-body" to leave J2 out'
        )
    if steady.any():
        plain = mean_angles(states[steady], GravityField(mu, 0.0, figure.pole))
        for field in ("a", "e", "i", "node", "periapsis", "latitude"):
            getattr(mean, field)[steady] = getattr(plain, field)

    table = np.zeros(len(states), ORBIT)
    table["speed"], table["motion"] = np.sqrt(mu / mean.a), np.sqrt(mu / mean.a**3)
    table["e"], table["i"], table["cos_i"] = mean.e, mean.i, np.cos(mean.i)
    table["root_sin_i"] = np.sqrt(np.abs(np.sin(mean.i)))
    strength = figure.oblateness / (mean.a * (1 - mean.e**2)) ** 2
    table["precession"] = 1.5 * table["motion"] * strength
    for angle, rate in (
        ("node", mean.node_rate),
        ("latitude", mean.anomaly_rate + mean.periapsis_rate),
    ):
        table[f"{angle}_rate"] = table[f"{angle}_drift"] = rate
    table["periapsis_rate"] = mean.periapsis_rate
    for rows, body, name in zip(table.reshape(-1, knots), bodies, names, strict=True):
        if name == "station-kept":
            _set_rates(rows, 0.0, 0.0, EARTH_SPIN)
        elif isinstance(motion := dynamics.motion(body) if name == "secular" else None, Secular):
            _set_rates(rows, motion.node_rate, motion.periapsis_rate, rows["motion"])
            # Its osculating axis is steady, so the mean one swings twice a revolution.
            rows["swing"] = 0.5 * rows["precession"] / rows["motion"] * rows["speed"]
            rows["swing"] *= rows["root_sin_i"] ** 4
    for angle in ("node", "latitude", "periapsis"):
        table[angle] = (getattr(mean, angle) - table[f"{angle}_rate"] * times) % math.tau
    floor = max(
        scenario.limits.least_periapsis(scenario.center.radius), scenario.center.radius or 0
    )
    table["fastest"] = math.sqrt(mu / floor) if floor else 2 * table["speed"].max()
    table["slowest"] = math.sqrt(mu / (scenario.limits.max_semimajor_axis or math.inf))
    table["dearest"] = table["longest"] = math.inf
    table["any_phase"] = np.repeat([not body.is_placed for body in bodies], knots)
    table["knots"], table["knots_per_second"] = knots, knots / horizon
    return table


def _set_rates(rows: Array, node: float, periapsis: float, anomaly: Array | float) -> None:
    """Those of a body that does not coast, and of a coast on the orbit that it has on average."""
    rows["node_rate"], rows["periapsis_rate"] = node, periapsis
    rows["latitude_rate"] = anomaly + periapsis
    square, precession = rows["cos_i"] ** 2, rows["precession"]
    turning = 2.5 * square - 0.5 + np.sqrt(1 - rows["e"] ** 2) * (1.5 * square - 0.5)
    rows["node_drift"] = -precession * rows["cos_i"]
    rows["latitude_drift"] = rows["motion"] + precession * turning
