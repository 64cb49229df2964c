"""The keys of a gravity assist, and the stops and segments that they describe."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count, Duration, Instant, Length, Number, Unit
from rdvopt.core.record import Record
from rdvopt.dynamics.center import BODIES
from rdvopt.dynamics.forces import Forces
from rdvopt.mission.body import Body, Orbit, known_name
from rdvopt.mission.ends import End, EndObjective, LocalOrbit
from rdvopt.mission.flybys import Stop, stops_of
from rdvopt.mission.limits import DurationRange, Span, Window
from rdvopt.mission.scenario import OrbitalScenario
from rdvopt.mission.transfer import TransferProblem
from rdvopt.models.ends import ModelWithEnds
from rdvopt.models.flybys import Flyby, SwingBy
from rdvopt.transfers.flyby.sequence import Segment, feasible_dates, is_same_body

MAX_FLYBYS = 12
#: Stands for a pull that is given as none, so that the formulas of a flyby still hold.
_LEAST_MU = 1e-30
#: And for the periapsis of such a pass, where none is given.
_LEAST_RADIUS = 1e-9
#: Every count of revolutions is tried on every leg; real legs make a few.
MAX_LEG_REVOLUTIONS = 50


class Waypoint(Flyby):
    """A body on the way: a flyby, or a stop if it has a `stay`."""

    #: A planet's name.
    planet: str | None = None  # type: ignore[assignment]
    #: Any other body, in place of a planet.
    body: Body | None = None
    #: The body's gravitational parameter, in km3/s2. One with a planet's name needs none.
    mu: Annotated[float, Unit("km3/s2"), Field(ge=0)] | None = None
    #: The least periapsis, in km from the centre. Without it, a planet's equatorial radius. A
    #: body with a `mu` of 0 needs none.
    min_radius: Annotated[Length, Field(gt=0)] | None = None  # type: ignore[assignment]
    #: The earliest and the latest pass, or arrival for a stay, in s.
    window: Window | None = None
    #: Whether the flyby's burn is made at its periapsis, and not just after it.
    powered: bool | None = None
    #: The least and the greatest time spent with the body, in s, or one value for both.
    stay: DurationRange | None = None
    #: The orbit of a stay, entered and left at its periapsis. Without it the velocity is matched.
    orbit: LocalOrbit | None = None

    @property
    def place(self) -> Body:
        return self.body or super().place

    @property
    def name(self) -> str:
        return self.place.label("waypoint")

    @property
    def gravity(self) -> tuple[float, float]:
        known = BODIES.get(known_name(self.place) or "")
        mu = known.mu if known and self.mu is None else self.mu
        if mu is None:
            raise InputError(
                f"a flyby of {self.name} needs its mu and a min_radius; or give a mu of 0, for a "
                "body whose pull is negligible"
            )
        radius = self.min_radius or (known.radius if known else _LEAST_RADIUS * (mu == 0))
        if not radius:
            raise InputError(f"a flyby of {self.name} needs a min_radius, to bound its turn")
        return max(mu, _LEAST_MU), radius

    def stop(self, scenario: OrbitalScenario, latest: float = math.inf) -> Stop:
        """Its flyby, or the arrival for its stay."""
        if not self.stay:
            return super().stop(scenario, latest)._replace(burns_at_periapsis=bool(self.powered))
        periapsis = self.orbit.about(self.place, "orbit") if self.orbit else None
        end = End(self.place, scenario.propagator, periapsis=periapsis)
        return Stop(end, Span(*self.window or (0.0, latest)))

    @model_validator(mode="after")
    def _can_be_passed(self) -> Self:
        if bool(self.planet) == bool(self.body):
            raise InputError("give planet or body, not both" if self.body else "planet is missing")
        if self.stay:
            for key in ("mu", "min_radius", "powered"):
                if vars(self)[key] is not None:
                    raise InputError(f"{key} is a flyby's; the orbit of a stay goes in `orbit`")
            if self.orbit:
                self.orbit.about(self.place, "orbit")
        elif self.orbit:
            raise InputError("orbit needs a stay")
        else:
            self._above_ground()
        if self.powered and self.mu == 0:
            raise InputError("a powered flyby needs a mu above 0")
        return self


class LegLimits(Record):
    """Limits on one leg, from a body to the next."""

    #: Its least time, in s.
    min_time: Annotated[Duration, Field(ge=0)] | None = None
    #: Its greatest time, in s.
    max_time: Annotated[Duration, Field(gt=0)] | None = None
    #: The fractions of its time between which its deep-space burn lies, such as [0.1, 0.9].
    burn_window: tuple[Number, Number] | None = None
    #: The most whole revolutions between its deep-space burn, or else its start, and its end.
    max_revolutions: Count | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_time and self.max_time and self.min_time > self.max_time:
            raise InputError("min_time is above max_time")
        if self.burn_window and not 0 < self.burn_window[0] <= self.burn_window[1] < 1:
            raise InputError("burn_window is two fractions in order, above 0 and below 1")
        return self


class FlybySearch(Record):
    """Flybys whose number and order are searched."""

    #: The most flybys on a sequence. It may have none.
    at_most: Annotated[Count, Field(ge=1, le=MAX_FLYBYS)]
    #: Those to choose from, each as a name or as in `[[flybys]]`. Any may be passed again.
    planets: tuple[Waypoint, ...]

    @model_validator(mode="after")
    def _are_flybys(self) -> Self:
        names = [each.name for each in self.planets]
        if not names:
            raise InputError("planets is empty")
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"planets lists {twice[0]} twice; a sequence may repeat any of them")
        if any(each.stay for each in self.planets):
            raise InputError("a stay has its place in a sequence: give it in [[flybys]]")
        return self


class GravityAssistScenario(EndObjective, ModelWithEnds):
    """What the search and the check of a sequence need to know of it."""

    honoured_limits = ModelWithEnds.honoured_limits - {"max_wait"}

    #: The last body.
    target: Body
    #: The latest arrival, in s.
    horizon: Annotated[Instant, Field(gt=0)]
    #: The earliest and the latest launch, in s. Without it, the launch is at once.
    launch_window: Window = (0.0, 0.0)
    #: The bodies on the way, in order: flybys and stays.
    flybys: tuple[Waypoint, ...] = ()
    #: In place of `flybys`: the planets to choose from.
    flyby_search: FlybySearch | None = None
    #: The legs, counted from 1, that have one. Without it, those that return to their own start.
    deep_space_burns: tuple[Count, ...] | None = None
    #: Limits on each leg in turn. A stay is no leg.
    legs: tuple[LegLimits, ...] | None = None
    #: Ends the flight with a pass of the target, in place of a rendezvous.
    swing_by: SwingBy | None = None

    @property
    def dsm_legs(self) -> list[int]:
        """Those of `flybys` that have a deep-space burn, counted from 1."""
        legs = [segment for segment in self.segments(self.flybys) if not segment.is_stay]
        return [number for number, leg in enumerate(legs, 1) if leg.has_dsm]

    @property
    def launch_dates(self) -> tuple[float, float]:
        first, last = super().launch_dates
        return first, last or first

    @cached_property
    def problem(self) -> TransferProblem:
        """From the launch to the arrival, apart from what lies between."""
        problem = self.transfer(self.chaser, self.target, self.horizon)
        plain = End(self.target, self.propagator, is_matched=False)
        return replace(
            problem.within(Span(*self.launch_dates), Span(self.earliest_arrival, self.horizon)),
            destination=plain if self.swing_by else problem.destination,
        )

    def why_unsupported(self, forces: Forces) -> str | None:
        return None if forces.is_keplerian else f"patched conics cannot follow {forces.names}"

    def bodies(self) -> Mapping[str, Orbit]:
        return dict(self._named_bodies())

    def end_bodies(self) -> tuple[Orbit, Orbit | None]:
        return self.chaser, None if self.swing_by else self.target

    def passed_target(self) -> Orbit | None:
        return self.target if self.swing_by else None

    def stops(
        self, waypoints: Sequence[Waypoint], problem: TransferProblem | None = None
    ) -> list[Stop]:
        """A stay is two stops. The `problem` may have narrower dates than the scenario's."""
        stops = []
        for each in waypoints:
            stops.append(stop := each.stop(self, self.horizon))
            stops += [Stop(stop.end, Span(0.0, self.horizon))] * bool(each.stay)
        return stops_of(problem or self.problem, stops)

    def segments(self, waypoints: Sequence[Waypoint]) -> list[Segment]:
        bodies = [self.chaser, *(each.place for each in waypoints), self.target]
        segments, longest = [], self.limits.max_leg_time or math.inf
        for k, pair in enumerate(pairwise(bodies)):
            own, chosen = self.legs[k] if self.legs else LegLimits(), self.deep_space_burns
            segments.append(
                Segment(
                    own.min_time or 0.0,
                    min(own.max_time or math.inf, longest),
                    has_dsm=is_same_body(*pair) if chosen is None else k + 1 in chosen,
                    burn_window=own.burn_window or Segment().burn_window,
                    max_turns=math.inf if own.max_revolutions is None else own.max_revolutions,
                )
            )
            if k < len(waypoints) and (stay := waypoints[k].stay):
                segments.append(Segment(*stay, is_stay=True))
        return segments

    def _has_flybys(self) -> bool:
        return bool(self.flybys or self.flyby_search or self.swing_by)

    def _leg_limits(self, origin: Orbit, destination: Orbit) -> tuple[float, float, float]:
        bodies = [stop.end.body for stop in self.stops(self.flybys)]
        for pair, segment in zip(pairwise(bodies), self.segments(self.flybys), strict=True):
            if pair == (origin, destination) and not segment.is_stay:
                return segment.shortest, segment.longest, segment.max_turns
        return super()._leg_limits(origin, destination)

    @property
    def priced_ends(self) -> list[End | None]:
        """A sequence's first encounter is always its launch."""
        return [self.ends[0], super().priced_ends[1]]

    def _named_bodies(self) -> list[tuple[str, Orbit]]:
        waypoints = self.flyby_search.planets if self.flyby_search else self.flybys
        first, last = self.chaser.label("chaser"), self.target.label("target")
        return [(first, self.chaser), *((w.name, w.place) for w in waypoints), (last, self.target)]

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        search = self.flyby_search
        if len(self.flybys) > MAX_FLYBYS:
            raise InputError(f"flybys: there are {len(self.flybys)}, and the limit is {MAX_FLYBYS}")
        if search and (self.flybys or self.legs):
            raise InputError(
                f"give flyby_search or {'flybys' if self.flybys else 'legs'}, not both"
            )
        legs = (search.at_most if search else len(self.flybys)) + 1
        if wrong := [leg for leg in self.deep_space_burns or () if not 1 <= leg <= legs]:
            raise InputError(f"deep_space_burns: there is no leg {wrong[0]}; they are 1 to {legs}")
        if self.legs is not None and len(self.legs) != legs:
            raise InputError(
                f"legs: the sequence has {legs}, and {len(self.legs)} are given; {{}} sets no limit"
            )
        for number, leg in enumerate(self.legs or (), 1):
            if leg.burn_window and number not in self.dsm_legs:
                raise InputError(f"legs[{number}].burn_window: that leg is not in deep_space_burns")
        if self.aim == "c3" and any(each.stay for each in self.flybys):
            raise InputError('minimize = "c3" allows no burn on the way, and a stay needs two')
        if self.swing_by:
            self.swing_by.mu_of(self, self.target)
        return self

    @model_validator(mode="after")
    def _can_be_flown(self) -> Self:
        named, bodies = self._named_bodies(), self.bodies()
        on_the_way = {name: body for name, body in named[1:-1] if not body.planet}
        for name, body in named:
            if name in on_the_way and not is_same_body(body, bodies[name]):
                raise InputError(f"two different bodies are called {name}; give each its own name")
        self.require_reachable(
            self.horizon, {"chaser": self.chaser, "target": self.target} | on_the_way
        )
        search = self.flyby_search
        for each in search.planets if search else ():
            self.states(each.place, [0.0, self.horizon])
        if not search:
            self._require_dates(self.stops(self.flybys), self.segments(self.flybys))
        return self

    def _require_dates(self, stops: Sequence[Stop], segments: Sequence[Segment]) -> None:
        windows, most = feasible_dates(stops, segments, self.mu)[0], self.limits.max_revolutions
        for stop, window in zip(stops, windows, strict=True):
            self.states(stop.end.body, window)
        periods = list(pairwise(self.period(stop.end.body) for stop in stops))
        legs = [(k, segment) for k, segment in enumerate(segments) if not segment.is_stay]
        for number, (k, leg) in enumerate(legs, 1):
            turns = min(windows[k + 1, 1] - windows[k, 0], leg.longest) / max(periods[k])
            if min(turns, leg.max_turns, math.inf if most is None else most) > MAX_LEG_REVOLUTIONS:
                raise InputError(
                    f"leg {number} may last {turns:.0f} revolutions, and the limit is "
                    f"{MAX_LEG_REVOLUTIONS}; narrow the windows, or set limits.max_leg_time"
                )
