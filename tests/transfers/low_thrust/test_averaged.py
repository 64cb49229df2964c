"""Electric flight about a planet: J2, the shadow, a floor, and many revolutions."""

import math
import re

import erfa
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rdvopt
from benchmarks.electric import electric_fleet, estimate_errors, generated_leg
from rdvopt.core.migration import migrated
from tests.support import scenario

DAY = 86400.0


def orbit(a, i=51.6, raan=0.0, **more):
    return {"a": f"{a} km", "e": 0, "i": f"{i} deg", "raan": f"{raan} deg", "argp": "0 deg"} | more


def leg(**changes):
    keys = {
        "center": {"body": "earth", "pole": [0, 0, 1]},
        "dynamics": "j2",
        "epoch": "2030-03-20 TDB",
        "horizon": "2 d",
        "chaser": orbit(7000, true_anomaly="0 deg"),
        "target": orbit(7020, 51.65, true_anomaly="20 deg"),
        "spacecraft": {"mass": "300 kg", "thrust": "0.3 N", "isp": "1500 s"},
    }
    return rdvopt.LowThrust(**keys | changes)


def failures(model, answer):
    return {check.name for check in model.check(answer) if not check.passed}


def test_orbit_raising_takes_the_published_time():
    """Leomanni et al. 2021 give 118.74 d."""
    result = rdvopt.solve(scenario("gto-to-geo-shadow"))
    assert result.objective / DAY == pytest.approx(118.74, rel=1e-3)
    assert result.statistics["averaged_optimum"] == pytest.approx(result.objective, rel=1e-3)


def test_a_spiral_between_circles_costs_the_difference_of_their_speeds():
    craft = {"mass": "300 kg", "thrust": "0.05 N", "isp": "1500 s"}
    model = leg(
        dynamics="two-body", epoch=None, horizon="100 d", target=orbit(8000), spacecraft=craft
    )
    result = rdvopt.solve(model)
    assert result.details["method"] == "averaged"
    spent = model.spacecraft.exhaust_speed * math.log(300 / result.final_mass)
    assert spent == pytest.approx((model.mu / 7000) ** 0.5 - (model.mu / 8000) ** 0.5, rel=2e-3)


def test_another_integrator_meets_the_target_and_never_thrusts_in_the_shadow():
    model = leg()
    samples, mu = rdvopt.solve(model).trajectory.samples, model.mu
    j2, exhaust = model.forces.oblateness, model.spacecraft.exhaust_speed

    def rates(t, y, k):
        share = (t - samples.t[k]) / (samples.t[k + 1] - samples.t[k])
        thrust = 1e-3 * ((1 - share) * samples.thrust[k] + share * samples.thrust[k + 1])
        r = np.linalg.norm(y[:3])
        bulge = 1.5 * j2 / r**2 * (np.array([1, 1, 3]) - 5 * (y[2] / r) ** 2)
        pull = -mu * y[:3] / r**3 * (1 + bulge)
        return [*y[3:6], *(pull + thrust / y[6]), -np.linalg.norm(thrust) / exhaust]

    y, shaded = np.concatenate([samples.r[0], samples.v[0], samples.mass[:1]]), []
    for k in np.flatnonzero(np.diff(samples.t)):
        times = np.linspace(*samples.t[k : k + 2], 9)
        flown = solve_ivp(
            rates, times[[0, -1]], y, "DOP853", times, args=(k,), rtol=1e-12, atol=1e-12
        )
        y, r = flown.y[:, -1], flown.y[:3].T
        sun = -149597870.7 * erfa.epv00(2451544.5, model.epoch + times / DAY)[0]["p"] - r
        near, far = np.linalg.norm(r, axis=1), np.linalg.norm(sun, axis=1)
        apart = np.arccos(-np.sum(r * sun, axis=1) / (near * far))
        is_dark = (apart < np.arcsin(6378.137 / near) + np.arcsin(695700 / far)).any()
        assert not (is_dark and samples.thrust[k : k + 2].any())
        shaded.append(is_dark)
    assert sum(shaded) > 20
    assert math.dist(y[:3], model.state(model.target, model.horizon)[0]) < 0.01


