"""Write samples of this format: ``python tests/pipelines/predictor/make_saved_predictor.py``.

Run it when the format's version goes up. The samples of released versions must never be rewritten,
since they prove that users' files still load.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from ressm_features import BandPower, FilterBankRiemann, FullRankFeatures, Recording, RESSMFeatures
from ressm_features.saving.container import PREDICTOR
from ressm_pipelines import fit_predictor

SAMPLES = Path(__file__).parent / "samples"


def trial(n, seed):
    """A rhythm's strength sets the effect. RandomState's numbers are the same in every NumPy."""
    rng = np.random.RandomState(seed)
    strength, age = rng.uniform(0.3, 1.7, n), rng.uniform(20, 60, n).round()
    eeg = []
    for own in strength:
        rhythm = lfilter([0.3], [1, -1.6, 0.85], rng.standard_normal((4, 1, 200)))
        data = own * rhythm * [[1], [0.5], [-1]] + rng.standard_normal((4, 3, 200))
        eeg.append(Recording(1e-5 * data, 100, ["Fz", "Cz", "Pz"]))
    treated = np.arange(n) % 2
    score = (age - 40) / 5 + 8 * treated * (strength - 1) + rng.standard_normal(n)
    table = {
        "eeg": eeg,
        "age": age,
        "sex": rng.choice(["F", "M"], n),
        "site": np.where(np.arange(n) < n / 2, "north", "south"),
        "arm": np.where(treated, "drug", "placebo"),
        "score": score,
        "response": np.where(score > 0, "yes", "no"),
        "true_effect": 8 * (strength - 1),
    }
    return pd.DataFrame(table, index=[f"sub-{k:03}" for k in range(n)])


def main():
    ressm = RESSMFeatures(1, features=["paper", "log_power"], n_warmup=30, n_draws=300)
    SAMPLES.mkdir(exist_ok=True)
    for name, outcome, features in [
        ("band-power", "response", BandPower()),
        ("riemann", "score", FilterBankRiemann(["alpha"])),
        ("full-rank", "score", FullRankFeatures("log_power")),
        ("ressm", "score", ressm),
    ]:
        predictor = fit_predictor(
            trial(30, 0), outcome, "arm", ["age", "sex"], features,
            site="site", control="placebo", higher_is_better=True, random_state=0,
        )  # fmt: skip
        if name == "band-power":
            predictor = predictor.recalibrate(trial(8, 2))
        path = SAMPLES / f"format-{PREDICTOR.version}-{name}.nc"
        predictor.save(path)
        predictor.predict(trial(3, 1)).to_csv(path.with_suffix(".csv"))


if __name__ == "__main__":
    main()
