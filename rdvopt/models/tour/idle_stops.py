"""Taking out of a plan the stops at depots that do nothing."""

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.models.tour.problem import TourProblem


def without_idle_stops(problem: TourProblem, plan: Array) -> Array:
    """A depot may be where a vehicle starts, and a leg between the two is then free.

    A search cannot tell such a stop from none, but it would hide the vehicle's launch mass.
    """
    routing, scenario = problem.routing, problem.scenario
    if not routing.depots or scenario.end_keys_given():
        return plan
    for k in reversed(range(len(plan))):
        origin, destination = ends = plan[["origin", "destination"]][k].tolist()
        if not 0 <= min(ends) < routing.first_depot <= max(ends) < routing.first_target:
            continue
        shorter, times = np.delete(plan, k), [0.0, routing.horizon]
        if origin < destination:
            shorter["origin"][k] = origin
        else:
            shorter["destination"][k - 1] = destination
        states = [scenario.states(problem.bodies[node], times) for node in ends]
        (value, broken), (before, excused) = map(routing.evaluator.assess, (shorter, plan))
        if (
            np.allclose(states[0], states[1], rtol=1e-12, atol=1e-9)
            and value <= before
            and {*broken} <= {*excused}
        ):
            plan = shorter
    return plan
