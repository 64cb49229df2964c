"""Tours under rules: against brute force, beside the plain tour's time, and as overrides."""

import math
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
#: One vehicle on Lambert arcs; 4 targets of 12 under J2; a fleet with tanks and windows.
TOURS = "asteroids-8", "debris-removal", "geo-servicing"


def against_brute_force(is_tour: bool, seeds: range, solvers: Sequence[str] = SOLVERS) -> Table:
    excesses: dict[str, list[float]] = {solver: [] for solver in solvers}
    wrong = dict.fromkeys(solvers, 0)
    for seed in seeds:
        case = Case(seed, MIXES[seed % len(MIXES)], is_tour)
        least, routes = case.brute_force()
        for solver in solvers:
            try:
                result = rdvopt.solve(case.model, solver)
            except rdvopt.Unsupported:
                continue
            value = case.value_of(result) if result.trajectory else math.inf
            wrong[solver] += bool(result.trajectory) and not abs(value - result.objective) < 1e-9  # type: ignore[operator]
            spent = sum(leg[4] for route in routes for leg in route)
            excesses[solver].append((value - least) / spent if routes else 0.0)
    rows = [
        [
            solver,
            len(own),
            wrong[solver],
            *(sum(x <= most for x in own) for most in (1e-9, 0.02, 1e9)),
        ]
        for solver, own in excesses.items()
        if own
    ]
    columns = ["solver", "cases", "wrong", "as good", "within 2 %", "solved if it is"]
    title = "Tours, against a grid of dates" if is_tour else "Tables of arcs, against brute force"
    return Table(title, columns, [[*map(str, row)] for row in rows])


def beside_the_plain_tour(name: str, solvers: Sequence[str] = SOLVERS) -> Table:
    """Each rule is drawn so that the plain tour's best answer breaks it."""
    keys, plain = _keys(name), rdvopt.solve(scenario(name))
    routes, horizon, rows = routes_of(plain), plain.model.horizon, []  # type: ignore[attr-defined]
    for solver in solvers:
        try:
            seconds = min(timed_solve(scenario(name), solver)[1] for _ in range(2))
        except rdvopt.Unsupported:
            continue
        rows.append([solver, f"{seconds:.2f}"])
        for forms in MIXES[:-1]:
            rules = binding_rules(routes, forms, horizon, np.random.default_rng(0))
            for windows in rules.windows.values():
                windows[:] = [[f"{end} s" for end in window] for window in windows]  # type: ignore[misc]
            own = {"targets": [target | rules.keys(target["name"]) for target in keys["targets"]]}
            if rules.cap:
                own["limits"] = keys["limits"] | {"max_leg_delta_v": f"{rules.cap} km/s"}
            result, taken = timed_solve(
                rules.subclass(rdvopt.Tour)(**keys | own | rules.keys()), solver
            )
            rows[-1].append(f"{taken / seconds:.1f}" + ("" if result.trajectory else " (none)"))
    columns = ["solver", "plain, CPU s", *FORMS, "mixed"]
    return Table(f"{name}: the time as a multiple of the plain tour's", columns, rows)


class InOrder(rdvopt.Tour):
    def constraints(self, trajectory: rdvopt.Trajectory) -> dict[str, float]:
        met = {encounter.body: encounter.t for encounter in trajectory.encounters}
        return {"order": met["2007 UN12"] - met["2001 GP2"]}


class Prompt(rdvopt.Tour):
    def constraints(self, trajectory: rdvopt.Trajectory) -> dict[str, float]:
        return {"deadline": trajectory.duration - 85 * 86400}


class Extended(rdvopt.Tour):
    def extend_milp(self, model: Any) -> None:
        import pyomo.environ as pyo

        signs = 1.0 * (model.arcs.destination == "2007 UN12") - (
            model.arcs.destination == "2001 GP2"
        )
        model.order = pyo.Constraint(expr=model.total(signs * model.arcs.arrival) <= 0)


def written_otherwise() -> Table:
    keys = _keys("asteroids-8")
    after = {"2001 GP2": {"after": "2007 UN12"}}
    targets = [target | after.get(target["name"], {}) for target in keys["targets"]]
    models = {
        "asteroids-8 in order, by after": rdvopt.Tour(**keys | {"targets": targets}),
        "by constraints": InOrder(**keys),
        "by extend_milp": Extended(**keys),
        "debris-removal in 85 d, by horizon": scenario("debris-removal").replace(horizon="85 d"),
        "by constraints ": Prompt(**_keys("debris-removal")),
    }
    solved = ((name, *timed_solve(model)) for name, model in models.items())
    rows = [[name, f"{result.objective:.5g}", f"{seconds:.1f}"] for name, result, seconds in solved]
    return Table("One rule, written in several ways", ["rule", "km/s", "CPU s"], rows)


def _keys(name: str) -> dict[str, Any]:
    return {key: value for key, value in scenario(name).to_scenario().items() if key != "kind"}


def run(options: Options) -> Iterator[Table]:
    yield against_brute_force(False, range(100, 132 if options.quick else 260))
    yield against_brute_force(True, range(100, 108 if options.quick else 124))
    yield from map(beside_the_plain_tour, TOURS[: 1 if options.quick else None])
    yield written_otherwise()
