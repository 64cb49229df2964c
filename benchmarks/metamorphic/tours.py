"""Tours and fleets with burns: leisurely and hurried, with windows and tanks that bind."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.metamorphic.harness import (
    Answer,
    Comparison,
    Family,
    Scenario,
    alike,
    solved,
    with_limits,
)

_EARTH_MU, _SUN_MU, _AU, _DAY = 398600.4418, 1.32712440018e11, 1.495978707e8, 86400.0
_RIVALS = {"anneal": {}, "de": {"max_evaluations": 50_000}, "highs": {"time_limit": 5}}
Rng = np.random.Generator
#: A scenario without its targets' terms, and the period of its orbits.
Setting = Callable[[Rng, int], tuple[dict[str, Any], float]]


def _orbits(rng: Rng, count: int, *ranges: tuple[float, float]) -> list[dict[str, Any]]:
    """Within ranges of a (km), e, i and the node (deg)."""
    low, high = np.transpose([*ranges, (0, 360), (0, 360)])
    return [
        {"name": f"B{k}", "a": f"{a:.0f} km", "e": round(e, 4)}
        | dict(zip(("i", "raan", "argp", "mean_anomaly"), map(_degrees, angles), strict=True))
        for k, (a, e, *angles) in enumerate(rng.uniform(low, high, (count, 6)).tolist())
    ]


def _degrees(angle: float) -> str:
    return f"{angle:.2f} deg"


def _seconds(time: float) -> str:
    return f"{time:.0f} s"


def _tour(
    rng: Rng, bodies: list[dict[str, Any]], period: float, turns: tuple[float, float], **keys: Any
) -> tuple[dict[str, Any], float]:
    """Each leg has a number of revolutions between the two `turns`."""
    share = period * math.exp(rng.uniform(*np.log(turns)))
    stay = share * rng.choice([0.0, 0.05, 0.2])
    scenario = {"kind": "tour", "center": "earth", "chaser": bodies[0], "targets": bodies[1:]}
    times = {"horizon": _seconds((share + stay) * len(bodies[1:])), "service_time": _seconds(stay)}
    return scenario | times | keys, period


def _period(a: float, mu: float = _EARTH_MU) -> float:
    return math.tau * math.sqrt(a**3 / mu)


def _asteroids(rng: Rng, count: int) -> tuple[dict[str, Any], float]:
    bodies = _orbits(rng, count + 1, (0.9 * _AU, 1.5 * _AU), (0, 0.2), (0, 5), (0, 360))
    return _tour(rng, bodies, _period(1.2 * _AU, _SUN_MU), (0.5, 6), center="sun")


def _near_geostationary(rng: Rng, count: int) -> tuple[dict[str, Any], float]:
    bodies = _orbits(rng, count + 1, (41950, 42400), (0, 0.005), (0, 2), (0, 360))
    return _tour(rng, bodies, _period(42164), (1, 30))


def _low_orbits(rng: Rng, count: int) -> tuple[dict[str, Any], float]:
    bodies = _orbits(rng, count + 1, (6950, 7300), (0, 0.02), (51, 52), (0, 2))
    return _tour(rng, bodies, _period(7100), (2, 120))


def _debris(rng: Rng, count: int) -> tuple[dict[str, Any], float]:
    i = rng.choice([53.0, 74.0, 98.0])
    bodies = _orbits(rng, count + 1, (6950, 7250), (0, 0.01), (i, i + 1), (0, 8))
    return _tour(rng, bodies, _period(7100), (60, 600), dynamics="j2")


def _slots(rng: Rng, count: int) -> tuple[dict[str, Any], float]:
    longitudes = rng.uniform(-100, 100, count + 1)
    bodies = [{"name": f"B{k}", "longitude": _degrees(x)} for k, x in enumerate(longitudes)]
    return _tour(rng, bodies, _DAY, (8, 50), epoch="2030-01-01", dynamics="j2")


def _horizon(scenario: Scenario) -> float:
    return float(scenario["horizon"].split()[0])


def _with_terms(rng: Rng, scenario: dict[str, Any]) -> dict[str, Any]:
    """Some have a window on a target, a return, or a choice of targets."""
    targets, horizon = list(scenario["targets"]), _horizon(scenario)
    if rng.random() < 0.4:
        opens = rng.uniform(0.0, 0.6) * horizon
        window = [_seconds(opens), _seconds(opens + rng.uniform(0.15, 0.4) * horizon)]
        targets[0] = targets[0] | {"window": window}
    extra: dict[str, Any] = [{}, {}, {"return_to_start": True}, {"visit": len(targets) - 1}][
        rng.integers(4)
    ]
    return scenario | {"targets": targets} | extra


def _tighter(rng: Rng, scenario: Scenario, period: float) -> dict[str, Any]:
    share = _horizon(scenario) / len(scenario["targets"])
    if rng.random() < 0.5:
        longest = math.exp(rng.uniform(math.log(min(2 * period, 0.5 * share)), math.log(share)))
        return with_limits(scenario, max_leg_time=_seconds(longest))
    if rng.random() < 0.5 and "limits" not in scenario:
        return with_limits(scenario, max_wait=_seconds(rng.uniform(0.05, 0.5) * share))
    *targets, last = scenario["targets"]
    window = ["0 s", _seconds(rng.uniform(0.3, 0.7) * _horizon(scenario))]
    return {**scenario, "targets": [*targets, last | {"window": window}]}


def _shared(rng: Rng, base: Answer, period: float) -> Iterator[Comparison]:
    scenario = base.scenario
    longer = _seconds(_horizon(scenario) * rng.uniform(1.05, 1.6))
    yield Comparison("more time", solved({**scenario, "horizon": longer}), base)
    yield Comparison("a looser limit", base, solved(_tighter(rng, scenario, period)))
    yield alike("another order", solved({**scenario, "targets": scenario["targets"][::-1]}), base)
    yield alike("another seed", solved(scenario, seed=int(rng.integers(1, 99))), base)
    solver = str(rng.choice(list(_RIVALS)))
    rival = solved(scenario, solver, int(rng.integers(99)), **_RIVALS[solver])
    yield Comparison("another solver", base, rival)


def _margin(rng: Rng) -> float:
    """The factor by which a tank that fits holds more than a known plan burns."""
    return 1 + math.exp(rng.uniform(math.log(0.003), math.log(0.03)))


def _one_vehicle(setting: Setting, rng: Rng) -> Iterator[Comparison]:
    scenario, period = setting(rng, int(rng.integers(3, 6)))
    if (choice := rng.random()) < 0.15:
        scenario = with_limits(scenario, max_wait=_seconds(rng.choice([0.0, 2.0]) * period))
    elif choice < 0.3:
        speed = 10.0 if scenario["center"] == "sun" else 0.05
        scenario["time_cost"] = f"{speed / _horizon(scenario)} km/s2"
    base = solved(scenario := _with_terms(rng, scenario))
    yield from _shared(rng, base, period)
    if base.cost < math.inf:
        budget = [{"max_delta_v": f"{_margin(rng) * base.result.trajectory.delta_v} km/s"}]
        yield Comparison("a tank that fits", solved(scenario | {"vehicles": budget}), base)
    if rng.random() < 0.5:
        yield Comparison("another vehicle", solved(scenario | {"vehicles": [{"count": 2}]}), base)
    else:
        more = 6 if "dynamics" in scenario else 3
        yield Comparison("more burns", solved(scenario | {"impulses": more}), base)


def _fleet(setting: Setting, rng: Rng) -> Iterator[Comparison]:
    """The least launch mass, where a tank decides how many vehicles fly."""
    scenario, period = setting(rng, int(rng.integers(4, 7)))
    *targets, depot = scenario["targets"]
    targets = [target | {"payload": f"{rng.uniform(20, 200):.0f} kg"} for target in targets]
    scenario = _with_terms(rng, scenario | {"targets": targets, "minimize": "launch-mass"})
    first, second = ({"dry_mass": f"{m:.0f} kg", "isp": "310 s"} for m in rng.uniform(500, 1200, 2))
    alone = solved(scenario | {"vehicles": [first]})
    if alone.cost == math.inf:
        return
    burnt, second = alone.result.vehicles[0]["propellant"], second | {"start": depot}
    fleet = [first | {"max_propellant": f"{_margin(rng) * burnt} kg"}, second]
    second["max_propellant"] = f"{rng.uniform(0.4, 0.8) * burnt} kg"
    yield Comparison("a tank that fits", solved(scenario | {"vehicles": fleet}), alone)
    fleet = [first | {"max_propellant": f"{rng.uniform(0.5, 0.95) * burnt} kg"}, second]
    base = solved(scenario | {"vehicles": fleet})
    yield from _shared(rng, base, period)
    yield Comparison("another vehicle", solved(scenario | {"vehicles": [*fleet, fleet[0]]}), base)


def _on_a_budget(rng: Rng) -> Iterator[Comparison]:
    """The least time, or the most targets, for so much delta-v."""
    setting = [_asteroids, _near_geostationary, _debris, _slots][rng.integers(4)]
    scenario, period = setting(rng, int(rng.integers(3, 6)))
    is_timed, least = rng.random() < 0.5, solved(scenario).cost
    goal = {"minimize": "time"} if is_timed else {"maximize": "prize"}
    budget = least * (rng.uniform(1.2, 2.0) if is_timed else rng.uniform(0.3, 0.9))
    base = solved(scenario | goal | {"vehicles": [{"max_delta_v": f"{budget} km/s"}]})
    yield from _shared(rng, base, period)


def _in_haste(rng: Rng) -> Iterator[Comparison]:
    """Time is so dear that a leg lasts a revolution or a few, however long the horizon."""
    scenario, period = [_low_orbits, _debris][rng.integers(2)](rng, int(rng.integers(3, 6)))
    price = math.exp(rng.uniform(math.log(1e-5), math.log(3e-4)))
    scenario |= {"time_cost": f"{price} km/s2", "service_time": _seconds(rng.uniform(0, period))}
    yield from _shared(rng, solved(scenario), period)


FAMILIES = {
    "tour in haste": Family(_in_haste, 8),
    "tour on a budget": Family(_on_a_budget, 8),
    "tour of asteroids": Family(partial(_one_vehicle, _asteroids), 14),
    "tour near geostationary": Family(partial(_one_vehicle, _near_geostationary), 12),
    "tour in low orbit": Family(partial(_one_vehicle, _low_orbits), 10),
    "tour under J2": Family(partial(_one_vehicle, _debris), 10),
    "tour of slots": Family(partial(_one_vehicle, _slots), 10),
    "fleet of slots": Family(partial(_fleet, _slots), 10),
    "fleet under J2": Family(partial(_fleet, _debris), 6),
    "fleet of asteroids": Family(partial(_fleet, _asteroids), 6),
}
