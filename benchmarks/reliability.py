"""The split-half reliability of each family, which needs no labels."""

from copy import copy

import numpy as np
import pandas as pd

from ressm_features import (
    BandPower,
    FilterBankRiemann,
    FullRankFeatures,
    Recording,
    RESSMFeatures,
    SpectralMarkers,
)
from ressm_features.model.families import resolve_families

from .common import COHORTS, make_parser, read_labelled, show


def icc(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return each column's one-way intraclass correlation, ICC(1,1), across the subjects."""
    between = 2 * ((first + second) / 2).var(axis=0, ddof=1)
    within = np.mean((first - second) ** 2, axis=0) / 2
    return (between - within) / (between + within)


def family_columns(model: RESSMFeatures) -> dict[str, np.ndarray]:
    """Return the names of the features in each family of a fitted model's set."""
    return {
        family: copy(model).set_params(features=family).get_feature_names_out()
        for family in resolve_families(model.features)
    }


def by_family(model: RESSMFeatures, values: np.ndarray) -> dict[str, float]:
    """Take the median of each family's share of values that follow the model's features."""
    named = pd.Series(values, model.get_feature_names_out())
    return {family: named[names].median() for family, names in family_columns(model).items()}


def full_rank(eeg: pd.Series) -> pd.DataFrame:
    """Score both halves by each full-rank family, and then only the first 8 s of each half."""
    columns = {}
    for label, count in (
        ("halves", None),
        ("8 s", round(8 * eeg.iloc[0].sfreq / eeg.iloc[0].n_times)),
    ):
        early, late = (
            [each.replace(data=np.array_split(each.data, 2)[half][:count]) for each in eeg]
            for half in (0, 1)
        )
        for shrink in (True, False):
            model = FullRankFeatures(shrink=shrink)
            values = pd.Series(icc(model.fit_transform(early), model.transform(late)))
            families = model.describe_features()["family"].to_numpy()
            columns[label, f"{shrink=}"] = values.groupby(families, sort=False).median()
    return pd.DataFrame(columns)


def halves(eeg: pd.Series) -> tuple[list[Recording], list[Recording]]:
    """Split each recording into its earlier and its later segments."""
    early = [each.replace(data=each.data[: each.n_segments // 2]) for each in eeg]
    late = [each.replace(data=each.data[each.n_segments // 2 :]) for each in eeg]
    return early, late


def markers(eeg: pd.Series) -> pd.Series:
    """Give the reliability of each classical marker that the cap allows."""
    early, late = halves(eeg)
    model = SpectralMarkers(SpectralMarkers().available_markers(eeg)).fit(early)
    values = icc(model.transform(early), model.transform(late))
    return pd.Series(values, model.get_feature_names_out())


def study(eeg: pd.Series) -> pd.Series:
    """Fit to the first halves of the recordings, and score both halves."""
    early, late = halves(eeg)
    model = RESSMFeatures(features="full", n_jobs=-1, random_state=0).fit(early)
    medians = by_family(model, icc(model.transform(early), model.transform(late)))
    for name, baseline in {"band power": BandPower(), "Riemann": FilterBankRiemann()}.items():
        medians[name] = np.median(icc(baseline.fit_transform(early), baseline.transform(late)))
    return pd.Series(medians)


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("cohorts", nargs="*", default=COHORTS)
    studies = {"markers": markers, "full-rank": full_rank, "sampler": study}
    parser.add_argument("--sets", nargs="+", default=studies, choices=studies)
    options = parser.parse_args()
    for name in options.cohorts:
        eeg = read_labelled(options.data, name)[0]["eeg"]
        for label in options.sets:
            show(f"{name}: ICC ({label})", studies[label](eeg), 2)
