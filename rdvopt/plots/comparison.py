"""A comparison's curves, with each solver drawn alike in all of them."""

import math
import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from rdvopt.core.report import printable
from rdvopt.core.trajectory import Array
from rdvopt.plots.style import COLOURS, FONT_SIZE, GREY, LITERAL, add_legend, dress, new_figure

_PANELS_ACROSS = 3
#: Curves often coincide, and papers are printed in grey.
_DASHES = ("-", "--", "-.", ":", (0, (6, 2, 1, 2, 1, 2)))
_MARKERS = "osD^vP"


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
