"""Draw the documentation's figures from a simulated cohort, into the folder that is given."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from ressm_features import RESSMFeatures, plots, select_model, simulate_cohort, spectra

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)
plt.rcParams.update({"figure.constrained_layout.use": True, "savefig.dpi": 90})
plt.rcParams["savefig.bbox"] = "tight"

# The groups differ in one thing: the first state's effect on itself at lag 1.
dynamics = np.tile(np.array([1.0, -0.6])[:, None, None] * np.eye(3), (2, 1, 1, 1))
dynamics[1, 0, 0, 0] = 0.75
cohort, _ = simulate_cohort(40, 15, 61, 3, dynamics=dynamics, label_groups=True, random_state=0)
eeg, difference = cohort["eeg"], {"group2": 1, "group1": -1}
model = RESSMFeatures(3, anchors="first", n_jobs=-1, random_state=0).fit(eeg)

figure = plt.figure(figsize=(10, 5.6))
top, bottom = figure.subfigures(2)
plots.plot_maps(model, ax=top.subplots(1, 3))
left, right = bottom.subplots(1, 2, width_ratios=[2, 3])
plots.plot_dynamics(model, entries="diagonal", ax=left)
plots.plot_contrast(model, difference, adjust="simultaneous", ax=right)
figure.savefig(folder / "groups.png")

figure, (left, right) = plt.subplots(1, 2, figsize=(13, 7), width_ratios=[4, 3])
plots.plot_connectivity(model, "group1", ax=left)
plots.plot_graph(model, "group1", ax=right)
figure.savefig(folder / "connectivity.png")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4))
plots.plot_segments(model, ax=left)
plots.plot_spectra(spectra(model, eeg, refresh=False), ax=right)
figure.savefig(folder / "subjects.png")

short = {"n_chains": 1, "n_warmup": 20, "n_draws": 20, "check_convergence": False}
selection = select_model(eeg[:12], [2, 3, 4], [1, 2], n_jobs=-1, random_state=0, **short)
figure, axes = plt.subplots(1, 2, figsize=(9, 3.3))
for criterion, ax in zip(["held_out", "cDIC"], axes, strict=True):
    plots.plot_criteria(selection, criterion, ax=ax)
figure.savefig(folder / "criteria.png")
