"""The figure of an answer."""

from typing import Literal, get_args

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdvopt.core.errors import InputError, unknown
from rdvopt.core.result import Result
from rdvopt.core.trajectory import Trajectory
from rdvopt.mission.answer import flight_of
from rdvopt.mission.base import Mission
from rdvopt.plots import history, scales
from rdvopt.plots.labels import place_labels
from rdvopt.plots.path import PathPanel
from rdvopt.plots.style import FONT_SIZE, GREY, add_legend, new_figure

View = Literal["all", "trajectory", "history"]
_PATH_SIDE, _HISTORY_WIDTH = 5.4, 4.6  # inches


def plot(result: Result, view: View = "all") -> Figure:
    """The trajectory, its history against time, or both side by side."""
    mission, answer = flight_of(result, "picture")
    if view not in get_args(View):
        raise InputError(unknown("view", view, get_args(View)))
    panels = [] if view == "trajectory" else history.panels(mission, answer)
    widths = [_PATH_SIDE] * (view != "history") + [_HISTORY_WIDTH] * bool(panels)
    height = max(sum(panel.height for panel in panels) + 1.0, 3.0 if view == "history" else 5.0)
    figure = new_figure(max(sum(widths), 6.0), height)
    heights = [panel.height for panel in panels] or [1.0]
    grid = figure.add_gridspec(
        len(heights), len(widths), width_ratios=widths, height_ratios=heights
    )
    path = None if view == "history" else PathPanel(figure.add_subplot(grid[:, 0]), mission, answer)
    stack: list[Axes] = []
    for row in range(len(panels)):
        stack.append(figure.add_subplot(grid[row, -1], sharex=stack[0] if stack else None))
    _draw_history(stack, panels, mission, answer)
    figure.axes[0].set_title(_headline(mission, answer), fontsize=FONT_SIZE + 2, loc="left")
    if path:
        add_legend(figure, 7 if panels else 4)
        figure.draw_without_rendering()
        place_labels(path.axes, path.labels, path.curves, path.arrows)
    return figure


def _draw_history(
    stack: list[Axes], panels: list[history.Panel], mission: Mission, answer: Trajectory
) -> None:
    time = scales.time_scale(mission, answer.duration)
    span = answer.duration / time.size or 1.0
    for axes, panel in zip(stack, panels, strict=True):
        panel.draw(axes, mission, answer, time.size)
        for met in answer.encounters:
            if met.periapsis is not None:
                axes.axvline(met.t / time.size, color=GREY, lw=0.7, ls=":", label="flyby", zorder=0)
        axes.tick_params(labelbottom=axes is stack[-1])
    if stack:
        stack[-1].set_xlim(-0.03 * span, 1.03 * span)
        stack[-1].set_xlabel(scales.time_axis(mission, answer.duration))


def _headline(mission: Mission, answer: Trajectory) -> str:
    if answer.samples:
        cost = f"{answer.samples.mass[0] - answer.samples.mass[-1]:.6g} kg of propellant"
    else:
        cost = f"Δv {scales.speed_scale(mission, answer.delta_v).written(answer.delta_v, 5)}"
    arrival = scales.time_scale(mission, answer.duration).written(answer.duration)
    return f"{cost}, arriving at t = {arrival}"
