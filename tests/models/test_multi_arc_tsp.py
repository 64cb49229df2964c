import itertools
import math

import numpy as np
import pytest

import rdvopt
from tests.support import scenario

EXACT = ["labels", "highs", "cpsat"]


def random_problem(seed):
    rng = np.random.default_rng(seed)
    nodes, instant = rng.integers(3, 7), seed % 7 == 0
    arcs = [
        (
            i,
            j,
            rng.integers(30) * 0.1,
            0.0 if instant else rng.integers(1, 6) * 0.1,
            rng.uniform(-1, 9),
        )
        for i in range(nodes)
        for j in range(nodes)
        for _ in range(rng.integers(1, 6) * (i != j))
    ]
    if instant:
        arcs = [(i, j, float(t > 1.5), d, c) for i, j, t, d, c in arcs]
    options = {
        "service_time": 0.0 if instant else 0.2,
        "visit": int(rng.integers(1, nodes)),
        "return_to_start": True,
        "time_cost": 2.5,
        "max_wait": 0.8,
        "horizon": 2.7,
    }
    return rdvopt.MultiArcTsp(arcs=arcs, **{k: v for k, v in options.items() if rng.random() < 0.4})


def brute_force(model):
    arcs = list(zip(*model.arcs.columns().values(), strict=True))
    visits = model.visit or len({arc[0] for arc in arcs}) - 1
    wait = math.inf if model.max_wait is None else model.max_wait

    def cheapest(path, ready, arrival):
        homeward = len(path) == visits + 1
        if len(path) == visits + 1 + model.return_to_start:
            return model.time_cost * arrival
        return min(
            (
                cost + cheapest([*path, j], t + d + model.service_time, t + d)
                for i, j, t, d, cost in arcs
                if i == path[-1]
                and (j == "0" if homeward else j not in path)
                and ready - 1e-9 <= t <= ready + wait + 1e-9
                and t + d <= (model.horizon or math.inf) + 1e-9
            ),
            default=math.inf,
        )

    return cheapest(["0"], 0.0, 0.0)


@pytest.mark.parametrize("solver", EXACT)
@pytest.mark.parametrize("seed", range(60))
def test_exact_back_ends_agree_with_brute_force(seed, solver):
    model = random_problem(seed)
    result, best = rdvopt.solve(model, solver), brute_force(model)
    if best == math.inf:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=1e-8))


@pytest.mark.parametrize("seed", range(30))
def test_the_milp_is_right_without_its_warm_start(seed):
    import pyomo.environ as pyo

    model = random_problem(seed)
    found = pyo.SolverFactory("appsi_highs").solve(
        rdvopt.formulate(model, "milp"), load_solutions=False
    )
    infeasible = str(found.solver.termination_condition) == "infeasible"
    assert (math.inf if infeasible else found.problem.upper_bound) == pytest.approx(
        brute_force(model)
    )


def large_problem(nodes, arcs_per_pair=8):
    rng = np.random.default_rng(0)
    i, j, _ = np.nonzero(np.repeat(~np.eye(nodes, dtype=bool)[..., None], arcs_per_pair, axis=2))
    times = {
        "departure": rng.uniform(0, 10 * nodes, len(i)),
        "duration": rng.uniform(0.5, 2, len(i)),
    }
    return rdvopt.MultiArcTsp(arcs={"from": i, "to": j, **times, "cost": rng.uniform(1, 9, len(i))})


def test_labels_out_of_room_give_a_tour_and_a_true_bound():
    model = large_problem(22)
    narrow, exact = (
        rdvopt.solve(model, {"solver": "labels", "max_labels": 200}),
        rdvopt.solve(model),
    )
    assert (narrow.status, exact.status) == ("feasible", "optimal")
    assert narrow.proof.bound <= exact.objective <= narrow.objective


def test_more_nodes_than_bits_in_a_word():
    result = rdvopt.solve(large_problem(70, 2).replace(visit=5))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(rdvopt.solve(result.model, "highs").objective)


