"""Panels against time: a tour's legs, delta-v, the primer vector, thrust and mass."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.mission.base import Mission
from rdvopt.mission.timeline import timeline
from rdvopt.plots import scales
from rdvopt.plots.style import BLUE, FONT_SIZE, GREY, INK, LITERAL, RED, dress

_INCHES_A_ROW = 0.15
_MOST_NAMED = 60
#: With more, a curve of distance or speed would be a solid band.
_MOST_REVOLUTIONS = 100


class Panel(NamedTuple):
    #: Takes the axes, and the unit of their time.
    draw: Callable[[Axes, Mission, Trajectory, float], None]
    #: The least that it needs, in inches.
    height: float = 1.2


def panels(mission: Mission, answer: Trajectory) -> list[Panel]:
    if answer.samples:
        switching = [Panel(_switching)] if answer.details.get("switching_function") else []
        return [Panel(_thrust), *switching, Panel(_mass)]
    found, rows = [], len(answer.encounters)
    if rows > 1:
        found.append(Panel(_legs, max(_INCHES_A_ROW * min(rows, _MOST_NAMED), 1.2)))
    if timeline(mission, answer).revolutions(mission.mu) < _MOST_REVOLUTIONS:
        if any(met.periapsis for met in answer.encounters):
            found.append(Panel(_speed))
        elif rows <= 1:
            found.append(Panel(_distance))
    if answer.impulses or not found:
        found.append(Panel(_delta_v))
    if answer.details.get("primer"):
        found.append(Panel(_primer))
    return found


def _series(name: str, read: Callable[[], tuple[Any, Any]]) -> Array:
    """Times and values from an answer's details, which nothing has checked if it was loaded."""
    try:
        return np.array(read(), dtype=float).reshape(2, -1)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"the result is damaged: details.{name} does not match its times"
        ) from None


def _legs(axes: Axes, mission: Mission, answer: Trajectory, unit: float) -> None:
    """A row for each body: the flight to it, then the stay with it."""
    arrivals = np.array([met.t for met in answer.encounters])
    for arc in timeline(mission, answer).segments:
        row = np.searchsorted(arrivals, arc.start, "right") - (arc.host is not None)
        if row >= 0:
            colour, width, label = (GREY, 2, "stay") if arc.host else (BLUE, 5, "")
            axes.hlines(row, arc.start / unit, arc.end / unit, colour, lw=width, label=label)
    rows = np.arange(len(arrivals))
    axes.plot(arrivals / unit, rows, "o", ms=5, mfc="w", mec=INK, mew=0.8)
    named = rows[:: len(rows) // (_MOST_NAMED + 1) + 1]
    names = [f"{scales.shown(answer.encounters[row].body)}  {row + 1:\u2007>2}" for row in named]
    dress(axes)
    axes.set_yticks(named, names, fontsize=FONT_SIZE - 0.5, **LITERAL)
    axes.set_ylim(len(rows) - 0.3, -0.7)


def _motion(mission: Mission, answer: Trajectory) -> Array:
    """Rows of time, distance from the centre, and speed."""
    rows = [np.empty((0, 3))]
    for arc in timeline(mission, answer).segments:
        times = arc.times(mission.mu, 1.5)
        sizes = np.linalg.norm(arc.states(mission, times).reshape(-1, 2, 3), axis=2)
        rows.append(np.column_stack([times, sizes]))
    for met in answer.encounters[-1:]:
        if met.v_out is not None and len(rows) > 1:  # a last swing-by has no arc after it
            rows.append(np.array([[met.t, rows[-1][-1, 1], np.linalg.norm(met.v_out)]]))
    return np.vstack(rows)


def _distance(axes: Axes, mission: Mission, answer: Trajectory, unit: float) -> None:
    times, distances, _ = _motion(mission, answer).T
    length = scales.length_scale(mission, distances.max(initial=0.0))
    axes.plot(times / unit, distances / length.size, color=BLUE, linewidth=1.2)
    dress(axes, ylabel=length.axis("radius"))


def _speed(axes: Axes, mission: Mission, answer: Trajectory, unit: float) -> None:
    times, _, speeds = _motion(mission, answer).T
    speed = scales.speed_scale(mission, speeds.max(initial=0.0))
    axes.plot(times / unit, speeds / speed.size, color=BLUE, linewidth=1.2)
    dress(axes, ylabel=speed.axis("speed"))


def _delta_v(axes: Axes, mission: Mission, answer: Trajectory, unit: float) -> None:
    speed = scales.speed_scale(mission, answer.delta_v)
    times = np.array([0.0, *(burn.t for burn in answer.impulses), answer.duration]) / unit
    spent = np.cumsum([0.0, *(burn.size for burn in answer.impulses), 0.0]) / speed.size
    axes.step(times, spent, where="post", color=RED, linewidth=1.2)
    axes.fill_between(times, spent, step="post", color=RED, alpha=0.1, linewidth=0)
    axes.set_ylim(0, 1.08 * spent[-1] or 1.0)
    dress(axes, ylabel=speed.axis("total Δv"))


def _primer(axes: Axes, mission: Mission, answer: Trajectory, unit: float) -> None:
    primer = answer.details["primer"]
    times, lengths = _series("primer", lambda: (primer["t"], primer["magnitude"]))
    axes.axhline(1.0, color=GREY, linewidth=0.7)
    axes.plot(times / unit, lengths, color=BLUE, linewidth=1.2)
    if len(times):
        burns = np.array([burn.t for burn in answer.impulses])
        axes.plot(burns / unit, np.interp(burns, times, lengths), "o", ms=3.5, color=RED)
    axes.ticklabel_format(axis="y", useOffset=False)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, 0.95), max(high, 1.05))
    dress(axes, ylabel="primer length")


def _thrust(axes: Axes, mission: Mission, answer: Trajectory, unit: float) -> None:
    assert answer.samples
    times, thrust = answer.samples.t / unit, np.linalg.norm(answer.samples.thrust, axis=1)
    axes.plot(times, thrust, color=RED, linewidth=1.0)
    axes.fill_between(times, thrust, color=RED, alpha=0.1, linewidth=0)
    dress(axes, ylabel="thrust (N)")


def _switching(axes: Axes, mission: Mission, answer: Trajectory, unit: float) -> None:
    assert answer.samples
    series = answer.samples.t, answer.details["switching_function"]
    times, values = _series("switching_function", lambda: series)
    axes.axhline(0.0, color=GREY, linewidth=0.7)
    axes.plot(times / unit, values, color=BLUE, linewidth=1.2)
    dress(axes, ylabel="switching function")


def _mass(axes: Axes, mission: Mission, answer: Trajectory, unit: float) -> None:
    assert answer.samples
    axes.plot(answer.samples.t / unit, answer.samples.mass, color=INK, linewidth=1.2)
    axes.ticklabel_format(axis="y", useOffset=False)
    dress(axes, ylabel="mass (kg)")
