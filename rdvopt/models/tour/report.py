"""A tour's figures for the result file, and its tables."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from rdvopt.core.report import Table, labelled
from rdvopt.core.units import STANDARD_GRAVITY
from rdvopt.mission.ends.terminal import Terminal
from rdvopt.models.ends.model import Excess
from rdvopt.models.tour.route import Route, burn_sizes
from rdvopt.models.tour.scenario import TourScenario
from rdvopt.reports.asymptote import ends_table, equator_of
from rdvopt.reports.tables import Display
from rdvopt.routing.sequencing import LAUNCH
from rdvopt.transfers.low_thrust.terminals import change_at

_MASSES = ("launch_mass", "propellant", "payload", "final_mass")


def objective(tour: TourScenario, routes: Sequence[Route]) -> float:
    visits = [visit for route in routes for visit in route.visits]
    masses, last = [r.masses for r in routes if r.masses], max(v.leg.arrival for v in visits)
    match tour._goal:
        case "time":
            return last
        case "prize":
            return -math.fsum(tour._routing.terms.prize[visit.destination] for visit in visits)
        case "propellant":
            return math.fsum(each.propellant for each in masses)
        case "delivered-mass":
            return -masses[0].final
        case "launch-mass":
            return math.fsum(each.launch for each in masses)
        case "launch-cost":
            return math.fsum(route.launch_cost for route in routes)
    return math.fsum(route.delta_v for route in routes) + tour.time_cost * last


def summary(tour: TourScenario, routes: Sequence[Route]) -> dict[str, Any]:
    """Every declared vehicle's figures, and a lone spacecraft's."""
    details: dict[str, Any] = {}
    if tour.vehicles:
        flown = {route.vehicle: route for route in routes}
        details["vehicles"] = [_figures(tour, n, flown.get(n)) for n in range(len(tour._fleet))]
    if tour.spacecraft and not tour._fleet[1:] and routes[0].masses:
        details["final_mass"] = routes[0].masses.final
        if not tour._leg_class.is_powered and any(v.leg.impulses for v in routes[0].visits):
            details["propellant"] = routes[0].propellant_by_burn
    return details


def _figures(tour: TourScenario, vehicle: int, route: Route | None) -> dict[str, Any]:
    """Those of a vehicle that is not used are 0."""
    member, visits = tour._fleet[vehicle], route.visits if route else ()
    first = tour._routing.first_target
    figures: dict[str, Any] = {
        "vehicle": vehicle,
        "targets": [tour._names[v.destination] for v in visits if v.destination >= first],
        "delta_v": route.delta_v if route else 0.0,
    }
    if member.exhaust_speed:
        m = route.masses if route else None
        values = (m.launch, m.propellant, m.payload, m.final) if m else [0.0] * len(_MASSES)
        figures |= dict(zip(_MASSES, values, strict=True))
    if member.declared.launch_cost:
        figures["launch_cost"] = route.launch_cost if route else 0.0
    return figures


def end_details(route: Route) -> dict[str, dict[str, Any]]:
    """Of leaving a vehicle's start, and of its last arrival, wherever that is."""
    tour, first, last = route.tour, route.visits[0], route.visits[-1]
    if not tour._leg_class.is_flown() or last.origin == LAUNCH:
        return {}
    launch = tour.terminals[0] or _plain_end(tour, first.origin)
    arrival = tour.terminals[1] or _plain_end(tour, last.destination)
    leaving = Excess(first.leg.departure, change_at(first.leg.impulses[:1], first.leg.departure))
    arriving = Excess(last.leg.arrival, 0.0 - change_at(last.leg.impulses[-1:], last.leg.arrival))
    details = tour.details_of((launch, arrival), (leaving, arriving))
    if tour._leg_class.is_powered:
        burning = (end for end in details.values() if end["burn"])
        for end, used in zip(burning, route.propellant_by_burn, strict=True):
            end |= {"isp": route.burn_exhaust_speed / STANDARD_GRAVITY, "propellant": used}
    return details


def _plain_end(tour: TourScenario, node: int) -> Terminal | None:
    with tour.as_context():
        return (
            None if node == LAUNCH else Terminal(body := tour._bodies[node], equator_of(tour, body))
        )


