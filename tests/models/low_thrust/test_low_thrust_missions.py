"""Free dates, least time, orbits as ends, spirals, solar power, and launch and arrival."""

import math
from dataclasses import replace

import numpy as np
import pytest

import rdvopt
from benchmarks.low_thrust_transfers import feasible_transfer
from rdvopt.astro import state_to_elements
from rdvopt.core.units import AU, DAY
from tests.low_thrust_support import failed, flown_by_scipy, miss_by_scipy, with_engine
from tests.support import scenario

pytestmark = pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")
MARS, EARTH_MU = "earth-mars-low-thrust", 398600.4418


def orbit(a, e=0.0, i=0.0, **more):
    return {"a": a, "e": e, "i": f"{i} deg", "raan": "0 deg", "argp": "0 deg"} | more


def spiral(thrust, inclination=0.0, **more):
    return rdvopt.LowThrust(
        center="earth",
        chaser=orbit("20000 km", i=inclination, true_anomaly="0 deg"),
        target=orbit("30000 km"),
        spacecraft={"mass": "1000 kg", "thrust": f"{thrust} N", "isp": "3000 s"},
        **{"horizon": "300 d", "minimize": "time"} | more,
    )


def delta_v(result):
    return result.model.spacecraft.exhaust_speed * math.log(1000 / result.final_mass)


@pytest.fixture(scope="module")
def free_dates():
    return rdvopt.solve(scenario("earth-mars-free-dates"))


def on_dates(result, launch, arrival, /, **changes):
    dates = {"launch_window": [f"{launch} s"] * 2, "earliest_arrival": f"{arrival} s"}
    return result.model.replace(**dates, horizon=f"{arrival} s", limits={}, **changes)


def test_free_dates_reach_pykeps_mass_and_no_dates_nearby_do_better(free_dates):
    launch, arrival = free_dates.samples.t[[0, -1]]
    assert free_dates.final_mass > 1275.38
    assert arrival - launch <= 350 * DAY * (1 + 1e-12)
    assert miss_by_scipy(free_dates)[0] < 1e-7 * AU
    for early, late in ((-3, -3), (3, 3), (3, 0)):
        moved = on_dates(free_dates, launch + early * DAY, arrival + late * DAY)
        assert rdvopt.solve(moved).final_mass < free_dates.final_mass


def test_a_free_date_at_a_planet_leaves_no_long_coast_beside_it():
    model = rdvopt.LowThrust(
        center="sun",
        epoch="2028-01-01",
        launch_window=["2028-01-01", "2028-08-01"],
        horizon="2030-01-01",
        chaser="earth",
        target="venus",
        spacecraft={"mass": "800 kg", "thrust": "0.25 N", "isp": "2500 s"},
    )
    result = rdvopt.solve(model)
    burns = [arc for arc in result.details["arcs"] if arc["kind"] == "thrust"]
    assert burns[0]["start"] - result.samples.t[0] < 10 * DAY
    assert result.samples.t[-1] - burns[-1]["end"] < 10 * DAY


def test_the_check_holds_the_dates_to_their_limits(free_dates):
    for changes, name in (
        ({"limits": {"max_leg_time": "349 d"}}, "max_leg_time"),
        ({"launch_window": ["200 d", "300 d"]}, "start of the launch window"),
        ({"earliest_arrival": "500 d"}, "earliest_arrival"),
    ):
        model = free_dates.model.replace(**changes)
        assert failed(replace(free_dates, model=model, alternatives=())) == [name]


def test_least_time_matches_pykep_on_both_methods_and_never_coasts():
    model = scenario("earth-mars-least-time")
    indirect, direct = rdvopt.solve(model), rdvopt.solve(model, "ipopt")
    assert 255.5 * DAY < indirect.objective < direct.objective < 256 * DAY
    assert np.linalg.norm(indirect.samples.thrust, axis=1) == pytest.approx(0.6, rel=1e-12)
    assert miss_by_scipy(direct)[0] < 1e-7 * AU


@pytest.mark.parametrize(("thrust", "inclination"), [(1.0, 0.0), (0.5, 10.0)])
def test_a_spiral_to_any_point_spends_what_edelbaum_says(thrust, inclination):
    v0, v1 = np.sqrt(EARTH_MU / np.array([20000, 30000]))
    turn = math.cos(math.pi / 2 * math.radians(inclination))
    edelbaum = math.sqrt(v0**2 + v1**2 - 2 * v0 * v1 * turn)
    result = rdvopt.solve(spiral(thrust, inclination))
    # His yaw is constant over each half turn; one that is free saves up to a few per cent.
    assert (0.96 if inclination else 0.999) < delta_v(result) / edelbaum < 1.003
    assert len(result.samples.t) < 10_000


