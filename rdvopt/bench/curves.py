"""A comparison's curves, with each solver drawn alike in all of them."""

import math
import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from rdvopt.bench.runs import MEASURES, Scores, first_within, quartiles
from rdvopt.core.meter import POINTS
from rdvopt.core.report import printable
from rdvopt.core.trajectory import Array
from rdvopt.plots.style import COLOURS, FONT_SIZE, GREY, LITERAL, add_legend, dress, new_figure

_PANELS_ACROSS = 3
#: Curves often coincide, and papers are printed in grey.
_DASHES = ("-", "--", "-.", ":", (0, (6, 2, 1, 2, 1, 2)))
_MARKERS = "osD^vP"
_MOST_PANELS = 30
#: The costs at which a curve is sampled.
_SAMPLES = 600
#: The loosest target of the distribution, as an excess, and its targets for each power of ten.
_LOOSEST, _TARGETS_A_DECADE = 10.0, 5
#: Less than this cannot be timed, or counted.
_LEAST = {"time": 1e-5, "evaluations": 1.0}


@dataclass
class Panel:
    title: str
    xlabel: str
    ylabel: str
    #: Of the x axis, which is logarithmic.
    base: int = 10
    #: By solver, the x and y of its steps.
    lines: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    #: By solver, the lower and upper quartile at those x.
    bands: dict[str, tuple[Array, Array]] = field(default_factory=dict)


@dataclass
class Chart:
    panels: list[Panel]
    solvers: list[str]
    note: str = ""
    #: The excess that counts as a success, where y is an excess; None where it is a share.
    target: float | None = None


def draw(chart: Chart) -> Figure:
    across = 2 if len(chart.panels) == 4 else min(len(chart.panels), _PANELS_ACROSS)
    down, width = math.ceil(len(chart.panels) / across), max(3.6 * across, 5.5)
    labels = {solver: f" {_wrapped(str(solver), 36)}" for solver in chart.solvers}
    longest = max(len(line) for label in labels.values() for line in label.splitlines())
    columns = max(int(width / (0.55 + 0.06 * max(longest, 10))), 1)
    legend = 0.2 * math.ceil((sum(1 + x.count("\n") for x in labels.values()) + 2) / columns)
    note = _wrapped(chart.note, int(15 * width))
    height = (2.8 * down if down * across > 1 else 3.3) + legend + 0.15 * len(note.splitlines())
    figure = new_figure(width, height)
    for number, panel in enumerate(chart.panels, 1):
        axes, letters = figure.add_subplot(down, across, number), int(12 * width / across)
        dress(
            axes, _wrapped(panel.xlabel, letters + 4), panel.ylabel, _wrapped(panel.title, letters)
        )
        _draw_panel(axes, panel, chart, labels)
    if note:
        figure.suptitle(note, fontsize=FONT_SIZE, **LITERAL)
    if drawn := [axes for axes in figure.axes if axes.lines]:
        if chart.target:
            drawn[-1].fill_between([], [], color=GREY, alpha=0.4, lw=0, label="quartiles")
            drawn[-1].plot([], [], color=GREY, lw=0.8, label="at the target")
        add_legend(figure, columns)
    return figure


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width, max_lines=4, placeholder="…")


def _draw_panel(axes: Axes, panel: Panel, chart: Chart, labels: dict[str, str]) -> None:
    if not panel.lines:
        axes.text(0.5, 0.5, "nothing to draw", ha="center", fontsize=FONT_SIZE, color=GREY)
        axes.set(xticks=[], yticks=[])
        return
    for solver, (x, y) in panel.lines.items():
        k = chart.solvers.index(solver)
        style: dict[str, Any] = {"color": COLOURS[k % len(COLOURS)], "drawstyle": "steps-post"}
        style |= {"linestyle": _DASHES[k % len(_DASHES)], "linewidth": 1.3, "markersize": 3.5}
        style |= {"marker": _MARKERS[k % len(_MARKERS)], "label": labels[solver]}
        # Markers at places of each solver's own, so that none hides another's.
        shares = (np.arange(4) + (k + 0.5) / len(chart.solvers)) / 4
        marks = x[0] * (x[-1] / x[0]) ** shares
        places = np.union1d(x, marks)
        y = np.where(y < math.inf, y, np.nan)[np.searchsorted(x, places, "right") - 1]
        axes.plot(places, y, markevery=np.searchsorted(places, marks).tolist(), **style)
    axes.set_xscale("log", base=panel.base)
    axes.set_xlim(x[0], x[-1])
    axes.grid(color=GREY, alpha=0.3, linewidth=0.5)
    if panel.base == 2:
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if x[-1] > 10 * x[0]:
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.tick_params(which="minor", labelsize=FONT_SIZE)
    if chart.target is None:
        axes.set_ylim(-0.03, 1.03)
        return
    shown = np.concatenate([side for band in panel.bands.values() for side in band])
    shown = shown[shown < math.inf] if (shown < math.inf).any() else np.array([chart.target])
    bottom, top = shown.min() / 2, 2 * shown.max()
    bottom = min(bottom, top / 20)
    axes.set(yscale="log", ylim=(bottom, top))
    axes.axhline(chart.target, color=GREY, linewidth=0.8, zorder=1)
    for solver, band in panel.bands.items():
        colour = COLOURS[chart.solvers.index(solver) % len(COLOURS)]
        # Open at the top where over a quarter of the runs have no answer yet.
        sides = np.where(panel.lines[solver][1] < math.inf, np.minimum(band, top), np.nan)
        axes.fill_between(x, sides[0], sides[1], step="post", color=colour, alpha=0.15, linewidth=0)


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
    return Chart(
        panels,
        list(scores.runs["solver"].unique()),
        " ".join(notes),
        target=max(scores.tolerance, floor),
    )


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
    return Chart([panel], list(scores.runs["solver"].unique()), note)
