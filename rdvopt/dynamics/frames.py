"""From a catalogue's frame to the scenario's."""

from collections.abc import Sequence

import numpy as np

from rdvopt.core.dates import JD_OF_MJD2000, from_tdb, parse_date
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.dynamics.conics import coasted
from rdvopt.dynamics.conventions import (
    BARYCENTER,
    EARTH_FIXED,
    ECLIPTIC,
    EQUATORIAL,
    MEAN_OF_DATE,
    TEME,
    TRUE_OF_DATE,
)
from rdvopt.dynamics.motions import EARTH_SPIN
from rdvopt.dynamics.planets import EQUATORIAL_TO_ECLIPTIC


def scenario_frame(center: str | None) -> str:
    return ECLIPTIC if center in ("sun", BARYCENTER) else EQUATORIAL


def teme_to_equatorial(dates: Array) -> Array:
    """TEME has the true equator of date, and differs from the true equinox by the equation of the
    equinoxes (Vallado et al. 2006, appendix C). TDB stands in for TT.
    """
    import erfa

    to_true = erfa.pnm06a(JD_OF_MJD2000, dates)
    return np.swapaxes(erfa.rz(erfa.ee06a(JD_OF_MJD2000, dates), to_true), -1, -2)


def is_of_the_earth(frame: str) -> bool:
    """About another body, these names stand for that body's own pole."""
    return frame.startswith((MEAN_OF_DATE, TRUE_OF_DATE, EARTH_FIXED))


def _to_equatorial(frame: str, dates: Array) -> Array:
    """IAU 2006/2000A. UTC stands in for UT1, and there is no polar motion."""
    if frame in (ECLIPTIC, EQUATORIAL):
        return EQUATORIAL_TO_ECLIPTIC.T if frame == ECLIPTIC else np.eye(3)
    import erfa

    frame, _, frozen = frame.partition(" at ")
    days, rows = np.unique(
        np.full(len(dates), parse_date(frozen)) if frozen else dates, return_inverse=True
    )
    if frame == TEME:
        return teme_to_equatorial(days)[rows]
    if frame == EARTH_FIXED:
        turn = erfa.c2t06a(JD_OF_MJD2000, days, JD_OF_MJD2000, from_tdb(days, "UTC"), 0.0, 0.0)
    else:
        turn = (erfa.pmat06 if frame == MEAN_OF_DATE else erfa.pnm06a)(JD_OF_MJD2000, days)
    return np.swapaxes(turn, -1, -2)[rows]


def turns_with_the_earth(dates: Array, states: Array, mu: float) -> bool:
    """Whether a table's steps are far nearer to coasts if its axes are fixed to the Earth."""
    steps = np.diff(dates[:100]) * DAY
    starts, ends = states[: len(steps)], states[1 : len(steps) + 1]

    def miss(spin: float) -> float:
        carried = np.cross([0.0, 0.0, spin], starts[:, :3])
        x, y, z = coasted(starts + np.hstack([0 * carried, carried]), steps, mu)[:, :3].T
        turned = (x + 1j * y) * np.exp(-1j * spin * steps)
        reached = np.column_stack([turned.real, turned.imag, z])
        return float(np.median(np.linalg.norm(reached - ends[:, :3], axis=1)))

    return len(steps) > 0 and 10 * miss(EARTH_SPIN) < miss(0.0)


def convert(states: Array, frames: Sequence[str], dates: Array, wanted: str) -> Array:
    """Rows (r, v), each in its own frame at its own date, in one of the two J2000 frames."""
    states = states.copy()
    for frame in set(frames) - {wanted}:
        rows = np.array(frames) == frame
        if frame == EARTH_FIXED:
            states[rows, 3:] += np.cross([0.0, 0.0, EARTH_SPIN], states[rows, :3])
        turn = _to_equatorial(wanted, dates).T @ _to_equatorial(frame, dates[rows])
        states[rows] = (states[rows].reshape(-1, 2, 3) @ np.swapaxes(turn, -1, -2)).reshape(-1, 6)
    return states
