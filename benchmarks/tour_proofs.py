"""Proofs of whole tours: their reach, an audit of their bounds, and how `auto` fares."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import rdvopt
from benchmarks.common import Options, scenario, timed_solve
from benchmarks.populations import EARTH_MU, near_earth_asteroids
from benchmarks.tours import ROUTING_FILE, asteroid_routing
from rdvopt.core.report import Table
from rdvopt.core.run import Run
from rdvopt.routing.sequencing import PLANNED_LEG
from rdvopt.transfers.two_burn.interval import legs as interval_legs

KINDS = list(itertools.product(("sun", "earth"), ("leisurely", "hurried")))
_YEAR = 365.25 * 86400
#: The boxes that one generated tour may take, and the dates of its grid.
_BOXES, _DATES = 60_000, 200
#: So many proved tours are solved again with spoilt bounds.
_CONTROLS = 20
_RIVALS: dict[str, dict[str, Any]] = {
    "auto": {},
    "anneal": {"max_evaluations": 30_000},
    "de": {"max_evaluations": 5_000},
}


class _Tour(rdvopt.Tour):
    def explain_failure(self, run: Run) -> str:
        """That takes several more searches."""
        return ""


def _satellites(rng: np.random.Generator, count: int) -> tuple[list[dict[str, Any]], float]:
    """A cluster at any height, and its period."""
    size, tilt, node = (
        math.exp(rng.uniform(math.log(8000), math.log(42000))),
        *rng.uniform(5, 95, 2),
    )
    return [
        {"name": f"made-up {k}", "a": f"{size * rng.uniform(0.95, 1.25)} km"}
        | {"e": rng.uniform(0, 0.1), "i": f"{tilt + rng.uniform(-4, 4)} deg"}
        | {"raan": f"{node + rng.uniform(-5, 5)} deg", "argp": f"{rng.uniform(0, 360)} deg"}
        | {"mean_anomaly": f"{rng.uniform(0, 360)} deg"}
        for k in range(count)
    ], math.tau * math.sqrt(size**3 / EARTH_MU)


def generated_tour(seed: int, most_targets: int = 5) -> Any:
    """Of each of the KINDS in turn. It has each rule and limit about one time in five."""
    rng, (center, pace) = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    count = min(int(rng.choice([2, 3, 4, 5], p=[0.35, 0.3, 0.2, 0.15])), most_targets)
    bodies, period = near_earth_asteroids(rng, count + 1), _YEAR
    if center == "earth":
        bodies, period = _satellites(rng, count + 1)
    chaser, *targets = bodies

    def sometimes() -> bool:
        return bool(rng.random() < 0.2)

    def times(*revolutions: float) -> list[str]:
        return [f"{each * period} s" for each in revolutions]

    keys: dict[str, Any] = {"return_to_start": sometimes()}
    if sometimes():
        keys["visit"] = int(rng.integers(1, count))
    share = rng.uniform(1.2, 2) if pace == "leisurely" else rng.uniform(0.35, 0.9)
    span = share * (keys.get("visit", count) + keys["return_to_start"])
    keys["horizon"], keys["service_time"] = times(span, rng.uniform(0, 0.1) * share)
    if sometimes():
        keys["time_cost"] = f"{rng.uniform(0.1, 1.5) / period} km/s2"
    if sometimes():
        targets[0]["window"] = times(*np.sort(rng.uniform(0, span, 2)))
    if sometimes():
        edges = np.sort(rng.uniform(0, span, 4))
        targets[-1]["window"] = [times(*edges[:2]), times(*edges[2:])]
    if sometimes():
        targets[0] |= {"after": targets[-1]["name"], "service_time": times(0.2 * share)[0]}
    limits = {
        "max_wait": times(max(rng.uniform(-0.1, 0.4), 0) * share)[0],
        "max_leg_time": times(rng.uniform(0.5, 1) * share)[0],
        "max_revolutions": int(rng.integers(2)),
        "direction": "prograde",
        "max_impulse": f"{rng.uniform(3, 8) * (2 if center == 'sun' else 0.5) / share} km/s",
        "min_periapsis": "0.7 au" if center == "sun" else "6800 km",
        "blackouts": [times(*(rng.uniform(0, span) + np.array([0, 0.3 * share])))],
        "min_coast": times(rng.uniform(0, 0.3) * share)[0],
    }
    keys["limits"] = {name: value for name, value in limits.items() if sometimes()}
    return _Tour(center=center, dynamics="two-body", chaser=chaser, targets=targets, **keys)


def on_a_grid(tour: Any, dates: int = _DATES) -> float:
    """The best checked tour on evenly spaced dates, by trying every order; infinite if none."""
    routing, kind, run = tour.problem.routing, tour.problem.legs, Run(tour)
    times = np.linspace(0.0, routing.horizon, dates)
    first, last = np.triu_indices(dates, 1)
    tables = {}
    for pair in itertools.permutations(range(routing.nodes), 2):
        legs = np.zeros(len(first), PLANNED_LEG)
        legs["origin"], legs["destination"] = pair
        legs["departure"], legs["arrival"] = times[first], times[last]
        costs = kind.estimate(*(legs[name] for name in PLANNED_LEG.names[1:5]))
        opens, closes = (ends[pair[1]] for ends in routing.by_node[1:3])
        is_kept = (opens <= times[last]) & (times[last] <= closes)
        is_kept &= times[last] - times[first] <= routing.max_leg_time
        tables[pair] = np.full((dates, dates), math.inf)
        tables[pair][first, last] = np.where(is_kept, costs + routing.leg_penalties(legs), math.inf)
    for order in itertools.permutations(range(1, routing.nodes), routing.visits):
        pairs = list(itertools.pairwise([0, *order, *[0] * routing.return_to_start]))
        costs, steps = np.append(0.0, np.full(dates - 1, math.inf)), []
        for pair in pairs:
            waits = times - times[:, None] - routing.by_node.service_time[pair[0]]
            ready = np.where((waits >= 0) & (waits <= routing.max_wait), costs[:, None], math.inf)
            totals = ready.min(axis=0)[:, None] + tables[pair]
            steps.append((pair, ready.argmin(axis=0), totals.argmin(axis=0)))
            costs = totals.min(axis=0)
        costs += routing.time_cost * times
        if costs.min() < (run.best.objective if run.best else math.inf):
            plan, arrival = [], costs.argmin()
            for pair, arrivals, departures in reversed(steps):
                departure = departures[arrival]
                plan.insert(0, (0, *pair, times[departure], times[arrival], 0.0))
                arrival = arrivals[departure]
            run.offer(tour.route_enclosure(run), np.array(plan, PLANNED_LEG))
    return run.best.objective if run.best else math.inf


class Audit(NamedTuple):
    result: rdvopt.Result
    #: By rival, the cost of its checked answer.
    found: dict[str, float]

    @property
    def least(self) -> float:
        return min(self.result.objective or math.inf, *self.found.values())

    @property
    def is_false(self) -> bool:
        """A bound that the solver's own answer refuted has been dropped."""
        proof = self.result.proof
        return proof is None or proof.bound > self.least * (1 + 1e-9)


