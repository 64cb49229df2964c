"""The route evaluator: from visits and dates to masses, resources, cost and violations.

Every search prices its routes here, as PyVRP's do with its `CostEvaluator`. A violation is the
fraction by which a limit is passed. Where the limit is kept it is at most 0, and -1 if far from it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rdvopt.astro.rocket import mass_ratio
from rdvopt.core.trajectory import Array
from rdvopt.numerics.compiled import bare, kernel, spliced

#: One element of a record array.
Row = Any
#: A limit may be passed by this fraction, which is rounding.
_ROUNDING = 1e-12
#: The columns of the violations: a plan's limits, a vehicle's, and from `RULES` on the penalty, the
#: resources and the precedences. "cost" counts the legs that do not exist.
_NAMES = (
    *("visits", "start", "return_to_start", "service_time", "earliest", "earliest_end", "latest"),
    *("max_wait", "max_leg_time", "max_interval", "gap", "window"),
    *("max_delta_v", "max_launch_mass", "max_propellant", "thrust", "max_leg_delta_v"),
    *("cost", "max_payload"),
)
_VISITS, _START, _RETURN, _SERVICE, _EARLIEST, _EARLIEST_END, _LATEST = range(7)
_MAX_WAIT, _MAX_LEG_TIME, _MAX_INTERVAL, _GAP, _WINDOW = range(7, 12)
MAX_DELTA_V, MAX_LAUNCH_MASS, MAX_PROPELLANT, THRUST, MAX_LEG_DELTA_V = range(12, 17)
MISSING, _MAX_PAYLOAD, RULES = range(17, 20)


def record(integers: str, reals: str) -> np.dtype[Any]:
    names = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()]
    return np.dtype(names, align=True)


#: The like-named fields of a `Sequencing`. `gap` is NaN if there is none. The objective is the
#: routes' prices, plus the two weights times the delta-v and the last arrival, less the prizes.
_LIMITS = record(
    "first_depot first_target visits is_optional return_to_start",
    "horizon earliest_end max_wait max_leg_time max_interval max_leg_delta_v gap "
    "delta_v_weight time_weight",
)
#: The times at which a node is closed are the rows of `RouteData.closed` from the first to the end.
_NODE = record(
    "first_closed end_closed", "ready service_time earliest latest payload prize tow towed_mass"
)
#: The fields of a `RoutedVehicle`, and what using it at all adds to the objective.
_VEHICLE = record(
    "start",
    "dry_mass max_propellant max_launch_mass exhaust_speed max_delta_v thrust initial_mass "
    "max_payload fixed_cost",
)
#: A stop at a `node`, with the leg that leads to it and the least acceleration that flies that.
#: A leg does not exist if either its cost or that acceleration is infinite.
STOP = np.dtype(
    [
        ("node", "i4"),
        ("origin", "i4"),
        *record("", "departure arrival cost mass_ratio acceleration").descr,
    ],
    align=True,
)
#: By whom a node is met, at which place in the route, and when. The vehicle is -1 if it is not.
VISIT = record("vehicle place", "arrival")


class RouteData(NamedTuple):
    """A routing problem, as kernels take it."""

    limits: Row
    nodes: Array
    vehicles: Array
    #: By vehicle, its price in the kg above the dry mass, from the highest power to the first.
    polynomials: Array
    #: Infinity for the penalty, and then that of each resource; none if legs have no amounts.
    capacities: Array
    #: Rows (first, then).
    precedences: Array
    #: Rows (from, to), node by node.
    closed: Array


@bare
def _over(used: float, limit: float, scale: float) -> float:
    if limit == math.inf:
        return -1.0
    return (used - limit - _ROUNDING * abs(limit)) / (scale or 1.0)


@bare
def _joined(one: float, other: float) -> float:
    """Violations add up. Of limits that are kept, the nearest counts."""
    return one + other if one > 0 and other > 0 else max(one, other)


@bare
def _is_depot(limits: Row, node: int) -> bool:
    return bool(limits.first_depot <= node < limits.first_target)


@bare
def _judge_sortie(
    vehicle: Row, mass: float, ratio: float, delivered: float, aboard: float, violations: Array
) -> None:
    """The legs from one loading to the next need this `mass`, and have this mass ratio in all."""
    full = vehicle.dry_mass + delivered + vehicle.max_propellant
    spare = max(vehicle.initial_mass - mass, 0.0)  # moving it takes propellant too
    for column, violation in (
        (MAX_LAUNCH_MASS, _over(mass, vehicle.max_launch_mass, vehicle.max_launch_mass)),
        (MAX_PROPELLANT, _over(mass + spare * (1 - 1 / ratio) if spare else mass, full, full)),
        (_MAX_PAYLOAD, _over(aboard, vehicle.max_payload, vehicle.max_payload)),
    ):
        violations[column] = _joined(violations[column], violation)


@bare
def _price_launch(
    data: RouteData, number: int, delta_v: float, loaded: float, violations: Array
) -> float:
    """Judge a vehicle's budget, and price the kg that it takes on, at launch and at depots."""
    vehicle, price = data.vehicles[number], 0.0
    violations[MAX_DELTA_V] = _over(delta_v, vehicle.max_delta_v, vehicle.max_delta_v)
    for power in range(data.polynomials.shape[1]):
        price = (price + data.polynomials[number, power]) * loaded
    return price


