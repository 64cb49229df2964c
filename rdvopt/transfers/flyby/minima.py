"""The minima known on one route."""

import math
from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.flyby.route import FlybyRoute

#: In radians of each body's motion: minima whose dates are all closer are one.
SAME_DATES = 0.3
#: In orbital speeds: the weight of a broken limit.
_PENALTY = 10.0
_KEPT = 40


class Minimum(NamedTuple):
    merit: float
    point: Array
    dates: Array


class Minima:
    def __init__(self, route: FlybyRoute) -> None:
        self.route = route
        #: Finished ones, the cheapest first.
        self.known: list[Minimum] = []
        self._dates = np.empty((0, len(route.stops)))
        #: For each stop, the cheapest in each radian of its dates, finished or not.
        self._niches: list[dict[int, Minimum]] = [{} for _ in route.stops]

    @property
    def best(self) -> float:
        return self.known[0].merit if self.known else math.inf

    def merits(self, values: Array) -> Array:
        return values[:, 0] + _PENALTY * self.route.speed * values[:, 1]

    def twin(self, dates: Array) -> Minimum | None:
        is_twin = self._are_twins(dates[None])[0]
        return self.known[is_twin.argmax()] if is_twin.any() else None

    def unknown(self, points: Array) -> Array:
        """Those that are not at the dates of a known minimum."""
        return points[~self._are_twins(self.route.dates(points)).any(axis=1)]

    def add(self, new: Minimum) -> None:
        self.add_to_niches(new)
        twin = self.twin(new.dates)
        if new.merit < (twin.merit if twin else math.inf):
            others = [each for each in self.known if each is not twin]
            self.known = sorted([*others, new], key=_merit)[:_KEPT]
            self._dates = np.array([each.dates for each in self.known])

    def add_to_niches(self, new: Minimum) -> None:
        radians = (new.dates / self.route.stops["radian_time"]).astype(int).tolist()
        for niches, radian in zip(self._niches, radians, strict=True):
            if new.merit < (niches[radian].merit if radian in niches else math.inf):
                niches[radian] = new

    def drawn(self, count: int, rng: np.random.Generator) -> list[Minimum]:
        """The chance of each falls as one over its rank.

        Half the time they come from one stop's niches, since the cheapest often share most legs.
        """
        pool = self.known
        if rng.random() < 0.5:
            pool = sorted(self._niches[rng.integers(len(self._niches))].values(), key=_merit)
        return [pool[int((len(pool) + 1) ** share) - 1] for share in rng.random(count)]

    def _are_twins(self, dates: Array) -> Array:
        near = SAME_DATES * self.route.stops["radian_time"]
        return (abs(dates[:, None] - self._dates) < near).all(axis=2)


def _merit(minimum: Minimum) -> float:
    return minimum.merit
