import html
import os
import re
import shlex
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ressm_pipelines.cli import compare, options, plan
from ressm_pipelines.cli.command import arguments
from ressm_pipelines.cli.main import main
from ressm_pipelines.comparison.feature_sets import SHORT_CHAINS

BASE = 'folder = "study"\noutcome = "age"\noutput = "out"\n'
OUTCOME = "<b>it's $HOME"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def context(words):
    return compare.compare_command.make_context("compare", list(words))


def parsed(words):
    return arguments(context(words))


def tables(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}


@pytest.mark.usefixtures("blank_figures")
def test_the_plan_and_the_reports_commands_repeat_the_run(make_raw, monkeypatch, capsys):
    Path("my study").mkdir()
    for seed in range(12):
        make_raw(seed=seed, seconds=8).export(f"my study/s{seed}.edf", verbose="error")
    rows = "".join(f"s{i},{i * 7 % 12}\n" for i in range(12))
    Path("trial.csv").write_text(f"participant_id,{OUTCOME}\n{rows}")
    rest = "--table trial.csv -o out --feature-sets band-power,ressm --n-states 2 --n-splits 2 "
    rest += "--n-repeats 1 --n-permutations 99 --h-freq 30 --seed 5 --n-jobs 1 -q"
    assert main(["compare", "my study", "--outcome", OUTCOME, *rest.split()]) == 0
    written = tomllib.loads(Path("out/plan.toml").read_text())
    expected = {"folder": "../my study", "seed": 5, "h_freq": 30, "l_freq": 1, "n_draws": 10}
    assert {key: written[key] for key in expected} == expected
    page = Path("out/report.html").read_text()
    assert "<b>it" not in page
    assert "band-pass filtered at 1–30 Hz" in page

    monkeypatch.chdir("out")
    shown = html.unescape(re.search("<pre>(ressm compare.*?)</pre>", page, re.DOTALL)[1])
    short, *_, long = (shlex.split(line)[1:] for line in shown.splitlines())
    assert main([*short, "--n-jobs=1"]) == 0
    assert len(tables(".")) > 5
    assert tables("repeat") == tables(".")
    monkeypatch.setattr("ressm_pipelines.comparison.schedule.run_split", None)  # so all is cached
    assert "departs" not in Path("repeat/report.html").read_text()
    assert main([*long, "--write-plan", "spelled.toml"]) == 0
    assert tomllib.loads(Path("spelled.toml").read_text()) == written | {"output": "repeat"}

    assert main(["compare", "--plan", "plan.toml", "--seed=6"]) == 1
    assert "would rewrite its plan" in capsys.readouterr().err
    Path("other.toml").write_text(Path("plan.toml").read_text().replace("seed = 5", "seed = 6"))
    assert main(["compare", "--plan", "other.toml", "--seed=5", "--n-jobs=1"]) == 0
    assert "departs from the plan other.toml" in Path("report.html").read_text()


def test_a_plan_is_written_without_data_and_means_the_same():
    words = shlex.split(
        "study -o out --outcome a --outcome b,c --treatment arm --control 0 --l-freq none "
        "--propensity 0=0.5,1=0.5 --na-values=-99,x --na-values age=0 --change h=v1,v2 --run 01 "
        "--condition c:task=closed,run=1 --conditions o:task=open --subset 'age>=60' "
        "--subset d=A,B --value-labels no --anchors Fz,Cz --n-states 2 --table t.csv "
        "--decimal , --cost 0.1 --preset paper --higher-is-better a,b --lower-is-better c"
    )
    Path("plans").mkdir()
    assert main(["compare", *words, "--write-plan", "plans/a.toml"]) == 0
    assert [path.name for path in Path().iterdir()] == ["plans"]
    typed, planned = parsed(words), parsed(["--plan", "plans/a.toml"])
    assert typed.items() <= planned.items()
    assert options.preparation(planned) == options.preparation(typed)
    assert compare.chosen_sets(planned) == compare.chosen_sets(typed)
    assert repr(compare.build_set(planned, "ressm")) == repr(compare.build_set(typed, "ressm"))
    assert SHORT_CHAINS.items() <= compare.build_set(planned, "ressm").get_params().items()
    assert (planned["primary"], planned["seed"], planned["n_repeats"]) == ("predictive", 0, 4)
    assert main(["compare", "--plan", "plans/a.toml", "--write-plan", "plans/b.toml"]) == 0
    assert Path("plans/b.toml").read_text() == Path("plans/a.toml").read_text()


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.text(st.characters(codec="utf-8"), min_size=1))
def test_any_name_survives_the_file_and_the_shell(name):
    with context(["s", "-o", "o", "--outcome", "y", f"--treatment={name}"]) as ctx:
        assert tomllib.loads(plan.to_toml(arguments(ctx), Path()))["treatment"] == name
        command = plan.to_command(arguments(ctx), Path(), "o")
    assert parsed(shlex.split(command)[2:])["treatment"] == name


