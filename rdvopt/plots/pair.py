"""What a porkchop is of: its two bodies, its window and its minima."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from rdvopt.core.errors import InputError, unknown, warn
from rdvopt.core.fields import Duration, Instant
from rdvopt.core.model import Model
from rdvopt.core.record import Record
from rdvopt.core.result import Result
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.mission.body import Orbit
from rdvopt.mission.ends import End
from rdvopt.mission.limits import Span
from rdvopt.mission.transfer import TransferProblem
from rdvopt.models.ends import ModelWithEnds
from rdvopt.models.orbital import OrbitalModel, as_mission
from rdvopt.transfers.two_burn.guesses import leg_guesses
from rdvopt.transfers.two_burn.transfer import TwoBurnTransfer

#: More revolutions than this along an axis would be stripes a few pixels wide.
MOST_REVOLUTIONS = 50
_MOST_MINIMA = 300


class _Axes(Record):
    departure: tuple[Instant, Instant] | None
    flight_time: tuple[Duration, Duration] | None
    arrival: tuple[Instant, Instant] | None
    against: Literal["flight-time", "arrival"] | None
    step: Annotated[Duration, Field(gt=0)] | None


@dataclass(frozen=True)
class Pair:
    mission: OrbitalModel
    names: tuple[str, str]
    problem: TransferProblem
    leg: TwoBurnTransfer
    #: The least flight time that the scenario allows.
    shortest: float
    #: Rows of the departure's two ends, and the flight time's or else the arrival's.
    window: Array
    is_by_arrival: bool
    #: The least and the greatest flight time that was asked for.
    flights: tuple[float, float]
    #: The departure and flight time of the result's own two-burn leg between the two.
    flown: Array | None
    #: Between the rows of a table, if it was given.
    step: float | None

    def placed(self, points: Array) -> Array:
        """From rows (departure, flight time) to places in the window."""
        return points + points[..., :1] * [0.0, self.is_by_arrival]

    def points(self, departures: Array, heights: Array) -> Array:
        """Those of a grid on the window's two axes, as (heights, departures, 2)."""
        places = np.stack(np.meshgrid(departures, heights), axis=-1)
        return places - places[..., :1] * [0.0, self.is_by_arrival]

    def leg_in_view(self) -> TwoBurnTransfer:
        """With its dates narrowed to the window."""
        leg, ((first, last), (low, high)) = self.leg, self.window.tolist()
        arrivals = (low, high) if self.is_by_arrival else (0.0, math.inf)
        return replace(
            leg,
            earliest=max(first, leg.earliest),
            latest=min(last, leg.latest),
            longest=min(self.flights[1], leg.longest),
            earliest_arrival=max(arrivals[0], leg.earliest_arrival),
            horizon=min(arrivals[1], leg.horizon),
        )

    def local_minima(self) -> tuple[Array, Array]:
        """The cheapest distinct ones in the window that keep the limits, and their costs."""
        leg = self.leg_in_view()
        lower = np.maximum(leg.lower, [leg.earliest, max(self.flights[0], self.shortest)])
        if (lower > leg.upper).any() or leg.earliest_arrival > min(leg.horizon, leg.upper.sum()):
            return np.empty((0, 2)), np.empty(0)
        found = [leg.descend(starts, lower) for starts in leg_guesses(leg)]
        points, costs, broken = map(np.concatenate, zip(*found, strict=True))
        order = np.flatnonzero((broken == 0) & np.isfinite(costs))
        order = order[np.argsort(costs[order], kind="stable")]
        cells = np.round(points[order] / np.ptp(self.window, axis=1) * 300)
        order = order[np.sort(np.unique(cells, axis=0, return_index=True)[1])][:_MOST_MINIMA]
        return points[order], costs[order]


def choose_pair(
    subject: Model | Result,
    origin: str | None,
    target: str | None,
    departure: Sequence[Any] | None,
    flight_time: Sequence[Any] | None,
    arrival: Sequence[Any] | None = None,
    against: str | None = None,
    step: Any = None,
) -> Pair:
    answer = subject.trajectory if isinstance(subject, Result) else None
    mission = as_mission(subject.model if isinstance(subject, Result) else subject, "porkchop")
    if not mission.forces.is_keplerian:
        raise InputError(
            f"a porkchop maps Lambert arcs, which do not hold under {mission.forces.names}; "
            'state dynamics = "two-body" to map them'
        )
    names, bodies = _two_bodies(mission, answer, origin, target)
    horizon, is_first = mission.latest_arrival, bodies[0] is mission.chaser
    if horizon == math.inf or not all(body.is_placed for body in bodies):
        raise InputError("a porkchop needs a horizon, and an anomaly for each of its two bodies")
    shortest, longest, turns = mission._leg_limits(*bodies)
    problem = _problem(mission, bodies, is_first, longest, turns)
    leg = TwoBurnTransfer.of(problem)
    if isinstance(mission, ModelWithEnds):
        answer = answer and (mission.without_ends(answer) if answer.impulses else None)
    flown = _flown(answer, names, names[0] if is_first else "") if answer else None
    with mission.as_context():
        given = _Axes(
            departure=departure,
            flight_time=flight_time,
            arrival=arrival,
            against=against,
            step=step,
        )
    if given.arrival and given.against == "flight-time":
        raise InputError('a range of arrivals needs against = "arrival"')
    # An axis needs a width, even where the date is fixed.
    last = leg.latest if leg.latest > leg.earliest else leg.earliest + leg.radian_times[0]
    full = leg.earliest, min(float(last), horizon)
    departures = _extent(leg, 0, "departure", given.departure, full, flown)
    flights = _extent(leg, 1, "flight_time", given.flight_time, (0.0, leg.longest), flown)
    if departures[0] + flights[0] >= horizon:
        raise InputError("every flight in these ranges arrives after the horizon")
    heights, is_by_arrival = flights, bool(given.arrival or given.against == "arrival")
    if is_by_arrival:
        full = departures[0] + flights[0], min(departures[1] + flights[1], horizon)
        heights = _extent(leg, 1, "arrival", given.arrival, full, None) if given.arrival else full
        if heights[1] <= full[0] or heights[0] >= full[1]:
            raise InputError("arrival: no departure and flight time in view arrives in this range")
    window = np.array([departures, heights], dtype=float)
    return Pair(
        mission, names, problem, leg, shortest, window, is_by_arrival, flights, flown, given.step
    )


