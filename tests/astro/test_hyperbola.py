"""The flyby kernels and the swing-by, against an integrated hyperbola and brute force."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdvopt
from rdvopt.astro.hyperbola import (
    aimed,
    angle_between,
    assisted,
    deflection,
    periapsis_for,
)
from rdvopt.models.flybys import Flyby, outcome
from tests.support import circle, fly_with_scipy, hohmann

POLE = (0.0, 0.0, 1.0)
vectors = st.tuples(*[st.floats(-3, 3)] * 3).filter(lambda v: math.hypot(*v) > 0.05)


def flyby_burn(incoming, wanted, min_radius, mu):
    return tuple(np.subtract(wanted, assisted(incoming, wanted, min_radius, mu)))


def asymptotes(v_infinity, periapsis, approach, mu):
    """The excess velocities of a pass whose periapsis lies at an angle from the x axis."""
    outward = np.array([math.cos(approach), math.sin(approach), 0.0])
    v = math.sqrt(v_infinity**2 + 2 * mu / periapsis) * np.cross(POLE, outward)
    far = 1e9 * periapsis / v_infinity
    return [tuple(fly_with_scipy(periapsis * outward, v, t, mu)[1]) for t in (-far, far)]


@pytest.mark.parametrize("approach", [40.0, 90.0, 200.0, 270.0])
@pytest.mark.parametrize(("v_infinity", "periapsis"), [(5.6, 80_000.0), (14.0, 2e6)])
def test_the_equations_of_santos_match_an_integrated_hyperbola(v_infinity, periapsis, approach):
    mu, r, v = 126686534.0, np.array([7.78e8, 0.0, 0.0]), np.array([0.0, 13.06, 0.0])
    before, after = asymptotes(v_infinity, periapsis, math.radians(approach), mu)
    turn = deflection(v_infinity, periapsis, mu)
    assert turn == pytest.approx(angle_between(before, after), rel=1e-6)
    assert periapsis_for(v_infinity, turn, mu) == pytest.approx(periapsis)
    assert aimed(before, POLE, turn, 0.0) == pytest.approx(after, abs=1e-5)

    met = rdvopt.Encounter("jupiter", 0.0, v_out=v + after)
    _, speed, energy, turning = outcome(met, (r, v), v + before)
    assert speed == pytest.approx(2 * v_infinity * math.sin(turn / 2), rel=1e-6)
    by_santos = -2 * v[1] * v_infinity * math.sin(turn / 2) * math.sin(math.radians(approach))
    assert energy == pytest.approx(by_santos, rel=1e-6)
    assert energy == pytest.approx((np.sum((v + after) ** 2) - np.sum((v + before) ** 2)) / 2)
    assert turning == pytest.approx(by_santos / (v[1] / r[0]), rel=1e-6)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(vectors, vectors, st.floats(0.05, 5))
def test_the_burn_is_the_least_that_any_allowed_flyby_leaves(incoming, wanted, min_radius):
    burn = np.array(flyby_burn(incoming, wanted, min_radius, 1.0))
    left_with, speed = tuple(wanted - burn), math.hypot(*incoming)
    most = deflection(speed, min_radius, 1.0)
    assert math.hypot(*left_with) == pytest.approx(speed)
    assert angle_between(incoming, left_with) <= most + 1e-9
    tried = [
        math.dist(aimed(incoming, POLE, turn, tilt), wanted)
        for turn in np.linspace(0, most, 20)
        for tilt in np.linspace(0, math.tau, 40)
    ]
    assert np.linalg.norm(burn) <= min(tried) + 1e-9


def test_a_reversal_and_a_pass_at_rest_have_finite_burns():
    reversal = flyby_burn((1.0, 0.0, 0.0), (-1.0, 0.0, 0.0), 1.0, 1.0)
    assert math.hypot(*reversal) == pytest.approx(math.sqrt(3))  # 60 of the 180 degrees are free
    assert flyby_burn((0.0, 0.0, 0.0), (0.0, 2.0, 0.0), 1.0, 1.0) == (0.0, 2.0, 0.0)


def swing_by(side, horizon, **changes):
    """To a circle of radius 2, phased for Hohmann's transfer."""
    lead = 180 - math.degrees(hohmann(1, 2)[1] / 2**1.5)
    fields = {"center": "canonical", "chaser": circle(1), "target": circle(2, lead)}
    fields["swing_by"] = {"periapsis": 0.01, "side": side, "mu": 1e-3}
    return rdvopt.GravityAssist(horizon=horizon, **fields | changes)


def test_a_swing_by_costs_only_the_first_burn_of_hohmann():
    result = rdvopt.solve(swing_by("behind", 9.0))
    assert result.objective == pytest.approx(math.sqrt(4 / 3) - 1, abs=1e-7)
    excess = math.sqrt(1 / 2) - math.sqrt(1 / 3)
    assert result.encounters[-1].v_infinity == pytest.approx(excess, abs=1e-5)


def test_passing_behind_gains_energy_and_ahead_loses_it():
    behind, ahead = (rdvopt.solve(swing_by(side, 2.0)) for side in ("behind", "ahead"))
    assert behind.details["flybys"][0]["energy_change"] > 0
    assert ahead.details["flybys"][0]["energy_change"] < 0
    failed = [check.name for check in behind.model.check(ahead.trajectory) if not check.passed]
    assert failed == ["error in the swing-by's side"]


def test_a_swing_by_of_an_unknown_body_needs_its_mu():
    with pytest.raises(rdvopt.InputError, match=r"swing_by\.mu is missing"):
        swing_by("behind", 9.0, swing_by={"periapsis": 0.01})


def test_a_flyby_may_graze_the_planet_but_an_altitude_is_refused():
    assert Flyby(planet="Jupiter").min_radius == 71492
    with pytest.raises(rdvopt.InputError, match="a radius, not an altitude"):
        Flyby(planet="earth", min_radius="500 km")
