"""A scenario's `dynamics`: its default, the forces that it names, and their description."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Literal

from rdvopt.core.errors import InputError
from rdvopt.dynamics.center import CANONICAL, Center
from rdvopt.dynamics.force import Force
from rdvopt.dynamics.forces import Forces, listed
from rdvopt.dynamics.oblateness import Oblateness

DynamicsName = Literal["two-body", "j2"]
#: What a miss may be under J2, in km and km/s.
J2_MISS = 0.01, 1e-5


def named_forces(
    name: DynamicsName,
    center: Center,
    epoch: float | None,
    extra: Sequence[Force] = (),
    mass: float = math.nan,
) -> Forces:
    pole, own, miss = center.pole_at(epoch), [], None
    if name == "j2":
        center.require_j2('dynamics = "j2"')
        own.append(Oblateness(center.mu, center.oblateness, pole))
        miss = None if center.is_canonical else J2_MISS
    return Forces(center.mu, (*own, *extra), pole, miss, mass)


def default_dynamics(
    center: Center, epoch: float | None, is_patched: bool, refusal: Callable[[Forces], str | None]
) -> DynamicsName:
    """A dated flight about a planet or a moon is a real one. `refusal` is the model's."""
    if epoch is None or center.body in ("sun", CANONICAL) or not center.oblateness or is_patched:
        return "two-body"
    if lack := refusal(named_forces("j2", center, epoch)):
        raise InputError(
            f"dynamics is missing: with an epoch, a flight about {center.spoken} is a real one "
            f'and feels J2, but {lack}. To leave J2 out, state dynamics = "two-body"'
        )
    return "j2"


def beyond(forces: Forces, names: Collection[str]) -> str:
    """The names of the forces that none of these values of `dynamics` holds."""
    return listed(forces.unmodelled if "j2" in names else forces.perturbations)


def description(forces: Forces, center: Center, epoch: float | None, is_patched: bool) -> str:
    others = listed(forces.unmodelled)
    if forces.cheap.is_keplerian:
        gravity = f"dynamics two-body: {center.spoken} as a point mass"
        return gravity + ", in patched conics" * is_patched + f", and {others}" * bool(others)
    is_true = center.pole is None and epoch is not None and center.has_true_pole
    pole = "its true pole at the epoch" if is_true else f"the pole {list(center.pole or (0, 0, 1))}"
    return (
        f"dynamics j2: {center.spoken} with J2 = {center.j2:.6g} about {pole}, and "
        f"{others or 'no other force'}"
    )
