"""From the user's table to checked outcomes, arms and people, and who was left out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from ressm_features._utils.words import listing, repeated
from ressm_features.tables.cells import without_empty_forms
from ressm_features.tables.ids import refuse_alike_ids
from ressm_features.tables.rows import refuse_disorder, refuse_inconsistent, visit_name, widen

from ..design.columns import as_named
from ..design.matrix import as_list
from ..design.sites import read_sites, without_site
from ..design.targets import order_arms, tidy_labels
from ..significance.resampling import stratum_codes
from .endpoints import (
    RepeatedMeasures,
    Spec,
    TimeToEvent,
    baseline_column,
    has_outcome,
    outcome_columns,
    outcome_name,
)
from .outcomes import Outcome, directions, read_events, read_outcome, require_direction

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

    @property
    def sites(self) -> dict[Any, np.ndarray]:
        """Each site's label, as the user gave it, with a mask of its rows."""
        if self.site is None:
            return {}
        codes, labels = pd.factorize(self.covariates[self.site], sort=True)
        return {label: codes == code for code, label in enumerate(labels.tolist())}

    @property
    def inputs(self) -> pd.DataFrame:
        """The columns that a model reads: the recordings, the table's features and covariates."""
        return pd.concat([self.eeg, self.columns, self.covariates], axis=1)

    def groups(self, rows: np.ndarray) -> np.ndarray | None:
        """Return the person of each row, or None if nobody has two sessions."""
        return self.persons[rows] if self.persons.max() + 1 < len(self.persons) else None

    def n_people(self, rows: np.ndarray) -> int:
        """Count the people in some rows."""
        return len(set(self.persons[rows]))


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
        site, strata = as_list(self.site), without_site(self.strata, self.site)
        baselines = [name for spec in self.outcomes for name in as_list(baseline_column(spec))]
        covariates = without_site(self.covariates, self.site)
        added = [name for name in dict.fromkeys([*baselines, *strata]) if name not in covariates]
        return self._replace(covariates=[*covariates, *added, *site], strata=[*strata, *site])


def checked_cohort(cohort: Any) -> pd.DataFrame:
    """Refuse a cohort that is not a pandas DataFrame."""
    if isinstance(cohort, pd.DataFrame):
        return cohort
    kind = f"{type(cohort).__module__.partition('.')[0]} {type(cohort).__name__}"
    remedy = "For one subject, give one row, as in cohort.iloc[[0]]."
    if hasattr(cohort, "to_pandas"):
        remedy = "Convert it with .to_pandas()."
    raise TypeError(f"cohort must be a DataFrame of pandas, not a {kind}. {remedy}")


def with_columns(cohort: pd.DataFrame, names: Sequence[Any]) -> pd.DataFrame:
    """Spell the cohort's columns as in `names`, and refuse one that is absent or occurs twice."""
    cohort = as_named(checked_cohort(cohort), names).copy(deep=False)
    if absent := [name for name in names if name not in cohort]:
        refuse_inconsistent(cohort, absent[0])
        raise ValueError(
            f"The cohort has no column {listing(map(repr, absent))}. "
            f"Choose among {listing(cohort.columns, 30)}."
        )
    if twice := repeated(cohort.columns[cohort.columns.isin(names)]):
        raise ValueError(f"The cohort has two columns named {listing(twice)}. Rename one.")
    return cohort


def widened(cohort: pd.DataFrame, specs: Sequence[Spec], person: str | None) -> pd.DataFrame:
    """Give each subject one row, and refuse ids, visits and blanks that have two meanings."""
    cohort = checked_cohort(cohort)
    for spec in specs:
        if isinstance(spec, RepeatedMeasures):
            refuse_disorder(spec.visits)
    if person in list(cohort):
        refuse_alike_ids(tidy_labels(cohort[person]).dropna().tolist(), f"Column {person!r}")
    cohort = _one_row_each(without_empty_forms(cohort, "The cohort"), specs, person)
    for spec in specs:
        if isinstance(spec, TimeToEvent):
            table = with_columns(cohort, spec.sources)
            _refuse_blank_censoring(table[spec.time], table[spec.event])
    return cohort


