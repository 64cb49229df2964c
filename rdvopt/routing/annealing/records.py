"""The state of one annealing chain, as the kernels hold it."""

from typing import Any, NamedTuple

import numpy as np

from rdvopt.numerics.compiled import bare
from rdvopt.numerics.vectors import Array
from rdvopt.routing.estimates import EstimateAddress

#: One element of a record array.
Row = Any
#: No node, vehicle or place. As the start of a route, it means a launch to the first target.
NONE = -1
#: The origin of a leg that has not been priced.
UNPRICED = -2


def _record(integers: str, reals: str) -> np.dtype[Any]:
    names = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()]
    return np.dtype(names, align=True)


#: A stop with the leg that leads to it. `origin` and `priced_arrival` are those for which `cost`,
#: `mass_ratio` and `acceleration` hold; a cost of NaN must be found anew. `wait` is how much
#: later it leaves than it could, and `span` runs from the end of the last stay to the arrival.
STOP = np.dtype(
    [
        ("node", "i4"),
        ("origin", "i4"),
        *_record(
            "", "departure arrival priced_arrival wait span cost mass_ratio acceleration"
        ).descr,
    ],
    align=True,
)
#: A vehicle's stops are a `row` of the table: its start, `served` targets, and its start again if
#: it returns, up to the place `last`. A move has changed the places from `low` to `high`. `price`
#: is its launch mass or cost without the constant term, and `excess` the delta-v beyond its limits.
#: It is busy from its first arrival, `begin`, to the `end` of its last stay.
ROUTE = _record("vehicle row served last low high", "price delta_v excess begin last_arrival end")
#: A vehicle's limits, under their own names, and what using it at all adds to the objective.
VEHICLE = _record(
    "start",
    "dry_mass max_propellant max_launch_mass exhaust_speed max_delta_v thrust initial_mass "
    "fixed_cost",
)
#: `reward` is what the chain gains by serving a node. A served one is at a `place` on a `vehicle`,
#: and `rank` is its index in `Chain.targets`. Its corrections are a range of `Chain.corrections`.
NODE = _record(
    "vehicle place rank first_correction end_correction",
    "service_time earliest latest payload prize reward",
)
#: What flying a leg showed: it cost `ratio` times its estimate. That weighs as much as the `scale`
#: where two dates differ from these by `reach` in all. If infinite, it holds just that far.
CORRECTION = _record("destination", "departure arrival reach ratio")
#: The problem's limits, under their own names, and how the chain weighs things. `gap` is NaN if
#: there is none. Estimates are multiplied by `scale`, and by `caution` where limits judge them.
#: `leg_cost` and `leg_span` are those of a typical leg. The objective is the prices of the routes,
#: plus `delta_v_weight` and `time_weight` times the delta-v and the last arrival, less the prizes.
#: `unit` is what a typical leg adds to it.
SETTINGS = _record(
    "first_target visits is_optional return_to_start waiting_pays",
    "horizon max_wait max_leg_time max_interval gap scale caution leg_cost leg_span "
    "unit delta_v_weight time_weight earliest_end",
)
#: One step of the cooling. A `date_share` of the moves shift a date, often by as little as
#: `least_shift` typical legs. Prices change by the fraction `adaptation`, until a target goes
#: unserved, and the fleet passes a limit, for the two shares of the time. The chain pays
#: `delta_v_price` for delta-v, and `end_price` for each route's last arrival.
SWEEP = _record(
    "",
    "temperature date_share least_shift adaptation unserved_share excess_share "
    "delta_v_price end_price",
)
#: What changes from move to move. A move has begun `drafts` routes, and serves at most one node
#: that is `added` and no longer one that is `dropped`. `stiffness` is the share of its span that a
#: leg keeps when pushed, and `departures_follow` says whether a moved arrival takes its departure
#: along. `Chain.best` holds `best_legs` legs, which score `best_score`.
STATUS = np.dtype(
    [
        ("random", "u8"),
        *_record(
            "served drafts added dropped is_reordered departures_follow best_legs",
            "stiffness excess_price delta_v_price end_price last_arrival prize best_score",
        ).descr,
    ],
    align=True,
)


class AnnealingState(NamedTuple):
    estimate: EstimateAddress
    settings: Row
    status: Row
    nodes: Array
    vehicles: Array
    #: By vehicle, the coefficients of its price, from the highest power to the first.
    polynomials: Array
    #: One for each vehicle, and then two drafts.
    routes: Array
    stops: Array
    #: The served targets, and then the others.
    targets: Array
    #: By node and slice of the horizon, the targets that are cheapest to reach, the best first.
    neighbours: Array
    corrections: Array
    #: The best plan so far that keeps every limit.
    best: Array


@bare
def uniform(status: Row) -> float:
    """A number above 0 and below 1, by SplitMix64 (Steele, Lea and Flood 2014)."""
    status.random += np.uint64(0x9E3779B97F4A7C15)
    bits = status.random
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@bare
def below(status: Row, count: int) -> int:
    return int(uniform(status) * count)


@bare
def service_time(nodes: Array, node: int) -> float:
    return nodes[node].service_time if node >= 0 else 0.0
