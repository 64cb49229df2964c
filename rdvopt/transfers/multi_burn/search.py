"""The cheapest chain: near optima for each number of burns, then the primer's advice."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from rdvopt.astro.arcs.arc import is_half_turn
from rdvopt.core.formulations import Nlp
from rdvopt.core.model import Model
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Impulse, Trajectory
from rdvopt.transfers.multi_burn.bi_elliptic import bi_elliptic_chains
from rdvopt.transfers.multi_burn.chain import BurnChain
from rdvopt.transfers.multi_burn.edits import simplified, splits, with_burn, without
from rdvopt.transfers.multi_burn.genes import RELAXATION, Descended
from rdvopt.transfers.multi_burn.polish import Polisher
from rdvopt.transfers.multi_burn.primer import primer
from rdvopt.transfers.multi_burn.problem import ChainProblem
from rdvopt.transfers.multi_burn.scan import MOST_POINTS
from rdvopt.transfers.multi_burn.starts import (
    MOST_NODES_AT_RANDOM,
    Answer,
    limits_declination,
    near_optima,
    offer,
    scanned_optima,
    stiffened,
)
from rdvopt.transfers.two_burn.transfer import TwoBurnTransfer

_PEAKS_TRIED = 2
#: Costs within this fraction are equal, and then the fewer burns the better.
_TIE = 1e-7


def _uncapped(problem: ChainProblem) -> ChainProblem:
    return replace(problem.with_rules(max_impulse=0.0), terms=problem.terms._replace(min_coast=0.0))


def least_uncapped(problem: ChainProblem, run: Run) -> float | None:
    """About the least delta-v with no limit on a burn, if the other limits can be kept."""
    found = [near for nodes in (2, 3) for near in near_optima(_uncapped(problem), nodes, run)]
    return min(
        (problem.cost(near.chain) for near in found if near.excess < RELAXATION), default=None
    )


def _on_fixed_dates(problem: ChainProblem) -> list[Impulse]:
    """The best half turn, if fixed dates put the ends opposite: no gene then tilts the arc."""
    terms = problem.terms
    first, last = terms.earliest, terms.horizon
    if not (
        terms.placed and terms.matched and (terms.latest, terms.earliest_arrival) == (first, last)
    ):
        return []
    if not is_half_turn(
        *(tuple(state[:3]) for state in (problem.chaser(first), problem.target(last)))
    ):
        return []
    tracks, dates = (problem.origin, problem.destination), (first, first, last - first, last)
    leg = TwoBurnTransfer(*tracks, problem.rules, *dates, ends=problem.ends)
    return leg.impulses(np.array([first, last - first]))


class ChainSearch:
    """It poses NLPs in turn, each from what the solver made of those before."""

    def __init__(
        self, model: Model, problem: ChainProblem, nodes: int, run: Run, answer: Answer
    ) -> None:
        self._problem, self._most, self._run, self._answer = problem, nodes, run, answer
        self._polisher = Polisher(model, problem, nodes, run, answer)
        self._model = model
        #: The optima so far, each with its cost.
        self._known: list[tuple[float, BurnChain]] = []

    def from_scratch(self) -> Iterator[Nlp]:
        problem, run = self._problem, self._run
        counts = list(range(2, min(self._most, MOST_NODES_AT_RANDOM) + 1))
        for nodes in counts:
            run.progress("burns", nodes - 2, len(counts))
            for cost, chain in self._designs(nodes):
                if cost < self._best * (1 - 1e-5):
                    yield from self.improve(chain)
            found = near_optima(problem, nodes, run, *([MOST_POINTS] if self._most == 2 else []))
            if nodes == 2 and limits_declination(problem) and problem.terms.placed:
                scanned = scanned_optima(problem, run)
                found = sorted([*found, *scanned], key=lambda near: near.merit)
            kept = [near for near in found if near.excess < 5 * RELAXATION]
            for near in self._promising(kept or found[: nodes == self._most and not self._known]):
                if near.merit < self._best * (1 + 0.05):
                    yield from self.improve(simplified(problem, near.chain, 1e-3), near)
        if problem.rules.max_impulse and not self._known and self._most > counts[-1]:
            for near in near_optima(problem, self._most, run)[:2]:
                yield from self.improve(near.chain)

    def adopt(self, chain: BurnChain) -> Iterator[Nlp]:
        """Take up an answer of another search, if it is the best so far."""
        if self._problem.cost(chain) < self._best * (1 - 1e-5):
            self._offer_start(chain)
            yield from self.improve(simplified(self._problem, chain))

    def improve(self, start: BurnChain, near: Descended | None = None) -> Iterator[Nlp]:
        """Polish a chain, then add burns or move one for as long as that pays."""
        if near and start is near.chain and near.merit < self._best * (1 - _TIE):
            self._offer_start(start)
        chain = yield from self._settle(start, False)
        if chain is None and near and near.excess == 0 and near.merit < self._best * (1 - 1e-6):
            chain = self._finish(near)
        while chain is not None:
            cost = self._problem.cost(chain)
            if not 0 < cost <= self._best * (1.5 if len(chain) < self._most else 1 + _TIE):
                return
            for edited, is_cautious in self._trials(chain):
                chain = yield from self._settle(edited, is_cautious)
                if chain is not None and self._problem.cost(chain) < cost * (1 - _TIE):
                    break
            else:
                return

    @cached_property
    def _pair_polisher(self) -> Polisher:
        return Polisher(self._model, self._problem, 2, self._run, self._answer)

    @property
    def _best(self) -> float:
        return min((cost for cost, _ in self._known), default=math.inf)

    def _offer_start(self, chain: BurnChain) -> bool:
        with self._run.starting():
            return offer(self._problem, self._run, self._answer, chain)

    def _designs(self, nodes: int) -> Iterator[tuple[float, BurnChain]]:
        """Chains made by rule, each with the least that it may come to cost."""
        problem, chains = self._problem, []
        if nodes == 2 and (burns := _on_fixed_dates(problem)):
            chain = problem.following(Trajectory(burns))
            yield problem.cost(chain), chain
        if nodes == 3 and problem.terms.matched:
            chains += [
                (0.95 * problem.cost(each), each) for each in bi_elliptic_chains(problem)[:2]
            ]
            yield from chains
        if problem.rules.max_impulse and nodes < min(self._most, 5):
            free = _uncapped(problem)
            found = self._promising(near_optima(free, nodes, self._run))[:2]
            chains += [(near.merit, simplified(free, near.chain, 1e-3)) for near in found]
            for cost, chain in chains:
                yield from ((cost, split) for split in splits(problem, chain, self._most))

    def _promising(self, found: list[Descended]) -> list[Descended]:
        """Those that are not an optimum already known."""
        costs = np.array([cost for cost, _ in self._known])
        return [near for near in found if not (abs(costs - near.merit) < 1e-5 * costs).any()]

    def _finish(self, near: Descended) -> BurnChain | None:
        """By descent alone, where the NLP is degenerate, as between orbits that touch."""
        for each in [*stiffened(self._problem, near, self._run), near]:
            if self._offer_start(each.chain):
                self._known.append((self._problem.cost(each.chain), each.chain))
                return each.chain
        return None

    def _trials(self, chain: BurnChain) -> Iterator[tuple[BurnChain, bool]]:
        """A new burn at the primer's peak must gain nearby, so it gets a second, cautious try."""
        edits = list(self._edits(chain))
        yield from ((edited, False) for edited in edits)
        if edits and len(edits[0]) > len(chain) and self._run.aided:
            yield edits[0], True

    def _edits(self, chain: BurnChain) -> Iterator[BurnChain]:
        problem = self._problem
        if not chain.sizes.sum() > 1e-12 * problem.scales.speed:
            return
        if problem.rules.max_impulse:
            yield from splits(problem, chain, min(len(chain) + 1, self._most))
        found = primer(problem, chain)
        for peak in found.peaks()[:_PEAKS_TRIED]:
            edited = with_burn(problem, chain, found.t[peak], found.vectors[peak])
            if len(edited) > self._most:
                edited = without(edited, self._least_old_burn(edited, found.t[peak]))
            yield edited

    def _least_old_burn(self, chain: BurnChain, new: float) -> int:
        sizes: Array = np.where(chain.t == new, np.inf, chain.sizes)
        return int(sizes[: None if self._problem.terms.matched else -1].argmin())

    def _settle(
        self, start: BurnChain, is_cautious: bool
    ) -> Generator[Nlp, None, BurnChain | None]:
        """The optimum that a chain leads to, with no idle burn, if it is a new one."""
        problem, polisher = self._problem, self._polisher
        polisher.wanted = lambda chain: self._is_new(chain) and simplified(problem, chain) is chain
        chain = yield from polisher.polish(start, is_cautious)
        if chain is None and problem.ends and len(start) == 2 < self._most:
            # At a corner of an end's cost, a burn of no size can make the NLP degenerate.
            chain = yield from self._pair_polisher.polish(start)
        while chain is not None and self._is_new(chain) and simplified(problem, chain) is not chain:
            fewer = yield from polisher.polish(simplified(problem, chain))
            if fewer is None or problem.cost(fewer) > problem.cost(chain) * (1 + 1e-5):
                polisher.wanted = self._is_new  # a limit needs that burn, however small
                chain = yield from polisher.polish(chain)
                break
            chain = fewer
        if chain is None or not self._is_new(chain):
            return None
        self._known.append((problem.cost(chain), chain))
        return chain

    def _is_new(self, chain: BurnChain) -> bool:
        cost = self._problem.cost(chain)
        return not any(
            abs(cost - known) <= _TIE * known and len(other) <= len(chain)
            for known, other in self._known
        )