@pytest.mark.parametrize("solver", EXACT)
def test_a_window_missed_by_a_hair_is_never_used(solver):
    arcs = [(0, 1, 0, 1e6 + 1e-4, 1), (1, 2, 1e6, 1, 1), (1, 2, 2e6, 1, 50)]
    assert rdvopt.solve(rdvopt.MultiArcTsp(arcs=arcs), solver).objective == 51


def test_a_tour_that_cannot_fit_says_how_many_would():
    result = rdvopt.solve(
        rdvopt.MultiArcTsp(arcs=[(k, k + 1, k, 1, 1) for k in range(4)], horizon=2.5)
    )
    assert result.status == "infeasible"
    assert "visit = 2" in result.message


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_the_milp_is_written_for_other_programs(suffix, tmp_path):
    import highspy

    file = str(tmp_path / f"tour.{suffix}")
    rdvopt.formulate(scenario("ferry-round"), "milp").write(file)
    highs = highspy.Highs()
    highs.readModel(file)
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(brute_force_of_ferry())


def brute_force_of_ferry():
    columns = scenario("ferry-round").arcs.columns()
    for end in ("from", "to"):
        columns[end] = [name.replace("port", "0") for name in columns[end]]
    return brute_force(rdvopt.MultiArcTsp(arcs=columns, service_time=1, return_to_start=True))


@pytest.mark.parametrize(
    ("arcs", "message"),
    [
        ([], "no arcs"),
        ([(0, 1, 0, 1)], "arc 1 should hold"),
        ([(0, 1, 0, 1, 1), (1, 1, 2, 1, 1)], "arc 2: the arc leads from a node to itself"),
        ([(0, 1, 0, -1, 1)], "duration"),
        ([(0, 1, 0, 1, math.nan)], "cost"),
        ({"form": [0]}, "did you mean 'from'"),
    ],
)
def test_bad_arcs_are_named(arcs, message):
    with pytest.raises(rdvopt.InputError, match=message):
        rdvopt.MultiArcTsp(arcs=arcs)


def test_a_bad_cell_of_a_file_is_named_by_its_line(tmp_path):
    (tmp_path / "arcs.csv").write_text(
        "From;To;Departure (h);Duration (h);Cost\na;b;0,5;1;2\nb;c;3;-1;2\n"
    )
    with pytest.raises(rdvopt.InputError, match=r"arcs\.csv, line 3: the duration"):
        rdvopt.MultiArcTsp(arcs=tmp_path / "arcs.csv")


def random_fleet(seed, vehicles):
    """Nodes 0 and 1 may be starts. Times are whole, so limits are often met exactly."""
    rng = np.random.default_rng(seed)
    pairs = [pair for pair in itertools.permutations(range(5), 2) for _ in range(4)]
    arcs = [(i, j, *map(int, rng.integers((0, 1, 1), (14, 3, 9)))) for i, j in pairs]
    each = {
        str(node): {"service_time": int(rng.integers(3)), "prize": int(rng.integers(1, 9))}
        for node in range(2, 5)
    }
    each["3"]["window"] = [3, 11]
    goal = [{}, {"minimize": "time"}, {"maximize": "prize"}][seed % (3 if vehicles > 1 else 2)]
    options = {
        "return_to_start": vehicles > 1,
        "max_interval": 5,
        "gap": 1,
        "max_wait": 7,
        "visit": 2,
    }
    options = {key: value for key, value in options.items() if rng.random() < 0.4}
    budget = {} if vehicles == 1 and goal else {"max_delta_v": int(rng.integers(8, 16))}
    return rdvopt.MultiArcTsp(
        arcs=arcs,
        vehicles=[{"start": start} | budget for start in range(vehicles)],
        targets={"each": each, "exclude": [1] if vehicles == 1 else []},
        **goal | options,
    )


