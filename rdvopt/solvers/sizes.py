"""Limits on the sizes of solvers, past which one would only run out of memory."""

from typing import Annotated

from pydantic import Field

from rdvopt.core.errors import InputError
from rdvopt.core.fields import Count
from rdvopt.core.formulations import BlackBox

Islands = Annotated[Count, Field(gt=0, le=1000)]
Population = Annotated[Count, Field(le=100_000)]
Starts = Annotated[Count, Field(gt=0, le=100_000)]
#: The most numbers that a solver's points may hold together. A search keeps several copies.
MOST_NUMBERS = 50_000_000


def require_room(solver: str, points: int, problem: BlackBox) -> None:
    if points * len(problem.lower) > MOST_NUMBERS:
        raise InputError(
            f"solver {solver}: {points:,} points of {len(problem.lower):,} variables are too "
            f"many; together they may hold {MOST_NUMBERS:,} numbers"
        )
