"""A user's own transformer of recordings, fitted in the way that `compare` fits it."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin, clone

from ..design.columns import feature_columns
from ..design.matrix import feature_names, in_subjects_order
from ..study.duplicates import as_recording


class UserFeatures(TransformerMixin, BaseEstimator):
    """Wrap any object with ``fit`` and ``transform``. It sees the outcome only if it needs it.

    Attributes
    ----------
    transformer_ : object
        The fitted copy.
    supervised_ : bool
        Whether it was given the outcome.
    ch_names_ : tuple of str
        The channels that all training recordings have.
    sfreq_ : float or None
        Their sampling rate.
    """

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer

    def fit(self, X: pd.Series, y: Any = None) -> Self:
        """Fit a copy of the transformer to a column of recordings."""
        self.transformer_, self.supervised_ = clone(self.transformer, safe=False), False
        try:
            self.transformer_.fit(X, None)
        except Exception:  # few supervised transformers say so; any other fault is raised again
            self.supervised_ = True
        if self.supervised_:
            self.transformer_ = clone(self.transformer, safe=False)
            self.transformer_.fit(X, y)
        found = [each for each in map(as_recording, X) if each is not None]
        self.ch_names_: tuple[str, ...] = ()
        self.sfreq_: float | None = None
        if len(found) == len(X):
            shared = set.intersection(*(set(each.ch_names) for each in found))
            self.ch_names_ = tuple(name for name in found[0].ch_names if name in shared)
            self.sfreq_ = found[0].sfreq
        return self

    def transform(self, X: pd.Series) -> pd.DataFrame:
        """Return one row of named features for each recording."""
        output = in_subjects_order(self.transformer_.transform(X), X)
        values = np.asarray(output.toarray() if sparse.issparse(output) else output, dtype=float)
        if values.ndim != 2 or len(values) != len(X) or not values.size:
            raise ValueError(
                f"The transformer returned shape {values.shape} for {len(X)} subjects. Its "
                "transform must return one row of numbers for each."
            )
        if not hasattr(self, "names_"):
            try:
                self.names_ = feature_names(self.transformer_, output)
            except (TypeError, ValueError):  # one of its steps cannot name its output
                self.names_ = []
            if len(set(self.names_)) != values.shape[1]:
                self.names_ = [f"eeg{number}" for number in range(values.shape[1])]
        return pd.DataFrame(values, X.index, self.names_)

    def describe_features(self) -> pd.DataFrame:
        """Give each feature's family, if the transformer tells it."""
        columns = feature_columns(self.transformer_, self.names_, "", "")
        return pd.DataFrame(columns).set_index("name")[["family", "readable"]]
