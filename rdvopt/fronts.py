"""The trade between delta-v and duration."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import pandas as pd

from rdvopt.core.errors import InputError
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
    population spreads along the front. Any other solver solves the model for up to `points` ever
    shorter horizons, with `time_limit` for each.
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


def _by_horizon(
    model: Mission, solver: Any, points: int, options: dict[str, Any], progress: Progress | None
) -> Iterator[Result]:
    """Each horizon is shorter than the last answer, so no solve lands on a flat of the front."""
    result = solve(model, solver, **options)
    if result.trajectory is None:
        return
    shortest = _SHORTEST * result.trajectory.duration
    for done in range(1, points + 1):
        if result.trajectory is None:
            return
        yield result
        longest, left = result.trajectory.duration, points - done
        if not left or longest <= shortest or result.statistics["stopped"] == "interrupt":
            return
        if progress:
            progress("horizons", done, points)
        # Evenly in the square root, since cost changes fastest at the quick end.
        horizon = (math.sqrt(longest) - (math.sqrt(longest) - math.sqrt(shortest)) / left) ** 2
        written = horizon if model.center.is_canonical else f"{horizon!r} s"
        result = solve(model.replace(horizon=written), solver, **options)
