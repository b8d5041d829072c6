import numpy as np
import pandas as pd
import pytest
from comparison_helpers import CALLS, Values, as_eeg, as_values, make_trial, run
from sklearn.feature_selection import SelectKBest
from sklearn.pipeline import make_pipeline

from ressm_features import BandPower, RESSMFeatures, simulate_cohort

LEARNED = ["ridge", "cate", "policy", "reward_control", "reward_treated"]


def fold_zero(result, subjects):
    table = result.predictions
    return table.loc[(table["fold"] == 0) & table["subject"].isin(subjects)]


def test_changing_held_out_subjects_changes_nothing_that_their_fold_learned():
    cohort = make_trial(60)
    cohort.loc[cohort.index[::5], "age"] = np.nan
    sets = {"supervised": make_pipeline(Values(), SelectKBest(lambda X, y: np.abs(y @ X), k=2))}
    settings = {"treatment": "arm", "feature_sets": sets, "n_splits": 2, "n_imputations": 2}
    before = run(cohort, **settings)
    held_out = cohort.index[before.folds[0] == 0]
    witnesses, changed = held_out[::2], held_out[1::2]
    cohort.loc[changed, "eeg"] = as_eeg(9 - 5 * as_values(cohort.loc[changed, "eeg"]), changed)
    cohort.loc[changed, ["sex", "score"]] = ["F", -80.0]
    cohort.loc[changed, "age"] += 500  # gaps stay gaps, or the witnesses would get other draws
    after = run(cohort, **settings)

    pd.testing.assert_frame_equal(fold_zero(before, witnesses), fold_zero(after, witnesses))
    trained_on_them = [r.predictions.query("fold == 1")[LEARNED] for r in (before, after)]
    assert (trained_on_them[0] != trained_on_them[1]).drop(columns="policy").any().all()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("refit", "untouched"), [("fold", True), ("once", False)])
def test_a_refitted_ressm_learns_nothing_from_held_out_eeg(refit, untouched):
    cohort, other = (simulate_cohort(12, 3, 4, n_times=60, random_state=s)[0] for s in (0, 1))
    cohort["score"] = np.arange(12.0)
    sets = {"RESSM": RESSMFeatures(2, n_warmup=3, n_draws=3, n_chains=1)}
    settings = {"covariates": [], "feature_sets": sets, "n_splits": 2, "refit": refit}
    before = run(cohort, **settings)
    changed, *witnesses = cohort.index[before.folds[0] == 0]
    cohort.loc[changed, "eeg"] = other.loc[changed, "eeg"]
    after = run(cohort, **settings)
    assert fold_zero(before, witnesses).equals(fold_zero(after, witnesses)) == untouched
    assert ("once" in repr(after)) == ("once" in after.summary().index.name) == (refit == "once")


@pytest.mark.parametrize("refit", ["fold", "once"])
def test_auc_is_at_chance_with_shuffled_labels_even_for_a_supervised_transformer(refit):
    # Selecting 5 of 300 columns on everybody would give an AUC near 0.85.
    sets = {"selected": make_pipeline(Values(), SelectKBest(k=5))}
    cohort, rng, aucs = make_trial(60, width=300), np.random.default_rng(0), []
    for _ in range(12):
        cohort["response"] = rng.permutation(cohort["response"].to_numpy())
        result = run(
            cohort, "response", covariates=[], feature_sets=sets, refit=refit, n_permutations=19
        )
        aucs.append(result.scores["value"].mean())
    assert np.mean(aucs) == pytest.approx(0.5, abs=0.08)  # three standard errors


@pytest.mark.parametrize("by", ["column", "index", "level", "recording"])
def test_sessions_of_one_person_stay_in_one_fold(by):
    cohort = make_trial(40)
    people = [f"p{row % 17}" for row in range(40)]
    if by == "column":
        cohort["who"] = people
    elif by == "index":
        cohort.index = people
    elif by == "level":
        cohort.index = pd.MultiIndex.from_arrays([people, cohort.index], names=["who", "session"])
    else:
        cohort["eeg"] = as_eeg(as_values(cohort["eeg"]), people)
    result = run(cohort, n_repeats=2, person="who" if by in ("column", "level") else None)
    assert (result.folds.groupby(np.array(people)).nunique() == 1).all(axis=None)
    assert result.settings["n_persons"] == 17


@pytest.mark.parametrize("outcome", ["response", "score"])
@pytest.mark.parametrize("n_wrong", [0, 2])
def test_a_group_that_gives_away_the_outcome_is_refused(outcome, n_wrong):
    cohort = make_trial()
    groups = (cohort["score"] > 0) ^ (np.arange(60) < n_wrong)
    cohort["eeg"] = [r.replace(group=g) for r, g in zip(cohort["eeg"], groups, strict=True)]
    with pytest.raises(ValueError, match=f"give away the outcome '{outcome}'"):
        run(cohort, outcome, feature_sets={"RESSM": make_pipeline(RESSMFeatures())})


def test_groups_are_harmless_to_a_transformer_that_ignores_them():
    cohort, _ = simulate_cohort(12, 2, 4, label_groups=True, random_state=0)
    result = run(cohort, "group", covariates=[], feature_sets={"power": BandPower()})
    assert len(result.scores) == 3


def test_features_are_computed_once_a_fold_from_training_rows_without_the_outcome():
    cohort = make_trial()
    cohort.loc["s3", "age"] = np.nan
    CALLS.clear()
    result = run(cohort, ["score", "response"], n_imputations=2)
    everybody = list(cohort.index)
    trained = [everybody] + [list(cohort.index[result.folds[0] != fold]) for fold in range(3)]
    pairs = [[("fit", rows, None), ("transform", everybody, None)] for rows in trained]
    assert [call for pair in pairs for call in pair] == CALLS
