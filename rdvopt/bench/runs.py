"""A comparison's runs: their table, the folder that keeps them, and their scores."""

import io
import json
import math
import numbers
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rdvopt.core.errors import InputError, unknown
from rdvopt.core.files import PathLike
from rdvopt.core.meter import POINTS
from rdvopt.core.report import printable
from rdvopt.core.trajectory import Array
from rdvopt.io.text import MAX_TABLE_BYTES, read_text
from rdvopt.io.writing import write_columns

Row = dict[str, Any]
COLUMNS = [
    *("scenario", "solver", "seed", "status", "objective", "bound", "bound_over", "wall_time"),
    *("cpu_time", "compilation_time", "preparation_time", "evaluations", "reason", "history"),
    *("found_by", "start_objective", "evaluation_unit", "variables"),
    *("time_limit", "max_evaluations"),
]
_TEXT = ("scenario", "solver", "status", "bound_over", "reason", "found_by", "evaluation_unit")
_INTEGERS = ("evaluations", "variables", "max_evaluations")
_REACHED = ("target", "time_to_target", "evaluations_to_target")
TOLERANCE = 1e-4
Targets = Mapping[str, float] | None
#: The column of a history that holds each measure of cost.
MEASURES = {"time": 0, "evaluations": 1}
#: An objective this small is rounding, and the excess over it is taken as it is.
_ZERO = 1e-12


def write_table(path: Path, table: pd.DataFrame) -> None:
    write_columns(path, table.astype(object).where(table.notna(), "").to_dict("list"))


def make_folder(path: Path, named: PathLike) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write in {named}: {error.strerror}") from None


def runs_table(rows: list[Row]) -> pd.DataFrame:
    """With what each run took to reach the target, so that a summary needs no histories."""
    table = pd.DataFrame(rows, columns=COLUMNS)
    floats = set(COLUMNS) - {*_TEXT, *_INTEGERS, "seed", "history"}
    table = table.astype(dict.fromkeys(floats, float) | dict.fromkeys(_INTEGERS, "Int64"))
    if not rows:
        return table
    scores = Scores(table.assign(**{name: [row.get(name) for row in rows] for name in _REACHED}))
    reached = scores.thresholds(), scores.cost("time"), scores.cost("evaluations")
    return table.assign(
        **{name: own.where(own < math.inf) for name, own in zip(_REACHED, reached, strict=True)}
    )


def saved_row(path: Path) -> Row | None:
    with suppress(FileNotFoundError, ValueError):
        row = json.loads(path.read_bytes())
        if isinstance(row, dict) and {"scenario", "solver", "seed", "history"} <= row.keys():
            return row
    return None


def load_runs(folder: PathLike) -> pd.DataFrame:
    """The table that `benchmark` returned, from the folder that it wrote or from its `runs.csv`.

    It has the runs that `runs.csv` lists, each with its history from the folder `runs`.
    """
    path = Path(folder, "runs.csv") if Path(folder).is_dir() else Path(folder)
    saved = defaultdict(list)
    # The folder may also hold the runs of earlier comparisons, under other budgets or options.
    for file in sorted(path.parent.glob("runs/[!.]*.json"), key=lambda file: -file.stat().st_mtime):
        if row := saved_row(file):
            saved[_identity(row)].append(row)
    rows = _listed(path)
    return runs_table([next((s for s in saved[_identity(r)] if _is_same(s, r)), r) for r in rows])


def _identity(row: Row) -> tuple[str, str, int]:
    return printable(row["scenario"]).strip(), printable(row["solver"]).strip(), row["seed"]


def _is_same(saved: Row, listed: Row) -> bool:
    """To the digits that a spreadsheet keeps."""
    return all(
        math.isclose(saved.get(name) or 0, listed.get(name) or 0, rel_tol=1e-5)
        for name in ("wall_time", "objective", "evaluations")
    )