def _one_row_each(cohort: pd.DataFrame, specs: Sequence[Spec], person: str | None) -> pd.DataFrame:
    """Give each subject one row, if some outcome says that the table has a row for each visit.

    Columns are treated as by ``read_table(visit_column=...)``: one that varies within a subject
    becomes a column for each visit. A table that is already wide is returned as it is.
    """
    long = [spec for spec in specs if isinstance(spec, RepeatedMeasures) and spec.visit is not None]
    if all(name in cohort for spec in long for name in spec.sources):
        return cohort
    if len(visits := {spec.visit for spec in long}) > 1:
        raise ValueError(f"The outcomes must share one column of visits, not {listing(visits)}.")
    visit = visits.pop()
    if visit in cohort.index.names and cohort.index.nlevels > 1:
        cohort = cohort.reset_index(visit)
    ids = [] if person in cohort.index.names else as_list(person)
    cohort = with_columns(cohort, [visit, *(spec.value for spec in long), *ids])
    if cohort.index.is_unique and person in cohort:
        cohort = cohort.set_index(person)
    if cohort.index.is_unique or cohort.index.nlevels > 1 or cohort.index.hasnans:
        raise ValueError(
            f"The cohort has a row for each visit ({visit!r}), so every row must say whose it is. "
            "Make the subject's id the index, or name its column with `person`."
        )
    named = [visit_name(each) for spec in long for each in spec.visits]
    wide = widen(cohort, visit, [], {}, "The cohort", named)
    if absent := [name for spec in long for name in spec.sources if name not in wide]:
        raise ValueError(
            f"The cohort has no measurements for {listing(absent)}. The visits in {visit!r} are "
            f"{listing(cohort[visit].unique(), 30)}."
        )
    # Under its own name, a value that only the later visits hold would pass for a baseline one.
    later = [
        visit_name(each) for spec in long if spec.baseline is not None for each in spec.columns
    ]
    before = cohort[~cohort[visit].astype(object).map(visit_name).isin(later).to_numpy()]
    outcomes = [name for spec in specs for name in outcome_columns(spec)]
    late = before.columns[before.isna().all() & cohort.notna().any()].difference(outcomes)
    return wide.rename(columns={name: f"{name}_after_baseline" for name in late})


def _refuse_blank_censoring(time: pd.Series, events: pd.Series) -> None:
    """Refuse blanks that stand for censoring, since only those with an event would be analysed."""
    event, timed = read_events(events), time.notna().to_numpy()
    if (blank := timed & np.isnan(event)).any() and not (event == 0).any():
        raise ValueError(
            f"The event {events.name!r} is blank in rows {listing(time.index[blank])}, and no "
            "time is marked as censored. Write 0 where a blank means no event, and empty the time "
            "too where the outcome is unknown."
        )
    if (blank := ~timed & (event == 0)).sum() > (timed & (event == 0)).sum():
        raise ValueError(
            f"The time {time.name!r} is blank for most subjects without an event (rows "
            f"{listing(time.index[blank])}). Give each the time at which follow-up ended."
        )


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
    better = directions(higher_is_better, list(map(outcome_name, roles.outcomes)))
    exclusions, keep = exclude(cohort, roles)
    if roles.treatment is None:
        return study_of(cohort, keep, roles, np.array([]), better), exclusions
    arms = _read_arms(_treatment(cohort[keep], roles), control, roles.treatment, cohort.index[keep])
    study = study_of(cohort, keep, roles, arms, better)
    if needs_direction:
        require_direction(study.outcomes)
    if ((in_an_arm := study.enrolled.index.isin(arms)) & ~keep).any():
        study = replace(study, randomised=study_of(cohort, in_an_arm, roles, arms, better))
    return study, exclusions


