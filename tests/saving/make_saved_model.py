"""Write the sample of the current file format: ``python tests/saving/make_saved_model.py``.

Run it when the format's version goes up. The samples of released versions must never be rewritten,
since they prove that users' files still load.
"""

import hashlib
import json
import warnings
from pathlib import Path

import mne
import numpy as np
import xarray as xr
from scipy.signal import lfilter

from ressm_features import Prior, RESSMFeatures, read_recording
from ressm_features.saving.container import FORMAT_VERSION

SAMPLES = Path(__file__).parent / "samples"
CHANNELS = ["Fz", "Cz", "Pz", "Oz", "C3"]


def simulated_raw(seed):
    """Two rhythms and noise. RandomState's numbers are the same in every release of NumPy."""
    rng = np.random.RandomState(seed)
    states = [lfilter([1], [1, -lag1, 0.8], rng.standard_normal(1000)) for lag1 in (1.5, 0.6)]
    maps = np.array([[2, 0], [0, 2], [-1, 1], [-1, -2], [0.5, -1]]) + rng.normal(0, 0.1, (5, 2))
    data = 1e-5 * (maps @ states + rng.standard_normal((5, 1000)))
    return mne.io.RawArray(data, mne.create_info(CHANNELS, 125, "eeg"), verbose="error")


def digests(value, name):
    """Digest every array, and spell out every other value, of a fitted attribute."""
    if isinstance(value, xr.Dataset):
        parts = {key: variable.values for key, variable in value.variables.items()}
    elif hasattr(value, "_asdict"):
        parts = value._asdict()
    elif hasattr(value, "to_dict"):
        parts = value.to_dict()
    elif isinstance(value, dict):
        parts = value
    else:
        text = repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)
        return {name: text if len(text) < 60 else hashlib.sha256(text.encode()).hexdigest()[:16]}
    return {k: v for key, part in parts.items() for k, v in digests(part, f"{name}.{key}").items()}


def main():
    warnings.simplefilter("ignore")
    cohort = [
        read_recording(simulated_raw(seed), subject=f"s{seed}", group=seed % 2, h_freq=40)
        for seed in range(6)
    ]
    model = RESSMFeatures(2, features="paper", prior=Prior(), n_draws=5, random_state=0)
    model.fit(cohort).set_params(n_draws=400).set_output(transform="pandas")
    SAMPLES.mkdir(exist_ok=True)
    model.save(SAMPLES / f"format-{FORMAT_VERSION}.nc")
    new = [read_recording(simulated_raw(99), preparation=model.preparation_)]
    expected = {
        "content": digests(vars(model), "model"),
        "features": model.transform(new).iloc[0].to_dict(),
        "std": model.transform_std(new).iloc[0].to_dict(),
    }
    (SAMPLES / f"format-{FORMAT_VERSION}.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
