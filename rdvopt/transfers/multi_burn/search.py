"""The cheapest sequence: near optima for each number of burns, an NLP, the primer's advice."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rdvopt.astro.orbits.tracks import FITTED
from rdvopt.core.formulations import Nlp
from rdvopt.core.run import START, Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.transfers.base import Decode
from rdvopt.transfers.multi_burn.conditions import primer
from rdvopt.transfers.multi_burn.edits import bi_elliptic, simplified, splits, with_burn, without
from rdvopt.transfers.multi_burn.nlp import NlpStart, least_periapses, sequence_at, sequence_model
from rdvopt.transfers.multi_burn.starts import (
    GRID,
    MOST_NODES_AT_RANDOM,
    MOST_POINTS,
    RELAXATION,
    NearOptimum,
    near_optima,
    offer,
    penalised,
)
from rdvopt.transfers.multi_burn.transfer import BurnSequence, MultiBurnTransfer

_REPEATS, _FAILURES = 10, 2
#: Of the trust region, in radians. Without one, a search often leaves a good start's basin.
_RADIUS = 1.5
#: The region is so many times smaller after a failure, and on a cautious try.
_SHRINKAGE = 30
_PEAKS_TRIED = 2
#: Costs within this fraction are equal, and then the fewer burns the better.
_TIE = 1e-7


class Polisher:
    """Its NLPs share one Pyomo model, and have a start each. Unaided, they have no trust region."""

    def __init__(self, transfer: MultiBurnTransfer, nodes: int, run: Run, decode: Decode) -> None:
        self._transfer, self._run, self._decode = transfer, run, decode
        self._nodes, self._pyomo = nodes, sequence_model(transfer, nodes)
        self._reached: BurnSequence | None = None
        self._passed = self._is_at_edge = False
        #: Which sequences are worth offering. The rest are steps on the way.
        self.wanted: Callable[[BurnSequence], bool] = lambda _: True

    def polish(
        self, burns: BurnSequence, is_cautious: bool = False
    ) -> Generator[Nlp, None, BurnSequence | None]:
        """Yields NLPs, and returns the optimum that they lead to if it passes the check."""
        transfer, widest = self._transfer, _RADIUS if self._run.aided else math.inf
        floors = least_periapses(transfer, burns)
        is_fitted = FITTED in (transfer.origin[0], transfer.destination[0])
        best, radius, failures = None, widest / _SHRINKAGE if is_cautious else widest, 0
        for _ in range(_REPEATS):
            self._reached, self._passed = None, False
            yield self._nlp(NlpStart(transfer, self._nodes, burns, floors, radius))
            reached = self._reached
            needed = floors if reached is None else least_periapses(transfer, reached)
            if reached is not None and self._passed:
                burns = best = reached
                if not self._is_at_edge:
                    return best
                radius = min(2 * radius, widest)
            # A planet leaves its osculating conic, and an arc may come to pass its periapsis.
            elif reached is not None and (is_fitted or (needed > floors).any()):
                burns = reached
            elif failures < _FAILURES and radius < math.inf and self._misses_by(burns) < 1e-6:
                radius, failures = radius / _SHRINKAGE, failures + 1
            else:
                break
            floors = np.maximum(floors, needed)
        if best is not None and self.wanted(best):
            offer(transfer, self._run, self._decode, best)
        return best

    def _nlp(self, start: NlpStart) -> Nlp:
        def decode(model: Any) -> Trajectory | None:
            if self._run.finder == START:  # most starts are the solver's own earlier points
                return None
            with np.errstate(all="ignore"):
                burns = sequence_at(self._transfer, model)
            is_own = len(burns) == start.nodes  # and not a warm start from another step
            if not (is_own and np.isfinite(burns.after).all() and self._misses_by(burns) < 0.01):
                return None
            self._reached, self._is_at_edge = burns, start.is_at_edge(model)
            trajectory = self._decode(self._transfer.flight(burns))
            self._passed = bool(trajectory and self._run.passes(trajectory))
            is_ripe = self.wanted(burns) and not self._is_at_edge
            return trajectory if is_ripe or self._run.expired else None

        return Nlp(model=self._pyomo, starts=[start.values], decode=decode, max_iterations=150)

    def _misses_by(self, burns: BurnSequence) -> float:
        target = self._transfer.arrival(burns)[:3]
        return float(np.linalg.norm(burns.r[-1] - target) / np.linalg.norm(target))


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
            found = near_optima(transfer, nodes, run, MOST_POINTS if self._most == 2 else GRID)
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
