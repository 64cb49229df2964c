"""The search on free dates: how long it goes on, and when its plans are flown."""

import math
from dataclasses import replace

import numpy as np

from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array
from rdvopt.routing.annealing.chains import NO_PLAN, ChainState, advance
from rdvopt.routing.annealing.cooling import (
    Cooling,
    annealing_problem,
    cooled,
    ignores_delta_v,
    move_seconds,
    rescaled,
)
from rdvopt.routing.annealing.population import Population
from rdvopt.routing.annealing.records import SWEEP
from rdvopt.routing.correction import CostCorrection
from rdvopt.routing.dated_routing import DatedRouting
from rdvopt.routing.estimates import leg_costs
from rdvopt.routing.sequencing import LAUNCH, plan_key

CHAINS = 8
#: The most CPU seconds that a search is planned to take, unless it is given its moves.
_MOST_SECONDS = 300.0
#: A generation gains nothing unless it lowers the objective by this share of a typical leg's.
_GAIN = 0.01
#: The search is over once so many chains have found the best plan on their own.
_AGREEMENT = 6
#: The searching between two late flights, in flights.
_SEARCH_PER_FLIGHT = 10.0
#: The last flights may take this share of the search's time, and at most so many legs.
_FLYING_SHARE, _MOST_LEGS_FLOWN = 0.6, 400
#: So many plans are flown at the least, if any promises a gain; and so many more after failures.
_FLIGHTS, _FLIGHTS_ON_FAILURE = 2, 10
#: A plan of few legs is flown for these CPU seconds a leg, on up to so many legs in all.
_SECONDS_A_LEG, _TRIAL_LEGS = 0.36, 120
#: The most visits of such a plan.
_FEW = 24
#: The share by which a leg is hoped to beat its estimate at first, if at least so many plans can
#: be flown. It falls to nothing over the first two thirds of them.
_OPTIMISM, _EXPLORING_FLIGHTS = 0.07, 5
#: Tanks and budgets have this share of slack at first. They keep some while a flown plan passes
#: them by less than the second share, since better dates may yet save that much.
_SLACK, _NEAR_MISS = 0.15, 0.05
#: A plan is flown if it promises to save this share of what the legs add to the objective.
_WORTH_A_FLIGHT = 1e-3


