"""Cross-validate a ridge classifier on RESSM features and on band power.

With no arguments it uses a simulated cohort. That is drawn from the model itself, so it shows the
workflow and says nothing about real EEG. For a study of your own with a two-class outcome:

    python examples/ridge_vs_band_power.py FOLDER --outcome diagnosis
"""

import argparse
import sys

import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeClassifierCV
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ressm_features import BandPower, RESSMFeatures, read_cohort, simulate_cohort

N_FOLDS = 5


def simulated_study() -> pd.DataFrame:
    """Simulate two groups whose two latent rhythms differ a little in frequency and damping."""
    dynamics = [
        [np.diag([0.90, 0.85]), np.diag([-0.55, -0.50])],
        [np.diag([1.00, 1.00]), np.diag([-0.60, -0.60])],
    ]
    cohort, _ = simulate_cohort(60, n_segments=8, n_channels=16, dynamics=dynamics, random_state=0)
    return cohort


def two_classes(cohort: pd.DataFrame, column: str) -> pd.Series:
    """Return the outcome, or say why it cannot be cross-validated."""
    if column == "eeg" or column not in cohort:
        columns = ", ".join(cohort.columns[1:]) or "none; give a --table"
        raise ValueError(f"--outcome must name a column of the table (columns: {columns}).")
    outcome = cohort[column]
    if outcome.isna().any():
        missing = ", ".join(outcome.index[outcome.isna()])
        raise ValueError(f"Column {column} is empty for {missing}. Fill it in or remove them.")
    counts = outcome.value_counts()
    if len(counts) != 2 or counts.min() < N_FOLDS:
        raise ValueError(
            f"Column {column} has {len(counts)} classes, the smallest of {counts.min()} subjects. "
            f"Choose a column with two classes of at least {N_FOLDS}."
        )
    return outcome.astype(str)


def compare(eeg: pd.Series, outcome: pd.Series, n_states: int) -> None:
    """Print each feature set's AUC. Every step, the RESSM too, is fitted within each fold."""
    feature_sets = {
        "band power": BandPower(),
        "RESSM": RESSMFeatures(n_states=n_states, n_jobs=-1, random_state=0),
    }
    folds = StratifiedKFold(N_FOLDS, shuffle=True, random_state=0)
    print(f"{'features':<12}{'mean AUC':<10}by fold", flush=True)
    for name, features in feature_sets.items():
        ridge = RidgeClassifierCV(alphas=np.logspace(-1, 4, 11))
        pipeline = make_pipeline(features, StandardScaler(), ridge)
        auc = cross_val_score(
            pipeline, eeg, outcome, cv=folds, scoring="roc_auc", error_score="raise"
        )
        print(f"{name:<12}{auc.mean():<10.2f}{' '.join(f'{a:.2f}' for a in auc)}", flush=True)


def main() -> None:
    """Run the comparison that the command line asks for."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", nargs="?", help="one EEG file per subject")
    parser.add_argument("--table", help="CSV or TSV (default: FOLDER/participants.tsv)")
    parser.add_argument("--outcome", help="the table's column to predict")
    args = parser.parse_args()
    if args.folder is None and (args.table or args.outcome):
        parser.error("--table and --outcome need a folder")

    if args.folder is None:
        cohort, column, n_states, source = simulated_study(), "group", 2, "simulated data"
    else:
        cohort = read_cohort(args.folder, args.table, verbose=True)
        column, n_states, source = args.outcome, 5, args.folder
    outcome = two_classes(cohort, column)
    print(f"Predicting {column} for {len(cohort)} subjects ({source}), {N_FOLDS} folds.\n")
    compare(cohort["eeg"], outcome, n_states)


if __name__ == "__main__":
    try:
        main()
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")
