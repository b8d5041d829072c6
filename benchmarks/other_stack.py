"""The Riemannian comparison by `compare`, beside one built from MNE, pyRiemann and econml.

Both cross-validate the tangent space of five bands, with a ridge classifier and a causal forest of
400 trees, on the same simulated trial and two processes. `compare` also runs its checks, its
permutation tests and a fit to the full sample. The other stack computes each subject's covariances
once, outside the folds, as a careful user would.
"""

import tempfile
import time
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from econml.dml import CausalForestDML
from joblib import Parallel, delayed
from pyriemann.estimation import Covariances, Shrinkage
from pyriemann.tangentspace import TangentSpace
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import RidgeClassifierCV, RidgeCV
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import StandardScaler

from ressm_features import Recording
from ressm_features.recordings.bands import BANDS
from ressm_pipelines import compare

from .common import N_SUBJECTS, make_parser, show
from .cross_validation import mapped_trial

PENALTIES = np.logspace(0, 7, 15)


def covariances(recording: Recording) -> np.ndarray:
    """Filter one subject's segments into each band, and return their mean covariances."""
    data, rate = recording.data.astype(float), recording.sfreq
    bands = (
        mne.filter.filter_data(data, rate, *edges, method="iir", verbose="error")
        for edges in BANDS.values()
    )
    joined = np.array([np.hstack(band) for band in bands])
    return Shrinkage(0.01).fit_transform(Covariances().fit_transform(joined))


def fold(matrices: np.ndarray, table: pd.DataFrame, test: np.ndarray) -> float:
    """Fit both learners to one fold, predict with both, and return the AUC."""
    bands = [TangentSpace().fit(each[~test]).transform(each) for each in matrices.swapaxes(0, 1)]
    X = np.column_stack([*bands, table["age"]])
    X, y = StandardScaler().fit(X[~test]).transform(X), table["response"].to_numpy()
    forest = CausalForestDML(
        model_y=RidgeCV(PENALTIES), model_t=DummyClassifier(), discrete_treatment=True,
        n_estimators=400, n_jobs=1, random_state=0,
    )  # fmt: skip
    forest.fit(y[~test], table["arm"][~test], X=X[~test]).effect(X[test])
    ridge = RidgeClassifierCV(PENALTIES).fit(X[~test], y[~test])
    return roc_auc_score(y[test], ridge.decision_function(X[test]))


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--repeats", type=int, default=1)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        cohort = mapped_trial(Path(folder, "eeg.npy"), N_SUBJECTS, 54)
        start = time.perf_counter()
        result = compare(
            cohort, "response", "arm", ["age"], ["riemann"], n_repeats=args.repeats, n_jobs=2,
            random_state=0, learners={"policy_tree": None, "effect_ridge": None},
            higher_is_better=True,
        )  # fmt: skip
        middle = time.perf_counter()
        matrices = np.array(Parallel(2)(map(delayed(covariances), cohort.pop("eeg"))))
        tests = [(own == k).to_numpy() for _, own in result.folds.items() for k in range(5)]
        aucs = Parallel(2)(delayed(fold)(matrices, cohort, test) for test in tests)
    rows = {
        "compare": (middle - start, result.scores.query("metric == 'auc'")["value"].mean()),
        "the other stack": (time.perf_counter() - middle, np.mean(aucs)),
    }
    show(f"{args.repeats} × 5 folds", pd.DataFrame(rows, ["seconds", "AUC"]).T, 2)
