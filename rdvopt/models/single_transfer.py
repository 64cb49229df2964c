"""The base of the models that state one transfer by burns: their formulations and answers."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import Field

from rdvopt.core.candidates import scored
from rdvopt.core.checks import Check
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Instant
from rdvopt.core.formulations import BlackBox, Nlp, RootFinding
from rdvopt.core.neighbourhood import Neighbourhood
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Encounter, Impulse, Trajectory
from rdvopt.dynamics.forces import Forces
from rdvopt.mission.body import Body, Orbit
from rdvopt.mission.limits import Span
from rdvopt.mission.scenario import ANOMALIES, CHASER, stated_anomaly
from rdvopt.mission.transfer import TransferProblem
from rdvopt.models.ends import ModelWithEnds
from rdvopt.reports.legs import Progress
from rdvopt.transfers import choice
from rdvopt.transfers.base import TransferMethod, in_true_forces
from rdvopt.transfers.conics import clear_dates
from rdvopt.transfers.records import NEGLIGIBLE, FlownLeg

#: A transfer with no horizon may arrive so many revolutions later when it is planned again.
_SLIP = 3.0


class SingleTransfer(ModelWithEnds):
    """A subclass is a schema: it adds its keys to `_problem`, and checks its own burns."""

    _has_finite_burns = True

    #: The body to meet.
    target: Body
    #: The latest arrival, in s.
    horizon: Annotated[Instant, Field(gt=0)]

    @cached_property
    def problem(self) -> TransferProblem:
        """What the scenario asks, as the methods of transfer take it."""
        return self._problem()

    def bodies(self) -> Mapping[str, Orbit]:
        return {self.target.label("target"): self.target}

    def end_bodies(self) -> tuple[Orbit, Orbit | None]:
        return self.chaser, None if self.passed_target() else self.target

    def objective(self, trajectory: Trajectory) -> float:
        if self.aim == "time":
            return trajectory.duration
        cost, weight = super().objective(trajectory), self.problem.time_weight
        if self.aim == "energy":
            if (launch := self.excesses(trajectory)[0]) is None:
                return math.nan
            cost = math.hypot(*(self.state(self.chaser, launch.t)[1] + launch.velocity)) ** 2 / 2
        if not weight:
            return cost
        firsts = [each[0].t for each in (trajectory.impulses, trajectory.encounters) if each]
        return cost + weight * (trajectory.duration - min(firsts, default=math.nan))

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        return self.check_with_ends(trajectory, self._check_burns)

    def why_unsupported(self, forces: Forces) -> str | None:
        return None

    def auto(self) -> Any:
        return self._method().auto()

    def refusal(self, method: str) -> str | None:
        return choice.refusal(self.problem, method)

    def black_box(self, run: Run) -> BlackBox | Iterator[BlackBox]:
        return self._method("black_box").black_box(run, self._decode)

    def nlp(self, run: Run) -> Iterator[Nlp]:
        return self._method("nlp").nlp(run, self._decode, self._flight_of(run.best))

    def root_finding(self, run: Run) -> RootFinding | Iterator[RootFinding]:
        method = self._method("root_finding")
        return method.root_finding(run, self._decode, self._flight_of(run.best))

    def annotate(self, trajectory: Trajectory) -> Mapping[str, Any]:
        leg = self._flight_of(trajectory)
        own = self._method().details(leg) if leg and leg.impulses and not self.flown_craft else {}
        return {**super().annotate(trajectory), **own}

    def _best_answer(self) -> Trajectory | None:
        """The checked optimum alone, with no solver; None where it takes a whole solve."""
        method = self._method()
        answer = self._decode(method.flight()) if method.auto() == "descent" else None
        if answer is None or not all(check.passed for check in self.check(answer)):
            return None
        return scored(self, answer)

    def _variant_formulations(self, run: Run, parent: Run) -> Iterator[BlackBox]:
        """Two dates settle one arc. Any other flight is searched by cells, and then by descents."""
        problem = self.problem
        is_conic = problem.forces.is_keplerian and not problem.needs_correction
        if is_conic and isinstance(box := self.black_box(run), BlackBox):
            yield box
            if problem.burns == 2:
                return
        from rdvopt.models import variants

        def search(cell: TransferProblem, is_trial: bool) -> list[Trajectory]:
            leg = choice.method_for(cell)(cell).flight(is_trial)
            return list(filter(None, [self._decode(leg)]))

        found = variants.on_narrower_dates(
            self, parent, run, *variants.of_transfer(problem, search)
        )
        variants.descend_from(self, found, run, self._neighbourhoods)

    def _neighbourhoods(self, answer: Trajectory) -> Iterator[Neighbourhood]:
        from rdvopt.transfers.near_burns import NearBurns, with_split_burns

        def sketch(leg: FlownLeg) -> Trajectory:
            made = leg.impulses[: None if self.problem.destination.is_matched else -1]
            return self._answer(made, leg.arrival, leg)

        if (leg := self._flight_of(answer)) and leg.departure < leg.arrival:
            for start in with_split_burns(self.problem, leg):
                yield NearBurns(self.problem, start).neighbourhood(sketch, self._decode)

    def _problem(self) -> TransferProblem:
        (first, last), horizon = self.launch_dates, self.latest_arrival
        problem = self.transfer(self.chaser, self.target, horizon)
        return replace(
            problem,
            destination=replace(problem.destination, is_matched=not self.passed_target()),
            departures=Span(first, min(last, horizon)),
            arrivals=Span(self.earliest_arrival, horizon),
        )

    def _check_burns(self, trajectory: Trajectory) -> Iterator[Check]:
        """Of an answer whose excess velocities are burns."""
        raise NotImplementedError

    def _method(self, use: str | None = None) -> TransferMethod:
        return choice.method_for(self.problem, use)(self.problem)

    def _flight_of(self, answer: Trajectory | None) -> FlownLeg | None:
        if (plain := answer and self.without_ends(answer)) is None:
            return None
        # The searches take impulses, so a finite burn stands as one at its middle.
        burns = [replace(b, t=(b.t + b.end) / 2, duration=None) for b in plain.impulses]
        is_last = burns and plain.impulses[-1].end == plain.duration
        arrival = burns[-1].t if is_last else plain.duration
        departure = burns[0].t if burns else arrival
        names = CHASER, self.target.label("target")
        first, last = (stated_anomaly(plain.details, name) for name in names)
        leg = FlownLeg(departure=departure, arrival=arrival, delta_v=plain.delta_v, impulses=burns)
        return replace(leg, anomalies=(first, last))

    def _decode(self, found: FlownLeg | None) -> Trajectory | None:
        """Without the burns that have vanished, if it may be and the rest still meet the target."""
        if (leg := in_true_forces(self.problem, found)) is None:
            return None
        problem, burns = self.problem, leg.impulses
        made = burns if problem.destination.is_matched else burns[:-1]
        if problem.drops_idle_burns:
            speed = math.sqrt(problem.mu / math.hypot(*burns[0].r))
            least = NEGLIGIBLE * sum(burn.size for burn in made) + 1e-12 * speed
            priced = (burns[0], burns[-1]) if problem.prices else ()
            needed = [b for b in made if b.size > least or any(b is each for each in priced)]
            if len(needed) < len(made):
                arrival = leg.arrival if made is not burns else needed[-1].end if needed else 0.0
                # A target that moves otherwise than the spacecraft is met at one instant only.
                for t in dict.fromkeys([arrival, leg.arrival]):
                    fewer = self._answer(needed, t, leg)
                    if all(check.passed for check in self.check(fewer)):
                        return fewer
        return self._answer(made, leg.arrival, leg)

    def _answer(self, burns: Sequence[Impulse], arrival: float, leg: FlownLeg) -> Trajectory:
        name = self.target.label("target")
        named = zip((CHASER, name), leg.anomalies, strict=True)
        anomalies = {body: anomaly for body, anomaly in named if anomaly is not None}
        details = {ANOMALIES: anomalies} if anomalies else {}
        return self.with_ends(Trajectory(burns, [Encounter(name, arrival)], details=details))

    def _from_state(self, now: Progress) -> Self:
        """The wait is over, or is kept as a window. The clock of `max_leg_time` runs on."""
        (leg,), problem, changes = now.legs, self.problem, dict[str, Any]()
        horizon = self.horizon or leg.encounter.t + _SLIP * max(problem.periods)
        horizon = min(horizon, (now.made[0].t if now.made else math.inf) + problem.max_flight_time)
        first, last = (max(t, now.t) for t in problem.departures)
        if now.has_left and not problem.drops_idle_burns and not problem.destination.is_matched:
            last = now.t + problem.periods[0]  # or an intercept would have to burn at once
        elif now.has_left:
            last = math.inf
        if last < horizon or problem.departures.earliest > now.t or self.passed_target():
            changes["launch_window"] = [self._written(t) for t in (first, min(last, horizon))]
        if self.aim in ("c3", "energy") and now.made:
            changes["minimize"] = "delta-v"
        limits = {"max_wait": None, "min_coast": problem.min_coast or self.limits.min_coast}
        changes |= {"min_coast": None} if "min_coast" in type(self).model_fields else {}
        return self._restarted(now, limits, horizon=self._written(horizon), **changes)

    def _near(self, now: Progress, run: Run) -> Iterator[Trajectory | None]:
        from rdvopt.transfers.nearby import nearby_legs

        (leg,), phase = now.legs, stated_anomaly(now.plan.details, self.target.label("target"))
        found = nearby_legs(self.problem, now.coming, now.missed, leg.encounter.t, (None, phase))
        return map(self._decode, found)

    def _require_solvable(self) -> None:
        """For a subclass's validator, once its own keys are known to be sound."""
        self.require_reachable(self.horizon or 0.0, {"chaser": self.chaser, "target": self.target})
        problem = self.problem
        first, last = problem.departures
        if first > last:
            raise InputError("launch_window opens after limits.max_wait has run out")
        if last + problem.max_flight_time < self.earliest_arrival:
            raise InputError(
                "earliest_arrival is more than limits.max_leg_time after the last departure"
            )
        _require_time_to_burn(problem)
        choice.method_for(problem)


def _require_time_to_burn(problem: TransferProblem) -> None:
    limits, dates = problem.limits, (problem.departures, problem.arrivals)
    for end, span, event in zip(problem.ends, dates, ("departure", "arrival"), strict=True):
        if end.always_burns and not limits.clear_spans(span):
            raise InputError(f"limits.blackouts leave no time for the burn of the {event}")
    leaving, arriving = clear_dates(problem)
    longest = min(problem.max_flight_time, arriving[-1].latest - leaving[0].earliest)
    if (limits.min_coast or limits.blackouts) and not longest > (limits.min_coast or 0.0):
        key = "min_coast" if limits.min_coast else "blackouts"
        raise InputError(f"limits.{key}: the burns do not fit in the time allowed")
