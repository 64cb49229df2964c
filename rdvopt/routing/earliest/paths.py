"""A short path with no dates, by annealing with 3-opt moves that are sifted in constant time."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.core.parallel import stop_if_abandoned
from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import bare, kernel
from rdvopt.routing.annealing.records import below, uniform
from rdvopt.routing.evaluator import Row

#: In the unit of a length.
_TEMPERATURES, _DISORDER = np.geomspace(1.5, 0.01, 100), 30.0


class PathProblem(NamedTuple):
    #: By origin and destination. They should be symmetric for most pairs.
    lengths: Array
    #: Rows (first, then).
    precedences: Array
    #: An order has the start, the stops, and at this place the end. The nodes left out follow.
    end: int


@bare
def _length(problem: PathProblem, order: Array, place: Array) -> tuple[float, float]:
    """Of the path, and of its broken precedences. It fills in each node's `place`."""
    length = disorder = 0.0
    for k in range(len(order)):
        place[order[k]] = k
    for k in range(problem.end):
        length += problem.lengths[order[k], order[k + 1]]
    for row in range(len(problem.precedences)):
        first, then = place[problem.precedences[row, 0]], place[problem.precedences[row, 1]]
        if then < min(first, problem.end):
            disorder += _DISORDER * (1 + (first - then) / len(order))
    return length, disorder


@kernel
def _walk(
    problem: PathProblem, nearest: Array, order: Array, status: Row, moves: int, temperature: float
) -> float:
    """Returns the disorder. The rows of `nearest` are each node's neighbours, the nearest first."""
    d, end, trial, place = problem.lengths, problem.end, order.copy(), order.copy()
    length, disorder = _length(problem, order, place)
    for _ in range(moves):
        allowed = disorder - temperature * math.log(uniform(status))
        i = 1 + below(status, end)
        j = place[nearest[order[i - 1], int(nearest.shape[1] ** uniform(status)) - 1]]
        if j > end > i:  # take in a node that was left out
            p, old, new, s = order[i - 1], order[i], order[j], order[i + 1]
            if d[p, new] + d[new, s] - d[p, old] - d[old, s] > allowed:
                continue
            trial[i], trial[j] = new, old
        else:
            k = place[nearest[order[i], int(nearest.shape[1] ** uniform(status)) - 1]]
            k = (k + below(status, 2), j + 1, i + 1, 1, end)[max(below(status, 8) - 3, 0)]
            j += below(status, 2)
            a, c = min(i, j, k), max(i, j, k)
            b = i + j + k - a - c
            if not 0 < a < b < c <= end:
                continue
            # The path is p, q to r, s to t, u. The two segments are joined in the best other way.
            p, q, r, s = order[a - 1], order[a], order[b - 1], order[b]
            t, u = order[c - 1], order[c]
            joins = (
                d[p, s] + d[t, q] + d[r, u],
                d[p, t] + d[s, q] + d[r, u],
                d[p, s] + d[t, r] + d[q, u],
                d[p, t] + d[s, r] + d[q, u],
            )
            way = 0
            for other in range(1, 4):
                way = other if joins[other] < joins[way] else way
            if joins[way] - d[p, q] - d[r, s] - d[t, u] > allowed:
                continue
            for m in range(c - b):
                trial[a + m] = order[c - 1 - m if way & 1 else b + m]
            for m in range(b - a):
                trial[a + c - b + m] = order[b - 1 - m if way & 2 else a + m]
        tried = _length(problem, trial, place)
        is_taken = tried[0] + tried[1] - length <= allowed
        if is_taken:
            length, disorder = tried
        for m in range(len(order)):
            order[m] = trial[m] = trial[m] if is_taken else order[m]
            place[order[m]] = m
    return disorder


def short_path(problem: PathProblem, moves: int, seed: int) -> Array | None:
    """From the first node to the last; None if it breaks a precedence."""
    rng, last = np.random.default_rng(seed), len(problem.lengths) - 1
    nearest = 1 + np.argsort(problem.lengths[:, 1:] + 1e-9 * rng.random(last), axis=1)
    path, is_left = [0], np.arange(last + 1) < last
    while len(path) < last:
        path.append(nearest[path[-1], is_left[nearest[path[-1]]].argmax()])
        is_left[path[-1]] = False
    order, status = np.insert(path, problem.end, last), np.array([(seed,)], [("random", "u8")])[0]
    for temperature in _TEMPERATURES:
        stop_if_abandoned()
        disorder = _walk(problem, nearest, order, status, moves // len(_TEMPERATURES), temperature)
    return None if disorder else order[: problem.end + 1]
