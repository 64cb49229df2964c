"""Scoring and checking an answer by its model alone, with no trust in who found it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Protocol

from rdvopt.core.checks import Check, worst_by_name
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Trajectory


class Judge(Protocol):
    """The part of a `Model` that a run needs."""

    def objective(self, trajectory: Trajectory) -> float: ...

    def constraints(self, trajectory: Trajectory) -> Mapping[str, float]: ...

    def check(self, trajectory: Trajectory) -> Iterable[Check]: ...


def scored(model: Judge, trajectory: Trajectory) -> Trajectory:
    return replace(trajectory, objective=float(model.objective(trajectory)))


def all_checks(model: Judge, trajectory: Trajectory) -> tuple[Check, ...]:
    """The worst of each name."""
    return worst_by_name(every_check(model, trajectory))


def every_check(model: Judge, trajectory: Trajectory) -> list[Check]:
    """The model's checks and derived constraints."""
    checks = list(model.check(trajectory))
    checks += [Check(name, value, 0.0) for name, value in model.constraints(trajectory).items()]
    if not checks:
        raise InputError(f"{type(model).__name__}.check measured nothing")
    return checks