def test_the_check_measures_the_shadow():
    craft = {"mass": "300 kg", "thrust": "0.3 N", "isp": "1500 s", "thrust_in_shadow": True}
    answer = rdvopt.solve(leg(spacecraft=craft)).trajectory
    assert failures(leg(), answer) == {"depth in the penumbra under thrust"}


def test_the_search_keeps_a_floor_that_the_cheapest_drift_orbit_is_below():
    free = leg(horizon="20 d", target=orbit(7000, raan=-6, true_anomaly="0 deg"))
    held = free.replace(limits={"min_periapsis_altitude": "450 km"})
    cheap, kept = rdvopt.solve(free), rdvopt.solve(held)
    assert failures(held, cheap.trajectory) == {"min_periapsis"}
    places = kept.states(np.linspace(0, 20 * DAY, 20_000))[0]
    assert 450 <= np.linalg.norm(places, axis=1).min() - 6378.137 < 456
    assert cheap.objective < kept.objective


@pytest.mark.parametrize("i", [20, 55])
def test_a_floor_is_flown_close_to_at_any_inclination(i):
    ends = {
        key: {"altitude": "600 km", "i": f"{i} deg", "raan": f"{raan} deg"}
        for key, raan in (("chaser", 0), ("target", -1.2))
    }
    result = rdvopt.solve(leg(**ends, horizon="10 d", limits={"min_periapsis_altitude": "570 km"}))
    (lowest,) = (check.value for check in result.checks if check.name == "min_periapsis")
    assert 570 <= lowest - 6378.137 < 577


def slots(**changes):
    craft = {"mass": "2000 kg", "thrust": "0.3 N", "isp": "1800 s"}
    ends = {"chaser": {"longitude": "10 deg"}, "target": {"longitude": "30 deg"}}
    return leg(center="earth", epoch="2030-06-01", spacecraft=craft, **ends, **changes)


def test_a_change_of_slot_costs_little_more_than_two_burns():
    """Each burn is a third of the drift, and a revolution of thrust loses a day of it."""
    model = slots(horizon="40 d")
    spent = model.spacecraft.exhaust_speed * math.log(2000 / rdvopt.solve(model).final_mass)
    assert 1 < spent / (2 / 3 * 42164 * math.radians(20) / (40 * DAY)) < 1.03


def test_the_quickest_change_of_slot_is_near_that_by_tangential_thrust():
    """Thrust one way and then the other gains an angle of 3 f t^2 / 4 r."""
    result = rdvopt.solve(slots(horizon="30 d", minimize="time"))
    steady = math.sqrt(4 * 42164 * math.radians(20) / (3 * 1.5e-7))
    assert result.objective == pytest.approx(steady, rel=0.05)


def test_the_time_that_would_do_allows_for_the_phase():
    message = rdvopt.solve(slots(horizon="2 d")).message
    days = re.search(r"a flight of ([.\d]+) d would do", message)[1]
    assert rdvopt.solve(slots(horizon=f"{days} d")).status == "feasible"


def test_a_coast_has_only_its_ends_and_is_still_read_and_drawn(tmp_path):
    model = leg(horizon="10 d", target=orbit(7000, true_anomaly="90 deg"))
    result = rdvopt.solve(model)
    result.save(tmp_path / "leg.json")
    result = rdvopt.load_result(tmp_path / "leg.json")
    assert rdvopt.check(result).passed
    assert "Tenths of the flight" in str(result)
    samples = result.trajectory.samples
    k = np.diff(samples.t).argmax()
    assert samples.t[k + 1] - samples.t[k] > 2 * DAY
    middle = samples.t[k : k + 2].mean()
    coasting = model.forces.coast(samples.r[k], samples.v[k], samples.t[k])(np.array([middle]))
    assert np.hstack(result.states([middle])) == pytest.approx(coasting, abs=1e-4)
    labels = " ".join(axes.get_ylabel() for axes in rdvopt.plot(result).axes)
    assert all(word in labels for word in ("a (", "i (deg)", "node", "mass", "in shadow"))


