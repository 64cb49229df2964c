"""Transfers of up to N burns, after Santos et al. (2012)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from rdvopt.core.checks import Check, holds
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count, Duration, Instant
from rdvopt.core.formulations import Nlp
from rdvopt.core.report import Table, labelled
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Impulse, Trajectory
from rdvopt.dynamics.forces import Forces
from rdvopt.mission.body import Orbit
from rdvopt.mission.check import State, body_state, fly, leg_checks
from rdvopt.mission.ends import EndObjective
from rdvopt.mission.review import MAX_REVOLUTIONS
from rdvopt.mission.scenario import CHASER, anomaly_toward, placed, stated_anomaly
from rdvopt.mission.transfer import LEAST_COAST, TransferProblem
from rdvopt.models.flybys import SwingBy, flyby_table, outcome
from rdvopt.models.single_transfer import SingleTransfer
from rdvopt.reports.tables import Display
from rdvopt.transfers.multi_burn.method import MultiBurn
from rdvopt.transfers.records import FlownLeg

MAX_IMPULSES = 20
#: With no horizon and no limit, transfer orbits stay within this multiple of the larger orbit:
#: a bi-elliptic transfer would grow without end.
DEFAULT_REACH = 10.0
_MANY_REVOLUTIONS = 3
#: Each key of the primer's details that holds a yes or a no, and its line in the report.
_QUESTIONS = {
    "another_burn": "another burn would help",
    "initial_coast": "a coast before the first burn would help",
    "earlier_departure": "an earlier departure would help",
    "final_coast": "an earlier last burn, then a coast, would help",
    "later_arrival": "a later arrival would help",
    "limit_binds": "a limit binds, which the primer does not know of",
}


class MultiImpulse(EndObjective, SingleTransfer):
    """Up to so many burns, for the least delta-v, to a body or to any point of an orbit."""

    kind = "multi-impulse"

    #: The body that the spacecraft is with at t = 0. With no anomaly, it may be in any phase.
    chaser: Orbit  # type: ignore[assignment]
    #: The body to meet. With no anomaly, any phase will do; the orbit moves as a body on it would.
    target: Orbit  # type: ignore[assignment]
    #: The most burns. A launch counts as the first, and a swing-by or an entry as the last.
    impulses: Annotated[Count, Field(ge=2, le=MAX_IMPULSES)]
    #: The latest arrival, in s. A transfer to an orbit needs none.
    horizon: Annotated[Instant, Field(gt=0)] | None = None  # type: ignore[assignment]
    #: The same as `limits.min_coast`. Under `max_impulse` it has a default, since burns at one
    #: instant would dodge that limit: a twentieth of the shorter period, or of the time allowed.
    min_coast: Annotated[Duration, Field(ge=0)] | None = None
    #: Ends in a pass of the target. What that gains is reported, and is no part of the objective.
    swing_by: SwingBy | None = None

    @property
    def _stated_coast(self) -> float | None:
        return self.limits.min_coast if self.min_coast is None else self.min_coast

    def passed_target(self) -> Orbit | None:
        return self.target if self.swing_by else None

    def why_unsupported(self, forces: Forces) -> str | None:
        return (
            "a swing_by is flown in patched conics" if self.swing_by and forces.oblateness else None
        )

    def nlp(self, run: Run) -> Iterator[Nlp]:
        earlier = self._flight_of(run.best)
        return MultiBurn(self.problem).nlp(run, self._decode, earlier, self._start_by_drift)

    def explain_failure(self, run: Run) -> str:
        if (
            not run.stopped
            and (cap := self.limits.max_impulse)
            and MultiBurn.supports(self.problem)
        ):
            free = replace(self.problem.with_limits(max_impulse=None), min_coast=0.0)
            if 0 < (least := MultiBurn(free).least_cost(run)) < math.inf:
                needed = f"{least:.4g} {self.unit('km/s')}".strip()
                return (
                    "no transfer was found with burns within limits.max_impulse; without it, up to "
                    f"three burns would need about {needed}, which is {least / cap:.3g} times the "
                    "limit: allow more impulses"
                )
        return super().explain_failure(run)

    def annotate(self, trajectory: Trajectory) -> Mapping[str, Any]:
        passed = {"swing_by": self._swing_by_outcome(trajectory)._asdict()} if self.swing_by else {}
        return {**super().annotate(trajectory), **passed}

    def report(self, trajectory: Trajectory) -> Iterator[Table]:
        yield from super().report(trajectory)
        if self.swing_by:
            passes = [(trajectory.encounters[-1], self._swing_by_outcome(trajectory))]
            yield flyby_table(self, trajectory.duration, passes)
        if primer := trajectory.details.get("primer"):
            display = Display(self, trajectory.duration)
            rows = [
                ["greatest length", f"{primer['peak']:.6f}"],
                [labelled("reached at t", display.time[0]), display.as_time(primer["peak_time"])],
                *([line, "yes" if primer[key] else "no"] for key, line in _QUESTIONS.items()),
            ]
            yield Table("Primer vector", ["finding", "answer"], rows)

    def _problem(self) -> TransferProblem:
        problem, limits, horizon = super()._problem(), self.limits, self.latest_arrival
        if not (self.horizon or limits.max_semimajor_axis):
            axis = (self.mu * (max(problem.periods) / math.tau) ** 2) ** (1 / 3)
            problem = problem.with_limits(max_semimajor_axis=DEFAULT_REACH * axis)
        coast, longest = self._stated_coast or 0.0, min(problem.max_flight_time, horizon)
        if self._stated_coast is None and limits.max_impulse:
            coast = LEAST_COAST * min(*problem.periods, longest)
        first = max(problem.departures.earliest, self.earliest_arrival - longest)
        # Those burns that have time. One on the way costs no C3, so there is then none.
        allowed = range(1, 2 if self.aim == "c3" else self.impulses)
        burns = 1 + sum(arcs * coast < min(longest, horizon - first) for arcs in allowed)
        return replace(problem, burns=burns, drops_idle_burns=True, min_coast=coast)

    def _start_by_drift(self, run: Run) -> FlownLeg | None:
        """Random starts seldom phase well over many revolutions, or find a limit's narrow gaps."""
        problem = self.problem
        if problem.prices or self.swing_by or not self.target.is_placed:
            return None
        longest = min(problem.horizon, problem.max_flight_time)
        if run.best and longest <= _MANY_REVOLUTIONS * max(problem.periods):
            return None
        from rdvopt.transfers.drift.method import Drift

        return Drift(problem).start(run)

    def _answer(self, burns: Sequence[Impulse], arrival: float, leg: FlownLeg) -> Trajectory:
        answer = super()._answer(burns, arrival, leg)
        if self.swing_by is None:
            return answer
        states = self._at_the_pass(burns, arrival, answer.details)
        met = self.swing_by.encounter(self, self.target, arrival, *states)
        return replace(answer, encounters=[*answer.encounters[:-1], met])

    def _swing_by_outcome(self, trajectory: Trajectory) -> Any:
        burns = (self.without_ends(trajectory) or trajectory).impulses
        met = trajectory.encounters[-1]
        return outcome(met, *self._at_the_pass(burns, met.t, trajectory.details))

    def _at_the_pass(
        self, burns: Sequence[Impulse], arrival: float, details: Mapping[str, Any]
    ) -> tuple[State, Array]:
        """The target's state, and the spacecraft's velocity."""
        chaser, target = self._in_phase(burns, arrival, details)
        return body_state(self, target, arrival), self._flown(chaser, burns, arrival)[1]

    def _flown(self, chaser: Orbit, burns: Sequence[Impulse], arrival: float) -> State:
        t = burns[0].t if burns else arrival
        return fly(
            self.forces, body_state(self, chaser, t), t, burns, arrival, self.flown_craft
        ).end

    def _in_phase(
        self, burns: Sequence[Impulse], arrival: float, details: Mapping[str, Any]
    ) -> tuple[Orbit, Orbit]:
        """The two bodies, in any phases that an answer states or arrives at."""
        chaser = placed(self.chaser, stated_anomaly(details, CHASER))
        target = placed(self.target, stated_anomaly(details, self.target.label("target")))
        if not target.is_placed and self.propagator.is_conic(target):  # the same at any date
            anomaly = anomaly_toward(target, self._flown(chaser, burns, arrival)[0], self.mu)
            target = placed(target, anomaly).model_copy(update={"epoch": arrival})
        return chaser, target

    def _check_burns(self, trajectory: Trajectory) -> Iterator[Check]:
        burns, met, swing_by = trajectory.impulses, trajectory.encounters, self.swing_by
        named = [encounter.body for encounter in met] == [*self.bodies()]
        yield holds("the target is met once", named)
        if not named:
            return
        problem, seconds, arrival = self.problem, self.unit("s"), met[0].t
        times = [0.0, *(burn.t for burn in burns), arrival]
        latest = self.horizon or MAX_REVOLUTIONS * max(problem.periods)
        outline = [
            Check("impulses", len(burns), problem.burns - bool(swing_by)),
            holds("time runs forward", times == sorted(times)),
            Check("horizon" if self.horizon else "arrival", arrival, latest, seconds),
        ]
        yield from outline
        if not all(check.passed for check in outline):
            return
        is_own_key = problem.min_coast and not self.limits.min_coast
        for one, other in pairwise(burn for burn in burns if burn.size and is_own_key):
            yield Check("min_coast", other.t - one.end, problem.min_coast, seconds, at_least=True)
        chaser, target = self._in_phase(burns, arrival, trajectory.details)
        if not target.is_placed:
            yield holds("the target's orbit drifts, and the phase that is met is stated", False)
            return
        yield from leg_checks(self, chaser, target, burns, arrival, 0.0, swing_by is None)
        if swing_by:
            states = self._at_the_pass(burns, arrival, trajectory.details)
            yield from swing_by.checks(self, self.target, met[0], *states)
        else:
            yield holds("only a swing-by turns the velocity", met[0].v_out is None)

    def _has_flybys(self) -> bool:
        return self.swing_by is not None

    def _assumptions(self) -> list[str]:
        lines = super()._assumptions()
        if self._stated_coast is None and (coast := self.problem.min_coast):
            apart = f"{coast:.4g} {self.unit('s')}".strip()
            lines.append(f"burns are at least {apart} apart, since max_impulse has no min_coast")
        return lines

    def _lack_of_a_horizon(self) -> str | None:
        """Why this scenario needs one, if it does."""
        if self.target.is_placed:
            return (
                "a rendezvous needs one; for a transfer to any point of the target's orbit at any "
                "time, give its elements with no anomaly"
            )
        if self.forces.is_keplerian and not self.propagator.is_conic(self.chaser):
            return "a chaser that leaves its conic, as a planet does, needs one"
        if self.launch_window or self.earliest_arrival or self.limits.blackouts:
            return "launch_window, earliest_arrival and limits.blackouts need one"
        return "a chaser whose state is after t = 0 needs one" if self.launch_dates[0] else None

    @model_validator(mode="after")
    def _well_posed(self) -> Self:
        if None not in (self.min_coast, self.limits.min_coast):
            raise InputError("give min_coast or limits.min_coast, not both")
        if self.horizon is None and (reason := self._lack_of_a_horizon()):
            raise InputError(f"horizon is missing: {reason}")
        if not self.chaser.is_placed and (self.swing_by or any(self.priced_ends)):
            raise InputError("chaser: give its anomaly; a swing_by or a priced end needs one")
        if self.aim == "c3" and not self.target.is_placed:
            raise InputError('minimize = "c3" needs a target with a known place on its orbit')
        self._require_solvable()
        for name, period in zip(("chaser", "target"), self.problem.periods, strict=True):
            if not math.isfinite(period):
                raise InputError(f"{name} is on an open orbit, and multi-impulse joins closed ones")
        if self.problem.burns < 2:
            raise InputError("min_coast: two impulses so far apart do not fit in the time allowed")
        if self.swing_by:
            self.swing_by.mu_of(self, self.target)
        return self
