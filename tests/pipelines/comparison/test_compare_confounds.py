"""What compare says of duplicates, of the acquisition and of named confounds."""

import dataclasses
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from comparison_helpers import as_values, make_trial, run

from ressm_features import BandPower, Preparation, read_cohort, simulate_cohort
from ressm_features.recordings.recording import Provenance
from ressm_pipelines.significance import confounding

POWER = {"covariates": [], "feature_sets": {"power": BandPower()}, "n_permutations": 99}
RECORD = Provenance(
    Preparation(), "a.edf", (), 0, 0, 0, 0, original_sfreq=250, file_format="edf", seconds=60,
    channel_labels=("Fz", "Cz"), line_noise_50=5, line_noise_60=1,
)  # fmt: skip


def recorded(cohort, differs, **changes):
    records = [dataclasses.replace(RECORD, **changes) if each else RECORD for each in differs]
    return cohort.assign(
        eeg=[each.replace(provenance=p) for each, p in zip(cohort["eeg"], records, strict=True)]
    )


def test_duplicates_are_named_and_are_one_person():
    eeg = list(simulate_cohort(24, 8, 4, 2, 1, random_state=0)[0]["eeg"])
    eeg[9] = eeg[9].replace(data=1.5 * eeg[2].data)
    eeg[20] = eeg[20].replace(data=np.roll(eeg[2].data, 11, axis=-1))
    cohort = make_trial(24).assign(eeg=eeg)
    with pytest.warns(UserWarning, match="duplicates.*s2, s9 and s20"):
        result = run(cohort, **POWER, n_repeats=4)
    assert result.duplicates == (("s2", "s9", "s20"),)
    assert result.settings["n_persons"] == result.predictions["person"].nunique() == 22
    assert (result.folds.loc[["s2", "s9", "s20"]].nunique() == 1).all()
    assert result.notes == (result.verdict().splitlines()[0],)


@pytest.mark.parametrize(
    ("culprit", "changes"),
    [
        ("original rate", {"original_sfreq": 500}),
        ("channel set", {"channel_labels": ("Fz", "Pz")}),
        ("file format", {"file_format": "bdf"}),
        ("length in seconds", {"seconds": 300}),
        ("share rejected", {"n_outlying": 3}),
        ("line noise at 60 Hz", {"line_noise_60": 30}),
    ],
)
def test_the_verdict_first_names_what_predicts_the_outcome(culprit, changes):
    cohort = make_trial(40)
    differs = (cohort["score"] > 0) ^ (np.arange(40) < 3)
    with pytest.warns(UserWarning, match=culprit):
        result = run(recorded(cohort, differs, **changes), "response", n_permutations=19)
    assert result.verdict().startswith(result.notes[0])
    assert result.acquisition["variable"].tolist() == [culprit]
    r2 = np.corrcoef(differs, cohort["score"] > 0)[0, 1] ** 2
    assert result.acquisition["r2"].item() == pytest.approx(r2)


def test_an_acquisition_that_is_unrelated_or_follows_the_strata_is_not_named():
    cohort = make_trial(40).sort_values("score").assign(centre=np.arange(40) // 20)
    unrelated = run(recorded(cohort, np.arange(40) % 2, seconds=90), n_permutations=19)
    assert unrelated.acquisition["p_adjusted"].item() > 0.5
    within = run(recorded(cohort, cohort["centre"], seconds=90), strata="centre", n_permutations=19)
    assert within.acquisition.empty
    assert unrelated.notes == within.notes == ()


def test_the_set_up_of_the_depression_cohort_is_named(shared_data):
    cohort = read_cohort(shared_data / "depression", task="closed", max_segments=5)
    with pytest.warns(UserWarning, match="confound|duplicates"):
        lines = run(cohort, "diagnosis", **POWER).verdict().splitlines()
    assert "namely the channel set" in lines[0]
    assert "20 channels: 27 of 32 are 'depressed'" in lines[0]
    assert "sub-14 and sub-36; sub-41 and sub-45" in lines[1]


@pytest.mark.parametrize("outcome", ["score", "response"])
def test_predictions_follow_what_the_eeg_carries_and_not_what_the_outcome_explains(outcome):
    cohort, noise = make_trial(120), np.random.default_rng(1).normal(size=(2, 120))
    carried = as_values(cohort["eeg"])[:, 0] + 0.3 * noise[0]
    cohort = cohort.assign(motion=carried, cap=pd.cut(carried, 3, labels=list("abc")))
    cohort["echo"] = (cohort["score"] if outcome == "score" else 3 * (cohort["score"] > 0)) + noise[
        1
    ]
    cohort.loc["s0", outcome], cohort.loc["s5", "motion"] = np.nan, np.nan
    with pytest.warns(UserWarning, match="Left out|Confound"):
        result = run(cohort, outcome, confounds=["motion", "cap", "echo"], n_permutations=499)
    table = result.confounds.query("features == 'values'").set_index("confound")
    assert (table["p_adjusted"] < 0.05).tolist() == [True, True, False]
    assert table["n"].tolist() == [118, 119, 119]
    first, second, *_, last = result.verdict().splitlines()
    assert "associated with motion" in first
    assert "associated with cap" in second
    assert {first, second} < set(result.notes)
    assert last.startswith("There is no evidence that any predictions are associated with echo")


def test_a_copy_of_the_outcome_cannot_be_tested():
    cohort = make_trial(30)
    with pytest.warns(UserWarning, match="ward could not be tested"):
        result = run(cohort.assign(ward=cohort["response"]), "response", confounds="ward")
    assert result.confounds["p_value"].isna().all()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("scanner", "Choose among"),
        ("score", "an outcome"),
        ("one", "1 distinct"),
        ("id", "30 labels"),
    ],
)
def test_a_confound_that_cannot_be_tested_is_refused(name, message):
    cohort = make_trial(30)
    with pytest.raises(ValueError, match=f"'{name}'.*{message}"):
        run(cohort.assign(one=1, id=cohort.index), confounds=[name])


def test_conditional_permutations_have_their_exact_distribution():
    rng = np.random.default_rng(0)
    likely, orders = rng.normal(size=(4, 4)), list(permutations(range(4)))
    weights = np.exp([likely[order, range(4)].sum() for order in orders])
    drawn = confounding._conditional_permutations(likely, 20000, rng)[1:]
    shares = [(drawn == order).all(axis=1).mean() for order in orders]
    np.testing.assert_allclose(shares, weights / weights.sum(), atol=0.012)


def test_the_partial_r2_is_that_of_two_regressions():
    rng = np.random.default_rng(0)
    y, labels = rng.integers(2, size=50), rng.integers(3, size=50)
    predicted = y + labels + rng.normal(size=50)
    small = np.eye(2)[y]
    large = np.hstack([small, np.eye(3)[labels][:, 1:]])
    before, after = (np.linalg.lstsq(x, predicted, rcond=None)[1][0] for x in (small, large))
    r2, _ = confounding.partial_confounder_test(
        y, predicted[:, None], pd.Series(labels, dtype="category"), 19, rng
    )
    assert r2[0] == pytest.approx(1 - after / before)


def test_spreads_that_both_grow_with_the_outcome_are_no_confound():
    p_values = []
    for rng in map(np.random.default_rng, range(30)):
        y = rng.normal(size=80)
        columns = y[:, None] + np.exp(0.7 * y)[:, None] * rng.normal(size=(80, 31))
        found = confounding.partial_confounder_test(
            y, columns[:, 1:], pd.Series(columns[:, 0]), 99, rng
        )
        p_values += list(found[1])
    assert 0.02 < np.mean(np.array(p_values) <= 0.05) < 0.075
