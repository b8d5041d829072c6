import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from ressm_features import BandPower, FilterBankRiemann, RESSMFeatures, simulate_cohort
from ressm_pipelines import SHORT_CHAINS, fit_predictor, load_predictor, make_features
from ressm_pipelines.comparison.extraction import extract, plan_sources

EEG = simulate_cohort(12, 3, 6, random_state=0)[0]["eeg"]
LOUDER = [each.replace(data=each.data * np.arange(1, 7)[:, None]) for each in EEG]
COHORT = pd.DataFrame({"pre": EEG, "post": pd.Series(LOUDER, EEG.index)})
BOTH = [*EEG, *LOUDER]


def side_by_side(stacked):
    return np.hstack(np.split(np.asarray(stacked), 2))


@pytest.mark.parametrize("transformer", [BandPower(relative=False, log=True), FilterBankRiemann()])
def test_conditions_share_one_fit_and_one_scaling(transformer):
    expected = side_by_side(StandardScaler().fit_transform(transformer.fit_transform(BOTH)))
    design = make_features(transformer, eeg_columns=["pre", "post"])
    np.testing.assert_allclose(design.fit_transform(COHORT), expected, atol=1e-6)
    np.testing.assert_allclose(design.transform(COHORT), expected, atol=1e-6)

    blocks = extract(*plan_sources({"set": transformer}), COHORT, np.arange(12), None, 0)["set"]
    design = make_features("precomputed", eeg_columns={k: list(v) for k, v in blocks.items()})
    table = pd.concat(blocks.values(), axis=1)
    np.testing.assert_allclose(design.fit_transform(table), expected, atol=1e-6)


def test_each_condition_reuses_its_own_draws_of_the_shared_fit():
    model = RESSMFeatures(2, features="paper", random_state=0, **SHORT_CHAINS)
    sets = {"paper": model, "noise": RESSMFeatures(**model.get_params() | {"features": "noise"})}
    found = extract(*plan_sources(sets), COHORT, np.arange(12), None, 0)
    expected = side_by_side(model.fit(BOTH).transform_reusing_draws(BOTH, range(24)))
    np.testing.assert_allclose(np.hstack(list(found["paper"].values())), expected)


def test_a_predictor_of_two_conditions_keeps_the_shared_fit(tmp_path):
    eeg = simulate_cohort(30, 2, 6, random_state=0)[0]["eeg"]
    after = simulate_cohort(30, 2, 6, random_state=1)[0]["eeg"]
    cohort = pd.DataFrame(
        {"pre": eeg, "post": after, "y": np.random.default_rng(0).normal(size=30)}
    )
    model = RESSMFeatures(2, random_state=0, **SHORT_CHAINS)
    fit_predictor(cohort, "y", eeg=["pre", "post"], features=model).save(tmp_path / "p.nc")
    X = load_predictor(tmp_path / "p.nc").design.transform(cohort.assign(post=eeg))
    np.testing.assert_allclose(X.filter(like="pre__"), X.filter(like="post__"))


def sorted_by_id(recordings):
    return recordings.map(lambda each: each.data.var()).sort_index().to_frame("power")


def by_name(recordings):
    return sorted_by_id(recordings.set_axis([each.subject for each in recordings]))


def by_position(recordings):
    return pd.DataFrame({"power": [each.data.var() for each in recordings]})


@pytest.mark.parametrize("function", [sorted_by_id, by_name, by_position])
@pytest.mark.parametrize("index", [EEG.index, pd.Index(np.roll(np.arange(12), 5), name="id")])
def test_features_go_to_their_own_subjects(function, index):
    cohort, transformer = EEG.set_axis(index).to_frame(), FunctionTransformer(function)
    power = np.array([each.data.var() for each in EEG])
    design = make_features(transformer)
    for X in design.fit_transform(cohort), design.transform(cohort):
        np.testing.assert_allclose(X["power"], (power - power.mean()) / power.std(), atol=1e-6)
    found = extract(*plan_sources({"set": transformer}), cohort, np.arange(6), None, 0)
    np.testing.assert_allclose(found["set"]["eeg"]["power"], power)


def test_rows_that_are_sorted_under_repeated_ids_are_refused():
    cohort = EEG.set_axis(list("ba") * 6).to_frame()
    with pytest.raises(ValueError, match="another order, under ids that repeat"):
        make_features(FunctionTransformer(sorted_by_id)).fit(cohort)
