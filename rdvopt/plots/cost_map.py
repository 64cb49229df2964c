"""The porkchop: the delta-v of two burns, by departure and flight time."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from rdvopt.astro.leg_costs import COST, VIOLATION
from rdvopt.core.errors import InputError
from rdvopt.core.model import Model
from rdvopt.core.result import Result
from rdvopt.core.trajectory import Array
from rdvopt.mission.answer import as_mission
from rdvopt.mission.base import Mission
from rdvopt.models.leg_guesses import leg_guesses
from rdvopt.plots import scales
from rdvopt.plots.pair import Pair, choose_pair
from rdvopt.plots.style import FONT_SIZE, INK, RED, add_legend, dress, new_figure

_LINES = (900, 600)
_LEVELS = 14
#: The colours span at most this multiple of the least cost.
_COLOURED = 10.0
_MOST_MINIMA = 300
_SHADE = (0.88, 0.88, 0.88, 0.8)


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
    panels = (
        figure.subplots(1, 1, squeeze=False)
        if closer is None
        else figure.subplots(1, 2, squeeze=False, width_ratios=[2, 1])
    )
    minima, costs = _minima(pair)
    title = " to ".join(map(scales.shown, pair.names))
    if len(costs):
        title += f": least Δv {scales.speed_scale(mission, costs[0]).written(costs[0], 5)}"
    views = [(pair.window, title), (closer, "What the proof left")]
    for axes, (window, heading) in zip(panels[0], views, strict=False):
        assert window is not None
        _draw(axes, mission, pair, window, minima, boxes, heading)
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
    if (
        not (0 < (high - low) / np.ptp(window, axis=1)).all()
        or ((high - low) > 0.2 * np.ptp(window, axis=1)).any()
    ):
        return None
    return np.column_stack([np.maximum(low - (high - low) / 2, 0.0), high + (high - low) / 2])


def _minima(pair: Pair) -> tuple[Array, Array]:
    """The cheapest distinct ones in the window that keep the limits, and their costs."""
    leg = pair.over(np.minimum(pair.window, [[pair.leg.latest], [pair.leg.longest]]))
    lower = np.maximum(leg.lower, pair.window[:, 0])
    if (lower > leg.upper).any():
        return np.empty((0, 2)), np.empty(0)
    found = [leg.descend(starts, lower) for starts in leg_guesses(leg)]
    points, costs, broken = map(np.concatenate, zip(*found, strict=True))
    order = np.flatnonzero((broken == 0) & np.isfinite(costs))
    order = order[np.argsort(costs[order], kind="stable")]
    cells = np.round(points[order] / np.ptp(pair.window, axis=1) * 300)
    order = order[np.sort(np.unique(cells, axis=0, return_index=True)[1])][:_MOST_MINIMA]
    return points[order], costs[order]


def _costs(pair: Pair, window: Array, lines: tuple[int, int]) -> tuple[Array, Array]:
    """By flight time and departure: the cost, NaN past the horizon, and where a limit is broken."""
    axes = [
        low + (high - low) * (np.arange(n) + 0.5) / n
        for (low, high), n in zip(window, lines, strict=True)
    ]
    points = np.stack(np.meshgrid(*axes), axis=-1)
    costs, broken = np.full(points.shape[:2], np.nan), np.zeros(points.shape[:2], dtype=bool)
    leg = pair.leg
    for row, line in enumerate(points):
        timely = line.sum(axis=1) <= leg.horizon
        arcs = leg.cheapest(line[timely])
        bad = ~(arcs[:, VIOLATION] == 0)
        arcs[bad] = leg.cheapest(line[timely][bad], 0.0)
        costs[row, timely] = arcs[:, COST]
        broken[row, timely] = bad | (line[timely] > [leg.latest, leg.longest]).any(axis=1)
    return np.where(np.isfinite(costs), costs, np.nan), broken


def _levels(costs: Array, broken: Array) -> Array:
    """Round values from the least cost up, closer together near it."""
    known = costs[np.isfinite(costs)]
    if not len(known):
        return np.array([0.0, 1.0])
    kept = costs[np.isfinite(costs) & ~broken]
    high = float(np.percentile(known, 90))
    low = max(float((kept if len(kept) else known).min()), 1e-3 * high, 1e-12)
    high = min(
        max(high, float(np.percentile(kept, 90)) if len(kept) else 0, low * (1 + 1e-9)),
        _COLOURED * low,
    )
    if high < 1.5 * low:
        return np.asarray(MaxNLocator(_LEVELS).tick_values(low, high))
    rough = np.geomspace(low, high, _LEVELS)
    steps = 10.0 ** np.floor(np.log10(0.9 * np.gradient(rough)))
    return np.unique(np.floor(rough / steps) * steps)


def _shade(axes: Axes, mission: Mission, pair: Pair, window: Array, extent: Any) -> AxesImage:
    lines = _LINES if window is pair.window else (200, 200)
    costs, broken = _costs(pair, window, lines)
    levels = _levels(costs, broken)
    speed = scales.speed_scale(mission, levels[-1])
    grid: dict[str, Any] = {"extent": extent, "origin": "lower", "aspect": "auto"}
    grid |= {"interpolation": "antialiased", "interpolation_stage": "rgba"}
    norm = BoundaryNorm(levels / speed.size, 256, extend="max")
    image = axes.imshow(costs / speed.size, colormaps["viridis_r"], norm, **grid)
    if broken.any():
        axes.imshow(
            broken[..., None] * np.array(_SHADE) + ~broken[..., None] * np.array([*_SHADE[:3], 0]),
            **grid,
        )
        axes.fill([], [], color=_SHADE[:3], label="breaks a limit")
    bar = axes.figure.colorbar(
        image, ax=axes, pad=0.02, aspect=30, ticks=norm.boundaries, format="%.10g"
    )
    dress(bar.ax, ylabel=speed.axis("Δv"))
    return image


def _draw(
    axes: Axes, mission: Mission, pair: Pair, window: Array, minima: Array, boxes: Array, title: str
) -> None:
    across, up = (scales.time_scale(mission, end) for end in pair.window[:, 1])
    units = np.array([across.size, up.size])
    extent = (window / units[:, None]).ravel().tolist()
    _shade(axes, mission, pair, window, extent)
    if len(boxes):
        corners = np.stack([boxes[:, 0, [0, 1, 1, 0]], boxes[:, 1, [0, 0, 1, 1]]], axis=-1) / units
        look = {"facecolors": "none", "edgecolors": RED, "linewidths": 0.5}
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
    dress(axes, scales.time_axis(mission, across, "departure"), up.axis("flight time"), title)
