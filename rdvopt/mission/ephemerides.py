"""The states of bodies that the scenario's forces do not move: planets, tables, and SGP4's."""

from pathlib import Path

import numpy as np

from rdvopt.core.calendar import Calendar
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.mission.body import Orbit
from rdvopt.mission.center import Center
from rdvopt.mission.planets import moon_states, planet_states


def ephemeris_states(
    body: Orbit, times: Array, center: Center, epoch: float | None, spk: Path | None
) -> Array:
    """Rows (r, v) in the scenario's frame, at seconds since t = 0, whose date is `epoch`.

    For a body that `has_ephemeris`, and for one with `mean_elements`.
    """
    if body.ephemeris:
        return _from_tables(body, times, center, epoch)
    if epoch is None:
        raise InputError(
            f"{body.label('the body')} needs the scenario's `epoch`, the date of t = 0"
        )
    if body.mean_elements:
        return body.mean_elements.states(epoch, times, body.label("the satellite"))
    if (body.planet, center.body) == ("moon", "earth"):
        return moon_states(epoch + times / DAY, spk)
    return planet_states(body.planet or "", epoch + times / DAY, spk)


def written_time(t: float, center: Center, epoch: float | None) -> str:
    """For a message: a date in the scenario's time scale, if it has dates."""
    calendar = Calendar.of(epoch)
    if calendar is None or not abs(calendar.epoch + t / DAY) < 7e5:
        return f"t = {t:g}" + ("" if center.is_canonical else " s")
    return f"{calendar.text(t)} {calendar.scale}"


def _from_tables(body: Orbit, times: Array, center: Center, epoch: float | None) -> Array:
    tables, elapsed = body.ephemeris or (), times - body.epoch
    owners = np.full(len(times), -1)
    # Where two stretches meet, the later one holds.
    for ends in ("reach", "span"):
        for number, table in enumerate(tables):
            first, last = getattr(table, ends)
            owners[(first <= elapsed) & (elapsed <= last) | bool(table.continued)] = number
    if (owners < 0).any():
        raise outside_table(body, times[np.argmin(owners)], center, epoch)
    states = np.empty((len(times), 6))
    for number in np.unique(owners):
        states[owners == number] = tables[number].at(elapsed[owners == number], center.mu)
    return states


def outside_table(body: Orbit, t: float, center: Center, epoch: float | None) -> InputError:
    spans = [
        " to ".join(written_time(body.epoch + end, center, epoch) for end in table.span)
        for table in (body.ephemeris or ())[:4]
    ]
    return InputError(
        f"{written_time(t, center, epoch)} is outside the span of the table of "
        f"{body.label('the body')}, {' and '.join(spans)}; keep the epoch and the horizon within "
        'it, or get a longer table (beside a `file`, motion = "integrated" takes its nearest '
        "state as an orbit)"
    )
