"""The keys of a proximity scenario, and the approach that they state."""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ModelWrapValidatorHandler, model_validator

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count, Duration, Instant
from rdvopt.core.result import Result
from rdvopt.core.trajectory import Array
from rdvopt.dynamics.forces import Forces
from rdvopt.dynamics.relative import LocalFrame
from rdvopt.mission.body import Body, Orbit
from rdvopt.mission.limits import NEWTON, Span
from rdvopt.mission.transfer import LEAST_COAST
from rdvopt.mission.zone import Zone
from rdvopt.models.orbital import OrbitalModel
from rdvopt.models.proximity.keys import Corridor, Goal, KeepOut, RelativeState, after_result
from rdvopt.numerics.chebyshev import Piecewise, spread
from rdvopt.transfers.relative.approach import Approach
from rdvopt.transfers.relative.correction import Corrector
from rdvopt.transfers.relative.linear import LinearMotion
from rdvopt.transfers.relative.search import MOST_BURNS

#: What a miss may be, in km and km/s; in canonical units, a share of the orbit's radius and speed.
_MISS, _CANONICAL_MISS = (1e-4, 1e-7), 1e-8
#: As shares of that: what the corrector aims at, and how far a path may graze the zone.
_AIM, GRAZE = 1e-3, 1e-2
#: The limits of a scenario: a share of the target's distance from the centre, and revolutions.
_FARTHEST, _MOST_REVOLUTIONS = 0.1, 200
#: The samples of a safety ellipse, and the share of the zone within which it only touches that.
_ROUND, _TOUCH = 721, 1e-3


