"""The fields of a multi-impulse transfer, and the check of its answers."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from rdvopt.core.checks import Check, holds
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count, Duration, Instant
from rdvopt.core.trajectory import Trajectory
from rdvopt.mission.body import Orbit
from rdvopt.mission.check import body_state, fly, gravity_of, leg_checks
from rdvopt.mission.ends.keys import EndObjective
from rdvopt.mission.phases import CHASER, anomaly_toward, placed, stated_anomaly
from rdvopt.models.ends.model import ModelWithEnds
from rdvopt.models.flybys import SwingBy
from rdvopt.models.orbital import MAX_REVOLUTIONS
from rdvopt.transfers.multi_burn.problem import LEAST_COAST, terms_of

MAX_IMPULSES = 20


class MultiImpulseScenario(EndObjective, ModelWithEnds):
    """What a multi-impulse transfer is, apart from how it is searched."""

    honoured_dynamics = frozenset({"two-body", "j2"})

    #: The body that the spacecraft is with at t = 0. With no anomaly, it may be in any phase.
    chaser: Orbit  # type: ignore[assignment]
    #: The body to meet. With no anomaly, any phase will do; the orbit moves as a body on it would.
    target: Orbit
    #: The most burns. A launch counts as the first, and a swing-by or an entry as the last.
    impulses: Annotated[Count, Field(ge=2, le=MAX_IMPULSES)]
    #: The latest arrival, in s. A transfer to an orbit needs none.
    horizon: Annotated[Instant, Field(gt=0)] | None = None
    #: The least time between burns, in s. Under `max_impulse` it has a default, since burns at one
    #: instant would dodge that limit: a twentieth of the shorter period, or of the time allowed.
    min_coast: Annotated[Duration, Field(ge=0)] | None = None
    #: Ends in a pass of the target. What that gains is reported, and is no part of the objective.
    swing_by: SwingBy | None = None

    def bodies(self) -> Mapping[str, Orbit]:
        return {self.target.label("target"): self.target}

    def end_bodies(self) -> tuple[Orbit, Orbit | None]:
        return self.chaser, None if self.swing_by else self.target

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        return self.check_with_ends(trajectory, self._check_burns)

    @property
    def least_coast(self) -> float:
        if self.min_coast is not None or self.limits.max_impulse is None:
            return self.min_coast or 0.0
        periods = self.period(self.chaser), self.period(self.target)
        return LEAST_COAST * min(*periods, self._time_allowed)

    @property
    def _most_burns(self) -> int:
        """Those that have time. A burn on the way costs no C3, so there is then none."""
        terms = terms_of(self, self.horizon)
        time = min(terms.longest, terms.horizon - terms.earliest)
        allowed = range(1, 3 if self.aim == "c3" else self.impulses + 1)
        return max(
            burns for burns in allowed if burns == 1 or (burns - 1) * self.least_coast < time
        )

    @property
    def _in_mean_elements(self) -> bool:
        """Whether it is searched so, and not as a chain of conics. A wait can stand for a phase."""
        is_timed = self.horizon or self.limits.max_wait is not None
        return self.dynamics != "two-body" or bool(is_timed and not self.chaser.is_placed)

    def _assumptions(self) -> list[str]:
        lines = super()._assumptions()
        if self.min_coast is None and self.least_coast:
            apart = f"{self.least_coast:.4g} {self.unit('s')}".strip()
            lines.append(f"burns are at least {apart} apart, since max_impulse has no min_coast")
        return lines

    @property
    def _time_allowed(self) -> float:
        return min(self.horizon or math.inf, self.limits.max_leg_time or math.inf)

    def _check_burns(self, trajectory: Trajectory) -> Iterator[Check]:
        burns, met, swing_by = trajectory.impulses, trajectory.encounters, self.swing_by
        named = [encounter.body for encounter in met] == [*self.bodies()]
        yield holds("the target is met once", named)
        if not named:
            return
        seconds, arrival = self.unit("s"), met[0].t
        times = [0.0, *(burn.t for burn in burns), arrival]
        latest = self.horizon or MAX_REVOLUTIONS * max(map(self.period, (self.chaser, self.target)))
        outline = [
            Check("impulses", len(burns), self._most_burns - bool(swing_by)),
            holds("time runs forward", times == sorted(times)),
            Check("horizon" if self.horizon else "arrival", arrival, latest, seconds),
        ]
        yield from outline
        if not all(check.passed for check in outline):
            return
        for one, other in pairwise(burns if self.least_coast else []):
            yield Check("min_coast", other.t - one.t, self.least_coast, seconds, at_least=True)
        chaser = placed(self.chaser, stated_anomaly(trajectory.details, CHASER))
        target = placed(self.target, stated_anomaly(trajectory.details, met[0].body))
        if not target.is_placed or swing_by:
            start = body_state(self, chaser, times[1])
            r, v = fly(gravity_of(self), start, times[1], burns, arrival).end
        if (
            not target.is_placed and self.dynamics == "two-body"
        ):  # its conic is the same at any date
            target = placed(target, anomaly_toward(target, r, self.mu))
            target = target.model_copy(update={"epoch": arrival})
        if not target.is_placed:
            yield holds("the target's orbit drifts, and the phase that is met is stated", False)
            return
        yield from leg_checks(self, chaser, target, burns, arrival, 0.0, swing_by is None)
        if swing_by:
            yield from swing_by.checks(
                self, self.target, met[0], body_state(self, target, arrival), v
            )
        else:
            yield holds("only a swing-by turns the velocity", met[0].v_out is None)

    @model_validator(mode="after")
    def _well_posed(self) -> Self:
        bodies = {"chaser": self.chaser, "target": self.target}
        if self.horizon is None and self.target.is_placed:
            raise InputError(
                "horizon is missing: a rendezvous needs one; for a transfer to any point of the "
                "target's orbit at any time, give its elements with no anomaly"
            )
        if self.horizon is None and self.dynamics == "two-body" and not self.is_conic(self.chaser):
            raise InputError(
                "horizon is missing: a chaser that leaves its conic, as a planet does, needs one"
            )
        if self.horizon is None and self.launch_dates[0] and not self.launch_window:
            raise InputError("horizon is missing: a chaser whose state is after t = 0 needs one")
        if not self.chaser.is_placed and (self.swing_by or self.ends):
            raise InputError("chaser: give its anomaly; a swing_by or a priced end needs one")
        if self.horizon is None and (self.launch_window or self.earliest_arrival):
            raise InputError("horizon is missing: launch_window and earliest_arrival need one")
        if self.aim == "c3" and not self.target.is_placed:
            raise InputError('minimize = "c3" needs a target with a known place on its orbit')
        if self.swing_by and self.dynamics == "j2":
            raise InputError('swing_by is not supported with dynamics = "j2"')
        self.require_reachable(self.horizon or 0.0, bodies)
        for name, body in bodies.items():
            if not math.isfinite(self.period(body)):
                raise InputError(f"{name} is on an open orbit, and multi-impulse joins closed ones")
        if self._most_burns < 2:
            raise InputError("min_coast: two impulses so far apart do not fit in the time allowed")
        if self.swing_by:
            self.swing_by.mu_of(self, self.target)
        return self
