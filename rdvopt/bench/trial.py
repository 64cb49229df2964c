"""One run of a comparison, in a process that may crash or hang without harm."""

import hashlib
import json
import math
import warnings
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from typing import Any

from rdvopt.core.errors import ScenarioWarning, Unsupported
from rdvopt.core.model import Model
from rdvopt.core.processes import Hung, Lost, Processes, time_by
from rdvopt.core.result_format import plain
from rdvopt.core.run import Budget, Run
from rdvopt.core.solver import Solver
from rdvopt.solving import require_able, solve_in

Row = dict[str, Any]
COLUMNS = [
    *("scenario", "solver", "seed", "status", "objective", "bound", "bound_over", "wall_time"),
    *("cpu_time", "compilation_time", "preparation_time", "evaluations", "reason", "history"),
    *("found_by", "start_objective", "evaluation_unit", "variables"),
    *("time_limit", "max_evaluations"),
]
#: A run counts as hung this long after half as much again as its time limit, or after an hour.
_GRACE, _LONGEST = 10.0, 3600.0
#: Runs that were counted by an earlier rule are made again.
_COUNTING = 2

#: In a child process: the model of its last trial, which holds that model's preparation.
_kept: dict[str, Model] = {}


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]


@dataclass(frozen=True)
class Entry:
    """A model or a solver, with its name in the table."""

    name: str
    subject: Any

    @cached_property
    def digest(self) -> str:
        is_model = isinstance(self.subject, Model)
        return _digest(
            self.name, self.subject.to_scenario() if is_model else self.subject.to_table()
        )


@dataclass(frozen=True)
class Trial:
    scenario: Entry
    solver: Entry
    seed: int
    budget: Budget
    aided: bool

    @property
    def key(self) -> str:
        """The same for the same run, and for no other."""
        terms = vars(self.budget) | {"aided": self.aided, "counting": _COUNTING}
        return _digest(self.scenario.digest, self.solver.digest, self.seed, terms)

    def row(self, **found: Any) -> Row:
        names = {"scenario": self.scenario.name, "solver": self.solver.name, "seed": self.seed}
        limits = {"time_limit": self.budget.seconds, "max_evaluations": self.budget.evaluations}
        names |= {name: limit for name, limit in limits.items() if limit < math.inf}
        return plain(dict.fromkeys(COLUMNS) | {"reason": "", "history": []} | found | names)

    def __call__(self) -> Row:
        model = _kept.get(self.scenario.digest, self.scenario.subject)
        _kept.clear()
        _kept[self.scenario.digest] = model
        solver: Solver = self.solver.subject
        try:
            require_able(model, solver)
            import_module("scipy.optimize")  # so that the first run in a process is not the slowest
            run = Run(model, self.seed, self.budget, aided=self.aided)
            run.is_compared = True
            time_by(run.clock)
            with warnings.catch_warnings(action="ignore", category=ScenarioWarning):
                result = solve_in(run, model, solver)
        except Unsupported as error:
            return self.row(status="unsupported", reason=str(error))
        except (Exception, SystemExit) as error:
            return self.row(status="error", reason=f"{type(error).__name__}: {error}")
        row = self.row(
            **{name: value for name, value in result.statistics.items() if name in COLUMNS},
            status=result.status,
            objective=result.objective,
            found_by=result.found_by,
            bound=result.proof and result.proof.bound,
            bound_over=result.proof and result.proof.over,
            reason=result.message,
        )
        return _within(row, self.budget.evaluations)


def _within(row: Row, budget: float) -> Row:
    """Without what a solver that works in whole passes found past the budget."""
    if row["evaluations"] <= budget:
        return row
    history = [point for point in row["history"] if point[1] <= budget]
    return row | {
        "status": "feasible" if history else "unsolved",
        "objective": history[-1][2] if history else None,
        "found_by": row["found_by"] if history == row["history"] else None,
        "history": history,
        "bound": None,
        "bound_over": None,
        "reason": f"it could stop only after {row['evaluations']:,} evaluations; what it found "
        "past the limit is left out",
    }


@cache
def _processes_of_this_machine() -> Processes:
    return Processes()


def isolated(trial: Trial, processes: Processes | None = None) -> Row:
    """The trial's row. A cluster's worker keeps its own processes from one trial to the next."""
    limit = trial.budget.seconds
    timeout = 1.5 * limit + _GRACE if math.isfinite(limit) else _LONGEST
    try:
        return (processes or _processes_of_this_machine()).call(trial, timeout)
    except Hung as error:
        return trial.row(status="timeout", reason=str(error), wall_time=timeout)
    except Lost as error:
        return trial.row(status="crashed", reason=str(error))
    except Exception as error:  # the model or the solver would not travel
        return trial.row(status="error", reason=f"{type(error).__name__}: {error}")
