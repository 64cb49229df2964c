"""The cheapest sequence: near optima for each number of burns, then the primer's advice."""

import math
from collections.abc import Generator, Iterator
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from rdvopt.astro.arcs.arc import is_half_turn
from rdvopt.core.formulations import Nlp
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.transfers.conics import ConicTransfer
from rdvopt.transfers.method import Decode
from rdvopt.transfers.multi_burn.edits import (
    bi_elliptic_sequences,
    simplified,
    splits,
    with_burn,
    without,
)
from rdvopt.transfers.multi_burn.encoding import RELAXATION, NearOptimum
from rdvopt.transfers.multi_burn.polish import Polisher
from rdvopt.transfers.multi_burn.primer import primer
from rdvopt.transfers.multi_burn.scan import MOST_POINTS
from rdvopt.transfers.multi_burn.starts import (
    MOST_NODES_AT_RANDOM,
    limits_declination,
    near_optima,
    offer,
    penalised,
    scanned_optima,
)
from rdvopt.transfers.multi_burn.transfer import BurnSequence, MultiBurnTransfer
from rdvopt.transfers.records import FlownLeg
from rdvopt.transfers.two_burn.transfer import TwoBurnTransfer

_PEAKS_TRIED = 2
#: Costs within this fraction are equal, and then the fewer burns the better.
_TIE = 1e-7


def _on_fixed_dates(transfer: MultiBurnTransfer) -> FlownLeg | None:
    """The best half turn, if fixed dates put the ends opposite: no variable then tilts the arc."""
    first, last = transfer.earliest, transfer.horizon
    is_fixed = (transfer.latest, transfer.earliest_arrival) == (first, last)
    if not (transfer.is_placed and transfer.is_matched and is_fixed):
        return None
    if not is_half_turn(tuple(transfer.chaser(first)[:3]), tuple(transfer.target(last)[:3])):
        return None
    shared = {each.name: vars(transfer)[each.name] for each in fields(ConicTransfer)}
    leg = TwoBurnTransfer(**shared | {"longest": last - first})
    return leg.flight(np.array([first, last - first]))


