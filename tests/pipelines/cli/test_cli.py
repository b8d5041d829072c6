import dataclasses
import inspect
import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ressm_features import BandPower, Preparation, RESSMFeatures, read_cohort
from ressm_features.tables.reading import read_table
from ressm_pipelines.cli.main import COMMANDS, main


@pytest.fixture
def calls(monkeypatch):
    """Put band power in the model's place, and record the parameters meant for the model."""
    seen = []

    def stand_in(**parameters):
        class Noisy(BandPower):
            def fit(self, X, y=None):
                seen.append(parameters)
                warnings.warn("two\nlines", stacklevel=1)
                return super().fit(X)

        return Noisy()

    monkeypatch.setattr("ressm_pipelines.cli.model.RESSMFeatures", stand_in)
    return seen


def run(study, *options):
    words = [study, "-o", study.parent / "out.csv", "--n-jobs=1", *options]
    return main(["features", *map(str, words)])


def test_options_reach_the_reader_and_the_model(study, calls, capsys):
    options = (
        "--h-freq none --max-segments 3 --exclude Oz --n-states 2 --anchors Cz,Fz --scale none"
    )
    assert run(study, *options.split(), "--report", study.parent / "report.csv") == 0
    given = {"n_states": 2, "anchors": ["Cz", "Fz"], "scale": None}
    assert calls == [given | {"n_jobs": 1, "random_state": 0, "verbose": True}]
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
        (["--group", "sight"], "sight"),
        (["--sfreq", "60"], "Lower --h-freq or raise --sfreq."),
        (["--n-states", "0"], "--n-states must be a whole number"),
        (["--n-states", "99"], "The limit is 32 states"),
        (["--n-draws", "99999999999"], "would need an estimated"),
        (["--features", "fool"], "--features ['fool'] is not understood"),
        (["--anchors", "Cz"], "--n-states 5 distinct"),
        (["--table", "n_states.csv"], "no table n_states.csv"),
        (["--subject", "s1"], "only be used with --model"),
        (["-o", "../patient.EDF"], "named like an EEG file"),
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
    assert "'--sfreq': 'fast' is not a valid float" in line


def test_the_real_model_writes_named_features(study):
    options = "--n-states 2 --order 1 --features paper --n-warmup 20 --n-draws 20"
    assert run(study, *options.split()) == 0
    written = pd.read_csv(study.parent / "out.csv", index_col="subject")
    assert list(written.index) == ["sub-1", "sub-10", "sub-2"]
    assert {"A_mean_lag1_state2", "A_sd_lag1_state1", "theta_norm_Oz"} < set(written.columns)
    assert np.isfinite(written).all(axis=None)


def test_the_table_options_reach_its_reader(study, calls):
    table = study.parent / "table.csv"
    rows = "Stadium;Код;subject\n1;sub-1;x\n2;sub-2;y\n2b;sub-10;z\n"
    table.write_bytes(rows.encode("cp1251"))
    options = "--encoding cp1251 --id-column код --text-columns stadium --group stadium"
    assert run(study, "--table", table, *options.split()) == 0
    assert list(pd.read_csv(study.parent / "out.csv")["subject"]) == ["sub-1", "sub-10", "sub-2"]


@pytest.mark.parametrize(
    "command",
    sorted(set(COMMANDS) - {"demo", "inspect", "power", "predict", "validate", "recalibrate"}),
)
def test_every_setting_of_the_library_has_an_option(command, capsys):
    """The commands left out fit no model to the user's EEG."""
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    words = set(capsys.readouterr().out.replace(",", " ").split())
    settings = {field.name for field in dataclasses.fields(Preparation)}
    for function in (read_cohort, read_table, RESSMFeatures):
        settings |= set(inspect.signature(function).parameters)
    settings -= {"folder", "preparation", "settings", "table_options", "verbose", "random_state"}
    settings.remove("ch_names")  # files name their channels, or --source-channels does
    settings -= {"sign_stages", "check_convergence", "dic"}  # for studies, folds and grids
    if command == "groups":  # it writes no features
        settings.remove("features")
    assert {f"--{name.replace('_', '-')}" for name in settings} - words == set()


def test_the_main_help_loads_no_command():
    code = (
        "import atexit, sys; from ressm_pipelines.cli.main import main;"
        "atexit.register(lambda: print('pandas' in sys.modules)); main()"
    )
    shown = subprocess.check_output([sys.executable, "-c", code, "--help"], text=True)
    assert set(COMMANDS) < set(shown.split())
    assert shown.endswith("False\n")


def test_the_short_flag_takes_its_value_after_an_equals_sign(study, calls, monkeypatch):
    monkeypatch.chdir(study.parent)
    assert run(study, "-o=other.csv") == 0
    assert Path("other.csv").exists()


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(
    ("number", "status", "said"),
    [(signal.SIGINT, 130, "ressm: interrupted\n"), (signal.SIGTERM, 143, "")],
)
def test_a_signal_unwinds_the_command_and_ends_it(number, status, said):
    program = """
import sys, time, click
from ressm_pipelines import cli
from ressm_pipelines.cli.main import main

@click.command()
def slow():
    try:
        print("working", flush=True)
        time.sleep(60)
    finally:
        print("tidied")

cli.fit_command = slow
sys.exit(main())
"""
    with subprocess.Popen(
        [sys.executable, "-c", program, "fit"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stdout.readline() == "working\n"
        process.send_signal(number)
        assert process.communicate(timeout=90) == ("tidied\n", said)
    assert process.returncode == status
