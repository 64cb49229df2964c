"""A way to solve transfer problems."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from rdvopt.core.enclosure import Enclosure
from rdvopt.core.formulations import BlackBox, Nlp
from rdvopt.core.root_finding import RootFinding
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Trajectory
from rdvopt.mission.body import Orbit
from rdvopt.mission.transfer import TransferProblem, TransferScenario
from rdvopt.routing.sequencing import Sequencing
from rdvopt.transfers.base import LegKind
from rdvopt.transfers.records import FlownLeg

#: A model's answer for a flight that was found on the searched forces, if there is one that flies.
Decode = Callable[[FlownLeg | None], Trajectory | None]


class TransferMethod:
    """It says which problems it supports, and gives formulations, a flight and a tour's legs.

    `earlier` is the flight of the run's best answer so far, from which a local solver goes on.
    """

    def __init__(self, problem: TransferProblem) -> None:
        self.problem = problem

    @classmethod
    def supports(cls, problem: TransferProblem, use: str | None = None) -> bool:
        return cls.refusal(problem, use) is None

    @classmethod
    def refusal(cls, problem: TransferProblem, use: str | None = None) -> str | None:
        """Why it cannot take a problem; "" where there is nothing to tell the user.

        `use` is the name of a formulation, "legs" for a tour, or None for any use at all.
        """
        raise NotImplementedError

    @classmethod
    def leg_kind(
        cls, scenario: TransferScenario, bodies: Sequence[Orbit], routing: Sequencing, burns: int
    ) -> type[LegKind]:
        """The kind that estimates and flies a tour's legs by this method."""
        raise NotImplementedError

    def auto(self) -> Any:
        """What `auto` runs."""
        return "descent"

    def black_box(self, run: Run, decode: Decode) -> BlackBox | Iterator[BlackBox]:
        raise NotImplementedError

    def nlp(self, run: Run, decode: Decode, earlier: FlownLeg | None) -> Iterator[Nlp]:
        raise NotImplementedError

    def root_finding(
        self, run: Run, decode: Decode, earlier: FlownLeg | None
    ) -> RootFinding | Iterator[RootFinding]:
        raise NotImplementedError

    def enclosure(self, decode: Decode, unit: str) -> Enclosure:
        raise NotImplementedError

    def flight(self, is_trial: bool = False) -> FlownLeg | None:
        """The cheapest that a brief search finds, with no solver; a trial's is briefer still."""
        raise NotImplementedError

    def least_cost(self, run: Run) -> float:
        """Roughly, to explain a failure; infinite if it finds none, and NaN if it cannot tell."""
        return math.nan

    def details(self, leg: FlownLeg) -> dict[str, Any]:
        """What it can tell of a final answer."""
        return {}
