"""A flight as CSV, or as a CCSDS Orbit Ephemeris Message in key-value notation.

The OEM keeps to what GMAT reads: version 1.0 (502.0-B-1), UTC, EME2000 and Lagrange.
"""

import datetime
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rdvopt.core.dates import JD_OF_MJD2000, format_date, is_within_calendar, parse_date
from rdvopt.core.errors import InputError, warn
from rdvopt.core.files import PathLike, replacing
from rdvopt.core.model import Model
from rdvopt.core.report import labelled, printable
from rdvopt.core.result import Result
from rdvopt.core.trajectory import Array, Columns, Samples, Trajectory, components
from rdvopt.core.units import DAY
from rdvopt.dynamics.frames import EQUATORIAL, convert, scenario_frame
from rdvopt.io.writing import write_columns
from rdvopt.mission.thrust_history import rows_of
from rdvopt.models.orbital import OrbitalModel, as_mission, flight_of
from rdvopt.reports.flown import (
    between_samples,
    burn_columns,
    chosen_vehicle,
    dated,
    smooth_stretches,
    timeline,
    with_coasts_sampled,
)

#: By the first word of a column's name.
_UNITS = {"t": "s", "dv": "km/s", "v": "km/s", "thrust": "N", "mass": "kg", "propellant": "kg"}
_UNITS |= dict.fromkeys("xyz", "km") | {"duration": "s"}
#: About 150 states are written for each, so the largest file is some 200 MB.
MAX_REVOLUTIONS = 10_000
_DEGREES_APART = 2.5
#: Of the polynomial that readers lay through the states. Orekit fails on a segment of fewer.
_DEGREE, _LEAST_STATES = 7, 13
#: In s. A shorter arc has no room for its states among dates in microseconds.
_SHORTEST = 1e-3
_STAND_IN_EPOCH = "2000-01-01T12:00:00 UTC"


def write_csv(result: Result, path: PathLike) -> None:
    """A row for each burn; for low thrust, a row for each sample."""
    mission, answer = flight_of(result, "CSV file")
    if answer.samples:
        columns = dated(mission, _sample_columns(answer.samples))
    else:
        columns = burn_columns(mission, answer)
        columns = {"burn": range(1, len(columns["t"]) + 1)} | columns
    headed: Columns = {}
    for name, column in columns.items():
        if name == "date":  # files keep to these two time scales, whatever the scenario's
            days = (mission.epoch or 0.0) + np.asarray(columns["t"]) / DAY
            for scale in ("TDB", "UTC"):
                headed[labelled(name, scale)] = [format_date(day, 3, scale) for day in days]
        else:
            headed[labelled(name, mission.unit(_UNITS.get(name.split("_")[0], "")))] = column
    write_columns(path, headed)


def _sample_columns(samples: Samples) -> Columns:
    return {
        **({} if samples.vehicle is None else {"vehicle": samples.vehicle}),
        "t": samples.t,
        "thrust": np.linalg.norm(samples.thrust, axis=1),
        **components(("thrust_x", "thrust_y", "thrust_z"), samples.thrust),
        "mass": samples.mass,
        **components("xyz", samples.r),
        **components(("v_x", "v_y", "v_z"), samples.v),
    }


class _Arc(NamedTuple):
    comment: str
    times: Array
    states: Callable[[Array], Array]


def require_oem(model: Model, kind: str = "OEM") -> None:
    """Refuse a scenario that no CCSDS message can describe."""
    mission = as_mission(model, kind)
    if mission.center.is_canonical:
        raise InputError(f'an {kind} is in km and s, and center = "canonical" has no units')
    if not mission.center.body:
        raise InputError(f'an {kind} names its central body; add body = "NAME" to the center table')


def write_oem(result: Result, path: PathLike, vehicle: int | None = None) -> list[Path]:
    """Write one segment for each arc, in equatorial J2000 axes and UTC, and return the files.

    An OEM holds one object. So unless `vehicle` names one, each of a fleet's gets a file of its
    own, with its number: flight-0.oem, flight-1.oem.
    """
    mission, answer = flight_of(result, "OEM")
    require_oem(mission)
    return write_messages(mission, answer, "OEM", "1.0", Path(path), vehicle, _segments)


def write_messages(
    mission: OrbitalModel,
    answer: Trajectory,
    kind: str,
    version: str,
    path: Path,
    vehicle: int | None,
    blocks: Callable[..., list[Iterator[str]]],
) -> list[Path]:
    """`blocks` takes the model, the answer, a vehicle, its name and the date of t = 0."""
    epoch = parse_date(_STAND_IN_EPOCH) if mission.epoch is None else mission.epoch
    if not is_within_calendar(epoch, answer.duration):
        raise InputError(f"an {kind}'s dates lie in the years 1 to 9999, and this flight's do not")
    is_fleet, start, flights = (
        vehicle is None and len(answer.vehicles) > 1,
        mission.start_of(None),
        {},
    )
    for k in answer.vehicles if is_fleet else [chosen_vehicle(answer, vehicle)]:
        name = f"VEHICLE {k}" if k is not None else start.name if start else None
        if own := blocks(mission, answer, k, name, epoch):
            flights[path.with_stem(f"{path.stem}-{k}") if is_fleet else path] = own
    if not flights:
        raise InputError(f"the flight takes no time, so there is no {kind} of it")
    header = [f"CCSDS_{kind}_VERS = {version}"]
    if mission.epoch is None:
        remark = f"has no epoch, so the {kind} puts t = 0 at {_STAND_IN_EPOCH}"
        warn(f"the scenario {remark}")
        header.append(f"COMMENT The scenario {remark}")
    now = datetime.datetime.now(datetime.UTC)
    header += [f"CREATION_DATE = {now:%Y-%m-%dT%H:%M:%S}", "ORIGINATOR = RDVOPT"]
    with ExitStack() as drafts:  # all the files, or none
        for name_of_file, own in flights.items():
            draft = drafts.enter_context(replacing(name_of_file))
            with draft.open("w", encoding="ascii", newline="\n") as file:
                file.writelines(f"{line}\n" for line in chain(header, *own))
    return list(flights)


