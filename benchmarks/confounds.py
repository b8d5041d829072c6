"""Error rates of the checks for duplicates and confounds.

The duplicates are real EEG, altered here. The outcomes, acquisitions and confounds are simulated.
"""

import time
from collections.abc import Callable, Iterable
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import resample_poly

from ressm_features import Preparation, Recording, read_cohort
from ressm_features.recordings.duplicates import overlapping, signature
from ressm_features.recordings.recording import Provenance
from ressm_pipelines.significance.confounding import partial_confounder_test
from ressm_pipelines.study.confounds import check_acquisition
from ressm_pipelines.study.study import Roles, read_study

from .common import COHORTS, make_parser, read_labelled, repeat, show, show_rates

N_SUBJECTS, N_PERMUTATIONS = 60, 199
OUTCOMES = ("binary", "normal", "skewed")
CONFOUNDS = [
    *product(OUTCOMES, ("numbers", "labels")),
    ("normal", "curved"),
    ("normal", "unequal spread"),
]


def altered_copies(recording: Recording, rng: np.random.Generator) -> dict[str, Recording]:
    """Alter a recording at 125 Hz in several ways, and cut it into segments again."""
    x = np.concatenate(list(recording.data), axis=1)
    start = rng.integers(1, 1000)
    copies = {
        "rescaled, reordered and trimmed": -1e6 * x[::-1, start:],
        "trimmed between samples": resample_poly(x, 4, 1, axis=1)[:, 4 * start + 2 :: 4],
        "at 100 Hz": resample_poly(x[:, start:], 4, 5, axis=1),
        "rounded to a tenth of its SD": np.round(10 * x / x.std()),
        "4 s of it": x[:, start : start + 500],
        "noise of 30% of its SD": x + 0.3 * x.std() * rng.normal(size=x.shape),
        "without 3 channels": x[3:],
        "without half the channels": x[::2],
    }
    recordings = {}
    for name, copy in copies.items():
        rate = 100 if name == "at 100 Hz" else 125
        segments = copy[:, : copy.shape[1] // rate * rate].reshape(len(copy), -1, rate)
        recordings[name] = Recording(segments.swapaxes(0, 1), rate)
    return recordings


def duplicates(data: Path, rng: np.random.Generator) -> None:
    """Search all the real recordings together, and then for copies of every fourth."""
    columns = {n: read_labelled(data, n)[0]["eeg"] for n in COHORTS if n != "depression"}
    for task in ("closed", "open"):
        columns[f"depression, {task}"] = read_cohort(data / "depression", task=task)["eeg"]
    eeg, start = pd.concat(columns), time.process_time()
    signatures = [signature(each) for each in eeg]
    pairs = [(*eeg.index[i], *eeg.index[j]) for i, j in overlapping(signatures)]
    seconds = time.process_time() - start
    show(f"Duplicates among {len(eeg)} recordings, in {seconds:.1f} s of CPU", pd.DataFrame(pairs))
    found = [
        {
            name: bool(overlapping([signature(copy)], [own]))
            for name, copy in altered_copies(recording, rng).items()
        }
        for recording, own in zip(eeg.iloc[::4], signatures[::4], strict=True)
    ]
    show(f"Copies found, of {len(found)}", pd.DataFrame(found).sum())


def acquisition_is_named(shift: float, outcome: str, rng: np.random.Generator) -> bool:
    """Let six facts vary. The channel set shifts the outcome by `shift` standard deviations."""
    caps, eeg = rng.integers(2, size=N_SUBJECTS), []
    for cap in caps:
        record = Provenance(
            Preparation(), "", (), 0, 0, rng.poisson(2), 40,
            original_sfreq=rng.choice([250, 500, 1000], p=[0.6, 0.35, 0.05]),
            file_format=rng.choice(["edf", "bdf"], p=[0.9, 0.1]),
            seconds=rng.uniform(100, 300),
            channel_labels=("Fz", "Cz", "Pz")[cap:],
            line_noise_50=rng.lognormal(2, 2),
        )  # fmt: skip
        eeg.append(Recording(np.zeros((1, 1, 1)), 1, provenance=record))
    y = shift * (caps - 0.5) + rng.normal(size=N_SUBJECTS)
    cohort = pd.DataFrame({"eeg": eeg, "y": y > 0 if outcome == "binary" else y})
    study, _ = read_study(cohort, Roles(["y"], None, [], ["eeg"], None, []), None, True)
    table = check_acquisition(study, N_PERMUTATIONS)
    named = table.loc[table["p_adjusted"] <= 0.05, "variable"].tolist()
    return "channel set" in named if shift else bool(named)


def held_out_ridge(features: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Predict each of five folds from the others, with a penalty of 10."""
    predicted = np.empty(len(y))
    for test in np.array_split(np.arange(len(y)), 5):
        X, known = np.delete(features, test, axis=0), np.delete(y, test)
        centred = X - X.mean(axis=0)
        slopes = np.linalg.solve(centred.T @ centred + 10 * np.eye(X.shape[1]), centred.T @ known)
        predicted[test] = known.mean() + (features[test] - X.mean(axis=0)) @ slopes
    return predicted


def confound_is_named(leak: float, outcome: str, confound: str, rng: np.random.Generator) -> bool:
    """Relate the confound and the features to the outcome, and by `leak` to one another."""
    y = rng.normal(size=N_SUBJECTS)
    y = {"binary": np.sign(y), "normal": y, "skewed": np.exp(0.7 * y)}[outcome]
    own = rng.normal(size=N_SUBJECTS)
    spread = np.exp(0.7 * y) if "spread" in confound else np.ones(N_SUBJECTS)
    values = (y**2 if confound == "curved" else y) + spread * own
    column = (
        pd.qcut(pd.Series(values), 3, list("abc")) if confound == "labels" else pd.Series(values)
    )
    features = spread[:, None] * rng.normal(size=(N_SUBJECTS, 10))
    features[:, :3] += (y + leak * spread * own)[:, None]
    predicted = held_out_ridge(features, y)[:, None]
    return partial_confounder_test(y, predicted, column, N_PERMUTATIONS, rng)[1][0] <= 0.05


def rates(check: Callable[..., bool], cases: Iterable[tuple], trials: int) -> None:
    """Print how often a check names its variable. An effect gets a quarter as many studies."""
    rng, found = np.random.default_rng(0), {}  # one stream, so the studies run in turn
    for case in cases:
        seeds = range(max(trials // 4, 1) if case[0] else trials)
        found[case] = repeat(lambda _, *case: {"named": check(*case, rng)}, seeds, *case)
    show_rates(check.__name__.replace("_", " "), found)


if __name__ == "__main__":
    parser, parts = make_parser(__doc__, 400), ["acquisition", "confounds", "duplicates"]
    parser.add_argument("--parts", nargs="+", default=parts, choices=parts)
    args = parser.parse_args()
    if "acquisition" in args.parts:
        rates(acquisition_is_named, product([0, 1, 1.5], OUTCOMES[:2]), args.trials)
    if "confounds" in args.parts:
        rates(confound_is_named, [(k, *case) for k in (0, 0.4) for case in CONFOUNDS], args.trials)
    if "duplicates" in args.parts:
        duplicates(args.data, np.random.default_rng(0))
