"""The formulation behind proofs: a box, and rigorous bounds over any part of it."""

from dataclasses import dataclass

from rdvopt.core.formulations import Formulation


@dataclass(kw_only=True, eq=False)
class Enclosure(Formulation):
    method = "enclosure"
    title = "rigorous bounds"
