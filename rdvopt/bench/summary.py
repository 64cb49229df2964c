"""What a comparison's runs say about each solver, and about each pair of them."""

import math
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from rdvopt.bench.runs import TOLERANCE, Scores, Targets, quartiles
from rdvopt.core.errors import InputError
from rdvopt.core.run import START
from rdvopt.core.trajectory import Array

_NO_COSTS = "ranked by objectives alone, as the costs to this target are in the folder's histories"
_PAIR_COLUMNS = ["scenario", "solver", "against", "chance_better", "p", "p_corrected", "better"]


def summarize(
    runs: Any, targets: Targets = None, tolerance: float = TOLERANCE, *, by: str | None = None
) -> pd.DataFrame:
    """A row for each scenario and solver, from a table of runs or from a comparison's folder.

    A run succeeds when it comes within `tolerance`, as a fraction, of the scenario's target: by
    default the best objective of the comparison. In the quartiles a run with no answer ranks last.
    `spread` is the worst objective less the best. The costs to target are medians over the runs
    that succeed, and `expected_evaluations` is COCO's expected running time: all that the runs
    spent before the target, for each success. `kept_start` counts the runs whose answer is a start
    that they were handed. `note` names a solver that cannot be ranked `by` evaluations.
    """
    scores = Scores(runs, targets, tolerance, by)
    times, counts = scores.cost("time"), scores.cost("evaluations")
    succeeded = scores.objectives <= scores.thresholds()
    marked = scores.runs.assign(
        succeeded=succeeded,
        time=times.where(succeeded),
        count=counts.where(succeeded),
        spent=counts.where(succeeded, scores.column("evaluations").astype(float).fillna(0.0)),
        cpu_time=scores.column("cpu_time"),
        kept_start=scores.column("found_by") == START,
    )
    rows = []
    for (scenario, solver), own in marked.groupby(["scenario", "solver"], sort=False):
        found, successes = own["objective"].astype(float), own["succeeded"].sum()
        lower, median, upper = quartiles(scores.objectives[own.index].to_numpy())
        rows.append(
            {"scenario": scenario, "solver": solver, "runs": len(own), "solved": found.count()}
            | {"best": found.min(), "lower_quartile": lower, "median": median}
            | {"upper_quartile": upper, "spread": found.max() - found.min()}
            | {"success_rate": successes / len(own), "time_to_target": _median(own["time"])}
            | {"evaluations_to_target": _median(own["count"])}
            | {"expected_evaluations": own["spent"].sum(skipna=False) / (successes or math.nan)}
            | {"cpu_time": _median(own["cpu_time"]), "kept_start": own["kept_start"].sum()}
            | {"evaluation_unit": scores.units[scenario, solver]}
            | {"note": scores.note(scenario, solver)}
        )
    table = pd.DataFrame(rows)
    numbers = table.select_dtypes(float)
    return table.assign(**numbers.where(numbers < math.inf))


def _median(values: pd.Series) -> float:
    return values.dropna().astype(float).median()


def rank_test(
    runs: Any,
    targets: Targets = None,
    tolerance: float = TOLERANCE,
    *,
    by: str | None = None,
    level: float = 0.05,
) -> pd.DataFrame:
    """A row for each pair of solvers on each scenario: a two-sided Mann-Whitney test of their runs.

    As in COCO, the runs that reach the target rank first, by what that cost them. The others follow
    by their objectives, which tie within `tolerance`, and a run with no answer ranks last.
    `chance_better` is the chance that a run of `solver` beats one of `against`, with a tie as a
    half (Vargha and Delaney's A). `p_corrected` is by Holm's method over the whole table, and
    `better` names the winner where that is at most `level`. `by` evaluations, solvers that count
    different things are not tested, and `note` says so.
    """
    from scipy.stats import mannwhitneyu

    if not (isinstance(level, float) and 0 < level < 1):
        raise InputError(f"the level must be a chance between 0 and 1, not {level!r:.60}")
    scores = Scores(runs, targets, tolerance, by)
    rows, costs = [], scores.cost(scores.by)
    tried = scores.runs[scores.column("status") != "unsupported"]
    for scenario, own in tried.groupby("scenario", sort=False):
        grades = pd.Series(_grades(scores.objectives[own.index], scores.tolerance), own.index)
        remark = _NO_COSTS
        if costs[own.index].notna().all():
            remark = ""
            places = costs[own.index].rank() - len(own)
            grades = grades.where(costs[own.index] == math.inf, places)
        for (one, ours), (other, theirs) in combinations(
            grades.groupby(own["solver"], sort=False), 2
        ):
            row = {"scenario": scenario, "solver": one, "against": other, "note": remark}
            units = scores.unit(scenario, one), scores.unit(scenario, other)
            if scores.needs_one_unit and units[0] != units[1]:
                row["note"] = (
                    f"{one} counts {units[0]} and {other} {units[1]}, so they are not ranked"
                )
            elif len({*ours, *theirs}) == 1:
                row |= {"chance_better": 0.5, "p": 1.0}
            else:
                losses, p = mannwhitneyu(ours, theirs)
                row |= {"chance_better": 1 - losses / (len(ours) * len(theirs)), "p": p}
            rows.append(row)
    table = pd.DataFrame(rows, columns=[*_PAIR_COLUMNS, "note"])
    table = table.astype({"chance_better": float, "p": float})
    table["p_corrected"] = holm(table["p"].dropna())
    winners = table["solver"].where(table["chance_better"] > 0.5, table["against"])
    return table.assign(better=winners.where(table["p_corrected"] <= level, ""))


def holm(p: pd.Series) -> pd.Series:
    """Holm's (1979) adjusted p-values, which bound the chance of any false finding among them."""
    return (p.sort_values() * np.arange(len(p), 0, -1)).cummax().clip(upper=1.0)


def _grades(objectives: pd.Series, tolerance: float) -> Array:
    """Integers in the objectives' order. Runs that end in one minimum must not be ranked."""
    grades, grade, ceiling = np.zeros(len(objectives)), 0, -math.inf
    for index in np.argsort(objectives.to_numpy()):
        if (objective := objectives.iloc[index]) > ceiling:
            grade, ceiling = grade + 1, objective + (tolerance * abs(objective) if tolerance else 0)
            ceiling += 1e-12
        grades[index] = grade
    return grades
