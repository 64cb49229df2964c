"""What the compiled estimate of a leg is told of the bodies, the vehicles and the ends."""

import math
from collections.abc import Sequence

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.core.units import STANDARD_GRAVITY
from rdvopt.mission.body import Orbit
from rdvopt.mission.engine import NEWTON, PoweredSpacecraft
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.transfers.base import LegKind
from rdvopt.transfers.low_thrust.excess import ExcessCost
from rdvopt.transfers.low_thrust.kernels.estimate import BODY, MOST_SPEEDS
from rdvopt.transfers.low_thrust.terminals import PoweredEnds

#: Burns at periapsis are tried that add up to this share of the orbital speed.
_FASTEST = 0.25


def body_rows(
    kind: LegKind,
    scenario: OrbitalScenario,
    bodies: Sequence[Orbit],
    craft: PoweredSpacecraft,
    ends: PoweredEnds,
) -> Array:
    rows, middle = np.zeros(len(bodies), BODY), kind.horizon / 2
    rows["state"], rows["mu"] = kind.first_states, kind.mu
    for row, body in zip(rows, bodies, strict=True):
        if not scenario.is_conic(body):  # the conic that strays least from it
            row["state"], row["epoch"] = scenario.states(body, middle)[0], middle
    rows["closes"], rows["longest"] = math.inf, kind.longest_leg * (1 + 1e-12)
    rows["opens"][0], rows["closes"][0] = getattr(scenario, "launch_window", None) or (0, math.inf)
    if kind.final_node:
        rows["longest"][kind.final_node] = 0.0
    # A fleet's least: then no vehicle is thought to lose more mass at an end than it does.
    fleet = getattr(scenario, "vehicles", None) or [craft]
    rows["exhaust"] = exhaust = STANDARD_GRAVITY * min(each.isp or craft.isp for each in fleet)
    burning = craft.impulse_exhaust_speed if craft.impulse_isp else exhaust
    least, speed = ends.least_shares(burning), math.hypot(*kind.first_states[0, 3:])
    rows["leaving"]["count"] = rows["meeting"]["count"] = 1
    launch, arrival = rows["leaving"][0], rows["meeting"][kind.final_node]
    for end, cost, share in zip((launch, arrival), ends.costs(burning), least, strict=True):
        speeds = _speeds_to_try(cost, _FASTEST * speed)
        end["count"], end["speed"][: len(speeds)] = len(speeds), speeds
        end["cost"][: len(speeds)] = -exhaust * np.log(share * cost.share(speeds**2))
    if ends.max_declination:
        launch["pole"], launch["max_declination"] = ends.max_declination
    rows["acceleration"] = NEWTON * craft.mean_thrust / craft.mass
    rows["acceleration"][1:] /= least[0]
    # As if the engine fired for half of the time.
    rows["mass_flow"] = 0.5 * rows["acceleration"] / craft.exhaust_speed
    rows["full_power_radius"], rows["exponent"] = craft.power_law
    return rows


def _speeds_to_try(cost: ExcessCost, most_added: float) -> Array:
    """Rising excess speeds, with the free one among them."""
    if not cost.is_priced:
        return np.array([cost.free])
    speeds = min(cost.limit, cost.free + most_added) * np.linspace(0, 1, MOST_SPEEDS) ** 1.5
    speeds[np.abs(speeds - cost.free).argmin()] = cost.free
    return speeds
