"""Annealing for an objective and constraints that only Python can judge, a plan at a time.

The compiled chain makes some moves on the routing problem's own objective, and a second Metropolis
test then weighs only what the judge adds to that: Liu's (2001) surrogate transition method.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from rdvopt.core.candidates import promising
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.routing.annealing.chains import AnnealingProblem, ChainState, advance
from rdvopt.routing.annealing.cooling import Cooling, annealing_problem, rescaled, schedule
from rdvopt.routing.annealing.search import RouteSearch
from rdvopt.routing.dated_routing import DatedRouting

#: From a plan to its total violation, and its objective in the routing problem's unit.
Judge = Callable[[Array], tuple[float, float]]
#: The tests of one cooling: for each visit, at the least and at the most. And the moves before one.
_TESTS, _FEWEST_TESTS, _MOST_TESTS, _MOST_MOVES = 200, 600, 4000, 100
#: The first temperature from each of a few starts, and from the best plan.
_WARM, _HOT = 0.15, 0.5
#: The search ends after so many coolings that do not gain this share of a leg.
_PATIENCE, _GAIN = 3, 0.01
#: Starts come from short searches, of so many moves a visit, each in this share of the last one's
#: time, until one costs so much more than the best that keeps the constraints.
_SHORT_SEARCH, _SHORTER, _TOO_DEAR = 1500, 0.85, 0.1
_MOST_SEARCHES = 10
#: The factor by which the price of a violation rises or falls at each test.
_ADAPTATION = 1.02


def judged_plans(
    routing: DatedRouting, starts: Sequence[Array], judge: Judge, run: Run
) -> list[Array]:
    """The best plan of each cooling."""
    violations, objectives = np.transpose([*map(judge, starts)])
    starts = [starts[k] for k in promising(violations, objectives, 2)] or starts[:1]
    problem, idle = rescaled(annealing_problem(routing, run), starts[0]), 0
    found = [starts[0], *(_cooled(problem, plan, Cooling(_WARM), judge, run) for plan in starts)]
    best = min(found, key=judge)
    while idle < _PATIENCE and not run.expired:
        found.append(plan := _cooled(problem, best, Cooling(_HOT), judge, run))
        violation, objective = judge(best)
        has_gained = judge(plan) < (violation * (1 - _GAIN), objective - _GAIN * problem.unit)
        best, idle = min(best, plan, key=judge), 0 if has_gained else idle + 1
    return found


def quicker_plans(routing: DatedRouting, judge: Judge, run: Run) -> Iterator[Array]:
    """They have other orders and dates, which a search that is judged so slowly would not reach."""
    horizon, least = routing.horizon, math.inf
    for _ in range(_MOST_SEARCHES):
        if run.expired or not horizon:
            return
        shorter = replace(routing, horizon=horizon)
        search = RouteSearch(shorter, run, moves=_SHORT_SEARCH * routing.visits)
        search.evolve()
        if not len(search.best):
            return
        yield search.best
        (violation, objective), horizon = (
            judge(search.best),
            _SHORTER * search.best["arrival"].max(),
        )
        if least + _TOO_DEAR * abs(least) < objective < math.inf:
            return
        least = least if violation else min(least, objective)


def _cooled(
    problem: AnnealingProblem, plan: Array, cooling: Cooling, judge: Judge, run: Run
) -> Array:
    routing, rng = problem.routing, run.rng
    tests = int(np.clip(_TESTS * routing.visits, _FEWEST_TESTS, _MOST_TESTS))
    sweeps = schedule(problem, cooling, np.linspace(0, 1, tests), 0.0)
    # Only whole plans can be judged, so no target is worth leaving out.
    rewards = np.full(routing.nodes, 1e3 * problem.unit)
    state = ChainState(tuple(range(len(routing.vehicles))), 0, rewards=rewards)
    violation, objective = judge(plan)
    added, price, best = objective - routing.value(plan), 0.0, ((math.inf, math.inf), plan)
    for test in range(tests):
        state = replace(state, plan=plan, random=int(rng.integers(2**63)))
        moves = math.ceil(_MOST_MOVES ** rng.random())
        moved = advance(problem, sweeps[test : test + 1], moves, state).plan
        price *= _ADAPTATION ** (1 if violation else -1)
        if run.expired:
            break
        if np.array_equal(moved, plan) or not len(moved):
            continue
        value, broken = routing.evaluator.assess(moved)
        if broken or (merit := judge(moved))[1] == math.inf:
            continue
        if merit[0] and not price:
            price = problem.unit / merit[0]
        rise = merit[1] - value - added + price * (merit[0] - violation)
        if not rise > sweeps["temperature"][test] * rng.exponential():
            plan, violation, added = moved, merit[0], merit[1] - value
        # The start is left behind, so that the cooling yields a plan of its own.
        if test > tests / 10 and merit < best[0]:
            best = merit, moved
    return best[1]
