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
