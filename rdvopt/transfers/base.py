"""What a method of transfer gives: formulations for one problem, and a kind of leg for a tour."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from rdvopt.core.checks import Check
from rdvopt.core.errors import InputError
from rdvopt.core.formulations import BlackBox, Nlp, RootFinding
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.mission.body import Orbit
from rdvopt.mission.check import leg_checks
from rdvopt.mission.ends import End
from rdvopt.mission.limits import Span
from rdvopt.mission.scenario import OrbitalScenario, placed
from rdvopt.mission.transfer import TransferProblem, TransferScenario
from rdvopt.routing.dated_routing import DatedBodies, LegEstimate, Survey
from rdvopt.routing.sequencing import Sequencing
from rdvopt.transfers.conics import mean_motions
from rdvopt.transfers.records import Candidates, FlownLeg, LegJacobians, LegRequest

__all__ = ["FlownLeg", "LegKind", "LegRequest", "Span"]
#: The step of a finite difference, as a fraction of the leg's time.
_STEP = 1e-6


def in_true_forces(problem: TransferProblem, leg: FlownLeg | None) -> FlownLeg | None:
    """Burns that a search found, corrected if its model of the flight is not the whole of it."""
    if leg is None or leg.is_corrected or not problem.needs_correction:
        return leg
    is_exact = not (problem.forces.unmodelled or problem.flown_craft)
    if is_exact and min(burn.size for burn in leg.impulses) >= (problem.limits.min_impulse or 0):
        return leg
    from rdvopt.transfers.correction import corrected

    return corrected(problem, leg)


class LegKind:
    """One way to fly between the bodies of a scenario, at rising fidelity.

    A subclass writes `estimate` or `compiled_estimate`, and then a tour can be planned on it. With
    `refine` as well, each leg of the plan is flown and checked; without, legs are only priced.

    Bodies are named by their place in `bodies`. An instance is sent to other threads and machines,
    so it keeps plain numbers and arrays, and not the scenario. Units are km, s and kg.
    """

    #: Whether a flown leg costs just what `estimate` says, so that a bound on one holds for both.
    is_exact: ClassVar[bool] = False
    #: Whether `refine` gives samples of thrust, which depend on the vehicle's mass.
    is_powered: ClassVar[bool] = False
    #: Whether it writes `candidates`. Otherwise a timed graph is laid on a grid of dates.
    lists_minima: ClassVar[bool] = False
    #: Whether it honours the scenario's launch and arrival. Otherwise their keys are refused.
    prices_ends: ClassVar[bool] = False
    #: Roughly the CPU seconds of `refine` on a trial, if that is quicker than a full search.
    trial_seconds: ClassVar[float | None] = None
    #: Whether a trial may give a leg's dates and cost without its burns, as flights are dear.
    prices_trials = False

    def __init__(
        self, scenario: TransferScenario, bodies: Sequence[Orbit], horizon: float, impulses: int = 2
    ) -> None:
        #: The centre's gravitational parameter, in km3/s2.
        self.mu = scenario.mu
        #: How many bodies there are.
        self.nodes = len(bodies)
        #: Each body's row (r, v) at t = 0.
        self.first_states = np.vstack([scenario.states(body, 0.0) for body in bodies])
        #: The latest arrival.
        self.horizon = horizon
        #: The most burns in a leg.
        self.impulses = impulses
        #: The longest time from a departure to its arrival. `refine` must keep it.
        self.longest_leg = min(scenario.limits.max_leg_time or math.inf, horizon)
        #: The body whose arrival the scenario prices. Unless it is body 0, no leg may leave it.
        self.final_node: int = scenario.final_node or 0
        #: The tour as one transfer: its launch, window and arrival, and its forces, limits and aim.
        self.mission = scenario.transfer(bodies[0], bodies[self.final_node], horizon, impulses)
        #: Each body as a plain end.
        self.ends = [End(body, scenario.propagator) for body in bodies]
        #: How far `refine` would like to be able to move each date, in s.
        self.slack = 0.0

    @classmethod
    def require_supported(cls, scenario: OrbitalScenario) -> None:
        """Raise `InputError` for a key of the scenario that this kind cannot honour."""

    @classmethod
    def is_flown(cls) -> bool:
        """Whether its legs are flown, and not only priced."""
        return cls.refine is not LegKind.refine

    def pair(self, origin: int, destination: int) -> TransferProblem:
        """The transfer between two bodies at any time, with any launch or arrival of theirs."""
        mission, any_time = self.mission, Span(0.0, self.horizon)
        return replace(
            mission,
            origin=mission.origin if origin == 0 else self.ends[origin],
            destination=(
                mission.destination if destination == self.final_node else self.ends[destination]
            ),
            departures=any_time,
            arrivals=any_time,
            # The tour's search chooses dates, and a leg then costs as little as it can on them.
            aim="delta-v" if mission.aim == "time" else mission.aim,
        )

    def problem(self, request: LegRequest) -> TransferProblem:
        """The pair's, within the request's spans, and from any phase that it gives."""
        pair = self.pair(request.origin, request.destination)
        if request.anomaly is not None:
            body = placed(pair.origin.body, request.anomaly)
            pair = replace(pair, origin=replace(pair.origin, body=body))
        return pair.within(request.departures, request.arrivals)

    def fly(self, request: LegRequest) -> FlownLeg | None:
        """What `refine` finds. Its burns are made to fly in the true forces."""
        leg = self.refine(request)
        if leg and leg.impulses and not leg.samples and self.mission.needs_correction:
            leg = in_true_forces(self.problem(request), leg)
        if leg and request.anomaly is not None:
            leg = replace(leg, anomalies=(request.anomaly, leg.anomalies[1]))
        return leg

    def costs_are_known(self) -> bool:
        """Whether each leg costs what `estimate` says, so that a bound on one holds for both."""
        return not self.is_flown() or (self.is_exact and not self.mission.needs_correction)

    @property
    def periods(self) -> Array:
        """Each body's, in s. On an open orbit, that of a circle through its first position."""
        return math.tau / mean_motions(self.first_states, self.mu)

    def estimate(
        self, origins: Array, destinations: Array, departures: Array, arrivals: Array
    ) -> Array:
        """The delta-v of each of n legs, in km/s; infinite where there is none."""
        from rdvopt.routing.estimates import leg_costs

        if self._compiled is None:
            raise InputError(f"{type(self).__name__} needs an `estimate` method")
        return leg_costs(self._compiled, origins, destinations, departures, arrivals)

    def compiled_estimate(self) -> LegEstimate | None:
        """`estimate` for one leg, as a kernel. Without it, a search reads a table of `estimate`."""
        return None

    @cached_property
    def _compiled(self) -> LegEstimate | None:
        return self.compiled_estimate()

    def survey(
        self, starts: DatedBodies, goals: DatedBodies, legs: tuple[Array, Array] | None = None
    ) -> Survey:
        """`estimate`, with how far each leg is from flyable.

        `legs` are the rows of the starts and of the goals to join; by default, row for row.
        """
        first, last = legs or (slice(None), slice(None))
        parts = starts.body[first], goals.body[last], starts.time[first], goals.time[last]
        (costs, accelerations), forward = np.zeros((2, len(parts[0]))), parts[3] > parts[2]
        flown = [part[forward] for part in parts]
        if self.is_powered and self._compiled:
            from rdvopt.routing.estimates import costs_and_accelerations

            costs[forward], accelerations[forward] = costs_and_accelerations(self._compiled, *flown)
        else:
            costs[forward] = self.estimate(*flown)
        # A leg that there is none of has no cost to compare, only a violation.
        missing = ~(forward & np.isfinite(costs))
        return Survey(np.where(missing, 0.0, costs), 1.0 * missing, acceleration=accelerations)

    def jacobians(self, origins: Array, destinations: Array, times: Array) -> LegJacobians:
        """The estimates of some legs as a smooth function of their times, near the given ones."""

        def differences(times: Array) -> Array:
            steps = _STEP * np.diff(times)
            starts = DatedBodies(
                origins.repeat(5), np.ravel(times[:, :1] + steps * [0, 1, -1, 0, 0])
            )
            ends = DatedBodies(
                destinations.repeat(5), np.ravel(times[:, 1:] + steps * [0, 0, 0, 1, -1])
            )
            costs = self.survey(starts, ends).kept_costs.reshape(-1, 5)
            with np.errstate(invalid="ignore"):
                gradients = (costs[:, 1::2] - costs[:, 2::2]) / (2 * steps)
            return np.column_stack([costs[:, 0], np.where(np.isfinite(gradients), gradients, 0)])[
                :, None
            ]

        return differences

    def candidates(self, pairs: Array, keep_dominated: bool, run: Run) -> Candidates:
        """The local minima of the estimate for each `PAIR`, the first pairs first.

        Unless `keep_dominated`, a leg may be left out if another leaves no earlier, arrives no
        later and costs no more.
        """
        raise NotImplementedError

    def some_minima(self, pair: Any) -> Array:
        """Rows (departure, arrival, cost) of a few good local minima within a `PAIR`'s dates."""
        return np.empty((0, 3))

    def stand_in(self, request: LegRequest) -> FlownLeg | None:
        """A flight on the planned dates that takes no search, to serve until one is refined."""
        return None

    def refine(self, request: LegRequest) -> FlownLeg | None:
        """The cheapest flight that is found within the request's dates; None if there is none.

        It keeps the scenario's limits, and gives the same answer to the same request.
        """
        leg = request.origin, request.destination, request.departure, request.arrival
        cost = float(self.estimate(*(np.array([part]) for part in leg))[0])
        priced = FlownLeg(departure=request.departure, arrival=request.arrival, delta_v=cost)
        return priced if math.isfinite(cost) else None

    @classmethod
    def checks(
        cls, scenario: OrbitalScenario, origin: Orbit, destination: Orbit, leg: FlownLeg
    ) -> Iterator[Check]:
        """Fly a leg again, apart from `refine`. The tour checks its dates and masses."""
        origin, destination = map(placed, (origin, destination), leg.anomalies)
        dates = leg.arrival, leg.departure
        return leg_checks(scenario, origin, destination, leg.impulses, *dates, craft=leg.craft)


