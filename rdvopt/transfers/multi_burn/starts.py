"""Chains to start from: raw ones for a solver that works alone, and near optima for the rest."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from rdvopt.core.formulations import Formulation
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.transfers.multi_burn.chain import BurnChain
from rdvopt.transfers.multi_burn.genes import RELAXATION, Descended, Genes, distinct
from rdvopt.transfers.multi_burn.problem import ChainProblem
from rdvopt.transfers.multi_burn.scan import grid_minima, grid_shape

Answer = Callable[[BurnChain], Trajectory | None]
#: Past this, random starts do worse than adding burns to a good chain.
MOST_NODES_AT_RANDOM = 6
#: The descent's rounds: how many starts go on, for how many iterations, and with the limits how
#: relaxed. Stiff limits from the outset would trap most starts.
_ROUNDS = ((600, 12, 1.0), (200, 30, 0.15), (50, 80, RELAXATION))
#: The relaxation at which a limit is as good as kept.
STIFF = RELAXATION / 1000
_SAMPLES_FOR_A_START, _RAW_STARTS, _GRID = 10, 24, 500_000


def offer(problem: ChainProblem, run: Run, answer: Answer, chain: BurnChain) -> bool:
    """Hand the run a chain as it stands, and say whether it passed."""
    as_it_is = Formulation(decode=lambda _: answer(chain))
    return problem.can_fly(chain) and run.offer(as_it_is, ()) is not None


def offered(
    problem: ChainProblem, run: Run, answer: Answer, chains: Iterable[BurnChain]
) -> Iterator[BurnChain]:
    """Starts are answers too, for which the solver gets no credit."""
    least = math.inf
    for chain in chains:
        with run.starting():
            if (cost := problem.cost(chain)) < least and offer(problem, run, answer, chain):
                least = cost
        yield chain


def _sampled(genes: Genes, count: int, run: Run) -> Array:
    """The best of each few: the best of all would be those whose extra burns are smallest."""
    points = genes.sample(count * _SAMPLES_FOR_A_START, run.rng)
    run.count(len(points))
    merits = genes.measure(points, None, _ROUNDS[0][2]).merits.reshape(count, -1)
    return points[np.arange(count) * _SAMPLES_FOR_A_START + merits.argmin(axis=1)]


def raw_chains(problem: ChainProblem, nodes: int, run: Run) -> list[BurnChain]:
    """Random chains that reach the target, the cheapest first. No search has touched them."""
    genes = Genes(problem, nodes)
    drawn = sorted(genes.chains(_sampled(genes, _RAW_STARTS, run)), key=lambda each: each.merit)
    return [each.chain for each in drawn if math.isfinite(each.merit)]


def near_optima(
    problem: ChainProblem, nodes: int, run: Run, grid: float = _GRID, effort: float = 1.0
) -> list[Descended]:
    """The best few. Two nodes are scanned too, if that takes no more than `grid` points."""
    genes, share = Genes(problem, nodes), effort * min((4 / nodes) ** 2, 1.0)
    points = _sampled(genes, int(share * _ROUNDS[0][0]), run)
    if nodes == 2 and problem.terms.placed and math.prod(grid_shape(problem)) <= grid:
        points = np.vstack([grid_minima(genes, run), points])
    for count, iterations, relaxation in _ROUNDS:
        points, merits = genes.descend(
            points[: math.ceil(share * count)], run, iterations, relaxation
        )
    return genes.chains(distinct(points, merits, 4, 1e-4))


def limits_declination(problem: ChainProblem) -> bool:
    return bool(problem.ends and problem.ends.departure.max_sine < 1)


def scanned_optima(problem: ChainProblem, run: Run) -> list[Descended]:
    """The lowest minima of two nodes that keep the limits, or else the nearest miss."""
    genes = Genes(problem, 2)
    points, _ = genes.descend(grid_minima(genes, run), run, 40)
    if limits_declination(problem):  # a relaxed descent may leave the few dates that keep it
        points = np.vstack([points, grid_minima(genes, run, STIFF)])
    points, merits = genes.descend(points, run, 60, STIFF)
    found = genes.chains(distinct(points, merits, 8, 1e-8), STIFF)
    return [each for each in found if each.excess < RELAXATION] or found[:1]


def stiffened(problem: ChainProblem, near: Descended, run: Run) -> list[Descended]:
    """Descended further, until it all but keeps the limits."""
    genes = Genes(problem, len(near.chain))
    return genes.chains(genes.descend(near.point[None], run, 500, STIFF)[0], STIFF)
