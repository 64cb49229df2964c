"""The panels that go under a tour's timeline: the propellant in the tank, and the load."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rdvopt.core.trajectory import Trajectory
from rdvopt.models.tour.itinerary import Malformed, read_routes
from rdvopt.models.tour.route import FlownRoute
from rdvopt.plots import scales
from rdvopt.plots.style import GREY, INK, dress, vehicle_colour


def _routes(mission: Any, answer: Trajectory) -> list[FlownRoute]:
    try:
        return read_routes(mission.problem, answer) if mission.problem.routing.has_loads else []
    except Malformed:
        return []


def shown(mission: Any, answer: Trajectory) -> list[Any]:
    """Those of `tank` and `load` that a tour's answer has."""
    routes = _routes(mission, answer)
    has_tank = any(route.member.has_known_tank for route in routes)
    return [tank] * has_tank + [load] * any(any(route.loading.load) for route in routes)


def _ends_of_stays(route: FlownRoute) -> list[float]:
    stays = route.problem.routing.by_node.service_time
    return [leg.arrival + stays[node] for _, node, leg in route.visits]


def _tank_history(route: FlownRoute) -> Iterator[tuple[float, float]]:
    """A leg's propellant is shared among its burns by their sizes. A depot fills as a stay ends."""
    loading, stays = route.loading, _ends_of_stays(route)
    yield 0.0, loading.tank[0]
    for k, (_, node, leg) in enumerate(route.visits):
        held, towing = loading.tank[k], loading.towing[k]
        for part, burnt in (leg, route.masses.burnt[k] - towing), (route.tows[k], towing):
            burns = part.impulses if part else []
            if part and (samples := part.samples):
                used = burnt * (samples.mass[0] - samples.mass) / (np.ptp(samples.mass) or 1)
                yield from zip(samples.t, held - used, strict=True)
                burns, held = [], held - burnt
            for burn in burns:
                yield burn.t, held
                held -= burnt * burn.size / (sum(each.size for each in burns) or 1.0)
                yield burn.end, held
        if route.problem.routing.is_depot(node):
            yield from ((stays[k], held), (stays[k], loading.tank[k + 1]))


def _mark_limits(axes: Axes, routes: list[FlownRoute], key: str) -> None:
    for limit in {getattr(route.member.declared, key) for route in routes} - {None}:
        axes.axhline(limit, color=GREY, linewidth=0.7, linestyle="--", label="capacity")
    axes.set_ylim(bottom=0)


def _colour(route: FlownRoute, routes: list[FlownRoute]) -> str:
    return vehicle_colour(route.vehicle) if routes[1:] else INK


def tank(axes: Axes, mission: Any, answer: Trajectory, x: scales.TimeAxis) -> None:
    routes = _routes(mission, answer)
    for route in routes:
        if route.member.has_known_tank:
            times, held = np.transpose(list(_tank_history(route)))
            axes.plot(x(times), held, color=_colour(route, routes), linewidth=1.2)
    _mark_limits(axes, routes, "max_propellant")
    dress(axes, ylabel="tank (kg)")


def load(axes: Axes, mission: Any, answer: Trajectory, x: scales.TimeAxis) -> None:
    routes = _routes(mission, answer)
    for route in routes:
        times, colour = x(np.array([0.0, *_ends_of_stays(route)])), _colour(route, routes)
        axes.step(times, route.loading.load, where="post", color=colour, linewidth=1.2)
    _mark_limits(axes, routes, "max_payload")
    dress(axes, ylabel="load (kg)")
