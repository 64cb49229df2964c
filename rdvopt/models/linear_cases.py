"""A rendezvous's `objective` and `constraints` as linear cases, which intervals can bound."""

import math
from fractions import Fraction
from functools import partial
from typing import Any, NoReturn

import numpy as np

from rdvopt.core.candidates import merit
from rdvopt.core.checks import LIMIT_TOLERANCE
from rdvopt.core.model import Model
from rdvopt.core.trajectory import Array, Encounter, Impulse, Trajectory
from rdvopt.numerics.piecewise import NotLinear, Region, pieces

_PROBES = 100


class _Known:
    """Stands for a part of an answer. To read any other field ends the reading."""

    def __init__(self, **fields: Any) -> None:
        vars(self).update(fields)

    def __getattr__(self, name: str) -> NoReturn:
        raise NotLinear(f"it reads `{name}`")


def linear_cases(model: Model, target: str, horizon: float) -> Array | str:
    """As `rendezvous_enclosure` takes them; or else why the model's methods cannot be so read."""
    zero, end = Fraction(), Fraction(horizon)
    forward = (zero, Fraction(1), Fraction(-1), zero, zero), True
    dates, cases = Region([(zero, zero), (end, end), (zero, end)], [forward]), []
    try:
        for whole, (objective, *constraints) in pieces(partial(_values, model, target), 4, dates):
            region: Region | None = whole
            for constant, *slopes in constraints:
                region = region and region.where((constant - Fraction(LIMIT_TOLERANCE), *slopes))
            if region:
                cases.append(
                    [objective, *(limit[0] for limit in region.limits if limit != forward)]
                )
    except NotLinear as error:
        return str(error)
    except Exception as error:  # the user's code, on symbols that it was not written for
        return f"on symbols it raises {type(error).__name__}: {error!s:.100}"
    cases = cases or [[(zero,) * 5, (end, *(zero,) * 4)]]  # one that never holds
    rows = np.zeros((len(cases), max(map(len, cases)), 5))
    for own, case in zip(rows, cases, strict=True):
        own[: len(case)] = case
    if (rows[..., 3:] < 0).any():
        return "it favours a larger burn, or compares the sizes of two"
    return rows if _agree(model, target, horizon, rows) else "it treats numbers unlike symbols"


def _values(model: Model, target: str, departure: Any, arrival: Any, *sizes: Any) -> list[Any]:
    burn = partial(_Known, duration=None, vehicle=None)
    answer: Any = _Known(
        impulses=[
            burn(t=t, end=t, size=s) for t, s in zip((departure, arrival), sizes, strict=True)
        ],
        encounters=[_Known(body=target, t=arrival, vehicle=None)],
        samples=None,
        delta_v=sum(sizes),
        duration=arrival,
    )
    objective = model.objective(answer)
    if isinstance(objective, float) and objective == math.inf:  # which forbids the answer
        return [0.0, 1.0]
    named = model.constraints(answer).values()
    return [objective, *(each for value in named for each in np.ravel(np.array(value, object)))]


def _agree(model: Model, target: str, horizon: float, cases: Array) -> bool:
    """Whether each of some made-up answers that keeps the constraints has a case, at its cost."""
    rng, axis = np.random.default_rng(0), np.eye(3)[0]
    for _ in range(_PROBES):
        times, sizes = np.sort(rng.uniform(0, horizon, 2)), 10 ** rng.uniform(-3, 1, 2)
        burns = [Impulse(t, axis, size * axis) for t, size in zip(times, sizes, strict=True)]
        violation, objective = merit(model, Trajectory(burns, [Encounter(target, burns[1].t)]))
        values = cases @ [1.0, *times, *sizes]
        costs = values[(values[:, 1:] <= 0).all(axis=1), 0]
        if not (violation or np.isclose(costs, objective, rtol=1e-9, atol=1e-12).any()):
            return False
    return True
