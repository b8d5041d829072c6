"""The split-half reliability of each family, which needs no labels."""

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

from .common import COHORTS, make_parser, read_labelled, show

MODELS = {
    "sampler": lambda _: RESSMFeatures(features="full", n_draws=160, n_jobs=-1, random_state=0),
    "band-power": lambda _: BandPower(),
    "riemann": lambda _: FilterBankRiemann(),
    "full-rank": lambda _: FullRankFeatures(),
    "markers": lambda eeg: SpectralMarkers(SpectralMarkers().available_markers(eeg)),
}


def icc(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return each column's one-way intraclass correlation, ICC(1,1), across the subjects."""
    between = 2 * ((first + second) / 2).var(axis=0, ddof=1)
    within = np.mean((first - second) ** 2, axis=0) / 2
    return (between - within) / (between + within)


def halves(eeg: pd.Series) -> tuple[list[Recording], list[Recording]]:
    """Split each recording into its earlier and its later segments."""
    early = [each.replace(data=each.data[: each.n_segments // 2]) for each in eeg]
    late = [each.replace(data=each.data[each.n_segments // 2 :]) for each in eeg]
    return early, late


def reliability(name: str, eeg: pd.Series) -> pd.Series:
    """Fit to the first halves, score both, and give each marker's ICC or each family's median."""
    model, (early, late) = MODELS[name](eeg), halves(eeg)
    if name == "full-rank":  # its first half has any odd segment
        early, late = (
            [each.replace(data=np.array_split(each.data, 2)[half]) for each in eeg]
            for half in (0, 1)
        )
    values = pd.Series(icc(model.fit(early).transform(early), model.transform(late)))
    if name in ("sampler", "full-rank"):
        return values.groupby(model.describe_features()["family"].to_numpy(), sort=False).median()
    return (
        values.set_axis(model.get_feature_names_out())
        if name == "markers"
        else values.agg(["median"])
    )


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("cohorts", nargs="*", default=COHORTS)
    parser.add_argument("--sets", nargs="+", default=MODELS, choices=MODELS)
    args = parser.parse_args()
    for name in args.cohorts:
        eeg = read_labelled(args.data, name)[0]["eeg"]
        show(f"{name}: ICC", pd.concat({k: reliability(k, eeg) for k in args.sets}), 2)