@bare
def _thrust_violation(data: RouteData, vehicle: Row, stops: Array, launch_mass: float) -> float:
    violation, mass = -1.0, vehicle.initial_mass if vehicle.initial_mass > 0 else launch_mass
    for place in range(len(stops)):
        stop = stops[place]
        needed = stop.acceleration * mass / vehicle.thrust
        if needed < math.inf:
            violation = _joined(violation, math.log(needed) if needed > 1 else needed - 1)
        mass = mass / stop.mass_ratio - data.nodes[stop.node].payload
    return violation


@bare
def price_rules(data: RouteData, amounts: Array, violations: Array) -> float:
    """A route's penalty, from a row of `Sequencing.amounts` for each leg. It judges resources."""
    penalty = 0.0
    for column in range(len(data.capacities)):
        capacity, total, forbidden = data.capacities[column], 0.0, 0.0
        for place in range(len(amounts)):
            if amounts[place, column] < math.inf:
                total += amounts[place, column]
            else:
                forbidden += 1.0
        violations[RULES + column] = forbidden or _over(total, capacity, capacity)
        penalty = penalty if column else total
    return penalty


@bare
def price_route(
    data: RouteData, number: int, stops: Array, violations: Array
) -> tuple[float, float]:
    """A route's delta-v, and the price of its launch less the fixed cost.

    It writes the violations of the vehicle's limits and of the cap on a leg.
    """
    vehicle, cap, over_cap = data.vehicles[number], data.limits.max_leg_delta_v, -1.0
    delta_v = loaded = missing = 0.0
    for column in range(MAX_LAUNCH_MASS, RULES):
        violations[column] = -1.0
    end = len(stops)
    while end:  # a sortie, from its last stop back to the start or the depot that it leaves
        mass, ratio, net, most, picked, place = vehicle.dry_mass, 1.0, 0.0, 0.0, 0.0, end
        while place == end or (place and not _is_depot(data.limits, stops[place].origin)):
            place -= 1
            stop = stops[place]
            node = data.nodes[stop.node]
            if node.tow:
                towing = mass_ratio(node.tow, vehicle.exhaust_speed)
                mass = (mass + node.towed_mass) * towing - node.towed_mass
                ratio, delta_v = ratio * towing, delta_v + node.tow
            mass, ratio = (mass + node.payload) * stop.mass_ratio, ratio * stop.mass_ratio
            net, picked = net + node.payload, picked - min(node.payload, 0.0)
            most, delta_v = max(most, net), delta_v + stop.cost
            if cap < math.inf:
                over_cap = _joined(over_cap, _over(stop.cost, cap, cap))
            missing += not stop.cost + stop.acceleration < math.inf
        mass += picked * ratio if picked else 0.0  # it is still aboard at the end
        _judge_sortie(vehicle, mass, ratio, net + picked, most + picked, violations)
        if vehicle.thrust < math.inf:
            lack = _thrust_violation(data, vehicle, stops[place:end], mass)
            violations[THRUST] = _joined(violations[THRUST], lack)
        loaded, end = loaded + mass - vehicle.dry_mass, place
    violations[MISSING], violations[MAX_LEG_DELTA_V] = missing or -1.0, over_cap
    return delta_v, _price_launch(data, number, delta_v, loaded, violations)


