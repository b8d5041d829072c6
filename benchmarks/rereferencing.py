"""How alike B_in and B_out are in real EEG, and how far the features depend on the reference."""

import numpy as np
import pandas as pd

from ressm_features import Recording, RESSMFeatures
from ressm_pipelines import SHORT_CHAINS

from .common import make_parser, read_labelled, show
from .reliability import family_columns


def referenced(recording: Recording, channels: list[str]) -> Recording:
    """Subtract the mean of some channels from all."""
    rows = [recording.ch_names.index(name) for name in channels]
    return recording.replace(data=recording.data - recording.data[:, rows].mean(1, keepdims=True))


def features(eeg: list[Recording], seed: int = 0) -> dict[str, pd.DataFrame]:
    """Return each family's table of subjects by columns."""
    model = RESSMFeatures(n_jobs=-1, random_state=seed, **SHORT_CHAINS)
    table = model.set_output(transform="pandas").fit_transform(eeg)
    return {family: table[names] for family, names in family_columns(model).items()}


def correlation(first: pd.DataFrame, second: pd.DataFrame) -> float:
    """Return the median over columns of the correlation across subjects."""
    return float(np.median(first.corrwith(second.set_axis(first.columns, axis=1))))


if __name__ == "__main__":
    eeg = list(read_labelled(make_parser(__doc__).parse_args().data, "schizophrenia")[0]["eeg"])
    base = features(eeg)
    print(f"B_in with B_out: {correlation(base['B_in'], base['B_out']):.3f}")
    variants = {"another seed": features(eeg, seed=1)}
    for pair in (["T7", "T8"], ["C3", "C4"]):
        variants[" and ".join(pair)] = features([referenced(each, pair) for each in eeg])
    rows = {
        name: {family: correlation(base[family], other[family]) for family in base}
        for name, other in variants.items()
    }
    show("Correlation with the features under the average reference", pd.DataFrame(rows), 2)
