"""Burns that can be made, replanning and margins: a flight to the ISS, and generated flights."""

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

import rdvopt
from benchmarks.common import Options, timed_solve
from rdvopt.core.report import Table
from rdvopt.core.result import Result

_CATALOGUE = "omm_stations_2024.json"
_ISS_CARGO = {
    "center": "earth",
    "epoch": "2024-05-10T01:37:21",
    "horizon": "2 d",
    "impulses": 6,
    "chaser": {
        "name": "Cargo",
        "position": "[-5088.020607, -357.530332, 4154.046793] km",
        "velocity": "[3.385189555, -6.004261317, 3.62952307] km/s",
    },
    "spacecraft": {"mass": "12000 kg", "isp": "300 s", "burn_thrust": "1600 N", "area": "24 m2"},
    "limits": {
        "min_periapsis_altitude": "190 km",
        "min_coast": "40 min",
        "min_impulse": "0.05 m/s",
        "blackouts": [["0 h", "1 h"], ["20 h", "28 h"]],
    },
    "errors": {
        "position": "30 m",
        "velocity": "0.03 m/s",
        "burn_size": 0.01,
        "burn_pointing": "0.5 deg",
        "density": 0.2,
    },
}


def run(options: Options) -> Iterator[Table]:
    yield _iss_cargo(options)
    yield from _generated(6 if options.quick else 24)


def _iss_cargo(options: Options) -> Table:
    columns = ["step", "delta-v (m/s)", "miss (km)", "CPU (s)", "wall (s)"]
    if (path := options.find(_CATALOGUE)) is None:
        return Table(f"Cargo to the ISS: skipped, with no {_CATALOGUE}", columns, [])
    target = {"file": path, "name": "ISS (ZARYA)", "hold": "[0, -5, 0] km"}
    result, seconds = timed_solve(rdvopt.MultiImpulse(**_ISS_CARGO, target=target))
    times = f"{seconds:.1f}", f"{result.statistics['wall_time']:.1f}"
    rows = [["solve", f"{1e3 * result.objective:.2f}", "", *times]]
    rdvopt.margins(result, flights=1)  # compiles
    for trim in (False, True):
        cpu, wall = time.process_time(), time.perf_counter()
        found = rdvopt.margins(result, flights=500, trim=trim)
        times = f"{time.process_time() - cpu:.1f}", f"{time.perf_counter() - wall:.1f}"
        costs = ", ".join(f"{1e3 * each:.1f}" for each in found.delta_v.values())
        misses = ", ".join(f"{each:.3g}" for each in found.miss.values())
        rows.append(["500 flights" + " with trims" * trim, costs, misses, *times])
    return Table("Cargo to the ISS (margins at 50, 90 and 99 %)", columns, rows)


def seeded_flight(seed: int) -> dict[str, Any]:
    """Between low orbits, with a third of the time or less in blackouts."""
    rng = np.random.default_rng(seed)
    i, raan, hours = rng.uniform(20, 100), rng.uniform(0, 360), rng.uniform(10, 40)

    def body(low: float, high: float) -> dict[str, Any]:
        angles = {"i": i + rng.normal(0, 0.1), "raan": raan + rng.normal(0, 0.1)}
        angles["mean_anomaly"] = rng.uniform(0, 360)
        return {"altitude": f"{rng.uniform(low, high)} km"} | {
            k: f"{v} deg" for k, v in angles.items()
        }

    starts = rng.uniform(0, hours, count := rng.integers(1, 6))
    return {
        "center": "earth",
        "epoch": "2030-01-01",
        "dynamics": ("full", "j2", "two-body")[seed % 3],
        "horizon": f"{hours} h",
        "impulses": int(rng.integers(3, 7)),
        "chaser": body(300, 500),
        "target": body(450, 800),
        "spacecraft": {
            "mass": "1000 kg",
            "isp": "300 s",
            "burn_thrust": f"{rng.uniform(200, 1000)} N",
        },
        "limits": {
            "min_periapsis_altitude": "200 km",
            "min_coast": f"{rng.uniform(5, 45)} min",
            "min_impulse": f"{10 ** rng.uniform(-2, 0.5)} m/s",
            "blackouts": [[f"{t} h", f"{t + rng.uniform(0, hours / 3 / count)} h"] for t in starts],
        },
    }


