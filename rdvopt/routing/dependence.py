"""What a user's array functions read of a leg, found by changing one thing at a time."""

from collections.abc import Mapping

import numpy as np

from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.routing.sequencing import LAUNCH, PLANNED_LEG, Sequencing

AXES = "origin", "destination", "departure", "arrival", "flight", "cost"
#: The legs that are tried for each pair of nodes, and the fewest and the most in all.
_LEGS_A_PAIR, _FEWEST_LEGS, _MOST_LEGS = 8, 4096, 200_000
#: No leg is quite free or instant, nor infinitely dear.
_MARGIN = 1e-9


def legs_at(routing: Sequencing, count: int, middle_cost: float, at: Mapping[str, Array]) -> Array:
    """Legs that a search could try, from their places on some `AXES`: nodes, or shares of one."""
    legs, first, horizon = np.zeros(count, PLANNED_LEG), routing.first_depot, routing.horizon
    lowest = LAUNCH if any(vehicle.start == LAUNCH for vehicle in routing.vehicles) else 0
    origin = np.maximum(at.get("origin", 0), lowest)
    destination = np.maximum(
        at.get("destination", first), routing.first_depot * (not routing.return_to_start)
    )
    if "origin" in at:
        other = np.where(origin == first, routing.nodes - 1, first)
        destination = np.where(origin == destination, other, destination)
    else:
        origin = np.where(destination == 0, routing.nodes - 1 or LAUNCH, 0)
    share = {axis: np.clip(at.get(axis, 0.5), _MARGIN, 1 - _MARGIN) for axis in AXES[2:]}
    flight = share["flight"] * min(routing.max_leg_time, horizon)
    if "departure" in at:
        departure = share["departure"] * horizon
        arrival = np.minimum(departure + flight, horizon)
    else:
        arrival = horizon * (share["arrival"] if "arrival" in at else 1.0)
        departure = np.maximum(arrival - flight, 0.0)
    legs["origin"], legs["destination"] = origin, destination
    legs["departure"], legs["arrival"] = departure, arrival
    legs["cost"] = middle_cost * share["cost"] / (1 - share["cost"])
    return legs


def dependence(routing: Sequencing, middle_cost: float) -> Array:
    """For each column of `amounts`, which of the `AXES` it needs.

    One that reads both dates, and not only their difference, needs the arrival and the flight.
    """
    rng, nodes = np.random.default_rng(0), routing.nodes
    count = int(np.clip(_LEGS_A_PAIR * nodes**2, _FEWEST_LEGS, _MOST_LEGS))
    ends = np.divmod(rng.permutation(max(count, nodes * (nodes + 1)))[:count], nodes)
    at = {"origin": ends[0] % (nodes + 1) - 1, "destination": ends[1]}
    at |= {axis: rng.random(count) for axis in AXES[3:]}
    legs = legs_at(routing, count, middle_cost, at)
    amounts, others = routing.amounts(legs), np.roll(legs, 1)

    def differ(one: Array, other: Array) -> Array:
        return ~np.isclose(one, other, rtol=1e-9, atol=0.0)

    def changes(**fields: Array) -> Array:
        changed = legs.copy()
        for name, values in fields.items():
            changed[name] = values
        is_leg = (changed["origin"] != changed["destination"]) & (
            legs["origin"] != legs["destination"]
        )
        return differ(routing.amounts(changed), amounts)[is_leg].any(axis=0)

    if differ(routing.amounts(legs[::-2]), amounts[::-2]).any():
        raise InputError(
            "leg_penalty and leg_resources must give each leg an amount that depends on that leg "
            "alone: they are handed many unrelated legs at once, and not a tour"
        )
    flights, shares = legs["arrival"] - legs["departure"], rng.random(count)
    shifted = shares * (routing.horizon - flights)
    departure = changes(departure=legs["departure"] + shares * flights)
    arrival = changes(arrival=legs["arrival"] - shares * flights)
    both = departure & arrival
    is_dated = changes(departure=shifted, arrival=shifted + flights)
    names = [changes(**{name: others[name]}) for name in AXES[:2]]
    dates = departure & ~both, arrival & (is_dated | ~both), both
    return np.column_stack([*names, *dates, changes(cost=others["cost"])])
