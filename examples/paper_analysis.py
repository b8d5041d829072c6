"""Run the analysis of the paper's section 5 on a simulated trial, with eyes open and closed.

By default everything is tiny, to show the steps in seconds, and the numbers mean nothing. With
--full the trial has the paper's size and the chains its length. The EEG comes from the model, and
both the groups' difference and the treatment's effect are planted in A. That favours RESSM by
construction, and says nothing about any real trial. With files, begin instead with
``read_cohort(folder, preparation=Preparation.preset("paper"), conditions=...)``.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from ressm_features import (
    BandPower,
    RESSMFeatures,
    contrast,
    convergence_table,
    plots,
    select_model,
    simulate_cohort,
    state_correlations,
)
from ressm_pipelines import CausalForest, compare

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--full", action="store_true", help="use the paper's sizes")
parser.add_argument("--output", type=Path, default="paper_analysis", help="folder for the figures")
options = parser.parse_args()
options.output.mkdir(parents=True, exist_ok=True)

if options.full:
    sizes, shape, n_states, candidates = [75, 53, 10, 9], (40, 54), 5, [2, 3, 4, 5, 6]
    chains = {"n_warmup": 3000, "n_draws": 700, "thin": 10, "n_chains": 1}
    validation = {"n_splits": 5, "n_repeats": 10, "n_imputations": 5}
    outcomes = ["response", "remission", "improvement"]
else:
    sizes, shape, n_states, candidates = [20, 16, 4, 4], (4, 8), 2, [1, 2]
    chains = {"n_warmup": 10, "n_draws": 40, "thin": 1, "n_chains": 1, "check_convergence": False}
    validation = {"n_splits": 2, "n_repeats": 2, "forest": CausalForest(n_estimators=16)}
    outcomes = ["response"]
settings = {"prior": "paper", "anchors": "first", "n_jobs": -1, "random_state": 0} | chains

# Patients and controls at two sites. The controls' states are more persistent.
groups = ["patient 1", "patient 2", "control 1", "control 2"]
dynamics = np.multiply.outer([0.5, 0.5, 0.6, 0.6], np.eye(n_states)[None])
cohort, truth = simulate_cohort(sizes, *shape, n_states, 1, dynamics=dynamics, random_state=0)
cohort = cohort.rename(columns={"eeg": "open"}).assign(group=np.repeat(groups, sizes))

# With closed eyes everybody keeps their own dynamics, and their maps are stronger.
own = {"dynamics": truth["A_subject"], "loadings": 1.3 * truth["Theta_subject"]}
alike = {"dynamics_subject_sd": 0, "loadings_subject_sd": 0}
closed, _ = simulate_cohort([1] * len(cohort), *shape, n_states, 1, random_state=1, **own, **alike)
cohort["closed"] = closed["eeg"].to_numpy()

# The patients are randomised. The drug's effect follows the first state's persistence.
rng, n = np.random.default_rng(0), sum(sizes[:2])
trial = cohort[:n].assign(
    age=rng.integers(18, 66, n),
    sex=rng.choice(["female", "male"], n),
    education=rng.normal(15, 2.5, n).round(),
    baseline=rng.normal(19, 3, n).round(),
    chronic=rng.integers(2, size=n),
    duration=np.where(rng.random(n) < 0.1, np.nan, rng.gamma(2, 8, n)),
    arm=rng.permutation(np.resize(["drug", "placebo"], n)),
)
effect = 1 + 40 * (truth["A_subject"][:n, 0, 0, 0].to_numpy() - 0.5)
gain = 0.45 * trial["baseline"] + (trial["arm"] == "drug") * effect + rng.normal(0, 4, n)
trial["improvement"] = gain.clip(upper=trial["baseline"])
trial["response"] = (gain >= trial["baseline"] / 2).astype(int)
trial["remission"] = (trial["baseline"] - gain <= 7).astype(int)

print("1. The number of states, by cDIC, with eyes open")
eeg = [r.replace(group=group) for r, group in zip(cohort["open"], cohort["group"], strict=True)]
selection = select_model(eeg, candidates, 1, criterion="cDIC", refit=False, **settings)
model = RESSMFeatures(n_states, 1, **settings).fit(eeg)  # the paper, too, fixes Q by judgement
print(selection, convergence_table(model, max_entries=20).round(2).to_string(), sep="\n\n")

print("\n2. Correlations between the states of orders 1 and 2")
longer = RESSMFeatures(n_states, 2, **settings).fit(eeg)
correlations = state_correlations(model, longer, eeg, refresh=False)["correlation"]
print(correlations.quantile([0.025, 0.975]).round(4).to_string())

print("\n3. Controls minus patients: entries whose interval excludes zero")
overall = dict(zip(groups, [-0.5, -0.5, 0.5, 0.5], strict=True))
contrasts = {f"site {site}": {f"control {site}": 1, f"patient {site}": -1} for site in "12"}
for name, weights in (contrasts | {"both sites": overall}).items():
    for parameter, adjust in [("A", "none"), ("Theta", "bonferroni")]:
        found = contrast(model, weights, parameter, adjust=adjust)["significant"]
        print(f"{name:12}{parameter:7}{found.sum()} of {len(found)} (adjustment: {adjust})")

figure = plt.figure(figsize=(21, 17), layout="constrained")
top, rest = figure.subfigures(2, height_ratios=[1, 6])
plots.plot_maps(model, ax=top.subplots(1, n_states))
axes = iter(rest.subplots(4, 3).flat)
plots.plot_criteria(selection, ax=next(axes))
plots.plot_dynamics(model, entries="diagonal", ax=next(axes))
plots.plot_contrast(model, overall, ax=next(axes))
plots.plot_connectivity(model, ax=next(axes))
plots.plot_connectivity_contrast(model, overall, ax=next(axes))
plots.plot_graph(model, threshold=0.05, ax=next(axes))
plots.plot_segments(model, ax=next(axes))
plots.plot_row_norms(model, ax=next(axes))
plots.plot_autocorrelation(model, ax=next(axes))
plots.plot_traces(model, ax=next(axes))
plots.plot_traces(model, subjects=cohort.index[:3], ax=next(axes))
plots.plot_traces(model, recording=eeg[0], ax=next(axes))
figure.savefig(options.output / "model.png", dpi=60)

print("\n4. Table 1: means over the repeats, and then their SDs")
ressm = RESSMFeatures(n_states, 1, features="paper", **settings)
result = compare(
    trial,
    outcomes,
    "arm",
    ["age", "sex", "education", "baseline", "chronic", "duration"],
    {"RESSM": ressm, "band power": BandPower(), "clinical": None},
    refit="once",
    eeg=["open", "closed"],
    control="placebo",
    propensity=0.5,
    higher_is_better=True,
    n_jobs=-1,
    random_state=0,
    **validation,
)
for table in (result.summary(), result.summary_sd()):
    print(table.T.query("metric in ['transformed_rmse', 'auc', 'r2']").round(3), end="\n\n")
print(result.verdict())

print("\n5. The forest's most important features, and the policy tree, for response")
chosen = "features == 'RESSM' and model == 'causal_forest' and outcome == 'response'"
print(result.importances.query(chosen)[["feature", "importance"]][:10].to_string(index=False))
print(result.policies["RESSM", "response"].rule())
