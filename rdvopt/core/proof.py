"""What has been proved of a problem."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Proof:
    """Nothing within `over` costs less than `bound`; `value` is the best found there."""

    over: str
    bound: float
    value: float | None
    closed: bool = False

    @property
    def is_estimated(self) -> bool:
        """Whether it bounds what legs were expected to cost, and so says nothing of a flight."""
        return self.over.startswith("estimate")


def proof_of_cases(cases: Sequence[Proof | None]) -> Proof | None:
    """Of a problem whose answers may lie in any of several formulations, each with its proof."""
    proofs = [proof for proof in cases if proof is not None]
    if not proofs or len(proofs) < len(cases):
        return None
    value = min((proof.value for proof in proofs if proof.value is not None), default=None)
    closed = all(proof.closed or (value is not None and proof.bound > value) for proof in proofs)
    return Proof(proofs[0].over, min(proof.bound for proof in proofs), value, closed)
