"""Drift orbits: as a method for a transfer problem, and as a tour's legs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from rdvopt.core.formulations import BlackBox
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.conics import Conic
from rdvopt.mission.body import Orbit
from rdvopt.mission.limits import Span
from rdvopt.mission.scenario import placed
from rdvopt.mission.transfer import TransferProblem, TransferScenario
from rdvopt.routing.dated_routing import LegEstimate
from rdvopt.routing.sequencing import LAUNCH, Sequencing
from rdvopt.transfers.base import Decode, LegKind, TransferMethod
from rdvopt.transfers.correction import corrected
from rdvopt.transfers.drift.black_box import DriftPlans
from rdvopt.transfers.drift.kernels.estimate import drift_cost
from rdvopt.transfers.drift.orbits import orbit_table
from rdvopt.transfers.drift.search import cheapest_leg
from rdvopt.transfers.drift.transfer import MeanTransfer, NoMeanOrbits
from rdvopt.transfers.multi_burn.method import MultiBurn
from rdvopt.transfers.records import FlownLeg, LegRequest
from rdvopt.transfers.two_burn.method import TwoBurn, TwoBurnLegs

#: In circular speeds. A smaller burn leads to an orbit that mean elements describe.
_LARGE_BURN = 0.1
#: With no latest arrival, the flight keeps within so many periods.
_MOST_PERIODS = 10.0
#: Beyond this eccentricity the estimate is too rough to be preferred to Lambert arcs.
_NEAR_CIRCULAR = 0.1
#: A leg is planned to use this share of what `max_impulse` and `max_revolutions` allow in all.
_USABLE = 0.9
#: Lambert arcs keep a margin of so many times J2 (R/a)^2 of the orbit's speed and size.
_MARGIN = 1.5
#: A short leg that cannot be flown on its dates may move by this share of a revolution.
_SLACK = 0.02
#: Past so many revolutions in a leg, drift orbits are as quick: with several burns, and with two.
_REVOLUTIONS, _REVOLUTIONS_ON_TWO_BURNS = 1.3, 3.0
#: In a tour of more revolutions, full forces take too long to fly every trial.
_DEAR = 30
#: Lambert arcs are planned between no more bodies than this.
_MOST_BODIES = 40


class Drift(TransferMethod):
    """Plans in mean elements, and single Lambert arcs where those can be better.

    Mean elements describe neither an open arc, nor one whose periapsis is deep in the planet. Those
    take large burns, and pay only on a short flight or for an intercept.
    """

    def __init__(self, problem: TransferProblem) -> None:
        if math.isinf(problem.horizon):
            latest = _MOST_PERIODS * max(problem.periods)
            departures = Span(problem.departures.earliest, min(problem.departures.latest, latest))
            problem = problem.within(departures, Span(problem.arrivals.earliest, latest))
        if problem.forces.is_full:
            origin, (first, last) = problem.origin, problem.departures
            last = min(last, max(origin.propagator.last_departure(origin.body, last), first))
            problem = problem.within(Span(first, last), problem.arrivals)
        super().__init__(problem)

    @classmethod
    def refusal(cls, problem: TransferProblem, use: str | None = None) -> str | None:
        is_oblate = not problem.forces.cheap.is_keplerian
        if problem.is_low_thrust:
            return ""
        if problem.prices:
            case = "J2" if is_oblate else "a body in any phase"
            return f"{problem.priced_key} is not supported with {case}"
        if use in (None, "legs", "black_box"):
            return None
        if is_oblate:
            return 'under J2 it is only a black box; state dynamics = "two-body" to leave J2 out'
        name = "target" if problem.origin.is_placed else "chaser"
        return f"with a {name} in any phase it is only a black box; give the {name} an anomaly"

    @classmethod
    def leg_kind(
        cls, scenario: TransferScenario, bodies: Sequence[Orbit], routing: Sequencing, burns: int
    ) -> type[LegKind]:
        counts_time = routing.objective == "time" or routing.time_cost
        may_be_short = scenario.forces.oblateness and counts_time
        is_short = may_be_short and ShortLegs.suits(scenario, bodies, routing, burns)
        return ShortLegs if is_short else DriftLegs

    def black_box(self, run: Run, decode: Decode) -> Iterator[BlackBox]:
        problem, best = self.problem, None
        if self._transfer:
            yield DriftPlans(self._transfer, run).black_box(run, decode)
            best = run.best
        longest = min(problem.horizon - problem.departures.earliest, problem.max_flight_time)
        is_short = longest < max(problem.periods)
        ceiling = best.delta_v if best and not any(problem.weights[1:]) else math.inf
        may_pay = is_short or not problem.destination.is_matched or best is None
        if may_pay and self._has_large_burns(ceiling):
            yield self._one_arc.black_box(
                run, lambda arc: decode(arc and corrected(problem, arc, run.aided))
            )

    def flight(self, is_trial: bool = False) -> FlownLeg | None:
        problem = self.problem
        if problem.horizon <= problem.departures.earliest:
            return None
        leg = cheapest_leg(self._transfer, is_trial) if self._transfer else None
        # Even a costly arc is better than no leg, so a failure is retried on longer ones.
        shortest = problem.arrivals.earliest - problem.departures.latest
        is_short = shortest < (1 if leg else 2) * max(problem.periods) or not self._transfer
        if not (is_short and self._has_large_burns(leg.delta_v if leg else math.inf)):
            return leg
        arc = self._one_arc.flight(is_trial)
        legs = filter(None, (leg, arc and corrected(problem, arc)))
        return min(legs, key=lambda one: one.delta_v, default=None)

    def price(self, anomaly: float | None) -> FlownLeg | None:
        """The dates and cost of a brief search's plan, from that phase of a free origin."""
        if self.problem.horizon <= self.problem.departures.earliest:
            return None
        try:
            return cheapest_leg(MeanTransfer(self.problem, anomaly), True, is_flown=False)
        except NoMeanOrbits:
            return None

    def start(self, run: Run) -> FlownLeg | None:
        """The flight of a few brief searches, as a start for another method."""
        transfer = self._transfer
        return cheapest_leg(transfer, False, 3, lambda: run.expired) if transfer else None

    @cached_property
    def _transfer(self) -> MeanTransfer | None:
        try:
            return MeanTransfer(self.problem)
        except NoMeanOrbits:
            return None

    def _has_large_burns(self, ceiling: float) -> bool:
        """Whether a burn within the limits, and of at most `ceiling`, can leave mean elements."""
        largest = min(self.problem.limits.most("max_impulse"), ceiling)
        return self._transfer is None or largest > _LARGE_BURN * self._transfer.speed

    @property
    def _one_arc(self) -> TwoBurn | MultiBurn:
        """For an arc of less than a revolution about a point mass, between the true bodies."""
        problem = self.problem.with_limits(max_revolutions=0)
        # The corrector goes on from one phase of an orbit whose phase is free.
        origin, goal = (replace(end, body=placed(end.body, 0.0)) for end in problem.ends)
        dates = Span(problem.departures.earliest, problem.horizon)
        problem = replace(problem, origin=origin, destination=goal, followed=dates, burns=2)
        return (TwoBurn if goal.is_matched else MultiBurn)(problem)