def with_ends(tour: TourScenario, routes: Sequence[Route]) -> dict[str, Any]:
    """The summary, with the launch and the arrival of each vehicle, and of one that flies alone."""
    details = summary(tour, routes)
    for route in routes:
        ends = end_details(route)
        details |= {} if routes[1:] else ends
        if tour.vehicles:
            details["vehicles"][route.vehicle] |= ends
    used = (
        [m for route in routes for m in route.propellant_by_burn]
        if tour._leg_class.is_powered
        else []
    )
    return details | ({"propellant": used} if used else {})


def end_tables(tour: TourScenario, routes: Sequence[Route]) -> Iterator[Table]:
    ends = {
        f"{name} of {route.vehicle}" if tour._fleet[1:] else name: figures
        for route in routes
        for name, figures in end_details(route).items()
    }
    if ends:
        yield ends_table(tour, max(end["t"] for end in ends.values()), ends)


def fleet_tables(tour: TourScenario, routes: Sequence[Route]) -> Iterator[Table]:
    """Each vehicle's legs, and then the fleet at a glance."""
    display = Display(tour, max(route.visits[-1].leg.arrival for route in routes))
    if tour.gap is not None:
        routes = sorted(routes, key=lambda route: route.visits[0].leg.arrival)
    for route in routes:
        yield _legs(tour, route, display)
    if tour._fleet[1:]:
        yield _fleet(tour, routes, display)
    met = {visit.destination for route in routes for visit in route.visits}
    left = [
        tour._names[n] for n in range(tour._routing.first_target, len(tour._names)) if n not in met
    ]
    if tour.maximize == "prize" and left:
        shown = ", ".join(left[:12]) + (f" and {len(left) - 12} more" if left[12:] else "")
        yield Table("Not served", ["targets"], [[shown]])


def _legs(tour: TourScenario, route: Route, display: Display) -> Table:
    masses, has_burns = route.masses, any(burn_sizes(tour, visit) for visit in route.visits)
    columns = ["to", labelled("leaves", display.time[0]), labelled("arrives", display.time[0])]
    columns += [*display.when_columns()[1:], labelled("delta-v", display.speed[0])]
    columns += ["burns"] * has_burns + ["payload (kg)", "mass after (kg)"] * bool(masses)
    rows, costs = [], route.leg_delta_vs
    for k, (origin, node, leg) in enumerate(route.visits):
        leaves = "launch" if origin == LAUNCH else display.as_time(leg.departure)
        row = [tour._names[node], leaves, *display.when(leg.arrival), display.as_speed(costs[k])]
        row += [str(len(burn_sizes(tour, route.visits[k])))] * has_burns
        if masses:
            row += [f"{route.payloads[k]:.3f}", f"{masses.before_legs[k + 1]:.3f}"]
        rows.append(row)
    title = f"Vehicle {route.vehicle}" if tour._fleet[1:] else "Legs"
    facts = [f"{display.as_speed(route.delta_v)} {display.speed[0]}".strip()]
    if masses:
        facts.append(f"{masses.launch:.3f} kg at first, {masses.propellant:.3f} kg of it burnt")
    if not tour._leg_class.is_flown():
        facts.append(f"priced by {tour._leg_class.__name__}, and not flown")
    return Table(f"{title} ({'; '.join(facts)})", columns, rows)


def _fleet(tour: TourScenario, routes: Sequence[Route], display: Display) -> Table:
    figures = [_figures(tour, route.vehicle, route) for route in routes]
    total: dict[str, Any] = {
        "vehicle": "total",
        "targets": [t for f in figures for t in f["targets"]],
    }
    names = [name for name in (*_MASSES[:3], "launch_cost") if any(name in f for f in figures)]
    total |= {name: math.fsum(f.get(name, 0.0) for f in figures) for name in ("delta_v", *names)}
    rows = [
        [str(f["vehicle"]), str(len(f["targets"])), display.as_speed(f["delta_v"])]
        + [f"{f[name]:.3f}" if name in f else "" for name in names]
        for f in [*figures, total]
    ]
    columns = ["vehicle", "targets", labelled("delta-v", display.speed[0])]
    columns += [labelled(name.replace("_", " "), "kg" * (name in _MASSES)) for name in names]
    return Table(f"Fleet ({len(routes)} of {len(tour._fleet)} vehicles used)", columns, rows)
