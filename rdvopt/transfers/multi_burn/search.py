"""The cheapest sequence: near optima for each number of burns, then the primer's advice."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from rdvopt.core.formulations import Nlp
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.transfers.method import Decode
from rdvopt.transfers.multi_burn.edits import bi_elliptic, simplified, splits, with_burn, without
from rdvopt.transfers.multi_burn.encoding import RELAXATION, NearOptimum
from rdvopt.transfers.multi_burn.polish import Polisher
from rdvopt.transfers.multi_burn.primer import primer
from rdvopt.transfers.multi_burn.scan import MOST_POINTS
from rdvopt.transfers.multi_burn.starts import MOST_NODES_AT_RANDOM, near_optima, offer, penalised
from rdvopt.transfers.multi_burn.transfer import BurnSequence, MultiBurnTransfer

_PEAKS_TRIED = 2
#: Costs within this fraction are equal, and then the fewer burns the better.
_TIE = 1e-7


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
            for cost, burns in self._designs(nodes):
                if cost < self._best * (1 - 1e-5):
                    yield from self.improve(burns)
            found = near_optima(transfer, nodes, run, *([MOST_POINTS] if self._most == 2 else []))
            kept = [near for near in found if near.violation < 5 * RELAXATION]
            for near in self._promising(kept or found[: nodes == self._most and not self._known]):
                if near.merit < self._best * (1 + 0.05):
                    yield from self.improve(simplified(transfer, near.burns, 1e-3), near)
        if transfer.rules.max_impulse and not self._known and self._most > counts[-1]:
            for near in near_optima(transfer, self._most, run)[:2]:
                yield from self.improve(near.burns)

    def adopt(self, burns: BurnSequence) -> Iterator[Nlp]:
        """Take up an answer of another search, if it is the best so far."""
        if self._transfer.cost(burns) < self._best * (1 - 1e-5):
            self._offer_start(burns)
            yield from self.improve(simplified(self._transfer, burns))

    def improve(self, start: BurnSequence, near: NearOptimum | None = None) -> Iterator[Nlp]:
        """Polish a sequence, then add burns or move one for as long as that pays."""
        if near and start is near.burns and near.merit < self._best * (1 - _TIE):
            self._offer_start(start)
        burns = yield from self._settle(start, False)
        if burns is None and near and not near.violation and near.merit < self._best * (1 - 1e-6):
            burns = self._finish(near)
        while burns is not None:
            cost = self._transfer.cost(burns)
            if not 0 < cost <= self._best * (1.5 if len(burns) < self._most else 1 + _TIE):
                return
            for edited, is_cautious in self._trials(burns):
                burns = yield from self._settle(edited, is_cautious)
                if burns is not None and self._transfer.cost(burns) < cost * (1 - _TIE):
                    break
            else:
                return

    @cached_property
    def _pair_polisher(self) -> Polisher:
        return Polisher(self._transfer, 2, self._run, self._decode)

    @property
    def _best(self) -> float:
        return min((cost for cost, _ in self._known), default=math.inf)

    def _offer_start(self, burns: BurnSequence) -> bool:
        with self._run.starting():
            return offer(self._transfer, self._run, self._decode, burns)

    def _designs(self, nodes: int) -> Iterator[tuple[float, BurnSequence]]:
        """Sequences made by rule, each with the least that it may come to cost."""
        transfer, sequences = self._transfer, []
        if nodes == 3 and transfer.is_matched:
            sequences += [(0.95 * transfer.cost(each), each) for each in bi_elliptic(transfer)[:2]]
            yield from sequences
        if transfer.rules.max_impulse and nodes < min(self._most, 5):
            free = replace(transfer.with_rules(max_impulse=0.0), min_coast=0.0)
            found = self._promising(near_optima(free, nodes, self._run))[:2]
            sequences += [(near.merit, simplified(free, near.burns, 1e-3)) for near in found]
            for cost, burns in sequences:
                yield from ((cost, split) for split in splits(transfer, burns, self._most))

    def _promising(self, found: list[NearOptimum]) -> list[NearOptimum]:
        """Those that are not an optimum already known."""
        costs = np.array([cost for cost, _ in self._known])
        return [near for near in found if not (abs(costs - near.merit) < 1e-5 * costs).any()]

    def _finish(self, near: NearOptimum) -> BurnSequence | None:
        """By descent alone, where the NLP is degenerate, as between orbits that touch."""
        for each in [*penalised(self._transfer, near, self._run), near]:
            if self._offer_start(each.burns):
                self._known.append((self._transfer.cost(each.burns), each.burns))
                return each.burns
        return None

    def _trials(self, burns: BurnSequence) -> Iterator[tuple[BurnSequence, bool]]:
        """A new burn at the primer's peak must gain nearby, so it gets a second, cautious try."""
        edits = list(self._edits(burns))
        yield from ((edited, False) for edited in edits)
        if edits and len(edits[0]) > len(burns) and self._run.aided:
            yield edits[0], True

    def _edits(self, burns: BurnSequence) -> Iterator[BurnSequence]:
        transfer = self._transfer
        if not burns.sizes.sum() > 1e-12 * transfer.scales.speed:
            return
        if transfer.rules.max_impulse:
            yield from splits(transfer, burns, min(len(burns) + 1, self._most))
        found = primer(transfer, burns)
        for peak in found.peaks()[:_PEAKS_TRIED]:
            edited = with_burn(transfer, burns, found.t[peak], found.vectors[peak])
            if len(edited) > self._most:
                edited = without(edited, self._least_old_burn(edited, found.t[peak]))
            yield edited

    def _least_old_burn(self, burns: BurnSequence, new: float) -> int:
        sizes: Array = np.where(burns.t == new, np.inf, burns.sizes)
        return int(sizes[: None if self._transfer.is_matched else -1].argmin())

    def _settle(
        self, start: BurnSequence, is_cautious: bool
    ) -> Generator[Nlp, None, BurnSequence | None]:
        """The optimum that a sequence leads to, with no idle burn, if it is a new one."""
        transfer, polisher = self._transfer, self._polisher
        polisher.wanted = lambda burns: self._is_new(burns) and simplified(transfer, burns) is burns
        burns = yield from polisher.polish(start, is_cautious)
        if burns is None and transfer.prices and len(start) == 2 < self._most:
            # At a corner of an end's cost, a burn of no size can make the NLP degenerate.
            burns = yield from self._pair_polisher.polish(start)
        while (
            burns is not None and self._is_new(burns) and simplified(transfer, burns) is not burns
        ):
            fewer = yield from polisher.polish(simplified(transfer, burns))
            if fewer is None or transfer.cost(fewer) > transfer.cost(burns) * (1 + 1e-5):
                polisher.wanted = self._is_new  # a limit needs that burn, however small
                burns = yield from polisher.polish(burns)
                break
            burns = fewer
        if burns is None or not self._is_new(burns):
            return None
        self._known.append((transfer.cost(burns), burns))
        return burns

    def _is_new(self, burns: BurnSequence) -> bool:
        cost = self._transfer.cost(burns)
        return not any(
            abs(cost - known) <= _TIE * known and len(other) <= len(burns)
            for known, other in self._known
        )
