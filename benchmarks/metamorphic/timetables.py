"""Multi-arc TSPs: made-up timetables, with budgets and horizons that bind."""

from collections.abc import Iterator

import numpy as np

from benchmarks.metamorphic.harness import Comparison, Family, alike, solved


def _timetables(rng: np.random.Generator) -> Iterator[Comparison]:
    nodes, count = int(rng.integers(4, 8)), 150
    origins = rng.integers(nodes, size=count)
    destinations = (origins + rng.integers(1, nodes, size=count)) % nodes
    times = rng.integers([0, 1, 1], [60, 9, 40], (count, 3))
    names = "from", "to", "departure", "duration", "cost"
    rows = np.column_stack([origins, destinations, times]).tolist()
    arcs = [dict(zip(names, row, strict=True)) for row in rows]
    scenario = {"kind": "multi-arc-tsp", "arcs": arcs, "start": 0, "horizon": 50, "service_time": 1}
    base = solved(scenario)
    yield Comparison("more time", solved(scenario | {"horizon": 70}), base)
    yield Comparison("a looser limit", base, solved(scenario | {"max_wait": 10}))
    yield Comparison("another vehicle", solved(scenario | {"vehicles": [{"count": 2}]}), base)
    yield alike("another order", solved(scenario | {"arcs": arcs[::-1]}), base)
    yield Comparison("another solver", base, solved(scenario, str(rng.choice(["highs", "cpsat"]))))


FAMILIES = {"multi-arc TSP": Family(_timetables, 10)}
