"""Arcs of exactly half a turn from node to node, which may lie in any plane."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import rdvopt
from tests.oblate import MU, orbit

LOW, HIGH, TILT = 6678.0, 42164.0, math.radians(28.5)
HOHMANN_TIME = math.pi * math.sqrt((0.5 * (LOW + HIGH)) ** 3 / MU)
KINDS = [rdvopt.LambertRendezvous, rdvopt.MultiImpulse, rdvopt.Tour]


def cost(kind, target, solver="auto", **fields):
    own = {"targets": [target]} if kind is rdvopt.Tour else {"target": target}
    own |= {"impulses": 2} if kind is rdvopt.MultiImpulse else {}
    fields = {"center": "earth", "chaser": orbit(LOW, 0, 28.5)} | own | fields
    return rdvopt.solve(kind(**fields), solver).objective


def hohmann_with_a_shared_plane_change():
    def burn(radius, angle):
        circular, transfer = MU / radius, MU * (2 / radius - 2 / (LOW + HIGH))
        return math.sqrt(circular + transfer - 2 * math.sqrt(circular * transfer) * math.cos(angle))

    return minimize_scalar(lambda x: burn(LOW, x) + burn(HIGH, TILT - x), (0, 0.1)).fun


@pytest.mark.parametrize("kind", KINDS)
def test_on_fixed_dates_the_plane_change_is_shared_as_the_closed_form_says(kind):
    time = f"{HOHMANN_TIME} s"
    target = orbit(HIGH, 0, 0, 0, 0, 180) | {"epoch": time}
    dates = {"horizon": time, "earliest_arrival": time, "limits": {"max_wait": "0 s"}}
    assert cost(kind, target, **dates) == pytest.approx(hohmann_with_a_shared_plane_change(), 1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("anomaly", "limits", "least"), [(100, {"max_wait": "0 s"}, 4.231685), (90, {}, 4.300467)]
)
def test_a_chaser_at_its_node_leaves_for_the_other_node(kind, anomaly, limits, least):
    target = orbit(HIGH, 0, 0, 0, 0, anomaly)
    assert cost(kind, target, horizon="8 h", limits=limits) == pytest.approx(least, abs=1e-6)


def test_a_limit_on_the_burns_moves_the_plane():
    time = f"{HOHMANN_TIME} s"
    fields = {"center": "earth", "horizon": time, "earliest_arrival": time}
    ends = {"chaser": orbit(HIGH, 0, 0), "target": orbit(LOW, 0, 28.5, 0, 0, 180) | {"epoch": time}}
    limits = {"max_wait": "0 s", "max_impulse": "2.43 km/s"}
    answer = rdvopt.solve(rdvopt.LambertRendezvous(**fields, **ends, limits=limits)).trajectory
    assert answer.impulses[1].size == pytest.approx(2.43, abs=1e-5)
    assert 0 < answer.delta_v - hohmann_with_a_shared_plane_change() < 0.02


@pytest.mark.parametrize("seed", range(12))
def test_a_node_on_or_near_a_limit_on_the_dates_is_solved_as_intervals_prove(seed):
    rng = np.random.default_rng(seed)
    axes, (e1, e2) = rng.uniform([9500, 12000], [12000, 42000]), rng.choice([0, 0.05, 0.2], 2)
    first, second, off = *rng.uniform(0, 360, 2), (0.0, 1e-4, -0.01, 1.0)[seed % 4]
    time = math.pi * math.sqrt(axes.mean() ** 3 / MU) * rng.uniform(0.8, 1.3)
    chaser = orbit(axes[0], e1, rng.uniform(2, 70), 0, first, None)
    target = orbit(axes[1], e2, 0, 0, second, None) | {"epoch": f"{time} s"}
    chaser["true_anomaly"] = f"{off - first} deg"
    target["true_anomaly"] = f"{180 - off / 2 - second} deg"
    fields = [
        {"horizon": f"{1.3 * time} s", "limits": {"max_wait": "0 s"}},
        {"horizon": f"{time} s"},
        {"horizon": f"{1.3 * time} s", "limits": {"max_leg_time": f"{time} s"}},
    ][seed // 4] | {"chaser": chaser}
    model = rdvopt.LambertRendezvous(center="earth", target=target, **fields)
    proved = rdvopt.solve(model, "interval")
    assert proved.status == "optimal"
    for kind in (rdvopt.LambertRendezvous, rdvopt.Tour):
        assert cost(kind, target, **fields) == pytest.approx(proved.objective, abs=1e-5)


def test_a_tour_that_may_not_wait_begins_with_a_half_turn_and_goes_on():
    first = orbit(HIGH, 0, 0, 0, 0, 100) | {"window": ["0 h", "6 h"]}
    ends = {"chaser": orbit(LOW, 0, 28.5), "targets": [first, orbit(42300, 0.001, 1, 30, 0, 100)]}
    model = rdvopt.Tour(center="earth", horizon="3 d", **ends, limits={"max_wait": "0 s"})
    burns = rdvopt.solve(model).trajectory.impulses
    assert burns[0].size + burns[1].size == pytest.approx(4.231685, abs=1e-6)
