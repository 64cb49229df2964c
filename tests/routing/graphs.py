"""Generated timed graphs."""

import numpy as np


def planted_arcs(nodes, decoys, seed):
    """Rows (origin, destination, departure, flight, cost): a tour, and random arcs like its own."""
    rng = np.random.default_rng(seed)
    order = np.append(0, 1 + rng.permutation(nodes - 1))
    flights = rng.uniform(0.5, 1.5, nodes - 1)
    leaves = np.cumsum(flights + rng.uniform(0, 0.5, nodes - 1))
    leaves -= flights
    arcs = [*zip(order[:-1].tolist(), order[1:].tolist(), leaves, flights, strict=True)]
    for origin in range(nodes):
        for _ in range(decoys):
            destination = int(rng.choice([n for n in range(1, nodes) if n != origin]))
            arcs.append((origin, destination, rng.uniform(0, leaves[-1]), rng.uniform(0.5, 1.5)))
    return [(*arcs[k], rng.uniform(1, 10)) for k in rng.permutation(len(arcs))]
