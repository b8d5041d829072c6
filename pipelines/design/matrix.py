"""EEG features and clinical covariates in one scaled and named matrix."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from ressm_features import Preparation
from ressm_features._utils.words import listing, repeated
from ressm_features.recordings.inputs import prepare_raws

from .blocks import Array
from .columns import (
    CLINICAL,
    TABLE,
    Column,
    as_named,
    as_pandas,
    describe_columns,
    feature_columns,
    keep_labels_in_polars,
    labelled,
    names_of,
    with_gaps,
)
from .covariates import CovariateEncoder
from .sites import Sites, read_sites, without_site
from .targets import matched_rows, tidy_labels

EEGColumns = str | Sequence[str] | Mapping[str, Sequence[str]]

_REACH = 4.0  # SDs: one artifact must not carry a linear model's prediction far beyond its data


def make_features(
    eeg: Any = None,
    covariates: Sequence[str] = (),
    eeg_columns: EEGColumns = "eeg",
    *,
    columns: Sequence[str] = (),
    site: str | None = None,
    impute: str = "median",
    random_state: Any = None,
) -> "DesignMatrix":
    """Make the step that turns a cohort table into a design matrix.

    Categories are encoded, missing covariates imputed and all columns standardised, as learned on
    the training rows. The output is a DataFrame that remembers each column's block and original
    unit, for `BlockRidge` and `PolicyTree` to read. A new subject's EEG features are capped at four
    standard deviations from the training mean, or at the training range where that is wider.

    Parameters
    ----------
    eeg : transformer, "precomputed" or None
        Turns a column of recordings into features; one clone is fitted to all `eeg_columns`.
        With "precomputed", `eeg_columns` are numeric features already. None uses no EEG.
    covariates : sequence of str
        Clinical columns. Text, booleans and pandas categoricals are categories.
    eeg_columns : str or sequence of str, default "eeg"
        The columns of recordings. Each is a block; if there are several, names are prefixed, as in
        ``eyes_open__B_in_Cz``, and a feature has one centre and one scale in all of them.
        Precomputed columns form one block, or several if given as a mapping from each block's name
        to its columns. Blocks of the same features, named in that way, share their scaling too.
    columns : sequence of str
        Columns of the table that are features under study and not covariates, such as blood
        markers. They form one block, and a gap takes the training median or commonest level.
    site : str, optional
        The column of the sites, which joins the covariates as a category. EEG features are
        re-centred on each site's training mean. A site with no training subjects is centred on its
        rows in the table that is transformed, which must be at least 5, and better 20.
    impute : {"median", "stochastic"}, default "median"
        The median or commonest level; or one draw by chained equations on the other covariates,
        which gives multiple imputation when repeated with several seeds.
    random_state : int, RandomState or None
        Seeds stochastic imputation.

    Returns
    -------
    DesignMatrix

    Examples
    --------
    >>> table = pd.DataFrame({"age": [30, None, 50], "sex": ["F", "M", "F"]})
    >>> list(make_features(covariates=["age", "sex"]).fit_transform(table))
    ['age', 'sex=M']
    """
    return DesignMatrix(
        eeg,
        covariates,
        eeg_columns,
        columns=columns,
        site=site,
        impute=impute,
        random_state=random_state,
    )


@keep_labels_in_polars
class DesignMatrix(TransformerMixin, BaseEstimator):
    """The transformer that `make_features` returns, with the same parameters.

    Attributes
    ----------
    eeg_ : dict
        The fitted transformer of each column of recordings. The columns share one fit.
    columns_ : list of Column
        Each output column's name, block, and training mean and standard deviation.
    sites_ : Sites or None
        The training sites, and their means of the EEG features.
    """

    def __init__(
        self,
        eeg: Any = None,
        covariates: Sequence[str] = (),
        eeg_columns: EEGColumns = "eeg",
        *,
        columns: Sequence[str] = (),
        site: str | None = None,
        impute: str = "median",
        random_state: Any = None,
    ) -> None:
        self.eeg = eeg
        self.covariates = covariates
        self.eeg_columns = eeg_columns
        self.columns = columns
        self.site = site
        self.impute = impute
        self.random_state = random_state

    def fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        """Learn every step from the training subjects; see `fit_transform`."""
        self.fit_transform(X, y)
        return self

    def fit_transform(self, X: pd.DataFrame, y: Any = None) -> pd.DataFrame:
        """Learn every step from the cohort `X`, and return its EEG blocks and then its covariates.

        Only the named columns are read. `y` goes to the EEG transformer, and never to imputation.
        """
        X = self._checked(X)
        y = matched_rows(X, y)
        sites = None if self.site is None else read_sites(X[self.site])
        # The table's columns come first, as their errors should not wait for the EEG.
        encoder = CovariateEncoder(self.impute == "stochastic", self.random_state)
        covariates = encoder.fit(X[self._covariates]) if self._covariates else None
        names = as_list(self.columns)
        table = CovariateEncoder(block=TABLE).fit(X[names]) if names else None
        fitted, parts, columns = self._fit_eeg(X, y)
        columns += [column for each in (table, covariates) if each for column in each.columns_]
        parts += _encoded(table, X[names])
        learned = None if sites is None else Sites.learn(sites, _joined(parts, len(X)))
        columns += learned.columns if learned else []
        if twice := repeated(column.name for column in columns):
            raise ValueError(f"Two features are named {listing(twice)}. Drop or rename one.")
        self.eeg_, self._encoder, self._table, self.sites_ = fitted, covariates, table, learned
        values = self._side_by_side(parts, _encoded(covariates, X[self._covariates]), sites)
        self._learn_scales(values, columns)
        return self._labelled(values, X)

    def _fit_eeg(self, X: pd.DataFrame, y: Any) -> tuple[dict[str, Any], list[Array], list[Column]]:
        """Return each EEG block's transformer and features, and all the features' descriptions."""
        fitted, parts, columns = {}, [], []
        blocks = self._blocks()
        several = len(blocks) > 1
        if blocks and not self._precomputed:
            transformer = clone(self.eeg)
            fitted = dict.fromkeys(blocks, transformer)
            if several:
                fit_to_conditions(transformer, X[list(blocks)], y)
        for block, sources in blocks.items():
            if self._precomputed:
                features = X[sources]
                own = _in_block(describe_columns(features), str(block))
            else:
                eeg = X[block]
                found = transformer.transform(eeg) if several else transformer.fit_transform(eeg, y)
                features = in_subjects_order(found, eeg)
                names, prefix = feature_names(transformer, features), f"{block}__"
                own = feature_columns(transformer, names, str(block), prefix if several else "")
            parts.append(_finite(features, [column.name for column in own], X.index))
            columns += own
        return fitted, parts, columns

    def _side_by_side(self, parts: list[Array], clinical: list[Array], sites: Any) -> Array:
        """Join the features, re-centred at any sites, with the covariates, in original units."""
        if self.sites_:
            parts = [self.sites_.recentre(sites, _joined(parts, len(sites)))]
            clinical = [*clinical, self.sites_.indicators(sites)]
        return np.hstack(parts + clinical)

    def _learn_scales(self, values: Array, columns: list[Column]) -> None:
        """Learn each column's centre, scale and limits, and standardise `values` in place."""
        lowest, highest, means = values.min(axis=0), values.max(axis=0), values.mean(axis=0)
        values -= means  # in place, as the matrix may take gigabytes
        # A constant has no scale; its own size keeps rounding errors small in any unit.
        constant = highest - lowest <= 1e-12 * np.abs(means)
        deviations = np.sqrt(np.einsum("ij,ij->j", values, values) / len(values))
        scales = np.where(constant, np.abs(means) + (means == 0), deviations)
        reach = np.where([column.block == CLINICAL for column in columns], np.inf, _REACH) * scales
        self._lowest = np.minimum(lowest, means - reach)
        self._highest = np.maximum(highest, means + reach)
        if (same := _same_features(columns, list(self._blocks()))).size:
            center = means[same].mean(axis=0)
            shifts = means[same] - center
            spread = np.sqrt(np.mean(deviations[same] ** 2 + shifts**2, axis=0))
            self._lowest[same] = self._lowest[same].min(axis=0)
            self._highest[same] = self._highest[same].max(axis=0)
            values[:, same] += shifts
            means[same] = center
            scales[same] = np.where(spread > 1e-12 * np.abs(center), spread, scales[same])
        values /= scales
        self.columns_ = [
            Column._make((name, block, center, scale, category, family, readable))
            for (name, block, _, _, category, family, readable), center, scale in zip(
                columns, means.tolist(), scales.tolist(), strict=True
            )
        ]

    def transform(self, X: pd.DataFrame) -> pd.DataFrame:
        """Return the matrix of any subjects, of shape (n_subjects, n_features)."""
        check_is_fitted(self)
        X = self._checked(X)
        clinical = _encoded(self._encoder, X[self._covariates])
        sites = self.sites_.read(X[self.site]) if self.sites_ else None
        parts = []
        for block, sources in self._blocks().items():
            if self._precomputed:
                features = X[sources]
            else:
                features = in_subjects_order(self.eeg_[block].transform(X[block]), X[block])
            names = [column.name for column in self.columns_ if column.block == str(block)]
            parts.append(_finite(features, names, X.index))
        parts += _encoded(self._table, X[as_list(self.columns)])
        values = self._side_by_side(parts, clinical, sites)
        np.clip(values, self._lowest, self._highest, out=values)
        values -= np.array([column.center for column in self.columns_])
        values /= np.array([column.scale for column in self.columns_])
        return self._labelled(values, X)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Return the names of the output's columns."""
        check_is_fitted(self)
        return np.array([column.name for column in self.columns_], dtype=object)

    @property
    def levels_(self) -> dict[str, list[str]]:
        """The training levels of each categorical column."""
        encoders = filter(None, [self._table, self._encoder])
        return {name: levels for each in encoders for name, levels in each.levels_.items()}

    @property
    def _precomputed(self) -> bool:
        return isinstance(self.eeg, str) and self.eeg == "precomputed"

    @property
    def _covariates(self) -> list[str]:
        """The covariates but for the site, which is encoded apart."""
        return without_site(as_list(self.covariates), self.site)

    def _labelled(self, values: NDArray[np.float64], X: pd.DataFrame) -> pd.DataFrame:
        missing = {str(name): tidy_labels(X[name]).isna() for name in self._covariates}
        return with_gaps(labelled(values, self.columns_, X.index), missing)

    def _blocks(self) -> dict[str, list[str]]:
        """Map each EEG block to the columns of the cohort that it reads."""
        if self.eeg is None:
            return {}
        if not self._precomputed:
            return {name: [name] for name in as_list(self.eeg_columns)}
        if isinstance(self.eeg_columns, Mapping):
            return {block: as_list(names) for block, names in self.eeg_columns.items()}
        return {"eeg": as_list(self.eeg_columns)}

    def _checked(self, X: Any) -> pd.DataFrame:
        """Return the cohort with its columns spelled as in the parameters."""
        if not (self.eeg is None or self._precomputed or hasattr(self.eeg, "fit_transform")):
            raise ValueError(
                "eeg must be a transformer such as BandPower(), 'precomputed' or None, "
                f"not {self.eeg!r}. Name clinical columns with covariates=[...]."
            )
        if self.impute not in ("median", "stochastic"):
            raise ValueError(f"impute must be 'median' or 'stochastic', not {self.impute!r}.")
        if not isinstance(X, pd.DataFrame):
            raise TypeError(f"X must be the cohort's pandas DataFrame, not a {type(X).__name__}.")
        blocks = self._blocks()
        if CLINICAL in blocks:
            raise ValueError(f"'{CLINICAL}' names the covariates' block. Rename that EEG column.")
        wanted = [name for names in blocks.values() for name in names]
        wanted += as_list(self.columns) + self._covariates + as_list(self.site)
        if not wanted:
            raise ValueError("There are no features. Give an EEG transformer, covariates or both.")
        X = as_named(X, wanted)
        present, distinct = set(names_of(X.columns)), set(wanted)
        if not distinct <= present:
            absent = [name for name in wanted if name not in present]
            raise ValueError(
                f"The cohort has no column {listing(absent)}; it has {listing(X.columns, 20)}. "
                f"Correct covariates{'' if self.site is None else ', site'} or eeg_columns."
            )
        if (len(distinct) < len(wanted) or len(present) < X.shape[1]) and (
            twice := repeated(wanted) or repeated(name for name in X.columns if name in distinct)
        ):
            raise ValueError(f"Column {listing(twice)} occurs twice. Keep one.")
        return X


