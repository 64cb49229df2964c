"""The figures of an answer, with its panels against time, and of a front of answers."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from operator import attrgetter
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from rdvopt.core.errors import InputError, unknown
from rdvopt.core.report import labelled
from rdvopt.core.result import Result
from rdvopt.core.trajectory import Array, Encounter, Samples, Trajectory
from rdvopt.mission.thrust_history import spent
from rdvopt.models.orbital import OrbitalModel, flight_of
from rdvopt.plots import elements, scales
from rdvopt.plots.path import PathPanel
from rdvopt.plots.style import (
    BLUE,
    FONT_SIZE,
    GREY,
    INK,
    LITERAL,
    RED,
    add_legend,
    dress,
    new_figure,
    vehicle_colour,
)
from rdvopt.reports.flown import timeline, timelines
from rdvopt.reports.tables import Display

_INCHES_A_ROW = 0.15
_MOST_NAMED = 60
View = Literal["all", "trajectory", "history", "timeline", "node", "altitude", "longitude"]
_PATH_SIDE, _SIDES_WIDTH, _HISTORY_WIDTH = 5.4, 7.0, 4.6  # inches


class Panel(NamedTuple):
    #: Takes the axes, and the way from times to places along them.
    draw: Callable[[Axes, OrbitalModel, Trajectory, scales.TimeAxis], None]
    #: The least that it needs, in inches.
    height: float = 1.2


def _is_launched(answer: Trajectory) -> bool:
    """Whether the first encounter is the start, which it leaves with an excess velocity."""
    return (
        len(answer.encounters) > 1
        and answer.encounters[0].v_out is not None
        and not (answer.samples and answer.encounters[0].t > answer.samples.t[0])
    )


def _flybys(answer: Trajectory) -> list[Encounter]:
    """Neither a launch nor a capture, though those have a periapsis too."""
    is_captured = any(burn.t == answer.duration for burn in answer.impulses)
    passes = answer.encounters[_is_launched(answer) : -1 if is_captured else None]
    return [met for met in passes if met.periapsis]


def _suited_panels(mission: OrbitalModel, answer: Trajectory) -> list[Panel]:
    if mission.kind == "proximity":
        from rdvopt.plots.approach import ranges

        return [
            Panel(ranges, 2.0),
            Panel(_delta_v),
            *[Panel(_primer)] * ("primer" in answer.details),
        ]
    found, is_fleet, passes = [], len(answer.vehicles) > 1, _flybys(answer)
    rows = len(answer.encounters) - _is_launched(answer)
    if is_fleet or (rows > 1 and not (answer.samples and passes)):
        found.append(_timeline_panel(answer))
    found += _load_panels(mission, answer)
    if elements.is_spiral(mission, answer):
        names = "semimajor axis", "eccentricity", "inclination"
        found += [Panel(partial(elements.mean_element, name=name), 1.0) for name in names]
        if answer.encounters[1:] and elements.is_near_geostationary(mission, answer):
            found.append(Panel(elements.longitude))
        elif not elements.is_equatorial(mission, answer):
            found.append(Panel(elements.node))
        return [*found, Panel(_mass, 1.0), *[Panel(elements.shadow)] * bool(mission.shadow)]
    if answer.samples:
        switching = answer.details.get("switching_function") and not is_fleet
        return [*found, Panel(_thrust), *[Panel(_switching)] * bool(switching), Panel(_mass)]
    lines = timelines(mission, answer).values()
    revolutions = max(line.revolutions(mission.mu) for line in lines)
    if revolutions >= elements.MOST_REVOLUTIONS:
        if elements.is_near_geostationary(mission, answer):
            found.append(Panel(elements.longitude, 1.8))
        elif not mission.forces.is_keplerian and not elements.is_equatorial(mission, answer):
            found.append(Panel(elements.node, 1.8))
        found.append(Panel(elements.altitude))
    elif passes and not is_fleet:
        found.append(Panel(partial(_motion, name="speed")))
    elif rows <= 1:
        found.append(Panel(_motion))
    if answer.impulses or not found:
        found.append(Panel(_delta_v))
    if answer.details.get("primer"):
        found.append(Panel(_primer))
    return found


def _timeline_panel(answer: Trajectory) -> Panel:
    if len(answer.vehicles) > 1:
        return Panel(_vehicles, max(2 * _INCHES_A_ROW * len(answer.vehicles), 1.2))
    return Panel(_legs, max(_INCHES_A_ROW * min(len(answer.encounters), _MOST_NAMED), 1.2))


def _load_panels(mission: OrbitalModel, answer: Trajectory) -> list[Panel]:
    if mission.kind != "tour":
        return []
    from rdvopt.plots import loads

    return [Panel(draw, 0.9) for draw in loads.shown(mission, answer)]


def _stretches(
    mission: OrbitalModel, answer: Trajectory, vehicle: int | None
) -> list[tuple[float, float, bool]]:
    """When each begins and ends, and whether it is a stay with a body."""
    own = answer.of_vehicle(vehicle)
    if own.samples is None:
        arcs = timeline(mission, answer, vehicle).segments
        return [(arc.start, arc.end, arc.host is not None) for arc in arcs]
    times, firing, found = own.samples.t, np.count_nonzero(own.samples.thrust, axis=1) > 0, []
    # Where the engine runs on: the last sample of one leg has the time of the next one's first.
    runs = times[:-1][(firing[:-1] | firing[1:]) & (np.diff(times) > 0)]
    stated = zip(answer.encounters, answer.details.get("departures", ()), strict=False)
    departures = {met.t: t for met, t in stated if (met.vehicle or 0) == (vehicle or 0)}
    for start, end in pairwise([times[0], *(met.t for met in own.encounters)]):
        leaves = departures.get(end, min(runs[(runs >= start) & (runs < end)], default=start))
        if any(met.t == start and met.v_out is not None for met in own.encounters):
            leaves = start  # it is under way before its engine starts
        found += [(start, leaves, True), (leaves, end, False)]
    return found


def _vehicles(axes: Axes, mission: OrbitalModel, answer: Trajectory, x: scales.TimeAxis) -> None:
    """A row for each vehicle: its flights and stays, and whom it meets."""
    vehicles, is_few = answer.vehicles, len(answer.encounters) <= _MOST_NAMED // 3
    for row, vehicle in enumerate(vehicles):
        for start, end, stays in _stretches(mission, answer, vehicle):
            colour, width, label = (GREY, 2, "stay") if stays else (vehicle_colour(vehicle), 5, "")
            axes.hlines(row, x(start), x(end), colour, lw=width, label=label)
        for k, met in enumerate(answer.of_vehicle(vehicle).encounters):
            at = x(met.t), row
            axes.plot(*at, "o", ms=5 if is_few else 2, mfc="w", mec=INK, mew=0.8 if is_few else 0.4)
            if is_few:
                style = {"textcoords": "offset points", "fontsize": FONT_SIZE - 1, **LITERAL}
                axes.annotate(scales.shown(met.body), at, (2, (5, -11)[k % 2]), ha="right", **style)
    dress(axes, ylabel="vehicle")
    axes.set_yticks(range(len(vehicles)), list(map(str, vehicles)))
    axes.set_ylim(len(vehicles) - 0.3, -0.7)


def _series(name: str, read: Callable[[], tuple[Any, Any]]) -> Array:
    """Times and values from an answer's details, which nothing has checked if it was loaded."""
    try:
        return np.array(read(), dtype=float).reshape(2, -1)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"the result is damaged: details.{name} does not match its times"
        ) from None


