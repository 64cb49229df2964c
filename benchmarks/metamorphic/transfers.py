"""Rendezvous and multi-impulse transfers, with and without J2, under limits that bind."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.metamorphic.harness import Comparison, Family, Scenario, alike, solved, with_limits

_MU = 398600.4418
#: The ranges of a (km), e, i and the node (deg) of both bodies, and of the horizon in revolutions.
_SETTINGS = [
    ([(6900, 7200), (0, 0.01), (97, 98.5), (0, 3)], (3, 300)),
    ([(6900, 7300), (0, 0.02), (51, 52), (0, 4)], (2, 100)),
    ([(41900, 42400), (0, 0.004), (0, 2), (0, 360)], (1.5, 30)),
    ([(9000, 24000), (0, 0.2), (10, 35), (0, 40)], (1.5, 8)),
    ([(24000, 27000), (0.6, 0.7), (60, 64), (0, 8)], (2, 20)),
]


def _scenario(rng: np.random.Generator, dynamics: str) -> tuple[dict[str, Any], float, float]:
    """With its horizon in s, and the lower of its bodies' periapses in km."""
    ranges, turns = _SETTINGS[rng.integers(len(_SETTINGS))]
    rows = rng.uniform(*np.transpose([*ranges, (0, 360), (0, 360)]), (2, 6))
    if rows[0, 1] > 0.5:
        rows[1, 4] = rows[0, 4] + rng.uniform(-10, 10)
    angles = "i", "raan", "argp", "mean_anomaly"
    chaser, target = (
        {"a": f"{a:.0f} km", "e": round(e, 4)}
        | {name: f"{angle:.2f} deg" for name, angle in zip(angles, rest, strict=True)}
        for a, e, *rest in rows.tolist()
    )
    period = math.tau * math.sqrt(rows[:, 0].max() ** 3 / _MU)
    horizon = round(period * math.exp(rng.uniform(*np.log(turns))))
    scenario = {"center": "earth", "dynamics": dynamics, "chaser": chaser, "target": target}
    return scenario | {"horizon": f"{horizon} s"}, horizon, min(rows[:, 0] * (1 - rows[:, 1]))


def _tightened(
    rng: np.random.Generator, scenario: Scenario, horizon: float, periapsis: float
) -> dict[str, Any]:
    """With one limit more."""

    def share(low: float, high: float) -> str:
        return f"{horizon * rng.uniform(low, high):.0f} s"

    choices = [
        with_limits(scenario, min_periapsis=f"{periapsis - rng.uniform(25, 50):.0f} km"),
        with_limits(scenario, max_leg_time=share(0.4, 0.7)),
        with_limits(scenario, max_wait=share(0.0, 0.2)),
        {**scenario, "launch_window": [share(0.1, 0.2), share(0.2, 0.4)]},
        {**scenario, "earliest_arrival": share(0.8, 1.0)},
    ]
    if scenario["kind"] == "multi-impulse":
        choices += [{**scenario, "min_coast": share(0.08, 0.3)}] * 2
    new = [choice for choice in choices if _keys(choice) > _keys(scenario)]
    # A window that opens after the longest wait would be a contradiction.
    new = [choice for choice in new if not {"max_wait", "launch_window"} <= _keys(choice)]
    new = [choice for choice in new if not {"max_leg_time", "earliest_arrival"} <= _keys(choice)]
    return new[rng.integers(len(new))]


def _keys(scenario: Scenario) -> set[str]:
    return {*scenario, *scenario.get("limits", ())} - {"limits"}


def _transfers(kind: str, dynamics: str, rng: np.random.Generator) -> Iterator[Comparison]:
    scenario, horizon, periapsis = _scenario(rng, dynamics)
    scenario["kind"], burns = kind, int(rng.integers(2, 5))
    if kind == "multi-impulse":
        scenario["impulses"] = burns
    scenario = _tightened(rng, scenario, horizon, periapsis)
    base = solved(scenario)
    longer = scenario | {"horizon": f"{horizon * rng.uniform(1.1, 2):.0f} s"}
    yield Comparison("more time", solved(longer), base)
    yield Comparison("a looser limit", base, solved(_tightened(rng, scenario, horizon, periapsis)))
    more = {
        "kind": "multi-impulse",
        "impulses": scenario.get("impulses", 1) + int(rng.integers(1, 3)),
    }
    yield Comparison("more burns", solved(scenario | more), base)
    if dynamics == "j2" or kind == "multi-impulse":
        yield alike("another seed", solved(scenario, seed=1), base)
    if dynamics == "two-body":
        others = ["partition", "ipopt", "de"] if kind == "rendezvous" else ["de"]
        rival = solved(scenario, str(rng.choice(others)), max_evaluations=20_000)
        yield Comparison("another solver", base, rival)
    if kind == "multi-impulse" and rng.random() < 0.3:
        target = {key: x for key, x in scenario["target"].items() if key != "mean_anomaly"}
        yield Comparison("a looser limit", solved(scenario | {"target": target}), base)


FAMILIES = {
    f"{kind}, {dynamics}": Family(partial(_transfers, kind, dynamics), 12)
    for kind in ("rendezvous", "multi-impulse")
    for dynamics in ("two-body", "j2")
}