#: A model's answer for a flight that was found on the searched forces, if there is one that flies.
Decode = Callable[[FlownLeg | None], Trajectory | None]


class TransferMethod:
    """It says which problems it supports, and gives formulations, a flight and a tour's legs.

    `earlier` is the flight of the run's best answer so far, from which a local solver goes on.
    """

    def __init__(self, problem: TransferProblem) -> None:
        self.problem = problem

    @classmethod
    def supports(cls, problem: TransferProblem, use: str | None = None) -> bool:
        return cls.refusal(problem, use) is None

    @classmethod
    def refusal(cls, problem: TransferProblem, use: str | None = None) -> str | None:
        """Why it cannot take a problem; "" where there is nothing to tell the user.

        `use` is the name of a formulation, "legs" for a tour, or None for any use at all.
        """
        raise NotImplementedError

    @classmethod
    def leg_kind(
        cls, scenario: TransferScenario, bodies: Sequence[Orbit], routing: Sequencing, burns: int
    ) -> type[LegKind]:
        """The kind that estimates and flies a tour's legs by this method."""
        raise NotImplementedError

    def auto(self) -> Any:
        """What `auto` runs."""
        return "descent"

    def black_box(self, run: Run, decode: Decode) -> BlackBox | Iterator[BlackBox]:
        raise NotImplementedError

    def nlp(self, run: Run, decode: Decode, earlier: FlownLeg | None) -> Iterator[Nlp]:
        raise NotImplementedError

    def root_finding(
        self, run: Run, decode: Decode, earlier: FlownLeg | None
    ) -> RootFinding | Iterator[RootFinding]:
        raise NotImplementedError

    def flight(self, is_trial: bool = False) -> FlownLeg | None:
        """The cheapest that a brief search finds, with no solver; a trial's is briefer still."""
        raise NotImplementedError

    def least_cost(self, run: Run) -> float:
        """Roughly, to explain a failure; infinite if it finds none, and NaN if it cannot tell."""
        return math.nan

    def details(self, leg: FlownLeg) -> dict[str, Any]:
        """What it can tell of a final answer."""
        return {}
