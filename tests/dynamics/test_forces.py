"""A force, and flight under a list of them."""

import math
import pickle
import subprocess
import sys
from functools import partial

import cloudpickle
import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from rdvopt import Force, Forces, InputError, LambertRendezvous, OrbitalModel
from rdvopt.astro.orbits.transition import transition
from tests.oblate import orbit
from tests.support import ROOT, circle

START = np.array([1.0, 0.1, -0.05, -0.1, 0.9, 0.5])
OBLATE = Forces.oblate(1.0, 1e-3, (0.6, 0.0, 0.8))


def drag(t, r, v, mass, parameters):
    return -parameters[0] / mass * (1 + 0.5 * math.sin(t)) * v


def daylight(t, r, v, mass, parameters):
    """Negative in a shadow, which turns as time passes."""
    return r[0] * math.cos(0.1 * t) + r[1] * math.sin(0.1 * t) + parameters[1]


def with_drag(size=1e-2, edge=0.3, base=OBLATE, **more):
    force = Force("drag", drag, [size, edge], **more)
    return Forces(1.0, (*base.perturbations, force), base.pole, mass=1.0)


def by_scipy(forces, y, span, thrust=lambda t: np.zeros(3), exhaust_speed=math.inf):
    """From (r, v, mass). It starts again at each switch, which only the last force may have."""
    *always, last = forces.perturbations

    def rates(t, y, acting):
        felt = sum(
            f.acceleration(t, y[:3], y[3:6], y[6], f.parameters) * np.ones(3) for f in acting
        )
        total = felt - y[:3] / np.linalg.norm(y[:3]) ** 3 + thrust(t) / y[6]
        return [*y[3:6], *total, -np.linalg.norm(thrust(t)) / exhaust_speed]

    def event(t, y, _):
        return last.switch(t, y[:3], y[3:6], y[6], last.parameters) if last.switch else 1.0

    (t, end), acts, event.terminal = span, event(span[0], y, None) > 0, True
    while t != end:
        event.direction, acting = -1 if acts else 1, [*always, *[last] * int(acts)]
        accuracy = {"rtol": 1e-13, "atol": 1e-14, "max_step": 0.05}
        flight = solve_ivp(rates, (t, end), y, "DOP853", events=event, args=(acting,), **accuracy)
        t, y, acts = flight.t[-1], flight.y[:, -1], not acts
    return y


def test_a_steady_push_far_from_the_centre_gives_a_parabola():
    def push(t, r, v, mass, parameters):
        return parameters[0], parameters[1], parameters[2]

    a, times = np.array([0.3, -0.2, 0.1]), np.array([2.0, 3.0, 7.0, -1.0])
    states = Forces(1e-30, (Force("a push", push, a),)).propagate(START, times).states
    t = (times - 2)[:, None]
    exact = np.hstack([START[:3] + START[3:] * t + a * t**2 / 2, START[3:] + a * t])
    assert states == pytest.approx(exact, abs=1e-12)


@settings(max_examples=8)
@given(
    edge=st.sampled_from([0.0, 0.5, 0.85]), start=st.floats(-5, 5), sense=st.sampled_from([-1, 1])
)
def test_the_integrator_stops_where_a_force_switches(edge, start, sense):
    forces, span = with_drag(edge=edge, switch=daylight), (start, start + 9 * sense)
    expected = by_scipy(forces, np.append(START, 1.0), span)[:6]
    assert forces.propagate(START, span).states[1] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_switch_may_be_true_or_false(sense):
    def is_day(t, r, v, mass, parameters):
        return r[0] * math.cos(0.1 * t) + r[1] * math.sin(0.1 * t) + parameters[1] > 0

    signed, boolean = (
        with_drag(switch=each).propagate(START, [0, 9 * sense]).states
        for each in (daylight, is_day)
    )
    assert boolean == pytest.approx(signed, abs=1e-10)


def test_a_spell_that_is_shorter_than_a_step_is_found():
    circular, short = np.array([1.0, 0, 0, 0, 1.0, 0]), math.cos(0.03)
    forces = with_drag(1e-6, short, Forces(1.0), switch=daylight)
    end = forces.propagate(circular, [0, 6]).states[1]
    assert end == pytest.approx(by_scipy(forces, np.append(circular, 1.0), (0, 6))[:6], abs=1e-11)
    unbroken = with_drag(1e-6, base=Forces(1.0)).propagate(circular, [0, 6]).states[1]
    assert np.abs(end - unbroken).max() > 1e-8


def test_a_batch_of_impulses_and_thrust_arcs_agrees_with_scipy():
    rng, forces = np.random.default_rng(1), with_drag()
    times, masses = np.sort(rng.uniform(0, 6, (2, 3))), np.array([1.0, 2.0])
    impulses, thrusts = rng.normal(0, 0.03, (2, 3, 3)), 0.02 + rng.normal(0, 0.003, (3, 3))
    flown = forces.propagate(START, times, impulses, thrusts, mass=masses, exhaust_speed=0.8)
    for row in range(2):
        y = np.append(START, masses[row])

        def thrust(t, row=row):
            return np.array([np.interp(t, times[row], axis) for axis in thrusts.T])

        for k in range(2):
            y[3:6] += impulses[row, k]
            y = by_scipy(forces, y, times[row, k : k + 2], thrust, 0.8)
            ours = np.append(flown.states[row, k + 1], flown.masses[row, k + 1])
            assert ours == pytest.approx(y, abs=1e-10)


