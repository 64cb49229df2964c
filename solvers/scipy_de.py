"""A back end of one's own: SciPy's differential evolution. `scipy-de.toml` names it."""

import numpy as np
from scipy.optimize import NonlinearConstraint, OptimizeResult, differential_evolution

import rdvopt


class ScipyDe(rdvopt.Solver):
    """SciPy's differential evolution."""

    takes = (rdvopt.BlackBox,)

    population: int = 40  # for each variable
    generations: int = 300

    def solve(self, problem: rdvopt.BlackBox, run: rdvopt.Run) -> None:
        known: dict[bytes, list[float]] = {}

        def evaluate(columns: np.ndarray) -> np.ndarray:
            """Objectives and violations. SciPy asks for each apart, and each call is counted."""
            points = np.atleast_2d(columns.T)
            new = np.array([point.tobytes() not in known for point in points], dtype=bool)
            for point, *both in zip(points[new], *problem.evaluate(points[new]), strict=True):
                known[point.tobytes()] = both
            return np.reshape([known[point.tobytes()] for point in points], (-1, 2)).T

        def after_generation(intermediate_result: OptimizeResult) -> bool:
            run.offer(problem, intermediate_result.x, intermediate_result.fun)
            known.clear()
            return run.expired

        size = len(problem.lower)
        differential_evolution(
            lambda columns: evaluate(columns)[0],
            list(zip(problem.lower, problem.upper, strict=True)),
            constraints=NonlinearConstraint(lambda x: evaluate(x)[1][None, :], -np.inf, 0.0),
            integrality=np.arange(size) >= size - problem.integers,
            strategy="rand1bin",
            popsize=self.population,
            maxiter=self.generations,
            tol=1e-8,
            rng=run.rng,
            callback=after_generation,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
