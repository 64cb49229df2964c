"""Low thrust: made-up transfers, and small tours near the Earth's orbit and in the main belt."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.metamorphic.harness import Comparison, Family, alike, solved, with_limits


def made_up_body(rng: np.random.Generator, a: float, spread: float) -> dict[str, Any]:
    """Its size is within `spread` of `a`, in au, and its longitude within twice as many radians."""
    raan, argp, longitude = *rng.uniform(0, 360, 2), np.degrees(rng.uniform(-2, 2) * spread)
    angles = {"i": rng.uniform(0, 3), "raan": raan, "argp": argp}
    angles["mean_anomaly"] = (longitude - raan - argp) % 360
    shape = {"a": f"{a * (1 + rng.uniform(-1, 1) * spread)} au", "e": rng.uniform(0, spread)}
    return shape | {name: f"{value} deg" for name, value in angles.items()}


def _craft(thrust: float) -> dict[str, str]:
    return {"mass": "2000 kg", "thrust": f"{thrust} N", "isp": "3000 s"}


def _transfers(rng: np.random.Generator) -> Iterator[Comparison]:
    days, thrust = rng.uniform(400, 900), rng.uniform(0.4, 1.0)
    scenario = {
        "kind": "low-thrust",
        "center": "sun",
        "chaser": made_up_body(rng, 1.0, 0.1),
        "target": made_up_body(rng, rng.uniform(1.0, 1.3), 0.2),
        "horizon": f"{days} d",
        "spacecraft": _craft(thrust),
    }
    if rng.random() < 0.5:
        scenario |= {"launch_window": ["0 d", f"{0.4 * days} d"], "earliest_arrival": "0 d"}
        scenario = with_limits(scenario, max_leg_time=f"{0.8 * days} d")
        yield Comparison(
            "a looser limit", solved(scenario | {"limits": {}}), base := solved(scenario)
        )
    else:
        base = solved(scenario)
    yield Comparison("more time", solved(scenario | {"horizon": f"{1.3 * days} d"}), base)
    yield Comparison("more thrust", solved(scenario | {"spacecraft": _craft(1.5 * thrust)}), base)
    yield alike("another seed", solved(scenario, seed=1), base)
    if rng.random() < 0.3:
        yield Comparison("another solver", base, solved(scenario, "ipopt"))


def _tours(rng: np.random.Generator) -> Iterator[Comparison]:
    a, spread, leg = (2.8, 0.04, 300) if rng.random() < 0.5 else (1.05, 0.1, 400)
    days, thrust = 3 * leg * rng.uniform(0.9, 1.2), rng.uniform(0.7, 1.0)
    targets = [made_up_body(rng, a, spread) | {"name": name, "payload": "40 kg"} for name in "ABC"]
    scenario = {
        "kind": "tour",
        "center": "sun",
        "chaser": made_up_body(rng, a, spread),
        "targets": targets,
        "horizon": f"{days} d",
        "service_time": "20 d",
        "spacecraft": _craft(thrust),
    }
    base = solved(scenario)
    yield Comparison("more time", solved(scenario | {"horizon": f"{1.1 * days} d"}), base)
    yield Comparison("more thrust", solved(scenario | {"spacecraft": _craft(1.2 * thrust)}), base)
    tighter = with_limits(scenario, max_leg_time=f"{0.4 * days} d")
    yield Comparison("a looser limit", base, solved(tighter))
    yield alike("another order", solved(scenario | {"targets": targets[::-1]}, seed=1), base)
    yield Comparison("another solver", base, solved(scenario, "labels"))


def _launched_tours(rng: np.random.Generator) -> Iterator[Comparison]:
    days, thrust = rng.uniform(1100, 1500), rng.uniform(0.5, 0.8)
    targets = [made_up_body(rng, 1.1, 0.15) | {"name": name, "payload": "40 kg"} for name in "ABCD"]
    scenario = {
        "kind": "tour",
        "center": "sun",
        "epoch": "2030-09-22",
        "chaser": "earth",
        "launch_v_infinity": "2 km/s",
        "launch_window": ["0 d", "400 d"],
        "targets": targets,
        "visit": 2,
        "horizon": f"{days} d",
        "service_time": "30 d",
        "spacecraft": _craft(thrust),
    }
    base = solved(scenario)
    yield Comparison("more time", solved(scenario | {"horizon": f"{1.1 * days} d"}), base)
    yield Comparison("a looser limit", solved(scenario | {"launch_v_infinity": "3 km/s"}), base)
    opens = rng.uniform(0, 300)
    window = {"launch_window": [f"{opens} d", f"{opens + 100} d"]}
    yield Comparison("a looser limit", base, solved(scenario | window))
    yield alike("another seed", solved(scenario, seed=1), base)


FAMILIES = {
    "low-thrust transfer": Family(_transfers, 18),
    "low-thrust tour": Family(_tours, 14),
    "launched low-thrust tour": Family(_launched_tours, 8),
}