@bare
def objective(limits: Row, price: float, delta_v: float, last_arrival: float) -> float:
    """Of a plan whose `price` holds the routes' prices and fixed costs, less the prizes."""
    return price + limits.delta_v_weight * delta_v + limits.time_weight * last_arrival


@bare
def _late(limits: Row, time: float, latest: float) -> float:
    return _over(time, latest, limits.horizon if limits.horizon < math.inf else 1.0)


@bare
def precedence_violation(data: RouteData, index: int, visits: Array) -> float:
    """`visits` has a `VISIT` for each node. The further from kept, the greater."""
    node = data.precedences[index, 0]
    first, then = visits[node], visits[data.precedences[index, 1]]
    if then.vehicle < 0 or first.vehicle < 0:
        return -1.0 if then.vehicle < 0 else 2.0
    late = _late(data.limits, first.arrival + data.nodes[node].service_time, then.arrival)
    is_broken = first.place > then.place if first.vehicle == then.vehicle else late > 0
    return 1.0 + late if is_broken else -1.0


@kernel
def _note(violations: Array, column: int, violation: float) -> None:
    violations[column] = _joined(violations[column], violation)


@spliced
def _judge_dates(data: RouteData, start: int, stops: Array, violations: Array) -> None:
    """Whether a route's legs join up, in place and in time."""
    limits, nodes, origin, arrived = data.limits, data.nodes, start, math.inf
    ready = nodes[start].ready if start >= 0 else 0.0
    home = len(stops) - 1 if limits.return_to_start and start >= 0 else -1
    for place in range(len(stops)):
        stop, node = stops[place], nodes[stops[place].node]
        if stop.origin != origin or stop.node == origin:
            violations[_START] = 1.0
        if stop.node != start if place == home else stop.node < limits.first_depot:
            violations[_RETURN] = 1.0
        if _is_depot(limits, stop.node) and (origin < 0 or place == len(stops) - 1):
            violations[_VISITS] = 1.0  # a depot lies between two legs
        for column, time, latest in (
            (_SERVICE, ready, stop.departure),
            (_SERVICE, stop.departure, stop.arrival),
            (_EARLIEST, node.earliest, stop.arrival),
            (_LATEST, stop.arrival, node.latest),
            (_MAX_WAIT, stop.departure, ready + limits.max_wait if origin >= 0 else math.inf),
            (_MAX_LEG_TIME, stop.arrival, stop.departure + limits.max_leg_time),
            (_MAX_INTERVAL, stop.arrival, arrived + limits.max_interval),
        ):
            _note(violations, column, _late(limits, time, latest) if time == time else 1.0)
        for row in range(node.first_closed, node.end_closed):
            late = _late(limits, stop.arrival, data.closed[row, 0])
            _note(violations, _WINDOW, min(late, _late(limits, data.closed[row, 1], stop.arrival)))
        origin, arrived, ready = stop.node, stop.arrival, stop.arrival + node.service_time
    _note(violations, _EARLIEST_END, _late(limits, limits.earliest_end, arrived))


class _Workspace(NamedTuple):
    stops: Array
    visits: Array
    #: By route, its first arrival and the end of its last stay.
    busy: Array
    #: Those of one route.
    violations: Array


