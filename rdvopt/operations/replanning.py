"""A plan from a newer state."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rdvopt.catalogues.bodies import newest_state
from rdvopt.core.candidates import all_checks, scored
from rdvopt.core.errors import InputError, gathering_warnings
from rdvopt.core.fields import Instant, Mass
from rdvopt.core.formulations import Formulation
from rdvopt.core.parallel import as_executor
from rdvopt.core.record import Record
from rdvopt.core.result import Result
from rdvopt.core.run import Budget, Run
from rdvopt.core.run import Progress as Display
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.core.units import DAY
from rdvopt.dynamics.center import written_time
from rdvopt.dynamics.conics import orbital_period
from rdvopt.io.text import read_toml
from rdvopt.mission.body import Body
from rdvopt.models.orbital import OrbitalModel, checked_flight
from rdvopt.reports.flown import chosen_vehicle
from rdvopt.reports.legs import ROUNDING, Progress, progress, separation
from rdvopt.solving import conclude, solve

#: The schedule is given up only to save this share of the delta-v that was planned for the leg,
_SCHEDULE = 0.05
#: and so many times the state's distance from the plan, up to this share of the orbital speed.
_DEVIATIONS, _SMALL = 5.0, 1e-5
_LATER = "a later --horizon may help"


class _Replan(Solver):
    name = "replan"


class _Given(Record):
    state: Body
    at: Instant | None = None
    mass: Mass | None = None


def replan(
    result: Result,
    state: Any,
    *,
    mass: Any = None,
    at: Any = None,
    horizon: Any = None,
    vehicle: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: Display | None = None,
) -> Result:
    """Plan the rest of a flight from a newer state, in the same order and near the same schedule.

    `state` is a file, or a body as a scenario gives one. Of a table of states the last is taken,
    or that `at` a date. `mass` is the vehicle's then: without it, that of an OPM, or else what the
    burns that were made have left. A `horizon` takes the place of the scenario's. Of a fleet, say
    which `vehicle`. Times keep their t = 0.
    """
    mission, answer = checked_flight(result, "new plan")
    budget, vehicle = Budget.of(time_limit, None), chosen_vehicle(answer, vehicle)
    with gathering_warnings() as warned:
        now = _progress_at(mission, answer, vehicle, *_read(mission, state, at, mass))
        mission = mission if horizon is None else mission.replace(horizon=horizon)
        model, refusal = _remainder(mission, now)
    run = Run(model, seed, budget, as_executor(executor), progress)
    run.finder, run.notes = _Replan.name, _findings(mission, now)
    with run.clock.running():
        found, is_as_planned = _nearest(model, now, run, mission.latest_arrival)
        if refusal and not is_as_planned:
            raise refusal
        if found:
            run.offer(Formulation(decode=lambda _: found), ())
    if not (is_as_planned or run.expired):
        options: dict[str, Any] = {"seed": seed, "executor": executor, "progress": progress}
        fresh = solve(model, time_limit=time_limit and run.remaining, **options)
        cost = fresh.trajectory.delta_v if fresh.trajectory else math.inf
        if found is None or cost < found.delta_v - _allowance(now):
            notes = [*run.notes, "the dates were searched afresh", fresh.message]
            notes += _advice(model, fresh.trajectory)
            return replace(fresh, message="; ".join(filter(None, notes)))
        run.notes += _advice(model, found)
    return conclude(model, _Replan(), run, warned)


def _remainder(mission: OrbitalModel, now: Progress) -> tuple[OrbitalModel, InputError | None]:
    """The scenario of what is left, and why it would be refused but for a later horizon.

    A scenario needs time for two burns, while the one that is left may still do as it is.
    """
    left, coast = mission.latest_arrival - now.t, mission.limits.min_coast or 0.0
    period = orbital_period(now.expected[:3], now.expected[3:], mission.mu)
    try:
        if left <= 0:
            raise InputError("it is past the horizon")
        return mission._from_state(now), None
    except InputError as error:
        notes = [f"from the state of {_whence(mission, now)}: {error}", *_omissions(now)]
        is_late = left < 2 * coast + period < math.inf
        refusal = InputError("; ".join(notes + [_LATER] * is_late))
    if is_late and left > 0 and not now.missed:
        with suppress(InputError):
            later = mission._written(now.t + 2 * coast + period)
            return mission.replace(horizon=later)._from_state(now), refusal
    raise refusal


def _advice(model: OrbitalModel, answer: Trajectory | None) -> list[str]:
    """Where nothing was found that costs about what was planned."""
    is_hurried = not answer or answer.encounters[-1].t > 0.999 * model.latest_arrival
    return [_LATER] * is_hurried


def _nearest(
    model: OrbitalModel, now: Progress, run: Run, horizon: float
) -> tuple[Trajectory | None, bool]:
    """The first that costs about what was planned; or else the cheapest, and False."""
    planned = now.rest.delta_v + math.fsum(each.burn.size for each in now.missed)
    if now.legs[-1].priced[1]:  # its last change of velocity is not what it burns
        ends = now.plan.of_vehicle(now.vehicle).impulses[-1:]
        paid = math.fsum(burn.size for burn in ends if burn.t == now.legs[-1].encounter.t)
        planned += paid - now.legs[-1].burns[-1].size
    best, allowance = None, _allowance(now)
    for answer in filter(None, model._near(now, run)):
        is_better = best is None or answer.delta_v < best.delta_v - allowance
        is_better |= answer.delta_v <= planned + allowance
        is_better &= answer.duration <= horizon + ROUNDING
        if is_better and all(check.passed for check in all_checks(model, scored(model, answer))):
            best = answer
            if best.delta_v <= planned + allowance:
                return best, True
        if run.expired:
            break
    return best, False


def _allowance(now: Progress) -> float:
    """A burn that must be added costs `min_impulse` at least."""
    leg = now.legs[0]
    apart = separation(now.state, now.expected, leg.mission.mu)
    small = _DEVIATIONS * min(apart, _SMALL * math.hypot(*now.state[3:]))
    small += leg.mission.limits.min_impulse or 0.0
    return _SCHEDULE * math.fsum(burn.size for burn in leg.burns[leg.priced[0] :]) + small


def _read(mission: OrbitalModel, state: Any, at: Any, mass: Any) -> tuple[float, Array, Any]:
    """The time, the state and any mass."""
    if isinstance(state, str | Path):
        state = read_toml(Path(state)) if Path(state).suffix.lower() == ".toml" else {"file": state}
        state = state.get("chaser", state)
    with mission.as_context():
        if isinstance(state, Mapping) and "file" in state:
            state = Body.model_construct(**{"epoch": 0.0, **newest_state(state)})
        given = _Given(state=state, at=at, mass=mass)
    body, t = given.state, given.at
    if t is None:
        if not ("epoch" in body.model_fields_set or body.ephemeris or body.mean_elements):
            raise InputError("state: epoch is missing, which is the date at which it holds")
        t = float(body.epoch) + (body.ephemeris[-1].span[1] if body.ephemeris else 0.0)
        if body.mean_elements:
            t = (body.mean_elements.epoch - (mission.epoch or 0.0)) * DAY
    elif not (body.ephemeris or body.mean_elements or body.longitude is not None):
        raise InputError("`at` picks a date from a table of states, and this is a single state")
    if body.mean_elements:
        body = body.model_copy(update={"motion": "sgp4"})
    is_typed = body.position and not body.mean_elements and not body.hold
    row = np.hstack(body.state_at_epoch(mission.mu)) if is_typed else mission.states(body, t)[0]
    if given.mass is not None and not given.mass > 0:
        raise InputError(f"mass must be above 0, not {given.mass:g} kg")
    return t, row, given.mass or body.mass


def _progress_at(
    mission: OrbitalModel,
    answer: Trajectory,
    vehicle: int | None,
    t: float,
    state: Array,
    mass: Any,
) -> Progress:
    legs = mission._planned_legs(answer, vehicle)
    when = written_time(t, mission.center, mission.epoch)
    if not legs:
        raise InputError("the vehicle is launched to its only target, and has no leg to plan again")
    first = mission.earliest_burn(legs[0].origin) if legs[0].is_first else 0.0
    if t < first - ROUNDING:
        began = written_time(first, mission.center, mission.epoch)
        raise InputError(f"the state is of {when}, and the plan begins after it, at {began}")
    if legs[0].priced[0] and t <= legs[0].departure:
        raise InputError(f"the state is of {when}, before the launch; solve the scenario again")
    try:
        now = progress(answer, vehicle, legs, max(t, first), state)
    except InputError as error:
        raise InputError(f"the state is of {when}: {error}") from None
    now = replace(now, mass=mass, is_weighed=True) if mass and now.mass else now
    leg = now.legs[0]
    is_kept = mission.propagator.motion_name(leg.origin) == "station-kept" or not leg.is_first
    if now.t >= leg.departure or not is_kept:
        return now
    # The vehicle moves with its body until it leaves, so only its offset from that coasts.
    offset = np.subtract(
        *mission.forces.coast_rows(np.array([state, now.expected]), t, leg.departure)
    )
    expected = mission.states(leg.origin, leg.departure)[0]
    return replace(now, t=leg.departure, state=expected + offset, expected=expected)


def _omissions(now: Progress) -> list[str]:
    made = [burn for leg in [*now.past, now.legs[0]] for burn in leg.burns if burn.size]
    numbers = " and ".join(str(made.index(each.burn) + 1) for each in now.missed)
    return [f"the state shows that burn {numbers} of the plan was missed"] * bool(numbers)


def _whence(mission: OrbitalModel, now: Progress) -> str:
    offset = round(math.dist(now.state[:3], now.expected[:3]), 6)
    distance = f"{offset:.3g} {mission.unit('km')}".strip()
    when = written_time(now.t, mission.center, mission.epoch)
    mass = f", at {now.mass:.6g} kg" if now.mass else ""
    return f"{when}{mass}, {distance} from where it was expected"


def _findings(mission: OrbitalModel, now: Progress) -> list[str]:
    """For the result's message."""
    whose = "" if now.vehicle is None else f"vehicle {now.vehicle} alone, "
    notes = [f"replanned {whose}from {_whence(mission, now)}", *_omissions(now)]
    if now.legs[-1].reloads:
        notes.append(f"from the depot {now.legs[-1].encounter.body} on, the old plan stands")
    return notes
