"""The trade between fuel and time."""

import math
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

import pandas as pd

from rdvopt.core.candidates import all_checks
from rdvopt.core.errors import InputError, ScenarioWarning, warn
from rdvopt.core.model import Model
from rdvopt.core.result import Result
from rdvopt.core.run import Progress
from rdvopt.mission.thrust_history import spent
from rdvopt.models.low_thrust import LowThrust
from rdvopt.models.orbital import OrbitalModel
from rdvopt.models.rendezvous import LambertRendezvous
from rdvopt.models.tour import Tour
from rdvopt.solvers.nsga2 import Nsga2
from rdvopt.solvers.registry import as_solver
from rdvopt.solving import solve

#: The shortest duration tried, as a fraction of the duration of the cheapest answer.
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

    The columns are `duration`, `delta_v` and `result`, and under low thrust `propellant`, which is
    then the cost. The duration is the last arrival, or a low-thrust transfer's time of flight.
    With "pygmo:nsga2" one population spreads along the front. Any other solver solves the model
    for up to `points` durations, with `time_limit` for each.
    """
    if not isinstance(model, LambertRendezvous | Tour | LowThrust):
        raise InputError(
            f"a front needs a rendezvous or a tour, or a low-thrust transfer, not a "
            f"{type(model).__name__}"
        )
    if not 2 <= points <= 1000:
        raise InputError(f"a front takes from 2 to 1000 points, not {points}")
    model = _for_least_fuel(model)
    options: dict[str, Any] = {"seed": seed, "time_limit": time_limit, "executor": executor}
    if isinstance(solver := as_solver(solver), Nsga2):
        results = _each_answer(solve(model, solver, progress=progress, **options))
    else:
        results = _by_duration(model, solver, points, options, progress)
    done, rows, least = _until_interrupted(results), [], math.inf
    for point in sorted(filter(None, map(_point, done)), key=attrgetter("duration", "cost")):
        if point.cost < least * (1 - 1e-6):
            least = point.cost
            rows.append(point)
    table = pd.DataFrame(rows, columns=["duration", "delta_v", "propellant", "result"])
    is_low_thrust = model.spacecraft and model.spacecraft.is_low_thrust
    return table if is_low_thrust else table.drop(columns="propellant")


def _until_interrupted(results: Iterator[Result]) -> list[Result]:
    """Ctrl-C, in a solve or between two, keeps those that are done."""
    done: list[Result] = []
    with suppress(KeyboardInterrupt):
        done.extend(results)
        if all(each.statistics["stopped"] != "interrupt" for each in done):
            return done
    warn("stopped by the interrupt: the front is unfinished, and its points may not be the best")
    return done


class _Point(NamedTuple):
    duration: float
    delta_v: float
    propellant: float | None
    result: Result

    @property
    def cost(self) -> float:
        return self.delta_v if self.propellant is None else self.propellant


def _point(result: Result) -> _Point | None:
    if (answer := result.trajectory) is None:
        return None
    if (samples := answer.samples) is None:
        return _Point(answer.duration, answer.delta_v, None, result)
    launch = float(samples.t[0]) if isinstance(result.model, LowThrust) else 0.0
    return _Point(answer.duration - launch, *spent(answer), result)


def _changed(model: OrbitalModel, **changes: Any) -> OrbitalModel:
    with warnings.catch_warnings(action="ignore", category=ScenarioWarning):  # said already
        return model.replace(**changes)


def _for_least_fuel(model: LambertRendezvous | Tour | LowThrust) -> OrbitalModel:
    """A front has its own two objectives, whatever the scenario's is."""
    changes: dict[str, Any] = {}
    if model.maximize == "prize":
        raise InputError(
            'a front trades fuel against time for given targets; drop maximize = "prize"'
        )
    if model.minimize or model.maximize:
        changes = {"minimize": None, "maximize": None}
    if isinstance(model, Tour) and model.time_cost:
        changes["time_cost"] = 0 if model.center.is_canonical else "0 km/s2"
    if isinstance(model, LowThrust):
        if model.launcher:
            raise InputError("a front of propellant needs one mass at launch; drop the launcher")
        changes["earliest_arrival"] = f"{model.earliest_arrival!r} s"  # the key frees the arrival
    return _changed(model, **changes) if changes else model


def _within(model: OrbitalModel, duration: float) -> OrbitalModel | None:
    """None where the scenario's other dates leave no room for it."""
    written = duration if model.center.is_canonical else f"{duration!r} s"
    try:
        if isinstance(model, LowThrust):
            return _changed(model, limits={"max_leg_time": written})
        return _changed(model, horizon=written)
    except InputError:
        return None


def _each_answer(result: Result) -> Iterator[Result]:
    yield replace(result, alternatives=())
    for other in result.alternatives:
        yield replace(
            result, trajectory=other, alternatives=(), checks=all_checks(result.model, other)
        )


class _Gap(NamedTuple):
    """Durations of which nothing is known, and the cost at either end."""

    early: float
    late: float
    dear: float
    cheap: float

    @property
    def doubt(self) -> float:
        """The area that the front may cross, in measures that keep the steep end from all of it."""
        fall = 1.0 - self.cheap / self.dear if self.dear else 0.0
        return (math.sqrt(self.late) - math.sqrt(self.early)) * fall


def _by_duration(
    model: OrbitalModel,
    solver: Any,
    points: int,
    options: dict[str, Any],
    progress: Progress | None,
) -> Iterator[Result]:
    """Each limit halves the gap in most doubt. The front is flat from its answer up to it."""
    yield (result := solve(model, solver, **options))
    if (best := _point(result)) is None:
        return
    gaps, first = [_Gap(_SHORTEST * best.duration, best.duration, math.inf, best.cost)], 1
    # With a burn at periapsis, no time is the least.
    if (
        isinstance(model, LowThrust)
        and not result.impulses
        and result.statistics["stopped"] != "interrupt"
    ):
        yield (result := solve(_changed(model, minimize="time"), solver, **options))
        if quickest := _point(result):
            gaps, first = [gaps[0]._replace(early=quickest.duration, dear=quickest.cost)], 2
    for done in range(first, points):
        gap = max(gaps, key=attrgetter("doubt"))
        if gap.doubt <= 0 or result.statistics["stopped"] == "interrupt":
            return
        if progress:
            progress("durations", done, points)
        limit, found = ((math.sqrt(gap.early) + math.sqrt(gap.late)) / 2) ** 2, None
        if shorter := _within(model, limit):
            yield (result := solve(shorter, solver, **options))
            found = _point(result)
        gaps.remove(gap)
        gaps.append(gap._replace(early=limit, dear=found.cost if found else math.inf))
        if found and found.duration > gap.early:
            gaps.append(gap._replace(late=found.duration, cheap=found.cost))
