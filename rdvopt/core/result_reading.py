"""From the JSON of a result file to a `Result` that holds all of it."""

import math
from collections.abc import Mapping
from typing import Any, get_args

from rdvopt.core.checks import Check
from rdvopt.core.errors import InputError, unknown
from rdvopt.core.model import Model
from rdvopt.core.proof import Proof
from rdvopt.core.result import Result, Status
from rdvopt.core.result_format import leaves, read_trajectory

_NUMBER, _NULL = (int, float), type(None)
_REQUIRED = object()


def read_result(saved: Mapping[str, Any], model: Model) -> Result:
    """Of a file in today's format, and the model of its scenario."""
    try:
        result = _result(saved, model)
        _require_whole(saved, result)
    except KeyError as error:
        raise InputError(f"the key {error} is missing") from None
    except (TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"the result is damaged: {error}") from None
    return result


def _result(saved: Mapping[str, Any], model: Model) -> Result:
    status, solver = saved["status"], _get(saved, "solver", dict)
    if status not in get_args(Status):
        raise ValueError(unknown("status", status, get_args(Status)))
    _get(solver, "solver", str)
    proof = _get(saved, "proof", (dict, _NULL), None)
    return Result(
        model=model,
        solver=solver,
        seed=_get(saved, "seed", int),
        status=status,
        trajectory=read_trajectory(saved) if status in ("optimal", "feasible") else None,
        alternatives=[
            read_trajectory(other, f"alternatives[{k}]")
            for k, other in enumerate(_get(saved, "alternatives", list, []))
        ],
        checks=[_check(check) for check in _get(saved, "checks", list, [])],
        proof=None if proof is None else _proof(proof, status),
        message=_get(saved, "message", str, ""),
        statistics=_get(saved, "statistics", dict, {}),
        versions=_get(saved, "versions", dict, {}),
        found_by=_get(saved, "found_by", (str, _NULL), None),
        warnings=tuple(map(str, _get(saved, "warnings", list, []))),
    )


def _get(table: Mapping[str, Any], key: str, kind: Any, default: Any = _REQUIRED) -> Any:
    value = table[key] if default is _REQUIRED else table.get(key, default)
    if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
        raise ValueError(f"{key} cannot be {value!r:.60}")
    return value


def _number(table: Mapping[str, Any], key: str, null: float | None) -> Any:
    """JSON has no infinity, so `null` says what stands for one."""
    value = _get(table, key, (*_NUMBER, _NULL))
    return null if value is None else float(value)


def _proof(saved: Mapping[str, Any], status: str) -> Proof:
    bound = _number(saved, "bound", math.inf if status == "infeasible" else -math.inf)
    return Proof(
        _get(saved, "over", str), bound, _number(saved, "value", None), status == "optimal"
    )


def _check(saved: Mapping[str, Any]) -> Check:
    at_least = _get(saved, "at_least", bool)
    passing = math.inf if at_least else -math.inf
    value, limit = _number(saved, "value", passing), _number(saved, "limit", -passing)
    name, unit = _get(saved, "name", str), _get(saved, "unit", str)
    return Check(name, value, limit, unit, at_least, _number(saved, "scale", None))


def _require_whole(saved: Mapping[str, Any], result: Result) -> None:
    """What the result does not hold, no check would see. The model has judged the scenario."""
    again = result.to_dict()
    if "dynamics" in again["scenario"].keys() - saved["scenario"].keys():
        raise KeyError("scenario.dynamics")
    differing = [key for key in saved if key != "scenario" and saved[key] != again.get(key)]
    held = dict(leaves({key: again.get(key) for key in differing}))
    for place, value in leaves({key: saved[key] for key in differing}):
        if place not in held:
            raise ValueError(f"{place:.60} does not belong in this {result.status} result")
        if value != held[place]:
            raise ValueError(f"{place} is {value!r:.60}, and should be {held[place]!r:.60}")
