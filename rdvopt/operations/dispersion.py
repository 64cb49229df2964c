"""One leg flown many times under errors, with each burn aimed again from a noisy fix.

The guidance is linear about the plan, with fixed times of arrival (Battin 1999, section 11.3). Of
the changes to all the burns that are left which remove the miss, it takes the least in squares.

A flight soon leads or trails its plan by far more than an orbit's curvature allows a linear model.
So a deviation is measured where the flight is abreast of the plan, and the lead is added to that.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rdvopt.astro.rocket import mass_ratio
from rdvopt.core.parallel import stop_if_abandoned
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.conics import Conic, orbital_period
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.relative import local_axes
from rdvopt.mission.errors import Errors
from rdvopt.models.orbital import OrbitalModel
from rdvopt.reports.legs import PlannedLeg
from rdvopt.transfers.firing import burn_axes, burn_time, fired

#: The steps of finite differences, as a share of the radius and of the speed.
_STEP = 1e-7
#: A miss is left alone where a burn removes less than this share of its own size, a distance
#: counting by the mean motion: half a revolution ahead, no burn moves a flight across its plane.
_LEAST_EFFECT = 0.1
#: The last aim at the destination is refined on whole flights so many times.
_REFINEMENTS = 2
#: A body within this share of the radius is in the same air as the spacecraft.
_NEAR = 0.02


class Outcomes(NamedTuple):
    """A row for each flight. One that is lost has NaN."""

    delta_v: Array
    #: From the planned place of arrival: its length, and its radial, along-track and cross parts.
    miss: Array
    offsets: Array
    #: By the name of each of the model's hazards, whether the flight met it.
    hazards: dict[str, Array]


class DispersedLeg:
    """Its nodes are the leg's start, its burns and any trims. It can be sent to other machines."""

    def __init__(self, mission: OrbitalModel, leg: PlannedLeg, trims: bool) -> None:
        self._mission, self._craft, self._is_any_phase = mission, leg.flown_craft, leg.is_any_phase
        burns = leg.burns[: -1 if leg.priced[1] else None]
        nodes = [(b.t, b.dv, not (n == 0 and leg.priced[0])) for n, b in enumerate(burns) if b.size]
        nodes += [(t, np.zeros(3), True) for t in (trim_times(leg) if trims else ())]
        if not nodes or leg.start < min(t for t, _, _ in nodes):
            nodes.append((leg.start, np.zeros(3), False))
        times, changes, aimed = zip(*sorted(nodes, key=lambda node: node[0]), strict=True)
        self._times, self._is_aimed = np.array([*times, leg.encounter.t]), np.array(aimed)
        self._states = [mission.states(leg.origin, leg.start)[0]]
        self._masses = [self._craft.mass if self._craft else mission.forces.mass]
        for k, change in enumerate(changes):
            states, masses = self._step(k, self._states[k][None], self._masses[k], change[None])
            self._states.append(states[0, -1])
            self._masses.append(float(masses[0]))
        #: Each burn as planned, in its own axes.
        self._commands = [
            self._axes(k, self._states[k][None], dv[None])[0] @ dv for k, dv in enumerate(changes)
        ]
        self.planned = math.fsum(
            self._cost(k, dv[None])[0] for k, dv in enumerate(changes) if aimed[k]
        )
        self._prepare_guidance(not (leg.is_passed or leg.priced[1]), burns[-1].end if burns else 0)
        self._shared = list(self._shared_drag(leg))

    def fly(self, errors: Errors, densities: Array, rng: np.random.Generator) -> Outcomes:
        """A flight for each factor on the density of the air."""
        count, sigmas = len(densities), np.repeat([errors.position, errors.velocity], 3)
        states = self._states[0] + sigmas * rng.normal(size=(count, 6))
        masses, costs = np.full(count, self._masses[0]), np.zeros(count)
        hazards: dict[str, Array] = {}
        air = [self._mission.forces.with_density(f) for f in densities] if errors.density else []
        for k, is_aimed in enumerate(self._is_aimed):
            stop_if_abandoned()
            fixes, made = states + sigmas * rng.normal(size=(count, 6)), rng.normal(size=(count, 4))
            # At the start the planned state is itself the fix.
            changes = self._aimed(k, fixes if k else np.tile(self._states[0], (count, 1)), masses)
            if is_aimed:
                changes = _as_made(changes, self._mission.limits.min_impulse or 0.0, errors, made)
                costs += self._cost(k, changes)
            path, masses = self._step(k, states, masses, changes, air, is_watched=True)
            if self._shared:
                path = path - (densities - 1.0)[:, None, None] * self._shared[k]
            states = path[:, -1]
            for name, is_met in self._mission._hazards(self._samples(k), path).items():
                hazards[name] = hazards.get(name, False) | is_met
        goal, (abreast, leads) = self._states[-1], self._abreast(len(self._is_aimed), states)
        offsets = abreast[:, :3] + np.outer(leads * (not self._is_any_phase), goal[3:])
        apart = abreast if self._is_any_phase else states - goal
        miss = np.linalg.norm(apart[:, :3], axis=1)
        return Outcomes(costs + 0 * miss, miss, offsets @ local_axes(goal).T, hazards)

    def _cost(self, k: int, changes: Array) -> Array:
        return self._mission._burn_costs(float(self._times[k]), changes)

    def _samples(self, k: int) -> Array:
        first, last = self._times[k : k + 2]
        return np.linspace(first, last, 2 + int((last - first) / self._mission._hazard_step))

    def _axes(self, k: int, states: Array, changes: Array) -> Array:
        sizes = np.linalg.norm(changes, axis=1)
        durations = burn_time(self._craft, self._masses[k], sizes) if self._craft else 0 * sizes
        return burn_axes(states, durations, self._mission.mu)

    def _commanded(self, k: int, states: Array, changes: Array) -> Array:
        """Inertial burns, from changes to the planned one in its own axes."""
        local = self._commands[k] + changes
        return np.einsum("nj,nji->ni", local, self._axes(k, states, local))

    def _step(
        self,
        k: int,
        states: Array,
        masses: Array | float,
        changes: Array,
        air: Sequence[Forces] = (),
        is_watched: bool = False,
    ) -> tuple[Array, Array]:
        """Through a node's burn to the next node: rows of states on the way, and the masses."""
        forces, craft, sizes = self._mission.forces, self._craft, np.linalg.norm(changes, axis=1)
        samples = self._samples(k) if is_watched else self._times[k : k + 2]
        times, masses = np.tile(samples, (len(states), 1)), np.full(len(states), masses)
        rows = np.flatnonzero(np.isfinite(states.sum(1) + sizes))
        states, path = states.copy(), np.full((*times.shape, 6), math.nan)
        if craft and craft.burn_thrust:
            spans = times[:, :1] + np.outer(burn_time(craft, masses, sizes), [0, 1])
            burns = states[rows], spans[rows], changes[rows], masses[rows]
            states[rows], times[:, 0] = fired(forces, craft, *burns), spans[:, 1]
        else:
            states[:, 3:] += changes
        masses = masses / mass_ratio(sizes, craft.exhaust_speed) if craft else masses
        if is_watched:
            rows = rows[~self._comes_down(k, states[rows])]
        if air:
            for row in rows.tolist():
                path[row] = air[row].propagate(states[row], times[row], mass=masses[row]).states
        elif forces.unmodelled or times.shape[1] > 2:
            path[rows] = forces.propagate(states[rows], times[rows], mass=masses[rows]).states
        else:
            path[rows, 0] = states[rows]
            path[rows, 1] = forces.coast_rows(states[rows], *times[rows].T)
        return path, masses

    def _comes_down(self, k: int, states: Array) -> Array:
        """Whether each is on its way into the ground, where the plan is not."""
        rows, surface = np.vstack([self._states[k + 1], states]), self._mission.center.radius or 0.0
        orbits = Conic.through(rows[:, :3], rows[:, 3:], self._mission.mu)
        period = orbital_period(rows[0, :3], rows[0, 3:], orbits.mu)
        is_long = np.diff(self._times)[k] > 0.4 * period
        return ~(orbits.periapsis[1:] > surface) & (orbits.periapsis[0] > surface) & is_long

    def _abreast(self, k: int, states: Array) -> tuple[Array, Array]:
        """Each state less the planned one, once it has coasted abreast of that; and its lead."""
        planned, t, cheap = self._states[k], self._times[k], self._mission.forces.cheap
        v, rows = planned[3:], np.flatnonzero(np.isfinite(states).all(axis=1))
        moved, leads, radian = states.copy(), 0 * states[:, 0], _radian(planned)
        for _ in range(5):
            leads += np.clip((moved[:, :3] - planned[:3]) @ v / (v @ v), -radian, radian)
            moved[rows] = cheap.coast_rows(states[rows], t, t - leads[rows])
        return moved - planned, leads

    def _flow(self, k: int) -> Array:
        """The rate of the planned state."""
        planned, t, cheap = self._states[k], self._times[k], self._mission.forces.cheap
        step = 1e-4 * _radian(planned)
        ends = cheap.coast_rows(np.tile(planned, (2, 1)), t, [t + step, t - step])
        return np.subtract(*ends) / (2 * step)

    def _deviation(self, k: int, states: Array) -> Array:
        abreast, leads = self._abreast(k, states)
        return abreast + np.outer(leads, self._flow(k))

    def _prepare_guidance(self, is_matched: bool, last_burn: float) -> None:
        """By node: the miss as a function of the deviation, and the burns that remove a miss."""
        count, goal, flow = len(self._is_aimed), self._states[-1], self._flow(len(self._is_aimed))
        rate = 1 / min(_radian(goal), np.ptp(self._times) or math.inf)
        # A lead is no error in velocity, and in any phase of an orbit it is none at all.
        lead = np.outer(flow, np.append(goal[3:], [0, 0, 0])) / (goal[3:] @ goal[3:])
        rows = np.eye(6) - lead * np.repeat([self._is_any_phase, True], 3)[:, None]
        self._miss = (rows * np.repeat([rate, 1.0], 3)[:, None])[: 6 if is_matched else 3]
        #: The node of the burn that ends at the arrival, which can only match the velocity.
        self._braking = count - 1 if last_burn == self._times[-1] else count
        onward, effects = self._miss, np.empty((len(self._miss), 0))
        self._sensitivities, self._inverses = [onward] * count, [effects.T] * count
        for k in reversed(range(count)):
            by_state, by_burn = np.hsplit(onward @ self._jacobian(k), [6])
            onward, effects = by_state, np.hstack([by_burn * self._is_aimed[k], effects])
            reach = effects * (np.arange(len(effects)) >= 3 * (k == self._braking))[:, None]
            left, sizes, right = np.linalg.svd(reach, full_matrices=False)
            gains = np.where(sizes > _LEAST_EFFECT, 1.0, 0.0) / np.maximum(sizes, _LEAST_EFFECT)
            self._sensitivities[k], self._inverses[k] = onward, (right.T * gains) @ left.T

    def _jacobian(self, k: int) -> Array:
        """Of the deviation at the next node, by that at this one and by a change to its burn."""
        radius, speed = np.linalg.norm(self._states[k].reshape(2, 3), axis=1)
        steps = _STEP * np.repeat([radius, speed, speed], 3)
        states = self._states[k] + np.diag(steps)[:, :6]
        changes = self._commanded(k, states, np.diag(steps)[:, 6:])
        reached = self._step(k, states, self._masses[k], changes)[0][:, -1]
        return self._deviation(k + 1, reached).T / steps

    def _aimed(self, k: int, fixes: Array, masses: Array) -> Array:
        """A node's burn for each fix."""
        inverse = self._inverses[k].T
        changes = -self._deviation(k, fixes) @ self._sensitivities[k].T @ inverse
        size = np.linalg.norm(changes, axis=1)
        for _ in range(_REFINEMENTS if k == self._braking - 1 and size.any() else 0):
            states, left = fixes, masses
            for j, own in enumerate(np.hsplit(changes, len(self._is_aimed) - k), start=k):
                path, left = self._step(j, states, left, self._commanded(j, states, own))
                states = path[:, -1]
            step = -self._deviation(len(self._is_aimed), states) @ self._miss.T @ inverse
            converges = np.linalg.norm(step, axis=1) < size
            changes[converges] += step[converges]
            size = np.where(converges, np.linalg.norm(step, axis=1), 0.0)
        return self._commanded(k, fixes, changes[:, :3])

    def _shared_drag(self, leg: PlannedLeg) -> Iterator[Array]:
        """For each coast, how twice the density moves a body beside the spacecraft."""
        propagator, body = self._mission.propagator, leg.destination.without_hold()
        forces, start = propagator.forces_on(body), self._states[0][:3]
        denser = forces.with_density(2.0)
        if denser is forces or propagator.motion_name(body) != "integrated":
            return
        states = propagator.states(body, self._times)
        if math.dist(states[0, :3], start) < _NEAR * math.hypot(*start):
            for k, state in enumerate(states[:-1]):
                paths = [
                    each.propagate(state, self._samples(k)).states for each in (denser, forces)
                ]
                yield paths[0] - paths[1]


