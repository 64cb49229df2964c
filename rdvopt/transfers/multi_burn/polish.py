"""Posing sequences to an NLP solver one by one, and seeing what it makes of each."""

import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np

from rdvopt.astro.orbits.tracks import FITTED
from rdvopt.core.formulations import Nlp
from rdvopt.core.run import START, Run
from rdvopt.core.trajectory import Trajectory
from rdvopt.transfers.method import Decode
from rdvopt.transfers.multi_burn.nlp import sequence_model
from rdvopt.transfers.multi_burn.nlp_point import NlpStart, least_periapses, sequence_at
from rdvopt.transfers.multi_burn.starts import offer
from rdvopt.transfers.multi_burn.transfer import BurnSequence, MultiBurnTransfer

_REPEATS, _FAILURES = 10, 2
#: Of the trust region, in radians. Without one, a search often leaves a good start's basin.
_RADIUS = 1.5
#: The region is so many times smaller after a failure, and on a cautious try.
_SHRINKAGE = 30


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
