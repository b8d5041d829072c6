import base64
import pickle
import re
import warnings
from html import escape

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter, welch

from ressm_features import BandPower, MisfitWarning, Preparation, Recording
from ressm_features._utils.messages import recording_warnings
from ressm_features.model.misfit import MisfitLimits, Profile, warn_of_misfits
from ressm_features.recordings.recording import Provenance
from ressm_pipelines import compare
from ressm_pipelines.report.page import Page
from ressm_pipelines.report.tables import quality_facts
from ressm_pipelines.study.quality import summarise_quality

CHANNELS = ["Fz", "Cz", "Pz", "Oz", "C3", "C4"]


def cohort(n=20, seed=0):
    rng = np.random.default_rng(seed)
    signals = lfilter([1], [1, -0.9], rng.normal(size=(n, 9, 6, 125)))
    signals *= np.exp(rng.normal(0, 0.2, (n, 1, 1, 1)))
    cells = [Recording(each, 125, CHANNELS) for each in signals]
    return pd.DataFrame({"eeg": cells}, index=[f"s{i}" for i in range(n)])


def change(table, subject, how=lambda data: data, **fields):
    old = table.loc[subject, "eeg"]
    table.loc[subject, "eeg"] = old.replace(data=how(old.data), **fields)


def doubts(quality):
    rows = quality.recordings
    return {s: " ".join(d) for s, d in zip(rows["subject"], rows["doubts"], strict=True) if d}


def html(quality):
    return Page("").add("shared/quality.html", quality=quality_facts(quality, "site")).html()


@pytest.mark.parametrize("seed", range(3))
def test_planted_faults_alone_are_found_and_explained(seed):
    table, noise = cohort(seed=seed), np.random.default_rng(9).normal(size=(9, 6, 125))
    change(table, "s1", lambda data: data + 12 * noise * (np.arange(6) == 2)[:, None])
    change(table, "s2", lambda data: data * 10)
    change(table, "s3", lambda data: data + 2 * np.diff(noise, 3, prepend=noise[..., :3]))
    change(table, "s4", lambda data: data[:2])
    change(table, "s5", lambda data: data * (np.arange(6) != 1)[:, None])
    record = Provenance(Preparation(), "", (), 4, 0, 6, 0, channels_repaired=("Fz", "Oz"))
    change(table, "s6", provenance=record)
    found = doubts(summarise_quality(table))
    expected = {
        "s1": "^Noisy channel: Pz",
        "s2": "^Its amplitude is",
        "s3": "muscle",
        "s4": "has 2 segments, and the cohort's median is 9",
        "s5": "^Weak channel: Cz",
        "s6": "dropped 10 of its 19 segments.*repaired 2 of its 6 channels: Fz, Oz",
    }
    assert found.keys() == expected.keys()
    assert all(re.search(expected[subject], text) for subject, text in found.items())


def test_the_spectrum_is_welchs():
    data = np.random.default_rng(0).normal(size=(5, 3, 400)).cumsum(axis=2)
    spectra = summarise_quality(pd.DataFrame({"eeg": [Recording(data, 200)]})).spectra
    expected = welch(data, 200, nperseg=200)[1].mean(axis=(0, 1))[1:46]
    np.testing.assert_allclose(spectra.loc[0], 10 * np.log10(expected), atol=1e-4)


def test_a_sites_gain_is_no_fault_of_its_subjects():
    table = cohort(40)
    for subject in table.index[:9]:
        change(table, subject, lambda data: data * 10)
    assert len(doubts(summarise_quality(table))) == 9
    assert not doubts(summarise_quality(table, pd.Series(["a"] * 9 + ["b"] * 31)))


def test_every_misfit_of_the_models_warning_is_found():
    table = cohort()
    named = [*table.index[10:], "s2"]  # s1 starts like ten of them
    limits = MisfitLimits([np.ones((1, 1))] * 2, np.array([0, 0, 0, -9]), np.ones(4))
    with recording_warnings() as notes:
        warn_of_misfits(limits, [Profile(np.ones((1, 1, 1)), np.ones((1, 1)), 0.0)] * 11, named)
    assert notes[0].category is MisfitWarning
    found = doubts(summarise_quality(table, notes=notes))
    assert found.keys() == set(named)
    assert found["s2"].endswith("in its noise.")


@pytest.mark.parametrize("seed", range(12))
def test_odd_cells_are_summarised_without_an_error_or_a_warning(seed):
    rng = np.random.default_rng(seed)

    def odd():
        data = rng.normal(size=(rng.choice([1, 3]), rng.choice([1, 4]), rng.choice([1, 3, 9, 200])))
        data *= rng.choice([0, 1, 1, 1, 1e-200, 1e200])
        data[0, 0, 0] += rng.choice([0, 0, 0, np.nan, np.inf])
        recording = Recording(data, rng.choice([0.1, 1, 20, 125, 1e5]))
        return [recording, recording, recording, data, None, "text", data[0]][rng.integers(7)]

    table = pd.DataFrame({"a": [odd() for _ in range(rng.choice([3, 60]))]})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        quality = summarise_quality(table, pd.Series(rng.integers(2, size=len(table))))
        if quality is not None and seed < 3:
            assert "flagged" in html(quality)


def test_names_stay_text():
    names = ["<script>alert(1)</script>", r"$\frac{$", "=1+1", "_a (b)"]
    table = cohort(60).rename(index=dict(zip(["s0", "s1", "s2", "s3"], names, strict=True)))
    for name in table.index[:28]:  # more than the first table holds
        change(table, name, lambda data: data[:1])
    page = html(summarise_quality(table, pd.Series(names * 15)))
    assert page.count("It has 1 segment,") == 28
    assert "<script" not in page
    assert all(f"<td>{escape(name)}</td><td>{escape(name)}</td>" in page for name in names)
    assert base64.b64decode(re.search('base64,([^"]+)', page)[1]).startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore:These recordings are duplicates", "ignore:.*training sites")
def test_compare_keeps_the_summary_unless_there_is_no_eeg():
    table = cohort(24).assign(response=np.arange(24.0), site=["a", "b"] * 12)
    table.loc["s2", "eeg"] = table.loc["s0", "eeg"].replace()
    settings = {"n_splits": 2, "n_repeats": 1, "n_permutations": 99, "random_state": 0}
    result = compare(table, feature_sets={"power": BandPower()}, site="site", **settings)
    result = pickle.loads(pickle.dumps(result))
    assert doubts(result.quality).keys() == {"s0", "s2"}
    assert result.quality.recordings["site"].tolist() == table["site"].tolist()
    page = html(result.quality)
    assert page.index("the same EEG as s2") < page.index("<img")
    assert compare(table.drop(columns="eeg"), covariates=["site"], **settings).quality is None
