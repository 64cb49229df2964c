import itertools
import math

import numpy as np
import pytest

from rdvopt.routing.timed_graph import Timetable
from rdvopt.routing.timetable.annealing import Walker
from rdvopt.routing.timetable.profiles import legs_of, schedule_of


def random_table(rng, nodes, **options):
    costs = rng.uniform(1, 2, (nodes * nodes, 40, 8)) * rng.uniform(1, 2, (nodes * nodes, 1, 1))
    costs[rng.random(costs.shape) < 0.3] = np.inf
    rows = np.arange(nodes * nodes, dtype=np.int32).reshape(nodes, nodes)
    rows[rng.random(rows.shape) < 0.1] = -1
    return Timetable(nodes=nodes, rows=rows, costs=costs.astype("f4"), decode=None, **options)


def cost_by_hand(table, order):
    steps, spans = table.costs.shape[1:]
    ready = {0: 0.0}
    for origin, destination in itertools.pairwise([0, *order, *[0] * table.return_to_start]):
        if (row := table.rows[origin, destination]) < 0:
            return math.inf
        costs, reached = table.costs[row].tolist(), {}
        for leave in range(steps):
            waited = [cost for t, cost in ready.items() if 0 <= leave - t <= table.max_wait]
            for end in range(leave + 1, min(leave + 1 + spans, steps)) if waited else ():
                total = min(waited) + costs[leave][end - leave - 1]
                reached[end] = min(reached.get(end, math.inf), total)
        ready = reached
    return min((cost + table.time_cost * t for t, cost in ready.items()), default=math.inf)


OPTIONS = [{}, {"time_cost": 0.2}, {"max_wait": 2, "return_to_start": True}]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("visits", [1, 3, 4])
def test_a_chain_finds_the_best_of_all_orders(options, visits):
    rng = np.random.default_rng(visits)
    table = random_table(rng, 5, visits=visits, **options)
    walker = Walker(table, legs_of(table), np.arange(1, 5), rng)
    for heat in np.geomspace(1, 0.05, 20):
        walker.walk(100, heat)
    orders = itertools.permutations(range(1, 5), visits)
    assert walker.value == pytest.approx(min(cost_by_hand(table, o) for o in orders), rel=1e-6)


@pytest.mark.parametrize("options", OPTIONS)
def test_no_move_is_priced_on_a_stale_profile(options):
    rng = np.random.default_rng(0)
    table = random_table(rng, 14, visits=11, **options)
    walker, values = Walker(table, legs_of(table), np.arange(1, 14), rng), []
    for heat in np.geomspace(1, 0.05, 30):
        walker.walk(200, heat)
        values.append(walker.value)
        assert walker.value >= cost_by_hand(table, walker.best[:11]) * (1 - 1e-6)
    assert values[-1] < values[0]
    schedule = schedule_of(table, walker.legs, walker.best[:11])
    origins = np.append(0, schedule[:-1, 0])
    flown = table.costs[table.rows[origins, schedule[:, 0]], schedule[:, 1], schedule[:, 2] - 1]
    total = flown.sum() + table.time_cost * schedule[-1, 1:].sum()
    assert total == pytest.approx(cost_by_hand(table, walker.best[:11]), rel=1e-6)
