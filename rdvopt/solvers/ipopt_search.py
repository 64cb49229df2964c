"""One call of IPOPT, and how it ended."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rdvopt.core.trajectory import Array

_MEANINGS = {
    "Infeasible_Problem_Detected": "the constraints cannot be kept near its path, which proves "
    "nothing elsewhere",
    "Diverging_Iterates": "the problem seems to be unbounded",
    "Invalid_Number_Detected": "a function or a derivative is NaN or infinite; try another start",
    "Not_Enough_Degrees_Of_Freedom": "there are more equalities than variables",
}


@dataclass(frozen=True)
class Ending:
    x: Array
    value: float
    rows: Array
    multipliers: Array
    converged: bool
    #: IPOPT's own name for it.
    status: str

    @property
    def reason(self) -> str:
        meaning = _MEANINGS.get("Diverging_Iterates" if self._runs_away else self.status)
        return f"IPOPT ended with {self.status}" + (f" ({meaning})" if meaning else "")

    @property
    def _runs_away(self) -> bool:
        return self.status not in _MEANINGS and min(np.abs(self.x).max(), -self.value) > 1e12


@dataclass(frozen=True)
class IpoptCall:
    solver: Any
    #: CasADi does not keep a callback alive.
    callback: Any

    def __call__(self, **arguments: Any) -> Ending:
        found, stats = self.solver(**arguments), self.solver.stats()
        x, rows, multipliers = (np.array(found[key]).ravel() for key in ("x", "g", "lam_g"))
        converged, status = bool(stats["success"]), stats["return_status"]
        return Ending(x, float(found["f"]), rows, multipliers, converged, status)
