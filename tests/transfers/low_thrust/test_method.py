"""A low-thrust scenario and a tour's leg are one problem for one method."""

import pickle

import pytest

import rdvopt
from rdvopt.transfers.base import LegRequest, Span
from rdvopt.transfers.choice import method_for
from rdvopt.transfers.low_thrust.method import LowThrustMethod
from tests.support import scenario

#: The least propellant from the Earth to Mars, from the published final mass of 603.935 kg.
PROPELLANT = 396.065


def test_the_table_of_methods_flies_the_scenarios_problem_with_no_solver():
    problem = pickle.loads(pickle.dumps(scenario("earth-mars-low-thrust").problem))
    assert method_for(problem) is LowThrustMethod
    mass = LowThrustMethod(problem).flight().samples.mass
    assert mass[0] - mass[-1] == pytest.approx(PROPELLANT, abs=0.01)


def test_a_tours_leg_on_the_same_dates_is_the_same_flight():
    model = scenario("earth-mars-low-thrust")
    keys, end, craft = model.to_scenario(), model.horizon, model.spacecraft
    shared = {key: keys[key] for key in ("center", "horizon", "chaser", "spacecraft")}
    tour = rdvopt.Tour(**shared, targets=[keys["target"]])
    dates = {"departure": 0.0, "arrival": end, "departures": Span(0, 0), "arrivals": Span(end, end)}
    engine = {"mass": craft.mass, "exhaust_speed": craft.exhaust_speed}
    leg = tour.problem.legs.fly(LegRequest(origin=0, destination=1, **dates, **engine))
    alone = LowThrustMethod(model.problem).flight()
    assert pickle.loads(pickle.dumps(leg)).delta_v == pytest.approx(alone.delta_v, rel=1e-12)
