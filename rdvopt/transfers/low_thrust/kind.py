"""Low thrust as a kind of leg."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rdvopt.core.checks import Check, holds
from rdvopt.core.clock import Stopped
from rdvopt.core.errors import InputError
from rdvopt.core.parallel import stop_if_abandoned
from rdvopt.core.trajectory import Array
from rdvopt.mission.body import Orbit
from rdvopt.mission.check import MISS_TOLERANCE, body_state, miss_checks
from rdvopt.mission.engine import PoweredSpacecraft, require_two_body
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.models.ends.keys import EndKeys
from rdvopt.routing.dated_routing import LegEstimate
from rdvopt.transfers.base import FlownLeg, LegKind, LegRequest
from rdvopt.transfers.low_thrust import verify
from rdvopt.transfers.low_thrust.endpoints import Endpoints, open_ends
from rdvopt.transfers.low_thrust.estimate import body_rows
from rdvopt.transfers.low_thrust.indirect.conditions import AT_LAUNCH, Extremal
from rdvopt.transfers.low_thrust.indirect.ideal import with_best_ends
from rdvopt.transfers.low_thrust.indirect.sampling import sampled_legs
from rdvopt.transfers.low_thrust.indirect.search import IndirectSearch, solved
from rdvopt.transfers.low_thrust.kernels.estimate import estimate_leg
from rdvopt.transfers.low_thrust.problem import Call, Frame, ThrustProblem
from rdvopt.transfers.low_thrust.terminals import PoweredEnds, change_at

_LIMITS = ("max_wait", "max_leg_time", "max_interval")
#: A leg is given up after so many flights: a count, so that it has one answer on any machine.
_MOST_FLIGHTS = 6000
_SMOOTHER = 0.99, 0.9
_STRETCHES = 1.15, 1.4
#: A launch is flown heavier by this share, so that no rounding of its burn leaves it too heavy.
_SPARE_MASS = 1e-6


@dataclass(frozen=True, kw_only=True, eq=False)
class ExtremalLeg(FlownLeg):
    """With the root that it was sampled from, as plain numbers, from which to move its dates."""

    request: LegRequest
    frame: Frame
    ends: Endpoints
    multipliers: Array
    epsilon: float


class LowThrustLegs(LegKind):
    """Estimated from Lambert's arc or as a spiral, and flown by shooting on the planned dates.

    At the tour's ends, a leg's impulses are its excess velocities. In a tour that has those, each
    leg's dates then move to their best.
    """

    is_powered = True
    prices_ends = True

    def __init__(
        self, scenario: OrbitalScenario, bodies: Sequence[Orbit], horizon: float, impulses: int = 2
    ) -> None:
        super().__init__(scenario, bodies, horizon, impulses)
        self.require_supported(scenario)
        self._craft, self._surface = _spacecraft(scenario), scenario.center.radius or 0.0
        #: In N.
        self.thrust = self._craft.mean_thrust
        self._tracks = [scenario.track(body, horizon) for body in bodies]
        self._ends = PoweredEnds.of(scenario) if isinstance(scenario, EndKeys) else PoweredEnds()
        self._bodies = body_rows(self, scenario, bodies, self._craft, self._ends)
        # The estimate is roughest at an end, which is also where a date has room to move.
        if any(self._ends.terminals) and getattr(scenario, "minimize", None) != "time":
            self.slack = float(np.median(self.periods))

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
        for dates in self._dates_to_try(request):
            problem = self._problem(request, dates)
            free = problem.within(request.departures, request.arrivals, self.longest_leg)
            for extremal in _extremals(problem):
                legs = [self.flown(request, extremal)]
                if open_ends(free):
                    best = with_best_ends(extremal.changed(problem=free, watch=counter()))
                    legs.append(self.flown(request, best))
                if any(legs):
                    return min(filter(None, legs), key=lambda leg: leg.delta_v)
        return None

    def problem_in(self, frame: Frame, request: LegRequest) -> ThrustProblem:
        """That of a leg whose dates may be any, in the frame of one of its flights."""
        problem = self._problem(request, (0.0, self.horizon))
        vars(problem)["frame"] = frame
        return problem.within((0.0, self.horizon), (0.0, self.horizon), math.inf)

    def flown(self, request: LegRequest, extremal: Extremal) -> ExtremalLeg | None:
        """None unless it reaches the goal, and stays above the ground."""
        if not (legs := sampled_legs(extremal.changed(watch=stop_if_abandoned))):
            return None
        problem, samples, ends = (
            extremal.conditions.problem,
            legs[0].samples,
            self._ends_of(request),
        )
        dates, frame = samples.t[[0, -1]].tolist(), problem.frame
        first, last = (
            end.motion(t / frame.scales.time)[0] @ frame.outward
            for end, t in zip(problem.ends, dates, strict=True)
        )
        changes = ends.changes(samples, first[3:], last[3:])
        reached = samples.r[-1], samples.v[-1] + change_at(changes, dates[1])
        misses = np.linalg.norm(last.reshape(2, 3) - reached, axis=1)
        is_met = (misses < 0.5 * MISS_TOLERANCE * np.linalg.norm(reached, axis=1)).all()
        if not (is_met and np.linalg.norm(samples.r, axis=1).min() > problem.surface):
            return None
        craft = self._craft_of(request)
        captured = ends.terminals[1].burn(changes[-1].size) if ends.terminals[1] else 0.0
        loss = math.log(craft.mass / samples.mass[-1]) + captured / craft.impulse_exhaust_speed
        return ExtremalLeg(
            departure=dates[0],
            arrival=dates[1],
            delta_v=request.exhaust_speed * loss,
            impulses=changes,
            samples=samples,
            exhaust_speed=request.exhaust_speed,
            request=request,
            frame=frame,
            ends=extremal.ends,
            multipliers=extremal.x[:AT_LAUNCH],
            epsilon=extremal.epsilon,
        )

    def least_share(self, request: LegRequest) -> float:
        """Of the mass, that a leg's arrival leaves at no excess speed."""
        return self._ends_of(request).least_shares(self._craft_of(request).impulse_exhaust_speed)[1]

    def _ends_of(self, request: LegRequest) -> PoweredEnds:
        return self._ends.only(request.origin == 0, request.destination == self.final_node)

    def _craft_of(self, request: LegRequest) -> PoweredSpacecraft:
        isp = self._craft.isp * request.exhaust_speed / self._craft.exhaust_speed
        mass = request.mass * (1 + _SPARE_MASS * bool(self._ends_of(request).terminals[0]))
        return self._craft.model_copy(update={"mass": mass, "isp": isp})

    def _problem(self, request: LegRequest, dates: tuple[float, float]) -> ThrustProblem:
        tracks = self._tracks[request.origin], self._tracks[request.destination]
        calls = [Call(track, (t, t)) for track, t in zip(tracks, dates, strict=True)]
        craft = self._craft_of(request)
        return self._ends_of(request).problem(self.mu, calls, craft, surface=self._surface)

    def _dates_to_try(self, request: LegRequest) -> list[tuple[float, float]]:
        """Those planned; then, where there is room, longer flights for an engine that is short."""
        planned = request.arrival - request.departure
        tried = [(request.departure, request.arrival)]
        for stretch in _STRETCHES if self.slack else ():
            duration = min(stretch * planned, self.longest_leg)
            arrival = min(request.departure + duration, request.arrivals.latest)
            departure = max(arrival - duration, request.departures.earliest)
            if arrival - departure > 1.02 * (tried[-1][1] - tried[-1][0]):
                tried.append((departure, arrival))
        return tried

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


def counter(most: int = _MOST_FLIGHTS) -> Callable[[], None]:
    flights = iter(range(most))

    def watch() -> None:
        stop_if_abandoned()
        if next(flights, None) is None:
            raise Stopped

    return watch


def toward_bang_bang(start: Extremal, most: int = _MOST_FLIGHTS) -> Iterator[Extremal]:
    """The optimum; then smoother flights, since very short burns may be too singular to sample."""
    for epsilon in (1.0, *_SMOOTHER):
        if root := solved(start.changed(watch=counter(most)), max(epsilon, start.epsilon)):
            yield root


def _extremals(problem: ThrustProblem) -> Iterator[Extremal]:
    with suppress(Stopped):
        for start in IndirectSearch(problem, counter()).starts():
            yield from toward_bang_bang(start)
