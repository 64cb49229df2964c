"""The starts of the search on a sequence, and what it learns of the cost to go."""

import math

import numpy as np
import pytest

import rdvopt
from rdvopt.transfers.flyby.kernels.beam import SPEED_STEP, SamplingOptions
from rdvopt.transfers.flyby.kernels.leg import BodyState, DsmVariables
from rdvopt.transfers.flyby.kernels.sampling import resonant_dsm
from rdvopt.transfers.flyby.kernels.sequence import ROW
from rdvopt.transfers.flyby.multistart import CostToGo, Prefix, beam_search
from rdvopt.transfers.flyby.sequence import FINE, ROUGH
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
    sequence, (r, v) = model._sequence(()), model.state(model.chaser, 0.0)
    here = BodyState(0.0, tuple(r), tuple(v))
    for drawn in rng.uniform([0, 0, 0, 0.5], [1, 1, 1, 0.6], (12, 4)):
        dsm = resonant_dsm(sequence.stops[0], here, (0.0,) * 3, DsmVariables(*drawn), tof, 1.0)
        if math.isfinite(dsm.fraction):
            (leg,) = sequence.flown(np.array([0, *dsm, 1, 0, 0, 0, 0]))
            if np.linalg.norm(np.cross(v, leg.excess_out)) < 1e-9:
                continue  # a resonance just out of reach, which a burn must complete
            assert fly_with_scipy(r, v + leg.excess_out, tof, 1.0)[0] == pytest.approx(r, abs=1e-6)
            axes.add(round(2 / np.linalg.norm(r) - np.sum((v + leg.excess_out) ** 2), 3))
    assert len(axes) > 1


def test_the_cost_to_go_from_the_launch_nears_that_of_hohmann():
    """No flyby that cannot turn betters it. The bins may give a step of speed away."""
    sequence = by_way_of(1.5, 35)._sequence(())
    to_go = CostToGo(sequence)
    assert np.isinf(to_go.cost_to_go()[:-1]).all()
    for seed in range(6):
        to_go.update(
            beam_search(
                sequence, SamplingOptions(seed, 8000, 0.1), 1, cost_to_go=to_go.cost_to_go()
            )
        )
    assert to_go.cost_to_go()[0].min() == pytest.approx(hohmann(1, 2)[0], abs=3 * SPEED_STEP)


def test_a_beam_search_from_a_prefix_keeps_it_and_finds_the_rest_again():
    sequence = by_way_of(1.5, 100)._sequence(())
    starts = beam_search(sequence, SamplingOptions(0, 8000, 0.1), 8).starts
    minima = sequence.descend(sequence.descend(starts, ROUGH)[0], FINE)[0]
    best = minima[sequence.fitness(minima)[:, 0].argmin()]
    prefix = Prefix(np.where(np.arange(len(best)) > ROW, 0.0, best), 1)
    prefix.point[2 * ROW] = 1.0
    found = beam_search(sequence, SamplingOptions(1, 4000, 0.1), 3, prefix=prefix).starts
    assert np.allclose(found[:, : ROW + 1], best[: ROW + 1])
    assert sequence.fitness(found)[0, 0] == pytest.approx(
        sequence.fitness(best[None])[0, 0], abs=1e-3
    )
