"""Posing chains to an NLP solver one by one, and seeing what it makes of each."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any

import numpy as np

from rdvopt.astro.orbits.tracks import FITTED
from rdvopt.core.formulations import Nlp
from rdvopt.core.model import Model
from rdvopt.core.run import START, Run
from rdvopt.core.trajectory import Trajectory
from rdvopt.transfers.multi_burn.chain import BurnChain
from rdvopt.transfers.multi_burn.nlp import chain_model
from rdvopt.transfers.multi_burn.nlp_point import NlpStart, chain_at, least_periapses
from rdvopt.transfers.multi_burn.problem import ChainProblem
from rdvopt.transfers.multi_burn.starts import Answer, offer

_REPEATS, _FAILURES = 10, 2
#: Of the trust region, in radians. Without one, a search often leaves a good start's basin.
_RADIUS = 1.5
#: The region is so many times smaller after a failure, and on a cautious try.
_SHRINKAGE = 30


class Polisher:
    """Its NLPs share one Pyomo model, and have a start each. Unaided, they have no trust region."""

    def __init__(
        self, model: Model, problem: ChainProblem, nodes: int, run: Run, answer: Answer
    ) -> None:
        self._check, self._problem, self._run, self._answer = model.check, problem, run, answer
        self._nodes, self._pyomo = nodes, chain_model(problem, nodes)
        self._reached: BurnChain | None = None
        self._passed = self._is_at_edge = False
        #: Which chains are worth offering. The rest are steps on the way.
        self.wanted: Callable[[BurnChain], bool] = lambda _: True

    def polish_each(self, chains: Iterable[BurnChain]) -> Iterator[Nlp]:
        for chain in chains:
            yield from self.polish(chain)

    def polish(
        self, chain: BurnChain, is_cautious: bool = False
    ) -> Generator[Nlp, None, BurnChain | None]:
        """Yields NLPs, and returns the optimum that they lead to if it passes the check."""
        problem, widest = self._problem, _RADIUS if self._run.aided else math.inf
        floors = least_periapses(problem, chain)
        is_fitted = FITTED in (problem.origin[0], problem.destination[0])
        best, radius, failures = None, widest / _SHRINKAGE if is_cautious else widest, 0
        for _ in range(_REPEATS):
            self._reached, self._passed = None, False
            yield self._nlp(NlpStart(problem, self._nodes, chain, floors, radius))
            reached = self._reached
            needed = floors if reached is None else least_periapses(problem, reached)
            if reached is not None and self._passed:
                chain = best = reached
                if not self._is_at_edge:
                    return best
                radius = min(2 * radius, widest)
            # A planet leaves its osculating conic, and an arc may come to pass its periapsis.
            elif reached is not None and (is_fitted or (needed > floors).any()):
                chain = reached
            elif failures < _FAILURES and radius < math.inf and self._misses_by(chain) < 1e-6:
                radius, failures = radius / _SHRINKAGE, failures + 1
            else:
                break
            floors = np.maximum(floors, needed)
        if best is not None and self.wanted(best):
            offer(problem, self._run, self._answer, best)
        return best

    def _nlp(self, start: NlpStart) -> Nlp:
        def decode(model: Any) -> Trajectory | None:
            if self._run.finder == START:  # most starts are the solver's own earlier points
                return None
            with np.errstate(all="ignore"):
                chain = chain_at(self._problem, model)
            is_own = len(chain) == start.nodes  # and not a warm start from another step
            if not (is_own and np.isfinite(chain.after).all() and self._misses_by(chain) < 0.01):
                return None
            self._reached, self._is_at_edge = chain, start.is_at_edge(model)
            trajectory = self._answer(chain) if self._problem.can_fly(chain) else None
            self._passed = bool(trajectory and all(c.passed for c in self._check(trajectory)))
            is_ripe = self.wanted(chain) and not self._is_at_edge
            return trajectory if is_ripe or self._run.expired else None

        return Nlp(model=self._pyomo, starts=[start.values], decode=decode, max_iterations=150)

    def _misses_by(self, chain: BurnChain) -> float:
        target = self._problem.arrival(chain)[:3]
        return float(np.linalg.norm(chain.r[-1] - target) / np.linalg.norm(target))
