"""A comparison credits only what each solver found, and the table of solvers is true."""

import math
import runpy

import pyomo.environ as pyo
import pytest

import rdvopt
from rdvopt.core.run import Budget, Run
from rdvopt.solvers.matching import refusal
from rdvopt.solvers.registry import as_solver, solver_names
from rdvopt.solving import solve_in
from tests.support import ROOT, scenario

pytestmark = pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")
EXAMPLES = runpy.run_path(ROOT / "docs/generate.py")["EXAMPLES"]


class Idle(rdvopt.Solver):
    """Hands back whatever it is handed."""

    takes = (rdvopt.Milp, rdvopt.Nlp, rdvopt.BlackBox)

    def solve(self, problem, run):
        if isinstance(problem, rdvopt.BlackBox):
            for batch in problem.guesses() if problem.guesses else ():
                run.offer(problem, batch[0], problem.evaluate(batch[:1])[0][0])
            return
        for start in list(problem.starts):
            problem.apply(start)
            if all(var.value is not None for var in problem.variables()):
                run.offer(problem, problem.model, pyo.value(problem.objective()))


class IdleOnMilps(Idle):
    takes = (rdvopt.Milp,)


def alone(model, solver, **budget):
    return solve_in(Run(model, budget=Budget(**budget), aided=False), model, as_solver(solver))


def test_handing_back_a_start_earns_nothing_in_a_comparison(tmp_path):
    models, solvers = {"tour": scenario("asteroids-4")}, {"idle": IdleOnMilps(), "highs": "highs"}
    runs = rdvopt.benchmark(models, solvers, out=tmp_path).set_index("solver")
    assert runs.loc["idle", "status"] == "unsolved"
    assert runs.loc["highs", "found_by"] == "highs"
    assert runs["start_objective"].isna().all()
    # The same folder: an aided run is another run.
    aided = rdvopt.benchmark(models, solvers, out=tmp_path, aided=True)
    assert aided["found_by"].tolist() == ["start", "start"]
    assert aided["start_objective"].tolist() == pytest.approx([runs.loc["highs", "objective"]] * 2)
    assert rdvopt.summarize(aided)["kept_start"].tolist() == [1, 1]
    assert "found_by,start_objective" in (tmp_path / "runs.csv").read_text()


@pytest.mark.parametrize("kind", EXAMPLES)
def test_no_model_hands_an_unaided_solver_its_optimum(kind):
    model = scenario(EXAMPLES[kind])
    idle, best = alone(model, Idle()).objective, rdvopt.solve(model).objective
    assert idle is None or idle > best + 1e-7 * abs(best)


def test_a_chain_credits_the_step_that_found_the_answer(tmp_path):
    model, rough = scenario("leo-to-geo"), {"solver": "ga", "generations": 2, "population": 30}
    assert rdvopt.solve(model, [rough, "descent"]).found_by == "descent"
    rdvopt.solve(model, ["descent", rough]).save(tmp_path / "result.json")
    saved = rdvopt.load_result(tmp_path / "result.json")
    assert saved.found_by == "descent" and "found by descent" in str(saved)


CONTINUOUS, LINEAR = "descent de ga pygmo:sade ipopt", "highs cpsat pyomo:appsi_highs"
TAKEN_BY = {
    "rendezvous": f"{CONTINUOUS} partition interval pygmo:nsga2",
    "tour": f"{CONTINUOUS} {LINEAR} interval labels beam anneal pygmo:nsga2",
    "multi-arc-tsp": f"{LINEAR} labels anneal",
    "intercept": f"{CONTINUOUS} partition newton shooting",
    "multi-impulse": CONTINUOUS,
    "proximity": f"{CONTINUOUS} {LINEAR} primer",
    "gravity-assist": CONTINUOUS,
    "low-thrust": "ipopt newton shooting",
}


@pytest.mark.parametrize("solver", solver_names())
@pytest.mark.parametrize("kind", EXAMPLES)
def test_a_solver_takes_just_the_models_that_it_is_listed_for(kind, solver):
    # Where a keep-out zone binds, `primer` gives only a bound, and the others take long.
    model = scenario("prisma" if kind == "proximity" else EXAMPLES[kind])
    is_taken = solver in ("auto", *TAKEN_BY[kind].split())
    assert is_taken == (not refusal(model, as_solver(solver)))
    if not is_taken:
        with pytest.raises(rdvopt.Unsupported, match="Solvers that can"):
            rdvopt.solve(model, solver)
    else:
        result = rdvopt.solve(model, solver, max_evaluations=5_000)
        assert math.isfinite(result.objective)
