"""The porkchop: the delta-v of two burns, by departure and flight time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rdvopt.core.errors import InputError
from rdvopt.core.model import Model
from rdvopt.core.result import Result
from rdvopt.core.trajectory import Array
from rdvopt.mission.answer import as_mission
from rdvopt.mission.base import Mission
from rdvopt.plots import scales
from rdvopt.plots.pair import Pair, choose_pair
from rdvopt.plots.style import INK, RED, add_legend, dress, new_figure

_LINES = (900, 600)
_LEVELS = 14
_ROUND = (1, 1.2, 1.4, 1.6, 1.8, 2, 2.25, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9)
#: The colours span at most this multiple of the least cost.
_COLOURED = 10.0
_SHADE = (0.85, 0.85, 0.85)


def porkchop(
    subject: Model | Result,
    origin: str | None = None,
    target: str | None = None,
    departure: Sequence[Any] | None = None,
    flight_time: Sequence[Any] | None = None,
) -> Figure:
    """The map of one pair of bodies: by default the chaser and the first body that it meets.

    `departure` and `flight_time` are ranges, each two values as a scenario would write them. A
    result adds its own leg, and the boxes that its proof left.
    """
    result = subject if isinstance(subject, Result) else None
    mission = as_mission(subject.model if isinstance(subject, Result) else subject, "porkchop")
    answer = result.trajectory if result else None
    pair = choose_pair(mission, answer, origin, target, departure, flight_time)
    boxes = _boxes(result) if pair.flown is not None else np.empty((0, 2, 2))
    closer = _around(boxes, pair.window)
    figure = new_figure(7.0 if closer is None else 10.0, 4.6)
    grid = figure.add_gridspec(1, 3)
    minima, costs = pair.local_minima()
    title = " to ".join(map(scales.shown, pair.names))
    if len(costs):
        title += f": least Δv {scales.speed_scale(mission, costs[0]).written(costs[0], 5)}"
    axes = figure.add_subplot(grid[:] if closer is None else grid[:2])
    _draw(axes, mission, pair, pair.window, minima, boxes, title)
    if closer is not None:
        axes = figure.add_subplot(grid[2])
        _draw(axes, mission, pair, closer, minima, boxes, "What the proof left")
    add_legend(figure)
    return figure


def _boxes(result: Result | None) -> Array:
    try:
        rows = result.statistics.get("boxes") if result else None
        boxes = np.array(rows or [], dtype=float).reshape(-1, 2, 2)
    except (AttributeError, TypeError, ValueError):
        raise InputError("the result is damaged: statistics.boxes is not rows of four") from None
    return boxes[np.isfinite(boxes).all(axis=(1, 2))]


def _around(boxes: Array, window: Array) -> Array | None:
    """A window on the boxes, if they would be specks in the whole one."""
    if not len(boxes):
        return None
    low, high = boxes[:, :, 0].min(axis=0), boxes[:, :, 1].max(axis=0)
    share = (high - low) / np.ptp(window, axis=1)
    if not np.all((share > 0) & (share < 0.2)):
        return None
    return np.column_stack([np.maximum(low - (high - low) / 2, 0.0), high + (high - low) / 2])


def _levels(costs: Array, broken: Array) -> Array:
    """Round values from the least cost up, closer together near it."""
    known = np.isfinite(costs)
    shown = costs[known & ~broken] if (known & ~broken).any() else costs[known]
    if not shown.any():
        return np.array([0.0, 1.0])
    high = float(np.percentile(shown, 90))
    low = max(float(shown.min()), 1e-3 * high, 1e-12)
    high = min(max(high, low * (1 + 1e-9)), _COLOURED * low)
    if high < 3 * low:
        return np.asarray(MaxNLocator(_LEVELS).tick_values(low, high))
    ladder = np.outer(10.0 ** (np.floor(np.log10(low)) + np.arange(3)), _ROUND).ravel()
    return ladder[max(np.searchsorted(ladder, low) - 1, 0) : np.searchsorted(ladder, high) + 1]


def _shade(axes: Axes, mission: Mission, pair: Pair, window: Array, extent: Any) -> None:
    lines = _LINES if window is pair.window else (200, 200)
    costs, broken = pair.cost_grid(window, lines)
    levels = _levels(costs, broken)
    speed = scales.speed_scale(mission, levels[-1])
    grid: dict[str, Any] = {"extent": extent, "origin": "lower", "aspect": "auto"}
    grid |= {"interpolation": "antialiased", "interpolation_stage": "rgba"}
    norm = BoundaryNorm(levels / speed.size, 256, extend="max")
    image = axes.imshow(costs / speed.size, colormaps["viridis_r"], norm, **grid)
    if broken.any():
        axes.imshow(np.where(broken[..., None], [*_SHADE, 1.0], [*_SHADE, 0.0]), **grid)
        axes.fill([], [], color=_SHADE, label="breaks a limit")
    bar = axes.figure.colorbar(
        image, ax=axes, pad=0.02, aspect=30, ticks=norm.boundaries, format="%.10g"
    )
    dress(bar.ax, ylabel=speed.axis("Δv"))


def _draw(
    axes: Axes, mission: Mission, pair: Pair, window: Array, minima: Array, boxes: Array, title: str
) -> None:
    across, up = (scales.time_scale(mission, end) for end in pair.window[:, 1])
    units = np.array([across.size, up.size])
    extent = (window / units[:, None]).ravel().tolist()
    _shade(axes, mission, pair, window, extent)
    if len(boxes):
        corners = np.stack([boxes[:, 0, [0, 1, 1, 0]], boxes[:, 1, [0, 0, 1, 1]]], axis=-1) / units
        look: dict[str, Any] = {"facecolors": "none", "edgecolors": RED, "linewidths": 0.5}
        axes.add_collection(PolyCollection(list(corners), label="box left by the proof", **look))

    def mark(points: Array, symbol: str, label: str, **look: Any) -> None:
        points = points[((window[:, 0] <= points) & (points <= window[:, 1])).all(axis=1)]
        if len(points):
            axes.plot(*(points / units).T, symbol, label=label, mec=INK, clip_on=False, **look)

    mark(minima[1:], "o", "local minimum", ms=3.2, mfc="w", mew=0.6)
    mark(minima[:1], "*", "optimum", ms=12, mfc=RED, mew=0.6, zorder=4)
    if pair.flown is not None:
        mark(pair.flown[None], "o", "the result's leg", ms=13, mfc="none", mew=1.0)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    axes.ticklabel_format(useOffset=False)
    if window is not pair.window:
        axes.locator_params(axis="x", nbins=3)
    departure = scales.time_axis(mission, pair.window[0, 1], "departure")
    dress(
        axes,
        departure if window is pair.window else across.axis("departure"),
        up.axis("flight time"),
        title,
    )
