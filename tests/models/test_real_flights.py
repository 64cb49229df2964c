"""Plans in full forces, and small bodies that pass a planet."""

import math

import numpy as np
import pytest

import rdvopt
from benchmarks.full_forces import EPOCH, metres
from rdvopt import InputError, ScenarioWarning
from rdvopt.core.dates import parse_date
from rdvopt.dynamics.center import BODIES
from rdvopt.dynamics.planets import PLANETS, planet_states
from rdvopt.mission.limits import Span
from tests.dynamics.test_full_forces import integrated
from tests.oblate import orbit

DAY = 86400.0
SETTING = {"center": "earth", "epoch": EPOCH}
CRAFT = {"mass": "400 kg", "isp": "60 s", "area": "6 m2"}
LOW, HIGH = orbit(6740, 0.001, 51), orbit(6850, 0.002, 51.2, 0, 0, 60)


def with_ratio(area_to_mass):
    """The same forces on a craft of a fixed ratio, by another way than `area` and a mass."""
    settings = {"area_to_mass": f"{area_to_mass} m2/kg"}
    keys = {"horizon": "1 h", "chaser": LOW, "target": HIGH, "forces": settings}
    return rdvopt.LambertRendezvous(**SETTING, **keys).forces


def test_each_craft_has_its_own_area_and_burns_lower_the_mass(tmp_path):
    target = HIGH | {"area": "30 m2", "mass": "1 t"}
    model = rdvopt.LambertRendezvous(
        **SETTING, horizon="1 d", chaser=LOW, target=target, spacecraft=CRAFT
    )
    rdvopt.solve(model).save(tmp_path / "result.json")
    result = rdvopt.load_result(tmp_path / "result.json")
    assert rdvopt.check(result).passed and "F10.7 150" in str(result).splitlines()[1]
    first, last = result.impulses
    start, goal = (
        np.hstack(body.state_at_epoch(model.mu)) for body in (model.chaser, model.target)
    )
    start = with_ratio(6 / 400).propagate(start, [0, first.t]).states[1] + np.r_[0, 0, 0, first.dv]
    goal = with_ratio(30 / 1000).propagate(goal, [0, last.t]).states[1]
    lighter = 400 * math.exp(-first.size / (60 * 9.80665e-3))
    misses = [
        metres(with_ratio(6 / mass).propagate(start, [first.t, last.t]).states[1], goal)
        for mass in (lighter, 400)
    ]
    assert misses[0] < 10 < misses[1]
    assert not all(check.passed for check in model.replace(dynamics="j2").check(result.trajectory))


def test_a_chaser_leaves_before_it_comes_down():
    keys = {"horizon": "8 d", "chaser": orbit(6590, 0, 51), "target": HIGH}
    model = rdvopt.LambertRendezvous(**SETTING, **keys)
    assert np.isnan(model.states(model.chaser, 8 * DAY)).all()
    assert rdvopt.solve(model).status == "feasible"


def push(t, r, v, mass, parameters):
    return 0.0, 0.0, 2e-8


def test_ones_own_acceleration_is_one_more_force(tmp_path):
    plain = rdvopt.Intercept(**SETTING, horizon="3 h", chaser=LOW, target=HIGH)
    model = plain.replace(forces={"degree": 4, "acceleration": push}).replace(horizon="4 h")
    assert model.forces.names.endswith("drag, sunlight and push")
    (result := rdvopt.solve(model)).save(path := tmp_path / "result.json")
    without = model.replace(forces={"degree": 4})
    assert not all(check.passed for check in without.check(result.trajectory))
    assert rdvopt.check(rdvopt.load_result(path, acceleration=push)).passed
    with pytest.raises(InputError, match=r"load_result\(path, acceleration"):
        rdvopt.load_result(path)


def test_a_tour_of_orbits_in_any_phase_is_flown():
    targets = [
        {"name": name, "altitude": f"{km} km", "i": "sun-synchronous", "ltan": "10:30"}
        for name, km in (("A", 420), ("B", 460))
    ]
    chaser = targets[0] | {"name": "tug", "altitude": "380 km", "mean_anomaly": "0 deg"}
    keys = {"horizon": "6 d", "service_time": "1 d", "spacecraft": CRAFT}
    result = rdvopt.solve(rdvopt.Tour(**SETTING, **keys, chaser=chaser, targets=targets))
    assert rdvopt.check(result).passed and len(result.impulses) >= 4
    hohmann = math.sqrt(result.model.mu / 6758) - math.sqrt(result.model.mu / 6838)
    planes = 7.66 * math.radians(0.3)
    assert hohmann < result.objective < 1.15 * math.hypot(hohmann, planes)


def test_near_bodies_cost_what_they_do_under_j2_since_the_field_moves_them_alike():
    ring = {"altitude": "500 km", "i": "51.6 deg", "raan": "40 deg"}
    chaser, target = (ring | {"mean_anomaly": f"{angle} deg"} for angle in (0, 0.02))
    tour = rdvopt.Tour(**SETTING, horizon="12 h", chaser=chaser, targets=[target], impulses=2)
    spans = {"departures": Span(0, 0.05 * DAY), "arrivals": Span(0.45 * DAY, 0.5 * DAY)}
    request = rdvopt.LegRequest(origin=0, destination=1, departure=0, arrival=0.5 * DAY, **spans)
    full, plain = (each.problem for each in (tour, tour.replace(dynamics="j2")))
    assert full.legs.fly(request).delta_v == pytest.approx(plain.legs.fly(request).delta_v, rel=0.1)
    assert full.estimate(0, 1, 0, 4e4) == pytest.approx(plain.estimate(0, 1, 0, 4e4), rel=0.1)


