"""Intercepts: made-up pairs about the Sun and the Earth, with waits and limits that bind."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import rdvopt
from benchmarks.metamorphic.harness import Comparison, Family, solved, with_limits
from rdvopt.dynamics.center import BODIES

_RIVALS = ("descent", "de", "partition", "ga", "newton")
_BLACK_BOX_RIVALS = ("de", "ga")


def made_up_orbit(rng: np.random.Generator, periapsis: float, e: float, i: float) -> dict[str, Any]:
    angles = {name: f"{rng.uniform(0, 360):.1f} deg" for name in ("raan", "argp", "mean_anomaly")}
    return {"a": f"{periapsis / (1 - e):.0f} km", "e": round(e, 3), "i": f"{i:.2f} deg", **angles}


def _intercepts(rng: np.random.Generator, is_oblate: bool) -> Iterator[Comparison]:
    center = "earth" if is_oblate or rng.random() < 0.5 else "sun"
    low, tilt = (6800.0, 60.0) if center == "earth" else (1.1e8, 12.0)
    radii = low * rng.uniform(1, [1.4, 3.0])
    chaser, target = (
        made_up_orbit(rng, radius, rng.uniform(0, most), rng.uniform(0, tilt))
        for radius, most in zip(radii, (0.2, 0.5), strict=True)
    )
    period = 2 * np.pi * np.sqrt(radii.max() ** 3 / BODIES[center].mu)
    horizon = period * rng.uniform(0.7, 4)
    wait = horizon * rng.choice([0, 0.2, 0.6])
    scenario = {
        "kind": "intercept",
        "center": center,
        "dynamics": "j2" if is_oblate else "two-body",
        "chaser": chaser,
        "target": target,
        "horizon": f"{horizon:.0f} s",
        "minimize": str(rng.choice(["delta-v", "delta-v", "energy"])),
        "limits": {"max_wait": f"{wait:.0f} s"},
    }
    base = solved(scenario)
    yield Comparison("more time", solved(scenario | {"horizon": f"{1.6 * horizon:.0f} s"}), base)
    longer = with_limits(scenario, max_wait=f"{wait + 0.3 * horizon:.0f} s")
    yield Comparison("a looser limit", solved(longer), base)
    tighter = [
        {"max_leg_time": f"{0.5 * horizon:.0f} s"},
        {"min_periapsis": f"{0.95 * radii.min():.0f} km"},
        {"max_revolutions": 0},
    ][rng.integers(3)]
    yield Comparison("a looser limit", base, solved(with_limits(scenario, **tighter)))
    rival = str(rng.choice(_BLACK_BOX_RIVALS if is_oblate else _RIVALS))
    yield Comparison(
        "another solver",
        base,
        solved(scenario, rival, max_evaluations=3000 if is_oblate else 20_000),
    )
    yield Comparison("another seed", base, solved(scenario, seed=1))
    if base.result.impulses and scenario["minimize"] == "delta-v":
        size, hasty = base.result.impulses[0].size, scenario | {"minimize": "time"}
        weak, strong = (
            solved(with_limits(hasty, max_impulse=f"{share * size:.6f} km/s")) for share in (1.1, 2)
        )
        yield Comparison("a looser limit", strong, weak)
        # The plan of least delta-v keeps that limit too, and so bounds the least time.
        timed = base._replace(result=_timed(base.result))
        yield Comparison("another solver", weak, timed)


def _timed(result: rdvopt.Result) -> rdvopt.Result:
    assert result.trajectory is not None
    return replace(
        result, trajectory=replace(result.trajectory, objective=result.trajectory.duration)
    )


FAMILIES = {
    "intercept": Family(partial(_intercepts, is_oblate=False), 12),
    "intercept under J2": Family(partial(_intercepts, is_oblate=True), 5),
}
