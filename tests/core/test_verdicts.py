"""What the check says of proofs, of a user's own model, and of what it cannot vouch for."""

import json
import pickle
from dataclasses import replace

import pytest

import rdvopt
from rdvopt.core.proof import Proof
from tests.editing import edited, verdict_on
from tests.support import command, scenario

pytestmark = pytest.mark.filterwarnings("ignore::rdvopt.ScenarioWarning")


def failed(result, **changes):
    return "; ".join(c.name for c in rdvopt.check(replace(result, **changes)) if not c.passed)


@pytest.fixture(scope="module")
def loosely_proved():
    return rdvopt.solve(scenario("leo-to-geo"), {"solver": "interval", "tolerance": "50 m/s"})


@pytest.fixture(scope="module")
def tour():
    return rdvopt.solve(scenario("asteroids-4"), "labels")


def test_a_gap_is_held_to_the_tolerance_that_the_solver_was_given(loosely_proved):
    proof = loosely_proved.proof
    assert loosely_proved.status == "optimal" and 1e-4 < proof.value - proof.bound <= 0.05001
    assert not failed(loosely_proved)
    assert (
        failed(loosely_proved, proof=replace(proof, bound=proof.value - 0.051))
        == "gap of the proof"
    )
    assert failed(loosely_proved, solver={"solver": "interval"}) == "gap of the proof"


def test_a_search_that_stopped_cannot_be_called_optimal():
    stopped = rdvopt.solve(scenario("leo-to-geo"), {"solver": "interval", "max_boxes": 300})
    assert stopped.status == "feasible" and not failed(stopped)
    assert failed(stopped, status="optimal") == "gap of the proof"


@pytest.mark.parametrize("status", ["optimal", "feasible"])
def test_a_bound_above_the_objective_fails(loosely_proved, status):
    above = Proof("problem", 1.01 * loosely_proved.objective, 1.01 * loosely_proved.objective)
    assert "bound is under the objective" in failed(loosely_proved, proof=above, status=status)


def test_a_proof_that_no_such_solver_could_give_fails(tour, loosely_proved):
    assert "optimal result has a proof" in failed(tour, status="optimal")
    whole = replace(tour.proof, over="problem")
    assert "can bound this whole problem" in failed(tour, status="optimal", proof=whole)
    assert "can bound this whole problem" in failed(loosely_proved, solver={"solver": "descent"})


def test_auto_is_believed_to_prove_only_where_it_takes_intervals():
    searched = rdvopt.solve(scenario("leo-to-geo"))
    wished = Proof("problem", searched.objective, searched.objective, True)
    assert "can bound this whole problem" in failed(searched, status="optimal", proof=wished)
    chaser = {"position": [1, 0, 0], "velocity": [0, 1, 0]}
    opposed = {"position": [0, 4, 0], "velocity": [0.5, 0, 0]}
    model = rdvopt.LambertRendezvous(center="canonical", horizon=15, chaser=chaser, target=opposed)
    proved = rdvopt.solve(model)
    assert proved.proof.is_whole and not failed(proved)


def test_an_edited_answer_is_shown_or_refused_in_words(tmp_path):
    spacecraft = {"mass": "500 kg", "isp": "300 s"}
    saved = rdvopt.solve(scenario("leo-to-geo").replace(spacecraft=spacecraft)).to_dict()
    path = tmp_path / "edited.json"
    path.write_text(json.dumps(edited(saved, ("final_mass",), ...)))
    assert "propellant (kg)" in str(rdvopt.load_result(path))
    for place, new in (("impulses",), 2 * saved["impulses"]), (("impulses", 0, "vehicle"), 1):
        path.write_text(json.dumps(edited(saved, place, new)))
        with pytest.raises(rdvopt.InputError, match="`rdvopt check` says what is wrong"):
            str(rdvopt.load_result(path))


def test_auto_does_not_speak_of_a_start_that_nobody_gave_it(tour):
    kept = replace(tour, found_by="start")
    assert "labels did not better the start" in str(kept)
    assert "start" not in str(replace(kept, solver={"solver": "auto"})).partition("\n\n")[0]


