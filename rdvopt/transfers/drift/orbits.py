"""The table of mean orbits that the estimate reads."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.frames import EARTH_SPIN
from rdvopt.dynamics.mean_orbits import mean_elements, prograde_axes
from rdvopt.dynamics.motions import Motion, Secular, turned
from rdvopt.dynamics.relative import local_axes
from rdvopt.mission.ends import End
from rdvopt.mission.transfer import TransferProblem
from rdvopt.transfers.drift.kernels.estimate import ORBIT

#: Bodies with an ephemeris of their own are sampled this often in all, within these bounds each.
_SAMPLES, _FEWEST_KNOTS, _MOST_KNOTS = 30_000, 8, 64
#: Of the distance from the centre: 140 km in low orbit.
_NEAR = 0.02


def relative_motions(
    forces: Forces, ends: Sequence[End], first: float, last: float
) -> list[Motion] | None:
    """Of bodies that stay near each other in full forces: as seen from a coast, put in J2 alone.

    The higher harmonics move such bodies and the spacecraft alike, and by more than small burns
    do. A search that saw them in the bodies alone would plan to undo them.
    """
    motions = [end.motion for end in ends]
    if not (forces.is_full and all(end.is_placed for end in ends)):
        return None
    r, v = motions[0](np.array([first])).reshape(2, 3)
    true, cheap = forces.coast(r, v, first), forces.cheap.coast(r, v, first)
    for times in np.array([[first], [0.5 * (first + last)], [last]]):
        gaps = (math.dist(motion(times)[0, :3], true(times)[0, :3]) for motion in motions)
        if not all(gap < _NEAR * math.hypot(*r) for gap in gaps):
            return None

    def moved(motion: Motion, times: Array) -> Array:
        here, there = true(times), cheap(times)
        turns = local_axes(here).swapaxes(1, 2) @ local_axes(there)
        return there + ((motion(times) - here).reshape(-1, 2, 3) @ turns).reshape(-1, 6)

    return [partial(moved, motion) for motion in motions]


def orbit_table(problem: TransferProblem, ends: Sequence[End], horizon: float) -> Array:
    """An array of `ORBIT`, by body and then by knot, under a problem's forces and limits."""
    forces, names = problem.forces, [end.propagator.motion_name(end.body) for end in ends]
    # Under the cheap model alone, the mean rates take a coasting body anywhere.
    is_flown = forces.unmodelled and ends[0].propagator.follows([e.body for e in ends], horizon)
    has_rates = ("secular", "station-kept", *(() if is_flown else ("integrated",)))
    sampled = sum(name not in has_rates for name in names)
    knots = int(np.clip(_SAMPLES / sampled, _FEWEST_KNOTS, _MOST_KNOTS)) if sampled else 1
    times: Array = np.tile((np.arange(knots) + 0.5) * horizon / knots, (len(ends), 1))
    table = np.zeros((len(ends), knots), ORBIT)
    table["max_delta_v"] = table["max_flight_time"] = math.inf
    holds = [end.body.hold for end in ends]
    ends = [replace(end, body=end.body.without_hold()) for end in ends]
    all_coast = is_flown and set(names) == {"integrated"}
    relative = relative_motions(forces, ends, 0.0, horizon) if all_coast else None
    for k, (rows, dates, end, name) in enumerate(zip(table, times, ends, names, strict=True)):
        if name == "integrated" and name in has_rates:
            dates[:], states = end.body.epoch, np.tile(np.hstack(end.reference_state), (knots, 1))
        else:
            last = end.propagator.last_departure(end.body, horizon)
            rows["max_flight_time"][dates > last + 0.5 * horizon / knots] = 0.0
            dates[:] = np.minimum(dates, last)
            states = (relative[k] if relative else end.motion)(dates)
        # A secular body's osculating elements are steady, so they stand for its mean ones.
        _set_elements(rows, states, forces, is_steady=name in ("secular", "station-kept"))
        if not np.isfinite(rows["speed"]).all():
            raise InputError(
                f"{end.body.label('a body')} is on an open orbit, and legs under J2 join closed "
                'ones; state dynamics = "two-body" to leave J2 out'
            )
        if name == "station-kept":
            _set_rates(rows, 0.0, 0.0, EARTH_SPIN)
        elif name == "secular" and isinstance(motion := end.motion, Secular):
            _set_rates(rows, motion.node_rate, motion.periapsis_rate, rows["mean_motion"])
            # Its osculating axis is steady, so the mean one swings twice a revolution.
            share = 0.5 * rows["precession"] / rows["mean_motion"] * rows["root_sin_i"] ** 4
            rows["short_period"] = share * rows["speed"]
        if forces.is_full and not relative:
            _set_secular_effects(rows, states, dates, forces, horizon)
        # What lies above or beside a body costs far less to reach than what lies ahead.
        if hold := holds[k]:
            rows["latitude"] += hold[1] * rows["speed"] ** 2 / forces.mu
        rows["any_phase"] = not end.is_placed
    for angle in ("node", "latitude", "periapsis"):
        table[angle] = (table[angle] - table[f"{angle}_rate"] * times) % math.tau
    floor = max(problem.min_periapsis, problem.surface)
    table["max_drift_speed"] = math.sqrt(forces.mu / floor) if floor else 2 * table["speed"].max()
    table["min_drift_speed"] = math.sqrt(forces.mu / problem.limits.most("max_semimajor_axis"))
    table["knots"], table["knots_per_second"] = knots, knots / horizon
    return table.ravel()


