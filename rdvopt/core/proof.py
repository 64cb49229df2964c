"""What has been proved of a problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rdvopt.core.formulations import WHOLE_PROBLEM

#: The gap, as a fraction of the objective, that closes the proof of a MILP or of a graph.
CLOSED_GAP = 1e-6
#: What a bound on an approach is over.
LINEARISED = "linearised motion"


@dataclass(frozen=True)
class Proof:
    """Nothing within `over` costs less than `bound`; `value` is the best found there."""

    over: str
    bound: float
    value: float | None
    closed: bool = False

    @property
    def is_whole(self) -> bool:
        """Whether it is over the problem itself, and not over a list of legs or their estimates."""
        return self.over == WHOLE_PROBLEM

    @property
    def caveat(self) -> str | None:
        """What a reader must not take a narrower bound for."""
        return None if self.is_whole else f"It is no bound on the problem: {self._beyond}."

    def is_refuted_by(self, cost: float) -> bool:
        return not self.bound <= cost + 1e-6 * abs(cost) + 1e-9

    def is_attained_by(self, cost: float) -> bool:
        """The proof is of the solver's own best, which may have failed the check."""
        return self.value is not None and cost <= self.value + 1e-7 * abs(self.value) + 1e-12

    def in_words(self, objective: float | None, unit: str) -> str | None:
        """None where it says nothing: an answer from beyond a narrower bound has bettered it."""
        if not math.isfinite(self.bound):
            return None
        least = f"{self.bound:.8g} {unit}".rstrip()
        if self.is_whole:
            gap = "" if objective is None else f" (gap {max(objective - self.bound, 0.0):.2g})"
            return f"bound over the problem: nothing costs less than {least}{gap}"
        if self.over.endswith(LINEARISED):
            gap = "" if self.value is None else f" (gap {max(self.value - self.bound, 0.0):.2g})"
            return f"over {self.over}, the bound is {least}{gap}; {self._beyond}"
        if objective is not None and self.is_refuted_by(objective):
            return None
        return f"over the {self.over} only, the bound is {least}; {self._beyond}"

    @property
    def _beyond(self) -> str:
        if self.over == LINEARISED:
            return "a true flight may cost a little less"
        if self.over.startswith("estimate"):
            return "true flights, and other dates, may cost less"
        return f"other {'dates' if 'legs' in self.over else 'answers'} may cost less"


def proof_of_cases(cases: Sequence[Proof | None]) -> Proof | None:
    """Of a problem whose answers may lie in any of several formulations, each with its proof."""
    proofs = [proof for proof in cases if proof is not None]
    if not proofs or len(proofs) < len(cases):
        return None
    value = min((proof.value for proof in proofs if proof.value is not None), default=None)
    closed = all(proof.closed or (value is not None and proof.bound > value) for proof in proofs)
    return Proof(proofs[0].over, min(proof.bound for proof in proofs), value, closed)
