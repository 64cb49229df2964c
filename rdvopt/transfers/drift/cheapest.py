"""A transfer's cheapest flight, by a search that is brief enough for each leg of a tour."""

import math
from collections.abc import Callable
from functools import partial

from rdvopt.transfers.drift.correction import AS_PLANNED, flown_leg
from rdvopt.transfers.drift.search import PlanSearch, climb, merit
from rdvopt.transfers.drift.transfer import DriftTransfer, useful_burns
from rdvopt.transfers.records import FlownLeg

#: By the number of burns: the random starts, and the hops. The last serves for all higher numbers.
_EFFORT = {2: (16, 28), 3: (22, 46), 4: (6, 22), 5: (4, 18), 6: (2, 12)}
#: The same for a trial, which searches only the most burns.
_TRIAL_EFFORT = {2: (12, 24), 3: (8, 20), 4: (4, 12)}
#: And for each search after the first, which relies less on the plans of fewer burns.
_LATER_EFFORT = {2: (16, 28), 3: (24, 30), 4: (24, 30), 5: (8, 16), 6: (4, 10)}
#: In circular speeds. A leg that costs more may be one that limits have driven the wrong way.
_DEAR, _RETRIES = 0.3, 2


def cheapest_leg(
    transfer: DriftTransfer,
    impulses: int,
    is_trial: bool = False,
    seeds: int = 1,
    stop: Callable[[], bool] = bool,
) -> FlownLeg | None:
    """The best of so many searches. If it is dear, or there is none, a few more are made."""

    def explore(efforts: dict[int, tuple[int, int]], search: PlanSearch) -> None:
        starts, hops = efforts[min(search.burns, max(efforts))]
        search.explore([search.fresh_plan() for _ in range(starts)], hops, stop)

    every, best = range(2, useful_burns(transfer.rules, impulses) + 1), None
    for seed in range(seeds + _RETRIES):
        counts, efforts = every, _LATER_EFFORT if seed else _EFFORT
        if is_trial and not seed:
            counts, efforts = every[-1:], _TRIAL_EFFORT
        for plan in climb(transfer, counts, [seed], partial(explore, efforts))[:3]:
            least = best.delta_v if best else math.inf
            is_better = not merit(plan)[0] and plan.cost * transfer.speed < least
            if is_better and (leg := flown_leg(transfer, plan)):
                best = leg if leg.delta_v < least else best
                if leg.delta_v < plan.cost * transfer.speed * (1 + AS_PLANNED):
                    break
        if best and seed + 1 >= seeds and (is_trial or best.delta_v < _DEAR * transfer.speed):
            break
    return best
