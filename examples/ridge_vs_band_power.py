"""Cross-validate a ridge classifier on band power and on RESSM features.

The cohort is simulated from the model itself, so this shows the workflow and says nothing about
real EEG. For a study of your own, replace it with ``read_cohort("study/")``.
"""

import numpy as np
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline

from ressm_features import BandPower, RESSMFeatures, simulate_cohort
from ressm_pipelines import BlockRidgeClassifier, make_features

# Two groups whose two latent rhythms differ a little in frequency and damping.
dynamics = [
    [np.diag([0.90, 0.85]), np.diag([-0.55, -0.50])],
    [np.diag([1.00, 1.00]), np.diag([-0.60, -0.60])],
]
cohort, _ = simulate_cohort(40, n_segments=4, n_channels=8, dynamics=dynamics, random_state=0)
cohort["age"] = np.random.default_rng(0).integers(18, 65, len(cohort))

feature_sets = {
    "age alone": None,
    "+ band power": BandPower(),
    "+ RESSM": RESSMFeatures(n_states=2, n_jobs=-1, random_state=0),
}
folds = StratifiedKFold(5, shuffle=True, random_state=0)
print("AUC on simulated data; every step is fitted within each fold.")
for name, eeg in feature_sets.items():
    pipe = make_pipeline(make_features(eeg, covariates=["age"]), BlockRidgeClassifier())
    auc = cross_val_score(pipe, cohort, cohort["group"], cv=folds, error_score="raise")
    print(f"{name:<14}{auc.mean():.2f}   by fold: {auc.round(2)}")
