"""The model: its formulations and its check."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from rdvopt.core.checks import Check, holds
from rdvopt.core.enclosure import Enclosure
from rdvopt.core.formulations import BlackBox, Nlp
from rdvopt.core.judging import scored
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Trajectory
from rdvopt.dynamics.integrate import compile_integrator
from rdvopt.mission.check import leg_checks
from rdvopt.models.rendezvous.scenario import RendezvousScenario
from rdvopt.transfers.records import Span
from rdvopt.transfers.two_burn.best import best_point
from rdvopt.transfers.two_burn.binding import binding_limits
from rdvopt.transfers.two_burn.black_box import transfer_box
from rdvopt.transfers.two_burn.half_turns import half_turns_pay
from rdvopt.transfers.two_burn.precompile import compile_grid, compile_late_kernels


class LambertRendezvous(RendezvousScenario):
    """Wait on the chaser's orbit, then meet the target with two burns, for the least delta-v."""

    kind = "rendezvous"

    def auto(self) -> Any:
        if self.refusal("enclosure") is None and half_turns_pay(self._leg()):
            return ["descent", {"solver": "interval", "max_boxes": 300_000}]
        return "descent"

    def black_box(self, run: Run) -> BlackBox | Iterator[BlackBox]:
        """In two-body motion the variables are the departure and the flight time."""
        if self.dynamics == "j2":
            from rdvopt.transfers.drift.formulations import black_boxes

            arrivals = Span(self.earliest_arrival, self.horizon)
            return black_boxes(self, run, self.target, Span(*self.departures), arrivals)
        return transfer_box(self._leg(), self._trajectory)

    def nlp(self, run: Run) -> Iterator[Nlp]:
        from rdvopt.models.rendezvous.nlp import rendezvous_nlp

        return rendezvous_nlp(self, run)

    def enclosure(self, run: Run) -> Enclosure:
        from rdvopt.transfers.two_burn.interval.enclosure import rendezvous_enclosure

        return rendezvous_enclosure(self)

    def refusal(self, method: str) -> str | None:
        if method == "black_box":
            return None
        if self.dynamics == "j2":
            return (
                'with dynamics = "j2" it is only a black box; '
                'state dynamics = "two-body" to leave J2 out'
            )
        if method != "enclosure":
            return None
        if self.chaser.planet or self.target.planet:
            return "a planet follows its ephemeris, not a conic; give its elements instead"
        if self.ends or any(self.end_keys_given()):
            key = next(self.end_keys_given(), 'minimize = "c3"')
            return f"the proof does not cover {key}"
        if self.launch_dates[0]:
            return "the proof does not cover a chaser whose state is after t = 0"
        if self.aim != "delta-v":
            return "the proof bounds the delta-v; leave out maximize, which has the same optimum"
        for name, body in (("chaser", self.chaser), ("target", self.target)):
            if not self.is_conic(body):
                return f"the {name} has a motion of its own, not a conic"
            if math.isinf(self.period(body)):
                return f"the {name}'s orbit is open, and the proof covers bodies on ellipses"
        return None

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        return self.check_with_ends(trajectory, self._check_two_burns)

    def explain_failure(self, run: Run) -> str:
        if run.stopped or self.dynamics == "j2":
            return super().explain_failure(run)
        return binding_limits(self, LambertRendezvous._leg) or super().explain_failure(run)

    def _late_kernels(self) -> list[Callable[[], object]]:
        descent = partial(compile_late_kernels, self.ends is not None)
        return [descent, compile_grid, compile_integrator] if self.dynamics == "two-body" else []

    def _best_answer(self) -> Trajectory | None:
        """The checked optimum alone, for screening; None where it takes a whole solve."""
        leg = self._leg()
        point = None if half_turns_pay(leg) else best_point(leg)
        answer = None if point is None else self._trajectory(leg.impulses(point))
        if answer is None or not all(check.passed for check in self.check(answer)):
            return None
        return scored(self, answer)

    def _check_two_burns(self, trajectory: Trajectory) -> Iterator[Check]:
        burns, met = trajectory.impulses, trajectory.encounters
        whole = len(burns) == 2 and [(e.body, e.t) for e in met] == [(*self.bodies(), burns[1].t)]
        yield holds("two burns end at the target", whole)
        if whole:
            yield from leg_checks(self, self.chaser, self.target, burns, met[0].t)
            yield Check("horizon", met[0].t, self.horizon, self.unit("s"))
