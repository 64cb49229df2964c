"""The search among a transfer's local minima: random starts, then basin hopping from the best.

It goes from two burns to the most that are allowed. No step depends on those above it, so more
burns never cost more.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from rdvopt.core.trajectory import Array
from rdvopt.transfers.correction import as_planned
from rdvopt.transfers.drift.kernels.matching import PlanLayout, date_at
from rdvopt.transfers.drift.transfer import MeanTransfer, Plan
from rdvopt.transfers.records import FlownLeg

#: The smoothing of a first look at a start, and of the descent of one that is promising.
_ROUGH, _FINE = 0.02, 0.002
#: A rough plan is promising if it costs less than the best rough one, plus this share of its burns.
_PROMISING = 0.008
_KEPT = 8
#: In circular speeds: the burns that are tried where those of no size lead to no transfer.
_BLIND_BURNS = 0.4
#: The share of the starts with four burns or more that aim at a circular drift orbit.
_CIRCULAR = 0.25
#: The share of the hops that start from a plan of fewer burns.
_GROWN = 0.35
#: The search ends when so many more burns have saved less than this share.
_STALLS, _WORTH_A_BURN = 2, 2e-4
#: A plan that passes its limits by less, as a fraction of its delta-v, keeps them once polished.
KEPT_EXCESS = 1e-3
#: One that passes them by more after a first descent is blocked by them.
_BLOCKED = 0.01
#: By the number of burns: the random starts, and the hops. The last serves for all higher numbers.
_EFFORT = {2: (16, 28), 3: (22, 46), 4: (6, 22), 5: (4, 18), 6: (2, 12)}
#: The same for a trial, which searches only the most burns.
_TRIAL_EFFORT = {2: (12, 24), 3: (8, 20), 4: (4, 12)}
#: In circular speeds. A leg that costs more may be one that limits have driven the wrong way.
_COSTLY, _RETRIES = 0.3, 2


def merit(plan: Plan) -> tuple[float, float]:
    return plan.excess if plan.excess > KEPT_EXCESS else 0.0, plan.cost


def cheapest_leg(
    transfer: MeanTransfer,
    is_trial: bool,
    seeds: int = 1,
    stop: Callable[[], bool] = bool,
    is_flown: bool = True,
) -> FlownLeg | None:
    """The best of so many searches. If it is costly, or there is none, a few more are made."""

    def explore(efforts: dict[int, tuple[int, int]], search: "PlanSearch") -> None:
        starts, hops = efforts[min(search.burns, max(efforts))]
        search.explore([search.fresh_plan() for _ in range(starts)], hops, stop)

    every, best = range(2, transfer.most_burns + 1), None
    for seed in range(seeds + _RETRIES):
        counts, efforts = (every[-1:], _TRIAL_EFFORT) if is_trial and not seed else (every, _EFFORT)
        for plan in plans_by_burns(transfer, counts, [seed], partial(explore, efforts))[:3]:
            least = best.delta_v if best else math.inf
            is_better = not merit(plan)[0] and plan.cost * transfer.speed < least
            if is_better and (leg := (transfer.flown if is_flown else transfer.priced)(plan)):
                best = leg if leg.delta_v < least else best
                if leg.delta_v < plan.cost * transfer.speed * (1 + as_planned(transfer.problem)):
                    break
        if best and seed + 1 >= seeds and (is_trial or best.delta_v < _COSTLY * transfer.speed):
            break
    return best


def plans_by_burns(
    transfer: MeanTransfer,
    counts: Sequence[int],
    seed: Sequence[int],
    explore: Callable[["PlanSearch"], None],
) -> list[Plan]:
    """The best plans of all these numbers of burns, the cheapest first."""
    plans: list[Plan] = []
    fewer: list[Plan] = []
    stalls = 0
    for burns in counts:
        explore(search := PlanSearch(transfer, burns, seed, fewer))
        # Of plans that cost alike, the one with fewer burns is kept.
        before, plans = plans[:1], _distinct([*plans, *search.plans])
        fewer = plans[:3] if plans and plans[0].layout.burns < burns else search.plans
        if before and not merit(before[0])[0]:
            saved = before[0].cost - plans[0].cost
            stalls = 0 if saved > _WORTH_A_BURN * _delta_v(plans[0]) else stalls + 1
        if stalls == _STALLS:
            break
    return plans


def _delta_v(plan: Plan) -> float:
    return float(np.linalg.norm(plan.rows[:, 1:], axis=1).sum())


def _distinct(plans: list[Plan]) -> list[Plan]:
    plans = sorted(plans, key=merit)
    return [
        one
        for one, better in zip(plans, [None, *plans], strict=False)
        if better is None or abs(one.cost - better.cost) > 1e-5 * abs(one.cost)
    ][:_KEPT]


class PlanSearch:
    """Among the plans of one number of burns. `fewer` are good plans to add burns to."""

    def __init__(
        self, transfer: MeanTransfer, burns: int, seed: Sequence[int], fewer: Sequence[Plan] = ()
    ) -> None:
        self._transfer, self.burns, self._fewer = transfer, burns, fewer
        self._rng = np.random.default_rng([*seed, burns])
        #: The best distinct plans so far, the cheapest first.
        self.plans: list[Plan] = []
        self._best_rough = math.inf
        #: The share of hops that perturb the burns. On fixed dates little else can change.
        self._perturbing = 0.05 if max(end.half_span for end in transfer.ends) > 0.5 else 0.3
        #: The least angle between two burns.
        self._apart = transfer.params.min_coast * math.tau / transfer.periods.min()

    def explore(self, starts: Iterable[Plan], hops: int, stop: Callable[[], bool] = bool) -> None:
        for start in starts:
            self.descend_from(start)
            if stop():
                return
        for hop in range(hops):
            if self._fewer and hop < _GROWN * hops:
                self._grow()
            else:
                self.hop()
            if stop():
                return

    def fresh_plan(self) -> Plan:
        """Burns of no size, at random places and dates."""
        rng, burns, transfer = self._rng, self.burns, self._transfer
        # Two burns half a turn apart make a circular drift orbit, which limits may need.
        is_circular = burns > 3 and rng.random() < _CIRCULAR
        departure, arrival = self._dates(*((0.0, 0.3) if is_circular else (0.6, 1.5)))
        forward = (burns + rng.integers(2)) // 2
        rows = np.zeros((burns + transfer.phase_rows, 4))
        angles = rng.uniform(*((2.9, 3.4) if is_circular else (0.3, math.tau - 0.3)), burns - 2)
        room = (arrival - departure) * math.tau / transfer.periods.max() - (burns - 1) * self._apart
        angles *= np.clip(room / (angles.sum() + rng.uniform(1.0, 5.0)), 0.0, 1.0)
        rows[1 : burns - 1, 0] = self._apart + angles
        rows[burns:, 0] = rng.random(transfer.phase_rows) * transfer.phase_spans
        return self._dated(rows, int(forward), departure, arrival)

    def _one_of(self, plans: Sequence[Plan]) -> tuple[Plan, list[float]]:
        """Most often the best, with its two dates."""
        plan = plans[min(self._rng.geometric(0.6), len(plans)) - 1]
        places = plan.rows[[0, plan.layout.burns - 1], 0]
        return plan, list(map(date_at, self._transfer.ends, places))

    def _grow(self) -> None:
        """From one of the best plans of fewer burns, with new ones of no size."""
        plan, dates = self._one_of(self._fewer)
        rows, (burns, forward, *_) = plan.rows, plan.layout
        for count in range(burns, self.burns):
            inner, forward = self._with_a_burn(rows[1 : count - 1], forward, dates[1] - dates[0])
            rows = np.vstack([rows[:1], inner, rows[count - 1 :]])
        self.descend_from(self._dated(rows, forward, *dates))

    def hop(self) -> None:
        """From one of the best plans, with one thing changed."""
        rng, transfer, burns = self._rng, self._transfer, self.burns
        if not self.plans:
            return self.descend_from(self._perturbed(self.fresh_plan(), _BLIND_BURNS))
        plan, dates = self._one_of(self.plans)
        rows, forward, choice = plan.rows.copy(), plan.layout.forward, rng.random()
        if choice < 0.1:
            turns = plan.layout.turns + rng.choice([-1.0, 1.0])
            self._keep(Plan(rows, plan.layout._replace(turns=turns)))
            return None
        if choice > 1 - self._perturbing:
            plan = self._perturbed(self._dated(rows, forward, *dates), _delta_v(plan))
            return self.descend_from(plan)
        if choice < 0.25 and transfer.phase_rows:
            rows[burns:, 0] += rng.normal(0.0, 0.2, 2) * transfer.phase_spans
        elif choice < 0.7 and burns > 2:
            inner = rows[1 : burns - 1]
            sizes = np.linalg.norm(inner[:, 1:], axis=1)
            weakest = np.argmin(sizes * rng.uniform(0.2, 1, burns - 2))
            inner[:], forward = self._with_a_burn(inner, forward, dates[1] - dates[0], int(weakest))
        else:
            revolutions = self._revolutions()
            for side in ((0,), (1,), (0, 1))[rng.integers(3)]:
                revolutions = self._revolutions() if side and rng.random() < 0.5 else revolutions
                end, shift = transfer.ends[side], revolutions * transfer.periods[side]
                if abs(dates[side] + shift - end.middle) > end.half_span:
                    shift = end.middle + rng.uniform(-1, 1) * end.half_span - dates[side]
                dates[side] += shift
                if (half_turns := round(2 * shift / transfer.periods[side])) and half_turns % 2:
                    own = rows[:forward] if side == 0 else rows[forward:burns]
                    own[:, 1::2] *= -1.0  # half a turn on, these components have the other effect
            if dates[1] - dates[0] <= (burns - 1) * transfer.params.min_coast:
                return None
        return self.descend_from(self._dated(rows, forward, *dates))

    def _perturbed(self, plan: Plan, size: float) -> Plan:
        rows, burns = plan.rows.copy(), self.burns
        rows[:burns, 1:] += self._rng.normal(0.0, size * self._rng.random() / burns, (burns, 3))
        return Plan(rows, plan.layout)

    def _revolutions(self) -> float:
        """Half revolutions either way: mostly a few, and now and then very many."""
        return float(self._rng.choice([-0.5, 0.5]) * math.floor(1.0 + self._rng.pareto(0.6)))

    def _dates(self, anywhere: float, turns: float) -> tuple[float, float]:
        """Each has a chance to be `anywhere`, or is within `turns` of leaving the most time."""
        rng, params, periods = self._rng, self._transfer.params, self._transfer.periods
        (earliest, latest), (soonest, horizon) = self._transfer.spans
        shortest, longest = (self.burns - 1) * params.min_coast, params.max_flight_time

        def offset(room: float, period: float) -> float:
            return (room if rng.random() < anywhere else min(room, turns * period)) * rng.random()

        first = max(earliest, soonest - longest)
        departure = first + offset(max(min(latest, horizon - shortest) - first, 0.0), periods[0])
        first, last = max(soonest, departure + shortest), min(horizon, departure + longest)
        is_urgent = params.arrival_weight or (params.flight_weight and rng.random() < 0.5)
        change = offset(last - first, periods[1])
        return departure, first + change if is_urgent else last - change

    def _dated(self, rows: Array, forward: int, departure: float, arrival: float) -> Plan:
        """A date at the very end of its span could not leave it, so it is drawn in."""
        for side, (row, t) in enumerate(((0, departure), (self.burns - 1, arrival))):
            end = self._transfer.ends[side]
            room = end.half_span - min(0.02 * end.half_span, 0.05)
            t = min(max(t, end.middle - room), end.middle + room)
            rows[row, 0] = self._transfer.place_of(side, t)
        return Plan(rows, PlanLayout(self.burns, forward, 0.5 * (departure + arrival), math.nan))

    def _with_a_burn(
        self, inner: Array, forward: int, flight: float, moved: int | None = None
    ) -> tuple[Array, int]:
        """The inner rows with a new burn of no size, in place of any that is `moved`."""
        rng, inner = self._rng, inner.copy()
        sides = np.arange(1, len(inner) + 1) >= forward
        inner[~sides, 0] = np.cumsum(inner[~sides, 0])
        inner[sides, 0] = np.cumsum(inner[sides, 0][::-1])[::-1]
        if moved is not None:
            inner, sides = np.delete(inner, moved, axis=0), np.delete(sides, moved)
        half, side = max(flight, 0.0) * math.pi / self._transfer.periods.max(), rng.random() < 0.5
        farthest = half if rng.random() < 0.15 else min(half, 3 * math.pi)
        place = rng.uniform(0.0, farthest)
        place += self._apart * rng.integers(1, 2 + np.sum(sides == side))
        inner, sides = np.vstack([inner, [place, 0, 0, 0]]), np.append(sides, side)
        ahead, behind = (inner[own][np.argsort(inner[own, 0])] for own in (~sides, sides))
        for part in (ahead, behind):
            part[:, 0] = np.diff(part[:, 0], prepend=0.0)
            # A burn that is crowded waits whole turns, and so keeps its effect.
            part[:, 0] += math.tau * np.ceil(
                np.maximum(self._apart - part[:, 0], 0) / math.tau - 0.1
            )
        return np.vstack([ahead, behind[::-1]]), 1 + len(ahead)

    def descend_from(self, plan: Plan) -> None:
        """Close the mismatch with the phase free, then count the revolutions."""
        transfer = self._transfer
        plan = transfer.descended(transfer.out_of_blackouts(plan), _ROUGH, 0)
        if math.isinf(plan.cost):
            return
        # The change of speed that gains a revolution over the leg.
        departure = date_at(transfer.ends[0], plan.rows[0, 0])
        spacing = math.pi / 3.0 / max(abs(plan.layout.match_time - departure), 1e-9)
        if spacing < 2.0 * _delta_v(plan):
            plan = transfer.descended(plan, _ROUGH, 15)
            if not self._is_promising(plan):
                return
        if math.isfinite(phase := transfer.phase(plan)):
            turns = np.round(phase + self._rng.uniform(-0.3, 0.3))
            # One drift orbit that arrives in phase is lower and one higher. A limit may block one.
            for count in (turns, turns + math.copysign(1.0, phase - turns)):
                if self._keep(Plan(plan.rows, plan.layout._replace(turns=float(count)))) < _BLOCKED:
                    break

    def _is_promising(self, plan: Plan) -> bool:
        return plan.cost < self._best_rough + _PROMISING * _delta_v(plan)

    def _keep(self, plan: Plan) -> float:
        """Descend, and keep what is good. Returns by how much that passes its limits."""
        plan = self._transfer.descended(plan, _ROUGH, 15)
        if not self._is_promising(plan):
            return plan.excess if math.isfinite(plan.cost) else 0.0
        rough, plan = plan, self._transfer.descended(plan, _FINE, 15)
        if math.isfinite(plan.cost):
            if not merit(plan)[0]:
                self._best_rough = min(self._best_rough, rough.cost)
            self.plans = _distinct([*self.plans, plan])
        return rough.excess
