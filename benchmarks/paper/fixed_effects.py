"""Appendix C.6: a model with one A and one Θ for each group, against ours."""

import numpy as np
import pandas as pd
import xarray as xr

from ressm_features import Prior, RESSMFeatures, simulate_cohort
from ressm_features.model.fitting import subject_start
from ressm_features.model.population import Frame
from ressm_features.sampler.frozen import run_subject
from ressm_features.sampler.parents import GroupLaw, SegmentPrior, make_parents
from ressm_features.sampler.schedule import make_schedule
from ressm_features.sampler.start import rotate_to_anchors, start_chain
from ressm_features.sampler.structures import free_entries, make_signal

from ..common import show
from .recovery import covered, rows
from .replicates import run_replicates, study_parser, with_errors

N_STATES, ORDER, N_CHANNELS = 2, 2, 20
N_WARMUP, N_DRAWS = 40, 160

# About that of the true states. A flat prior on the first m states shrinks Θ by about m/K, which
# would spoil this model's very short intervals even where it is the right one.
INITIAL_PRECISION = 0.45


def fit_fixed_effects(eeg: pd.Series, rng: np.random.Generator) -> xr.Dataset:
    """Sample one group as a single subject with a flat prior, whose segments cannot differ from it.

    The sweep integrates the segments out, or moves them along, so it mixes in this limit too.
    """
    names = eeg.iloc[0].ch_names
    frame = Frame(names, names, N_STATES, ORDER, 125.0, 1.0, False, False, True)
    channels = np.arange(N_CHANNELS)
    signal = make_signal(np.concatenate([recording.data for recording in eeg]), channels)
    count = len(signal.samples)
    sizes = ORDER * N_STATES**2, free_entries(N_STATES, N_CHANNELS).sum()
    laws = [GroupLaw(np.zeros(n), 1e-6 * np.eye(n), 1e10 * np.eye(n)) for n in sizes]
    noise = SegmentPrior(Prior.noise_shape, Prior.noise_scale, INITIAL_PRECISION)
    parents = make_parents(*laws, noise, (N_STATES, N_CHANNELS), [count])[count]
    start = rotate_to_anchors(subject_start(signal, N_STATES, ORDER, "group")[0], channels)
    subject = start_chain(start, count, 0, 1, rng)
    trace = run_subject(signal, subject, parents, make_schedule(N_WARMUP, N_DRAWS), rng)
    draws = {
        "A_group": (("draw", "lag", "state", "source"), frame.dynamics(trace.dynamics)),
        "Theta_group": (("draw", "channel", "state"), frame.loadings(trace.loadings)),
    }
    return xr.Dataset(draws).expand_dims("chain")


def replicate(seed: int, model: str, effects: str) -> pd.DataFrame:
    """Fit two groups of 50. Without any effects in the data, the fixed model is the right one."""
    names = [
        f"{what}_{level}_sd"
        for what in ("dynamics", "loadings")
        for level in ("subject", "segment")
    ]
    spreads = dict.fromkeys(names, 0.0) if effects == "absent" else {}
    cohort, truth = simulate_cohort(
        100, 30, N_CHANNELS, label_groups=True, random_state=seed, **spreads
    )
    if model == "fixed effects":
        rng = np.random.default_rng(seed)
        groups = [fit_fixed_effects(eeg, rng) for _, eeg in cohort.groupby("group")["eeg"]]
        posterior = xr.concat(groups, "group").assign_coords(truth["A_group"].coords)
    else:
        ours = RESSMFeatures(N_STATES, ORDER, anchors="first", n_chains=1, random_state=seed)
        posterior = ours.fit(cohort["eeg"]).posterior_
    parts = [
        rows(f"coverage, {name}", covered(posterior[name], truth[name]))
        for name in ("A_group", "Theta_group")
    ]
    found = rows("absent differences found", 1 - covered(posterior["A_group"].diff("group"), 0.0))
    return pd.concat([*parts, found[found["state"] != found["source"]]])


if __name__ == "__main__":
    options = study_parser(__doc__, 10).parse_args()
    tables = [
        run_replicates(replicate, options, model=["RESSM", "fixed effects"], effects=["present"]),
        run_replicates(replicate, options, model=["fixed effects"], effects=["absent"]),
    ]
    show("Group level", with_errors(pd.concat(tables), ["effects", "model", "measure"]))
