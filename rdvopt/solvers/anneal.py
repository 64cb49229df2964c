"""A search for large or time-priced tours, on a lattice of times."""

import math
from operator import attrgetter, methodcaller
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from rdvopt.core.fields import Count
from rdvopt.core.parallel import ordered_map
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.timed_graph import Timetable

#: Temperatures, as fractions of the cost of a typical leg.
_HOTTEST, _COLDEST = 0.35, 0.07
#: So many times in the cooling, the chain that is worst off takes up the order of the best off.
_CULLS = 40
_value, _present = attrgetter("value"), attrgetter("present")


class Anneal(Solver):
    """Simulated annealing over orders, with the best times of each by dynamic programming."""

    name = "anneal"
    takes = (Timetable,)

    #: Chains, run on this machine's threads.
    chains: Annotated[Count, Field(gt=0)] = 4
    #: In each chain. By default it grows with the tour.
    moves: Annotated[Count, Field(gt=0)] | None = None

    def solve(self, problem: Timetable, run: Run) -> None:
        from rdvopt.routing.annealing import MOVES, Walker, greedy_order

        # A greedy tour can dawdle until the horizon; the hastiest one fits if any greedy one does.
        greedy = greedy_order(problem, 0.0)
        if len(greedy) < problem.visits:
            greedy = greedy_order(problem, 1e30)
        starts = [list(problem.known_order) or greedy] + [greedy] * (self.chains - 1)
        walkers = [
            Walker(
                problem,
                np.array(start + [n for n in range(1, problem.nodes) if n not in start]),
                rng,
            )
            for start, rng in zip(starts, run.rng.spawn(self.chains), strict=True)
        ]
        if (first := min(walkers, key=_value)).value < math.inf:
            run.offer(problem, first.schedule(), first.value)

        moves = self.moves or _default_moves(problem)
        rounds = int(np.clip(moves / MOVES / 100, 1, 4))
        # Under a time limit that the moves would overrun, cool by the clock instead.
        seconds, done, culls = 0.9 * run.remaining, 0, 1
        deadline = run.clock.elapsed + seconds
        while not run.expired:
            spent = 1 - (deadline - run.clock.elapsed) / seconds if seconds < math.inf else 0.0
            cooled = max(done / moves, spent if spent > done / moves + 0.1 or spent >= 1 else 0.0)
            if cooled >= 1:
                break
            run.progress("annealing", cooled, 1)
            step = methodcaller("walk", rounds, _HOTTEST * (_COLDEST / _HOTTEST) ** cooled)
            list(ordered_map(step, walkers))
            done += rounds * MOVES
            if cooled * _CULLS > culls:
                culls += 1
                max(walkers, key=_present).order[:] = min(walkers, key=_present).order
            run.count(rounds * MOVES * len(walkers))
        self._offer(problem, run, sorted(walkers, key=_value))

    def _offer(self, problem: Timetable, run: Run, walkers: list[Any]) -> None:
        seen = set()
        for walker in walkers:
            order = tuple(walker.best[: problem.visits])
            if walker.value < math.inf and order not in seen:
                seen.add(order)
                run.offer(problem, walker.schedule(), walker.value, local=True)
                if run.expired:
                    return


def _default_moves(table: Timetable) -> int:
    """Enough to try every order of a few targets, and no more than about a minute's work."""
    targets = table.nodes - 1
    orders = math.perm(targets, min(table.visits, 12))
    affordable = 6e11 / (max(table.costs[0].size, 1) * max(table.visits, 10))
    return int(max(min(10 * orders, 30 * targets * table.visits**2, affordable), 2000))
