"""From rows of a catalogue to the fields of bodies in the scenario's centre, frame and time."""

from typing import Any

import numpy as np

from rdvopt.core.errors import InputError, warn
from rdvopt.core.fields import Unit, VectorUnit, context
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY, YEAR
from rdvopt.io.catalogue import Catalogue
from rdvopt.io.catalogue.conventions import TEME
from rdvopt.io.catalogue.orbits import MeanElements
from rdvopt.mission.center import BODIES
from rdvopt.mission.frames import convert, scenario_frame

#: SGP4's error grows by kilometres a day, and faster where there is drag.
_STALE = 30 * DAY


def scenario_mu(catalogue: Catalogue) -> float:
    """The scenario's mu, if its centre is the catalogue's."""
    center = context().center
    if center is None:
        raise InputError(
            f"{catalogue.path}: a body from a file needs a scenario's centre and epoch; pass "
            "it to the model as a dict, like target={'file': ..., 'name': ...}"
        )
    own = BODIES.get(catalogue.center or "")
    unnamed_alike = center.body is None and own and abs(center.mu / own.mu - 1) < 1e-3
    if catalogue.center not in (None, center.body) and not unnamed_alike:
        raise InputError(
            f"{catalogue.path} ({catalogue.layout}) has the centre {catalogue.center}, but the "
            f"scenario's center is {center.body or 'another'}; they must be the same"
        )
    return float(center.mu)


def no_epoch(catalogue: Catalogue) -> InputError:
    return InputError(
        f"{catalogue.path} has no epoch, so its bodies have no position at any date; add the "
        "column 'epoch', or give one `epoch` for all its rows"
    )


def body_fields(catalogue: Catalogue, rows: Any, epoch: float | None) -> list[dict[str, Any]]:
    """`epoch` is that of a catalogue with none of its own, in seconds since t = 0."""
    mu, scenario = scenario_mu(catalogue), context()
    frames = [catalogue.frames[row] for row in rows] if catalogue.frames else []
    if scenario.epoch is None and (catalogue.dated or TEME in frames):
        raise InputError(
            f"{catalogue.path} has dates, which need the scenario's `epoch`, the date of t = 0; "
            "add one"
        )
    start = scenario.epoch or 0.0
    if catalogue.epochs is None:
        # Without any date in the scenario, a table holds at t = 0, as an inline body does.
        if epoch is None and (scenario.epoch is not None or catalogue.frames):
            raise no_epoch(catalogue)
        times = np.full(len(rows), epoch or 0.0)
    else:
        times = (
            (catalogue.epochs[rows] - start) * DAY if catalogue.dated else catalogue.epochs[rows]
        )
    states = catalogue.states(rows, mu, start)
    if isinstance(catalogue.orbits, MeanElements):
        _warn_of_age(catalogue, rows, times)
        times = np.zeros(len(rows))
    warn_of_rounding(catalogue, rows, states, mu)
    wanted = scenario_frame(catalogue.center or scenario.center.body)
    states = convert(states, frames, start + times / DAY, wanted)
    return [
        {
            "name": name,
            "epoch": Unit("s").write(t),
            "position": VectorUnit("km").write(state[:3]),
            "velocity": VectorUnit("km/s").write(state[3:]),
        }
        for name, t, state in zip(
            catalogue.labels(rows), times.tolist(), states.tolist(), strict=True
        )
    ]


def _warn_of_age(catalogue: Catalogue, rows: Any, times: Array) -> None:
    oldest = np.argmax(np.abs(times))
    if abs(times[oldest]) > _STALE:
        warn(
            f"{catalogue.places[rows[oldest]]}: SGP4 takes {catalogue.names[rows[oldest]]} "
            f"{abs(times[oldest]) / DAY:,.0f} days from its own epoch to the scenario's, and its "
            "error grows by kilometres a day; use elements of a nearer date"
        )


def warn_of_rounding(catalogue: Catalogue, rows: Any, states: Array, mu: float) -> None:
    """An error in `a` is one in the period, so the body drifts along its orbit at 3/2 v da/a."""
    if catalogue.rounding is None or context().canonical:
        return
    parts = np.nan_to_num(catalogue.rounding[rows])
    alpha = 2.0 / np.linalg.norm(states[:, :3], axis=1) - np.sum(states[:, 3:] ** 2, axis=1) / mu
    drifts = 1.5 * parts * np.sqrt(mu * np.abs(alpha))
    worst = np.argmax(drifts)
    span, word = (YEAR, "year") if catalogue.center == "sun" else (DAY, "day")
    cure = "ask JPL for full precision" if "JPL" in catalogue.layout else "give more digits"
    warn(
        f"{catalogue.path}: the elements look rounded, to 1 part in {0.5 / parts[worst]:,.0f}, "
        f"which can move {catalogue.names[rows[worst]]} along its orbit by "
        f"{float(f'{drifts[worst] * span:.2g}'):,.10g} km for each {word} from its epoch; {cure}"
    )
