"""A tour's figures for the result file, and its tables."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from rdvopt.core.report import Table, labelled
from rdvopt.core.trajectory import Trajectory
from rdvopt.core.units import STANDARD_GRAVITY
from rdvopt.dynamics.conics import Conic
from rdvopt.mission.check import fly
from rdvopt.mission.ends import End
from rdvopt.mission.scenario import placed
from rdvopt.mission.thrust_history import change_at
from rdvopt.models.ends import Excess
from rdvopt.models.sequencing import rule_tables
from rdvopt.models.tour.itinerary import Malformed, read_routes
from rdvopt.models.tour.problem import FleetMember, TourProblem
from rdvopt.models.tour.route import FlownRoute, as_plan
from rdvopt.reports.tables import Display, ends_table, equator_of, impulsive
from rdvopt.routing.sequencing import LAUNCH

_MASSES = ("launch_mass", "propellant", "payload", "final_mass")


def details(problem: TourProblem, trajectory: Trajectory) -> dict[str, Any]:
    """Every declared vehicle's figures, and those of one that flies alone."""
    routes, found = read_routes(problem, trajectory), dict[str, Any]()
    if problem.lists_vehicles:
        flown = {route.vehicle: route for route in routes}
        found["vehicles"] = [_figures(problem, n, flown.get(n)) for n in range(len(problem.fleet))]
    if problem.scenario.spacecraft:
        used = [mass for route in routes for mass in route.propellant_by_burn]
        if not problem.is_fleet:
            found["final_mass"] = routes[0].masses.final
        has_burns = not problem.is_fleet and any(v.leg.impulses for v in routes[0].visits)
        if used if problem.leg_kind.is_powered else has_burns:
            found["propellant"] = used
    for route in routes:
        ends = _ends(problem, route)
        found |= {} if routes[1:] else ends
        if problem.lists_vehicles:
            found["vehicles"][route.vehicle] |= ends
    return found


def tables(problem: TourProblem, trajectory: Trajectory) -> Iterator[Table]:
    scenario, routing = problem.scenario, problem.routing
    has_burns = trajectory.impulses and not trajectory.samples and not problem.lists_vehicles
    if has_burns:
        yield from impulsive(scenario, trajectory)
    try:
        routes = read_routes(problem, trajectory)
    except Malformed:
        return
    if not has_burns or problem.most_burns > 2 or routing.has_loads:
        yield from _route_tables(problem, routes)
    ends = {
        f"{name} of {route.vehicle}" if problem.is_fleet else name: figures
        for route in routes
        for name, figures in _ends(problem, route).items()
    }
    if ends:
        yield ends_table(scenario, max(end["t"] for end in ends.values()), ends)
    if routing.time_cost:
        price = routing.time_cost * max(met.t for met in trajectory.encounters)
        parts = math.fsum(route.delta_v for route in routes), price
        columns = [labelled(name, scenario.objective_unit) for name in ("delta-v", "time cost")]
        yield Table("Objective", columns, [[f"{part:.8g}" for part in parts]])
    yield from rule_tables(routing, as_plan(routes), scenario.objective_unit)


def listed(names: Sequence[str], most: int) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def _figures(problem: TourProblem, vehicle: int, route: FlownRoute | None) -> dict[str, Any]:
    """Those of a vehicle that is not used are 0."""
    member, visits = problem.fleet[vehicle], route.visits if route else ()
    first = problem.routing.first_target
    figures: dict[str, Any] = {
        "vehicle": vehicle,
        "targets": [problem.names[v.destination] for v in visits if v.destination >= first],
        "delta_v": route.delta_v if route else 0.0,
    }
    if member.has_mass:
        m = route and route.masses
        values = (m.launch, m.propellant, m.payload, m.final) if m else [0.0] * len(_MASSES)
        figures |= dict(zip(_MASSES, values, strict=True))
    figures |= _load_figures(problem, route, member)
    if member.declared.launch_cost:
        figures["launch_cost"] = route.launch_cost if route else 0.0
    return figures


def _load_figures(
    problem: TourProblem, route: FlownRoute | None, member: FleetMember
) -> dict[str, Any]:
    """Those that only some keys call for."""
    routing, loading = problem.routing, route.loading if route else None
    figures: dict[str, Any] = {}
    if routing.depots:
        figures["depot_visits"] = len(loading.sorties) - 1 if loading else 0
    if routing.depots and member.has_mass:
        figures["from_depots"] = loading.from_depots if loading else 0.0
    if routing.by_node.payload.min() < 0:
        figures["picked_up"] = loading.picked if loading else 0.0
    if not routing.only_delivers or member.declared.max_payload is not None:
        figures["load"] = loading.load if loading else []
        figures |= {"tank": loading.tank if loading else []} if member.has_known_tank else {}
    return figures


def _ends(problem: TourProblem, route: FlownRoute) -> dict[str, dict[str, Any]]:
    """Of leaving a vehicle's start, and of its last arrival, wherever that is."""
    scenario, first, last = problem.scenario, route.visits[0], route.visits[-1]
    if not problem.leg_kind.is_flown() or last.origin == LAUNCH:
        return {}
    launch = scenario.ends[0] or _plain_end(problem, first.origin)
    arrival = scenario.ends[1] or _plain_end(problem, last.destination)
    leaving = Excess(first.leg.departure, change_at(first.leg.impulses[:1], first.leg.departure))
    arriving = Excess(last.leg.arrival, 0.0 - change_at(last.leg.impulses[-1:], last.leg.arrival))
    ends = scenario.details_of((launch, arrival), (leaving, arriving))
    if problem.leg_kind.is_powered:
        burning = (end for end in ends.values() if end["burn"])
        for end, used in zip(burning, route.propellant_by_burn, strict=True):
            end |= {"isp": route.member.burn_exhaust_speed / STANDARD_GRAVITY, "propellant": used}
    return ends