@spliced
def _evaluate(
    data: RouteData,
    plan: Array,
    accelerations: Array,
    amounts: Array,
    work: _Workspace,
    violations: Array,
) -> float:
    limits, visits, busy = data.limits, work.visits, work.busy
    price = delta_v = last_arrival = 0.0
    routes = places = met = met_before = 0
    for k in range(len(plan)):
        leg, stop = plan[k], work.stops[places]
        if leg.vehicle < 0:
            break
        vehicle, node = data.vehicles[leg.vehicle], data.nodes[leg.destination]
        stop.origin, stop.node, stop.cost = leg.origin, leg.destination, leg.cost
        stop.departure, stop.arrival = leg.departure, leg.arrival
        stop.acceleration = accelerations[k]
        stop.mass_ratio = mass_ratio(leg.cost, vehicle.exhaust_speed)
        places, price = places + 1, price - node.prize
        last_arrival = max(last_arrival, leg.arrival)
        if leg.destination >= limits.first_target:
            visit, met = visits[leg.destination], met + 1
            if visit.vehicle >= 0:
                violations[_VISITS] = 1.0
            visit.vehicle, visit.place, visit.arrival = leg.vehicle, places, leg.arrival
        if k + 1 == len(plan) or plan[k + 1].vehicle != leg.vehicle:
            if met == met_before:  # a route that meets no target
                violations[_VISITS] = 1.0
            stops, places, met_before = work.stops[:places], 0, met
            _judge_dates(data, vehicle.start, stops, violations)
            spent, own = price_route(data, leg.vehicle, stops, work.violations)
            own += price_rules(data, amounts[k + 1 - len(stops) : k + 1], work.violations)
            price, delta_v = price + own + vehicle.fixed_cost, delta_v + spent
            for column in range(MAX_DELTA_V, RULES + len(data.capacities)):
                violations[column] = _joined(violations[column], work.violations[column])
            busy[routes, 0], busy[routes, 1] = stops[0].arrival, leg.arrival + node.service_time
            routes += 1
    if met > limits.visits or (met < limits.visits and not limits.is_optional):
        violations[_VISITS] = 1.0
    for one in range(routes if limits.gap >= 0 else 0):
        for other in range(one):
            after = _late(limits, busy[other, 1] + limits.gap, busy[one, 0])
            before = _late(limits, busy[one, 1] + limits.gap, busy[other, 0])
            violations[_GAP] = _joined(violations[_GAP], min(after, before))
    for index in range(len(data.precedences)):
        column = RULES + len(data.capacities) + index
        violations[column] = precedence_violation(data, index, visits)
    for k in range(len(plan)):
        visits[plan[k].destination].vehicle = -1
    return objective(limits, price, delta_v, last_arrival) if delta_v < math.inf else math.inf


@kernel
def evaluate_all(
    data: RouteData,
    plans: Array,
    accelerations: Array,
    amounts: Array,
    work: _Workspace,
    values: Array,
    violations: Array,
) -> None:
    """The violations must come in as -1. `RouteEvaluator.room` gives the last three arguments."""
    for row in range(len(plans)):
        values[row] = _evaluate(
            data, plans[row], accelerations[row], amounts[row], work, violations[row]
        )


@kernel
def _price_loads(data: RouteData, number: int, loads: Array, prices: Array, out: Array) -> None:
    vehicle = data.vehicles[number]
    for k in range(len(loads)):
        delta_v, mass, payload = loads[k, 0], loads[k, 1], loads[k, 2]
        ratio = mass_ratio(delta_v, vehicle.exhaust_speed)
        _judge_sortie(vehicle, mass, ratio, payload, payload, out[k])
        prices[k] = _price_launch(data, number, delta_v, mass - vehicle.dry_mass, out[k])


def _packed(kind: np.dtype[Any], count: int, columns: Mapping[str, Any]) -> Array:
    """So many records, with each field taken from the column of its name."""
    rows = np.zeros(count, kind)
    for name in kind.names or ():
        rows[name] = columns[name]
    return rows


