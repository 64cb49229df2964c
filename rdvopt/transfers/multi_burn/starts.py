"""Sequences to start from: raw ones for a solver that works alone, and near optima for the rest."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from rdvopt.core.formulations import Formulation
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.transfers.method import Decode
from rdvopt.transfers.multi_burn.encoding import RELAXATION, Encoding, NearOptimum, distinct
from rdvopt.transfers.multi_burn.scan import grid_minima, grid_shape
from rdvopt.transfers.multi_burn.transfer import BurnSequence, MultiBurnTransfer

#: Past this, random starts do worse than adding burns to a good sequence.
MOST_NODES_AT_RANDOM = 6
#: The descent's rounds: how many starts go on, for how many iterations, and with the limits how
#: relaxed. Stiff limits from the outset would trap most starts.
_ROUNDS = ((600, 12, 1.0), (200, 30, 0.15), (50, 80, RELAXATION))
#: The relaxation at which a limit is as good as kept.
LEAST_RELAXATION = RELAXATION / 1000
_SAMPLES_FOR_A_START, _RAW_STARTS, GRID = 10, 24, 500_000


def offer(transfer: MultiBurnTransfer, run: Run, decode: Decode, burns: BurnSequence) -> bool:
    """Hand the run a sequence as it stands, and say whether it passed."""
    return run.offer(Formulation(decode=lambda _: decode(transfer.flight(burns))), ()) is not None


def offered(
    transfer: MultiBurnTransfer, run: Run, decode: Decode, sequences: Iterable[BurnSequence]
) -> Iterator[BurnSequence]:
    """Starts are answers too, for which the solver gets no credit."""
    least = math.inf
    for burns in sequences:
        with run.starting():
            if (cost := transfer.cost(burns)) < least and offer(transfer, run, decode, burns):
                least = cost
        yield burns


def _sampled(encoding: Encoding, count: int, run: Run) -> Array:
    """The best of each few: the best of all would be those whose extra burns are smallest."""
    points = encoding.sample(count * _SAMPLES_FOR_A_START, run.rng)
    run.count(len(points))
    merits = encoding.measure(points, None, _ROUNDS[0][2]).merits.reshape(count, -1)
    return points[np.arange(count) * _SAMPLES_FOR_A_START + merits.argmin(axis=1)]


def raw_sequences(transfer: MultiBurnTransfer, nodes: int, run: Run) -> list[BurnSequence]:
    """Random sequences that reach the target, the cheapest first. No search has touched them."""
    encoding = Encoding(transfer, nodes)
    drawn = sorted(
        encoding.sequences(_sampled(encoding, _RAW_STARTS, run)), key=lambda each: each.merit
    )
    return [each.burns for each in drawn if math.isfinite(each.merit)]


def near_optima(
    transfer: MultiBurnTransfer, nodes: int, run: Run, grid: float = GRID, effort: float = 1.0
) -> list[NearOptimum]:
    """The best few. Two nodes are scanned too, if that takes no more than `grid` points."""
    encoding, share = Encoding(transfer, nodes), effort * min((4 / nodes) ** 2, 1.0)
    points = _sampled(encoding, int(share * _ROUNDS[0][0]), run)
    if nodes == 2 and transfer.is_placed and math.prod(grid_shape(transfer)) <= grid:
        points = np.vstack([grid_minima(encoding, run), points])
    for count, iterations, relaxation in _ROUNDS:
        points, merits = encoding.descend(
            points[: math.ceil(share * count)], run, iterations, relaxation
        )
    return encoding.sequences(distinct(points, merits, 4, 1e-4))


def scanned_optima(transfer: MultiBurnTransfer, run: Run) -> list[NearOptimum]:
    """The lowest minima of two nodes that keep the limits, or else the nearest miss."""
    encoding = Encoding(transfer, 2)
    points, _ = encoding.descend(grid_minima(encoding, run), run, 40)
    if transfer.prices and transfer.prices.departure.max_sine < 1:
        # A relaxed descent may leave the few dates that keep a limit on declination.
        points = np.vstack([points, grid_minima(encoding, run, LEAST_RELAXATION)])
    points, merits = encoding.descend(points, run, 60, LEAST_RELAXATION)
    found = encoding.sequences(distinct(points, merits, 8, 1e-8), LEAST_RELAXATION)
    return [each for each in found if each.violation < RELAXATION] or found[:1]


def penalised(transfer: MultiBurnTransfer, near: NearOptimum, run: Run) -> list[NearOptimum]:
    """Descended further, until it all but keeps the limits."""
    encoding = Encoding(transfer, len(near.burns))
    return encoding.sequences(
        encoding.descend(near.point[None], run, 500, LEAST_RELAXATION)[0], LEAST_RELAXATION
    )