class ProximitySchema(OrbitalModel):
    """The fields of a `Proximity`."""

    honoured_limits = frozenset({"max_impulse", "min_impulse", "min_coast", "blackouts"})
    _has_finite_burns = True

    #: The body that is approached. Relative vectors are in its axes.
    target: Body
    #: When the goal is reached, in s since t = 0.
    horizon: Annotated[Instant, Field(gt=0)]
    #: With it, the goal may be reached at any time from then to the horizon, in s since t = 0.
    earliest_arrival: Annotated[Instant, Field(ge=0)] | None = None
    #: Where the spacecraft is at t = 0. It may also be a result that ends at a hold point, or the
    #: name of its file, which then gives the centre, the epoch, the target and the spacecraft.
    start: RelativeState | None = None
    #: The spacecraft's own orbit, in place of `start`.
    chaser: Body = None  # type: ignore[assignment]
    #: Where it is to be.
    goal: Goal
    #: The most burns. Without it, any number.
    impulses: Annotated[Count, Field(ge=1, le=MOST_BURNS)] | None = None
    #: The radius of a zone about the target that is not entered, or its three semi-axes, in km.
    keep_out: KeepOut | None = None
    #: If any burn and all later ones are missed, the drift keeps out for this long after that
    #: burn's time, in s.
    passive_safety: Annotated[Duration, Field(gt=0)] | None = None
    #: For a start whose own drift is not safe: the first burn is made as soon as it may be, and
    #: `passive_safety` does not cover it. `replan` sets it where it must.
    escape: Annotated[bool, Field(strict=True)] | None = None
    #: The only way into the keep-out zone.
    corridor: Corridor | None = None
    #: "axes" makes a burn cost the sum of its radial, along-track and cross-track parts.
    thrusters: Literal["steerable", "axes"] = "steerable"

    def bodies(self) -> Mapping[str, Orbit]:
        return {self.target.label("target"): self.target}

    def why_unsupported(self, forces: Forces) -> str | None:
        return None

    def to_scenario(self) -> dict[str, Any]:
        fields = super().to_scenario()
        return {key: value for key, value in fields.items() if key != "chaser" or not self.start}

    @property
    def zone(self) -> Zone | None:
        if self.keep_out is None or self.corridor is None:
            return self.keep_out and Zone(np.array(self.keep_out))
        axis = np.array(self.corridor.axis) / math.hypot(*self.corridor.axis)
        return Zone(np.array(self.keep_out), axis, self.corridor.half_angle)

    @property
    def begins(self) -> float:
        """The time of the spacecraft's first known state, in s since t = 0."""
        return self.earliest_burn(self.chaser)

    @property
    def arrivals(self) -> Span:
        first = self.horizon if self.earliest_arrival is None else self.earliest_arrival
        return Span(max(float(first), self.begins), float(self.horizon))

    @cached_property
    def allowed_miss(self) -> tuple[float, float]:
        """In position and in velocity."""
        r, v = self.state(self.target, 0.0)
        own = _CANONICAL_MISS * math.hypot(*r), _CANONICAL_MISS * math.hypot(*v)
        return own if self.center.is_canonical else _MISS

    @property
    def least_coast(self) -> float:
        """`limits.min_coast`; or what keeps two burns at one instant from dodging `max_impulse`."""
        if self.limits.min_coast is not None or not self.limits.max_impulse:
            return self.limits.min_coast or 0.0
        return LEAST_COAST * min(self.period(self.target), self.horizon - self.begins)

    def frame(self, times: Array) -> LocalFrame:
        """The target's axes at times in s since t = 0."""
        return LocalFrame.of(self.states(self.target, times), times, self.forces)

    def relative(self, place: RelativeState | None, times: Array, is_linear: bool = False) -> Array:
        """The relative state of the start or of the goal; with None, that of the chaser."""
        if place is None:
            return self.frame(times).relative(self.states(self.chaser, times))
        return place.rows(self.states(self.target, times), times, self.forces, is_linear)

    @cached_property
    def approach(self) -> Approach:
        """What the keys state, in linearised motion."""
        limits, craft, arrivals, first = self.limits, self.spacecraft, self.arrivals, self.begins
        target, drift = self.propagator.motion(self.target), self.passive_safety or 0.0
        motion = LinearMotion.about(target, self.forces, first, self.horizon, self.horizon + drift)
        start = motion.constants(now := np.array([first]), self.relative(self.start, now, True))[0]
        nodes = spread(motion.breaks).ravel()
        dates = nodes if arrivals.earliest < arrivals.latest else np.array([arrivals.latest])
        wanted = motion.constants(dates, self.relative(self.goal, dates, True)) - start
        distance, speed = (_AIM * each for each in self.allowed_miss)
        room = min(self._clearances().values(), default=math.inf) - 2 * distance
        thrust = NEWTON * (craft.burn_thrust or math.inf) / craft.mass if craft else math.inf
        return Approach(
            motion=motion,
            start=start,
            wanted=Piecewise.through(motion.breaks, np.broadcast_to(wanted, (len(nodes), 6))),
            arrivals=arrivals,
            spans=limits.clear_spans((first, float(self.horizon))),
            tolerance=(distance, speed),
            by_axes=self.thrusters == "axes",
            zone=self.zone,
            margin=min(2 * GRAZE * self.allowed_miss[0], room),
            room=room,
            passive_safety=drift,
            escapes=bool(self.escape),
            most_burns=self.impulses,
            min_impulse=limits.min_impulse or 0.0,
            max_impulse=limits.most("max_impulse"),
            min_coast=self.least_coast,
            burn_time=1 / thrust,
        )

    @cached_property
    def corrector(self) -> Corrector:
        """What takes a plan of the `approach` to the true forces."""
        target, start = self.propagator.motion(self.target), self.state(self.chaser, self.begins)
        goal = partial(self.relative, self.goal)
        return Corrector(self.approach, self.forces, target, start, goal, self.flown_craft)

    def _ends(self) -> dict[str, Array]:
        """In the target's axes: the start, and the goal unless it moves with the arrival."""
        ends = {"start" if self.start else "chaser": (self.start, self.begins)}
        if self.goal.position or self.earliest_arrival is None:
            ends["goal"] = self.goal, self.horizon
        places = {}
        for key, (place, t) in ends.items():
            frame = self.frame(times := np.array([float(t)]))
            places[key] = frame.places(frame.inertial(self.relative(place, times)))[0]
        return places

    def _clearances(self) -> dict[str, float]:
        zone = self.zone
        return {key: float(zone.clearance(at)) for key, at in self._ends().items()} if zone else {}

    @model_validator(mode="wrap")
    @classmethod
    def _start_from_result(cls, given: Any, handler: ModelWrapValidatorHandler[Any]) -> Any:
        is_result = isinstance(given, dict) and isinstance(given.get("start"), str | Path | Result)
        return handler(after_result(given) if is_result else given)

    @model_validator(mode="after")
    def _well_posed(self) -> Self:
        self._require_agreeing_keys()
        end, target = self.horizon + (self.passive_safety or 0.0), {"target": self.target}
        if self.start:
            self._require_near(self.start, "start")
            frame = self.frame(now := np.zeros(1))
            r, v = map(tuple, frame.inertial(self.relative(self.start, now)).reshape(2, 3).tolist())
            vars(self)["chaser"] = Body.model_construct(position=r, velocity=v)
            del vars(self)["propagator"]  # it was made before there was a chaser
        if (revolutions := end / self.period(self.target)) > _MOST_REVOLUTIONS:
            raise InputError(
                f"horizon: the target makes {revolutions:.4g} revolutions, those of passive_safety "
                f"among them, and the limit is {_MOST_REVOLUTIONS}"
            )
        if self.begins >= self.horizon:
            raise InputError("the chaser's state holds at or after the horizon")
        if not self.limits.clear_spans((self.begins, self.horizon)):
            raise InputError("limits.blackouts leave no time for a burn")
        self.require_reachable(end, {"chaser": self.chaser} | target)
        self._require_near(self.goal, "goal")
        if self.start is None:
            self._require_near(None, "chaser")
        for key, clearance in self._clearances().items():
            if clearance < -GRAZE / 2 * self.allowed_miss[0]:
                way = "outside the corridor" if self.corridor else "there is no corridor"
                raise InputError(f"the {key} is inside keep_out, and {way}")
        if self.goal.safety_ellipse:
            self._require_a_safe_ellipse()
        return self

    def _require_a_safe_ellipse(self) -> None:
        """The spacecraft stays on it after the goal, where no rule looks."""
        if math.isinf(period := self.period(self.target)):
            raise InputError("goal.safety_ellipse needs a target on a closed orbit")
        if zone := self.zone:
            conic, times = Forces(self.mu), np.linspace(0.0, period, _ROUND)
            targets = conic.coast(*self.state(self.target, self.horizon), 0.0)(times)
            frame = LocalFrame.of(targets, times, conic)
            places = frame.places(frame.inertial(self.goal.rows(targets, times, conic)))
            if zone.clearance(places).min() < -_TOUCH * zone.size:
                nearest = f"{np.linalg.norm(places, axis=1).min():.3g} {self.unit('km')}".strip()
                raise InputError(
                    f"goal.safety_ellipse passes through keep_out, and within {nearest} of the "
                    "target; widen it, or move it with along_track"
                )

    def _require_near(self, place: RelativeState | None, key: str) -> None:
        radius = math.hypot(*self.state(self.target, 0.0)[0])
        own = place and (place.position or place.elements)
        distance = math.hypot(*(own or self.relative(None, np.array([self.begins]))[0, :3]))
        if not distance <= _FARTHEST * radius:
            far = f"{distance:.4g} {self.unit('km')}".strip()
            raise InputError(
                f"the {key} is {far} from the target, and the limit is {_FARTHEST:.0%} of its "
                'distance from the centre; plan that far with kind = "multi-impulse"'
            )

    def _require_agreeing_keys(self) -> None:
        if (self.start is None) == (self.chaser is None):
            raise InputError("give start or chaser" + ", not both" * bool(self.start))
        if self.target.hold:
            raise InputError("target.hold does not apply; give the hold point as goal.position")
        if self.target.planet:
            raise InputError("target: a planet cannot be approached so, since its pull is left out")
        if self.keep_out is None and (self.corridor or self.passive_safety):
            raise InputError(f"{'corridor' if self.corridor else 'passive_safety'} needs keep_out")
        if self.escape and not self.passive_safety:
            raise InputError("escape needs passive_safety")
        if self.keep_out and min(self.keep_out) <= 0:
            raise InputError("keep_out must be above 0")
        if (self.earliest_arrival or 0.0) > self.horizon:
            raise InputError("earliest_arrival is after the horizon")
        if self.thrusters == "axes" and self.spacecraft and self.spacecraft.burn_thrust:
            raise InputError(
                'spacecraft.burn_thrust is one engine\'s, so thrusters cannot be "axes"'
            )
