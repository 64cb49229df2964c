"""The figure of an answer."""

from typing import Literal, get_args

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdvopt.core.errors import InputError, unknown
from rdvopt.core.result import Result
from rdvopt.core.trajectory import Trajectory
from rdvopt.mission.thrust_history import spent
from rdvopt.models.orbital import OrbitalModel, flight_of
from rdvopt.plots import elements, history, scales
from rdvopt.plots.labels import place_labels
from rdvopt.plots.path import PathPanel
from rdvopt.plots.style import FONT_SIZE, GREY, add_legend, new_figure

View = Literal["all", "trajectory", "history", "timeline", "node", "altitude", "longitude"]
_PATH_SIDE, _HISTORY_WIDTH = 5.4, 4.6  # inches


def plot(result: Result, view: View = "all") -> Figure:
    """The trajectory, its history against time, or both side by side.

    "timeline", "node", "altitude" and "longitude" each draw that one panel against time.
    """
    mission, answer = flight_of(result, "picture")
    if view not in get_args(View):
        raise InputError(unknown("view", view, get_args(View)))
    panels = _panels(mission, answer, view)
    # The orbits of a whole fleet would be a tangle.
    has_path = view == "trajectory" or (view == "all" and len(answer.vehicles) <= 1)
    widths = [_PATH_SIDE] * has_path + [_HISTORY_WIDTH] * bool(panels)
    height = max(sum(panel.height for panel in panels) + 1.0, 5.0 if has_path else 3.0)
    figure = new_figure(max(sum(widths), 6.0 if has_path else 8.0), height)
    heights = [panel.height for panel in panels] or [1.0]
    grid = figure.add_gridspec(
        len(heights), len(widths), width_ratios=widths, height_ratios=heights
    )
    path = PathPanel(figure.add_subplot(grid[:, 0]), mission, answer) if has_path else None
    stack: list[Axes] = []
    for row in range(len(panels)):
        stack.append(figure.add_subplot(grid[row, -1], sharex=stack[0] if stack else None))
    _draw_history(stack, panels, mission, answer)
    figure.axes[0].set_title(_headline(mission, answer), fontsize=FONT_SIZE + 2, loc="left")
    if path or any(axes.get_legend_handles_labels()[0] for axes in stack):
        add_legend(figure, 7 if panels else 4)
    if path:
        figure.draw_without_rendering()
        place_labels(path.axes, path.labels, path.curves, path.arrows)
    return figure


def _panels(mission: OrbitalModel, answer: Trajectory, view: View) -> list[history.Panel]:
    if view in ("all", "history"):
        return history.panels(mission, answer)
    if view == "longitude" and (mission.center.body != "earth" or mission.epoch is None):
        raise InputError('a picture of longitude needs center = "earth" and an epoch')
    if view == "timeline":
        return [history.timeline_panel(answer)]
    drawn = {"node": elements.node, "altitude": elements.altitude, "longitude": elements.longitude}
    return [history.Panel(drawn[view], 3.0)] if view in drawn else []


def _draw_history(
    stack: list[Axes], panels: list[history.Panel], mission: OrbitalModel, answer: Trajectory
) -> None:
    span = answer.duration or 1.0
    x = scales.TimeAxis(mission, span)
    for axes, panel in zip(stack, panels, strict=True):
        panel.draw(axes, mission, answer, x)
        for met in history.flybys(answer):
            axes.axvline(x(met.t), color=GREY, lw=0.7, ls=":", label="flyby", zorder=0)
        axes.tick_params(labelbottom=axes is stack[-1])
    if stack:
        stack[-1].set_xlim(*x([-0.03 * span, 1.03 * span]))
        x.mark(stack[-1].xaxis)
        for axes in stack[:-1]:
            axes.xaxis.get_offset_text().set_visible(False)


def _headline(mission: OrbitalModel, answer: Trajectory) -> str:
    if answer.samples:
        cost = f"{spent(answer)[1]:.6g} kg of propellant"
    else:
        cost = f"Δv {scales.speed_scale(mission, answer.delta_v).written(answer.delta_v, 5)}"
    cost = mission._headline(answer, cost)
    fleet = f"{len(answer.vehicles)} vehicles, " if answer.vehicles[1:] else ""
    return f"{fleet}{cost}, last arrival {scales.moment(mission, answer.duration, answer.duration)}"
