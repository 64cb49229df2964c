"""What a tour's keys state, as the searches, the flights, the check and the report read it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np

from rdvopt.mission.body import Body
from rdvopt.models.ends.model import ModelWithEnds
from rdvopt.models.tour.vehicles import FleetMember
from rdvopt.routing.sequencing import Sequencing
from rdvopt.transfers.base import LegKind
from rdvopt.transfers.choice import kind_for

Work = TypeVar("Work", bound=Callable[..., Any])


@dataclass(frozen=True, kw_only=True, eq=False)
class TourProblem:
    """Its nodes are the vehicles' distinct starts, and then the targets."""

    #: For what any orbital model knows: the bodies' motion, the limits, the units and the ends.
    scenario: ModelWithEnds
    bodies: Sequence[Body]
    names: Sequence[str]
    #: Where every vehicle ends, if that is known.
    final_node: int | None
    #: The only planet among the targets, if one vehicle must meet all. An `arrival` makes it last.
    lone_planet: int | None
    #: With each `count` written out.
    fleet: Sequence[FleetMember]
    #: Whether the vehicles were declared, so that the result lists them.
    lists_vehicles: bool
    #: The value of `minimize` or `maximize`. Searches pursue a mass in kg as the least delta-v.
    goal: str
    #: Vehicles, windows, limits and rules, just as they are stated.
    routing: Sequencing
    #: A subclass's `leg_kind`.
    own_kind: type[LegKind] | None
    most_burns: int
    #: The most ordered pairs of nodes whose local minima are listed.
    max_pairs: int
    #: The outcomes of work that is done `once`.
    prepared: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def leg_kind(self) -> type[LegKind]:
        """What prices and flies the legs, from the table of transfer methods."""
        return self.own_kind or kind_for(self.scenario, self.bodies, self.routing, self.most_burns)

    @cached_property
    def legs(self) -> LegKind:
        return self.leg_kind(self.scenario, self.bodies, self.routing.horizon, self.most_burns)

    def estimate(self, origin: int, destination: int, departure: float, arrival: float) -> float:
        """The delta-v of one leg."""
        parts = origin, destination, departure, arrival
        return float(self.legs.estimate(*(np.array([part]) for part in parts))[0])

    @cached_property
    def node_of(self) -> dict[str, int]:
        """For each name that an encounter may have."""
        first = 0 if self.routing.return_to_start else self.routing.first_target
        return {name: node for node, name in enumerate(self.names) if node >= first}

    @property
    def starts(self) -> Sequence[Body]:
        return self.bodies[: self.routing.first_target]

    @property
    def is_fleet(self) -> bool:
        return len(self.fleet) > 1

    @cached_property
    def has_open_phases(self) -> bool:
        """Whether a target has no anomaly, so that a leg from it depends on the leg to it."""
        return not all(body.is_placed for body in self.bodies)


def once(work: Work) -> Work:
    """For a function of a problem whose outcome serves every later solver and run."""

    @wraps(work)
    def remembered(problem: TourProblem, *others: Any) -> Any:
        if work.__name__ not in problem.prepared:
            problem.prepared[work.__name__] = work(problem, *others)
        return problem.prepared[work.__name__]

    return cast(Work, remembered)
