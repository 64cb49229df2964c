"""The best of a transfer alone: over all dates, or for each of many departures."""

import math

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.two_burn.guesses import leg_guesses
from rdvopt.transfers.two_burn.kernels.costs import COST, MERIT, VIOLATION
from rdvopt.transfers.two_burn.transfer import MILD, TwoBurnTransfer

#: So many starts are always followed. So are all that cost up to a multiple of the best minimum,
#: plus a fraction of the orbital speed.
_FIRST_STARTS, _NEARLY_AS_GOOD, _MARGIN = 16, 1.3, 0.005
_FINISHED = 3
#: Flight times tried for one departure: at least, and for each radian of the faster body.
_FEWEST_FLIGHTS, _FLIGHTS_IN_A_RADIAN, _MINIMA_FOLLOWED = 200, 12, 4


def best_point(leg: TwoBurnTransfer) -> Array | None:
    """The optimum that a search from every start finds, sooner: other minima are not wanted."""
    points, costs = [np.empty((0, 2))], [np.empty(0)]

    def follow(starts: Array) -> None:
        if len(starts):
            reached, cost, broken = leg.descend(starts, hasty=True)
            points.append(reached)
            costs.append(np.where(broken == 0, cost, math.inf))

    for starts in leg_guesses(leg):
        follow(starts[:_FIRST_STARTS])
        arcs, least = leg.cheapest(starts, MILD), np.concatenate(costs).min(initial=math.inf)
        is_cheap = arcs[:, COST] <= _NEARLY_AS_GOOD * least + _MARGIN * leg.speed
        # Where a limit binds, a start's cost says little of the minimum that it leads to.
        is_wanted = is_cheap | arcs[is_cheap, VIOLATION].any()
        follow(starts[_FIRST_STARTS:][is_wanted[_FIRST_STARTS:]])
    first = np.unique(np.concatenate(costs).round(7), return_index=True)[1][:_FINISHED]
    reached, cost, broken = leg.descend(np.concatenate(points)[first])
    cost = np.where(broken == 0, cost, math.inf)
    return reached[cost.argmin()] if np.isfinite(cost).any() else None


def best_flights(leg: TwoBurnTransfer, departures: Array, flights: Array) -> Array:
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
