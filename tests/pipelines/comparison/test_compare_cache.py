import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from comparison_helpers import CALLS, Values, as_eeg, as_values, make_trial, run
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import ressm_features
from ressm_pipelines.comparison import schedule
from ressm_pipelines.comparison.cache import fingerprint, is_self_contained

pytestmark = pytest.mark.usefixtures("cached_helpers")
NOISY = {"feature_sets": {"noisy": Values(jitter=1.0)}}


def count_fits(*args, **settings):
    CALLS.clear()
    result = run(*args, **settings)
    return result, sum(call[0] == "fit" for call in CALLS)


@pytest.mark.parametrize(("refit", "n_left"), [("fold", 1), ("once", 0)])
def test_an_interrupted_unseeded_run_resumes(tmp_path, monkeypatch, refit, n_left):
    cohort, started, run_split = make_trial(), [], schedule.run_split

    def interrupted(*args):
        started.append(1)
        if len(started) == 3:
            raise KeyboardInterrupt
        return run_split(*args)

    settings = {"cache": tmp_path, "random_state": None, "refit": refit, **NOISY}
    monkeypatch.setattr(schedule, "run_split", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(cohort, **settings)
    resumed, n_fits = count_fits(cohort, **settings)
    assert len(started) == 5  # the third fold again, and the learners of the full sample
    assert n_fits == n_left
    fresh = run(cohort, refit=refit, random_state=resumed.settings["random_state"], **NOISY)
    pd.testing.assert_frame_equal(resumed.predictions, fresh.predictions)


def test_only_the_same_data_and_settings_are_reused(tmp_path, monkeypatch):
    cohort = make_trial()

    def fits(cohort=cohort, **settings):
        return count_fits(cohort, cache=tmp_path, **settings)[1]

    assert fits() == 4
    assert fits(make_trial().assign(unused=1)) == 0
    assert fits(n_repeats=2) == 3
    next(tmp_path.rglob("repeat0-fold1.pickle")).write_bytes(b"cut short")
    assert fits() == 1
    other_eeg = as_eeg(as_values(cohort["eeg"]) + 1e-9, cohort.index)
    for change in ({"eeg": other_eeg}, {"age": cohort["age"] + 1}, {"score": -cohort["score"]}):
        assert fits(cohort.assign(**change)) == 4
    assert fits(random_state=1) == fits(feature_sets={"clinical": None, "values": Values(1)}) == 4
    monkeypatch.setattr(ressm_features, "__version__", "99")
    assert fits() == 4


STATE = {}


def helper():
    return STATE["table"]


def from_a_helper(column, folder):
    STATE["table"] = pd.DataFrame(as_values(make_trial()["eeg"])[:, [column]], make_trial().index)
    return FunctionTransformer(lambda eeg: helper().loc[eeg.index].to_numpy())


def from_a_file(column, folder):
    (path := folder / "column.txt").write_text(str(column))
    return FunctionTransformer(lambda eeg: as_values(eeg)[:, [int(path.read_text())]])


def supervised(column, folder):
    return make_pipeline(from_a_file(column, folder), SelectKBest(f_regression, k=1))


def from_a_closure(column, folder):
    return FunctionTransformer(lambda eeg: as_values(eeg)[:, [column]])


def frozen(column, folder):
    pca = PCA(1).fit(np.outer([-1, 0, 1], np.eye(3)[column]))
    return make_pipeline(FunctionTransformer(as_values), FrozenEstimator(pca))


@pytest.mark.parametrize("make", [from_a_helper, from_a_file, from_a_closure, supervised, frozen])
def test_a_change_in_what_a_transformer_reads_is_seen(tmp_path, caplog, make):
    def predictions(column, cache):
        sets = {"mine": make(column, tmp_path)}
        return run(make_trial(), feature_sets=sets, cache=cache, n_permutations=19).predictions

    before = predictions(1, tmp_path)
    after = predictions(0, tmp_path)
    assert "keeps no step that uses mine" in caplog.text
    assert not np.allclose(before["ridge"], after["ridge"])
    pd.testing.assert_frame_equal(after, predictions(0, None))


class Column(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        self.fitted_ = True
        return self

    def predict(self, X):
        return np.asarray(X)[:, STATE["column"]]


def test_an_own_learner_runs_again_but_the_tests_are_kept(tmp_path):
    def attempt(column, folder):
        STATE["column"] = column
        return count_fits(make_trial(), learners={"mine": Column()}, cache=folder)

    before, n_first = attempt(0, tmp_path)
    after, n_second = attempt(1, tmp_path)
    assert (n_first, n_second) == (4, 3)
    assert not before.predictions.equals(after.predictions)
    pd.testing.assert_frame_equal(after.predictions, attempt(1, None)[0].predictions)


def test_fingerprints_see_filters_and_the_order_of_categories():
    import mne

    signal = np.random.default_rng(0).normal(size=(2, 1000))
    raw = mne.io.RawArray(signal, mne.create_info(["Cz", "Pz"], 100, "eeg"), verbose=False)
    recording = ressm_features.read_recording(raw, subject="a")
    filtered = recording.replace(provenance=replace(recording.provenance, highpass=8.0))
    assert fingerprint(recording) != fingerprint(filtered)
    labels = pd.Series(["a", "b"], dtype="category")
    assert fingerprint(labels) != fingerprint(labels.cat.as_ordered())


def test_library_transformers_resume_without_a_fit():
    model = ressm_features.RESSMFeatures()
    assert is_self_contained(make_pipeline(model, PCA(2), SelectKBest(f_regression)))
    for step in (FunctionTransformer(helper), FrozenEstimator(PCA().fit(np.eye(3))), Column()):
        assert not is_self_contained(make_pipeline(model, step))


def test_fingerprints_see_parameters_but_not_threads():
    model = ressm_features.RESSMFeatures
    assert fingerprint(model(n_jobs=2)) == fingerprint(model()) != fingerprint(model(order=1))
    values = np.arange(6.0).reshape(2, 3)
    assert fingerprint(values) == fingerprint(np.asfortranarray(values))


def test_another_process_finds_the_folds(tmp_path):
    run(make_trial(), cache=tmp_path)
    code = (
        "import sys; from comparison_helpers import *; "
        "from ressm_pipelines.comparison import cache; "
        "cache._LIBRARIES += ('comparison_helpers',); "
        "run(make_trial(), cache=sys.argv[1]); sys.exit(len(CALLS))"
    )
    path = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    environment = os.environ | {"PYTHONHASHSEED": "123", "PYTHONPATH": path}
    subprocess.run([sys.executable, "-c", code, tmp_path], env=environment, check=True)


def test_results_do_not_depend_on_n_jobs():
    with joblib.parallel_config("threading"):
        parallel = run(make_trial(), n_jobs=2, **NOISY)
    pd.testing.assert_frame_equal(parallel.predictions, run(make_trial(), **NOISY).predictions)
