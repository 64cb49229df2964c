"""A plan's burns as the manoeuvres of a CCSDS Orbit Parameter Message (502.0-B-3, section 3).

It states version 2.0, whose keywords are the same and which more readers take.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.files import PathLike
from rdvopt.core.model import Model
from rdvopt.core.result import Result
from rdvopt.core.trajectory import Trajectory
from rdvopt.dynamics.force_settings import ForceSettings
from rdvopt.export.flight import (
    ascii_text,
    equatorial,
    metadata,
    require_oem,
    utc_dates,
    write_messages,
)
from rdvopt.mission.masses import propellant_used
from rdvopt.models.ends import ModelWithEnds
from rdvopt.models.orbital import OrbitalModel, as_mission, flight_of
from rdvopt.reports.flown import NO_SIZE

_STATE = "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"


def require_opm(model: Model) -> None:
    """Refuse a scenario whose plan no OPM can describe."""
    require_oem(model, "OPM")
    mission = as_mission(model, "OPM")
    reason = mission._why_not_legs()
    if isinstance(mission, ModelWithEnds) and any(mission.priced_ends):
        reason = "a launch or a capture changes the velocity by more than a burn"
    if reason:
        raise InputError(f"an OPM holds a state and its burns, and {reason}; write an OEM")
    vehicles = vars(mission).get("vehicles")
    if not (mission.spacecraft or (vehicles and all(each.dry_mass for each in vehicles))):
        raise InputError("an OPM with manoeuvres must state the mass, so give a [spacecraft]")


def write_opm(result: Result, path: PathLike, vehicle: int | None = None) -> list[Path]:
    """Write the first state and a manoeuvre for each burn, in EME2000 and UTC; return the files.

    Unless `vehicle` names one, each of a fleet's gets a file of its own, as in `write_oem`.
    """
    mission, answer = flight_of(result, "OPM")
    require_opm(mission)
    return write_messages(mission, answer, "OPM", "2.0", Path(path), vehicle, _message)


def _message(
    mission: OrbitalModel, answer: Trajectory, vehicle: int | None, name: str | None, epoch: float
) -> list[Iterator[str]]:
    own, crafts = answer.of_vehicle(vehicle), mission.crafts_at_burns(answer, vehicle)
    if not crafts:
        return []
    leg = mission._planned_legs(answer, vehicle)[0]
    dates = utc_dates(epoch, np.array([leg.start, *(burn.t for burn in own.impulses)]))
    state = equatorial(mission, mission.states(leg.origin, leg.start))[0]
    changes = equatorial(mission, np.array([[*burn.dv, 0, 0, 0] for burn in own.impulses]))[:, :3]

    def lines() -> Iterator[str]:
        yield from ("", *metadata(mission, name), "", f"EPOCH = {dates[0]}")
        yield from _numbers(_STATE, state, ["km"] * 3 + ["km/s"] * 3)
        yield from ("", *_numbers(["MASS"], [crafts[0].mass], ["kg"]))
        if (area := crafts[0].area) and mission.forces.is_full:
            given = mission.force_settings or ForceSettings()
            for key, value in ("SOLAR_RAD", given.reflectivity), ("DRAG", given.drag_coefficient):
                yield from (f"{key}_AREA = {area:.14e} [m**2]", f"{key}_COEFF = {value:.14e}")
        for burn, craft, date, change in zip(own.impulses, crafts, dates[1:], changes, strict=True):
            if burn.size > NO_SIZE:
                met = [e.body for e in own.encounters if e.t == burn.end]
                yield from ("", *(f"COMMENT It ends at {ascii_text(body)}" for body in met))
                used = propellant_used(craft.mass, burn.size, craft.exhaust_speed)
                yield f"MAN_EPOCH_IGNITION = {date}"
                values = burn.duration or 0.0, -used
                yield from _numbers(["MAN_DURATION", "MAN_DELTA_MASS"], values, ["s", "kg"])
                yield "MAN_REF_FRAME = EME2000"
                yield from _numbers([f"MAN_DV_{axis}" for axis in "123"], change, ["km/s"] * 3)

    return [lines()]


def _numbers(keys: Sequence[str], values: Sequence[float], units: Sequence[str]) -> list[str]:
    return [f"{k} = {x:.14e} [{unit}]" for k, x, unit in zip(keys, values, units, strict=True)]
