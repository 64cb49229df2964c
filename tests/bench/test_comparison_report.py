"""A comparison's tables and curves, against runs that are small enough to work out by hand."""

import csv
import json
import math
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy.stats import mannwhitneyu

import rdvopt
from rdvopt.bench import curves
from rdvopt.bench.runs import Scores
from rdvopt.bench.summary import holm
from rdvopt.testing.problems import Bowl
from tests.core.test_counting import Ripples
from tests.support import command, scenario


def table(histories, units=(), budget=100):
    """From each solver's list of runs, each a list of evaluations and objectives."""
    return pd.DataFrame(
        {"scenario": "s", "solver": solver, "seed": seed, "evaluations": 100, "wall_time": 1.0}
        | {"objective": steps[-1][1] if steps else math.nan, "variables": 4}
        | {"history": [[count / 100, count, objective] for count, objective in steps]}
        | {"evaluation_unit": dict(units).get(solver, "points"), "max_evaluations": budget}
        for solver, runs in histories.items()
        for seed, steps in enumerate(runs)
    )


SMALL = {
    "a": [[(1, 30.0), (10, 10.0)], [(1, 20.0), (40, 10.0)], [(5, 12.0)]],
    "b": [[(2, 15.0), (20, 10.0)], [(50, 14.0)], []],
}


def at(line, x):
    return line[1][np.searchsorted(line[0], x, "right") - 1]


def test_the_summary_counts_failures_in_its_quartiles_and_its_expected_evaluations():
    a, b = rdvopt.summarize(table(SMALL)).to_dict("records")
    assert [a[k] for k in ("lower_quartile", "median", "upper_quartile")] == [10, 10, 11]
    assert (a["evaluations_to_target"], a["time_to_target"]) == (25, 0.25)
    assert (a["expected_evaluations"], b["expected_evaluations"]) == (150 / 2, 220 / 1)
    assert (b["solved"], b["median"], b["success_rate"]) == (2, 14, 1 / 3)
    assert math.isnan(b["upper_quartile"])
    assert rdvopt.summarize(table(SMALL), {"s": 14})["success_rate"].tolist() == [1, 2 / 3]


def test_the_curves_are_those_of_their_definitions():
    scores = Scores(table(SMALL))
    (panel,) = curves.convergence(scores).panels
    assert [at(panel.lines["a"], x) for x in (3, 7, 30, 60)] == pytest.approx([2, 1, 0.2, 1e-6])
    assert at((panel.lines["a"][0], panel.bands["a"][1]), 30) == pytest.approx(0.6)
    assert at(panel.lines["b"], 30) == math.inf

    lines = curves.performance_profile(scores).panels[0].lines
    assert [at(lines["a"], 1), at(lines["b"], 1.9), at(lines["b"], 2)] == [2 / 3, 0, 1 / 3]
    lines = curves.data_profile(scores).panels[0].lines
    assert [at(lines["a"], x) for x in (1.9, 2, 8)] == [0, 1 / 3, 2 / 3]
    lines = curves.data_profile(Scores(table(SMALL), by="time")).panels[0].lines
    assert [at(lines["a"], x) for x in (0.09, 0.1, 0.4)] == [0, 1 / 3, 2 / 3]

    # Of the 26 excesses from 10 to 1e-4, 7 are at least 0.5 and 7 at least 0.4.
    line = curves.target_distribution(scores).panels[0].lines["b"]
    assert [78 * at(line, x) for x in (1, 2, 20, 50)] == pytest.approx([0, 7, 26, 33])


def test_the_rank_test_is_scipys_with_holms_correction():
    rng = np.random.default_rng(0)
    ends = {name: mean + rng.random(12) for name, mean in (("a", 5), ("b", 5.1), ("c", 6))}
    runs = table({name: [[(1, end)] for end in own] for name, own in ends.items()})
    ranks = rdvopt.rank_test(runs, tolerance=0)
    p = [mannwhitneyu(ends[one], ends[other]).pvalue for one, other in ("ab", "ac", "bc")]
    assert ranks["p"].tolist() == pytest.approx(p)
    assert ranks["p_corrected"].tolist() == pytest.approx([p[0], 3 * p[1], max(3 * p[1], 2 * p[2])])
    assert ranks["better"].tolist() == ["", "a", "b"]
    assert ranks["chance_better"][0] == pytest.approx((ends["a"][:, None] < ends["b"]).mean())
    adjusted = holm(pd.Series([0.01, 0.04, 0.03, 0.005])).sort_index()
    assert adjusted.tolist() == pytest.approx([0.03, 0.06, 0.06, 0.02])


