"""One scenario solved for each of many targets, and the targets ranked."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rdvopt.core.dates import Calendar
from rdvopt.core.errors import InputError, ScenarioWarning, warn
from rdvopt.core.fields import within
from rdvopt.core.files import PathLike
from rdvopt.core.parallel import as_executor, ordered_map
from rdvopt.core.run import Budget, Progress
from rdvopt.core.trajectory import Columns, Trajectory
from rdvopt.io.text import read_toml
from rdvopt.mission.body import Body
from rdvopt.mission.review import close_passes
from rdvopt.mission.scenario import Setting
from rdvopt.mission.targets import selected_bodies
from rdvopt.models.ends import ModelWithEnds
from rdvopt.models.orbital import OrbitalModel
from rdvopt.models.rendezvous import LambertRendezvous
from rdvopt.scenario import _build
from rdvopt.solvers.registry import Auto, as_solver
from rdvopt.solving import require_able, solve
from rdvopt.transfers.two_burn.method import TwoBurn

if TYPE_CHECKING:
    import pandas as pd

MAX_BODIES = 2_000_000
#: If the scenario is refused for so many bodies, it is at fault and not they.
_TRIED_AS_A_MODEL = 20
_QUICK_BODIES_IN_A_TASK = 16
NOT_SEARCHED = "not searched"
Row = dict[str, Any]


def screen(
    scenario: PathLike | Mapping[str, Any],
    solver: Any = "auto",
    *,
    seed: int = 0,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> "pd.DataFrame":
    """Solve a scenario for each body that its `target` selects, and rank them, cheapest first.

    `scenario` is a file, or its keys as a dict. Its `target` has a `file`, with any of the keys
    that select a tour's targets; in a dict it may be a pandas table. `time_limit` is in seconds for
    each body. Each answer has passed its check. On Ctrl-C the other bodies are "not searched".

    The columns are `name`, `status`, `objective`, `departure` and `arrival` (dates in the time
    scale of the epoch, or else seconds), `flight_time` (s) and `message`; with a planet at an end,
    `c3` (km2/s2), `declination` (deg) and `arrival_v_infinity` (km/s).
    """
    import pandas as pd

    return pd.DataFrame(screened(scenario, solver, seed, time_limit, executor, progress)[1])


def screened(
    scenario: PathLike | Mapping[str, Any],
    solver: Any,
    seed: int,
    time_limit: float | None,
    executor: Executor | None,
    progress: Progress | None,
) -> tuple[OrbitalModel, Columns]:
    """The model for one of the bodies, and the table."""
    Budget.of(time_limit, None)
    model, keys, path, bodies = _read(scenario)
    chosen, executor = as_solver(solver), as_executor(executor)
    require_able(model, chosen)
    work = _Screening(model, keys, path, chosen, seed, time_limit)
    size = _QUICK_BODIES_IN_A_TASK if work.is_quick else 1
    if work.shares_the_chaser:  # fit its ephemeris now, or each remote task would
        model.propagator.track(model.chaser, model.latest_arrival)
    batches = (bodies[first : first + size] for first in range(0, len(bodies), size))
    # A whole solve has threads of its own, and answers Ctrl-C only in this one.
    is_spread = work.is_quick or executor is not None
    rows: list[Row] = []
    quiet = warnings.catch_warnings(action="ignore", category=ScenarioWarning)  # given once already
    with quiet, suppress(KeyboardInterrupt):
        for done in (
            ordered_map(work.rows, batches, executor) if is_spread else map(work.rows, batches)
        ):
            rows += done
            if progress:
                progress("screening", len(rows), len(bodies))
    if left := bodies[len(rows) :]:
        warn(f"stopped by the interrupt: {len(left):,} of {len(bodies):,} bodies were not searched")
        rows += [{"name": body.label("target"), "status": NOT_SEARCHED} for body in left]
    rows.sort(key=lambda row: row.get("objective", math.inf))
    if passing := [row["name"] for row in rows if "passes_a_planet" in row]:
        warn(
            f"{len(passing):,} of {len(rows):,} bodies are integrated through a close pass of a "
            f"planet; the cheapest is {passing[0]}, and the column "
            "`message` has each pass"
        )
    return model, _columns(model, rows)


def _read(
    scenario: PathLike | Mapping[str, Any],
) -> tuple[OrbitalModel, dict[str, Any], Path, list[Body]]:
    if isinstance(scenario, Mapping):
        keys, path = dict(scenario), Path("scenario")
    elif isinstance(scenario, str | Path):
        keys, path = dict(read_toml(Path(scenario))), Path(scenario)
    else:
        raise InputError(f"screen takes a scenario file or its keys, not {scenario!r:.60}")
    given = keys.pop("target", None)
    given = {"table": given} if hasattr(given, "columns") else given
    try:
        if not (isinstance(given, Mapping) and given.keys() & {"file", "table"}):
            raise InputError("to screen, give a `target` that selects bodies from a `file`")
        setting = Setting(**{key: keys[key] for key in Setting.model_fields if key in keys})
        try:
            with setting.as_context(), within(folder=path.parent):
                bodies = selected_bodies(given, MAX_BODIES)
        except InputError as error:
            raise InputError(f"target: {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    errors = []
    for body in bodies[:_TRIED_AS_A_MODEL]:
        try:
            model = _build(keys | {"target": body}, path)
        except InputError as error:
            errors.append(error)
            continue
        if not isinstance(model, OrbitalModel):
            raise InputError(f"{path}: a {type(model).__name__} has no orbits to screen")
        return model, keys, path, bodies
    raise errors[0]


@dataclass(frozen=True)
class _Screening:
    #: For one of the bodies. Those of the others share the fit of its chaser's ephemeris.
    model: OrbitalModel
    keys: dict[str, Any]
    path: Path
    solver: Any
    seed: int
    time_limit: float | None

    @cached_property
    def shares_the_chaser(self) -> bool:
        """Whether another target changes nothing else: on conics, it cannot move the chaser."""
        return type(self.model) is LambertRendezvous and TwoBurn.supports(self.model.problem)

    @property
    def is_quick(self) -> bool:
        return self.shares_the_chaser and isinstance(self.solver, Auto) and self.time_limit is None

    def rows(self, bodies: Sequence[Body]) -> list[Row]:
        rows = [{"name": body.label("target"), **self._row(body)} for body in bodies]
        horizon = self.model.latest_arrival
        for row, body in zip(rows, bodies, strict=True):
            if "objective" in row:
                for text in close_passes(self.model, horizon, {row["name"]: body}).values():
                    row["message"] = "; ".join(filter(None, [row.get("message"), text]))
                    row["passes_a_planet"] = True
        return rows

    def _row(self, body: Body) -> Row:
        try:
            if self.shares_the_chaser:
                model: Any = _with_target(self.model, body)
            else:
                model = _build(self.keys | {"target": body}, self.path, type(self.model))
            if self.is_quick and (answer := model._best_answer()):
                if doubt := model._doubt(answer):
                    raise InputError(doubt)
                return {"status": "feasible", **dict(_figures(model, answer))}
            result = solve(model, self.solver, seed=self.seed, time_limit=self.time_limit)
        except InputError as error:
            return {"status": "refused", "message": str(error).removeprefix(f"{self.path}: ")}
        if result.statistics["stopped"] == "interrupt":
            raise KeyboardInterrupt
        figures = _figures(model, result.trajectory) if result.trajectory else ()
        return {"status": result.status, "message": result.message, **dict(figures)}


def _with_target(model: OrbitalModel, target: Body) -> OrbitalModel:
    """A copy that keeps what has been worked out of the chaser."""
    copy = model.model_copy(update={"target": target})
    for cached in ("ends", "problem"):
        vars(copy).pop(cached, None)
    copy.require_reachable(model.latest_arrival, {"target": target})
    return copy


def _figures(model: OrbitalModel, answer: Trajectory) -> Iterator[tuple[str, float]]:
    ends = model.end_details(answer) if isinstance(model, ModelWithEnds) else {}
    times = [burn.t for burn in answer.impulses[:1]] + [met.t for met in answer.encounters]
    times += [] if answer.samples is None else [float(answer.samples.t[0])]
    yield from (("objective", answer.objective), ("departure", min(times)), ("arrival", max(times)))
    yield "flight_time", max(times) - min(times)
    if launch := ends.get("launch"):
        yield "c3", launch["c3"]
        if "declination" in launch:
            yield "declination", math.degrees(launch["declination"])
    if "v_infinity" in ends.get("arrival", {}):
        yield "arrival_v_infinity", ends["arrival"]["v_infinity"]


def _columns(model: OrbitalModel, rows: list[Row]) -> Columns:
    import numpy as np

    optional = [k for k in ("c3", "declination", "arrival_v_infinity") if any(k in r for r in rows)]
    columns: Columns = {key: [row[key] for row in rows] for key in ("name", "status")}
    for key in ("objective", "departure", "arrival", "flight_time", *optional):
        columns[key] = np.array([row.get(key, math.nan) for row in rows])
    if calendar := Calendar.of(model.epoch):
        for key in ("departure", "arrival"):
            dates = calendar.dates(np.nan_to_num(columns[key]))
            columns[key] = np.where(np.isnan(columns[key]), np.datetime64("NaT"), dates)
    return columns | {"message": [row.get("message", "") for row in rows]}
