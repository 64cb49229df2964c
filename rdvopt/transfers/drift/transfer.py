"""One transfer in mean elements, in canonical units and in axes about the pole."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rdvopt.astro.orbits.tracks import conic_track, fitted_track
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.mean_orbits import mean_elements
from rdvopt.dynamics.motions import ConicMotion, GravityField, Motion, turned
from rdvopt.mission.body import Orbit
from rdvopt.mission.floor import floor_of
from rdvopt.mission.phases import AnyPhase
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.transfers.drift.kernels.descent import descend
from rdvopt.transfers.drift.kernels.matching import (
    FIRST_LIMIT,
    LIMITS,
    PHASE,
    DatedBody,
    PlanLayout,
    PlanTerms,
)
from rdvopt.transfers.drift.kernels.problem import MatchingProblem, measure
from rdvopt.transfers.drift.orbits import UPSIDE_DOWN
from rdvopt.transfers.records import Span

#: No burn is scaled as if it were smaller than this, in circular speeds.
_LEAST_SCALE = 1e-6
#: Planes are compared by their nodes only if the tangent of half of each inclination is above this.
_INCLINED = 0.05
#: Beyond this tangent the equinoctial elements are singular.
_OPPOSED = 1e3


def rules_of(scenario: OrbitalScenario) -> PlanTerms:
    """A scenario's limits, in its own units."""
    limits, surface = scenario.limits, scenario.center.radius or 0.0
    periapsis, is_oblate = limits.least_periapsis(surface), scenario.dynamics == "j2"
    return PlanTerms(
        floor=max(surface, periapsis) if is_oblate else surface,
        min_periapsis=periapsis,
        max_axis=limits.max_semimajor_axis or math.inf,
        max_impulse=limits.max_impulse or math.inf,
        max_revolutions=math.inf if limits.max_revolutions is None else limits.max_revolutions,
        longest=limits.max_leg_time or math.inf,
        direction={"prograde": 1.0, "retrograde": -1.0}.get(limits.direction or "", 0.0),
        has_absolute_miss=is_oblate and not scenario.center.is_canonical,
    )


def useful_burns(rules: PlanTerms, allowed: int) -> int:
    """Six burns close six gaps, so more save nothing unless burns or arcs are limited."""
    is_limited = math.isfinite(min(rules.max_impulse, rules.max_revolutions))
    return allowed if is_limited else min(allowed, 6)


class LegEnd(NamedTuple):
    """A body that a leg leaves or meets."""

    motion: Motion | AnyPhase
    #: The least periapsis of its own orbit, as it is left or joined.
    min_periapsis: float

    @classmethod
    def of(cls, scenario: OrbitalScenario, body: Orbit) -> "LegEnd":
        dynamics = scenario.propagator
        motion = dynamics.motion(body) if body.is_placed else AnyPhase.of(scenario, body)
        return cls(motion, floor_of(scenario, body))


@dataclass(eq=False)
class LegSpans:
    """From one body to another, leaving and arriving within two spans of dates."""

    figure: GravityField
    bodies: tuple[LegEnd, LegEnd]
    departures: Span
    arrivals: Span
    #: In the scenario's units.
    rules: PlanTerms

    @property
    def motions(self) -> list[Motion | AnyPhase]:
        return [body.motion for body in self.bodies]


class MeanPlan(NamedTuple):
    """Burns in the rows that `matching` describes, and what they cost in canonical units."""

    rows: Array
    layout: PlanLayout
    cost: float = math.inf
    #: By how much its worst limit is passed.
    excess: float = math.inf


class NoMeanOrbits(Exception):
    """A body is on an open orbit, or the two circle the equator in opposite senses."""


