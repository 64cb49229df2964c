"""What pictures and exported files ask of a result."""

from rdvopt.core.errors import InputError
from rdvopt.core.model import Model
from rdvopt.core.result import Result
from rdvopt.core.trajectory import Trajectory
from rdvopt.models.orbital import OrbitalModel
from rdvopt.reports.flown import require_flown


def as_mission(model: Model, wanted: str) -> OrbitalModel:
    if not isinstance(model, OrbitalModel):
        raise InputError(f"a {type(model).__name__} has no orbits, so there is no {wanted} of it")
    return model


def flight_of(result: Result, wanted: str) -> tuple[OrbitalModel, Trajectory]:
    if not isinstance(result, Result):
        raise InputError(f"a {wanted} is made from a result, not a {type(result).__name__}")
    mission, answer = as_mission(result.model, wanted), result.trajectory
    if answer is None:
        raise InputError(f"the result is {result.status}, so there is no {wanted} of it")
    require_flown(answer, wanted)
    times = [*(burn.t for burn in answer.impulses), *(met.t for met in answer.encounters)]
    sampled = answer.samples is None or len(answer.samples.t) > 1
    if not (
        sampled and all(0 <= t < 1e15 for t in times) and all(b.r.any() for b in answer.impulses)
    ):
        raise InputError("the result is damaged; `rdvopt check` says how")
    return mission, answer
