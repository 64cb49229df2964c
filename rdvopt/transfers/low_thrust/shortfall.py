"""What to tell the user when the engine cannot make the flight."""

import math
from dataclasses import replace

import numpy as np

from rdvopt.core.clock import Stopped
from rdvopt.core.errors import InputError
from rdvopt.core.run import Run
from rdvopt.core.units import DAY
from rdvopt.mission.windows import Span
from rdvopt.transfers.low_thrust.direct.mesh import THETA, MeshFlight, to_cartesian
from rdvopt.transfers.low_thrust.formulations import FlightSearch
from rdvopt.transfers.low_thrust.indirect.search import IndirectSearch, solved
from rdvopt.transfers.low_thrust.problem import MAX_HORIZON, MAX_REVOLUTIONS, ThrustProblem


def advice(search: FlightSearch, run: Run) -> str | None:
    """None unless it was for want of thrust that no flight was found."""
    problem, coarse, factor = search.problem, search.coarse, search.indirect.least_thrust_factor
    nearest, optima = (coarse.nearest, coarse.optima) if coarse else (None, [])
    factor = min([factor, *(1.0 + flight.thrust_slack for flight in optima)])
    if factor < 1.0 + 1e-6 or (factor == math.inf and nearest is None):
        return None
    enough = longer = ""
    if factor < math.inf:
        enough = f" (about {_rounded_up(problem.spacecraft.thrust * factor, 2):g} N would do)"
        is_plain = not (problem.flybys or any(end.excess.is_priced for end in problem.ends))
        if is_plain and (time := _least_time(problem, factor, run)):
            unit, size = ("d", DAY) if time > DAY else ("s", 1.0)
            longer = f" (a flight of {_rounded_up(time / size, 3):g} {unit} would do)"
    misses = _misses(problem, nearest) if nearest else ""
    bound = "limits.max_leg_time" if problem.transfer.limits.max_leg_time else "the horizon"
    is_capped = problem.transfer.origin.body.planet and not problem.start.excess.is_priced
    launch = ", raise launch_v_infinity" if is_capped else ""
    flybys = ", change the flybys or their windows" if problem.flybys else ""
    return (
        f"no flight was found with this thrust in this time{misses}. Raise spacecraft.thrust"
        f"{enough}{launch}{flybys}, or lengthen {bound}{longer}"
    )


def _rounded_up(value: float, digits: int) -> float:
    digit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return math.ceil(1.01 * value / digit) * digit


def _least_time(problem: ThrustProblem, factor: float, run: Run) -> float | None:
    """Of a flight from the same launch window, with no limit on its arrival, in s."""
    transfer, longest = problem.transfer, problem.longest * problem.frame.scales.time
    flight, (earliest, latest) = longest * (2.0 + 1.5 * factor), transfer.arrivals
    if not transfer.destination.is_placed or earliest == latest:
        earliest = transfer.departures.earliest
    arrivals = Span(earliest, min(transfer.departures.latest + flight, MAX_HORIZON))
    transfer = transfer.with_limits(max_leg_time=flight)
    transfer = replace(transfer, arrivals=arrivals, followed=Span(0.0, arrivals.latest), aim="time")

    def watch() -> None:
        if run.expired:
            raise Stopped

    try:
        relaxed = ThrustProblem.of(transfer)
        if relaxed.revolutions > MAX_REVOLUTIONS:
            return None
        root = next(filter(None, map(solved, IndirectSearch(relaxed, watch).starts())), None)
    except (InputError, Stopped):  # an ephemeris ends, or the run does
        return None
    time = root.ends.duration * relaxed.frame.scales.time if root else 0.0
    # A shorter flight than was allowed is one that the search missed, and no advice.
    return time if time > longest else None


def _misses(problem: ThrustProblem, nearest: MeshFlight) -> str:
    ends = np.array([leg.states[-1] for leg in nearest.legs])
    places = zip(problem.waypoints[1:], nearest.dates[1:], ends[:, THETA], strict=True)
    bodies = [body.state(float(t), float(angle)) for body, t, angle in places]
    misses = (to_cartesian(ends)[:, :6] - bodies) @ problem.frame.outward
    distances = np.linalg.norm(misses[:, :3], axis=1)
    passes = (
        f", with flybys missed by up to {distances[:-1].max():.3g} km" if problem.flybys else ""
    )
    allowed = problem.goal.excess.limit * problem.frame.scales.speed
    speed = max(float(np.linalg.norm(misses[-1, 3:])) - allowed, 0.0)
    return (
        f"; the smallest miss of the target is {distances[-1]:.3g} km and {speed:.3g} km/s{passes}"
    )
