"""Which kind of leg suits a scenario. A kind is imported only when it is chosen."""

from collections.abc import Sequence

import numpy as np

from rdvopt.mission.body import Orbit
from rdvopt.models.orbital import OrbitalModel
from rdvopt.routing.sequencing import Sequencing
from rdvopt.transfers.base import LegKind

#: With this many revolutions in a leg, an estimate that averages over them is good.
_MANY_REVOLUTIONS = 12
#: Orbits are one if they differ by less than this share of a drift orbit that gains a lap in a leg.
_ONE_CIRCLE = 1e-3


def kind_for(
    scenario: OrbitalModel, bodies: Sequence[Orbit], routing: Sequencing, impulses: int
) -> type[LegKind]:
    if getattr(scenario.spacecraft, "thrust", None):
        from rdvopt.transfers.low_thrust.kind import LowThrustLegs

        return LowThrustLegs
    has_ends = getattr(scenario, "ends", None) or getattr(scenario, "launch_window", None)
    must_drift = scenario.dynamics == "j2" or not all(body.is_placed for body in bodies)
    if scenario.dynamics == "j2" and (routing.objective == "time" or routing.time_cost):
        from rdvopt.transfers.drift.hurried import HurriedLegs

        if HurriedLegs.suits(scenario, bodies, routing, impulses):
            return HurriedLegs
    if must_drift or (not has_ends and _drifts(scenario, bodies, routing, impulses)):
        from rdvopt.transfers.drift.kind import DriftLegs

        if must_drift or DriftLegs.suits(scenario, bodies, routing.horizon):
            return DriftLegs
    if impulses > 2:
        from rdvopt.transfers.multi_burn.kind import MultiBurnLegs

        return MultiBurnLegs
    from rdvopt.transfers.two_burn.kind import TwoBurnLegs

    return TwoBurnLegs


def _drifts(
    scenario: OrbitalModel, bodies: Sequence[Orbit], routing: Sequencing, impulses: int
) -> bool:
    """Whether legs have many revolutions, and two-burn minima cannot serve or are not needed."""
    period = float(np.median([scenario.period(body) for body in bodies[:: len(bodies) // 50 + 1]]))
    longest = min(routing.horizon, routing.max_leg_time, routing.max_interval)
    share = routing.horizon * (1 if routing.gap else len(routing.vehicles)) / routing.visits
    if min(longest, share) < _MANY_REVOLUTIONS * period:
        return False
    return impulses > 2 or _share_a_circle(scenario, bodies, period / share)


def _share_a_circle(scenario: OrbitalModel, bodies: Sequence[Orbit], per_leg: float) -> bool:
    """Whether phasing is all that a leg pays for. `per_leg` is a period over a leg's time."""
    r, v = np.array([scenario.propagator.reference_state(body) for body in bodies]).swapaxes(0, 1)
    momenta, radii = np.cross(r, v), np.linalg.norm(r, axis=1, keepdims=True)
    apses = np.cross(v, momenta) / scenario.mu - r / radii
    spread = max(np.ptp(momenta / np.linalg.norm(momenta[0]), axis=0).max(), np.abs(apses).max())
    return bool(spread < _ONE_CIRCLE * per_leg)
