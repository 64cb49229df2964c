"""Seeded small tours and tables of arcs under rules, with a brute force that states them again."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, permutations, product
from typing import Any

import numpy as np

import rdvopt
from rdvopt.core.model import Model
from rdvopt.core.result import Result
from rdvopt.core.trajectory import Array

FORMS = "after", "windows", "cap", "lighting", "decay", "exceptions"
#: The origin, the destination, the departure, the arrival and the cost.
Leg = tuple[str, str, float, float, float]


@dataclass
class Rules:
    after: dict[str, list[str]] = field(default_factory=dict)
    windows: dict[str, list[list[float]]] = field(default_factory=dict)
    cap: float | None = None
    #: No arrival lies in the first third of each such day.
    day: float | None = None
    #: By target, a prize, which decays by a factor of e in the `lifetime`.
    prizes: dict[str, float] = field(default_factory=dict)
    lifetime: float = 1.0
    #: A vehicle may fly so many legs that cost more than `dear`.
    dear: float | None = None
    exceptions: int = 0

    def subclass(self, base: type[Model]) -> type[Model]:
        def leg_penalty(_: Model, legs: rdvopt.Legs) -> Array:
            prizes = np.array([self.prizes.get(name, 0.0) for name in legs.destination])
            penalties = -prizes * np.exp(-legs.arrival / self.lifetime)
            if self.day:
                penalties[legs.arrival / self.day % 1 < 1 / 3] = np.inf
            return penalties

        def leg_resources(_: Model, legs: rdvopt.Legs) -> dict[str, Array]:
            return {"exceptions": legs.delta_v > self.dear}

        methods: dict[str, Any] = {"leg_penalty": leg_penalty} if self.day or self.prizes else {}
        methods |= {"leg_resources": leg_resources} if self.dear else {}
        return type("Ruled", (base,), methods)

    def keys(self, name: str | None = None) -> dict[str, Any]:
        """Those of a target, or else the model's `resources`."""
        if name is None:
            return {"resources": {"exceptions": self.exceptions}} if self.dear else {}
        given = {"after": self.after.get(name), "window": self.windows.get(name)}
        return {key: value for key, value in given.items() if value}

    def price(self, leg: Leg) -> float:
        """What the rules add for one leg, in plain Python."""
        _, name, _, t, cost = leg
        windows = self.windows.get(name, [[0, math.inf]])
        is_open = any(opens * (1 - 1e-12) <= t <= closes * (1 + 1e-12) for opens, closes in windows)
        is_dark = self.day and t / self.day % 1 < 1 / 3
        if is_dark or not is_open or cost > (self.cap or math.inf) * (1 + 1e-9):
            return math.inf
        return -self.prizes.get(name, 0.0) * math.exp(-t / self.lifetime)

    def are_in_order(self, routes: Sequence[Sequence[tuple[str, float]]], stay: float) -> bool:
        """Of routes of names and arrivals."""
        met = {name: (v, k, t) for v, own in enumerate(routes) for k, (name, t) in enumerate(own)}
        for then, first in ((a, b) for a in self.after if a in met for b in self.after[a]):
            if first not in met:
                return False
            (one, sooner, ended), (other, later, begun) = met[first], met[then]
            if sooner > later if one == other else ended + stay > begun * (1 + 1e-12):
                return False
        return True


