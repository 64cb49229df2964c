"""What must not make an answer dearer, on one made-up scenario of each family."""

import pytest

from benchmarks.metamorphic.harness import TOLERANCE, comparisons, families

#: The first case of these is slow.
CASES = {"launched low-thrust tour": 1}


@pytest.mark.parametrize("family", families())
def test_no_answer_costs_more_than_one_that_it_should_match(family):
    found = comparisons(family, CASES.get(family, 0))
    assert found
    assert [(one.relation, one.excess) for one in found if one.excess > TOLERANCE] == []
