"""A subclass's own `objective` and `constraints`, against brute force and the same keys."""

import itertools
import math

import numpy as np
import pytest

import rdvopt
from benchmarks.generated_prices import FORMS, Case
from benchmarks.overrides import TWINS, bound_under, met, overridden
from tests.support import MODELS, command, scenario

DAY, AU = 86400.0, 149_597_870.7


@pytest.mark.parametrize(("seed", "form"), list(enumerate(FORMS)))
def test_a_proof_under_prices_and_bans_meets_a_dense_grid_from_below(seed, form):
    case = Case(seed, [form, FORMS[seed - 6]])
    least, result = case.least_on_a_grid(120), rdvopt.solve(case.model, "interval")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(least, abs=1e-4)
    assert max(result.proof.bound, bound_under(case.model, least + 1e-4)) <= least


@pytest.mark.parametrize(
    "price",
    [
        lambda answer: 1e-10 * answer.duration**2,
        lambda answer: 1e-5 * answer.impulses[0].r[2],
        lambda answer: -2 * answer.impulses[0].size,
        lambda answer: 1e-5 * answer.duration if isinstance(answer.duration, float) else 0.0,
    ],
    ids=["a square", "a place", "a reward for burning", "code that tells symbols apart"],
)
def test_an_objective_that_cannot_be_bounded_gets_no_proof(price):
    with pytest.raises(rdvopt.Unsupported, match="piecewise linear"):
        rdvopt.solve(overridden(scenario("leo-to-geo"), price), "interval")


def test_a_constraint_that_cannot_be_bounded_keeps_only_the_parents_bound():
    plain = rdvopt.solve(scenario("leo-to-geo"), "interval")
    model = overridden(plain.model, rule=lambda answer: math.sqrt(answer.duration) - 200)
    result = rdvopt.solve(model, "interval")
    assert (result.status, result.proof.bound) == ("feasible", plain.proof.bound)
    by_key = rdvopt.solve(plain.model.replace(horizon="40000 s"))
    assert result.objective == pytest.approx(by_key.objective, rel=1e-7)
    assert "`constraints`" in result.message


@pytest.mark.parametrize("seed", range(2))
def test_a_table_of_arcs_matches_brute_force(seed):
    rng, dates = np.random.default_rng(seed), range(0, 12, 2)
    costs = rng.uniform(1, 10, (5, 5, len(dates)))
    arcs = [
        (i, j, date, 1, costs[i, j, k])
        for i, j, (k, date) in itertools.product(range(5), range(1, 5), enumerate(dates))
        if i != j
    ]
    least = min(
        costs[(0, *order[:-1]), order, days].sum() + 0.1 * (2 * days[order.index(3)] + 1) ** 2
        for order in itertools.permutations(range(1, 5))
        for days in itertools.combinations(range(len(dates)), 4)
        if order.index(1) < order.index(2)
    )
    model = overridden(
        rdvopt.MultiArcTsp(arcs=arcs),
        lambda answer: 0.1 * met(answer, "3") ** 2,
        lambda answer: met(answer, "1") - met(answer, "2"),
    )
    result = rdvopt.solve(model)
    assert (result.objective, result.proof) == (pytest.approx(least), None)


@pytest.mark.parametrize("title", ["Done in 2000 d", "A price on time", "No burn before 10,000 s"])
def test_an_override_costs_what_the_same_key_does(title):
    by_key, result = map(rdvopt.solve, next(t for t in TWINS if t.title == title).models())
    assert result.objective == pytest.approx(by_key.objective, rel=1e-5)
    assert "the starts of a search" in result.message


def test_a_burn_is_shared_out_to_keep_a_cap():
    """Hohmann's burns are 0.1547 and 0.1298, and two halves at one place cost no more."""
    circle = dict.fromkeys(("i", "raan", "argp"), "0 deg") | {"e": 0}
    ends = {"chaser": circle | {"a": 1, "true_anomaly": "0 deg"}, "target": circle | {"a": 2}}
    plain = rdvopt.MultiImpulse(center="canonical", impulses=3, **ends)
    result = rdvopt.solve(overridden(plain, rule=lambda a: max(b.size for b in a.impulses) - 0.14))
    hohmann = math.sqrt(4 / 3) - 1 + math.sqrt(1 / 2) - math.sqrt(1 / 3)
    assert result.objective == pytest.approx(hohmann, rel=1e-5)
    assert max(burn.size for burn in result.impulses) <= 0.14 + 1e-9


def test_flybys_keep_a_deadline_at_the_cost_of_that_horizon():
    plain = scenario("voyager-2").replace(earliest_arrival="4000 d")
    by_key = rdvopt.solve(plain.replace(horizon="4200 d"))
    model = overridden(plain, rule=lambda answer: answer.duration / DAY - 4200)
    result = rdvopt.solve(model, max_evaluations=3 * by_key.statistics["evaluations"])
    assert by_key.trajectory.duration == pytest.approx(4200 * DAY)
    assert result.objective == pytest.approx(by_key.objective, rel=1e-4)


def test_thrust_is_reshaped_to_keep_away_from_the_sun():
    def nearest(answer):
        return np.linalg.norm(answer.samples.r, axis=1).min() / AU

    plain = rdvopt.solve(scenario("earth-mars-low-thrust"))
    result = rdvopt.solve(overridden(plain.model, rule=lambda answer: 0.92 - nearest(answer)))
    assert nearest(plain.trajectory) < 0.9
    assert nearest(result.trajectory) == pytest.approx(0.92, abs=5e-4)
    assert plain.objective < result.objective < 1.05 * plain.objective
    assert all(check.passed for check in rdvopt.check(result))


@pytest.mark.parametrize(
    ("limits", "published"),
    [
        ({"max_revolutions": 2}, 1036.325),
        ({"revolutions": 3}, 1290.570),
        ({"revolutions": 4}, 1259.688),
        ({"revolutions": 5}, 1006.549),
    ],
)
def test_each_count_of_revolutions_reaches_the_mass_that_tops_gives(limits, published):
    result = rdvopt.solve(scenario("earth-venus-revolutions").replace(limits=limits))
    assert result.final_mass == pytest.approx(published, abs=0.01)
    other = result.model.replace(limits={"revolutions": 1})
    failed = [check.name for check in other.check(result.trajectory) if not check.passed]
    assert failed == ["revolutions at most"]


@pytest.mark.parametrize("value", [None, [1.0], {"cap": "high"}, {"cap": None}])
def test_constraints_of_the_wrong_kind_are_named(value):
    model = overridden(scenario("leo-to-geo"), rule=len)
    type(model).constraints = lambda self, answer: value
    with pytest.raises(rdvopt.InputError, match=r"Overridden\.constraints must return a dict"):
        rdvopt.solve(model)


def test_the_command_solves_and_checks_a_subclass_and_says_what_it_did(tmp_path):
    (tmp_path / "soon.py").write_text(
        "import rdvopt\n"
        "class Soon(rdvopt.LambertRendezvous):\n"
        "    def constraints(self, trajectory):\n"
        "        return {'late': [burn.t - 40000 for burn in trajectory.impulses]}\n"
    )
    text = (MODELS / "leo-to-geo.toml").read_text().replace('"rendezvous"', '"soon.py:Soon"')
    (tmp_path / "soon.toml").write_text(text)
    solved = command("solve", "soon.toml", "--out", "r.json", cwd=tmp_path)
    assert "3.4621" in solved.stdout
    assert "under the subclass's `constraints`" in solved.stdout
    assert command("check", "r.json", "--model", "soon.py:Soon", cwd=tmp_path).returncode == 0
