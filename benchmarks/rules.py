"""Tours under rules: against brute force, and beside the plain tour's time."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import rdvopt
from benchmarks.common import Options, scenario, timed_solve
from benchmarks.generated_rules import FORMS, Case, binding_rules, routes_of
from rdvopt.core.report import Table

SOLVERS = "auto", "labels", "highs", "cpsat", "anneal", "de"
#: Each rule alone, those on dates and orders together, and all.
MIXES = [*((form,) for form in FORMS), ("after", "windows", "lighting", "decay"), FORMS]
#: One vehicle on Lambert arcs; 4 targets of 12 under J2.
TOURS = {
    "asteroids-8": SOLVERS,
    "debris-removal": ("labels", "highs", "cpsat", "anneal"),
}


def against_brute_force(is_tour: bool, seeds: range) -> Table:
    counts = {solver: Counter[str]() for solver in SOLVERS}
    for seed in seeds:
        case = Case(seed, MIXES[seed % len(MIXES)], is_tour)
        least, routes = case.brute_force()
        spent = sum(leg[4] for route in routes for leg in route)
        for solver, own in counts.items():
            try:
                result = rdvopt.solve(case.model, solver)
            except rdvopt.Unsupported:
                continue
            value = case.value_of(result) if result.trajectory else math.inf
            is_wrong = result.trajectory and not math.isclose(value, result.objective or 0.0)
            is_proved = result.status in ("optimal", "infeasible")
            counted = {
                "cases": True,
                "with a plan": routes,
                "found": routes and result.trajectory,
                "as good": routes and value <= least + 1e-9 * spent,
                "proved": is_proved,
                "false claims": is_wrong or (is_proved and not math.isclose(value, least)),
            }
            own.update({name: int(bool(is_so)) for name, is_so in counted.items()})
    rows = [[solver, *map(str, own.values())] for solver, own in counts.items() if own]
    title = "Tours, against a grid of dates" if is_tour else "Tables of arcs, against brute force"
    return Table(title, ["solver", *counts["auto"]], rows)


def beside_the_plain_tour(name: str, solvers: Sequence[str]) -> Table:
    """Each rule is drawn so that the plain tour's best answer breaks it."""
    keys, routes, rows = _keys(name), routes_of(rdvopt.solve(scenario(name))), []
    for solver in solvers:
        plain, seconds = min(
            (timed_solve(scenario(name), solver) for _ in "12"), key=lambda r: r[1]
        )
        rows.append([solver, f"{plain.objective:.4g}, {seconds:.2f} s"])
        for forms in MIXES[:-1]:
            rules = binding_rules(routes, forms, scenario(name).horizon, np.random.default_rng(0))  # type: ignore[attr-defined]
            for windows in rules.windows.values():
                windows[:] = [[f"{end} s" for end in window] for window in windows]  # type: ignore[misc]
            own = {"targets": [target | rules.keys(target["name"]) for target in keys["targets"]]}
            if rules.cap:
                own["limits"] = keys.get("limits", {}) | {"max_leg_delta_v": f"{rules.cap} km/s"}
            model = rules.subclass(rdvopt.Tour)(**keys | own | rules.keys())
            result, taken = timed_solve(model, solver)
            value = f"{result.objective:.4g}" if result.trajectory else "none"
            rows[-1].append(f"{value}, {taken / seconds:.1f}")
    title = f"{name}: the objective, and the time as a multiple of the plain tour's"
    return Table(title, ["solver", "plain", *FORMS, "mixed"], rows)


class Extended(rdvopt.Tour):
    def extend_milp(self, model: Any) -> None:
        import pyomo.environ as pyo

        first, then = (model.arcs.destination == name for name in ("2007 UN12", "2001 GP2"))
        model.order = pyo.Constraint(
            expr=model.total((1.0 * first - then) * model.arcs.arrival) <= 0
        )


def one_precedence() -> Table:
    keys, after = _keys("asteroids-8"), {"2001 GP2": {"after": "2007 UN12"}}
    targets = [target | after.get(target["name"], {}) for target in keys["targets"]]
    models = {"after": rdvopt.Tour(**keys | {"targets": targets}), "extend_milp": Extended(**keys)}
    solved = ((name, *timed_solve(model)) for name, model in models.items())
    rows = [[name, f"{result.objective:.5g}", f"{seconds:.1f}"] for name, result, seconds in solved]
    return Table("One precedence in asteroids-8", ["written by", "km/s", "CPU s"], rows)


def _keys(name: str) -> dict[str, Any]:
    return {key: value for key, value in scenario(name).to_scenario().items() if key != "kind"}


def run(options: Options) -> Iterator[Table]:
    yield against_brute_force(False, range(100, 132 if options.quick else 260))
    yield against_brute_force(True, range(100, 108 if options.quick else 124))
    for name in [*TOURS][: 1 if options.quick else None]:
        yield beside_the_plain_tour(name, TOURS[name])
    yield one_precedence()
