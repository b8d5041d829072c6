"""Real EEG with no real difference: the schizophrenia cohort's controls, split at random."""

from pathlib import Path

import numpy as np
import pandas as pd

from ressm_features import RESSMFeatures, read_cohort

from ..common import show
from .recovery import covered
from .replicates import run_replicates, study_parser, with_errors


def replicate(seed: int, data: Path) -> pd.DataFrame:
    """Say which 95% intervals for the difference in A exclude zero."""
    cohort = read_cohort(data / "schizophrenia")
    controls = cohort.loc[cohort["diagnosis"] == "control", "eeg"]
    # Not the splits of default_rng(seed), on which the adaptive prior was worked out.
    halves = np.random.default_rng([seed, 1]).permutation(len(controls)) % 2
    eeg = [recording.replace(group=half) for recording, half in zip(controls, halves, strict=True)]
    difference = RESSMFeatures(random_state=seed).fit(eeg).posterior_["A_group"].diff("group")
    return (1 - covered(difference, 0.0)).to_dataframe("value").reset_index()


if __name__ == "__main__":
    options = study_parser(__doc__, 20).parse_args()
    table = run_replicates(replicate, options, data=[options.data])
    table["entries"] = np.where(table["state"] == table["source"], "diagonal", "off the diagonal")
    both = pd.concat([table.assign(entries="all"), table])
    print(f"{table.groupby('seed')['warned'].any().sum()} fits warned")
    show("Intervals that exclude zero", with_errors(both, ["entries"]))
