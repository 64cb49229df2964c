"""The indirect method: find roots of an easy problem, and follow each along a homotopy."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from rdvopt.core.fields import Count, Number
from rdvopt.core.formulations import BlackBox
from rdvopt.core.root_finding import RootFinding
from rdvopt.core.run import Run
from rdvopt.core.solver import Solver
from rdvopt.core.trajectory import Array, Trajectory
from rdvopt.solvers.continuation import follow, newton, powell
from rdvopt.solvers.ipopt import Ipopt
from rdvopt.solvers.islands import Archipelago, PygmoProblem

_TRIES = 300
_PARTICLES, _GENERATIONS = 20, 40


class Shooting(Solver):
    """Shooting with a homotopy, from a direct solution's multipliers or from a global search."""

    name = "shooting"
    takes = (RootFinding,)

    #: Where the starts come from. A model with no direct method gives its own for "direct".
    starts: Literal["direct", "random", "pso"] = "direct"
    #: How many starts to try: by default every direct one, or 300 of the others.
    tries: Annotated[Count, Field(gt=0)] | None = None
    #: On the length of the residual.
    tolerance: Annotated[Number, Field(gt=0)] = 1e-9

    def missing(self) -> str | None:
        return Archipelago().missing() if self.starts == "pso" else None

    def refusal(self, problem: RootFinding) -> str | None:
        if self.starts != "direct" and problem.search is None:
            return f'starts = "{self.starts}" needs a box to search, which the model lacks'
        return None

    def solve(self, problem: RootFinding, run: Run) -> None:
        def residual(point: Array, at: float) -> Array:
            run.count(1)
            return problem.homotopy(point, at) if problem.homotopy else problem.residual(point)

        def stop() -> bool:
            return run.expired

        tally = run.details.setdefault("shooting", {"starts": 0, "roots": 0, "objectives": []})
        tries = self.tries or (None if self.starts == "direct" else _TRIES)
        find_root = newton if self.starts == "direct" else powell
        # Each root met so far, and the answer that it led to, if any.
        known: list[tuple[Array, Trajectory | None]] = []
        for start in islice(self._starts(problem, run), tries):
            run.progress("shooting", tally["starts"], tries)
            tally["starts"] += 1
            root = find_root(partial(residual, at=0.0), start, self.tolerance, stop)
            if root.converged:
                tally["roots"] += 1
                twins = [led for x, led in known if np.allclose(x, root.point, atol=1e-5)]
                if not twins:
                    end = follow(residual, root.point, self.tolerance, stop)
                    twins = [None if end is None else run.offer(problem, end, local=True)]
                    known.append((root.point, twins[0]))
                if twins[0]:
                    tally["objectives"].append(twins[0].objective)
            if run.expired:
                return

    def _starts(self, problem: RootFinding, run: Run) -> Iterator[Array]:
        if self.starts != "direct" and problem.search:
            box, to_start = problem.search
            while True:
                points = _swarm(box, run) if self.starts == "pso" else box.sample(1, run.rng)
                yield from map(to_start, points)
        elif problem.direct:
            yield from problem.direct(lambda nlp: Ipopt(tolerance=1e-8).solve(nlp, run))
        else:
            yield from problem.starts


def _swarm(box: BlackBox, run: Run) -> Array:
    """Each particle's best point after a short run of pygmo's swarm, the best first.

    A long run ends in one minimum of the residual, which is seldom near a root.
    """
    import pygmo

    view = PygmoProblem(box, 1e6, run.remaining, run.budget.evaluations - run.evaluations)
    seeds = [int(seed) for seed in run.rng.integers(2**31, size=2)]
    swarm = pygmo.pso_gen(_GENERATIONS, seed=seeds[0])
    swarm.set_bfe(pygmo.bfe(pygmo.member_bfe()))
    particles = pygmo.population(pygmo.problem(view), _PARTICLES, seed=seeds[1])
    particles = pygmo.algorithm(swarm).evolve(particles)
    run.count(view.evaluations)
    return view.points(particles.get_x()[np.argsort(particles.get_f()[:, 0])])
