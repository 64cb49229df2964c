"""Drift orbits, as a method for a transfer problem."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from rdvopt.core.formulations import BlackBox
from rdvopt.core.run import Run
from rdvopt.mission.body import Orbit
from rdvopt.mission.phases import placed
from rdvopt.mission.transfer import TransferProblem, TransferScenario
from rdvopt.mission.windows import Span
from rdvopt.routing.sequencing import Sequencing
from rdvopt.transfers.base import LegKind
from rdvopt.transfers.correction import corrected
from rdvopt.transfers.drift.black_box import DriftPlans
from rdvopt.transfers.drift.search import cheapest_leg
from rdvopt.transfers.drift.transfer import MeanTransfer, NoMeanOrbits
from rdvopt.transfers.method import Decode, TransferMethod
from rdvopt.transfers.multi_burn.method import MultiBurn
from rdvopt.transfers.records import FlownLeg
from rdvopt.transfers.two_burn.method import TwoBurn

#: A burn of less, in circular speeds, leads to an orbit that mean elements describe.
_GENTLE = 0.1
#: With no latest arrival, the flight keeps within so many periods.
_MOST_PERIODS = 10.0


class Drift(TransferMethod):
    """Plans in mean elements, and single Lambert arcs where those can be better.

    Mean elements describe neither an open arc, nor one whose periapsis is deep in the planet. Those
    take large burns, and pay only in a hurry or for an intercept.
    """

    def __init__(self, problem: TransferProblem) -> None:
        if math.isinf(problem.horizon):
            latest = _MOST_PERIODS * max(problem.periods)
            departures = Span(problem.departures.earliest, min(problem.departures.latest, latest))
            problem = problem.within(departures, Span(problem.arrivals.earliest, latest))
        super().__init__(problem)

    @classmethod
    def refusal(cls, problem: TransferProblem, use: str | None = None) -> str | None:
        is_oblate = not problem.forces.cheap.is_keplerian
        if problem.is_low_thrust:
            return ""
        if problem.prices:
            case = 'dynamics = "j2"' if is_oblate else "a body in any phase"
            return f"{problem.priced_key} is not supported with {case}"
        if use in (None, "legs", "black_box"):
            return None
        if is_oblate:
            return (
                'with dynamics = "j2" it is only a black box; '
                'state dynamics = "two-body" to leave J2 out'
            )
        name = "target" if problem.origin.is_placed else "chaser"
        return f"with a {name} in any phase it is only a black box; give the {name} an anomaly"

    @classmethod
    def leg_kind(
        cls, scenario: TransferScenario, bodies: Sequence[Orbit], routing: Sequencing, burns: int
    ) -> type[LegKind]:
        if scenario.forces.oblateness and (routing.objective == "time" or routing.time_cost):
            from rdvopt.transfers.drift.hurried import HurriedLegs

            if HurriedLegs.suits(scenario, bodies, routing, burns):
                return HurriedLegs
        from rdvopt.transfers.drift.kind import DriftLegs

        return DriftLegs

    def black_box(self, run: Run, decode: Decode) -> Iterator[BlackBox]:
        problem, best = self.problem, None
        if self._transfer:
            yield DriftPlans(self._transfer, run).black_box(run, decode)
            best = run.best
        longest = min(problem.horizon - problem.departures.earliest, problem.max_flight_time)
        is_hurried = longest < max(problem.periods)
        ceiling = best.delta_v if best and not any(problem.weights[1:]) else math.inf
        may_pay = is_hurried or not problem.destination.is_matched or best is None
        if may_pay and self._has_large_burns(ceiling):
            yield self._one_arc.black_box(
                run, lambda arc: decode(arc and corrected(problem, arc, run.aided))
            )

    def flight(self, is_trial: bool = False) -> FlownLeg | None:
        problem = self.problem
        if problem.horizon <= problem.departures.earliest:
            return None
        leg = self._transfer and cheapest_leg(self._transfer, is_trial)
        # Even a costly arc is better than no leg, so a failure is retried on longer ones.
        shortest = problem.arrivals.earliest - problem.departures.latest
        is_hurried = shortest < (1 if leg else 2) * max(problem.periods) or not self._transfer
        if not (is_hurried and self._has_large_burns(leg.delta_v if leg else math.inf)):
            return leg
        arc = self._one_arc.flight(is_trial)
        legs = filter(None, (leg, arc and corrected(problem, arc)))
        return min(legs, key=lambda one: one.delta_v, default=None)

    def start(self, run: Run) -> FlownLeg | None:
        """The flight of a few brief searches, as a start for another method."""
        return self._transfer and cheapest_leg(self._transfer, False, 3, lambda: run.expired)

    @cached_property
    def _transfer(self) -> MeanTransfer | None:
        try:
            return MeanTransfer(self.problem)
        except NoMeanOrbits:
            return None

    def _has_large_burns(self, ceiling: float) -> bool:
        """Whether a burn within the limits, and of at most `ceiling`, can leave mean elements."""
        largest = min(self.problem.limits.most("max_impulse"), ceiling)
        return self._transfer is None or largest > _GENTLE * self._transfer.speed

    @property
    def _one_arc(self) -> TwoBurn | MultiBurn:
        """For an arc of less than a revolution about a point mass, between the true bodies."""
        problem = self.problem.with_limits(max_revolutions=0)
        # The corrector goes on from one phase of an orbit whose phase is free.
        origin, goal = (replace(end, body=placed(end.body, 0.0)) for end in problem.ends)
        dates = Span(problem.departures.earliest, problem.horizon)
        problem = replace(problem, origin=origin, destination=goal, followed=dates, burns=2)
        return (TwoBurn if goal.is_matched and not problem.min_coast else MultiBurn)(problem)
