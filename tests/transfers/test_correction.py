"""The corrector, on Lambert arcs that know nothing of the true forces."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rdvopt
from benchmarks.correction import CENTRES, pushed, seeded_scenario
from rdvopt.mission.limits import Span
from rdvopt.transfers.correction import corrected
from rdvopt.transfers.two_burn.method import TwoBurn
from tests.oblate import MU, coast, orbit

LOW, NEAR = orbit(7000, 0.01, 51, 10, 20, 30), orbit(7100, 0.02, 52, 12, 100, 200)
FAR = orbit(12000, 0.2, 60, 20, 10, 60)


def problem_of(kind=rdvopt.LambertRendezvous, push=0.0, **fields):
    fields = {"center": "earth", "dynamics": "two-body", "chaser": LOW, "target": NEAR} | fields
    return (pushed(kind, push) if push else kind)(**fields).problem


def on_conics(problem):
    """The two-burn optimum about a point mass, between the bodies' true states."""
    return TwoBurn(replace(problem, burns=2, min_coast=0.0)).flight()


def misses(problem, leg):
    """In position and in velocity, as scipy flies the burns."""
    forces = problem.forces
    push = sum(force.parameters for force in forces.unmodelled)

    def rates(_, y):
        r, square, height = y[:3], y[:3] @ y[:3], y[:3] @ forces.pole
        bulge = 1.5 * forces.oblateness / square
        pull = (1 + bulge * (1 - 5 * height**2 / square)) * r + 2 * bulge * height * forces.pole
        return np.append(y[3:], push - forces.mu * square**-1.5 * pull)

    state, t = problem.origin.motion(np.array([leg.departure]))[0], leg.departure
    for burn in leg.impulses:
        if burn.t > t:
            state = solve_ivp(rates, (t, burn.t), state, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
        state, t = state + np.append(np.zeros(3), burn.dv), burn.t
    goal = problem.destination.motion(np.array([leg.arrival]))[0]
    return np.linalg.norm((state - goal).reshape(2, 3), axis=1) / forces.allowed_miss(
        *goal.reshape(2, 3)
    )


@pytest.mark.parametrize("centre", CENTRES)
@pytest.mark.parametrize("seed", range(2))
def test_a_lambert_arc_is_made_to_fly_under_a_push_for_about_its_cost(centre, seed):
    fields, push = seeded_scenario(centre, np.random.default_rng(seed), most_revolutions=6)
    problem = pushed(rdvopt.LambertRendezvous, push)(**fields).problem
    plan = on_conics(problem)
    leg = corrected(problem, plan)
    assert misses(problem, plan)[0] > 10 and misses(problem, leg).max() < 1
    assert leg.delta_v == pytest.approx(
        plan.delta_v, rel=0.15 if problem.forces.oblateness else 0.01
    )


def test_a_leg_that_flies_is_left_as_it_is():
    problem = problem_of(horizon="5 h")
    plan = on_conics(problem)
    for old, new in zip(plan.impulses, corrected(problem, plan).impulses, strict=True):
        assert new.t == pytest.approx(old.t, abs=1e-6) and new.dv == pytest.approx(
            old.dv, abs=1e-10
        )


def test_the_polish_reaches_the_optimum_of_the_true_forces():
    """Drift orbits find it by other mathematics. An arc that ignores J2 starts far from it."""
    fields = {"center": "earth", "dynamics": "j2", "chaser": LOW, "target": NEAR, "horizon": "5 h"}
    model = rdvopt.LambertRendezvous(**fields)
    plan, best = on_conics(model.problem), rdvopt.solve(model).objective
    assert corrected(model.problem, plan, polish=False).delta_v > best * (1 + 1e-4)
    assert corrected(model.problem, plan).delta_v == pytest.approx(best, rel=2e-5)


def test_fixed_dates_stay_and_the_arc_is_then_the_only_one():
    problem = problem_of(dynamics="j2", horizon="1 h", target=orbit(9000, 0.1, 60, 20, 0, 70))
    problem = problem.within(Span(100.0, 100.0), Span(2500.0, 2500.0))
    first, last = corrected(problem, on_conics(problem)).impulses
    assert (first.t, last.t) == (100.0, 2500.0)
    start = problem.origin.motion(np.array([100.0]))[0] + np.append(np.zeros(3), first.dv)
    assert coast(start, 2400.0, problem.forces.pole)[0][:3] == pytest.approx(last.r, abs=1e-4)


@pytest.mark.parametrize("side", [1, -1])
def test_a_limit_that_binds_on_conics_binds_in_the_true_forces(side):
    free = on_conics(problem_of(horizon="5 h", target=FAR))
    largest = 0.99 * max(burn.size for burn in free.impulses)
    problem = problem_of(
        push=side * 1e-7, horizon="5 h", target=FAR, limits={"max_impulse": f"{largest} km/s"}
    )
    leg = corrected(problem, on_conics(problem))
    assert largest * (1 - 1e-5) < max(burn.size for burn in leg.impulses) <= largest * (1 + 1e-9)
    assert misses(problem, leg).max() < 1


def test_a_burn_is_added_where_two_cannot_undo_the_push():
    """Whole revolutions of a phasing orbit end where they began, whatever the burn."""
    turns, period = 4, math.tau * math.sqrt(7000**3 / MU)
    ends = {"chaser": orbit(7000, 0, 0), "target": orbit(7000, 0, 0, 0, 0, -10)}
    arrival = (turns + 10 / 360) * period
    dates = Span(0.0, 0.0), Span(arrival, arrival)
    plan = on_conics(problem_of(**ends, horizon="8 h").within(*dates))
    problem = problem_of(push=1e-8, **ends, horizon="8 h").within(*dates)
    two, three = corrected(problem, plan), corrected(replace(problem, burns=3), plan)
    assert len(three.impulses) == 3 and misses(problem, three).max() < 1
    assert three.delta_v < 1.02 * plan.delta_v
    assert two is None or two.delta_v > 1.02 * plan.delta_v


def test_the_ends_keep_their_prices_and_their_limits():
    fields = {
        "center": "sun",
        "epoch": "2026-09-01",
        "horizon": "500 d",
        "launch_v_infinity": "2 km/s",
    }
    fields |= {"chaser": "earth", "target": "mars", "departure": {"max_declination": "10 deg"}}
    problem = problem_of(push=1e-10, **fields)
    plan = on_conics(problem)
    leg = corrected(problem, plan)
    launch, arrival = leg.impulses
    assert leg.delta_v == pytest.approx(launch.size - 2 + arrival.size)
    assert leg.delta_v == pytest.approx(plan.delta_v, rel=1e-3)
    declination = math.asin(abs(launch.dv @ problem.origin.axes[2]) / launch.size)
    assert math.degrees(declination) == pytest.approx(10, abs=1e-4)
    assert misses(problem, leg).max() < 1


def test_a_leg_that_no_change_brings_within_its_limits_is_none():
    problem = problem_of(push=1e-7, horizon="5 h")
    assert corrected(problem.with_limits(max_impulse=0.01), on_conics(problem)) is None


@pytest.mark.parametrize(
    ("target", "hours", "minutes"),
    [(orbit(9000, 0.01, 55, 20, 0, 60), 3, 30), (orbit(-20000, 1.6, 40, 20, 30, -20), 8, 50)],
)
def test_an_optimum_on_the_limit_of_its_flight_time_passes_the_check(target, hours, minutes):
    fields = {"center": "earth", "chaser": orbit(7000, 0.001, 50, 10, 0, 0), "target": target}
    fields |= {"horizon": f"{hours} h", "limits": {"max_leg_time": f"{minutes} min"}}
    result = rdvopt.solve(rdvopt.LambertRendezvous(dynamics="j2", **fields))
    assert result.status == "feasible"
    assert 0 <= 60 * minutes - (result.impulses[-1].t - result.impulses[0].t) < 1e-3