class Case:
    """A table of arcs, or a tour by Lambert arcs between circles in canonical units."""

    def __init__(
        self,
        seed: int,
        forms: Collection[str],
        is_tour: bool = False,
        routes: Sequence[Sequence[Leg]] = (),
    ) -> None:
        """The rules bind on these routes, or else on the best without them."""
        rng = np.random.default_rng(seed)
        self.is_tour, self.names = is_tour, list("abc" if is_tour else "abcd")
        self.vehicles, self.returns = int(rng.choice([1, 1, 2])), bool(rng.random() < 0.25)
        self.visits = len(self.names) - int(rng.random() < 0.3)
        self.stay, self.horizon = 0.5, float(rng.choice([30, 90]) if is_tour else 15)
        keys = {"service_time": self.stay, "horizon": self.horizon, "visit": self.visits}
        keys |= {"vehicles": [{"count": self.vehicles}], "return_to_start": self.returns}
        targets = [{"name": name} for name in self.names]
        if is_tour:
            chaser, *targets = (_circle(name, rng) for name in ["s", *self.names])
            keys |= {"center": "canonical", "chaser": chaser}
            self.legs = _on_a_grid(rdvopt.Tour(**keys, targets=targets))
        else:
            self.legs = list(_timetable(["s", *self.names], rng))
            keys |= {"start": "s", "arcs": [(i, j, t, end - t, c) for i, j, t, end, c in self.legs]}
        self.rules = Rules()
        self.rules = rules = binding_rules(
            routes or self.brute_force()[1], forms, self.horizon, rng
        )
        cap = {"max_leg_delta_v": rules.cap} if rules.cap else {}
        keys |= ({"limits": cap} if is_tour else cap) | rules.keys()
        self.model = rules.subclass(rdvopt.Tour if is_tour else rdvopt.MultiArcTsp)(
            **keys, targets=[target | rules.keys(target["name"]) for target in targets]
        )

    def brute_force(self) -> tuple[float, list[list[Leg]]]:
        """The least objective, and its routes: every order, on its best legs."""
        rules, between = self.rules, dict[tuple[str, str], list[tuple[Leg, float]]]()
        for leg in self.legs:
            if (price := leg[4] + rules.price(leg)) < math.inf:
                between.setdefault(leg[:2], []).append((leg, price))
        timed = set(rules.after).union(*rules.after.values()) if self.vehicles > 1 else set()
        # By order, and then by the last arrival, the exceptions and the dates that others wait for.
        ways: dict[tuple[str, ...], dict[Any, tuple[float, list[Leg]]]] = {
            ("s",): {(-self.stay, 0, ()): (0.0, [])}
        }

        def flown(order: tuple[str, ...]) -> dict[Any, tuple[float, list[Leg]]]:
            if order not in ways:
                own = ways[order] = {}
                for (ended, used, dates), (spent, route) in flown(order[:-1]).items():
                    for leg, price in between.get((order[-2], order[-1]), ()):
                        now = used + (leg[4] > (rules.dear or math.inf))
                        if leg[2] >= (ended + self.stay) * (1 - 1e-12) and now <= rules.exceptions:
                            key = leg[3], now, dates + (leg[3],) * (leg[1] in timed)
                            if spent + price < own.get(key, (math.inf,))[0]:
                                own[key] = spent + price, [*route, leg]
            return ways[order]

        def routes(order: tuple[str, ...]) -> list[tuple[float, list[Leg]]]:
            found = flown(("s", *order, *["s"] * (self.returns and bool(order))))
            return [*{key[2]: found[key] for key in sorted(found, key=found.get)[::-1]}.values()]  # type: ignore[arg-type]

        best: tuple[float, list[list[Leg]]] = math.inf, []
        for order in permutations(self.names, self.visits):
            for cut in range(self.visits if self.vehicles > 1 else 1):
                for (one, first), (other, second) in product(
                    routes(order[:cut]), routes(order[cut:])
                ):
                    if one + other < best[0] and self._is_in_order([first, second]):
                        best = one + other, [first, second]
        return best

    def value_of(self, result: Result) -> float:
        """An answer's objective by the rules as they are stated here; infinite if it breaks one."""
        routes, rules = routes_of(result), self.rules
        dear = (sum(leg[4] > (rules.dear or math.inf) for leg in route) for route in routes)
        if max(dear) > rules.exceptions or not self._is_in_order(routes):
            return math.inf
        return sum(leg[4] + rules.price(leg) for route in routes for leg in route)

    def _is_in_order(self, routes: Sequence[Sequence[Leg]]) -> bool:
        return self.rules.are_in_order([[leg[1:4:2] for leg in own] for own in routes], self.stay)


