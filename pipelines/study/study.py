"""From the user's table to checked outcomes, arms and people, and who was left out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ressm_features._utils.words import listing, repeated

from ..design.columns import as_named
from ..design.sites import read_sites, without_site
from ..design.targets import order_arms, tidy_labels
from ..significance.resampling import stratum_codes
from .endpoints import RepeatedMeasures, Spec, has_outcome, outcome_columns, outcome_name
from .outcomes import Outcome, directions, read_outcome, require_direction

#: The forest and the policy cross-fit again within a training fold.
MIN_PER_ARM = 10


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The rows to analyse. Every fold is given this one object, so a backend can send it once."""

    eeg: pd.DataFrame
    covariates: pd.DataFrame
    outcomes: dict[str, Outcome]
    treatment: np.ndarray | None
    arms: np.ndarray  # the control, then the others; empty without a treatment
    persons: np.ndarray
    strata: pd.DataFrame
    rows: np.ndarray  # their positions in the cohort
    site: str | None  # a column of both the covariates and the strata
    columns: pd.DataFrame  # the features that are columns of the table
    enrolled: pd.DataFrame  # for every row of the cohort: its arm, and which outcomes it has
    randomised: "Study | None" = None  # all who have an arm, if some lack an outcome or EEG

    @property
    def subjects(self) -> pd.Index:
        """The rows' labels."""
        return self.covariates.index.to_flat_index()

    def groups(self, rows: np.ndarray) -> np.ndarray | None:
        """Return the person of each row, or None if nobody has two sessions."""
        return self.persons[rows] if self.persons.max() + 1 < len(self.persons) else None


class Roles(NamedTuple):
    """The columns that the analysis reads."""

    outcomes: list[Spec]
    treatment: str | None
    covariates: list[str]
    eeg: list[str]
    person: str | None
    strata: list[str]
    site: str | None = None
    columns: Sequence[str] = ()

    def with_implied_columns(self) -> "Roles":
        """List the site among the strata, and the strata and baselines among the covariates."""
        site = [] if self.site is None else [self.site]
        strata = without_site(self.strata, self.site)
        visits = [spec for spec in self.outcomes if isinstance(spec, RepeatedMeasures)]
        baselines = [spec.sources[0] for spec in visits if spec.baseline is not None]
        covariates = without_site(self.covariates, self.site)
        added = [name for name in dict.fromkeys([*baselines, *strata]) if name not in covariates]
        return self._replace(covariates=[*covariates, *added, *site], strata=[*strata, *site])


def checked_cohort(cohort: Any) -> pd.DataFrame:
    """Refuse a cohort that is not a pandas DataFrame."""
    if not isinstance(cohort, pd.DataFrame):
        kind = f"{type(cohort).__module__.partition('.')[0]} {type(cohort).__name__}"
        remedy = " Convert it with .to_pandas()." * hasattr(cohort, "to_pandas")
        raise TypeError(f"cohort must be a DataFrame of pandas, not a {kind}.{remedy}")
    return cohort


def read_study(
    cohort: pd.DataFrame,
    roles: Roles,
    control: Any,
    higher_is_better: Any,
    *,
    needs_direction: bool = True,
) -> tuple[Study, pd.DataFrame]:
    """Return the study, and the table of exclusions. Only a trial can need a direction."""
    roles = roles.with_implied_columns()
    cohort = as_meant(cohort, roles)
    specs = {outcome_name(spec): spec for spec in roles.outcomes}
    better = directions(higher_is_better, list(specs))
    exclusions, keep = _exclude(cohort, roles)
    arms, labels = np.array([]), [None] * len(cohort)
    if roles.treatment is not None:
        labels, treatment = cohort[roles.treatment].tolist(), _treatment(cohort[keep], roles)
        arms = _read_arms(treatment, control, roles.treatment, cohort.index[keep])
    has = {name: has_outcome(spec, cohort) for name, spec in specs.items()}
    enrolled = pd.DataFrame(has, pd.Index(labels, dtype=object))
    study = _study_of(cohort, keep, roles, better, arms, enrolled)
    if roles.treatment is not None:
        if needs_direction:
            require_direction(study.outcomes)
        if ((in_an_arm := enrolled.index.isin(arms)) & ~keep).any():
            everybody = _study_of(cohort, in_an_arm, roles, better, arms, enrolled)
            study = replace(study, randomised=everybody)
    return study, exclusions


def _study_of(
    cohort: pd.DataFrame,
    rows: np.ndarray,
    roles: Roles,
    better: dict[str, Any],
    arms: np.ndarray,
    enrolled: pd.DataFrame,
) -> Study:
    table = cohort[rows]
    treatment = None if roles.treatment is None else _treatment(table, roles)
    persons, covariates = person_codes(table, roles), table[roles.covariates]
    if roles.site is not None:
        read_sites(table[roles.site])
    stratum_codes(table[roles.strata], len(table))  # a gap should not wait for the EEG
    outcomes = {
        name: read_outcome(spec, table, better[name], treatment, covariates, persons)
        for name, spec in zip(map(outcome_name, roles.outcomes), roles.outcomes, strict=True)
    }
    return Study(
        table[roles.eeg],
        covariates,
        outcomes,
        treatment,
        arms,
        persons,
        table[roles.strata],
        np.flatnonzero(rows),
        roles.site,
        table[list(roles.columns)],
        enrolled,
    )


def _treatment(table: pd.DataFrame, roles: Roles) -> np.ndarray:
    return table[roles.treatment].astype(object).infer_objects().to_numpy()


