"""Answers as the model alone scores and checks them, ranked with each optimum kept once."""

import bisect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, Protocol

import numpy as np

from rdvopt.core.checks import LIMIT_TOLERANCE, Check, worst_by_name
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array, Trajectory


class Judge(Protocol):
    """The part of a `Model` that a run needs."""

    def objective(self, trajectory: Trajectory) -> float: ...

    def constraints(self, trajectory: Trajectory) -> Mapping[str, Any]: ...

    def check(self, trajectory: Trajectory) -> Iterable[Check]: ...


def scored(model: Judge, trajectory: Trajectory) -> Trajectory:
    value = model.objective(trajectory)
    try:
        return replace(trajectory, objective=float(value))
    except (TypeError, ValueError):
        raise _returned(model, "objective", "a number", value) from None


def constraints_of(model: Judge, trajectory: Trajectory) -> dict[str, float]:
    """The model's own. Each entry of a list or an array is one constraint."""
    given, values = model.constraints(trajectory), {}
    try:
        for name, value in given.items():
            if isinstance(value, float) or not np.ndim(value):
                values[str(name)] = float(value)
            else:
                values |= {f"{name}[{k}]": float(each) for k, each in enumerate(np.ravel(value))}
    except (AttributeError, TypeError, ValueError):
        wanted = "a dict of names and numbers, or arrays of numbers"
        raise _returned(model, "constraints", wanted, given) from None
    return values


def constraint_row(model: Judge, trajectory: Trajectory, names: Sequence[str]) -> list[float]:
    """The value of each named constraint, and then the worst of any others."""
    own = constraints_of(model, trajectory)
    return [*(own.pop(name, -1.0) for name in names), max(own.values(), default=-1.0)]


def _returned(model: Judge, method: str, wanted: str, value: Any) -> InputError:
    return InputError(f"{type(model).__name__}.{method} must return {wanted}, not {value!r:.80}")


def merit(model: Judge, trajectory: Trajectory) -> tuple[float, float]:
    """The total by which an answer breaks the model's `constraints`, and its objective."""
    trajectory = scored(model, trajectory)
    values = np.array([trajectory.objective, *constraints_of(model, trajectory).values()])
    if np.isnan(values).any() or np.isinf(values[0]):
        return np.inf, np.inf
    return float(values[1:][values[1:] > LIMIT_TOLERANCE].sum()), trajectory.objective


def promising(violations: Array, objectives: Array, count: int) -> list[int]:
    """The starts for a search under constraints, by their indices.

    They are the best that keep the constraints. Of cheaper ones that do not, from which an optimum
    on a constraint is reached, they are the nearest and the cheapest. Each kind has `count`.
    """
    order = np.argsort(objectives, kind="stable")[: np.isfinite(objectives).sum()]
    kept = order[violations[order] == 0]
    cheaper = order[objectives[order] < objectives[kept].min(initial=np.inf)]
    nearest = cheaper[np.argsort(violations[cheaper], kind="stable")]
    return list(dict.fromkeys([*kept[:count], *nearest[:count], *cheaper[:count]]))


def all_checks(model: Judge, trajectory: Trajectory) -> tuple[Check, ...]:
    """The worst of each name."""
    return worst_by_name(every_check(model, trajectory))


def every_check(model: Judge, trajectory: Trajectory) -> list[Check]:
    """The model's checks and derived constraints."""
    checks = list(model.check(trajectory))
    checks += [Check(name, value, 0.0) for name, value in constraints_of(model, trajectory).items()]
    if not checks:
        raise InputError(f"{type(model).__name__}.check measured nothing")
    return checks


#: A flat problem has endless optima of one cost, too many to compare each with every other.
_TIES_COMPARED = 15
#: Fractions of the cost and of the duration within which two answers are one optimum.
_SAME_COST, _SAME_TIME = 1e-4, 1e-4
_objective = attrgetter("objective")


@dataclass(frozen=True, eq=False)
class Candidate:
    trajectory: Trajectory
    checks: tuple[Check, ...]
    is_local_optimum: bool
    #: The `key` of the formulation that it came from, and its point there.
    key: Any
    point: Any

    @property
    def objective(self) -> float:
        return self.trajectory.objective

    @property
    def excess(self) -> float:
        return max(check.excess for check in self.checks)


def keep(ranked: list[Candidate], new: Candidate) -> None:
    """Add an answer to a list that holds the best and the other local optima, cheapest first."""
    if not ranked or _rank(new) < _rank(ranked[0]):
        if ranked and not ranked[0].is_local_optimum:
            del ranked[0]
    elif not new.is_local_optimum:
        return
    margin = _SAME_COST * abs(new.objective) + 1e-12
    first = bisect.bisect_left(ranked, new.objective - margin, key=_objective)
    last = bisect.bisect_right(ranked, new.objective + margin, key=_objective)
    middle = bisect.bisect_left(ranked, new.objective, key=_objective)
    for index in range(max(first, middle - _TIES_COMPARED), min(last, middle + _TIES_COMPARED)):
        twin = ranked[index]
        if _same_events(twin.trajectory, new.trajectory):
            local = twin.is_local_optimum or new.is_local_optimum
            new = replace(min(twin, new, key=_rank), is_local_optimum=local)
            del ranked[index]
            break
    bisect.insort_right(ranked, new, key=_rank)


def _rank(candidate: Candidate) -> tuple[float, float]:
    """Prizes and dates often tie, and then the answer that burns less is the better."""
    samples = candidate.trajectory.samples
    burnt = -np.diff(samples.mass).clip(max=0.0).sum() if samples else candidate.trajectory.delta_v
    return candidate.objective, float(burnt)


def _event_times(answer: Trajectory) -> list[float]:
    """Without those of burns so small that any time would do for them."""
    least = 10 * _SAME_COST * answer.delta_v
    return [i.t for i in answer.impulses if i.size >= least] + [e.t for e in answer.encounters]


def _same_events(one: Trajectory, other: Trajectory) -> bool:
    if [e.body for e in one.encounters] != [e.body for e in other.encounters]:
        return False
    times = [_event_times(each) for each in (one, other)]
    margin = _SAME_TIME * max(one.duration, other.duration)
    return len(times[0]) == len(times[1]) and all(
        abs(a - b) <= margin for a, b in zip(*times, strict=True)
    )