def _plain_end(problem: TourProblem, node: int) -> End | None:
    scenario, body = problem.scenario, problem.bodies[node]
    with scenario.as_context():
        end = End(body, scenario.propagator, axes=equator_of(scenario, body))
    return None if node == LAUNCH else end


def _route_tables(problem: TourProblem, routes: Sequence[FlownRoute]) -> Iterator[Table]:
    """Each vehicle's legs, and then the fleet at a glance."""
    display = Display(problem.scenario, max(route.visits[-1].leg.arrival for route in routes))
    if problem.routing.gap is not None:
        routes = sorted(routes, key=lambda route: route.visits[0].leg.arrival)
    for route in routes:
        yield _legs(problem, route, display)
    if problem.disposal:
        yield _releases(problem, routes, display)
    if problem.is_fleet:
        yield _fleet(problem, routes, display)
    met, first = {v.destination for r in routes for v in r.visits}, problem.routing.first_target
    left = [name for node, name in enumerate(problem.names) if node >= first and node not in met]
    if problem.goal == "prize" and left:
        yield Table("Not served", ["targets"], [[listed(left, 12)]])


def _legs(problem: TourProblem, route: FlownRoute, display: Display) -> Table:
    masses, has_mass, has_burns = route.masses, route.member.has_mass, any(route.burns)
    columns = ["to", labelled("leaves", display.time[0]), labelled("arrives", display.time[0])]
    columns += [*display.when_columns()[1:], labelled("delta-v", display.speed[0])]
    columns += ["burns"] * has_burns + [labelled("tow", display.speed[0])] * bool(problem.disposal)
    loading, has_loads, kilograms = route.loading, problem.routing.has_loads, {}
    has_payloads = problem.routing.by_node.payload.any()
    if has_payloads or (has_mass and not has_loads):
        kilograms["payload"] = route.payloads
    if has_loads and has_mass:
        kilograms["burnt"] = masses.burnt
    if has_loads and route.member.has_known_tank:
        kilograms["tank"] = loading.tank[1:]
    if has_payloads:
        kilograms["load"] = loading.load[1:]
    if has_mass:
        kilograms["mass after"] = masses.before[1:]
    columns += [f"{name} (kg)" for name in kilograms]
    rows = []
    for k, (origin, node, leg) in enumerate(route.visits):
        leaves = "launch" if origin == LAUNCH else display.as_time(leg.departure)
        row = [problem.names[node], leaves, *display.when(leg.arrival)]
        row += [display.as_speed(route.delta_vs[k])] + [str(len(route.burns[k]))] * has_burns
        row += [display.as_speed(route.towing[k])] * bool(problem.disposal)
        rows.append(row + [f"{column[k]:z.3f}" for column in kilograms.values()])
    title = f"Vehicle {route.vehicle}" if problem.is_fleet else "Legs"
    facts = [f"{display.as_speed(route.delta_v)} {display.speed[0]}".strip()]
    if has_mass and loading.sorties[1:]:
        facts.append(f"{masses.launch:.3f} kg at first, {loading.from_depots:.3f} kg from depots")
        facts.append(f"{masses.propellant:.3f} kg burnt")
    elif has_mass:
        facts.append(f"{masses.launch:.3f} kg at first, {masses.propellant:.3f} kg of it burnt")
    if not problem.leg_kind.is_flown():
        facts.append(f"priced by {problem.leg_kind.__name__}, and not flown")
    return Table(f"{title} ({'; '.join(facts)})", columns, rows)


def _releases(problem: TourProblem, routes: Sequence[FlownRoute], display: Display) -> Table:
    scenario, rows = problem.scenario, []
    for route in routes:
        for (_, node, leg), tow in zip(route.visits, route.tows, strict=True):
            if tow:
                if tow.samples:
                    end = tow.samples.r[-1], tow.samples.v[-1]
                else:
                    target = placed(problem.bodies[node], leg.anomalies[1])
                    start = scenario.state(target, tow.departure)
                    end = fly(scenario.forces, start, tow.departure, tow.impulses, tow.arrival).end
                orbit = Conic.through(*end, scenario.mu)
                apsides = orbit.periapsis, 2 / orbit.inverse_axis - orbit.periapsis
                heights = [display.as_length(r - (scenario.center.radius or 0)) for r in apsides]
                rows.append([problem.names[node], *display.when(tow.arrival), *heights])
    columns = [
        labelled(f"{name} altitude", display.length[0]) for name in ("periapsis", "apoapsis")
    ]
    return Table("Releases", ["target", *display.when_columns(), *columns], rows)


def _fleet(problem: TourProblem, routes: Sequence[FlownRoute], display: Display) -> Table:
    figures = [_figures(problem, route.vehicle, route) for route in routes]
    total: dict[str, Any] = {
        "vehicle": "total",
        "targets": [t for f in figures for t in f["targets"]],
    }
    kilograms = (*_MASSES[:3], "picked_up", "from_depots")
    names = [name for name in (*kilograms, "launch_cost") if any(name in f for f in figures)]
    total |= {name: math.fsum(f.get(name, 0.0) for f in figures) for name in ("delta_v", *names)}
    rows = [
        [str(f["vehicle"]), str(len(f["targets"])), display.as_speed(f["delta_v"])]
        + [f"{f[name]:.3f}" if name in f else "" for name in names]
        for f in [*figures, total]
    ]
    columns = ["vehicle", "targets", labelled("delta-v", display.speed[0])]
    columns += [labelled(name.replace("_", " "), "kg" * (name in kilograms)) for name in names]
    return Table(f"Fleet ({len(routes)} of {len(problem.fleet)} vehicles used)", columns, rows)
