"""The model: its objective, its answer for a flight that the method has found, and its tables."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from rdvopt.core.checks import Check
from rdvopt.core.formulations import Formulation, Nlp, RootFinding
from rdvopt.core.model import parent_of
from rdvopt.core.neighbourhood import Neighbourhood
from rdvopt.core.report import Table, labelled
from rdvopt.core.run import ParentRun, Run
from rdvopt.core.trajectory import Encounter, Samples, Trajectory
from rdvopt.dynamics.center import BODIES
from rdvopt.mission.engine import NEWTON, engine_of
from rdvopt.mission.scenario import ANOMALIES, CHASER
from rdvopt.mission.thrust_history import arcs, spent
from rdvopt.mission.transfer import TransferProblem
from rdvopt.models.low_thrust import checks
from rdvopt.models.low_thrust.scenario import LowThrustScenario
from rdvopt.reports.tables import Display
from rdvopt.transfers.low_thrust.flight import ThrustFlight, flight_of
from rdvopt.transfers.low_thrust.method import LowThrustMethod
from rdvopt.transfers.low_thrust.problem import SampledLeg, ThrustProblem
from rdvopt.transfers.records import FlownLeg

#: With more arcs than the first, a flight is shown in so many stages.
_MOST_ARCS, _STAGES = 30, 10
#: Under overrides: the rounds in which cells of dates are divided, and the counts of revolutions
#: that are tried on either side of the parent's.
_DIVISIONS, _COUNTS = 3, 2


class LowThrust(LowThrustScenario):
    """Reach a body or an orbit under thrust, by way of any flybys, for least propellant or time."""

    kind = "low-thrust"
    _recorded_details: ClassVar[tuple[str, ...]] = ("method", "switching_function", ANOMALIES)

    @property
    def objective_unit(self) -> str:
        return "s" if self.aim == "time" else "kg"

    def objective(self, trajectory: Trajectory) -> float:
        samples = trajectory.samples
        if samples is None or not len(samples.t):
            return math.nan
        if self.aim == "time":
            return float(samples.t[-1] - samples.t[0])
        left: float = self._masses(trajectory)["final_mass"]
        return -left if self.aim == "delivered-mass" else self.spacecraft.mass - left

    def auto(self) -> Any:
        return self.method.auto()

    def refusal(self, method: str) -> str | None:
        return self.method.refusal(self.problem, method) or None

    def root_finding(self, run: Run) -> Iterator[RootFinding]:
        return self.method.root_finding(run, self._answer)

    def nlp(self, run: Run) -> Iterator[Nlp]:
        return self.method.nlp(run, self._answer, None)

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        return checks.checks(self, trajectory)

    def annotate(self, trajectory: Trajectory) -> Mapping[str, Any]:
        assert trajectory.samples is not None
        stretches = {"arcs": arcs(trajectory.samples)} | self.forces.details
        return self._masses(trajectory) | stretches | self.end_details(trajectory)

    def report(self, trajectory: Trajectory) -> Iterator[Table]:
        yield from _tables(self, trajectory)
        yield from self.end_tables(trajectory)

    def explain_failure(self, run: Run) -> str:
        return self.method.explain_failure(run, super().explain_failure(run))

    def _variant_formulations(self, run: Run, parent: ParentRun) -> Iterable[Formulation]:
        """Other revolutions and dates are searched, and a short flight's thrust is reshaped."""
        from rdvopt.models import variants

        def search(cell: TransferProblem, is_trial: bool) -> list[Trajectory]:
            if is_trial and not self.flybys:
                return [self._answer(leg) for leg in [type(self.method)(cell).flight()] if leg]
            narrower = parent_of(self)
            vars(narrower).pop("method", None)
            vars(narrower)["problem"] = cell
            return parent.answers_to(narrower)

        found = [
            answer
            for each in self._other_counts(parent.best)
            if not run.expired
            for answer in search(each, True)
        ]
        whole, in_cell = variants.of_transfer(self.problem, search)
        found = variants.on_narrower_dates(self, parent, run, whole, in_cell, _DIVISIONS, found)
        variants.descend_from(self, found, run, self._neighbourhoods, 1)
        # If only the dates matter to the overrides, the parent's flight on them is the best.
        if run.best and np.ptp(whole, axis=1).any() and self.aim != "time" and not run.expired:
            for answer in in_cell(variants.dates_of(run.best)[:, None].repeat(2, axis=1), False):
                run.offer(Formulation(decode=lambda one: one), answer)
        return ()

    def _other_counts(self, best: Trajectory | None) -> Iterator[TransferProblem]:
        """With a few revolutions more or fewer than an answer, as far as the limits allow."""
        if best and best.samples and isinstance(self.method, LowThrustMethod) and not self.flybys:
            own, (fewest, most) = (
                int(checks.revolutions(best.samples)),
                self.limits.revolution_range,
            )
            for count in range(own - _COUNTS, own + _COUNTS + 1):
                if count != own and fewest <= count <= most:
                    yield self.problem.with_limits(revolutions=count)

    def _neighbourhoods(self, answer: Trajectory) -> Iterator[Neighbourhood]:
        from rdvopt.transfers.low_thrust.reshaping import MOST_REVOLUTIONS, Reshaping

        def decode(samples: Samples) -> Trajectory:
            return self._answer(flight_of(scaled, [SampledLeg(samples, np.empty(0))], "direct"))

        assert answer.samples is not None
        turns, is_shot = (
            checks.revolutions(answer.samples),
            isinstance(self.method, LowThrustMethod),
        )
        if is_shot and turns < MOST_REVOLUTIONS and not self.flybys:
            scaled = ThrustProblem(self.problem)
            yield Reshaping(self.problem, answer.samples, turns).neighbourhood(decode)

    def _telling_apart(self, answers: Sequence[Trajectory]) -> dict[str, list[str]]:
        """When each answer leaves and arrives, and how often it goes round."""
        display = Display(self, self.horizon)
        flights = [answer.samples for answer in answers if answer.samples]
        if len(flights) < len(answers):
            return {}
        return {
            labelled("launch", display.time[0]): [display.as_time(each.t[0]) for each in flights],
            labelled("arrival", display.time[0]): [display.as_time(each.t[-1]) for each in flights],
            "revolutions": [f"{checks.revolutions(each):.2f}" for each in flights],
        }

    def _answer(self, flight: FlownLeg | None) -> Trajectory:
        assert isinstance(flight, ThrustFlight)
        samples = replace(flight.samples, thrust=flight.samples.thrust + 0.0)  # no negative zeros
        details: dict[str, Any] = {"method": flight.method, "arcs": arcs(samples)}
        # Otherwise the solver stopped short of an optimum.
        if checks.switches_the_engine(self, samples, flight.switching):
            details["switching_function"] = flight.switching.tolist()
        names = CHASER, self.target.label("target")
        if phases := {k: a for k, a in zip(names, flight.anomalies, strict=True) if a is not None}:
            details[ANOMALIES] = phases
        ends = dict(zip((flight.departure, flight.arrival), self.priced_ends, strict=True))
        changes = [change for change in flight.impulses if ends[change.t]]
        arrival = Encounter(self.target.label("target"), flight.arrival)
        flown = self.with_ends(Trajectory(changes, [*flight.flybys, arrival], samples))
        return replace(flown, details=self._masses(flown) | details)