def study_of(
    cohort: pd.DataFrame, rows: np.ndarray, roles: Roles, arms: np.ndarray, better: dict[str, Any]
) -> Study:
    """Make the study of the marked rows. `better` holds each outcome's direction of benefit."""
    table, specs = cohort[rows], {outcome_name(spec): spec for spec in roles.outcomes}
    treatment = None if roles.treatment is None else _treatment(table, roles)
    persons, covariates = identify_persons(table, roles.eeg, roles.person), table[roles.covariates]
    if roles.site is not None:
        read_sites(table[roles.site])
    stratum_codes(table[roles.strata], len(table))  # a gap should not wait for the EEG
    labels = [None] * len(cohort) if roles.treatment is None else cohort[roles.treatment].tolist()
    return Study(
        eeg=table[roles.eeg],
        covariates=covariates,
        outcomes={
            name: read_outcome(spec, table, better[name], treatment, covariates, persons)
            for name, spec in specs.items()
        },
        treatment=treatment,
        arms=arms,
        persons=persons,
        strata=table[roles.strata],
        rows=np.flatnonzero(rows),
        site=roles.site,
        columns=table[list(roles.columns)],
        enrolled=pd.DataFrame(
            {name: has_outcome(spec, cohort) for name, spec in specs.items()},
            pd.Index(labels, dtype=object),
        ),
    )


def _treatment(table: pd.DataFrame, roles: Roles) -> np.ndarray:
    return table[roles.treatment].astype(object).infer_objects().to_numpy()


def as_meant(cohort: pd.DataFrame, roles: Roles) -> pd.DataFrame:
    """Check the named columns, and forgive case and stray spaces in their names and labels."""
    others = [*as_list(roles.treatment), *roles.covariates, *roles.eeg, *roles.columns]
    if twice := repeated([*map(outcome_name, roles.outcomes), *others]):
        raise ValueError(
            f"Column {listing(twice)} is named twice. A column is an outcome, the treatment, a "
            "covariate, EEG or a feature, and only one of them."
        )
    for spec in roles.outcomes:
        later = [name for name in outcome_columns(spec) if name != baseline_column(spec)]
        if twice := [name for name in later if name in others]:
            raise ValueError(
                f"Column {listing(twice)} is part of an outcome, so it was not known at baseline "
                "and cannot be a covariate or a feature. If it is the visit before treatment, make "
                "it the baseline of RepeatedMeasures."
            )
    sources = [name for spec in roles.outcomes for name in outcome_columns(spec)]
    ids = [] if roles.person in cohort.index.names else as_list(roles.person)
    wanted = list(dict.fromkeys([*sources, *others, *ids, *roles.strata]))
    cohort = with_columns(cohort, wanted)
    for name in wanted:
        if name not in roles.eeg and cohort[name].dtype.kind not in "fiub":
            cohort[name] = tidy_labels(cohort[name])
    for name in without_site(roles.strata, roles.site):
        if cohort[name].dtype.kind in "fiu" and cohort[name].nunique() > 2:  # codes, not amounts
            cohort[name] = cohort[name].astype("category")
    return cohort


def exclude(cohort: pd.DataFrame, roles: Roles) -> tuple[pd.DataFrame, np.ndarray]:
    """List who lacks what for each outcome, and mark the rows that some outcome can use."""
    needed = [*as_list(roles.treatment), *roles.eeg]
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
            f"{labels[-1]!r}, with `control`."
        )
    return order_arms(treatment, control)


def identify_persons(table: pd.DataFrame, eeg: Sequence[str], name: str | None) -> np.ndarray:
    """Give each row its person, from the index, the recordings' ids and the column `name`.

    Rows are one person's if any of these identifiers agree.
    """
    identifiers: list[Any] = [table.index.to_flat_index()]
    identifiers += [pd.Index([getattr(cell, "subject", None) for cell in table[c]]) for c in eeg]
    if name is not None:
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
    people, first = DisjointSet(range(len(table))), dict[tuple[int, int], int]()
    for (kind, row), code in np.ndenumerate([pd.factorize(each)[0] for each in identifiers]):
        if code >= 0:
            people.merge(row, first.setdefault((kind, code), row))
    return pd.factorize(np.array([people[row] for row in range(len(table))]))[0]
