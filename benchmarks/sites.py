"""What re-centring gains at a site left out, how far it hides the site, and its false claims.

Three public cohorts with the same 19 channels stand for three sites. Every outcome is simulated.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from pyriemann.tangentspace import TangentSpace
from scipy.linalg import helmert
from scipy.signal import butter, sosfiltfilt
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics import balanced_accuracy_score, r2_score
from sklearn.model_selection import StratifiedKFold
from sklearn.svm import SVC

from ressm_features import FullRankFeatures
from ressm_pipelines import BlockRidge, make_features
from ressm_pipelines.comparison.cross_validation import assign_folds
from ressm_pipelines.comparison.full_sample import run_tests
from ressm_pipelines.design.columns import describe_columns, feature_columns, labelled
from ressm_pipelines.design.sites import site_columns
from ressm_pipelines.study.study import Roles, read_study

from .common import make_parser, rate_with_error, read_labelled, show
from .false_claims import N_PERMUTATIONS, simulated_sets

SITES = ("dementia", "depression", "arithmetic_rest")
BANDS = ((1, 4), (4, 8), (8, 13), (13, 30))
#: The sites' sizes, and what the outcome is like.
NULLS = {
    "continuous": (40, 25, 15, 10),
    "binary": (40, 25, 15, 10),
    "continuous, its variance by site too": (40, 25, 15, 10),
    "trial, the effect and allocation by site too": (40, 25, 15, 10),
    "binary, small sites": (5,) * 12,
}


def read_sites(data: Path) -> pd.DataFrame:
    """Pool the three cohorts."""
    cohorts = [read_labelled(data, name)[0][["eeg"]].assign(site=name) for name in SITES]
    return pd.concat(cohorts, ignore_index=True)


def band_covariances(eeg: pd.Series) -> np.ndarray:
    """Return (subject, band, channel, channel), with the channels in one order."""
    found = []
    for each in eeg:
        data = each.data[:, [each.ch_names.index(name) for name in eeg.iloc[0].ch_names]]
        filters = [butter(4, band, "bandpass", fs=each.sfreq, output="sos") for band in BANDS]
        found.append([np.cov(np.hstack(sosfiltfilt(sos, data))) for sos in filters])
    return np.array(found)


def tangents(covariances: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Map each band to the tangent space at the geometric mean of the rows `reference`."""
    basis = helmert(covariances.shape[-1])  # the average reference leaves one dimension fewer
    bands = (basis @ covariances @ basis.T).swapaxes(0, 1)
    return np.hstack([TangentSpace().fit(band[reference]).transform(band) for band in bands])


def full_rank(eeg: pd.Series, train: np.ndarray) -> pd.DataFrame:
    """Give everybody's features, from a fit on the training rows."""
    model = FullRankFeatures().fit(eeg[train])
    columns = feature_columns(model, model.get_feature_names_out(), "eeg", "")
    return labelled(np.asarray(model.transform(eeg)), columns, eeg.index)


