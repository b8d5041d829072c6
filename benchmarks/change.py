"""The level and power of the prognosis test of a change, if the drug moves EEG and outcome.

Each simulated trial has 80 subjects and 10 features. The drug shifts the features and the outcome
by one standard deviation, and makes both noisier. A planted link ties the outcome to one feature's
change.
"""

import numpy as np
import pandas as pd
from sklearn.preprocessing import FunctionTransformer

from ressm_features import Recording
from ressm_pipelines import compare

from .common import make_parser, repeat, show_rates


def features(recordings: pd.Series) -> np.ndarray:
    """Return the numbers that stand for each subject's EEG."""
    return np.array([each.data.ravel() for each in recordings])


def study(seed: int, link: float, n: int = 80) -> dict[str, bool]:
    """Simulate one trial, and test whether the change predicts its outcome."""
    rng = np.random.default_rng(seed)
    arm, before = rng.permutation(n) % 2, rng.normal(size=(n, 10))
    spread = 1 + arm / 2
    change = spread[:, None] * rng.normal(size=(n, 10))
    outcome = arm + link * change[:, 0] + spread * rng.normal(size=n)
    weeks = {"week0": before, "week1": before + change + arm[:, None]}
    cells = {k: [Recording(row[None, :, None], 1) for row in v] for k, v in weeks.items()}
    tests = compare(
        pd.DataFrame({"y": outcome, "arm": arm, **cells}), "y", "arm",
        feature_sets={"EEG": FunctionTransformer(features)}, eeg=list(weeks), baseline_eeg="week0",
        n_repeats=0, n_permutations=199, random_state=seed, verbose=False,
    ).tests  # fmt: skip
    row = tests.query("features == 'EEG change' and question == 'prognosis'")
    return {"rejected": row["p_value"].item() <= 0.05}


if __name__ == "__main__":
    args = make_parser(__doc__, 300).parse_args()
    seeds = {0.0: range(args.trials), 0.5: range(max(args.trials // 6, 1))}
    cases = {link: repeat(study, own, link, n_jobs=args.n_jobs) for link, own in seeds.items()}
    show_rates("By planted slope", cases)