def as_meant(cohort: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    """Check the named columns, and forgive case and stray spaces in their names and labels."""
    treatment = [] if roles.treatment is None else [roles.treatment]
    others = [*treatment, *roles.covariates, *roles.eeg, *roles.columns]
    wanted = [*map(outcome_name, roles.outcomes), *others]
    if twice := repeated(wanted):
        raise ValueError(
            f"Column {listing(twice)} is named twice. A column is an outcome, the treatment, a "
            "covariate, EEG or a feature, and only one of them."
        )
    for spec in roles.outcomes:
        sources = [name for name in outcome_columns(spec) if name != outcome_name(spec)]
        has_baseline = isinstance(spec, RepeatedMeasures) and spec.baseline is not None
        later = sources[1:] if has_baseline else sources
        if twice := [name for name in later if name in others]:
            raise ValueError(
                f"Column {listing(twice)} is part of an outcome, so it was not known at baseline "
                "and cannot be a covariate or a feature. If it is the visit before treatment, make "
                "it the baseline of RepeatedMeasures."
            )
        wanted = [*wanted, *(name for name in sources if name not in wanted)]
    if roles.person is not None and roles.person not in [*cohort.index.names, *wanted]:
        wanted.append(roles.person)
    wanted += [name for name in roles.strata if name not in wanted]
    cohort = as_named(cohort, wanted).copy(deep=False)
    if absent := [name for name in wanted if name not in cohort]:
        raise ValueError(
            f"The cohort has no column {listing(map(repr, absent))}. "
            f"Choose among {listing(cohort.columns, 30)}."
        )
    if twice := repeated(cohort.columns[cohort.columns.isin(wanted)]):
        raise ValueError(f"The cohort has two columns named {listing(twice)}. Rename one.")
    for name in wanted:
        if name not in roles.eeg and cohort[name].dtype.kind not in "fiub":
            cohort[name] = tidy_labels(cohort[name])
    for name in without_site(roles.strata, roles.site):
        if cohort[name].dtype.kind in "fiu" and cohort[name].nunique() > 2:  # codes, not amounts
            cohort[name] = cohort[name].astype("category")
    return cohort


def _exclude(cohort: pd.DataFrame, roles: Roles) -> tuple[pd.DataFrame, np.ndarray]:
    """List who lacks what for each outcome, and mark the rows that some outcome can use."""
    needed = [*([] if roles.treatment is None else [roles.treatment]), *roles.eeg]
    rows, keep = [], np.full(len(cohort), not roles.outcomes)
    for spec in roles.outcomes:
        missing, outcome = cohort[needed].isna(), outcome_name(spec)
        missing.insert(0, outcome, ~has_outcome(spec, cohort))
        out = missing.any(axis=1).to_numpy()
        if out.all():
            raise ValueError(
                f"No row has a value in all of {listing(missing.columns)} "
                f"(rows: {listing(cohort.index) or 'none'}). Check those columns."
            )
        for subject, gaps in zip(cohort.index[out], missing.to_numpy()[out], strict=True):
            rows.append((subject, outcome, f"missing {listing(missing.columns[gaps])}"))
        keep |= ~out
    return pd.DataFrame(rows, columns=["subject", "outcome", "reason"]), keep


def _read_arms(treatment: np.ndarray, control: Any, name: str, index: pd.Index) -> np.ndarray:
    labels = pd.unique(treatment).tolist()
    if len(labels) == 1:
        raise ValueError(
            f"The treatment {name!r} has only one arm: it is {labels[0]!r} in all the rows "
            f"({listing(index)}). Leave treatment out to compare prediction alone."
        )
    rare = [arm for arm in labels if np.sum(treatment == arm) < MIN_PER_ARM]
    if len(labels) > 2 and rare:
        arms = listing(f"{arm!r} (rows {listing(index[treatment == arm], 3)})" for arm in rare)
        raise ValueError(
            f"The treatment {name!r} has {len(labels)} arms, with fewer than {MIN_PER_ARM} "
            f"subjects in {arms}. Correct those labels, or leave their rows out."
        )
    if control is None and set(labels) != set(range(len(labels))):
        raise ValueError(
            f"Say which arm of {name!r} is the control, {', '.join(map(repr, labels[:-1]))} or "
            f"{labels[-1]!r}, with `control` (--control on the command line)."
        )
    return order_arms(treatment, control)


def person_codes(table: pd.DataFrame, roles: Roles) -> np.ndarray:
    """Give each row its person: rows are one person's if any of their identifiers agree."""
    identifiers: list[Any] = [table.index.to_flat_index()]
    for column in roles.eeg:
        identifiers.append(pd.Index([getattr(item, "subject", None) for item in table[column]]))
    if (name := roles.person) is not None:
        given = table[name] if name in table else table.index.get_level_values(name)
        if (missing := np.asarray(pd.isna(given))).any():
            raise ValueError(
                f"The person, {name!r}, is missing in rows {listing(table.index[missing])}. "
                "Fill it in."
            )
        identifiers.append(given)
        if table.index.names == [None] and pd.api.types.is_integer_dtype(table.index):
            counts = pd.Series(np.asarray(given)).groupby(table.index.to_numpy()).nunique()
            if (counts > 1).any():
                raise ValueError(
                    f"The index repeats the row numbers {listing(counts.index[counts > 1])} for "
                    f"different values of {name!r}, as stacked tables do. Rows with one label "
                    "would count as one person. Call reset_index(drop=True) first."
                )
    links = []
    for identifier in identifiers:
        first: dict[int, int] = {}
        codes = enumerate(pd.factorize(identifier)[0])
        links += [(row, first.setdefault(code, row)) for row, code in codes if code >= 0]
    ends = np.array(links, dtype=int).reshape(-1, 2).T
    graph = coo_array((np.ones(len(links)), tuple(ends)), shape=(len(table), len(table)))
    return connected_components(graph, directed=False)[1]