def _segments(
    mission: OrbitalModel, answer: Trajectory, vehicle: int | None, name: str | None, epoch: float
) -> list[Iterator[str]]:
    return [_segment(mission, name, epoch, arc) for arc in _joined(_arcs(mission, answer, vehicle))]


def ascii_text(name: str) -> str:
    """The standard allows printable ASCII only, and readers split a line at its equals sign."""
    plain = unicodedata.normalize("NFKD", printable(name)).encode("ascii", "ignore").decode()
    return " ".join(plain.replace("=", " ").split())[:100] or "UNKNOWN"


def _arcs(mission: OrbitalModel, answer: Trajectory, vehicle: int | None) -> Iterator[_Arc]:
    if samples := answer.of_vehicle(vehicle).samples:
        samples = with_coasts_sampled(mission.forces, samples)
        for rows in smooth_stretches(samples):
            own = rows_of(samples, rows)
            states = partial(between_samples, mission.forces, own)
            yield _Arc("Thrust" if own.thrust.any() else "Coast", _even_in_angle(own), states)
        return
    line = timeline(mission, answer, vehicle)
    if (turns := line.revolutions(mission.mu)) > MAX_REVOLUTIONS:
        raise InputError(
            f"the flight makes {turns:,.0f} revolutions, and an OEM takes {MAX_REVOLUTIONS:,}"
        )
    for arc in line.segments:
        times = arc.times(mission.mu, _DEGREES_APART)
        comment = "Wait" if arc.host else "Coast" if arc.direction is None else "Thrust"
        yield _Arc(comment, times, partial(arc.states, mission))


def _even_in_angle(samples: Samples) -> Array:
    """Uneven samples would upset a polynomial through many of them."""
    rates = np.linalg.norm(samples.v, axis=1) / np.linalg.norm(samples.r, axis=1)
    angles = np.append(0.0, np.cumsum(np.diff(samples.t) * (rates[1:] + rates[:-1]) / 2))
    count = max(len(angles), int(np.degrees(angles[-1]) / _DEGREES_APART) + 2, _LEAST_STATES)
    return np.interp(np.linspace(0.0, angles[-1], count), angles, samples.t)


def _joined(arcs: Iterator[_Arc]) -> Iterator[_Arc]:
    """In whole microseconds. An arc of next to no time is left to the one after it."""
    start = None
    for arc in arcs:
        start = arc.times[0] if start is None else start
        if arc.times[-1] - arc.times[0] >= _SHORTEST:
            times = np.append(start if arc.times[0] - start < 1.0 else arc.times[0], arc.times[1:])
            if len(times) < _LEAST_STATES:
                times = np.linspace(times[0], times[-1], _LEAST_STATES)
            yield arc._replace(times=np.unique(times.round(6)))
            start = times[-1]


def utc_dates(epoch: float, times: Array) -> list[str]:
    """From whole microseconds, since a count of days in one float would round them."""
    import erfa

    # TDB - TT changes by half a microsecond in a step of this grid, at most.
    steps, rows = np.unique(np.round(times * 64 / DAY), return_inverse=True)
    leads = erfa.dtdb(JD_OF_MJD2000, epoch + steps / 64, 0.0, 0.0, 0.0, 0.0) + erfa.TTMTAI
    tai = np.round([(epoch * DAY - leads[rows]) * 1e6, times * 1e6]).astype(np.int64).sum(axis=0)
    days, ticks = np.divmod(tai, 86_400_000_000)
    # The bare ufuncs do not warn of years past the table of leap seconds.
    day, part, _ = erfa.ufunc.taiutc(JD_OF_MJD2000 + days, ticks / (DAY * 1e6))
    *calendar, clock, _ = erfa.ufunc.d2dtf("UTC", 6, day, part)
    fields = np.column_stack([*calendar, *(clock[key] for key in "hmsf")]).tolist()
    return ["{:04}-{:02}-{:02}T{:02}:{:02}:{:02}.{:06}".format(*own) for own in fields]


def equatorial(mission: OrbitalModel, rows: Array) -> Array:
    """Rows (r, v) of the scenario's frame, in EME2000."""
    frame = scenario_frame(mission.center.body)
    return convert(rows, [frame] * len(rows), np.zeros(len(rows)), EQUATORIAL)


def metadata(mission: OrbitalModel, name: str | None) -> list[str]:
    return [
        f"OBJECT_NAME = {ascii_text(name or 'SPACECRAFT')}",
        "OBJECT_ID = UNKNOWN",
        f"CENTER_NAME = {ascii_text(mission.center.body or '').upper()}",
        "REF_FRAME = EME2000",
        "TIME_SYSTEM = UTC",
    ]


def _segment(mission: OrbitalModel, name: str | None, epoch: float, arc: _Arc) -> Iterator[str]:
    dates, states = utc_dates(epoch, arc.times), equatorial(mission, arc.states(arc.times))
    yield from ("", "META_START", *metadata(mission, name))
    yield from (f"START_TIME = {dates[0]}", f"STOP_TIME = {dates[-1]}", "INTERPOLATION = LAGRANGE")
    yield from (f"INTERPOLATION_DEGREE = {_DEGREE}", "META_STOP", "", f"COMMENT {arc.comment}")
    for date, state in zip(dates, states.tolist(), strict=True):
        yield " ".join([date, *(f"{value: .14e}" for value in state)])
