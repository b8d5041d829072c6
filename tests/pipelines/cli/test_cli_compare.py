import base64
import dataclasses
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ressm_pipelines import CausalForest, compare, write_report
from ressm_pipelines.cli.main import main
from ressm_pipelines.cli.simulation import describe_truth, true_scores
from ressm_pipelines.comparison.feature_sets import default_feature_sets
from ressm_pipelines.plots.held_out import toc_table
from ressm_pipelines.report.comparison import FILES

HOSTILE = "=<script>$\\x{$"


class Reached(Exception):
    """The command got as far as the long work."""


@pytest.fixture
def trial(study, monkeypatch):
    """Run the command on a table of a trial, up to the call of compare."""
    (study / "participants.tsv").write_text(
        "participant_id\tage\tsite\tarm\thamd\twell\twho\n"
        "sub-1\t21\t1\t1\t5\t1\ta\nsub-2\t22\t2\t2\t9\t0\ta\nsub-10\t30\t3\tn/a\t7\t1\tb\n"
    )

    def stop(*args, **kwargs):
        raise Reached(args, kwargs)

    monkeypatch.setattr("ressm_pipelines.cli.compare.compare", stop)
    monkeypatch.chdir(study.parent)
    return lambda options: main(
        f"compare study -q --n-jobs 1 -o out --outcome hamd {options}".split()
    )


def test_options_reach_compare(trial):
    with pytest.raises(Reached) as call:
        trial(
            "--outcome well --lower-is-better hamd --covariates age,site --categorical site "
            "--treatment arm --control 2 --propensity 0.4 --person who --n-splits 3 --n-repeats 4 "
            "--refit once --n-imputations 5 --max-depth 1 --cost 0.5 --n-estimators 40 --seed 7 "
            "--feature-sets covariates,ressm,ressm-full --n-states 2 --features paper "
            "--strata SITE,age --n-permutations 99 --site Site --higher-is-better well"
        )
    (cohort,), given = call.value.args
    sets = given["feature_sets"]
    assert (given["outcome"], given["treatment"]) == (["hamd", "well"], "arm")
    assert given["covariates"] == ["age", "site"]
    assert cohort["site"].dtype == "category"
    assert sets.pop("covariates") == "covariates"
    assert [(m.features, m.n_states) for m in sets.values()] == [("paper", 2), ("full", 2)]
    assert (given["policy"].max_depth, given["policy"].cost) == (1, 0.5)
    assert given["forest"].n_estimators == 40
    expected = {
        "higher_is_better": {"hamd": False, "well": True}, "control": 2, "propensity": 0.4,
        "person": "who", "n_splits": 3, "n_repeats": 4, "refit": "once", "n_imputations": 5,
        "random_state": 7, "strata": ["site", "age"], "n_permutations": 99, "site": "site",
    }  # fmt: skip
    assert {name: given[name] for name in expected} == expected


def test_propensities_take_the_labels_of_the_table(trial):
    with pytest.raises(Reached) as call:
        trial("--treatment arm --control 2 --propensity 2=0.75,1=0.25 --lower-is-better hamd")
    assert call.value.args[1]["propensity"] == {2: 0.75, 1: 0.25}


@pytest.mark.parametrize(
    ("options", "primary"),
    [("", "predictive"), ("--primary none", None), ("--primary log-power", "log power")],
)
def test_the_default_sets_are_those_of_compare(trial, options, primary):
    with pytest.raises(Reached) as call:
        trial(options)
    given = call.value.args[1]
    sets = given["feature_sets"]
    assert list(sets) == list(default_feature_sets(covariates=False, eeg=True))
    assert (sets["predictive"].features, given["primary"]) == ("predictive", primary)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--outcome hamdd", "no column hamdd. Did you mean hamd?"),
        ("--covariates age,weight", "no column weight"),
        ("--treatment drug", "no column drug"),
        ("--person x", "no column x"),
        ("--strata centre", "no column centre"),
        ("--n-permutations 5", "--n-permutations must be"),
        ("--treatment arm --control placebo", "no arm placebo"),
        ("--control 1", "only be used with --treatment"),
        ("--lower-is-better well", "which --outcome does not"),
        ("--feature-sets covariates", "--covariates"),
        ("--primary covariates --covariates age", "--primary covariates is not"),
        ("--primary predictive --feature-sets riemann", "among riemann and none"),
        ("--n-splits 1", "--n-splits must be a whole number of at least 2"),
        ("--n-repeats -1", "--n-repeats must be"),
        ("--n-imputations 0", "--n-imputations must be"),
        ("--treatment arm --propensity 2", "--propensity must lie between 0 and 1"),
        ("--treatment arm --propensity 1=0.5,7=0.5", "no arm 7"),
        ("--treatment arm --max-depth -1", "--max-depth must be"),
        ("--treatment arm --n-estimators 0", "--n-estimators must be"),
        ("--treatment arm --cost nan", "cost must be a number"),
        ("--table none", "needs a table"),
        ("-o absent/out", "create the folder absent"),
        ("-o study/participants.tsv", "is a file"),
        ("-o study --table study/scores.csv", "is an input"),
    ],
)
def test_mistakes_are_named_before_any_eeg_is_read(trial, capsys, monkeypatch, options, message):
    monkeypatch.setattr("ressm_pipelines.cli.data.read_cohort", None)
    assert trial(options) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


