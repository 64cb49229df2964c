"""Averaging as a method on the transfer problem, and as a tour's kind of leg."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.recfunctions import append_fields

from rdvopt.core.formulations import RootFinding
from rdvopt.core.parallel import stop_if_abandoned
from rdvopt.core.run import Run, stop_if_expired
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.dynamics.conics import Conic
from rdvopt.mission.body import Orbit
from rdvopt.mission.engine import NEWTON, engine_of
from rdvopt.mission.limits import Span
from rdvopt.mission.transfer import TransferProblem, TransferScenario
from rdvopt.numerics.threads import Stopped
from rdvopt.routing.dated_routing import LegEstimate
from rdvopt.routing.sequencing import Sequencing
from rdvopt.transfers.base import Decode, TransferMethod
from rdvopt.transfers.low_thrust.kind import PoweredLegs
from rdvopt.transfers.low_thrust.method import LIMITS, time_that_would_do
from rdvopt.transfers.low_thrust.orbits import mean_rate, spiral_delta_v
from rdvopt.transfers.low_thrust.problem import MAX_REVOLUTIONS
from rdvopt.transfers.records import FlownLeg, LegRequest

if TYPE_CHECKING:
    from rdvopt.transfers.low_thrust.averaged.flying import Correction
    from rdvopt.transfers.low_thrust.averaged.search import SpiralSearch

MAX_AVERAGED_REVOLUTIONS = 20_000
FLOOR = "min_periapsis", "min_periapsis_altitude"
#: Only averaging keeps a floor, and it is chosen for that from so many revolutions on.
_FEWEST_REVOLUTIONS = 10
_SEARCH = "averaged search"


class AveragedMethod(TransferMethod):
    """Low thrust under J2, in the shadow, above a floor, or over very many revolutions."""

    @staticmethod
    def is_needed(problem: TransferProblem) -> bool:
        if problem.forces.oblateness or problem.shadow:
            return True
        if (
            problem.priced_key
            or problem.limits.revolutions
            or not all(map(math.isfinite, problem.periods))
        ):
            return False
        most = _FEWEST_REVOLUTIONS if problem.min_periapsis else MAX_REVOLUTIONS
        return AveragedMethod.revolutions(problem) > most

    @staticmethod
    def revolutions(problem: TransferProblem) -> float:
        """About how many the flight makes."""
        states = (np.hstack(end.reference_state) for end in problem.ends)
        first, last = (state / np.repeat([1.0, math.sqrt(problem.mu)], 3) for state in states)
        time = min(problem.horizon - problem.departures.earliest, problem.max_flight_time)
        if problem.aim == "time":
            craft, delta_v = engine_of(problem.spacecraft), spiral_delta_v(first, last)
            acceleration = NEWTON * craft.mean_thrust / craft.mass
            time = min(time, float(delta_v) * math.sqrt(problem.mu) / acceleration)
        return float(time * mean_rate(first, last) * math.sqrt(problem.mu) / math.tau)

    @classmethod
    def refusal(cls, problem: TransferProblem, use: str | None = None) -> str | None:
        if use in ("nlp", "black_box", "enclosure"):
            return "under J2, in the shadow or over so many revolutions, it must be averaged"
        if others := [name for name in problem.limits.given() if name not in (*LIMITS, *FLOOR)]:
            return f"limits.{others[0]} does not apply to low thrust{cause(problem)}"
        if problem.priced_key:
            return f"{problem.priced_key} does not apply to low thrust{cause(problem)}"
        for end, role in zip(problem.ends, ("the chaser", "the target"), strict=True):
            conic, name = Conic.through(*end.reference_state, problem.mu), end.body.label(role)
            if not conic.e < 1:
                return f"{name} is on an open orbit, which is not taken{cause(problem)}"
            if conic.periapsis < problem.min_periapsis:
                return (
                    f"the periapsis of {name} is below limits.min_periapsis, and a weak engine "
                    "cannot raise it at once; lower the limit"
                )
        return None

    @classmethod
    def leg_kind(
        cls, scenario: TransferScenario, bodies: Sequence[Orbit], routing: Sequencing, burns: int
    ) -> type[Any]:
        return AveragedLegs

    def auto(self) -> Any:
        return "shooting"

    def root_finding(
        self, run: Run, decode: Decode, earlier: FlownLeg | None = None
    ) -> Iterator[RootFinding]:
        """The correction of the last revolutions. It starts from its root."""
        search = run.kept[_SEARCH] = _search(self.problem, partial(stop_if_expired, run))
        run.progress("optimising the averaged flight")

        def answer(correction: "Correction", aim: Array) -> Trajectory | None:
            with suppress(Stopped):
                return decode(search.leg(correction, np.array(aim, dtype=float)))
            return None

        with suppress(Stopped):
            for correction, aim in search.corrections():
                if math.isfinite(search.averaged_optimum):
                    run.details["averaged_optimum"] = search.averaged_optimum
                yield RootFinding(
                    residual=correction.residual,
                    starts=[aim],
                    direct=partial(_only, aim),
                    continues=True,
                    decode=partial(answer, correction),
                )
                if run.best:
                    return

    def flight(self, is_trial: bool = False) -> FlownLeg | None:
        search = _search(self.problem, stop_if_abandoned)
        with suppress(Stopped):
            for correction, aim in search.corrections():
                return search.leg(correction, aim)
        return None

    def explain_failure(self, run: Run, plainly: str) -> str:
        """`plainly` is what any model would say."""
        if run.nearest_miss or run.stopped or not (search := run.kept.get(_SEARCH)):
            return plainly
        bound = "limits.max_leg_time" if self.problem.limits.max_leg_time else "the horizon"
        cures = f"Raise spacecraft.thrust, or lengthen {bound}"
        with suppress(Stopped):
            cures += time_that_would_do(search.least_time())
        if math.isfinite(search.averaged_optimum):
            return f"the target's orbit can be reached, but no flight met it in phase. {cures}"
        return f"no flight was found with this thrust in this time. {cures}"


def _only(aim: Array, _: object) -> list[Array]:
    return [aim]


def _search(problem: TransferProblem, callback: Any) -> "SpiralSearch":
    from rdvopt.transfers.low_thrust.averaged.search import SpiralSearch

    return SpiralSearch(problem, callback)


def cause(problem: TransferProblem) -> str:
    """Why the flight is averaged, and how to undo that, as the end of a refusal."""
    causes = {
        "under J2": (problem.forces.oblateness, 'dynamics = "two-body"'),
        "in the shadow": (problem.shadow, "spacecraft.thrust_in_shadow = true"),
    }
    found = {words: cure for words, (holds, cure) in causes.items() if holds}
    if not found:
        return f" above a floor or over {MAX_REVOLUTIONS} revolutions"
    return f" {' and '.join(found)}; state {' and '.join(found.values())}"


class AveragedLegs(PoweredLegs):
    """Thrust, drift, thrust: estimated from the cost by burns, and flown on the planned dates."""

    def __init__(
        self, scenario: TransferScenario, bodies: Sequence[Orbit], horizon: float, impulses: int = 2
    ) -> None:
        from rdvopt.transfers.drift.orbits import orbit_table

        super().__init__(scenario, bodies, horizon, impulses)
        orbits = orbit_table(self.mission, self.ends, horizon)
        acceleration = NEWTON * self._craft.mean_thrust / self._craft.mass
        more = {
            "acceleration": np.full(len(orbits), acceleration),
            "exhaust_speed": np.full(len(orbits), scenario.least_exhaust_speed),
            "sunlit": self._sunlit_shares(orbits),
        }
        self._orbits = append_fields(orbits, list(more), list(more.values()), usemask=False)

    def compiled_estimate(self) -> LegEstimate:
        from rdvopt.transfers.low_thrust.kernels.drifting import drifting_leg

        waits = self.longest_leg < self.horizon
        return LegEstimate(
            function=drifting_leg, data=self._orbits, waiting_pays=waits, seconds=4e-7
        )

    def refine(self, request: LegRequest) -> FlownLeg | None:
        if not request.departure < request.arrival:
            return None
        dates = (Span(t, t) for t in (request.departure, request.arrival))
        return AveragedMethod(self.problem(request).within(*dates)).flight()

    def _sunlit_shares(self, orbits: Array) -> Array:
        """Of the time on each orbit, as a circle, over the horizon."""
        if (shadow := self.mission.shadow) is None:
            return np.ones(len(orbits))
        table, step = shadow.table(self.horizon)
        times = np.linspace(0.0, self.horizon, 41)[:, None]
        x, y, z = np.hsplit(
            table[(times[:, 0] // step).astype(int), :3] @ self.mission.forces.axes.T, 3
        )
        node = orbits["node"] + orbits["node_rate"] * times
        beta = np.sin(orbits["i"]) * (x * np.sin(node) - y * np.cos(node)) + orbits["cos_i"] * z
        edge = (
            np.arcsin(np.minimum(shadow.radius * orbits["speed"] ** 2 / self.mu, 1)) + table[0, 3]
        )
        cosine = np.cos(edge) / np.sqrt(np.maximum(1.0 - beta**2, 1e-12))
        return 1.0 - np.arccos(np.minimum(cosine, 1.0)).mean(axis=0) / math.pi
