"""Burns joined by coasts, and what they must do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rdvopt.astro.arcs.arc import is_half_turn
from rdvopt.astro.arcs.rules import ANY_SPEED, end_cost, leg_rules, passes_periapsis
from rdvopt.astro.orbits.elements import eccentricity_vector
from rdvopt.astro.orbits.kepler import propagate_state
from rdvopt.core.trajectory import Array, Impulse
from rdvopt.dynamics.conics import Conic, Scales, orbital_period
from rdvopt.mission.check import momentum
from rdvopt.mission.transfer import TransferProblem, Weights
from rdvopt.transfers.conics import ConicTransfer, clear_dates, time_outside
from rdvopt.transfers.multi_burn.kernels import arc_violation, priced_burn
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
    #: Whether the target has a place on its orbit, and whether a last burn matches its velocity.
    is_placed: bool
    is_matched: bool
    weights: Weights

    @classmethod
    def of(cls, problem: TransferProblem, **more: Any) -> Self:
        leaving, target = clear_dates(problem)[0], problem.destination
        first, last = leaving[0].earliest, leaving[-1].latest
        first = min(max(first, problem.arrivals.earliest - problem.max_flight_time), last)
        transfer = super().of(
            problem,
            earliest=float(first),
            is_placed=target.is_placed,
            is_matched=target.is_matched,
            weights=problem.weights,
        )
        is_dated = target.is_placed or transfer.earliest_arrival or transfer.clear
        if is_dated or not transfer.is_symmetric:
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
        # The first and the last of the dates are bounds, which a search never passes.
        margin, clear = fraction * self.scales.time, [spans.copy() for spans in self.clear]
        for spans in clear:
            spans[1:, 0] += margin
            spans[:-1, 1] -= margin
        return replace(self, rules=rules, min_coast=coast, prices=ends, clear=tuple(clear))

    def spans_by_node(self, nodes: int) -> list[Array]:
        """Under blackouts, the clear spans of each node's date."""
        return [self.clear[0], *[self.clear[1]] * (nodes - 2), self.clear[2]] if self.clear else []

    def time_in_blackouts(self, times: Array) -> Array:
        """For rows of the nodes' dates, the sum of their depths."""
        by_node = enumerate(self.spans_by_node(times.shape[-1]))
        depths = (time_outside(spans, times[..., k]) for k, spans in by_node)
        return np.maximum(sum(depths) - 1e-13 * times[..., -1], 0.0)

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
        tilt = np.cross(*self.normals)
        return bool(np.linalg.norm([*self.eccentricities, tilt], axis=1).max() < 1e-12)

    @property
    def is_a_fixed_half_turn(self) -> bool:
        """Whether both dates are fixed, and put the ends opposite."""
        first, last = self.earliest, self.horizon
        if (self.latest, self.earliest_arrival) != (first, last):
            return False
        return is_half_turn(tuple(self.chaser(first)[:3]), tuple(self.target(last)[:3]))

    def arrival(self, burns: BurnSequence) -> Array:
        """The state of the target, or of the point of its orbit, nearest to the last node."""
        return self.target(burns.t[-1]) if self.is_placed else self.place(burns.r[-1])

    def place(self, toward: Array) -> Array:
        """The state on the target's orbit in the direction nearest to `toward`."""
        (r, v), normal, mu = np.split(self.first_states[1], 2), self.normals[1], self.mu
        h, eccentricity = math.hypot(*momentum(r, v)), self.eccentricities[1]
        outward = toward - (toward @ normal) * normal
        outward = outward if outward.any() else r
        outward = outward / np.linalg.norm(outward)
        radius = h * h / (mu * (1.0 + eccentricity @ outward))
        return np.append(radius * outward, mu / h * np.cross(normal, eccentricity + outward))

    @cached_property
    def eccentricities(self) -> Array:
        """The two orbits' eccentricity vectors."""
        return eccentricity_vector(self.first_states[:, :3], self.first_states[:, 3:], self.mu)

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

    def flown(
        self, times: Sequence[float] | Array, changes: Sequence[Array] | Array
    ) -> BurnSequence:
        """The sequence that makes these burns, whether or not it reaches the target."""
        states = [self.chaser(times[0])]
        for duration, dv in zip(np.diff(times), changes, strict=False):
            states.append(self.coast(states[-1] + np.concatenate([[0, 0, 0], dv]), duration))
        r, v = np.hsplit(np.array(states), 2)
        return BurnSequence(np.array(times, dtype=float), r, v, np.array(changes, dtype=float))

    def following(self, leg: FlownLeg) -> BurnSequence:
        """The sequence of a flight's burns, with at least two nodes."""
        times, changes = [burn.t for burn in leg.impulses], [burn.dv for burn in leg.impulses]
        while len(times) < 2 or times[-1] < leg.arrival:
            times, changes = [*times, leg.arrival], [*changes, np.zeros(3)]
        if not self.is_matched:
            changes[-1] = np.zeros(3)
        return self.flown(times, changes)

    def flight(self, burns: BurnSequence) -> FlownLeg | None:
        """None unless it is fit to be checked: a failed search can leave anything behind."""
        finite = np.isfinite(burns.after).all()
        if not (finite and (self.periapses_passed(burns) > 0.1 * self.rules.surface).all()):
            return None
        dv = burns.dv.copy()
        if not self.is_matched:
            dv[-1] = self.arrival(burns)[3:] - burns.v[-1]
        leg = FlownLeg.of_burns(list(map(Impulse, burns.t, burns.r, dv)))
        return replace(leg, delta_v=float(self.burn_costs(burns)[0].sum()))

    def periapses_passed(self, burns: BurnSequence) -> Array:
        """The radius of each arc's periapsis, or infinity if the arc does not come to it."""
        radii, passes = np.linalg.norm(burns.r, axis=1), []
        for k, (start, duration) in enumerate(zip(burns.after, np.diff(burns.t), strict=False)):
            rising = start[:3] @ start[3:], burns.r[k + 1] @ burns.v[k + 1]
            turns = duration // self.period(start)
            passes.append(passes_periapsis(radii[k], radii[k + 1], *rising, turns))
        conics = Conic.through(burns.r[:-1], burns.after[:-1, 3:], self.mu)
        return np.where(passes, conics.periapsis, math.inf)

    def keeps_limits(self, burns: BurnSequence) -> bool:
        """Those on arcs and burns."""
        normal, last, violation = momentum(burns.r[0], burns.v[0]), len(burns) - 1, 0.0
        pole: Any = tuple(normal / math.hypot(*normal))
        vectors = burns.r, burns.v, burns.after[:, 3:], burns.dv
        r, before, after, dv = (list[Any](map(tuple, rows)) for rows in vectors)
        for k, duration in enumerate(np.diff(burns.t)):
            violation += arc_violation(
                self.rules, r[k], after[k], r[k + 1], before[k + 1], duration, pole
            )
            violation += duration < self.min_coast
        for k in range(len(burns)):
            violation += priced_burn(self.rules, self.prices, dv[k], k == 0, k == last)[1]
        return bool(violation + self.time_in_blackouts(burns.t) == 0)

    def burn_costs(self, burns: BurnSequence) -> tuple[Array, Array]:
        """What each change of velocity costs, and how fast that rises with its size."""
        costs, derivatives = burns.sizes, np.ones(len(burns))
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

    def cost(self, burns: BurnSequence) -> float:
        weights, first = self.weights, burns.v[0] + burns.dv[0]
        return float(
            weights.burns * self.burn_costs(burns)[0].sum()
            + weights.energy * first @ first / 2
            + weights.flight_time * (burns.t[-1] - burns.t[0])
            + weights.arrival_time * burns.t[-1]
        )
