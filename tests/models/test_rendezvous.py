import math

import numpy as np
import pytest

import rdvopt
from benchmarks.populations import FAMILIES, random_earth_pair
from benchmarks.rendezvous import brute_force
from rdvopt.astro import leg_cost, propagate
from rdvopt.astro.arcs.derivatives import leg_jacobian
from rdvopt.astro.arcs.rules import leg_rules
from rdvopt.astro.orbits.tracks import conic_track, track_motion
from rdvopt.transfers.two_burn.kernels.costs import COST, MERIT
from rdvopt.transfers.two_burn.transfer import TwoBurnTransfer
from tests.support import circle, fly_with_scipy, hohmann, scenario

CHEN = scenario("leo-to-geo")
OPTIMUM = 3.4048566


def canonical(chaser, target, horizon, **limits):
    return rdvopt.LambertRendezvous(
        center="canonical", chaser=chaser, target=target, horizon=horizon, limits=limits
    )


@pytest.mark.parametrize("solver", ["auto", "partition", "ipopt", "de", "pygmo:sade"])
def test_chens_case_is_solved_and_flies(solver):
    result = rdvopt.solve(CHEN, solver)
    assert (result.status, result.objective) == ("feasible", pytest.approx(OPTIMUM, abs=1e-7))
    first, second = result.impulses
    assert (first.t, second.t - first.t) == pytest.approx((56472.20, 17973.38), abs=0.5)
    r, v = fly_with_scipy(*CHEN.chaser.state_at_epoch(CHEN.mu), first.t, CHEN.mu)
    r, v = fly_with_scipy(r, v + first.dv, second.t - first.t, CHEN.mu)
    goal = fly_with_scipy(*CHEN.target.state_at_epoch(CHEN.mu), second.t, CHEN.mu)
    assert r == pytest.approx(goal[0], abs=1e-3)
    assert v + second.dv == pytest.approx(goal[1], abs=1e-7)


@pytest.mark.parametrize(
    ("times", "printed"),
    [
        ((56472.24, 17973.35), 3404.8576),
        ((6602.99, 24203.33), 3462.1952),
        ((18822.14, 58289.69), 3628.7727),
        ((10486.64, 63940.40), 3413.3147),
    ],
)
def test_chens_table_4_is_reproduced_at_its_times(times, printed):
    assert 1e3 * TwoBurnTransfer.of(CHEN.problem).cheapest(np.array([times]))[
        0, COST
    ] == pytest.approx(printed, abs=0.003)


def test_partition_reports_true_minima_including_those_on_the_horizon():
    result = rdvopt.solve(CHEN, "partition")
    costs = [1e3 * other.objective for other in result.alternatives]
    assert costs[:3] == pytest.approx([3413.316, 3462.196, 3497.356], abs=1e-3)
    assert len(costs) + 1 >= 37  # Bang and Ahn's count
    assert any(other.duration == pytest.approx(CHEN.horizon) for other in result.alternatives)
    leg, turn = TwoBurnTransfer.of(CHEN.problem), np.linspace(0, math.tau, 16, endpoint=False)
    for other in result.alternatives:
        first, second = other.impulses
        ring = np.column_stack(
            [first.t + 0.5 * np.cos(turn), second.t - first.t + 0.5 * np.sin(turn)]
        )
        values = leg.fitness(ring[ring[:, 0] >= 0])
        assert (
            values[(values[:, 1:] <= 0).all(axis=1), 0].min(initial=np.inf) > other.objective - 1e-6
        )


@pytest.mark.parametrize("solver", ["auto", "partition", "ipopt"])
@pytest.mark.parametrize("tilt", [0, 35, 180])
def test_coplanar_circles_take_hohmanns_180_degrees(solver, tilt):
    result = rdvopt.solve(canonical(circle(1, 0, tilt, 20), circle(2.5, 130, tilt, 20), 25), solver)
    cost, tof = hohmann(1, 2.5)
    assert result.objective == pytest.approx(cost, abs=1e-9)
    assert result.impulses[1].t - result.impulses[0].t == pytest.approx(tof, abs=1e-3)


