"""``ressm groups`` and ``ressm select``, on a folder of simulated arrays."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ressm_features import load, simulate_cohort
from ressm_features._utils.atomic import write_files
from ressm_pipelines.cli.main import main
from ressm_pipelines.report.model import FILES
from ressm_pipelines.report.page import Page

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

HOSTILE = "=<b>$\\x{$"
CHAINS = "--n-warmup 10 --n-draws 20 --n-jobs 1 --source-sfreq 125 --source-layout channels_first"


@pytest.fixture
def ressm(tmp_path, monkeypatch):
    cohort, _ = simulate_cohort(9, 1, 6, n_times=1000, random_state=0)
    (tmp_path / "eeg").mkdir()
    for subject, recording in cohort["eeg"].items():
        np.save(tmp_path / "eeg" / f"{subject}.npy", recording.data[0])
    columns = {"site": [1, 2, 3] * 3, "kind": [HOSTILE] * 4 + ["b"] * 5, "age": range(9), "one": 1}
    pd.DataFrame(columns, cohort.index).to_csv(tmp_path / "table.csv")
    monkeypatch.chdir(tmp_path)

    def run(command, options, *, named=True):
        names = f"--source-channels {','.join(cohort['eeg'].iloc[0].ch_names)}" * named
        return main(f"{command} eeg --table table.csv {CHAINS} {names} {options}".split())

    return run


def test_groups_writes_its_tables_and_figures(ressm, tmp_path):
    assert ressm("groups", "--group Kind --n-states 2 --threshold 0.1") == 0
    folder = tmp_path / "ressm-groups"
    assert {path.name for path in folder.glob("[!.]*")} == {*FILES, "preparation.csv", "figures"}
    page = (folder / "report.html").read_text()
    assert page.count("<img") == len(list(folder.glob("figures/*.svg"))) == 11
    assert "<b>" not in page
    groups = pd.read_csv(folder / "A_group.csv").set_index("group")["mean"]
    table = pd.read_csv(folder / "A_contrasts.csv").query("adjust == 'none'")
    np.testing.assert_allclose(table["mean"], groups["b"].values - groups[f"'{HOSTILE}"].values)
    assert pd.read_csv(folder / "edges.csv")["weight"].abs().min() >= 0.1


def test_groups_with_numbers_for_labels_and_no_positions(ressm, tmp_path):
    options = "--group site --n-states 1 --order 1 --contrast 1=0.5,2=0.5,3=-1 --adjust none -o out"
    options += " --contrast 3=-1,1=0.5,2=0.5"  # the same again, which counts once
    assert ressm("groups", options, named=False) == 0
    assert "scalp maps and graphs are left out" in (tmp_path / "out/report.html").read_text()
    assert set(pd.read_csv("out/B_contrasts.csv")["contrast"]) == {"1=0.5, 2=0.5, 3=-1"}


def test_a_slope_replaces_the_hierarchical_tables(ressm, tmp_path, monkeypatch, capsys):
    folder = tmp_path / "ressm-groups"
    folder.mkdir()
    write_files({folder / "A_group.csv": "an earlier result"})
    (folder / "edges.csv").write_text("the user's own")
    monkeypatch.setattr("ressm_features.RESSMFeatures.fit", None)
    assert ressm("groups", "--slope Age --features log-power --n-permutations 99") == 0
    first = pd.read_csv(folder / "contrasts.csv").iloc[0]
    names = list(pd.read_csv(folder / "contrasts.csv")["feature"])
    assert (first["level"], len(names)) == ("age", 30)
    assert "Per unit of age" in capsys.readouterr().out
    assert "it would ignore --slope" in (folder / "report.html").read_text()
    assert not (folder / "A_group.csv").exists()
    assert (folder / "edges.csv").exists()


def test_the_contrasts_come_first_and_share_the_reference(ressm, tmp_path, monkeypatch):
    monkeypatch.setattr("ressm_pipelines.contrast.run._FEWEST_IN_GROUP", 4)
    monkeypatch.setattr(Page, "figure", lambda *_, **__: "")
    pd.read_csv("table.csv").assign(kind=[*"aaaabbbbb"]).to_csv("table.csv", index=False)
    assert ressm("groups", "--group kind --control B --features A_mean --n-states 1 -o out") == 0
    assert set(pd.read_csv("out/contrasts.csv")["level"]) == {"a"}
    assert set(pd.read_csv("out/A_contrasts.csv")["contrast"]) == {"a=1, b=-1"}
    assert "a minus b" in Path("out/report.html").read_text()


def test_select_writes_the_grid_and_the_chosen_model(ressm, capsys):
    assert ressm("select", "--n-states 1,2 --order 2 -o out") == 0
    table = pd.read_csv("out/criteria.csv")
    assert table["n_states"].tolist() == [1, 2]
    assert load("out/model.nc").n_states == table.query("selected")["n_states"].item() == 2
    assert "Selected by held_out: n_states=2, order=2" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("groups", "--group kind --contrast b=1,B=-1", "names a group twice"),
        ("groups", "--group sight", "no column sight. Did you mean site?"),
        ("groups", "--group one", "fewer than two groups"),
        ("groups", "--group age", "one subject each"),
        ("groups", "--group site --contrast 1=1,4=-1", "column site has no group 4"),
        ("groups", "--group site --n-draws 3", "Raise --n-draws"),
        ("groups", "--group kind --covariates age --adjust none", "--adjust has no use"),
        ("groups", "--slope kind", "holds labels"),
        ("groups", "--group kind --control c", "has no group c"),
        ("groups", "--group kind --features powr", "--features"),
        ("select", "--n-states 0,1", "--n-states must be a whole number"),
        ("select", "--held-out 0", "nothing is held out"),
    ],
)
def test_mistakes_end_before_any_eeg_is_read(ressm, command, options, message, capsys, monkeypatch):
    monkeypatch.delattr("ressm_pipelines.cli.data.read_cohort")
    assert ressm(command, options) == 1
    assert message in capsys.readouterr().err


def test_groups_needs_its_column(ressm, capsys):
    with pytest.raises(SystemExit, match="2"):
        ressm("groups", "")
    assert "either --group or --slope" in capsys.readouterr().err


def test_one_group_with_eeg_is_refused_before_the_fit(ressm, tmp_path, monkeypatch, capsys):
    for path in sorted((tmp_path / "eeg").iterdir())[:4]:
        path.unlink()
    monkeypatch.setattr("ressm_features.RESSMFeatures.fit", None)
    assert ressm("groups", "--group kind --n-states 2") == 1
    assert "Only group b has usable EEG" in capsys.readouterr().err


def test_subjects_without_company_are_named_before_any_eeg_is_read(ressm, monkeypatch, capsys):
    table = pd.read_csv("table.csv", index_col=0).assign(kind=[None, "c", *"aaabbbb"])
    table.to_csv("table.csv")
    monkeypatch.setattr("ressm_pipelines.cli.data.read_data", lambda *_, **__: int("stop"))
    assert ressm("groups", "--group kind") == 1
    assert f"subject {table.index[0]}, {table.index[1]} in no group" in capsys.readouterr().err


def test_all_files_are_replaced_in_one_step(ressm, monkeypatch):
    steps = []
    monkeypatch.setattr("ressm_pipelines.report.page.write_files", steps.append)
    monkeypatch.setattr(Page, "figure", lambda *_, **__: "")
    pd.read_csv("table.csv").assign(kind=["MDD"] * 4 + ["control"] * 5).to_csv(
        "table.csv", index=False
    )
    assert ressm("groups", "--group kind --n-states 1 --order 1") == 0
    (written,) = steps
    texts = {path.name: text for path, text in written.items()}
    assert set(texts) == {*FILES, "preparation.csv", "captions.csv"}
    Path("kept.csv").write_text(texts["A_contrasts.csv"], encoding="utf-8")
    assert set(pd.read_csv("kept.csv")["contrast"]) == {"MDD=1, control=-1"}  # case aside


@pytest.mark.parametrize("text", ["a-b", "a=1,a=-1", "a=0", "=1", "a=nan"])
def test_a_contrast_that_cannot_be_read(ressm, text, capsys):
    with pytest.raises(SystemExit, match="2"):
        ressm("groups", f"--group site --contrast {text}")
    assert "patient=1,control=-1" in capsys.readouterr().err
