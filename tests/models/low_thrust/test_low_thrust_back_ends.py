"""Low thrust on solvers that are not its own, and its legs in tours."""

import numpy as np
import pytest
from scipy.optimize import root

import rdvopt
from rdvopt.core.formulations import RootFinding
from rdvopt.core.run import Run
from rdvopt.core.units import DAY
from rdvopt.solvers import Ipopt, Shooting
from rdvopt.solving import solve_in
from rdvopt.transfers.base import LegRequest, Span
from tests.support import scenario

MARS = "earth-mars-low-thrust"


class Listing(Ipopt):
    def solve(self, problem, run):
        problem.starts = list(problem.starts)
        super().solve(problem, run)


class Hybrid(rdvopt.Solver):
    takes = (RootFinding,)

    def solve(self, problem, run):
        for start in list(problem.starts):
            found = root(lambda x: np.nan_to_num(problem.residual(x), nan=1e3), start)
            run.offer(problem, found.x)


@pytest.mark.parametrize("solver", [Listing(), Hybrid()])
def test_a_back_end_may_list_its_starts(solver):
    assert rdvopt.solve(scenario(MARS), solver).final_mass == pytest.approx(603.935, abs=0.05)


def test_unaided_shooting_is_handed_no_root_and_no_nlp():
    model = scenario(MARS)
    problem = next(model.root_finding(Run(model, aided=False)))
    assert min(np.linalg.norm(problem.homotopy(x, 0.0)) for x in problem.starts) > 1e-2
    result = solve_in(Run(model, aided=False), model, Shooting())
    assert (result.found_by, round(result.final_mass, 2)) == ("shooting", 603.94)
    flyby = scenario("earth-earth-jupiter")
    assert next(flyby.root_finding(Run(flyby, aided=False))).direct is None


@pytest.mark.parametrize(("name", "solver"), [(MARS, "de"), (MARS, "ga"), ("gto-to-geo", "ipopt")])
def test_a_solver_that_cannot_take_it_is_refused(name, solver):
    with pytest.raises(rdvopt.Unsupported, match=r"can take this model: .*shooting"):
        rdvopt.solve(scenario(name), solver)


def leg_between(legs, days, mass):
    dates = {"departure": 0.0, "arrival": days * DAY}
    spans = {"departures": Span(0.0, 0.0), "arrivals": Span(days * DAY, days * DAY)}
    return legs.refine(
        LegRequest(origin=0, destination=2, **dates, **spans, mass=mass, exhaust_speed=39.2266)
    )


def test_a_leg_of_gtoc12_costs_no_more_than_was_flown_and_about_what_is_estimated():
    tour, days = scenario("main-belt-miners"), 256.042772
    legs, flown = tour.problem.legs, 3.29808  # TheAntipodes' first ship, from 15184 to 3241
    leg = leg_between(legs, days, 2531.673)
    assert 0.99 * flown < leg.delta_v < flown
    assert all(check.passed for check in legs.checks(tour, tour.chaser, tour.targets[1], leg))
    assert not all(check.passed for check in legs.checks(tour, tour.chaser, tour.targets[2], leg))
    estimate = legs.compiled_estimate()
    cost, acceleration = estimate.function(estimate.data, 0, 2, 0.0, days * DAY)
    assert cost == pytest.approx(flown, rel=0.1)
    heaviest = 0.6e-3 / acceleration
    assert leg_between(legs, days, 0.9 * heaviest) and not leg_between(legs, days, 1.25 * heaviest)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"limits": {"max_impulse": "1 km/s"}}, "under low thrust")],
)
def test_a_tour_under_thrust_refuses_what_it_cannot_honour(changes, message):
    with pytest.raises(rdvopt.InputError, match=message):
        scenario("main-belt-miners").replace(**changes)
