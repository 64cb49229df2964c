"""The picture of a plan's margins."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rdvopt.core.trajectory import Array
from rdvopt.models.orbital import OrbitalModel
from rdvopt.plots.scales import Scale, shown, speed_scale
from rdvopt.plots.style import BLUE, FONT_SIZE, GREY, INK, RED, dress, new_figure

#: Each flight's value, and the percentiles.
Spread = tuple[Array, Mapping[str, float]]


def margins_figure(
    mission: OrbitalModel, planned: float, delta_v: Spread, miss: Spread, body: str, offsets: Array
) -> Figure:
    """`offsets` are radial, along-track and cross-track, at the encounter with `body`."""
    figure = new_figure(9.0, 6.0)
    (costs, misses), (side, top) = figure.subplots(2, 2)
    speed, length = speed_scale(mission, planned), Scale(mission.unit("km"), 1.0)
    length = Scale("m", 1e-3) if length.symbol and miss[1]["90"] < 1.0 else length
    costs.axvline(planned / speed.size, color=GREY, linewidth=1.0, linestyle="--")
    _cumulative(
        costs, delta_v, speed, "delta-v", f"Delta-v to carry (planned: {speed.written(planned)})"
    )
    _cumulative(misses, miss, length, "miss", "Miss to expect")
    for axes, column, name in ((side, 0, "radial"), (top, 2, "cross-track")):
        points = offsets[:, [1, column]].T / length.size
        axes.plot(*points, ".", color=BLUE, markersize=3, alpha=0.6, markeredgewidth=0)
        axes.plot(0, 0, "+", color=RED, markersize=10)
        title = f"Arrivals at {shown(body)}" * (axes is side)
        dress(axes, length.axis("along-track"), length.axis(name), title)
    return figure


def _cumulative(axes: Axes, spread: Spread, scale: Scale, name: str, title: str) -> None:
    """Lost flights leave the curve short of all."""
    values, percentiles = np.sort(spread[0]), spread[1]
    percents = 100 * np.arange(1, len(values) + 1) / len(values)
    axes.step(values / scale.size, percents, where="post", color=BLUE, linewidth=1.2)
    lines = []
    for percent, value in percentiles.items():
        axes.plot(value / scale.size, float(percent), "o", color=RED, markersize=4)
        lines.append(f"{percent} %: {scale.written(value) if math.isfinite(value) else 'lost'}")
    place: dict[str, Any] = {"transform": axes.transAxes, "ha": "right", "ma": "left"}
    axes.text(0.97, 0.05, "\n".join(lines), color=INK, fontsize=FONT_SIZE + 1, **place)
    axes.set_ylim(0, 103)
    axes.ticklabel_format(axis="x", useOffset=False)
    dress(axes, scale.axis(name), "flights within it (%)", title)
