"""The trade between delta-v and duration."""

import math
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

import pandas as pd

from rdvopt.core.errors import InputError, ScenarioWarning
from rdvopt.core.model import Model, all_checks
from rdvopt.core.result import Result
from rdvopt.core.run import Progress
from rdvopt.mission.base import Mission
from rdvopt.solvers.nsga2 import Nsga2
from rdvopt.solvers.registry import as_solver
from rdvopt.solving import solve

#: The shortest horizon tried, as a fraction of the duration of the cheapest answer.
_SHORTEST = 0.04


def front(
    model: Model,
    solver: Any = "auto",
    *,
    points: int = 20,
    seed: int = 0,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Checked answers of which none is both quicker and cheaper than another, quickest first.

    The columns are `duration` (the last arrival), `delta_v` and `result`. With "pygmo:nsga2" one
    population spreads along the front. Any other solver solves the model for up to `points`
    horizons, with `time_limit` for each.
    """
    if not (isinstance(model, Mission) and getattr(model, "kind", "") in ("rendezvous", "tour")):
        raise InputError(f"a front needs a rendezvous or a tour, not a {type(model).__name__}")
    if not 2 <= points <= 1000:
        raise InputError(f"a front takes from 2 to 1000 points, not {points}")
    if getattr(model, "time_cost", 0.0):
        model = model.replace(time_cost=0 if model.center.is_canonical else "0 km/s2")
    options: dict[str, Any] = {"seed": seed, "time_limit": time_limit, "executor": executor}
    if isinstance(solver := as_solver(solver), Nsga2):
        results = _each_answer(solve(model, solver, progress=progress, **options))
    else:
        results = _by_horizon(model, solver, points, options, progress)
    answers = [(r.trajectory.duration, r.trajectory.delta_v, r) for r in results if r.trajectory]
    rows, least = [], math.inf
    for answer in sorted(answers, key=lambda answer: answer[:2]):
        if answer[1] < least * (1 - 1e-6):
            least = answer[1]
            rows.append(answer)
    return pd.DataFrame(rows, columns=["duration", "delta_v", "result"])


def _each_answer(result: Result) -> Iterator[Result]:
    yield replace(result, alternatives=())
    for other in result.alternatives:
        yield replace(
            result, trajectory=other, alternatives=(), checks=all_checks(result.model, other)
        )


class _Gap(NamedTuple):
    """Durations of which nothing is known, and the delta-v at either end."""

    early: float
    late: float
    dear: float
    cheap: float

    @property
    def doubt(self) -> float:
        """The area that the front may cross, in measures that keep the steep end from all of it."""
        fall = 1.0 - self.cheap / self.dear if self.dear else 0.0
        return (math.sqrt(self.late) - math.sqrt(self.early)) * fall


def _by_horizon(
    model: Mission, solver: Any, points: int, options: dict[str, Any], progress: Progress | None
) -> Iterator[Result]:
    """Each horizon halves the gap in most doubt. The front is flat from its answer up to it."""
    yield (result := solve(model, solver, **options))
    if (best := result.trajectory) is None:
        return
    gaps = [_Gap(_SHORTEST * best.duration, best.duration, math.inf, best.delta_v)]
    for done in range(1, points):
        gap = max(gaps, key=attrgetter("doubt"))
        if gap.doubt <= 0 or result.statistics["stopped"] == "interrupt":
            return
        if progress:
            progress("horizons", done, points)
        horizon = ((math.sqrt(gap.early) + math.sqrt(gap.late)) / 2) ** 2
        written = horizon if model.center.is_canonical else f"{horizon!r} s"
        with warnings.catch_warnings(action="ignore", category=ScenarioWarning):  # said already
            shorter = model.replace(horizon=written)
        yield (result := solve(shorter, solver, **options))
        gaps.remove(gap)
        found = result.trajectory
        gaps.append(gap._replace(early=horizon, dear=found.delta_v if found else math.inf))
        if found and found.duration > gap.early:
            gaps.append(gap._replace(late=found.duration, cheap=found.delta_v))