def routes_of(result: Result) -> list[list[Leg]]:
    """Of a table of arcs, or of a tour by burns. No rule here reads an origin or a departure."""
    answer, routes = result.trajectory, dict[Any, list[Leg]]()
    assert answer
    for number, met in enumerate(answer.encounters):
        route = routes.setdefault(met.vehicle, [])
        if "arcs" in answer.details:
            cost = float(result.model.arcs.cost[answer.details["arcs"][number]])  # type: ignore[attr-defined]
        else:
            burns = [burn for burn in answer.impulses if burn.vehicle == met.vehicle]
            last = next(k for k, burn in enumerate(burns) if burn.t == met.t)
            cost = sum(burn.size for burn in burns[: last + 1]) - sum(leg[4] for leg in route)
        route.append(("", met.body, 0.0, met.t, cost))
    return list(routes.values())


def binding_rules(
    routes: Sequence[Sequence[Leg]],
    forms: Collection[str],
    horizon: float,
    rng: np.random.Generator,
) -> Rules:
    """Rules of these forms, most of which the routes would break."""
    legs = sorted(
        (leg for route in routes for leg in route if leg[1] != "s"), key=lambda leg: leg[3]
    )
    rules, costs = Rules(lifetime=horizon / 2), sorted(leg[4] for leg in legs)
    if not legs:
        return rules
    if "after" in forms:
        first, then = sorted(rng.choice(len(legs), 2, replace=False))
        rules.after = {legs[first][1]: [legs[then][1]]}
    if "windows" in forms:
        _, name, _, t, _ = legs[rng.integers(len(legs))]
        opens = np.sort((t / horizon + np.array([0.05, 0.35, 0.65])) % 1)
        rules.windows = {name: (horizon * np.column_stack([opens, opens + 0.2])).tolist()}
    if "cap" in forms:
        rules.cap = 0.99 * costs[-1]
    if "lighting" in forms:
        t = legs[-1][3]
        rules.day = t / (int(rng.uniform(4, 9) * t / horizon) + 1.15)
    if "decay" in forms:
        rules.prizes = {leg[1]: costs[-1] * rng.uniform(0, 1) for leg in legs[1:]}
    if "exceptions" in forms:
        rules.dear, rules.exceptions = 0.98 * costs[-2], 1
    return rules


def _circle(name: str, rng: np.random.Generator) -> dict[str, Any]:
    angles = {"i": rng.uniform(0, 3), "raan": 0, "argp": 0, "true_anomaly": rng.uniform(0, 360)}
    size = {"name": name, "a": rng.uniform(1, 1.8), "e": 0}
    return size | {key: f"{value} deg" for key, value in angles.items()}


def _timetable(names: Sequence[str], rng: np.random.Generator) -> Iterator[Leg]:
    for origin, destination in [*permutations(names, 2)] * 6:
        leaves = rng.uniform(0, 5 if origin == "s" else 14)
        yield origin, destination, leaves, leaves + rng.uniform(0.2, 1), rng.uniform(1, 5)


def _on_a_grid(tour: rdvopt.Tour, dates: int = 25) -> list[Leg]:
    """To each date, the cheapest of the legs that leave within each step before it."""
    problem, legs = tour.problem, []
    grid, shares = np.linspace(0, tour.horizon, dates), np.arange(8) / 8
    ready, due = np.transpose([*combinations(grid, 2)])
    for i, j in permutations(range(len(problem.names)), 2):
        departures = ready[:, None] + grid[1] * shares
        ends = np.full((2, departures.size), [[i], [j]])
        costs = problem.legs.estimate(*ends, departures.ravel(), due.repeat(len(shares)))
        best = np.arange(len(due)), costs.reshape(departures.shape).argmin(axis=1)
        rows = zip(departures[best], due, costs.reshape(departures.shape)[best], strict=True)
        legs += [(problem.names[i], problem.names[j], *map(float, row)) for row in rows]
    return legs  # type: ignore[return-value]
