"""What flown legs have shown of the estimates near them."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rdvopt.transfers.records import DatedBodies, Survey


class Lesson(NamedTuple):
    origin: int
    destination: int
    departure: float
    arrival: float
    #: What the flight cost beyond its estimate; infinite if there was none.
    error: float
    #: It holds for legs of the pair whose two dates together are within this time of its own.
    reach: float


def learn(lessons: list[Lesson], leg: tuple[int, int, float, float], error: float) -> None:
    """Each failure of a pair rules out four times as much of it as the one before."""
    failures = sum(known[:2] == leg[:2] and known.error == math.inf for known in lessons)
    reach = (leg[3] - leg[2]) * (0.5 * 4**failures if error == math.inf else 1.0)
    lessons.append(Lesson(*leg, error, reach))


def corrections(lessons: Sequence[Lesson], starts: DatedBodies, ends: DatedBodies) -> np.ndarray:
    """To each leg's estimate: infinite near a failure, or else the error of the nearest flight."""
    errors, nearest = np.zeros(len(starts.body)), np.ones(len(starts.body))
    for lesson in lessons:
        rows = np.flatnonzero((starts.body == lesson.origin) & (ends.body == lesson.destination))
        away = np.abs(starts.time[rows] - lesson.departure) + np.abs(
            ends.time[rows] - lesson.arrival
        )
        away = away / lesson.reach - (lesson.error == math.inf)
        closer = away < (0.0 if lesson.error == math.inf else nearest[rows])
        errors[rows[closer]], nearest[rows[closer]] = lesson.error, away[closer]
    return errors


def corrected_survey(
    survey: Callable[[DatedBodies, DatedBodies], Survey],
    lessons: Sequence[Lesson],
    starts: DatedBodies,
    ends: DatedBodies,
) -> Survey:
    found, errors = survey(starts, ends), corrections(lessons, starts, ends)
    failed = np.isinf(errors)
    costs = np.maximum(found.cost + np.where(failed, 0.0, errors), 0.0)
    return found._replace(cost=costs, violation=found.violation + failed)