def _listed(path: Path) -> list[Row]:
    text = read_text(path, MAX_TABLE_BYTES)
    separator = max(",;\t", key=text.partition("\n")[0].count)
    decimal = "." if separator == "," else ","
    try:
        table = pd.read_csv(io.StringIO(text), sep=separator, dtype=str, keep_default_na=False)
    except ValueError as error:
        raise InputError(f"{path} is no table of runs: {error}") from None
    table = table.rename(columns=str.strip)
    for name in ("scenario", "solver", "seed", "objective"):
        if name not in table:
            raise InputError(f"{path} is no table of runs: it has no column {name!r}")
    known = table[[name for name in table if name in (*COLUMNS, *_REACHED) and name != "history"]]
    rows = [
        {name: _cell(name, cell, decimal, f"{path}, row {number}") for name, cell in row.items()}
        for number, row in enumerate(known.to_dict("records"), 2)
        if any(row.values())
    ]
    if not rows:
        raise InputError(f"{path} lists no runs")
    return rows


def _cell(name: str, cell: str, decimal: str, place: str) -> Any:
    if name in _TEXT:  # without the apostrophe that kept a spreadsheet from running it
        text = re.sub(r"^'(?=\s*[=+\-@])", "", cell)
        return text if text or name in ("scenario", "solver", "reason") else None
    is_integer = name == "seed" or name in _INTEGERS
    if not cell.strip() and name != "seed":
        return None
    with suppress(ValueError):
        if is_integer:
            return int(re.sub(r"[.,]0\s*$", "", cell))
        return float(cell.replace(decimal, "."))
    raise InputError(f"{place}: {name} should be a {'whole ' * is_integer}number, not {cell!r:.60}")


