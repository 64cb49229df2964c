"""A vehicle's masses as label setting follows them: forward, and each worse as it grows.

A label holds what its sortie would need if it ended there. Propellant for a later burn is carried
through all the earlier ones, so it costs the mass ratio so far for each kg.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rdvopt.astro.rocket import mass_ratio
from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import inlined
from rdvopt.routing.timed_graph import TimedGraph

#: Of a label: the route's delta-v; and since the last depot, the mass ratio less 1, the kg of
#: `propellant` and of payloads `delivered` and `picked` up, and the most that was `aboard`.
FIELDS = [
    (name, "f8") for name in ("delta_v", "growth", "propellant", "delivered", "picked", "aboard")
]
_NAMES = "delta_v burn tow towed_mass left taken least"
_ARC = np.dtype([(name, "f8") for name in _NAMES.split()] + [("reloads", "?")], align=True)
#: A limit may be passed by this factor, which is rounding.
_ROUNDING = 1 + 1e-12


class Loads(NamedTuple):
    """The arcs of a network, and the limits of its vehicle."""

    #: `burn` and `tow` are the kg burnt for each kg that is left, and `least` what the arc adds to
    #: the launch mass if it begins a sortie.
    arcs: Array
    dry_mass: float
    #: What a full vehicle has above its dry mass; 0 for any other.
    full_load: float
    max_delta_v: float
    max_propellant: float
    max_payload: float
    max_launch_mass: float
    #: Whether the launch mass is the objective.
    is_priced: bool

    @classmethod
    def of(cls, graph: TimedGraph, numbers: Array) -> "Loads":
        vehicle, nodes, ends = graph.vehicles[0], graph.by_node, graph.destination[numbers]
        arcs, dry = np.zeros(len(numbers), _ARC), float(vehicle.dry_mass)
        arcs["delta_v"], arcs["reloads"] = (
            graph.cost[numbers] + nodes.tow[ends],
            graph.is_depot(ends),
        )
        arcs["burn"] = burn = mass_ratio(graph.cost[numbers], vehicle.exhaust_speed) - 1
        arcs["tow"] = mass_ratio(nodes.tow[ends], vehicle.exhaust_speed) - 1
        arcs["left"], arcs["taken"] = np.maximum([nodes.payload[ends], -nodes.payload[ends]], 0.0)
        arcs["towed_mass"] = nodes.towed_mass[ends]
        towing = (dry + arcs["taken"] + arcs["towed_mass"]) * arcs["tow"]
        arcs["least"] = dry * burn + (1 + burn) * (arcs["left"] + towing)
        full = (vehicle.initial_mass or 0.0) - dry if vehicle.is_full else 0.0
        limits = (float(getattr(vehicle, name) * _ROUNDING) for name in cls._fields[3:7])
        return cls(arcs, dry, float(full), *limits, graph.objective == "launch-mass")  # type: ignore[call-arg, arg-type]


@inlined
def carry(loads: Loads, label: Any, number: int, new: Any) -> bool:
    """Fill in the masses of a label that goes on along an arc; false if they pass a limit."""
    arc, ratio = loads.arcs[number], 1 + label["growth"]
    burnt = (loads.dry_mass + label["picked"]) * ratio * arc["burn"]
    ratio, picked = ratio * (1 + arc["burn"]), label["picked"] + arc["taken"]
    burnt += arc["left"] * (ratio - 1)
    burnt += (loads.dry_mass + picked + arc["towed_mass"]) * ratio * arc["tow"]
    ratio *= 1 + arc["tow"]
    propellant, delivered = label["propellant"] + burnt, label["delivered"] + arc["left"]
    aboard, kept = max(label["aboard"] + arc["left"], picked), not arc["reloads"]
    new["delta_v"], new["growth"] = label["delta_v"] + arc["delta_v"], (ratio - 1) * kept
    new["propellant"], new["delivered"] = propellant * kept, delivered * kept
    new["picked"], new["aboard"] = picked * kept, aboard * kept
    if loads.is_priced:
        more = burnt + arc["left"] - arc["least"]
        new["cost"], new["bound"] = new["cost"] + more, new["bound"] + more
    spare = max(loads.full_load - delivered - propellant, 0.0)
    return bool(
        new["delta_v"] <= loads.max_delta_v
        and aboard <= loads.max_payload
        and propellant + spare * (1 - 1 / ratio) <= loads.max_propellant
        and loads.dry_mass + delivered + propellant <= loads.max_launch_mass
    )


@inlined
def is_no_heavier(loads: Loads, one: Any, other: Any) -> bool:
    """Whether one label can go on wherever another can, and at no more cost."""
    has_tank = min(loads.max_propellant, loads.max_launch_mass) < math.inf
    more = one["delivered"] - other["delivered"]
    return bool(
        (one["delta_v"] <= other["delta_v"] or loads.max_delta_v == math.inf)
        and (one["aboard"] <= other["aboard"] or loads.max_payload == math.inf)
        and (one["growth"] <= other["growth"] or not (has_tank or loads.is_priced))
        and (one["propellant"] <= other["propellant"] or not has_tank)
        and one["picked"] <= other["picked"]
        and (more <= 1e-12 * one["delivered"] or loads.max_launch_mass == math.inf)
        # A full vehicle has propellant in place of payloads, and that is heavy for longer.
        and (more >= -1e-12 * one["delivered"] or not loads.full_load)
    )