def _two_bodies(
    mission: OrbitalModel, answer: Trajectory | None, origin: str | None, target: str | None
) -> tuple[tuple[str, str], tuple[Orbit, Orbit]]:
    if mission.chaser is None and origin is None:
        raise InputError("this scenario has no chaser; name the body to leave")
    start = mission.chaser.label("chaser") if mission.chaser else ""
    bodies: dict[str, Orbit] = {**({start: mission.chaser} if start else {}), **mission.bodies()}
    origin_name = start if origin is None else _named(origin, bodies)
    visited = [met.body for met in answer.encounters] if answer else []
    after = visited[visited.index(origin_name) + 1 :] if origin_name in visited else visited
    # A target that shares the chaser's name does not take its place as the default origin.
    left = mission.chaser if origin is None else bodies[origin_name]
    left = mission.chaser if left == mission.chaser else left
    others = [name for name in [*after, *mission.bodies()] if bodies.get(name, left) != left]
    if target is None and not others:
        raise InputError("a porkchop needs two bodies, and this scenario has only its chaser")
    name = others[0] if target is None else _named(target, bodies)
    return (origin_name, name), (left, bodies[name])


def _problem(
    mission: OrbitalModel, bodies: Sequence[Orbit], is_first: bool, longest: float, turns: float
) -> TransferProblem:
    """With the scenario's ends, where the pair has them, and with the leg's own limits."""
    problem, most = (
        mission.transfer(bodies[0], bodies[1], mission.latest_arrival),
        mission.limits.most,
    )
    problem = problem.with_limits(
        max_leg_time=min(longest, most("max_leg_time")),
        max_revolutions=min(turns, most("max_revolutions")),
    )
    if is_first:
        problem = replace(problem, departures=Span(*mission.launch_dates))
    elif problem.aim == "c3":  # under which arriving is free
        problem = replace(problem, destination=End(bodies[1], mission.propagator))
    has_own_aim = is_first and problem.prices and problem.aim in ("c3", "delivered-mass")
    return problem if has_own_aim else replace(problem, aim="delta-v")


def _named(name: str, bodies: dict[str, Orbit]) -> str:
    if str(name) in bodies:
        return str(name)
    alike = [known for known in bodies if known.casefold() == str(name).strip().casefold()]
    if len(alike) != 1:
        raise InputError(unknown("body", name, bodies))
    return alike[0]


def _flown(answer: Trajectory, names: tuple[str, str], start: str) -> Array | None:
    previous, since = start, -math.inf
    for met in answer.encounters:
        burns = [burn.t for burn in answer.impulses if since < burn.t <= met.t]
        if (previous, met.body) == names and len(burns) == 2 and burns[1] == met.t:
            return np.array([burns[0], met.t - burns[0]])
        # A leg may leave at the instant of the last arrival, whose own burn comes first.
        if (previous, met.body) == names and burns == [met.t] and since >= 0:
            return np.array([since, met.t - since])
        previous, since = met.body, met.t
    return None


def _extent(
    leg: TwoBurnTransfer,
    axis: int,
    key: str,
    given: tuple[float, float] | None,
    full: tuple[float, float],
    flown: Array | None,
) -> tuple[float, float]:
    # The departure moves both bodies, and the flight time only the second.
    widest = MOST_REVOLUTIONS * math.tau * float(leg.radian_times[axis:].min())
    if given:
        if not 0 <= given[0] < min(given[1], leg.horizon):
            raise InputError(f"{key}: give two times in order, from 0 on and before the horizon")
        if min(given[1], leg.horizon) - given[0] > 4 * widest:
            raise InputError(
                f"{key}: over {4 * MOST_REVOLUTIONS} revolutions cannot be told apart; narrow it"
            )
        return given[0], min(given[1], leg.horizon)
    first, end = full
    if end - first <= widest:
        return full
    warn(
        f"the porkchop shows {MOST_REVOLUTIONS} of {MOST_REVOLUTIONS * (end - first) / widest:.0f} "
        f"revolutions in {key.replace('_', ' ')}; give a range to see others"
    )
    if flown is not None:
        first = float(np.clip(flown[axis] - widest / 2, first, end - widest))
    return first, first + widest
