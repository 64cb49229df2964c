"""What a porkchop can show, and the levels of its contours."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from rdvopt.core.errors import InputError, unknown
from rdvopt.core.trajectory import Array, Columns
from rdvopt.plots import scales
from rdvopt.plots.pair import Pair

#: By the name that asks for it, its column in `measures`.
SHOWN = {
    "cost": "objective",
    "c3": "c3",
    "arrival-speed": "arrival_v_infinity",
    "declination": "declination",
}
_even_levels: Any = MaxNLocator(14).tick_values
_ROUND = (1, 1.2, 1.4, 1.6, 1.8, 2, 2.25, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9)
#: The colours span at most this multiple of the least value; less where a planet's pull is priced.
_COLOURED, _COLOURED_WITH_ENDS = 10.0, 1.5


class Contours(NamedTuple):
    label: str
    #: In the unit of the label, as are the levels.
    values: Array
    levels: Array
    colours: str = "viridis_r"
    #: The side on which values lie beyond the levels.
    extend: str = "max"


def chosen(show: str | Sequence[str]) -> list[str]:
    names = [show] if isinstance(show, str) else list(show)
    for name in names or [""]:
        if name not in SHOWN:
            raise InputError(unknown("quantity to show", name, SHOWN))
    return list(dict.fromkeys(names))


def contours(pair: Pair, name: str, grid: Columns) -> Contours:
    if SHOWN[name] not in grid:
        raise InputError("a declination needs a planet to leave")
    mission, values, kept = pair.mission, grid[SHOWN[name]], grid["keeps_limits"]
    if name == "declination":
        return Contours("declination (deg)", values, np.arange(-90.0, 91, 10), "RdBu_r", "neither")
    if name == "c3" or (name == "cost" and pair.problem.aim == "c3"):
        label = scales.Scale(mission.unit("km²/s²"), 1.0).axis("C3")
        return Contours(label, values, _levels(values, kept, _COLOURED))
    if name == "cost" and pair.problem.aim == "delivered-mass":
        most = -float(np.nanmin(values[kept] if kept.any() else values, initial=-1.0))
        levels = _even_levels(0.3 * most, most)
        return Contours("delivered mass (kg)", -values, levels, "viridis", "min")
    ends = pair.leg.prices if name == "cost" else None
    is_parked = ends and ends.departure.escape_squared
    levels = _levels(values, kept, _COLOURED_WITH_ENDS if is_parked else _COLOURED)
    speed = scales.speed_scale(mission, levels[-1])
    label = speed.axis("Δv" if name == "cost" else "arrival speed")
    return Contours(label, values / speed.size, levels / speed.size)


def _levels(values: Array, kept: Array, coloured: float) -> Array:
    """Round values from the least up, closer together near it."""
    known = np.isfinite(values)
    shown = values[known & kept] if (known & kept).any() else values[known]
    if not shown.any():
        return np.array([0.0, 1.0])
    high = float(np.percentile(shown, 90))
    low = max(float(shown.min()), 1e-3 * high, 1e-12)
    if not shown.min():  # some flights are free
        return _even_levels(0.0, np.percentile(shown[shown > 0], 30))
    high = min(max(high, low * (1 + 1e-9)), coloured * low)
    if high < 3 * low:
        return _even_levels(low, high)
    ladder = np.outer(10.0 ** (np.floor(np.log10(low)) + np.arange(3)), _ROUND).ravel()
    return ladder[max(np.searchsorted(ladder, low) - 1, 0) : np.searchsorted(ladder, high) + 1]
