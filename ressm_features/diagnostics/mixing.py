"""R-hat, effective sample size and Monte Carlo error, as a table."""

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from .._utils.parameters import check_count
from ..inference.summaries import entries, labelled
from ..model.convergence import MAX_RHAT, MIN_DRAWS, ess, rhat
from ..model.transformer import RESSMFeatures

_PLACES = ("group", "subject", "lag", "channel", "state", "source")


def convergence_table(
    model: RESSMFeatures, *, by_entry: bool = False, max_entries: int | None = 500
) -> pd.DataFrame:
    """Tabulate rank-normalised split R-hat, effective sample sizes and Monte Carlo error.

    Parameters
    ----------
    model : RESSMFeatures
        A fitted model.
    by_entry : bool, default=False
        Give a row for each entry, instead of one for each variable of ``posterior_``.
    max_entries : int or None, default=500
        If a variable has more free entries than this, a random sample of this size is checked,
        since each entry takes one or two milliseconds. With None, all entries are checked.

    Returns
    -------
    DataFrame
        By default, each row describes a variable. It gives the number of free ``entries`` and the
        number ``checked``; the median and maximum R-hat, and the proportion above 1.05; the median
        and minimum bulk effective sample size (ESS); the median tail ESS; and the median of
        ``mcse / sd``. With ``by_entry=True``, each row gives an entry's indices, ``mean``, ``sd``,
        ``rhat``, ``ess_bulk``, ``ess_tail`` and ``mcse``, which is the Monte Carlo standard error
        of the mean.
    """
    check_is_fitted(model)
    if max_entries is not None:
        check_count("max_entries", max_entries, 1)
    if (n_draws := model.posterior_.sizes["draw"]) < MIN_DRAWS:
        raise ValueError(
            f"{n_draws} draws are too few to assess convergence. Raise `n_draws` to at "
            f"least {MIN_DRAWS}."
        )
    tables = {str(name): _entries(draws, max_entries) for name, draws in model.posterior_.items()}
    if not by_entry:
        return pd.DataFrame(
            [{"variable": name} | _overview(*each) for name, each in tables.items()]
        )
    joined = pd.concat(labelled(table, "variable", name) for name, (table, _) in tables.items())
    order = dict.fromkeys(["variable", *_PLACES, *joined])
    whole = dict.fromkeys(["lag", "state", "source"], "Int64")
    return joined[list(order)].astype(whole).reset_index(drop=True)


def _entries(draws: xr.DataArray, max_entries: int | None) -> tuple[pd.DataFrame, int]:
    """Return the diagnostics of a sample of a variable's free entries, and how many there are."""
    from arviz_stats.base import array_stats

    values = draws.to_numpy().reshape(*draws.shape[:2], -1)
    free = np.flatnonzero(values[0, 0])
    chosen = np.sort(np.random.default_rng(0).permutation(free)[:max_entries])
    values, axes = values[..., chosen], {"chain_axis": 0, "draw_axis": 1}
    columns = {
        "mean": values.mean(axis=(0, 1)),
        "sd": values.std(axis=(0, 1), ddof=1),
        "rhat": rhat(values),
        "ess_bulk": ess(values),
        "ess_tail": array_stats.ess(values, method="tail", prob=(0.05, 0.95), **axes),
        "mcse": array_stats.mcse(values, method="mean", **axes),
    }
    return entries(draws).iloc[chosen].assign(**columns), len(free)


def _overview(table: pd.DataFrame, n_entries: int) -> dict[str, float]:
    return {
        "entries": n_entries,
        "checked": len(table),
        "rhat_median": table["rhat"].median(),
        "rhat_max": table["rhat"].max(),
        "share_rhat_high": (table["rhat"] > MAX_RHAT).mean(),
        "ess_median": table["ess_bulk"].median(),
        "ess_min": table["ess_bulk"].min(),
        "ess_tail_median": table["ess_tail"].median(),
        "mcse_over_sd": (table["mcse"] / table["sd"]).median(),
    }
