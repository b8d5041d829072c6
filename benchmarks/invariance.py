"""How far features of real EEG move with the units, the channels' order and the reference."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from ressm_features import Recording, RESSMFeatures
from ressm_pipelines import SHORT_CHAINS

from .common import make_parser, read_labelled, show


def changes(eeg: Iterable[Recording], **settings: Any) -> pd.DataFrame:
    """Return the root mean square and the largest change, in posterior SDs."""

    def fit(recordings: Iterable[Recording], seed: int = 0) -> RESSMFeatures:
        model = RESSMFeatures(n_jobs=-1, random_state=seed, **settings)
        return model.set_output(transform="pandas").fit(recordings)

    model = fit(eeg)
    base, sd = model.transform(eeg), model.transform_std(eeg)
    large = [recording.replace(data=1e6 * recording.data) for recording in eeg]
    backwards = [r.replace(data=r.data[:, ::-1], ch_names=r.ch_names[::-1]) for r in eeg]
    units = [1e6 if name.startswith("theta") else 1 for name in base.columns]
    shifts = [12 if name.startswith("power") else 0 for name in base.columns]
    variants = {
        "rescaled": fit(large).transform(large) / units - shifts,
        "reordered": fit(backwards).transform(backwards),
        "another seed": fit(eeg, seed=1).transform(eeg),
    }
    moves = {name: ((table - base) / sd).abs().to_numpy() for name, table in variants.items()}
    rows = {name: ((z**2).mean() ** 0.5, z.max()) for name, z in moves.items()}
    return pd.DataFrame(rows, index=["rms", "largest"]).T


def referenced(recording: Recording, channels: list[str]) -> Recording:
    """Subtract the mean of some channels from all."""
    rows = [recording.ch_names.index(name) for name in channels]
    return recording.replace(data=recording.data - recording.data[:, rows].mean(1, keepdims=True))


def references(eeg: list[Recording]) -> pd.DataFrame:
    """Correlate the features with those under the average reference, as each family's median."""
    model = RESSMFeatures(n_jobs=-1, random_state=0, **SHORT_CHAINS).set_output(transform="pandas")
    base = model.fit_transform(eeg)
    variants = {
        " and ".join(pair): model.fit_transform([referenced(each, pair) for each in eeg])
        for pair in (["T7", "T8"], ["C3", "C4"])
    }
    variants["another seed"] = model.set_params(random_state=1).fit_transform(eeg)
    correlations = pd.DataFrame({name: base.corrwith(other) for name, other in variants.items()})
    return correlations.groupby(model.describe_features()["family"], sort=False).median()


if __name__ == "__main__":
    eeg = list(read_labelled(make_parser(__doc__).parse_args().data, "schizophrenia")[0]["eeg"])
    show("Correlation with the features under the average reference", references(eeg), 2)
    show("Change of the default features, in posterior SDs", changes(eeg[:20]))
