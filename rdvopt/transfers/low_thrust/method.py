"""Low thrust as a method on the transfer problem, with any flybys on the way."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from rdvopt.core.formulations import Nlp
from rdvopt.core.root_finding import RootFinding
from rdvopt.core.run import Run
from rdvopt.mission.body import Orbit
from rdvopt.mission.flybys import Stop
from rdvopt.mission.transfer import TransferProblem, TransferScenario
from rdvopt.routing.sequencing import Sequencing
from rdvopt.transfers.low_thrust.flight import shot_flight
from rdvopt.transfers.low_thrust.formulations import MOST_DIRECT_REVOLUTIONS, FlightSearch
from rdvopt.transfers.low_thrust.problem import ThrustProblem, why_unsupported
from rdvopt.transfers.low_thrust.shortfall import advice
from rdvopt.transfers.method import Decode, TransferMethod
from rdvopt.transfers.records import FlownLeg

_SEARCH = "search under thrust"


class LowThrustMethod(TransferMethod):
    """Shooting and collocation about a point mass. Their samples are made to fly in all forces."""

    def __init__(self, problem: TransferProblem, flybys: Sequence[Stop] = ()) -> None:
        super().__init__(problem)
        self.flybys = flybys

    @classmethod
    def refusal(cls, problem: TransferProblem, use: str | None = None) -> str | None:
        if not problem.is_low_thrust or use == "enclosure":
            return ""
        if reason := why_unsupported(problem.forces, problem.limits):
            return reason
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
        return None if self.flybys else shot_flight(ThrustProblem.of(self.problem))

    def explain_failure(self, run: Run) -> str | None:
        """None unless it was for want of thrust that the run found no flight."""
        search = None if run.nearest_miss or run.stopped else run.kept.get(_SEARCH)
        return advice(search, run) if search else None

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
    return rough if rough <= enough else min(rough, ThrustProblem.of(problem).revolutions)
