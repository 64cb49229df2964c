"""One solve in progress: its budget, its seed, and the checked answers so far."""

import math
import numbers
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rdvopt.core.candidates import Candidate, Judge, all_checks, keep, scored
from rdvopt.core.checks import holds
from rdvopt.core.clock import Clock
from rdvopt.core.errors import InputError
from rdvopt.core.formulations import BlackBox, Formulation
from rdvopt.core.meter import MODEL_STEPS, POINTS, Ledger, Meter, key_of, on_own_ledger
from rdvopt.core.parallel import Item, Outcome, ordered_map
from rdvopt.core.proof import Proof
from rdvopt.core.trajectory import Trajectory
from rdvopt.numerics.threads import Stopped

#: Told the stage of the work, how much of it is done, and how much there is if that is known.
Progress = Callable[[str, float, float | None], None]
#: Who found an answer that no solver bettered.
START = "start"
#: An answer takes the credit from the one before only if it gains this fraction, and not rounding.
_REAL_GAIN = 1e-7


@dataclass(frozen=True)
class Budget:
    seconds: float = math.inf
    evaluations: float = math.inf
    #: A comparison leaves shared preparation out, or the first solver would pay for the others.
    counts_preparation: bool = True

    @classmethod
    def of(cls, seconds: float | None, evaluations: float | None) -> "Budget":
        for name, limit in (("time limit", seconds), ("evaluation limit", evaluations)):
            if limit is not None and not (isinstance(limit, numbers.Real) and float(limit) > 0):
                raise InputError(f"the {name} must be a positive number, not {limit!r}")
        return cls(float(seconds or math.inf), float(np.ceil(evaluations or math.inf)))