class RouteEvaluator:
    """That of one `Sequencing`, which makes it."""

    def __init__(
        self,
        limits: Mapping[str, Any],
        nodes: Mapping[str, Array],
        vehicles: Sequence[Mapping[str, Any]],
        polynomials: Sequence[Sequence[float]],
        rule_names: Sequence[str],
        amounts: Callable[[Array], Array],
    ) -> None:
        """`polynomials` give each vehicle's part of the objective, the lowest power first."""
        prices = np.zeros((len(vehicles), max(map(len, polynomials))))
        for row, coefficients in zip(prices, polynomials, strict=True):
            row[: len(coefficients)] = coefficients
        fleet: dict[str, Any] = {
            key: [0.0 if v[key] is None else v[key] for v in vehicles] for key in vehicles[0]
        }
        closed, numbers = np.reshape(sorted(limits["closed"]), (-1, 3)), range(len(nodes["ready"]))
        firsts, ends = (np.searchsorted(closed[:, 0], numbers, side) for side in ("left", "right"))
        self._amounts = amounts
        #: Of the columns of the violations.
        self.names = [*_NAMES, *rule_names]
        self.data = RouteData(
            _packed(_LIMITS, 1, limits)[0],
            _packed(_NODE, len(numbers), {**nodes, "first_closed": firsts, "end_closed": ends}),
            _packed(_VEHICLE, len(vehicles), fleet | {"fixed_cost": prices[:, 0]}),
            prices[:, :0:-1].copy(),
            limits["capacities"],
            np.array(limits["precedences"], np.int64).reshape(-1, 2),
            closed[:, 1:].copy(),
        )

    def evaluate(self, plans: Array, accelerations: Array | None = None) -> tuple[Array, Array]:
        """The objective and a row of violations for each row of `PLANNED_LEG`.

        Each vehicle's legs come together, and a row may end in legs of the vehicle -1. Thrust is
        judged only if the `accelerations` that the legs need are given.
        """
        data, (count, legs) = self.data, plans.shape
        for name, size in (("vehicle", len(data.vehicles)), ("destination", len(data.nodes))):
            if plans.size and not -1 <= plans[name].min() <= plans[name].max() < size:
                raise IndexError(f"a plan names a {name} that the routing problem does not have")
        work, values, violations = self.room(count, legs)
        needs = np.zeros(plans.shape) if accelerations is None else accelerations
        amounts = self._amounts(plans.ravel()).reshape(count, legs, len(data.capacities))
        evaluate_all(data, np.ascontiguousarray(plans), needs, amounts, work, values, violations)
        return values, violations

    def room(self, count: int, legs: int) -> tuple[_Workspace, Array, Array]:
        """To work in, and for the values and violations of so many plans of so many legs."""
        columns = len(self.names)
        stops, busy = np.empty(legs, STOP), np.empty((legs, 2))
        work = _Workspace(stops, self.no_visits(), busy, np.empty(columns))
        return work, np.empty(count), np.full((count, columns), -1.0)

    def no_visits(self) -> Array:
        """A `VISIT` for each node, none of which is met."""
        visits = np.zeros(len(self.data.nodes), VISIT)
        visits["vehicle"] = -1
        return visits

    def assess(self, plan: Array) -> tuple[float, list[str]]:
        """One plan's objective, and the names of the limits and rules that it breaks."""
        values, violations = self.evaluate(plan[None, np.argsort(plan["vehicle"], kind="stable")])
        return float(values[0]), [self.names[k] for k in np.flatnonzero(violations[0] > 0)]

    def fits(self, route: Array) -> bool:
        """Whether one vehicle's legs keep its budget, its tank and the rules on legs."""
        violations = self.evaluate(route[None])[1][0]
        return not (violations[MAX_DELTA_V : RULES + len(self.data.capacities)] > 0).any()

    def load_prices(self, number: int, delta_vs: Array, masses: Array, payloads: Array) -> Array:
        """What routes that only deliver add to the objective; infinite past a vehicle's limits."""
        prices, violations = np.empty(len(masses)), np.zeros((len(masses), RULES))
        loads = np.column_stack([delta_vs, masses, payloads])
        _price_loads(self.data, number, loads, prices, violations)
        fits = np.isfinite(delta_vs) & (violations <= 0).all(axis=1)
        return np.where(fits, prices + self.data.vehicles[number]["fixed_cost"], math.inf)