def test_the_estimate_pays_for_the_tilt_of_a_geostationary_coast():
    keys = {"horizon": "200 d", "chaser": {"longitude": "0 deg"}}
    tour = rdvopt.Tour(**SETTING, **keys, targets=[{"longitude": "10 deg"}])
    kind, dates = tour.problem.legs, (10 * DAY, 190 * DAY)
    spans = {"departures": Span(9 * DAY, 11 * DAY), "arrivals": Span(189 * DAY, 191 * DAY)}
    leg = kind.fly(
        rdvopt.LegRequest(origin=0, destination=1, departure=dates[0], arrival=dates[1], **spans)
    )
    assert leg.delta_v == pytest.approx(3.075 * math.radians(0.95) * 180 / 365, rel=0.1)
    assert tour.problem.estimate(0, 1, *dates) == pytest.approx(leg.delta_v, rel=0.15)


def test_the_estimate_pays_for_the_drag_of_a_low_coast():
    """The bodies are so dense that they keep their height, and the spacecraft is not."""
    ring = {"altitude": "400 km", "i": "51 deg", "raan": "0 deg", "area": "1 m2", "mass": "50 t"}
    chaser, target = (ring | {"mean_anomaly": f"{angle} deg"} for angle in (0, 1))
    tour = rdvopt.Tour(**SETTING, horizon="5 d", chaser=chaser, targets=[target], spacecraft=CRAFT)
    dates = 0.1 * DAY, 4.9 * DAY
    spans = {"departures": Span(0, 0.2 * DAY), "arrivals": Span(4.8 * DAY, 5 * DAY)}
    leg = tour.problem.legs.fly(
        rdvopt.LegRequest(origin=0, destination=1, departure=dates[0], arrival=dates[1], **spans)
    )
    assert tour.problem.estimate(0, 1, *dates) == pytest.approx(leg.delta_v, rel=0.15)
    assert tour.replace(dynamics="j2").problem.estimate(0, 1, *dates) < 0.2 * leg.delta_v


def failing(t, r, v, mass, parameters):
    if t > 1000:
        raise ValueError("too late")
    return 0.0, 0.0, 0.0


def test_a_force_that_raises_gets_one_error(capfd):
    with pytest.raises(InputError, match="a force fails"):
        rdvopt.Intercept(**SETTING, horizon="3 h", chaser=LOW, target=HIGH, forces=failing)
    assert not capfd.readouterr().err


def test_a_small_body_is_integrated_through_its_pass(tmp_path):
    """It is 80,000 km from the Earth on day 30, which turns it by 1.9 km/s."""
    date, sun = parse_date(EPOCH), BODIES["sun"].mu

    def pull(t, r):
        total = -sun * r / np.linalg.norm(r) ** 3
        for name in (*PLANETS, "moon"):
            d = planet_states(name, np.array([date + t / DAY]))[0, :3]
            total += BODIES[name].mu * ((d - r) / math.dist(d, r) ** 3 - d / math.hypot(*d) ** 3)
        return total

    near = planet_states("earth", np.array([date + 30]))[0] + [0, 0, 8e4, 3, 4, 0]
    start = integrated(pull, near, 0.0, 30 * DAY)
    rock = {"name": "Rock", "position": f"{start[:3].tolist()} km"}
    rock |= {"velocity": f"{start[3:].tolist()} km/s"}
    keys = {
        "center": "sun",
        "epoch": EPOCH,
        "horizon": "1 yr",
        "chaser": orbit(1.6e8, 0, 1, 0, 0, 240),
    }
    with pytest.warns(ScenarioWarning, match="Rock passes 80,... km from the Earth on 2024-06-09"):
        model = rdvopt.LambertRendezvous(**keys, target=rock)
        rdvopt.solve(model).save(tmp_path / "result.json")
        result = rdvopt.load_result(tmp_path / "result.json")
    assert rdvopt.check(result).passed and result.model.target.motion == "perturbed"
    truth, conic = integrated(pull, near, 90 * DAY, 30 * DAY), model.replace(dynamics="two-body")
    assert math.dist(model.state(model.target, 90 * DAY)[0], truth[:3]) < 1
    assert math.dist(conic.state(conic.target, 90 * DAY)[0], truth[:3]) > 1e6


def test_a_pass_is_found_though_the_conic_of_old_elements_misses_it():
    """Apophis will pass 38,000 km from the Earth's centre on 13 April 2029."""
    angles = {"i": 3.33932, "raan": 203.95682, "argp": 126.60399, "mean_anomaly": 142.857}
    apophis = {"name": "Apophis", "epoch": "2023-09-13", "a": "0.9227218 au", "e": 0.1914336}
    apophis |= {name: f"{angle} deg" for name, angle in angles.items()}
    keys = {"center": "sun", "epoch": "2029-04-01", "horizon": "30 d", "target": apophis}
    with pytest.warns(ScenarioWarning, match="passes 3[78],... km from the Earth on 2029-04-13"):
        model = rdvopt.LambertRendezvous(**keys, chaser=orbit(1.6e8, 0, 1))
    conic, days = model.replace(dynamics="two-body"), np.linspace(0, 30, 100)
    apart = conic.states(conic.target, days * DAY) - planet_states("earth", model.epoch + days)
    assert np.linalg.norm(apart[:, :3], axis=1).min() > 2e6