@np.errstate(invalid="ignore")  # an open orbit gives NaN
def _set_elements(rows: Array, states: Array, forces: Forces, is_steady: bool) -> None:
    """The classical mean elements of one body's rows (r, v), and their rates."""
    axes = prograde_axes(forces.axes, np.cross(states[0, :3], states[0, 3:]))
    sense, root_mu = np.sign(axes[2] @ forces.pole), math.sqrt(forces.mu)
    states = turned(states, axes) / np.repeat([1.0, root_mu], 3)
    oblateness = 0.0 if is_steady else forces.oblateness
    elements, rates = mean_elements(states, np.zeros(len(states)), oblateness)
    inverse_axis, e_x, e_y, q, p, longitude = elements.T
    anomaly_rate, periapsis_rate, node_rate = root_mu * rates.T
    node, half_turn = np.arctan2(p, q), math.pi * (sense < 0)
    rows["speed"] = root_mu * np.sqrt(inverse_axis)
    rows["mean_motion"] = rows["speed"] * inverse_axis
    rows["e"], rows["i"] = np.hypot(e_x, e_y), half_turn + sense * 2.0 * np.arctan(np.hypot(p, q))
    rows["cos_i"], rows["root_sin_i"] = np.cos(rows["i"]), np.sqrt(np.abs(np.sin(rows["i"])))
    strength = forces.oblateness * (inverse_axis / (1 - rows["e"] ** 2)) ** 2
    rows["precession"] = 1.5 * rows["mean_motion"] * strength
    rows["node"], rows["latitude"] = half_turn + sense * node, longitude - node - half_turn
    rows["periapsis"] = np.arctan2(e_y, e_x) - node - half_turn
    rows["node_rate"] = rows["node_drift"] = sense * node_rate
    rows["latitude_rate"] = rows["latitude_drift"] = anomaly_rate + periapsis_rate
    rows["periapsis_rate"] = periapsis_rate


def _set_secular_effects(
    rows: Array, states: Array, dates: Array, forces: Forces, horizon: float
) -> None:
    """Those of the full forces on a spacecraft that coasts on one body's orbit."""
    from rdvopt.dynamics.secular import EARTH_RADIUS, decay, tilt, zonals

    few, middle = slice(None, None, 1 + len(rows) // 4), len(rows) // 2
    law, a = decay(forces, states[few], dates[few]), forces.mu / rows["speed"] ** 2
    by_j4 = 15 / 16 * zonals(forces)[1] / (a * (1 - rows["e"] ** 2)) ** 4 * rows["mean_motion"]
    by_j4 *= rows["cos_i"] * (7 * rows["cos_i"] ** 2 - 3)
    rows["node_rate"] += by_j4 * (rows["node_rate"] == rows["node_drift"])
    rows["node_drift"] += by_j4
    if law.rate:
        altitude = np.maximum(a - EARTH_RADIUS, 1.0)
        rows["decay"] = 0.5 * rows["mean_motion"] * law.at(altitude)
        rows["decay_growth"] = 2.0 * law.exponent / (rows["mean_motion"] * altitude)
    rate, normals = tilt(forces, states[middle], dates[middle], 0.0, horizon), local_axes(states)
    level = np.cross(forces.pole, normals[:, 2]) @ np.cross(forces.pole, rate)
    # Where J2 turns the node by much within the horizon, the same happens to every body.
    is_slow = np.abs(rows["node_drift"]) * horizon < 1.0
    rows["tilt"], rows["tilt_in_i"] = is_slow * np.linalg.norm(rate), is_slow * level


def _set_rates(rows: Array, node: float, periapsis: float, anomaly: Array | float) -> None:
    """Those of a body that does not coast, and of a coast on the orbit that it has on average."""
    rows["node_rate"], rows["periapsis_rate"] = node, periapsis
    rows["latitude_rate"] = anomaly + periapsis
    square, precession = rows["cos_i"] ** 2, rows["precession"]
    turning = 2.5 * square - 0.5 + np.sqrt(1 - rows["e"] ** 2) * (1.5 * square - 0.5)
    rows["node_drift"] = -precession * rows["cos_i"]
    rows["latitude_drift"] = rows["mean_motion"] + precession * turning