def test_solvers_that_end_in_one_minimum_tie_and_no_answer_ranks_last():
    ends = {"a": [[(1, 2 + 1e-12 * k)] for k in range(10)], "b": [[(1, 2 + 1e-9)]] * 10}
    ranks = rdvopt.rank_test(table(ends | {"c": [[]] * 10}))
    assert (ranks["p"][0], ranks["better"].tolist()) == (1, ["", "a", "b"])


def test_runs_that_reach_the_target_rank_by_what_it_cost_them():
    ends = {
        "slow": [[(50 + k, 2.0)] for k in range(8)],
        "quick": [[(9 + k, 2.0)] for k in range(8)],
    }
    ranks = rdvopt.rank_test(table(ends | {"short": [[(1, 2.1)]] * 8}))
    assert ranks["better"].tolist() == ["quick", "slow", "quick"]
    assert ranks["p"][0] == pytest.approx(2 / math.comb(16, 8))


def test_solvers_that_count_different_things_are_said_to_and_not_ranked():
    runs = table(SMALL | {"c": [[(1, 9.0)]] * 3}, {"c": "moves"})
    ranks = rdvopt.rank_test(runs)
    assert ranks["p"].notna().tolist() == [True, False, False]
    assert ranks["note"][1] == "a counts points and c moves, so they are not ranked"
    assert [bool(note) for note in rdvopt.summarize(runs)["note"]] == [False, False, True]
    for chart in (curves.performance_profile, curves.data_profile, curves.target_distribution):
        drawn = chart(Scores(runs))
        assert (list(drawn.panels[0].lines), drawn.note[-4:]) == (["a", "b"], ": c.")
    assert [list(p.lines) for p in curves.convergence(Scores(runs)).panels] == [["a", "b"], ["c"]]
    assert rdvopt.rank_test(runs, by="time")["p"].isna().any()  # the limit shaped their ends
    assert rdvopt.rank_test(runs.assign(max_evaluations=None))["p"].notna().all()


def test_what_a_solver_finds_past_the_budget_is_left_out():
    (run,) = rdvopt.benchmark([scenario("asteroids-4")], ["labels"], max_evaluations=2).itertuples()
    assert (run.status, run.history, math.isnan(run.bound)) == ("unsolved", [], True)
    assert "past the limit is left out" in run.reason


def test_a_report_is_written_also_where_nothing_can_be_ranked(tmp_path):
    crossed = [table(SMALL, {odd: "moves"}).assign(scenario=odd) for odd in "ab"]
    hopeless = table({"a": [[], []]}).assign(scenario="c")
    for runs in (pd.concat([*crossed, hopeless]), hopeless):
        assert all(
            file.stat().st_size for file in rdvopt.write_report(runs, tmp_path, formats="svg")
        )
        assert "nothing to draw" in (tmp_path / "convergence.svg").read_text()
        assert pd.read_csv(tmp_path / "ranks.csv")["p"].isna().all()