def _tables(model: LowThrustScenario, trajectory: Trajectory) -> Iterator[Table]:
    display, samples = Display(model, model.horizon), trajectory.samples
    if samples is None or not len(samples.t):
        return
    listed, (delta_v, _) = arcs(samples), spent(trajectory)
    mass = model._masses(trajectory)["final_mass"]
    totals = f"{display.as_speed(delta_v)} {display.speed[0]}; final mass {mass:.3f} kg"
    if len(listed) > _MOST_ARCS:
        yield _stages(model, samples, display, f"{len(listed)} arcs; {totals}")
    else:
        rows = [
            [
                arc["kind"],
                *display.when(arc["start"]),
                display.as_time(arc["end"] - arc["start"]),
                f"{arc['propellant']:z.3f}",
            ]
            for arc in listed
        ]
        columns = ["arc", *display.when_columns(), labelled("lasting", display.time[0])]
        yield Table(f"Arcs ({totals})", [*columns, "propellant (kg)"], rows)

    launch, arrival = (
        f"{np.linalg.norm(excess.velocity):.4f}" if excess and not end.is_plain else ""
        for excess, end in zip(model.excesses(trajectory), model.problem.ends, strict=True)
    )
    rows = [["launch", model.chaser.label("chaser"), *display.when(samples.t[0]), launch, ""]]
    for flyby, met in zip(
        model.flybys, trajectory.encounters[-1 - len(model.flybys) :], strict=False
    ):
        altitude = (met.periapsis or 0.0) - BODIES[flyby.planet].radius
        passing = [f"{met.v_infinity or 0.0:.4f}", f"{altitude:z.1f}"]
        rows.append(["flyby", met.body, *display.when(met.t), *passing])
    rows.append(
        ["arrival", model.target.label("target"), *display.when(samples.t[-1]), arrival, ""]
    )
    columns = ["event", "body", *display.when_columns(), "v-inf (km/s)", "altitude (km)"]
    yield Table("Encounters", columns, rows)


def _stages(model: LowThrustScenario, samples: Samples, display: Display, totals: str) -> Table:
    """A spiral in equal parts of its time, since a list of its arcs would say nothing."""
    craft = engine_of(model.spacecraft)
    times = np.linspace(samples.t[0], samples.t[-1], _STAGES + 1)
    burnt = -np.diff(np.interp(times, samples.t, samples.mass))
    throttles = burnt * craft.exhaust_speed / (NEWTON * craft.mean_thrust * np.diff(times))
    rows = [
        [*display.when(t), f"{100 * throttle:z.1f}", f"{propellant:z.3f}"]
        for t, throttle, propellant in zip(times[:-1], throttles, burnt, strict=True)
    ]
    columns = [*display.when_columns(), "mean throttle (%)", "propellant (kg)"]
    return Table(f"Tenths of the flight ({totals})", columns, rows)
