"""Cross-validate a ridge classifier on band power and on RESSM features.

With no folder, the cohort is simulated from the model itself. That shows the workflow, and says
nothing about real EEG.
"""

import argparse

import numpy as np
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline

from ressm_features import BandPower, RESSMFeatures, read_cohort, simulate_cohort
from ressm_pipelines import BlockRidgeClassifier, make_features

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", help="recordings, with a participants.tsv")
parser.add_argument("--label", default="diagnosis", help="a column with two values")
options = parser.parse_args()

if options.folder:
    cohort, n_states = read_cohort(options.folder), 5
    if options.label not in cohort:
        parser.error(f"no column {options.label!r}; choose --label from {list(cohort)[1:]}")
    labels = cohort[options.label]
else:
    # Two groups whose two latent rhythms differ a little in frequency and damping.
    dynamics = [
        [np.diag([0.90, 0.85]), np.diag([-0.55, -0.50])],
        [np.diag([1.00, 1.00]), np.diag([-0.60, -0.60])],
    ]
    cohort, _ = simulate_cohort(40, n_segments=4, n_channels=8, dynamics=dynamics, random_state=0)
    labels, n_states = cohort["group"], 2

folds = StratifiedKFold(5, shuffle=True, random_state=0)
print(f"AUC on {options.folder or 'simulated data'}; every step is fitted within each fold.")
for eeg in (BandPower(), RESSMFeatures(n_states, n_jobs=-1, random_state=0)):
    pipe = make_pipeline(make_features(eeg), BlockRidgeClassifier())
    auc = cross_val_score(pipe, cohort, labels, cv=folds, error_score="raise")
    print(f"{type(eeg).__name__:<15}{auc.mean():.2f}   by fold: {auc.round(2)}")