def test_the_transition_matrix_about_a_point_mass_is_keplers():
    _, duration, exact = transition(START, np.array(8.0))
    found = Forces(1.0).transitions(START, [0.0, duration])
    assert found == pytest.approx(np.array([np.eye(6), exact]), abs=1e-9)


def test_the_transition_matrices_of_long_flights_in_kilometres_are_keplers():
    units, anomalies = np.repeat([7000.0, 7.5], 3), np.array([0.5, 60.0, 600.0])
    _, durations, exact = transition(np.tile(START, (3, 1)), anomalies)
    spans = np.column_stack([0 * durations, durations]) * 7000 / 7.5
    found = Forces(7000 * 7.5**2).transitions(START * units, spans)[:, 1] / units[:, None] * units
    assert (np.abs(found - exact).max(axis=(1, 2)) < 1e-7 * np.abs(exact).max(axis=(1, 2))).all()


@pytest.mark.parametrize("more", [{}, {"switch": daylight}], ids=list)
def test_the_transition_matrix_is_how_the_end_moves_with_the_start(more):
    forces, flight = with_drag(**more), ([0, 3, 8], np.full((3, 3), 0.02))
    starts = START + np.multiply.outer([1e-6, -1e-6], np.eye(6))
    ahead, behind = forces.propagate(starts, *flight).states[..., -1, :]
    found = forces.transitions(START, *flight)[-1]
    assert found == pytest.approx((ahead - behind).T / 2e-6, abs=2e-6)


def test_drag_shrinks_a_volume_of_states_as_liouvilles_formula_says():
    volume = math.exp(-0.03 * (4 + 0.5 * (1 - math.cos(4))))
    found = np.linalg.det(with_drag().transitions(START, [0, 4])[1])
    assert found == pytest.approx(volume, rel=1e-8)


@pytest.mark.parametrize("forces", [Forces(1.0), OBLATE, with_drag(1e-3)], ids=lambda f: f.names)
def test_every_means_of_coasting_agrees_in_any_order(forces):
    times = np.random.default_rng(0).uniform(-30, 30, 12)
    expected = forces.propagate(START, np.column_stack([0 * times + 2, times])).states[:, 1]
    together, apart = (forces.coast(START[:3], START[3:], 2.0) for _ in range(2))
    assert together(times) == pytest.approx(expected, abs=1e-10)
    assert np.array_equal(together(times), np.vstack([apart(t) for t in times[:, None]]))
    assert forces.coast_rows(np.tile(START, (12, 1)), 2, times) == pytest.approx(
        expected, abs=1e-10
    )


def test_the_cheap_model_keeps_j2_and_says_what_it_leaves_out():
    forces = with_drag()
    assert (forces.names, [force.name for force in forces.unmodelled]) == ("J2 and drag", ["drag"])
    assert (forces.cheap.names, forces.cheap.oblateness, forces.cheap.unmodelled) == (
        "J2",
        1e-3,
        (),
    )
    assert with_drag(base=Forces(1.0)).cheap.is_keplerian and not forces.cheap.is_keplerian


def test_forces_that_have_flown_fly_alike_in_another_process():
    forces = with_drag()
    end = forces.propagate(START, [0, 5]).states[1]
    code = "import pickle, sys; f, y = pickle.load(sys.stdin.buffer); "
    code += "print(*f.propagate(y, [0, 5]).states[1].tolist())"
    sent = pickle.dumps((forces, START))
    done = subprocess.run([sys.executable, "-c", code], input=sent, capture_output=True, cwd=ROOT)
    assert list(map(float, done.stdout.split())) == end.tolist(), done.stderr


def test_a_force_that_is_sent_by_value_again_and_again_is_compiled_once():
    sent = cloudpickle.dumps(Force("a push", lambda t, r, v, mass, parameters: (1.0, 0.0, 0.0)))
    one, other = pickle.loads(sent), pickle.loads(sent)
    assert one.acceleration is not other.acceleration and one.addresses() == other.addresses()


def test_a_compiled_function_serves_as_a_plain_one_does():
    ends = [
        Forces(1.0, (Force("drag", function, 0.01),), mass=1.0).propagate(START, [0, 5]).states[1]
        for function in (drag, numba.njit(drag))
    ]
    assert ends[0] == pytest.approx(ends[1], abs=1e-13)


def test_a_flight_fails_where_its_force_is_no_number():
    def ending(t, r, v, mass, parameters):
        return math.sqrt(2 - t) * 1e-3, 0.0, 0.0

    states = Forces(1.0, (Force("a push", ending),)).propagate(START, [0, 1, 3, 4]).states
    assert np.isfinite(states).all(axis=1).tolist() == [True, True, False, False]


