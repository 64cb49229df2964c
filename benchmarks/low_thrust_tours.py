"""Low thrust in tours: the estimate against flown legs, and the choice of asteroids."""

import csv
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import rdvopt
from benchmarks.common import Options, scenario, timed_solve
from benchmarks.metamorphic.low_thrust import made_up_body
from rdvopt.core.report import Table
from rdvopt.core.units import DAY
from rdvopt.transfers.base import LegRequest, Span

_ENGINE = {"thrust": "0.6 N", "isp": "4000 s"}


def run(options: Options) -> Iterator[Table]:
    path = options.find("gtoc12_legs.csv")
    title = "The legs of two GTOC12 ships"
    yield _legs(path, title) if path else Table(title, ["skipped"], [["needs gtoc12_legs.csv"]])
    tours = {"main-belt-miners": scenario("main-belt-miners"), "6 of 300": main_belt(300, 6)}
    tours |= {"six legs of the second ship": _ship(path)} if path else {}
    rows = []
    for name, tour in list(tours.items())[: 1 if options.quick else None]:
        result, seconds = timed_solve(tour, time_limit=180)
        rows.append([name, f"{result.objective or np.nan:.1f}", f"{seconds:.1f}"])
    yield _estimates(10 if options.quick else 100)
    yield Table("Low-thrust tours", ["tour", "propellant (kg)", "CPU (s)"], rows)


def main_belt(count: int, visits: int, seed: int = 0) -> Any:
    """Made-up asteroids, and a vehicle that starts among them."""
    rng = np.random.default_rng(seed)

    def asteroid() -> dict[str, Any]:
        angles = {name: f"{rng.uniform(0, 360)} deg" for name in ("raan", "argp", "mean_anomaly")}
        shape = {"a": f"{rng.uniform(2.6, 3.0)} au", "e": rng.uniform(0, 0.12)}
        return shape | {"i": f"{rng.uniform(0, 6)} deg"} | angles

    return rdvopt.Tour(
        center="sun",
        horizon="6 yr",
        chaser=asteroid(),
        targets=[asteroid() | {"name": f"A{k}", "payload": "40 kg"} for k in range(count)],
        visit=visits,
        spacecraft={"mass": "2500 kg"} | _ENGINE,
    )


def _state(row: dict[str, str], end: str) -> dict[str, str]:
    position = ", ".join(row[f"{end}_{axis}_km"] for axis in "xyz")
    velocity = ", ".join(row[f"{end}_v{axis}_km_s"] for axis in "xyz")
    return {"position": f"[{position}] km", "velocity": f"[{velocity}] km/s"}


def _estimates(count: int) -> Table:
    """On made-up legs near the Earth's orbit, of a half to two revolutions."""
    rng, errors = np.random.default_rng(0), []
    while len(errors) < count:
        first, last = (made_up_body(rng, 1.05, 0.1) for _ in range(2))
        duration = rng.uniform(200, 800) * DAY
        craft = {"mass": "1500 kg"} | _ENGINE
        keys = {"center": "sun", "horizon": f"{duration} s", "spacecraft": craft}
        tour = rdvopt.Tour(**keys, chaser=first, targets=[last])
        if leg := tour.problem.legs.refine(_request(tour, duration)):
            cost = tour.problem.legs.estimate(*(np.array([part]) for part in (0, 1, 0.0, duration)))
            errors.append(100 * abs(cost[0] / leg.delta_v - 1))
    figures = [f"{error:.1f}" for error in np.percentile(errors, [50, 95])]
    return Table("The estimate of longer legs", ["median error (%)", "95th percentile"], [figures])


def _request(tour: Any, duration: float) -> LegRequest:
    return LegRequest(
        origin=0,
        destination=1,
        departure=0.0,
        arrival=duration,
        departures=Span(0.0, 0.0),
        arrivals=Span(duration, duration),
        mass=tour.spacecraft.mass,
        exhaust_speed=tour.spacecraft.exhaust_speed,
    )


def _ship(path: Path) -> Any:
    """Its first six asteroids, in any order, by the date at which it met the last."""
    rows = list(csv.DictReader(path.read_text().splitlines()))
    rows = [row for row in rows if row["ship"] == rows[-1]["ship"]][:6]
    met = [f"{float(row['arrive_mjd']) - float(rows[0]['depart_mjd'])} d" for row in rows]
    return rdvopt.Tour(
        center="sun",
        horizon=met[-1],
        chaser=_state(rows[0], "dep"),
        targets=[
            _state(row, "arr") | {"name": row["to"], "epoch": t, "payload": "40 kg"}
            for row, t in zip(rows, met, strict=True)
        ],
        spacecraft={"mass": f"{rows[0]['mass_depart_kg']} kg"} | _ENGINE,
    )


def _legs(path: Path, title: str) -> Table:
    errors, ratios, seconds, too_heavy = [], [], [], 0
    rows = list(csv.DictReader(path.read_text().splitlines()))
    for row in rows:
        duration = (float(row["arrive_mjd"]) - float(row["depart_mjd"])) * DAY
        mass = float(row["mass_depart_kg"])
        tour = rdvopt.Tour(
            center="sun",
            horizon=f"{duration} s",
            chaser=_state(row, "dep"),
            targets=[_state(row, "arr") | {"epoch": f"{duration} s"}],
            spacecraft={"mass": f"{mass} kg"} | _ENGINE,
        )
        estimate = tour.problem.legs.compiled_estimate()
        cost, acceleration = estimate.function(estimate.data, 0, 1, 0.0, duration)
        too_heavy += acceleration * mass > 0.6e-3
        started = time.process_time()
        if leg := tour.problem.legs.refine(_request(tour, duration)):
            seconds.append(time.process_time() - started)
            errors.append(100 * abs(cost / leg.delta_v - 1))
            ratios.append(1e3 * leg.delta_v / float(row["dv_equiv_m_s"]))
    figures = {
        "flown": f"{len(ratios)} of {len(rows)}",
        "no dearer than the ship's": str(sum(ratio <= 1 for ratio in ratios)),
        "median CPU (s)": f"{np.median(seconds):.3f}",
        "estimate's median error (%)": f"{np.median(errors):.1f}",
        "its largest (%)": f"{max(errors):.1f}",
        "judged too heavy": str(too_heavy),
    }
    return Table(title, list(figures), [list(figures.values())])
