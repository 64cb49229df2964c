"""Low thrust as a kind of leg."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rdvopt.astro.low_thrust.estimate import estimate_leg
from rdvopt.core.checks import Check, holds
from rdvopt.core.clock import Stopped
from rdvopt.core.dated_routing import LegEstimate
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Samples
from rdvopt.legs.base import FlownLeg, LegKind, LegRequest
from rdvopt.legs.low_thrust import verify
from rdvopt.legs.low_thrust.estimate import body_rows
from rdvopt.legs.low_thrust.indirect.sampling import sampled_legs
from rdvopt.legs.low_thrust.indirect.search import IndirectSearch, solved
from rdvopt.legs.low_thrust.problem import Call, ThrustProblem
from rdvopt.legs.low_thrust.spacecraft import PoweredSpacecraft, require_two_body
from rdvopt.legs.low_thrust.terminals import PoweredEnds, change_at
from rdvopt.mission.body import Orbit
from rdvopt.mission.ends.scenario import EndKeys
from rdvopt.mission.flight import MISS_TOLERANCE, body_state, miss_checks
from rdvopt.mission.scenario import OrbitalScenario

_LIMITS = ("max_wait", "max_leg_time", "max_interval")
#: A leg is given up after so many flights: a count, so that it has one answer on any machine.
_MOST_FLIGHTS = 6000
#: A launch is flown heavier by this share, so that no rounding of its burn leaves it too heavy.
_SPARE_MASS = 1e-6


class LowThrustLegs(LegKind):
    """Estimated from Lambert's arc or as a spiral, and flown by shooting on the planned dates.

    At the tour's ends, a leg's impulses are its excess velocities.
    """

    is_powered = True
    prices_ends = True

    def __init__(
        self, scenario: OrbitalScenario, bodies: Sequence[Orbit], horizon: float, impulses: int = 2
    ) -> None:
        super().__init__(scenario, bodies, horizon, impulses)
        self.require_supported(scenario)
        self._craft, self._surface = _spacecraft(scenario), scenario.center.radius or 0.0
        self._tracks = [scenario.track(body, horizon) for body in bodies]
        self._ends = PoweredEnds.of(scenario) if isinstance(scenario, EndKeys) else PoweredEnds()
        self._bodies = body_rows(self, scenario, bodies, self._craft, self._ends)

    @classmethod
    def require_supported(cls, scenario: OrbitalScenario) -> None:
        require_two_body(scenario.dynamics)
        for name in scenario.limits.given():
            if name not in _LIMITS:
                raise InputError(f"limits.{name} does not apply to legs flown under low thrust")

    def compiled_estimate(self) -> LegEstimate:
        return LegEstimate(function=estimate_leg, data=self._bodies, seconds=6e-7)

    def refine(self, request: LegRequest) -> FlownLeg | None:
        if not request.departure < request.arrival:
            return None
        isp = self._craft.isp * request.exhaust_speed / self._craft.exhaust_speed
        ends = self._ends.only(request.origin == 0, request.destination == self.final_node)
        mass = request.mass * (1 + _SPARE_MASS * bool(ends.terminals[0]))
        craft = self._craft.model_copy(update={"mass": mass, "isp": isp})
        calls = [
            Call(self._tracks[request.origin], (request.departure,) * 2),
            Call(self._tracks[request.destination], (request.arrival,) * 2),
        ]
        problem = ends.problem(self.mu, calls, craft, surface=self._surface)
        flights = iter(range(_MOST_FLIGHTS))

        def watch() -> None:
            if next(flights, None) is None:
                raise Stopped

        try:
            for start in IndirectSearch(problem, watch).starts():
                extremal = solved(start)
                legs = extremal and sampled_legs(extremal.changed(watch=lambda: None))
                if legs and (leg := _flown(request, problem, ends, craft, legs[0].samples)):
                    return leg
        except Stopped:
            pass
        return None

    @classmethod
    def checks(
        cls, scenario: OrbitalScenario, origin: Orbit, destination: Orbit, leg: FlownLeg
    ) -> Iterator[Check]:
        craft, samples = _spacecraft(scenario), leg.samples
        yield holds("a powered leg has samples", samples is not None)
        with np.errstate(all="ignore"):  # a damaged file's numbers may overflow
            if samples is None or not (yield from verify.sample_checks(scenario, craft, samples)):
                return
            r, v = body_state(scenario, origin, leg.departure)
            start = r, v + change_at(leg.impulses, leg.departure)
            yield from miss_checks(scenario, (samples.r[0], samples.v[0]), start)
            exhaust = leg.exhaust_speed or craft.exhaust_speed
            flown = yield from verify.reflown(scenario, samples, exhaust)
            r, v = body_state(scenario, destination, leg.arrival)
            goal = r, v - change_at(leg.impulses, leg.arrival)
            yield from miss_checks(scenario, (flown.r[-1], flown.v[-1]), goal)
        if (most := scenario.limits.max_leg_time) is not None:
            scale = 1e-3 * abs(leg.arrival) or None
            yield Check("max_leg_time", leg.arrival - leg.departure, most, "s", scale=scale)


def _spacecraft(scenario: OrbitalScenario) -> PoweredSpacecraft:
    if not (isinstance(craft := scenario.spacecraft, PoweredSpacecraft) and craft.thrust):
        raise InputError("low-thrust legs need a `thrust` in [spacecraft]")
    return craft


def _flown(
    request: LegRequest,
    problem: ThrustProblem,
    ends: PoweredEnds,
    craft: PoweredSpacecraft,
    samples: Samples,
) -> FlownLeg | None:
    """None unless it reaches the goal, and stays above the ground."""
    first, last = (end.typical @ problem.frame.outward for end in problem.ends)
    changes = ends.changes(samples, first[3:], last[3:])
    reached = samples.r[-1], samples.v[-1] + change_at(changes, request.arrival)
    misses = np.linalg.norm(last.reshape(2, 3) - reached, axis=1)
    if not (misses < 0.5 * MISS_TOLERANCE * np.linalg.norm(reached, axis=1)).all():
        return None
    if not np.linalg.norm(samples.r, axis=1).min() > problem.surface:
        return None
    captured = ends.terminals[1].burn(changes[-1].size) if ends.terminals[1] else 0.0
    loss = math.log(craft.mass / samples.mass[-1]) + captured / craft.impulse_exhaust_speed
    return FlownLeg(
        departure=request.departure,
        arrival=request.arrival,
        delta_v=request.exhaust_speed * loss,
        impulses=changes,
        samples=samples,
        exhaust_speed=request.exhaust_speed,
    )