@pytest.mark.parametrize("solver", ["auto", "partition"])
def test_equal_periods_phase_as_cheaply_as_the_textbook(solver):
    period = math.tau * (1 - 20 / 360 / 3)
    textbook = 2 * abs(math.sqrt(2 - (math.tau / period) ** (2 / 3)) - 1)
    result = rdvopt.solve(canonical(circle(1), circle(1, 20), 3 * period + 0.1), solver)
    assert 0.9 * textbook < result.objective <= textbook + 1e-7


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", [1000, 1001])
def test_auto_is_no_worse_than_brute_force(family, seed):
    model = random_earth_pair(np.random.default_rng(seed), family)
    assert rdvopt.solve(model).objective <= brute_force(model, 120) + 1e-9


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
@pytest.mark.parametrize(
    "limit",
    [
        {"max_wait": "0 s"},
        {"max_leg_time": "3 h"},
        {"max_semimajor_axis": "25400 km"},
        {"direction": "retrograde"},
        {"min_periapsis": "8387.5 km"},
    ],
    ids=lambda limit: next(iter(limit)),
)
def test_each_limit_is_kept_at_a_price(limit, solver):
    result = rdvopt.solve(CHEN.replace(limits=limit), solver)
    least = rdvopt.solve(result.model, "partition").objective
    assert OPTIMUM + 1e-6 < least <= result.objective + 2e-6
    if solver == "auto":  # IPOPT promises a local optimum only
        assert result.objective == pytest.approx(least, abs=2e-6)
    assert next(check for check in result.checks if check.name in limit).passed


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_a_cap_on_each_burn_moves_the_plane_change_to_the_smaller(solver):
    ends = circle(1), circle(1.3, 100, 12), 25
    free = rdvopt.solve(canonical(*ends))
    cap = 0.97 * max(burn.size for burn in free.impulses)
    capped = rdvopt.solve(canonical(*ends, max_impulse=cap), solver)
    assert max(burn.size for burn in capped.impulses) == pytest.approx(cap, rel=1e-7)
    assert capped.objective > free.objective


@pytest.mark.parametrize("solver", ["auto", "partition"])
def test_a_retrograde_transfer_goes_over_the_pole_beside_the_wall(solver):
    model = canonical(circle(1), circle(1.2, 200, 3), 30, max_wait=0, direction="retrograde")
    assert rdvopt.solve(model, solver).objective <= rdvopt.solve(model, "de").objective + 1e-6


def test_a_parking_orbit_right_on_the_periapsis_limit_can_still_leave():
    result = rdvopt.solve(canonical(circle(1), circle(3, 100), 25, min_periapsis=1))
    assert result.objective == pytest.approx(hohmann(1, 3)[0], abs=1e-8)


def test_the_surface_limits_the_arc_and_not_its_whole_orbit():
    quick = {
        "horizon": "40 min",
        "limits": {},
        "target": CHEN.to_scenario()["target"] | {"a": "20000 km"},
    }
    result = rdvopt.solve(CHEN.replace(**quick))
    r, v = result.model.state(CHEN.chaser, result.impulses[0].t)
    orbit = rdvopt.astro.state_to_elements(r, v + result.impulses[0].dv, CHEN.mu)
    assert orbit.p / (1 + orbit.e) < CHEN.center.radius


def test_an_impossible_limit_is_named():
    limits = {"max_semimajor_axis": "15000 km", "max_leg_time": "20 h"}
    result = rdvopt.solve(CHEN.replace(limits=limits))
    assert (result.status, result.objective) == ("unsolved", None)
    assert "max_semimajor_axis binds" in result.message
    assert "max_leg_time" not in result.message


def test_auto_tells_apart_two_minima_in_one_flat_valley():
    def orbit(a, e, *angles):
        names = "i", "raan", "argp", "mean_anomaly"
        return {"a": f"{a} km", "e": e} | {
            k: f"{v} rad" for k, v in zip(names, angles, strict=True)
        }

    model = rdvopt.LambertRendezvous(
        center="earth",
        horizon="32823 s",
        chaser=orbit(12624.79, 0.01528, 1.39575, 1.62867, 4.97317, 2.38277),
        target=orbit(13309.03, 0.13619, 1.87524, 2.38247, 6.20171, 4.11900),
    )
    proved = rdvopt.solve(model, "interval")
    assert proved.status == "optimal"
    assert rdvopt.solve(model).objective <= proved.objective + 1e-8


