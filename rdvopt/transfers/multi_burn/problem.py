"""What a chain of burns must do, in plain numbers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rdvopt.astro.arcs.ends import ANY_SPEED, Ends, end_cost
from rdvopt.astro.arcs.rules import Rules, conic_shape, leg_rules, passes_periapsis
from rdvopt.astro.orbits.kepler import propagate_state
from rdvopt.astro.orbits.tracks import conic_track, track_states
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.mission.body import Orbit
from rdvopt.mission.check import State, momentum
from rdvopt.mission.propagator import orbital_period
from rdvopt.mission.scales import Scales
from rdvopt.models.ends.model import ModelWithEnds
from rdvopt.transfers.multi_burn.chain import BurnChain
from rdvopt.transfers.multi_burn.kernels.burn_chain import Terms
from rdvopt.transfers.multi_burn.kernels.joining_arc import arc_excess, priced_burn
from rdvopt.transfers.two_burn.transfer import rules_of

#: Two burns at one instant would dodge `max_impulse`. Under it they are by default apart by this
#: share of the shorter period, or of the time allowed.
LEAST_COAST = 0.05


def terms_of(model: ModelWithEnds, horizon: float | None, **others: float) -> Terms:
    """A model's windows and limits on time. `others` replace any of the terms."""
    first, last = model.launch_dates
    latest, longest = others.get("latest", last), model.limits.max_leg_time or math.inf
    if first > latest:
        raise InputError("launch_window opens after limits.max_wait has run out")
    if model.earliest_arrival > latest + longest:
        raise InputError("earliest_arrival is over limits.max_leg_time after the last departure")
    if model.dynamics == "j2" and model.ends:
        raise InputError(
            'under dynamics = "j2" the ends take dates, and no other key; state dynamics = '
            '"two-body" to leave J2 out'
        )
    first = max(first, model.earliest_arrival - longest)
    terms = Terms(first, latest, model.earliest_arrival, horizon or math.inf, longest)
    return Terms(*map(float, terms._replace(**others)))


