"""What ``compare`` and ``lock`` make of a table alone, and of a comparison's plan."""

import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ressm_pipelines import OrderedCategories, RepeatedMeasures, TimeToEvent, load_predictor
from ressm_pipelines.cli.main import main
from ressm_pipelines.comparison.feature_sets import NAMED_SETS

TABLE = "--table trial.csv --covariates age"
TRIAL = f"{TABLE} --treatment arm --control placebo"


class Reached(Exception):
    """The command got as far as the long work."""


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    """A trial in which the drug lowers the last score by 4 plus 3 times the CRP."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 4)), columns=["age", "CRP", "il6", "hamd_0"])
    table.index = pd.Index([f"s{i}" for i in range(60)], name="id")
    table["arm"] = ["drug", "placebo"] * 30
    table["hamd_4"] = table["hamd_0"] + rng.normal(size=60)
    table["hamd_8"] = table["hamd_4"] - (table["arm"] == "drug") * (4 + 3 * table["CRP"])
    table["state"] = pd.cut(table["hamd_8"], [-99, -3, 0, 99], labels=[">=50%", "same", "worse"])
    table["well"] = np.where(table["hamd_8"] < -2, "improved", "not improved")
    table["code"] = np.where(table["hamd_8"] < -2, 1, 2)
    table["days"], table["relapsed"] = rng.integers(1, 90, 60), rng.integers(0, 2, 60)
    table.to_csv("trial.csv")
    long = pd.wide_to_long(table.reset_index(), "hamd", "id", "week", sep="_")
    long.to_csv("long.csv")
    return table


def ressm(text):
    return main([*shlex.split(text), "--n-jobs=1"])


@pytest.fixture
def arguments(monkeypatch):
    """Run a command up to its call of the library, and give that call's arguments."""

    def stop(cohort, **arguments):
        raise Reached(arguments | {"cohort": cohort})

    def run(text):
        with pytest.raises(Reached) as call:
            ressm(f"{text} -o out")
        return call.value.args[0]

    monkeypatch.setattr("ressm_pipelines.cli.compare.compare", stop)
    monkeypatch.setattr("ressm_pipelines.cli.lock.fit_predictor", stop)
    return run


CHANGE = RepeatedMeasures(["hamd_4", "hamd_8"], "hamd_0")


@pytest.mark.parametrize(
    ("options", "outcome", "better"),
    [
        ("hamd_8 --visits hamd_4,hamd_8 --baseline hamd_0", CHANGE, True),
        ("hamd --visits 4,8 --baseline 0 --lower-is-better HAMD", CHANGE, False),
        ("hamd --visits 4,8 --baseline 0 --table long.csv --visit-column week", CHANGE, True),
        ("hamd_8 --baseline hamd_0", RepeatedMeasures(["hamd_8"], "hamd_0"), True),
        ("Days --event Relapsed --horizon 60", TimeToEvent("days", "relapsed", 60), True),
        (
            "state --levels worse,same,>=50%",
            OrderedCategories("state", ["worse", "same", ">=50%"]),
            True,
        ),
        ("code --levels 3,2,1", OrderedCategories("code", [3, 2, 1]), True),
        ("well --good-label Improved", "well", "improved"),
        ("code --good-label 1", "code", False),
        ("code --good-label 2", "code", True),
    ],
)
def test_an_outcome_is_the_same_when_compared_planned_or_locked(
    arguments, options, outcome, better
):
    words = f"{TRIAL} --outcome {options}"
    if better is True and "--good-label" not in options:
        words += f" --higher-is-better {options.split()[0]}"
    assert ressm(f"compare {words} --write-plan plan.toml") == 0
    for source in (words, "--plan plan.toml"):
        compared, locked = arguments(f"compare {source}"), arguments(f"lock {source}")
        assert (compared["outcome"], locked["outcome"]) == ([outcome], outcome)
        assert [*compared["higher_is_better"].values(), locked["higher_is_better"]] == [better] * 2


PLAN = 'table = "trial.csv"\ncovariates = ["age"]\n'
LEVELS = ["worse", "same, or nearly", "better,much"]


