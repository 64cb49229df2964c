"""Mean elements under J2, against scipy's integration."""

import numpy as np
import pytest

from rdvopt.astro.orbits.elements import Elements, elements_to_state
from rdvopt.dynamics.mean_orbits import Equinoctial, Rates, mean_elements
from tests.oblate import coast


@pytest.mark.parametrize(
    ("a", "e", "i"), [(1, 0, 0), (1, 0.01, 1.7), (3.8, 0.72, 1.107), (1.5, 0.3, 2.4)]
)
def test_mean_elements_move_at_their_secular_rates_to_the_square_of_j2(a, e, i):
    start = np.concatenate(elements_to_state(Elements(a * (1 - e * e), e, i, 1, 2, 3), 1.0))
    times = a**1.5 * np.array([0.0, 2.0, 3.3, 41.0])
    states = [start, *(coast(start, t, mu=1.0, oblateness=1e-3)[0] for t in times[1:])]
    columns, rates = mean_elements(np.array(states), 0 * times, 1e-3)
    mean, rate = Equinoctial(*columns.T), Rates(*rates[0])
    shape = (mean.e_x + 1j * mean.e_y) * np.exp(-1j * (rate.node + rate.periapsis) * times)
    tilt = (mean.q + 1j * mean.p) * np.exp(-1j * rate.node * times)
    phase = np.exp(1j * (mean.longitude - sum(rate) * times))
    assert np.ptp(mean.inverse_axis) < 2e-8
    assert max(np.abs(steady - steady[0]).max() for steady in (shape, tilt, phase)) < 1e-5
