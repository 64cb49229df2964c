"""The dates of a tour under thrust, against single transfers flown on fixed dates."""

import numpy as np
import pytest

import rdvopt
from benchmarks.metamorphic.low_thrust import made_up_body
from rdvopt.core.units import DAY
from rdvopt.transfers.base import LegRequest, Span
from rdvopt.transfers.low_thrust.kernels.estimate import linearised_leg
from tests.support import scenario

ENGINE = {"thrust": "0.8 N", "isp": "3000 s"}
BRIEF = {"solver": "anneal", "moves": 5000}


def made_up(seed, count, a, spread, **keys):
    rng = np.random.default_rng(seed)
    chaser, *targets = (made_up_body(rng, a, spread) for _ in range(count + 1))
    targets = [body | {"name": f"A{k}", "payload": "40 kg"} for k, body in enumerate(targets)]
    craft = {"mass": "2000 kg"} | ENGINE
    return rdvopt.Tour(center="sun", chaser=chaser, targets=targets, spacecraft=craft, **keys)


def flown(tour, origin, destination, dates, mass=2000.0):
    spans = {"departures": Span(dates[0], dates[0]), "arrivals": Span(dates[1], dates[1])}
    leg = {"origin": origin, "destination": destination, "departure": dates[0], "arrival": dates[1]}
    exhaust = tour.spacecraft.exhaust_speed
    return tour.problem.legs.refine(LegRequest(**leg, **spans, mass=mass, exhaust_speed=exhaust))


@pytest.mark.parametrize("seed", [0, 1])
def test_no_other_date_of_the_first_meeting_leaves_more_mass(seed):
    tour = made_up(seed, 2, 1.05, 0.1, horizon="600 d")
    result = rdvopt.solve(tour, BRIEF)
    first, second = (int(met.body[1]) + 1 for met in result.encounters)
    masses = []
    for t in result.encounters[0].t + DAY * np.array([-40.0, -10.0, -3.0, 3.0, 10.0, 40.0]):
        if leg := flown(tour, 0, first, (0.0, t)):
            leg = flown(tour, first, second, (t, 600 * DAY), leg.samples.mass[-1] - 40)
        masses += [leg.samples.mass[-1] - 40] if leg else []
    assert len(masses) >= 3
    assert result.final_mass >= max(masses) - 1e-3 * result.objective


def test_the_miners_burn_two_percent_less_than_the_ship_that_flew_in_gtoc12():
    assert rdvopt.solve(scenario("main-belt-miners")).objective < 0.98 * 675.7


def test_the_least_time_to_one_target_is_that_of_the_transfer():
    tour = made_up(2, 1, 1.05, 0.1, horizon="700 d", minimize="time")
    target = tour.to_scenario()["targets"][0]
    del target["payload"]
    keys = {key: tour.to_scenario()[key] for key in ("center", "chaser", "spacecraft", "horizon")}
    quickest = rdvopt.solve(rdvopt.LowThrust(**keys, target=target, minimize="time"), "shooting")
    assert rdvopt.solve(tour, BRIEF).objective < 1.005 * quickest.objective


def test_haste_goes_as_far_as_the_tank_allows():
    keys = {"horizon": "1500 d", "minimize": "time"}
    free = rdvopt.solve(made_up(0, 2, 2.8, 0.04, **keys), BRIEF)
    tank = 0.75 * (2000 - 80 - free.final_mass)
    vehicles = [{"max_propellant": f"{tank} kg"}]
    held = rdvopt.solve(made_up(0, 2, 2.8, 0.04, **keys, vehicles=vehicles), BRIEF)
    assert 0.98 * tank < 2000 - 80 - held.final_mass <= tank * (1 + 1e-6)
    assert held.objective > free.objective


def test_the_linearised_cost_of_a_small_change_of_plane_lies_between_its_closed_forms():
    tilt, duration = 0.01, 4 * np.pi
    ends = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (1.0, 0.0, 0.0), (0.0, np.cos(tilt), np.sin(tilt))
    cost, least = linearised_leg(*ends, duration, 1.0, 1.0)
    assert tilt < cost < 1.1 * tilt  # impulses at the nodes cost 1, and the least energy 4 / pi
    assert least == pytest.approx(0.5 * np.pi * tilt / duration, rel=0.02)  # Edelbaum's
    assert linearised_leg(*ends, duration, 1.0, least)[0] == pytest.approx(least * duration)


def test_the_estimate_of_a_leg_of_a_turn_or_two_is_within_a_tenth():
    for seed, days in enumerate([350, 450, 550, 650]):
        tour, dates = made_up(seed, 1, 1.05, 0.1, horizon=f"{days} d"), (0.0, days * DAY)
        estimate = tour.problem.legs.estimate(*(np.array([part]) for part in (0, 1, *dates)))[0]
        assert estimate == pytest.approx(flown(tour, 0, 1, dates).delta_v, rel=0.1)


def test_a_leg_with_fifty_times_the_thrust_that_it_needs_is_flown():
    """Its burns are so short that shooting cannot sample them at bang-bang thrust."""
    chaser = {
        "position": "[420864013.0, -21945293.0, 232390.0] km",
        "velocity": "[1.367724, 17.739842, -0.291669] km/s",
    }
    target = {
        "position": "[424320345.0, 3901683.0, 6067361.0] km",
        "velocity": "[-0.052246, 17.734769, -0.30702] km/s",
    }
    craft = {"mass": "2000 kg"} | ENGINE
    tour = rdvopt.Tour(
        center="sun", horizon="1584 d", chaser=chaser, targets=[target], spacecraft=craft
    )
    assert flown(tour, 0, 1, (17770468.0, 136829325.0)).delta_v < 0.6
