"""Burns joined by coasts, and what they must do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rdvopt.astro.arcs.ends import ANY_SPEED, end_cost
from rdvopt.astro.arcs.rules import conic_shape, leg_rules, passes_periapsis
from rdvopt.astro.orbits.elements import eccentricity_vector
from rdvopt.astro.orbits.kepler import propagate_state
from rdvopt.core.trajectory import Array, Impulse
from rdvopt.dynamics.conics import Scales, orbital_period
from rdvopt.mission.check import momentum
from rdvopt.mission.transfer import TransferProblem, Weights
from rdvopt.transfers.conics import ConicTransfer
from rdvopt.transfers.multi_burn.kernels.joining_arc import arc_violation, priced_burn
from rdvopt.transfers.records import FlownLeg


@dataclass(frozen=True, eq=False)
class BurnSequence:
    """A row for each node. The last is the arrival, and has no burn unless one matches speeds."""

    t: Array
    r: Array
    #: Just before each burn.
    v: Array
    dv: Array

    @classmethod
    def of(cls, nodes: Array) -> Self:
        return cls(nodes["t"], nodes["r"], nodes["v"], nodes["dv"])

    def __len__(self) -> int:
        return len(self.t)

    @property
    def sizes(self) -> Array:
        return np.linalg.norm(self.dv, axis=1)

    @property
    def before(self) -> Array:
        return np.hstack([self.r, self.v])

    @property
    def after(self) -> Array:
        return np.hstack([self.r, self.v + self.dv])


@dataclass(eq=False, kw_only=True)
class MultiBurnTransfer(ConicTransfer):
    #: The least time between two burns.
    min_coast: float
    #: Whether the target has a place on its orbit, and whether a last burn matches its velocity.
    is_placed: bool
    is_matched: bool
    weights: Weights

    @classmethod
    def of(cls, problem: TransferProblem, **more: Any) -> Self:
        (first, last), target = problem.departures, problem.destination
        first = min(max(first, problem.arrivals.earliest - problem.max_flight_time), last)
        transfer = super().of(
            problem,
            earliest=float(first),
            min_coast=float(problem.min_coast),
            is_placed=target.is_placed,
            is_matched=target.is_matched,
            weights=problem.weights,
        )
        if target.is_placed or transfer.earliest_arrival or not transfer.is_symmetric:
            return transfer
        return replace(transfer, latest=transfer.earliest)  # any departure is as good as another

    def with_rules(self, **changes: float) -> Self:
        return replace(self, rules=leg_rules(**self.rules._asdict() | changes))

    def tightened(self, fraction: float) -> Self:
        """With the limits on arcs and burns drawn in."""
        turns, coast = self.rules.max_revolutions - fraction, self.min_coast * (1 + fraction)
        ends = self.prices
        if ends and (sine := ends.departure.max_sine) < 1:
            ends = ends._replace(departure=ends.departure._replace(max_sine=sine * (1 - fraction)))
        rules = self.rules.tightened(fraction)._replace(max_revolutions=turns)
        return replace(self, rules=rules, min_coast=coast, prices=ends)

    @property
    def is_timed(self) -> bool:
        return math.isfinite(self.horizon)

    @property
    def waits_in_circles(self) -> bool:
        """Whether a departure is as good as the same one a revolution later."""
        return not self.is_timed and self.latest >= self.period(self.first_states[0])

    @property
    def is_symmetric(self) -> bool:
        """Whether both orbits are circles in one plane."""
        eccentricities = eccentricity_vector(*np.hsplit(self.first_states, 2), self.mu)
        tilt = np.cross(*self.normals)
        return bool(np.linalg.norm([*eccentricities, tilt], axis=1).max() < 1e-12)

    def arrival(self, sequence: BurnSequence) -> Array:
        """The state of the target, or of the point of its orbit, nearest to the last node."""
        return self.target(sequence.t[-1]) if self.is_placed else self.place(sequence.r[-1])

    def place(self, toward: Array) -> Array:
        """The state on the target's orbit in the direction nearest to `toward`."""
        (r, v), normal, mu = np.split(self.first_states[1], 2), self.normals[1], self.mu
        h, eccentricity = math.hypot(*momentum(r, v)), eccentricity_vector(r, v, mu)
        outward = toward - (toward @ normal) * normal
        outward = outward if outward.any() else r
        outward = outward / np.linalg.norm(outward)
        radius = h * h / (mu * (1.0 + eccentricity @ outward))
        return np.append(radius * outward, mu / h * np.cross(normal, eccentricity + outward))

    @cached_property
    def scales(self) -> Scales:
        radii = np.linalg.norm(self.first_states[:, :3], axis=1)
        return Scales.of(math.sqrt(math.prod(radii)), self.mu)

    def period(self, state: Array) -> float:
        """Infinite on an open orbit."""
        return orbital_period(state[:3], state[3:], self.mu)

    def coast(self, state: Array, duration: float) -> Array:
        r: Any = tuple(state[:3].tolist())
        v: Any = tuple(state[3:].tolist())
        return np.concatenate(propagate_state(r, v, float(duration), self.mu))

    def anomaly(self, state: Array, duration: float) -> float:
        """The universal anomaly of a coast, in the units of `scales`."""
        start, end = self.scales.state(state), self.scales.state(self.coast(state, duration))
        alpha = 2 / np.linalg.norm(start[:3]) - start[3:] @ start[3:]
        elapsed = duration / self.scales.time
        return float(alpha * elapsed + end[:3] @ end[3:] - start[:3] @ start[3:])

    def flown(self, times: Sequence[float] | Array, burns: Sequence[Array] | Array) -> BurnSequence:
        """The sequence that makes these burns, whether or not it reaches the target."""
        states = [self.chaser(times[0])]
        for duration, dv in zip(np.diff(times), burns, strict=False):
            states.append(self.coast(states[-1] + np.concatenate([[0, 0, 0], dv]), duration))
        r, v = np.hsplit(np.array(states), 2)
        return BurnSequence(np.array(times, dtype=float), r, v, np.array(burns, dtype=float))

    def following(self, leg: FlownLeg) -> BurnSequence:
        """The sequence of a flight's burns, with at least two nodes."""
        times, burns = [burn.t for burn in leg.impulses], [burn.dv for burn in leg.impulses]
        while len(times) < 2 or times[-1] < leg.arrival:
            times, burns = [*times, leg.arrival], [*burns, np.zeros(3)]
        return self.flown(times, burns)

    def flight(self, sequence: BurnSequence) -> FlownLeg | None:
        """None unless it is fit to be checked: a failed search can leave anything behind."""
        finite = np.isfinite(sequence.after).all()
        if not (finite and (self.periapses_passed(sequence) > 0.1 * self.rules.surface).all()):
            return None
        dv = sequence.dv.copy()
        if not self.is_matched:
            dv[-1] = self.arrival(sequence)[3:] - sequence.v[-1]
        leg = FlownLeg.of_burns(list(map(Impulse, sequence.t, sequence.r, dv)))
        return replace(leg, delta_v=float(self.burn_costs(sequence)[0].sum()))

    def periapses_passed(self, sequence: BurnSequence) -> Array:
        """The radius of each arc's periapsis, or infinity if the arc does not come to it."""
        radii, passed = np.linalg.norm(sequence.r, axis=1), np.full(len(sequence) - 1, math.inf)
        for k, (start, duration) in enumerate(
            zip(sequence.after, np.diff(sequence.t), strict=False)
        ):
            rising = start[:3] @ start[3:], sequence.r[k + 1] @ sequence.v[k + 1]
            if passes_periapsis(radii[k], radii[k + 1], *rising, duration // self.period(start)):
                h = math.hypot(*momentum(start[:3], start[3:]))
                e = math.hypot(*conic_shape(self.mu, radii[k], rising[0] / radii[k], h)[:2])
                passed[k] = h * h / (self.mu * (1 + e))
        return passed

    def keeps_limits(self, sequence: BurnSequence) -> bool:
        """Those on arcs and burns."""
        normal, last, violation = momentum(sequence.r[0], sequence.v[0]), len(sequence) - 1, 0.0
        pole: Any = tuple(normal / math.hypot(*normal))
        vectors = sequence.r, sequence.v, sequence.after[:, 3:], sequence.dv
        r, before, after, dv = (list[Any](map(tuple, rows)) for rows in vectors)
        for k, duration in enumerate(np.diff(sequence.t)):
            violation += arc_violation(
                self.rules, r[k], after[k], r[k + 1], before[k + 1], duration, pole
            )
            violation += duration < self.min_coast
        for k in range(len(sequence)):
            violation += priced_burn(self.rules, self.prices, dv[k], k == 0, k == last)[1]
        return violation == 0

    def burn_costs(self, sequence: BurnSequence) -> tuple[Array, Array]:
        """What each change of velocity costs, and how fast that rises with its size."""
        costs, derivatives = sequence.sizes, np.ones(len(sequence))
        for node, end in zip((0, -1), self.prices or (), strict=False):
            costs[node], derivatives[node] = end_cost(end, float(costs[node]))
        return costs, derivatives

    def caps(self, nodes: int) -> Array:
        """The largest change of velocity that `max_impulse` allows at each node."""
        caps = np.full(nodes, self.rules.max_impulse or math.inf)
        for node, end in zip((0, -1), self.prices or (), strict=False):
            local = caps[node] + end.free_speed
            caps[node] = math.sqrt(max(local * local - end.escape_squared, 0.0))
        return np.where(caps < ANY_SPEED, caps, math.inf)

    def cost(self, sequence: BurnSequence) -> float:
        weights, first = self.weights, sequence.v[0] + sequence.dv[0]
        return float(
            weights.burns * self.burn_costs(sequence)[0].sum()
            + weights.energy * first @ first / 2
            + weights.flight_time * (sequence.t[-1] - sequence.t[0])
            + weights.arrival_time * sequence.t[-1]
        )
