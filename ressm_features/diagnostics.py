"""Whether a fit can be trusted: its chains, and how well it describes each subject."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import periodogram
from sklearn.utils.validation import check_is_fitted

from ._utils.parameters import check_count
from .inference.summaries import entries, labelled
from .model.convergence import MAX_RHAT, MIN_DRAWS, ess, rhat
from .model.derived import companion, state_spectrum
from .model.misfit import Profile, misfit_limits, profile_of
from .model.population import Frame, SubjectDraws, at_posterior_means
from .model.transformer import RESSMFeatures
from .recordings.inputs import channel_rows
from .recordings.recording import Recording
from .sampler.likelihood import seen_samples, smooth
from .sampler.simd import Array, unpack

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


def spectra(
    model: RESSMFeatures, X: Any, *, by_channel: bool = False, refresh: bool = True
) -> pd.DataFrame:
    """Compare each subject's power spectral density with the one that the model implies.

    Parameters
    ----------
    model, X, refresh
        As for `subject_diagnostics`.
    by_channel : bool, default=False
        Give each channel's spectrum, instead of the mean over channels.

    Returns
    -------
    DataFrame
        The columns are ``subject``, ``group``, ``frequency`` (Hz), ``observed`` and ``model``. The
        last two are one-sided densities in squared units per hertz, averaged over segments.
        ``observed`` is estimated from Hann-windowed periodograms, and ``model`` is computed from
        the posterior means of the segments' parameters.
    """
    summary = _by_channel if by_channel else _over_channels
    return pd.concat(model.summarise_subjects(X, summary, refresh=refresh), ignore_index=True)


def _by_channel(frame: Frame, draws: SubjectDraws, recording: Recording) -> pd.DataFrame:
    rows = np.asarray(channel_rows(recording, frame.ch_names, str(recording.subject)))
    samples = recording.data[:, rows]
    frequencies, observed = periodogram(samples.astype(float), frame.sfreq, "hann", detrend=False)
    inner = (frequencies > 0) & (frequencies < frame.sfreq / 2)  # those that have a mirror image
    frequencies, observed = frequencies[inner], observed.mean(axis=0)[:, inner]
    states = state_spectrum(draws.segment_dynamics, frequencies / frame.sfreq).real
    maps = draws.segment_loadings[:, None]
    noise = draws.noise_var.mean() * np.sum(frame.noise_axes(recording, rows) ** 2, axis=1)
    implied = np.sum((maps @ states) * maps, axis=-1).mean(axis=0).T + noise[:, None]
    count = observed.size
    return pd.DataFrame(
        {
            "subject": [recording.subject] * count,
            "group": [recording.group] * count,
            "channel": np.repeat(frame.ch_names, len(frequencies)),
            "frequency": np.tile(frequencies, len(frame.ch_names)),
            "observed": observed.ravel(),
            "model": 2 * implied.ravel() / frame.sfreq,
        }
    )


def _over_channels(frame: Frame, draws: SubjectDraws, recording: Recording) -> pd.DataFrame:
    table = _by_channel(frame, draws, recording).drop(columns="channel")
    how = {"subject": "first", "group": "first", "observed": "mean", "model": "mean"}
    return table.groupby("frequency", as_index=False).agg(how)[table.columns]


def subject_diagnostics(model: RESSMFeatures, X: Any, *, refresh: bool = True) -> pd.DataFrame:
    """Check how well the model fits each subject, whether a training subject or a new one.

    Parameters
    ----------
    model : RESSMFeatures
        A fitted model.
    X : list, Series, one-column DataFrame or 4-D array
        The recordings, in any form that ``transform`` accepts.
    refresh : bool, default=True
        If True, each subject's parameters are sampled as in ``transform``. If False, the posterior
        draws from ``fit`` are used. That needs no sampling, but `X` must hold training subjects.

    Returns
    -------
    DataFrame
        One row for each subject, with these diagnostics.

        ``variance_explained``
            The proportion of the EEG's sum of squares that Θx explains, where x holds the smoothed
            states.
        ``radius``, ``unstable_segments``, ``unstable``
            The spectral radius of the subject's posterior mean A, which is the largest modulus of
            its poles; the number of segments whose own radius is 1 or more; and whether the radius
            of the subject or of any segment is 1 or more.
        ``rhat``
            The median R-hat over the entries of the subject's A. A high value suggests a multimodal
            posterior.
        ``misfit_dynamics``, ``misfit_maps``, ``misfit_amplitude``, ``misfit_noise``, ``misfit``
            Four measures of the subject's distance from the training subjects, each scaled so that
            its limit is 1. ``misfit`` says whether any of them exceeds 1, in which case
            ``transform`` issues a warning.
    """
    rows, profiles = zip(*model.summarise_subjects(X, _check, refresh=refresh), strict=True)
    table = pd.DataFrame(rows)
    scores = misfit_limits(model.posterior_).scores(profiles)
    table = table.join(scores.add_prefix("misfit_")).assign(misfit=(scores > 1).any(axis=1))
    return table.set_index("subject")


def _check(
    frame: Frame, draws: SubjectDraws, recording: Recording
) -> tuple[dict[str, Any], Profile]:
    (signal, subject), profile = at_posterior_means(frame, draws, recording), profile_of(draws)
    maps = unpack(subject.segment_loadings, recording.n_segments).swapaxes(1, 2)
    samples = seen_samples(signal)
    residuals = samples - maps @ smooth(signal, subject)[0]
    radius = float(_radius(profile.dynamics))
    n_unstable = int(np.sum(_radius(draws.segment_dynamics) >= 1))
    row = {
        "subject": recording.subject,
        "group": recording.group,
        "segments": recording.n_segments,
        "variance_explained": 1 - np.sum(residuals**2) / np.sum(samples**2),
        "radius": radius,
        "unstable_segments": n_unstable,
        "unstable": radius >= 1 or n_unstable > 0,
        "rhat": np.median(rhat(draws.dynamics)) if draws.dynamics.shape[1] >= MIN_DRAWS else np.nan,
    }
    return row, profile


def _radius(dynamics: Array) -> Array:
    return np.abs(np.linalg.eigvals(companion(dynamics))).max(axis=-1)