@pytest.mark.parametrize(
    ("line", "present"),
    [
        ('levels = ["worse", "same, or nearly", "better,much"]', LEVELS),
        ('levels = ["worse", "same, or nearly", "better,much"]', LEVELS[::2]),
        ('levels = ["worse,same, or nearly", "better,much"]', LEVELS),
        ('levels = "state=worse,same, or nearly,better,much"', LEVELS),
        ("""levels = 'worse,"same, or nearly","better,much"'""", LEVELS[::2]),
    ],
)
def test_a_level_may_hold_a_comma(arguments, table, line, present):
    table.assign(state=np.resize(present, 60)).to_csv("trial.csv")
    Path("p.toml").write_text(f'{PLAN}outcome = "state"\n{line}\n')
    typed = np.atleast_1d(tomllib.loads(line)["levels"])
    flags = shlex.join(f"--levels={text}" for text in typed)
    expected = OrderedCategories("state", LEVELS)
    assert arguments(f"compare {TABLE} --outcome state {flags}")["outcome"] == [expected]
    assert arguments("compare --plan p.toml")["outcome"] == [expected]
    assert arguments("lock --plan p.toml")["outcome"] == expected


def test_columns_arms_and_visits_may_hold_commas(arguments, table, capsys):
    names = {"age": "Age, years", "hamd_4": "hamd_week 4, am", "il6": "IL-6, log"}
    table.rename(columns=names).replace({"drug": "drug, low"}).to_csv("trial.csv")
    words = "compare --table trial.csv --covariates 'Age, years,CRP' --n-repeats 0"
    found = arguments(
        f"{words} --outcome hamd --visits 'week 4, am,8' --treatment arm --control placebo "
        "--propensity 'drug, low=0.4,placebo=0.6' --subset 'arm=drug, low,placebo'"
    )
    assert found["covariates"] == ["Age, years", "CRP"]
    assert found["outcome"] == [RepeatedMeasures(["hamd_week 4, am", "hamd_8"])]
    assert found["propensity"] == {"drug, low": 0.4, "placebo": 0.6}
    assert len(found["cohort"]) == 60
    assert ressm(f"{words} --outcome 'IL-6, log' -o out") == 1
    assert "holds a comma in double quotes" in capsys.readouterr().err
    assert arguments(f"""{words} --outcome '"IL-6, log"'""")["outcome"] == ["IL-6, log"]


@pytest.mark.parametrize("visits", ["[4, 8]", "[4.0, 8.0]", '"4.0,8.0"', '["4,8"]'])
def test_a_plan_may_number_its_visits_and_arms(arguments, table, visits):
    long = pd.read_csv("long.csv").astype({"week": float})
    long.assign(arm=long["arm"].map({"placebo": 0, "drug": 1})).to_csv("trial.csv", index=False)
    Path("p.toml").write_text(
        f'{PLAN}visit_column = "week"\noutcome = "hamd"\nvisits = {visits}\nbaseline = 0\n'
        'treatment = "arm"\ncontrol = 0\nlower_is_better = "hamd"\nna_values = [-99]\n'
    )
    found = arguments("compare --plan p.toml")
    assert (found["outcome"], found["control"]) == ([CHANGE], 0)
    np.testing.assert_allclose(found["cohort"]["hamd_8"], table["hamd_8"])
    assert arguments("lock --plan p.toml")["outcome"] == CHANGE


@pytest.mark.parametrize(("column", "slip"), [("arm", "durg"), ("age", 430)])
def test_a_slip_in_one_row_of_a_long_table_is_named(column, slip, capsys):
    long = pd.read_csv("long.csv").assign(arm_code=7)
    long.loc[(long["id"] == "s2") & (long["week"] == 4), column] = slip
    long.to_csv("trial.csv", index=False)
    words = "--visit-column week --outcome hamd --visits 4,8 --n-repeats 0 -o out"
    assert ressm(f"compare {TRIAL} {words}") == 1
    error = capsys.readouterr().err.splitlines()[-1]
    assert all(text in error for text in (f"Column {column} ", "subject s2 (", f"'{slip}'"))


