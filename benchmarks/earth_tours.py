"""Tours in Earth orbit, planned on estimates and then flown: debris, and geostationary clients."""

import csv
import json
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

import rdvopt
from benchmarks.common import Options
from benchmarks.populations import low_orbit_debris
from benchmarks.processes import measured
from rdvopt.core.report import Table

_SOLVERS = ("auto", "labels", "highs", "cpsat", "de")
_CATALOGUE = """kind = "tour"
center = "earth"
dynamics = "j2"
epoch = "2030-01-01"
horizon = "365 d"
service_time = "5 d"
visit = 10
targets = { file = "debris.json", epoch = "2030-01-01", motion = "secular" }
limits = { min_periapsis_altitude = "300 km" }
[chaser]
a = "7150 km"
e = 0.001
i = "98.5 deg"
raan = "40 deg"
argp = "0 deg"
mean_anomaly = "0 deg"
"""


def _figures(result: rdvopt.Result, scale: float = 1e3) -> list[str]:
    value = "none" if result.objective is None else f"{scale * result.objective:.2f}"
    seconds = (f"{result.statistics[name]:.1f}" for name in ("wall_time", "cpu_time"))
    return [value, *seconds, str(result.statistics.get("legs_flown", 0))]


def _real_catalogues(options: Options) -> Table:
    rows = []
    for name, unit in (("iridium-debris", "m/s"), ("geo-clients", "m/s"), ("geo-servicers", "kg")):
        if (file := options.find(f"{name}.toml")) is None:
            rows.append([name, f"skipped: no {name}.toml in --data", "", "", "", ""])
            continue
        for solver in _SOLVERS[:1] if options.quick else _SOLVERS:
            if solver != "labels" or unit == "m/s":
                result = rdvopt.solve(rdvopt.load(file), solver, time_limit=60)
                rows.append(
                    [f"{name} ({unit})", solver, *_figures(result, 1e3 if "/" in unit else 1)]
                )
    columns = ["scenario", "solver", "flown", "wall s", "CPU s", "legs flown"]
    return Table("Tours on real catalogues, within 60 s", columns, rows)


def _jpl_missions(options: Options) -> Table:
    """Each from JPL's first arrival to its last, with the same objects in any order."""
    title, columns = "JPL's GTOC9 missions as tours", ["mission", "objects", "JPL m/s", "ours"]
    columns += ["wall s", "CPU s", "legs flown"]
    records, contest = options.find("gtoc9_jpl_legs.csv"), options.find("gtoc9.toml")
    if records is None or contest is None:
        return Table(title, ["skipped"], [["no gtoc9_jpl_legs.csv and gtoc9.toml in --data"]])
    rules = tomllib.loads(contest.read_text())
    rules["targets"]["file"] = contest.parent / rules["targets"]["file"]
    for key in ("kind", "minimize", "gap", "vehicles"):
        del rules[key]
    missions = groupby(csv.DictReader(records.read_text().splitlines()), itemgetter("mission"))
    rows = []
    for mission, group in missions:
        legs = list(group)
        names = [legs[0]["from"], *(leg["to"] for leg in legs)]
        own = {
            "epoch": f"MJD2000 {float(legs[0]['depart_mjd2000']) - 5}",
            "horizon": f"MJD2000 {legs[-1]['arrive_mjd2000']}",
            "targets": rules["targets"] | {"names": names},
            "vehicles": [{}],
        }
        result = rdvopt.solve(rdvopt.Tour(**rules | own), time_limit=60)
        theirs = sum(float(leg["dv_m_s"]) for leg in legs)
        rows.append([mission, str(len(names)), f"{theirs:.1f}", *_figures(result)])
        if options.quick:
            break
    return Table(title, columns, rows)


def _best_of_many(count: int, seeds: int) -> Table:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        debris = low_orbit_debris(np.random.default_rng(0), count)
        Path(folder, "debris.json").write_text(json.dumps(debris))
        (file := Path(folder, "tour.toml")).write_text(_CATALOGUE)
        for seed in range(seeds):
            options = ["--json", "--seed", seed]
            usage = measured([sys.executable, "-m", "rdvopt", "solve", file, *options])
            flown = 1e3 * json.loads(usage.output)["objective"]
            figures = (f"{x:.0f}" for x in (usage.wall, usage.cpu, usage.megabytes))
            rows.append([str(seed), f"{flown:.1f}", *figures])
    columns = ["seed", "m/s", "wall s", "CPU s", "peak MB"]
    return Table(f"The best 10 of a made-up {count:,} in low orbit, in a year", columns, rows)


def run(options: Options) -> Iterator[Table]:
    yield _real_catalogues(options)
    yield _jpl_missions(options)
    yield _best_of_many(*((200, 1) if options.quick else (2000, 3)))
