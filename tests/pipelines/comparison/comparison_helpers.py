"""A small trial whose "EEG" is a few numbers, and transformers that record what they are shown."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin

from ressm_features import Recording
from ressm_pipelines import CausalForest, compare


def as_eeg(values, names):
    return [
        Recording(row[None, :, None], 1, subject=name)
        for row, name in zip(values, names, strict=True)
    ]


def as_values(X):
    return np.array([recording.data[0, :, 0] for recording in X])


def make_trial(n=60, seed=0, width=3):
    """The first EEG value raises the outcome, and the second modifies the drug's effect."""
    rng = np.random.default_rng(seed)
    values, arm = rng.normal(size=(n, width)), rng.permutation(n) % 2
    names = [f"s{row}" for row in range(n)]
    score = 2 * values[:, 0] + 4 * (arm - 0.5) * np.sign(values[:, 1]) + rng.normal(size=n)
    columns = {
        "eeg": as_eeg(values, names),
        "age": rng.normal(40, 10, n),
        "sex": rng.choice(["F", "M"], n),
        "arm": arm,
        "score": score,
        "response": np.where(score > 0, "yes", "no"),
    }
    return pd.DataFrame(columns, index=pd.Index(names, name="subject"))


CALLS = []


class Values(TransformerMixin, BaseEstimator):
    """Centres the values, so that it has something to learn."""

    def __init__(self, jitter=0.0, random_state=None):
        self.jitter = jitter
        self.random_state = random_state

    def fit(self, X, y=None):
        CALLS.append(("fit", list(X.index), y))
        self.mean_ = as_values(X).mean(axis=0)
        return self

    def transform(self, X):
        CALLS.append(("transform", list(X.index), None))
        values = as_values(X)
        noise = np.random.default_rng(self.random_state).normal(size=values.shape)
        return values - self.mean_ + self.jitter * noise


def run(cohort, outcome="score", treatment=None, **settings):
    defaults = {
        "covariates": ["age", "sex"],
        "feature_sets": {"clinical": None, "values": Values()},
        "n_splits": 3,
        "n_repeats": 1,
        "random_state": 0,
    }
    if treatment:
        defaults["forest"] = CausalForest(n_estimators=12)
        defaults["higher_is_better"] = True
    return compare(cohort, outcome, treatment, **defaults | settings)