@dataclass(frozen=True, eq=False)
class ChainProblem:
    """It holds no model, so that it travels to other machines."""

    #: The two bodies' tracks.
    origin: Array
    destination: Array
    rules: Rules
    terms: Terms
    #: The prices of the first and the last change of velocity, unless both are plain burns.
    ends: Ends | None = None

    @classmethod
    def of(cls, model: ModelWithEnds, target: Orbit, terms: Terms) -> Self:
        destination = (
            model.track(target, terms.horizon)
            if target.is_placed
            else conic_track(*target.state_at_epoch(model.mu), 0.0, model.mu)
        )
        origin = model.track(model.chaser, terms.horizon)
        terms = terms._replace(placed=1.0 * target.is_placed)
        return cls(origin, destination, rules_of(model, target), terms, model.ends)

    def with_rules(self, **changes: float) -> Self:
        return replace(self, rules=leg_rules(**self.rules._asdict() | changes))

    def tightened(self, fraction: float) -> Self:
        """With the limits on arcs and burns drawn in."""
        turns, coast = self.rules.max_revolutions - fraction, self.terms.min_coast * (1 + fraction)
        ends = self.ends
        if ends and (sine := ends.departure.max_sine) < 1:
            ends = ends._replace(departure=ends.departure._replace(max_sine=sine * (1 - fraction)))
        rules = self.rules.tightened(fraction)._replace(max_revolutions=turns)
        return replace(self, rules=rules, terms=self.terms._replace(min_coast=coast), ends=ends)

    @property
    def mu(self) -> float:
        return float(self.rules.mu)

    @property
    def is_timed(self) -> bool:
        return math.isfinite(self.terms.horizon)

    @property
    def waits_in_circles(self) -> bool:
        """Whether a departure is as good as the same one a revolution later."""
        return not self.is_timed and self.terms.latest >= self.period(self.chaser(0.0))

    @property
    def is_symmetric(self) -> bool:
        """Whether both orbits are circles in one plane."""
        r, v = np.hsplit(np.array([self.chaser(0.0), self.target(0.0)]), 2)
        h = np.cross(r, v)
        eccentricities = np.cross(v, h) / self.mu - r / np.linalg.norm(r, axis=1)[:, None]
        tilt = np.cross(*(h / np.linalg.norm(h, axis=1)[:, None]))
        return bool(np.linalg.norm([*eccentricities, tilt], axis=1).max() < 1e-12)

    def chaser(self, t: float) -> Array:
        return track_states(self.origin, np.array([t]))[0]

    def target(self, t: float) -> Array:
        return track_states(self.destination, np.array([t]))[0]

    def arrival(self, chain: BurnChain) -> Array:
        """The state of the target, or of the point of its orbit, that a chain ends nearest to."""
        return self.target(chain.t[-1]) if self.terms.placed else self.place(chain.r[-1])

    def place(self, toward: Array) -> Array:
        orbit = self.target(0.0)
        return np.concatenate(place_on_orbit(orbit[:3], orbit[3:], toward, self.mu))

    @cached_property
    def scales(self) -> Scales:
        radii = [np.linalg.norm(body(0.0)[:3]) for body in (self.chaser, self.target)]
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

    def flown(self, times: Sequence[float] | Array, burns: Sequence[Array] | Array) -> BurnChain:
        """The chain that makes these burns, whether or not it reaches the target."""
        states = [self.chaser(times[0])]
        for duration, dv in zip(np.diff(times), burns, strict=False):
            states.append(self.coast(states[-1] + np.concatenate([[0, 0, 0], dv]), duration))
        r, v = np.hsplit(np.array(states), 2)
        return BurnChain(np.array(times, dtype=float), r, v, np.array(burns, dtype=float))

    def following(self, answer: Trajectory) -> BurnChain:
        """The chain of an answer's burns, with at least two nodes."""
        times, burns = [burn.t for burn in answer.impulses], [burn.dv for burn in answer.impulses]
        while len(times) < 2 or times[-1] < answer.duration:
            times, burns = [*times, answer.duration], [*burns, np.zeros(3)]
        return self.flown(times, burns)

    def periapses_passed(self, chain: BurnChain) -> Array:
        """The radius of each arc's periapsis, or infinity if the arc does not come to it."""
        radii, passed = np.linalg.norm(chain.r, axis=1), np.full(len(chain) - 1, math.inf)
        for k, (start, duration) in enumerate(zip(chain.after, np.diff(chain.t), strict=False)):
            rising = start[:3] @ start[3:], chain.r[k + 1] @ chain.v[k + 1]
            if passes_periapsis(radii[k], radii[k + 1], *rising, duration // self.period(start)):
                h = math.hypot(*momentum(start[:3], start[3:]))
                e = math.hypot(*conic_shape(self.mu, radii[k], rising[0] / radii[k], h)[:2])
                passed[k] = h * h / (self.mu * (1 + e))
        return passed

    def can_fly(self, chain: BurnChain) -> bool:
        """Whether it is fit to be checked. A failed search can leave anything behind."""
        finite = np.isfinite(chain.after).all()
        return bool(finite and (self.periapses_passed(chain) > 0.1 * self.rules.surface).all())

    def keeps_limits(self, chain: BurnChain) -> bool:
        """Those on arcs and burns."""
        normal, last, excess = momentum(chain.r[0], chain.v[0]), len(chain) - 1, 0.0
        pole: Any = tuple(normal / math.hypot(*normal))
        vectors = chain.r, chain.v, chain.after[:, 3:], chain.dv
        r, before, after, dv = (list[Any](map(tuple, rows)) for rows in vectors)
        for k, duration in enumerate(np.diff(chain.t)):
            excess += arc_excess(
                self.rules, r[k], after[k], r[k + 1], before[k + 1], duration, pole
            )
            excess += duration < self.terms.min_coast
        for k in range(len(chain)):
            excess += priced_burn(self.rules, self.ends, dv[k], k == 0, k == last)[1]
        return excess == 0

    def prices(self, chain: BurnChain) -> tuple[Array, Array]:
        """What each change of velocity costs, and how fast that rises with its size."""
        costs, slopes = chain.sizes, np.ones(len(chain))
        for node, end in zip((0, -1), self.ends or (), strict=False):
            costs[node], slopes[node] = end_cost(end, float(costs[node]))
        return costs, slopes

    def caps(self, nodes: int) -> Array:
        """The largest change of velocity that `max_impulse` allows at each node."""
        caps = np.full(nodes, self.rules.max_impulse or math.inf)
        for node, end in zip((0, -1), self.ends or (), strict=False):
            local = caps[node] + end.free_speed
            caps[node] = math.sqrt(max(local * local - end.escape_squared, 0.0))
        return np.where(caps < ANY_SPEED, caps, math.inf)

    def cost(self, chain: BurnChain) -> float:
        terms, first = self.terms, chain.v[0] + chain.dv[0]
        return float(
            terms.burn_price * self.prices(chain)[0].sum()
            + terms.energy_price * first @ first / 2
            + terms.flight_price * (chain.t[-1] - chain.t[0])
            + terms.arrival_price * chain.t[-1]
        )


def place_on_orbit(r: Array, v: Array, toward: Array, mu: float) -> State:
    """The state on the orbit of (r, v) in the direction nearest to `toward`."""
    h = momentum(r, v)
    normal, eccentricity = h / np.linalg.norm(h), np.cross(v, h) / mu - r / np.linalg.norm(r)
    outward = toward - (toward @ normal) * normal
    outward = outward if outward.any() else r
    outward = outward / np.linalg.norm(outward)
    radius = h @ h / (mu * (1.0 + eccentricity @ outward))
    return radius * outward, mu / np.linalg.norm(h) * np.cross(normal, eccentricity + outward)
