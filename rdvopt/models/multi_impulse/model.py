"""The model: its formulations, its answers and its report."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from rdvopt.core.formulations import BlackBox, Nlp
from rdvopt.core.report import Table
from rdvopt.core.run import Run
from rdvopt.core.trajectory import Encounter, Trajectory
from rdvopt.dynamics.integrate import compile_integrator
from rdvopt.mission.check import State
from rdvopt.models.flybys import flyby_table, outcome
from rdvopt.models.multi_impulse.advice import advice_table, primer_details
from rdvopt.models.multi_impulse.scenario import MultiImpulseScenario
from rdvopt.transfers.multi_burn.chain import BurnChain
from rdvopt.transfers.multi_burn.edits import NEGLIGIBLE
from rdvopt.transfers.multi_burn.genes import Genes, compile_late_kernels
from rdvopt.transfers.multi_burn.problem import ChainProblem, terms_of
from rdvopt.transfers.multi_burn.starts import MOST_NODES_AT_RANDOM, offered, raw_chains
from rdvopt.transfers.records import Span

#: With no horizon and no limit, transfer orbits stay within this multiple of the larger orbit:
#: a bi-elliptic transfer would grow without end. Under J2 the flight keeps within so many periods.
DEFAULT_REACH = 10.0
_MANY_REVOLUTIONS = 3
Found = TypeVar("Found")


class MultiImpulse(MultiImpulseScenario):
    """Up to so many burns, for the least delta-v, to a body or to any point of an orbit."""

    kind = "multi-impulse"

    def auto(self) -> Any:
        return "descent" if self._in_mean_elements else "ipopt"

    def refusal(self, method: str) -> str | None:
        if method == "black_box" or not self._in_mean_elements:
            return None
        if self.dynamics == "two-body":
            return "with a chaser in any phase it is only a black box; give the chaser an anomaly"
        return (
            'with dynamics = "j2" it is only a black box; '
            'state dynamics = "two-body" to leave J2 out'
        )

    def black_box(self, run: Run) -> BlackBox | Iterator[BlackBox]:
        if not self._in_mean_elements:
            return Genes(self._problem, self._most_burns).black_box(
                self._trajectory, self.objective_of
            )
        from rdvopt.transfers.drift.formulations import black_boxes

        return self._by_drift(black_boxes, run)

    def nlp(self, run: Run) -> Iterator[Nlp]:
        from rdvopt.transfers.multi_burn.polish import Polisher
        from rdvopt.transfers.multi_burn.search import ChainSearch

        problem, most = self._problem, self._most_burns
        earlier = run.best and self.without_ends(run.best)
        known = [problem.following(earlier)] if earlier and earlier.impulses else []
        if earlier and not known:
            return
        if run.aided:
            search = ChainSearch(self, problem, most, run, self._trajectory)
            yield from search.improve(known[0]) if known else search.from_scratch()
            if not (known or run.expired) and self._may_gain_by_drift(run):
                from rdvopt.transfers.drift.formulations import drift_burns

                if burns := self._by_drift(drift_burns, run):
                    yield from search.adopt(problem.following(Trajectory(burns)))
            return
        counts = [most, *range(min(most - 1, MOST_NODES_AT_RANDOM), 1, -1)]
        raw = (chain for nodes in counts for chain in raw_chains(problem, nodes, run)[:8])
        starts = known or offered(problem, run, self._trajectory, raw)
        yield from Polisher(self, problem, most, run, self._trajectory).polish_each(starts)

    def explain_failure(self, run: Run) -> str:
        from rdvopt.transfers.multi_burn.search import least_uncapped

        cap, why = self.limits.max_impulse, super().explain_failure(run)
        if run.stopped or cap is None or self._in_mean_elements:
            return why
        if not (least := least_uncapped(self._problem, run)):
            return why
        needed = f"{least:.4g} {self.unit('km/s')}".strip()
        return (
            f"no transfer was found with burns within limits.max_impulse; without it, up to "
            f"three burns would need about {needed}, which is {least / cap:.3g} times the limit: "
            "allow more impulses"
        )

    def annotate(self, trajectory: Trajectory) -> Mapping[str, Any]:
        details = dict(super().annotate(trajectory))
        if trajectory.impulses and not (self._in_mean_elements or self.ends):
            details |= primer_details(self._problem, self._problem.following(trajectory))
        if self.swing_by:
            details["swing_by"] = self._swing_by_outcome(trajectory)._asdict()
        return details

    def report(self, trajectory: Trajectory) -> Iterator[Table]:
        yield from super().report(trajectory)
        if self.swing_by:
            passes = [(trajectory.encounters[-1], self._swing_by_outcome(trajectory))]
            yield flyby_table(self, trajectory.duration, passes)
        if "primer" in trajectory.details:
            yield advice_table(self, trajectory)

    def _late_kernels(self) -> list[Callable[[], object]]:
        task = partial(compile_late_kernels, self.ends is not None)
        return [] if self._in_mean_elements else [task, compile_integrator]

    def _by_drift(self, search: Callable[..., Found], run: Run) -> Found:
        """Pose the transfer to a search in mean elements."""
        terms = terms_of(self, self.horizon or DEFAULT_REACH * self._longer_period)
        departures = Span(terms.earliest, min(terms.latest, terms.horizon))
        arrivals = Span(terms.earliest_arrival, terms.horizon)
        rules = {"min_coast": self.least_coast, **self._default_reach}
        return search(self, run, self.target, departures, arrivals, self._most_burns, **rules)

    def _may_gain_by_drift(self, run: Run) -> bool:
        """Random chains seldom phase well over many revolutions, or find a limit's narrow gaps."""
        if self.ends or self.swing_by or not self.target.is_placed:
            return False
        return run.best is None or self._time_allowed > _MANY_REVOLUTIONS * self._longer_period

    @property
    def _longer_period(self) -> float:
        return max(self.period(self.chaser), self.period(self.target))

    @property
    def _default_reach(self) -> dict[str, float]:
        if self.horizon or self.limits.max_semimajor_axis:
            return {}
        axis = (self.mu * (self._longer_period / math.tau) ** 2) ** (1 / 3)
        return {"max_axis": DEFAULT_REACH * axis}

    @cached_property
    def _problem(self) -> ChainProblem:
        terms = terms_of(self, self.horizon, min_coast=self.least_coast, matched=not self.swing_by)
        problem = ChainProblem.of(self, self.target, terms).with_rules(**self._default_reach)
        if self.target.is_placed or self.earliest_arrival or not problem.is_symmetric:
            return problem
        return replace(problem, terms=problem.terms._replace(latest=terms.earliest))

    def _trajectory(self, chain: BurnChain) -> Trajectory:
        """Without the burns that have vanished, if the rest still meet the target."""
        burning = chain.sizes > NEGLIGIBLE * chain.sizes.sum() + 1e-12 * math.hypot(*chain.v[0])
        kept = burning.copy()
        kept[0] |= bool(self.ends)
        kept[-1] |= bool(self.ends or self.swing_by)
        if not kept.all():
            times, burns = (chain.t[kept], chain.dv[kept]) if kept.any() else ([0.0], [np.zeros(3)])
            fewer = self._as_flown(
                self._problem.flown(times, burns), burning.any() or bool(self.ends)
            )
            if all(check.passed for check in self.check(fewer)):
                return fewer
        return self._as_flown(chain, True)

    def _as_flown(self, chain: BurnChain, with_burns: bool) -> Trajectory:
        burns, t = chain.impulses() if with_burns else [], float(chain.t[-1])
        if self.swing_by is None:
            return self.with_ends(Trajectory(burns, [Encounter(self.target.label("target"), t)]))
        met = self.swing_by.encounter(self, self.target, t, self._target_at(chain), chain.v[-1])
        return self.with_ends(Trajectory(burns[:-1], [met]))

    def _target_at(self, chain: BurnChain) -> State:
        state = self._problem.arrival(chain)
        return state[:3], state[3:]

    def _swing_by_outcome(self, trajectory: Trajectory) -> Any:
        chain = self._problem.following(self.without_ends(trajectory) or trajectory)
        return outcome(trajectory.encounters[-1], self._target_at(chain), chain.v[-1])
