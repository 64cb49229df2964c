"""The fields of a rendezvous, and the transfer that they describe."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Self

from pydantic import Field, model_validator

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Instant
from rdvopt.core.trajectory import Encounter, Impulse, Trajectory
from rdvopt.mission.body import Body, Orbit
from rdvopt.mission.ends.keys import EndObjective
from rdvopt.models.ends.model import ModelWithEnds
from rdvopt.transfers.two_burn.transfer import TwoBurnTransfer


class RendezvousScenario(EndObjective, ModelWithEnds):
    """What the formulations of a rendezvous need to know of it."""

    honoured_dynamics = frozenset({"two-body", "j2"})

    #: The body to meet.
    target: Body
    #: The latest arrival, in s.
    horizon: Annotated[Instant, Field(gt=0)]

    def bodies(self) -> Mapping[str, Orbit]:
        return {self.target.label("target"): self.target}

    @property
    def departures(self) -> tuple[float, float]:
        """The earliest and the latest."""
        first, last = self.launch_dates
        return first, float(min(last, self.horizon))

    def _leg(self) -> TwoBurnTransfer:
        first, last = self.departures
        return replace(
            TwoBurnTransfer.between(self, self.chaser, self.target, self.horizon, last),
            earliest=first,
            earliest_arrival=float(self.earliest_arrival),
            ends=self.ends,
        )

    def _with_target(self, target: Body) -> Self:
        """A copy that keeps what has been worked out of the chaser."""
        copy = self.model_copy(update={"target": target})
        # Under J2 how the chaser moves depends on whether the target is near it.
        is_fresh = self.dynamics == "j2"
        for cached in ("terminals", "prices", *["propagator"] * is_fresh):
            vars(copy).pop(cached, None)
        chaser = {"chaser": self.chaser} if is_fresh else {}
        copy.require_reachable(self.horizon, chaser | {"target": target})
        return copy

    def _trajectory(self, burns: list[Impulse]) -> Trajectory | None:
        if not burns:
            return None
        met = Encounter(self.target.label("target"), burns[-1].t)
        return self.with_ends(Trajectory(burns, [met]))

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        first, last = self.departures
        if first > last:
            raise InputError("launch_window opens after limits.max_wait has run out")
        if last + (self.limits.max_leg_time or self.horizon) < self.earliest_arrival:
            raise InputError(
                "earliest_arrival is more than limits.max_leg_time after the last departure"
            )
        if self.dynamics == "j2" and self.ends:
            raise InputError(
                'under dynamics = "j2" the ends take dates, and no other key; state '
                '"two-body" to leave J2 out'
            )
        self.require_reachable(self.horizon, {"chaser": self.chaser, "target": self.target})
        self._warn_if_chaser({"the target": self.target})
        return self
