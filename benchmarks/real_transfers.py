"""Plans in full forces: the bundled tours, and seeded pairs from 250 km to geostationary orbit."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import rdvopt
from benchmarks.common import Options, scenario, timed_solve
from rdvopt.core.report import Table

_RADIUS, _MU = 6378.137, 398600.4418
#: The chaser's periapsis and apoapsis altitudes (km), its inclination, and the most days.
FAMILIES = {
    "250 to 400 km": lambda rng: (low := rng.uniform(250, 400), low + 20 * rng.random(), None, 5),
    "400 to 1,500 km": lambda rng: (low := rng.uniform(400, 1500), low * 1.05, None, 30),
    "medium": lambda rng: (low := rng.uniform(2000, 25000), low * rng.uniform(1, 1.2), None, 60),
    "geostationary": lambda rng: (35786 - 200 * rng.random(), 35786 + 200 * rng.random(), 0, 90),
    "transfer orbit": lambda rng: (rng.uniform(250, 600), 35786, rng.uniform(0, 28), 20),
    "Molniya": lambda rng: (rng.uniform(600, 1500), 39400, 63.4, 60),
    "250 km to geostationary": lambda rng: (250, 250 + 50 * rng.random(), rng.uniform(0, 28), 5),
    "250 km to Molniya": lambda rng: (250, 250 + 50 * rng.random(), 63.4, 5),
}
#: The same of a target that is not in an orbit like the chaser's.
_FAR = {"250 km to geostationary": (35786, 35786, 0), "250 km to Molniya": (600, 39400, 63.4)}
#: So many are also solved under J2.
_COMPARED = 40
_MODELS = (
    (rdvopt.MultiImpulse, {"impulses": 4}),
    (rdvopt.LambertRendezvous, {}),
    (rdvopt.MultiImpulse, {"impulses": 3}),
    (rdvopt.MultiImpulse, {"impulses": 5}),
    (rdvopt.Intercept, {}),
)


def seeded_pair(seed: int) -> tuple[str, type, dict[str, Any]]:
    """A family, a model and its keys. The target's node is near the chaser's."""
    rng, family = np.random.default_rng([29, seed]), list(FAMILIES)[seed % len(FAMILIES)]
    low, high, i, days = FAMILIES[family](rng)
    i, (node, apse) = rng.uniform(0, 110) if i is None else i, rng.uniform(0, 360, 2)

    def body(low: float, high: float, i: float) -> dict[str, Any]:
        a = _RADIUS + (low + high) / 2
        angles = np.array([i, node, apse, 0]) + rng.uniform(0, [1, 2, 3, 360])
        named = zip(("i", "raan", "argp", "mean_anomaly"), angles, strict=True)
        shape = {"a": f"{a} km", "e": abs(high - low) / (2 * a), "mean": True}
        return shape | {name: f"{angle} deg" for name, angle in named}

    above = rng.uniform(-100, 100) if family == "geostationary" else rng.uniform(50, 200)
    target = _FAR.get(family, (low + above, high + above, i))
    period = math.tau * math.sqrt((_RADIUS + sum(target[:2]) / 2) ** 3 / _MU) / 86400
    cls, own = _MODELS[seed % len(_MODELS)]
    keys = {
        "center": "earth",
        "dynamics": "full",
        "epoch": f"MJD2000 {rng.uniform(9000, 13000)}",
        "horizon": f"{2 * period * (days / (2 * period)) ** rng.random()} d",
        "chaser": body(low, high, i),
        "target": body(*target),
        "spacecraft": {"mass": "1000 kg", "isp": "300 s", "area": f"{rng.uniform(2, 15)} m2"},
    }
    return family, cls, keys | own


def _pairs(count: int) -> Iterator[Table]:
    outcomes: dict[str, list[tuple[float, float]]] = {family: [] for family in FAMILIES}
    failures, tried = [], Counter[str]()
    for seed in range(count):
        family, cls, keys = seeded_pair(seed)
        tried[family] += 1
        try:
            result, seconds = timed_solve(cls(**keys))
        except rdvopt.InputError as error:
            failures.append([str(seed), family, str(error)])
            continue
        if result.trajectory is None or not rdvopt.check(result).passed:
            failures.append([str(seed), family, result.message])
            continue
        plain = rdvopt.solve(cls(**keys | {"dynamics": "j2"})) if seed < _COMPARED else None
        outcomes[family].append(
            (seconds, result.objective / plain.objective if plain else math.nan)
        )
    rows = []
    for family, own in outcomes.items():
        seconds, ratios = np.transpose(own)
        figures = [*np.percentile(seconds, [50, 100]), *np.nanpercentile(ratios, [50, 100])]
        rows.append([family, f"{len(own)} of {tried[family]}", *(f"{x:.3g}" for x in figures)])
    columns = ["median CPU s", "most", "cost over J2's: median", "most"]
    yield Table("Seeded pairs in full forces", ["chaser", "flown", *columns], rows)
    if failures:
        yield Table("Not flown", ["seed", "chaser", "why"], failures)


def run(options: Options) -> Iterator[Table]:
    rows = []
    for name in ("tug-drop-off", "debris-removal", "geo-servicing"):
        plain = rdvopt.solve(scenario(name).replace(dynamics="j2"))
        began, cpu = time.perf_counter(), time.process_time()
        result = rdvopt.solve(scenario(name).replace(dynamics="full"))
        seconds = time.perf_counter() - began, time.process_time() - cpu
        objectives = (f"{each.objective:.6g}" for each in (plain, result))
        rows.append([name, result.status, *objectives, *(f"{x:.1f}" for x in seconds)])
    columns = ["scenario", "status", "under J2", "in full forces", "wall s", "CPU s"]
    yield Table("Tours in full forces", columns, rows)
    yield from _pairs(_COMPARED if options.quick else 200)
