"""The extremal's equations, against differences and an integrator that is not ours."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from rdvopt.astro.hyperbola import deflection, turned
from rdvopt.mission.ends import End
from rdvopt.numerics.continuation import follow, reach
from rdvopt.solvers.newton import central_differences
from rdvopt.transfers.low_thrust import orbits
from rdvopt.transfers.low_thrust.direct import mesh as cylinder
from rdvopt.transfers.low_thrust.indirect.boundaries import excess_turn, hamiltonian, leave
from rdvopt.transfers.low_thrust.kernels.extremal import (
    ANGLE,
    COAST,
    COLUMNS,
    FULL,
    IDEAL,
    ORDER,
    PARTIAL,
    Engine,
    control,
    expand,
    fly,
)
from rdvopt.transfers.low_thrust.mass_price import FREE_LENGTH, MassPrice
from tests.support import fly_with_scipy

THRUST, EXHAUST = 0.04, 1.0
seeds = st.integers(0, 10**6)


def point(seed):
    state = np.array([1, 0, 0, 0, 1, 0, 1.0])
    rng = np.random.default_rng(seed)
    costate = rng.normal(size=6) * 0.25
    return np.concatenate([state + 0.05 * rng.normal(size=7), costate, [0.1, 0, 0]])


def engine(epsilon, full_power_radius=np.inf):
    return Engine(THRUST, EXHAUST, 0.7, 0.7 * (1 - epsilon), full_power_radius, 1.7)


def flown(y, duration, engine):
    y = y.copy()
    assert fly(y, 0.0, duration, np.inf, engine, -1, 10_000)[0] == duration
    return y


@pytest.mark.parametrize("full_power_radius", [0.8, np.inf])
@pytest.mark.parametrize(("size", "regime"), [(0.01, COAST), (0.55, PARTIAL), (2.0, FULL)])
def test_rates_are_the_hamiltonians_derivatives(size, regime, full_power_radius):
    y, smoothed = point(1), engine(0.7, full_power_radius)
    y[10:13] *= size / np.linalg.norm(y[10:13])
    assert control(y, smoothed, -1)[3] == regime
    series = np.zeros((ORDER + 1, COLUMNS))
    series[0, :16] = y
    expand(series, smoothed, regime, full_power_radius < 1)
    slopes = central_differences(lambda y: [hamiltonian(y, smoothed)], y)[0]
    assert series[1, :14] == pytest.approx([*slopes[7:14], *-slopes[:7]], abs=1e-8)
    assert series[1, 14] == pytest.approx(control(y, smoothed, -1)[2], abs=1e-15)


@given(seeds, st.sampled_from([0.0, 0.6, 0.99, 1.0]), st.sampled_from([1.0, np.inf]))
def test_hamiltonian_is_constant_across_switches(seed, epsilon, full_power_radius):
    y, used = point(seed), engine(epsilon, full_power_radius)
    assert hamiltonian(flown(y, 5.0, used), used) == pytest.approx(hamiltonian(y, used), abs=1e-9)


@given(seeds)
def test_an_ideal_engine_keeps_its_mass_and_its_hamiltonian(seed):
    y, ideal = point(seed), engine(0.0)._replace(is_ideal=True)
    y[6] = 1.0
    end = flown(y, 3.0, ideal)
    assert (end[6], control(end, ideal, -1)[3]) == (1.0, IDEAL)
    assert hamiltonian(end, ideal) == pytest.approx(hamiltonian(y, ideal), abs=1e-9)


def test_a_coast_stops_at_an_angle_when_keplers_equation_says():
    y = np.array([1, 0, 0, 0, 1.2, 0, 1, 0, 0, 0, 1e-3, 0, 0, 0, 0, 0.0])
    e, a = 0.44, 1 / 0.56
    t, _ = fly(y, 0.0, 1e3, 6.5 * np.pi, Engine(0.0, 1.0, 1.0, 0.0), -1, 10_000)
    assert (y[ANGLE], y[0]) == pytest.approx((6.5 * np.pi, 0.0), abs=1e-12)
    assert t == pytest.approx(
        a**1.5 * (6 * np.pi + np.arccos(e) - e * np.sqrt(1 - e * e)), rel=1e-11
    )


@pytest.mark.parametrize("epsilon", [0.0, 0.8, 1.0])
def test_flight_matches_the_papers_equations_integrated_by_scipy(epsilon):
    def rates(_, y):
        r, v, m, lambda_r, lambda_v = y[:3], y[3:6], y[6], y[7:10], y[10:13]
        radius, primer = np.linalg.norm(r), np.linalg.norm(lambda_v)
        switch = 0.7 - y[13] - EXHAUST * primer / m
        u = (
            float(switch < 0)
            if epsilon == 1
            else np.clip(0.5 - switch / (1.4 * (1 - epsilon)), 0, 1)
        )
        v_rate = -r / radius**3 - THRUST * u / m * lambda_v / primer
        costate_rate = lambda_v / radius**3 - 3 * (lambda_v @ r) * r / radius**5
        lightening = -THRUST * u * primer / m**2
        return [*v, *v_rate, -THRUST * u / EXHAUST, *costate_rate, *-lambda_r, lightening]

    y = point(3)
    theirs = solve_ivp(rates, (0, 6), y[:14], "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    assert 0.05 < (y[6] - theirs[6]) / (6 * THRUST / EXHAUST) < 0.97  # it both burns and coasts
    assert flown(y, 6.0, engine(epsilon))[:14] == pytest.approx(theirs, abs=1e-8)


def test_a_burn_far_shorter_than_a_step_is_found():
    # On a circle, lambda_z = sin(t + 0.5) peaks once, and the engine fires for 2 acos(1 - 1e-6).
    y = np.array([1, 0, 0, 0, 1, 0, 1, 0, 0, -np.cos(0.5), 0, 0, np.sin(0.5), 0, 0, 0.0])
    y = flown(y, 2.0, Engine(1e-6, 1.0, 1 - 1e-6, 0.0))
    assert (1 - y[6]) / 1e-6 == pytest.approx(2 * np.arccos(1 - 1e-6), rel=1e-3)


def test_a_flight_that_runs_out_of_mass_fails():
    y = point(0)
    assert np.isnan(fly(y, 0.0, 5.0, np.inf, Engine(1.0, 1.0, 1e-3, 0.0), -1, 10_000)[0])


@settings(max_examples=30)
@given(seeds)
def test_flyby_limit_has_the_gradients_that_it_states(seed):
    both = np.random.default_rng(seed).normal(size=6) * 0.3
    _, *gradients = excess_turn(both[:3], both[3:], 0.25)
    slopes = central_differences(lambda v: [excess_turn(v[:3], v[3:], 0.25)[0]], both)
    assert np.ravel(gradients) == pytest.approx(slopes[0], abs=1e-7)


@pytest.mark.parametrize("periapsis", [6500.0, 7000.0, 9000.0])
def test_flyby_limit_changes_sign_at_the_least_radius(periapsis):
    arriving, mu = (3.0, 4.0, 1.0), 398600.0
    turn = deflection(np.linalg.norm(arriving), periapsis, mu)
    leaving = turned(arriving, (0.0, 0.0, 1.0), turn)
    excess = excess_turn(np.array(arriving), np.array(leaving), np.sqrt(mu / 7000.0))[0]
    assert np.sign(round(excess, 10)) == np.sign(7000.0 - periapsis)


def test_launch_uses_all_its_speed_against_lambda_v_or_has_no_lambda_v():
    direction = np.array([0.6, 0.0, 0.8])
    body = SimpleNamespace(
        excess=MassPrice(End(None, None, free=2.0), 1.0, 1.0), max_declination=None
    )
    for length, speed, primer in ((FREE_LENGTH + 0.3, 2.0, 0.3), (FREE_LENGTH / 4, 0.5, 0.0)):
        y = np.array([1, 0, 0, 0, 0, 0, 1, 0.1, 0.2, 0.3, *length * direction, 0.1])
        leave(y, body, 1.0, 1.0, True)
        wanted = [*-speed * direction, *primer * direction]
        assert [*y[3:6], *y[10:13]] == pytest.approx(wanted, abs=1e-9)


def test_cylindrical_multipliers_become_the_cartesian_gradient():
    y, multipliers = point(5)[:7], np.random.default_rng(0).normal(size=7)

    def cylindrical(y):
        return np.append(cylinder.from_cartesian(y[None])[0], y[6])

    slopes = central_differences(lambda y: [multipliers @ cylindrical(y)], y)[0]
    assert cylinder.cartesian_costate(cylindrical(y), multipliers) == pytest.approx(
        slopes, abs=1e-8
    )
    assert cylinder.to_cartesian(cylindrical(y)[None])[0] == pytest.approx(y)


def test_collocation_error_falls_as_the_fifth_power_of_the_step():
    start = np.array([1, 0.1, 0.2, 0.2, 1.1, 0.1])

    def error(h):
        rows = np.array([start, np.concatenate(fly_with_scipy(start[:3], start[3:], h, 1.0))])
        states = np.column_stack([cylinder.from_cartesian(rows), np.ones(2)])
        return np.linalg.norm(cylinder.defects(states, np.zeros((1, 3)), np.array([h])))

    assert error(0.04) / error(0.02) == pytest.approx(32, rel=0.1)


@given(seeds)
def test_the_costate_basis_holds_gradients_of_the_constants_of_motion(seed):
    state = point(seed)[:6]
    slopes = central_differences(lambda y: np.concatenate(orbits.constants(y))[:5], state)
    assert orbits.costate_basis(state, 1.0)[:, :5] == pytest.approx(slopes.T, abs=1e-8)


def test_a_path_is_followed_round_both_its_folds():
    # x^3 - 3x rises to 2, falls to -2 and rises again, as the parameter takes it from -18 to 18.
    end = follow(lambda x, at: x**3 - 3 * x - 36 * at + 18, np.array([-3.0]), 1e-12, 0.01)
    assert end.root == pytest.approx([3.0])


def test_a_path_that_turns_back_for_good_ends_near_its_fold():
    end = follow(lambda x, at: x**2 + 2 * at - 1, np.array([1.0]), 1e-12)
    assert end.root is None and 0.3 < end.at <= 0.5
    assert end.point**2 == pytest.approx(1 - 2 * end.at, abs=1e-6)


def test_newtons_homotopy_reaches_a_root_from_where_newtons_method_diverges():
    assert reach(np.arctan, np.array([8.0]), 1e-12) == pytest.approx([0.0], abs=1e-12)