def test_lock_takes_one_of_the_outcomes_and_sets_of_a_plan(arguments, capsys):
    outcomes = "--outcome well,days --good-label well=improved --event days=relapsed --horizon 60"
    sets = "--columns Blood=crp,il6 --columns coded=code --categorical code --primary blood"
    words = f"{TRIAL} {outcomes} {sets} --lower-is-better days --strata state --cost 0.1 --seed 3"
    assert ressm(f"compare {words} --write-plan plan.toml") == 0
    compared = arguments("compare --plan plan.toml")
    assert compared["feature_sets"] == {
        "covariates": "covariates", "Blood": ["CRP", "il6"], "coded": ["code"],
    }  # fmt: skip
    assert compared["primary"] == "Blood"
    assert compared["higher_is_better"] == {"well": "improved", "days": False}

    locked = arguments("lock --plan plan.toml")
    expected = {
        "outcome": "well", "higher_is_better": "improved", "features": ["CRP", "il6"], "cost": 0.1,
        "strata": ["state"], "covariates": ["age"], "control": "placebo", "random_state": 3,
    }  # fmt: skip
    assert {name: locked[name] for name in expected} == expected
    assert "the outcome well and the feature set Blood" in capsys.readouterr().err

    locked = arguments("lock --plan plan.toml --outcome DAYS --feature-set coded")
    assert locked["outcome"] == TimeToEvent("days", "relapsed", 60)
    assert (locked["higher_is_better"], locked["features"]) == (False, ["code"])
    assert locked["cohort"]["code"].dtype == "category"
    assert "departs" not in capsys.readouterr().err
    assert ressm("lock --plan plan.toml --outcome hamd_8 -o p.nc") == 1
    assert "direction of the outcome hamd_8" in capsys.readouterr().err
    assert arguments("lock --plan plan.toml --outcome hamd_8 --higher-is-better")[
        "higher_is_better"
    ]
    assert "the command line set outcome" in capsys.readouterr().err


@pytest.fixture
def unread_eeg(table, monkeypatch):
    """Make a folder whose reading gives the table, and keep the preparation that was asked for."""
    asked = {}
    Path("study").mkdir()
    monkeypatch.setattr(
        "ressm_pipelines.cli.data.read_cohort", lambda _, **given: asked.update(given) or table
    )
    return asked


@pytest.mark.parametrize(
    ("options", "chains"),
    [
        ("--n-chains 1", (1, 10, 10)),
        ("--n-draws 30", (1, 10, 30)),
        ("--refit once --n-chains 2 --n-warmup 40 --n-draws 160", (2, 40, 160)),
        ("--refit once --n-draws 160", (None, None, 160)),
        ("--refit once", (None, None, None)),
    ],
)
def test_lock_takes_the_model_and_the_preparation_of_a_plan(arguments, unread_eeg, options, chains):
    words = f"study {TABLE} --outcome well --n-states 3 --features paper --h-freq 30 {options}"
    assert ressm(f"compare {words} --write-plan plan.toml") == 0
    compared = arguments(f"compare {words}")["feature_sets"]
    for choice, label in [("", "predictive"), ("--feature-set ressm", "RESSM")]:
        unread_eeg.clear()
        model = arguments(f"lock --plan plan.toml {choice}")["features"]
        assert unread_eeg["preparation"].h_freq == 30
        for each in (model, compared[label]):
            assert (each.n_chains, each.n_warmup, each.n_draws, each.n_states) == (*chains, 3)
            assert each.features == ("paper" if choice else "predictive")
    assert arguments("lock --plan plan.toml --feature-set riemann")["features"] == "riemann"


