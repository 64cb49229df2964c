"""A capacitated vehicle routing problem, for `anneal`, OR-Tools' routing and PyVRP."""

import math
import time
from importlib.util import find_spec
from itertools import pairwise

import numpy as np

from benchmarks.common import Options
from rdvopt.core.report import Table
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.routing.annealing.search import RouteSearch
from rdvopt.routing.dated_routing import DatedRouting, LegEstimate
from rdvopt.routing.sequencing import RoutedVehicle

_CAPACITY = 60
Routes = list[list[int]]


def _distance(matrix: Array, origin: int, destination: int, leaves: float, arrives: float) -> float:
    return matrix[origin * int(math.sqrt(len(matrix))) + destination]


def _ours(distances: Array, demands: Array, vehicles: int, moves: int) -> Routes:
    routing = DatedRouting(
        nodes=len(demands),
        visits=len(demands) - 1,
        vehicles=[RoutedVehicle(max_launch_mass=_CAPACITY)] * vehicles,
        payload=demands,
        return_to_start=True,
        horizon=1.0,
        estimate=LegEstimate(
            function=_distance, data=distances.ravel() + 0.0, waiting_pays=False, seconds=1e-8
        ),
        decode=lambda _: None,
    )
    search = RouteSearch(routing, Run(None), moves=moves)  # type: ignore[arg-type]
    search.evolve()
    return [legs["destination"][:-1].tolist() for _, legs in routing.routes(search.best)]


def _or_tools(distances: Array, demands: Array, vehicles: int, seconds: float) -> Routes:
    from ortools.constraint_solver import pywrapcp, routing_enums_pb2

    nodes = pywrapcp.RoutingIndexManager(len(demands), vehicles, 0)
    model = pywrapcp.RoutingModel(nodes)
    model.SetArcCostEvaluatorOfAllVehicles(model.RegisterTransitMatrix(distances.tolist()))
    model.AddVectorDimension(demands.tolist(), _CAPACITY, True, "load")
    settings = pywrapcp.DefaultRoutingSearchParameters()
    guided = routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    settings.local_search_metaheuristic = guided
    settings.time_limit.seconds = 3600
    end = time.process_time() + seconds
    model.AddSearchMonitor(limit := model.solver().CustomLimit(lambda: time.process_time() > end))
    solution, routes = model.SolveWithParameters(settings), []
    del limit
    for vehicle in range(vehicles):
        routes.append([])
        index = model.Start(vehicle)
        while not model.IsEnd(index := solution.Value(model.NextVar(index))):
            routes[-1].append(nodes.IndexToNode(index))
    return routes


def _pyvrp(distances: Array, demands: Array, vehicles: int, seconds: float) -> Routes:
    import pyvrp

    model = pyvrp.Model()
    places = [model.add_location(0, 0) for _ in demands]
    model.add_depot(places[0])
    model.add_vehicle_type(vehicles, capacity=_CAPACITY)
    for place, demand in zip(places[1:], demands[1:], strict=True):
        model.add_client(place, delivery=int(demand))
    for (i, j), distance in np.ndenumerate(distances):
        model.add_edge(places[i], places[j], int(distance))
    end = time.process_time() + seconds
    best = model.solve(lambda _: time.process_time() > end, display=False).best
    return [[stop.idx + 1 for stop in route if stop.is_client()] for route in best.routes()]


def _length(routes: Routes, distances: Array, demands: Array) -> int:
    assert sorted(node for route in routes for node in route) == list(range(1, len(demands)))
    assert all(demands[route].sum() <= _CAPACITY for route in routes)
    return int(sum(distances[leg] for route in routes for leg in pairwise([0, *route, 0])))


def beside_peers(options: Options) -> Table:
    rows = []
    for clients in (100,) if options.quick else (100, 300):
        rng = np.random.default_rng(clients)
        points, demands = rng.uniform(0, 1000, (clients + 1, 2)), rng.integers(1, 10, clients + 1)
        distances, demands[0] = np.linalg.norm(points[:, None] - points, axis=2).round(), 0
        case = distances.astype(int), demands, math.ceil(demands.sum() / _CAPACITY) + 2
        _ours(*case, 100)  # compiles
        began = time.process_time()
        ours = _length(_ours(*case, 20_000 * clients), *case[:2])
        seconds = time.process_time() - began
        rows.append([str(clients), f"{seconds:.0f}", str(ours)])
        for package, peer in ("ortools", _or_tools), ("pyvrp", _pyvrp):
            if find_spec(package) is None:
                rows[-1].append(f"skipped: no {package}")
            else:
                theirs = _length(peer(*case, seconds), *case[:2])
                rows[-1].append(f"{theirs} (ours {ours / theirs - 1:+.1%})")
    columns = ["clients", "CPU s each", "anneal", "OR-Tools", "PyVRP"]
    return Table("Total distance with fixed leg costs, in equal CPU time", columns, rows)
