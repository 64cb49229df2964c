"""ESA's SpOC4 of 2026, larger tours under its rules, and sparse graphs that hide a tour.

For other seeds, limits or sizes: python -m benchmarks.spoc4 --help
"""

import argparse
import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

import rdvopt
from benchmarks.common import Options, timed_solve
from rdvopt.core.report import Table

_DAY = 86400.0
#: By kind of `planted` graph, the decoys that are tried; and the moves that each search is given.
_DECOYS, _MOVES = {"once": (4, 16, 64), "undated": (1, 2, 4), "periodic": (1, 2, 4)}, 200_000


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


def cloud(count: int, tilt: float) -> list[dict[str, Any]]:
    """Orbits of 9,000 to 15,000 km, in any planes within so many degrees of the equator."""
    rng = np.random.default_rng(0)
    return [
        {"name": f"T{k}", "a": f"{rng.uniform(9000, 15000)} km", "e": rng.uniform(0, 0.05)}
        | {"i": f"{rng.uniform(0, tilt)} deg"}
        | {name: f"{rng.uniform(0, 360)} deg" for name in ("raan", "argp", "mean_anomaly")}
        for k in range(count)
    ]


#: By their number, the made-up objects.
_MADE_UP = {
    181: partial(clustered, 61, 20),
    300: partial(cloud, 300, 28),
    1000: partial(cloud, 1000, 45),
    1051: partial(clustered, 151, 150),
}


def planted(kind: str, decoys: int, seed: int, nodes: int = 49, **keys: Any) -> rdvopt.MultiArcTsp:
    """One dear tour with no time to spare, and cheaper arcs from each node to some random others.

    A pair's arcs leave "once", are "undated", or are "periodic" with a period of their own.
    """
    rng, arcs, end = np.random.default_rng(seed), [], 0.0
    pairs = [*pairwise([0, *(1 + rng.permutation(nodes - 1))])]
    for node in [*range(nodes)] * decoys:
        pairs.append((node, rng.choice(np.setdiff1d(np.arange(1, nodes), node))))
    for number, (origin, destination) in enumerate(pairs):
        is_planted, period = number < nodes - 1, rng.uniform(2, 6)
        flight = rng.uniform(0.5, 1.5) * (kind != "undated")
        departures = {
            "once": [end + rng.uniform(0, 0.5) if is_planted else rng.uniform(0, end)],
            "undated": [0.0],
            "periodic": np.arange(rng.uniform(0, period), 5 * nodes, period),
        }[kind]
        cost = 9.0 if is_planted else rng.uniform(1, 9)
        arcs += [(int(origin), int(destination), time, flight, cost) for time in departures]
        if is_planted:
            end = min(time for time in departures if time >= end) + flight
    rows = [arcs[k] for k in rng.permutation(len(arcs))]
    return rdvopt.MultiArcTsp(arcs=rows, start="0", horizon=end + 0.01, **keys)


def raced(title: str, model: KeplerianTsp, seeds: Sequence[int], limit: float | None) -> Table:
    rows = []
    for seed in seeds:
        result, seconds = timed_solve(model, seed=seed, time_limit=limit)
        first, _, value = (result.statistics["history"] or [(math.inf,) * 3])[0]
        days = [f"{time / _DAY:.3f}" for time in (value, result.objective or math.inf)]
        times = [f"{time:.0f}" for time in (first, result.statistics["wall_time"], seconds)]
        rows.append([str(seed), *days, *times])
    columns = ["seed", "first tour, d", "best, d", "wall s to the first", "wall s", "CPU s"]
    return Table(title, columns, rows)


def races(
    options: Options, sizes: Sequence[int], seeds: Sequence[int], limit: float | None
) -> Iterator[Table]:
    for size in sizes:
        if size in _MADE_UP:
            model = under_its_rules(_MADE_UP[size]())
            yield raced(f"{size} made-up objects", model, seeds, limit)
        elif file := options.find("spoc4_49.csv"):
            yield raced("SpOC4", under_its_rules({"file": str(file)}, "200 d"), seeds, limit)
        else:
            yield Table("SpOC4", ["skipped"], [["no spoc4_49.csv in --data"]])


def hidden_tours(seeds: Sequence[int]) -> Table:
    rows = []
    for kind, counts in _DECOYS.items():
        for decoys in counts:
            models = [planted(kind, decoys, seed) for seed in seeds]
            solves = [timed_solve(model, "anneal", max_evaluations=_MOVES) for model in models]
            found = sum(result.trajectory is not None for result, _ in solves)
            seconds = max(seconds for _, seconds in solves)
            rows.append([kind, str(decoys), f"{found} of {len(seeds)}", f"{seconds:.1f}"])
    columns = ["arcs", "decoys a node", "found", "most CPU s"]
    return Table(f"A tour planted among 49 nodes, in {_MOVES:,} moves", columns, rows)


def run(options: Options) -> Iterator[Table]:
    yield hidden_tours(range(2 if options.quick else 10))
    yield from races(options, [49], [0] if options.quick else range(5), 600)
    yield from races(options, [181] if options.quick else [*_MADE_UP], [0], 600)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with spoc4_49.csv")
    parser.add_argument("--objects", type=int, nargs="+", choices=[49, *_MADE_UP], default=[49])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--time-limit", type=float, help="in s; none unless given")
    given = parser.parse_args()
    for table in races(Options(data=given.data), given.objects, given.seeds, given.time_limit):
        print(table, end="\n\n", flush=True)
