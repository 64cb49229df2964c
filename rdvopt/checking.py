"""Checking a saved result: its answer, and all that it states."""

import math

from rdvopt.core.checks import Check, holds
from rdvopt.core.errors import InputError
from rdvopt.core.formulations import WHOLE_PROBLEM
from rdvopt.core.judging import all_checks
from rdvopt.core.result import Result


def check(result: Result) -> tuple[Check, ...]:
    """Re-fly a result's answer, and measure it against its scenario and its own claims."""
    model, trajectory = result.model, result.trajectory
    if trajectory is None:
        raise InputError(f"the result is {result.status}: it holds no answer to check")
    objective = model.objective(trajectory)
    error = abs(objective - trajectory.objective)
    stated = Check("error in the stated objective", error, 1e-9 * abs(objective) + 1e-15)
    checks, proof = (*all_checks(model, trajectory), stated), result.proof
    if result.pole is not None and all(check.passed for check in checks):
        true = model.annotate(trajectory).get("pole", [math.nan] * 3)
        checks += (Check("error in the stated pole", math.dist(result.pole, true), 1e-12),)
    if result.status == "optimal":
        proved = proof is not None and proof.over == WHOLE_PROBLEM
        checks += (holds("an optimal result has a proof", proved),)
    return checks
