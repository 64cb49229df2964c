"""Annealing one vehicle's order on a timetable, with several chains."""

import math
from operator import attrgetter, itemgetter, methodcaller

import numpy as np

from rdvopt.core.parallel import ordered_map
from rdvopt.core.run import Run
from rdvopt.routing.timed_graph import Timetable
from rdvopt.routing.timetable.annealing import Walker
from rdvopt.routing.timetable.profiles import greedy_order, legs_of, schedule_of

CHAINS = 32
#: Temperatures, as fractions of the cost of a typical leg.
_HOTTEST, _COLDEST = 0.2, 0.06
#: So many times in the cooling, the worst eighth of the chains take up the orders of the best.
_CULLS = 30
#: Moves between two settings of a chain's time windows.
_LONGEST_SWEEP = 2000
_LEGS_POLISHED = 300
#: Under an evaluation limit there are no more chains than can make so many moves each.
_FEWEST_MOVES = 300
#: Orders and their costs, the cheapest first.
Finalists = list[tuple[tuple[int, ...], float]]


def search_timetable(problem: Timetable, run: Run, chains: int, moves: int | None) -> None:
    chains = int(min(chains, max(run.evaluations_left // _FEWEST_MOVES, 1)))
    # A greedy tour can dawdle until the horizon; the hastiest one fits if any greedy one does.
    greedy = greedy_order(problem, 0.0)
    if len(greedy) < problem.visits:
        greedy = greedy_order(problem, 1e30)
    starts, legs = (list(problem.known_order) or greedy, greedy), legs_of(problem)
    orders = [[*start, *sorted(set(range(1, problem.nodes)) - set(start))] for start in starts]
    walkers = [
        Walker(problem, legs, np.array(orders[k > 0]), rng)
        for k, rng in enumerate(run.rng.spawn(chains))
    ]
    run.count(chains)  # each has priced its first order
    finalists = _finalists([], walkers, problem.visits)
    for order, value in finalists[:1]:
        run.offer(problem, schedule_of(problem, legs, order), value)

    moves = int(min(moves or _default_moves(problem), max(run.evaluations_left / chains, 1)))
    sweep = int(np.clip(moves / _CULLS, min(moves, 50), _LONGEST_SWEEP))
    # Under a time limit that the moves would overrun, cool by the clock instead.
    seconds, done, culls = 0.9 * run.remaining, 0, 1
    deadline = run.clock.elapsed + seconds
    while not run.expired:
        spent = 1 - (deadline - run.clock.elapsed) / seconds if seconds < math.inf else 0.0
        cooled = max(done / moves, spent if spent > done / moves + 0.1 or spent >= 1 else 0.0)
        if cooled >= 1:
            break
        run.progress("annealing", cooled, 1)
        sweep = int(min(sweep, run.evaluations_left / chains))
        if not sweep:
            break
        step = methodcaller("walk", sweep, _HOTTEST * (_COLDEST / _HOTTEST) ** cooled)
        list(ordered_map(step, walkers))
        run.count(sweep * len(walkers))
        least = finalists[0][1] if finalists else math.inf
        done, finalists = done + sweep, _finalists(finalists, walkers, problem.visits)
        if cooled * _CULLS > culls:
            culls += 1
            _cull(walkers)
        if run.is_compared and not run.aided and finalists and finalists[0][1] < least:
            with run.clock.paused():  # only for the record of its progress
                run.offer(problem, schedule_of(problem, legs, finalists[0][0]), finalists[0][1])
    for order, value in finalists:
        run.offer(problem, schedule_of(problem, legs, order), value, local=True)
        if run.expired:
            return


def _cull(walkers: list[Walker]) -> None:
    # The first chain began at the known tour, and would soon draw all the others into its valley.
    lost = any(walker.present == math.inf for walker in walkers)
    ranked = sorted(walkers if lost else walkers[1:], key=attrgetter("present"))
    for k in range(math.ceil(len(ranked) / 8)):
        ranked[-1 - k].follow(ranked[k].order)


def _finalists(known: Finalists, walkers: list[Walker], visits: int) -> Finalists:
    """The best orders so far. The lattice is coarse, so a runner-up may win once it is polished."""
    values = dict(known)
    for walker in walkers:
        for order, value in ((walker.order, walker.present), (walker.best, walker.value)):
            if value < math.inf:
                values[tuple(order[:visits].tolist())] = value
    return sorted(values.items(), key=itemgetter(1))[: min(max(_LEGS_POLISHED // visits, 3), 40)]


def _default_moves(table: Timetable) -> int:
    """Enough to try every order of a few targets, and no more than about a minute's work."""
    targets = table.nodes - 1
    orders = math.perm(targets, min(table.visits, 12))
    affordable = 1e10 / max(table.costs[0].size, 1)
    return int(max(min(2 * orders, 8 * targets * table.visits**2, affordable), 300))
