"""Tours: Bang and Ahn's cases, the Asteroid Routing Problem, and growth with the catalogue."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import rdvopt
from benchmarks import peers
from benchmarks.common import Options, scenario, timed_solve
from benchmarks.lambert import random_problems
from benchmarks.populations import near_earth_asteroids
from benchmarks.processes import Usage, measured
from rdvopt.core.report import Table

#: Their Table 4: km/s and Lambert calls.
PAPER = {4: (6.36, 3_526_933), 8: (16.41, 25_392_677), 16: (37.33, 182_852_203)}
#: Lopez-Ibanez, Chicano and Gil-Merino (2022): seed 42, and the best published values.
ROUTING_FILE, _ROUTING = "arp_seed42_n30.txt", {10: (346.7, "4000 d"), 30: (1065.3, "9000 d")}


def _process(file: Any, seed: int = 0) -> tuple[dict[str, Any], Usage]:
    usage = measured([sys.executable, "-m", "rdvopt", "solve", file, "--json", "--seed", seed])
    return json.loads(usage.output), usage


def _back_ends(sizes: list[int]) -> Table:
    rows = []
    for size in sizes:
        model = scenario(f"asteroids-{size}")
        for solver in ("auto", "labels"):
            result, seconds = timed_solve(model, solver, time_limit=60)
            figures = f"{result.objective:.5f}", f"{result.proof.bound:.5f}", f"{seconds:.1f}"
            rows.append([str(size), str(PAPER[size][0]), solver, *figures])
    columns = ["targets", "paper", "solver", "km/s", "bound", "CPU s"]
    return Table("Tours, within 60 s; auto includes phase A, which labels reuses", columns, rows)


def _three_burns() -> Table:
    result, seconds = timed_solve(scenario("asteroids-4").replace(impulses=3))
    rows = [[f"{result.objective:.4f}", f"{seconds:.1f}"]]
    return Table("asteroids-4 with three burns a leg", ["km/s", "CPU s"], rows)


def _lambert_bill() -> Table:
    _process("models/asteroids-4.toml")  # so that the kernels are compiled
    trials = [_process("models/asteroids-16.toml") for _ in range(3)]  # as many as pykep gets
    result, usage = min(trials, key=lambda trial: trial[1].cpu)
    rows = [
        ["km/s", f"{result['objective']:.5f}"],
        ["CPU s", f"{usage.cpu:.1f}"],
        ["peak MB", f"{usage.megabytes:.0f}"],
        ["our Lambert solves", f"{result['statistics']['lambert_solves']:,}"],
        ["the paper's", f"{PAPER[16][1]:,}"],
    ]
    pykep = peers.time_pykep(*random_problems(np.random.default_rng(0), 20_000, 0))
    if pykep is None:
        rows.append(["their price with pykep", "skipped: install pykep"])
    else:
        bill = pykep[0] * PAPER[16][1]
        rows += [
            ["their price with pykep, CPU s", f"{bill:.0f}"],
            ["ratio", f"{bill / usage.cpu:.0f}"],
        ]
    return Table("The whole asteroids-16 process, warm", ["", "value"], rows)


def asteroid_routing(file: Path, size: int) -> Any:
    return rdvopt.Tour(
        center="sun",
        epoch="MJD 95739",
        dynamics="two-body",
        horizon=_ROUTING[size][1],
        time_cost=f"{2 / 30} km/s/d",
        chaser={
            "epoch": "MJD 59396",
            "a": "0.9998012770769207 au",
            "e": 0.01693309475505424,
            "i": "0.003049485258137714 deg",
            "raan": "166.2869706216879 deg",
            "argp": "297.8214889887391 deg",
            "mean_anomaly": "175.7352290983351 deg",
        },
        targets={
            "file": file,
            "columns": [
                "name",
                "epoch MJD",
                "a au",
                "e",
                "i deg",
                "raan deg",
                "argp deg",
                "mean_anomaly deg",
            ],
            "first": size,
        },
        limits={"max_leg_time": "730 d", "max_wait": "730 d", "max_revolutions": 0},
    )


def _routing(file: Path | None, sizes: list[int]) -> Table:
    rows = []
    for size in sizes:
        published = _ROUTING[size][0]
        if file is None:
            rows.append([str(size), str(published), f"skipped: no {ROUTING_FILE} in --data", ""])
            continue
        result = rdvopt.solve(asteroid_routing(file, size), time_limit=120)
        rows.append(
            [
                str(size),
                str(published),
                f"{result.objective:.2f}",
                f"{result.statistics['wall_time']:.0f}",
            ]
        )
    return Table("The Asteroid Routing Problem", ["targets", "published", "auto", "wall s"], rows)


def _growth(sizes: list[int]) -> Table:
    rows, population = [], near_earth_asteroids(np.random.default_rng(0), max(sizes))
    for size, seed in [*((size, 0) for size in sizes), (sizes[-1], 1), (sizes[-1], 2)]:
        with tempfile.TemporaryDirectory() as folder:
            table = Path(folder, "targets.json")
            table.write_text(
                json.dumps([body | {"epoch": "JD 2457023.5"} for body in population[:size]])
            )
            text = (Path(__file__).parent.parent / "models/asteroids-16.toml").read_text()
            text = text.replace('"58 yr"', '"20 yr"\nvisit = 10').replace("first = 16", "")
            file = Path(folder, "tour.toml")
            file.write_text(text.replace("near-earth-asteroids.csv", table.name))
            result, usage = _process(file, seed)
        figures = (
            f"{result['objective']:.3f}",
            f"{usage.wall:.0f}",
            f"{usage.cpu:.0f}",
            f"{usage.megabytes:.0f}",
        )
        rows.append([str(size), str(seed), *figures])
    columns = ["asteroids", "seed", "km/s", "wall s", "CPU s", "peak MB"]
    return Table("The best 10 of a made-up population, in 20 years", columns, rows)


def run(options: Options) -> Iterator[Table]:
    yield _lambert_bill()
    yield _back_ends([4, 8] if options.quick else [4, 8, 16])
    yield _three_burns()
    yield _routing(options.find(ROUTING_FILE), [10] if options.quick else [10, 30])
    yield _growth([20] if options.quick else [25, 100, 1000])
