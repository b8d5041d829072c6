import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ressm_features import BandPower, read_cohort
from ressm_pipelines.cli.main import main


@pytest.fixture
def calls(monkeypatch):
    """Put band power in the model's place, and record the parameters meant for the model."""
    seen = []

    def stand_in(**parameters):
        seen.append(parameters)
        warnings.warn("two\nlines", stacklevel=1)
        return BandPower()

    monkeypatch.setattr("ressm_pipelines.cli.features.RESSMFeatures", stand_in)
    return seen


def run(study, *options):
    return main(["features", str(study), "-o", str(study.parent / "out.csv"), *map(str, options)])


def test_options_reach_the_reader_and_the_model(study, calls, capsys):
    options = (
        "--h-freq none --max-segments 3 --exclude Oz --n-states 2 --anchors Cz,Fz --scale none"
    )
    assert run(study, *options.split(), "--report", study.parent / "report.csv") == 0
    given = {"n_states": 2, "anchors": ["Cz", "Fz"], "scale": None}
    assert calls == [given | {"n_jobs": -1, "random_state": 0, "verbose": True}]
    cohort = read_cohort(study, h_freq=None, max_segments=3, exclude=["Oz"])
    expected = BandPower().set_output(transform="pandas").fit_transform(cohort["eeg"])
    written = pd.read_csv(study.parent / "out.csv", index_col="subject")
    pd.testing.assert_frame_equal(written, expected)
    assert list(pd.read_csv(study.parent / "report.csv")["channels_left_out"]) == ["Oz"] * 3
    assert "ressm: warning: two lines\n" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--table", "absent.csv"], "no table absent.csv"),
        (["--group", "sight"], "no column sight"),
        (["--sfreq", "60"], "Lower h_freq"),
        (["-o", "absent/out.csv"], "create the folder absent"),
        (["-o", "."], "is a folder"),
        (["-o", "participants.tsv"], "is an input"),
        (["-o", "sub-1_rest.edf"], "is an input"),
        (["--report", "../out.csv"], "another output"),
    ],
)
def test_mistakes_get_one_line_before_any_fit(study, calls, capsys, monkeypatch, options, message):
    monkeypatch.chdir(study)
    assert run(study, "--quiet", *options) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("ressm: error:")
    assert message in line
    assert not calls


@pytest.mark.parametrize(("failure", "status"), [(OSError("full"), 1), (KeyboardInterrupt, 130)])
def test_a_failed_write_spares_the_earlier_result(study, calls, monkeypatch, failure, status):
    def fail(descriptor):
        raise failure

    (study.parent / "out.csv").write_text("earlier")
    monkeypatch.setattr("os.fsync", fail)
    assert run(study) == status
    assert (study.parent / "out.csv").read_text() == "earlier"
    assert {path.name for path in study.parent.iterdir()} == {"study", "out.csv"}


def test_the_installed_command_reports_usage_in_one_line():
    command = [Path(sys.executable).with_name("ressm"), "features", "x", "--sfreq", "fast"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2
    (line,) = result.stderr.splitlines()
    assert "--sfreq: invalid float value" in line


def test_the_real_model_writes_named_features(study):
    options = "--n-states 2 --order 1 --features paper --n-warmup 20 --n-draws 20 --n-jobs 1"
    assert run(study, *options.split()) == 0
    written = pd.read_csv(study.parent / "out.csv", index_col="subject")
    assert list(written.index) == ["sub-1", "sub-10", "sub-2"]
    assert {"A_mean_lag1_state2", "A_sd_lag1_state1", "theta_norm_Oz"} < set(written.columns)
    assert np.isfinite(written).all(axis=None)
