"""A transfer problem in mean elements, in canonical units and in axes about the pole."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rdvopt.astro.orbits.elements import true_from_mean
from rdvopt.astro.orbits.tracks import conic_track, fitted_track
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.conics import Conic
from rdvopt.dynamics.mean_orbits import mean_elements, prograde_axes
from rdvopt.dynamics.motions import ConicMotion, IntegratedMotion, turned
from rdvopt.dynamics.relative import local_axes
from rdvopt.mission.limits import Span
from rdvopt.mission.scenario import placed
from rdvopt.mission.transfer import TransferProblem
from rdvopt.transfers.conics import clear_dates
from rdvopt.transfers.correction import AS_PLANNED, corrected_burns
from rdvopt.transfers.drift.kernels.descent import descend
from rdvopt.transfers.drift.kernels.matching import (
    FIRST_LIMIT,
    LIMITS,
    PHASE,
    DatedBody,
    LimitsAndWeights,
    MatchingProblem,
    PlanLayout,
    evaluate,
    side_start,
)
from rdvopt.transfers.drift.orbits import relative_motions
from rdvopt.transfers.records import FlownLeg
from rdvopt.transfers.shooting import LocalBurns

#: No burn is scaled as if it were smaller than this, in circular speeds.
_LEAST_SCALE = 1e-6
#: Planes are compared by their nodes only if the tangent of half of each inclination is above this.
_INCLINED = 0.05
#: Beyond this tangent the equinoctial elements are singular.
_OPPOSED = 1e3
#: The smoothing of the last descents.
_POLISHED = (2e-4, 2e-5)
#: Burns within this angle of each other, in radians, are one.
_TOGETHER = 0.02
#: A flight in full forces costs about this share more than its plan.
_PRICE_MARGIN = 0.01
#: In km. In air, no plan goes lower unless one of its bodies does.
_LOWEST_PLANNED = 180.0
#: A free phase is tried so many times at most, until its body is within this angle of the plan's.
_PHASE_FLIGHTS, _IN_PHASE = 3, 0.03


class Plan(NamedTuple):
    """Burns in the rows that `matching` describes, and what they cost in canonical units."""

    rows: Array
    layout: PlanLayout
    cost: float = math.inf
    #: By how much its worst limit is passed.
    excess: float = math.inf


class NoMeanOrbits(Exception):
    """A body is on an open orbit, or the two circle the equator in opposite senses."""


class MeanTransfer:
    """It descends on plans under the cheap model, and hands them to the corrector."""

    def __init__(self, problem: TransferProblem, anomaly: float | None = None) -> None:
        """An `anomaly` fixes the phase of an origin that has none."""
        self.problem, forces = problem, problem.forces
        spans = np.array([[own[0][0], own[-1][1]] for own in clear_dates(problem)])
        middles = spans.mean(axis=1, keepdims=True)
        relative = relative_motions(forces, problem.ends, spans[0, 0], spans[1, 1])
        self._motions = relative or [end.motion for end in problem.ends]
        states = np.vstack([motion(t) for motion, t in zip(self._motions, middles, strict=True)])
        inverse_axes = Conic.through(states[:, :3], states[:, 3:], forces.mu).inverse_axis
        if not inverse_axes.min() > 0:
            raise NoMeanOrbits
        self.length = float(1.0 / np.sqrt(np.prod(inverse_axes)))
        self.speed = math.sqrt(forces.mu / self.length)
        self.time, self._zero = self.length / self.speed, problem.departures.earliest
        #: The earliest and the latest departure, and the same of the arrival.
        self.spans = (spans - self._zero) / self.time
        self._axes = prograde_axes(forces.axes, local_axes(states)[:, 2].sum(axis=0))
        self._oblateness = forces.oblateness / self.length**2
        elements, rates = mean_elements(self._canonical(states), np.zeros(2), self._oblateness)
        inverse_axes, e_x, e_y, q, p, longitudes = elements.T
        e, tilts = np.hypot(e_x, e_y), np.hypot(q, p)
        if not (np.isfinite(elements).all() and tilts.max() < _OPPOSED):
            raise NoMeanOrbits
        self.periods = math.tau / rates.sum(axis=1)
        self._decays, self._anomaly = [0.0, 0.0], anomaly
        self.params = self._params(by_node=bool(tilts.min() > _INCLINED and self._oblateness))
        if forces.is_full:
            plain = self.params
            self._add_secular_effects(states, middles[:, 0])
            if relative:  # those motions already allow for the effects
                self.params = plain._replace(min_radius=self.params.min_radius)
        radian_at_periapsis = np.sqrt((1 - e) ** 3 / (1 + e) / inverse_axes**3)
        self.ends = [self._end(k, longitudes[k], states[k], radian_at_periapsis[k]) for k in (0, 1)]
        #: How many rows of a plan follow its burns.
        self.phase_rows = 0 if all(end.is_placed for end in problem.ends) else 2
        #: For each of those, the time of a revolution.
        self.phase_spans = np.array(
            [math.tau / e.mean_motion for e in self.ends[: self.phase_rows]]
        )
        # Six burns close six mismatches, so more save nothing unless burns or arcs are limited.
        is_limited = math.isfinite(min(self.params.max_impulse, self.params.max_revolutions))
        self.most_burns = problem.burns if is_limited else min(problem.burns, 6)

    def place_of(self, side: int, t: float) -> float:
        """The variable that puts an end's burn at a canonical time, or as near as it may be."""
        end = self.ends[side]
        sine = (t - end.middle) / (end.half_span or 1.0)
        return end.half_span * math.asin(min(max(sine, -1.0), 1.0))

    def out_of_blackouts(self, plan: Plan) -> Plan:
        """A burn that is deep in one moves by whole revolutions, and so keeps its effect."""
        (burns, forward, *_), blackouts = plan.layout, self.params.blackouts
        plan = plan._replace(rows=plan.rows.copy())
        for k in (*range(forward), *range(burns - 1, forward - 1, -1)) if len(blackouts) else ():
            side, t = int(k >= forward), self._evaluated(plan)[1][k]
            turns = (blackouts - t) / self.periods[side]
            for back, on in turns[(turns[:, 0] < -0.25) & (turns[:, 1] > 0.25)]:
                shifts = np.ceil(on), np.floor(back)
                if 0 < k < burns - 1:
                    plan.rows[k, 0] += math.tau * abs(shifts[side])
                elif k == 0 or self.params.is_matched:
                    plan.rows[k, 0] = self.place_of(
                        side, t + self.periods[side] * min(shifts, key=abs)
                    )
        return plan

    def phase(self, plan: Plan) -> float:
        """By how many turns the sides differ."""
        counted = Plan(plan.rows, plan.layout._replace(turns=0.0))
        return float(self._evaluated(counted)[0][PHASE]) / math.tau

    def descended(self, plan: Plan, smoothing: float, steps: int) -> Plan:
        """With its mismatch closed, after at most so many of Newton's steps."""
        rows = plan.rows.copy()
        if not self.params.is_matched:  # a burn that is not made must not set the scale
            sizes = np.linalg.norm(rows[:, 1:], axis=1) + _LEAST_SCALE
            smoothing *= max(sizes[0] / sizes.sum(), 0.01)
        cost, excess = descend(rows, self._matching(plan), smoothing, steps, _LEAST_SCALE)
        if not math.isfinite(cost + excess):
            return Plan(rows, plan.layout)
        return Plan(rows, plan.layout, cost, excess)

    def flown(self, plan: Plan, polish: bool = True) -> FlownLeg | None:
        """In the true forces. Without `polish` the plan is changed no more than it must be."""
        for smoothing in _POLISHED if polish else ():
            if math.isinf((plan := self.descended(plan, smoothing, 20)).cost):
                return None
        if self.phase_rows and self.problem.forces.is_full:
            return self._flown_in_phase(plan, polish)
        burns = self.burns_of(plan)
        # The plan is already an optimum under J2, so the least change is most often the best.
        leg = corrected_burns(self.problem, burns, polish and bool(self.problem.forces.unmodelled))
        planned = np.linalg.norm(burns.components, axis=1).sum() * (1 + AS_PLANNED)
        if polish and leg and leg.delta_v > planned and not self.problem.forces.unmodelled:
            return corrected_burns(self.problem, burns, polish=True)
        return leg

    def priced(self, plan: Plan) -> FlownLeg:
        """A leg with no burns: the plan's dates and phases, and what it may be expected to cost."""
        times, components, anomalies, _ = self.burns_of(plan)
        cost = float(np.linalg.norm(components, axis=1).sum()) * (1 + _PRICE_MARGIN)
        leg = FlownLeg(departure=float(times[0]), arrival=float(times[-1]), delta_v=cost)
        return self._with_phases(leg, anomalies)

    def _with_phases(self, leg: FlownLeg, anomalies: Any) -> FlownLeg:
        ends = zip(self.problem.ends, anomalies, strict=True)
        origin, destination = (None if end.is_placed else float(own) for end, own in ends)
        return replace(leg, anomalies=(origin, destination))

    def _flown_in_phase(self, plan: Plan, polish: bool) -> FlownLeg | None:
        """A free phase is fixed first, since each trial of one is a flight from its epoch."""
        problem, times = self.problem, self.burns_of(plan).times[[0, -1]]
        anomalies = [self._true_phase(plan, side, t) for side, t in enumerate(times)]
        origin, destination = (
            replace(end, body=placed(end.body, anomaly))
            for end, anomaly in zip(problem.ends, anomalies, strict=True)
        )
        rooms = (times + np.outer([-1, 1], self.periods * self.time)).T
        spans = map(np.clip, rooms, *zip(problem.departures, problem.arrivals, strict=True))
        problem = problem.within(*(Span(*span.tolist()) for span in spans))
        try:
            fixed = MeanTransfer(replace(problem, origin=origin, destination=destination))
        except NoMeanOrbits:
            return None
        rows, dates = plan.rows[: plan.layout.burns].copy(), (times - fixed._zero) / fixed.time
        rows[[0, -1], 0] = list(map(fixed.place_of, (0, 1), dates))
        layout = plan.layout._replace(match_time=float(dates.mean()), turns=math.nan)
        if math.isinf((plan := fixed.closed(Plan(rows, layout))).cost):
            return None
        leg = fixed.flown(fixed.descended(plan, 2e-3, 15) if polish else plan, polish)
        return leg and self._with_phases(leg, anomalies)

    def _true_phase(self, plan: Plan, side: int, t: float) -> float | None:
        """The anomaly from which the full forces bring a free end to where the plan has it."""
        end, dated, rows = self.problem.ends[side], self.ends[side], plan.rows.copy()
        if end.is_placed:
            return None
        row, sense, tried = plan.layout.burns + side, 1.0 - 2 * side, []

        def modelled(shift: float) -> float:
            rows[row, 0] = plan.rows[row, 0] + shift / dated.mean_motion
            return side_start(rows, plan.layout, dated, sense, self.params).longitude

        # The model errs by nearly the same angle in every phase.
        wanted, shifts, shift = modelled(0.0), np.linspace(-math.pi, math.pi, 721), 0.0
        longitudes = np.array([modelled(each) for each in shifts])
        for _ in range(_PHASE_FLIGHTS):
            expected = modelled(shift)
            anomaly = float(true_from_mean(rows[row, 0] * dated.mean_motion, end.body.e))
            state = self._canonical(end.propagator.states(placed(end.body, anomaly), t))
            reached = mean_elements(state, np.zeros(1), self._oblateness)[0][0, PHASE]
            tried.append((abs(np.angle(np.exp(1j * (reached - wanted)))), anomaly))
            if not tried[-1][0] > _IN_PHASE:
                break
            misses = np.angle(np.exp(1j * (longitudes + reached - expected - wanted)))
            shift = shifts[np.argmin(np.abs(misses) + 0.3 * np.abs(shifts))]
        return min(tried)[1]

    def closed(self, plan: Plan) -> Plan:
        """With its mismatch closed, first with the phase free and then in the nearest turn."""
        if math.isinf((plan := self.descended(plan, 1e-4, 0)).cost):
            return plan
        turns = float(np.round(self.phase(plan)))
        return self.descended(Plan(plan.rows, plan.layout._replace(turns=turns)), 1e-4, 0)

    def burns_of(self, plan: Plan) -> LocalBurns:
        """In the problem's units, with those that are all but together made as one."""
        rows, (burns, forward, *_) = plan.rows.copy(), plan.layout
        if math.isinf(self.params.max_impulse) and not self.params.min_coast:
            for k in (*range(forward - 1, 0, -1), *range(forward, burns - 1)):
                if rows[k, 0] < _TOGETHER:
                    rows[k + (-1 if k < forward else 1), 1:] += rows[k, 1:]
                    rows[k, 1:] = 0.0
        anomalies = np.zeros(2)
        for side, end in enumerate(self.problem.ends):
            if not end.is_placed:
                mean_anomaly = rows[burns + side, 0] * self.ends[side].mean_motion
                anomalies[side] = true_from_mean(mean_anomaly, end.body.e)
        if self._anomaly is not None:
            anomalies[0] = self._anomaly
        times = self._zero + self._evaluated(plan)[1] * self.time
        return LocalBurns(times, rows[:burns, 1:] * self.speed, anomalies, forward)

    def _canonical(self, states: Array) -> Array:
        return turned(states, self._axes) / np.repeat([self.length, self.speed], 3)

    def _matching(self, plan: Plan) -> MatchingProblem:
        burns, free = plan.layout.burns, np.ones(plan.rows.shape)
        free[0, 0], free[burns - 1, 0] = (end.half_span > 0 for end in self.ends)
        for side in range(self.phase_rows):
            end = self.ends[side]
            free[burns + side] = math.isnan(end.along) and not math.isnan(end.epoch), 0, 0, 0
        return MatchingProblem(self.ends[0], self.ends[1], self.params, plan.layout, free)

    def _evaluated(self, plan: Plan) -> tuple[Array, Array]:
        """The values that `matching` describes, and the times of the burns."""
        burns = plan.layout.burns
        values, times = np.empty(FIRST_LIMIT + LIMITS * burns), np.empty(burns)
        evaluate(plan.rows, self._matching(plan), values, times)
        return values, times

    def _end(self, side: int, longitude: float, state: Array, radian: float) -> DatedBody:
        end, path, mu = self.problem.ends[side], self._motions[side], self.problem.mu
        first, last = self.spans[side]
        middle, epoch, rate = 0.5 * (first + last), math.nan, math.tau / self.periods[side]
        along = math.nan
        oblateness = 0.0 if end.body.is_mean and not end.is_placed else self._oblateness
        if not end.is_placed:
            r, v = (state := self._canonical(np.hstack(end.body.state_at_epoch(mu)))).reshape(2, 3)
            longitude = mean_elements(state[None], np.zeros(1), oblateness)[0][0, PHASE]
            epoch = (end.body.epoch - self._zero) / self.time
            track, rate = conic_track(r, v, 0.0, 1.0), Conic.through(r, v, 1.0).inverse_axis ** 1.5
            if side == 0 and self._anomaly is not None:
                e, sin, cos = end.body.e or 0.0, math.sin(self._anomaly), math.cos(self._anomaly)
                eccentric = math.atan2(math.sqrt(1.0 - e * e) * sin, e + cos)
                along = (eccentric - e * math.sin(eccentric)) / rate
        elif first == last or (isinstance(path, ConicMotion) and path.mu == mu):
            r, v = self._canonical(state).reshape(2, 3)
            track = conic_track(r, v, middle, 1.0)
        else:
            if (forces := self.problem.forces).is_full and isinstance(path, IntegratedMotion):
                path = partial(path.sketch, forces.cheap.coast_rows)

            def motion(times: Array) -> Array:
                return self._canonical(path(self._zero + times * self.time))

            track = fitted_track(motion, first, last, 1.2 * radian, 1.0)
        least = end.propagator.floor(end.body, self.problem.min_periapsis) / self.length
        numbers = middle, last - middle, longitude, rate, epoch, least, oblateness
        return DatedBody(track, *map(float, (*numbers, self._decays[side], along)))

    def _add_secular_effects(self, states: Array, times: Array) -> None:
        """To `params`: those of the full forces, about the two bodies' states."""
        from rdvopt.dynamics.secular import EARTH_RADIUS, decay, tilt, zonals

        problem, forces, length = self.problem, self.problem.forces, self.length
        if (law := decay(forces, states, times)).rate:
            lowest = Conic.through(states[:, :3], states[:, 3:], forces.mu).periapsis.min()
            floor = min(EARTH_RADIUS + _LOWEST_PLANNED, lowest - 0.1 * (lowest - EARTH_RADIUS))
            unit = self.speed * math.sqrt((EARTH_RADIUS + law.altitude) / length)
            self.params = self.params._replace(
                min_radius=max(self.params.min_radius, floor / length),
                decay=law.rate / unit,
                altitude=law.altitude / length,
                ground=EARTH_RADIUS / length,
                exponent=law.exponent,
            )
            for side, end in enumerate(problem.ends):
                if not end.is_placed:
                    own = decay(end.propagator.forces_on(end.body), states[[side]], times[[side]])
                    self._decays[side] = own.at(law.altitude) / unit
        dates, middle = (problem.departures.earliest, problem.horizon), times.mean()
        # In axes that drift with each node, which are the same at the match point.
        sides = forces.cheap.coast_rows(states, times, middle)
        rates = np.array([tilt(forces, state, middle, *dates) for state in sides])
        motions = Conic.through(sides[:, :3], sides[:, 3:], forces.mu).inverse_axis ** 1.5
        rate = self._axes @ (motions @ rates) * 0.5 * length**1.5 * self.time
        normal = self._axes @ local_axes(sides)[:, 2].sum(axis=0)
        (x, y, z), (dx, dy, dz) = normal / np.linalg.norm(normal), rate
        q, p = (y * dz / (1 + z) - dy) / (1 + z), (dx - x * dz / (1 + z)) / (1 + z)
        (j3, j4), north = zonals(forces), float(self._axes[2] @ forces.pole)
        self.params = self.params._replace(
            j3=north * j3 / length**3, j4=j4 / length**4, tilt_q=float(q), tilt_p=float(p)
        )

    def _params(self, by_node: bool) -> LimitsAndWeights:
        problem, length, speed, time = self.problem, self.length, self.speed, self.time
        most, weights = problem.limits.most, problem.weights
        # An objective is measured in speeds, or in their squares if it is the energy.
        unit = speed**2 if weights.energy else speed
        params = LimitsAndWeights(
            oblateness=self._oblateness,
            # On a conic, the limit on the periapsis already keeps the radius above it.
            min_radius=max(problem.surface, problem.min_periapsis * bool(self._oblateness))
            / length,
            min_periapsis=problem.min_periapsis / length,
            max_semimajor_axis=most("max_semimajor_axis") / length,
            max_impulse=most("max_impulse") / speed,
            min_coast=problem.min_coast / time,
            max_revolutions=most("max_revolutions"),
            max_flight_time=problem.max_flight_time / time,
            is_matched=problem.destination.is_matched,
            burn_weight=weights.burns,
            energy_weight=weights.energy,
            flight_weight=weights.flight_time * time / unit,
            arrival_weight=most("max_impulse") / speed if weights.arrival_time else 0.0,
            start=-self._zero / time,
            by_node=by_node,
            **dict.fromkeys(
                ("decay", "altitude", "ground", "exponent", "j3", "j4", "tilt_q", "tilt_p"), 0.0
            ),
            blackouts=(np.reshape(problem.limits.dark_spans, (-1, 2)) - self._zero) / time,
        )
        return LimitsAndWeights._make(x if np.ndim(x) else float(x) for x in params)
