import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from ressm_features import Prior, RESSMFeatures


@pytest.mark.parametrize(
    "check",
    [
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_do_not_raise_errors_in_init_or_set_params",
        "check_mixin_order",
        "check_valid_tag_types",
    ],
)
def test_checks_that_need_no_input(check):
    getattr(estimator_checks, check)("RESSMFeatures", RESSMFeatures())


def test_unfitted(cohort):
    for method in ("transform", "transform_std", "get_feature_names_out"):
        with pytest.raises(NotFittedError):
            getattr(RESSMFeatures(), method)(cohort["eeg"])


def test_fit_transform_is_fit_then_transform_and_ignores_y(quick, fitted, cohort):
    class Untouchable:
        def __getattr__(self, name):
            raise AssertionError("y was read")

    features = quick().fit_transform(cohort["eeg"], Untouchable())
    assert_array_equal(features, fitted.transform(cohort["eeg"]))


def test_an_unseeded_model_still_transforms_alike_every_time(quick, cohort):
    model = quick(random_state=None).fit(cohort["eeg"])
    assert_array_equal(model.transform(cohort["eeg"][:2]), model.transform(cohort["eeg"][:2]))


def test_seeds_differ(quick, fitted, cohort):
    other = quick(random_state=1).fit(cohort["eeg"])
    assert (other.transform(cohort["eeg"][:1]) != fitted.transform(cohort["eeg"][:1])).all()


def test_pickle_and_clone(fitted, cohort):
    expected = fitted.transform(cohort["eeg"][:2])
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).transform(cohort["eeg"][:2]), expected)
    assert clone(RESSMFeatures(prior=Prior(noise_shape=2))).prior == Prior(noise_shape=2)


@pytest.mark.parametrize("form", [lambda c: c["eeg"], lambda c: c[["eeg"]], lambda c: [*c["eeg"]]])
def test_pandas_output_keeps_the_subjects(fitted, cohort, form):
    model = copy.deepcopy(fitted).set_output(transform="pandas")
    chosen = cohort.iloc[[3, 1]]
    for table in (model.transform(form(chosen)), model.transform_std(form(chosen))):
        assert list(table.index) == list(chosen.index)
        assert list(table.columns) == list(model.get_feature_names_out())


def test_beside_clinical_columns(quick, fitted, cohort):
    table = cohort.assign(age=np.arange(10.0))
    both = ColumnTransformer([("eeg", quick(), "eeg"), ("clinical", "passthrough", ["age"])])
    features = both.set_output(transform="pandas").fit_transform(table)
    pd.testing.assert_index_equal(features.index, table.index)
    assert_array_equal(features, np.column_stack([fitted.transform(table["eeg"]), table["age"]]))


def test_cross_validation_and_search_on_processes(quick, cohort):
    pipeline = make_pipeline(quick(n_jobs=2), StandardScaler(), Ridge())
    eeg, y = [recording.replace(group=None) for recording in cohort["eeg"]], np.arange(10.0)
    serial = cross_validate(pipeline, eeg, y, cv=KFold(2), error_score="raise")["test_score"]
    grid = {"ressmfeatures__order": [2, 1]}
    search = GridSearchCV(pipeline, grid, cv=KFold(2), n_jobs=2, error_score="raise").fit(eeg, y)
    scores = search.cv_results_["mean_test_score"]
    assert scores[0] == pytest.approx(serial.mean())
    assert scores[0] != scores[1]
