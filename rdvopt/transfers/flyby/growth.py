"""Growing starts on a route, and what the growths teach of the cost from each stop to the end."""

from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.flyby.kernels.cost_to_go import DATES, PUMPS, SPEED_STEP, SPEEDS
from rdvopt.transfers.flyby.kernels.growth import NODE, BinTables, Tactics, grow_nodes
from rdvopt.transfers.flyby.kernels.route import ROW
from rdvopt.transfers.flyby.route import FlybyRoute

#: In steps of speed: the most that the cost to go differs between neighbours on each axis. A burn
#: could make up a difference of speed; the other two are guesses.
_SLOPES = 1.0, 1.0, 2.0
#: The most that a bin's guide rises, in orbital speeds, each time that its visits grow e times.
_NOVELTY, _FEW_VISITS = 0.03, 100


class Growth(NamedTuple):
    #: Best first.
    starts: Array
    #: As in `BinTables`.
    least: Array
    visits: Array


class Stem(NamedTuple):
    """The part of a route that a growth keeps: a point, up to one of its stops."""

    point: Array
    stop: int


class CostToGo:
    """Learnt by Bellman's rule from every leg that is sampled, so one stop further back a round."""

    def __init__(self, route: FlybyRoute) -> None:
        self._speed, count = route.speed, len(route.stops)
        self._least = np.full((count, SPEEDS, DATES, PUMPS), np.inf, np.float32)
        self._least[-1] = 0.0
        self._visits = np.zeros((count, SPEEDS, DATES, 1), np.float32)

    def learn(self, growth: Growth) -> None:
        np.minimum(self._least, growth.least.reshape(self._least.shape), out=self._least)
        self._visits += growth.visits.reshape(self._visits.shape)

    def ahead(self) -> Array:
        """The least cost to go, with each bin no dearer than its neighbours allow."""
        table = self._least.copy()
        for axis, slope in enumerate(_SLOPES, 1):
            rows, step = table.swapaxes(0, axis), slope * SPEED_STEP * self._speed
            for k in range(1, len(rows)):
                np.minimum(rows[k], rows[k - 1] + step, out=rows[k])
            for k in range(len(rows) - 2, -1, -1):
                np.minimum(rows[k], rows[k + 1] + step, out=rows[k])
        return table

    def guide(self, ahead: Array, rng: np.random.Generator) -> Array:
        """Some part of the cost to go, and a price on bins that are well known already.

        Without that price, the bins that were tried first would look best for ever.
        """
        known = np.where(np.isfinite(ahead), ahead, 0)
        known += _NOVELTY * self._speed * rng.random() * np.log1p(self._visits / _FEW_VISITS)
        return min(2 * rng.random(), 1.0) * known


def grow(
    route: FlybyRoute,
    tactics: Tactics,
    count: int,
    focus: Array | None = None,
    ahead: Array | None = None,
    guide: Array | None = None,
    stem: Stem | None = None,
) -> Growth:
    """Up to `count` starts, with each stop's date within its row of `focus`."""
    windows, shape = route.windows, (len(route.stops), SPEEDS * DATES * PUMPS)
    windows = windows if focus is None else np.clip(focus, windows[:, :1], windows[:, 1:])
    tables = BinTables(
        np.zeros(shape, np.float32) if ahead is None else ahead.reshape(shape),
        np.zeros(shape, np.float32) if guide is None else guide.reshape(shape),
        np.full(shape, np.inf, np.float32),
        np.zeros((shape[0], SPEEDS * DATES), np.float32),
    )
    nodes = np.zeros((len(windows), max(tactics.samples // 8, 64)), NODE)
    point, first = stem or Stem(np.zeros_like(route.upper), 0)
    nodes["rank"], nodes["rank"][first, 0] = np.inf, 0.0
    if first:
        before = route.flown(point)[first - 1]
        nodes["t"][first, 0], nodes["incoming"][first, 0] = before.end, before.excess_in
    grow_nodes(route.kernel, first, windows, tactics, tables, nodes)
    cells = np.argsort(nodes[-1]["rank"], kind="stable")[:count]
    cells = cells[np.isfinite(nodes[-1]["rank"][cells])]
    points = np.tile(point, (len(cells), 1))
    dates = route.dates(points)
    for k in range(len(windows) - 1, first, -1):
        path = nodes[k, cells]
        dates[:, k - 1], dates[:, k], cells = path["left"], path["t"], path["parent"]
        points[:, ROW * (k - 1) + 1 : ROW * k] = path["steering"]
    return Growth(route.redated(np.maximum(points, 0.0), dates), tables.least, tables.visits)
