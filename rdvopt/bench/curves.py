"""A comparison's curves, as numbers for `plots.comparison` to draw."""

import math
from typing import Any

import numpy as np
import pandas as pd

from rdvopt.bench.scores import MEASURES, Scores, first_within, quartiles
from rdvopt.core.meter import POINTS
from rdvopt.core.trajectory import Array
from rdvopt.plots.comparison import Chart, Panel

_MOST_PANELS = 30
#: The costs at which a curve is sampled.
_SAMPLES = 600
#: The loosest target of the distribution, as an excess, and its targets for each power of ten.
_LOOSEST, _TARGETS_A_DECADE = 10.0, 5
#: Less than this cannot be timed, or counted.
_LEAST = {"time": 1e-5, "evaluations": 1.0}


def convergence(scores: Scores) -> Chart:
    """By evaluations, solvers that count different things have panels of their own."""
    histories, by, runs = scores.require_histories(), scores.by, scores.runs
    floor = max(scores.tolerance / 100, 1e-12)
    units = [scores.unit(*key) for key in zip(runs["scenario"], runs["solver"], strict=True)]
    groups = runs.assign(unit=units if by == "evaluations" else "").groupby(
        ["scenario", "unit"], sort=False
    )
    panels = []
    for (scenario, unit), rows in list(groups)[:_MOST_PANELS]:
        panel = Panel(str(scenario), _cost_label(by, unit), "relative excess")
        goal, scale = scores.goals[rows.index[0]], scores.scales[rows.index[0]]
        costs = _span(scores, rows, [histories[k][:, MEASURES[by]] for k in rows.index])
        for solver, own in rows.groupby("solver", sort=False):
            held = np.array([_held(histories[k], costs, by) for k in own.index])
            if np.isfinite(held).any():
                lower, median, upper = np.maximum((quartiles(held) - goal) / scale, floor)
                panel.lines[solver], panel.bands[solver] = (costs, median), (lower, upper)
        panels.append(panel)
    notes = [f"The first {_MOST_PANELS} panels of {len(groups)}."] * (len(groups) > _MOST_PANELS)
    if scores.outsiders and by == "evaluations":
        notes.append("Solvers that count different things are drawn apart, and are not ranked.")
    return Chart(panels, _solvers(scores), " ".join(notes), target=max(scores.tolerance, floor))


def target_distribution(scores: Scores) -> Chart:
    """COCO's empirical distribution of the cost of each run to each target (Hansen et al. 2021)."""
    histories, (rows, note) = scores.require_histories(), _ranked(scores)
    tightest = min(max(scores.tolerance, 1e-12), _LOOSEST / 10)
    count = round(_TARGETS_A_DECADE * math.log10(_LOOSEST / tightest)) + 1
    levels = np.array([scores.thresholds(x) for x in np.geomspace(_LOOSEST, tightest, count)])
    costs = {
        k: np.broadcast_to(first_within(histories[k], levels[:, k], scores.by), count)
        for k in rows.index
    }
    title = f"{count} targets, at excesses from {_LOOSEST:g} to {tightest:g}"
    panel = Panel(title, _cost_label(scores.by, _unit(scores, rows)), "share of runs and targets")
    return _distribution(scores, rows, costs, _span(scores, rows, [*costs.values()]), panel, note)


def performance_profile(scores: Scores) -> Chart:
    """Dolan and More (2002), with each seed of each scenario as a problem."""
    rows, note = _ranked(scores)
    costs = _costs(scores, rows)
    least = costs.groupby([rows["scenario"], rows["seed"]]).transform("min")
    ratios = (costs / least).fillna(math.inf)
    span = np.array([1.0, 2 * max(ratios[ratios < math.inf], default=1.0)])
    label = f"{scores.by} to the target, as a multiple of the least of any solver"
    panel = Panel(f"Performance profile, to {scores.tolerance:g}", label, "share of runs", base=2)
    return _distribution(scores, rows, ratios, span, panel, note)


def data_profile(scores: Scores) -> Chart:
    """More and Wild (2009). The unit is what a gradient by differences costs, where it is known."""
    rows, note = _ranked(scores)
    costs, label = _costs(scores, rows), _cost_label(scores.by, _unit(scores, rows))
    variables = scores.column("variables").astype(float).groupby(scores.runs["scenario"])
    sizes = 1 + variables.transform("max")[rows.index]
    span = _span(scores, rows, [costs.to_numpy()])
    if scores.by == "evaluations" and _unit(scores, rows) == POINTS and sizes.notna().all():
        costs, label = costs / sizes, "evaluations / (variables + 1)"
        span = np.array(
            [min(costs.min() / 1.3, span[-1] / sizes.max() / 2), span[-1] / sizes.min()]
        )
    panel = Panel(f"Data profile, to {scores.tolerance:g}", label, "share of runs")
    return _distribution(scores, rows, costs, span, panel, note)


def _solvers(scores: Scores) -> list[str]:
    return list(scores.runs["solver"].unique())


def _cost_label(by: str, unit: str) -> str:
    if by == "time":
        return "time (s)"
    return "evaluations" if unit in (POINTS, "") else f"evaluations ({unit})"


def _ranked(scores: Scores) -> tuple[pd.DataFrame, str]:
    """The runs that can share an axis, and a note on those that cannot."""
    outsiders = list(dict.fromkeys(solver for _, solver in scores.outsiders))
    if not outsiders or scores.by == "time":
        return scores.runs, ""
    note = f"Not ranked, since they count other things: {', '.join(map(str, outsiders))}."
    return scores.runs[~scores.runs["solver"].isin(outsiders)], note


def _unit(scores: Scores, rows: pd.DataFrame) -> str:
    keys = set(zip(rows["scenario"], rows["solver"], strict=True))
    return ", ".join(sorted({scores.unit(*key) for key in keys} - {""}))


def _costs(scores: Scores, rows: pd.DataFrame) -> pd.Series:
    costs = scores.cost(scores.by)[rows.index]
    if costs.isna().any():
        scores.require_histories()
    return costs.clip(lower=_LEAST[scores.by])


def _held(history: Array, costs: Array, by: str) -> Array:
    """The best objective that a run held at each cost."""
    objectives = np.append(math.inf, history[:, 2])
    return objectives[np.searchsorted(history[:, MEASURES[by]], costs, "right")]


def _span(scores: Scores, rows: pd.DataFrame, events: list[Array]) -> Array:
    """Costs from the first event to the end of the longest run."""
    ends = scores.column("wall_time" if scores.by == "time" else "evaluations")[rows.index]
    known = np.concatenate([*events, ends.astype(float).to_numpy()])
    known = np.maximum(known[np.isfinite(known)], _LEAST[scores.by])
    first, last = (known.min(), known.max()) if len(known) else (1.0, 1.0)
    return np.geomspace(max(first / 1.3, _LEAST[scores.by]), max(1.15 * last, 2 * first), _SAMPLES)


def _distribution(
    scores: Scores, rows: pd.DataFrame, costs: Any, span: Array, panel: Panel, note: str
) -> Chart:
    """For each solver, the share of its costs that are at most x."""
    for solver, own in rows.groupby("solver", sort=False):
        ordered = np.sort(np.hstack([costs[k] for k in own.index]))
        steps = np.unique(np.clip([*span[[0, -1]], *ordered], span[0], span[-1]))
        panel.lines[solver] = steps, np.searchsorted(ordered, steps, "right") / len(ordered)
    return Chart([panel], _solvers(scores), note)