def _proof(tour: Any, boxes: int) -> rdvopt.Result:
    return rdvopt.solve(tour, rdvopt.solvers.Interval(max_boxes=boxes))


def audit(tour: Any, rivals: Sequence[str] = tuple(_RIVALS), boxes: int = _BOXES) -> Audit:
    found = {name: rdvopt.solve(tour, name, **_RIVALS[name]).objective for name in rivals}
    found = {name: math.inf if cost is None else cost for name, cost in found.items()}
    return Audit(_proof(tour, boxes), found | {"grid": on_a_grid(tour)})


@contextmanager
def spoilt_bounds(factor: float) -> Iterator[None]:
    """The control: the bound of every box is too high by this factor."""
    true_bounds = interval_legs.bound_boxes

    def spoilt(*arguments: Any) -> tuple[Any, Any]:
        least, sides = true_bounds(*arguments)
        return factor * least, sides

    with mock.patch.object(interval_legs, "bound_boxes", spoilt):
        yield


def _audit_row(name: str, audits: Sequence[Audit]) -> list[str]:
    proved = [each for each in audits if each.result.status == "optimal"]
    counts = [
        len(audits),
        len(proved),
        sum(each.result.status == "infeasible" for each in audits),
        sum(each.is_false for each in audits),
        sum(each.found["auto"] <= 1.001 * each.result.objective for each in proved),
        sum(each.found["auto"] > 1.001 * each.least for each in audits),
    ]
    return [name, *map(str, counts)]


def _reach_row(name: str, tour: Any) -> list[str]:
    result, seconds = timed_solve(tour, "interval", time_limit=1800)
    figures = f"{result.objective:.4f}", f"{result.proof.bound:.4f}", f"{seconds:.1f}"
    return [name, result.status, *figures, f"{result.statistics['boxes_examined']:,}"]


def run(options: Options) -> Iterator[Table]:
    names = ["asteroids-4", "asteroids-8", "asteroids-16"][: 1 if options.quick else 3]
    rows, name = [_reach_row(name, scenario(name)) for name in names], "Asteroid Routing Problem"
    if not options.quick:
        largest = scenario("asteroids-16")
        twelve = largest.replace(targets=largest.to_scenario()["targets"][:12], horizon="43.5 yr")
        rows.append(_reach_row("its first 12 targets", twelve))
    if (file := options.find(ROUTING_FILE)) is None:
        rows.append([name, f"skipped: no {ROUTING_FILE} in --data", *[""] * 4])
    elif not options.quick:
        rows.append(_reach_row(name, asteroid_routing(file, 10)))
    columns = ["case", "status", "objective (km/s)", "bound (km/s)", "CPU s", "boxes"]
    yield Table("Proofs of tours, within 30 minutes each", columns, rows)

    tours = [generated_tour(seed) for seed in range(20 if options.quick else 300)]
    audits = [audit(tour) for tour in tours]
    rows = [_audit_row(", ".join(kind), audits[k :: len(KINDS)]) for k, kind in enumerate(KINDS)]
    proved = [each for each in audits if each.result.status == "optimal"][:_CONTROLS]
    with spoilt_bounds(1.02):
        controls = [Audit(_proof(each.result.model, _BOXES), each.found) for each in proved]
    rows.append(_audit_row("the control: bounds 2 % too high", controls))
    columns = ["tours", "cases", "optimal", "infeasible", "false bounds"]
    columns += ["auto within 0.1 % of the optimum", "auto beaten by 0.1 %"]
    yield Table(f"Generated tours, within {_BOXES:,} boxes each", columns, rows)
