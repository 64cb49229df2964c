"""The states of bodies that the scenario's forces do not move: planets, tables, and SGP4's."""

from pathlib import Path

import numpy as np

from rdvopt.core.calendar import Calendar
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.dynamics.center import Center
from rdvopt.dynamics.planets import moon_states, planet_states
from rdvopt.mission.body import Orbit

#: How far a table may be off where an answer uses it, in parts of the distance and of the speed.
_COARSE, _COARSE_SPEED = 1e-6, 1e-4
#: In s. Dates that are printed to the millisecond leave this much of the motion open anyway.
_ROUNDING = 2e-3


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


def _owners(body: Orbit, times: Array, center: Center, epoch: float | None) -> Array:
    """Which of a body's tables holds at each time."""
    tables, elapsed = body.ephemeris or (), times - body.epoch
    owners = np.full(len(times), -1)
    # Where two stretches meet, the later one holds.
    for ends in ("reach", "span"):
        for number, table in enumerate(tables):
            first, last = getattr(table, ends)
            owners[(first <= elapsed) & (elapsed <= last) | bool(table.continued)] = number
    if (owners < 0).any():
        raise outside_table(body, times[np.argmin(owners)], center, epoch)
    return owners


def _from_tables(body: Orbit, times: Array, center: Center, epoch: float | None) -> Array:
    tables, elapsed = body.ephemeris or (), times - body.epoch
    owners, states = _owners(body, times, center, epoch), np.empty((len(times), 6))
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


def row_times(body: Orbit) -> Array:
    """Where the acceleration of a body that follows a table may jump."""
    spans = ((table.times, *table.span) for table in body.ephemeris or ())
    return body.epoch + np.array(
        [t for own, first, last in spans for t in own if first <= t <= last]
    )


def too_coarse(body: Orbit, name: str, t: float, center: Center, epoch: float | None) -> str | None:
    """Why a body's table does not say well enough where it is at a time, if it does not."""
    if not body.ephemeris:
        return None
    table = body.ephemeris[_owners(body, np.array([t]), center, epoch)[0]]
    error, (first, last) = table.error_at(t - body.epoch, center.mu)
    state = table.at(np.array([t - body.epoch]), center.mu).reshape(2, 3)
    radius, speed = np.linalg.norm(state, axis=1)
    speed = max(speed, np.sqrt(center.mu / radius))
    allowed = max(_COARSE * radius, 0.0 if center.is_canonical else _ROUNDING * speed)
    # An error that comes and goes within a step changes at about four times its size a step.
    if error <= min(allowed, _COARSE_SPEED * speed * (last - first) / 4):
        return None
    used, start, end = (
        written_time(time, center, epoch) for time in (t, body.epoch + first, body.epoch + last)
    )
    size = f"{float(f'{error:.2g}'):.10g}" + ("" if center.is_canonical else " km")
    return (
        f"the table of {name} is too coarse from {start} to {end}: the answer needs it at {used}, "
        f"where it may be off by {size}; get a table with shorter steps or more digits there, or "
        "keep the dates out of that stretch"
    )
