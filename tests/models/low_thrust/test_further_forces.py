"""Thrust that is found about a point mass is made to fly under a further force, or is no answer."""

import math

import numpy as np
import pytest

import rdvopt
from rdvopt.mission.thrust_history import rows_of
from tests.low_thrust_support import flown_by_scipy
from tests.support import scenario

pytestmark = pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")
DRAG, PUSH, RATE = 2e-11, 2e-9, 1e-7


def gust(t, r, v, mass, sizes):
    return -sizes[0] * v[0], -sizes[0] * v[1], -sizes[0] * v[2] + sizes[1] * math.cos(sizes[2] * t)


def in_a_gust(name, strength=1.0):
    """A bundled scenario with the force, and the force as scipy takes it."""
    plain, sizes = scenario(name), (strength * DRAG, strength * PUSH, RATE)

    class Gusty(type(plain)):
        def extra_forces(self):
            return [rdvopt.Force("a gust", gust, sizes)]

    keys = {key: value for key, value in plain.to_scenario().items() if key != "kind"}
    return Gusty(**keys), lambda t, r, v: np.array(gust(t, r, v, 0.0, sizes))


def assert_flies(result, extra, leg, body):
    """By scipy it meets the body with the force, and is far from it without."""
    wanted = result.model.state(body, leg.t[-1])[0]
    misses = [
        np.linalg.norm(flown_by_scipy(result, *forces, samples=leg)[:3] - wanted)
        for forces in ([extra], [])
    ]
    assert misses[0] < 1e-7 * np.linalg.norm(wanted) < 1e-2 * misses[1]


@pytest.mark.parametrize(
    ("name", "solver"),
    [
        ("earth-mars-low-thrust", "ipopt"),
        ("earth-mars-least-time", "shooting"),
        ("earth-mars-free-dates", "shooting"),
    ],
)
def test_a_transfer_flies_under_the_force(name, solver):
    model, extra = in_a_gust(name)
    result = rdvopt.solve(model, solver)
    assert_flies(result, extra, result.samples, model.target)


def test_each_leg_past_a_flyby_flies_under_the_force():
    model, extra = in_a_gust("earth-earth-jupiter", 0.1)
    result = rdvopt.solve(model)
    at = np.flatnonzero(result.samples.t == result.encounters[0].t)
    assert_flies(result, extra, rows_of(result.samples, slice(at[0] + 1)), model.flybys[0].place)
    assert_flies(result, extra, rows_of(result.samples, slice(at[-1], None)), model.target)


def test_each_leg_of_a_tour_flies_under_the_force():
    tour, extra = in_a_gust("main-belt-miners")
    result = rdvopt.solve(tour)
    assert len(result.encounters) == len(tour.targets)
    for departure, met in zip(result.details["departures"], result.encounters, strict=True):
        first = np.searchsorted(result.samples.t, departure, "right") - 1
        leg = rows_of(result.samples, slice(first, np.searchsorted(result.samples.t, met.t) + 1))
        assert_flies(result, extra, leg, tour.bodies()[met.body])


def test_a_force_that_is_too_strong_leaves_no_answer_and_is_named():
    result = rdvopt.solve(in_a_gust("earth-mars-low-thrust", 1000.0)[0], "ipopt")
    assert result.status == "unsolved"
    assert "The search leaves out a gust" in result.message


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gto-to-geo", "an orbit with no anomaly changes under a gust"),
        ("voyager-2", "patched conics cannot follow a gust"),
    ],
)
def test_what_cannot_follow_the_force_refuses_it_by_name(name, message):
    with pytest.raises(rdvopt.InputError, match=message):
        in_a_gust(name)
