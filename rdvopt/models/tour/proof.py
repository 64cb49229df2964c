"""A tour as the interval solver takes it, and why it may not."""

import math
from collections.abc import Iterator
from dataclasses import replace

from rdvopt.catalogues.demands import windows_in
from rdvopt.core.record import Record
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.mission.engine import PoweredSpacecraft
from rdvopt.mission.limits import Limits, Span
from rdvopt.mission.targets import Target
from rdvopt.models.tour import rescheduling
from rdvopt.models.tour.problem import TourProblem
from rdvopt.models.tour.rounds import Round
from rdvopt.models.tour.schema import TourSchema
from rdvopt.routing.route_enclosure import PairBounds, RouteEnclosure

# What a proof covers, or what is judged below by its value. Any other key is refused.
_TOUR_KEYS = {
    *("center", "epoch", "dynamics", "ephemeris", "chaser", "targets", "limits", "spacecraft"),
    *("horizon", "service_time", "visit", "return_to_start", "time_cost"),
    *("minimize", "impulses", "max_pairs", "errors"),
}
_BODY_KEYS = {
    *("name", "epoch", "a", "q", "altitude", "e", "i", "raan", "argp", "mean", "tp"),
    *("ltan", "ltdn"),
    *("true_anomaly", "mean_anomaly", "position", "velocity", "longitude", "mean_elements"),
    *("motion", "service_time", "window", "after", "prize", "mass", "area", "manoeuvre"),
}
_LIMITS = {
    *("min_periapsis", "min_periapsis_altitude", "max_semimajor_axis", "max_impulse"),
    *("max_wait", "max_leg_time", "max_revolutions", "direction", "blackouts", "min_coast"),
}
_SPACECRAFT_KEYS = {"mass", "isp", "area"}
#: 1 m/s, which in canonical units is about this share of a speed in low Earth orbit.
_TOLERANCE, _CANONICAL_TOLERANCE, _RELATIVE_TOLERANCE = 1e-3, 1e-4, 1e-4
MOST_TARGETS = 60


def why_no_proof(problem: TourProblem) -> str | None:
    from rdvopt.transfers.two_burn.method import TwoBurn

    if uncovered := next(_uncovered(problem), None):
        return f"the proof of a tour does not cover {uncovered}"
    targets = range(1, len(problem.bodies))
    for pair in [(0, node) for node in targets] + [(1, 0)] * problem.routing.return_to_start:
        if (reason := TwoBurn.refusal(problem.legs.pair(*pair), "enclosure")) is not None:
            return f"to {problem.names[pair[1]]!r}, {reason or 'a leg is no plain Lambert arc'}"
    return None


def _other_keys(record: Record | None, schema: type[Record], covered: set[str]) -> list[str]:
    """Those that differ from the schema's defaults, since a subclass may have its own."""
    fields = schema.model_fields
    given = (
        key for key, field in fields.items() if getattr(record, key, field.default) != field.default
    )
    return [fields[key].alias or key for key in given if key not in covered]


def _uncovered(problem: TourProblem) -> Iterator[str]:
    tour, routing = problem.scenario, problem.routing
    yield from _other_keys(tour, TourSchema, _TOUR_KEYS)
    yield from (f"limits.{key}" for key in _other_keys(tour.limits, Limits, _LIMITS))
    keys = _other_keys(tour.spacecraft, PoweredSpacecraft, _SPACECRAFT_KEYS)
    yield from (f"spacecraft.{key}" for key in keys)
    for name, body in zip(problem.names, problem.bodies, strict=True):
        yield from (f"the {key} of {name!r}" for key in _other_keys(body, Target, _BODY_KEYS))
        if not body.is_placed:
            yield f"{name!r}, which has no anomaly"
        elif tour.propagator.motion_name(body) == "perturbed":
            yield f'the close pass of {name!r}; state dynamics = "two-body" to keep its conic'
    hooks = "leg_penalty", "leg_resources", "extend_milp"
    yield from (hook for hook in hooks if getattr(routing, hook))
    if not tour.forces.is_keplerian:
        yield f'{tour.forces.names}; state dynamics = "two-body"'
    if problem.goal != "delta-v":
        yield f'minimize = "{problem.goal}"'
    if problem.own_kind:
        yield "leg_kind"
    if problem.most_burns != 2:
        yield f"impulses = {problem.most_burns}"
    if routing.nodes - 1 > MOST_TARGETS:
        yield f"more than {MOST_TARGETS} targets"


def route_enclosure(problem: TourProblem, run: Run) -> RouteEnclosure:
    from rdvopt.transfers.two_burn.method import TwoBurnLegs

    if problem.leg_kind is not TwoBurnLegs:  # on one circle, other searches plan on drift orbits
        problem = replace(problem, own_kind=TwoBurnLegs, prepared={})
    tour, routing, kind = problem.scenario, problem.routing, problem.legs

    def legs(origin: int, destination: int) -> PairBounds:
        from rdvopt.transfers.two_burn.interval.legs import TwoBurnBoxes

        ready, wait = routing.ready_at[origin], math.inf if origin else routing.max_wait
        last = float(routing.by_node.latest[destination])
        departures = Span(ready, min(math.nextafter(ready + wait, math.inf), last))
        pair = kind.pair(origin, destination).within(departures, Span(0.0, last))
        return TwoBurnBoxes(pair, _windows(problem, destination))

    def polish(plan: Array) -> tuple[Array, float]:
        plan = rescheduling.on_estimates(routing, kind, plan, lambda: run.expired)
        return plan, rescheduling.merit(routing, plan)[0]

    unit, speed = tour.unit("km/s"), math.hypot(*kind.first_states[0, 3:])
    return routing.restated(
        RouteEnclosure,
        legs=legs,
        polish=polish,
        decode=lambda plan: Round(problem, run, 0.0).decode(plan, improves=False),
        tolerance=_TOLERANCE if unit else _CANONICAL_TOLERANCE * speed,
        relative_tolerance=_RELATIVE_TOLERANCE,
        unit=unit,
    )


def _windows(problem: TourProblem, node: int) -> list[Span]:
    """Those of an arrival, within the horizon, in order, and joined where they overlap."""
    body, spans = problem.bodies[node], list[Span]()
    for start, end in windows_in(body.window if node and isinstance(body, Target) else None):
        if spans and start <= spans[-1].latest:
            start, end = spans[-1].earliest, max(end, spans.pop().latest)
        spans.append(Span(start, min(end, problem.routing.horizon)))
    return spans