def test_a_force_is_never_given_a_mass_that_nobody_stated():
    forces = Forces(1.0, (Force("drag", drag, 0.01),))
    ends = forces.propagate(START, [0, 1], mass=[1.0, forces.mass]).states[:, 1]
    assert np.isfinite(ends).all(axis=1).tolist() == [True, False]


def test_two_forces_may_switch_at_once():
    halves = Forces(1.0, (Force("half", drag, [5e-3, 0.3], switch=daylight),) * 2, mass=1.0)
    whole = with_drag(base=Forces(1.0), switch=daylight).propagate(START, [0, 9]).states
    assert halves.propagate(START, [0, 9]).states == pytest.approx(whole, abs=1e-11)


def test_a_flight_fails_where_a_force_would_switch_for_ever():
    def lift(t, r, v, mass, parameters):
        return 0.0, 0.0, 5.0

    def falling(t, r, v, mass, parameters):
        return -v[2]

    forces = Forces(1.0, (Force("lift", lift, switch=falling),))
    assert np.isnan(forces.propagate(START, [0, 5]).states[1]).all()


def halving(t, r, v, mass, parameters):
    v /= 2
    return parameters[0] * v


def helper():
    return 1.0


class Own(OrbitalModel):
    """A model whose formulations follow any force."""

    def why_unsupported(self, forces):
        return None


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t, r, v, mass, p: helper() * v, "cannot compile the acceleration .*name 'helper'"),
        (lambda t, r, v: v, "cannot compile .* function of .t, r, v, mass, parameters"),
        (partial(drag), "cannot compile .* it is a partial"),
        (lambda t, r, v, mass, p: (1.0, 2.0), "must be three numbers|cannot compile"),
        (lambda t, r, v, mass, p: p[3] * v, "'odd' fails at t = 0: index 3"),
        (lambda t, r, v, mass, p: math.nan * v, "must be three numbers, all finite"),
        (halving, "changes an argument"),
        (lambda t, r, v, mass, p: 3 * v, "3 times the centre's gravity"),
        (drag, "uses the mass, so the scenario needs a `spacecraft`"),
    ],
    ids=["call", "arguments", "partial", "two", "index", "NaN", "in place", "strong", "mass"],
)
def test_a_bad_force_is_refused_when_the_model_is_made(function, message):
    class Bad(Own):
        def extra_forces(self):
            return [Force("odd", function, 1e-9)]

    with pytest.raises(InputError, match=message):
        Bad(center="canonical", chaser=circle(1))


def test_a_force_that_fails_within_the_horizon_is_refused():
    class Fading(LambertRendezvous):
        def extra_forces(self):
            return [Force("fade", lambda t, r, v, mass, p: 1e-9 * math.sqrt(3 - t) * v)]

    keys = {"center": "canonical", "chaser": circle(1), "target": circle(2)}
    assert Fading(horizon=2, **keys).forces.names == "fade"
    with pytest.raises(InputError, match="chaser cannot be followed to the horizon under fade"):
        Fading(horizon=4, **keys)


def test_what_is_no_force_is_refused():
    class Bare(Own):
        def extra_forces(self):
            return [drag]

    with pytest.raises(InputError, match="extra_forces must return a list of `Force`"):
        Bare(center="canonical", chaser=circle(1))
    with pytest.raises(InputError, match="takes a name and a function"):
        Force(drag, [1.0])
    with pytest.raises(InputError, match="parameters of the force 'drag' must be numbers"):
        Force("drag", drag, {"size": 1.0})


def test_a_model_of_ones_own_is_refused_a_force_that_it_does_not_say_it_follows():
    class Dragged:
        def extra_forces(self):
            return [Force("drag", drag, 1e-6)]

    class Unaware(Dragged, OrbitalModel):
        honoured_dynamics = frozenset({"two-body", "j2"})

    class Aware(Dragged, Own):
        pass

    keys = {"center": "earth", "dynamics": "j2", "chaser": orbit(7000, 0, 50)}
    keys["spacecraft"] = {"mass": "500 kg", "isp": "300 s"}
    with pytest.raises(InputError, match=r"extra_forces is not supported in Unaware: .* no drag"):
        Unaware(**keys)
    assert (Aware(**keys).forces.names, Aware(**keys).forces.mass) == ("J2 and drag", 500)


def test_a_subclass_that_states_the_dynamics_it_follows_is_held_to_them():
    class Narrower(LambertRendezvous):
        honoured_dynamics = frozenset({"two-body"})

    keys = {"center": "earth", "chaser": orbit(7000, 0, 50), "target": orbit(7500, 0, 50)}
    assert LambertRendezvous(**keys, horizon="3 h", dynamics="j2").forces.names == "J2"
    with pytest.raises(InputError, match='dynamics = "j2" is not supported'):
        Narrower(**keys, horizon="3 h", dynamics="j2")