def encoded_covariates(covariates: pd.DataFrame, site: str | None = None) -> pd.DataFrame:
    """Encode, impute and standardise a table of covariates, which may have no columns."""
    if not covariates.shape[1]:
        return pd.DataFrame(index=covariates.index)
    return as_pandas(
        DesignMatrix(None, list(covariates.columns), site=site).fit_transform(covariates)
    )


def fit_to_conditions(transformer: Any, eeg: pd.DataFrame, y: Any) -> Any:
    """Fit a transformer once to all columns of recordings, one below the other, and return it."""
    if y is not None and (n_columns := eeg.shape[1]) > 1:
        is_pandas = isinstance(y, pd.Series | pd.DataFrame)
        y = pd.concat([y] * n_columns) if is_pandas else np.concatenate([y] * n_columns)
    transformer.fit(pd.concat([eeg[column] for column in eeg]), y)
    return transformer


def with_recordings(
    table: pd.DataFrame, preparations: Mapping[str, Preparation | None]
) -> pd.DataFrame:
    """Return the table with the MNE Raws in the named columns prepared as Recordings."""
    table, labels = table.copy(deep=False), list(map(str, table.index))
    for column, preparation in preparations.items():
        cells = prepare_raws(list(table[column]), labels, preparation)
        table[column] = np.fromiter(cells, object)
    return table


