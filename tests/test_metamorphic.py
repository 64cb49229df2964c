"""What must not make an answer dearer, on one made-up scenario of each family."""

import pytest

from benchmarks.metamorphic.harness import TOLERANCE, comparisons, families

#: The quickest case of each; the benchmark runs them all.
CASES = {
    "fleet of asteroids": 1,
    "fleet of slots": 8,
    "fleet under J2": 0,
    "gravity assist": 3,
    "intercept": 5,
    "intercept under J2": 3,
    "launched low-thrust tour": 2,
    "low-thrust tour": 13,
    "low-thrust transfer": 5,
    "multi-arc TSP": 9,
    "multi-impulse, j2": 6,
    "multi-impulse, two-body": 8,
    "rendezvous, j2": 4,
    "rendezvous, two-body": 4,
    "tour in haste": 0,
    "tour in low orbit": 9,
    "tour near geostationary": 10,
    "tour of asteroids": 12,
    "tour of slots": 4,
    "tour on a budget": 7,
    "tour under J2": 0,
}


@pytest.mark.parametrize("family", families())
def test_no_answer_costs_more_than_one_that_it_should_match(family):
    found = comparisons(family, CASES.get(family, 0))
    assert found
    assert [(one.relation, one.excess) for one in found if one.excess > TOLERANCE] == []