def matrices(
    features: pd.DataFrame, site: pd.Series, train: np.ndarray, method: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the training and held-out matrices. Re-scaling is not in the library."""
    values = features.to_numpy().copy()
    for label in site.unique() if "scaled" in method else ():
        rows = (site == label).to_numpy()
        spread = values[rows & train if (rows & train).any() else rows].std(axis=0)
        if "one factor" in method:
            spread = np.sqrt(np.mean((spread / features.to_numpy()[train].std(axis=0)) ** 2))
        values[rows] /= spread
    table = labelled(values, describe_columns(features), features.index).assign(site=site)
    names = list(features.columns)
    design = make_features("precomputed", [], names, site=None if method == "as it is" else "site")
    return design.fit_transform(table[train]), design.transform(table[~train])


def variants(
    cohort: pd.DataFrame, covariances: np.ndarray, train: np.ndarray
) -> Iterator[tuple[tuple[str, str], tuple[pd.DataFrame, pd.DataFrame]]]:
    """Yield each way of aligning the sites, with its two matrices."""
    site, features = cohort["site"], full_rank(cohort["eeg"], train)
    for method in ("as it is", "re-centred", "re-scaled, one factor", "re-scaled, each feature"):
        yield ("full rank", method), matrices(features, site, train, method)
    pooled = tangents(covariances, train)
    exact = np.empty_like(pooled)
    for label in SITES:
        rows = (site == label).to_numpy()
        exact[rows] = tangents(covariances, rows & train if (rows & train).any() else rows)[rows]
    for name, values, method in [
        ("as it is", pooled, "as it is"),
        ("re-centred", pooled, "re-centred"),
        ("whitened by the site's mean", exact, "re-centred"),
    ]:
        table = pd.DataFrame(values).add_prefix("x")
        yield ("covariances", name), matrices(table, site, train, method)


def planted(site: pd.Series, covariances: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """Let one random channel's log power in one band explain half of each outcome's variance."""
    rng = np.random.default_rng(0)
    powers = np.log(np.diagonal(covariances, axis1=2, axis2=3)).reshape(len(site), -1)
    raw = pd.DataFrame(powers[:, rng.choice(powers.shape[1], count, replace=False)])
    within, noise = raw - raw.groupby(site).transform("mean"), rng.normal(size=raw.shape)
    signals = {"equipment": within, "people": raw - raw.mean()}  # why the sites' means differ
    return {name: (x / within.std()).to_numpy() + noise for name, x in signals.items()}


def gains(cohort: pd.DataFrame, covariances: np.ndarray, count: int) -> None:
    """Show the scores at each site left out, and the cost of centring it on few subjects."""
    outcomes, rows, few = planted(cohort["site"], covariances, count), [], []
    rng = np.random.default_rng(1)
    for label in SITES:
        train = (cohort["site"] != label).to_numpy()
        for key, (known, new) in variants(cohort, covariances, train):
            for cause in outcomes if key[1] in ("as it is", "re-centred") else ["equipment"]:
                for y in outcomes[cause].T:
                    guess = BlockRidge().fit(known, y[train]).predict(new)
                    correlation = np.corrcoef(y[~train], guess)[0, 1]
                    rows.append((cause, *key, label, r2_score(y[~train], guess), correlation))
                    if (cause, *key) == ("equipment", "full rank", "re-centred"):
                        for size in (2, 5, 10, 20):  # ridge is linear, so centre its predictions
                            shifts = rng.choice(guess - guess.mean(), (200, size)).mean(axis=1)
                            few.append((size, np.mean(shifts**2) / y[~train].var()))
    keys = ["sites differ by", "features", "method"]
    table = pd.DataFrame(rows, columns=[*keys, "site", "r2", "correlation"])
    show("R² at the site left out", table.pivot_table("r2", keys, "site", margins=True)[:-1], 2)
    show("Correlation there", table.groupby(keys)["correlation"].mean(), 2)
    lost = pd.DataFrame(few, columns=["subjects", "R² lost"]).groupby("subjects").mean()
    show("Centring the new site on a few subjects", lost)


def hiding(cohort: pd.DataFrame, covariances: np.ndarray) -> None:
    """Show how well classifiers tell the held-out subjects' sites."""
    classifiers = {
        "ridge": RidgeClassifier(alpha=100, class_weight="balanced"),
        "RBF SVM": SVC(class_weight="balanced"),
        "forest": RandomForestClassifier(100, class_weight="balanced", random_state=0),
    }
    site, rows = cohort["site"], []
    for indices, _ in StratifiedKFold(5, shuffle=True, random_state=0).split(site, site):
        train = np.isin(np.arange(len(site)), indices)
        for key, (known, new) in variants(cohort, covariances, train):
            eeg = ~site_columns(describe_columns(known))
            for name, classifier in classifiers.items():
                guess = classifier.fit(known.to_numpy()[:, eeg], site[train]).predict(
                    new.to_numpy()[:, eeg]
                )
                rows.append((*key, name, balanced_accuracy_score(site[~train], guess)))
    table = pd.DataFrame(rows, columns=["features", "method", "classifier", "accuracy"])
    accuracy = table.pivot_table("accuracy", ["features", "method"], "classifier", sort=False)
    show("Balanced accuracy for the site; chance is 0.33", accuracy, 2)


def null_study(null: str, seed: int) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Draw sites that differ in the outcome, and in every feature's mean and variance."""
    rng, sizes = np.random.default_rng([seed, list(NULLS).index(null)]), NULLS[null]
    site = np.repeat(np.arange(len(sizes)), sizes)
    level = rng.permutation(np.linspace(-1, 1, len(sizes)))[site]
    arm = rng.random(len(site)) < 0.5 + 0.2 * level
    y = level + rng.normal(size=len(site)) * 2 ** (level * ("variance" in null))
    y = y > 0 if "binary" in null else y + ("trial" in null) * arm * level
    sets = {}
    for name, features in simulated_sets(len(site), rng).items():
        shifts, scales = rng.normal(size=(2, len(sizes), features.shape[1]))[:, site]
        values = features.to_numpy() * 2 ** (level[:, None] + scales / 3) + 2 * shifts
        sets[name] = labelled(values, describe_columns(features), features.index)
    return pd.DataFrame({"y": y, "arm": arm, "site": site, "eeg": 0}), sets


def claims(null: str, seed: int, site: str | None, n_permutations: int) -> bool:
    """Say whether one study makes a false claim."""
    table, sets = null_study(null, seed)
    roles = Roles(["y"], "arm" if "trial" in null else None, [], ["eeg"], None, [], site=site)
    study, _ = read_study(table, roles, None, True)
    features, weights = {k: {"eeg": own} for k, own in sets.items()}, dict.fromkeys(sets, 0.5)
    tests, _ = run_tests(
        study, features, weights, None, n_permutations, seed, with_detectable=False
    )
    return bool((tests["p_adjusted"] <= 0.05).any())


def bias(seed: int) -> float:
    """Correlate held-out predictions with an outcome of pure noise, at 12 sites of 5 subjects."""
    table, sets = null_study("binary, small sites", seed)
    y, site = np.random.default_rng(seed).normal(size=len(table)), table["site"]
    roles = Roles(["y"], None, [], [], None, [], site="site")
    folds = assign_folds(read_study(table.assign(y=y), roles, None, True)[0], 5, 1, seed)[:, 0]
    table, found = sets["narrow"].assign(site=site), []
    design = make_features("precomputed", [], list(sets["narrow"]), site="site")
    for fold in range(5):
        test = folds == fold
        model = BlockRidge().fit(design.fit_transform(table[~test]), y[~test])
        found.append(np.corrcoef(model.predict(design.transform(table[test])), y[test])[0, 1])
    return float(np.mean(found))


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("part", choices=["gains", "hiding", "claims"])
    parser.add_argument("--outcomes", type=int, default=10)
    parser.add_argument("--studies", type=int, default=400)
    parser.add_argument("--nulls", nargs="+", default=NULLS, choices=NULLS, metavar="NULL")
    parser.add_argument("--n-permutations", type=int, default=N_PERMUTATIONS)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.part == "claims":
        for null in args.nulls:
            rates = {
                name: rate_with_error(
                    [claims(null, seed, site, args.n_permutations) for seed in range(count)]
                )
                for name, site, count in [("site=", "site", args.studies), ("without", None, 40)]
            }
            show(f"False claims: {null}", pd.Series(rates))
        show(
            "Held-out correlation with noise", pd.Series(map(bias, range(100))).agg(["mean", "sem"])
        )
    else:
        cohort = read_sites(args.data)
        covariances = band_covariances(cohort["eeg"])
        if args.part == "gains":
            gains(cohort, covariances, args.outcomes)
        else:
            hiding(cohort, covariances)
