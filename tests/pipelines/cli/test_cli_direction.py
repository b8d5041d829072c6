"""The direction of benefit, the primary question, and a user's files, on a simulated trial."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ressm_pipelines import RepeatedMeasures, compare, load_predictor, plots, write_report
from ressm_pipelines.cli.main import main

pytestmark = pytest.mark.usefixtures("blank_figures")
ROLES = ["--table=t.csv", "--outcome=hamd", "--treatment=arm", "--control=placebo"]
ROLES += ["--columns=blood=crp", "--n-jobs=1"]
FIRST_ANSWER = ["compare", *ROLES, "--n-repeats=0", "--n-permutations=99"]
OLD_HEADER = "# An analysis plan, written by ressm 0.1.0. Relative paths start here.\n"
PLAN = """table = "t.csv"
outcome = ["hamd"]
treatment = "arm"
control = "placebo"
columns = ["blood=crp"]
"""


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    """The drug lowers hamd by 6 for everybody, and crp raises it in both arms."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"arm": ["placebo", "drug"] * 40, "crp": rng.normal(5, 1, 80)})
    rows["age"] = rng.normal(45, 10, 80)
    rows["hamd"] = 8 + 2 * rows["crp"] - 6 * (rows["arm"] == "drug") + rng.normal(size=80)
    rows.rename_axis("id").to_csv("t.csv")
    return rows


def analyse(table, treatment="arm", **options):
    settings = {"feature_sets": {"blood": ["crp"]}, "n_repeats": 0, "n_permutations": 199}
    control = treatment and "placebo"
    return compare(table, "hamd", treatment, control=control, random_state=0, **settings | options)


def test_without_a_direction_no_arm_is_ranked(table):
    with pytest.raises(ValueError, match="direction of the outcome 'hamd'"):
        analyse(table, n_repeats=1)
    result = analyse(table)
    assert result.settings["higher_is_better"] == {"hamd": None}
    labels = " ".join(axes.get_xlabel() for axes in plots.plot_summary(result).axes)
    for text in (labels, write_report(result, "out").read_text(encoding="utf-8")):
        assert not any(word in text for word in ("favour", "better →", "are better", "worse"))
    assert pd.read_csv("out/outcome_definitions.csv")["higher_is_better"].isna().all()
    assert "favours drug" in analyse(table, higher_is_better=False).verdict()
    assert "favours placebo" in analyse(table, higher_is_better=True).verdict()


@pytest.mark.parametrize(("sign", "way"), [(1, "higher"), (-1, "lower")])
def test_without_a_direction_the_tipping_point_is_not_judged(table, sign, way):
    table = table.assign(early=table["age"], late=sign * table["hamd"].mask(table.index % 5 == 0))
    result = compare(
        table, RepeatedMeasures(["early", "late"]), "arm", ["crp"], n_repeats=0, control="placebo",
        n_permutations=19, random_state=0,
    )  # fmt: skip
    for text in (result.verdict(), write_report(result, "out").read_text(encoding="utf-8")):
        assert f"{way} than predicted" in text
        assert "worse" not in text


@pytest.mark.parametrize("words", ["compare -o out", "compare --write-plan p.toml", "lock -o p.nc"])
def test_commands_ask_for_the_direction_before_reading_eeg(words, capsys, monkeypatch):
    Path("study").mkdir()
    monkeypatch.setattr("ressm_pipelines.cli.data.read_data", None)
    assert main([*words.split(), "study", *ROLES]) == 1
    assert "--higher-is-better hamd or --lower-is-better hamd" in capsys.readouterr().err
    both = ["--higher-is-better=hamd", "--lower-is-better=hamd"]
    assert main([*words.split(), "study", *ROLES, *both]) == 1
    assert "not both" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("plan", "words", "arm"),
    [
        (OLD_HEADER + PLAN, [], "placebo"),
        (OLD_HEADER + PLAN, ["--lower-is-better"], "drug"),
        (OLD_HEADER + PLAN + 'lower_is_better = ["hamd"]', [], "drug"),
        (PLAN, ["--higher-is-better"], "placebo"),
        (PLAN, [], None),
        (OLD_HEADER + "format = 2\n" + PLAN, [], None),
    ],
)
def test_only_a_plan_of_format_1_implies_that_higher_is_better(table, plan, words, arm):
    Path("p.toml").write_text(plan)
    assert main(["lock", "--plan=p.toml", "-o", "p.nc", "-q", *words]) == (arm is None)
    if arm:
        assert set(load_predictor("p.nc").predict(table)["arm"].dropna()) == {arm}


