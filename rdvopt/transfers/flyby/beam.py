"""Beam searches for starts on a flyby sequence, and the cost to go that they estimate."""

from typing import NamedTuple

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.flyby.kernels.beam import (
    DATES,
    NODE,
    PUMPS,
    SPEED_STEP,
    SPEEDS,
    BinTables,
    SamplingOptions,
    fill_beam,
)
from rdvopt.transfers.flyby.kernels.sequence import ROW
from rdvopt.transfers.flyby.sequence import FlybySequence

#: In steps of speed: the most that the cost to go differs between neighbours on each axis. A burn
#: could make up a difference of speed; the other two are guesses.
_LIPSCHITZ = 1.0, 1.0, 2.0
#: The most that a bin's heuristic rises, in orbital speeds, each time that its visits grow e times.
_EXPLORATION, _FEW_VISITS = 0.03, 100


class BeamResult(NamedTuple):
    #: Best first.
    starts: Array
    #: As in `BinTables`.
    least: Array
    visits: Array


class Prefix(NamedTuple):
    """The part of a sequence that a beam search keeps: a point, up to one of its stops."""

    point: Array
    stop: int


class CostToGo:
    """By value iteration on every leg that is sampled, so one stop further back a round."""

    def __init__(self, sequence: FlybySequence) -> None:
        self._speed, count = sequence.speed, len(sequence.stops)
        self._least = np.full((count, SPEEDS, DATES, PUMPS), np.inf, np.float32)
        self._least[-1] = 0.0
        self._visits = np.zeros((count, SPEEDS, DATES, 1), np.float32)

    def update(self, beam: BeamResult) -> None:
        np.minimum(self._least, beam.least.reshape(self._least.shape), out=self._least)
        self._visits += beam.visits.reshape(self._visits.shape)

    def cost_to_go(self) -> Array:
        """The least cost to go, with each bin no dearer than its neighbours allow."""
        table = self._least.copy()
        for axis, slope in enumerate(_LIPSCHITZ, 1):
            rows, step = table.swapaxes(0, axis), slope * SPEED_STEP * self._speed
            for k in range(1, len(rows)):
                np.minimum(rows[k], rows[k - 1] + step, out=rows[k])
            for k in range(len(rows) - 2, -1, -1):
                np.minimum(rows[k], rows[k + 1] + step, out=rows[k])
        return table

    def heuristic(self, cost_to_go: Array, rng: np.random.Generator) -> Array:
        """Some part of the cost to go, and a price on bins that are well known already.

        Without that price, the bins that were tried first would look best for ever.
        """
        known = np.where(np.isfinite(cost_to_go), cost_to_go, 0)
        known += _EXPLORATION * self._speed * rng.random() * np.log1p(self._visits / _FEW_VISITS)
        return min(2 * rng.random(), 1.0) * known


def beam_search(
    sequence: FlybySequence,
    options: SamplingOptions,
    count: int,
    cost_to_go: Array | None = None,
    heuristic: Array | None = None,
    focus: Array | None = None,
    prefix: Prefix | None = None,
) -> BeamResult:
    """Up to `count` starts, with each stop's date within its row of `focus`."""
    windows, shape = sequence.windows, (len(sequence.stops), SPEEDS * DATES * PUMPS)
    windows = windows if focus is None else np.clip(focus, windows[:, :1], windows[:, 1:])
    tables = BinTables(
        np.zeros(shape, np.float32) if cost_to_go is None else cost_to_go.reshape(shape),
        np.zeros(shape, np.float32) if heuristic is None else heuristic.reshape(shape),
        np.full(shape, np.inf, np.float32),
        np.zeros((shape[0], SPEEDS * DATES), np.float32),
    )
    nodes = np.zeros((len(windows), max(options.samples // 8, 64)), NODE)
    point, first = prefix or Prefix(np.zeros_like(sequence.upper), 0)
    nodes["rank"], nodes["rank"][first, 0] = np.inf, 0.0
    if first:
        before = sequence.flown(point)[first - 1]
        nodes["t"][first, 0], nodes["incoming"][first, 0] = before.end, before.excess_in
    fill_beam(sequence.kernel, first, windows, options, tables, nodes)
    cells = np.argsort(nodes[-1]["rank"], kind="stable")[:count]
    cells = cells[np.isfinite(nodes[-1]["rank"][cells])]
    points = np.tile(point, (len(cells), 1))
    dates = sequence.dates(points)
    for k in range(len(windows) - 1, first, -1):
        path = nodes[k, cells]
        dates[:, k - 1], dates[:, k], cells = path["left"], path["t"], path["parent"]
        points[:, ROW * (k - 1) + 1 : ROW * k] = path["dsm"]
    return BeamResult(sequence.redated(np.maximum(points, 0.0), dates), tables.least, tables.visits)
