"""Low thrust as a method on the transfer problem, and its advice where the engine falls short."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.formulations import Nlp, RootFinding
from rdvopt.core.run import Run
from rdvopt.core.units import DAY
from rdvopt.mission.body import Orbit
from rdvopt.mission.flybys import Stop
from rdvopt.mission.limits import Span
from rdvopt.mission.transfer import TransferProblem, TransferScenario
from rdvopt.numerics.threads import Stopped
from rdvopt.routing.sequencing import Sequencing
from rdvopt.transfers.base import Decode, TransferMethod
from rdvopt.transfers.low_thrust.direct.mesh import THETA, MeshFlight, to_cartesian
from rdvopt.transfers.low_thrust.flight import flight_by_shooting
from rdvopt.transfers.low_thrust.formulations import MOST_DIRECT_REVOLUTIONS, FlightSearch
from rdvopt.transfers.low_thrust.indirect.search import IndirectSearch, solved
from rdvopt.transfers.low_thrust.problem import (
    MAX_HORIZON,
    MAX_REVOLUTIONS,
    ThrustProblem,
)
from rdvopt.transfers.records import FlownLeg

_SEARCH = "search under thrust"
LIMITS = "max_wait", "max_leg_time", "max_interval"


class LowThrustMethod(TransferMethod):
    """Shooting and collocation about a point mass. Their samples are made to fly in all forces."""

    def __init__(self, problem: TransferProblem, flybys: Sequence[Stop] = ()) -> None:
        super().__init__(problem)
        self.flybys = flybys

    @classmethod
    def refusal(cls, problem: TransferProblem, use: str | None = None) -> str | None:
        if not problem.is_low_thrust or use == "enclosure":
            return ""
        taken = LIMITS if use == "legs" else (*LIMITS, "max_revolutions", "revolutions")
        if others := [name for name in problem.limits.given() if name not in taken]:
            return f"limits.{others[0]} does not apply to legs flown under low thrust"
        if problem.forces.unmodelled and not all(end.is_placed for end in problem.ends):
            return (
                f"an orbit with no anomaly changes under {problem.forces.names}, and low thrust "
                "aims only at one that stays as it is; give the anomaly"
            )
        if use == "black_box":
            return "its NLP has hundreds of equations, which a search in a box cannot meet"
        most = MOST_DIRECT_REVOLUTIONS
        if use == "nlp" and (turns := revolutions(problem, most)) > most:
            return f"it makes about {turns:.0f} revolutions, and the direct method takes {most}"
        return None

    @classmethod
    def leg_kind(
        cls, scenario: TransferScenario, bodies: Sequence[Orbit], routing: Sequencing, burns: int
    ) -> type[Any]:
        from rdvopt.transfers.low_thrust.kind import LowThrustLegs

        return LowThrustLegs

    def auto(self) -> Any:
        """The direct method takes up only what shooting has lost."""
        return ["shooting", "ipopt"] if self.supports(self.problem, "nlp") else "shooting"

    def root_finding(
        self, run: Run, decode: Decode, earlier: FlownLeg | None = None
    ) -> Iterator[RootFinding]:
        return self._search(run, decode).root_findings()

    def nlp(self, run: Run, decode: Decode, earlier: FlownLeg | None = None) -> Iterator[Nlp]:
        return self._search(run, decode).programs()

    def flight(self, is_trial: bool = False) -> FlownLeg | None:
        """Flybys take a solver."""
        return None if self.flybys else flight_by_shooting(ThrustProblem(self.problem))

    def explain_failure(self, run: Run, plainly: str) -> str:
        """`plainly` is what any model would say."""
        if run.nearest_miss and self.problem.forces.unmodelled:
            names = self.problem.forces.names
            return f"{plainly}. The search leaves out {names}, and could not be corrected for that"
        search = None if run.nearest_miss or run.stopped else run.kept.get(_SEARCH)
        return (search and _advice(search, run)) or plainly

    def _search(self, run: Run, decode: Decode) -> FlightSearch:
        """One for the run, so that each of its solvers goes on from the one before."""
        if _SEARCH not in run.kept:
            run.kept[_SEARCH] = FlightSearch(self.problem, self.flybys, run, decode)
        search: FlightSearch = run.kept[_SEARCH]
        return search


def revolutions(problem: TransferProblem, enough: float) -> float:
    """About how many the flight makes. A rough count serves if it is under `enough`."""
    longest = min(problem.horizon - problem.departures.earliest, problem.max_flight_time)
    rough = longest / math.sqrt(math.prod(problem.periods))
    rough = max(rough, problem.limits.revolutions or 0)
    return rough if rough <= enough else min(rough, ThrustProblem(problem).revolutions)


def _advice(search: FlightSearch, run: Run) -> str | None:
    """None unless it was for want of thrust that no flight was found."""
    problem, coarse, factor = search.problem, search.coarse, search.indirect.least_thrust_factor
    nearest, optima = (coarse.nearest, coarse.optima) if coarse else (None, [])
    factor = min([factor, *(1.0 + flight.thrust_slack for flight in optima)])
    if factor < 1.0 + 1e-6 or (factor == math.inf and nearest is None):
        return None
    enough = longer = ""
    if factor < math.inf:
        enough = (
            f" (about {_rounded_up((problem.spacecraft.thrust or 0.0) * factor, 2):g} N would do)"
        )
        is_plain = not (problem.flybys or any(end.excess.is_priced for end in problem.ends))
        longer = time_that_would_do(_least_time(problem, factor, run) if is_plain else None)
    misses = _misses(problem, nearest) if nearest else ""
    bound = "limits.max_leg_time" if problem.transfer.limits.max_leg_time else "the horizon"
    is_capped = problem.transfer.origin.body.planet and not problem.start.excess.is_priced
    launch = ", raise launch_v_infinity" if is_capped else ""
    flybys = ", change the flybys or their windows" if problem.flybys else ""
    counts = [name for name in problem.transfer.limits.given() if name.endswith("revolutions")]
    turns = "".join(f", change limits.{name}" for name in counts)
    return (
        f"no flight was found with this thrust in this time{misses}. Raise spacecraft.thrust"
        f"{enough}{launch}{flybys}{turns}, or lengthen {bound}{longer}"
    )


def time_that_would_do(time: float | None) -> str:
    if not time:
        return ""
    unit, size = ("d", DAY) if time > DAY else ("s", 1.0)
    return f" (a flight of {_rounded_up(time / size, 3):g} {unit} would do)"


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

    def callback() -> None:
        if run.expired:
            raise Stopped

    try:
        relaxed = ThrustProblem(transfer)
        if relaxed.revolutions > MAX_REVOLUTIONS:
            return None
        root = next(filter(None, map(solved, IndirectSearch(relaxed, callback).starts())), None)
    except (InputError, Stopped):  # an ephemeris ends, or the run does
        return None
    time = root.ends.duration * relaxed.frame.scales.time if root else 0.0
    # A shorter flight than was allowed is one that the search missed, and no advice.
    return time if time > longest else None


def _misses(problem: ThrustProblem, nearest: MeshFlight) -> str:
    ends = np.array([leg.states[-1] for leg in nearest.legs])
    places = zip(problem.stops[1:], nearest.dates[1:], ends[:, THETA], strict=True)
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