class DriftLegs(LegKind):
    """Change size and inclination, let the phase and the node drift, and change back."""

    trial_seconds = 0.04

    def __init__(
        self, scenario: TransferScenario, bodies: Sequence[Orbit], horizon: float, impulses: int = 5
    ) -> None:
        super().__init__(scenario, bodies, horizon, impulses)
        self._orbits, most = orbit_table(self.mission, self.ends, horizon), self.mission.limits.most
        self.slack = float(np.median(self.periods))
        if self.mission.aim == "time":  # or else every leg would take none
            self._orbits["max_delta_v"] = _USABLE * impulses * most("max_impulse")
        revolutions = (impulses - 1) * (most("max_revolutions") + 1)
        longest = np.minimum(self._orbits["max_flight_time"], _USABLE * revolutions * self.slack)
        self._orbits["max_flight_time"] = longest
        self.prices_trials = self.mission.forces.is_full and horizon > _DEAR * self.slack

    @staticmethod
    def suits(scenario: TransferScenario, bodies: Sequence[Orbit]) -> bool:
        """Whether the estimate describes the legs between these bodies, given many revolutions."""
        if scenario.limits.max_revolutions is not None or scenario.limits.sense < 0:
            return False
        r, v = np.stack([scenario.propagator.reference_state(body) for body in bodies], axis=1)
        return bool(Conic.through(r, v, scenario.mu).e.max() < _NEAR_CIRCULAR)

    def compiled_estimate(self) -> LegEstimate:
        must_wait = min(self.longest_leg, self._orbits["max_flight_time"].max()) < self.horizon
        return LegEstimate(
            function=drift_cost, data=self._orbits, waiting_pays=bool(must_wait), seconds=4e-8
        )

    def refine(self, request: LegRequest) -> FlownLeg | None:
        if request.is_trial and self.prices_trials:
            # An origin in any phase then moves as the plans model it, and is not integrated.
            method = Drift(self.problem(replace(request, anomaly=None)))
            if leg := method.price(request.anomaly):
                return leg
        return Drift(self.problem(request)).flight(request.is_trial)


