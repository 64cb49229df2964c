"""The indirect method: find roots of an easy problem, and follow each along a homotopy."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from rdvopt.core.fields import Count, Number
from rdvopt.core.formulations import BlackBox, RootFinding
from rdvopt.core.meter import Ledger
from rdvopt.core.run import Run, stop_if_expired
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.numerics.continuation import Function, PathEnd, follow, reach
from rdvopt.numerics.threads import Stopped
from rdvopt.solvers.ipopt import Ipopt
from rdvopt.solvers.islands import Archipelago
from rdvopt.solvers.unit_box import UnitBox

_TRIES = 300
#: Stands for an undefined residual, so that the trust region shrinks away from it.
_UNDEFINED = 1e4
_PARTICLES, _GENERATIONS = 20, 40


class Shooting(Solver):
    """Shooting with a homotopy, from the model's own starts or from a global search."""

    name = "shooting"
    takes = (RootFinding,)
    evaluation_unit = "residuals"

    #: Where the starts come from: the model ("direct"), a box, or short runs of a swarm in it.
    starts: Literal["direct", "random", "pso"] = "direct"
    #: The most starts for each formulation. Left out: all the model's, or 300 of the others.
    tries: Annotated[Count, Field(gt=0, le=10**7)] | None = None
    #: On the length of the residual.
    tolerance: Annotated[Number, Field(gt=0)] = 1e-9

    def missing(self) -> str | None:
        return Archipelago().missing() if self.starts == "pso" else None

    def refusal(self, problem: RootFinding) -> str | None:
        if self._searches(problem) and problem.search is None:
            return f'starts = "{self.starts}" needs a box to search, which the model lacks'
        return None

    def solve(self, problem: RootFinding, run: Run) -> None:
        def residual(point: Array, at: float = 0.0) -> Array:
            stop_if_expired(run)
            run.count(1)
            values = problem.homotopy(point, at) if problem.homotopy else problem.residual(point)
            return np.asarray(values, dtype=float)

        tally = run.details.setdefault("shooting", {"starts": 0, "roots": 0, "objectives": []})
        tries = self.tries or (_TRIES if self._searches(problem) else None)
        find_root = reach if problem.direct and not self._searches(problem) else _powell
        # Each root met so far, and the answer that it led to, if any.
        known: list[tuple[Array, Trajectory | None]] = []
        for done, start in enumerate(islice(self._starts(problem, run), tries)):
            run.progress("shooting", done, tries)
            tally["starts"] += 1
            if (root := find_root(residual, np.array(start, float), self.tolerance)) is not None:
                tally["roots"] += 1
                same = [led for x, led in known if np.allclose(x, root, atol=1e-5)]
                if not same:
                    end = follow(residual, root, self.tolerance) if problem.homotopy else None
                    same = [_offer(problem, end or PathEnd(root, 1.0), run)]
                    known.append((root, same[0]))
                if same[0]:
                    tally["objectives"].append(same[0].objective)
            if run.expired:
                return

    def _searches(self, problem: RootFinding) -> bool:
        return self.starts != "direct" and not problem.continues

    def _starts(self, problem: RootFinding, run: Run) -> Iterator[Array]:
        if self._searches(problem) and problem.search:
            box, to_start = problem.search
            while True:
                points = _swarm(box, run) if self.starts == "pso" else box.sample(1, run.rng)
                yield from map(to_start, points)
        elif problem.direct:
            run.clock.load("pyomo.environ", *Ipopt.needs)
            yield from problem.direct(lambda nlp: Ipopt(tolerance=1e-8).solve(nlp, run))
        else:
            yield from problem.starts


def _offer(problem: RootFinding, end: PathEnd, run: Run) -> Trajectory | None:
    if end.root is not None:
        return run.offer(problem, end.root, local=not problem.is_provisional)
    if (decode_at := problem.decode_at) and not (run.stopped and run.best):
        run.offer(replace(problem, decode=lambda point: decode_at(point, end.at)), end.point)
    return None


def _powell(residual: Function, start: Array, tolerance: float) -> Array | None:
    """MINPACK's hybrid method, whose secant updates make hopeless starts cheap."""
    from scipy.optimize import root

    def defined(point: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                values = residual(point)
        except Stopped:
            return np.zeros(len(point))  # MINPACK stops at a root
        return values if np.isfinite(values).all() else np.full(len(point), _UNDEFINED)

    options = {"factor": 0.1, "eps": 1e-13, "maxfev": 60 * len(start), "diag": np.ones(len(start))}
    found = root(defined, start, method="hybr", options=options)
    return reach(residual, found.x, tolerance) if np.linalg.norm(found.fun) < 1e-2 else None


def _swarm(box: BlackBox, run: Run) -> Array:
    """Each particle's best point after a short run of pygmo's swarm, the best first.

    A long run ends in one minimum of the residual, which is seldom near a root.
    """
    import pygmo

    view = UnitBox(box, 1e6, Ledger(run.evaluations_left), lambda: run.expired)
    seeds = [int(seed) for seed in run.rng.integers(2**31, size=2)]
    swarm = pygmo.pso_gen(_GENERATIONS, seed=seeds[0])
    swarm.set_bfe(pygmo.bfe(pygmo.member_bfe()))
    try:
        particles = pygmo.population(pygmo.problem(view), _PARTICLES, seed=seeds[1])
        particles = pygmo.algorithm(swarm).evolve(particles)
    except Stopped:
        return box.sample(1, run.rng)
    finally:
        run.count(view.ledger.used)
    return view.points(particles.get_x()[np.argsort(particles.get_f()[:, 0])])
