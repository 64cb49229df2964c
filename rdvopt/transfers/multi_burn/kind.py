"""Chains of three burns or more, as a kind of leg."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from rdvopt.core.model import Model
from rdvopt.core.run import Run
from rdvopt.mission.body import Orbit
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.transfers.multi_burn.chain import BurnChain
from rdvopt.transfers.multi_burn.genes import RELAXATION
from rdvopt.transfers.multi_burn.kernels.burn_chain import Terms
from rdvopt.transfers.multi_burn.problem import LEAST_COAST, ChainProblem
from rdvopt.transfers.multi_burn.starts import MOST_NODES_AT_RANDOM, near_optima, stiffened
from rdvopt.transfers.records import FlownLeg, LegRequest
from rdvopt.transfers.two_burn.kind import TwoBurnLegs

#: A further burn must save this share of the cost.
_WORTH_A_BURN = 1e-4
#: A penalty ends a little outside its limit, so the search aims this fraction inside.
_INSIDE = 1e-4
#: A tour flies many legs, so each gets this share of the starts of a single transfer.
_EFFORT = 0.3


class MultiBurnLegs(TwoBurnLegs):
    """Planned with two burns, then flown with as many as pay."""

    is_exact = False

    def __init__(
        self, scenario: OrbitalScenario, bodies: Sequence[Orbit], horizon: float, impulses: int = 3
    ) -> None:
        super().__init__(scenario, bodies, horizon, impulses)
        self.slack = float(self.periods.max())

    def refine(self, request: LegRequest) -> FlownLeg | None:
        best, problem = super().refine(request), self._problem(request)
        run = Run(Model())  # for its seed and its count: no answer is offered to it
        for nodes in range(2, min(self.impulses, MOST_NODES_AT_RANDOM) + 1):
            before = best
            for chain in _kept_optima(problem, nodes, run):
                cost = problem.cost(chain)
                if cost < (best.delta_v if best else math.inf) * (1 - _WORTH_A_BURN):
                    best = replace(FlownLeg.of_burns(chain.impulses()), delta_v=cost)
            if nodes > 3 and best and best is before:
                break
        return best

    def _problem(self, request: LegRequest) -> ChainProblem:
        (first, last), (soonest, end) = request.departures, request.arrivals
        coast, longest = 0.0, self.longest_leg
        if self.rules.max_impulse:
            periods = self.periods[[request.origin, request.destination]]
            coast = LEAST_COAST * min(*periods, request.arrival - request.departure)
        first = min(max(first, soonest - longest), last)
        terms = Terms(*map(float, (first, last, soonest, end, longest, coast)))
        tracks = self.tracks[request.origin], self.tracks[request.destination]
        return ChainProblem(
            *tracks, self.rules, terms, self.ends_of(request.origin, request.destination)
        )


def _kept_optima(problem: ChainProblem, nodes: int, run: Run) -> Iterator[BurnChain]:
    """Near optima that keep the limits, and that can be flown forward to the target."""
    inside = problem.tightened(_INSIDE)
    for near in near_optima(inside, nodes, run, grid=20_000, effort=_EFFORT)[:2]:
        for stiff in stiffened(inside, near, run) if near.excess < 5 * RELAXATION else ():
            chain = stiff.chain
            flown = problem.flown(chain.t, chain.dv)
            arrives = math.dist(flown.r[-1], chain.r[-1]) < 1e-8 * math.hypot(*chain.r[-1])
            if arrives and problem.keeps_limits(chain):
                yield chain