def routes_from(model, vehicle):
    """Each as its targets, cost, first arrival, last arrival and end of the last stay."""
    arcs = list(zip(*model.arcs.columns().values(), strict=True))
    terms, budget = model.targets.each, vehicle.max_delta_v or math.inf

    def extended(node, met, cost, arrivals, ready):
        if met and (node == vehicle.start or not model.return_to_start):
            yield met, cost, arrivals[0], arrivals[-1], ready
        for i, j, leave, duration, price in arcs if node != vehicle.start or not met else ():
            is_home, t = model.return_to_start and met and j == vehicle.start, leave + duration
            if i != node or not (is_home or (j in terms and j not in met)) or cost + price > budget:
                continue
            opens, closes = (not is_home and terms[j].window) or (0, math.inf)
            closes = min(closes, arrivals[-1] + (model.max_interval or 99) if met else 99)
            if ready <= leave <= ready + (model.max_wait or 99) and opens <= t <= closes:
                more, stay = ([], 0) if is_home else ([j], terms[j].service_time)
                yield from extended(j, met + more, cost + price, [*arrivals, t], t + stay)

    return list(extended(vehicle.start, [], 0, [], 0))


def brute_force_of_fleet(model):
    best = math.inf
    for choice in itertools.product(*([None, *routes_from(model, v)] for v in model.vehicles)):
        used = sorted(filter(None, choice), key=lambda route: route[2])
        met, wanted = [node for route in used for node in route[0]], model.visit or 3
        is_enough = 0 < len(met) <= wanted if model.maximize else len(met) == wanted
        is_apart = not model.gap or all(
            a[4] + model.gap <= b[2] for a, b in itertools.pairwise(used)
        )
        if is_enough and is_apart and len(set(met)) == len(met):
            prize = sum(model.targets.each[node].prize for node in met)
            cost, last = sum(route[1] for route in used), max(route[3] for route in used)
            best = min(best, -prize if model.maximize else last if model.minimize else cost)
    return best


@pytest.mark.parametrize(("solver", "vehicles"), [("labels", 1), ("auto", 2)])
@pytest.mark.parametrize("seed", range(18))
def test_windows_budgets_and_fleets_agree_with_brute_force(seed, solver, vehicles):
    model = random_fleet(seed, vehicles)
    result, best = rdvopt.solve(model, solver), brute_force_of_fleet(model)
    if best == math.inf:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(best))
        assert model.replace() == model


def test_labels_refuse_a_fleet():
    with pytest.raises(rdvopt.Unsupported, match="one vehicle"):
        rdvopt.solve(random_fleet(0, 2), "labels")


@pytest.mark.parametrize(
    ("change", "failed"),
    [
        ({"gap": 5}, "gap"),
        ({"targets": [{"name": "a", "window": [0, 0.5]}]}, "window closes"),
        ({"vehicles": [{"count": 2, "max_delta_v": 2}]}, "max_delta_v"),
    ],
)
def test_the_check_measures_a_fleets_limits(change, failed):
    model = rdvopt.MultiArcTsp(arcs=[(0, "a", 0, 1, 1), (0, "b", 2, 1, 3)], vehicles=[{"count": 2}])
    answer = rdvopt.solve(model).trajectory
    assert {check.name for check in model.replace(**change).check(answer) if not check.passed} == {
        failed
    }


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"vehicles": [{"start": "x"}]}, "unknown node 'x'"),
        ({"targets": {"each": {0: {"prize": 1}}}}, "where a vehicle starts"),
        ({"targets": {"window": [2, 1]}}, "closes before it opens"),
        ({"targets": {"exclude": [1]}}, "nothing to visit"),
        ({"maximize": "prize"}, "needs a prize"),
    ],
)
def test_bad_fleets_are_named(keys, message):
    with pytest.raises(rdvopt.InputError, match=message):
        rdvopt.MultiArcTsp(arcs=[(0, 1, 0, 1, 1)], **keys)