def _legs(axes: Axes, mission: OrbitalModel, answer: Trajectory, x: scales.TimeAxis) -> None:
    """A row for each body: the flight to it, then the stay with it."""
    arrivals = np.array([met.t for met in answer.encounters])
    for start, end, stays in _stretches(mission, answer, answer.sole_vehicle):
        row = np.searchsorted(arrivals, start, "right") - stays
        if row >= 0:
            colour, width, label = (GREY, 2, "stay") if stays else (BLUE, 5, "")
            axes.hlines(row, x(start), x(end), colour, lw=width, label=label)
    rows = np.arange(len(arrivals))
    axes.plot(x(arrivals), rows, "o", ms=5, mfc="w", mec=INK, mew=0.8)
    named = rows[:: len(rows) // (_MOST_NAMED + 1) + 1]
    names = [f"{scales.shown(answer.encounters[row].body)}  {row + 1:\u2007>2}" for row in named]
    dress(axes)
    axes.set_yticks(named, names, fontsize=FONT_SIZE - 0.5, **LITERAL)
    axes.set_ylim(len(rows) - 0.3, -0.7)


def _motion(
    axes: Axes, mission: OrbitalModel, answer: Trajectory, x: scales.TimeAxis, name: str = "radius"
) -> None:
    """The "radius" or the "speed"."""
    rows = [np.empty((0, 3))]
    for arc in timeline(mission, answer, answer.sole_vehicle).segments:
        times = arc.times(mission.mu, 1.5)
        sizes = np.linalg.norm(arc.states(mission, times).reshape(-1, 2, 3), axis=2)
        rows.append(np.column_stack([times, sizes]))
    for met in answer.encounters[-1:]:
        if met.v_out is not None and len(rows) > 1:  # a last swing-by has no arc after it
            rows.append(np.array([[met.t, rows[-1][-1, 1], np.linalg.norm(met.v_out)]]))
    column, suited = (1, scales.length_scale) if name == "radius" else (2, scales.speed_scale)
    times, values = np.vstack(rows).T[[0, column]]
    scale = suited(mission, values.max(initial=0.0))
    axes.plot(x(times), values / scale.size, color=BLUE, linewidth=1.2)
    dress(axes, ylabel=scale.axis(name))


def _delta_v(axes: Axes, mission: OrbitalModel, answer: Trajectory, x: scales.TimeAxis) -> None:
    speed = scales.speed_scale(mission, answer.delta_v)
    burns = sorted(answer.impulses, key=attrgetter("t"))
    edges = [t for burn in burns for t in (burn.t, burn.end)]
    times = x(np.maximum.accumulate([0.0, *edges, answer.duration]))  # a fleet's burns may overlap
    spent = np.cumsum([0.0, *(burn.size for burn in burns)]).repeat(2) / speed.size
    colour = INK if answer.vehicles[1:] else RED  # red is one of a fleet's vehicles
    axes.plot(times, spent, color=colour, linewidth=1.2)
    axes.fill_between(times, spent, color=colour, alpha=0.1, linewidth=0)
    axes.set_ylim(0, 1.08 * spent[-1] or 1.0)
    dress(axes, ylabel=speed.axis("total Δv"))


def _primer(axes: Axes, mission: OrbitalModel, answer: Trajectory, x: scales.TimeAxis) -> None:
    primer = answer.details["primer"]
    times, lengths = _series("primer", lambda: (primer["t"], primer["magnitude"]))
    axes.axhline(1.0, color=GREY, linewidth=0.7)
    axes.plot(x(times), lengths, color=BLUE, linewidth=1.2)
    if len(times):
        burns = np.array([burn.t for burn in answer.impulses])
        axes.plot(x(burns), np.interp(burns, times, lengths), "o", ms=3.5, color=RED)
    axes.ticklabel_format(axis="y", useOffset=False)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, 0.95), max(high, 1.05))
    dress(axes, ylabel="primer length")


