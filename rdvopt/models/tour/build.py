"""From a tour's keys to its problem. The keys need not yet be known to agree."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rdvopt.mission.body import Body
from rdvopt.models.tour.problem import TourProblem
from rdvopt.models.tour.vehicles import FleetMember, Vehicle
from rdvopt.routing.sequencing import LAUNCH, Sequencing, no_answer
from rdvopt.transfers.choice import default_burns

if TYPE_CHECKING:
    from rdvopt.models.tour.model import Tour


def problem_of(tour: "Tour") -> TourProblem:
    by_mass = "delivered-mass" if tour.launcher else "propellant"
    goal = tour.maximize or tour.minimize or (by_mass if tour.is_low_thrust else "delta-v")
    starts: list[Body] = []
    fleet: list[FleetMember] = []
    for vehicle in tour.vehicles or [Vehicle()]:
        if (start := vehicle.start or tour.chaser) and start not in starts:
            starts.append(start)
        node = starts.index(start) if start else LAUNCH
        member = FleetMember.of(vehicle, node, tour.spacecraft, goal.startswith("launch"))
        fleet += [member] * vehicle.count
    roles = [f"start {n}" for n in range(len(starts))] if starts[1:] else ["start"]
    names = [*map(Body.label, starts, roles), *(target.label("") for target in tour.targets)]

    is_shared, count = all(member.start == 0 for member in fleet), len(tour.targets)
    planets = [node for node, target in enumerate(tour.targets, 1) if target.planet]
    meets_all = is_shared and not fleet[1:] and tour.visits_among(count) == count
    lone_planet = planets[0] if meets_all and goal != "prize" and len(planets) == 1 else None
    final_node = lone_planet if tour.arrival else None
    if is_shared and (tour.return_to_start or count == 1):
        final_node = 0 if tour.return_to_start else 1

    return TourProblem(
        scenario=tour,
        bodies=[*starts, *tour.targets],
        names=names,
        final_node=final_node,
        lone_planet=lone_planet,
        fleet=fleet,
        lists_vehicles=tour.vehicles is not None,
        goal=goal,
        routing=_routing(tour, goal, starts, names, fleet, final_node),
        own_kind=tour.leg_kind,
        most_burns=tour.impulses or default_burns(tour.forces),
        max_pairs=tour.max_pairs,
    )


def _routing(
    tour: "Tour",
    goal: Any,
    starts: Sequence[Body],
    names: Sequence[str],
    fleet: Sequence[FleetMember],
    final_node: int | None,
) -> Sequencing:
    def by_node(values: Sequence[float | None], default: float) -> Any:
        given = [default if value is None else value for value in values]
        return given[0] if len(set(given)) == 1 else np.array([0.0] * len(starts) + given)

    targets, limits, visits = tour.targets, tour.limits, tour.visits_among(len(tour.targets))
    opens, closes = map(list, zip(*(each.window or (None, None) for each in targets), strict=True))
    if final_node:  # a known last target needs no more than a window
        opens[final_node - 1] = max(opens[final_node - 1] or 0.0, tour.earliest_arrival)
    carried = sum(sorted(target.payload or 0.0 for target in targets)[-visits:])
    thrust = tour.spacecraft.mean_thrust / 1e3 if tour.spacecraft else 0.0
    prizes = [target.prize for target in targets]
    return Sequencing(
        decode=no_answer,
        nodes=len(names),
        visits=visits,
        first_target=len(starts),
        vehicles=[member.routed(carried, thrust or math.inf) for member in fleet],
        objective="delta-v" if goal in ("propellant", "delivered-mass") else goal,
        time_cost=tour.time_cost,
        return_to_start=tour.return_to_start,
        service_time=by_node([target.service_time for target in targets], tour.service_time),
        earliest=by_node(opens, 0.0),
        latest=by_node(closes, math.inf),
        payload=by_node([target.payload for target in targets], 0.0),
        prize=by_node(prizes, float(all(prize is None for prize in prizes))),
        ready=np.array([tour.earliest_burn(start) for start in starts]),
        horizon=tour.horizon,
        earliest_end=0.0 if final_node else tour.earliest_arrival,
        gap=tour.gap if fleet[1:] else None,
        max_wait=limits.most("max_wait"),
        max_leg_time=limits.most("max_leg_time"),
        max_interval=limits.most("max_interval"),
        launch_window=tour.launch_window or (0.0, math.inf),
        rules=tour.routing_rules({name: node for node, name in enumerate(names)}),
    )