class RouteSearch:
    """Call `solve` to offer plans to the run, or `evolve` only to find them."""

    def __init__(
        self, routing: DatedRouting, run: Run, chains: int = CHAINS, moves: float | None = None
    ) -> None:
        self._routing, self._run, self._chains = routing, run, chains
        self._problem = annealing_problem(routing, run)
        self._population = Population(routing, chains, run.rng)
        self._is_sized = moves is not None
        self._moves_left = moves or _MOST_SECONDS / move_seconds(routing) / chains
        #: CPU seconds by the count of moves, so that what depends on them repeats for a seed.
        self._seconds_searched = self._searched_when_flown = 0.0
        self._score_flown = math.inf
        self._correction, self._flight_seconds = CostCorrection(routing), 0.0
        self._offered: set[bytes] = set()
        self._is_ending, self._failures = False, 0
        #: The least true value of a plan that has passed its check.
        self._value_flown = math.inf
        self._optimism = 0.0
        self._slack = _SLACK if routing.fly and routing.visits <= _FEW else 0.0
        self._update_problem()

    @property
    def best(self) -> Array:
        """The best plan so far, or an empty one."""
        members = self._population.members
        return members[0].best if members else NO_PLAN

    def solve(self) -> None:
        self.evolve(offers=True)
        self.settle()
        if self._routing.fly:
            self._fly_finalists()
            return
        self._offer(self.best)
        for member in self._population.members[1:]:
            if self._has_time:
                self._offer(member.best)

    def evolve(self, offers: bool = False) -> None:
        """Three generations of new chains find the scales and the fleet, and the rest improve."""
        population, idle, generation = self._population, 0.0, 0
        if self._routing.known_plan is not None and len(self._routing.known_plan):
            population.rank(self._rescored([population.adopted(self._routing.known_plan)]))
        patience = min(3 * math.sqrt(self._routing.nodes) + self._routing.visits / 2, 100)
        while not generation or (self._has_time and self._moves_left > 0):
            is_agreed = population.agreement >= _AGREEMENT and idle >= 2 and generation >= 3
            if (is_agreed or idle >= patience) and not self._is_sized:
                break
            # Longer coolings end closer to the best that their start allows.
            before, longer = self._score, min(1 + idle / 8, 3)
            if generation < 3:
                self._generation(population.initial(), self._length * 4**generation / 8, 0.3)
            else:
                children = population.children(min(generation / 30, 1.0))
                self._generation(children, longer * self._length)
            generation += 1
            idle = 0 if self._score < before - _GAIN * self._problem.unit else idle + longer
            if len(self.best) and (generation <= 3 or not idle):
                self._problem = rescaled(self._problem, self.best)
            if offers and self._is_worth_a_flight and self._has_time:
                self._offer(self.best)
                self._learn()
        self._is_ending = True

    def settle(self) -> None:
        """Give the best plans their last digits, and spare delta-v where the objective does not."""
        coolings = [Cooling(0.02), Cooling(0.001)]
        if ignores_delta_v(self._routing):
            coolings += [Cooling(temperature, breaks_ties=True) for temperature in (0.6, 0.3, 0.02)]
        population = self._population
        population.rank(self._rescored(population.members + population.runners_up))
        for cooling in coolings:
            if len(self.best) and self._has_time:
                self._generation(population.reheated(cooling), self._length / 2, 0.5)

    def _fly_finalists(self) -> None:
        """Fly the best plan, repair the plans by what that showed, and so on while it may pay."""
        population, flights, has_passed = self._population, self._last_flights, True
        optimism = _OPTIMISM if flights >= _EXPLORING_FLIGHTS else 0.0
        for flight in range(flights + _FLIGHTS_ON_FAILURE):
            if flight and (not self._has_time or (has_passed and flight >= flights)):
                return
            left = max(1 - 1.5 * flight / flights, 0.0)
            if flight:
                self._optimism, self._slack = optimism * left, min(self._slack, _SLACK * left)
                self._learn()
                if self._has_time and (left or not has_passed or not len(self.best)):
                    self._generation(population.children(1.0), self._length / 2)
                if self._has_time:
                    self._generation(population.reheated(Cooling(0.05)), self._length / 2)
            gain = _WORTH_A_FLIGHT * self._problem.unit * len(self.best)
            if flight and self._score > self._value_flown - gain:
                return
            has_passed = self._offer(self.best)

    @property
    def _last_flights(self) -> int:
        seconds, legs = self._routing.flight_seconds, max(len(self.best), 1)
        affordable = min(_FLYING_SHARE * self._seconds_searched / seconds, _MOST_LEGS_FLOWN)
        trials = min(_SECONDS_A_LEG / seconds, _TRIAL_LEGS / legs)
        # A least time trades against the tank, and so magnifies every error in the estimates.
        trials *= 3 if self._routing.objective == "time" else 1
        return int(max(affordable / legs, trials, _FLIGHTS))

    @property
    def _score(self) -> float:
        members = self._population.members
        return members[0].score if members else math.inf

    @property
    def _length(self) -> float:
        """The moves of one chain in a generation."""
        routing = self._routing
        visits = min(routing.visits, 2 * len(self.best) or routing.visits)
        choices = math.sqrt(visits * (routing.nodes - routing.first_target))
        wanted = visits * min(70 * min(choices, 150) + 3000, 300 * choices)
        return min(wanted, _MOST_SECONDS / move_seconds(routing) / CHAINS / 6)

    @property
    def _spare_seconds(self) -> float:
        """What the time limit leaves after the last flight, and if it can after a second try."""
        second_try = min(1.5 * self._flight_seconds, 0.15 * self._run.budget.seconds)
        kept = 1.3 * self._flight_seconds + (0.0 if self._is_ending else second_try)
        return 0.97 * self._run.remaining - kept

    @property
    def _has_time(self) -> bool:
        run, least = self._run, 0.01 if self._is_ending else 0.05
        has_moves = run.budget.evaluations - run.evaluations > least * run.evaluations
        return not run.expired and has_moves and self._spare_seconds > least * run.clock.elapsed

    @property
    def _is_worth_a_flight(self) -> bool:
        if not self._offered:
            return True
        if self._run.is_compared and not (self._run.aided or self._routing.fly):
            return self._score < self._score_flown  # a comparison draws each gain
        flight = len(self.best) * self._routing.flight_seconds
        has_passed = self._value_flown < math.inf
        if has_passed:  # early plans improve fast, so they are flown more often
            flight = min(max(flight, 2 * self._searched_when_flown), _SEARCH_PER_FLIGHT * flight)
        searched = self._seconds_searched - self._searched_when_flown
        is_better = self._score < self._score_flown or not has_passed
        return is_better and searched >= (flight if self._routing.fly else 1.0)

    def _generation(
        self, chains: list[tuple[ChainState, Cooling]], moves: float, share: float = 0.9
    ) -> None:
        self._population.select(self._cooled(chains, moves, share))

    def _cooled(
        self, chains: list[tuple[ChainState, Cooling]], moves: float, share: float
    ) -> list[ChainState]:
        """It takes at most a share of the budget that is left."""
        run = self._run
        if self._is_sized:
            moves = min(moves, max(self._moves_left * share, moves / 20))
        moves = min(moves, share * (run.budget.evaluations - run.evaluations) / len(chains))
        best = f", the best plan at {self._score:.6g}" if len(self.best) else ""
        run.progress(f"annealing routes and dates{best}")
        self._moves_left -= moves * len(chains) / self._chains
        self._seconds_searched += moves * len(chains) * move_seconds(self._routing)
        return cooled(self._problem, chains, moves, run, share * self._spare_seconds)

    def _offer(self, plan: Array) -> bool:
        """Fly a plan unless it has been offered, and say whether it passed."""
        routing, run = self._routing, self._run
        if not len(plan) or plan_key(plan) in self._offered:
            return False
        if run.stopped and run.best and routing.fly:  # there is no time for a flight
            return False
        self._offered.add(plan_key(plan))
        if routing.has_amounts and routing.estimate.amounts is None:
            from rdvopt.routing.annealing.mending import mended

            plan = mended(self._problem.routing, plan)
        began, flown = run.clock.elapsed, plan.copy()
        if routing.fly:
            flown["cost"] = routing.fly(plan)
            legs = flown[flown["origin"] != LAUNCH]
            dated = (legs[name] for name in ("origin", "destination", "departure", "arrival"))
            self._correction.add_plan(legs, leg_costs(routing.estimate, *dated), legs["cost"])
        has_passed = run.offer(routing, plan, routing.value(flown), local=True) is not None
        self._flight_seconds = max(run.clock.elapsed - began, 0.5 * self._flight_seconds)
        self._searched_when_flown, self._score_flown = self._seconds_searched, self._score
        if has_passed:
            self._value_flown = min(self._value_flown, routing.value(flown))
        elif np.isfinite(flown["cost"]).all():  # a tank was too small
            self._failures += not (self._slack or self._optimism)
            flown["cost"] *= 1 - _NEAR_MISS
            self._slack *= routing.keeps_limits(flown)
        return has_passed

    def _update_problem(self) -> None:
        """With the correction so far. Each plan that overspent without slack doubles a margin."""
        margin = min(1e-3 * 2**self._failures, 0.1) if self._failures else 0.0
        slack = self._routing.with_slack(1 / (1 + margin - self._slack) - 1)
        routing, cap = self._problem.routing, slack.max_leg_delta_v
        self._problem = replace(
            self._problem,
            routing=replace(routing, vehicles=slack.vehicles, max_leg_delta_v=cap),
            correction=self._correction.table(self._optimism),
        )

    def _learn(self) -> None:
        """Correct the estimates by all the flights so far, and repair the plans that it breaks."""
        if not self._correction:
            return
        self._update_problem()
        population, before = self._population, self._population.members
        after = self._rescored(before)
        # A good plan that now breaks a limit is repaired at once, or it would be lost.
        broken = [
            new for old, new in zip(before, after, strict=True) if old.score < new.score == math.inf
        ]
        population.rank(after)
        if broken and self._has_time:
            repaired = self._cooled(population.repairs(broken), self._length / 2, 0.3)
            population.rank(after + repaired)

    def _rescored(self, members: list[ChainState]) -> list[ChainState]:
        """Judged by the problem as it is now."""
        plans = [each.best if len(each.best) else each.plan for each in members]
        states = [
            replace(each, plan=plan, best=NO_PLAN, score=math.inf)
            for each, plan in zip(members, plans, strict=True)
        ]
        return [advance(self._problem, np.empty(0, SWEEP), 0, state) for state in states]


def most_served(routing: DatedRouting, run: Run) -> Array:
    """A plan with as many targets as a short search can fit; empty if it fits none."""
    counting = replace(routing, objective="prize", prize=1.0, time_cost=0.0, known_plan=None)
    search = RouteSearch(counting, run, moves=min(1000 * routing.visits**2, 3e6))
    search.evolve()
    return search.best
