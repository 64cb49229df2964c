"""Any number of burns joined by conic arcs, as a method and as a kind of leg."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from rdvopt.astro.arcs.rules import ANY_SPEED
from rdvopt.core.formulations import BlackBox, Nlp, RootFinding
from rdvopt.core.model import Model
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.mission.body import Orbit
from rdvopt.mission.transfer import LEAST_COAST, TransferProblem, TransferScenario
from rdvopt.routing.sequencing import Sequencing
from rdvopt.transfers.base import Decode, LegKind, TransferMethod
from rdvopt.transfers.multi_burn import starts
from rdvopt.transfers.multi_burn.conditions import Conditions, primer_details
from rdvopt.transfers.multi_burn.starts import RELAXATION, Encoding
from rdvopt.transfers.multi_burn.transfer import BurnSequence, MultiBurnTransfer
from rdvopt.transfers.records import FlownLeg, LegRequest
from rdvopt.transfers.two_burn.method import TwoBurn, TwoBurnLegs

#: A further burn must save this share of the cost.
_WORTH_A_BURN = 1e-4
#: A penalty ends a little outside its limit, so a search with no NLP aims this fraction inside.
_INSIDE = 1e-4
#: A tour flies many legs, so each gets this share of the starts of a single transfer.
_EFFORT = 0.3
_LOWEST_CELLS = 24


class MultiBurn(TransferMethod):
    """Descents from random starts find near optima, and an NLP polishes them."""

    @classmethod
    def refusal(cls, problem: TransferProblem, use: str | None = None) -> str | None:
        origin, target = problem.ends
        # An orbit with no anomaly is one conic here, and a wait stands for the chaser's phase.
        takes_any_phase = problem.forces.is_keplerian and use != "legs"
        if not (
            problem.forces.cheap.is_keplerian
            and (target.is_placed or takes_any_phase)
            and (origin.is_placed or (takes_any_phase and problem.departures.latest == math.inf))
        ):
            return ""
        if use != "root_finding":
            return "" if use == "enclosure" else None
        if target.is_matched or problem.drops_idle_burns:
            return ""
        if problem.prices:
            return "its necessary conditions know a launch window, and no price on the launch"
        return None

    @classmethod
    def leg_kind(
        cls, scenario: TransferScenario, bodies: Sequence[Orbit], routing: Sequencing, burns: int
    ) -> type[LegKind]:
        return MultiBurnLegs

    @cached_property
    def transfer(self) -> MultiBurnTransfer:
        return MultiBurnTransfer.of(self.problem)

    @property
    def is_too_wide_to_scan(self) -> bool:
        waits, flights = starts.grid_shape(self.transfer)
        return waits > 1 and waits * flights > starts.MOST_POINTS

    def auto(self) -> Any:
        return "ipopt"

    def black_box(self, run: Run, decode: Decode) -> BlackBox:
        """The variables are fractions: of the wait, of the flight time, and of each burn."""
        return Encoding(self.transfer, self.problem.burns).black_box(
            decode, self.problem.objective_of
        )

    def nlp(
        self,
        run: Run,
        decode: Decode,
        earlier: FlownLeg | None,
        other_start: Callable[[Run], FlownLeg | None] = lambda _: None,
    ) -> Iterator[Nlp]:
        """`other_start` is another method's flight. It is asked for when the search is done."""
        from rdvopt.transfers.multi_burn.search import Polisher, SequenceSearch

        transfer, most = self.transfer, self.problem.burns
        if earlier and not earlier.impulses:
            return
        if not (run.aided and self.problem.drops_idle_burns):
            polisher = Polisher(transfer, most, run, decode)
            for start in self._starts(run, decode, earlier):
                yield from polisher.polish(start)
            return
        search = SequenceSearch(transfer, most, run, decode)
        if earlier:
            yield from search.improve(transfer.following(earlier))
            return
        yield from search.from_scratch()
        for find in (self._start_by_two_burns, other_start):
            if not run.expired and (leg := find(run)):
                yield from search.adopt(transfer.following(leg))

    def root_finding(self, run: Run, decode: Decode, earlier: FlownLeg | None) -> RootFinding:
        transfer, conditions = self.transfer, Conditions(self.transfer)

        def decode_root(root: Array) -> Trajectory | None:
            burns = conditions.sequence(root)
            return decode(transfer.flight(burns)) if burns.t[0] < burns.t[1] else None

        points = list(map(conditions.start, self._starts(run, decode, earlier)))
        return RootFinding(residual=conditions.residual, starts=points, decode=decode_root)

    def flight(self, is_trial: bool = False, best: FlownLeg | None = None) -> FlownLeg | None:
        """`best` is a flight to be bettered."""
        transfer, run = self.transfer, Run(Model())  # for its seed: no answer is offered to it
        least = transfer.cost(transfer.following(best)) if best else math.inf
        for nodes in range(2, min(self.problem.burns, starts.MOST_NODES_AT_RANDOM) + 1):
            before = best
            for burns in _kept_optima(transfer, nodes, run):
                cost = transfer.cost(burns)
                if cost < least * (1 - _WORTH_A_BURN) and (leg := transfer.flight(burns)):
                    best, least = leg, cost
            if nodes > 3 and best and best is before:
                break
        return best

    def least_cost(self, run: Run) -> float:
        """With up to three burns."""
        transfer = self.transfer
        if self.problem.drops_idle_burns:
            found = [near for nodes in (2, 3) for near in starts.near_optima(transfer, nodes, run)]
            kept = [near for near in found if near.violation < RELAXATION]
        else:
            kept = [near for near in starts.scanned_optima(transfer, run) if near.violation < 1e-3]
        return min((transfer.cost(near.burns) for near in kept), default=math.inf)

    def details(self, leg: FlownLeg) -> dict[str, Any]:
        """The primer vector's, which speaks of plain burns on true conics."""
        problem = self.problem
        if not (problem.drops_idle_burns and problem.forces.is_keplerian) or problem.prices:
            return {}
        return primer_details(self.transfer, self.transfer.following(leg))

    def _start_by_two_burns(self, run: Run) -> FlownLeg | None:
        """A penalty misses the narrow gaps that limits leave, and no variable tilts a half turn."""
        problem, transfer = self.problem, self.transfer
        target = problem.destination
        target = target if target.is_matched else replace(target, is_matched=True, free=math.inf)
        pair = replace(problem, destination=target, burns=2, drops_idle_burns=False, min_coast=0.0)
        if not TwoBurn.supports(pair) or math.prod(starts.grid_shape(transfer)) > starts.GRID:
            return None
        limits = set(problem.limits.given()) - {"max_wait", "max_leg_time"}
        is_limited = limits or problem.origin.max_declination or target.max_speed < ANY_SPEED
        return TwoBurn(pair).flight() if is_limited or transfer.is_a_fixed_half_turn else None

    def _starts(self, run: Run, decode: Decode, earlier: FlownLeg | None) -> Iterable[BurnSequence]:
        """An earlier solver's answer; or else the low points of a grid, or unaided, random ones."""
        transfer, most = self.transfer, self.problem.burns
        sequences: Iterable[BurnSequence]
        if earlier:
            return [transfer.following(earlier)]
        if TwoBurn.supports(self.problem):
            sequences = map(
                transfer.following, TwoBurn(self.problem).lowest_cells(_LOWEST_CELLS, run)
            )
        elif run.aided:
            found = [near.burns for near in starts.scanned_optima(transfer, run)]
            leg = self._start_by_two_burns(run)
            sequences = [*found, transfer.following(leg)] if leg else found
        else:
            counts = [most, *range(min(most - 1, starts.MOST_NODES_AT_RANDOM), 1, -1)]
            each = 8 if self.problem.drops_idle_burns else None
            sequences = (
                one for n in counts for one in starts.raw_sequences(transfer, n, run)[:each]
            )
        return starts.offered(transfer, run, decode, sequences)


