"""A toy rule in each of its three forms, added here alone, is kept by every model and solver.

The brute force states the rules again in plain Python, and never asks the route evaluator.
"""

import itertools
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import rdvopt
from rdvopt.routing.rules import LegPenalty, Precedence, Resource
from tests.support import circle

SOLVERS = {
    "auto": "auto",
    "anneal": {"solver": "anneal", "moves": 4000},
    "labels": "labels",
    "beam": {"solver": "beam", "width": 300},
    "highs": "highs",
    "cpsat": "cpsat",
    "de": {"solver": "de", "generations": 400},
}
#: Nodes are numbered in the order of their names, and the start is 0.
NAMES = "sabcd"


def toll(price, origin, destination, departure, arrival, cost):
    """No leg goes from the start to 'c', and a later visit to 'a' costs more."""
    if origin == 0 and destination == 3:
        return math.inf
    return price[0] * arrival if destination == 1 else 0.0


def descent(_, origin, destination, departure, arrival, cost):
    """A vehicle may go on to a target of an earlier name only once."""
    return 1.0 if 0 < destination < origin else 0.0


def toy_rules(price, forms=("toll", "descents", "order")):
    rules = [
        LegPenalty(name="toll", function=toll, data=np.array([price])),
        Resource(name="descents", function=descent, capacity=1),
        Precedence(name="order", first=3, then=1),
    ]
    return [rule for rule in rules if rule.name in forms]


def paid(routes, price, stay, forms=("toll", "descents", "order")):
    """The tolls on routes of legs (origin, destination, departure, arrival, cost), or infinity."""
    met = {leg[1]: (v, k, leg[3]) for v, legs in enumerate(routes) for k, leg in enumerate(legs)}
    if "order" in forms:
        (one, first, ended), (other, then, begun) = met[3], met[1]
        if first > then if one == other else ended + stay > begun * (1 + 1e-12):
            return math.inf
    if "descents" in forms and any(sum(descent(0, *leg) for leg in legs) > 1 for legs in routes):
        return math.inf
    return sum(toll([price], *leg) for legs in routes for leg in legs) if "toll" in forms else 0.0


def every_plan(arcs, targets, vehicles, stay, returns=False):
    """Each way to meet all the targets, as one route of arcs for each vehicle that flies."""

    def routes(legs):
        node, ready = (legs[-1][1], legs[-1][3] + stay) if legs else (0, 0.0)
        if legs and (node == 0 or not returns):
            yield legs
        for arc in arcs if node or not legs else ():
            is_new = all(arc[1] != leg[1] for leg in legs) and (arc[1] or returns)
            if arc[0] == node and arc[2] >= ready and is_new:
                yield from routes([*legs, arc])

    by_set, everyone = {}, frozenset(range(1, targets + 1))
    for legs in routes([]):
        by_set.setdefault(frozenset(leg[1] for leg in legs) - {0}, []).append(legs)
    yield from ([legs] for legs in by_set.get(everyone, ()))
    for own in (own for own in by_set if 1 in own and vehicles == 2):
        yield from itertools.product(by_set[own], by_set.get(everyone - own, ()))


def cost_of(routes):
    return sum(leg[4] for legs in routes for leg in legs)


def failed_checks(model, result):
    return {check.name for check in model.check(result.trajectory) if not check.passed}


class ToyTour(rdvopt.Tour):
    def routing_rules(self, node):
        assert node["c"] == 3
        return toy_rules(0.005 / self.horizon)


class Climbs(rdvopt.LegKind):
    """The difference of the circular speeds, and a little for haste."""

    def estimate(self, origins, destinations, departures, arrivals):
        speeds = np.linalg.norm(self.first_states[:, 3:], axis=1)
        return abs(speeds[origins] - speeds[destinations]) + 0.01 / (arrivals - departures)


class ClimbingTour(rdvopt.Tour):
    leg_kind = Climbs


class ToyClimbingTour(ToyTour):
    leg_kind = Climbs


def rings(count):
    targets = [circle(1 + 0.4 * k, 70 * k, k) | {"name": NAMES[k]} for k in range(1, count + 1)]
    return {"center": "canonical", "chaser": circle(1), "targets": targets, "horizon": 30 * count}


