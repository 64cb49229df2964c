"""The porkchop: a two-burn transfer, by its departure and its flight time or arrival."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rdvopt.core.errors import InputError, unknown
from rdvopt.core.model import Model
from rdvopt.core.result import Result
from rdvopt.core.trajectory import Array, Columns
from rdvopt.plots import scales
from rdvopt.plots.cost_tables import measures, period_points
from rdvopt.plots.pair import Pair, choose_pair
from rdvopt.plots.style import BLUE, FONT_SIZE, INK, ORANGE, RED, add_legend, dress, new_figure

#: By the name that asks for it, its column in `measures`.
_SHOWN = {
    "cost": "objective",
    "c3": "c3",
    "arrival-speed": "arrival_v_infinity",
    "declination": "declination",
}
_even_levels: Any = MaxNLocator(14).tick_values
_ROUND = (1, 1.2, 1.4, 1.6, 1.8, 2, 2.25, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9)
#: The colours span at most this multiple of the least value; less where a planet's pull is priced.
_COLOURED, _COLOURED_WITH_ENDS = 10.0, 1.5
#: The minima with the best first, and the best flight for each departure, as rows (departure,
#: flight time); and the corners of the boxes that a proof left, as places in the window.
_Marks = tuple[Array, Array, Array]
_LINES = (900, 600)
#: Laid over what breaks a limit, with the colours still to be made out.
_SHADE = (0.85, 0.85, 0.85, 0.8)
#: Of the contour lines of each further quantity.
_LINE_COLOURS = (INK, "#FF5FA2", ORANGE)


class Contours(NamedTuple):
    label: str
    #: In the unit of the label, as are the levels.
    values: Array
    levels: Array
    colours: str = "viridis_r"
    #: The side on which values lie beyond the levels.
    extend: str = "max"


def _contours(pair: Pair, name: str, grid: Columns) -> Contours:
    if _SHOWN[name] not in grid:
        raise InputError("a declination needs a planet to leave")
    mission, values, kept = pair.mission, grid[_SHOWN[name]], grid["keeps_limits"]
    if name == "declination":
        return Contours("declination (deg)", values, np.arange(-90.0, 91, 10), "RdBu_r", "neither")
    if name == "c3" or (name == "cost" and pair.problem.aim == "c3"):
        label = scales.Scale(mission.unit("km²/s²"), 1.0).axis("C3")
        return Contours(label, values, _levels(values, kept, _COLOURED))
    if name == "cost" and pair.problem.aim == "delivered-mass":
        most = -float(np.nanmin(values[kept] if kept.any() else values, initial=-1.0))
        levels = _even_levels(0.3 * most, most)
        return Contours("delivered mass (kg)", -values, levels, "viridis", "min")
    ends = pair.leg.prices if name == "cost" else None
    is_parked = ends and ends.departure.escape_squared
    levels = _levels(values, kept, _COLOURED_WITH_ENDS if is_parked else _COLOURED)
    speed = scales.speed_scale(mission, levels[-1])
    label = speed.axis("Δv" if name == "cost" else "arrival speed")
    return Contours(label, values / speed.size, levels / speed.size)


def _levels(values: Array, kept: Array, coloured: float) -> Array:
    """Round values from the least up, closer together near it."""
    known = np.isfinite(values)
    shown = values[known & kept] if (known & kept).any() else values[known]
    if not shown.any():
        return np.array([0.0, 1.0])
    high = float(np.percentile(shown, 90))
    low = max(float(shown.min()), 1e-3 * high, 1e-12)
    if not shown.min():  # some flights are free
        return _even_levels(0.0, np.percentile(shown[shown > 0], 30))
    high = min(max(high, low * (1 + 1e-9)), coloured * low)
    if high < 3 * low:
        return _even_levels(low, high)
    ladder = np.outer(10.0 ** (np.floor(np.log10(low)) + np.arange(3)), _ROUND).ravel()
    return ladder[max(np.searchsorted(ladder, low) - 1, 0) : np.searchsorted(ladder, high) + 1]


def porkchop(
    subject: Model | Result,
    origin: str | None = None,
    target: str | None = None,
    departure: Sequence[Any] | None = None,
    flight_time: Sequence[Any] | None = None,
    *,
    arrival: Sequence[Any] | None = None,
    against: str | None = None,
    show: str | Sequence[str] = "cost",
    launch_period: bool = False,
) -> Figure:
    """The map of one pair of bodies: by default the chaser and the first body that it meets.

    `departure`, `flight_time` and `arrival` are ranges, each two values as a scenario would write
    them. The departure is drawn `against` the "flight-time", or the "arrival" if that has a range.
    `show` is any of "cost", "c3", "arrival-speed" and "declination": the first is coloured, and the
    others are lines. `launch_period` adds a panel of the best cost for each day. A result adds its
    own leg, and the boxes that its proof left.
    """
    names = [show] if isinstance(show, str) else list(dict.fromkeys(show))
    for name in names or [""]:
        if name not in _SHOWN:
            raise InputError(unknown("quantity to show", name, _SHOWN))
    pair = choose_pair(subject, origin, target, departure, flight_time, arrival, against)
    boxes = pair.placed(_box_corners(subject if pair.flown is not None else None))
    closer = _around(boxes.reshape(-1, 2), pair.window)
    figure = new_figure(7.0 if closer is None else 10.0, 6.2 if launch_period else 4.6)
    grid = figure.add_gridspec(1 + launch_period, 3, height_ratios=[3, 1][: 1 + launch_period])
    minima, costs = pair.local_minima()
    period = period_points(pair) if launch_period else np.empty((0, 2))
    marks, wide = (minima, period, boxes), slice(None if closer is None else 2)
    axes = figure.add_subplot(grid[0, wide])
    _draw(axes, pair, pair.window, names, marks, _title(pair, costs))
    if closer is not None:
        _draw(figure.add_subplot(grid[0, 2]), pair, closer, names, marks, "What the proof left")
    if launch_period:
        _draw_period(figure.add_subplot(grid[1, wide], sharex=axes), pair, period)
    add_legend(figure, 4 if closer is None else 6)
    return figure


def _title(pair: Pair, costs: Array) -> str:
    title = " to ".join(map(scales.shown, pair.names))
    if not len(costs):
        return title
    best = float(pair.problem.objective_of(costs)[0])
    if pair.problem.aim == "delivered-mass":
        return f"{title}: most mass {-best:.5g} kg"
    if pair.problem.aim == "c3":
        return f"{title}: least C3 {best:.5g} {pair.mission.unit('km²/s²')}".rstrip()
    return f"{title}: least Δv {scales.speed_scale(pair.mission, best).written(best, 5)}"


def _box_corners(result: Any) -> Array:
    try:
        rows = result.statistics.get("boxes") if result else None
        boxes = np.array(rows or [], dtype=float).reshape(-1, 2, 2)
    except (AttributeError, TypeError, ValueError):
        raise InputError("the result is damaged: statistics.boxes is not rows of four") from None
    boxes = boxes[np.isfinite(boxes).all(axis=(1, 2))]
    return np.stack([boxes[:, 0, [0, 1, 1, 0]], boxes[:, 1, [0, 0, 1, 1]]], axis=-1)


def _around(places: Array, window: Array) -> Array | None:
    """A window on some places, if they would be too small to see in the full one."""
    if not len(places):
        return None
    low, high = places.min(axis=0), places.max(axis=0)
    share = (high - low) / np.ptp(window, axis=1)
    if not np.all((share > 0) & (share < 0.2)):
        return None
    return np.column_stack([np.maximum(low - (high - low) / 2, 0.0), high + (high - low) / 2])


def _shade(axes: Axes, pair: Pair, window: Array, names: Sequence[str], extent: Any) -> None:
    sizes = _LINES if window is pair.window else (200, 200)
    shares = [(np.arange(size) + 0.5) / size for size in sizes]
    points = pair.points(
        *(low + (high - low) * s for (low, high), s in zip(window, shares, strict=True))
    )
    found = measures(pair, points.reshape(-1, 2), has_speeds=list(names) != ["cost"])
    grid = {key: values.reshape(sizes[::-1]) for key, values in found.items()}
    if pair.is_by_arrival:
        outside = (points[..., 1] < pair.flights[0]) | (points[..., 1] > pair.flights[1])
        for values in (own for own in grid.values() if own.dtype != bool):
            values[outside] = np.nan
    _explain_blanks(axes, pair, points)
    filled, *lined = (_contours(pair, name, grid) for name in names)
    look: dict[str, Any] = {"extent": extent, "origin": "lower", "aspect": "auto"}
    look |= {"interpolation": "antialiased", "interpolation_stage": "rgba"}
    norm = BoundaryNorm(filled.levels, 256, extend=filled.extend)  # type: ignore[arg-type]
    image = axes.imshow(filled.values, colormaps[filled.colours], norm, **look)
    if (broken := np.isfinite(filled.values) & ~grid["keeps_limits"]).any():
        axes.imshow(np.where(broken[..., None], _SHADE, [*_SHADE[:3], 0.0]), **look)
        axes.fill([], [], color=_SHADE, label="breaks a limit")
    bar = axes.figure.colorbar(
        image, ax=axes, pad=0.02, aspect=30, ticks=norm.boundaries, format="%.10g"
    )
    dress(bar.ax, ylabel=filled.label)
    # Lines would bury the colours where those have run out, and say nothing of use there.
    values, levels = filled.values, filled.levels
    in_range = values >= levels[0] if filled.extend == "min" else values <= levels[-1]
    for each, colour in zip(lined, _LINE_COLOURS, strict=False):
        _outline(axes, each, in_range, colour, extent)


def _explain_blanks(axes: Axes, pair: Pair, points: Array) -> None:
    (shortest, longest), flights = pair.flights, points[..., 1]
    scale = scales.time_scale(pair.mission, longest)
    reasons = {
        f"flight under {scale.written(shortest)}": (flights > 0) & (flights < shortest),
        f"flight over {scale.written(longest)}": flights > longest,
        "after the horizon": points.sum(axis=-1) > pair.leg.horizon,
    }
    if blank := [reason for reason, where in reasons.items() if where.any()]:
        axes.fill([], [], facecolor="w", edgecolor=INK, linewidth=0.5, label=", or ".join(blank))


def _date_axis(pair: Pair, name: str, first: float) -> str:
    """Ticks name a year only where it begins, so the label has the first date."""
    date = scales.moment(pair.mission, first, math.inf)
    return name if pair.mission.epoch is None else f"{name}, from {date}"


def _outline(axes: Axes, shown: Contours, where: Array, colour: str, extent: Any) -> None:
    values = np.ma.masked_where(~(where & np.isfinite(shown.values)), shown.values)
    if values.count():
        levels = shown.levels[1::2] if len(shown.levels) > 10 else shown.levels
        look = {"colors": colour, "linewidths": 0.7, "extent": extent, "origin": "lower"}
        lines = axes.contour(values, levels, negative_linestyles="dashed", **look)
        axes.clabel(lines, fmt="%g", fontsize=FONT_SIZE - 1, inline_spacing=2)
        axes.plot([], [], color=colour, linewidth=1.2, label=shown.label)


def _draw(
    axes: Axes, pair: Pair, window: Array, names: Sequence[str], marks: _Marks, title: str
) -> None:
    across, dates = (scales.TimeAxis(pair.mission, end) for end in pair.window[:, 1])
    flights = scales.time_scale(pair.mission, pair.window[1, 1])

    def on_axes(places: Array) -> Array:
        heights = dates(places[..., 1]) if pair.is_by_arrival else places[..., 1] / flights.size
        return np.stack([across(places[..., 0]), heights], axis=-1)

    def mark(points: Array, symbol: str, label: str, **look: Any) -> None:
        places, margin = pair.placed(points), 1e-9 * window[:, 1]
        places = places[
            ((window[:, 0] - margin <= places) & (places <= window[:, 1] + margin)).all(axis=1)
        ]
        if len(places):
            axes.plot(*on_axes(places).T, symbol, label=label, mec=INK, clip_on=False, **look)

    (minima, period, boxes), extent = marks, on_axes(window.T).T.ravel().tolist()
    _shade(axes, pair, window, names, extent)
    if len(boxes):
        look: dict[str, Any] = {"facecolors": "none", "edgecolors": RED, "linewidths": 0.5}
        corners = list(on_axes(boxes))
        axes.add_collection(PolyCollection(corners, label="box left by the proof", **look))
    mark(period, ".", "best flight of each day", ms=4.0, mfc=RED, mew=0.0)
    mark(minima[1:], "o", "local minimum", ms=3.2, mfc="w", mew=0.6)
    mark(minima[:1], "*", "optimum", ms=12, mfc=RED, mew=0.6, zorder=4)
    if pair.flown is not None:
        mark(pair.flown[None], "o", "the result's leg", ms=13, mfc="none", mew=1.0)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    axes.ticklabel_format(useOffset=False)
    if window is not pair.window:
        axes.locator_params(axis="x", nbins=3)
    dress(axes, ylabel=flights.axis("flight time"), title=title)
    name = _date_axis(pair, "departure", window[0, 0]) if window is pair.window else "departure"
    across.mark(axes.xaxis, name)
    if pair.is_by_arrival:
        dates.mark(axes.yaxis, _date_axis(pair, "arrival", window[1, 0]))


def _draw_period(axes: Axes, pair: Pair, points: Array) -> None:
    shown = _contours(pair, "cost", measures(pair, points, has_speeds=False, is_map=False))
    across = scales.TimeAxis(pair.mission, pair.window[0, 1])
    known = shown.values[np.isfinite(shown.values)]
    marker = "o" if len(known) == 1 else ""  # one day makes no line
    axes.plot(across(points[:, 0]), shown.values, f"{marker}-", color=BLUE, lw=1.2, clip_on=False)
    if len(known) and 0 < 10 * known.min() < known.max():
        axes.set_yscale("log")
    axes.grid(linewidth=0.3)
    dress(axes, ylabel=shown.label)
    across.mark(axes.xaxis, "departure")