class SequenceSearch:
    """It poses NLPs in turn, each from what the solver made of those before."""

    def __init__(self, transfer: MultiBurnTransfer, nodes: int, run: Run, decode: Decode) -> None:
        self._transfer, self._most, self._run, self._decode = transfer, nodes, run, decode
        self._polisher = Polisher(transfer, nodes, run, decode)
        #: The optima so far, each with its cost.
        self._known: list[tuple[float, BurnSequence]] = []

    def from_scratch(self) -> Iterator[Nlp]:
        transfer, run = self._transfer, self._run
        counts = list(range(2, min(self._most, MOST_NODES_AT_RANDOM) + 1))
        for nodes in counts:
            run.progress("burns", nodes - 2, len(counts))
            for cost, sequence in self._designs(nodes):
                if cost < self._best * (1 - 1e-5):
                    yield from self.improve(sequence)
            found = near_optima(transfer, nodes, run, *([MOST_POINTS] if self._most == 2 else []))
            if nodes == 2 and limits_declination(transfer) and transfer.is_placed:
                scanned = scanned_optima(transfer, run)
                found = sorted([*found, *scanned], key=lambda near: near.merit)
            kept = [near for near in found if near.violation < 5 * RELAXATION]
            for near in self._promising(kept or found[: nodes == self._most and not self._known]):
                if near.merit < self._best * (1 + 0.05):
                    yield from self.improve(simplified(transfer, near.sequence, 1e-3), near)
        if transfer.rules.max_impulse and not self._known and self._most > counts[-1]:
            for near in near_optima(transfer, self._most, run)[:2]:
                yield from self.improve(near.sequence)

    def adopt(self, sequence: BurnSequence) -> Iterator[Nlp]:
        """Take up an answer of another search, if it is the best so far."""
        if self._transfer.cost(sequence) < self._best * (1 - 1e-5):
            self._offer_start(sequence)
            yield from self.improve(simplified(self._transfer, sequence))

    def improve(self, start: BurnSequence, near: NearOptimum | None = None) -> Iterator[Nlp]:
        """Polish a sequence, then add burns or move one for as long as that pays."""
        if near and start is near.sequence and near.merit < self._best * (1 - _TIE):
            self._offer_start(start)
        sequence = yield from self._settle(start, False)
        if (
            sequence is None
            and near
            and near.violation == 0
            and near.merit < self._best * (1 - 1e-6)
        ):
            sequence = self._finish(near)
        while sequence is not None:
            cost = self._transfer.cost(sequence)
            if not 0 < cost <= self._best * (1.5 if len(sequence) < self._most else 1 + _TIE):
                return
            for edited, is_cautious in self._trials(sequence):
                sequence = yield from self._settle(edited, is_cautious)
                if sequence is not None and self._transfer.cost(sequence) < cost * (1 - _TIE):
                    break
            else:
                return

    @cached_property
    def _pair_polisher(self) -> Polisher:
        return Polisher(self._transfer, 2, self._run, self._decode)

    @property
    def _best(self) -> float:
        return min((cost for cost, _ in self._known), default=math.inf)

    def _offer_start(self, sequence: BurnSequence) -> bool:
        with self._run.starting():
            return offer(self._transfer, self._run, self._decode, sequence)

    def _designs(self, nodes: int) -> Iterator[tuple[float, BurnSequence]]:
        """Sequences made by rule, each with the least that it may come to cost."""
        transfer, sequences = self._transfer, []
        if nodes == 2 and (leg := _on_fixed_dates(transfer)):
            sequence = transfer.following(leg)
            yield transfer.cost(sequence), sequence
        if nodes == 3 and transfer.is_matched:
            sequences += [
                (0.95 * transfer.cost(each), each) for each in bi_elliptic_sequences(transfer)[:2]
            ]
            yield from sequences
        if transfer.rules.max_impulse and nodes < min(self._most, 5):
            free = replace(transfer.with_rules(max_impulse=0.0), min_coast=0.0)
            found = self._promising(near_optima(free, nodes, self._run))[:2]
            sequences += [(near.merit, simplified(free, near.sequence, 1e-3)) for near in found]
            for cost, sequence in sequences:
                yield from ((cost, split) for split in splits(transfer, sequence, self._most))

    def _promising(self, found: list[NearOptimum]) -> list[NearOptimum]:
        """Those that are not an optimum already known."""
        costs = np.array([cost for cost, _ in self._known])
        return [near for near in found if not (abs(costs - near.merit) < 1e-5 * costs).any()]

    def _finish(self, near: NearOptimum) -> BurnSequence | None:
        """By descent alone, where the NLP is degenerate, as between orbits that touch."""
        for each in [*penalised(self._transfer, near, self._run), near]:
            if self._offer_start(each.sequence):
                self._known.append((self._transfer.cost(each.sequence), each.sequence))
                return each.sequence
        return None

    def _trials(self, sequence: BurnSequence) -> Iterator[tuple[BurnSequence, bool]]:
        """A new burn at the primer's peak must gain nearby, so it gets a second, cautious try."""
        edits = list(self._edits(sequence))
        yield from ((edited, False) for edited in edits)
        if edits and len(edits[0]) > len(sequence) and self._run.aided:
            yield edits[0], True

    def _edits(self, sequence: BurnSequence) -> Iterator[BurnSequence]:
        transfer = self._transfer
        if not sequence.sizes.sum() > 1e-12 * transfer.scales.speed:
            return
        if transfer.rules.max_impulse:
            yield from splits(transfer, sequence, min(len(sequence) + 1, self._most))
        found = primer(transfer, sequence)
        for peak in found.peaks()[:_PEAKS_TRIED]:
            edited = with_burn(transfer, sequence, found.t[peak], found.vectors[peak])
            if len(edited) > self._most:
                edited = without(edited, self._least_old_burn(edited, found.t[peak]))
            yield edited

    def _least_old_burn(self, sequence: BurnSequence, new: float) -> int:
        sizes: Array = np.where(sequence.t == new, np.inf, sequence.sizes)
        return int(sizes[: None if self._transfer.is_matched else -1].argmin())

    def _settle(
        self, start: BurnSequence, is_cautious: bool
    ) -> Generator[Nlp, None, BurnSequence | None]:
        """The optimum that a sequence leads to, with no idle burn, if it is a new one."""
        transfer, polisher = self._transfer, self._polisher
        polisher.wanted = lambda sequence: (
            self._is_new(sequence) and simplified(transfer, sequence) is sequence
        )
        sequence = yield from polisher.polish(start, is_cautious)
        if sequence is None and transfer.prices and len(start) == 2 < self._most:
            # At a corner of an end's cost, a burn of no size can make the NLP degenerate.
            sequence = yield from self._pair_polisher.polish(start)
        while (
            sequence is not None
            and self._is_new(sequence)
            and simplified(transfer, sequence) is not sequence
        ):
            fewer = yield from polisher.polish(simplified(transfer, sequence))
            if fewer is None or transfer.cost(fewer) > transfer.cost(sequence) * (1 + 1e-5):
                polisher.wanted = self._is_new  # a limit needs that burn, however small
                sequence = yield from polisher.polish(sequence)
                break
            sequence = fewer
        if sequence is None or not self._is_new(sequence):
            return None
        self._known.append((transfer.cost(sequence), sequence))
        return sequence

    def _is_new(self, sequence: BurnSequence) -> bool:
        cost = self._transfer.cost(sequence)
        return not any(
            abs(cost - known) <= _TIE * known and len(other) <= len(sequence)
            for known, other in self._known
        )