class Scores:
    """Of a table of runs, or of a comparison's folder."""

    def __init__(
        self,
        runs: Any,
        targets: Targets = None,
        tolerance: float = TOLERANCE,
        by: str | None = None,
    ) -> None:
        runs = runs if isinstance(runs, pd.DataFrame) else load_runs(runs)
        for name in ("scenario", "solver", "seed", "objective"):
            if name not in runs:
                raise InputError(f"this is no table of runs: it has no column {name!r}")
        if runs.empty:
            raise InputError("the table has no runs")
        if not (isinstance(tolerance, numbers.Real) and 0 <= float(tolerance) < math.inf):
            raise InputError(f"the tolerance must be a fraction from 0 up, not {tolerance!r:.60}")
        for name, target in (targets or {}).items():
            if not (isinstance(target, numbers.Real) and math.isfinite(target)):
                raise InputError(f"the target of {name} must be a number, not {target!r:.60}")
        if by is not None and by not in MEASURES:
            raise InputError(unknown("measure", by, MEASURES))
        # One that is left over is no slip if each scenario has its own, as in part of a table.
        scenarios, named = set(runs["scenario"]), set(targets or {})
        if named - scenarios and scenarios - named:
            raise InputError(f"targets: {unknown('scenario', min(named - scenarios), scenarios)}")
        self.runs: pd.DataFrame = runs.reset_index(drop=True)
        self.tolerance: float = tolerance
        has_budget = bool(self.column("max_evaluations").notna().any())
        self.by: str = by or ("evaluations" if has_budget else "time")
        #: Under an evaluation limit even the last objectives depend on what was counted.
        self.needs_one_unit: bool = self.by == "evaluations" or has_budget
        self.objectives: pd.Series = self.runs["objective"].astype(float).fillna(math.inf)
        best = self.runs.groupby("scenario")["objective"].min().to_dict()
        self.goals: pd.Series = self.runs["scenario"].map(best | dict(targets or {})).astype(float)
        self.scales: pd.Series = self.goals.abs().where(self.goals.abs() > _ZERO, 1.0)

    def column(self, name: str) -> pd.Series:
        """Empty where the table lacks it, as an old one may."""
        return self.runs[name] if name in self.runs else pd.Series(np.nan, self.runs.index)

    def thresholds(self, excess: float | None = None) -> pd.Series:
        return self.goals + (self.tolerance if excess is None else excess) * self.scales + _ZERO

    @cached_property
    def histories(self) -> list[Array | None]:
        """For each run, rows of seconds, evaluations and objective; None if they are not known."""
        pairs = zip(self.column("history"), self.objectives, strict=True)
        return [_history(given, objective) for given, objective in pairs]

    def require_histories(self) -> list[Array]:
        known = [history for history in self.histories if history is not None]
        if len(known) < len(self.runs):
            raise InputError(
                "the runs' histories are missing: they are in the comparison's folder, under "
                "runs/, and rdvopt.load_runs reads them"
            )
        return known

    def cost(self, by: str) -> pd.Series:
        """What each run took to reach the target: infinite if it never did, NaN if not known."""
        thresholds = self.thresholds()
        is_listed = np.isclose(self.column("target").astype(float), thresholds, 1e-9, 0)
        listed = self.column(f"{by}_to_target").astype(float).where(is_listed)
        listed = listed.where(self.objectives <= thresholds, math.inf)
        costs = [
            known if history is None else first_within(history, threshold, by)
            for history, threshold, known in zip(self.histories, thresholds, listed, strict=True)
        ]
        return pd.Series(costs, dtype=float)

    @cached_property
    def units(self) -> dict[tuple[str, str], str]:
        """What each solver counted on each scenario; "" if it never got to count."""
        parts: dict[tuple[str, str], set[str]] = {}
        counted = self.column("evaluations").astype(float) > 0
        rows = zip(self.runs["scenario"], self.runs["solver"], strict=True)
        for key, unit, has_count in zip(rows, self.column("evaluation_unit"), counted, strict=True):
            unit = unit if isinstance(unit, str) else f"the own count of {key[1]}"
            parts.setdefault(key, set()).update(unit.split(" + ") if has_count else [])
        return {key: " + ".join(sorted(own)) for key, own in parts.items()}

    @cached_property
    def _common_units(self) -> dict[str, str]:
        tallies: dict[str, Counter[str]] = {}
        for (scenario, _), unit in self.units.items():
            tallies.setdefault(scenario, Counter()).update([unit] if unit else [])
        return {
            scenario: max(tally, key=lambda unit: (tally[unit], unit == POINTS), default="")
            for scenario, tally in tallies.items()
        }

    def unit(self, scenario: str, solver: str) -> str:
        """That of most of the others, for a solver that counted nothing."""
        return self.units[scenario, solver] or self._common_units[scenario]

    @cached_property
    def outsiders(self) -> list[tuple[str, str]]:
        """The scenario and solver wherever one counts other things than most do."""
        return [key for key in self.units if self.unit(*key) != self._common_units[key[0]]]

    def note(self, scenario: str, solver: str) -> str:
        if not (self.needs_one_unit and (scenario, solver) in self.outsiders):
            return ""
        own, common = self.unit(scenario, solver), self._common_units[scenario]
        return f"{solver} counts {own}, so it is not ranked with those that count {common}"


def _history(given: Any, objective: float) -> Array | None:
    if isinstance(given, str):  # from a table that was saved as text
        given = json.loads(given.replace("(", "[").replace(")", "]"))
    if np.ndim(given) == 0:
        return None if objective < math.inf else np.empty((0, 3))
    return np.array(given, dtype=float).reshape(-1, 3)


def first_within(history: Array, thresholds: Any, by: str) -> Any:
    """The cost at which a run first held an answer at or under each threshold."""
    costs = np.append(history[:, MEASURES[by]], math.inf)
    return costs[np.searchsorted(-history[:, 2], -thresholds) if len(history) else -1]


def quartiles(values: Array) -> Array:
    """Lower, median and upper, along the first axis, where a run with no answer is infinite."""
    found = np.quantile(np.minimum(values, 1e300), [0.25, 0.5, 0.75], axis=0)
    return np.where(found > 1e290, math.inf, found)
