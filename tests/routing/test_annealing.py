"""The search on free dates, against enumeration of small problems."""

import itertools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import rdvopt
from rdvopt.core.checks import holds
from rdvopt.core.errors import InputError
from rdvopt.core.model import Model
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Encounter, Trajectory
from rdvopt.routing.annealing.lattice import on_lattice
from rdvopt.routing.annealing.search import RouteSearch, most_served
from rdvopt.routing.dated_routing import DatedRouting, LegEstimate
from rdvopt.routing.estimates import leg_costs, tabulated
from rdvopt.routing.grid import legs_on_grid
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG, RoutedVehicle
from rdvopt.routing.timed_graph import ARC_COLUMNS

BEAD = np.dtype([("angle", "f8"), ("rate", "f8"), ("height", "f8")])


def chase(beads, origin, destination, departure, arrival):
    """Beads drift round rings. A leg pays for the change of ring, and for its speed along them."""
    one, two = beads[origin], beads[destination]
    gap = two["angle"] + two["rate"] * arrival - one["angle"] - one["rate"] * departure
    gap = abs((gap + math.pi) % math.tau - math.pi)
    cost = abs(one["height"] - two["height"]) + (0.1 + gap) / (arrival - departure)
    return cost, cost / (arrival - departure)


def problem(seed, targets=4, starts=1, drift=0.2, **fields):
    rng, nodes = np.random.default_rng(seed), targets + starts
    beads = np.zeros(nodes, BEAD)
    beads["angle"], beads["height"] = rng.uniform(0, math.tau, nodes), rng.random(nodes)
    beads["rate"] = drift * rng.normal(size=nodes)
    fields = {"visits": targets, "horizon": 12.0, "service_time": 1.0, "decode": None} | fields
    estimate = LegEstimate(function=chase, data=beads)
    return DatedRouting(nodes=nodes, first_target=starts, estimate=estimate, **fields)


def as_plan(rows):
    return np.array([tuple(row) for row in rows], PLANNED_LEG)


def solved(routing, solver="anneal", true_costs=None, **options):
    """The result of a model that is this routing problem, and its plan with true costs."""

    def priced(plan):
        plan, flown = plan.copy(), plan["origin"] != LAUNCH
        legs = plan[flown][["origin", "destination", "departure", "arrival"]].tolist()
        plan["cost"][flown] = [chase(routing.estimate.data, *leg)[0] for leg in legs]
        plan["cost"] = true_costs(plan) if true_costs else plan["cost"]
        return plan

    def decode(plan):
        met = [Encounter(str(leg["destination"]), leg["arrival"]) for leg in plan]
        return Trajectory(encounters=met, details={"plan": priced(plan).tolist()})

    class Beads(Model):
        def objective(self, trajectory):
            return routing.value(as_plan(trajectory.details["plan"]))

        def check(self, trajectory):
            broken = list(routing.broken_limits(as_plan(trajectory.details["plan"])))
            assert true_costs or not broken
            yield holds("limits", not broken)

        def dated_routing(self, run):
            fly = (lambda plan: priced(plan)["cost"]) if true_costs else None
            return replace(routing, decode=decode, fly=fly)

    result = rdvopt.solve(Beads(), solver, **options)
    return result, as_plan(result.trajectory.details["plan"] if result.trajectory else [])


def routes_on_whole_dates(routing, number):
    """Every route of one vehicle with whole dates, and no wait, that keeps its own limits."""
    start, nodes = routing.vehicles[number].start, routing.by_node
    returns = routing.return_to_start and start != LAUNCH
    dates = range(int(routing.horizon) + 1)

    def extended(legs, node, ready):
        met = {leg[2] for leg in legs}
        if legs and (node == start or not returns):
            yield legs
        if legs and node == start:
            return
        ends = set(range(routing.first_target, routing.nodes)) - met
        ends = ends if len(legs) < routing.visits else set()
        for end, t in itertools.product(ends | ({start} if returns and legs else set()), dates):
            if nodes.earliest[end] <= t <= nodes.latest[end] and (node == LAUNCH or t > ready):
                leave = t if node == LAUNCH else ready
                cost = 0 if node == LAUNCH else chase(routing.estimate.data, node, end, leave, t)[0]
                leg = number, node, end, leave, t, cost
                yield from extended([*legs, leg], end, t + nodes.service_time[end])

    for legs in extended([], start, 0.0):
        if set(routing.broken_limits(as_plan(legs))) <= {"visits", "2 after 4", "3 after 2"}:
            yield legs


