"""Proofs: of rendezvous, and of a model that brings its own bounds."""

import json
import math

import numpy as np
import pytest

import rdvopt
from rdvopt.solvers import Interval, interval
from rdvopt.solvers.interval import covering
from tests.support import circle, command, hohmann, scenario

pytestmark = pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")


def canonical(chaser, target, horizon=20, **limits):
    return rdvopt.LambertRendezvous(
        center="canonical", horizon=horizon, chaser=chaser, target=target, limits=limits
    )


def earth_orbit(a, e=0.0, i=0, argp=0, anomaly=0):
    return circle(f"{a} km", anomaly, i) | {"e": e, "argp": f"{argp} deg"}


def proved(model, gap=1e-5, **options):
    result = rdvopt.solve(model, Interval(**options))
    assert result.status == "optimal"
    assert 0 <= result.objective - result.proof.bound <= gap
    return result


def test_chens_optimum_is_proved_in_fewer_boxes_than_their_memory_held():
    result = proved(scenario("leo-to-geo"))
    assert result.objective == pytest.approx(3.4048576, abs=2e-6)  # Chen et al., table 4
    assert result.proof.over == "problem"
    assert result.statistics["boxes_examined"] < 528_850 / 100


def test_the_bound_lies_just_under_hohmanns_total():
    result = proved(canonical(circle(1), circle(2, 90)), 1e-6)
    assert result.proof.bound <= hohmann(1, 2)[0] <= result.objective + 1e-12


@pytest.mark.parametrize(
    "limits",
    [
        {"direction": "retrograde"},
        {"direction": "prograde", "max_revolutions": 0},
        {"max_wait": "0 s"},
        {"max_wait": "1 h", "min_periapsis": "8300 km"},
        {"max_leg_time": "2 h"},
        {"max_impulse": "2.03 km/s"},
        {"max_semimajor_axis": "25400 km"},
    ],
    ids=str,
)
def test_auto_and_partition_reach_the_optimum_proved_under_each_limit(limits):
    model = scenario("leo-to-geo").replace(limits=limits)
    bound = proved(model).proof.bound
    for solver in ("auto", "partition"):
        assert bound <= rdvopt.solve(model, solver).objective <= bound + 1.01e-5


def test_auto_finds_a_dear_arc_that_keeps_the_limits_behind_a_cheap_one_that_cannot():
    limits = {"min_periapsis": 0.71, "max_semimajor_axis": 1.084, "max_wait": 0}
    chaser, target = circle(1, 118) | {"e": 0.084}, circle(1.465, 101) | {"e": 0.056}
    model = canonical(chaser, target | {"argp": "-8.4 deg"}, 22.2, **limits)
    assert rdvopt.solve(model).objective == pytest.approx(proved(model).objective, abs=1e-6)


def test_a_hyperbolic_optimum_is_covered():
    model = scenario("leo-to-geo").replace(limits={}, horizon="30 min")
    burn = proved(model).impulses[0]
    velocity = model.state(model.chaser, burn.t)[1] + burn.dv
    assert velocity @ velocity > 2 * model.mu / np.linalg.norm(burn.r)


def test_a_retrograde_arc_between_coplanar_circles_goes_over_the_pole():
    model = canonical(circle(1), circle(2, 90), 16, direction="retrograde")
    polar = math.hypot(1, math.sqrt(4 / 3)) + math.hypot(math.sqrt(1 / 2), math.sqrt(1 / 3))
    result = proved(model, 1e-3, tolerance=1e-3)
    assert result.proof.bound < result.objective < polar + 1e-3


@pytest.mark.parametrize(
    "target",
    [earth_orbit(7000, i=51, anomaly=20), earth_orbit(7000, i=55, anomaly=20)],
    ids=["one orbit", "crossing orbits"],
)
def test_phasing_is_proved_where_the_ends_of_the_arc_coincide(target):
    chaser = earth_orbit(7000, i=51)
    proved(rdvopt.LambertRendezvous(center="earth", horizon="6 h", chaser=chaser, target=target))


def test_too_weak_an_engine_is_proved_infeasible():
    model = scenario("leo-to-geo").replace(limits={"max_impulse": "1.9 km/s"})
    result = rdvopt.solve(model, "interval")
    assert (result.status, result.proof.bound) == ("infeasible", math.inf)
    assert json.loads(result.to_json())["status"] == "infeasible"


def test_no_arc_however_fast_gets_round_the_earth_in_time():
    bodies = {"chaser": earth_orbit(7000), "target": earth_orbit(8000, anomaly=170)}
    model = rdvopt.LambertRendezvous(center="earth", horizon="100 s", **bodies)
    assert rdvopt.solve(model, "interval").status == "infeasible"


