"""An approach in the target's axes, from two sides; and the range against time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.patches import Ellipse
from matplotlib.ticker import LogLocator
from scipy.interpolate import make_interp_spline
from scipy.spatial import ConvexHull

from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.mission.zone import Zone
from rdvopt.models.proximity import Proximity, checks
from rdvopt.plots import scales
from rdvopt.plots.style import BLUE, GREEN, GREY, INK, ORANGE, RED, dress

_NAMES = "radial", "along-track", "cross-track"
_RADIAL, _ALONG, _CROSS = range(3)
#: A close view reaches so many times as far as the zone.
_CLOSE = 2.5
_FLIGHT: dict[str, Any] = {"color": BLUE, "lw": 1.3, "label": "flight", "zorder": 3}
_DRIFT: dict[str, Any] = {"color": ORANGE, "lw": 0.7, "label": "drift if a burn is missed"}
_AFTER: dict[str, Any] = {"color": GREEN, "lw": 0.8, "label": "orbit at the goal", "ls": "--"}
_ZONE: dict[str, Any] = {"color": RED, "alpha": 0.15, "lw": 0, "label": "keep-out zone"}


class _Curve(NamedTuple):
    style: dict[str, Any]
    times: Array
    places: Array
    ranges: Array


def _curves(model: Proximity, answer: Trajectory) -> Iterator[_Curve]:
    parts = [(_FLIGHT if p.missed is None else _DRIFT, p) for p in checks.stretches(model, answer)]
    if not (model.goal.position or model.target.has_ephemeris):
        after = checks.flown(model, answer).end, answer.duration, model.period(model.target)
        parts.append((_AFTER, checks.stretch(model, None, *after)))
    for style, (_, times, states, frame) in parts:
        values = np.hstack([frame.relative(states)[:, :3], frame.places(states)])
        if np.diff(times).min() > 0:
            finer = np.interp(np.arange(8 * len(times) - 7) / 8, np.arange(len(times)), times)
            times, values = finer, make_interp_spline(times, values, 5)(finer)
        yield _Curve(style, times, values[:, :3], np.linalg.norm(values[:, 3:], axis=1))


def _length(model: Proximity, reach: float) -> scales.Scale:
    if model.center.is_canonical:
        return scales.Scale("", 1.0)
    return scales.Scale("km", 1.0) if reach > 3 else scales.Scale("m", 1e-3)


def draw_sides(figure: Figure, place: SubplotSpec, model: Any, answer: Trajectory) -> None:
    """The whole flight, with a close view beside it where the zone would be too small to see."""
    curves, zone = list(_curves(model, answer)), model.zone
    ends = np.array([model.begins]), np.array([answer.duration])
    start, goal = map(model.relative, (None, model.goal), ends)
    flown = np.vstack([start[:, :3], *(c.places for c in curves if c.style is not _DRIFT)])
    near = _CLOSE * zone.semi_axes.max() if zone else 0.0
    shown = [np.vstack([flown, near / _CLOSE * np.eye(3), -near / _CLOSE * np.eye(3)])]
    if zone and np.abs(flown).max() > 2 * near:
        shown.append(np.array([[-near] * 3, [near] * 3]))
    second = (_CROSS, _RADIAL) if model.goal.safety_ellipse else (_ALONG, _CROSS)
    grid = place.subgridspec(2, len(shown), width_ratios=[1.6, 1.0][: len(shown)])
    for row, side in enumerate([[_ALONG, _RADIAL], list(second)]):
        for column, extent in enumerate(shown):
            axes, length = (
                figure.add_subplot(grid[row, column]),
                _length(model, np.abs(extent).max()),
            )
            dress(axes, *(length.axis(_NAMES[k]) for k in side))
            to_page = np.eye(3)[:, side] / length.size
            for curve in curves:
                axes.plot(*(curve.places @ to_page).T, **curve.style)
            if zone:
                _draw_zone(axes, zone, to_page)
            marks: dict[str, Any] = {
                "target": (np.zeros((1, 3)), "+", {"color": INK}),
                "start": (start[:, :3], "s", {"mfc": "w", "mec": GREEN}),
                "goal": (goal[:, :3], "o", {"mfc": "w", "mec": INK}),
                "burn": (model.burn_places(answer), ".", {"color": RED}),
            }
            for label, (points, shape, style) in marks.items():
                axes.plot(*(points @ to_page).T, shape, ms=6, label=label, zorder=5, **style)
            _frame(axes, extent @ to_page, is_true_shape=bool(column or (zone and not shown[1:])))


def _frame(axes: Axes, points: Array, is_true_shape: bool) -> None:
    """A drift may run far off the picture."""
    low, high = points.min(axis=0), points.max(axis=0)
    room = 0.08 * np.maximum(high - low, 0.02 * (high - low).max() or 1.0)
    axes.dataLim.set_points(np.array([low - room, high + room]))
    axes.margins(0.0)
    if is_true_shape:
        axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()


def _draw_zone(axes: Axes, zone: Zone, to_page: Array) -> None:
    axes.add_patch(Ellipse((0, 0), *(2 * zone.semi_axes @ to_page), **_ZONE))
    if zone.axis is not None:
        turn, across = np.linspace(0, 2 * np.pi, 60), np.linalg.svd(zone.axis[None])[2][1:]
        ring = np.column_stack([np.cos(turn), np.sin(turn)]) @ across
        tilts = np.linspace(0, zone.half_angle, 12)[:, None, None]
        ways = (np.cos(tilts) * zone.axis + np.sin(tilts) * ring).reshape(-1, 3)
        cap = ways / np.linalg.norm(ways / zone.semi_axes, axis=1, keepdims=True)
        points = np.vstack([np.zeros(3), cap]) @ to_page
        outline = points[ConvexHull(points, qhull_options="QJ").vertices]
        axes.fill(*outline.T, facecolor="#DFF2EA", edgecolor=GREEN, lw=0.5, label="corridor")


def ranges(axes: Axes, model: Any, answer: Trajectory, x: scales.TimeAxis) -> None:
    curves = [curve for curve in _curves(model, answer) if curve.style is not _AFTER]
    length = _length(model, max((c.ranges.max() for c in curves if c.style is _FLIGHT), default=0))
    for curve in curves:
        axes.plot(x(curve.times), curve.ranges / length.size, **curve.style)
    if zone := model.zone:
        axes.set_yscale("log", subs=[])
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        edge = zone.size / length.size
        axes.set_ylim(bottom=np.clip(axes.get_ylim()[0], edge / 1000, edge / 2))
        axes.axhspan(axes.get_ylim()[0], edge, **_ZONE)
        axes.grid(axis="y", color=GREY, linewidth=0.3)
    dress(axes, ylabel=length.axis("range"))
