"""Scenarios whose answers would be wrong are refused, and their sound neighbours are not."""

import json
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import rdvopt
from rdvopt import Body, InputError
from tests.oblate import MU, RADIUS, orbit

DAY = 86400.0
EARTH = {"center": "earth", "dynamics": "two-body", "chaser": orbit(7000, 0, 0)}


def by_state(state, **more):
    r, v = np.reshape(state, (2, 3)).tolist()
    return {"position": f"{r} km", "velocity": f"{v} km/s", **more}


def landing(state):
    def ground(_, y):
        return np.linalg.norm(y[:3]) - RADIUS

    def rates(_, y):
        return np.r_[y[3:], -MU * y[:3] / np.linalg.norm(y[:3]) ** 3]

    ground.terminal = True
    found = solve_ivp(rates, (0, 2e5), state, "DOP853", events=ground, rtol=1e-10).t_events[0]
    return found[0] if len(found) else math.inf


@settings(max_examples=40)
@given(radius=st.floats(6500, 30000), climb=st.floats(-12, 12), across=st.floats(0.3, 2.5))
def test_an_orbit_is_followed_until_it_lands_and_no_further(radius, climb, across):
    state = [radius, 0, 0, climb, across, 0]
    lands, fields = landing(state), EARTH | {"target": by_state(state)}
    rdvopt.Intercept(**fields, horizon=f"{min(0.999 * lands, 1.9e5)} s")
    if math.isfinite(lands):
        with pytest.raises(InputError, match=r"periapsis of target.*end the horizon") as refusal:
            rdvopt.Intercept(**fields, horizon=f"{1.001 * lands} s")
        stated = float(re.search(r"lands at t = (\S+) s", str(refusal.value))[1])
        assert stated == pytest.approx(lands, rel=1e-4)


def test_a_chaser_on_a_falling_orbit_must_leave_it_in_time():
    fields = EARTH | {"chaser": by_state([6600, 0, 0, 0.3, 7, 0]), "target": orbit(8000, 0, 0)}
    with pytest.raises(InputError, match=r"chaser.*lands at.*limits\.max_wait"):
        rdvopt.LambertRendezvous(**fields, horizon="6 h")
    hurried = rdvopt.LambertRendezvous(**fields, horizon="6 h", limits={"max_wait": "5 min"})
    assert rdvopt.solve(hurried).status == "feasible"
    rdvopt.Intercept(**fields, horizon="6 h")  # it burns at once


def test_a_body_that_has_not_yet_risen_is_refused():
    target = by_state([6600, 0, 0, 2, 5, 0], epoch="10 min")
    with pytest.raises(InputError, match="underground until"):
        rdvopt.Intercept(**EARTH, target=target, horizon="12 min")


def test_the_saved_result_of_an_unsound_scenario_opens_and_fails_its_check(tmp_path):
    falling = EARTH | {"target": orbit(20000, 0.8, 0, 0, 0, 100)}
    saved = rdvopt.solve(rdvopt.LambertRendezvous(**falling, horizon="4 h")).to_dict()
    saved["scenario"]["horizon"] = "40 h"
    (path := tmp_path / "result.json").write_text(json.dumps(saved))
    result = rdvopt.load_result(path)
    assert any("lands at" in check.name for check in rdvopt.check(result) if not check.passed)
    with pytest.raises(InputError, match="lands at"):
        rdvopt.solve(result.model)


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        (rdvopt.LambertRendezvous, {"chaser": "moon", "target": "mars"}),
        (rdvopt.Intercept, {"chaser": "mars", "target": "moon", "dynamics": "two-body"}),
        (rdvopt.GravityAssist, {"chaser": "earth", "target": "mars", "flybys": ["moon"]}),
        (rdvopt.Tour, {"chaser": "venus", "targets": ["moon", "mars"]}),
    ],
)
def test_the_moon_is_refused_about_the_sun(kind, fields):
    with pytest.raises(InputError, match="the gravity of the Earth"):
        kind(center="sun", epoch="2026-09-01", horizon="500 d", **fields)


def test_a_body_far_beyond_the_sway_of_its_planet_needs_the_dynamics_stated():
    fields = {"center": "earth", "horizon": "1 d", "chaser": orbit(7000, 0, 0)}
    with pytest.raises(InputError, match="far outside the sway of earth"):
        rdvopt.LambertRendezvous(**fields, target=orbit(7e6, 0, 0))
    with pytest.warns(rdvopt.ScenarioWarning, match="far outside"):
        rdvopt.LambertRendezvous(**fields, target=orbit(7e6, 0, 0), dynamics="two-body")