class Run:
    """One solve in progress: the budget, the source of chance, and the checked answers so far.

    A solver hands it points with `offer` and proofs with `bound`, and returns once it is `expired`.
    """

    def __init__(
        self,
        model: Judge,
        seed: int = 0,
        budget: Budget | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
        aided: bool = True,
    ) -> None:
        self._model = model
        #: Whether the solver may be helped by another's work: a warm start, starts that are already
        #: optima, or a polish. A benchmark forbids it; a chain still hands on its best.
        self.aided = aided
        #: The solver at work, which is credited with what is offered.
        self.finder = ""
        #: That solver's `lays_grids`.
        self.lays_grids = False
        #: Who found the best answer.
        self.found_by: str | None = None
        #: The best objective of the starts that passed the check.
        self.start_objective: float | None = None
        self._credited = math.inf
        self._progress = progress
        self.executor = executor
        self.seed = seed
        self.budget = budget or Budget()
        #: The one source of chance, so that a seed repeats a run.
        self.rng = np.random.default_rng(seed)
        self.clock = Clock(self.budget.counts_preparation)
        #: Seconds of the time limit that the solver must leave for its formulation's `finish`.
        self.reserve = 0.0
        self.ledger = Ledger()
        #: While a solver works on a black box: what counts for it.
        self.meter: Meter | None = None
        #: What `count` is being told of, and all that the evaluations consist of so far.
        self.unit, self.units = MODEL_STEPS, set[str]()
        #: Whether no later solver of a chain waits for a part of the budget.
        self.is_last_step = True
        #: In a comparison a time limit is there to be spent, and every improvement is checked.
        self.is_compared = False
        #: Answers that passed the check, cheapest first: the best, and other local optima.
        self.candidates: list[Candidate] = []
        #: Of the answers that failed the check, the one that failed by least.
        self.nearest_miss: Candidate | None = None
        self.proof: Proof | None = None
        #: Seconds, evaluations and objective at each improvement.
        self.history: list[tuple[float, int, float]] = []
        #: Work that one step keeps for later ones, such as a translated Pyomo model.
        self.kept: dict[str, Any] = {}
        #: Facts for the result file, as values that JSON can hold.
        self.details: dict[str, Any] = {}
        #: What the user should know of the search, for the result's message.
        self.notes: list[str] = []
        #: The solver's own reason for finding nothing, shown if the run ends with no answer.
        self.failure: str | None = None
        #: Why the run was cut short, if it was.
        self.stopped: str | None = None

    @property
    def best(self) -> Trajectory | None:
        return self.candidates[0].trajectory if self.candidates else None

    @property
    def evaluations(self) -> int:
        return self.ledger.used

    @property
    def evaluations_left(self) -> float:
        """Infinite without an evaluation limit."""
        return max(self.budget.evaluations - self.evaluations, 0)

    @property
    def remaining(self) -> float:
        """Seconds left; infinite without a time limit."""
        left = self.budget.seconds - self.reserve - self.clock.elapsed
        return 0.0 if self.stopped else max(left, 0.0)

    @property
    def expired(self) -> bool:
        """Whether the budget is spent or the user has asked to stop."""
        if not self.stopped:
            if self.clock.elapsed >= self.budget.seconds - self.reserve:
                self.stopped = "time limit"
            elif self.evaluations >= self.budget.evaluations:
                self.stopped = "evaluation limit"
        return self.stopped is not None

    def count(self, evaluations: int) -> None:
        """Add to the count of evaluations, except on a black box, which counts for itself."""
        evaluations, meter = int(evaluations), self.meter
        if meter and not meter.is_in_model:
            evaluations = int(min(meter.unseen(evaluations), self.evaluations_left))
        if evaluations:
            self.ledger.used += evaluations
            self.units.add(MODEL_STEPS if meter and meter.is_in_model else self.unit)

    def progress(self, stage: str, done: float = 0, total: float | None = None) -> None:
        if self._progress:
            self._progress(stage, done, total)

    def map(self, task: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        """Outcomes in order, from the run's threads or cluster, until the budget is spent."""
        if self.meter is None or self.meter.is_in_model:
            yield from ordered_map(task, items, self.executor, lambda: self.expired)
            return
        self.meter.is_mapped = True
        counted = partial(on_own_ledger, self.evaluations_left, task)
        for outcome, ledger in ordered_map(counted, items, self.executor, lambda: self.expired):
            self.add(ledger)
            yield outcome

    def add(self, ledger: Ledger) -> None:
        """Count what a task evaluated of the black box."""
        self.ledger.add(ledger)
        self.units.update([POINTS] if ledger.used else [])

    def offer(
        self, problem: Formulation, point: Any, value: float = math.nan, *, local: bool = False
    ) -> Trajectory | None:
        """Decode and check a point, and return its trajectory if it passes.

        `value` is the solver's own objective. With `local`, the point is a local optimum and is
        kept as an alternative even where a better one is known.
        """
        meter = self.meter if isinstance(problem, BlackBox) else None
        if meter and not meter.admits(point):
            return None
        trajectory = problem.decode(point)
        answer = trajectory and self._judge(problem, point, trajectory, value, local)
        if meter:
            verdict = answer.objective if answer else math.inf
            meter.verdicts[key_of(point)] = None if trajectory is None else verdict
        return answer

    def passes(self, trajectory: Trajectory) -> bool:
        """Whether an answer would pass the model's check. It is not offered."""
        return all(check.passed for check in self._model.check(trajectory))

    def _judge(
        self, problem: Formulation, point: Any, trajectory: Trajectory, value: float, local: bool
    ) -> Trajectory | None:
        if math.isnan(trajectory.objective):
            trajectory = replace(trajectory, objective=value)
        trajectory = scored(self._model, trajectory)
        if not math.isfinite(trajectory.objective):
            return None
        checks = all_checks(self._model, trajectory)
        if all(check.passed for check in checks):
            checks += tuple(holds(f"{name} is kept", False) for name in problem._broken_by(point))
        candidate = Candidate(trajectory, checks, local, problem.key, problem.snapshot(point))
        if all(check.passed for check in checks):
            self._credit(candidate.objective)
            if self.best is None or candidate.objective < self.best.objective:
                self.history.append((self.clock.elapsed, self.evaluations, candidate.objective))
            keep(self.candidates, candidate)
            return trajectory
        if self.nearest_miss is None or candidate.excess < self.nearest_miss.excess:
            self.nearest_miss = candidate
        return None

    @contextmanager
    def starting(self) -> Iterator[None]:
        """What is offered within is a start handed to the solver, and no work of its own."""
        finder, self.finder = self.finder, START
        try:
            yield
        finally:
            self.finder = finder

    def bound(
        self, problem: Formulation, bound: float, value: float | None = None, closed: bool = False
    ) -> None:
        """Record that no point of the formulation costs less than `bound` (infinity: none exists).

        `value` is the best that the solver found, and `closed` that the gap is within tolerance.
        """
        if problem.scope is None:
            return
        value = None if value is None else float(value)
        proof = Proof(problem.scope, float(bound), value, bool(closed))
        known = self.proof
        if known is None or known.over != proof.over or closed or proof.bound >= known.bound:
            self.proof = proof

    def warm_start(self, problem: Formulation) -> Any:
        """The best answer so far as a point of this formulation, or None."""
        leader, encode = self.candidates[:1], problem.encode
        is_foreign = leader and leader[0].key != problem.key
        if is_foreign and encode and (point := encode(leader[0].trajectory)) is not None:
            return point
        known = [*self.candidates, *([self.nearest_miss] if self.nearest_miss else [])]
        return next((c.point for c in known if c.key == problem.key), None)

    def _credit(self, objective: float) -> None:
        if self.finder == START and (
            self.start_objective is None or objective < self.start_objective
        ):
            self.start_objective = objective
        margin = 0.0 if self.finder == self.found_by else _REAL_GAIN * abs(objective)
        if objective + margin < self._credited:
            self.found_by, self._credited = self.finder, objective


class SubRun(Run):
    """Another model's solve, on a share of what is left of a run's budget."""

    def __init__(self, outer: Run, model: Judge, share: float) -> None:
        self._outer = outer
        seconds = outer.clock.elapsed + share * outer.remaining
        evaluations = outer.evaluations + np.ceil(share * outer.evaluations_left)
        budget = replace(outer.budget, seconds=seconds, evaluations=float(evaluations))
        super().__init__(model, outer.seed, budget, outer.executor, outer._progress, outer.aided)
        self.clock, self.rng, self.ledger.used = outer.clock, outer.rng, outer.evaluations
        self.details, self.notes, self.units = outer.details, outer.notes, outer.units

    @property
    def stopped(self) -> str | None:
        """Ctrl-C reaches only the outer run."""
        return self._outer.stopped or self._stopped

    @stopped.setter
    def stopped(self, why: str | None) -> None:
        self._stopped = why


class ParentRun(SubRun):
    """That of a subclass's parent. Its solver can be asked again, about another model."""

    def __init__(self, outer: Run, model: Judge, share: float, solve: Callable[..., None]) -> None:
        super().__init__(outer, model, share)
        self._solve = solve

    def answers_to(self, model: Judge) -> list[Trajectory]:
        own = SubRun(self._outer, model, 1.0)
        own.details, own.notes = {}, []
        self._solve(model, run=own)
        self._outer.ledger.used = own.evaluations
        return [each.trajectory for each in own.candidates]


def stop_if_expired(run: Run) -> None:
    """For work that has no answer to give part of the way, such as building a model."""
    if run.expired:
        raise Stopped
