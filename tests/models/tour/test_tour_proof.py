import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rdvopt
from benchmarks.tour_proofs import audit, generated_tour, spoilt_bounds
from rdvopt.core.errors import Unsupported
from rdvopt.models.tour.problem import Vehicle
from rdvopt.solvers import Interval, route_proof
from tests.support import hohmann


def circles(*bodies, **keys):
    """Coplanar, each a radius and an angle in degrees, about a centre with mu = 1."""
    chaser, *targets = (
        {"name": f"body {k}", "a": radius, "e": 0, "i": "0 deg", "raan": "0 deg", "argp": "0 deg"}
        | {"true_anomaly": f"{angle} deg"}
        for k, (radius, angle) in enumerate(bodies)
    )
    return rdvopt.Tour(center="canonical", chaser=chaser, targets=targets, **keys)


@pytest.fixture(scope="module")
def hurried():
    """Two legs in about one revolution."""
    bodies = [
        {"name": name, "a": f"{a} km", "e": 0.05, "i": f"{i} deg", "raan": "10 deg"}
        | {"argp": "0 deg", "mean_anomaly": f"{anomaly} deg"}
        for name, a, i, anomaly in [("A", 8000, 50, 0), ("B", 8500, 52, 20), ("C", 9000, 49, 50)]
    ]
    keys = {"center": "earth", "dynamics": "two-body", "horizon": "2 h", "service_time": "5 min"}
    tour = rdvopt.Tour(chaser=bodies[0], targets=bodies[1:], **keys)
    return tour, rdvopt.solve(tour, "interval")


def test_two_hohmann_transfers_are_proved_best():
    tour = circles((1, 0), (2.5, 200), (1.5, 50), horizon=25, limits={"max_leg_time": 10})
    result = rdvopt.solve(tour, Interval(tolerance=1e-3))
    exact = hohmann(1, 1.5)[0] + hohmann(1.5, 2.5)[0]
    assert result.status == "optimal"
    assert exact - 1.001e-3 <= result.proof.bound <= exact <= result.objective + 1e-9


def test_a_hurried_tour_closes_to_the_default_tolerance(hurried):
    result = hurried[1]
    assert (result.status, result.proof.over) == ("optimal", "problem")
    assert 0 < result.objective - result.proof.bound <= min(1e-3, 1e-4 * result.objective)


@pytest.mark.parametrize("seed", range(100, 108))
def test_no_checked_answer_is_under_the_bound(seed):
    found = audit(generated_tour(seed, most_targets=3), ["anneal"], boxes=40_000)
    assert not found.is_false
    assert found.result.statistics["boxes_examined"] <= 40_000


def test_the_audit_catches_a_spoilt_bound(hurried):
    assert not audit(hurried[0], ["anneal"]).is_false
    with spoilt_bounds(1.02):
        assert audit(hurried[0], ["anneal"]).is_false


def test_a_limit_on_waiting_is_kept_in_the_bound(hurried):
    free = hurried[0].replace(horizon="3 h")
    result = rdvopt.solve(free.replace(limits={"max_wait": "1 min"}), "interval")
    assert result.status == "optimal"
    assert result.proof.bound > 1.01 * rdvopt.solve(free, "anneal").objective


@pytest.mark.parametrize("seed", [0, 37])
def test_auto_finds_a_valley_that_a_coarse_grid_misses(seed):
    tour = generated_tour(seed)
    found = rdvopt.solve(tour, Interval(max_boxes=60_000)).objective
    assert rdvopt.solve(tour).objective < 1.001 * found


def test_a_tour_that_no_burns_can_fly_is_infeasible():
    tour = circles((1, 0), (2, 40), (3, 90), horizon=12, limits={"max_impulse": 0.1})
    result = rdvopt.solve(tour, "interval")
    assert result.status == "infeasible" and result.message.startswith("it is proved")


def test_auto_meets_twins_for_the_price_of_one(hurried):
    first = hurried[0].to_scenario()["targets"][0]
    twins = hurried[0].replace(targets=[first, first | {"name": "twin"}], service_time="0 s")
    alone = rdvopt.solve(twins.replace(visit=1), "interval")
    assert rdvopt.solve(twins).objective == pytest.approx(alone.objective, rel=1e-3)


def test_a_search_that_is_stopped_keeps_a_true_bound(hurried, monkeypatch):
    tour, proved = hurried
    short = rdvopt.solve(tour, Interval(max_boxes=3000))
    monkeypatch.setattr(route_proof, "MOST_BYTES", 1e5)
    cramped = rdvopt.solve(tour, "interval")
    for result, reason in ((short, "box limit"), (cramped, "memory limit")):
        assert result.status != "optimal" and reason in result.message
        assert 0 < result.proof.bound < proved.proof.bound


def test_boxes_are_bounded_on_the_executor(hurried):
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    with Counting(2) as executor:
        result = rdvopt.solve(hurried[0], "interval", executor=executor)
    assert executor.tasks > 10
    assert result.proof == hurried[1].proof


def test_a_saved_proof_is_checked(hurried, tmp_path):
    file = tmp_path / "proved.json"
    hurried[1].save(file)
    assert rdvopt.check(rdvopt.load_result(file)).passed
    saved = json.loads(file.read_text())
    saved["proof"]["bound"] -= 0.002
    file.write_text(json.dumps(saved))
    assert not rdvopt.check(rdvopt.load_result(file)).passed


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"vehicles": [{"count": 2}]}, "vehicles"),
        ({"impulses": 3}, "impulses = 3"),
        ({"maximize": "prize"}, "maximize"),
        ({"earliest_arrival": "1 h"}, "earliest_arrival"),
        ({"dynamics": "j2"}, "two-body"),
        ({"limits": {"max_interval": "9 h"}}, "limits.max_interval"),
        ({"limits": {"max_leg_delta_v": "9 km/s"}}, "limits.max_leg_delta_v"),
        ({"spacecraft": {"mass": "1 t", "isp": "300 s", "burn_thrust": "9 kN"}}, "burn_thrust"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(hurried, keys, named):
    with pytest.raises(Unsupported, match=named):
        rdvopt.solve(hurried[0].replace(**keys), "interval")


class Rewarded(rdvopt.Tour):
    def leg_penalty(self, legs):
        return -np.ones(len(legs))


class Halved(rdvopt.Tour):
    def objective(self, trajectory):
        return super().objective(trajectory) / 2


class Paired(rdvopt.Tour):
    vehicles: tuple[Vehicle, ...] | None = (Vehicle(count=2),)


@pytest.mark.parametrize(
    ("kind", "named"), [(Rewarded, "leg_penalty"), (Halved, "objective"), (Paired, "vehicles")]
)
def test_a_subclass_that_may_cost_less_is_refused(hurried, kind, named):
    keys = {key: value for key, value in hurried[0].to_scenario().items() if key != "kind"}
    with pytest.raises(Unsupported, match=named):
        rdvopt.solve(kind(**keys), "interval")
