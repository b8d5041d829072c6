"""Whether two models find the same latent time courses."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import pearsonr

from .._utils.words import listing
from ..model.population import Frame, SubjectDraws
from ..model.transformer import RESSMFeatures
from ..recordings.recording import Recording
from ..sampler.simd import Array
from ..sampler.smoothing import smooth
from .summaries import at_posterior_means, labelled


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
