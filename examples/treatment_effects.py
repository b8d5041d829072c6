"""Find out whether resting EEG predicts who benefits from a treatment.

First RESSM features feed econml's causal forest in a Pipeline. Then `compare` tests RESSM, band
power and a column of the table, with an econml learner and gradient boosting beside the built-in
learners.

The EEG is simulated, unless a folder of recordings is given. The trial is always planted: the arms
and the outcome are made up here, and the drug's effect follows each subject's relative theta power.
That favours band power, and the results say nothing about any real treatment.
"""

import argparse

import numpy as np
from econml.dml import CausalForestDML
from econml.dr import DRLearner
from scipy import stats
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from ressm_features import BandPower, RESSMFeatures, read_cohort, simulate_cohort
from ressm_pipelines import SHORT_CHAINS, EconML, compare, make_features

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", help="recordings, with a participants.tsv")
parser.add_argument("--column", help="a column of that table to compare with the EEG")
parser.add_argument("--repeats", type=int, default=1, help="of the cross-validation")
options = parser.parse_args()
rng = np.random.default_rng(0)

if options.folder:
    cohort, n_states = read_cohort(options.folder), 5
else:
    cohort, n_states = simulate_cohort(100, 8, 8, n_states=2, random_state=0)[0], 2
if options.column is None:
    cohort["blood_marker"] = rng.normal(size=len(cohort))  # unrelated to anything
column = options.column or "blood_marker"
if column not in cohort:
    parser.error(f"The table has no column {column!r}. Choose among {list(cohort)[1:]}.")

# Plant a trial. The effect has a mean of 1 and an SD of 4 points, and the noise an SD of 3.
n = len(cohort)
theta = np.asarray(BandPower(["theta"]).fit_transform(cohort["eeg"])).mean(axis=1)
cohort["true_effect"] = 1 + 4 * stats.norm.ppf(stats.rankdata(theta) / (n + 1))
cohort["baseline"] = rng.normal(20, 4, n).round()
cohort["arm"] = rng.permutation(np.resize(["drug", "placebo"], n))
benefit = cohort["true_effect"] * (cohort["arm"] == "drug")
cohort["improvement"] = 0.4 * cohort["baseline"] + benefit + rng.normal(0, 3, n)

# The arms are randomised, so their shares are the right model of the treatment.
ridge, shares = RidgeCV(np.logspace(0, 5, 11)), DummyClassifier()
ressm = RESSMFeatures(n_states, random_state=0, **SHORT_CHAINS)

print("1. RESSM features and econml's causal forest in a Pipeline")
train, test = train_test_split(cohort, test_size=0.25, stratify=cohort["arm"], random_state=0)
forest = CausalForestDML(model_y=ridge, model_t=shares, discrete_treatment=True)
pipeline = make_pipeline(
    make_features(ressm, covariates=["baseline"]),
    EconML(forest, control="placebo", random_state=0),
).fit(train, train[["improvement", "arm"]])
effects = test[["true_effect"]].assign(predicted=pipeline.predict(test))
print(effects.head().round(1).to_string())
print(f"Their correlation in {len(test)} held-out subjects is {effects.corr().iloc[0, 1]:.2f}.")

print("\n2. Three biomarkers and six learners")
doubly_robust = DRLearner(model_regression=ridge, model_propensity=shares, model_final=ridge)
result = compare(
    cohort,
    "improvement",
    "arm",
    covariates=["baseline"],
    feature_sets={"RESSM": ressm, "band power": BandPower(), column: [column]},
    learners={
        "boosting": HistGradientBoostingRegressor(learning_rate=0.03, min_samples_leaf=10),
        "dr": EconML(doubly_robust),
    },
    control="placebo",
    propensity=0.5,
    higher_is_better=True,
    n_repeats=options.repeats,
    random_state=0,
)
print(result.verdict())
scores = result.scores.query("metric in ['r2', 'policy_value', 'ridge_policy_value']")
print(scores.pivot_table("value", ["metric", "model"], "features").round(2).to_string())
