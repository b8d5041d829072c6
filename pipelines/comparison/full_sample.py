"""The step of a comparison that needs no folds: tests, estimates and the quality of the data."""

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ressm_features import BandPower, FilterBankRiemann, SpectralMarkers
from ressm_features._utils.messages import Message, recording_warnings, warn
from ressm_features._utils.parallel import one_blas_thread, usable_jobs

from ..design.columns import CLINICAL, describe_columns
from ..design.matrix import encoded_covariates
from ..significance.adjustment import Covariates, FeatureSet, TooFewSubjectsError
from ..significance.feature_tests import feature_tests
from ..significance.questions import (
    Prepared,
    Question,
    StudyDesign,
    adjusted_p_values,
    effect,
    prepare,
    prognosis,
)
from ..significance.resampling import Permutations, rerandomise
from ..study.checks import CheckedStudy
from ..study.effects import estimate_effects, everybody
from ..study.quality import summarise_quality
from ..study.study import Study
from ..study.validity import latent_scale, not_randomised, refuse_later_recordings
from .extraction import Features, Source, extract_unsupervised
from .schedule import remembering
from .splits import Procedure

_BASELINES = BandPower, FilterBankRiemann, SpectralMarkers


TEST_COLUMNS = [
    "features",
    "outcome",
    "question",
    "statistic",
    "p_value",
    "p_adjusted",
    "detectable",
    "n",
]
#: With three or more arms, the table also has a column "arm", after "feature".
FEATURE_TEST_COLUMNS = [
    "features",
    "outcome",
    "question",
    "feature",
    "estimate",
    "low",
    "high",
    "p_adjusted",
]
_QUESTIONS = {"prognosis": prognosis, "effect": effect}


class FullSample(NamedTuple):
    """What is found in all subjects at once."""

    features: dict[str, Features]  # of the sets that need no outcome
    tables: dict[str, Any]  # attributes of a Comparison
    fit_notes: list[Message]  # of fitting the features, which the folds may repeat
    notes: list[Message]


def analyse_full_sample(
    checked: CheckedStudy, procedure: Procedure, seed: int, n_jobs: int | None
) -> FullSample:
    """Fit the features to the full sample, without its outcomes, and test them."""
    study, wider = checked.study, everybody(checked.study)
    has_eeg = wider.eeg.notna().all(axis=1).to_numpy()  # which includes those without an outcome
    recorded = replace(
        wider,
        eeg=wider.eeg[has_eeg],
        columns=wider.columns[has_eeg],
        treatment=None if wider.treatment is None else wider.treatment[has_eeg],
    )
    extracted, fit_notes = _extract_all(remembering(recorded), procedure.sources, seed, n_jobs)
    analysed = np.isin(wider.rows[has_eeg], study.rows)
    features, matrices = dict[str, Features](), []
    incomplete = not all(outcome.observed.all() for outcome in wider.outcomes.values())
    for name, blocks in extracted.items():
        features[name] = {k: v[analysed].reset_index(drop=True) for k, v in blocks.items()}
        if not procedure.baseline_eeg:
            refuse_later_recordings(study, [each.to_numpy() for each in features[name].values()])
        if incomplete and name not in procedure.changes:
            table = pd.DataFrame(np.hstack(list(blocks.values())), np.flatnonzero(has_eeg))
            matrices.append(table.reindex(range(len(has_eeg))).to_numpy())
    with ThreadPoolExecutor(1) as pool, recording_warnings() as notes:
        quality = pool.submit(
            summarise_quality,
            study.eeg,
            study.strata.get(study.site),
            checked.duplicates,
            fit_notes,
        )
        if usable_jobs(n_jobs) == 1:  # otherwise it runs beside the tests
            quality.result()
        tests, singles = run_tests(
            study, features, procedure.weights, procedure.propensity, procedure.n_permutations,
            seed, first_test=procedure.first_test, changes=procedure.changes,
        )  # fmt: skip
        effects = estimate_effects(study, procedure.propensity, seed, matrices)._asdict()
        tables = {"tests": tests, "feature_tests": singles, **effects, "quality": quality.result()}
    return FullSample(features, tables, fit_notes, notes)


