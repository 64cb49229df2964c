"""The model: its fields, its check, and its formulations."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from rdvopt.core.checks import Check, holds
from rdvopt.core.errors import InputError
from rdvopt.core.fields import Instant, Number, Unit
from rdvopt.core.formulations import BlackBox, Nlp
from rdvopt.core.root_finding import RootFinding
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Encounter, Trajectory
from rdvopt.dynamics.integrate import compile_integrator
from rdvopt.mission.body import Body, Orbit
from rdvopt.mission.check import leg_checks
from rdvopt.models.ends.model import ModelWithEnds
from rdvopt.models.intercept.conditions import Conditions
from rdvopt.transfers.multi_burn.chain import BurnChain
from rdvopt.transfers.multi_burn.genes import Genes, compile_late_kernels
from rdvopt.transfers.multi_burn.kernels.burn_chain import Terms
from rdvopt.transfers.multi_burn.problem import ChainProblem, terms_of
from rdvopt.transfers.multi_burn.scan import MOST_POINTS, grid_shape
from rdvopt.transfers.multi_burn.starts import offered, raw_chains, scanned_optima
from rdvopt.transfers.records import Span

_UNITS = {
    "energy": "km2/s2",
    "delta-v": "km/s",
    "time": "s",
    "c3": "km2/s2",
    "delivered-mass": "kg",
}
_WEIGHT_UNITS = {"energy": "km2/s3", "delta-v": "km/s2"}


class Intercept(ModelWithEnds):
    """One burn that meets the target's position, with the flight time free."""

    kind = "intercept"
    honoured_dynamics = frozenset({"two-body", "j2"})
    no_arrival = "an intercept only passes its target, so use a rendezvous"

    #: The body to meet. The velocities need not match.
    target: Body
    #: The latest arrival, in s.
    horizon: Annotated[Instant, Field(gt=0)]
    #: The burn's size, half the square of the speed after the burn, the time of arrival, or the
    #: square of the excess speed at launch. "time" needs `limits.max_impulse`.
    minimize: Literal["delta-v", "energy", "time", "c3"] = "delta-v"
    #: The mass left after the burn, in kg, in place of `minimize`. The objective is minus that.
    maximize: Literal["delivered-mass"] | None = None
    #: What a second of flight adds to the energy, in km2/s3, or to the delta-v, in km/s2.
    time_weight: Annotated[Number, Field(ge=0)] = 0.0

    @property
    def objective_unit(self) -> str:
        return self.unit(_UNITS[self._goal])

    @property
    def launch_dates(self) -> tuple[float, float]:
        first, last = super().launch_dates
        return first, last if math.isfinite(last) else first  # with no key, the burn is at once

    def bodies(self) -> Mapping[str, Orbit]:
        return {self.target.label("target"): self.target}

    def end_bodies(self) -> tuple[Orbit, None]:
        return self.chaser, None

    def objective(self, trajectory: Trajectory) -> float:
        if (launch := self.excesses(trajectory)[0]) is None:
            return math.nan
        if self.minimize == "time":
            return trajectory.duration
        cost = super().objective(trajectory)
        if self._goal == "energy":
            speed = math.hypot(*(self.state(self.chaser, launch.t)[1] + launch.velocity))
            cost = speed * speed / 2
        return cost + self.time_weight * (trajectory.duration - launch.t)

    def to_scenario(self) -> dict[str, Any]:
        scenario = super().to_scenario()
        if self.maximize:
            del scenario["minimize"]
        return scenario

    def auto(self) -> Any:
        return "descent" if self.dynamics == "j2" else "ipopt"

    def refusal(self, method: str) -> str | None:
        if self.dynamics == "j2" and method != "black_box":
            return 'with dynamics = "j2" it is only a black box'
        if self.ends and method == "root_finding":
            return "its necessary conditions know a launch window, and no price on the launch"
        return None

    def black_box(self, run: Run) -> BlackBox | Iterator[BlackBox]:
        """In two-body motion the variables are any wait and the flight time, as fractions."""
        if self.dynamics == "two-body":
            return Genes(self._problem, 2).black_box(self._trajectory, self.objective_of)
        from rdvopt.transfers.drift.formulations import black_boxes

        terms = self._terms
        departures = Span(terms.earliest, min(terms.latest, self.horizon))
        return black_boxes(
            *(self, run, self.target, departures, Span(self.earliest_arrival, self.horizon)),
            last_price=0.0,
            first_price=terms.burn_price,
            energy_price=terms.energy_price,
            flight_price=self.time_weight,
            hasty=self.minimize == "time",
        )

    def nlp(self, run: Run) -> Iterator[Nlp]:
        from rdvopt.transfers.multi_burn.polish import Polisher

        polisher = Polisher(self, self._problem, 2, run, self._trajectory)
        return polisher.polish_each(self._starts(run))

    def root_finding(self, run: Run) -> RootFinding:
        conditions = Conditions(self._problem)
        return RootFinding(
            residual=conditions.residual,
            starts=[conditions.start(chain) for chain in self._starts(run)],
            decode=lambda root: self._trajectory(conditions.chain(root)),
        )

    def check(self, trajectory: Trajectory) -> Iterator[Check]:
        return self.check_with_ends(trajectory, self._check_one_burn)

    def explain_failure(self, run: Run) -> str:
        cap, why = self.limits.max_impulse, super().explain_failure(run)
        if run.stopped or cap is None or self.dynamics == "j2":
            return why
        limits = self.to_scenario()["limits"] | {"max_impulse": None}
        free = self.replace(limits=limits, minimize="delta-v", maximize=None, time_weight=0)
        problem = free._problem
        found = [near for near in scanned_optima(problem, run) if near.excess < 1e-3]
        if not found or (least := problem.cost(found[0].chain)) <= cap:
            return why
        needed = f"{least:.6g} {self.unit('km/s')}".strip()
        return f"limits.max_impulse binds: the least burn that meets the target is about {needed}"

    def _late_kernels(self) -> list[Callable[[], object]]:
        task = partial(compile_late_kernels, self.ends is not None)
        return [task, compile_integrator] if self.dynamics == "two-body" else []

    def _check_one_burn(self, trajectory: Trajectory) -> Iterator[Check]:
        burns, met = trajectory.impulses, trajectory.encounters
        whole = len(burns) == 1 and [e.body for e in met] == [*self.bodies()]
        yield holds("one burn leads to the target", whole)
        if not whole:
            return
        arrival = Check("horizon", met[0].t, self.horizon, self.unit("s"))
        in_order = 0 <= burns[0].t < met[0].t
        yield from (arrival, holds("time runs forward", in_order))
        if arrival.passed and in_order:
            yield from leg_checks(self, self.chaser, self.target, burns, met[0].t, 0.0, False)
            if self.limits.max_wait is None and self.launch_window is None:
                yield Check("max_wait", burns[0].t - self.launch_dates[0], 0.0, self.unit("s"))

    @property
    def _goal(self) -> str:
        return self.maximize or self.minimize

    @property
    def _terms(self) -> Terms:
        return terms_of(
            self,
            self.horizon,
            latest=self.launch_dates[1],
            matched=False,
            burn_price=self._goal in ("delta-v", "c3", "delivered-mass"),
            energy_price=self._goal == "energy",
            flight_price=self.time_weight,
            arrival_price=self.minimize == "time",
        )

    @cached_property
    def _problem(self) -> ChainProblem:
        return ChainProblem.of(self, self.target, self._terms)

    def _starts(self, run: Run) -> Iterable[BurnChain]:
        """An earlier solver's answer; or else the lowest minima, or unaided, random chains."""
        problem = self._problem
        if earlier := run.best and self.without_ends(run.best):
            return [problem.following(earlier)]
        if not run.aided:
            return offered(problem, run, self._trajectory, raw_chains(problem, 2, run))
        chains = [near.chain for near in scanned_optima(problem, run)]
        return offered(problem, run, self._trajectory, chains)

    def _trajectory(self, chain: BurnChain) -> Trajectory | None:
        if not (0 <= chain.t[0] < chain.t[1] <= 2 * self.horizon and self._problem.can_fly(chain)):
            return None
        met = Encounter(self.target.label("target"), float(chain.t[1]))
        return self.with_ends(Trajectory(chain.impulses()[:1], [met]))

    @field_validator("time_weight", mode="before")
    @classmethod
    def _weight_in_its_unit(cls, weight: Any, fields: ValidationInfo) -> Any:
        unit = _WEIGHT_UNITS.get(fields.data.get("minimize", ""))
        has_unit = hasattr(weight, "unit") or (isinstance(weight, str) and " " in weight.strip())
        return Unit(unit).read(weight) if unit and has_unit else weight

    @model_validator(mode="after")
    def _well_posed(self) -> Self:
        if self.minimize == "time" and self.limits.max_impulse is None:
            raise InputError('minimize = "time" needs limits.max_impulse, or no time is too short')
        if self.maximize and self.minimize != "delta-v":
            raise InputError("give minimize or maximize, not both")
        if self._goal not in _WEIGHT_UNITS and self.time_weight:
            key = "maximize" if self.maximize else "minimize"
            raise InputError(f'time_weight does not apply with {key} = "{self._goal}"')
        self.require_reachable(self.horizon, {"chaser": self.chaser, "target": self.target})
        self._warn_if_chaser({"the target": self.target})
        terms = self._terms
        waits = self.dynamics == "two-body" and terms.latest > terms.earliest
        if waits and math.prod(grid_shape(self._problem)) > MOST_POINTS:
            raise InputError(
                f"{'launch_window' if self.launch_window else 'limits.max_wait'}: "
                "too many revolutions of wait, times those of flight, to search; "
                "shorten it, the horizon, or limits.max_leg_time"
            )
        return self
