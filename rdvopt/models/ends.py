"""The base of models that take launch and arrival: their answers, checks and report.

In patched conics all that happens at a planet happens at its centre, in an instant. A burn at
periapsis is listed there with its true size, along the excess velocity. The encounter's `v_out`
is the velocity before that burn, so it holds what the launcher and the planet's gravity give.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from rdvopt.astro.arcs.rules import ANY_SPEED
from rdvopt.core.checks import Check, holds
from rdvopt.core.report import Table
from rdvopt.core.trajectory import Array, Encounter, Impulse, Trajectory
from rdvopt.mission.check import BURN_LIMITS, burn_checks, place_check
from rdvopt.mission.ends import End
from rdvopt.mission.limits import Spacecraft, window_checks
from rdvopt.mission.masses import mass_after, masses_from
from rdvopt.models.end_keys import EndKeys
from rdvopt.reports.flown import timeline
from rdvopt.reports.legs import PlannedLeg, Progress
from rdvopt.reports.tables import (
    asymptote,
    direction,
    ends_table,
    equator_of,
    orbit_energy,
)

_UNITS = {"energy": "km2/s2", "time": "s", "c3": "km2/s2", "delivered-mass": "kg"}


class Excess(NamedTuple):
    """The spacecraft's velocity relative to the body at an end, and when."""

    t: float
    velocity: Array


