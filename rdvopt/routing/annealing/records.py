"""The state of one annealing chain, as the kernels hold it."""

from typing import NamedTuple

import numpy as np

from rdvopt.numerics.compiled import bare
from rdvopt.numerics.vectors import Array
from rdvopt.routing import evaluator
from rdvopt.routing.calls import Address
from rdvopt.routing.correction import CorrectionTable
from rdvopt.routing.evaluator import RouteData, Row, record

#: No node, vehicle or place. As the start of a route, it means a launch to the first target.
NONE = -1
#: The origin of a leg that has not been priced.
UNPRICED = -2
#: The evaluator's stop. `origin` and `priced_arrival` are those for which `cost`, `mass_ratio` and
#: `acceleration` hold; a cost of NaN must be found anew. `wait` is how much later it leaves than
#: it could, and `span` runs from the end of the last stay to the arrival. `arc` is the row of the
#: listed leg that it stands for, or `NONE`.
STOP = np.dtype(
    [*evaluator.STOP.descr, *record("arc", "priced_arrival wait span").descr], align=True
)
#: A vehicle's stops are a `row` of the table: its start, `served` stops, and its start again if
#: it returns, up to the place `last`. A move has changed the places from `low` to `high`. `price`
#: is the evaluator's, and `excess` the sum of its violations, each counted as a delta-v.
#: It is busy from its first arrival, `begin`, to the `end` of its last stay.
ROUTE = record("vehicle row served last low high", "price delta_v excess begin last_arrival end")
#: `reward` is what the chain gains by serving a node. A served one is at a `place` on a `vehicle`,
#: and `rank` is its index in `AnnealingState.targets`.
NODE = record("vehicle place rank", "reward")
#: The cost of a typical leg, its wait and flight, and what it adds to the objective.
SCALES = record("waiting_pays", "leg_cost leg_span unit")
#: One step of the cooling. A `date_share` of the moves shift a date, often by as little as
#: `least_shift` typical legs. Prices change by the fraction `adaptation`, until a target goes
#: unserved, and the fleet passes a limit, for the two shares of the time. The chain pays
#: `delta_v_price` for delta-v, and `end_price` for each route's last arrival.
SWEEP = record(
    "",
    "temperature date_share least_shift adaptation unserved_share excess_share "
    "delta_v_price end_price",
)
#: What changes from move to move. A move has begun `proposals` routes, and serves at most one node
#: that is `added` and no longer one that is `dropped`. `stiffness` is the share of its span that a
#: leg keeps when pushed, and `departures_follow` says whether a moved arrival takes its departure
#: along. `order_excess` is that of the precedences. `AnnealingState.best` holds `best_legs`
#: legs, which score `best_score`.
STATUS = np.dtype(
    [
        ("random", "u8"),
        *record(
            "served proposals added dropped is_reordered departures_follow best_legs",
            "stiffness excess_price delta_v_price end_price order_excess last_arrival prize "
            "best_score",
        ).descr,
    ],
    align=True,
)


class AmountTables(NamedTuple):
    """A routing problem's `amounts`, as a chain reads them."""

    #: Exactly, for each leg of an estimate that lists them.
    listed: Array = np.empty((0, 0))
    #: For any other leg, each column has a table. A row here holds where it begins in `cells`, and
    #: its sizes by origin, destination, departure, arrival, flight time and cost.
    shapes: Array = np.empty((0, 7), np.int64)
    cells: Array = np.empty(0)
    #: The end of the axis of flight times, and the middle of that of costs.
    longest_flight: float = 1.0
    middle_cost: float = 1.0


class AnnealingState(NamedTuple):
    #: The problem, with only this chain's vehicles. A start's service lasts until it is ready.
    data: RouteData
    estimate: Address
    correction: CorrectionTable
    tables: AmountTables
    scales: Row
    status: Row
    nodes: Array
    #: One for each vehicle, and then two proposals.
    routes: Array
    stops: Array
    #: The served targets, and then the others.
    targets: Array
    #: By node and slice of the horizon, the targets that are cheapest to reach, the best first.
    neighbours: Array
    #: Room for the evaluator to work in.
    violations: Array
    visits: Array
    amounts: Array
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
def service_time(chain: AnnealingState, node: int) -> float:
    return chain.data.nodes[node].service_time if node >= 0 else 0.0