@dataclass(eq=False)
class DriftTransfer(LegSpans):
    """A leg in mean elements. Its `terms` are the `rules` in canonical units."""

    def __post_init__(self) -> None:
        figure, motions, departures = self.figure, self.motions, self.departures
        self.spans = departures, self.arrivals
        middles = [0.5 * (span.earliest + span.latest) for span in self.spans]
        states = np.vstack([m(np.array([t])) for m, t in zip(motions, middles, strict=True)])
        r, v, mu = states[:, :3], states[:, 3:], figure.mu
        inverse_axes = 2.0 / np.linalg.norm(r, axis=1) - np.sum(v * v, axis=1) / mu
        if not inverse_axes.min() > 0:
            raise NoMeanOrbits
        self.length = float(1.0 / np.sqrt(np.prod(inverse_axes)))
        self.speed = math.sqrt(mu / self.length)
        self.time, self.zero = self.length / self.speed, departures.earliest
        normals = np.cross(r, v) / np.linalg.norm(np.cross(r, v), axis=1, keepdims=True)
        is_retrograde = normals.sum(axis=0) @ figure.pole < 0
        self.axes = UPSIDE_DOWN @ figure.axes if is_retrograde else figure.axes
        self.units = np.repeat([self.length, self.speed], 3)
        oblateness = figure.oblateness / self.length**2
        columns, rates = mean_elements(self.canonical(states), oblateness)
        inverse_axes, e_x, e_y, tilt_x, tilt_y, longitudes = columns.T
        tilts = np.hypot(tilt_x, tilt_y)
        if not (np.isfinite(columns).all() and tilts.max() < _OPPOSED):
            raise NoMeanOrbits
        e = np.hypot(e_x, e_y)
        #: The time that each body takes for a radian at its periapsis, and for a revolution.
        self.quickest = np.sqrt((1 - e) ** 3 / (1 + e) / inverse_axes**3)
        self.periods = math.tau / rates.sum(axis=1)
        self.terms = self._terms(oblateness, bool(tilts.min() > _INCLINED and oblateness))
        self.ends = tuple(self._end(k, longitudes[k], states[k]) for k in range(2))
        #: How many rows of a plan follow its burns.
        self.phase_rows = 2 * any(isinstance(motion, AnyPhase) for motion in motions)
        #: For each of those, the time of a revolution.
        self.phase_spans = np.array([math.tau / end.motion for end in self.ends][: self.phase_rows])

    def canonical(self, states: Array) -> Array:
        return turned(states, self.axes) / self.units

    def date(self, t: float, side: int | None = None) -> float:
        """From canonical time to the scenario's; rounding keeps an end's in its span."""
        date = self.zero + t * self.time
        return date if side is None else min(max(date, self.spans[side][0]), self.spans[side][1])

    def place_of(self, side: int, t: float) -> float:
        """The variable that puts an end's burn at a canonical time, or as near as it may be."""
        end = self.ends[side]
        return end.reach * math.asin(min(max((t - end.middle) / (end.reach or 1.0), -1.0), 1.0))

    def problem(self, plan: MeanPlan, defect: Array | None = None) -> MatchingProblem:
        burns, free = plan.layout.burns, np.ones(plan.rows.shape)
        free[0, 0], free[burns - 1, 0] = (end.reach > 0 for end in self.ends)
        for side in range(self.phase_rows):
            free[burns + side] = not math.isnan(self.ends[side].epoch), 0, 0, 0
        if defect is None:
            defect = np.zeros(FIRST_LIMIT + LIMITS * burns)
        return MatchingProblem(self.ends[0], self.ends[1], self.terms, plan.layout, defect, free)

    def measures(self, plan: MeanPlan) -> tuple[Array, Array]:
        """Those that `matching` describes, and the times of the burns."""
        problem, times = self.problem(plan), np.empty(plan.layout.burns)
        measure(plan.rows, problem, problem.defect, times)
        return problem.defect, times

    def phase(self, plan: MeanPlan) -> float:
        """By how many turns the sides differ."""
        counted = MeanPlan(plan.rows, plan.layout._replace(turns=0.0))
        return float(self.measures(counted)[0][PHASE]) / math.tau

    def descended(
        self, plan: MeanPlan, smoothing: float, steps: int, problem: MatchingProblem | None = None
    ) -> MeanPlan:
        rows = plan.rows.copy()
        if not self.terms.last_price:  # a burn that is not made must not set the scale
            sizes = np.linalg.norm(rows[:, 1:], axis=1) + _LEAST_SCALE
            smoothing *= max(sizes[0] / sizes.sum(), 0.01)
        outcome = descend(rows, problem or self.problem(plan), smoothing, steps, _LEAST_SCALE)
        if not math.isfinite(outcome.cost + outcome.excess):
            return MeanPlan(rows, plan.layout)
        return MeanPlan(rows, plan.layout, *outcome)

    def closed(self, plan: MeanPlan, problem: MatchingProblem) -> MeanPlan:
        """With the gaps closed as far as rounding allows."""
        rows = plan.rows.copy()
        descend(rows, problem, 0.0, 0, _LEAST_SCALE)
        return plan._replace(rows=rows)

    def anomalies(self, plan: MeanPlan) -> tuple[float | None, float | None]:
        """The true anomaly at its epoch of each body whose phase is free."""
        origin, goal = (
            motion.anomaly_after(plan.rows[plan.layout.burns + side, 0] * self.time)
            if isinstance(motion, AnyPhase)
            else None
            for side, motion in enumerate(self.motions)
        )
        return origin, goal

    def placed(self, anomalies: tuple[float | None, float | None]) -> list[Motion]:
        """The bodies' motions, in those phases."""
        return [
            motion.at(anomaly or 0.0) if isinstance(motion, AnyPhase) else motion
            for motion, anomaly in zip(self.motions, anomalies, strict=True)
        ]

    def _end(self, side: int, longitude: float, state: Array) -> DatedBody:
        first, last = ((t - self.zero) / self.time for t in self.spans[side])
        motion, middle = self.motions[side], 0.5 * (first + last)
        is_conic = isinstance(motion, ConicMotion) and motion.mu == self.figure.mu
        epoch, rate = math.nan, math.tau / self.periods[side]
        if isinstance(motion, AnyPhase):
            state = self.canonical(motion.state(0.0))
            longitude = mean_elements(state[None], self.terms.oblateness)[0][0, PHASE]
            epoch, rate = (motion.epoch - self.zero) / self.time, motion.mean_motion * self.time
            track = conic_track(state[:3], state[3:], 0.0, 1.0)
        elif is_conic or first == last:
            r, v = self.canonical(state).reshape(2, 3)
            track = conic_track(r, v, middle, 1.0)
        else:
            piece = 1.2 * self.quickest[side]
            track = fitted_track(
                lambda t: self.canonical(motion(self.zero + t * self.time)), first, last, piece, 1.0
            )
        least = self.bodies[side].min_periapsis / self.length
        return DatedBody(track, *map(float, (middle, last - middle, longitude, rate, epoch, least)))

    def _terms(self, oblateness: float, by_node: bool) -> PlanTerms:
        rules, length, speed, time = self.rules, self.length, self.speed, self.time
        # An objective is measured in speeds, or in their squares if it is the energy.
        worth = speed**2 if rules.energy_price else speed
        terms = rules._replace(
            oblateness=oblateness,
            floor=rules.floor / length,
            min_periapsis=rules.min_periapsis / length,
            max_axis=rules.max_axis / length,
            max_impulse=rules.max_impulse / speed,
            min_coast=rules.min_coast / time,
            longest=rules.longest / time,
            flight_price=rules.flight_price * time / worth,
            haste_price=rules.max_impulse / speed if rules.haste_price else 0.0,
            start=-self.zero / time,
            by_node=by_node,
        )
        return PlanTerms(*map(float, terms))