@pytest.mark.parametrize("boxes", [1, 30, 300])
def test_a_box_limit_leaves_a_true_bound_and_no_claim(boxes):
    result = rdvopt.solve(scenario("leo-to-geo"), Interval(max_boxes=boxes))
    assert result.status in ("feasible", "unsolved")
    assert result.proof.bound < 3.40484
    assert result.statistics["boxes_examined"] <= max(boxes, 4)
    assert "box limit" in result.message


def test_a_spent_budget_leaves_the_best_transfer_and_a_true_bound():
    result = rdvopt.solve(scenario("leo-to-geo"), "interval", max_evaluations=200)
    assert result.status == "feasible"
    assert result.proof.bound < 3.40484 < result.objective


def test_boxes_dropped_to_save_memory_hold_the_bound_down(monkeypatch):
    monkeypatch.setattr(interval, "_MOST_WAITING", 10)
    result = rdvopt.solve(scenario("leo-to-geo"), "interval")
    assert result.status == "feasible"
    assert result.proof.bound < 3.40484
    assert "memory limit" in result.message


@pytest.mark.parametrize("options", [{}, {"max_boxes": 400}, {"tolerance": "50 m/s"}], ids=str)
def test_the_surviving_boxes_hold_the_optimum(options):
    result = rdvopt.solve(scenario("leo-to-geo"), Interval(keep_boxes=True, **options))
    boxes = np.array(json.loads(result.to_json())["statistics"]["boxes"])
    best = rdvopt.solve(result.model).impulses
    times = np.array([best[0].t, best[1].t - best[0].t])
    assert np.any(np.all((boxes[:, ::2] <= times) & (times <= boxes[:, 1::2]), axis=1))
    if not options:
        assert np.abs(boxes - times.repeat(2)).max() < 200


def test_many_boxes_are_merged_into_few_that_cover_them():
    lower = np.random.default_rng(0).random((3000, 2))
    few_lower, few_upper = covering(lower, lower + 0.01, 100)
    inside = (few_lower <= lower[:, None]) & (lower[:, None] + 0.01 <= few_upper)
    assert len(few_lower) <= 100
    assert inside.all(axis=2).any(axis=1).all()


def test_the_tolerance_is_a_quantity():
    proved(scenario("leo-to-geo"), 1e-8, tolerance="0.00001 m/s")


@pytest.mark.parametrize("tolerance", [0, -1e-5, "-1 m/s", "fine", math.nan, True, "3 kg", [1]])
def test_a_bad_tolerance_is_refused_by_name(tolerance):
    with pytest.raises(rdvopt.InputError, match="tolerance"):
        rdvopt.solve(scenario("leo-to-geo"), {"solver": "interval", "tolerance": tolerance})


def test_an_open_orbit_is_refused_by_name():
    model = canonical(circle(1), circle(-2) | {"e": 1.8})
    with pytest.raises(rdvopt.Unsupported, match="target's orbit is open"):
        rdvopt.solve(model, "interval")


def test_the_command_reports_the_proof():
    done = command("solve", "models/leo-to-geo.toml", "--solver", "interval", "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["status"]) == (0, "optimal")
    assert result["proof"]["value"] - result["proof"]["bound"] <= 1e-5


def ripples(points):
    """Least, 0, at (1, -2), among many other minima."""
    x = points - [1, -2]
    return np.sum(x * x + 3 * (1 - np.cos(7 * x)), axis=-1)


class Ripples(rdvopt.Model):
    fault: str = ""

    def enclosure(self, run):
        return rdvopt.Enclosure(
            lower=[-5, -5],
            upper=[5, 6],
            bounds=self._bounds,
            candidates=lambda centres: (centres, ripples(centres)),
            decode=lambda point: rdvopt.Trajectory(details={"x": point.tolist()}),
        )

    def _bounds(self, lower, upper, ceiling):
        """By the second derivative, which is at most 149."""
        centres, half = (lower + upper) / 2, (upper - lower) / 2
        x = centres - [1, -2]
        fall = np.abs(2 * x + 21 * np.sin(7 * x)) * half + 75 * half**2
        least = ripples(centres) - fall.sum(axis=1) - 1e-12
        return {"": least, "unknown": least * np.nan, "shape": least[:, None]}[self.fault]

    def check(self, trajectory):
        error = abs(ripples(np.array(trajectory.details["x"])) - trajectory.objective)
        yield rdvopt.Check("error in the objective", error, 1e-12)


def test_a_model_can_bring_its_own_bounds_in_numpy():
    result = rdvopt.solve(Ripples())
    assert result.status == "optimal"
    assert result.proof.bound <= 0 <= result.objective <= 1e-6


def test_bounds_that_know_nothing_prove_nothing():
    result = rdvopt.solve(Ripples(fault="unknown"), Interval(max_boxes=2000))
    assert (result.status, result.proof) == ("feasible", None)


def test_bounds_of_the_wrong_shape_are_refused():
    with pytest.raises(rdvopt.InputError, match="bounds returned shape"):
        rdvopt.solve(Ripples(fault="shape"))
