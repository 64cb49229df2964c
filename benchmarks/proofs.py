"""Proofs by interval branch and bound, and how `auto` and `partition` fare against them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import rdvopt
from benchmarks.common import Options, scenario, timed_solve
from benchmarks.populations import FAMILIES, random_earth_pair
from rdvopt.core.model import Model
from rdvopt.core.report import Table

_SECONDS = 30.0
_AUDITED = ("auto", "partition")
_TOLERANCE = 1e-5


@dataclass(frozen=True)
class _Outcome:
    result: rdvopt.Result
    seconds: float
    #: The audited solvers that fell short of the proof's answer, and that went under its bound.
    missed: list[str]
    undercut: list[str]

    @property
    def closed(self) -> bool:
        return self.result.status in ("optimal", "infeasible")

    @property
    def boxes(self) -> int:
        return self.result.statistics["boxes_examined"]


def _prove(model: Model) -> _Outcome:
    result, seconds = timed_solve(model, "interval", time_limit=_SECONDS)
    found = {name: rdvopt.solve(model, name).objective or math.inf for name in _AUDITED}
    best, bound = result.objective or math.inf, result.proof.bound
    missed = [name for name, cost in found.items() if cost > best + _TOLERANCE]
    undercut = [name for name, cost in found.items() if cost < bound - 1e-8]
    return _Outcome(result, seconds, missed, undercut)


def _earth(horizon: str, *orbits: tuple[float, ...]) -> Model:
    """Orbits are (a, e, i, raan, argp, true anomaly), in km and degrees."""
    chaser, target = (
        {"a": f"{a} km", "e": e}
        | {
            k: f"{v} deg"
            for k, v in zip(("i", "raan", "argp", "true_anomaly"), angles, strict=True)
        }
        for a, e, *angles in orbits
    )
    return rdvopt.LambertRendezvous(center="earth", horizon=horizon, chaser=chaser, target=target)


def _named_cases() -> dict[str, Model]:
    low = (7000, 0, 51, 0, 0, 0)
    return {
        "leo-to-geo (Chen et al.: out of memory at 528,850 boxes)": scenario("leo-to-geo"),
        "leo-to-geo in 10 days": scenario("leo-to-geo").replace(horizon="10 d"),
        "coplanar Hohmann": _earth("24 h", (6778, 0, 0, 0, 0, 0), (42164, 0, 0, 0, 0, 40)),
        "low orbits 20 km apart": _earth(
            "24 h", (6778, 0.001, 51.6, 0, 0, 0), (6798, 0.0005, 51.65, 0.05, 40, -35)
        ),
        "orbits that touch": _earth("12 h", low, (10000, 0.3, 51, 0, 0, 50)),
        "orbits that cross at a node": _earth("12 h", low, (7000, 0, 55, 0, 0, 20)),
        "orbits that cross in a plane": _earth("12 h", low, (8000, 0.2, 51, 0, 90, 20)),
        "phasing on a circle": _earth("12 h", low, (7000, 0, 51, 0, 0, 20)),
        "phasing on an ellipse": _earth("6 h", (9000, 0.2, 51, 0, 0, 0), (9000, 0.2, 51, 0, 0, 20)),
    }


def _asteroid_pairs(count: int, limits: dict[str, Any]) -> list[Model]:
    tour = scenario("asteroids-16").to_scenario()
    setting = {key: tour[key] for key in ("center", "epoch", "horizon")}
    pairs = list(itertools.permutations(tour["targets"], 2))
    return [
        rdvopt.LambertRendezvous(**setting, chaser=pairs[k][0], target=pairs[k][1], limits=limits)
        for k in np.random.default_rng(0).permutation(len(pairs))[:count]
    ]


def _with_limits(model: Any, rng: np.random.Generator) -> Model:
    """Each limit about one time in three, at a value that is likely to bind."""
    burn = max(impulse.size for impulse in rdvopt.solve(model).impulses)
    sizes = model.chaser.a, model.target.a
    limits = {
        "min_periapsis": f"{rng.uniform(0.7, 1) * min(sizes)} km",
        "max_semimajor_axis": f"{rng.uniform(0.4, 0.6) * sum(sizes)} km",
        "max_impulse": f"{rng.uniform(0.75, 1) * burn} km/s",
        "max_wait": f"{max(rng.uniform(-0.2, 0.3), 0) * model.horizon} s",
        "max_leg_time": f"{rng.uniform(0.03, 0.5) * model.horizon} s",
        "max_revolutions": int(rng.integers(2)),
        "direction": str(rng.choice(["prograde", "retrograde"])),
    }
    return model.replace(limits={k: v for k, v in limits.items() if rng.random() < 0.3})


def _populations(share: float) -> Iterator[tuple[str, list[Model]]]:
    rng = np.random.default_rng(0)
    many, few = round(100 * share), math.ceil(6 * share)
    yield "random Earth pairs", [random_earth_pair(rng) for _ in range(many)]
    yield (
        "with random limits",
        [_with_limits(random_earth_pair(rng), rng) for _ in range(many // 2)],
    )
    for family in FAMILIES:
        yield family, [random_earth_pair(rng, family) for _ in range(few)]
    yield (
        "asteroid pairs, 22 yr, legs of 730 d",
        _asteroid_pairs(4 * few, {"max_leg_time": "730 d"}),
    )
    yield "asteroid pairs, 22 yr", _asteroid_pairs(math.ceil(few / 3), {})


def _case_row(name: str, outcome: _Outcome) -> list[str]:
    result = outcome.result
    return [
        name,
        result.status,
        f"{1e3 * result.objective:.4f}",
        f"{1e3 * (result.objective - result.proof.bound):.3g}",
        str(outcome.boxes),
        f"{outcome.seconds:.2f}",
        ", ".join(outcome.missed + [f"{name} undercut" for name in outcome.undercut]) or "none",
    ]


def _population_row(name: str, outcomes: Sequence[_Outcome]) -> list[str]:
    seconds = [outcome.seconds for outcome in outcomes]
    return [
        name,
        str(len(outcomes)),
        str(sum(outcome.closed for outcome in outcomes)),
        f"{np.median([outcome.boxes for outcome in outcomes]):.0f}",
        f"{np.median(seconds):.2f}",
        f"{max(seconds):.2f}",
        *(str(sum(solver in outcome.missed for outcome in outcomes)) for solver in _AUDITED),
        str(sum(bool(outcome.undercut) for outcome in outcomes)),
    ]


def run(options: Options) -> Iterator[Table]:
    yield Table(
        "Proofs to 0.01 m/s",
        ["case", "status", "delta-v (m/s)", "gap (m/s)", "boxes", "CPU s", "missed by"],
        [_case_row(name, _prove(model)) for name, model in _named_cases().items()],
    )
    yield Table(
        f"Proofs of seeded populations, within {_SECONDS:g} s each",
        [
            *("population", "cases", "closed", "median boxes", "median CPU s", "most CPU s"),
            *(f"{solver} missed" for solver in _AUDITED),
            "bounds undercut",
        ],
        [
            _population_row(name, [_prove(model) for model in models])
            for name, models in _populations(0.1 if options.quick else 1.0)
        ],
    )
