"""The table of methods. Each is imported only when it is asked."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rdvopt.astro.orbits.elements import eccentricity_vector
from rdvopt.core.errors import InputError
from rdvopt.dynamics.forces import Forces
from rdvopt.mission.body import Orbit
from rdvopt.mission.transfer import TransferProblem, TransferScenario
from rdvopt.routing.sequencing import Sequencing
from rdvopt.transfers.base import LegKind, TransferMethod

#: With this many revolutions in a leg, an estimate that averages over them is good.
_MANY_REVOLUTIONS = 12
#: Orbits are one if they differ by under this share of a drift orbit that gains a revolution a leg.
_ONE_CIRCLE = 1e-3


def _methods(problem: TransferProblem) -> Iterator[type[TransferMethod]]:
    """Those of its engine. The first that supports a problem takes it."""
    if problem.is_low_thrust:
        from rdvopt.transfers.low_thrust.averaged.method import AveragedMethod
        from rdvopt.transfers.low_thrust.method import LowThrustMethod

        yield AveragedMethod if AveragedMethod.is_needed(problem) else LowThrustMethod
        return
    from rdvopt.transfers.two_burn.method import TwoBurn

    yield TwoBurn
    from rdvopt.transfers.multi_burn.method import MultiBurn

    yield MultiBurn
    from rdvopt.transfers.drift.method import Drift

    yield Drift


def refusal(problem: TransferProblem, use: str | None = None) -> str | None:
    """Why no method serves: in the words of the one that takes the problem, or else of the last."""
    if any(method.supports(problem, use) for method in _methods(problem)):
        return None
    *others, last = _methods(problem)
    return next((each for each in others if each.supports(problem)), last).refusal(problem, use)


def method_for(problem: TransferProblem, use: str | None = None) -> type[TransferMethod]:
    for method in _methods(problem):
        if method.supports(problem, use):
            return method
    raise InputError(refusal(problem, use) or f"this transfer has no {use or 'method'}")


def default_burns(forces: Forces, tows: bool = False) -> int:
    """In a tour's leg. Two cannot reach a drift orbit and leave it."""
    return 5 if forces.oblateness or tows else 2


def kind_for(
    scenario: TransferScenario, bodies: Sequence[Orbit], routing: Sequencing, impulses: int
) -> type[LegKind]:
    """The kind of leg for a tour. The hardest of its transfers decides."""
    last = next((body for body in bodies if not body.is_placed), bodies[scenario.final_node or 0])
    problem = scenario.transfer(bodies[0], last, routing.horizon, impulses)
    problem = replace(problem, aim="delta-v") if problem.aim == "time" else problem
    method = method_for(problem, "legs")
    has_ends = problem.prices or problem.departures != problem.followed
    has_choice = problem.forces.cheap.is_keplerian and not (problem.is_low_thrust or has_ends)
    if has_choice and _drift_pays(scenario, bodies, routing, impulses):
        from rdvopt.transfers.drift.method import Drift, DriftLegs

        method = Drift if DriftLegs.suits(scenario, bodies) else method
    return method.leg_kind(scenario, bodies, routing, impulses)


def _drift_pays(
    scenario: TransferScenario, bodies: Sequence[Orbit], routing: Sequencing, impulses: int
) -> bool:
    """Whether legs have many revolutions, and two-burn minima cannot serve or are not needed."""
    period = float(np.median([scenario.period(body) for body in bodies[:: len(bodies) // 50 + 1]]))
    longest = min(routing.horizon, routing.max_leg_time, routing.max_interval)
    share = routing.horizon * (1 if routing.gap else len(routing.vehicles)) / routing.visits
    if min(longest, share) < _MANY_REVOLUTIONS * period:
        return False
    if impulses > 2:
        return True
    # On one circle, phasing is all that a leg pays for.
    r, v = np.array([scenario.propagator.reference_state(body) for body in bodies]).swapaxes(0, 1)
    momenta, apses = np.cross(r, v), eccentricity_vector(r, v, scenario.mu)
    spread = max(np.ptp(momenta / np.linalg.norm(momenta[0]), axis=0).max(), np.abs(apses).max())
    return bool(spread < _ONE_CIRCLE * period / share)