def _radian(state: Array) -> float:
    """The time in which it goes as far as it is from the centre."""
    return math.hypot(*state[:3]) / math.hypot(*state[3:])


def _as_made(changes: Array, least: float, errors: Errors, draws: Array) -> Array:
    """With the engine's errors (Gates 1963). A burn under the least is rounded to that, or to 0."""
    sizes = np.linalg.norm(changes, axis=1, keepdims=True)
    along = changes / np.maximum(sizes, 1e-300)
    across = draws[:, 1:] - along * np.sum(along * draws[:, 1:], axis=1, keepdims=True)
    along += errors.burn_pointing * across
    sizes = np.where(sizes < least / 2, 0.0, np.maximum(sizes, least))
    along /= np.linalg.norm(along, axis=1, keepdims=True).clip(1e-300)
    return sizes * (1.0 + errors.burn_size * draws[:, :1]) * along


def trim_times(leg: PlannedLeg) -> Iterator[float]:
    """In each long coast, as the time that is left of it halves (Breakwell 1960).

    They are 0.7, 1.7, 3.7... revolutions before its end, where a burn moves it along every axis.
    """
    limits, arrival = leg.mission.limits, leg.encounter.t
    burns = [each for each in leg.flown_burns if each.burn.size]
    for each, end in zip(burns, [*(later.burn.t for later in burns[1:]), arrival], strict=False):
        start, period = each.burn.end, orbital_period(*each.after, leg.mission.mu)
        if end - start < min(2 * period, (arrival - leg.departure) / 4):
            continue
        unit = min(period, (end - start) / 4)
        gap, following, turns = max(limits.min_coast or 0.0, 0.1 * unit), end, 1
        while (t := end - (turns - 0.3) * unit) > start + max(gap, 0.1 * (end - start)):
            is_clear = limits.clear_spans((t, t)) and limits.clear_spans((t + 0.02 * unit,) * 2)
            if is_clear and t + gap + 0.02 * unit < following:
                following, turns = t, 2 * turns
                yield t
            else:
                turns += 1