#: The Earth and the Moon on circles: the mass ratio, and the units of length and time.
RATIO, LENGTH, TIME = 0.01215058, 384400.0, 375190.26
#: A southern halo about L2 at its apolune, of about 6.6 days, in the turning frame.
HALO = [1.0221, 0, -0.1821, 0, -0.1033, 0]


def on_the_halo(lead, about):
    """A function of time, as `Body.from_function` takes, in axes that do not turn."""

    def rates(_, y):
        pull = sum(
            mass * (at := np.array([x, 0, 0]) - y[:3]) / np.linalg.norm(at) ** 3
            for mass, x in ((1 - RATIO, -RATIO), (RATIO, 1 - RATIO))
        )
        return np.r_[y[3:], pull + np.array([y[0] + 2 * y[4], y[1] - 2 * y[3], 0])]

    path = solve_ivp(rates, (0, 2), HALO, "DOP853", rtol=1e-12, atol=1e-13, dense_output=True).sol

    def states(times):
        r, v = np.hsplit(path((times + lead) / TIME).T, 2)
        r = r - [1 - RATIO if about == "moon" else -RATIO, 0, 0]
        v, turn = v + np.cross([0, 0, 1], r), np.exp(1j * times / TIME)
        flat = [(each[:, 0] + 1j * each[:, 1]) * turn for each in (r, v)]
        r, v = (np.c_[z.real, z.imag, each[:, 2]] for z, each in zip(flat, (r, v), strict=True))
        return r * LENGTH, v * LENGTH / TIME

    return states


@pytest.mark.parametrize("about", ["moon", "earth"])
@pytest.mark.parametrize("dynamics", [None, "two-body", "j2"])
@pytest.mark.parametrize("lead", [1800, DAY])
def test_two_bodies_on_a_lunar_halo_are_refused(about, dynamics, lead):
    chaser, target = (Body.from_function(on_the_halo(t, about), "1 d") for t in (0, lead))
    fields = {"center": about, "epoch": "2027-01-01", "horizon": "1 d", "dynamics": dynamics}
    with pytest.raises(InputError, match=r"accelerations .* cannot hold a spacecraft there"):
        rdvopt.LambertRendezvous(**fields, chaser=chaser, target=target)


def test_one_such_table_is_taken_for_a_body_under_thrust_only_if_the_dynamics_is_stated():
    target = Body.from_function(on_the_halo(0, "moon"), "1 d")
    fields = {"center": "moon", "epoch": "2027-01-01", "horizon": "1 d", "target": target}
    with pytest.raises(InputError, match="if it is under thrust, state `dynamics`"):
        rdvopt.LambertRendezvous(**fields, chaser=orbit(2000, 0, 90))
    rdvopt.LambertRendezvous(**fields, chaser=orbit(2000, 0, 90), dynamics="two-body")


def tabulated(model, body, drag):
    """A satellite under J2, which falls behind its coast by `drag` times the time squared."""

    def states(times):
        rows = model.states(body, times - drag * times**2)
        return rows[:, :3], rows[:, 3:] * (1 - 2 * drag * times)[:, None]

    return Body.from_function(states, "6 h")


def test_close_tables_are_refused_where_they_part_from_a_coast():
    fields = {"center": "earth", "epoch": "2027-01-01", "horizon": "6 h"}
    plain = rdvopt.LambertRendezvous(
        **fields, chaser=orbit(6800, 0, 51), target=orbit(6800, 0, 51, 0, 0, 0.02)
    )
    ends = {"chaser": plain.chaser, "target": plain.target}
    rdvopt.LambertRendezvous(**fields, **{k: tabulated(plain, b, 0) for k, b in ends.items()})
    dragged = {role: tabulated(plain, body, 2e-9) for role, body in ends.items()}
    for chaser in (dragged["chaser"], plain.chaser):
        with pytest.raises(InputError, match=r'is 2.37 km from .* motion = "integrated"'):
            rdvopt.LambertRendezvous(**fields, chaser=chaser, target=dragged["target"])
    rdvopt.LambertRendezvous(**fields, chaser=orbit(6700, 0, 51), target=dragged["target"])
