"""The fields of a gravity assist, and the stops and segments that they describe."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count, Instant
from rdvopt.dynamics.forces import Forces
from rdvopt.mission.body import Body, Orbit
from rdvopt.mission.ends.end import End
from rdvopt.mission.ends.keys import EndObjective
from rdvopt.mission.flybys import Stop, stops_of
from rdvopt.mission.transfer import TransferProblem
from rdvopt.mission.windows import Span, Window
from rdvopt.models.ends.model import ModelWithEnds
from rdvopt.models.flybys import SwingBy
from rdvopt.models.gravity_assist.keys import MAX_FLYBYS, FlybySearch, LegLimits, Waypoint
from rdvopt.transfers.flyby.sequence import Segment, feasible_dates, is_same_body

#: Every count of revolutions is tried on every leg; real legs make a few.
MAX_LEG_REVOLUTIONS = 50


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

    @property
    def latest_arrival(self) -> float:
        return self.horizon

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

    def stops(self, waypoints: Sequence[Waypoint]) -> list[Stop]:
        """A stay is two stops."""
        stops = []
        for each in waypoints:
            stops.append(stop := each.stop(self, self.horizon))
            stops += [Stop(stop.end, Span(0.0, self.horizon))] * bool(each.stay)
        return stops_of(self.problem, stops)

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
