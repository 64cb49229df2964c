"""A burn sequence as a shooting problem in the true forces: its mismatch, limits and cost.

The first burns are flown forward from the origin and the others backward from the destination, to
a match point in the coast between them. Each burn is held in the axes of the orbit where it is
made, so that it keeps its effect when it moves. A finite burn is dated by the end of it that its
side comes to first, so the dates of the departure and of the arrival stay plain bounds.

Over many revolutions a position is far from linear in the burns, while mean elements are nearly
so. There the mismatch is taken in those, and its Jacobian follows from their secular rates, with no
integration of the long coast.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rdvopt.astro.arcs.rules import end_cost
from rdvopt.core.trajectory import Array, Impulse
from rdvopt.dynamics.conics import Conic, orbital_period
from rdvopt.dynamics.forces import MISS_TOLERANCE, Forces
from rdvopt.dynamics.mean_orbits import mean_elements, prograde_axes
from rdvopt.dynamics.motions import turned
from rdvopt.dynamics.relative import local_axes
from rdvopt.mission.check import fly
from rdvopt.mission.ends import End
from rdvopt.mission.limits import Span
from rdvopt.mission.scenario import placed
from rdvopt.mission.transfer import TransferProblem
from rdvopt.transfers.firing import burn_axes, burn_time, fired, masses_before, on_craft
from rdvopt.transfers.records import FlownLeg

#: Of the values: the cost comes first, then these, and then the limits.
MISMATCH, LIMITS = slice(1, 7), slice(7, None)
#: From so many revolutions in the coast, the mismatch is in mean elements; and it is dear.
_MANY_REVOLUTIONS, _DEAR_REVOLUTIONS = 1.25, 12
#: The step of a finite difference, and the rounding of the cost's corners, in scaled variables.
_STEP, _ROUNDING = 1e-5, 2e-4
#: A body may be on a limit, so a limit may be passed by this fraction. The check allows 1e-9.
_ALLOWED = 2e-10
#: Of a date. The check allows 1e-12.
_DATE_ROUNDING = 1e-13
_norm: Callable[..., Any] = partial(np.linalg.norm, axis=-1)


class LocalBurns(NamedTuple):
    """Burns in radial, transverse and normal axes. A batch has a leading axis on each array."""

    #: Of a finite burn, its middle.
    times: Array
    #: In the axes of the orbit before a forward burn, and of that after a backward one.
    components: Array
    #: The true anomaly of each end at its epoch. It counts only where the phase is free.
    anomalies: Array
    #: How many of the burns are flown forward.
    forward: int


class _Timing(NamedTuple):
    """Of each burn in a batch."""

    starts: Array
    ends: Array
    #: Negative for those that are flown backward.
    durations: Array
    #: Before each burn, and then the last; None if nothing depends on them.
    masses: Array | None = None


def end_states(problem: TransferProblem, end: End, times: Array, anomalies: Array) -> Array:
    """Rows (r, v) of an end's body, each at a time and, if its phase is free, in that phase."""
    if end.is_placed:
        dates, rows = np.unique(times, return_inverse=True)
        return end.motion(dates)[rows]
    states, forces = np.empty((len(times), 6)), end.propagator.forces_on(end.body)
    for anomaly in np.unique(anomalies):
        r, v = end.propagator.state_at_epoch(placed(end.body, float(anomaly)))
        rows = anomalies == anomaly
        states[rows] = forces.coast(r, v, end.body.epoch)(times[rows])
    return states


def _nearest_clear_span(problem: TransferProblem, burn: Span, allowed: Span) -> Span:
    """Of those between blackouts that have room for a burn, and overlap the dates allowed it."""
    always = Span(-math.inf, math.inf)
    spans = [
        span
        for span in problem.limits.clear_spans(always)
        if span.latest - span.earliest >= burn.latest - burn.earliest
        and max(span.earliest, allowed.earliest) <= min(span.latest, allowed.latest)
    ]
    return min(spans, key=lambda s: max(s[0] - burn[0], burn[1] - s[1]), default=always)