def test_a_solver_that_a_result_names_is_never_run(loosely_proved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("open('ran', 'w').close()")
    steps = [{"solver": "mine.py:Mine"}, {"solver": "interval"}]
    verdict = rdvopt.check(replace(loosely_proved, solver={"solver": "chain", "steps": steps}))
    assert "is also the solver's word" in " ".join(verdict.notes)
    assert not (tmp_path / "ran").exists()


def test_the_command_says_what_it_did_not_check(loosely_proved, tmp_path):
    loosely_proved.save(tmp_path / "result.json")
    done, verdict = command("check", tmp_path / "result.json"), rdvopt.check(loosely_proved)
    assert done.returncode == 0 and done.stdout == f"{verdict}\n"
    assert "The proof was not run again" in done.stdout
    assert "Only a record of the run, and not checked: solver, seed, versions" in done.stdout
    assert pickle.loads(pickle.dumps(verdict)).notes == verdict.notes


@pytest.mark.parametrize(
    "over", ["candidate legs", "estimates of the candidate legs", "legs on a grid of dates"]
)
def test_a_narrower_bound_never_reads_as_one_on_the_problem(tour, over):
    result = replace(tour, proof=replace(tour.proof, over=over))
    for text in (
        str(result),
        result._repr_html_(),
        result.to_json(),
        *rdvopt.check(result).notes[-2:-1],
    ):
        assert "other dates" in text and "may cost less" in text
        assert "nothing costs less" not in text and "gap 0" not in text
    assert f"over the {over} only" in str(result)


def test_a_narrower_bound_that_the_answer_betters_is_not_shown(tour):
    result = replace(tour, proof=Proof("candidate legs", 2 * tour.objective, 2 * tour.objective))
    assert "bound" not in str(result) and not failed(result)


def test_an_alternative_is_flown_again():
    result = rdvopt.solve(scenario("leo-to-geo"))
    *others, last = result.alternatives
    burns = [replace(burn, dv=1.001 * burn.dv) for burn in last.impulses]
    forged = [*others, replace(last, impulses=burns, objective=1.001 * last.objective)]
    assert f"alternatives[{len(others)}]: position miss" in failed(result, alternatives=forged)


def test_no_version_excuses_a_false_figure(tmp_path):
    saved = rdvopt.solve(scenario("mars-2026")).to_dict() | {"versions": {"rdvopt": "0.0.1"}}
    assert verdict_on(saved, tmp_path).passed
    wrong = verdict_on(edited(saved, ("details", "launch", "c3"), 9.0), tmp_path)
    assert not wrong.passed and "details.launch.c3" in str(wrong)
    renamed = verdict_on(edited(saved, ("checks", 0, "name"), "safety"), tmp_path)
    assert "not vouched for: safety" in " ".join(renamed.notes)


class Parabola(rdvopt.Model):
    """It takes the solver's word for the objective, and states a colour that nothing reads."""

    def black_box(self, run):
        return rdvopt.BlackBox(
            lower=[1.0],
            upper=[3.0],
            fitness=lambda points: points**2,
            decode=lambda x: rdvopt.Trajectory(details={"x": float(x[0]), "colour": "red"}),
        )

    def check(self, trajectory):
        yield rdvopt.Check("x", trajectory.details["x"], 1.0, at_least=True)

    def annotate(self, trajectory):
        return {"slope": 2 * trajectory.details["x"]}


def test_a_users_model_is_checked_as_far_as_it_goes_and_the_rest_is_named(tmp_path):
    saved = rdvopt.solve(Parabola(), "descent").to_dict()
    verdict = verdict_on(saved, tmp_path, Parabola)
    assert verdict.passed and verdict.notes[0].endswith("out: details.colour, objective.")
    for key, new in ("slope", 2.1), ("slope", ...), ("x", 1.5), ("x", ...), ("x", "one"):
        assert not verdict_on(edited(saved, ("details", key), new), tmp_path, Parabola).passed


@pytest.mark.parametrize("name", ["cw-approach", "depot-siting"])
def test_the_bundled_models_of_ones_own_leave_nothing_unchecked(name, tmp_path):
    result = rdvopt.solve(scenario(name))
    saved, model = result.to_dict(), type(result.model)
    verdict = verdict_on(saved, tmp_path, model)
    assert verdict.passed and "Not vouched" not in str(verdict)
    assert not verdict_on(saved | {"objective": 0.99 * result.objective}, tmp_path, model).passed


@pytest.mark.parametrize(
    ("path", "new", "cause"),
    [
        (("delta_v",), 1.0, "delta_v does not belong"),
        (("checks", 0, "passed"), False, r"checks\[0\].passed is False"),
        (("status",), "infeasible", "does not belong in this infeasible result"),
        (("proof", "caveat"), "nothing costs less", "proof.caveat is"),
        (("time_scale",), "GMT", "time_scale is 'GMT'"),
        (("solver",), None, "solver cannot be None"),
        (("format",), ..., "'format' is missing"),
        (("format",), "2", "format is a whole number"),
        (("impulses",), None, "impulses should be a list, not None"),
        (("impulses", 1, "dv"), [0.1, 0.2], r"impulses\[1\].dv should be 3 finite numbers"),
        (("encounters", 2, "t"), "2030-01-01", r"encounters\[2\].t should be a finite number"),
        (("alternatives",), [{"impulses": []}], r"'alternatives\[0\].encounters' is missing"),
    ],
)
def test_a_file_that_states_what_no_result_holds_is_refused(tour, path, new, cause, tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(edited(tour.to_dict(), path, new)))
    with pytest.raises(rdvopt.InputError, match=cause):
        rdvopt.load_result(tmp_path / "result.json")


def test_warnings_are_saved_and_given_again(tour, tmp_path):
    replace(tour, warnings=["row 3 was skipped"]).save(tmp_path / "result.json")
    with pytest.warns(rdvopt.ScenarioWarning, match="row 3 was skipped"):
        opened = rdvopt.load_result(tmp_path / "result.json")
    assert opened.warnings == ("row 3 was skipped",) and "row 3" in opened._repr_html_()


def test_a_result_of_another_version_does_not_say_that_todays_checks_passed(tour):
    assert "passed in the version that saved it" in str(replace(tour, versions={"rdvopt": "0.1.0"}))
    assert "all checks passed (" in str(tour)
