"""ESA's SpOC4 of 2026, larger tours under its rules, and sparse graphs that hide a tour.

For other seeds, limits or sizes: python -m benchmarks.spoc4 --help
"""

import argparse
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import rdvopt
from benchmarks.common import Options, timed_solve
from rdvopt.core.report import Table

_DAY = 86400.0
#: The wall seconds at which the best tour so far is shown.
_MOMENTS = 3, 10, 30, 100, 300
#: By objects, the `rungs` and `crowd` of `clustered`.
_SIZES = {181: (61, 20), 511: (121, 65), 1051: (151, 150)}


class KeplerianTsp(rdvopt.Tour):
    """A leg may cost 100 m/s, but for a few exceptions."""

    def leg_resources(self, legs: Any) -> dict[str, Any]:
        return {"exceptions": legs.delta_v > 0.1}


def under_its_rules(targets: Any, horizon: str = "3000 d", **changes: Any) -> KeplerianTsp:
    keys = {
        "center": {"mu": "4904.8695 km3/s2"},
        "minimize": "time",
        "vehicles": [{}],
        "limits": {"max_leg_delta_v": "600 m/s", "max_revolutions": 20},
        "resources": {"exceptions": 5},
    }
    return KeplerianTsp(targets=targets, horizon=horizon, **keys | changes)


def orbits(shells: Sequence[tuple[float, float]], seed: int = 0) -> list[dict[str, Any]]:
    """Near each radius (km) and inclination (rad), an orbit at a random phase."""
    rng = np.random.default_rng(seed)
    return [
        {
            "name": f"T{number}",
            "a": f"{shells[k][0] * rng.uniform(0.9975, 1.0025)} km",
            "e": rng.uniform(0, 0.01),
            "i": f"{math.acos(math.cos(shells[k][1]))} rad",
            "raan": f"{rng.uniform(0, 0.01)} rad",
            "argp": f"{rng.uniform(0, math.tau)} rad",
            "mean_anomaly": f"{rng.uniform(0, math.tau)} rad",
        }
        for number, k in enumerate(rng.permutation(len(shells)))
    ]


def clustered(rungs: int, crowd: int) -> list[dict[str, Any]]:
    """A ladder of high orbits through all inclinations, and six crowds, three of them low."""
    rng, planes = np.random.default_rng(0), (0, math.pi / 2, math.pi) * crowd
    ladder = [(15000.0, i) for i in np.linspace(0, math.pi, rungs)]
    return orbits(ladder + [(a, rng.normal(i, 0.02)) for a in (3745.0, 15000.0) for i in planes])


def planted(nodes: int, decoys: int, seed: int) -> rdvopt.MultiArcTsp:
    """One tour with little time to spare, and from each node some random arcs like its own."""
    rng = np.random.default_rng(seed)
    order, flights = (
        [0, *(1 + rng.permutation(nodes - 1)).tolist()],
        rng.uniform(0.5, 1.5, nodes - 1),
    )
    leaves = np.cumsum(flights + rng.uniform(0, 0.5, nodes - 1)) - flights
    arcs = [*zip(order, order[1:], leaves, flights, strict=False)]
    for origin in [*range(nodes)] * decoys:
        destination = int(rng.choice([node for node in range(1, nodes) if node != origin]))
        arcs.append((origin, destination, rng.uniform(0, leaves[-1]), rng.uniform(0.5, 1.5)))
    rows = [(*arcs[k], rng.uniform(1, 10)) for k in rng.permutation(len(arcs))]
    return rdvopt.MultiArcTsp(arcs=rows, start="0")


def raced(title: str, model: KeplerianTsp, seeds: Sequence[int], limit: float | None) -> Table:
    rows = []
    for seed in seeds:
        result, seconds = timed_solve(model, seed=seed, time_limit=limit)
        history, wall = result.statistics["history"], result.statistics["wall_time"]
        days = [
            min((value for t, _, value in history if t <= moment), default=math.inf) / _DAY
            for moment in (*_MOMENTS, math.inf)
        ]
        rows.append([str(seed), *(f"{d:.3f}" for d in days), f"{wall:.0f}", f"{seconds:.0f}"])
    columns = ["seed", *(f"at {moment} s" for moment in _MOMENTS), "at last", "wall s", "CPU s"]
    return Table(f"{title}, in days", columns, rows)


def races(
    options: Options, sizes: Sequence[int], seeds: Sequence[int], limit: float | None
) -> Iterator[Table]:
    for size in sizes:
        if size in _SIZES:
            model = under_its_rules(clustered(*_SIZES[size]))
            yield raced(f"{size} made-up objects", model, seeds, limit)
        elif file := options.find("spoc4_49.csv"):
            yield raced("SpOC4", under_its_rules({"file": str(file)}, "200 d"), seeds, limit)
        else:
            yield Table("SpOC4", ["skipped"], [["no spoc4_49.csv in --data"]])


def hidden_tours(seeds: Sequence[int]) -> Table:
    rows = []
    for decoys in 4, 8, 16:
        solves = [timed_solve(planted(49, decoys, seed), "anneal", seed=seed) for seed in seeds]
        found = sum(result.trajectory is not None for result, _ in solves)
        seconds = max(seconds for _, seconds in solves)
        rows.append([str(decoys), f"{found} of {len(seeds)}", f"{seconds:.1f}"])
    return Table("A tour planted among 49 nodes", ["decoys a node", "found", "most CPU s"], rows)


def run(options: Options) -> Iterator[Table]:
    yield hidden_tours(range(2 if options.quick else 5))
    yield from races(options, [49], [0] if options.quick else [0, 1, 2], 600)
    yield from races(options, [181] if options.quick else [181, 1051], [0], 600)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with spoc4_49.csv")
    parser.add_argument("--objects", type=int, nargs="+", choices=[49, *_SIZES], default=[49])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--time-limit", type=float, help="in s; none unless given")
    given = parser.parse_args()
    for table in races(Options(data=given.data), given.objects, given.seeds, given.time_limit):
        print(table, end="\n\n", flush=True)
