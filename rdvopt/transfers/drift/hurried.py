"""Legs under J2 that are too short for drift orbits to describe, as a tour takes them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from rdvopt.core.trajectory import Array
from rdvopt.mission.body import Orbit
from rdvopt.models.orbital import OrbitalModel
from rdvopt.routing.sequencing import LAUNCH, Sequencing
from rdvopt.transfers.drift.kind import DriftLegs
from rdvopt.transfers.records import FlownLeg, LegRequest, Span
from rdvopt.transfers.two_burn.kind import TwoBurnLegs

#: Plans keep so many times J2 (R/a)^2 of the orbit's speed and size in hand, for what J2 changes.
_IN_HAND = 1.5
#: A leg that cannot be flown on its dates may move by this share of a revolution.
_ROOM = 0.02
#: Past so many revolutions in a leg, drift orbits are as quick: with several burns, and with two.
_LAPS, _LAPS_ON_TWO_BURNS = 1.3, 3.0
_MOST_BODIES = 40


class HurriedLegs(TwoBurnLegs):
    """Planned on Lambert arcs between the bodies' true states, and then flown under J2."""

    is_exact = False

    def __init__(
        self, scenario: OrbitalModel, bodies: Sequence[Orbit], horizon: float, impulses: int = 5
    ) -> None:
        super().__init__(scenario, bodies, horizon, impulses)
        self._flights = DriftLegs(scenario, bodies, horizon, impulses)
        share, speed = _strength(scenario, self.first_states)
        rules, lowest = self.rules, np.linalg.norm(self.first_states[:, :3], axis=1).min()
        floor = min(rules.min_periapsis * (1 + _IN_HAND * share), lowest * (1 - share))
        self.rules = rules._replace(
            min_periapsis=float(max(floor, rules.min_periapsis)),
            surface=rules.surface * (1 + _IN_HAND * share),
            max_impulse=max(rules.max_impulse - _IN_HAND * share * speed, rules.max_impulse / 2),
        )
        self.slack = _ROOM * float(np.median(self.periods))

    @classmethod
    def suits(
        cls, scenario: OrbitalModel, bodies: Sequence[Orbit], routing: Sequencing, impulses: int
    ) -> bool:
        """Whether legs may be short: time is dear, or only `max_impulse` slows the least time."""
        period = float(np.median([scenario.period(body) for body in bodies[:_MOST_BODIES]]))
        if routing.time_cost:
            # Gaining a quarter of a lap in n laps costs v / (12 n), and n periods of time.
            speed = (math.tau * scenario.mu / period) ** (1 / 3)
            is_short = speed / (12 * routing.time_cost * period) < _LAPS**2
            return is_short and len(bodies) <= _MOST_BODIES and all(b.is_placed for b in bodies)
        budgets = [
            min(each.max_delta_v, each.max_propellant, each.max_launch_mass)
            for each in routing.vehicles
        ]
        delays = routing.terms.service_time, routing.terms.earliest, routing.ready_at
        if (
            len(bodies) > _MOST_BODIES
            or min(budgets) < math.inf
            or not scenario.limits.max_impulse
            or not max(map(np.max, delays)) < period < math.inf
            or not all(body.is_placed for body in bodies)
        ):
            return False
        laps = _LAPS if impulses > 2 else _LAPS_ON_TWO_BURNS
        longest, nodes = min(laps * period, routing.horizon), np.arange(len(bodies))
        grid = np.meshgrid(nodes, nodes, [0.0], np.linspace(0.01, 1, 100) * longest, indexing="ij")
        costs = cls(scenario, bodies, longest).estimate(*(axis.ravel() for axis in grid))
        is_quick = np.isfinite(costs).reshape(len(nodes), len(nodes), -1).any(axis=2)
        return _may_be_toured(is_quick & (nodes[:, None] != nodes), routing)

    def stand_in(self, request: LegRequest) -> FlownLeg | None:
        return None

    def refine(self, request: LegRequest) -> FlownLeg | None:
        """On its dates if it can be, since a flight with room spends time to save delta-v."""
        departures, arrivals = (Span(t, t) for t in (request.departure, request.arrival))
        punctual = replace(request, departures=departures, arrivals=arrivals)
        return self._flights.refine(punctual) or self._flights.refine(request)


def _may_be_toured(is_joined: Array, routing: Sequencing) -> bool:
    """A quick, necessary test: enough targets can each be reached from a place of its own."""
    ways = is_joined[:, routing.first_target :]
    firsts = [ways[each.start] | (each.start == LAUNCH) for each in routing.vehicles]
    ways = np.vstack([*firsts, ways[routing.first_target :]])
    reached = ways[linear_sum_assignment(ways, maximize=True)].sum()
    return bool(np.any(firsts) and reached >= routing.visits)


def _strength(scenario: OrbitalModel, states: Array) -> tuple[float, float]:
    """J2 (R/a)^2 and the circular speed, at the distance of the lowest of these states."""
    radius, center = float(np.linalg.norm(states[:, :3], axis=1).min()), scenario.center
    share = abs(center.j2 or 0.0) * ((center.radius or 0.0) / radius) ** 2
    return share, math.sqrt(scenario.mu / radius)
