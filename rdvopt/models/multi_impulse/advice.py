"""What the primer vector says of an answer: whether another burn or a coast would help."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rdvopt.core.report import Table, labelled
from rdvopt.core.trajectory import Trajectory
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.reports.tables import Display
from rdvopt.transfers.multi_burn.chain import BurnChain
from rdvopt.transfers.multi_burn.primer import TOLERANCE, primer
from rdvopt.transfers.multi_burn.problem import ChainProblem

_FLAT = 1e-3
_NEAR = 1e-5
#: Each key of the details that holds a yes or a no, and its line in the report.
_QUESTIONS = {
    "another_burn": "another burn would help",
    "initial_coast": "a coast before the first burn would help",
    "earlier_departure": "an earlier departure would help",
    "final_coast": "an earlier last burn, then a coast, would help",
    "later_arrival": "a later arrival would help",
    "limit_binds": "a limit binds, which the primer does not know of",
}


def primer_details(problem: ChainProblem, chain: BurnChain) -> Mapping[str, Any]:
    """Empty for a single burn, which does not determine a primer."""
    if not chain.t[-1] > chain.t[0]:
        return {}
    found = primer(problem, chain)
    lengths = found.lengths
    if not np.isfinite(lengths).all():
        return {}
    details = {
        "t": found.t.tolist(),
        "magnitude": lengths.tolist(),
        "peak": float(lengths.max()),
        "peak_time": float(found.t[lengths.argmax()]),
        "another_burn": bool(lengths.max() > 1 + TOLERANCE),
        "initial_coast": found.first_slope > _FLAT,
        "earlier_departure": found.first_slope < -_FLAT,
        "final_coast": found.last_slope < -_FLAT,
        "later_arrival": found.last_slope > _FLAT,
        "limit_binds": not problem.tightened(_NEAR).keeps_limits(chain),
    }
    return {"primer": details}


def advice_table(mission: OrbitalScenario, trajectory: Trajectory) -> Table:
    details, display = trajectory.details["primer"], Display(mission, trajectory.duration)
    rows = [
        ["greatest length", f"{details['peak']:.6f}"],
        [labelled("reached at t", display.time[0]), display.as_time(details["peak_time"])],
        *([line, "yes" if details[key] else "no"] for key, line in _QUESTIONS.items()),
    ]
    return Table("Primer vector", ["finding", "answer"], rows)
