"""What a scenario means where it says nothing, held against independent figures."""

import math
import pickle
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from sgp4.api import Satrec

import rdvopt
from rdvopt import InputError, ScenarioWarning
from rdvopt.mission.propagator import near_pairs
from tests.catalogues.test_catalogue_layouts import satellite
from tests.oblate import MU, coast, orbit, reflown
from tests.support import command, scenario

HOUR, DAY = 3600.0, 86400.0
LOW, HIGH = orbit(7000, 0.001, 51, 10), orbit(7200, 0.002, 51.5, 11, 0, 80)
PAIR = {"center": "earth", "horizon": "8 h", "chaser": LOW, "target": HIGH}
DATED = PAIR | {"epoch": "2027-01-01"}
ELECTRIC = {"mass": "500 kg", "isp": "2000 s", "thrust": "5 N"}


@pytest.mark.parametrize(
    ("changes", "dynamics"),
    [
        ({}, "full"),
        ({"center": {"body": "earth", "pole": [0, 0, 1]}}, "j2"),
        ({"center": "moon", "forces": {"third_bodies": ["earth"]}}, "full"),
        ({"center": "mars"}, "j2"),
        ({"center": "moon"}, "j2"),
        ({"center": {"mu": f"{MU} km3/s2", "radius": "6378 km", "j2": 1e-3}}, "j2"),
        ({"center": {"mu": f"{MU} km3/s2"}}, "two-body"),
        ({"epoch": None}, "two-body"),
        ({"dynamics": "two-body"}, "two-body"),
        ({"target": "moon"}, "two-body"),
        (
            {"arrival": {"periapsis": "1 km", "mu": "9000 m3/s2"}, "target": orbit(9e5, 0, 0)},
            "two-body",
        ),
        ({"center": "sun", "chaser": orbit(1e8, 0, 0), "target": orbit(2e8, 0, 1)}, "two-body"),
    ],
)
def test_a_dated_flight_about_a_planet_is_a_real_one(changes, dynamics):
    model = rdvopt.LambertRendezvous(**DATED | changes)
    assert model.dynamics == model.to_scenario()["dynamics"] == dynamics
    assert model._assumptions()[0].startswith(f"dynamics {dynamics}: ")


def test_a_default_is_chosen_again_in_a_copy_and_a_stated_value_is_not():
    undated = rdvopt.LambertRendezvous(**PAIR)
    dated = undated.replace(epoch="2027-01-01")
    assert (dated.dynamics, dated.replace(epoch=None).dynamics) == ("full", "two-body")
    assert undated.replace(dynamics="two-body").replace(epoch="2027-01-01").dynamics == "two-body"
    assert pickle.loads(pickle.dumps(dated)).replace(epoch=None).dynamics == "two-body"


class Own(rdvopt.OrbitalModel):
    pass


class Priced(rdvopt.LegKind):
    def estimate(self, origins, destinations, departures, arrivals):
        return 1.0 / (arrivals - departures)


class Flown(Priced):
    def refine(self, *_):
        return None


def tour_by(kind):
    return type("OwnTour", (rdvopt.Tour,), {"leg_kind": kind, "__module__": __name__})


TOUR = {key: value for key, value in DATED.items() if key != "target"} | {"targets": [HIGH]}


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        (rdvopt.GravityAssist, DATED),
        (Own, {"center": "earth", "epoch": "2027-01-01", "chaser": LOW}),
        (tour_by(Flown), TOUR),
    ],
)
def test_a_real_flight_that_cannot_feel_j2_must_say_that_it_does_without(kind, fields):
    with pytest.raises(InputError, match=r'dynamics is missing.*state dynamics = "two-body"'):
        kind(**fields)
    assert not kind(**fields, dynamics="two-body")._warnings


def test_legs_that_are_only_priced_see_the_bodies_move_in_full_forces():
    assert tour_by(Priced)(**TOUR).dynamics == "full"


def satellites(tmp_path, *anomalies, drag=2.5e-4):
    lines = [satellite(90001 + k, anomaly, drag=drag) for k, anomaly in enumerate(anomalies)]
    (path := tmp_path / "made-up.tle").write_text("\n".join(np.ravel(lines)))
    return [{"file": path, "name": str(90001 + k)} for k in range(len(lines))], lines


def test_a_plan_between_tles_ends_where_sgp4_has_the_target(tmp_path):
    (chaser, target), lines = satellites(tmp_path, 20, 50)
    setting = {"center": "earth", "epoch": "2023-12-04", "horizon": "1 d", "dynamics": "j2"}
    result = rdvopt.solve(rdvopt.LambertRendezvous(**setting, chaser=chaser, target=target))
    model, burns = result.model, result.impulses
    end = reflown(model.states(model.chaser, burns[0].t)[0], burns, burns[1].t, pole=result.pole)[0]
    _, r, v = Satrec.twoline2rv(*lines[1]).sgp4(2460282.5, burns[1].t / DAY)
    # What does not depend on the frame: the distance, and the climb along the orbit.
    assert np.linalg.norm(end[:3]) == pytest.approx(np.linalg.norm(r), abs=0.01)
    assert end[:3] @ result.pole == pytest.approx(r[2], abs=0.5)
    assert np.linalg.norm(end[3:]) == pytest.approx(np.linalg.norm(v), abs=1e-5)
    assert str(result).splitlines()[1].startswith("dynamics j2: the Earth with J2 = 0.00108263")


