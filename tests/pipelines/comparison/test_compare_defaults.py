from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from comparison_helpers import Values, make_trial, run

from ressm_features import Recording, SpectralMarkers, simulate_cohort
from ressm_features._utils.messages import recording_warnings
from ressm_pipelines import compare
from ressm_pipelines.comparison.extraction import plan_sources
from ressm_pipelines.comparison.feature_sets import DEFAULT_SETS, error_shares, named_set, suited_to


@pytest.mark.parametrize(
    ("sfreq", "n_times", "n_channels", "n_bands", "words"),
    [
        (128, 256, 3, 5, None),
        (64, 128, 3, 5, "gamma spans 30 to 32 Hz"),
        (50, 100, 3, 4, "beta spans 13 to 25 Hz, gamma is left out"),
        (250, 50, 3, 4, "delta is left out"),
        (128, 128, 70, 5, "64 principal components of the 70 channels"),
    ],
)
def test_the_baselines_adapt_and_say_so(sfreq, n_times, n_channels, n_bands, words):
    signals = np.random.default_rng(0).normal(size=(3, 4, n_channels, n_times))
    eeg = pd.DataFrame({"eeg": [Recording(each, sfreq) for each in signals]})
    with recording_warnings() as notes:
        sets = {k: suited_to(named_set(k), k, eeg) for k in ("band-power", "log-power", "riemann")}
    widths = [model.fit_transform(eeg["eeg"]).shape[1] for model in sets.values()]
    n = min(n_channels, 64)
    assert widths == [2 * n_channels, n_bands * n_channels, n_bands * n * (n + 1) // 2]
    assert words in notes[-1] if words else not notes


def test_the_default_ressms_share_a_fit():
    sources = plan_sources({key: named_set(key) for key in DEFAULT_SETS})
    assert list(sources[1].members) == ["ressm", "predictive"]


def test_the_defaults_lead_with_the_predictive_set():
    cohort, _ = simulate_cohort(n_subjects=16, n_segments=3, n_channels=6, random_state=0)
    cohort = cohort[["eeg"]].assign(score=np.random.default_rng(0).normal(size=len(cohort)))
    result = compare(cohort, "score", n_splits=2, n_repeats=1, n_permutations=99, random_state=0)
    names = ["band power", "RESSM", "log power", "Riemann", "predictive", "markers"]
    assert list(result.summary().index) == names
    assert result.settings["primary"] == "predictive"
    verdict = replace(result, tests=result.tests.assign(p_adjusted=0.5)).verdict()
    assert '"predictive" is the primary feature set: it gets 80% of the 5%' in verdict
    assert 'There is no evidence that "band power", "RESSM", "log power", "Riemann"' in verdict
    assert 'The set "markers" leaves out' in " ".join(result.notes)


def test_one_marker_can_be_the_primary_set():
    cohort, _ = simulate_cohort(n_subjects=20, n_segments=3, n_channels=8, random_state=0)
    marker = SpectralMarkers("theta_beta_ratio").fit_transform(cohort["eeg"])[:, 0]
    cohort["score"] = marker / marker.std() + np.random.default_rng(0).normal(size=20) / 10
    settings = {"primary": "theta_beta_ratio", "n_repeats": 0, "n_permutations": 99}
    result = compare(cohort, "score", feature_sets=["band-power"], random_state=0, **settings)
    assert result.findings().outcomes[0].answers["prognosis"].features == "theta_beta_ratio"
    own = result.feature_tests.query("features == 'theta_beta_ratio'")
    assert own["estimate"].item() == pytest.approx(1, abs=0.1)


def test_the_primary_set_pays_less_for_the_others():
    cohort = make_trial()
    sets = {"clinical": None} | {name: Values(50, seed) for seed, name in enumerate("abc", 1)}
    assert error_shares(sets, "b") == pytest.approx({"clinical": 0.1, "a": 0.1, "b": 0.8, "c": 0.1})
    equal = run(cohort, feature_sets=sets)
    assert equal.settings["primary"] is None
    before = equal.tests.set_index("features")
    name = before["p_value"].idxmin()
    after = run(cohort, feature_sets=sets, primary=name).tests.set_index("features")
    pd.testing.assert_series_equal(before["p_value"], after["p_value"])
    assert after.loc[name, "p_adjusted"] < before.loc[name, "p_adjusted"]
    assert after.loc[name, "p_adjusted"] < after.loc[name, "p_value"] / 0.8 + 0.02
    for wrong in ("clinical", "d"):
        with pytest.raises(ValueError, match="Choose among 'a', 'b', 'c'"):
            run(cohort, feature_sets=sets, primary=wrong)