def low_orbits():
    plane = {"e": 0.001, "i": "51 deg", "raan": "0 deg", "argp": "0 deg"}
    chaser, *targets = (
        {"name": name, "a": f"{7000 + 60 * k} km", "mean_anomaly": f"{50 * k} deg"} | plane
        for k, name in enumerate(NAMES[:4])
    )
    given = {"center": "earth", "dynamics": "j2", "horizon": "9 d"}
    return given | {"chaser": chaser, "targets": targets}


TOURS = {
    "two burns": (rdvopt.Tour, ToyTour, rings(4)),
    "drift": (rdvopt.Tour, ToyTour, low_orbits()),
    "fleet": (rdvopt.Tour, ToyTour, rings(3) | {"vehicles": [{"count": 2}], "service_time": 0.5}),
    "own kind": (ClimbingTour, ToyClimbingTour, rings(4)),
}


@cache
def tour_and_its_optimum(name):
    """With the rules, which raise it, over the best leg in each span of a coarse grid."""
    tour = TOURS[name][1](**TOURS[name][2])
    count, stay, price = len(tour.targets), tour.service_time, 0.005 / tour.horizon
    arcs, shares = [], np.array([*itertools.combinations(np.linspace(0, 1, 40), 2)])
    for i, j in itertools.permutations(range(count + 1), 2):
        for ready, due in itertools.combinations(np.linspace(0, tour.horizon, 6), 2):
            ready += stay * (i > 0)
            dates, ends = ready + (due - ready) * shares, np.tile([i, j], (len(shares), 1))
            costs = tour.problem.legs.estimate(*ends.T, *dates.T)
            arcs.append((i, j, *dates[costs.argmin()], costs.min()))
    plans = list(every_plan(arcs, count, len(tour.problem.fleet), stay))
    free = min(map(cost_of, plans))
    best = min(cost_of(plan) + paid(plan, price, stay) for plan in plans)
    assert 1.1 * free < best < math.inf
    return tour, best


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", TOURS)
def test_a_tour_keeps_the_rules_and_does_as_well_as_brute_force(name, solver, monkeypatch):
    monkeypatch.setattr("rdvopt.routing.beam._REFINED", 300)
    monkeypatch.setattr("rdvopt.routing.polish._ITERATIONS", 20)
    for size in "_ARCS", "_ARCS_OF_A_FLEET":
        monkeypatch.setattr(f"rdvopt.models.tour.candidates.{size}", 400)
    tour, best = tour_and_its_optimum(name)
    if name == "fleet" and solver in ("labels", "beam"):
        with pytest.raises(rdvopt.Unsupported, match="not a fleet"):
            rdvopt.solve(tour, solver)
        return
    result, routes = rdvopt.solve(tour, SOLVERS[solver]), {}
    assert result.status == "feasible"
    for met in result.encounters:
        legs = routes.setdefault(met.vehicle, [])
        legs.append((legs[-1][1] if legs else 0, NAMES.index(met.body), None, met.t, None))
    tolls = paid(routes.values(), 0.005 / tour.horizon, tour.service_time)
    assert tolls < math.inf
    if name != "own kind":
        assert result.objective == pytest.approx(result.trajectory.delta_v + tolls)
    # A drift leg is flown for some per cent more or less than the estimate that brute force reads.
    assert result.objective <= best * (1.1 if name == "drift" else 1.02)


@pytest.mark.parametrize("name", TOURS)
def test_the_check_catches_a_tour_that_was_planned_without_the_rules(name):
    plain, ruled, keys = TOURS[name]
    result = rdvopt.solve(plain(**keys), SOLVERS["anneal"])
    assert failed_checks(ruled(**keys), result) == {"exceptions to 'order'"}


PRICE, STAY = 0.3, 0.5


class ToyTsp(rdvopt.MultiArcTsp):
    forms: tuple[str, ...]

    def routing_rules(self, node):
        return toy_rules(PRICE, self.forms)


class OwnGraph(rdvopt.Model):
    """Its check knows of no rule."""

    arcs: tuple[tuple[float, ...], ...]
    vehicles: int
    returns: bool

    def check(self, trajectory):
        yield rdvopt.Check("legs", len(trajectory.details["point"]), 4, at_least=True)

    def timed_graph(self, run):
        names = "origin", "destination", "departure", "arrival", "cost"
        return rdvopt.TimedGraph(
            **dict(zip(names, np.transpose(self.arcs), strict=True)),
            nodes=5,
            visits=4,
            vehicles=[rdvopt.RoutedVehicle()] * self.vehicles,
            service_time=STAY,
            return_to_start=self.returns,
            decode=lambda point: rdvopt.Trajectory(details={"point": point.tolist()}),
        )