def _extract_all(
    study: Study, sources: Sequence[Source], seed: int, n_jobs: int | None
) -> tuple[dict[str, Features], list[Message]]:
    """Fit the baselines side by side, since each uses one core, and the other sources in turn."""

    def extract(source: Source) -> tuple[dict[str, Features], list[Message]]:
        with recording_warnings() as own:
            rows = np.arange(len(study.eeg))
            return extract_unsupervised(source, study, rows, seed, n_jobs) or {}, own

    serial = [n for n, source in enumerate(sources) if type(source.transformer) in _BASELINES]
    done = {}
    if (n_threads := usable_jobs(n_jobs)) > 1:
        with one_blas_thread(), ThreadPoolExecutor(n_threads) as pool:
            done = dict(zip(serial, pool.map(extract, [sources[n] for n in serial]), strict=True))
    features, notes = dict[str, Features](), []
    for number, source in enumerate(sources):
        found, own = done.get(number) or extract(source)
        features |= found
        notes += own
    return features, notes


class _Tested(NamedTuple):
    """The tests of one feature set and one outcome."""

    prepared: Prepared
    questions: dict[str, Question]


def run_tests(
    study: Study,
    features: Mapping[str, Features],
    weights: Mapping[str, float],
    propensity: object,
    n_permutations: int,
    seed: int,
    *,
    first_test: tuple[str, str] | None = None,
    changes: Collection[str] = (),
    with_detectable: bool = True,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Test every feature set as a whole, and then its features one by one.

    A set is tested if it has `features`, which must have been computed without the outcomes. The
    covariates themselves are tested only in a comparison that has nothing else. `first_test` names
    a set and a question that get the whole error rate. The others then count only if it passes.
    The sets in `changes` use a recording made after baseline, and are not tested as modifiers.

    Returns
    -------
    tests : DataFrame
        `TEST_COLUMNS`, with a row for each set in `weights`, outcome and question. Its ``n`` is the
        number of people tested.
    feature_tests : DataFrame
        `FEATURE_TEST_COLUMNS`; see `ressm_pipelines.significance.feature_tests`.
    """
    rng = np.random.default_rng(seed)
    tested = _test_sets(study, features, weights, propensity, n_permutations, rng, changes)
    tables = [
        feature_tests(*each, study.arms).assign(features=name, outcome=outcome)
        for (name, outcome), each in tested.items()
    ]
    arm = ["arm"] if len(study.arms) > 2 else []
    columns = [*FEATURE_TEST_COLUMNS[:4], *arm, *FEATURE_TEST_COLUMNS[4:]]
    singles = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    tests = _table(study, tested, weights, first_test, rng if with_detectable else None)
    return tests, singles.reindex(columns=columns)


def _kinds(study: Study) -> list[str]:
    return ["prognosis"] if study.treatment is None else list(_QUESTIONS)


def _test_sets(
    study: Study,
    features: Mapping[str, Features],
    weights: Mapping[str, float],
    propensity: object,
    count: int,
    rng: np.random.Generator,
    changes: Collection[str],
) -> dict[tuple[str, str], _Tested]:
    """Run the tests of each set and outcome, and warn of those that have too few subjects."""
    design = _design(study, propensity, count, rng)
    clinical = study.covariates.drop(columns=list(study.strata))
    if len(weights) == 1 and not features and not study.eeg.shape[1] and clinical.shape[1]:
        features = {name: {CLINICAL: encoded_covariates(clinical)} for name in weights}
        design = design._replace(covariates=Covariates.read(clinical[[]], study.strata))
    sets = {name: _feature_set(own) for name, own in features.items() if own}
    kinds = {name: ["prognosis"] if name in changes else _kinds(study) for name in sets}
    for name in sets:
        is_asked = "effect" in kinds[name] and CLINICAL not in features[name]
        table = pd.concat(features[name].values(), axis=1)
        if is_asked and (reason := not_randomised(study, name, table)):
            warn(f"{reason} So that question was not tested.", kind="randomisation")
            kinds[name] = ["prognosis"]
    # A single marker can often keep the rows that lack a covariate, where a larger set cannot.
    singles = [{name: own} for name, own in sets.items() if len(own.columns) == 1]
    others = {name: own for name, own in sets.items() if len(own.columns) > 1}
    tested: dict[tuple[str, str], _Tested] = {}
    for (outcome, own), group in product(study.outcomes.items(), filter(None, [others, *singles])):
        untested = {}
        try:
            imputed_with = own.imputed_with if own.is_imputed else None
            latent = latent_scale(own)
            samples = prepare(design, outcome, own.values, group, rng, imputed_with, latent)
        except TooFewSubjectsError as error:
            samples, untested = {}, dict.fromkeys(_kinds(study), error)
        for name, prepared in samples.items():
            for kind in kinds[name]:
                try:
                    prepared.adjustment.check()
                    question = _QUESTIONS[kind](prepared.sample, prepared.adjustment.blocks)
                except TooFewSubjectsError as error:
                    untested[kind] = error
                else:
                    entry = tested.setdefault((name, outcome), _Tested(prepared, {}))
                    entry.questions[kind] = question
        for kind, fault in untested.items():
            warn(f"The {kind} of {outcome} was not tested. {fault}", kind="untested")
    return {key: tested[key] for key in product(sets, study.outcomes) if key in tested}


def _table(
    study: Study,
    tested: Mapping[tuple[str, str], _Tested],
    weights: Mapping[str, float],
    first_test: tuple[str, str] | None,
    rng: np.random.Generator | None,
) -> pd.DataFrame:
    """Adjust the p-values over all the tests. With `rng`, also find the detectable effects."""
    asked = {(*key, kind): q for key, each in tested.items() for kind, q in each.questions.items()}
    first = [key for key in asked if (key[0], key[2]) == first_test]
    rows, least = {}, 0.0
    for family in filter(None, [first, [key for key in asked if key not in first]]):
        statistics = np.array([asked[key].association.statistics for key in family])
        adjusted = adjusted_p_values(statistics, np.array([weights[key[0]] for key in family]))
        for key, p_value, threshold in zip(family, *adjusted, strict=True):
            question, detectable = asked[key], np.nan
            if rng is not None and p_value >= 0.05:
                detectable = question.detectable(threshold, rng)
            n = len(np.unique(tested[key[:2]].prepared.sample.persons))
            statistic = question.association.statistics[0]
            rows[key] = statistic, question.p_value, max(p_value, least), detectable, n
        least = adjusted[0].max()
    keys = product(weights, study.outcomes, _kinds(study))
    return pd.DataFrame(
        [(*key, *rows.get(key, [np.nan] * 5)) for key in keys], columns=TEST_COLUMNS
    )


def _design(study: Study, propensity: object, count: int, rng: np.random.Generator) -> StudyDesign:
    """Read the covariates, and draw the permutations and arms. The site is one of the strata."""
    covariates = Covariates.read(study.covariates.drop(columns=list(study.strata)), study.strata)
    strata, assignments = covariates.stratum, None
    if study.treatment is not None:
        values = covariates.values.to_numpy(dtype=float)
        assignments = rerandomise(
            study.treatment, study.arms, propensity, values, strata, study.persons, count, rng
        )
    permutations = Permutations.draw(study.persons, strata, count, rng)
    return StudyDesign(study.subjects, covariates, study.persons, permutations, assignments)


def _feature_set(features: Features) -> FeatureSet:
    """Join a set's frames, each of which is one block."""
    columns = [
        column if column.block == str(block) else column._replace(block=str(block))
        for block, table in features.items()
        for column in describe_columns(table)
    ]
    parts = [each.to_numpy(dtype=float) for each in features.values()]
    return FeatureSet(np.hstack(parts) if len(parts) > 1 else parts[0], columns)
