import itertools
import math

import numpy as np
import pytest

from rdvopt.routing.relaxation import Relaxation
from rdvopt.routing.sequencing import Sequencing, no_answer


def every_tour(routing, pairs, arcs):
    """The cost of each, with its legs as (pair, row)."""
    for order in itertools.permutations(range(1, routing.nodes), routing.visits):
        if any(b in order and a not in order[: order.index(b)] for a, b in routing.precedences):
            continue
        partial = [(0.0, 0.0, 0.0, [])]
        for leg in itertools.pairwise([0, *order, *[0] * routing.return_to_start]):
            pair, stay = pairs.index(leg), routing.by_node.service_time[leg[0]]
            partial = [
                (cost + arc[4], arc[2], arc[3], [*path, (pair, row)])
                for cost, soonest, latest, path in partial
                for row, arc in enumerate(arcs[pair].tolist())
                if soonest + stay <= arc[1] and arc[0] <= latest + stay + routing.max_wait
            ]
        yield from ((cost + routing.time_cost * end, path) for cost, end, _, path in partial)


@pytest.mark.parametrize("seed", range(24))
def test_bounds_are_those_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    routing = Sequencing(
        decode=no_answer,
        nodes=5,
        visits=int(rng.choice([2, 4])),
        horizon=20.0,
        service_time=rng.uniform(0, 0.5, 5),
        return_to_start=seed % 3 == 0,
        time_cost=0.1 * (seed % 4 == 0),
        max_wait=math.inf if seed % 2 else 0.8,
        precedences=[(2, 1)] * (seed % 5 == 0),
    )
    relaxation, arcs = Relaxation(routing, lambda: False), []
    for origin, _ in relaxation.pairs:
        steps = rng.uniform([-1, 0, -0.5, 0], [9, 1, 2, 1], (18, 4))
        rows = np.column_stack([np.maximum(steps.cumsum(axis=1), 0), rng.uniform(0, 1, 18)])
        rows[:, 0] *= origin > 0  # a first leg's boxes keep the wait by themselves
        arcs.append(rows[rows[:, 2].argsort()])
    through = np.full((len(arcs), 18), math.inf)
    for cost, path in every_tour(routing, relaxation.pairs, arcs):
        for leg in path:
            through[leg] = min(through[leg], cost)
    best, cutoff = through.min(), through.min() + 0.7
    for node in range(1, 5):
        relaxation.max_wait = routing.max_wait if node > 2 else math.inf
        useful = [rows[relaxation.useful(rows[:, :4], rows[:, 4])] for rows in arcs]
        if routing.visits == 4:
            relaxation.reprice(np.append(0.0, rng.normal(size=4)))
        assert relaxation.solve(useful, cutoff) <= best
        relaxation.remember(node)
    assert best - 1e-12 < relaxation.solve(useful, cutoff) <= best
    for pair, rows in enumerate(arcs):
        found = rows[:, 4] + relaxation.rests(pair, rows[:, :4], rows[:, 4], cutoff)[0]
        assert found == pytest.approx(np.where(through[pair] < cutoff, through[pair], math.inf))
