"""The starts of the search on a route, and what it learns of the cost to go."""

import math

import numpy as np
import pytest

import rdvopt
from rdvopt.transfers.flyby.growth import CostToGo, Stem, grow
from rdvopt.transfers.flyby.kernels.aiming import resonant_steering
from rdvopt.transfers.flyby.kernels.cost_to_go import SPEED_STEP
from rdvopt.transfers.flyby.kernels.growth import Tactics
from rdvopt.transfers.flyby.kernels.leg import BodyState, Steering
from rdvopt.transfers.flyby.kernels.route import ROW
from rdvopt.transfers.flyby.route import FINE, ROUGH
from tests.support import circle, fly_with_scipy, hohmann


def by_way_of(radius, angle):
    """From the unit circle, past a body too light to turn anything, to a circle of radius 2."""
    flyby = {"body": circle(radius, angle) | {"name": "mid"}, "mu": 0, "min_radius": 1e-4}
    keys = {"chaser": circle(1), "target": circle(2, 60), "horizon": 16}
    return rdvopt.GravityAssist(center="canonical", flybys=[flyby], launch_window=[0, 8], **keys)


@pytest.mark.parametrize("periods", [1, 2, 3])
def test_a_resonant_launch_comes_back_to_its_body_with_no_burn(periods):
    home = {"name": "home", "a": 1.0, "e": 0.2, "i": "10 deg", "mean_anomaly": "40 deg"}
    home |= {"raan": "0 deg", "argp": "0 deg"}
    tof, rng, axes = periods * math.tau, np.random.default_rng(periods), set()
    keys = {"center": "canonical", "chaser": home, "target": home, "launch_v_infinity": 0.3}
    model = rdvopt.GravityAssist(**keys, horizon=tof)
    route, (r, v) = model._route(()), model.state(model.chaser, 0.0)
    here = BodyState(0.0, tuple(r), tuple(v))
    for drawn in rng.uniform([0, 0, 0, 0.5], [1, 1, 1, 0.6], (12, 4)):
        steering = resonant_steering(route.stops[0], here, (0.0,) * 3, Steering(*drawn), tof, 1.0)
        if math.isfinite(steering.fraction):
            (leg,) = route.flown(np.array([0, *steering, 1, 0, 0, 0, 0]))
            if np.linalg.norm(np.cross(v, leg.excess_out)) < 1e-9:
                continue  # a resonance just out of reach, which a burn must complete
            assert fly_with_scipy(r, v + leg.excess_out, tof, 1.0)[0] == pytest.approx(r, abs=1e-6)
            axes.add(round(2 / np.linalg.norm(r) - np.sum((v + leg.excess_out) ** 2), 3))
    assert len(axes) > 1


def test_the_cost_to_go_from_the_launch_nears_that_of_hohmann():
    """No flyby that cannot turn betters it. The bins may give a step of speed away."""
    route = by_way_of(1.5, 35)._route(())
    to_go = CostToGo(route)
    assert np.isinf(to_go.ahead()[:-1]).all()
    for seed in range(6):
        to_go.learn(grow(route, Tactics(seed, 8000, 0.1), 1, ahead=to_go.ahead()))
    assert to_go.ahead()[0].min() == pytest.approx(hohmann(1, 2)[0], abs=3 * SPEED_STEP)


def test_a_growth_from_a_stem_keeps_it_and_finds_the_rest_again():
    route = by_way_of(1.5, 100)._route(())
    starts = grow(route, Tactics(0, 8000, 0.1), 8).starts
    minima = route.descend(route.descend(starts, ROUGH)[0], FINE)[0]
    best = minima[route.fitness(minima)[:, 0].argmin()]
    stem = Stem(np.where(np.arange(len(best)) > ROW, 0.0, best), 1)
    stem.point[2 * ROW] = 1.0
    regrown = grow(route, Tactics(1, 4000, 0.1), 3, stem=stem).starts
    assert np.allclose(regrown[:, : ROW + 1], best[: ROW + 1])
    assert route.fitness(regrown)[0, 0] == pytest.approx(route.fitness(best[None])[0, 0], abs=1e-3)