def test_an_option_beside_the_plan_replaces_its_value():
    Path("p.toml").write_text(BASE + 'covariates = ["a", "b"]\nn-splits = 3\n')
    with context(
        shlex.split("--plan p.toml --covariates c --n-splits 3 -o else --n-jobs 1")
    ) as ctx:
        args, (sentence,) = arguments(ctx), plan.departures()
    assert (args["covariates"], args["n_splits"], args["output"]) == (["c"], 3, Path("else"))
    assert sentence.endswith("the command line set covariates.")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("n_split = 3", "unknown key n_split. Did you mean n_splits?"),
        ('plan = "p.toml"', "unknown key plan"),
        ("[model]\norder = 2", "unknown key model"),
        ('n_splits = "3"', "n_splits = '3' is not valid: give a number"),
        ("n_splits = 2.5", "n_splits = 2.5 is not valid: '2.5' is not a valid integer"),
        ("seed = true", "seed = True"),
        ("quiet = 1", "give true or false"),
        ("treatment = 1", "give text"),
        ('treatment = ["arm"]', "give text"),
        ("covariates = 1", "give a list"),
        ("covariates = [1]", "must hold texts"),
        ("visits = [true]", "must hold texts"),
        (r'table = "C:\Users\me\trial.csv"', "table has a backslash between double quotes"),
        (r'table = "data\trial.csv"', "table has a backslash"),  # valid TOML, with a tab
        (r'table = "data\\new\"  # a "comment"', "table has a backslash"),
        (r'pattern = "eeg\rest*.edf"', "pattern has a backslash"),
        ('refit = "twice"', "refit = 'twice' is not valid: 'twice' is not one of"),
        ("propensity = {a = 0.5}", "no tables"),
        ("n_splits = 2\nn-splits = 3", "given twice"),
        ("seed = ", "line 4"),
        ('recorded_from = "Python"', "from Python"),
    ],
)
def test_a_faulty_plan_is_refused_by_name(line, message, capsys):
    Path("p.toml").write_text(f"{BASE}{line}\n")
    with pytest.raises(SystemExit, match="2"):
        main(["compare", "--plan", "p.toml"])
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("text", [r"'data\trial.csv'", r'"data\\trial.csv"', '"data/trial.csv"'])
def test_a_relative_path_from_windows_opens_anywhere(text):
    Path("p.toml").write_text(f"{BASE}table = {text}\n")
    assert parsed(["--plan", "p.toml"])["table"] == Path("data", "trial.csv")


@pytest.mark.skipif(os.name == "nt", reason="Windows has drives")
@pytest.mark.parametrize("path", [r"C:\data\t.csv", "d:/t.csv", r"\\server\share\t.csv"])
def test_a_windows_drive_is_refused_unless_the_command_replaces_it(path, capsys):
    Path("p.toml").write_text(f"{BASE}table = '{path}'\n")
    with pytest.raises(SystemExit, match="2"):
        main(["compare", "--plan", "p.toml"])
    assert "is a Windows path" in capsys.readouterr().err
    assert parsed(["--plan", "p.toml", "--table", "t.csv"])["table"] == Path("t.csv")


def test_a_plan_in_another_encoding_is_refused(capsys):
    Path("p.toml").write_text(BASE, encoding="utf-16")
    with pytest.raises(SystemExit, match="2"):
        main(["compare", "--plan", "p.toml"])
    assert "not UTF-8" in capsys.readouterr().err


def test_names_with_commas_and_quotes_survive_the_file_and_the_shell():
    names = ["age, years", '"big" dose', "sex"]
    typed = '--covariates="age, years", """big"" dose",sex'
    assert main(["compare", "s", "-o", "o", "--outcome=y", typed, "--write-plan=p.toml"]) == 0
    assert tomllib.loads(Path("p.toml").read_text())["covariates"] == names
    with context(["--plan", "p.toml"]) as ctx:
        command = plan.to_command(arguments(ctx), Path(), "o")
        assert plan.departures() == []
    assert parsed(shlex.split(command)[2:])["covariates"] == names


@pytest.mark.parametrize("option", ["--outcome", "--covariates", "--confounds"])
def test_a_stray_word_stops_the_run_before_the_eeg(study, option, monkeypatch, capsys):
    rows = "".join(f"sub-{i}\t{i}\t{'pending' if i == 2 else i}\n" for i in range(12))
    (study / "participants.tsv").write_text(f"participant_id\tage\thamd\n{rows}")
    monkeypatch.setattr("ressm_pipelines.cli.data.read_cohort", None)
    assert main(["compare", "study", "-o", "out", "--outcome", "age", option, "hamd"]) == 1
    assert "'pending' for subject sub-2" in capsys.readouterr().err
    monkeypatch.setattr("ressm_pipelines.cli.data.read_cohort", lambda *_, **__: 1 / 0)
    labels = "compare study -o out --outcome age --covariates hamd --categorical hamd"
    with pytest.raises(ZeroDivisionError):  # as a label, the word is no mistake
        main(labels.split())