def test_both_commands_offer_every_named_set(arguments, unread_eeg):
    words = f"study {TABLE} --outcome well"
    sets = arguments(f"compare {words} --feature-sets {','.join(NAMED_SETS)}")["feature_sets"]
    assert list(sets) == [entry.label for entry in NAMED_SETS.values()]
    words = f"{words} --feature-sets riemann --primary theta_beta_ratio"
    assert ressm(f"compare {words} --write-plan plan.toml") == 0
    compared = arguments("compare --plan plan.toml")
    assert list(compared["feature_sets"]) == ["Riemann", "theta_beta_ratio"]
    assert compared["primary"] == "theta_beta_ratio"
    assert arguments("lock --plan plan.toml")["features"] == "theta-beta-ratio"


def test_a_released_plan_runs_its_own_sets(arguments, unread_eeg, table):
    released = Path(__file__).parents[2] / "releases/23a3536/plan.toml"
    Path("plan.toml").write_text(released.read_text())
    table.assign(response=1, score=1, sex="F", site="A").to_csv("trial.csv")
    compared = arguments("compare --plan plan.toml")
    labels = ["covariates", "band power", "RESSM", "log power", "Riemann", "predictive"]
    assert (list(compared["feature_sets"]), compared["primary"]) == (labels, "predictive")


def test_learners_can_be_left_out(arguments):
    words = f"compare {TRIAL} --outcome well --leave-out-learners causal-forest,policy_tree"
    words += " --good-label improved"
    assert arguments(words)["learners"] == {"causal_forest": None, "policy_tree": None}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("days --event relapsed", "needs both --event"),
        ("days --horizon 60", "needs both --event"),
        ("days,well --good-label improved", "as in days=improved"),
        ("days --event relapsed --horizon 9 --levels a,b", "different kinds of outcome"),
        ("well --good-label better", "has no label better"),
        ("well --good-label improved --lower-is-better well", "not both"),
        ("code --good-label 1 --subset code=1", "needs a binary outcome"),
        ("hamd_8 --visits hamd_8,hamd_4", "ending with the outcome"),
        ("hamd --visits 4,9", "--visits: the table has no column 9 or hamd_9"),
        ("well --columns blood=crp,il7", "no column il7. Did you mean il6?"),
        ("well --columns riemann=crp", "the name riemann is taken"),
        ("well --columns blood=", "one name and its columns"),
        ("well --feature-sets riemann", "Give the study's folder"),
        ("well --h-freq 30", "--h-freq can only be used with EEG"),
    ],
)
def test_a_mistake_is_named(options, message, capsys):
    assert ressm(f"compare {TABLE} -o out --outcome {options}") == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("compare --outcome well -o out", "give a FOLDER of EEG, or a --table"),
        ("compare --table trial.csv --outcome well -o out", "nothing to compare"),
        (f"compare {TABLE} --outcome well", "-o/--output"),
        (f"compare {TABLE} --outcome well --feature-sets blood -o out", "not 'blood'"),
        ("lock --plan plan.toml -o p.nc", "Name a or b with --feature-set"),
    ],
)
def test_wrong_usage_is_named(words, message, capsys):
    plan = 'table = "trial.csv"\noutcome = "well"\ncolumns = ["a=crp", "b=il6"]'
    Path("plan.toml").write_text(plan)
    with pytest.raises(SystemExit, match="2"):
        ressm(words)
    assert message in capsys.readouterr().err


@pytest.mark.usefixtures("blank_figures")
def test_a_table_alone_is_tested_and_locked(table):
    outcome = "--outcome hamd --visits 4,8 --baseline 0 --lower-is-better hamd"
    options = "--columns blood=crp,il6 --n-repeats 0 --n-permutations 199 -o out"
    assert ressm(f"compare {TRIAL} {outcome} {options}") == 0
    tests = pd.read_csv("out/tests.csv").set_index(["features", "question"])
    assert tests.loc[("blood", "effect"), "p_value"] < 0.05
    assert "sfreq" not in tomllib.loads(Path("out/plan.toml").read_text())

    assert ressm("lock --plan out/plan.toml -o p.nc") == 0
    predicted = load_predictor("p.nc").predict(table)
    assert set(predicted["arm"][table["CRP"] > 0]) == {"drug"}
    assert np.corrcoef(predicted["effect"], table["CRP"])[0, 1] < -0.9
