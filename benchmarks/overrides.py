"""A subclass's own `objective` and `constraints`: beside the same rule as a key, and proved."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import rdvopt
from benchmarks.common import Options, scenario, timed_solve
from benchmarks.generated_prices import Case, forms_of
from rdvopt.core.model import Model
from rdvopt.core.report import Table
from rdvopt.core.run import Budget, Run
from rdvopt.core.units import DAY

Measure = Callable[[rdvopt.Trajectory], Any]


def overridden(parent: Model, price: Measure | None = None, rule: Measure | None = None) -> Model:
    """The same scenario in a subclass that adds a price to the objective, or one constraint."""
    base, methods = type(parent), dict[str, Any](__module__=__name__)
    if price:
        methods["objective"] = lambda self, answer: base.objective(self, answer) + price(answer)
    if rule:
        methods["constraints"] = lambda self, answer: {"rule": rule(answer)}
    fields = {key: value for key, value in parent.to_scenario().items() if key != "kind"}
    return type("Overridden", (base,), methods)(**fields)


def met(answer: rdvopt.Trajectory, body: str) -> float:
    return next(encounter.t for encounter in answer.encounters if encounter.body == body)


class Twins(NamedTuple):
    """One rule, as keys of a bundled scenario and as an override."""

    name: str
    title: str
    keys: dict[str, Any]
    rule: Measure | None = None
    price: Measure | None = None

    def models(self) -> tuple[Model, Model]:
        plain, keys = scenario(self.name), dict(self.keys)
        fields = plain.to_scenario()
        keys["limits"] = fields.get("limits", {}) | keys.get("limits", {})
        if each := keys.pop("each", None):
            keys["targets"] = [one | each.get(one["name"], {}) for one in fields["targets"]]
        return plain.replace(**keys), overridden(plain, self.price, self.rule)


def _deadline(name: str, days: float) -> Twins:
    return Twins(
        name, f"Done in {days} d", {"horizon": f"{days} d"}, lambda a: a.duration / DAY - days
    )


TWINS = [
    Twins(
        "asteroids-8",
        "2007 UN12 before 2001 GP2",
        {"each": {"2001 GP2": {"after": "2007 UN12"}}},
        lambda a: met(a, "2007 UN12") - met(a, "2001 GP2"),
    ),
    _deadline("asteroids-4", 2000),
    _deadline("main-belt-miners", 850),
    Twins(
        "leo-to-geo",
        "No burn from 40,000 to 70,000 s, as a yes or a no",
        {"limits": {"blackouts": [["40000 s", "70000 s"]]}},
        lambda a: any(40_000 < burn.t < 70_000 for burn in a.impulses),
    ),
    Twins("intercept", "A price on time", {"time_weight": 0.02}, price=lambda a: 0.02 * a.duration),
    Twins(
        "earth-venus-impulses",
        "No burn over 1.8 km/s",
        {"limits": {"max_impulse": "1.8 km/s", "min_coast": "1 s"}},
        lambda a: max(burn.size for burn in a.impulses) - 1.8,
    ),
    Twins(
        "earth-earth-jupiter-impulses",
        "The flyby after 1,020 d",
        {"flybys": [{"planet": "earth", "min_radius": "6878 km", "window": ["1020 d", "2000 d"]}]},
        lambda a: 1020 - a.encounters[1].t / DAY,
    ),
    Twins(
        "earth-mars-free-dates",
        "A flight of at most 280 d",
        {"limits": {"max_leg_time": "280 d"}},
        lambda a: np.ptp(a.samples.t) / DAY - 280,
    ),
    Twins(
        "prisma",
        "No burn before 10,000 s",
        {"limits": {"blackouts": [["-1 s", "10000 s"]]}},
        lambda a: 10_000 - a.impulses[0].t,
    ),
    Twins(
        "prisma",
        "No burn over 30 mm/s",
        {"limits": {"max_impulse": "0.03 m/s", "min_coast": "1 s"}},
        lambda a: [burn.size - 3e-5 for burn in a.impulses],
    ),
]


def beside_keys(twins: list[Twins]) -> Table:
    rows = []
    for each in twins:
        rows.append([each.name, each.title])
        for result, seconds in map(timed_solve, each.models()):
            rows[-1] += [
                f"{result.objective:.6g}" if result.trajectory else "none",
                f"{seconds:.1f}",
            ]
    columns = ["scenario", "rule", "as keys", "CPU s", "as an override", "CPU s"]
    return Table("One rule, written in two ways", columns, rows)


def bound_under(model: Model, ceiling: float) -> float:
    """The proof's bound when it is told only that an answer costs less than `ceiling`.

    An ordinary proof finds the optimum early, and that hides a bound which wrongly rules it out.
    """
    run = Run(model, budget=Budget(evaluations=20_000))
    whole = model.enclosure(run)  # type: ignore[attr-defined]
    blind = replace(
        whole,
        bounds=lambda lower, upper, _: whole.bounds(lower, upper, ceiling),
        candidates=lambda centres: (centres, np.full(len(centres), math.inf)),
    )
    rdvopt.solvers.Interval().solve(blind, run)
    return run.proof.bound if run.proof else -math.inf


def proofs_against_a_grid(seeds: range) -> Table:
    rows = []
    for seed in seeds:
        case = Case(seed, forms_of(seed))
        least, (result, seconds) = case.least_on_a_grid(), timed_solve(case.model, "interval")
        bounds = result.proof.bound, bound_under(case.model, least + 1e-4)  # type: ignore[union-attr]
        found = rdvopt.solve(case.model).objective
        is_closed = result.status in ("optimal", "infeasible")
        is_reached = (
            found is None
            if result.objective is None
            else (found or math.inf) < result.objective + 1e-6
        )
        rows.append([is_closed, max(bounds) > least + 1e-9, is_reached, seconds])
    *counts, seconds = np.transpose(rows)
    row = [
        len(rows),
        *(int(each.sum()) for each in counts),
        *np.percentile(seconds, [50, 100]).round(2),
    ]
    columns = ["cases", "closed", "bound over the grid", "auto reaches", "median CPU s", "most"]
    return Table("Proofs under prices and bans, against a dense grid", columns, [[*map(str, row)]])


def by_revolutions() -> Table:
    model, rows = scenario("earth-venus-revolutions"), []
    for count, published in zip(
        (2, 3, 4, 5), (1036.325, 1290.570, 1259.688, 1006.549), strict=True
    ):
        result, seconds = timed_solve(model.replace(limits={"revolutions": count}))
        rows.append([str(count), f"{published:.3f}", f"{result.final_mass:.3f}", f"{seconds:.1f}"])
    return Table("Earth to Venus under thrust", ["revolutions", "TOPS (kg)", "kg", "CPU s"], rows)


def run(options: Options) -> Iterator[Table]:
    yield beside_keys(TWINS[:: 5 if options.quick else 1])
    yield proofs_against_a_grid(range(100, 113 if options.quick else 139))
    yield by_revolutions()
