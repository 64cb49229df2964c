"""What to tell the user when the engine cannot make the flight."""

import math
from dataclasses import replace

import numpy as np

from rdvopt.core.clock import Stopped
from rdvopt.core.errors import InputError
from rdvopt.core.run import Run
from rdvopt.core.units import DAY
from rdvopt.models.low_thrust.scenario import MAX_HORIZON, MAX_REVOLUTIONS, LowThrustScenario
from rdvopt.transfers.low_thrust.direct.mesh import THETA, MeshFlight, to_cartesian
from rdvopt.transfers.low_thrust.formulations import FlightSearch
from rdvopt.transfers.low_thrust.indirect.search import IndirectSearch, solved
from rdvopt.transfers.low_thrust.problem import ThrustProblem


def describe(model: LowThrustScenario, search: FlightSearch, run: Run) -> str | None:
    """None unless it was for want of thrust that no flight was found."""
    coarse, factor = search.coarse, search.indirect.least_thrust_factor
    nearest = coarse.nearest if coarse else None
    factor = min(
        [
            factor,
            *(1.0 + flight.thrust_slack for flight in (coarse.optima if coarse else ())),
        ]
    )
    if factor < 1.0 + 1e-6 or (factor == math.inf and nearest is None):
        return None
    enough = longer = ""
    if factor < math.inf:
        enough = f" (about {_rounded_up(model.spacecraft.thrust * factor, 2):g} N would do)"
        is_plain = not (model.flybys or any(end.excess.is_priced for end in search.problem.ends))
        if is_plain and (time := _least_time(model, search.problem, factor, run)):
            unit, size = ("d", DAY) if time > DAY else ("s", 1.0)
            longer = f" (a flight of {_rounded_up(time / size, 3):g} {unit} would do)"
    misses = _misses(search.problem, nearest) if nearest else ""
    bound = "limits.max_leg_time" if model.limits.max_leg_time else "the horizon"
    is_priced = search.problem.start.excess.is_priced
    launch = ", raise launch_v_infinity" if model.chaser.planet and not is_priced else ""
    flybys = ", change the flybys or their windows" if model.flybys else ""
    return (
        f"no flight was found with this thrust in this time{misses}. Raise spacecraft.thrust"
        f"{enough}{launch}{flybys}, or lengthen {bound}{longer}"
    )


def _rounded_up(value: float, digits: int) -> float:
    digit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return math.ceil(1.01 * value / digit) * digit


def _least_time(
    model: LowThrustScenario, problem: ThrustProblem, factor: float, run: Run
) -> float | None:
    """Of a flight from the same launch window, with no limit on its arrival, in s."""
    first, last = problem.calls
    flight = problem.longest * problem.frame.scales.time * (2.0 + 1.5 * factor)
    horizon = min(first.window[1] + flight, MAX_HORIZON)

    def watch() -> None:
        if run.expired:
            raise Stopped

    try:
        goal = replace(
            last, track=model.track(model.target, horizon), window=(last.window[0], horizon)
        )
        if not last.is_placed or last.window[0] == last.window[1]:
            goal = replace(goal, window=(first.window[0], horizon))
        relaxed = replace(problem, calls=[first, goal], max_flight_time=flight, is_timed=True)
        if relaxed.revolutions > MAX_REVOLUTIONS:
            return None
        root = next(filter(None, map(solved, IndirectSearch(relaxed, watch).starts())), None)
    except (InputError, Stopped):  # an ephemeris ends, or the run does
        return None
    # A shorter flight than was allowed is one that the search missed, and no advice.
    if (
        root is None
        or root.ends.duration * relaxed.frame.scales.time
        <= problem.longest * problem.frame.scales.time
    ):
        return None
    return root.ends.duration * relaxed.frame.scales.time


def _misses(problem: ThrustProblem, nearest: MeshFlight) -> str:
    ends = np.array([leg.states[-1] for leg in nearest.legs])
    places = zip(problem.waypoints[1:], nearest.dates[1:], ends[:, THETA], strict=True)
    bodies = [body.state(float(t), float(angle)) for body, t, angle in places]
    misses = (to_cartesian(ends)[:, :6] - bodies) @ problem.frame.outward
    distances = np.linalg.norm(misses[:, :3], axis=1)
    passes = (
        f", with flybys missed by up to {distances[:-1].max():.3g} km" if problem.flybys else ""
    )
    speed = max(float(np.linalg.norm(misses[-1, 3:])) - problem.calls[-1].excess.limit, 0.0)
    return (
        f"; the smallest miss of the target is {distances[-1]:.3g} km and {speed:.3g} km/s{passes}"
    )