def test_planets_are_met_where_their_ephemeris_puts_them():
    ends = {"chaser": {"planet": "earth"}, "target": {"planet": "mars"}}
    model = rdvopt.LambertRendezvous(center="sun", epoch="2026-06-01", horizon="2028-01-01", **ends)
    result = rdvopt.solve(model)
    assert 5.5 < result.objective < 5.8  # Hohmann's 5.6 km/s, in a good window
    assert result.impulses[1].r == pytest.approx(
        model.state(model.target, result.impulses[1].t)[0], abs=0.1
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_legs_derivatives_agree_with_differences(seed):
    rng = np.random.default_rng(seed)
    bodies = [([1, 0, 0.1], [0, 1, 0] + 0.1 * rng.normal(size=3)), ([0, 1.6, 0], [-0.8, 0, 0.2])]
    tracks = [conic_track(np.array(r, float), np.array(v, float), 0.0, 1.0) for r, v in bodies]
    turns, side, rules = (
        seed % 3,
        rng.choice([-1.0, 1.0]),
        leg_rules(1.0, 0.5, 0.4, 3.0, 1.0, 9, 1.0),
    )
    t1, tof = rng.uniform(0, 9), rng.uniform(1, 9) + 13 * turns

    def rates(departure, arrival):
        out, ends = np.empty((7, 3)), map(track_motion, tracks, (departure, arrival))
        leg_jacobian(
            *ends,
            arrival - departure,
            rules,
            (0.0, 0.0, 1.0),
            float(turns),
            side if turns else -1.0,
            out,
        )
        return out

    exact, h = rates(t1, t1 + tof), 1e-6
    by_departure = (rates(t1 + h, t1 + tof) - rates(t1 - h, t1 + tof))[:, 0] / (2 * h)
    by_arrival = (rates(t1, t1 + tof + h) - rates(t1, t1 + tof - h))[:, 0] / (2 * h)
    assert exact[:, 1:] == pytest.approx(
        np.column_stack([by_departure, by_arrival]), rel=1e-6, abs=1e-7
    )
    states = *propagate(*bodies[0], t1, 1.0), *propagate(*bodies[1], t1 + tof, 1.0)
    branch = "long-period" if side > 0 else "short-period"
    assert leg_cost(*states, tof, 1.0, revolutions=turns, branch=branch) == pytest.approx(exact[0])


def test_a_horizon_too_long_to_search_whole_still_finds_hohmann():
    model = canonical(circle(1), circle(2.5, 130), 20_000)
    with pytest.warns(rdvopt.ScenarioWarning, match="too many revolutions"):
        result = rdvopt.solve(model, max_evaluations=500)
    assert result.objective == pytest.approx(hohmann(1, 2.5)[0], abs=1e-8)


def test_a_linear_solver_refuses_the_nlp_before_any_work():
    with pytest.raises(rdvopt.Unsupported, match="needs a MILP"):
        rdvopt.solve(CHEN, "pyomo:appsi_highs")


@pytest.mark.parametrize("seed", range(3))
def test_searches_side_by_side_end_at_minima_whatever_their_company(seed):
    rng = np.random.default_rng(seed)
    bodies = [([1, 0, 0.1], [0, 1, 0] + 0.1 * rng.normal(size=3)), ([0, 1.6, 0], [-0.8, 0, 0.2])]
    tracks = [conic_track(np.array(r, float), np.array(v, float), 0.0, 1.0) for r, v in bodies]
    dates = {"earliest": 0.0, "latest": 20.0, "longest": 25.0, "horizon": 45.0}
    rules = leg_rules(1.0, 0.3 * seed)
    leg = TwoBurnTransfer(origin=tracks[0], destination=tracks[1], rules=rules, **dates)
    starts = rng.uniform([0, 1], [20, 25], (400, 2))
    points, costs, broken = leg.descend(starts)
    assert points[::40].tolist() == [leg.descend(row[None])[0][0].tolist() for row in starts[::40]]
    nearby = np.clip(points[:, None] + 1e-3 * rng.normal(size=(400, 8, 2)), leg.lower, leg.upper)
    cheapest_nearby = leg.cheapest(nearby.reshape(-1, 2))[:, MERIT].reshape(400, 8).min(axis=1)
    assert np.mean((broken == 0) & (costs <= cheapest_nearby + 1e-9)) > 0.9
