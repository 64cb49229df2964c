"""Handing plans to an NLP solver one by one, and seeing what it makes of each."""

from collections.abc import Callable, Generator, Iterator, Mapping
from typing import Any

import numpy as np

from rdvopt.astro.tracks import FITTED
from rdvopt.core.formulations import Nlp
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Trajectory
from rdvopt.mission.base import Mission
from rdvopt.models.chains.course import Course, Plan
from rdvopt.models.chains.program import Program

Start = Mapping[str, float]
_REPEATS = 6


class Polisher:
    def __init__(
        self,
        mission: Mission,
        course: Course,
        nodes: int,
        run: Run,
        answer: Callable[[Plan], Trajectory | None],
    ) -> None:
        self._mission, self._course, self._run, self._answer = mission, course, run, answer
        self._program = Program(course, nodes)
        self._reached: Plan | None = None
        self._passed = False
        #: Which plans are worth offering. The rest are steps on the way.
        self.wanted: Callable[[Plan], bool] = lambda _: True

    def nlp(self, starts: Iterator[Start]) -> Nlp:
        model = self._program.model
        return Nlp(model=model, starts=starts, decode=self._decode, max_iterations=250)

    def polish(self, plan: Plan) -> Generator[Start, None, Plan | None]:
        """Yields starts, and returns the optimum that they lead to if it passes the check."""
        floors = self._program.floors(plan)
        on_ephemeris = FITTED in (self._course.origin[0], self._course.destination[0])
        for _ in range(_REPEATS):
            self._reached, self._passed = None, False
            yield self._program.start(plan, floors)
            if self._reached is None or self._passed:
                break
            # A planet leaves its osculating conic, and an arc may come to pass its periapsis.
            plan, needed = self._reached, self._program.floors(self._reached)
            if not on_ephemeris and (needed <= floors).all():
                break
            floors = np.maximum(floors, needed)
        return self._reached if self._passed else None

    def _decode(self, _: Any) -> Trajectory | None:
        with np.errstate(all="ignore"):
            plan = self._program.plan()
        if not (np.isfinite(plan.after).all() and self._is_near_target(plan)):
            return None
        trajectory, self._reached = self._answer(plan), plan
        if trajectory is None:
            return None
        self._passed = all(check.passed for check in self._mission.check(trajectory))
        return trajectory if self._run.expired or self.wanted(plan) else None

    def _is_near_target(self, plan: Plan) -> bool:
        """A search that failed leaves anything behind, and that can take long to re-fly."""
        target = self._course.arrival(plan)
        return bool(np.linalg.norm(plan.r[-1] - target[:3]) < 0.01 * np.linalg.norm(target[:3]))
