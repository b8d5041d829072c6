"""Learn whom to treat in a simulated trial, and value the rule on held-out subjects.

The drug lowers a depression score by 6 points for women over 45, and raises it by 2 for everyone
else. To add EEG, give make_features a transformer such as RESSMFeatures().
"""

import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from ressm_pipelines import PolicyTree, make_features

rng, n = np.random.default_rng(0), 400
trial = pd.DataFrame(
    {
        "age": rng.integers(18, 70, n),
        "sex": rng.choice(["F", "M"], n),
        "baseline": rng.normal(20, 4, n).round(),
        "arm": rng.choice(["drug", "placebo"], n),
    }
)
effect = np.where((trial["age"] > 45) & (trial["sex"] == "F"), -6, 2)
trial["score"] = 0.6 * trial["baseline"] + effect * (trial["arm"] == "drug") + rng.normal(0, 3, n)
train, test = train_test_split(trial, test_size=0.4, stratify=trial["arm"], random_state=0)

features = make_features(covariates=["age", "sex", "baseline"])
tree = PolicyTree(higher_is_better=False, control="placebo", propensity=0.5, random_state=0)
make_pipeline(features, tree).fit(train, train[["score", "arm"]])

print(tree.rule())
print("\nMean score of held-out subjects (simulated; lower is better):")
print(tree.evaluate(features.transform(test), test[["score", "arm"]]).round(2))