@pytest.mark.parametrize("seed", [1, 2, 4, 10, 12, 32])
def test_generated_legs_are_flown_and_cost_no_less_than_with_the_phase_free(seed):
    result = rdvopt.solve(generated_leg(seed))
    assert result.objective > 0.99 * result.statistics["averaged_optimum"]


def test_too_little_time_is_told_with_the_time_that_would_do():
    result = rdvopt.solve(scenario("gto-to-geo-shadow").replace(horizon="100 d"))
    assert result.status == "unsolved"
    assert "a flight of 120 d would do" in result.message


def test_a_fleet_is_flown_in_the_shadow_and_its_estimates_are_near():
    fleet = electric_fleet("j2")
    assert len(rdvopt.solve(fleet).trajectory.encounters) == 6
    assert estimate_errors(fleet, 8, 0.4) == pytest.approx([1.0] * 8, abs=0.15)


def test_a_tour_leaves_each_orbit_in_the_phase_that_it_met():
    given = leg().model_dump(include={"center", "dynamics", "epoch", "chaser", "spacecraft"})
    targets = [orbit(7030, name="A"), orbit(7060, name="B")]
    result = rdvopt.solve(rdvopt.Tour(**given, horizon="6 d", service_time="3 h", targets=targets))
    assert set(result.details["true_anomalies"]) == {"A", "B"}
    assert rdvopt.check(result).passed


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"limits": {"min_periapsis_altitude": "700 km"}}, "the chaser is below limits.min_per"),
        ({"limits": {"revolutions": 20}}, "revolutions does not apply .* under J2 and in the"),
        ({"horizon": "10 yr"}, "the limit for low thrust is 20000"),
        (
            {
                "epoch": None,
                "spacecraft": {"mass": "1 kg", "thrust": "1 N", "isp": "900 s"}
                | {"thrust_in_shadow": False},
            },
            "needs an `epoch`",
        ),
    ],
)
def test_what_cannot_be_flown_is_refused(changes, message):
    with pytest.raises(rdvopt.InputError, match=message):
        leg(**changes)


def test_a_result_of_format_1_knew_no_shadow():
    saved = {"format": 1, "scenario": {"spacecraft": {"thrust": 0.3}}}
    assert migrated(saved, ["OrbitalModel"])["scenario"]["spacecraft"]["thrust_in_shadow"] is True


def test_a_tow_costs_what_the_spiral_of_both_masses_does_and_ends_the_flight():
    given = leg().model_dump(include={"center", "dynamics", "epoch", "chaser", "spacecraft"})
    target = orbit(7000, name="A", true_anomaly="2 deg", mass="600 kg")
    tour = rdvopt.Tour(**given, horizon="12 d", targets=[target], disposal={"altitude": "560 km"})
    result = rdvopt.solve(tour)
    assert rdvopt.check(result).passed
    samples, released = result.trajectory.samples, result.details["releases"]["A"]
    assert result.trajectory.duration == released > result.trajectory.encounters[-1].t
    assert np.linalg.norm(samples.r[-1]) == pytest.approx(6378.137 + 560, abs=0.5)
    spiral = (tour.mu / (6378.137 + 560)) ** 0.5 - (tour.mu / 7000) ** 0.5
    burnt = 900 * -math.expm1(-spiral / tour.spacecraft.exhaust_speed)
    assert result.objective == pytest.approx(burnt, rel=0.15)


def test_two_tows_to_the_graveyard_fit_in_a_month_and_cost_three_spirals():
    given = slots(horizon="1 d").model_dump(include={"center", "dynamics", "epoch", "spacecraft"})
    tour = rdvopt.Tour(
        **given,
        horizon="30 d",
        chaser={"longitude": "0 deg"},
        targets=[{"longitude": f"{west} deg", "mass": "1000 kg"} for west in (-1, -25)],
        disposal={"altitude": "36100 km"},
    )
    spiral = (tour.mu / 42164.7) ** 0.5 - (tour.mu / (6378.137 + 36100)) ** 0.5
    burnt = (3000 + 2000 + 3000) * spiral / tour.spacecraft.exhaust_speed
    assert rdvopt.solve(tour).objective == pytest.approx(burnt, rel=0.05)
