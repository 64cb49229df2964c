"""From a name, a table or a solver file to a solver, or to several in turn."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, PlainValidator

from rdvopt import solvers
from rdvopt.core.errors import InputError, unknown
from rdvopt.core.fields import context, within
from rdvopt.core.solver import Solver
from rdvopt.io.text import read_toml
from rdvopt.io.user_code import load_class, names_code

ENTRY_POINT_GROUP = "rdvopt.solvers"
#: Solvers written "family:member", with the field that the member fills and one to list.
_FAMILIES = {"pygmo": ("algorithm", "sade"), "pyomo": ("backend", "appsi_highs")}


def as_solver(given: Any) -> Solver:
    if isinstance(given, Solver):
        return given
    if isinstance(given, list | tuple):
        return _from_table({"solver": "chain", "steps": given})
    if isinstance(given, Mapping):
        return _from_table(given)
    if isinstance(given, os.PathLike) or (isinstance(given, str) and given.endswith(".toml")):
        return _from_file(context().folder / given)
    if isinstance(given, str):
        return _from_table({"solver": given})
    raise InputError(f"a solver is a name, a .toml file or a Solver object, not {given!r:.60}")


def _from_file(path: Path) -> Solver:
    table = read_toml(path)
    try:
        with within(folder=path.parent):
            return _from_table(table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: its steps lead back to itself") from None


def _from_table(table: Mapping[str, Any]) -> Solver:
    options = dict(table)
    name = options.pop("solver", None)
    if not isinstance(name, str):
        raise InputError('solver is missing; name one, like solver = "ipopt"')
    family, colon, member = name.partition(":")
    if colon and family in _FAMILIES and name not in solvers.BUILT_IN:
        name = family
        options[_FAMILIES[family][0]] = member
    cls = _solver_class(name)
    try:
        return cls(**options)
    except InputError as error:
        raise InputError(f"solver {name}: {error}") from None


def _solver_class(name: str) -> type[Solver]:
    if names_code(name):
        return load_class(name, context().folder, Solver)
    if name in solvers.BUILT_IN:
        return getattr(solvers, solvers.BUILT_IN[name][1])
    installed = _entry_points()
    if name not in installed:
        raise InputError(unknown("solver", name, solver_names()))
    try:
        return installed[name].load()
    except Exception as error:
        raise InputError(f"the installed solver {name!r} does not load: {error}") from error


def _entry_points() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


def solver_names() -> list[str]:
    """A name for every solver that needs no options, and one member of each family."""
    names = [name for name in solvers.BUILT_IN if name != "chain"]
    built_in = [f"{name}:{_FAMILIES[name][1]}" if name in _FAMILIES else name for name in names]
    return built_in + sorted(_entry_points())


_Step = Annotated[Any, PlainValidator(as_solver), PlainSerializer(lambda step: step.to_table())]


class Auto(Solver):
    """The pipeline that the model names as its best."""

    name = "auto"


class Chain(Solver):
    """Solvers run in turn on one budget, each starting from the best so far."""

    name = "chain"

    #: The solvers, each a name, a table or a solver file.
    steps: tuple[_Step, ...] = Field(min_length=1)
