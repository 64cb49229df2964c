import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdvopt.astro import Elements, elements_to_state, propagate, state_to_elements
from rdvopt.astro.orbits.elements import true_from_mean
from rdvopt.astro.orbits.tracks import conic_track, track_states
from rdvopt.dynamics.forces import Forces
from tests.support import fly_with_scipy

EARTH = 398600.4418
angles = st.floats(0, math.tau)


def test_vallado_example_2_4():
    # Fundamentals of Astrodynamics and Applications, 4th edition.
    r, v = propagate([1131.340, -2282.343, 6672.423], [-5.64305, 4.30333, 2.42879], 2400, EARTH)
    assert r == pytest.approx([-4219.7527, 4363.0292, -3958.7666], abs=1e-4)
    assert v == pytest.approx([3.689866, -1.916735, -6.112511], abs=1e-6)


def test_zero_time_changes_nothing():
    r, v = propagate([1.0, 2, 3], [0.1, -0.2, 0.3], 0.0, 1.0)
    assert (r.tolist(), v.tolist()) == ([1, 2, 3], [0.1, -0.2, 0.3])


def test_a_century_in_low_orbit_keeps_its_phase():
    rate, century = math.sqrt(EARTH / 7000**3), 100 * 365.25 * 86400
    r, _ = propagate([7000.0, 0, 0], [0, 7000 * rate, 0], century, EARTH)
    assert r[:2] == pytest.approx(
        7000 * np.array([np.cos(rate * century), np.sin(rate * century)]), abs=1e-4
    )


@pytest.mark.parametrize("e", [0, 0.5, 0.999, 1 - 1e-12, 1, 1 + 1e-12, 1.001, 3, 1e4])
@pytest.mark.parametrize("dt", [-7.0, 1e-9, 0.3, 25.0])
def test_every_conic_agrees_with_integration(e, dt):
    r0, v0 = elements_to_state(Elements(1 + e, e, 0.4, 1.0, 2.0, -1.2), 1.0)
    expected = np.array(fly_with_scipy(r0, v0, dt, 1.0))
    scale = np.linalg.norm(expected, axis=1, keepdims=True)
    assert np.abs((np.array(propagate(r0, v0, dt, 1.0)) - expected) / scale).max() < 1e-9
    integrated = Forces(1.0).propagate(np.append(r0, v0), [0, dt]).states[1].reshape(2, 3)
    assert np.abs((integrated - expected) / scale).max() < 1e-9


def test_a_parabola_follows_barkers_equation():
    tangent = 3.0
    r, _ = propagate(
        [1.0, 0, 0], [0, math.sqrt(2), 0], math.sqrt(2) * (tangent + tangent**3 / 3), 1
    )
    assert r == pytest.approx([1 - tangent**2, 2 * tangent, 0], abs=1e-12)


@pytest.mark.parametrize("speed", [-0.5, 0.0, 0.5, math.sqrt(2), 30.0])
def test_radial_orbits(speed):
    r, v = propagate([1.0, 0, 0], [speed, 0, 0], 0.5, 1.0)
    assert np.array([r, v]) == pytest.approx(
        np.array(fly_with_scipy([1, 0, 0], [speed, 0, 0], 0.5, 1))
    )


def test_a_very_fast_pass_from_far_away_is_symmetric():
    r, v = propagate([1.0, 0, 0], [0, 1000.0, 0], -1e3, 1.0)
    after, _ = propagate(r, v, 2e3, 1.0)
    assert after == pytest.approx(r * [1, -1, 1], rel=1e-9)


@pytest.mark.parametrize(
    ("r", "v", "dt", "mu"),
    [
        ([0, 0, 0], [0, 1, 0], 1, 1),
        ([1, 0, 0], [0, np.nan, 0], 1, 1),
        ([1, 0, 0], [0, 1, 0], np.inf, 1),
        ([1, 0, 0], [0, 1, 0], 1, 0),
        ([1, 0], [0, 1], 1, 1),
    ],
)
def test_nonsense_is_an_error_and_never_nan(r, v, dt, mu):
    with pytest.raises(ValueError, match="must"):
        propagate(r, v, dt, mu)


@given(
    st.sampled_from([0.0, 1e-15, 1e-7, 0.3, 1.0, 2.5]),
    st.sampled_from([0.0, 1e-15, 1e-7, math.pi / 2, math.pi - 1e-15, math.pi])
    | st.floats(0, math.pi),
    angles,
    angles,
    st.floats(-1.9, 1.9),
)
def test_elements_give_back_their_state_even_when_circular_or_equatorial(e, i, raan, argp, anomaly):
    state = elements_to_state(Elements(1.7, e, i, raan, argp, anomaly), 2.0)
    elements = state_to_elements(*state, 2.0)
    assert (elements.p, elements.e, elements.i) == pytest.approx((1.7, e, i), abs=1e-12)
    assert np.array(elements_to_state(elements, 2.0)) == pytest.approx(np.array(state), abs=1e-11)


def test_vallado_example_2_5():
    found = state_to_elements(
        [6524.834, 6862.875, 6448.296], [4.901327, 5.533756, -1.976341], EARTH
    )
    assert (found.a, found.e) == pytest.approx((36127.343, 0.832853), rel=1e-6)
    assert np.degrees(found[2:]) == pytest.approx([87.870, 227.898, 53.38, 92.335], abs=6e-3)


@given(st.floats(-3.1, 3.1), st.floats(0, 0.9999))
def test_the_true_anomaly_solves_keplers_equation(anomaly, e):
    eccentric = 2 * math.atan(math.sqrt((1 - e) / (1 + e)) * math.tan(anomaly / 2))
    mean = eccentric - e * math.sin(eccentric)
    assert true_from_mean(mean, e) == pytest.approx(anomaly, abs=1e-8)


@given(st.floats(0, 0.8), angles)
def test_many_times_at_once_follow_keplers_equation_read_forward(e, first):
    def state(eccentric):
        width, sine, cosine = math.sqrt(1 - e * e), np.sin(eccentric), np.cos(eccentric)
        velocity = np.array([-sine, width * cosine, 0 * sine]) / (1 - e * cosine)
        return np.array([cosine - e, width * sine, 0 * sine, *velocity]).T, eccentric - e * sine

    (start, epoch), (states, times) = state(first), state(first + np.linspace(-9, 9, 301))
    found = track_states(conic_track(start[:3], start[3:], epoch, 1.0), times)
    assert np.abs(found - states).max() < 1e-11


def test_a_hyperbolic_mean_anomaly_counts_time_from_periapsis():
    r0, v0 = elements_to_state(Elements(3.0, 2.0, 0, 0, 0, 0), 1.0)  # a = -1
    r, _ = fly_with_scipy(r0, v0, 4.0, 1.0)
    assert true_from_mean(4.0, 2.0) == pytest.approx(math.atan2(r[1], r[0]), abs=1e-11)


def test_a_flight_into_the_centre_fails_its_integration():
    assert np.isnan(Forces(1.0).propagate([1, 0, 0, 0, 1e-12, 0], [0, 5]).states[1]).all()