def _powered(answer: Trajectory, colour: str) -> list[tuple[Samples, str]]:
    """Each vehicle's samples and colour. A lone one has the colour given."""
    if len(vehicles := answer.vehicles) <= 1:
        return [(answer.samples, colour)] if answer.samples else []
    each = ((answer.of_vehicle(k).samples, vehicle_colour(k)) for k in vehicles)
    return [(samples, own) for samples, own in each if samples]


def _thrust(axes: Axes, mission: OrbitalModel, answer: Trajectory, x: scales.TimeAxis) -> None:
    for samples, colour in _powered(answer, RED):
        times, thrust = x(samples.t), np.linalg.norm(samples.thrust, axis=1)
        axes.plot(times, thrust, color=colour, linewidth=1.0)
        axes.fill_between(times, thrust, color=colour, alpha=0.1, linewidth=0)
    dress(axes, ylabel="thrust (N)")


def _switching(axes: Axes, mission: OrbitalModel, answer: Trajectory, x: scales.TimeAxis) -> None:
    assert answer.samples
    series = answer.samples.t, answer.details["switching_function"]
    times, values = _series("switching_function", lambda: series)
    axes.axhline(0.0, color=GREY, linewidth=0.7)
    axes.plot(x(times), values, color=BLUE, linewidth=1.2)
    dress(axes, ylabel="switching function")


def _mass(axes: Axes, mission: OrbitalModel, answer: Trajectory, x: scales.TimeAxis) -> None:
    for samples, colour in _powered(answer, INK):
        times, masses = list(samples.t), list(samples.mass)
        vehicle = 0 if samples.vehicle is None else samples.vehicle[0]
        for burn, used in zip(answer.impulses, answer.details.get("propellant", ()), strict=False):
            if (burn.vehicle or 0) == vehicle and burn.t == times[0]:
                times, masses = [burn.t, *times], [masses[0] + used, *masses]
            elif (burn.vehicle or 0) == vehicle and times[-1] > times[-2]:  # a tour has this sample
                times, masses = [*times, burn.t], [*masses, masses[-1] - used]
        axes.plot(x(np.array(times)), masses, color=colour, linewidth=1.2)
    axes.ticklabel_format(axis="y", useOffset=False)
    dress(axes, ylabel="mass (kg)")


