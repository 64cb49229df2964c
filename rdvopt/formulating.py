"""A model's formulations, for use in other people's tools."""

from typing import Any

from rdvopt.core.errors import InputError, Unsupported, unknown
from rdvopt.core.formulations import Milp, Nlp
from rdvopt.core.model import Model
from rdvopt.core.run import Run
from rdvopt.solvers.matching import formulations


def formulate(model: Model, kind: str) -> Any:
    """The whole Pyomo model of a model's "nlp" or "milp", to print, extend or write to a file."""
    kinds = {formulation.method: formulation for formulation in (Nlp, Milp)}
    if kind not in kinds:
        raise InputError(unknown("formulation", kind, kinds))
    try:
        problem: Any = next(formulations(model, (kinds[kind],), Run(model, aided=False)))
    except (Unsupported, StopIteration) as error:
        raise Unsupported(f"{type(model).__name__} has no {kind}: {error}") from None
    problem.apply(next(iter(problem.starts), {}))
    return problem.model
