"""Burns that last, and the limits on burns."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import rdvopt
from rdvopt.astro import lambert
from tests.burning import ENGINE, G0, PAIR, TOUR, commands, flown, solved
from tests.support import circle, scenario


@pytest.mark.parametrize("name", ["rendezvous", "intercept", "under J2", "tour", "loaded tour"])
def test_finite_burns_arrive_when_another_integrator_flies_them(name):
    result = solved(name)
    model, host, ready = result.model, result.model.chaser, -1.0
    mass = result.vehicles[0]["launch_mass"] if result.vehicles else model.spacecraft.mass
    for met in result.encounters:
        burns = [burn for burn in result.impulses if ready < burn.end <= met.t]
        start = np.append(model.states(host, burns[0].t), mass)
        end = flown(model, start, burns[0].t, commands(burns), met.t)
        host, ready = model.bodies()[met.body], met.t
        r, v = model.state(host, met.t)
        assert np.linalg.norm(end[:3] - r) < 1e-4
        assert name == "intercept" or np.linalg.norm(end[3:6] - v) < 1e-7
        spent = sum(burn.size for burn in burns)
        assert 300 * G0 * np.log(mass / end[6]) == pytest.approx(spent, rel=1e-9)
        mass = end[6] - (getattr(host, "payload", None) or 0.0)
    assert result.final_mass == pytest.approx(mass, rel=1e-10)
    assert min(burn.duration for burn in result.impulses if burn.size) > 0
    assert rdvopt.check(result).passed


def test_the_loss_to_gravity_is_robbins():
    """For a burn along a circle in a fixed direction, a share of (n t)^2 / 24 (Robbins 1966)."""
    circles = [
        {"a": f"{a} km", "e": 0, "i": "0 deg", "raan": "0 deg", "argp": "0 deg"}
        for a in (7000, 7200)
    ]
    keys = {"chaser": circles[0] | {"true_anomaly": "0 deg"}, "target": circles[1]}
    model = rdvopt.MultiImpulse(center="earth", dynamics="two-body", impulses=2, **keys)
    impulsive, finite = (rdvopt.solve(m) for m in (model, model.replace(spacecraft=ENGINE)))
    angles = [
        burn.duration * np.sqrt(model.mu / (burn.r @ burn.r) ** 1.5) for burn in finite.impulses
    ]
    loss = sum(
        burn.size * angle**2 / 24 for burn, angle in zip(finite.impulses, angles, strict=True)
    )
    assert finite.objective - impulsive.objective == pytest.approx(loss, rel=0.05)


def test_the_states_and_the_report_follow_a_finite_burn():
    result = solved("rendezvous")
    burn, model = result.impulses[0], result.model
    start, t = np.append(model.states(model.chaser, burn.t), 1000.0), burn.t + burn.duration / 3
    inside = flown(model, start, burn.t, [(burn.t, burn.duration / 3, burn.dv)], t)
    assert np.hstack(result.states([t]))[0] == pytest.approx(inside[:6], abs=1e-8)
    row = str(result).split("Engine")[1].splitlines()[2].split()
    assert row[1].startswith(str(result.burns["date"][0]).replace(" ", "T")[:20])
    used = 400e-3 * burn.duration / (300 * G0)
    expected = [burn.duration, *burn.dv / burn.size, used]
    assert [float(cell) for cell in row[2:]] == pytest.approx(expected, abs=6e-4)
    assert "thrust" in rdvopt.plot(result).axes[0].get_legend_handles_labels()[1]


def failures(model, result, **changes):
    burns = [replace(result.impulses[0], **changes), *result.impulses[1:]]
    checks = model.check(replace(result.trajectory, impulses=burns))
    return " ".join(check.name for check in checks if not check.passed)


def test_the_check_holds_a_burn_to_its_duration_and_the_limits_to_all_of_it():
    result = solved("rendezvous")
    model, (first, last) = result.model, result.impulses
    assert "duration" in failures(model, result, dv=first.dv * 1.001)
    assert "burns last" in failures(model, result, duration=None)
    for limits, name in [
        ({"blackouts": [[f"{first.end - 1} s", f"{first.end + 9} s"]]}, "time within a blackout"),
        ({"min_coast": f"{last.t - first.end + 1} s"}, "min_coast"),
        ({"min_impulse": f"{1.01 * min(first.size, last.size)} km/s"}, "min_impulse"),
    ]:
        assert set(failures(model.replace(limits=limits), result).split()) == set(name.split())


def assert_kept(result, blackouts=(), min_coast=0.0, min_impulse=0.0):
    burns = [burn for burn in result.impulses if burn.size]
    assert burns, result.message
    assert all(
        b.end <= start + 1e-7 or b.t >= end - 1e-7 for b in burns for start, end in blackouts
    )
    assert all(other.t - one.end >= min_coast * (1 - 1e-9) for one, other in pairwise(burns))
    assert all(burn.size >= min_impulse * (1 - 1e-9) for burn in burns)


@pytest.mark.parametrize("seed", range(4))
def test_two_burns_between_blackouts_cost_no_more_than_any_on_a_grid(seed):
    rng = np.random.default_rng(seed)
    blackouts = np.sort(rng.uniform(0, 12, 2 * (2 + 2 * seed))).reshape(-1, 2).tolist()
    limits = {"blackouts": blackouts, "min_coast": rng.uniform(0, 4), "max_revolutions": 0}
    ends = {"chaser": circle(1), "target": circle(rng.uniform(1.2, 1.6), rng.uniform(0, 90), 5)}
    model = rdvopt.LambertRendezvous(center="canonical", horizon=12, limits=limits, **ends)
    result = rdvopt.solve(model)
    assert_kept(result, blackouts, limits["min_coast"])
    times = [t for t in np.linspace(0, 12, 241) if not any(a < t < b for a, b in blackouts)]
    leave, arrive = np.array(
        [(a, b) for a in times for b in times if b > a + limits["min_coast"]]
    ).T
    one, other = model.states(model.chaser, leave), model.states(model.target, arrive)
    arcs = lambert(one[:, :3], other[:, :3], arrive - leave, 1.0)
    costs = np.linalg.norm(arcs.v1 - one[:, 3:], axis=1) + np.linalg.norm(
        arcs.v2 - other[:, 3:], axis=1
    )
    assert result.objective <= np.nanmin(costs) + 1e-9


@pytest.mark.parametrize(
    ("kind", "keys", "solver"),
    [
        (rdvopt.Intercept, PAIR | {"launch_window": ["0 h", "2 h"]}, "auto"),
        (rdvopt.MultiImpulse, PAIR | {"impulses": 3}, "auto"),
        (
            rdvopt.MultiImpulse,
            PAIR | {"impulses": 3, "dynamics": "j2", "spacecraft": ENGINE},
            {"solver": "descent", "alternatives": 0},
        ),
        (rdvopt.Tour, TOUR | {"spacecraft": ENGINE}, "auto"),
    ],
)
def test_each_search_moves_its_burns_to_keep_the_limits(kind, keys, solver):
    free = rdvopt.solve(kind(**keys), solver)
    blackouts = [(burn.t - 200, burn.end + 200) for burn in free.impulses[:2]]
    least = 1.05 * min(burn.size for burn in free.impulses)
    limits = {"blackouts": [[f"{t} s" for t in each] for each in blackouts]}
    limits |= {"min_coast": "25 min", "min_impulse": f"{least} km/s"}
    result = rdvopt.solve(kind(**keys, limits=limits), solver)
    assert_kept(result, blackouts, 1500.0, least)
    assert free.objective <= result.objective < 2.5 * free.objective


def test_a_deep_space_burn_is_moved_out_of_a_blackout():
    model = scenario("earth-earth-jupiter-impulses")
    free = rdvopt.solve(model)
    t = max(free.impulses, key=lambda burn: burn.size * (burn.t < free.encounters[1].t)).t
    blackout = t - 2e6, t + 3e6
    limits = model.to_scenario().get("limits", {}) | {"blackouts": [[f"{x} s" for x in blackout]]}
    result = rdvopt.solve(model.replace(limits=limits))
    assert_kept(result, [blackout])
    assert free.objective < result.objective < 1.05 * free.objective


def test_an_engine_that_is_too_weak_is_named():
    """A third of a revolution at 1 mm/s2 gives 1.86 m/s, and the transfer needs over a hundred."""
    model = rdvopt.LambertRendezvous(**PAIR, spacecraft=ENGINE | {"burn_thrust": "1 N"})
    result = rdvopt.solve(model, {"solver": "descent", "alternatives": 0})
    assert result.trajectory is None and "a burn of over 0.00186 km/s" in result.message


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"limits": {"blackouts": ["1 h", "2 h"]}}, "each blackout is a pair"),
        ({"limits": {"blackouts": [["2 h", "1 h"]]}}, "must end after it begins"),
        ({"limits": {"blackouts": [["0 h", "2 h"], ["2 h", "4 h"]]}}, "no time for the burn"),
        ({"limits": {"min_coast": "4 h"}}, "min_coast"),
        ({"spacecraft": ENGINE, "launch_v_infinity": "1 km/s"}, "burn_thrust is not supported"),
    ],
)
def test_what_no_burns_can_keep_is_refused(changes, cause):
    with pytest.raises(rdvopt.InputError, match=cause):
        rdvopt.LambertRendezvous(**PAIR | changes)
