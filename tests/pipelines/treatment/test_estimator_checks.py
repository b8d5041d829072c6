"""scikit-learn's checks of an estimator, for the effect models and the policy tree.

The checks pass a target of one column. A subclass adds the arms as the second, and changes nothing
else.
"""

import numpy as np
import pytest
from econml.dml import LinearDML
from sklearn.utils.estimator_checks import check_estimator

from ressm_pipelines import CausalForest, EconML, EffectRidge, PolicyTree


def with_arms(y):
    if y is None:
        return None
    y = np.asarray(y)
    return np.column_stack([y, np.arange(len(y)) % 2])


class WithArms:
    def fit(self, X, y):
        return super().fit(X, with_arms(y))

    def score(self, X, y):
        return super().score(X, with_arms(y))


class Ridge(WithArms, EffectRidge):
    pass


class Forest(WithArms, CausalForest):
    pass


class Tree(WithArms, PolicyTree):
    pass


class Wrapper(WithArms, EconML):
    def fit(self, X, y, sample_weight=None):
        return EconML.fit(self, X, with_arms(y), sample_weight)


REPEATED_ROWS = "Cross-fitting puts a repeated row in several folds, and a weighted row in one."
INAPPLICABLE = {"check_sample_weight_equivalence_on_dense_data": REPEATED_ROWS}


@pytest.mark.filterwarnings("ignore")  # the checks' samples are tiny
@pytest.mark.parametrize("model", [Ridge(), Forest(n_estimators=8), Tree(), Wrapper(LinearDML())])
def test_scikit_learns_checks(model):
    results = check_estimator(model, expected_failed_checks=INAPPLICABLE)
    others = {each["check_name"] for each in results if each["status"] != "passed"}
    # scikit-learn skips the check of the array API unless SciPy was started with it.
    assert others <= {*INAPPLICABLE, "check_array_api_input"}
    assert len(results) > 40
