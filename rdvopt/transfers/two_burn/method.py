"""Two burns and the Lambert arc between them, as a method."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np

from rdvopt.core.enclosure import Enclosure
from rdvopt.core.formulations import BlackBox
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.mission.body import Orbit
from rdvopt.mission.transfer import TransferProblem, TransferScenario
from rdvopt.routing.sequencing import Sequencing
from rdvopt.transfers.base import LegKind
from rdvopt.transfers.method import Decode, TransferMethod
from rdvopt.transfers.records import FlownLeg
from rdvopt.transfers.two_burn.guesses import leg_guesses
from rdvopt.transfers.two_burn.kernels.costs import COST, MERIT, VIOLATION
from rdvopt.transfers.two_burn.nodes import half_turns_pay
from rdvopt.transfers.two_burn.transfer import MILD, TwoBurnTransfer

#: So many starts are always followed. So are all that cost up to a multiple of the best minimum,
#: plus a fraction of the orbital speed.
_FIRST_STARTS, _NEARLY_AS_GOOD, _MARGIN = 16, 1.3, 0.005
_FINISHED = 3
#: Of the grid: the strips that are searched for a rough cost, and for the starts of an NLP.
_STRIPS_FOR_A_COST, _STRIPS_FOR_STARTS = 5, 50


class TwoBurn(TransferMethod):
    """A grid of dates and a descent from its low points find every minimum."""

    @classmethod
    def refusal(cls, problem: TransferProblem, use: str | None = None) -> str | None:
        if not (
            problem.forces.cheap.is_keplerian
            and (problem.burns, problem.drops_idle_burns, problem.min_coast) == (2, False, 0)
            and problem.weights == (1, 0, 0, 0)
            and all(end.is_placed and end.is_matched for end in problem.ends)
        ):
            return ""
        if use == "enclosure":
            return _why_no_proof(problem)
        return None if use in (None, "legs", "black_box") else ""

    @classmethod
    def leg_kind(
        cls, scenario: TransferScenario, bodies: Sequence[Orbit], routing: Sequencing, burns: int
    ) -> type[LegKind]:
        from rdvopt.transfers.two_burn.kind import TwoBurnLegs

        return TwoBurnLegs

    @cached_property
    def transfer(self) -> TwoBurnTransfer:
        return TwoBurnTransfer.of(self.problem)

    def auto(self) -> Any:
        if self.supports(self.problem, "enclosure") and half_turns_pay(self.transfer):
            return ["descent", {"solver": "interval", "max_boxes": 300_000}]
        return "descent"

    def black_box(self, run: Run, decode: Decode) -> BlackBox:
        """The variables are the departure and the flight time."""
        leg = TwoBurnTransfer.of(self.problem)
        return BlackBox(
            lower=leg.lower,
            upper=leg.upper,
            fitness=leg.fitness,
            constraints=2,
            guesses=partial(leg_guesses, leg),
            descend=leg.descend,
            duration=lambda points: points.sum(axis=1),
            cell=_wall_spacings(leg),
            decode=lambda point: decode(leg.flight(np.asarray(point, dtype=float))),
        )

    def enclosure(self, decode: Decode, unit: str) -> Enclosure:
        from rdvopt.transfers.two_burn.interval.enclosure import rendezvous_enclosure

        return rendezvous_enclosure(self.problem, decode, unit)

    def flight(self, is_trial: bool = False) -> FlownLeg | None:
        point = _best_point(self.transfer)
        return None if point is None else self.transfer.flight(point)

    def least_cost(self, run: Run) -> float:
        least = math.inf
        for starts in islice(leg_guesses(self.transfer), _STRIPS_FOR_A_COST):
            _, costs, violations = self.transfer.descend(starts)
            least = min(least, costs[violations == 0].min(initial=math.inf))
        return least

    def lowest_cells(self, count: int, run: Run) -> list[FlownLeg]:
        """Those that keep the limits come first, then those that break them least."""
        leg, points = self.transfer, self.transfer.lower[None]
        for batch in islice(leg_guesses(leg), _STRIPS_FOR_STARTS):
            points = np.vstack([points, batch])
            points = points[np.argsort(leg.cheapest(points)[:, MERIT], kind="stable")[:count]]
            if run.expired:
                break
        return list(filter(None, map(leg.flight, points)))


def _why_no_proof(problem: TransferProblem) -> str | None:
    origin, destination = problem.ends
    if not problem.forces.is_keplerian:
        return f"the proof covers conics, and not {problem.forces.names}"
    if origin.body.planet or destination.body.planet:
        return "a planet follows its ephemeris, not a conic; give its elements instead"
    if problem.prices:
        return f"the proof does not cover {problem.priced_key}"
    if problem.departures.earliest:
        return (
            "the proof does not cover a launch_window that opens, or a chaser's state, after t = 0"
        )
    if problem.arrivals.earliest:
        return "the proof does not cover earliest_arrival"
    if problem.aim != "delta-v":
        return "the proof bounds the delta-v; leave out maximize, which has the same optimum"
    for name, end, period in zip(("chaser", "target"), problem.ends, problem.periods, strict=True):
        if not end.propagator.is_conic(end.body):
            return f"the {name} has a motion of its own, not a conic"
        if math.isinf(period):
            return f"the {name}'s orbit is open, and the proof covers bodies on ellipses"
    return None


def _wall_spacings(leg: TwoBurnTransfer) -> Array:
    """Bang and Ahn's eqs. 23-25, times their 0.9.

    The spacing of type A walls is infinite for equal periods, and that of type B walls stands in.
    Eq. 26 falls to zero there, so across flight times the target's half period is used.
    """
    chaser, target = 1.0 / leg.radian_times
    synodic = math.tau / abs(chaser - target) if chaser != target else math.inf
    return 0.9 * np.array([min(synodic, math.pi / chaser), math.pi / target])


def _best_point(leg: TwoBurnTransfer) -> Array | None:
    """The optimum that a search from every start finds, sooner: other minima are not wanted."""
    points, costs = [np.empty((0, 2))], [np.empty(0)]

    def follow(starts: Array) -> None:
        if len(starts):
            reached, cost, broken = leg.descend(starts, is_coarse=True)
            points.append(reached)
            costs.append(np.where(broken == 0, cost, math.inf))

    for starts in leg_guesses(leg):
        follow(starts[:_FIRST_STARTS])
        arcs, least = leg.cheapest(starts, MILD), np.concatenate(costs).min(initial=math.inf)
        is_cheap = arcs[:, COST] <= _NEARLY_AS_GOOD * least + _MARGIN * leg.speed
        # Where a limit binds, a start's cost says little of the minimum that it leads to.
        is_wanted = is_cheap | arcs[is_cheap, VIOLATION].any()
        follow(starts[_FIRST_STARTS:][is_wanted[_FIRST_STARTS:]])
    first = np.unique(np.concatenate(costs).round(7), return_index=True)[1][:_FINISHED]
    reached, cost, broken = leg.descend(np.concatenate(points)[first])
    cost = np.where(broken == 0, cost, math.inf)
    return reached[cost.argmin()] if np.isfinite(cost).any() else None
