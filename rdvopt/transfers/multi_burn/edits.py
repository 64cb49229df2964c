"""Chains with more burns or fewer, made from one that is known. An NLP then mends them."""

from collections.abc import Iterator

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.multi_burn.chain import BurnChain
from rdvopt.transfers.multi_burn.problem import ChainProblem

#: A burn under this fraction of the total has vanished.
NEGLIGIBLE = 1e-6


def without(chain: BurnChain, node: int) -> BurnChain:
    return BurnChain(*(np.delete(a, node, axis=0) for a in (chain.t, chain.r, chain.v, chain.dv)))


def simplified(problem: ChainProblem, chain: BurnChain, tolerance: float = NEGLIGIBLE) -> BurnChain:
    """Without vanished burns, and with those at one instant made one. Two nodes stay."""
    while len(chain) > 2:
        sizes = chain.sizes if problem.terms.matched else chain.sizes[:-1]
        gaps = np.diff(chain.t[: len(sizes)]) / np.minimum(
            chain.t[-1] - chain.t[0], problem.scales.time
        )
        if sizes.min() <= tolerance * sizes.sum():
            chain = without(chain, int(sizes.argmin()))
        elif (
            not problem.terms.min_coast + problem.rules.max_impulse
            and gaps.min() < 1e3 * NEGLIGIBLE
        ):
            node, dv = int(gaps.argmin()), chain.dv.copy()
            dv[node] += dv[node + 1]
            chain = without(BurnChain(chain.t, chain.r, chain.v, dv), node + 1)
        else:
            break
    return chain


def with_burn(problem: ChainProblem, chain: BurnChain, t: float, aim: Array) -> BurnChain:
    """With one more burn, too small as yet to matter."""
    node = int(np.searchsorted(chain.t, t))
    known = chain.after[node - 1] if node else chain.before[0]
    state = problem.coast(known, t - chain.t[max(node - 1, 0)])
    dv = 1e-3 * chain.sizes.sum() * aim / np.linalg.norm(aim)
    new = np.array(t), state[:3], state[3:], dv
    columns = chain.t, chain.r, chain.v, chain.dv
    return BurnChain(*(np.insert(a, node, x, axis=0) for a, x in zip(columns, new, strict=True)))


def _shares(sizes: Array, most: int) -> Array:
    """Into how many parts each burn goes, to bring the largest part as low as is needed.

    The sizes are in units of their limits.
    """
    shares = np.ones(len(sizes), dtype=int)
    while shares.sum() < most and (sizes / shares).max() > 1 - 1e-6:
        shares[(sizes / shares).argmax()] += 1
    return shares


def splits(problem: ChainProblem, chain: BurnChain, most: int) -> Iterator[BurnChain]:
    """Burns that pass `max_impulse`, in parts: whole revolutions apart, then close together.

    A revolution leaves the orbits as they were, so it costs nothing unless time matters.
    """
    shares = _shares(chain.sizes / (problem.caps(len(chain)) + 1e-300), most)
    gap = problem.terms.min_coast
    if shares.sum() == len(chain):
        return
    nodes = np.repeat(np.arange(len(chain)), shares)
    parts = chain.dv[nodes] / shares[nodes, None]
    done = np.concatenate([np.arange(count) for count in shares])
    r, v = chain.r[nodes], chain.v[nodes] + done[:, None] * parts
    periods = np.array([problem.period(state) for state in np.hstack([r, v])])
    if np.isfinite(periods).all():
        laps = np.where(done > 0, periods * np.maximum(np.ceil(gap / periods), 1), 0.0)
        times = chain.t[nodes] + np.cumsum(laps)
        if times[-1] <= problem.terms.horizon and times[-1] - times[0] <= problem.terms.longest:
            yield BurnChain(times, r, v, parts)
    times = chain.t[nodes] + gap * (done - (shares[nodes] - 1) / 2)
    times += (
        max(problem.terms.earliest - times[0], 0.0) if times[-1] < problem.terms.horizon else 0.0
    )
    states = [
        problem.coast(state, lag)
        for state, lag in zip(np.hstack([r, v]), times - chain.t[nodes], strict=True)
    ]
    if (np.diff(times) >= 0).all():
        r, v = np.hsplit(np.array(states), 2)
        yield BurnChain(times, r, v, parts)
