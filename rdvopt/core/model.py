"""The base of every problem."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import ValidationInfo, field_validator

from rdvopt.core.checks import Check
from rdvopt.core.dates import Calendar
from rdvopt.core.errors import InputError, Unsupported, gathered_warnings, gathering_warnings
from rdvopt.core.fields import context, within
from rdvopt.core.formulations import Formulation
from rdvopt.core.record import Record
from rdvopt.core.report import Table, details_table
from rdvopt.core.run import ParentRun, Run
from rdvopt.core.trajectory import Array, Columns, Trajectory

#: The solver that `auto` runs when a model names none, by the first formulation that it offers.
_DEFAULT_SOLVERS: dict[str, Any] = {
    "milp": "highs",
    "timed_graph": "labels",
    "dated_routing": "anneal",
    "nlp": "ipopt",
    "black_box": ["de", "descent"],
    "root_finding": "newton",
    "enclosure": "interval",
}
#: The methods by which a subclass changes the problem that its parent's formulations state.
_OVERRIDES = "objective", "constraints"


class Model(Record):
    """An immutable, validated problem.

    A subclass declares fields, writes `check`, and offers formulations through methods named
    `nlp`, `milp`, `black_box`, `enclosure`, `timed_graph` or `dated_routing`. Each takes the `Run`
    and returns a formulation, or yields several: they are solved in turn, and between them the
    method can look at the run's answers, say to refine a mesh.
    """

    #: The `kind` of a built-in model's scenario files.
    kind: ClassVar[str]
    # The details that are a solver's own workings, which no check can work out again.
    _recorded_details: ClassVar[tuple[str, ...]] = ()
    # Whether its answers are flights, of which a bound over a list of legs proves nothing.
    _is_orbital: ClassVar[bool] = False

    def __init__(self, /, **fields: Any) -> None:
        with gathering_warnings() as given, within(warned_keys=(keys := dict[str, str]())):
            super().__init__(**fields)
        self._warnings.update({message: keys.get(message) for message in given})

    def objective(self, trajectory: Trajectory) -> float:
        """What is minimised. By default, the value that the solver reported."""
        return trajectory.objective

    def constraints(self, trajectory: Trajectory) -> Mapping[str, Any]:
        """For a derived model: named numbers or arrays, all of which must be at most 0."""
        return {}

    def check(self, trajectory: Trajectory) -> Iterable[Check]:
        """Measure an answer against the problem, without trusting the formulation."""
        raise InputError(f"{type(self).__name__} needs a `check` method to verify its answers")

    def auto(self) -> Any:
        """What `auto` runs: a solver's name, a table as in a solver file, or a list of them."""
        return self._default_solver()

    def refusal(self, method: str) -> str | None:
        """Why this instance cannot offer a formulation that its class has."""
        return None

    def explain_failure(self, run: Run) -> str:
        """What to tell the user when no answer passed the check."""
        if run.nearest_miss is None:
            return run.failure or "the solver found no answer"
        failed = [str(check) for check in run.nearest_miss.checks if not check.passed]
        return f"no answer passed the check; in the nearest, {'; '.join(failed)}"

    def annotate(self, trajectory: Trajectory) -> Mapping[str, Any]:
        """Further details of the final answer, too dear to work out for every candidate."""
        return {}

    def report(self, trajectory: Trajectory) -> Iterable[Table]:
        """The tables that show an answer."""
        return [details_table(trajectory.details)]

    @property
    def objective_unit(self) -> str:
        """The symbol that is printed beside the objective."""
        return ""

    def to_scenario(self) -> dict[str, Any]:
        """The scenario as JSON values, with the bodies of any catalogue written out."""
        with self._context():
            return {"kind": self._kind(), **self.model_dump(mode="json", exclude_none=True)}

    def replace(self, **changes: Any) -> Self:
        """A validated copy with other values, written as in a scenario file.

        With a new `epoch`, what was given as a date keeps its date, and what was given as a time
        since t = 0 keeps that time.
        """
        with within(keeps_dates=True):  # so that a new epoch moves no date
            fields = self.to_scenario() | changes
        for key in ("kind", *self._derived_keys() - changes.keys()):
            del fields[key]
        copy = type(self)(**fields)
        for message, cause in self._warnings.items():  # its files are not read again
            if cause and cause not in changes:
                copy._warnings.setdefault(message, cause)
        return copy

    @cached_property
    def _warnings(self) -> dict[str, str | None]:
        """Those given while it was built, each with the key that was being read, if one was."""
        return {}

    @cached_property
    def _faults(self) -> list[str]:
        """Why the scenario of a saved result would be refused today."""
        return []

    def _refuse(self, message: str) -> None:
        """For a scenario whose answer would be wrong, and which an earlier release solved."""
        if not context().is_old_result:
            raise InputError(message)
        self._faults.append(message)

    @property
    def _is_fleet(self) -> bool:
        """Whether its answers number their vehicles."""
        return False

    def _variant_formulations(self, run: Run, parent: ParentRun) -> Iterable[Formulation] | None:
        """Where to look for answers under a subclass's overrides, once the parent is solved.

        They are black boxes or timed graphs in the parent's terms, and the method may also offer
        answers itself. None stands for the parent's own graph or black box.
        """
        return None

    def _derived_keys(self) -> set[str]:
        """Those that `to_scenario` states, though their values were chosen from the other keys."""
        return set()

    def _assumptions(self) -> list[str]:
        """Lines for the head of a printed result."""
        return []

    def _doubt(self, trajectory: Trajectory) -> str | None:
        """Why the input is too coarse to bear an answer out, if it is."""
        return None

    def _calendar(self) -> Calendar | None:
        return None

    def _restore_time_scale(self, scale: str) -> None:
        """That in which the epoch of a saved result was first written."""

    def _telling_apart(self, answers: Sequence[Trajectory]) -> dict[str, list[str]]:
        """Columns to show beside the objectives of alternatives."""
        return {}

    def _burn_columns(self, trajectory: Trajectory) -> Columns:
        return trajectory.burn_columns()

    def _event_columns(self, trajectory: Trajectory) -> Columns:
        return trajectory.event_columns()

    def _flown_states(self, trajectory: Trajectory, times: Any, vehicle: int | None) -> Array:
        raise InputError(f"a {type(self).__name__} has no orbits, so there are no states of it")

    def _context(self) -> AbstractContextManager[None]:
        return within()

    def _kind(self) -> str:
        cls = type(self)
        if cls.__module__.startswith("rdvopt.models."):
            return cls.kind
        source = getattr(sys.modules.get(cls.__module__), "__file__", None) or "model.py"
        return f"{Path(source).name}:{cls.__name__}"

    def _default_solver(self) -> Any:
        first_reason = ""
        for method, solver in _DEFAULT_SOLVERS.items():
            if (reason := why_not(self, method)) is None:
                return solver
            first_reason = first_reason or reason
        if first_reason:
            raise Unsupported(f"no solver can take {type(self).__name__}: {first_reason}")
        raise InputError(
            f"{type(self).__name__} offers no formulation; "
            f"give it one of the methods {', '.join(_DEFAULT_SOLVERS)}"
        )

    @field_validator("*")
    @classmethod
    def _note_warned_key(cls, value: Any, field: ValidationInfo) -> Any:
        if (keys := context().warned_keys) is not None and field.field_name:
            for message in gathered_warnings():
                keys.setdefault(message, field.field_name)
        return value


