"""From rows of a catalogue to the fields of bodies in the scenario's centre, frame and time."""

from typing import Any

import numpy as np

from rdvopt.catalogues.catalogue import (
    Catalogue,
    Conics,
    Described,
    ElementSets,
    Evaluated,
    Histories,
)
from rdvopt.catalogues.histories import is_one_conic, require_one_object, with_rows
from rdvopt.core.dates import format_date
from rdvopt.core.errors import InputError, warn
from rdvopt.core.fields import Dated, context
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY, YEAR
from rdvopt.dynamics.center import BODIES
from rdvopt.dynamics.frames import (
    BARYCENTER,
    EARTH_FIXED,
    ECLIPTIC,
    EQUATORIAL,
    convert,
    is_of_the_earth,
    scenario_frame,
    turns_with_the_earth,
)
from rdvopt.dynamics.planets import barycenter_states, covered_days
from rdvopt.dynamics.state_table import StateTable
from rdvopt.io.column import located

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
    movable = (catalogue.center, center.body) == (BARYCENTER, "sun")
    if catalogue.center not in (None, center.body) and not (unnamed_alike or movable):
        raise InputError(
            f"{catalogue.path} ({catalogue.layout}) has the centre {catalogue.center}, but the "
            f"scenario's center is {center.body or 'another'}; they must be the same"
            + ("; download it again with that centre" if "Horizons" in catalogue.layout else "")
        )
    return float(center.mu)


def no_epoch(catalogue: Catalogue) -> InputError:
    return InputError(
        f"{catalogue.path} has no epoch, so its bodies have no position at any date; add the "
        "column 'epoch', or give one `epoch` for all its rows"
    )


def require_epoch(catalogue: Catalogue) -> None:
    if context().epoch is None:
        raise InputError(
            f"{catalogue.path} has dates, which need the scenario's `epoch`, the date of t = 0; "
            "add one"
        )


def instant(date: float) -> Dated:
    """Seconds since t = 0 that stay at their date if the scenario's epoch is replaced."""
    seconds = Dated((date - (context().epoch or 0.0)) * DAY)
    seconds.date = f"MJD2000 {date!r}"
    return seconds


