"""``contrast_eeg``: from a cohort to the differences in its EEG."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ressm_features import Recording, RESSMFeatures
from ressm_features._utils.messages import Message, keeping_warnings, warn
from ressm_features._utils.parameters import check_count, resolve_seed
from ressm_features._utils.words import listing
from ressm_features.model.families import READABLE, SETS, resolve_families
from ressm_features.recordings.base import description

from ..comparison.extraction import as_table, prepared_for, seeded
from ..comparison.parameters import parameters_of
from ..design.blocks import Array, principal_axes, residuals
from ..design.matrix import as_list, encoded_covariates, fit_to_conditions
from ..design.targets import find_label
from ..significance.resampling import N_PERMUTATIONS, stratum_codes
from ..study.checks import check_study
from ..study.study import Roles, Study, as_meant, checked_cohort, read_study
from .regression import Model, regress
from .result import Design, EEGContrast, mean_spectra

_FEWEST_IN_GROUP = 5


class _Term(NamedTuple):
    """The columns whose coefficients are wanted, and how the subjects are grouped in a figure."""

    columns: pd.DataFrame  # named by their levels
    reference: Any
    groups: pd.Series


def contrast_eeg(
    cohort: pd.DataFrame,
    term: str | None = None,
    covariates: Sequence[str] = (),
    *,
    reference: Any = None,
    eeg: str = "eeg",
    baseline: str | None = None,
    features: Any = None,
    site: str | None = None,
    person: str | None = None,
    confirmed: str | Sequence[str] = (),
    n_permutations: int = N_PERMUTATIONS,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> EEGContrast:
    """Estimate how each feature of the EEG differs between groups, along a score, or over time.

    Each feature gets a linear regression. With `term` alone it compares groups, or gives a slope.
    With `baseline` alone it gives the mean change within persons. With both it is the analysis of
    covariance of a trial, which adjusts each feature for its own value at baseline.

    Parameters
    ----------
    cohort : DataFrame
        A row for each subject or session, as from ``read_cohort``. A row that lacks one of the
        named columns is left out with a warning.
    term : str, optional
        A column of groups, or of numbers. Numbers count as groups if there are only two values,
        or if `reference` is given.
    covariates : list of str, default=()
        Columns to adjust for, linearly.
    reference : label, optional
        The group that the others are compared with. By default it is the first in sorted order.
    eeg : str, default="eeg"
        The column of recordings.
    baseline : str, optional
        A column of earlier recordings of the same people, or of those in a control condition.
    features : transformer, str or list of str, default=RESSMFeatures()
        A transformer, of which the interpretable features are used. Names, such as ``"B"`` or
        ``["paper", "B"]``, stand for ``RESSMFeatures(features=...)``, and a family that is named
        is always used. One copy is fitted to all the recordings, without their groups.
    site : str, optional
        The column of the sites, which are adjusted for. Rows are permuted within them.
    person : str, optional
        The column that names the person or cluster, as for `compare`.
    confirmed : str or list of str, default=()
        Columns whose extreme values you have checked, as for `compare`.
    n_permutations : int, default=1999
    n_jobs : int, optional
        The number of threads, or -1 for all cores. Results do not depend on it.
    random_state : int, RandomState or Generator, optional
        Seeds the permutations, and the transformer if it has no seed of its own.

    Returns
    -------
    EEGContrast

    Examples
    --------
    >>> from ressm_features import SpectralMarkers
    >>> from ressm_pipelines import simulate_trial
    >>> cohort, _ = simulate_trial(30, n_segments=4, random_state=0)
    >>> result = contrast_eeg(cohort, "sex", ["age"], features=SpectralMarkers("theta_beta_ratio"))
    >>> list(result.table)
    ['feature', 'level', 'estimate', 'low', 'high', 'p_adjusted', 'unit']
    """
    count, seed = check_count("n_permutations", n_permutations, 19), resolve_seed(random_state)
    if term is None and (baseline is None or reference is not None):
        raise ValueError(
            "Name a column of groups or numbers as `term`, or for a change within persons "
            "give `baseline` and no `reference`."
        )
    transformer = _transformer(features, seed, n_jobs)
    conditions = [*as_list(baseline), eeg]
    roles = Roles(
        [], None, as_list(covariates), conditions, person, [], site
    ).with_implied_columns()
    notes = [Message(text, "input") for text in checked_cohort(cohort).attrs.get("notes", ())]
    with keeping_warnings(notes):
        study, tested = _read(cohort, term, reference, roles, as_list(confirmed), transformer)
        by_condition, described = _features(transformer, study.eeg)
    model, values = _model(study, tested, by_condition)
    found = regress(values, model, count, np.random.default_rng(seed))
    levels = [eeg] if tested is None else tested.columns.columns.tolist()
    index = pd.MultiIndex.from_product([levels, described.index], names=["level", "feature"])
    table = pd.DataFrame({name: each.ravel() for name, each in found._asdict().items()}, index)
    table["unit"] = np.tile(described["unit"], len(levels))
    design = Design(
        term, tested and tested.reference, roles.covariates, eeg, baseline, count,
        n_people=len(set(study.persons)), features=parameters_of(transformer),
    )  # fmt: skip
    spectra = mean_spectra(study, None if tested is None else tested.groups)
    return EEGContrast(table.swaplevel().reset_index(), described, spectra, design, tuple(notes))


def _transformer(features: Any, seed: int, n_jobs: int | None) -> Any:
    """Return a seeded copy. A RESSM computes only the families that will be tested."""
    if not hasattr(features, "fit"):
        features = RESSMFeatures(features="default" if features is None else features)
    transformer = seeded(features, seed)
    if isinstance(transformer, RESSMFeatures):
        named = set(np.ravel(transformer.features)) - set(SETS)
        families = [f for f in resolve_families(transformer.features) if f in {*READABLE, *named}]
        transformer.set_params(features=families, n_jobs=transformer.n_jobs or n_jobs)
    return transformer


def _read(
    cohort: pd.DataFrame,
    term: str | None,
    reference: Any,
    roles: Roles,
    confirmed: list[str],
    transformer: Any,
) -> tuple[Study, _Term | None]:
    """Check the complete rows as a study. The term's columns are checked as its outcomes are."""
    needed = [*as_list(term), *roles.covariates, *roles.eeg]
    cohort = as_meant(cohort, roles._replace(outcomes=as_list(term)))
    gaps = cohort[needed].isna()
    if (out := gaps.any(axis=1).to_numpy()).all():
        raise ValueError(f"No row has a value in all of {listing(needed)}. Check those columns.")
    if out.any():
        lacking, subjects = listing(gaps.columns[gaps.any()]), cohort.index[out]
        text = f"Left out {out.sum()} rows, for a missing {lacking}: {listing(subjects)}."
        warn(text, kind="exclusion", subjects=subjects)
    cohort = cohort[~out]
    tested = None if term is None else _read_term(cohort[term], reference)
    if tested is not None:
        columns = tested.columns
        if tested.reference is not None:
            columns = columns.rename(columns=lambda level: f"{term} ({level})")
        cohort = cohort.assign(**{str(name): each.to_numpy() for name, each in columns.items()})
        roles = roles._replace(outcomes=list(map(str, columns)))
    study, exclusions = read_study(cohort, roles, None, None)
    study = check_study(
        cohort, prepared_for([transformer], study), exclusions, confirmed=confirmed
    ).study
    if tested is not None and tested.reference is not None:
        sizes = pd.Series(study.persons).groupby(tested.groups.to_numpy()).nunique()
        if small := [f"{k!r} has {n}" for k, n in sizes.items() if n < _FEWEST_IN_GROUP]:
            raise ValueError(
                f"Each group of {term!r} needs {_FEWEST_IN_GROUP} people, but {listing(small)}. "
                "Correct those labels, merge groups, or leave their rows out."
            )
    return study, tested


