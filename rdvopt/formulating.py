"""A model's formulations, for use in other people's tools."""

from typing import Any

from rdvopt.core.errors import InputError, Unsupported, unknown
from rdvopt.core.formulations import BlackBox, Milp, Nlp
from rdvopt.core.model import Model
from rdvopt.core.run import Run
from rdvopt.solvers.matching import formulations


def formulate(model: Model, kind: str) -> Any:
    """A model's "nlp" or "milp" as a whole Pyomo model, or its "black_box" as a `BlackBox`.

    Of a model that yields several, it is the first.
    """
    if not isinstance(model, Model):
        raise InputError(f"a model is needed, not {model!r:.60}; read a file with rdvopt.load")
    kinds = {formulation.method: formulation for formulation in (Nlp, Milp, BlackBox)}
    if kind not in kinds:
        raise InputError(unknown("formulation", kind, kinds))
    try:
        problem: Any = next(formulations(model, (kinds[kind],), Run(model, aided=False)))
    except (Unsupported, StopIteration) as error:
        raise Unsupported(f"{type(model).__name__} has no {kind}: {error}") from None
    if isinstance(problem, BlackBox):
        return problem
    problem.apply(next(iter(problem.starts), {}))
    return problem.model
