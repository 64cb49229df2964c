"""Generations of annealing chains, each from a parent's plan with part of it cleared.

Annealing alone settles early on where in space and time each vehicle works, and cannot move a
whole route elsewhere. Clearing routes does that, and it is also how the fleet's size is chosen.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.routing.annealing.chains import NO_PLAN, ChainState
from rdvopt.routing.annealing.cooling import Cooling
from rdvopt.routing.sequencing import LAUNCH, Sequencing

#: How a chain with no plan is cooled.
_FROM_NOTHING = Cooling(temperature=0.6, unserved_share=0.4)
#: A child begins at a temperature between these. Much hotter, it forgets what made its parent good.
_COOLEST, _HOTTEST = 0.08, 0.3
#: Its prices have been learnt already, and quick swings in them would act as a higher temperature.
_GENTLE = 50.0
#: The shares of the children whose fleet is changed, and of those that have routes cleared.
_NEW_FLEETS, _CLEARED = 0.15, 0.7


def _legs_key(state: ChainState) -> bytes:
    """The same for plans that meet the same targets by the same legs, whatever their dates."""
    return np.sort(state.best["origin"] * 2**32 + state.best["destination"]).tobytes()


class Population:
    def __init__(self, routing: Sequencing, size: int, rng: np.random.Generator) -> None:
        self._routing, self._size, self._rng = routing, size, rng
        #: The best of each line of descent, the best first.
        self.members: list[ChainState] = []
        #: The best children and parents that lost to each other.
        self.runners_up: list[ChainState] = []
        #: The member that each child of this generation must beat, or None for the worst.
        self._rivals: list[int | None] = []
        #: How many chains that began with no plan have ended with each set of legs.
        self._found: Counter[bytes] = Counter()
        self._everyone = tuple(range(len(routing.vehicles)))
        self._has_fixed_costs = (routing.evaluator.data.vehicles["fixed_cost"] > 0).any()

    @property
    def agreement(self) -> int:
        """How many chains have found the best plan's legs on their own."""
        return self._found[_legs_key(self.members[0])] if self.members else 0

    def adopted(self, plan: Array) -> ChainState:
        """A chain at a plan from elsewhere."""
        used = tuple(np.unique(plan["vehicle"]).tolist())
        return self._state(used if self._has_fixed_costs else None, plan)

    def initial(self) -> list[tuple[ChainState, Cooling]]:
        """Chains with no plan, and with fleets of sizes around the best so far."""
        most, known = len(self._everyone), self.members and self.members[0].score < math.inf
        sizes = np.geomspace(most, max(most / 5, 1), self._size)
        if known:
            used = len(set(self.members[0].best["vehicle"]))
            sizes = np.linspace(min(1.1 * used, most), max(0.8 * used - 0.4, 1), self._size)
        elif self.members:
            sizes[: self._size // 2] = most
        self._rivals = [None] * self._size
        return [(self._state(self._fleet_of(round(size))), _FROM_NOTHING) for size in sizes]

    def children(self, greed: float) -> list[tuple[ChainState, Cooling]]:
        """Each must beat its parent. The more `greed`, from 0 to 1, the more are of the best."""
        rng, members, chains = self._rng, self.members, []
        draws = (np.arange(self._size) + rng.random(self._size)) / self._size
        self._rivals = []
        for rank in (draws ** (1 + 3 * greed) * self._size).astype(int).tolist():
            if rank >= min(len(members), 0.7 * self._size):  # a poor line gives way to a new one
                size = len(members[0].fleet) - int(rng.random() < 0.5)
                chains.append((self._state(self._fleet_of(size)), _FROM_NOTHING))
                self._rivals.append(None)
            else:
                temperature = _HOTTEST * (_COOLEST / _HOTTEST) ** rng.random()
                cooling = Cooling(temperature, temperature * rng.uniform(0.1, 0.8), _GENTLE)
                chains.append((self._child(members[rank]), cooling))
                self._rivals.append(rank)
        return chains

    def reheated(self, cooling: Cooling) -> list[tuple[ChainState, Cooling]]:
        """The better half of the members, whole, twice each."""
        self._rivals = [k // 2 % len(self.members) for k in range(self._size)]
        return [(self._copy(self.members[k]), cooling) for k in self._rivals if k is not None]

    def repairs(self, broken: list[ChainState]) -> list[tuple[ChainState, Cooling]]:
        """Gentle chains from plans that have come to break a limit."""
        parents = [broken[k // 2 % len(broken)] for k in range(self._size)]
        coolings = [Cooling(0.02), Cooling(_COOLEST, 0.02)] * self._size
        return list(zip(map(self._copy, parents), coolings, strict=False))

    def select(self, children: list[ChainState]) -> None:
        members = self.members
        for child, rival in zip(children, self._rivals, strict=True):
            if rival is None:
                members.append(child)
                self._found[_legs_key(child)] += bool(len(child.best))
            elif child.score <= members[rival].score:
                self.runners_up.append(members[rival])
                members[rival] = child
            else:
                self.runners_up.append(child)
        self.rank(members)
        self.runners_up = self._best_of(self.runners_up)

    def rank(self, members: list[ChainState]) -> None:
        self.members = self._best_of(members)

    def _best_of(self, members: list[ChainState]) -> list[ChainState]:
        """Of those with the same legs, only one."""
        distinct: dict[bytes | int, ChainState] = {}
        for index, member in enumerate(sorted(members, key=lambda m: (m.score, -len(m.plan)))):
            distinct.setdefault(_legs_key(member) or index, member)
        return list(distinct.values())[: self._size]

    def _state(self, fleet: tuple[int, ...] | None = None, plan: Array = NO_PLAN) -> ChainState:
        return ChainState(fleet or self._everyone, int(self._rng.integers(2**63)), plan)

    def _fleet_of(self, size: int) -> tuple[int, ...]:
        if not self._has_fixed_costs:
            return self._everyone
        return tuple(sorted(self._rng.permutation(self._everyone)[: max(size, 1)].tolist()))

    def _copy(self, parent: ChainState) -> ChainState:
        plan = parent.best if len(parent.best) else parent.plan
        state = self._state(parent.fleet, plan)
        return replace(state, rewards=parent.rewards) if len(parent.best) else state

    def _child(self, parent: ChainState) -> ChainState:
        rng, child = self._rng, self._copy(parent)
        plan, fleet = child.plan, list(child.fleet)
        if self._has_fixed_costs and rng.random() < (_NEW_FLEETS if len(parent.best) else 0.5):
            fleet = self._changed_fleet(fleet, plan, is_short=not len(parent.best))
            plan = plan[np.isin(plan["vehicle"], fleet)]
        used = np.unique(plan["vehicle"])
        if len(used) and rng.random() < _CLEARED:
            count = min(int(rng.geometric(0.7)), len(used))
            for vehicle in rng.choice(used, count, replace=False):
                is_whole = rng.random() < (0.8 if len(used) > 2 else 0.2)
                plan = self._cut(plan, vehicle, 0.0 if is_whole else rng.random())
        return replace(child, fleet=tuple(sorted(fleet)), plan=plan)

    def _changed_fleet(self, fleet: list[int], plan: Array, is_short: bool) -> list[int]:
        """With one vehicle fewer, mostly one that does little; or one more; or one exchanged."""
        rng, vehicles = self._rng, self._routing.vehicles
        spare, choice = sorted(set(self._everyone) - set(fleet)), rng.random()
        work = np.bincount(plan["vehicle"], minlength=len(vehicles))[fleet]
        leaving = fleet[int(np.argmin((work + 0.5) * rng.lognormal(0, 0.5, len(fleet))))]
        others, joining = [n for n in fleet if n != leaving], rng.permutation(spare)[:1].tolist()
        if is_short or choice < 0.2:
            return fleet + joining
        is_exchange = joining and vehicles[joining[0]] != vehicles[leaving] and choice < 0.6
        return (others + joining if is_exchange or not others else others) or fleet

    def _cut(self, plan: Array, vehicle: int, share: float) -> Array:
        """With only the first share of a vehicle's route."""
        routing, mine = self._routing, np.flatnonzero(plan["vehicle"] == vehicle)
        start = routing.vehicles[vehicle].start
        returns = routing.return_to_start and start != LAUNCH
        kept = int(share * (len(mine) - returns))
        while kept and routing.is_depot(plan["destination"][mine[kept - 1]]):
            kept -= 1
        if kept and returns:
            plan = plan.copy()
            plan["destination"][mine[kept]], kept = start, kept + 1
        return np.delete(plan, mine[kept:])