def _read_term(column: pd.Series, reference: Any) -> _Term:
    name, levels = column.name, column.drop_duplicates().tolist()
    if len(levels) < 2:
        raise ValueError(f"{name!r} is {levels[0]!r} in every row, so there is nothing to compare.")
    if column.dtype.kind in "fiu" and len(levels) > 2 and reference is None:
        if set(levels) <= set(range(6)):
            warn(f"{name!r} gets a slope. If its numbers are groups, name the `reference`.")
        cut = min(column.median(), column[column < column.max()].max())
        halves = {False: f"{name} up to {cut:.3g}", True: f"{name} above {cut:.3g}"}
        return _Term(column.astype(float).to_frame(), None, (column > cut).map(halves))
    levels.sort(key=str)
    if (
        reference := levels[0] if reference is None else find_label(levels, reference)
    ) not in levels:
        raise ValueError(
            f"`reference={reference!r}` is not a group of {name!r}. Choose among "
            f"{listing(map(repr, levels), 20)}."
        )
    others = {level: (column == level).to_numpy(float) for level in levels if level != reference}
    return _Term(pd.DataFrame(others, column.index), reference, column.astype(object))


def _features(transformer: Any, eeg: pd.DataFrame) -> tuple[list[Array], pd.DataFrame]:
    """Return each condition's interpretable features from one fit, and their description."""
    eeg = eeg.map(lambda cell: cell.replace(group=None) if isinstance(cell, Recording) else cell)
    fit_to_conditions(transformer, eeg, None)
    tables = [as_table(transformer.transform(eeg[c]), transformer, eeg[c], "features") for c in eeg]
    described = description(tables[0].columns, "", "", "")
    if hasattr(transformer, "describe_features"):
        described.update(transformer.describe_features())
    if not isinstance(transformer, RESSMFeatures):
        described = described[described["readable"].astype(bool)]
    if described.empty:
        raise ValueError(
            f"No feature of {transformer!r} is interpretable on its own. Choose other "
            f"`features`, or use compare to learn whether they predict the groups."
        )
    values = [table[described.index].to_numpy() for table in tables]
    return values, described[["family", "meaning", "unit"]]


