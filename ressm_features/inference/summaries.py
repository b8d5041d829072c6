"""A fit's draws at every level, their means and intervals, and the latent time courses."""

from collections.abc import Iterable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri
from scipy.stats import pearsonr
from sklearn.utils.validation import check_is_fitted

from .._utils.words import listing
from ..model.derived import connectivity
from ..model.population import Frame, SubjectDraws, at_posterior_means
from ..model.settings import LEAST_FOR_INTERVALS, LONG_CHAINS
from ..model.transformer import RESSMFeatures
from ..recordings.recording import Recording
from ..sampler.likelihood import smooth
from ..sampler.simd import Array

#: Each parameter's axes. In A and B, an entry is the effect of ``source`` on the axis before it.
AXES = {
    "A": ("lag", "state", "source"),
    "Theta": ("channel", "state"),
    "B": ("lag", "target", "source"),
    "theta_norm": ("channel",),
}
DRAWS = ("chain", "draw")


def check_choice(name: str, value: Any, choices: Iterable[Any]) -> None:
    """Refuse a value that is not among the choices."""
    if value not in (choices := list(choices)):
        raise ValueError(f"{name} must be one of {listing(choices, 20)}, not {value!r}.")


def check_prob(prob: Any) -> None:
    """Refuse what cannot be an interval's probability."""
    if not (isinstance(prob, Real) and 0 < float(prob) < 1):
        raise ValueError(f"prob must lie between 0 and 1, such as 0.95, not {prob!r}.")


def members(model: RESSMFeatures, level: str, names: Any = None) -> list[Any]:
    """Return the labels in ``posterior_`` of the named subjects or groups, by default of all."""
    check_is_fitted(model)
    labels = model.posterior_[level].to_numpy().tolist()
    if names is None:
        return labels
    known = dict(zip(model.groups_, labels, strict=True)) if level == "group" else {}
    known |= {label: label for label in labels}
    wanted = list(names) if isinstance(names, list | np.ndarray | pd.Index | pd.Series) else [names]
    if unknown := [name for name in wanted if name not in known and str(name) not in known]:
        raise ValueError(
            f"The model has no {level} {listing(unknown)}. It has {listing(labels, 20)}."
        )
    if not wanted:
        raise ValueError(f"No {level} was named. The model has {listing(labels, 20)}.")
    return [known[name if name in known else str(name)] for name in wanted]


def draws_of(model: RESSMFeatures, parameter: str, level: str, label: Any = None) -> xr.DataArray:
    """Return one subject's or group's draws, or the population's, as (chain, draw, ...).

    The population is the groups' unweighted mean. ``posterior_`` also has the centre from which the
    groups were drawn, but a handful of groups leave that almost as vague as its prior.
    """
    check_is_fitted(model)
    stored = "group" if level == "population" else level
    pair = [model.posterior_[f"{symbol}_{stored}"] for symbol in ("A", "Theta")]
    if level == "population":
        return derive(parameter, *(each.mean("group") for each in pair))
    return derive(parameter, *(each.sel({level: label}, drop=True) for each in pair))


def derive(parameter: str, dynamics: xr.DataArray, loadings: xr.DataArray) -> xr.DataArray:
    """Compute a parameter from A and Θ, whose leading axes it keeps."""
    check_choice("parameter", parameter, AXES)
    if parameter == "B":
        values = connectivity(dynamics.to_numpy(), loadings.to_numpy())
        channels = loadings["channel"].to_numpy()
        coords = [dynamics[dim].to_numpy() for dim in dynamics.dims[:-2]]
        return xr.DataArray(
            values, [*coords, channels, channels], [*dynamics.dims[:-3], *AXES["B"]]
        )
    if parameter == "theta_norm":
        return (loadings**2).sum("state") ** 0.5
    return dynamics if parameter == "A" else loadings


def entries(values: xr.DataArray) -> pd.DataFrame:
    """Name the entries of one draw, in the order in which they are flattened."""
    dims = [str(dim) for dim in values.dims if dim not in DRAWS]
    if not dims:
        return pd.DataFrame(index=[0])
    index = pd.MultiIndex.from_product([values[dim].to_numpy() for dim in dims], names=dims)
    return index.to_frame(index=False)