def plot(result: Result, view: View = "all") -> Figure:
    """The trajectory, its history against time, or both side by side.

    "timeline", "node", "altitude" and "longitude" each draw that one panel against time.
    """
    mission, answer = flight_of(result, "picture")
    if view not in get_args(View):
        raise InputError(unknown("view", view, get_args(View)))
    panels = _panels(mission, answer, view)
    is_tangle = len(answer.vehicles) > 1 or elements.is_spiral(mission, answer)
    has_path = view == "trajectory" or (view == "all" and not is_tangle)
    is_near = mission.kind == "proximity"
    widths = [_SIDES_WIDTH if is_near else _PATH_SIDE] * has_path + [_HISTORY_WIDTH] * bool(panels)
    height = max(sum(panel.height for panel in panels) + 1.0, 5.0 if has_path else 3.0)
    figure = new_figure(max(sum(widths), 6.0 if has_path else 8.0), height)
    heights = [panel.height for panel in panels] or [1.0]
    grid = figure.add_gridspec(
        len(heights), len(widths), width_ratios=widths, height_ratios=heights
    )
    path = None
    if has_path and is_near:
        from rdvopt.plots.approach import draw_sides

        draw_sides(figure, grid[:, 0], mission, answer)
    elif has_path:
        path = PathPanel(figure.add_subplot(grid[:, 0]), mission, answer)
    span, stack = answer.duration or 1.0, list[Axes]()
    span += dict(mission).get("passive_safety") or 0.0  # the drifts outlast the flight
    x = scales.TimeAxis(mission, span)
    for row in range(len(panels)):
        stack.append(figure.add_subplot(grid[row, -1], sharex=stack[0] if stack else None))
    for axes, panel in zip(stack, panels, strict=True):
        panel.draw(axes, mission, answer, x)
        for met in _flybys(answer):
            axes.axvline(x(met.t), color=GREY, lw=0.7, ls=":", label="flyby", zorder=0)
        axes.tick_params(labelbottom=axes is stack[-1])
        axes.xaxis.get_offset_text().set_visible(axes is stack[-1])
    if stack:
        stack[-1].set_xlim(*x([-0.03 * span, 1.03 * span]))
        x.mark(stack[-1].xaxis)
    figure.axes[0].set_title(_headline(mission, answer), fontsize=FONT_SIZE + 2, loc="left")
    if has_path or any(axes.get_legend_handles_labels()[0] for axes in stack):
        add_legend(figure, 7 if panels else 4)
    if path:
        path.place_labels()
    return figure


def _panels(mission: OrbitalModel, answer: Trajectory, view: View) -> list[Panel]:
    if view in ("all", "history"):
        return _suited_panels(mission, answer)
    if view == "longitude" and (mission.center.body != "earth" or mission.epoch is None):
        raise InputError('a picture of longitude needs center = "earth" and an epoch')
    if view == "timeline":
        return [_timeline_panel(answer), *_load_panels(mission, answer)]
    drawn = {"node": elements.node, "altitude": elements.altitude, "longitude": elements.longitude}
    return [Panel(drawn[view], 3.0)] if view in drawn else []


def _headline(mission: OrbitalModel, answer: Trajectory) -> str:
    if answer.samples:
        cost = f"{spent(answer)[1]:.6g} kg of propellant"
    else:
        cost = f"Δv {scales.speed_scale(mission, answer.delta_v).written(answer.delta_v, 5)}"
    cost = mission._headline(answer, cost)
    fleet = f"{len(answer.vehicles)} vehicles, " if answer.vehicles[1:] else ""
    last = max((met.t for met in answer.encounters), default=answer.duration)  # a tow may follow
    return f"{fleet}{cost}, last arrival {scales.moment(mission, last, last)}"


def plot_front(front: Any) -> Figure:
    """The table of `rdvopt.front`. Its steps show the least fuel found by each duration."""
    if not len(front):
        raise InputError("the front holds no answer to draw")
    model = front["result"].iloc[0].model
    unit, size = Display(model, front["duration"].max()).time
    is_powered = "propellant" in front
    fuel = front["propellant" if is_powered else "delta_v"]
    figure = new_figure(5.5, 3.6)
    axes = figure.subplots()
    axes.step(front["duration"] / size, fuel, "o-", where="post", color=BLUE, ms=3.5, lw=1)
    if fuel.max() > 20 * fuel.min() > 0:
        axes.set_yscale("log")
        axes.yaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    axes.grid(linewidth=0.3, which="both")
    dress(
        axes,
        labelled("time of flight" if model.kind == "low-thrust" else "last arrival", unit),
        "propellant (kg)" if is_powered else labelled("delta-v", model.unit("km/s")),
        "Fuel against time",
    )
    return figure
