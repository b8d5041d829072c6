"""The sites of a study: their indicators, and the re-centring of EEG features at each."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing
from ressm_features.tables.ids import columns_like

from .columns import CLINICAL, Column
from .covariates import as_text
from .targets import find_label, tidy_labels

#: The mean of n subjects is off by 1/√n of a standard deviation, in all of them alike.
LEAST_PER_SITE = 5
ENOUGH_PER_SITE = 20

SITE = "site"  # the family of the indicators


class Sites(NamedTuple):
    """What the training subjects say of their sites. No outcome enters it.

    Attributes
    ----------
    name : str
        The column of the sites.
    labels : list of str
    shares : ndarray of shape (n_sites,)
        Each site's share of the training rows.
    means : ndarray of shape (n_sites, n_eeg_features)
    """

    name: str
    labels: list[str]
    shares: NDArray[np.float64]
    means: NDArray[np.float64]

    @classmethod
    def learn(cls, sites: pd.Series, features: NDArray[np.float64]) -> Self:
        """Average the features at each of `sites`, which come from `read_sites`."""
        labels = sorted(set(sites))
        members = sites.to_numpy()[:, None] == np.array(labels)
        means = np.array([features[rows].mean(axis=0) for rows in members.T])
        return cls(str(sites.name), labels, members.mean(axis=0), means)

    @property
    def columns(self) -> list[Column]:
        """The indicators: one for two sites, and otherwise one for each."""
        return [
            Column(f"{self.name}={label}", CLINICAL, category=(self.name, label), family=SITE)
            for label in self.labels[self._first :]
        ]

    def indicators(self, sites: pd.Series) -> NDArray[np.float64]:
        """Encode the sites. A new one is the average of the training sites."""
        members = sites.to_numpy()[:, None] == np.array(self.labels)
        return np.where(members.any(axis=1)[:, None], members, self.shares)[:, self._first :]

    def recentre(self, sites: pd.Series, features: NDArray[np.float64]) -> NDArray[np.float64]:
        """Move each site's mean to that of all training rows, so that features keep their units.

        A training site keeps the mean that was learned. A new one takes that of its rows here.
        """
        means, overall = dict(zip(self.labels, self.means, strict=True)), self.shares @ self.means
        moved = np.empty_like(features)
        for label in sites.unique():
            rows = (sites == label).to_numpy()
            mean = means[label] if label in means else features[rows].mean(axis=0)
            moved[rows] = features[rows] - mean + overall
        return moved

    def read(self, column: pd.Series) -> pd.Series:
        """Spell later subjects' sites as in training, and check that a new site has enough."""
        sites = read_sites(column).map(lambda label: find_label(self.labels, label))
        for label in sites[~sites.isin(self.labels)].unique() if self.means.size else ():
            subjects = sites.index[sites == label]
            about = (
                f"Site {label!r} is not among the training sites ({listing(self.labels)}), so its "
                f"EEG features are centred on its own subjects, of whom there are {len(subjects)}"
            )
            if len(subjects) < LEAST_PER_SITE:
                raise ValueError(
                    f"{about} ({listing(subjects)}). Pass at least {LEAST_PER_SITE} of them "
                    f"together, and better {ENOUGH_PER_SITE}; they need no outcomes. If the label "
                    f"is misspelt, correct it in the column {self.name!r}."
                )
            if len(subjects) < ENOUGH_PER_SITE:
                warn(
                    f"{about}. With fewer than {ENOUGH_PER_SITE}, chance can shift all their "
                    "predictions noticeably.",
                    stacklevel=2,
                )
        return sites

    @property
    def _first(self) -> int:
        return int(len(self.labels) == 2)


def read_sites(column: pd.Series) -> pd.Series:
    """Return each row's site as text, since numbers too are only labels here."""
    sites = as_text(tidy_labels(column))
    if (missing := sites.isna().to_numpy()).any():
        raise ValueError(
            f"The site, {column.name!r}, is missing for subject {listing(column.index[missing])}. "
            "Fill it in or leave them out: a site is never imputed."
        )
    return sites


def without_site(names: Sequence[str], site: str | None) -> list[str]:
    """Leave the site out of a list of columns, however its name is spelled there."""
    if site is None:
        return list(names)
    if not np.isscalar(site):
        raise TypeError(f"site must be the name of one column, not a {type(site).__name__}.")
    same = [site, *columns_like(names, site)]
    return [name for name in names if name not in same]


def site_columns(columns: Sequence[Column]) -> NDArray[np.bool_]:
    """Mark the indicators of the sites, which a linear model must take out before it is tuned.

    A site's re-centred rows sum to zero. With more features than rows, the others then determine a
    row that is left out, and its outcome too wherever the site's mean outcome is the overall one.
    """
    return np.array([(each.block, each.family) == (CLINICAL, SITE) for each in columns], dtype=bool)