def _model(study: Study, term: _Term | None, values: list[Array]) -> tuple[Model, Array]:
    """Return the regression and its outcomes. A person's rows with the same term are averaged."""
    strata = stratum_codes(study.strata, len(study.persons))
    encoded = encoded_covariates(study.covariates.drop(columns=list(study.strata)))
    terms = np.ones((len(strata), 1)) if term is None else term.columns.to_numpy()
    keys = [study.persons, strata, *terms.T]
    terms, covariates, whose, where, *values = (
        pd.DataFrame(each).groupby(keys, sort=False).mean().to_numpy()
        for each in (terms, encoded.to_numpy(), study.persons, strata, *values)
    )
    persons, sites = (each.ravel().astype(int) for each in (whose, where))
    others = np.hstack([np.eye(sites.max() + 1)[sites], covariates])
    if term is None:  # the change at the covariates' means
        others, values = others - others.mean(axis=0), [values[1] - values[0]]
    basis = principal_axes(others)[0]
    left = residuals(terms / np.linalg.norm(terms, axis=0), basis)
    if np.linalg.matrix_rank(left, tol=1e-6) < terms.shape[1]:
        raise ValueError(
            f"The covariates or the site ({listing(study.covariates)}) determine the term, so its "
            "effect cannot be told from theirs. Leave one of them out."
        )
    if len(set(persons)) < basis.shape[1] + terms.shape[1] + _FEWEST_IN_GROUP - 1:
        raise ValueError(
            f"{len(set(persons))} people are too few to adjust for {listing(study.covariates)}. "
            "Use fewer covariates."
        )
    baselines = None
    if len(values) == 2:
        baselines = (values[0] - values[0].mean(axis=0)) / np.abs(values[0]).max(axis=0).clip(
            1e-300
        )
    return Model(terms, others, baselines, persons, sites), values[-1]