def in_subjects_order(features: Any, recordings: pd.Series) -> Any:
    """Put features that come back under the subjects' ids in the order of the recordings.

    Arrays, and tables with pandas' default row numbers, are paired by position.
    """
    if not isinstance(features, pd.DataFrame | pd.Series):
        return features
    found = features.index
    if found.name is None and isinstance(found, pd.RangeIndex):
        return features
    names = pd.Index([getattr(each, "subject", None) for each in recordings])
    for ids in recordings.index, names:
        if found.equals(ids):
            break
        if set(found) == set(ids):
            if not (found.is_unique and ids.is_unique):
                raise ValueError(
                    "The transformer returned its rows in another order, under ids that repeat. "
                    "Make it return one row for each recording, in the order of its input."
                )
            return features.loc[ids]
    return features


def _in_block(columns: list[Column], block: str) -> list[Column]:
    """Describe precomputed columns as the numeric features of a block."""
    return [
        column  # making tens of thousands anew would take longer than the arithmetic
        if column.block == block and column.category is None
        else Column(column.name, block, family=column.family, readable=column.readable)
        for column in columns
    ]


def _encoded(encoder: CovariateEncoder | None, table: pd.DataFrame) -> list[Array]:
    return [encoder.transform(table)] if encoder else []


def _joined(parts: list[Array], n_rows: int) -> Array:
    return np.hstack([np.empty((n_rows, 0)), *parts])


