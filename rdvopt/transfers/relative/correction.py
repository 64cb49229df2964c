"""From a plan in linearised motion to burns that fly in the true forces.

The plan is flown. What the linear model then got wrong is added to it, and the plan is changed by
the least that keeps every rule again, until nothing is left to change (defect correction).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdvopt.core.trajectory import Array, Impulse
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.motions import Motion
from rdvopt.dynamics.relative import LocalFrame, axes_beside
from rdvopt.mission.check import Flight, State, fly
from rdvopt.mission.limits import Spacecraft
from rdvopt.mission.masses import masses_from
from rdvopt.numerics.chebyshev import Piecewise, spread
from rdvopt.transfers.relative.approach import Approach, Plan
from rdvopt.transfers.relative.descent import FINE, Descent
from rdvopt.transfers.relative.kernels import VALUE

_MOST_FLIGHTS, _MOST_STALLS, _MOST_PROGRAMS = 25, 3, 3
#: A plan is sought anew if the true forces show that this share of its cost can be saved.
_WORTH_SAVING = 1e-4
#: A miss is wide if it takes about this share of a usual burn to make good.
_WIDE = 1e-4


@dataclass(frozen=True, eq=False)
class Corrector:
    approach: Approach
    forces: Forces
    target: Motion
    #: The spacecraft's state as the approach begins.
    start: State
    #: From times to the relative states that are wanted.
    goal: Callable[[Array], Array]
    #: Where its mass matters.
    craft: Spacecraft | None = None

    @property
    def is_adrift(self) -> bool:
        """Whether the start's own drift enters the zone, however soon the first burn is made."""
        if self.approach.zone is None:
            return False
        soonest = self.approach.spans[0][0]
        approach = self._as_flown(plan := Plan(np.array([soonest]), np.zeros((1, 3)), soonest))
        least = approach.closest(plan, approach.constants(plan))[0, :, VALUE].min()
        return bool(least < min(approach.margin, 0.0))

    def corrected(self, plan: Plan, polish: bool = False) -> Plan:
        """The nearest that flies, or that comes nearest to it. `polish` lets it seek a cheaper."""
        best, least, stalls = plan, math.inf, 0
        for flights in range(_MOST_FLIGHTS):
            approach = self._as_flown(plan)
            violation = approach.violation(plan)
            stalls += not violation < 0.7 * least
            if violation < least:
                best, least = plan, violation
            if not (0 < violation < math.inf and len(plan.times)) or stalls == _MOST_STALLS:
                break
            if approach.margin < 0 and approach.excesses(plan)[0] > _WIDE:
                # A goal on the zone's edge has no room for what a wide miss leaves unmodelled.
                plan = Descent(replace(approach, zone=None), plan).nearest()
                continue
            descent = Descent(approach, plan)
            is_far = polish and not flights and violation > 10 * _WORTH_SAVING
            plan = descent.cheapest(FINE) if is_far else descent.nearest()
        return best

    def cheapest(self, plan: Plan) -> Plan:
        """For the best plan without rules. The true forces may need a burn that it lacks."""
        flown = []
        for _ in range(_MOST_PROGRAMS):
            approach = self._as_flown(plan := self.corrected(plan))
            miss, *rules = approach.excesses(plan)
            is_flown = miss < 100 * approach.tolerance[1] / approach.speed and max(rules) <= 0
            flown.append((approach.cost(plan) if is_flown else math.inf, plan))
            if not math.isfinite(miss):
                break
            found = approach.program().at(plan.arrival)
            plan, least = Plan(*found[:3]), min(cost for cost, _ in flown)
            if least <= found.cost * (1 + _WORTH_SAVING) + approach.tolerance[1]:
                break
            if self.approach.excesses(plan)[1:].max() > 0:
                break
        return min(flown, key=lambda each: each[0])[1]

    def burns(self, plan: Plan) -> list[Impulse]:
        """In inertial axes, at their planned places."""
        approach, craft, sizes = self.approach, self.craft, plan.sizes
        starts, durations = plan.times - approach.burn_time / 2 * sizes, [None] * len(sizes)
        if craft and craft.burn_thrust:
            burnt = masses_from(craft.mass, sizes.tolist(), craft.exhaust_speed).burnt
            durations = (np.array(burnt) / craft.mass_flow).tolist()
        targets = self.target(starts)
        planned = approach.motion.states(starts, approach.constants(plan)[:-1])
        places = LocalFrame.of(targets, starts, self.forces.cheap).inertial(planned)[:, :3]
        changes = np.einsum("ki,kij->kj", plan.burns, axes_beside(targets, places))
        return [*map(Impulse, starts, places, changes, [None] * len(sizes), durations)]

    def flight(self, plan: Plan) -> tuple[list[Impulse], Flight]:
        approach, craft, burns = self.approach, self.craft, self.burns(plan)
        flight = fly(self.forces, self.start, approach.motion.breaks[0], burns, plan.arrival, craft)
        flown = zip(burns, flight.before_burns, strict=True)
        return [replace(burn, r=r) for burn, (r, _) in flown], flight

    def _as_flown(self, plan: Plan) -> Approach:
        """The approach in which the linear model is exact for this plan."""
        approach, arrival = self.approach, np.array([plan.arrival])
        (burns, flight), constants = self.flight(plan), approach.constants(plan)
        frame = LocalFrame.of(self.target(arrival), arrival, self.forces)
        miss = (frame.relative(np.concatenate(flight.end)[None]) - self.goal(arrival))[0]
        reached = constants[-1] - approach.start - approach.wanted(plan.arrival)
        terms = approach.wanted.terms.copy()
        terms[:, 0] += reached - approach.motion.inverse(plan.arrival) @ miss
        approach = replace(approach, wanted=Piecewise(approach.wanted.breaks, terms))
        if approach.zone is None:
            return approach
        # A burn that lasts rounds the corner between two arcs.
        rounding = approach.burn_time * plan.sizes.max(initial=0.0) ** 2 / 8
        offsets = self._true_paths(plan, burns, flight) - approach.paths(constants)
        offsets = np.nan_to_num(offsets) + approach.motion.drift.terms[..., :3]
        margin = min(approach.margin + rounding, approach.room)
        return replace(approach, offsets=offsets, margin=margin)

    def _true_paths(self, plan: Plan, burns: list[Impulse], flight: Flight) -> Array:
        """Each arc's polynomials in the target's axes, on the pieces about its window; else NaN."""
        (*_, frame), breaks, craft = self.approach.motion, self.approach.motion.breaks, self.craft
        nodes = spread(breaks)
        masses: Sequence[float | None] = [None] * (len(burns) + 1)
        if craft:
            masses = masses_from(craft.mass, plan.sizes.tolist(), craft.exhaust_speed).before
        dates, paths = [breaks[0], *(burn.end for burn in burns)], []
        arcs = dates, [self.start, *flight.after_burns], masses, self.approach.windows(plan)
        for t, state, mass, window in zip(*arcs, strict=True):
            first, last = np.searchsorted(breaks, window)
            places, near = np.full((*nodes.shape, 3), math.nan), slice(max(first - 2, 0), last + 1)
            flown = self.forces.propagate(np.hstack(state), np.append(t, nodes[near]), mass=mass)
            places[near] = flown.states[1:, :3].reshape(places[near].shape)
            paths.append(Piecewise.through(breaks, frame.places(places.reshape(-1, 3))).terms)
        return np.array(paths)