class ModelWithEnds(EndKeys):
    """An orbital model whose first and last excess velocities are priced by the scenario's ends.

    It searches on its `transfer`, builds its answer as if both excess velocities were burns, and
    passes that through `with_ends`. Its `check` goes through `check_with_ends`.
    """

    @property
    def objective_unit(self) -> str:
        return self.unit(_UNITS.get(self.aim, "km/s"))

    @property
    def priced_ends(self) -> list[End | None]:
        """The launch and the arrival, each unless its whole excess velocity is a burn."""
        return [end if end and not end.is_plain else None for end in self.ends]

    @property
    def flown_craft(self) -> Spacecraft | None:
        """None with a priced end, whose change of velocity is not all a burn."""
        craft = super().flown_craft
        return None if craft and any(self.priced_ends) else craft

    def _why_impulsive(self) -> str | None:
        if any(self.priced_ends):
            return "a launch or an arrival with keys of its own takes no time"
        if self.aim in ("energy", "c3"):
            return f'minimize = "{self.aim}" is that of an impulse'
        return super()._why_impulsive()

    def objective(self, trajectory: Trajectory) -> float:
        if self.aim not in ("c3", "delivered-mass"):
            return trajectory.delta_v
        if self.aim == "delivered-mass":
            return -self._masses(trajectory)["final_mass"]
        launch = self.excesses(trajectory)[0]
        return float(launch.velocity @ launch.velocity) if launch else math.nan

    def with_ends(self, plain: Trajectory) -> Trajectory:
        """From an answer whose first and last burns are the excess velocities, to the one flown."""
        launch, arrival = self.priced_ends
        burns, met = list(plain.impulses), list(plain.encounters)
        if arrival and burns and met and burns[-1].t == met[-1].t:
            last = burns.pop()
            burns += _paid(arrival, last)
            v_in = self.state(arrival.body, last.t)[1] - last.dv
            met[-1] = replace(met[-1], **_hyperbola(arrival, last.size), v_out=v_in)
        if launch and burns:
            first = burns[0]
            paid = _paid(launch, first)
            v_out = self.state(launch.body, first.t)[1] + first.dv - sum(b.dv for b in paid)
            name, figures = launch.body.label("chaser"), _hyperbola(launch, first.size)
            met.insert(0, Encounter(name, first.t, **figures, v_out=v_out, vehicle=first.vehicle))
            burns[:1] = paid
        return replace(plain, impulses=burns, encounters=met)

    def without_ends(self, flown: Trajectory) -> Trajectory | None:
        """The inverse of `with_ends`; None if the answer lacks an end."""
        launch, arrival = self.priced_ends
        burns, met = list(flown.impulses), list(flown.encounters)
        if launch:
            if len(met) < 2 or met[0].v_out is None:
                return None
            left = met.pop(0)
            r, v = self.state(launch.body, left.t)
            paid = burns.pop(0).dv if burns and burns[0].t == left.t else 0.0
            burns.insert(0, Impulse(left.t, r, np.asarray(left.v_out) + paid - v, left.vehicle))
        if arrival:
            if not met or (last := met[-1]).v_out is None:
                return None
            r, v = self.state(arrival.body, last.t)
            burns = burns[:-1] if burns and burns[-1].t == last.t else burns
            burns.append(Impulse(last.t, r, v - last.v_out, last.vehicle))
            met[-1] = Encounter(last.body, last.t, vehicle=last.vehicle)
        return replace(flown, impulses=burns, encounters=met)

    def excesses(self, flown: Trajectory) -> tuple[Excess | None, Excess | None]:
        """At the launch and the arrival. A model with no burns there says so in its own way."""
        plain, (launch, arrival) = self.without_ends(flown), self.ends
        if plain is None or not plain.impulses or len(plain.vehicles) > 1:
            return None, None
        if plain.samples:  # under thrust, only an end with a key has a change of velocity
            launch, arrival = self.priced_ends
        first, last = plain.impulses[0], plain.impulses[-1]
        arrives = arrival and plain.encounters and plain.encounters[-1].t == last.end
        leaving = Excess(first.t, first.dv) if launch else None
        return leaving, Excess(last.t, -last.dv) if arrives else None

    def check_with_ends(
        self, flown: Trajectory, check_plain: Callable[[Trajectory], Iterable[Check]]
    ) -> Iterator[Check]:
        """`check_plain` is the model's check of an answer whose excess velocities are burns."""
        if not any(self.priced_ends):
            yield from check_plain(flown)
        else:
            plain = self.without_ends(flown)
            yield holds("the answer states its launch and its arrival", plain is not None)
            if plain is None:
                return
            checks = check_plain(plain)
            yield from (check for check in checks if check.name not in BURN_LIMITS)
            yield from self._price_checks(flown, self.with_ends(plain))
        yield from burn_checks(self, flown.impulses)
        if self.end_keys_given():
            yield from self.excess_checks(*self.excesses(flown))
        if self.earliest_arrival and flown.encounters:
            last = flown.encounters[-1].t
            yield Check("earliest_arrival", last, self.earliest_arrival, self.unit("s"), True)

    def excess_checks(self, launch: Excess | None, arrival: Excess | None) -> Iterator[Check]:
        """The launch window, and the limits on the two excess velocities."""
        if launch and self.launch_window:
            yield from window_checks("launch", launch.t, self.launch_dates, self.unit("s"))
        if launch and self.max_declination and (end := self.ends[0]) and end.axes is not None:
            angle = abs(math.degrees(direction(launch.velocity, end.axes)[0]))
            yield Check(
                "max_declination", angle, math.degrees(self.max_declination), "deg", scale=90
            )
        if launch and self.launcher:
            lifted = self.launch_mass(math.hypot(*launch.velocity))
            yield holds("the launcher lifts some mass to this C3", lifted > 0)
        if arrival and (end := self.ends[1]) and (most := end.max_speed) < ANY_SPEED:
            yield Check("max_v_infinity", math.hypot(*arrival.velocity), most, self.unit("km/s"))

    def end_details(self, trajectory: Trajectory) -> dict[str, dict[str, Any]]:
        """A flight that only passes its target has an arrival too, which costs nothing."""
        (launch, arrival), (leaving, arriving) = self.ends, self.excesses(trajectory)
        if arrival is None and (target := self.passed_target()) and target.is_placed:
            with self.as_context():
                axes = equator_of(self, target)
            if axes is not None or (launch and launch.is_reported):
                arrival = End(target, self.propagator, axes=axes, free=math.inf)
                t, coast = trajectory.duration, timeline(self, trajectory).segments[-1]
                velocity = coast.states(self, np.array([t]))[0, 3:]
                arriving = Excess(t, velocity - self.state(target, t)[1])
        return self.details_of((launch, arrival), (leaving, arriving))

    def details_of(
        self, ends: Sequence[End | None], excesses: Sequence[Excess | None]
    ) -> dict[str, dict[str, Any]]:
        """The "launch" and the "arrival", if either is at a planet or has a key."""
        details: dict[str, dict[str, Any]] = {}
        if not any(end and end.is_reported for end in ends):
            return details
        roles = ("launch", "chaser"), ("arrival", "target")
        for (name, role), end, excess in zip(roles, ends, excesses, strict=True):
            if end and excess:
                figures = asymptote(excess.velocity, end.axes)
                speed = figures["v_infinity"]
                if self.is_satellite(end) and (name == "launch" or end.is_plain):
                    r, v = self.state(end.body, excess.t)
                    figures = orbit_energy(r, v + excess.velocity, self.mu)
                figures["burn"] = end.burn(speed)
                if name == "launch" and self.launcher:
                    figures["mass"] = self.launch_mass(speed)
                details[name] = {"body": end.body.label(role), "t": excess.t, **figures}
        return details

    def annotate(self, trajectory: Trajectory) -> Mapping[str, Any]:
        masses = self._masses(trajectory) if self.launcher else {}
        return {**super().annotate(trajectory), **masses, **self.end_details(trajectory)}

    def report(self, trajectory: Trajectory) -> Iterator[Table]:
        yield from super().report(trajectory)
        yield from self.end_tables(trajectory)

    def end_tables(self, trajectory: Trajectory) -> Iterator[Table]:
        if details := self.end_details(trajectory):
            yield ends_table(self, trajectory.duration, details)

    def _planned_legs(self, answer: Trajectory, vehicle: int | None) -> list[PlannedLeg]:
        own, (launch, arrival) = answer.of_vehicle(vehicle), self.priced_ends
        plain = (self.without_ends(own) or own) if launch or arrival else answer
        if not (legs := super()._planned_legs(plain, vehicle)):
            return legs
        if launch:
            craft, speed = self.spacecraft, legs[0].burns[0].size
            left = craft and mass_after(
                self.launch_mass(speed), launch.burn(speed), craft.exhaust_speed
            )
            legs[0] = replace(
                legs[0], priced=(True, False), craft=craft and craft.weighing(left or 0)
            )
        priced = legs[-1].priced[0], bool(arrival)
        return [*legs[:-1], replace(legs[-1], priced=priced, is_passed=bool(self.passed_target()))]

    def _restarted(self, now: Progress, limits: Mapping[str, Any] = {}, **changes: Any) -> Self:
        """The launch is over, or else what is left of its window stays."""
        fields: dict[str, Any] = {"launcher": None, "departure": None, "launch_window": None}
        if self.launch_window and not now.has_left:
            fields["launch_window"] = [self._written(max(t, now.t)) for t in self.launch_window]
        bare = self.model_copy()
        bare.model_fields_set.discard("launch_v_infinity")  # to state even a 0 means a launch
        return super(ModelWithEnds, bare)._restarted(now, limits, **fields | changes)

    def _headline(self, trajectory: Trajectory, cost: str) -> str:
        if trajectory.samples and self.launcher:
            return f"{trajectory.details['final_mass']:.6g} kg delivered"
        return cost

    def _masses(self, trajectory: Trajectory) -> dict[str, Any]:
        assert self.spacecraft is not None
        launch = self.excesses(trajectory)[0] if self.launcher else None
        mass = self.launch_mass(math.hypot(*launch.velocity) if launch else 0.0)
        sizes = [burn.size for burn in trajectory.impulses]
        used = list(masses_from(mass, sizes, self.spacecraft.exhaust_speed).burnt)
        return {"propellant": used, "final_mass": mass - math.fsum(used)}

    def _price_checks(self, flown: Trajectory, due: Trajectory) -> Iterator[Check]:
        """That the stated burns and hyperbolas are those which the excess velocities call for."""
        unit, errors = self.unit("km/s"), []
        for k, end in zip((0, -1), self.priced_ends, strict=True):
            stated, wanted = flown.encounters[k], due.encounters[k]
            same = (stated.body, stated.periapsis) == (wanted.body, wanted.periapsis)
            yield holds("each end has its body and its periapsis", same)
            burns = [[b for b in each.impulses if b.t == stated.t] for each in (flown, due)]
            if end:
                state = self.state(end.body, stated.t)
                yield from (place_check(self, burn, state) for burn in burns[0])
            paid, owed = (sum((burn.dv for burn in each), np.zeros(3)) for each in burns)
            errors += [math.dist(paid, owed), sum(b.size for b in burns[0]) - math.hypot(*paid)]
            errors.append(abs((stated.v_infinity or 0.0) - (wanted.v_infinity or 0.0)))
        speed = max(math.hypot(*e.v_out) for e in due.encounters if e.v_out is not None)
        yield Check("error in an end's burn or excess speed", np.max(errors), 1e-9 * speed, unit)


def _paid(end: End, change: Impulse) -> list[Impulse]:
    burn = end.burn_along(change.dv)
    return [replace(change, dv=burn)] if burn.any() else []


def _hyperbola(end: End, speed: float) -> dict[str, Any]:
    periapsis = end.periapsis.radius if end.periapsis else None
    return {"periapsis": periapsis, "v_infinity": end.passing_speed(speed)}