def _same_features(columns: Sequence[Column], blocks: Sequence[str]) -> NDArray[np.intp]:
    """Give the positions, as (block, feature), of EEG blocks that all hold the same features."""
    if len(blocks) > 1:
        names = [
            [each.name.removeprefix(f"{block}__") for each in columns if each.block == str(block)]
            for block in blocks
        ]
        if all(own == names[0] for own in names):
            return np.arange(len(blocks) * len(names[0])).reshape(len(blocks), -1)
    return np.empty(0, dtype=np.intp)


def feature_names(transformer: Any, features: Any) -> list[str]:
    """Name the `features` that a fitted transformer gave, by number if it has no names."""
    if isinstance(features, pd.DataFrame):
        return [str(name) for name in features.columns]
    try:
        return [str(name) for name in transformer.get_feature_names_out()]
    except AttributeError:
        return [f"eeg{number}" for number in range(np.shape(features)[1])]


def as_list(names: Any) -> list[Any]:
    """List the columns that are given as none, one or several."""
    return [] if names is None else [names] if np.isscalar(names) else list(names)


def _finite(features: Any, names: Sequence[str], index: pd.Index) -> NDArray[np.float64]:
    try:
        values = pd.DataFrame(as_pandas(features)).to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"EEG features {listing(names)} must all be numbers: {error}.") from error
    if (bad := ~np.isfinite(values)).any():
        raise ValueError(
            f"EEG feature {listing(np.array(names)[bad.any(axis=0)])} is NaN or infinite for "
            f"subject {listing(index[bad.any(axis=1)])}. Only covariates are imputed: "
            "repair those recordings or leave the subjects out."
        )
    return values
