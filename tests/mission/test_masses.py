import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdvopt.mission.masses import delta_v_between, masses_from, masses_to

legs = st.lists(st.tuples(st.floats(0, 3), st.floats(0, 200)), min_size=1, max_size=6)


def test_one_exhaust_speed_leaves_one_part_in_e():
    masses = masses_from(1000.0, [1.0, 2.0], 3.0)
    assert masses.final == pytest.approx(1000 / math.e, rel=1e-14)
    assert masses.burnt[0] == pytest.approx(1000 * (1 - math.exp(-1 / 3)), rel=1e-14)
    assert delta_v_between(masses.launch, masses.final, 3.0) == pytest.approx(3.0, rel=1e-14)


@given(legs)
def test_forward_undoes_backward_and_all_mass_is_accounted_for(legs):
    delta_vs, payloads = zip(*legs, strict=True)
    loaded = masses_to(500.0, delta_vs, 3.0, payloads)
    flown = masses_from(loaded.launch, delta_vs, 3.0, payloads)
    assert flown.before == pytest.approx(loaded.before, rel=1e-11)
    assert loaded.launch == pytest.approx(500 + loaded.propellant + loaded.payload, rel=1e-12)


def test_a_wild_delta_v_does_not_overflow():
    assert math.isfinite(masses_to(1.0, [1e9], 3.0).launch)
