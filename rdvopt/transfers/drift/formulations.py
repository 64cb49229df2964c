"""The black boxes of one transfer under J2, for the models that have a single target."""

from collections.abc import Iterator, Sequence
from functools import partial

from rdvopt.core.formulations import BlackBox
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Encounter, Impulse, Trajectory
from rdvopt.dynamics.motions import GravityField
from rdvopt.mission.body import Orbit
from rdvopt.mission.phases import ANOMALIES, CHASER
from rdvopt.models.orbital import OrbitalModel
from rdvopt.transfers.drift.cheapest import cheapest_leg
from rdvopt.transfers.drift.drift_box import DriftPlans
from rdvopt.transfers.drift.kernels.matching import PlanTerms
from rdvopt.transfers.drift.short_box import GENTLE, ShortArcs
from rdvopt.transfers.drift.transfer import (
    DriftTransfer,
    LegEnd,
    NoMeanOrbits,
    rules_of,
    useful_burns,
)
from rdvopt.transfers.records import Span


def _ends(
    model: OrbitalModel, target: Orbit, departures: Span, arrivals: Span, **terms: float
) -> tuple[GravityField, tuple[LegEnd, LegEnd], Span, Span, PlanTerms]:
    bodies = LegEnd.of(model, model.chaser), LegEnd.of(model, target)
    rules = rules_of(model)._replace(**terms)
    return model.propagator.figure(), bodies, departures, arrivals, rules


def drift_burns(
    model: OrbitalModel,
    run: Run,
    target: Orbit,
    departures: Span,
    arrivals: Span,
    impulses: int,
    **terms: float,
) -> Sequence[Impulse]:
    """Those of a brief search in mean elements, as a start for another; none if it fails."""
    try:
        transfer = DriftTransfer(*_ends(model, target, departures, arrivals, **terms))
    except NoMeanOrbits:
        return []
    leg = cheapest_leg(transfer, impulses, seeds=3, stop=lambda: run.expired)
    return leg.impulses if leg else []


def black_boxes(
    model: OrbitalModel,
    run: Run,
    target: Orbit,
    departures: Span,
    arrivals: Span,
    impulses: int = 2,
    hasty: bool = False,
    **terms: float,
) -> Iterator[BlackBox]:
    """Plans in mean elements, then single arcs where those can be better.

    `terms` are fields of `PlanTerms`, and `hasty` seeks the earliest arrival. With
    `last_price=0` the target is intercepted, and the last of the `impulses` is not made.
    """
    ends = _ends(model, target, departures, arrivals, haste_price=hasty, **terms)
    rules, name = ends[-1], target.label("target")
    periods = model.period(model.chaser), model.period(target)
    impulses = useful_burns(rules, impulses)

    def box(plans: DriftPlans | ShortArcs) -> BlackBox:
        def decode(point: Array) -> Trajectory | None:
            if (leg := plans.leg(point)) is None:
                return None
            named = zip((CHASER, name), leg.anomalies, strict=True)
            anomalies = {body: anomaly for body, anomaly in named if anomaly is not None}
            burns, details = leg.impulses, {ANOMALIES: anomalies} if anomalies else {}
            met = [Encounter(name, leg.arrival)]
            if not rules.last_price:
                return Trajectory(burns[:-1], met, details=details)
            if 0 < len(made := [burn for burn in burns if burn.size]) < len(burns):
                fewer = Trajectory(made, [Encounter(name, made[-1].t)], details=details)
                if all(check.passed for check in model.check(fewer)):
                    return fewer
            return Trajectory(burns, met, details=details)

        return BlackBox(
            lower=plans.lower,
            upper=plans.upper,
            fitness=plans.fitness,
            constraints=plans.constraints,
            integers=plans.integers,
            guesses=plans.guesses,
            descend=partial(plans.descend, stop=lambda: run.expired)
            if isinstance(plans, DriftPlans)
            else None,
            duration=lambda points: plans.dates(points)[1],
            decode=decode,
        )

    try:
        transfer = DriftTransfer(*ends)
    except NoMeanOrbits:
        yield box(ShortArcs(*ends))
        return
    yield box(DriftPlans(transfer, impulses, run.seed, run.aided))
    # Mean elements describe neither an open arc, nor one whose periapsis is deep in the planet.
    # Those take large burns, and pay only in a hurry or for an intercept.
    largest = rules.max_impulse
    if run.best and rules.first_price and not rules.flight_price:
        largest = min(largest, run.best.delta_v)
    is_hurried = min(arrivals.latest - departures.earliest, rules.longest) < max(periods)
    may_pay = is_hurried or not rules.last_price or run.best is None
    if may_pay and largest > GENTLE * transfer.speed:
        yield box(ShortArcs(*ends))
