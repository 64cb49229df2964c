"""Made-up rendezvous whose subclass prices or forbids dates, and their optima on a dense grid."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import rdvopt
from rdvopt import astro

#: From the dates and the sizes of the two burns: a price, or a value that must be at most 0.
Term = Callable[[Any, Any, Any, Any], Any]
PRICES = "arrival", "flight", "reward for waiting", "lateness", "fee", "weighted burns"
BANS = "blackout", "blackout as yes or no", "nights", "deadline", "cap on a burn"
KEYS = "blackouts", "time_weight"
FORMS = *PRICES, *BANS, *KEYS


def _terms(rng: np.random.Generator, horizon: float) -> dict[str, Term]:
    """Each is written so that it takes numbers, arrays, or the proof's symbols."""
    rate, (start, end) = 10 ** rng.uniform(-1.5, 0) / horizon, np.sort(rng.uniform(0, horizon, 2))
    due, day, cap = (
        horizon * rng.uniform(0.3, 0.8),
        horizon / rng.uniform(2, 5),
        rng.uniform(0.1, 0.4),
    )

    def depth(t: Any) -> Any:
        return np.minimum(t - start, end - t)

    return {
        "arrival": lambda t1, t2, a, b: rate * t2,
        "flight": lambda t1, t2, a, b: rate * (t2 - t1),
        "reward for waiting": lambda t1, t2, a, b: -3 * rate * t1,
        "lateness": lambda t1, t2, a, b: 3 * rate * np.maximum(t2 - due, 0.0),
        "fee": lambda t1, t2, a, b: rate * horizon * (t2 > due),
        "weighted burns": lambda t1, t2, a, b: 2 * b - a / 2,
        "blackout": lambda t1, t2, a, b: np.maximum(depth(t1), depth(t2)),
        "blackout as yes or no": lambda t1, t2, a, b: 1.0 * ((start < t2) & (t2 < end)),
        "nights": lambda t1, t2, a, b: t1 % day - day / 2,
        "deadline": lambda t1, t2, a, b: t2 - due,
        "cap on a burn": lambda t1, t2, a, b: a - cap,
    }


class Case:
    """Two orbits about a point mass, in canonical units, under some of the `FORMS`."""

    def __init__(self, seed: int, forms: Sequence[str]) -> None:
        rng = np.random.default_rng(seed)
        self.horizon = horizon = rng.uniform(6, 25)
        self._states = [_orbit(rng, a) for a in (1.0, rng.uniform(0.7, 2.2))]
        terms = _terms(rng, horizon)
        self._prices = prices = [terms[form] for form in forms if form in PRICES]
        self._bans = bans = {form: terms[form] for form in forms if form in BANS}
        self._dark = np.sort(rng.uniform(0, horizon, 4)).reshape(2, 2)[: 2 * ("blackouts" in forms)]
        self._weight = rng.uniform(0, 0.3) / horizon * ("time_weight" in forms)

        def values(trajectory: rdvopt.Trajectory) -> tuple[float, ...]:
            first, last = trajectory.impulses
            return first.t, last.t, first.size, last.size

        class Priced(rdvopt.LambertRendezvous):
            def objective(self, trajectory: rdvopt.Trajectory) -> float:
                return super().objective(trajectory) + sum(p(*values(trajectory)) for p in prices)

            def constraints(self, trajectory: rdvopt.Trajectory) -> dict[str, float]:
                return {name: ban(*values(trajectory)) for name, ban in bans.items()}

        chaser, target = ({"position": r.tolist(), "velocity": v.tolist()} for r, v in self._states)
        self.model = Priced(
            center="canonical",
            horizon=horizon,
            chaser=chaser,
            target=target,
            time_weight=self._weight,
            limits={"blackouts": self._dark.tolist()} if len(self._dark) else {},
        )

    def least_on_a_grid(self, lines: int = 300) -> float:
        """Over the whole horizon, and then on ever finer grids about the ten best cells."""
        step = self.horizon / lines
        dates = np.array(np.triu_indices(lines + 1, 1)).T * step
        near = np.mgrid[-4:5, -4:5].reshape(2, -1).T / 4
        for _ in range(8):
            costs = self._costs(*dates.T)
            best = dates[np.argsort(costs)[:10]]
            dates = (best[:, None] + step * near).reshape(-1, 2).clip(0, self.horizon)
            dates, step = dates[dates[:, 0] < dates[:, 1]], step / 3
        return float(costs.min())

    def _costs(self, t1: Any, t2: Any) -> Any:
        (r1, v1), (r2, v2) = (
            astro.propagate(*state, t, 1.0) for state, t in zip(self._states, (t1, t2), strict=True)
        )
        least = np.full(len(t1), math.inf)
        # No arc between these orbits has a period under that of a = 0.25.
        for turns in range(int(self.horizon / (math.tau / 8)) + 1):
            solved = False
            for direction in ("prograde", "retrograde"):
                for branch in ("short-period", "long-period")[: 1 + (turns > 0)]:
                    arcs = astro.lambert(
                        r1, r2, t2 - t1, 1.0, revolutions=turns, branch=branch, direction=direction
                    )
                    a, b = np.linalg.norm([arcs.v1 - v1, v2 - arcs.v2], axis=2)
                    cost = a + b + sum(price(t1, t2, a, b) for price in self._prices)
                    for ban in self._bans.values():
                        cost[ban(t1, t2, a, b) > 0] = math.inf
                    least, solved = np.fmin(least, cost), solved or arcs.solved.any()
            if not solved:
                break
        for start, end in self._dark:
            least[((start < t1) & (t1 < end)) | ((start < t2) & (t2 < end))] = math.inf
        return least + self._weight * (t2 - t1)


def _orbit(rng: np.random.Generator, a: float) -> tuple[Any, Any]:
    """A state on an orbit of about this size, a little eccentric and inclined."""
    angle = rng.uniform(0, math.tau)
    r, v = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0]])
    return a * r, (v + rng.uniform(-0.15, 0.15, 3)) / math.sqrt(a)


def forms_of(seed: int) -> list[str]:
    """Each form in turn: alone, and then with one or two others."""
    others = np.random.default_rng(seed).choice(FORMS, seed // len(FORMS) % 3).tolist()
    return list(dict.fromkeys([FORMS[seed % len(FORMS)], *others]))
