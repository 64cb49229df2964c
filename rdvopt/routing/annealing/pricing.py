"""What a route costs: its legs by the estimate, and its masses by the rocket equation."""

import math

from rdvopt.numerics.compiled import bare
from rdvopt.routing.annealing.records import NONE, AnnealingState, Row, uniform
from rdvopt.routing.estimates import estimated

#: A leg that does not exist is an excess of so many typical legs, so that a chain can get past it.
_MISSING_LEG = 8.0


@bare
def leg_cost(
    chain: AnnealingState, origin: int, destination: int, departure: float, arrival: float
) -> tuple[float, float]:
    """The estimate, corrected by the pair's flights (Shepard 1968); and its acceleration."""
    cost, acceleration = estimated(chain.estimate, origin, destination, departure, arrival)
    weights, total = 1.0, chain.settings.scale
    for index in range(chain.nodes[origin].first_correction, chain.nodes[origin].end_correction):
        known = chain.corrections[index]
        if known.destination == destination:
            away = (abs(known.departure - departure) + abs(known.arrival - arrival)) / known.reach
            if known.ratio < math.inf:
                weight = 1.0 / (away * away + 1e-12)
                weights, total = weights + weight, total + weight * known.ratio
            elif away < 1.0:
                return math.inf, acceleration
    return cost * total / weights, acceleration


@bare
def _wished_departure(chain: AnnealingState, stop: Row, origin: int, earliest: float) -> float:
    """A leg that did not wait still does not, so that two legs can trade time in one move."""
    if stop.origin == origin:
        if not stop.wait and not math.isnan(stop.cost):
            return earliest
        moved = stop.arrival - stop.priced_arrival if chain.status.departures_follow else 0.0
        if stop.departure + moved < stop.arrival:
            return float(stop.departure + moved)
    return float(earliest + (stop.arrival - earliest) * (1.5 * uniform(chain.status) - 0.5))


@bare
def _price_legs(chain: AnnealingState, route: Row) -> None:
    """Choose the departure of each changed leg, and price it."""
    settings, stops = chain.settings, chain.stops[route.row]
    for place in range(max(route.low, 1), min(route.high + 1, route.last) + 1):
        stop, before = stops[place], stops[place - 1]
        origin, arrival = before.node, stop.arrival
        if origin == NONE:
            stop.origin, stop.departure, stop.span = NONE, arrival, settings.leg_span
            stop.cost, stop.mass_ratio, stop.acceleration = 0.0, 1.0, 0.0
            continue
        ready = before.arrival + chain.nodes[origin].service_time
        departure = earliest = max(ready, arrival - settings.max_leg_time)
        if settings.waiting_pays:
            wished = _wished_departure(chain, stop, origin, earliest)
            departure = max(min(wished, ready + settings.max_wait), earliest)
        stop.span, stop.wait = arrival - ready, departure - earliest
        is_same = stop.origin == origin and stop.departure == departure
        if is_same and stop.priced_arrival == arrival and not math.isnan(stop.cost):
            continue
        cost, acceleration = leg_cost(chain, origin, stop.node, departure, arrival)
        if cost == math.inf:
            cost, acceleration = settings.leg_cost, math.inf
        stop.origin, stop.departure, stop.priced_arrival = origin, departure, arrival
        stop.cost, stop.acceleration = cost, acceleration
        stop.mass_ratio = math.exp(min(cost / chain.vehicles[route.vehicle].exhaust_speed, 20.0))


@bare
def _total_up(chain: AnnealingState, route: Row) -> None:
    """Work out a route's delta-v, price and excess from its legs."""
    settings, stops, vehicle = chain.settings, chain.stops[route.row], chain.vehicles[route.vehicle]
    mass, payload, delta_v, excess, last = vehicle.dry_mass, 0.0, 0.0, 0.0, route.last
    for place in range(last, 0, -1):
        stop = stops[place]
        left = chain.nodes[stop.node].payload
        mass, payload, delta_v = (
            (mass + left) * stop.mass_ratio,
            payload + left,
            delta_v + stop.cost,
        )
        if stop.acceleration == math.inf:
            excess += _MISSING_LEG * settings.leg_cost
    empty = vehicle.dry_mass + payload
    most = min(empty + vehicle.max_propellant, vehicle.max_launch_mass)
    needed = empty + (mass - empty) * settings.caution
    if needed > most:
        speed = vehicle.exhaust_speed if vehicle.exhaust_speed < math.inf else settings.leg_cost
        excess += speed * math.log(needed / max(most, 1e-300))
    excess += max(delta_v * settings.caution - vehicle.max_delta_v, 0.0)
    if vehicle.thrust < math.inf:
        flying = vehicle.initial_mass if vehicle.initial_mass > 0 else mass
        for place in range(1, last + 1):
            stop = stops[place]
            if vehicle.thrust < stop.acceleration * flying < math.inf:
                excess += settings.leg_cost * math.log(stop.acceleration * flying / vehicle.thrust)
            flying = flying / stop.mass_ratio - chain.nodes[stop.node].payload
    price = 0.0
    for power in range(chain.polynomials.shape[1]):
        price = (price + chain.polynomials[route.vehicle, power]) * (mass - vehicle.dry_mass)
    route.price, route.delta_v, route.excess = price, delta_v, excess


@bare
def price_route(chain: AnnealingState, route: Row) -> None:
    if route.served:
        _price_legs(chain, route)
        _total_up(chain, route)
    else:
        route.price = route.delta_v = route.excess = route.last_arrival = 0.0


@bare
def energy(chain: AnnealingState, route: Row) -> float:
    """A route's part of what the chain lowers."""
    status = chain.status
    return (
        route.price
        + status.delta_v_price * route.delta_v
        + status.end_price * route.last_arrival
        + status.excess_price * route.excess
    )