def flat(draws: xr.DataArray) -> np.ndarray:
    """Return (draw, entry), with the chains end to end."""
    values = draws.to_numpy().reshape(draws.sizes["chain"] * draws.sizes["draw"], -1)
    if len(values) < LEAST_FOR_INTERVALS:
        raise ValueError(
            f"The fit kept {len(values)} draws, which are enough for the features but too few for "
            f"an interval. Fit the model again with `n_draws={LONG_CHAINS['n_draws']}`."
        )
    return values


def labelled(table: pd.DataFrame, column: str, label: Any) -> pd.DataFrame:
    """Put a constant column first."""
    return pd.concat([pd.DataFrame({column: [label] * len(table)}, table.index), table], axis=1)


LEVELS = ("population", "group", "subject", "segment")


def estimates(
    model: RESSMFeatures,
    parameter: str = "A",
    level: str = "group",
    *,
    names: Any = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """Summarise a parameter's posterior distribution, with one row for each entry.

    Parameters
    ----------
    model : RESSMFeatures
        A fitted model.
    parameter : {"A", "Theta", "B", "theta_norm"}, default="A"
        The dynamics A, the loadings Θ (the spatial maps), the connectivity B, or the norms of the
        rows of Θ. The last two are computed separately in each posterior draw.
    level : {"population", "group", "subject", "segment"}, default="group"
        The population is the unweighted mean of the groups. For segments, only posterior means are
        available, and B and the norms are computed from the posterior means of A and Θ.
    names : label or list of labels, optional
        The groups or subjects to include. By default, all are included.
    prob : float, default=0.95
        The probability of the equal-tailed credible interval.

    Returns
    -------
    DataFrame
        The columns give the group or subject, the entry's indices, the posterior ``mean`` and
        ``sd``, and the limits ``low`` and ``high`` of the interval. The last four are zero for the
        entries of Θ that the anchors fix.

    Examples
    --------
    >>> from ressm_features import simulate_cohort
    >>> cohort, _ = simulate_cohort(12, 8, n_channels=8, label_groups=True, random_state=0)
    >>> model = RESSMFeatures(n_states=2, random_state=0).fit(cohort["eeg"])
    >>> list(estimates(model, "A", "group"))
    ['group', 'lag', 'state', 'source', 'mean', 'sd', 'low', 'high']
    """
    check_choice("level", level, LEVELS)
    check_prob(prob)
    if level == "population":
        if names is not None:
            raise ValueError(
                'names selects groups or subjects. Leave it out, or set level="group".'
            )
        return _summary(model, parameter, level, None, prob)
    key = "group" if level == "group" else "subject"
    tables = []
    for label in members(model, key, names):  # one at a time: all subjects' draws of B are huge
        if level == "segment":
            table = _segment_means(model, parameter, label)
        else:
            table = _summary(model, parameter, level, label, prob)
        if key == "subject":
            group = model.posterior_["subject_group"].sel(subject=label).item()
            table = labelled(table, "group", group)
        tables.append(labelled(table, key, label))
    return pd.concat(tables, ignore_index=True)


def _summary(
    model: RESSMFeatures, parameter: str, level: str, label: Any, prob: float
) -> pd.DataFrame:
    draws = draws_of(model, parameter, level, label)
    values = flat(draws)
    # NumPy's default rule gives intervals that are too short by two draws' worth of probability.
    low, high = np.quantile(values, [(1 - prob) / 2, (1 + prob) / 2], axis=0, method="weibull")
    mean, sd = values.mean(axis=0), values.std(axis=0, ddof=1)
    return entries(draws).assign(mean=mean, sd=sd, low=low, high=high)


def _segment_means(model: RESSMFeatures, parameter: str, label: Any) -> pd.DataFrame:
    own = model.segments_.sel(subject=label, drop=True).dropna("segment")
    means = derive(parameter, own["A_segment"], own["Theta_segment"])
    return entries(means).assign(mean=means.to_numpy().ravel())


_N_PATHS = 100  # drawn for each segment, to measure the states' spread


def latent_states(model: RESSMFeatures, X: Any, *, prob: float = 0.95) -> pd.DataFrame:
    """Estimate the latent states at every time point, for training subjects or new subjects.

    Each subject's parameters are sampled as in ``transform``. The states are then smoothed with
    each segment's A, Θ and σ² fixed at their posterior means, so the intervals do not include the
    uncertainty of those parameters.

    Parameters
    ----------
    model : RESSMFeatures
        A fitted model.
    X : list, Series, one-column DataFrame or 4-D array
        The recordings, in any form that ``transform`` accepts. The result is long, so pass only the
        subjects that you need.
    prob : float, default=0.95
        The probability of the intervals.

    Returns
    -------
    DataFrame
        One row for each ``subject``, ``segment``, ``state`` and ``time``, which is in seconds from
        the start of the segment. The state's ``mean``, its ``sd`` and the limits ``low`` and
        ``high`` are on the scale on which the states' innovations have unit variance.
    """
    check_prob(prob)
    tables = model.summarise_subjects(X, partial(_time_courses, prob=prob))
    return pd.concat(tables, ignore_index=True)


def _time_courses(
    frame: Frame, draws: SubjectDraws, recording: Recording, prob: float
) -> pd.DataFrame:
    signal, subject = at_posterior_means(frame, draws, recording)
    means, _ = smooth(signal, subject)
    rng = np.random.default_rng(0)
    squares = sum((smooth(signal, subject, rng=rng)[0] - means) ** 2 for _ in range(_N_PATHS))
    mean, sd = means.ravel(), np.sqrt(np.ravel(squares) / _N_PATHS)
    reach = ndtri((1 + prob) / 2) * sd

    axes = {
        "segment": np.arange(recording.n_segments),
        "state": np.arange(1, frame.n_states + 1),
        "time": np.arange(recording.n_times) / frame.sfreq,
    }
    table = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    table = table.assign(mean=mean, sd=sd, low=mean - reach, high=mean + reach)
    return labelled(table, "subject", recording.subject)


def state_correlations(
    model: RESSMFeatures, other: RESSMFeatures, X: Any, *, refresh: bool = True
) -> pd.DataFrame:
    """Correlate the latent states that two models estimate from the same recordings.

    The paper's section 4.3 compares models of different orders in this way.

    Parameters
    ----------
    model, other : RESSMFeatures
        Fitted models with the same anchors, since the anchors define the states. If one model has
        more states, its first anchors must equal the other model's anchors, and its additional
        states are not compared.
    X : list, Series, one-column DataFrame or 4-D array
        The recordings, in any form that ``transform`` accepts.
    refresh : bool, default=True
        If True, each subject's parameters are sampled as in ``transform``. If False, the posterior
        draws from ``fit`` are used. That is quicker, but both models must have been fitted to these
        subjects.

    Returns
    -------
    DataFrame
        One row for each ``subject``, ``segment`` and ``state``. ``correlation`` is the Pearson
        correlation over time between the two models' posterior means of that state, as
        `latent_states` gives them.

    Examples
    --------
    >>> from ressm_features import simulate_cohort
    >>> eeg = simulate_cohort(12, 8, n_channels=8, random_state=0)[0]["eeg"]
    >>> fits = [RESSMFeatures(2, m, anchors="first", random_state=0).fit(eeg) for m in (2, 3)]
    >>> bool(state_correlations(*fits, eeg, refresh=False)["correlation"].median() > 0.99)
    True
    """
    count = min(len(model.anchors_), len(other.anchors_))
    if model.anchors_[:count] != other.anchors_[:count]:
        raise ValueError(
            f"The models' states differ, because one has the anchors {listing(model.anchors_)} "
            f"and the other {listing(other.anchors_)}. Fit both with the same anchors, such as "
            f"anchors={list(model.anchors_)}."
        )
    first, second = (
        each.summarise_subjects(X, _mean_states, refresh=refresh) for each in (model, other)
    )
    tables = []
    for (subject, ours), (_, theirs) in zip(first, second, strict=True):
        values = pearsonr(ours[:, :count], theirs[:, :count], axis=-1).statistic
        segment, state = np.indices(values.shape).reshape(2, -1)
        columns = {"segment": segment, "state": state + 1, "correlation": values.ravel()}
        tables.append(labelled(pd.DataFrame(columns), "subject", subject))
    return pd.concat(tables, ignore_index=True)


def _mean_states(frame: Frame, draws: SubjectDraws, recording: Recording) -> tuple[Any, Array]:
    return recording.subject, smooth(*at_posterior_means(frame, draws, recording))[0]
