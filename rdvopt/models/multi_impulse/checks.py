"""Re-flying a multi-impulse answer."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

from rdvopt.core.checks import Check, holds
from rdvopt.core.trajectory import Trajectory
from rdvopt.mission.base import MAX_REVOLUTIONS
from rdvopt.mission.flight import body_state, fly, leg_checks
from rdvopt.models.chains.course import place_on_orbit

if TYPE_CHECKING:
    from rdvopt.models.multi_impulse.model import MultiImpulse


def transfer_checks(model: "MultiImpulse", trajectory: Trajectory) -> Iterator[Check]:
    burns, met, swing_by = trajectory.impulses, trajectory.encounters, model.swing_by
    named = [encounter.body for encounter in met] == [*model.bodies()]
    yield holds("the target is met once", named)
    if not named:
        return
    seconds, arrival = model.unit("s"), met[0].t
    times = [0.0, *(burn.t for burn in burns), arrival]
    latest = model.horizon or MAX_REVOLUTIONS * max(map(model.period, (model.chaser, model.target)))
    outline = [
        Check("impulses", len(burns), model.impulses - bool(swing_by)),
        holds("time runs forward", times == sorted(times)),
        Check("horizon" if model.horizon else "arrival", arrival, latest, seconds),
    ]
    yield from outline
    if not all(check.passed for check in outline):
        return
    for one, other in pairwise(burns if model.least_coast else []):
        yield Check("min_coast", other.t - one.t, model.least_coast, seconds, at_least=True)
    if not model.target.is_placed or swing_by:
        start = body_state(model, model.chaser, times[1])
        r, v = fly(model.mu, start, times[1], burns, arrival).end
    if model.target.is_placed:
        wanted = body_state(model, model.target, arrival)
    else:
        wanted = place_on_orbit(*model.target.state_at_epoch(model.mu), r, model.mu)
    yield from leg_checks(model, model.chaser, wanted, burns, arrival, 0.0, swing_by is None)
    if swing_by:
        yield from swing_by.checks(model, model.target, met[0], wanted, v)
    else:
        yield holds("only a swing-by turns the velocity", met[0].v_out is None)
    yield from model.check_final_mass(trajectory)
