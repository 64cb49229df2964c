"""A comparison's convergence and performance profiles."""

import math
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rdvopt.plots.style import COLOURS, GREY, add_legend, dress, new_figure, short

_FLOOR = 1e-8
_PANELS_ACROSS, _MOST_PANELS = 3, 30


def _lines(runs: Any) -> dict[str, dict[str, Any]]:
    dashes = cycle(("-", "--", "-.", ":", (0, (6, 3))))  # curves often coincide
    return {
        solver: {"color": colour, "linestyle": dash, "linewidth": 1.3, "label": f" {short(solver)}"}
        for solver, colour, dash in zip(
            runs["solver"].unique(), cycle(COLOURS), dashes, strict=False
        )
    }


def _best_by(history: list[list[float]], times: Any) -> Any:
    objectives = np.array([math.inf, *(objective for _, _, objective in history)])
    return objectives[np.searchsorted([seconds for seconds, _, _ in history], times, "right")]


def convergence(runs: Any) -> Figure:
    """For each scenario, the median and range over seeds of the excess over the best objective."""
    scenarios, lines = list(runs.groupby("scenario", sort=False))[:_MOST_PANELS], _lines(runs)
    across = min(len(scenarios), _PANELS_ACROSS)
    down = math.ceil(len(scenarios) / across)
    figure = new_figure(max(3.6 * across, 5.5), 2.8 * down + 0.6)
    for number, (name, rows) in enumerate(scenarios, 1):
        axes, best = figure.add_subplot(down, across, number), rows["objective"].min()
        dress(axes, "time (s)", "excess over the best (fraction)", short(name))
        if math.isnan(best):
            continue
        first = min(history[0][0] for history in rows["history"] if history)
        times = np.geomspace(max(0.8 * first, 1e-4), 1.2 * rows["wall_time"].max() + 1e-3, 300)
        for solver, own in rows.groupby("solver", sort=False):
            found = np.sort([_best_by(history, times) for history in own["history"]], axis=0)
            excess = np.maximum((found - best) / (abs(best) or 1.0), _FLOOR)
            excess[np.isinf(excess)] = np.nan
            axes.plot(times, excess[(len(own) - 1) // 2], drawstyle="steps-post", **lines[solver])
            shade = {"color": lines[solver]["color"], "alpha": 0.15, "linewidth": 0}
            axes.fill_between(times, excess[0], excess[-1], step="post", **shade)
        axes.set(xscale="log", yscale="log", xlim=(times[0], times[-1]), ylim=(_FLOOR / 2, None))
    if runs["objective"].notna().any():
        figure.axes[0].fill_between([], [], color=GREY, alpha=0.3, lw=0, label="range of the seeds")
        add_legend(figure, 4)
    return figure


def performance_profile(runs: Any, times_to_target: Any) -> Figure:
    """Dolan and More's profile: the share of runs at the target within a factor of the fastest."""
    fastest = times_to_target.groupby([runs["scenario"], runs["seed"]]).transform("min")
    ratios = (times_to_target / fastest.clip(lower=1e-6)).fillna(math.inf).clip(lower=1.0)
    widest = 2 * max(ratios[ratios < math.inf], default=1.0)
    figure = new_figure(5.5, 3.8)
    axes = figure.subplots()
    for solver, line in _lines(runs).items():
        own = np.sort(ratios[runs["solver"] == solver])
        factors = np.array([1.0, *own[own < math.inf], widest])
        axes.step(factors, np.searchsorted(own, factors, "right") / len(own), where="post", **line)
    axes.set_xscale("log", base=2)
    axes.set(xlim=(1, widest), ylim=(-0.03, 1.03))
    dress(
        axes,
        "time to target, as a multiple of the fastest solver's",
        "share of runs",
        "Performance profile",
    )
    add_legend(figure, 4)
    return figure