class ShortLegs(TwoBurnLegs):
    """Planned on Lambert arcs between the bodies' true states, and then flown under J2."""

    is_exact = False

    def __init__(
        self, scenario: TransferScenario, bodies: Sequence[Orbit], horizon: float, impulses: int = 5
    ) -> None:
        super().__init__(scenario, bodies, horizon, impulses)
        rules, lowest = self.rules, float(np.linalg.norm(self.first_states[:, :3], axis=1).min())
        share, speed = abs(self.mission.forces.oblateness) / lowest**2, math.sqrt(self.mu / lowest)
        floor = min(rules.min_periapsis * (1 + _MARGIN * share), lowest * (1 - share))
        self.rules = rules._replace(
            min_periapsis=max(floor, rules.min_periapsis),
            surface=rules.surface * (1 + _MARGIN * share),
            max_impulse=max(rules.max_impulse - _MARGIN * share * speed, rules.max_impulse / 2),
        )
        self.slack = _SLACK * float(np.median(self.periods))

    @classmethod
    def suits(
        cls, scenario: TransferScenario, bodies: Sequence[Orbit], routing: Sequencing, impulses: int
    ) -> bool:
        """Whether legs may be short: time is costly, or only `max_impulse` slows the least time."""
        if len(bodies) > _MOST_BODIES or not all(body.is_placed for body in bodies):
            return False
        period = float(np.median([scenario.period(body) for body in bodies]))
        if routing.time_cost:
            # Gaining a quarter of a turn in n revolutions costs v / (12 n), and n periods of time.
            speed = (math.tau * scenario.mu / period) ** (1 / 3)
            return speed / (12 * routing.time_cost * period) < _REVOLUTIONS**2
        budgets = [(v.max_delta_v, v.max_propellant, v.max_launch_mass) for v in routing.vehicles]
        delays = routing.by_node.service_time, routing.by_node.earliest, routing.ready_at
        is_slowed = np.min(budgets) < math.inf or not max(map(np.max, delays)) < period < math.inf
        if is_slowed or not scenario.limits.max_impulse:
            return False
        revolutions = _REVOLUTIONS if impulses > 2 else _REVOLUTIONS_ON_TWO_BURNS
        longest, nodes = min(revolutions * period, routing.horizon), np.arange(len(bodies))
        grid = np.meshgrid(nodes, nodes, [0.0], np.linspace(0.01, 1, 100) * longest, indexing="ij")
        costs = cls(scenario, bodies, longest).estimate(*(axis.ravel() for axis in grid))
        is_quick = np.isfinite(costs).reshape(len(nodes), len(nodes), -1).any(axis=2)
        return _may_be_toured(is_quick & (nodes[:, None] != nodes), routing)

    def stand_in(self, request: LegRequest) -> FlownLeg | None:
        return None

    def refine(self, request: LegRequest) -> FlownLeg | None:
        """On its dates if it can be, since a flight with room spends time to save delta-v."""
        problem = self.problem(request)
        punctual = problem.within(*(Span(t, t) for t in (request.departure, request.arrival)))
        return Drift(punctual).flight(request.is_trial) or Drift(problem).flight(request.is_trial)


def _may_be_toured(is_joined: Array, routing: Sequencing) -> bool:
    """A quick, necessary test: enough targets can each be reached from a place of its own."""
    from scipy.optimize import linear_sum_assignment

    ways = is_joined[:, routing.first_target :]
    firsts = [ways[each.start] | (each.start == LAUNCH) for each in routing.vehicles]
    ways = np.vstack([*firsts, ways[routing.first_target :]])
    reached = ways[linear_sum_assignment(ways, maximize=True)].sum()
    return bool(np.any(firsts) and reached >= routing.visits)
