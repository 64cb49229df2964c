"""The numbers of a porkchop: at any points, on a grid, and for the best flight of each day."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rdvopt.astro.arcs.rules import ANY_SPEED, EndPrices
from rdvopt.core.dates import Calendar
from rdvopt.core.errors import InputError
from rdvopt.core.model import Model
from rdvopt.core.result import Result
from rdvopt.core.trajectory import Array, Columns
from rdvopt.core.units import DAY
from rdvopt.plots.pair import Pair, choose_pair
from rdvopt.reports.tables import direction, equator_of
from rdvopt.transfers.two_burn.kernels.costs import COST, MERIT, TURNS, VIOLATION
from rdvopt.transfers.two_burn.transfer import MILD, TwoBurnTransfer

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS, _MOST_DAYS = 2_000_000, 20_000
#: The default step is a day, unless that gives fewer or more lines than these.
_LINES = 20, 1200
#: In orbital speeds: an arc that costs so much more than a forbidden one is no way round it.
_DETOUR = 0.25
#: Flight times tried for one departure: at least, and for each radian of the faster body.
_FEWEST_FLIGHTS, _FLIGHTS_IN_A_RADIAN, _MINIMA_FOLLOWED = 200, 12, 4


def measures(pair: Pair, points: Array, has_speeds: bool = True, is_map: bool = True) -> Columns:
    """Of the cheapest arc at each row (departure, flight time); NaN where there is none."""
    leg, (departures, flights) = pair.leg, points.T
    arrivals, hair = departures + flights, 1e-12 * leg.horizon
    timely = np.flatnonzero((flights > 0) & (arrivals <= leg.horizon + hair))
    arcs = _mapped_arcs(leg, points[timely]) if is_map else leg.cheapest(points[timely])
    timely, arcs = (each[np.isfinite(arcs[:, COST])] for each in (timely, arcs))
    found = {"objective": pair.problem.objective_of(arcs[:, COST])}
    if has_speeds:
        leaving, arriving = leg.excesses(points[timely], arcs)
        found["c3"] = _c3(pair, departures[timely], leaving)
        if (axes := equator_of(pair.mission, pair.problem.origin.body)) is not None:
            angles = np.degrees(direction(leaving, axes))
            found["declination"], found["right_ascension"] = angles
        found["arrival_v_infinity"] = np.linalg.norm(arriving, axis=1)
        found["revolutions"] = arcs[:, TURNS]
    columns: Columns = {key: np.full(len(points), math.nan) for key in found}
    for key, values in found.items():
        columns[key][timely] = values
    kept = np.zeros(len(points), bool)
    kept[timely] = arcs[:, VIOLATION] == 0
    kept &= (leg.earliest - hair <= departures) & (departures <= leg.latest + hair)
    kept &= (pair.shortest - hair <= flights) & (flights <= leg.longest + hair)
    kept &= arrivals >= leg.earliest_arrival - hair
    return columns | {"keeps_limits": kept}


def _c3(pair: Pair, departures: Array, excess: Array) -> Array:
    """About the body that is left; or, if that is a mere satellite, about its planet."""
    mission, origin = pair.mission, pair.problem.origin
    if not mission.is_satellite(origin):
        return np.sum(excess**2, axis=1)
    states = mission.states(origin.body, departures)
    radii = np.linalg.norm(states[:, :3], axis=1)
    return np.sum((states[:, 3:] + excess) ** 2, axis=1) - 2 * mission.mu / radii


def _mapped_arcs(leg: TwoBurnTransfer, points: Array) -> Array:
    """Where the ends' limits leave only a wild detour, the ordinary arc, marked as forbidden.

    Some retrograde arc nearly always keeps a limit on declination, and would hide that limit.
    """
    arcs = leg.cheapest(points)
    if not any(end.max_sine < 1.0 or end.max_speed < ANY_SPEED for end in leg.prices or ()):
        return arcs
    free = EndPrices(*(end._replace(max_sine=1.0, max_speed=ANY_SPEED) for end in leg.prices or ()))
    ordinary = replace(leg, prices=free).cheapest(points)
    is_detour = arcs[:, COST] > ordinary[:, COST] + _DETOUR * leg.speed
    ordinary[:, VIOLATION] = 1.0
    return np.where((is_detour | (arcs[:, VIOLATION] > 0))[:, None], ordinary, arcs)


def grid_columns(pair: Pair) -> Columns:
    axes = [_lines(pair, side, _MOST_ROWS) for side in pair.window]
    if math.prod(map(len, axes)) > _MOST_ROWS:
        raise InputError(f"step: the grid would have over {_MOST_ROWS:,} rows; give a longer one")
    points = pair.points(*axes).swapaxes(0, 1).reshape(-1, 2)
    least, most = np.array(pair.flights) * [1 - 1e-12, 1 + 1e-12]
    return _table(pair, points[(least <= points[:, 1]) & (points[:, 1] <= most)])


def period_points(pair: Pair) -> Array:
    """Each departure with its best flight time, which is NaN where none keeps the limits."""
    leg, departures = pair.leg_in_view(), _lines(pair, pair.window[0], _MOST_DAYS)
    least = max(pair.flights[0], pair.shortest, leg.shortest)
    shortest = np.maximum(least, leg.earliest_arrival - departures)
    longest = np.minimum(leg.longest, leg.horizon - departures)
    longest[(departures < leg.earliest) | (departures > leg.latest)] = 0.0
    flights = _best_flights(leg, departures, np.column_stack([shortest, longest]))
    return np.column_stack([departures, flights])


def period_columns(pair: Pair) -> Columns:
    columns = _table(pair, period_points(pair), is_map=False)
    del columns["keeps_limits"]
    return columns


def porkchop_table(
    subject: Model | Result,
    origin: str | None = None,
    target: str | None = None,
    departure: Sequence[Any] | None = None,
    flight_time: Sequence[Any] | None = None,
    *,
    arrival: Sequence[Any] | None = None,
    against: str | None = None,
    step: Any = None,
) -> "pd.DataFrame":
    """The grid of `porkchop`, with a row for each departure and flight time, `step` apart.

    `departure` and `arrival` are dates in the time scale of the epoch, or else seconds. The other
    columns are `flight_time` (s), `objective`, `c3` (km2/s2), `arrival_v_infinity` (km/s),
    `revolutions`, `keeps_limits`, and from a planet `declination` and `right_ascension` (deg).
    """
    import pandas as pd

    pair = choose_pair(subject, origin, target, departure, flight_time, arrival, against, step)
    return pd.DataFrame(grid_columns(pair))


def launch_period(
    subject: Model | Result,
    origin: str | None = None,
    target: str | None = None,
    departure: Sequence[Any] | None = None,
    flight_time: Sequence[Any] | None = None,
    *,
    arrival: Sequence[Any] | None = None,
    step: Any = None,
) -> "pd.DataFrame":
    """The best two-burn flight for each day of departure, in the columns of `porkchop_table`.

    A day on which no flight keeps the limits has no row.
    """
    import pandas as pd

    pair = choose_pair(subject, origin, target, departure, flight_time, arrival, step=step)
    return pd.DataFrame(period_columns(pair))


def _lines(pair: Pair, ends: Array, most: int) -> Array:
    size, span = pair.step, float(np.ptp(ends))
    if size is None:
        days = span / DAY if pair.mission.unit("s") else 0.0
        size = DAY * math.ceil(days / _LINES[1]) if days >= _LINES[0] else span / 200
    if span / size > most:
        raise InputError(f"step: that is over {most:,} lines; give a longer one")
    # A leap second, or the wobble of TDB, must not cost the last line.
    return np.minimum(ends[0] + size * np.arange(int(span / size + 1e-4) + 1), ends[1])


def _table(pair: Pair, points: Array, is_map: bool = True) -> Columns:
    departures, flights = points.T
    columns = {"departure": departures, "arrival": departures + flights, "flight_time": flights}
    columns |= measures(pair, points, is_map=is_map)
    columns = {key: values[np.isfinite(columns["objective"])] for key, values in columns.items()}
    if calendar := Calendar.of(pair.mission.epoch):
        for key in ("departure", "arrival"):
            # Rounded to the second, or midnight may fall on the day before.
            dates = calendar.dates(columns[key]) + np.timedelta64(500, "ms")
            columns[key] = dates.astype("M8[s]")
    return columns | {"revolutions": columns["revolutions"].astype(int)}


def _best_flights(leg: TwoBurnTransfer, departures: Array, flights: Array) -> Array:
    """For each departure the best flight time within its row of `flights`, or NaN if none is."""
    best, least = np.full(len(departures), math.nan), np.full(len(departures), math.inf)
    starts, rows = [np.empty((0, 2))], [np.empty(0, int)]
    for row, (departure, (shortest, longest)) in enumerate(zip(departures, flights, strict=True)):
        if shortest <= longest:
            count = _FLIGHTS_IN_A_RADIAN * (longest - shortest) / leg.radian_times.min()
            times = np.linspace(shortest, longest, max(int(count), _FEWEST_FLIGHTS))
            scan = np.column_stack([np.full(len(times), departure), times])
            for merits in (leg.cheapest(scan, MILD)[:, MERIT], leg.cheapest(scan)[:, MERIT]):
                padded = np.concatenate([[math.inf], merits, [math.inf]])
                low = np.flatnonzero((merits < padded[:-2]) & (merits <= padded[2:]))
                starts.append(scan[low[np.argsort(merits[low])[:_MINIMA_FOLLOWED]]])
                rows.append(np.full(len(starts[-1]), row))
    of = np.concatenate(rows)
    lower, upper = (np.column_stack([departures[of], side[of]]) for side in flights.T)
    points, costs, broken = leg.descend(np.concatenate(starts), lower, upper)
    for row, point, cost in zip(of, points, np.where(broken == 0, costs, math.inf), strict=True):
        if cost < least[row]:
            best[row], least[row] = point[1], cost
    return best