def test_a_few_turns_end_on_the_orbit_and_more_time_brings_them_near_hohmann():
    quickest = rdvopt.solve(spiral(15.0, horizon="3 d"))
    end = flown_by_scipy(quickest)
    reached = state_to_elements(end[:3], end[3:6], quickest.model.mu)
    assert (reached.a / 30000, reached.e, reached.i) == pytest.approx((1, 0, 0), abs=2e-7)
    thrifty = rdvopt.solve(spiral(15.0, horizon="2.5 d", minimize=None))
    a, (v0, v1) = 25000, np.sqrt(EARTH_MU / np.array([20000, 30000]))
    hohmann = v0 * (math.sqrt(30000 / a) - 1) + v1 * (1 - math.sqrt(20000 / a))
    assert hohmann < delta_v(thrifty) < min(1.005 * hohmann, delta_v(quickest))


def test_a_free_point_of_departure_is_no_worse_than_any_given_one():
    def solved(**place):
        model = spiral(25.0, horizon="2 d")
        return rdvopt.solve(model.replace(chaser=orbit("20000 km", 0.3, 5.0, **place))).objective

    assert solved() <= min(solved(true_anomaly=f"{angle} deg") for angle in (90, 270))


def test_thirty_turns_from_gto_take_the_published_time_scaled_by_the_thrust():
    result = rdvopt.solve(with_engine(scenario("gto-to-geo"), thrust="2.2 N"))
    assert result.objective * 2.2 / 0.35 == pytest.approx(137.5 * DAY, rel=3e-3)


def test_a_spiral_that_lacks_time_says_what_thrust_and_what_time_would_do():
    result = rdvopt.solve(spiral(1.0, horizon="8 d"))
    burn = -math.expm1(-np.subtract(*np.sqrt(EARTH_MU / np.array([2e4, 3e4]))) / 29.42) * 29.42e6
    thrust, days = (
        float(result.message.split(at)[1].split()[0]) for at in ("about ", "flight of ")
    )
    assert 1 < thrust / (burn / (8 * DAY)) < 1.15
    assert 1 < days / (burn / DAY) < 1.03


def test_both_methods_agree_where_thrust_follows_the_sun_and_a_duty_cycle():
    power = {"full_thrust_within": "1.2 au", "power_exponent": 1.8, "duty_cycle": 0.9}
    model = with_engine(scenario(MARS), thrust="0.8 N", **power)
    indirect, direct = (rdvopt.solve(model, solver) for solver in ("shooting", "ipopt"))
    assert 0 < 1 - direct.final_mass / indirect.final_mass < 5e-4
    samples = indirect.samples
    radii, thrust = (np.linalg.norm(a, axis=1) for a in (samples.r / AU, samples.thrust))
    law = 0.72 * np.minimum(1, (1.2 / radii) ** 1.8)
    assert thrust[thrust > 0] == pytest.approx(law[thrust > 0], rel=1e-6)
    assert law[thrust > 0].min() < 0.6 * 0.72
    dimmer = replace(indirect, model=with_engine(model, full_thrust_within="1.19 au"))
    assert failed(dimmer) == ["thrust over what the power gives, at the samples"]


def test_an_arrival_speed_and_a_limit_on_declination_are_kept_by_both_methods(free_dates):
    ends = {"arrival": {"max_v_infinity": "1 km/s"}, "departure": {"max_declination": "2 deg"}}
    model = on_dates(free_dates, *free_dates.samples.t[[0, -1]], **ends)
    indirect, direct = (rdvopt.solve(model, solver) for solver in ("shooting", "ipopt"))
    assert abs(free_dates.details["launch"]["declination"]) > math.radians(2)
    for result in (indirect, direct):
        assert abs(math.degrees(result.details["launch"]["declination"])) == pytest.approx(2, 1e-3)
        assert result.details["arrival"]["v_infinity"] == pytest.approx(1, abs=1e-5)
    assert free_dates.final_mass < direct.final_mass < indirect.final_mass < direct.final_mass + 0.1


def test_a_launchers_speed_is_traded_against_its_mass(free_dates):
    model = on_dates(free_dates, *free_dates.samples.t[[0, -1]], launch_v_infinity="0 km/s")
    launcher = {"c3": ["0 km2/s2", "20 km2/s2"], "mass": ["1500 kg", "1000 kg"]}
    result = rdvopt.solve(model.replace(launcher=launcher))
    assert result.objective == -result.final_mass
    assert result.samples.mass[0] == pytest.approx(1500 - 25 * result.details["launch"]["c3"])
    for speed in (0.7, 2.6):
        fixed = with_engine(model, mass=f"{1500 - 25 * speed**2} kg")
        other = rdvopt.solve(fixed.replace(launch_v_infinity=f"{speed} km/s"))
        assert other.final_mass < result.final_mass


@pytest.mark.parametrize("seed", [1, 2, 3, 7, 8, 11, 15])
def test_a_flight_that_was_flown_is_found_or_bettered(seed):
    model, known, _ = feasible_transfer(seed)
    assert rdvopt.solve(model).objective < known
