"""What one vehicle does, and what that costs it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from rdvopt.models.tour import powered
from rdvopt.models.tour.scenario import TourScenario
from rdvopt.models.tour.vehicles import Masses
from rdvopt.transfers.records import FlownLeg


class Visit(NamedTuple):
    """A leg between two nodes. That of a launch to a target takes no time and costs nothing.

    At the tour's ends its burns are the whole excess velocities, and its delta-v what they cost.
    Under thrust, a burn at periapsis counts as the delta-v for which the engine would use as much.
    """

    origin: int
    destination: int
    leg: FlownLeg


def launch(t: float) -> FlownLeg:
    return FlownLeg(departure=t, arrival=t, delta_v=0.0)


@dataclass(frozen=True, eq=False)
class Route:
    """What one vehicle does."""

    tour: TourScenario
    vehicle: int
    visits: Sequence[Visit]

    @property
    def delta_v(self) -> float:
        return math.fsum(self.leg_delta_vs)

    @property
    def leg_delta_vs(self) -> list[float]:
        """With each burn at its true size."""
        extra = self.burn_weight - 1.0
        return [v.leg.delta_v - extra * math.fsum(burn_sizes(self.tour, v)) for v in self.visits]

    @property
    def burn_exhaust_speed(self) -> float:
        craft, own = self.tour.spacecraft, self.tour._fleet[self.vehicle].exhaust_speed
        return craft.impulse_exhaust_speed if craft and craft.impulse_isp else own or math.inf

    @property
    def burn_weight(self) -> float:
        own = self.tour._fleet[self.vehicle].exhaust_speed
        return own / self.burn_exhaust_speed if own else 1.0

    @property
    def stages(self) -> list[powered.Stage]:
        """Of a route under thrust."""
        assert self.masses
        stages, bodies = [], self.tour._bodies
        for (origin, node, leg), mass in zip(self.visits, self.masses.before_legs, strict=False):
            burn = self._launch_burn if origin == 0 else 0.0
            first_mass = mass * math.exp(-burn / self.burn_exhaust_speed)
            stages.append(powered.Stage(bodies[origin], bodies[node], leg, mass, first_mass))
        return stages

    @property
    def propellant_by_burn(self) -> list[float]:
        assert self.masses
        used = []
        for k, (visit, mass) in enumerate(zip(self.visits, self.masses.before_legs, strict=False)):
            samples, leaves = visit.leg.samples, k == 0 and self._launch_burn > 0
            for number, size in enumerate(burn_sizes(self.tour, visit)):
                if samples and (number or not leaves):  # the engine has run since
                    mass *= float(samples.mass[-1] / samples.mass[0])
                used.append(-mass * math.expm1(-size / self.burn_exhaust_speed))
                mass -= used[-1]
        return used

    @property
    def _launch_burn(self) -> float:
        """That of a launch with a key; else 0."""
        launch = self.tour._priced[0]
        return launch.burn(self.visits[0].leg.impulses[0].size) if launch else 0.0

    def as_paid(self) -> "Route":
        """With the cost of each end in its leg, and no part of a launcher's loss."""
        visits = list(self.visits)
        for k in (0, -1) if self.tour.ends else ():
            leg = visits[k].leg
            cost = self.burn_weight * math.fsum(burn_sizes(self.tour, visits[k]))
            if leg.samples and leg.exhaust_speed:
                cost += leg.exhaust_speed * math.log(leg.samples.mass[0] / leg.samples.mass[-1])
            visits[k] = visits[k]._replace(leg=replace(leg, delta_v=cost))
        return replace(self, visits=visits)

    @property
    def payloads(self) -> list[float]:
        return [float(self.tour._routing.terms.payload[v.destination]) for v in self.visits]

    @cached_property
    def masses(self) -> Masses | None:
        costs = [visit.leg.delta_v for visit in self.visits]
        member = self.tour._fleet[self.vehicle]
        if self.tour.launcher:
            lifted = self.tour.launch_mass(self.visits[0].leg.impulses[0].size)
            member = replace(member, most_mass=lifted)
        return member.masses(costs, self.payloads)

    @property
    def launch_cost(self) -> float:
        return self.tour._fleet[self.vehicle].launch_cost(self.masses)


def burn_sizes(tour: TourScenario, visit: Visit) -> list[float]:
    """Of the burns that are made. An end that is free has none."""
    sizes = [burn.size for burn in visit.leg.impulses]
    is_at = visit.origin == 0, visit.destination == tour.final_node
    for end, applies, k in zip(tour._priced, is_at, (0, -1), strict=True):
        if end and applies and sizes:
            sizes[k] = end.burn(sizes[k])
            if not sizes[k]:
                del sizes[k]
    return sizes
