"""From a user's function of time to a table of states."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.state_table import MAX_STATES, StateTable

#: Of the distance and of the greatest speed: a thousandth of what the check allows a miss to be.
_TOLERANCE = 1e-10
#: A function that rounds its times to Julian dates is nearly this noisy in low orbit.
_NOISE = 1e-7


def sampled(function: Callable[[Array], Any], start: float, end: float) -> StateTable:
    """A table of a function, whose steps are halved until it is followed, or its noise is."""
    times, before = np.linspace(start, end, 33), np.inf
    states = _rows_of(function, times)
    while True:
        # Off the middle, so that no period of the motion can hide between the probes.
        steps = np.diff(times)
        probes = times[:-1] + 0.4472 * steps
        table = StateTable(times=times, states=states, interpolation="lagrange")
        truth = _rows_of(function, probes)
        radii, speeds = np.linalg.norm(truth.reshape(-1, 2, 3), axis=2).T
        speed = speeds.max() + radii.min() / (end - start)
        misses = np.linalg.norm((table.at(probes, 1.0) - truth).reshape(-1, 2, 3), axis=2)
        errors = np.maximum(misses[:, 0] / radii, misses[:, 1] / speed)
        if errors.max() < _TOLERANCE or before / 4 < errors.max() < _NOISE:
            _require_rate(table, probes, 1e-3 * steps, speed)
            return table
        coarse, before = errors >= _TOLERANCE, errors.max()
        shortest = 1e-9 * max(end - start, 10)
        if len(times) + coarse.sum() > MAX_STATES or steps[coarse].min() < shortest:
            raise InputError(
                f"{MAX_STATES:,} states do not follow the function near t = "
                f"{probes[np.argmax(errors)]:g}: it must be smooth; or shorten the span"
            )
        middles, places = (times[:-1] + 0.5 * steps)[coarse], np.flatnonzero(coarse) + 1
        states = np.insert(states, places, _rows_of(function, middles), axis=0)
        times = np.insert(times, places, middles)


def _require_rate(table: StateTable, times: Array, steps: Array, speed: float) -> None:
    early, late = table.at(times - steps, 1.0), table.at(times + steps, 1.0)
    rates = (late - early)[:, :3] / (2 * steps[:, None])
    if np.median(np.linalg.norm(rates - (late + early)[:, 3:] / 2, axis=1)) > 0.01 * speed:
        raise InputError(
            "the function's velocity is not the rate of its position; give km and km/s, against "
            "times in s"
        )


def _rows_of(function: Callable[[Array], Any], times: Array) -> Array:
    given = function(times.copy())
    try:
        rows = np.asarray(np.hstack(given) if isinstance(given, tuple) else given, dtype=float)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.shape != (len(times), 6):
        raise InputError(
            "the function must take an array of n times, and return (r, v), each of shape (n, 3), "
            "or one array of shape (n, 6)"
        )
    if not (finite := np.isfinite(rows).all(axis=1)).all():
        raise InputError(f"the function's state is not finite at t = {times[np.argmin(finite)]:g}")
    return rows
