"""Lawden's primer vector along a chain (Lion and Handelsman 1968, AIAA Journal 6).

It obeys the variational equation of the orbit and is the unit vector of each burn at that burn.
A small burn along it, anywhere, changes the cost by its size times (1 - the primer's length).
"""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.astro.orbits.transition import transition
from rdvopt.core.trajectory import Array
from rdvopt.transfers.multi_burn.chain import BurnChain
from rdvopt.transfers.multi_burn.problem import ChainProblem

#: A length must pass 1 by this to count.
TOLERANCE = 1e-4
_SAMPLES_IN_A_LAP, _MOST_SAMPLES = 60, 6000
#: The weight of conditions that hold only at an optimum.
_TIE_BREAK = 1e-3


class Primer(NamedTuple):
    t: Array
    vectors: Array
    #: The rate of its length at the first node and at the last, in a radian of the orbit there.
    first_slope: float
    last_slope: float

    @property
    def lengths(self) -> Array:
        return np.linalg.norm(self.vectors, axis=1)

    def peaks(self) -> Array:
        """The samples where its length has a maximum over 1, highest first."""
        lengths = self.lengths
        padded = np.pad(lengths, 1)
        tops = (lengths >= padded[:-2]) & (lengths > padded[2:]) & (lengths > 1 + TOLERANCE)
        return np.flatnonzero(tops)[np.argsort(-lengths[tops], kind="stable")]


def _rates(aims: Array, matrices: Array) -> Array:
    """The primer's rate at the start of each arc.

    Arcs of 180 and 360 degrees leave part of it open. There it is taken to be continuous, and
    square to the primer at each burn, as it is on an optimal path.
    """
    count = len(matrices)
    rows, wanted = [], []
    for k, matrix in enumerate(matrices):
        own = np.eye(3, 3 * count, 3 * k)
        reach, drift = matrix[:, 3:] @ own, matrix[:, :3] @ aims[k]
        rows += [reach[:3], _TIE_BREAK * np.array([aims[k] @ own, aims[k + 1] @ reach[3:]])]
        wanted += [aims[k + 1] - drift[:3], [0.0, -_TIE_BREAK * aims[k + 1] @ drift[3:]]]
        if k + 1 < count:
            rows.append(_TIE_BREAK * (np.eye(3, 3 * count, 3 * k + 3) - reach[3:]))
            wanted.append(_TIE_BREAK * drift[3:])
    rows.append(1e-4 * _TIE_BREAK * np.eye(3 * count))
    wanted.append(np.zeros(3 * count))
    return np.linalg.lstsq(np.vstack(rows), np.concatenate(wanted), 1e-15)[0].reshape(-1, 3)


def _end_coasts(problem: ChainProblem, chain: BurnChain) -> tuple[float, float]:
    """How far before the first node, and after the last, another burn could come."""
    if problem.is_timed:
        early, late = chain.t[0] - problem.terms.earliest, problem.terms.horizon - chain.t[-1]
    else:
        early, late = chain.t[0], problem.period(chain.after[-1])
        early = problem.period(chain.before[0]) if problem.waits_in_circles else early
    spare = max(problem.terms.longest - (chain.t[-1] - chain.t[0]), 0.0)
    return min(early, spare), min(late, spare) if problem.terms.matched else 0.0


def primer(problem: ChainProblem, chain: BurnChain) -> Primer:
    """At an end its length is the price of more speed there: 0 if no burn matches the target."""
    scales, durations = problem.scales, np.diff(chain.t)
    aims = (
        chain.dv * (problem.prices(chain)[1] / np.where(chain.sizes > 0, chain.sizes, 1.0))[:, None]
    )
    chis = [problem.anomaly(*arc) for arc in zip(chain.after, durations, strict=False)]
    matrices = transition(np.array([*map(scales.state, chain.after[:-1])]), np.array(chis))[2]
    starts = np.hstack([aims[:-1], _rates(aims, matrices)])
    end, (early, late) = matrices[-1] @ starts[-1], _end_coasts(problem, chain)
    pieces = [
        (chain.t[0], chain.before[0], starts[0], -early),
        *zip(chain.t, chain.after, starts, durations, strict=False),
        (chain.t[-1], chain.after[-1], end, late),
    ]
    pieces = [piece for piece in pieces if piece[3]]
    laps = np.array([max(abs(span) / problem.period(state), 1.0) for _, state, _, span in pieces])
    counts = np.ceil(laps * min(_SAMPLES_IN_A_LAP, _MOST_SAMPLES / laps.sum())).astype(int)
    times: list[Array] = []
    vectors = []
    for (t, state, costate, span), count in zip(pieces, counts, strict=True):
        anomalies = np.sort(np.linspace(0.0, problem.anomaly(state, span), count + 1))
        _, taken, along = transition(scales.state(state), anomalies[bool(times) :])
        times.append(t + taken * scales.time)
        vectors.append(along[:, :3] @ costate)
    first, last = (
        float(costate[:3] @ costate[3:]) * (math.hypot(*r) / scales.length) ** 1.5
        for costate, r in ((starts[0], chain.r[0]), (end, chain.r[-1]))
    )
    return Primer(np.concatenate(times), np.vstack(vectors), first, last)
