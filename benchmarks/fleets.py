"""Fleets: GTOC9, made-up populations of growing size, and routing libraries on fixed leg costs."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Options, scenario, timed_solve
from benchmarks.fleet_peers import beside_peers
from benchmarks.populations import low_orbit_debris, near_earth_asteroids
from benchmarks.processes import measured
from rdvopt.core.report import Table

COLUMNS = ["launch cost", "vehicles", "km/s", "wall s", "CPU s", "peak MB"]
#: Unlike GTOC9's in every figure, and with vehicles that fly at the same time.
_MADE_UP = """kind = "tour"
center = "earth"
dynamics = "j2"
epoch = "2030-01-01"
horizon = "730 d"
service_time = "8 d"
minimize = "launch-cost"
targets = {{ file = "debris.json", epoch = "2030-01-01", motion = "secular", payload = "12 kg" }}
limits = {{ min_periapsis_altitude = "300 km" }}
[[vehicles]]
count = {vehicles}
dry_mass = "600 kg"
max_propellant = "900 kg"
isp = "300 s"
launch_cost = [9, 0.006, 4e-6]
"""


def solved_fleet(file: Path, seed: int, moves: int | None = None) -> list[str]:
    """The figures of a whole `rdvopt solve`."""
    with tempfile.TemporaryDirectory() as folder:
        options: list[Any] = ["--json", "--seed", seed]
        if moves:
            (solver := Path(folder, "short.toml")).write_text(f'solver = "anneal"\nmoves = {moves}')
            options += ["--solver", solver]
        usage = measured([sys.executable, "-m", "rdvopt", "solve", file, *options])
    result = json.loads(usage.output)
    used = {encounter["vehicle"] for encounter in result["encounters"]}
    delta_v = sum(vehicle["delta_v"] for vehicle in result["vehicles"])
    figures = (f"{x:.0f}" for x in (usage.wall, usage.cpu, usage.megabytes))
    return [f"{result['objective']:.2f}", str(len(used)), f"{delta_v:.1f}", *figures]


def made_up(count: int, seed: int, moves: int | None) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        debris = low_orbit_debris(np.random.default_rng(0), count)
        Path(folder, "debris.json").write_text(json.dumps(debris))
        (file := Path(folder, "fleet.toml")).write_text(_MADE_UP.format(vehicles=count // 3))
        return [str(count), str(seed), *solved_fleet(file, seed, moves)]


def growth(options: Options) -> Table:
    cases = [(100, 0), (100, 1), (1000, 0)][: 1 if options.quick else None]
    rows = [made_up(count, seed, 2_000 * count) for count, seed in cases]
    title = "Made-up debris, with 2,000 moves a target in each chain"
    return Table(title, ["targets", "seed", *COLUMNS], rows)


def twenty_targets(options: Options) -> Table:
    """Made-up asteroids, alone or with Bang and Ahn's 16, and the same time for each as theirs."""
    sixteen, rows = scenario("asteroids-16"), []
    cases = [(4, False), (4, True), (20, False), (20, True)]
    for seed, (made_up, returns) in enumerate(cases[: 1 if options.quick else None]):
        more = near_earth_asteroids(np.random.default_rng(seed), made_up)
        targets = [
            *sixteen.to_scenario()["targets"][: 20 - made_up],
            *(x | {"epoch": "JD 2457023.5"} for x in more),
        ]
        model = sixteen.replace(targets=targets, horizon="72 yr", return_to_start=returns)
        result, seconds = timed_solve(model)
        proof, legs = result.proof, f"{result.statistics['candidate_legs']:,}"
        closed = f"{proof.bound:.3f}" if proof and proof.closed else "open"
        figures = closed, f"{result.objective:.3f}", f"{seconds:.0f}"
        rows.append([str(made_up), "yes" if returns else "no", legs, *figures])
    columns = ["made up", "returns", "candidate legs", "closed at", "km/s", "CPU s with phase A"]
    return Table("20 targets, by auto", columns, rows)


def over_21_targets(options: Options) -> Table:
    """Made-up asteroids, too many for label setting to be sure to close the tour."""
    cases: list[tuple[int, dict[str, Any]]] = [
        (24, {"horizon": "36 yr"}),
        (28, {"horizon": "100 yr"}),
        (30, {"horizon": "40 yr", "visit": 20, "return_to_start": True}),
    ]
    rows = []
    for seed, (count, keys) in enumerate(cases[: 1 if options.quick else None], 1):
        bodies = near_earth_asteroids(np.random.default_rng(seed), count)
        targets = [body | {"epoch": "JD 2457023.5"} for body in bodies]
        result, seconds = timed_solve(scenario("asteroids-16").replace(targets=targets, **keys))
        figures = f"{result.objective:.3f}", str(result.found_by), f"{seconds:.0f}"
        rows.append([f"{keys.get('visit', count)} of {count}", keys["horizon"], *figures])
    columns = ["targets", "horizon", "km/s", "found by", "CPU s with phase A"]
    return Table("Over 21 targets, by auto", columns, rows)


def run(options: Options) -> Iterator[Table]:
    yield beside_peers(options)
    yield twenty_targets(options)
    yield over_21_targets(options)
    yield growth(options)