@pytest.mark.parametrize("measured", [None, 2 * HOUR])
def test_near_bodies_move_as_the_spacecraft_does(tmp_path, measured):
    (chaser, target), _ = satellites(tmp_path, 19.96, 20, drag=2e-3)  # 5 km apart
    fields = {"center": "earth", "epoch": "2023-12-04", "horizon": "8 h", "impulses": 2}
    fields |= {"dynamics": "j2"}
    alone = [rdvopt.MultiImpulse(**fields, chaser=HIGH, target=each) for each in (chaser, target)]
    t = measured or 0.0
    ours, theirs = (model.states(model.target, t)[0] for model in alone)  # by SGP4
    if measured:
        state = {"position": f"{ours[:3].tolist()} km", "velocity": f"{ours[3:].tolist()} km/s"}
        chaser = state | {"epoch": f"{t} s"}
    result = rdvopt.solve(rdvopt.MultiImpulse(**fields, chaser=chaser, target=target))
    burns, arrival, pole = result.impulses, result.encounters[0].t, result.pole
    end = reflown(coast(ours, burns[0].t - t, pole)[0], burns, arrival, pole=pole)[0]
    wanted = coast(theirs, arrival - t, pole)[0]
    assert np.linalg.norm((end - wanted)[:3]) < 0.01
    by_sgp4 = alone[1].state(alone[1].target, 8 * HOUR)[0]
    assert np.linalg.norm(by_sgp4 - coast(theirs, 8 * HOUR - t, pole)[0][:3]) > 0.1


def test_in_a_tour_only_satellites_that_stay_together_leave_sgp4(tmp_path):
    bodies, _ = satellites(tmp_path, 0, 100, 100.02, 200)
    fields = {"center": "earth", "epoch": "2023-12-04", "horizon": "10 d"}
    tour = rdvopt.Tour(**fields, chaser=bodies[0], targets=bodies[1:])
    motions = [tour.propagator.motion_name(body) for body in (tour.chaser, *tour.targets)]
    assert motions == ["sgp4", "integrated", "integrated", "sgp4"]
    with pytest.warns(ScenarioWarning, match="leave `motion` out"):
        rdvopt.Tour(**fields, chaser=bodies[1], targets=[bodies[2] | {"motion": "sgp4"}])


def test_near_pairs_are_those_that_brute_force_finds():
    states = np.array([7e3, 0, 0, 0, 7, 0]) + np.random.default_rng(0).normal(
        size=(200, 6)
    ) * np.repeat([300, 0.1], 3)
    gaps = np.linalg.norm((states[:, None] - states).reshape(200, 200, 2, 3), axis=3)
    reach = 0.02 * np.linalg.norm(states.reshape(-1, 1, 2, 3), axis=3)
    near = (gaps < reach).all(axis=2) & (states[:, None, 0] < states[:, 0])
    assert near.sum() > 20
    assert set(near_pairs(states, 0.02)) == set(map(tuple, np.argwhere(near).tolist()))


LATE = PAIR | {"chaser": LOW | {"epoch": "3 h"}, "dynamics": "two-body"}
LATE_TOUR = {key: value for key, value in LATE.items() if key != "target"} | {"targets": [HIGH]}


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        (rdvopt.LambertRendezvous, LATE),
        (rdvopt.LambertRendezvous, LATE | {"dynamics": "j2"}),
        (rdvopt.LambertRendezvous, LATE | {"limits": {"max_wait": "10 min"}}),
        (rdvopt.MultiImpulse, LATE | {"impulses": 3, "launch_window": ["1 h", "4 h"]}),
        (rdvopt.MultiImpulse, LATE | {"impulses": 3, "dynamics": "j2"}),
        (rdvopt.Intercept, LATE),
        (rdvopt.Intercept, LATE | {"dynamics": "j2"}),
        (rdvopt.GravityAssist, LATE),
        (rdvopt.LowThrust, LATE | {"spacecraft": ELECTRIC | {"thrust": "100 N"}}),
        (rdvopt.Tour, LATE_TOUR),
    ],
)
def test_no_burn_comes_before_the_state_of_the_chaser(kind, fields):
    result = rdvopt.solve(kind(**fields))
    assert result.status == "feasible"
    assert (result.samples.t[0] if result.samples else result.impulses[0].t) >= 3 * HOUR
    assert "no burn is made before the chaser's state" in str(result)