def body_fields(
    catalogue: Catalogue, rows: list[int], epoch: float | None, options: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """`epoch` is that of a catalogue with none of its own. `options` are rows' further fields."""
    mu, names = scenario_mu(catalogue), catalogue.labels(rows)
    for name, own in zip(names, options, strict=True):
        _require_motion(catalogue, name, own.get("motion"))
    if isinstance(catalogue.orbits, Described):
        bodies = [dict(catalogue.orbits.rows[row] or {}) for row in rows]
        for body, t in zip(bodies, _epochs(catalogue, rows, epoch or 0.0), strict=True):
            body |= {"epoch": t} if "altitude" in body else {}
    elif isinstance(catalogue.orbits, Histories):
        if catalogue.dated or set(catalogue.frames or ()) - {ECLIPTIC, EQUATORIAL}:
            require_epoch(catalogue)
        moved = ["motion" in own for own in options]
        bodies = [_tabulated(catalogue, *pair, mu) for pair in zip(rows, moved, strict=True)]
    else:
        bodies = _by_state(catalogue, rows, epoch, mu)
    for row, date in _coming_manoeuvres(catalogue, rows).items():
        bodies[rows.index(row)]["manoeuvre"] = instant(date)
    if catalogue.center == BARYCENTER:
        warn(
            f"{catalogue.path} is about the {BARYCENTER}, and is moved to the Sun's centre by "
            "ERFA's theory, which is about 120 km from DE441's; states about the Sun would be exact"
        )
    if catalogue.frames and any(catalogue.frames[row] == EARTH_FIXED for row in rows):
        warn(
            f"{catalogue.path} is Earth-fixed, and is turned with UTC for UT1, which leaves up to "
            "0.004 deg of longitude open: 0.5 km in low orbit; states in EME2000 would be exact"
        )
    return [
        {"name": name, **body, **own}
        for name, body, own in zip(names, bodies, options, strict=True)
    ]


def _require_motion(catalogue: Catalogue, name: str, motion: str | None) -> None:
    if motion == "sgp4" and not isinstance(catalogue.orbits, ElementSets):
        raise InputError(
            f'motion = "sgp4" is for a TLE or an OMM, and {name} is from {catalogue.path} '
            f"({catalogue.layout})"
        )


def _coming_manoeuvres(catalogue: Catalogue, rows: list[int]) -> dict[int, float]:
    """The date of each row's first. One that is over before its epoch and t = 0 is history."""
    coming: dict[int, float] = {}
    for row, line, start, end in catalogue.manoeuvres:
        assert catalogue.epochs is not None
        first, last = sorted([catalogue.epochs[row], context().epoch or 0.0])
        if row in rows and start > last:
            coming[row] = min(start, coming.get(row, start))
        elif row in rows and end >= first:
            raise InputError(
                f"{catalogue.path}, line {line}: {catalogue.names[row]} manoeuvres on "
                f"{format_date(start, scale='UTC')} UTC, which is not flown; give an OEM, or a "
                "state from after the manoeuvre, or delete the MAN_ lines if it does not count"
            )
    return coming


def _placed(
    catalogue: Catalogue, orbits: Any, states: Array, frames: list[str], dates: Array
) -> Array:
    """The states of some `orbits` of a catalogue, in the scenario's frame and about its centre."""
    center = context().center.body or catalogue.center
    if center != "earth" and (own := next(filter(is_of_the_earth, set(frames)), None)):
        raise InputError(
            f"{catalogue.path}: its frame ({own}) is read only about the Earth; save the states in "
            "ICRF or EME2000"
        )
    states = convert(states, frames, dates, scenario_frame(center))
    if catalogue.center != BARYCENTER:
        return states
    require_epoch(catalogue)
    first, last = covered_days("earth")
    if (isinstance(orbits, Conics) and not orbits.mu) or dates.min() < first or dates.max() > last:
        raise InputError(
            f"{catalogue.path}: only states of the years 1900 to 2100, or Horizons' elements, can "
            f"be moved from the {BARYCENTER}; get them about the Sun's centre"
        )
    return states + barycenter_states(dates)


def _state_fields(epoch: float, state: list[float]) -> dict[str, Any]:
    return {"epoch": epoch, "position": tuple(state[:3]), "velocity": tuple(state[3:])}


def _epochs(catalogue: Catalogue, rows: list[int], default: float) -> list[float]:
    """In seconds since t = 0."""
    if catalogue.epochs is None:
        return [default] * len(rows)
    if catalogue.dated:
        require_epoch(catalogue)
    return list(map(instant if catalogue.dated else float, catalogue.epochs[rows].tolist()))


def _by_state(
    catalogue: Catalogue, rows: list[int], epoch: float | None, mu: float
) -> list[dict[str, Any]]:
    frames = [catalogue.frames[row] for row in rows] if catalogue.frames else []
    if set(frames) - {ECLIPTIC, EQUATORIAL}:
        require_epoch(catalogue)
    # Without any date in the scenario, a table holds at t = 0, as an inline body does.
    is_undated = catalogue.epochs is None and epoch is None
    if is_undated and (context().epoch is not None or catalogue.frames):
        raise no_epoch(catalogue)
    start, times = context().epoch or 0.0, _epochs(catalogue, rows, epoch or 0.0)
    states = catalogue.states(rows, mu, start)
    if by_sgp4 := isinstance(catalogue.orbits, ElementSets):
        _warn_of_age(catalogue, rows, np.array(times))
        times = [0.0] * len(rows)
    warn_of_rounding(catalogue, rows, states, mu)
    states = _placed(catalogue, catalogue.orbits, states, frames, start + np.array(times) / DAY)
    return [
        _state_fields(t, state)
        | ({"mean_elements": catalogue.mean_elements(row)} if by_sgp4 else {})
        for row, t, state in zip(rows, times, states.tolist(), strict=True)
    ]


def _tabulated(catalogue: Catalogue, row: int, as_orbit: bool, mu: float) -> dict[str, Any]:
    """A body that follows its table; or, `as_orbit`, its state that is nearest to t = 0."""
    assert isinstance(catalogue.orbits, Histories)
    start = context().epoch or 0.0
    with located(catalogue.places[row]):
        stretches = with_rows(catalogue.orbits.stretches[row], start, mu)
    states = []
    for own in stretches:
        frames = [own.frame] * len(own.dates) if own.frame else []
        rows = own.orbits.states(own.rows, mu)
        states.append(_placed(catalogue, own.orbits, rows, frames, own.dates))
    is_earths = context().center.body == "earth" and (frame := stretches[0].frame) != EARTH_FIXED
    if is_earths and turns_with_the_earth(stretches[0].dates, states[0], mu):
        raise InputError(
            f"{catalogue.path} gives its frame as {frame}, but its states are in one that turns "
            "with the Earth; correct that, or save the states again"
            if frame
            else f"{catalogue.path} does not say its frame, and its states are in one that turns "
            'with the Earth; if it is the Earth-fixed one, give frame = "ITRF"'
        )

    def time_of(date: float) -> float:
        return instant(date) if catalogue.dated else (date - start) * DAY

    dates = np.concatenate([own.dates for own in stretches])
    if as_orbit or len(dates) == 1:
        nearest = np.argmin(np.abs(dates - start))
        return _state_fields(time_of(float(dates[nearest])), np.vstack(states)[nearest].tolist())
    may_continue = catalogue.orbits.continuable and len(stretches) == 1
    continued = (may_continue and is_one_conic(dates, states[0], mu)) or None
    with located(catalogue.places[row]):
        tables = [
            StateTable(
                times=(own.dates - dates[0]) * DAY,
                states=rows,
                usable=own.usable and tuple((np.array(own.usable) - dates[0]) * DAY),
                continued=continued,
            )
            for own, rows in zip(stretches, states, strict=True)
            if len(rows) > 1
        ]
        if not tables:
            raise InputError("no segment has more than one state")
        if not isinstance(stretches[0].orbits, Evaluated):  # in an SPK, the later segment holds
            require_one_object(tables, mu, dates[0])
    return {"epoch": time_of(float(dates[0])), "ephemeris": tuple(tables)}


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
