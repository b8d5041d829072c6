"""The default chains against long ones: processor time, and agreement in every family."""

import time

import pandas as pd

from ressm_features import RESSMFeatures

from .common import COHORTS, make_parser, paper_cohort, read_labelled, show


def timed(model: RESSMFeatures, eeg: pd.Series) -> tuple[pd.DataFrame, float]:
    """Return the features, and the processor time of ``fit_transform``."""
    start = time.process_time()
    return model.set_output(transform="pandas").fit_transform(eeg), time.process_time() - start


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("cohorts", nargs="*", default=COHORTS, help='or "paper", a simulated one')
    options, rows = parser.parse_args(), {}
    for name in options.cohorts:
        eeg = (paper_cohort() if name == "paper" else read_labelled(options.data, name)[0])["eeg"]
        RESSMFeatures().fit_transform(eeg[:3])  # which loads the compiled code
        short, seconds = timed(model := RESSMFeatures(random_state=1), eeg)
        long, long_seconds = timed(RESSMFeatures(n_draws=160, random_state=0), eeg)
        agreement = short.corrwith(long).groupby(model.describe_features()["family"], sort=False)
        rows[name] = {"seconds": seconds, "long chains": long_seconds, **agreement.median()}
        show("Processor time, and median correlations with long chains", pd.DataFrame(rows).T)