def best_on_whole_dates(routing):
    options = []
    for number in range(len(routing.vehicles)):
        by_kind = {(frozenset(), 0, 0): (0.0, [])}
        for legs in routes_on_whole_dates(routing, number):
            met = frozenset(leg[2] for leg in legs if leg[2] >= routing.first_target)
            kind = met, legs[0][4] if routing.gap else 0, legs[-1][4]
            kind += (tuple(legs),) * routing.has_rules
            by_kind[kind] = min(
                by_kind.get(kind, (math.inf,)), (routing.value(as_plan(legs)), legs)
            )
        options.append([(kind[0], legs) for kind, (_, legs) in by_kind.items()])
    best = math.inf
    for choice in itertools.product(*options):
        met = [target for targets, _ in choice for target in targets]
        if len(set(met)) == len(met) and (
            len(met) == routing.visits or routing.objective == "prize"
        ):
            plan = as_plan([leg for _, legs in choice for leg in legs])
            if routing.value(plan) < best and routing.keeps_limits(plan):
                best = routing.value(plan)
    return best


def tanker(start=0, **fields):
    return RoutedVehicle(start=start, **{"dry_mass": 100.0, "exhaust_speed": 4.0} | fields)


LAUNCHED = [tanker(LAUNCH, launch_cost=(5.0, 0.0, 1e-3))] * 2
PAYLOADS = np.array([0, 0, 80, 5, 40.0])
CASES = {
    "round trip": {"targets": 3, "return_to_start": True, "time_cost": 0.1, "horizon": 9.0},
    "best two": {"targets": 6, "visits": 2, "max_wait": 0.5, "max_leg_time": 3.0},
    "windows": {
        "earliest": np.array([0, 6, 0, 2, 0.0]),
        "latest": np.array([9, 7, 2, 9, 9.0]),
        "service_time": np.array([0, 1, 0, 2, 1.0]),
        "horizon": 9.0,
    },
    "launch mass": {
        "targets": 3,
        "starts": 2,
        "vehicles": [tanker(0, max_propellant=60.0), tanker(1, dry_mass=30.0, exhaust_speed=2.0)],
        "objective": "launch-mass",
        "payload": PAYLOADS,
        "horizon": 8.0,
    },
    "launch cost": {
        "targets": 3,
        "starts": 0,
        "vehicles": LAUNCHED,
        "objective": "launch-cost",
        "payload": 20.0,
        "gap": 2.0,
        "max_interval": 3.0,
        "horizon": 7.0,
    },
    "capped launch": {
        "targets": 3,
        "starts": 2,
        "vehicles": [tanker(0, max_launch_mass=260.0), tanker(1, max_launch_mass=260.0)],
        "payload": PAYLOADS,
        "horizon": 8.0,
    },
    "time": {
        "targets": 3,
        "starts": 2,
        "vehicles": [tanker(0, max_delta_v=2.5), tanker(1, max_delta_v=2.5)],
        "objective": "time",
        "horizon": 8.0,
    },
    "rules": {
        "targets": 3,
        "starts": 2,
        "vehicles": [tanker(0), tanker(1)],
        "leg_resources": lambda legs: {"legs": 1},
        "resources": {"legs": 2},
        "precedences": [(4, 2), (2, 3)],
        "horizon": 8.0,
    },
    "prize": {
        "vehicles": [tanker(max_delta_v=1.8)],
        "objective": "prize",
        "prize": np.array([0, 5, 1, 3, 2.5]),
        "horizon": 8.0,
    },
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", CASES)
def test_free_dates_do_no_worse_than_the_best_of_all_plans_on_whole_dates(case, seed):
    routing = problem(seed, **CASES[case])
    best = best_on_whole_dates(routing)
    assert best < math.inf
    assert solved(routing)[0].objective <= best + 1e-4 * abs(best)


def test_time_is_shared_out_as_the_square_roots_of_the_distances():
    """For beads at rest, the least sum of d/t within a time T is (sum of root d)^2 / T."""
    routing = problem(5, targets=6, drift=0.0, horizon=25.0)
    beads = routing.estimate.data

    def least(order):
        angles, heights = beads["angle"][[0, *order]], beads["height"][[0, *order]]
        distances = 0.1 + np.abs((np.diff(angles) + math.pi) % math.tau - math.pi)
        return np.abs(np.diff(heights)).sum() + np.sqrt(distances).sum() ** 2 / (25.0 - 5)

    best = min(map(least, itertools.permutations(range(1, 7))))
    assert solved(routing)[0].objective == pytest.approx(best, rel=1e-4)


def test_among_equal_prizes_the_plan_with_least_delta_v_is_chosen():
    plain = problem(1)
    search = RouteSearch(replace(plain, objective="prize", prize=1.0), Run(None))
    search.evolve()
    search.settle()
    plan = search.best
    assert len(plan) == 4
    assert plan["cost"].sum() == pytest.approx(solved(plain)[0].objective, rel=2e-3)


def test_no_leg_asks_for_more_than_the_thrust_gives():
    def hardest(plan):
        masses = 100 * np.exp(-(np.cumsum(plan["cost"]) - plan["cost"]) / 4.0)
        return (masses * plan["cost"] / (plan["arrival"] - plan["departure"])).max()

    hasty = problem(2, time_cost=1.0)
    thrust = 0.7 * hardest(solved(hasty)[1])
    _, plan = solved(replace(hasty, vehicles=[tanker(thrust=thrust, initial_mass=100.0)]))
    assert 0.9 * thrust < hardest(plan) <= thrust * (1 + 1e-9)


def test_a_leg_that_cannot_be_flown_is_planned_around():
    routing = problem(3)
    pair = solved(routing)[1][["origin", "destination"]][1]

    def true_costs(plan):
        return np.where(plan[["origin", "destination"]] == pair, np.inf, plan["cost"])

    _, plan = solved(routing, true_costs=true_costs)
    assert len(plan) == 4
    assert pair not in plan[["origin", "destination"]]


def test_a_budget_holds_for_legs_that_cost_more_than_their_estimates():
    routing = problem(4, objective="time", vehicles=[tanker(max_delta_v=6.0)])
    _, plan = solved(routing, true_costs=lambda plan: 1.2 * plan["cost"])
    assert 5.5 < plan["cost"].sum() <= 6.0


class Elsewhere(ThreadPoolExecutor):
    """Sends each task through pickle, as a cluster does."""

    tasks = 0

    def submit(self, task, item):
        self.tasks += 1
        return super().submit(*pickle.loads(pickle.dumps((task, item))))


def test_a_seed_gives_one_plan_wherever_the_chains_run():
    routing, solver = problem(0, targets=12, horizon=40.0), {"solver": "anneal", "moves": 20_000}
    with Elsewhere(3) as executor:
        there = solved(routing, solver, seed=7, executor=executor)[1]
    assert executor.tasks
    assert np.array_equal(there, solved(routing, solver, seed=7)[1])
    assert not np.array_equal(there, solved(routing, solver, seed=8)[1])


def test_a_search_that_is_cut_short_keeps_its_budget_and_has_a_plan():
    result, plan = solved(problem(0, targets=60, horizon=300.0), max_evaluations=200_000)
    assert len(plan) == 60
    assert result.statistics["evaluations"] <= 210_000


def test_an_impossible_problem_has_no_answer_and_tells_how_many_fit():
    routing = problem(0, horizon=2.5)  # a third stay would begin after 2, and a fourth after 3
    assert solved(routing)[0].status == "unsolved"
    assert len(most_served(routing, Run(None))) == 3


def test_a_table_gives_an_estimate_between_its_points():
    def batch(origins, destinations, departures, arrivals):
        return origins + 10 * destinations + 0.1 * departures + 1 / (arrivals - departures)

    legs = np.array([0, 2, 1]), np.array([1, 0, 2]), np.array([0.3, 4.1, 2]), np.array([2, 7.7, 5])
    table = tabulated(batch, nodes=3, horizon=10.0, longest_leg=4.0)
    assert leg_costs(table, *legs) == pytest.approx(batch(*legs), abs=1e-3)
    assert leg_costs(table, 0, 1, 0.0, 4.5) == math.inf


def test_an_estimate_that_cannot_be_compiled_is_refused():
    with pytest.raises(InputError, match="numba cannot compile"):
        leg_costs(LegEstimate(function=lambda data: 1.0, data=np.zeros(1)), 0, 1, 0.0, 1.0)


def test_arcs_on_a_grid_keep_the_windows_and_cost_what_the_estimate_says():
    routing = problem(0, **CASES["windows"])
    legs = legs_on_grid(routing, partial(leg_costs, routing.estimate), 2000)
    graph = routing.restated(rdvopt.TimedGraph, **{name: legs[name] for name in ARC_COLUMNS})
    assert len(graph.usable()) == len(legs) > 50
    costs = [chase(routing.estimate.data, *leg[1:5])[0] for leg in legs.tolist()]
    assert graph.cost == pytest.approx(costs)


@pytest.mark.parametrize("max_wait", [math.inf, 1.3, 0.0])
def test_a_lattice_holds_the_cheapest_leg_that_fits_and_decodes_to_one_as_cheap(max_wait):
    plans = []
    routing = replace(problem(0, drift=1.0), period=3.0, max_wait=max_wait, max_leg_time=2.0)
    smooth = on_lattice(replace(routing, decode=plans.append), Run(None))
    step, spans = 2.0 / 16, int(smooth.estimate.data[2])
    for span in range(1, spans + 1, 3):
        dates = 1.0 + step * np.arange(span + 1)
        true = min(
            chase(routing.estimate.data, 1, 2, leaves, arrives)[0]
            for leaves, arrives in itertools.combinations(dates, 2)
            if max(leaves - 1.0, dates[-1] - arrives) <= max_wait / 2 and arrives - leaves <= 2.0
        )
        assert leg_costs(smooth.estimate, 1, 2, 1.0, dates[-1]) == pytest.approx(true, rel=1e-6)
        smooth.decode(as_plan([(0, 1, 2, 1.0, dates[-1], true)]))
        assert plans[-1]["cost"][0] <= true * (1 + 1e-9)


def test_annealing_on_a_lattice_does_as_well_as_on_the_true_costs():
    routing = problem(1, targets=6, drift=1.0, horizon=24.0)
    direct = solved(routing, {"solver": "anneal", "moves": 20_000})[0]
    assert solved(replace(routing, period=3.0))[0].objective <= 1.02 * direct.objective
