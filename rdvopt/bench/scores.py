"""A comparison's runs against its targets: who reached them, at what cost, and in what unit."""

import json
import math
import numbers
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rdvopt.core.errors import InputError, unknown
from rdvopt.core.meter import POINTS
from rdvopt.core.trajectory import Array

TOLERANCE = 1e-4
Targets = Mapping[str, float] | None
#: The column of a history that holds each measure of cost.
MEASURES = {"time": 0, "evaluations": 1}
#: An objective this small is rounding, and the excess over it is taken as it is.
_ZERO = 1e-12


class Scores:
    def __init__(
        self,
        runs: pd.DataFrame,
        targets: Targets = None,
        tolerance: float = TOLERANCE,
        by: str | None = None,
    ) -> None:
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
        self._has_budget: bool = bool(self.column("max_evaluations").notna().any())
        self.by: str = by or ("evaluations" if self._has_budget else "time")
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

    @property
    def needs_one_unit(self) -> bool:
        """Under an evaluation limit even the last objectives depend on what was counted."""
        return self.by == "evaluations" or self._has_budget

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