@pytest.mark.usefixtures("blank_figures")
def test_the_command_reports_and_resumes(tmp_path, make_raw, monkeypatch, capsys):
    for seed in range(12):
        make_raw(seed=seed, seconds=8).export(tmp_path / f"s{seed}.edf", verbose="error")
    rows = "".join(f"s{i}\t{'ab'[i % 2] if i else ''}\n" for i in range(12))
    (tmp_path / "participants.tsv").write_text(f"participant_id\tclass\n{rows}")
    out = tmp_path / "out"
    options = "--outcome class --feature-sets band-power --n-splits 2 --n-repeats 2 --n-jobs 1"
    command = ["compare", str(tmp_path), "-o", str(out), *options.split()]
    assert main(command) == 0
    assert "band power" in capsys.readouterr().out
    assert list(pd.read_csv(out / "exclusions.csv")["subject"]) == ["s0"]
    assert all(pd.read_csv(out / f"{name}.csv").empty for name in ("toc", "gates", "calibration"))
    assert list(pd.read_csv(out / "tests.csv")["question"]) == ["prognosis"]
    first = {name: (out / name).read_text() for name in FILES}
    assert "Who benefits" not in first["report.html"]

    monkeypatch.setattr("ressm_pipelines.comparison.schedule.run_split", None)
    assert main(command) == 0
    assert {name: (out / name).read_text() for name in FILES} == first


@pytest.mark.usefixtures("blank_figures")
def test_the_demo_says_that_it_favours_the_model(tmp_path, monkeypatch):
    monkeypatch.setattr("ressm_pipelines.cli.simulation._N_SEGMENTS", 2)

    def quicker(*args, **kwargs):
        return compare(
            *args, **kwargs, n_splits=2, n_permutations=99, forest=CausalForest(n_estimators=16)
        )

    monkeypatch.setattr("ressm_pipelines.cli.simulation.compare", quicker)
    assert main(f"demo -q -o {tmp_path} --n-subjects 60 --n-repeats 1 --n-jobs 1".split()) == 0
    assert "favour RESSM by construction" in (tmp_path / "report.html").read_text()
    assert list(pd.read_csv(tmp_path / "summary.csv").iloc[:, 0])[1:] == ["band power", "RESSM"]


def test_the_demo_checks_its_winners_against_the_truth():
    truth = pd.DataFrame({"effect": [3.0, -1.0], "baseline": 7.0})
    both = pd.DataFrame({"subject": [0, 1], "treatment": "drug"})
    right = {"ridge": [10, 6], "cate": [3, -1], "policy": ["drug", "placebo"], "features": "right"}
    wrong = {"ridge": [6, 10], "cate": [-1, 3], "policy": ["placebo", "drug"], "features": "wrong"}
    rows = pd.concat([both.assign(**right), both.assign(**wrong)], ignore_index=True)
    wins = pd.DataFrame(
        {"metric": ["r2", "dr_loss", "policy_value"], "better": ["right", "wrong", None]}
    ).assign(features="right", baseline="wrong")
    result = SimpleNamespace(
        predictions=rows.assign(ridge_cate=rows["cate"]), differences=lambda: wins
    )
    expected = [[0, 0, 0, 0.5, 0.5], [-16, -16, -16, -1.5, -1.5]]
    np.testing.assert_allclose(true_scores(result, truth), expected)
    assert describe_truth(result, truth)[-2:] == [
        "The best possible rule gains 0.50 points.",
        "The truth confirms 1 of the 2 wins in the held-out scores.",
    ]


@pytest.fixture(scope="module")
def result():
    """A trial with hostile labels, where the drug lowers a symptom only if x is positive."""
    rng = np.random.default_rng(0)
    x, treated = rng.normal(size=160), np.arange(160) % 2
    cohort = pd.DataFrame(
        {
            f"{HOSTILE}x": x,
            "arm": np.where(treated, f"{HOSTILE}drug", "placebo"),
            HOSTILE: -4.0 * treated * (x > 0) + rng.normal(size=160),
        },
        index=[f"{HOSTILE}{i}" for i in range(160)],
    )
    return compare(
        cohort, HOSTILE, "arm", [f"{HOSTILE}x"], {f"{HOSTILE}a": None, "b": None}, 2, 1,
        random_state=0, control="placebo", propensity=0.5, higher_is_better=False,
        forest=CausalForest(n_estimators=40),
    )  # fmt: skip


def test_the_report_is_whole_and_keeps_text_as_text(result, tmp_path):
    html = write_report(result, tmp_path, title=HOSTILE, preface=HOSTILE).read_text()
    assert "No set does clearly better than another" in html
    assert "<script" not in html
    sources = re.findall(r'(?:src|href)="([^"]*)"', html)
    assert len(sources) == len(list(tmp_path.glob("figures/*.svg"))) > 8
    for source in sources:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
    for path in tmp_path.glob("*.csv"):
        assert not re.search('(^|,)"?=', path.read_text(), re.MULTILINE)
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "scores.csv")["value"], result.scores["value"]
    )


def test_the_toc_counts_a_lower_symptom_as_a_benefit(result):
    gain = toc_table(result).groupby("fraction")["gain"].mean()
    assert gain[0.5] == pytest.approx(2, abs=0.7)  # 4 in the better half, against 2 on average
    assert gain[1.0] == pytest.approx(0, abs=1e-9)


def test_a_failed_report_spares_the_earlier_one(result, tmp_path):
    for name in FILES:
        (tmp_path / name).write_text("earlier")
    with pytest.raises(KeyError):
        write_report(dataclasses.replace(result, settings={}), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"] * len(FILES)
