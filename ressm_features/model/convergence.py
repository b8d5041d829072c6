"""Whether the chains can be trusted: rank-normalised R-hat and effective sample size."""

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.exceptions import ConvergenceWarning

from .._utils.messages import warn
from .._utils.words import listing
from ..sampler.simd import Array

MAX_RHAT = 1.05
MIN_ESS = 30.0  # Monte Carlo error then adds under 2% to a posterior SD
MIN_DRAWS = 8
HIGH_RHAT = 1.1  # for one subject's feature, since a few of thousands pass MAX_RHAT by chance
_MOST_SUBJECTS = 0.2  # the share in whom a feature's R-hat may be high
_SAMPLE = 120  # entries of a variable that the warning looks at; enough for a median


def rhat(draws: Array) -> Array:
    """Return rank-normalised split R-hat for (chain, draw, ...). A lone chain is cut in two."""
    from arviz_stats.base import array_stats

    if len(draws) == 1:
        half = draws.shape[1] // 2
        draws = np.concatenate([draws[:, :half], draws[:, -half:]])
    return np.asarray(array_stats.rhat(draws, chain_axis=0, draw_axis=1))


def ess(draws: Array) -> Array:
    """Return the bulk effective sample size for (chain, draw, ...)."""
    from arviz_stats.base import array_stats

    return np.asarray(array_stats.ess(draws, chain_axis=0, draw_axis=1, method="bulk"))


def split_rhat(draws: Array) -> Array:
    """Return plain split R-hat for (chain, draw, ...), which is quick enough for every entry."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    between = halves.mean(axis=1).var(axis=0, ddof=1)
    return np.sqrt((half - 1) / half + between / halves.var(axis=1, ddof=1).mean(axis=0))


def feature_rhats(posterior: xr.Dataset) -> pd.DataFrame:
    """Return the R-hat of the paper's features (columns) in every training subject (rows)."""
    columns = {}
    for family, name in [("A_mean", "A_subject"), ("A_sd", "A_sd_subject")]:
        rhats = split_rhat(np.diagonal(posterior[name].to_numpy(), axis1=-2, axis2=-1))
        for lag, state in np.ndindex(rhats.shape[1:]):
            columns[f"{family}_lag{lag + 1}_state{state + 1}"] = rhats[:, lag, state]
    loadings = posterior["Theta_subject"].to_numpy()
    rhats = split_rhat(np.sqrt(np.einsum("...q,...q->...", loadings, loadings)))
    for channel, own in zip(posterior["channel"].to_numpy(), rhats.T, strict=True):
        columns[f"theta_norm_{channel}"] = own
    return pd.DataFrame(columns, posterior["subject"].to_numpy())


def convergence_faults(posterior: xr.Dataset) -> list[str]:
    """Say where the typical entry of the subjects' or groups' A or Θ has mixed poorly.

    A median hides a few bad entries, so the features with a high R-hat are counted too.
    """
    n_chains, n_draws = posterior.sizes["chain"], posterior.sizes["draw"]
    faults = []
    if n_draws < MIN_DRAWS:
        faults.append(f"{n_draws} draws are too few to judge convergence")
    else:
        for name in ("A_subject", "Theta_subject", "A_group", "Theta_group"):
            draws = posterior[name].to_numpy().reshape(n_chains, n_draws, -1)
            free = np.flatnonzero(draws[0, 0])
            draws = draws[..., np.random.default_rng(0).permutation(free)[:_SAMPLE]]
            median_rhat, median_ess = np.median(rhat(draws)), np.median(ess(draws))
            if not (median_rhat <= MAX_RHAT and median_ess >= MIN_ESS):
                faults.append(f"{name} has median R-hat {median_rhat:.2f}, ESS {median_ess:.0f}")
        # Neither the feature A_sd nor any interval comes from the fit's draws of that quantity.
        shares = (feature_rhats(posterior).filter(regex="^(?!A_sd)") > HIGH_RHAT).mean()
        shares = shares.sort_values(ascending=False)
        if high := list(shares.index[shares > _MOST_SUBJECTS]):
            faults.append(
                f"R-hat is above {HIGH_RHAT} in over {_MOST_SUBJECTS:.0%} of the subjects for "
                f"{len(high)} of {len(shares)} features ({listing(high, 3)})"
            )
    return faults


def warn_if_unconverged(posterior: xr.Dataset, *, adaptive: bool) -> None:
    """Warn of any `convergence_faults`, and say what to do."""
    if faults := convergence_faults(posterior):
        n_draws = posterior.sizes["draw"]
        faster = ', `anchors="auto"` or `prior="adaptive"`, which mix faster'
        other = "" if adaptive else faster
        warn(
            f"The chains may not have converged: {'; '.join(faults)} (wanted: median R-hat at "
            f"most {MAX_RHAT}, ESS at least {MIN_ESS:.0f}). Raise `n_draws` (now {n_draws}) "
            f"and `n_warmup`, doubling both at first. If that does not help, try fewer "
            f"states (`n_states`){other}.",
            ConvergenceWarning,
            stacklevel=3,
        )
