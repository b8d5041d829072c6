"""How far features of real EEG move with the units and the channels' order, and with the seed."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from ressm_features import Recording, RESSMFeatures, read_cohort

from .common import make_parser, show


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


if __name__ == "__main__":
    folder = make_parser(__doc__).parse_args().data / "arithmetic_rest"
    show("Change of the default features, in posterior SDs", changes(read_cohort(folder)["eeg"]))
