"""Computing the features of a set: which sets share a fit, and what each fit is shown."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import joblib
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.pipeline import FeatureUnion, Pipeline

from ressm_features import FullRankFeatures, Preparation, RESSMFeatures
from ressm_features._utils.words import listing
from ressm_features.model.families import resolve_families
from ressm_features.recordings.base import RecordingTransformer

from ..design.columns import TABLE, describe_columns, feature_columns, labelled
from ..design.covariates import CovariateEncoder
from ..design.matrix import fit_to_conditions, in_subjects_order, with_recordings
from ..study.duplicates import as_recording
from ..study.study import Study

#: One feature set for all subjects: a block of columns for each EEG column.
Features = dict[str, pd.DataFrame]


class Source(NamedTuple):
    """One fit of a transformer, and the feature sets that draw on it."""

    transformer: Any  # or a list of the table's columns
    members: dict[str, Any]  # each set's name, and its `features` if the transformer is a RESSM
    baseline: str | None = None  # the column of recordings at baseline, if the others are later
    change: bool = False  # whether the features are the change from that column, or its own


def nested_params(transformer: Any) -> dict[str, Any]:
    """Return the parameters of a transformer and of the estimators inside it."""
    return transformer.get_params() if hasattr(transformer, "get_params") else {}


def parts(transformer: Any) -> list[Any]:
    """Return a transformer and the estimators inside it."""
    inner = nested_params(transformer).values()
    return [transformer, *(part for part in inner if hasattr(part, "fit"))]


def seeded(estimator: Any, seed: int) -> Any:
    """Return an unfitted copy in which every ``random_state`` left at None is `seed`."""
    copy = clone(estimator, safe=False)
    unseeded = {
        name: seed
        for name, value in nested_params(copy).items()
        if name.rpartition("__")[2] == "random_state" and value is None
    }
    return copy.set_params(**unseeded) if unseeded else copy


def prepared_for(transformers: Collection[Any], study: Study) -> Study:
    """Prepare the study's MNE Raws, unless only the user's own code is to read them."""
    if not any(map(_reads_recordings, transformers)):
        return study
    eeg = with_recordings(study.eeg, dict.fromkeys(study.eeg.columns, Preparation()))
    randomised = study.randomised and prepared_for(transformers, study.randomised)
    return replace(study, eeg=eeg, randomised=randomised)


def _reads_recordings(transformer: Any) -> bool:
    if isinstance(transformer, FeatureUnion):
        return any(_reads_recordings(each) for _, each in transformer.transformer_list)
    if isinstance(transformer, Pipeline):
        return _reads_recordings(transformer[0])
    return isinstance(transformer, RecordingTransformer)


def plan_sources(
    feature_sets: Mapping[str, Any], baseline: str | None = None, changes: Collection[str] = ()
) -> list[Source]:
    """Let RESSMs that differ only in ``features`` share one fit and one sampling.

    The sets in `changes` share no fit with the others, which must not see a later recording.
    """
    sources: dict[tuple[str, str, bool], Source] = {}
    for name, transformer in feature_sets.items():
        change = name in changes
        if type(transformer) is RESSMFeatures:
            common = clone(transformer).set_params(features=[])
            key = "shared", joblib.hash(common), change
            source = sources.setdefault(key, Source(common, {}, baseline, change))
            source.members[name] = transformer.features
            families = [*source.transformer.features, *resolve_families(transformer.features)]
            source.transformer.set_params(features=list(dict.fromkeys(families)))
        elif transformer is not None:
            sources["own", name, change] = Source(transformer, {name: None}, baseline, change)
    return list(sources.values())


def extract(
    source: Source,
    eeg: pd.DataFrame,
    train: np.ndarray,
    y: pd.Series | None,
    seed: int,
    n_jobs: int | None = None,
) -> dict[str, Features]:
    """Fit on the rows `train` of all EEG columns, and give each member's features for all rows.

    Columns are prefixed with the EEG column's name if there are several.
    """
    blocks: dict[str, Features] = {name: {} for name in source.members}
    transformer = seeded(source.transformer, seed)
    if type(transformer) in (RESSMFeatures, FullRankFeatures) and transformer.n_jobs is None:
        transformer.set_params(n_jobs=n_jobs)
    fit_to_conditions(transformer, eeg.iloc[train], None if y is None else y.iloc[train])
    for number, column in enumerate(eeg.columns):
        if type(transformer) is RESSMFeatures:  # the fit has sampled the training rows already
            transformer.set_params(features=source.transformer.features)
            first = number * len(train)
            output = transformer.transform_reusing_draws(eeg[column], train.tolist(), first)
        else:
            output = transformer.transform(eeg[column])
        table = as_table(output, transformer, eeg[column], next(iter(source.members)))
        for name, features in source.members.items():
            own = table
            if features is not None:
                own = table[transformer.set_params(features=features).get_feature_names_out()]
            prefix = f"{column}__" if eeg.shape[1] > 1 else ""
            columns = feature_columns(transformer, own.columns, str(column), prefix)
            blocks[name][column] = labelled(np.ascontiguousarray(own), columns, own.index)
    return blocks


def _extract_in_study(
    source: Source, study: Study, train: np.ndarray, y: Any, seed: int, n_jobs: int | None = None
) -> dict[str, Features]:
    """Extract from all the recordings, from those at baseline alone, or as changes."""
    eeg = study.eeg if source.baseline is None or source.change else study.eeg[[source.baseline]]
    found = extract(source, eeg, train, y, seed, n_jobs)
    if not source.change:
        return found
    return {k: _changes(v, str(source.baseline), study, train) for k, v in found.items()}


def _changes(features: Features, baseline: str, study: Study, train: np.ndarray) -> Features:
    """Subtract the baseline from each later block, and then the training mean of the row's arm.

    Otherwise a change would predict the outcome merely by revealing who was treated.
    """
    changes = {}
    for name in study.eeg.columns.drop(baseline):
        values = features[name].to_numpy() - features[baseline].to_numpy()
        for arm in study.arms:
            in_arm = study.treatment == arm
            values[in_arm] -= values[train[in_arm[train]]].mean(axis=0)
        columns = [
            each._replace(name=f"{each.name}_change") for each in describe_columns(features[name])
        ]
        changes[name] = labelled(values, columns, features[name].index)
    return changes


def extract_unsupervised(
    source: Source, study: Study, train: np.ndarray, seed: int, n_jobs: int | None = None
) -> dict[str, Features] | None:
    """Extract without an outcome, or return None if the transformer needs one.

    Few supervised transformers say so in their tags (``SelectKBest`` does not), so failing without
    ``y`` counts too. A fault of any other kind is raised when the fit is repeated with ``y``.
    """
    if isinstance(source.transformer, list):
        table = study.columns[source.transformer]
        encoder = CovariateEncoder(block=TABLE).fit(table.iloc[train])
        block = labelled(encoder.transform(table), encoder.columns_, pd.RangeIndex(len(table)))
        return {name: {TABLE: block} for name in source.members}
    if any(map(_requires_y, parts(source.transformer))):
        return None
    try:
        return _extract_in_study(source, study, train, None, seed, n_jobs)
    except Exception:
        if isinstance(source.transformer, RecordingTransformer):
            raise
        return None


def extract_supervised(
    source: Source, study: Study, name: str, values: np.ndarray, train: np.ndarray, seed: int
) -> dict[str, Features]:
    """Extract with the `values` of the outcome `name`, of which only those in `train` are seen."""
    y = pd.Series(values, study.subjects, name=name)
    y = y.fillna(-1).astype(int) if study.outcomes[name].binary else y  # -1 never trains
    return _extract_in_study(source, study, train, y, seed)


def _requires_y(part: Any) -> bool:
    try:
        return bool(part.__sklearn_tags__().target_tags.required)
    except AttributeError:  # not every transformer has tags
        return False


def as_table(output: Any, transformer: Any, recordings: pd.Series, name: str) -> pd.DataFrame:
    """Check a transformer's output for these recordings, and name its columns."""
    output = in_subjects_order(output, recordings)
    values = np.asarray(output.toarray() if sparse.issparse(output) else output, dtype=float)
    if values.ndim != 2 or len(values) != len(recordings) or not values.size:
        raise ValueError(
            f"Feature set {name!r} returned shape {values.shape} for {len(recordings)} subjects. "
            "Its transform must return one row of numbers for each."
        )
    if (faulty := ~np.isfinite(values).all(axis=1)).any():
        raise ValueError(
            f"Feature set {name!r} returned NaN or infinity for {listing(recordings.index[faulty])}"
            ". Repair those recordings, or end the transformer with an imputer."
        )
    try:
        names = list(
            output.columns if hasattr(output, "columns") else transformer.get_feature_names_out()
        )
    except (AttributeError, TypeError, ValueError):  # it, or one of its steps, names nothing
        names = []
    if len(names) != values.shape[1] or len(set(map(str, names))) != len(names):
        names = [f"{name}_{number}" for number in range(1, values.shape[1] + 1)]
    return pd.DataFrame(values, columns=list(map(str, names)), copy=False)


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
    """

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer

    def fit(self, X: pd.Series, y: Any = None) -> Self:
        """Fit a copy of the transformer to a column of recordings."""
        self.transformer_, self.supervised_ = clone(self.transformer, safe=False), False
        try:
            self.transformer_.fit(X, None)
        except Exception:  # as in `extract_unsupervised`
            self.transformer_, self.supervised_ = clone(self.transformer, safe=False), True
            self.transformer_.fit(X, y)
        names = [getattr(as_recording(cell), "ch_names", ()) for cell in X]
        self.ch_names_ = tuple(name for name in names[0] if all(name in own for own in names))
        return self

    def transform(self, X: pd.Series) -> pd.DataFrame:
        """Return one row of named features for each recording."""
        table = as_table(self.transformer_.transform(X), self.transformer_, X, "eeg")
        self.names_ = list(table.columns)
        return table.set_axis(X.index)

    def describe_features(self) -> pd.DataFrame:
        """Give each feature's family, if the transformer tells it."""
        columns = feature_columns(self.transformer_, self.names_, "", "")
        return pd.DataFrame(columns).set_index("name")[["family", "readable"]]