def _kept_optima(transfer: MultiBurnTransfer, nodes: int, run: Run) -> Iterator[BurnSequence]:
    """Near optima that keep the limits, and that can be flown forward to the target."""
    inside = transfer.tightened(_INSIDE)
    for near in starts.near_optima(inside, nodes, run, grid=20_000, effort=_EFFORT)[:2]:
        for each in starts.penalised(inside, near, run) if near.violation < 5 * RELAXATION else ():
            burns = each.burns
            flown = transfer.flown(burns.t, burns.dv)
            arrives = math.dist(flown.r[-1], burns.r[-1]) < 1e-8 * math.hypot(*burns.r[-1])
            if arrives and transfer.keeps_limits(burns):
                yield burns


class MultiBurnLegs(TwoBurnLegs):
    """Planned with two burns, then flown with as many as pay."""

    is_exact = False

    def __init__(
        self, scenario: TransferScenario, bodies: Sequence[Orbit], horizon: float, impulses: int = 3
    ) -> None:
        super().__init__(scenario, bodies, horizon, impulses)
        self.slack = float(self.periods.max())

    def problem(self, request: LegRequest) -> TransferProblem:
        periods = self.periods[[request.origin, request.destination]]
        coast = LEAST_COAST * min(*periods, request.arrival - request.departure)
        problem = super().problem(request)
        is_needed = self.rules.max_impulse and problem.limits.min_coast is None
        return replace(problem, min_coast=coast) if is_needed else problem

    def refine(self, request: LegRequest) -> FlownLeg | None:
        return MultiBurn(self.problem(request)).flight(request.is_trial, super().refine(request))
