"""The default feature sets, and the share of the error rate that each set gets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ressm_features import BandPower, FilterBankRiemann, RESSMFeatures
from ressm_features._utils.messages import arg, argument_error, listing
from ressm_features.recordings.bands import BANDS, band_edges, within
from ressm_features.recordings.inputs import as_recordings

from .feature_sets import SHORT_CHAINS

PRIMARY = "predictive"
PRIMARY_SHARE = 0.8

#: Beyond this many channels, Riemann's mean takes minutes in every fold.
RIEMANN_COMPONENTS = 64


def baselines() -> dict[str, Any]:
    """Return the paper's baseline and the two stronger ones, by name."""
    return {
        "band power": BandPower(),
        "log power": BandPower(tuple(BANDS), relative=False, log=True),
        "Riemann": FilterBankRiemann(tuple(BANDS), tol=0.1),
    }


def default_feature_sets(*, covariates: bool, eeg: bool, refit: str) -> dict[str, Any]:
    """Return the default sets, as far as the cohort has the columns for them."""
    sets: dict[str, Any] = {"covariates": None} if covariates else {}
    if eeg:
        chains = SHORT_CHAINS if refit == "fold" else {}
        sets |= {"band power": None, "RESSM": RESSMFeatures(**chains)}  # the paper's come first
        sets |= baselines() | {PRIMARY: RESSMFeatures(features="predictive", **chains)}
    return sets


def adapt_baselines(sets: Mapping[str, Any], eeg: pd.DataFrame) -> tuple[dict[str, Any], list[str]]:
    """Suit the `baselines` among `sets` to the recordings, and say what was changed.

    Bands end at half the sampling rate, and those that hold no frequency of the spectrum are left
    out. A set of which nothing would remain is left to raise its own error.
    """
    adapted, notes = dict(sets), []
    recordings = [each for column in eeg for each in as_recordings(eeg[column]).recordings]
    shapes = {(each.sfreq, each.n_times) for each in recordings}
    for name in (name for name in baselines() if name in sets):
        model = adapted[name] = clone(sets[name])
        # As in the transformers: Welch's window fits the shortest segment, and Riemann takes all.
        spectra = [
            np.fft.rfftfreq(min(n, max(round(model.window_seconds * rate), 1)), 1 / rate)
            if isinstance(model, BandPower)
            else np.fft.rfftfreq(n, 1 / rate)
            for rate, n in shapes
        ]
        top, wanted = min(rate for rate, _ in shapes) / 2, band_edges(model.bands)
        cut = {band: (low, min(high, top)) for band, (low, high) in wanted.items()}
        bands = {
            b: edges for b, edges in cut.items() if all(within(f, edges).any() for f in spectra)
        }
        changes = [
            f"{band} ends at {top:g} Hz" if band in bands else f"{band} is left out"
            for band in wanted
            if bands.get(band) != wanted[band]
        ]
        if bands and changes:
            model.set_params(bands=bands)
        if bands and isinstance(model, BandPower) and model.relative and model.total[1] > top:
            model.set_params(total=(model.total[0], top))
            changes.append(f"the total ends at {top:g} Hz")
        if bands and changes:
            notes.append(
                f'In "{name}", {listing(changes)}, because the sampling rate or the length of the '
                "segments allows no more."
            )
        n_channels = max(len(each.ch_names) for each in recordings)
        if isinstance(model, FilterBankRiemann) and n_channels > RIEMANN_COMPONENTS:
            model.set_params(max_components=RIEMANN_COMPONENTS)
            notes.append(
                f'To save time, "{name}" takes the first {RIEMANN_COMPONENTS} principal components '
                f"of the {n_channels} channels."
            )
    return adapted, notes


def error_shares(sets: Mapping[str, Any], primary: str | None) -> dict[str, float]:
    """Return each set's weight in the tests. Only their ratios count."""
    if primary is None:
        return dict.fromkeys(sets, 1.0)
    tested = [name for name, each in sets.items() if each is not None] or list(sets)
    if primary not in tested:
        raise argument_error(
            f"{arg('primary')}={primary!r} is not a feature set that is tested. Choose among "
            f"{listing(map(repr, tested))}."
        )
    rest = (1 - PRIMARY_SHARE) / max(len(tested) - 1, 1)
    return dict.fromkeys(sets, rest) | {primary: PRIMARY_SHARE}
