"""Legs under J2 that are too short for drift orbits to describe, as a tour takes them."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from rdvopt.core.trajectory import Array
from rdvopt.mission.body import Orbit
from rdvopt.mission.transfer import TransferScenario
from rdvopt.mission.windows import Span
from rdvopt.routing.sequencing import LAUNCH, Sequencing
from rdvopt.transfers.drift.method import Drift
from rdvopt.transfers.records import FlownLeg, LegRequest
from rdvopt.transfers.two_burn.kind import TwoBurnLegs

#: Plans keep a margin of so many times J2 (R/a)^2 of the orbit's speed and size.
_MARGIN = 1.5
#: A leg that cannot be flown on its dates may move by this share of a revolution.
_SLACK = 0.02
#: Past so many revolutions in a leg, drift orbits are as quick: with several burns, and with two.
_REVOLUTIONS, _REVOLUTIONS_ON_TWO_BURNS = 1.3, 3.0
_MOST_BODIES = 40


class HurriedLegs(TwoBurnLegs):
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
        """Whether legs may be short: time is dear, or only `max_impulse` slows the least time."""
        if len(bodies) > _MOST_BODIES or not all(body.is_placed for body in bodies):
            return False
        period = float(np.median([scenario.period(body) for body in bodies]))
        if routing.time_cost:
            # Gaining a quarter of a turn in n revolutions costs v / (12 n), and n periods of time.
            speed = (math.tau * scenario.mu / period) ** (1 / 3)
            return speed / (12 * routing.time_cost * period) < _REVOLUTIONS**2
        budget = min(
            min(v.max_delta_v, v.max_propellant, v.max_launch_mass) for v in routing.vehicles
        )
        delays = routing.by_node.service_time, routing.by_node.earliest, routing.ready_at
        is_slowed = budget < math.inf or not max(map(np.max, delays)) < period < math.inf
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
    ways = is_joined[:, routing.first_target :]
    firsts = [ways[each.start] | (each.start == LAUNCH) for each in routing.vehicles]
    ways = np.vstack([*firsts, ways[routing.first_target :]])
    reached = ways[linear_sum_assignment(ways, maximize=True)].sum()
    return bool(np.any(firsts) and reached >= routing.visits)