def _replanned(result: Result, t: float, state: Any) -> tuple[Result, float, bool]:
    """Also its CPU seconds, and whether it kept the horizon or had to be given six hours more."""
    r, v = np.reshape(state, (2, 3)).tolist()
    body = {"epoch": f"{t} s", "position": f"{r} km", "velocity": f"{v} km/s"}
    began = time.process_time()
    with suppress(rdvopt.InputError):
        if (new := rdvopt.replan(result, body)).trajectory:
            return new, time.process_time() - began, True
    new = rdvopt.replan(result, body, horizon=f"{result.model.horizon + 6 * 3600} s")
    return new, time.process_time() - began, False


def _generated(count: int) -> Iterator[Table]:
    figures: dict[str, list[float]] = {}

    def note(**values: float) -> None:
        for name, value in values.items():
            figures.setdefault(name, []).append(value)

    for seed in range(count):
        keys, rng = seeded_flight(seed), np.random.default_rng(seed)
        result, seconds = timed_solve(rdvopt.MultiImpulse(**keys))
        note(solved=result.trajectory is not None, solve_seconds=seconds)
        if result.trajectory is None:
            continue
        burns = [burn for burn in result.impulses if burn.size]
        offset = rng.normal(size=3)
        offset = np.pad(0.01 * offset / np.linalg.norm(offset), (0, 3))
        # One burn cannot be aimed at both a place and a velocity, so that case stands apart.
        for case, first in ("last", -1), ("earlier", rng.integers(max(len(burns) - 1, 1))):
            left = burns[first:]
            t = max(left[0].t - 200, 0.0)
            state = np.hstack(result.states([t]))[0]
            new, seconds, in_time = _replanned(result, t, state + offset)
            made = [burn for burn in new.impulses if burn.size]
            change = 1e3 * abs(new.objective - sum(burn.size for burn in left)) if made else np.inf
            note(**{f"same_{case}": len(made) == len(left), f"change_{case}": change})
            note(replan_seconds=seconds, **{f"in_time_{case}": in_time})
        later = left[0].end + 300
        drifted = result.model.forces.coast_rows(state[None], t, later)
        new, seconds, in_time = _replanned(result, later, drifted)
        note(recovered=new.trajectory is not None, in_time=in_time, missed_seconds=seconds)
        if new.trajectory:
            note(on_time=abs(new.encounters[0].t - result.encounters[0].t) < 1.0)
            note(extra=1e3 * (new.objective - sum(burn.size for burn in left)))
    counted = {
        "solved": "solved with finite burns and all the limits",
        "same_earlier": "10 m off, two burns or more left: as many burns",
        "same_last": "10 m off, one burn left: as many burns",
        "in_time_last": "10 m off, one burn left: within the horizon",
        "recovered": "a burn missed: a new plan",
        "in_time": "a burn missed: within the horizon",
        "on_time": "a burn missed: the same arrival",
    }
    rows = [
        [line, f"{sum(figures[name])} of {len(figures[name])}"] for name, line in counted.items()
    ]
    yield Table("Generated flights", ["outcome", "flights"], rows)
    measured = {
        "solve_seconds": "solve: CPU (s)",
        "change_earlier": "10 m off, two burns or more left: change in delta-v (m/s)",
        "change_last": "10 m off, one burn left: change in delta-v (m/s)",
        "replan_seconds": "10 m off: CPU (s)",
        "extra": "a burn missed: more delta-v (m/s)",
        "missed_seconds": "a burn missed: CPU (s)",
    }
    rows = [
        [line, *(f"{f(figures[name]):.3g}" for f in (np.median, max))]
        for name, line in measured.items()
    ]
    yield Table("Their costs", ["measure", "median", "greatest"], rows)
