"""Find who benefits from treatment in a simulated trial, where alpha power modifies the effect."""

import numpy as np
import pandas as pd

from ressm_pipelines import CausalForest, heterogeneity_test

rng = np.random.default_rng(0)
n = 300
X = pd.DataFrame(rng.normal(size=(n, 4)), columns=["severity", "alpha_Pz", "theta_Fz", "beta_Cz"])
arm = rng.choice(["drug", "placebo"], n)
effect = 2 + 3 * X["alpha_Pz"]
improvement = 8 + 2 * X["severity"] + (arm == "drug") * effect + rng.normal(scale=3, size=n)
y = pd.DataFrame({"improvement": improvement, "arm": arm})

forest = CausalForest(control="placebo", propensity=0.5, random_state=0).fit(X[5:], y[5:])
print(f"Average effect: {forest.average_effect_:.2f} (SE {forest.average_effect_se_:.2f})")
print(f"Heterogeneity: p = {heterogeneity_test(forest, X, y, random_state=0).p_value:.2g}\n")
print(forest.importances_.round(2).to_string())

lower, upper = forest.predict_interval(X[:5])
new = {"true effect": effect[:5], "CATE": forest.predict(X[:5]), "lower": lower, "upper": upper}
print(f"\nFive held-out subjects\n{pd.DataFrame(new).round(1)}")
