"""The simulated files that the docs read, and the small defaults with which they run."""

import inspect
import shutil
from functools import cache

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

from ressm_features import RESSMFeatures
from ressm_features.model.settings import LONG_CHAINS
from ressm_pipelines import (
    CausalForest,
    PolicyTree,
    compare,
    heterogeneity_test,
    simulate_trial,
)

SMALL_DEFAULTS = {
    RESSMFeatures.__init__: {"check_convergence": False},
    CausalForest.__init__: {"n_estimators": 16},
    PolicyTree.__init__: {"max_features": 20},
    heterogeneity_test: {"n_splits": 2},
    compare: {"n_splits": 2, "n_repeats": 1, "n_permutations": 99},
}


def write_study(folder, n_subjects=40, **options):
    """Write a simulated trial, as a user would have it."""
    cohort, _ = simulate_trial(n_subjects, n_segments=10, random_state=0, **options)
    (folder / "study").mkdir()
    (folder / "exports").mkdir()
    for subject, recording in cohort["eeg"].items():
        signals = np.hstack(recording.data)
        signals *= 1e-5 / signals.std()
        info = mne.create_info(list(recording.ch_names), recording.sfreq, "eeg")
        raw = mne.io.RawArray(signals, info, verbose="error")
        raw.export(folder / "study" / f"{subject}.edf", verbose="error")
        np.save(folder / "exports" / f"{subject}.npy", 1e6 * signals[:3])
    for name in ["patient.edf", "new.edf"]:
        raw.export(folder / name, verbose="error")

    table = cohort.drop(columns="eeg").rename(columns={"treatment": "arm", "severity": "baseline"})
    table["hamd_change"] = -table["improvement"]
    table["score"] = table["baseline"] - table["improvement"]
    table["site"] = np.resize(["A", "A", "B", "B"], n_subjects)
    table["diagnosis"] = np.resize(["patient", "control"], n_subjects)
    table = table.rename_axis("participant_id")
    table.to_csv(folder / "study" / "participants.tsv", sep="\t")
    table.to_csv(folder / "trial.csv")
    table.to_excel(folder / "trial.xlsx", sheet_name="Baseline")


@pytest.fixture(scope="session")
def simulated_files(tmp_path_factory):
    @cache
    def make(**options):
        folder = tmp_path_factory.mktemp("simulated")
        write_study(folder, **options)
        return folder

    return make


@pytest.fixture
def enter_study(simulated_files, tmp_path, monkeypatch):
    """Change to a fresh copy of the simulated files."""

    def enter(**options):
        monkeypatch.chdir(shutil.copytree(simulated_files(**options), tmp_path / "work"))

    return enter


@pytest.fixture(autouse=True)
def _one_core_and_no_windows(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # what n_jobs=-1 then means
    plt.switch_backend("agg")
    with plt.rc_context():
        yield
    plt.close("all")


@pytest.fixture
def small_defaults(monkeypatch):
    """Shorten chains, forests and cross-validation. Arguments that are given are left alone."""
    monkeypatch.setitem(LONG_CHAINS, "n_warmup", 5)
    monkeypatch.setitem(LONG_CHAINS, "n_draws", 20)
    for function, small in SMALL_DEFAULTS.items():
        parameters = inspect.signature(function).parameters
        defaults = {name: p.default for name, p in parameters.items() if p.default is not p.empty}
        assert small.keys() <= defaults.keys()
        defaults |= small
        keywords = {name: defaults.pop(name) for name in function.__kwdefaults__ or {}}
        monkeypatch.setattr(function, "__kwdefaults__", keywords)
        monkeypatch.setattr(function, "__defaults__", tuple(defaults.values()))