def _depth(model: Model, name: str) -> int:
    classes, first = type(model).__mro__, vars(model).get("_parent_depth", 0) * (name in _OVERRIDES)
    return next(n for n in range(first, len(classes)) if name in vars(classes[n]))


def _formulation_depth(model: Model) -> int:
    return min(
        (_depth(model, name) for name in _DEFAULT_SOLVERS if hasattr(model, name)), default=0
    )


def overrides(model: Model) -> list[str]:
    """Which of the objective and the constraints a subclass changed after every formulation."""
    return [name for name in _OVERRIDES if _depth(model, name) < _formulation_depth(model)]


def parent_of(model: Model) -> Model:
    """A copy with the objective and the constraints that its formulations were written for."""
    parent = model.model_copy()
    vars(parent)["_parent_depth"] = _formulation_depth(model)
    for name in _OVERRIDES:
        vars(parent)[name] = partial(vars(type(model).__mro__[_depth(parent, name)])[name], parent)
    return parent


def only_adds_constraints(model: Model) -> bool:
    """Whether each of its answers is one of its parent's, at the same cost, so that bounds hold."""
    inherited = type(model).__mro__[_depth(parent_of(model), "constraints")]
    return overrides(model) == ["constraints"] and inherited is Model


def reads_overrides(method: Any) -> Any:
    """Marks a formulation's method, or `auto`, that follows a subclass's overrides by itself."""
    method.reads_overrides = True
    return method


def is_outdated(model: Model, method: str) -> bool:
    """Whether a subclass changed the objective or constraints after this method was written."""
    is_older = min(_depth(model, name) for name in _OVERRIDES) < _depth(model, method)
    return is_older and not hasattr(getattr(model, method), "reads_overrides")


def why_not(model: Model, method: str) -> str | None:
    """Why the model does not offer a formulation: None if it does, "" if it has no such method."""
    if not hasattr(model, method):
        return ""
    # A black box can be wrapped to follow the new objective; the others cannot.
    if method != "black_box" and is_outdated(model, method):
        return f"its `{method}` does not know the derived objective or constraints"
    return model.refusal(method)


def auto_solver(model: Model) -> Any:
    return model._default_solver() if is_outdated(model, "auto") else model.auto()
