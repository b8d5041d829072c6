"""Appendix C.3: how often Θ's columns have the true sign, with each stage on and off."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from ressm_features import RESSMFeatures
from ressm_features.model.fitting import run_chains, set_up, training_data
from ressm_features.model.settings import Run, check_settings
from ressm_features.sampler.chain import Map, State, Study
from ressm_features.sampler.simd import unpack

from ..common import show
from .replicates import control_group, run_replicates, study_parser, with_errors

N_STATES, N_WARMUP, N_DRAWS = 5, 40, 80
STAGES = {
    "both": (True, True),
    "start": (True, False),
    "track": (False, True),
    "neither": (False, False),
}


class Signs:
    """Watches a chain, and averages its draws of Θ and whether they point the true way."""

    def __init__(self, truth: dict[str, np.ndarray], *_: object) -> None:
        self.truth = truth  # by level, (..., Q, P) in the model's order of channels
        self.right = {level: np.zeros(N_STATES) for level in truth}
        self.means = {level: np.zeros_like(values) for level, values in truth.items()}

    def __call__(self, study: Study, state: State, draw: int, map_: Map) -> None:
        """Take in one draw."""
        count = len(study.signals[0].samples)
        drawn = {
            "subject": np.array([one.loadings for one in state.subjects]),
            "segment": np.vstack([unpack(one.segment_loadings, count) for one in state.subjects]),
        }
        for level, values in drawn.items():
            self.right[level] += (np.sum(values * self.truth[level], axis=2) >= 0).mean(axis=0)
            self.means[level] += values / N_DRAWS


def columns_of(truth: xr.Dataset, channels: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Lay the true Θ out as the sampler does."""
    return {
        level: truth[f"Theta_{level}"]
        .sel(channel=list(channels))
        .to_numpy()
        .reshape(-1, len(channels), N_STATES)
        .swapaxes(1, 2)
        for level in ("subject", "segment")
    }


def replicate(seed: int, stages: str) -> pd.DataFrame:
    """Return, by level and state, the percentage of right signs and the error of the mean."""
    eeg, truth = control_group(seed, N_STATES)
    settings = check_settings(
        RESSMFeatures(N_STATES, 2, anchors="first", scale=None, covariance="full")
    )
    setup = set_up(training_data(eeg, None, settings), settings)
    watch = partial(Signs, columns_of(truth, setup.frame.model_channels))
    _, (seen,) = run_chains(
        setup, Run(N_WARMUP, N_DRAWS, 1, seed, *STAGES[stages]), 1, False, watch
    )
    tables = [
        pd.DataFrame(
            {
                "level": level,
                "state": np.arange(1, N_STATES + 1),
                "right": 100 * seen.right[level] / N_DRAWS,
                "error": np.linalg.norm(seen.means[level] - values, axis=2).mean(axis=0),
            }
        )
        for level, values in seen.truth.items()
    ]
    return pd.concat(tables)


if __name__ == "__main__":
    table = run_replicates(replicate, study_parser(__doc__, 5).parse_args(), stages=list(STAGES))
    for column, title in [("right", "Right signs (%)"), ("error", "Error of the posterior mean")]:
        show(title, with_errors(table, ["stages", "level"], column))
        show("By state", with_errors(table, ["stages", "level", "state"], column)["mean"].unstack())
