"""The fields of a low-thrust scenario, and the problem that they pose."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ModelWrapValidatorHandler, model_validator

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Instant
from rdvopt.core.trajectory import Trajectory
from rdvopt.core.units import YEAR
from rdvopt.dynamics.forces import MISS_TOLERANCE, Forces
from rdvopt.mission.body import Orbit
from rdvopt.mission.ends import End
from rdvopt.mission.engine import ThrustingSpacecraft, refuse_shadow, require_flyable_ends
from rdvopt.mission.flybys import Stop
from rdvopt.mission.limits import Span
from rdvopt.mission.masses import mass_before, masses_from
from rdvopt.mission.transfer import Aim, TransferProblem
from rdvopt.models.ends import Excess, ModelWithEnds
from rdvopt.models.flybys import Flyby
from rdvopt.transfers.low_thrust import orbits
from rdvopt.transfers.low_thrust.averaged.method import (
    FLOOR,
    MAX_AVERAGED_REVOLUTIONS,
    AveragedMethod,
    cause,
)
from rdvopt.transfers.low_thrust.method import LowThrustMethod, revolutions
from rdvopt.transfers.low_thrust.problem import (
    MAX_HORIZON,
    MAX_REVOLUTIONS,
    open_stops,
)

MAX_REVOLUTIONS_WITH_FLYBYS, MAX_FLYBYS = 60, 8


class LowThrustScenario(ModelWithEnds):
    honoured_limits = frozenset({"max_leg_time", "max_revolutions", "revolutions", *FLOOR})
    refuses_c3 = "so no thrust either"

    #: The body that is left. Elements with no anomaly are any point of that orbit.
    chaser: Orbit  # type: ignore[assignment]
    #: The mass at launch, the engine and its power.
    spacecraft: ThrustingSpacecraft
    #: The body that is met. Elements with no anomaly are any point of that orbit.
    target: Orbit
    #: The arrival, in s. With `launch_window`, `earliest_arrival` or least time, the latest one.
    horizon: Annotated[Instant, Field(gt=0)]
    #: The planets that are passed on the way, in order.
    flybys: tuple[Flyby, ...] = ()
    #: The propellant in kg, as when it is left out; or the time from launch to arrival, in s.
    minimize: Literal["propellant", "time"] | None = None
    #: The final mass. The objective is minus that, in kg. A `launcher` implies it.
    maximize: Literal["delivered-mass"] | None = None

    @property
    def aim(self) -> Aim:
        """The least propellant is the least delta-v."""
        if self.minimize == "time":
            return "time"
        return "delivered-mass" if self.maximize or self.launcher else "delta-v"

    @property
    def launch_dates(self) -> tuple[float, float]:
        first, last = super().launch_dates
        return first, last if self.launch_window else first

    @cached_property
    def problem(self) -> TransferProblem:
        """The arrival is at the horizon, unless some key frees a date."""
        is_free = self.launch_window or self.minimize == "time"
        is_free = is_free or "earliest_arrival" in self.model_fields_set
        arrivals = Span(self.earliest_arrival if is_free else self.horizon, self.horizon)
        problem = self.transfer(self.chaser, self.target, self.horizon)
        return problem.within(Span(*self.launch_dates), arrivals)

    @cached_property
    def method(self) -> LowThrustMethod | AveragedMethod:
        if not self.flybys and AveragedMethod.is_needed(self.problem):
            return AveragedMethod(self.problem)
        return LowThrustMethod(self.problem, self._stops)

    @property
    def _stops(self) -> list[Stop]:
        return [flyby.stop(self) for flyby in self.flybys]

    def why_unsupported(self, forces: Forces) -> str | None:
        """Its method says, since that depends on the ends."""
        return None

    def end_bodies(self) -> tuple[Orbit, Orbit]:
        return self.chaser, self.target

    def bodies(self) -> Mapping[str, Orbit]:
        passed = {flyby.planet: flyby.place for flyby in self.flybys}
        return passed | {self.target.label("target"): self.target}

    def excesses(self, flown: Trajectory) -> tuple[Excess | None, Excess | None]:
        """From the samples. One that is within the flight's error of nothing is nothing."""
        if (samples := flown.samples) is None or not len(samples.t):
            return None, None
        found = []
        for end, row in zip(self.problem.ends, (0, -1), strict=True):
            t, v = float(samples.t[row]), samples.v[row]
            excess = 0.0 * v if end.is_plain else v - self.state(end.body, t)[1]
            found.append(
                Excess(t, excess * (math.hypot(*excess) > MISS_TOLERANCE * math.hypot(*v)))
            )
        return found[0], found[1]

    def end_details(self, trajectory: Trajectory) -> dict[str, dict[str, Any]]:
        details = super().end_details(trajectory)
        used = self._masses(trajectory).get("propellant", ()) if details else ()
        isp = self.spacecraft.impulse_isp or self.spacecraft.isp
        for end in details.values():
            end["burn"] = 0.0
            for burn, mass in zip(trajectory.impulses, used, strict=True):
                if burn.t == end["t"]:
                    end |= {"burn": burn.size, "isp": isp, "propellant": mass}
        return details

    def _has_flybys(self) -> bool:
        return bool(self.flybys)

    @property
    def priced_ends(self) -> list[End | None]:
        """Only a burn needs stating: any other excess velocity is plain from the samples."""
        return [end if end.periapsis else None for end in self.problem.ends]

    def _masses(self, trajectory: Trajectory) -> dict[str, Any]:
        samples, exhaust = trajectory.samples, self.spacecraft.impulse_exhaust_speed
        assert samples is not None
        first, last, burns = float(samples.mass[0]), float(samples.mass[-1]), trajectory.impulses
        used = [mass_before(first, b.size, exhaust) - first for b in burns if b.t == samples.t[0]]
        arriving = masses_from(last, [b.size for b in burns if b.t != samples.t[0]], exhaust)
        used += arriving.burnt
        return {"final_mass": arriving.final} | ({"propellant": used} if used else {})

    @model_validator(mode="wrap")  # so that it comes before the refusal of unknown keys
    @classmethod
    def _no_shadow(cls, given: Any, handler: ModelWrapValidatorHandler[Any]) -> Any:
        refuse_shadow(given)
        return handler(given)

    @model_validator(mode="after")
    def _ends_are_flown(self) -> Self:
        if self.minimize == "time" and any(self.priced_ends):
            raise InputError(
                'minimize = "time" has no least where a burn at periapsis may be of any size; '
                "bound the time with limits.max_leg_time, or give the ends a free speed instead"
            )
        require_flyable_ends(self.spacecraft, self.ends, self._refuse)
        if self.minimize and (self.maximize or self.launcher):
            key = "maximize" if self.maximize else "launcher, which asks for the most mass"
            raise InputError(f"give minimize or {key}, not both")
        for name, body in (("chaser", self.chaser), ("target", self.target)):
            if not (body.is_placed or math.isfinite(self.period(body))):
                raise InputError(f"{name}: an open orbit needs a true_anomaly or a mean_anomaly")
        return self

    @model_validator(mode="after")
    def _dates_fit(self) -> Self:
        if self.horizon > MAX_HORIZON:
            raise InputError(f"horizon: the limit for low thrust is {MAX_HORIZON / YEAR:g} yr")
        if len(self.flybys) > MAX_FLYBYS:
            raise InputError(f"flybys: there are {len(self.flybys)}, and the limit is {MAX_FLYBYS}")
        first, *passes, last = (s.window for s in open_stops(self.problem, self._stops))
        for number, (earliest, latest) in enumerate(passes, 1):
            if earliest > latest:
                raise InputError(
                    f"flybys[{number}].window leaves no date: flybys come in the order written, "
                    "after the launch and before the horizon"
                )
        if first[0] > first[1]:
            raise InputError("launch_window opens too near the horizon to leave time for a flight")
        if last[0] - first[1] > (self.limits.max_leg_time or math.inf):
            raise InputError(
                "limits.max_leg_time is less than the time from the last launch to the first "
                "arrival; free the dates with launch_window or earliest_arrival"
            )
        if self.minimize == "time" and (first[0], last[0]) == (first[1], last[1]):
            raise InputError('minimize = "time" needs a free date, and these keys fix both')
        return self

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        ends = {"chaser": self.chaser, "target": self.target}
        if is_averaged := isinstance(self.method, AveragedMethod):  # before a long horizon is flown
            _require_few(AveragedMethod.revolutions(self.problem), MAX_AVERAGED_REVOLUTIONS, False)
        self.require_reachable(self.horizon, ends | {f.planet: f.place for f in self.flybys})
        if self.minimize == "time" and not self.flybys and self._starts_at_the_goal:
            raise InputError(
                'minimize = "time": the chaser is at the target, or on its orbit, already'
            )
        most = MAX_REVOLUTIONS_WITH_FLYBYS if self.flybys else MAX_REVOLUTIONS
        if (self.limits.revolutions or 0) > most:
            raise InputError(f"limits.revolutions: the most for this flight is {most}")
        if self.flybys and (self.forces.oblateness or self.shadow):
            raise InputError(f"flybys do not apply to low thrust{cause(self.problem)}")
        if reason := self.method.refusal(self.problem):
            raise InputError(reason)
        if not is_averaged:
            turns = revolutions(self.problem, math.inf if self.flybys else most)
            _require_few(turns, most, bool(self.flybys))
        return self

    @property
    def _starts_at_the_goal(self) -> bool:
        ends = self.chaser, self.target
        states = np.vstack([self.states(body, self.launch_dates[0]) for body in ends])
        if not all(body.is_placed for body in ends):
            states[:, 3:] /= math.sqrt(self.mu)  # the unit in which mu is 1
            momenta, eccentricities = orbits.constants(states)
            states = np.hstack([momenta / np.linalg.norm(momenta[0]), eccentricities])
        return bool(np.allclose(states[0], states[1], rtol=1e-12, atol=1e-12))


def _require_few(turns: float, most: int, has_flybys: bool) -> None:
    if turns > most:
        raise InputError(
            f"horizon: the flight would make about {turns:.0f} revolutions, and the limit for "
            f"low thrust is {most}{' with flybys' * has_flybys}; shorten the horizon"
        )