NAMES = ["=1+1", r"_a_ $\x$ 5% #1 & {b} ~^", "[x](y) | <b> *c* `d`", "NA", "007"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    models = {"1e3": Ripples(), "-bowl": Bowl()}
    solvers = dict(zip(NAMES, ["de", "pygmo:sade", "ga", "pygmo:pso", "highs"], strict=True))
    rdvopt.benchmark(models, solvers, 1, max_evaluations=90, out=folder, formats=())
    runs = rdvopt.benchmark(models, solvers, 3, max_evaluations=200, out=folder, formats="svg")
    return folder, runs


def test_the_folder_gives_the_runs_back_whole(study):
    folder, runs = study
    for path in (folder, folder / "runs.csv"):
        pd.testing.assert_frame_equal(rdvopt.load_runs(path), runs)
    pd.testing.assert_frame_equal(rdvopt.summarize(folder), rdvopt.summarize(runs))
    with (folder / "history.csv").open() as text:
        assert len(list(csv.DictReader(text))) == runs["history"].map(len).sum()


def test_runs_csv_alone_gives_the_summary(study, tmp_path):
    folder, runs = study
    text = (folder / "runs.csv").read_text()
    (tmp_path / "copy.csv").write_text(text)
    rows = [
        [re.sub(r"^([-\d]+)\.", r"\1,", c) for c in row] for row in csv.reader(text.splitlines())
    ]
    with (tmp_path / "german.csv").open("w", encoding="utf-16", newline="") as file:
        csv.writer(file, delimiter=";").writerows(rows)
    whole = rdvopt.summarize(runs)
    for name in ("copy.csv", "german.csv"):
        pd.testing.assert_frame_equal(rdvopt.summarize(tmp_path / name), whole)
    plain = pd.read_csv(folder / "runs.csv").fillna({"solver": "NA"})
    numbers = whole.select_dtypes("number")
    pd.testing.assert_frame_equal(rdvopt.summarize(plain)[numbers.columns], numbers)
    looser = rdvopt.summarize(plain, tolerance=10)
    assert looser["success_rate"].max() == 1 and looser["time_to_target"].isna().all()
    with pytest.raises(rdvopt.InputError, match="histories are missing"):
        rdvopt.plot_comparison(plain)


@pytest.mark.parametrize("row", ['s,a,0,"1,043",7', "s,a,0,1.5,1.043", "s,a,,1.5,7"])
def test_a_number_that_could_be_misread_is_refused_with_its_row(row, tmp_path):
    (tmp_path / "runs.csv").write_text(f"scenario,solver,seed,objective,evaluations\n{row}\n")
    with pytest.raises(rdvopt.InputError, match=r"runs\.csv, row 2: \w+ should be a"):
        rdvopt.load_runs(tmp_path)


def test_a_folder_of_the_first_release_opens_and_is_not_ranked_by_evaluations(tmp_path):
    (tmp_path / "runs").mkdir()
    rows = table(SMALL).drop(columns=["evaluation_unit", "max_evaluations", "variables"])
    rows.drop(columns="history").to_csv(tmp_path / "runs.csv", index=False)
    for number, row in enumerate(json.loads(rows.to_json(orient="records"))):
        (tmp_path / "runs" / f"{number}.json").write_text(json.dumps(row))
    assert rdvopt.summarize(tmp_path)["time_to_target"].tolist() == [0.25, 0.2]
    assert rdvopt.rank_test(tmp_path, by="evaluations")["p"].isna().all()


def test_names_stay_text_in_every_table_and_picture(study):
    folder, _ = study
    assert "\n'-bowl,'=1+1," in (folder / "summary.csv").read_text()
    latex, markdown = ((folder / f"summary.{kind}").read_text() for kind in ("tex", "md"))
    assert r"\_a\_ \$\textbackslash{}x\$ 5\% \#1 \& \{b\} \textasciitilde{}" in latex
    assert r"| \[x\](y) \| \<b\> \*c\* \`d\` |" in markdown
    for name in ("convergence", "target-distribution", "performance-profile", "data-profile"):
        texts = {
            text.strip() for text in ElementTree.parse(folder / f"{name}.svg").getroot().itertext()
        }
        assert set(NAMES[:4]) <= texts


def test_the_command_makes_it_all_again_with_other_choices(study, tmp_path):
    options = ["--by", "time", "--target", "1e3=1", "--tolerance", "9", "--format", "pdf"]
    done = command("report", study[0], "--out", tmp_path, *options)
    assert "time to target" in done.stdout and "p corrected" in done.stdout
    expected = rdvopt.summarize(study[1], {"1e3": 1}, 9)["success_rate"]
    assert pd.read_csv(tmp_path / "summary.csv")["success_rate"].tolist() == pytest.approx(expected)
    pictures = [file.read_bytes() for file in tmp_path.glob("*.pdf")]
    assert len(pictures) == 4 and not any(b"/Type3" in each for each in pictures)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "evaluation"}, "did you mean 'evaluations'"),
        ({"formats": "jpg"}, "picture format"),
        ({"tolerance": -1}, "tolerance"),
        ({"targets": {"s": "3 km/s"}}, "target of s"),
    ],
)
def test_bad_choices_are_refused_before_any_file_is_written(options, message, tmp_path):
    with pytest.raises(rdvopt.InputError, match=message):
        rdvopt.write_report(table(SMALL), tmp_path, **options)
    assert not list(tmp_path.iterdir())
