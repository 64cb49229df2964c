"""Labels placed beside their points, clear of each other and, where they can be, of curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from rdvopt.core.trajectory import Array
from rdvopt.plots.style import FONT_SIZE, INK, LITERAL

#: Gaps between a point and its label, in points.
_GAPS = np.array([6.0, 12.0, 20.0, 32.0, 48.0, 70.0, 100.0])
_ANGLES = np.linspace(0.0, 2 * np.pi, 24, endpoint=False)
#: Across and up. Two labels side by side need the more, or they read as one.
_PADDING = np.array([4.0, 1.5])
#: Where a leader line is tested against labels.
_ALONG = np.linspace(0.1, 0.9, 9)


def place_labels(
    axes: Axes, labels: Sequence[tuple[Array, str]], curves: Array, arrows: Array
) -> None:
    """Call it once the layout is settled.

    `curves` are points along what should stay visible. `arrows` are rows of a point and of an
    arrow's reach from it in inches.
    """
    per_pixel = 72.0 / axes.figure.dpi

    def on_page(points: Array) -> Array:
        return axes.transData.transform(np.reshape(points, (-1, 2))) * per_pixel

    anchors, curves = on_page(np.array([point for point, _ in labels])), on_page(curves)
    curves = np.unique(np.round(curves / 3.0), axis=0) * 3.0
    frame = axes.get_window_extent().get_points() * per_pixel
    ways = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    taken = [(anchor, np.full(2, 3.5)) for anchor in anchors]
    for tail, reach in zip(on_page(arrows[:, :2]), 72.0 * arrows[:, 2:], strict=True):
        taken += [(tail + part * reach, np.full(2, 2.0)) for part in (0.3, 0.6, 0.9)]
    written: list[tuple[Array, Array]] = []
    for (point, words), anchor in zip(labels, anchors, strict=True):
        style: dict[str, Any] = {
            "fontsize": FONT_SIZE - 0.5,
            "color": INK,
            "ha": "center",
            "va": "center",
        }
        text = axes.annotate(
            words, tuple(point), (0, 0), textcoords="offset points", **style, **LITERAL
        )
        half = np.array(text.get_window_extent().size) * per_pixel / 2 + _PADDING
        to_edge = np.min(half / np.maximum(np.abs(ways), 1e-9), axis=1)
        offsets = ((_GAPS[:, None] + to_edge)[:, :, None] * ways).reshape(-1, 2)
        centres, gaps = anchor + offsets, np.repeat(_GAPS, len(ways))
        clashes = sum((np.abs(centres - at) < half + size).all(axis=1) for at, size in taken)
        outside = ((centres - half < frame[0]) | (centres + half > frame[1])).any(axis=1)
        hidden = (np.abs(centres[:, None] - curves) < half).all(axis=2).sum(axis=1)
        leaders = anchor + (_GAPS[:, None, None] * ways).reshape(-1, 1, 2) * _ALONG[:, None]
        crossed = sum((np.abs(leaders - at) < size).all(axis=2).any(axis=1) for at, size in written)
        fouls = 1e4 * clashes + 5e3 * outside + 200 * crossed
        best = np.argmin(fouls + 4 * np.minimum(hidden, 12) + gaps)
        text.xyann = tuple(offsets[best])
        text.set(in_layout=False, zorder=9, path_effects=[withStroke(linewidth=2, foreground="w")])
        taken.append((centres[best], half))
        written.append(taken[-1])
        if gaps[best] > _GAPS[0]:
            end = gaps[best] * ways[best % len(ways)]
            line = {"arrowstyle": "-", "linewidth": 0.5, "color": INK, "shrinkA": 0, "shrinkB": 3}
            axes.annotate(
                "", tuple(point), tuple(end), textcoords="offset points", arrowprops=line
            ).set_in_layout(False)
            taken += [(anchor + part * end, np.ones(2)) for part in _ALONG]