def test_a_burn_before_the_state_of_the_chaser_fails_the_check():
    launched = rdvopt.LambertRendezvous(
        **LATE, launch_v_infinity="0 km/s", limits={"max_wait": "1 h"}
    )
    answer = rdvopt.solve(launched).trajectory
    assert answer.impulses[0].t <= HOUR
    failed = [check for check in rdvopt.LambertRendezvous(**LATE).check(answer) if not check.passed]
    assert [check.name for check in failed] == ["wait"]


@pytest.mark.parametrize("changes", [{"horizon": "2 h"}, {"launch_window": ["0 h", "1 h"]}])
def test_a_chaser_whose_state_comes_too_late_is_refused(changes):
    with pytest.raises(InputError, match="the chaser's state is of t = 10800 s, after"):
        rdvopt.LambertRendezvous(**LATE | changes)


def test_an_intercept_minimises_the_delta_v():
    model = rdvopt.Intercept(
        center="sun",
        horizon="159869867 s",
        chaser=orbit(134698104, 0.087, 2.7, 328.5, 224, 296),
        target=orbit(329609016, 0.348, 1.0, 158.0, 284, 52),
        limits={"max_wait": "93652233 s"},
    )
    assert rdvopt.solve(model).impulses[0].size == pytest.approx(4.97, abs=0.005)
    assert model.to_scenario()["minimize"] == "delta-v"
    heavy = model.replace(maximize="delivered-mass", spacecraft={"mass": "1 t", "isp": "300 s"})
    assert "minimize" not in heavy.to_scenario()


@pytest.mark.parametrize("horizon", ["6 d", "0.9 d"])
def test_the_c3_of_a_launch_to_the_moon_is_that_of_the_orbit_about_the_earth(horizon):
    fields = {"center": "earth", "epoch": "2027-03-01", "chaser": orbit(6578, 0, 28.5)}
    arrival = {"periapsis_altitude": "100 km"}
    model = rdvopt.LambertRendezvous(**fields, horizon=horizon, target="moon", arrival=arrival)
    result = rdvopt.solve(model)
    (r,), (v,) = result.states([result.impulses[0].t + 600])
    launch, c3 = result.details["launch"], v @ v - 2 * MU / np.linalg.norm(r)
    assert launch["c3"] == pytest.approx(c3)
    if horizon == "6 d":
        assert c3 == pytest.approx(-1.34, abs=0.005) and "v_infinity" not in launch
    else:
        assert launch["v_infinity"] == pytest.approx(math.sqrt(c3))
    with pytest.raises(InputError, match="only a satellite of the Earth"):
        model.replace(minimize="c3")


def test_a_flyby_of_a_body_with_no_pull_needs_no_radius_and_turns_nothing():
    rock = orbit(1.8e8, 0.3, 2.7, 189, 301, 50) | {"name": "rock"}
    fields = {"center": "sun", "epoch": "2030-01-01", "horizon": "3 yr"}
    fields |= {"chaser": "earth", "target": "mars"}
    result = rdvopt.solve(rdvopt.GravityAssist(**fields, flybys=[{"body": rock, "mu": "0 km3/s2"}]))
    passed = result.encounters[1]
    assert result.states([passed.t - 1e-3])[1][0] == pytest.approx(passed.v_out, abs=1e-7)
    with pytest.raises(InputError, match="needs a min_radius"):
        rdvopt.GravityAssist(**fields, flybys=[{"body": rock, "mu": "5 km3/s2"}])


def test_the_bundled_approach_keeps_out_at_every_instant():
    model = scenario("cw-approach")
    n, y, nearest = math.tau / model.period, np.array([0, -model.behind, 0, 0]), math.inf
    for burn in rdvopt.solve(model).details["dv"][:-1]:
        flight = solve_ivp(
            lambda _, y: [y[2], y[3], 3 * n * n * y[0] + 2 * n * y[3], -2 * n * y[2]],
            (0, model.duration / 3),
            y + np.r_[0, 0, burn],
            events=lambda _, y: y[:2] @ y[2:],
            rtol=1e-11,
            max_step=20,
        )
        y = flight.y[:, -1]
        nearest = min(nearest, *(math.hypot(*at[:2]) for at in (y, *flight.y_events[0])))
    assert 250 - 1e-5 < nearest < 251


def test_a_warning_stays_with_the_model_its_copies_and_its_result(tmp_path):
    (chaser, target), _ = satellites(tmp_path, 20, 50)
    fields = {"center": "earth", "epoch": "2024-02-01", "horizon": "5 h", "dynamics": "two-body"}
    with warnings.catch_warnings(action="ignore"):
        model = rdvopt.LambertRendezvous(**fields, chaser=chaser, target=target)
        result = rdvopt.solve(model.replace(horizon="6 h", chaser=LOW))
        result.save(tmp_path / "result.json")
        assert rdvopt.load_result(tmp_path / "result.json").warnings == result.warnings
    (kept,) = result.warnings
    assert "SGP4 takes 90002" in kept
    assert kept in command("check", tmp_path / "result.json").stderr