def test_an_earlier_release_resumes_in_its_own_folder():
    text = OLD_HEADER + PLAN + 'output = "."\nn_repeats = 0\nn_permutations = 99\n'
    Path("plan.toml").write_text(text)
    assert main(["compare", "--plan=plan.toml", "--n-jobs=1", "-q"]) == 0
    assert Path("plan.toml").read_text() == text
    assert "favours placebo" in Path("report.html").read_text(encoding="utf-8")


def test_the_unit_reaches_the_report_and_its_plan_can_be_locked():
    options = ["--units=points", "--lower-is-better=hamd", "-o", "out", "-q"]
    assert main([*FIRST_ANSWER, *options]) == 0
    assert " points (95% CI" in Path("out/report.html").read_text(encoding="utf-8")
    assert tomllib.loads(Path("out/plan.toml").read_text())["units"] == ["points"]
    assert main(["lock", "--plan=out/plan.toml", "-o", "p.nc", "-q"]) == 0


def test_own_files_in_the_output_survive(capsys):
    own = {"scores.csv": "id,rater\n", "plan.toml": "a = 1\n", "figures/summary-hamd.svg": "<a/>"}
    own |= {"figures/captions.csv": "file\nmine.svg\n", "figures/mine.svg": "<b/>"}
    Path("out/figures").mkdir(parents=True)
    for name, text in own.items():
        Path("out", name).write_text(text)
    for options in ([], ["--seed=1"]):
        assert main([*FIRST_ANSWER, "-o", "out", "-q", *options]) == 0
    assert Path("out/figures/mine.svg").read_text() == own.pop("figures/mine.svg")
    for name, text in own.items():
        assert Path("out", Path(name).parent, "backup-1", Path(name).name).read_text() == text
    assert not list(Path("out").rglob("backup-2"))
    assert "scores.csv" in capsys.readouterr().err


def test_results_are_printed_in_a_narrow_encoding(table):
    table.rename(columns={"hamd": "ΔHAMD"}).rename_axis("id").to_csv("t.csv")
    code = "import sys; from ressm_pipelines.cli.main import main; sys.exit(main())"
    words = [word.replace("hamd", "ΔHAMD") for word in FIRST_ANSWER]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.check_output(
        [sys.executable, "-c", code, *words, "-o", "out"], env=environment
    )
    assert b"HAMD includes 80 people" in printed


@pytest.mark.parametrize(
    ("options", "question"),
    [
        ({}, None),
        ({"primary": "blood"}, "effect"),
        ({"primary": "blood", "primary_question": None}, None),
        ({"primary": "blood", "treatment": None}, None),
        ({"primary": "both", "feature_sets": {"both": ["crp", "age"]}}, None),
        ({"primary_question": "prognosis"}, "prognosis"),
    ],
)
def test_the_primary_question_is_resolved(table, options, question):
    assert analyse(table, **options).settings["primary_question"] == question


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"primary_question": "both"}, "must be"),
        ({"primary_question": "effect", "treatment": None}, "needs a trial"),
        ({"primary_question": "effect", "feature_sets": {"a": ["age"], "b": ["crp"]}}, "Name one"),
    ],
)
def test_a_meaningless_primary_question_is_refused(table, options, message):
    with pytest.raises(ValueError, match=message):
        analyse(table, **options)


def test_a_test_that_the_sequence_does_not_reach_is_left_open(table):
    result = analyse(table, primary="blood")
    tests = result.tests.set_index("question")
    assert tests.loc["prognosis", "p_value"] < 0.05 < tests.loc["prognosis", "p_adjusted"]
    assert 'Whether "blood" predicts hamd remains open' in result.verdict()
    assert 'no evidence that "blood" predicts' not in result.verdict()
    methods = write_report(result, "out").read_text(encoding="utf-8").partition("Methods</h2>")[2]
    assert "a fixed sequence" in methods


def test_a_plan_keeps_the_question_and_the_confirmed_columns():
    options = ["--primary-question=prognosis", "--confirmed=crp", "-q"]
    assert main([*FIRST_ANSWER, *options, "-o", "out"]) == 0
    plan = tomllib.loads(Path("out/plan.toml").read_text())
    assert (plan["primary_question"], plan["confirmed"]) == ("prognosis", ["crp"])
    assert "a fixed sequence" in Path("out/report.html").read_text(encoding="utf-8")