class ToyGraph(OwnGraph):
    forms: tuple[str, ...]

    def timed_graph(self, run):
        return replace(super().timed_graph(run), rules=toy_rules(PRICE, self.forms))


def timetable(seed):
    """Descents are cheap, so that the rules bind."""
    rng, arcs = np.random.default_rng(seed), []
    for i, j in [*itertools.permutations(range(5), 2)] * 4:
        leaves, cost = rng.uniform(0, 4 if i == 0 else 12), rng.uniform(1, 4) + 2 * (j > i > 0)
        arcs.append((i, j, leaves, leaves + rng.uniform(0.2, 1), cost + 4 * (i == 0)))
    return arcs


def tsp(arcs, vehicles=1, returns=False, cls=ToyTsp, **keys):
    rows = [(i, j, leaves, arrives - leaves, cost) for i, j, leaves, arrives, cost in arcs]
    fleet = [{"count": vehicles}]
    return cls(arcs=rows, vehicles=fleet, service_time=STAY, return_to_start=returns, **keys)


FORMS = [("toll",), ("descents",), ("order",), ("toll", "descents", "order")]


@pytest.mark.parametrize(("vehicles", "returns"), [(1, False), (1, True), (2, False)])
@pytest.mark.parametrize("forms", FORMS, ids="+".join)
def test_a_graph_is_proved_optimal_under_the_rules(forms, vehicles, returns):
    for seed in itertools.count():  # until the rules change which plan is the best
        plans = list(every_plan(arcs := timetable(seed), 4, vehicles, STAY, returns))
        best = min(plans, key=lambda plan: cost_of(plan) + paid(plan, PRICE, STAY, forms))
        optimum = cost_of(best) + paid(best, PRICE, STAY, forms)
        if min(map(cost_of, plans)) < cost_of(best) and optimum < math.inf:
            break
    own = ToyGraph(arcs=arcs, vehicles=vehicles, returns=returns, forms=forms)
    for model in tsp(arcs, vehicles, returns, forms=forms), own:
        for solver in ["auto", "highs", "cpsat", "labels"][: 3 + (vehicles == 1)]:
            result = rdvopt.solve(model, solver)
            assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


@pytest.mark.parametrize("solver", ["anneal", "beam", "de"])
def test_a_solver_that_takes_no_graph_says_so(solver):
    with pytest.raises(rdvopt.Unsupported, match=f"{solver} cannot take ToyTsp"):
        rdvopt.solve(tsp(timetable(0), forms=FORMS[-1]), solver)


def path(*nodes):
    return [(i, j, k, k + 0.25, 1.0) for k, (i, j) in enumerate(itertools.pairwise(nodes))]


@pytest.mark.parametrize(
    ("nodes", "check"),
    [
        ((0, 3, 1, 2, 4), "exceptions to 'toll allows each leg'"),
        ((0, 4, 3, 1, 2), "descents"),
        ((0, 1, 2, 3, 4), "exceptions to 'order'"),
    ],
)
def test_where_the_only_tour_breaks_a_rule_it_fails_the_check_and_none_exists(nodes, check):
    ruled = tsp(path(*nodes), forms=FORMS[-1])
    assert failed_checks(ruled, rdvopt.solve(tsp(path(*nodes), cls=rdvopt.MultiArcTsp))) == {check}
    for solver in "auto", "labels", "highs", "cpsat":
        assert rdvopt.solve(ruled, solver).status == "infeasible"


def test_labels_claim_nothing_where_a_toll_hides_the_tour_that_keeps_the_budget():
    early, late = (3, 1, 2.0, 2.5, 3.0), (3, 1, 20.0, 20.5, 1.0)
    rows = [(i, j, t, end - t, cost) for i, j, t, end, cost in [*path(0, 2, 3), early, late]]
    model = ToyTsp(arcs=rows, vehicles=[{"max_delta_v": 4}], forms=("toll",))
    assert rdvopt.solve(model, "labels").status == "unsolved"
    result = rdvopt.solve(model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3 + PRICE * 20.5))
