"""From a catalogue's rows of one body at many dates to its tables of states."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from rdvopt.catalogues.readers.orbits import Evaluated, Stretch
from rdvopt.core.dates import format_date
from rdvopt.core.errors import InputError
from rdvopt.core.trajectory import Array
from rdvopt.core.units import DAY
from rdvopt.dynamics.conics import coasted
from rdvopt.dynamics.state_table import StateTable, sampled

#: Parts of the distance: within which rows are on one conic, and two segments are one motion.
_ONE_CONIC, _ONE_MOTION = 1e-7, 1e-6
#: The revolutions of an SPK's body that are sampled, before and after t = 0.
_BEFORE, _AFTER = 2, 1000


def with_rows(stretches: list[Stretch], start: float, mu: float) -> list[Stretch]:
    """An SPK has no rows, so it is sampled, around the date `start` if it is long."""
    if not isinstance(first := stretches[0].orbits, Evaluated):
        return stretches
    radius = np.linalg.norm(first.function(stretches[0].dates[:1])[0, :3])
    period = math.tau * math.sqrt(radius**3 / mu) / DAY
    reach = start - _BEFORE * period, start + _AFTER * period
    near = [own for own in stretches if own.dates[0] < reach[1] and own.dates[-1] > reach[0]]
    if not near:
        ends = stretches[0].dates[0], stretches[-1].dates[-1]
        raise InputError(f"t = 0 is outside its span, {' to '.join(map(format_date, ends))} TDB")
    return [_sampled(own, np.clip(own.dates, *reach), mu) for own in near]


def _sampled(stretch: Stretch, span: Array, mu: float) -> Stretch:
    def states(times: Array) -> Array:
        return stretch.orbits.states(span[0] + times / DAY, mu)

    dates = span[0] + np.array(sampled(states, 0.0, (span[1] - span[0]) * DAY).times) / DAY
    return stretch._replace(dates=dates, rows=dates)


def is_one_conic(dates: Array, states: Array, mu: float) -> bool:
    """Rows that the check could not tell from one conic say no more than that conic does."""
    conic = coasted(np.tile(states[0], (len(dates), 1)), (dates - dates[0]) * DAY, mu)
    misses = np.linalg.norm((conic - states).reshape(-1, 2, 3), axis=2)
    return bool(np.all(misses < _ONE_CONIC * np.linalg.norm(conic.reshape(-1, 2, 3), axis=2)))


def require_one_object(tables: list[StateTable], mu: float, when: Callable[[float], str]) -> None:
    """Segments may overlap a little, as padding does, or where they agree."""
    for one, other in pairwise(sorted(tables, key=lambda table: table.span)):
        first, last = other.span[0], min(one.span[1], other.span[1])
        if last - first > 0.5 * min(end - begin for begin, end in (one.span, other.span)):
            times = np.linspace(first, last, 9)
            here, there = (table.at(times, mu)[:, :3] for table in (one, other))
            apart = np.linalg.norm(here - there, axis=1).max()
            if apart > _ONE_MOTION * np.linalg.norm(here[0]):
                raise InputError(
                    f"two segments of one name and identifier both cover {when(first)} to "
                    f"{when(last)}, up to {apart:.4g} km apart; give each object its own, or "
                    "remove the older segment"
                )
