"""The change between two recordings as a feature set."""

import numpy as np
import pandas as pd
import pytest
from comparison_helpers import as_eeg, as_values, make_trial, run

from ressm_pipelines import fit_predictor, simulate_trial, write_report

WEEKS = {"eeg": ["eeg", "week1"], "baseline_eeg": "eeg"}


def trial(link):
    """The drug shifts the EEG and the outcome. `link` ties one's own change to the outcome."""
    cohort, rng = make_trial(80), np.random.default_rng(1)
    change = rng.normal(size=(80, 3))
    week1 = as_values(cohort["eeg"]) + change + 4 * cohort[["arm"]].to_numpy()
    score = 5 * cohort["arm"] + link * change[:, 0] + rng.normal(size=80)
    return cohort.assign(week1=as_eeg(week1, cohort.index), score=score)


def test_a_change_predicts_the_outcome_and_reaches_no_effect(tmp_path):
    cohort = trial(link=3)
    cohort.loc[cohort.index[:6], "score"] = np.nan
    cohort["site"] = [*"ab"] * 40
    quick = {"site": "site", "n_splits": 2, "n_permutations": 199}
    both, alone = (run(cohort, "score", "arm", **quick, **each) for each in (WEEKS, {}))
    p_values = both.tests.set_index(["features", "question"])["p_value"]
    assert p_values["values change", "prognosis"] < 0.01
    assert np.isnan(p_values["values change", "effect"])
    pd.testing.assert_frame_equal(both.average_effects, alone.average_effects)
    others = both.predictions.query("features != 'values change'").reset_index(drop=True)
    pd.testing.assert_frame_equal(others, alone.predictions, check_dtype=False)
    assert set(both.scores.query("features == 'values change'")["model"]) == {"ridge"}
    for table in both.gates(), both.policy_values(), both.effects:
        assert set(table["features"]) == {"clinical", "values"}
    assert "after treatment began" in write_report(both, tmp_path).read_text()


def test_a_change_does_not_predict_by_revealing_the_arm():
    result = run(trial(link=0), "score", "arm", primary="values change", **WEEKS)
    assert result.summary().loc["values change", ("score", "r2")] < 0.1  # the arm explains 0.86
    assert result.findings().outcomes[0].answers["effect"].features == "values"


def test_a_later_recording_is_not_taken_for_a_baseline():
    cohort = trial(link=0)
    with pytest.raises(ValueError, match="baseline_eeg"):
        run(cohort, "score", "arm", eeg=WEEKS["eeg"])
    with pytest.raises(ValueError, match="names week0"):
        run(cohort, "score", "arm", baseline_eeg="week0")


def test_a_predictor_reads_no_later_recording():
    cohort, _ = simulate_trial(40, n_segments=2, random_state=0)
    louder = 1 + (cohort["treatment"] != "placebo")
    cohort["week1"] = [
        x.replace(data=k * x.data[::-1, :, ::-1])
        for x, k in zip(cohort["eeg"], louder, strict=True)
    ]
    arguments = {"features": "log-power", "control": "placebo", "higher_is_better": True}
    with pytest.raises(ValueError, match="baseline_eeg"):
        fit_predictor(cohort, "improvement", "treatment", eeg=WEEKS["eeg"], **arguments)
    with pytest.warns(UserWarning, match="and not week1"):
        predictor = fit_predictor(cohort, "improvement", "treatment", **WEEKS, **arguments)
    assert list(predictor.design.eeg_) == ["eeg"]