class Shooting:
    """The variables are scaled changes to some burns, and are all 0 at the start.

    A burn of no size stays so if `keeps_idle`, and no burn moves in time if `keeps_dates`.
    """

    def __init__(
        self,
        problem: TransferProblem,
        start: LocalBurns,
        keeps_idle: bool,
        keeps_dates: bool = False,
    ) -> None:
        self._problem, self._forward, count = problem, start.forward, len(start.times)
        self._made = slice(None if problem.destination.is_matched else -1)
        durations = self._timing(start).durations
        start = start._replace(times=start.times - durations / 2)
        self._start = np.concatenate([start.times, start.components.ravel(), start.anomalies])
        self._own_floors = [
            end.propagator.floor(end.body, problem.min_periapsis * end.is_matched)
            for end in problem.ends
        ]
        before, after = (side[0] for side in self._nodes(self._burns_of(self._start[None])))
        radii, sizes = _norm(before[:, :3]), _norm(start.components)
        self._length = math.sqrt(radii[0] * radii[-1])
        self._speed = math.sqrt(problem.mu / self._length)
        self._time = self._length / self._speed
        self._oblateness = problem.forces.oblateness / self._length**2
        #: The burns' total, in circular speeds.
        self._size = max(sizes[self._made].sum() / self._speed, 1e-6)

        inner = after[start.forward - 1], before[start.forward]
        coast = start.times[start.forward] - start.times[start.forward - 1]
        period = max(orbital_period(state[:3], state[3:], problem.mu) for state in inner)
        self.is_long = coast > _MANY_REVOLUTIONS * period
        #: Whether the long coast takes too long to be flown at every step of a descent.
        self.is_dear = problem.forces.is_full and coast > _DEAR_REVOLUTIONS * period
        self._match_time = start.times[start.forward] - coast / 2
        self._axes = prograde_axes(problem.forces.axes, local_axes(inner[0])[2])
        # A mismatch in size becomes one in phase over the arcs that follow the match point.
        self._growth = 3.0 + 3.0 * abs(start.times[-1] - self._match_time) / self._time
        miss = problem.forces.allowed_miss(after[-1, :3], after[-1, 3:])[0] / self._length
        #: The mismatch that would use up the whole of the allowed miss.
        self.allowed = min(miss, MISS_TOLERANCE) / (self._growth * self._size)

        burn_units = np.full((count, 3), self._speed)
        burn_units[self._made] *= self._size
        burn_units[(sizes == 0) & keeps_idle] = 0.0
        time_units = radii / np.maximum(_norm(before[:, 3:]), _norm(after[:, 3:]))
        phases = [not end.is_placed for end in problem.ends]
        units = np.concatenate([time_units * (not keeps_dates), burn_units.ravel(), phases])
        self._bounds = np.tile([[-math.inf], [math.inf]], len(units))
        self._bounds[:, 0], self._bounds[:, count - 1] = problem.departures, problem.arrivals
        #: Which of the burns the engine makes.
        self._is_fired = (self._sizes(start.components[None])[0] > 0) | (not keeps_idle)
        self._is_fired[-1] &= problem.destination.is_matched
        #: For each burn, the span between two blackouts that it stays in.
        self._clear = np.tile([[-math.inf], [math.inf]], count)
        for k in np.flatnonzero(self._is_fired) if problem.limits.blackouts else ():
            burn = Span(*sorted((start.times[k], start.times[k] + durations[k])))
            self._clear[:, k] = _nearest_clear_span(problem, burn, Span(*self._bounds[:, k]))
            self._bounds[:, k] = np.clip(self._bounds[:, k], *self._clear[:, k])
        self._free = (units > 0) & (self._bounds[0] < self._bounds[1])
        self._units = units[self._free]
        self.lower, self.upper = (self._bounds - self._start)[:, self._free] / self._units
        #: What the integrated flight adds to each limit as it is estimated here.
        self._defects: Array | float = 0.0
        self._is_flown = False
        #: The last point that was flown, and its mismatch.
        self._last: tuple[Array, Array] | None = None
        self._bias: Array | None = None

    def values(self, x: Array) -> Array:
        """The cost; the true mismatch; and the limits, each kept where it is at most 0."""
        is_known = self._last is not None and np.array_equal(x, self._last[0])
        values = self._values(x[None], by_rates=is_known)[0]
        if self._last and is_known:
            values[MISMATCH] = self._last[1]
        elif self.is_dear:
            self._last, self._bias = (x.copy(), values[MISMATCH].copy()), None
        return values

    def estimates(self, x: Array) -> Array:
        """The values. A dear coast goes by its secular rates, plus what its last flight added."""
        if self._last is None:
            return self.values(x)
        if self._bias is None:
            self._bias = self._last[1] - self._values(self._last[0][None], True)[0, MISMATCH]
        values = self._values(x[None], by_rates=True)[0]
        values[MISMATCH] += self._bias
        values[6] = self._within_a_turn(values[6])
        return values

    def _within_a_turn(self, phases: Any) -> Any:
        turn = math.tau / (self._growth * self._size)
        return phases - turn * np.round(phases / turn)

    def jacobian(self, x: Array) -> Array:
        """Of the values, by forward differences. A long coast is not flown."""
        steps = np.where(x + _STEP < self.upper, _STEP, -_STEP)
        rows = self._values(np.vstack([x, x + np.diag(steps)]), by_rates=self.is_long)
        changes = rows[1:] - rows[0]
        if self.is_long:
            changes[:, 6] = self._within_a_turn(changes[:, 6])
        return changes.T / steps

    def flown(self, x: Array) -> tuple[FlownLeg | None, bool]:
        """The leg, if it arrives when it is flown in one piece; and whether it keeps the limits.

        The limits' estimates are corrected by what that flight shows.
        """
        problem, burns = self._problem, self._burns(x[None])
        (before, after), (starts, ends, durations, _) = self._nodes(burns), self._timing(burns)
        if not (starts[0, 1:] > ends[0, :-1]).all():
            return None, False
        outer = np.vstack([before[0, : self._forward], after[0, self._forward :]])
        axes = burn_axes(outer, durations[0], problem.mu)
        changes = np.einsum("kj,kji->ki", burns.components[0], axes)
        impulses = [
            Impulse(t, state[:3], change, duration=abs(duration) or None)
            for t, state, change, duration in zip(
                starts[0], before[0], changes, durations[0].tolist(), strict=True
            )
        ]
        (r, v), goal = before[0, 0].reshape(2, 3), after[0, -1].reshape(2, 3)
        # As the check will fly it, which then finds these arcs already integrated.
        first, last, craft = impulses[0].t, impulses[-1].end, problem.flown_craft
        flight = fly(problem.forces, (r, v), first, impulses, last, craft)
        misses = _norm(np.array(flight.end) - goal) / problem.forces.allowed_miss(*goal)
        if not misses.max() < 0.8:
            return None, False
        reached: Array = np.array(flight.before_burns).reshape(1, -1, 6)
        left: Array = np.array(flight.after_burns).reshape(1, -1, 6)
        arcs = np.array([[(arc.lowest_radius, arc.swept) for arc in flight.coasts]])
        true, weights = self._limits(burns, reached, left, arcs[..., 0], arcs[..., 1])
        self._is_flown = True
        estimated = self._limits(burns, before, after, *self._arcs(burns, before, after))[0]
        is_broken = true[0] > 2 * _ALLOWED
        self._defects = (true - estimated + is_broken * (0.02 * true + 1e-8))[0] * weights
        origin, destination = (
            None if end.is_placed else float(anomaly)
            for end, anomaly in zip(problem.ends, burns.anomalies[0], strict=True)
        )
        made = [replace(burn, r=r) for burn, r in zip(impulses, reached[0, :, :3], strict=True)]
        cost = float(self._delta_v(burns, 0.0)[0])
        leg = replace(FlownLeg.of_burns(made), delta_v=cost, anomalies=(origin, destination))
        return replace(leg, craft=craft, is_corrected=True), not is_broken.any()

    def _burns(self, points: Array) -> LocalBurns:
        rows = np.tile(self._start, (len(points), 1))
        rows[:, self._free] += points * self._units
        return self._burns_of(np.clip(rows, *self._bounds))

    def _burns_of(self, rows: Array) -> LocalBurns:
        count = rows.shape[1] // 4
        components = rows[:, count:-2].reshape(-1, count, 3)
        return LocalBurns(rows[:, :count], components, rows[:, -2:], self._forward)

    def _timing(self, burns: LocalBurns) -> _Timing:
        times, craft = burns.times, self._problem.flown_craft
        if craft is None:
            return _Timing(times, times, 0 * times)
        sizes = _norm(burns.components)
        sizes[..., -1] *= self._problem.destination.is_matched
        masses = masses_before(craft, sizes)
        durations = burn_time(craft, masses[..., :-1], sizes)
        durations[..., self._forward :] *= -1.0
        others = times + durations
        return _Timing(np.minimum(times, others), np.maximum(times, others), durations, masses)

    def _forces_before(self, k: int, timing: _Timing) -> Forces:
        """On the coast before a burn. The rows of a batch differ too little in mass to matter."""
        return on_craft(
            self._problem.forces, None if timing.masses is None else timing.masses[0, k]
        )

    def _nodes(self, burns: LocalBurns) -> tuple[Array, Array]:
        """The states before and after each burn, as each side is flown from its end."""
        problem, times, timing = self._problem, burns.times, self._timing(burns)
        others, craft = times + timing.durations, problem.flown_craft
        nodes, count = np.empty((2, *times.shape, 6)), times.shape[1]
        orders = range(self._forward), range(count - 1, self._forward - 1, -1)
        for side, (end, order) in enumerate(zip(problem.ends, orders, strict=True)):
            states = end_states(problem, end, times[:, order[0]], burns.anomalies[:, side])
            for k in order:
                if k != order[0]:
                    forces = self._forces_before(k + side, timing)
                    states = forces.coast_rows(states, others[:, k - order.step], times[:, k])
                nodes[side, :, k] = states
                axes = burn_axes(states, timing.durations[:, k], problem.mu)
                change = np.einsum("nj,nji->ni", burns.components[:, k], axes)
                if craft and timing.masses is not None and timing.durations[:, k].any():
                    spans, mass = np.c_[times[:, k], others[:, k]], timing.masses[:, k + side]
                    states = fired(problem.forces, craft, states, spans, change, mass)
                else:
                    states[:, 3:] += order.step * change
                nodes[1 - side, :, k] = states
        return nodes[0], nodes[1]

    @np.errstate(invalid="ignore", divide="ignore")  # a trial step may lead anywhere
    def _values(self, points: Array, by_rates: bool) -> Array:
        burns, weights = self._burns(points), self._problem.weights
        before, after = self._nodes(burns)
        cost = weights.burns * self._delta_v(burns, _ROUNDING * self._size * self._speed)
        cost += weights.energy * 0.5 * _norm(after[:, 0, 3:]) ** 2
        cost += (weights.flight_time + weights.arrival_time) * burns.times[:, -1]
        cost -= weights.flight_time * burns.times[:, 0]
        mismatch = self._mismatch(burns, before, after, by_rates)
        limits, scales = self._limits(burns, before, after, *self._arcs(burns, before, after))
        return np.column_stack([cost, mismatch, (limits - _ALLOWED) * scales + self._defects])

    def _delta_v(self, burns: LocalBurns, rounding: float) -> Array:
        """What the burns that are made cost, with the ends at their prices."""
        costs = np.hypot(_norm(burns.components), rounding)
        for k, price in zip((0, -1), self._problem.prices or (), strict=False):
            rounded = price._replace(rounding=rounding)
            costs[:, k] = [end_cost(rounded, speed)[0] for speed in costs[:, k]]
        return costs[:, self._made].sum(axis=1)

    def _mismatch(self, burns: LocalBurns, before: Array, after: Array, by_rates: bool) -> Array:
        k, timing = self._forward, self._timing(burns)
        states = np.vstack([after[:, k - 1], before[:, k]])
        times = np.concatenate([timing.ends[:, k - 1], timing.starts[:, k]])
        match = np.full(len(times), self._match_time)
        if not by_rates:
            states, times = self._forces_before(k, timing).coast_rows(states, times, match), match
        if not self.is_long:
            return np.subtract(*np.split(self._canonical(states), 2)) / self._size
        mismatch = np.subtract(*np.split(self._mean_elements(states, match - times), 2))
        mismatch[:, 5] = (np.remainder(mismatch[:, 5] + math.pi, math.tau) - math.pi) / self._growth
        return mismatch / self._size

    def _canonical(self, states: Array) -> Array:
        return turned(states, self._axes) / np.repeat([self._length, self._speed], 3)

    def _mean_elements(self, states: Array, times: Array) -> Array:
        return mean_elements(self._canonical(states), times / self._time, self._oblateness)[0]

    def _arcs(self, burns: LocalBurns, before: Array, after: Array) -> tuple[Array, Array]:
        """Estimates of each coast's least radius, and of the angle that it sweeps."""
        mu, starts, ends = self._problem.mu, after[:, :-1], before[:, 1:]
        first, last = (_norm(states[..., :3]) for states in (starts, ends))
        conics = Conic.through(starts[..., :3], starts[..., 3:], mu)
        # In mean anomaly, which is exact at the whole revolutions that a limit counts.
        swept = np.sqrt(mu * np.maximum(conics.inverse_axis, 0.0) ** 3) * self._coasts(burns)
        rises, arrives_rising = (np.sum(s[..., :3] * s[..., 3:], -1) > 0 for s in (starts, ends))
        passes = np.where(rises == arrives_rising, (last < first) == rises, arrives_rising)
        lowest = np.where(passes, conics.periapsis, np.minimum(first, last))
        if (whole := swept > math.tau).any():
            mean = self._mean_elements(starts[whole], np.zeros(whole.sum()))
            # The eccentricity has a corner at a circle, which is the cheapest low orbit.
            e = np.hypot(_norm(mean[:, 1:3]), 0.25 * self._oblateness)
            # Short-period terms decide whether a floor is kept, so only a flight can tell.
            lowest[whole] = self._length * (1.0 - e) / mean[:, 0] * (1 if self._is_flown else 2)
        return lowest, swept

    def _coasts(self, burns: LocalBurns) -> Array:
        timing = self._timing(burns)
        return timing.starts[:, 1:] - timing.ends[:, :-1]

    def _sizes(self, components: Array) -> Array:
        """Of rows of burns, with what the engine gives at a priced end."""
        sizes = _norm(components)
        for k, end in zip((0, -1), self._problem.ends, strict=True):
            if not end.is_plain:
                sizes[:, k] = [end.burn(speed) for speed in sizes[:, k]]
        return sizes

    def _burn_limits(self, burns: LocalBurns) -> Iterator[tuple[Array, float]]:
        """The rows of `_limits` on the burns' times and sizes."""
        problem, limits, is_fired = self._problem, self._problem.limits, self._is_fired
        unit = problem.min_coast or self._time
        least = np.full(len(is_fired) - 1, problem.min_coast or 1e-6 * unit)
        for k in (0, -1):  # an end with no burn needs no room
            least[k] = least[k] if is_fired[k] else 1e-6 * self._time
        yield (least - self._coasts(burns)) / unit, unit / self._time
        if limits.blackouts and problem.flown_craft:  # the bounds hold one end of each burn
            starts, ends, durations, _ = self._timing(burns)
            within = np.where(durations > 0, ends - self._clear[1], self._clear[0] - starts)
            within = np.maximum(within / self._time + 4 * _ALLOWED, -1.0)
            yield np.where(durations == 0, -1.0, within), 1.0
        per_size = 1.0 / (self._size * self._speed)
        if largest := limits.max_impulse:
            yield self._sizes(burns.components)[:, self._made] / largest - 1.0, largest * per_size
        if smallest := limits.min_impulse:
            # It aims a little above, since a small burn is closed no more finely than a large one.
            sizes = self._sizes(burns.components)[:, is_fired]
            yield 1.0 - (sizes - self.allowed / per_size) / smallest, smallest * per_size

    def _limits(
        self, burns: LocalBurns, before: Array, after: Array, lowest: Array, swept: Array
    ) -> tuple[Array, Array]:
        """By what fraction each is passed, and weights that bring them to the mismatch's scale."""
        problem, limits, per_size = self._problem, self._problem.limits, 1.0 / self._size
        starts, rows = after[:, :-1], list(self._burn_limits(burns))
        if floor := max(problem.surface, problem.min_periapsis):
            rows.append((1.0 - lowest / floor, per_size))
        if least := problem.min_periapsis:
            states = np.hstack([starts, before[:, 1:][:, self._made], before[:, :1], after[:, -1:]])
            floors = np.append(np.full(states.shape[1] - 2, least), self._own_floors)
            periapses = Conic.through(states[..., :3], states[..., 3:], problem.mu).periapsis
            rows.append((((floors - periapses) / least)[:, floors > 0], per_size))
        if axis := limits.max_semimajor_axis:
            inverse_axes = Conic.through(starts[..., :3], starts[..., 3:], problem.mu).inverse_axis
            rows.append((1.0 - axis * inverse_axes, per_size))
        if (longest := problem.max_flight_time) < problem.horizon - problem.departures.earliest:
            # The check allows a time no more than the rounding of its dates, so this aims within.
            flight = (1.0 - _DATE_ROUNDING) * burns.times[:, -1:] - burns.times[:, :1]
            rows.append((flight / longest - 1.0 + 2 * _ALLOWED, longest / self._time))
        if math.isfinite(angle := math.tau * (limits.most("max_revolutions") + 1)):
            rows.append((swept / angle - 1.0, angle))
        if limits.sense:
            normals, own = (local_axes(states)[..., 2, :] for states in (starts, before[:, :1]))
            rows.append((-limits.sense * np.sum(normals * own, axis=-1), 1.0))
        sizes = _norm(burns.components)
        for k, end in zip((0, -1), problem.ends, strict=True):
            price, speeds = end.price(), sizes[:, k, None]
            if price.max_speed < 1e3 * self._speed:
                rows.append((speeds / price.max_speed - 1.0, 1.0))
            if price.max_sine < 1.0:
                sines = (after - before)[:, k, None, 3:] @ price.pole / speeds
                rows.append((np.abs(sines) / price.max_sine - 1.0, 1.0))
        weights = [np.full(excesses.shape[1], weight) for excesses, weight in rows]
        return np.hstack([excesses for excesses, _ in rows]), np.concatenate(weights)
