"""The last kilometres: burns near a target, safe if they fail, and proved where that can be."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from rdvopt.core.checks import Check
from rdvopt.core.formulations import BlackBox, Milp, Nlp
from rdvopt.core.impulse_program import ImpulseProgram, Impulses
from rdvopt.core.neighbourhood import Neighbourhood
from rdvopt.core.report import Table, labelled
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Array, Encounter, Trajectory
from rdvopt.dynamics.relative import axes_beside
from rdvopt.mission.masses import masses_from
from rdvopt.mission.zone import enters
from rdvopt.models.proximity import checks
from rdvopt.models.proximity.schema import GRAZE, ProximitySchema
from rdvopt.numerics.chebyshev import spread
from rdvopt.reports import tables
from rdvopt.reports.legs import Progress
from rdvopt.transfers.relative.approach import Plan
from rdvopt.transfers.relative.search import Search, descended, reaching

_NLP_STARTS = 8
#: Under this delta-v, in km/s, a table gives burns in mm/s.
_SLOW = 0.01


class Proximity(ProximitySchema):
    """From a place near a target to a hold point or a safety ellipse, for the least delta-v."""

    kind = "proximity"
    _recorded_details = ("primer",)

    def objective(self, trajectory: Trajectory) -> float:
        return math.fsum(self._costs(trajectory))

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        return checks.approach_checks(self, trajectory)

    def auto(self) -> Any:
        return ["primer", {"solver": "descent", "alternatives": 0 if self.forces.unmodelled else 3}]

    def impulse_program(self, run: Run) -> ImpulseProgram:
        """Without the rules but the blackouts, so that its bound holds under any of them."""
        return self.approach.program(partial(self._from_primer, run))

    def black_box(self, run: Run) -> Iterator[BlackBox]:
        is_proved = run.best and "primer" in run.best.details
        if not (is_proved or (run.proof and self.corrector.is_adrift)):
            yield Search(self.approach, run).black_box(partial(self._decode, run))

    def nlp(self, run: Run) -> Iterator[Nlp]:
        from rdvopt.transfers.relative.nlp import nlps

        self._offer_a_start(run)
        starts = Search(self.approach, run).starts(_NLP_STARTS)
        earlier = [self._plan_of(run.best)] if run.best and run.best.impulses else []
        return nlps(self.approach, earlier + starts, partial(self._decode, run))

    def milp(self, run: Run) -> Iterator[Milp]:
        from rdvopt.transfers.relative.milp import Milps

        self._offer_a_start(run)
        return iter(Milps(self.approach, run, partial(self._decode, run)))

    def explain_failure(self, run: Run) -> str:
        """Which rule is in the way, by lifting each in turn."""
        approach, cures = self.approach, list[str]()
        if run.stopped:
            return super().explain_failure(run)
        if math.isinf(approach.relaxed[0].cost):
            cause = "limits.blackouts leave" if self.limits.blackouts else "the horizon leaves"
            return f"{cause} no burns that reach the goal"
        if self.corrector.is_adrift:
            key, cure = "limits.blackouts", "before a burn may be made"
            if not replace(
                self.corrector, approach=replace(approach, passive_safety=0.0)
            ).is_adrift:
                key, cure = (
                    "passive_safety",
                    "if the first burn is missed; escape = true accepts that",
                )
            return f"{key} is in the way: the start's own drift enters keep_out {cure}"
        if not approach.violation(Search(approach, run).quick()):
            return super().explain_failure(run)
        lifted = self._ways_to_lift()
        for key, change in lifted.items():
            if key == "keep_out" and any(
                cure.startswith(("passive", "corridor")) for cure in cures
            ):
                continue
            looser = replace(approach, **change)
            if not looser.violation(plan := Search(looser, run).quick()):
                cost = looser.cost(plan)
                best = f"{cost:.3g}" if self.center.is_canonical else f"{1e3 * cost:.3g} m/s"
                cures.append(f"{key} is in the way (without it, about {best})")
        both = f"{', '.join(lifted)} are in the way together, and lifting one is not enough"
        return f"no approach was found within the rules: {'; '.join(cures) or both}"

    def annotate(self, trajectory: Trajectory) -> Mapping[str, Any]:
        details = dict(super().annotate(trajectory))
        if craft := self.spacecraft:
            masses = masses_from(craft.mass, self._costs(trajectory), craft.exhaust_speed)
            details |= {"propellant": masses.burnt, "final_mass": masses.final}
        ranges: dict[int | None, float] = {}
        for each in checks.stretches(self, trajectory):
            least = each.least(lambda places: np.linalg.norm(places, axis=-1))
            ranges[each.missed] = min(least, ranges.get(each.missed, math.inf))
        details |= {"closest_approach": ranges.pop(None)} if None in ranges else {}
        return details | ({"closest_if_missed": list(ranges.values())} if ranges else {})

    def report(self, trajectory: Trajectory) -> Iterable[Table]:
        display, details = tables.Display(self, trajectory.duration), trajectory.details
        length, size = ("", 1.0) if self.center.is_canonical else ("m", 1e-3)
        times = np.array([burn.t for burn in trajectory.impulses])

        def lengths(values: Iterable[float]) -> list[str]:
            return [f"{value / size:z.{2 if length else 8}f}" for value in values]

        if length and trajectory.delta_v < _SLOW:
            display.speed = "mm/s", 1e-6
        yield tables.burn_table(trajectory, self._local_burns(trajectory), display)
        yield from tables.commands(self, trajectory)
        goal = self.relative(self.goal, np.array([trajectory.duration]))[0, :3]
        places = [*self.burn_places(trajectory), goal]
        events = [*(f"burn {k + 1}" for k in range(len(times))), "goal"]
        dates = map(display.as_time, [*times, trajectory.duration])
        rows = [[*each[:2], *lengths(each[2])] for each in zip(events, dates, places, strict=True)]
        columns = ["at", display.when_columns()[0], labelled("radial", length)]
        columns += ["along-track", "cross-track"]
        if missed := details.get("closest_if_missed"):
            columns.append("closest if missed")
            rows = [[*row, last] for row, last in zip(rows, [*lengths(missed), ""], strict=True)]
        title = "Places from the target"
        if (closest := details.get("closest_approach")) is not None:
            title += f" (closest approach {f'{lengths([closest])[0]} {length}'.strip()})"
        yield Table(title, columns, rows)

    def burn_places(self, trajectory: Trajectory) -> Array:
        """Where each burn starts, in km from the target: radial, along-track and cross-track."""
        times = np.array([burn.t for burn in trajectory.impulses])
        states = np.reshape([[*burn.r, 0, 0, 0] for burn in trajectory.impulses], (-1, 6))
        return self.frame(times).relative(states)[:, :3]

    def _variant_formulations(self, run: Run, parent: Run) -> Iterable[BlackBox]:
        from rdvopt.models import variants
        from rdvopt.models.proximity.variants import best_within, neighbourhoods

        def search(dates: Array, _: bool) -> list[Trajectory]:
            plan = best_within(self.corrector, dates, run)
            return list(filter(run.passes, [self._answer(plan)] if plan else []))

        def sketch(plan: Plan) -> Trajectory:
            met = Encounter(self.target.label("target"), float(plan.arrival))
            return Trajectory(self.corrector.burns(plan), [met])

        def fly(plan: Plan) -> Trajectory:
            return self._answer(self.corrector.corrected(plan))

        def near(answer: Trajectory) -> Iterator[Neighbourhood]:
            return neighbourhoods(self.approach, self._plan_of(answer), sketch, fly)

        whole = np.array([(self.begins, self.horizon), self.approach.arrivals])
        variants.descend_from(
            self, variants.on_narrower_dates(self, parent, run, whole, search), run, near
        )
        return ()

    def _assumptions(self) -> list[str]:
        lines = super()._assumptions()
        if self.limits.min_coast is None and self.least_coast:
            apart = f"{self.least_coast:.4g} {self.unit('s')}".strip()
            lines.append(f"burns are at least {apart} apart, since max_impulse has no min_coast")
        if self.escape:
            lines.append("the first burn escapes from an unsafe drift, and must not be missed")
        if self.thrusters == "axes":
            lines.append("each burn costs the sum of its radial, along-track and cross-track parts")
        return lines

    def _from_state(self, now: Progress) -> Self:
        """No plan can make the drift safe that the spacecraft is already on."""
        rest = self._restarted(now, start=None, escape=None)
        return (
            rest.replace(escape=True) if rest.passive_safety and rest.corrector.is_adrift else rest
        )

    def _near(self, now: Progress, run: Run) -> Iterator[Trajectory | None]:
        """The burns to come, changed least; then descents, with and without a burn at once."""
        approach, plan = self.approach, self._plan_of(now.rest)
        plans = [
            Plan(
                np.append(self.begins, plan.times),
                np.vstack([np.zeros(3), plan.burns]),
                plan.arrival,
            )
        ]
        if len(plan.times):
            yield self._answer(self.corrector.corrected(plan))
            plans.append(plan)
        yield self._answer(self.corrector.corrected(plans[0]))
        for each in descended(approach, [reaching(approach, each) for each in plans], run):
            yield self._answer(self.corrector.corrected(each))

    @property
    def _hazard_step(self) -> float:
        radians = self.approach.radians(self.approach.motion.breaks[1:])
        return 0.1 * float(radians.min()) if self.zone else math.inf

    def _hazards(self, times: Array, states: Array) -> Mapping[str, Array]:
        if (zone := self.zone) is None:
            return {}
        depth = -GRAZE * self.allowed_miss[0]
        return {"enters the keep-out zone": enters(zone, times, self.frame(times), states, depth)}

    def _burn_costs(self, t: float, changes: Array) -> Array:
        if self.thrusters == "axes":
            return np.abs(changes @ self.frame(np.array([t])).axes[0].T).sum(axis=1)
        return super()._burn_costs(t, changes)

    def _ways_to_lift(self) -> dict[str, dict[str, Any]]:
        """For each rule that is given, the change to the approach that lifts it."""
        zone, limits = self.zone, self.limits
        ways: dict[str, tuple[Any, dict[str, Any]]] = {
            "passive_safety": (self.passive_safety, {"passive_safety": 0.0, "escapes": False}),
            "corridor": (self.corridor, {"zone": zone and zone._replace(half_angle=math.pi / 2)}),
            "keep_out": (zone, {"zone": None}),
            "impulses": (self.impulses, {"most_burns": None}),
            "limits.max_impulse": (limits.max_impulse, {"max_impulse": math.inf}),
            "limits.min_impulse": (limits.min_impulse, {"min_impulse": 0.0}),
            "limits.min_coast": (limits.min_coast, {"min_coast": 0.0}),
            "limits.blackouts": (limits.blackouts, {"spans": [(self.begins, self.horizon)]}),
            "spacecraft.burn_thrust": (self.approach.burn_time, {"burn_time": 0.0}),
        }
        return {key: change for key, (given, change) in ways.items() if given}

    def _local_burns(self, answer: Trajectory) -> Array:
        """Radial, along-track and cross-track, where each is made."""
        times = np.array([burn.t for burn in answer.impulses])
        r, dv = np.reshape([[b.r, b.dv] for b in answer.impulses], (-1, 2, 3)).transpose(1, 0, 2)
        return np.einsum("kij,kj->ki", axes_beside(self.states(self.target, times), r), dv)

    def _costs(self, answer: Trajectory) -> Sequence[float]:
        if self.thrusters == "axes":
            return np.abs(self._local_burns(answer)).sum(axis=1).tolist()
        return [burn.size for burn in answer.impulses]

    def _plan_of(self, answer: Trajectory) -> Plan:
        middles = [b.t + self.approach.burn_time / 2 * b.size for b in answer.impulses]
        return Plan(np.array(middles), self._local_burns(answer), answer.duration)

    def _answer(self, plan: Plan, **details: Any) -> Trajectory:
        burns = self.corrector.flight(plan)[0]
        return Trajectory(
            burns, [Encounter(self.target.label("target"), float(plan.arrival))], details=details
        )

    def _offer_a_start(self, run: Run) -> None:
        if run.aided and run.best is None:
            search = Search(self.approach, run)
            point = search.variables.point(search.quick())
            with run.starting():
                run.offer(search.black_box(partial(self._decode, run)), point)

    def _decode(self, run: Run, plan: Plan) -> Trajectory | None:
        approach = self.approach
        if run.aided and len(plan.times):
            plan = descended(approach, [plan], run)[0]
        if not approach.violation(plan) < (1e-3 if run.aided else 1.0):
            return None
        return self._answer(self.corrector.corrected(plan, polish=run.aided))

    def _from_primer(self, run: Run, found: Impulses) -> Trajectory | None:
        made = np.linalg.norm(found.burns, axis=1) > 0.01 * self.approach.tolerance[1]
        plan = Plan(found.times[made], found.burns[made], found.arrival)
        if self.approach.excesses(plan)[1:].max() > 0:
            if run.is_last_step:
                run.failure = "the cheapest plan breaks a rule, which primer cannot keep"
            return None
        program = self.approach.program()
        times = np.unique(spread(program.gain.breaks, np.linspace(-1, 1, 17)).clip(0, plan.arrival))
        lengths = program.lengths(program.primer(found.multiplier)(times))
        primer = {"t": times.tolist(), "magnitude": lengths.tolist()}
        return self._answer(self.corrector.cheapest(plan), primer=primer)
