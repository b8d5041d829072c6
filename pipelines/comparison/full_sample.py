"""The step of a comparison that needs no folds: tests, estimates and the quality of the data."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ressm_features import BandPower, FilterBankRiemann, SpectralMarkers
from ressm_features._utils.messages import Message, Note, recording_warnings
from ressm_features._utils.parallel import one_blas_thread, usable_jobs

from ..study.checked import CheckedStudy
from ..study.effects import estimate_effects, everybody
from ..study.quality import summarise_quality
from ..study.study import Study
from ..study.validity import refuse_later_recordings
from .feature_sets import Features, Source, extract_unsupervised
from .questions import run_tests
from .running.work import Plan, remembering

_BASELINES = BandPower, FilterBankRiemann, SpectralMarkers


class FullSample(NamedTuple):
    """What is found in all subjects at once."""

    features: dict[str, Features]  # of the sets that need no outcome
    tables: dict[str, Any]  # attributes of a Comparison
    fit_notes: list[Note]  # of fitting the features, which the folds may repeat
    notes: list[Note]


def analyse_full_sample(
    checked: CheckedStudy, plan: Plan, seed: int, n_jobs: int | None
) -> FullSample:
    """Fit the features to the full sample, without its outcomes, and test them."""
    study, wider = checked.study, everybody(checked.study)
    has_eeg = wider.eeg.notna().all(axis=1).to_numpy()  # which includes those without an outcome
    recorded = replace(wider, eeg=wider.eeg[has_eeg], columns=wider.columns[has_eeg])
    if wider.treatment is not None:
        recorded = replace(recorded, treatment=wider.treatment[has_eeg])
    extracted, fit_notes = _extract_all(remembering(recorded), plan.sources, seed, n_jobs)
    analysed = np.isin(wider.rows[has_eeg], study.rows)
    features, matrices = dict[str, Features](), []
    incomplete = not all(outcome.observed.all() for outcome in wider.outcomes.values())
    for name, blocks in extracted.items():
        features[name] = {k: v[analysed].reset_index(drop=True) for k, v in blocks.items()}
        if not plan.baseline_eeg:
            refuse_later_recordings(study, [each.to_numpy() for each in features[name].values()])
        if incomplete and name not in plan.changes:
            table = pd.DataFrame(np.hstack(list(blocks.values())), np.flatnonzero(has_eeg))
            matrices.append(table.reindex(range(len(has_eeg))).to_numpy())
    texts: list[Message] = [note.text for note in fit_notes]
    about = study.eeg, study.strata.get(study.site), checked.duplicates, texts
    settings = plan.weights, plan.models.propensity, plan.n_permutations, seed
    with ThreadPoolExecutor(1) as pool, recording_warnings() as notes:
        quality = pool.submit(summarise_quality, *about)
        if usable_jobs(n_jobs) == 1:
            quality.result()
        tests, feature_tests = run_tests(
            study, features, *settings, first_test=plan.first_test, changes=plan.changes
        )
        tables: dict[str, Any] = {
            "tests": tests,
            "feature_tests": feature_tests,
            **estimate_effects(study, plan.models.propensity, seed, matrices)._asdict(),
            "quality": quality.result(),
        }
    return FullSample(features, tables, fit_notes, notes)


def _extract_all(
    study: Study, sources: Sequence[Source], seed: int, n_jobs: int | None
) -> tuple[dict[str, Features], list[Note]]:
    """Fit the baselines side by side, since each uses one core, and the other sources in turn."""

    def extract(source: Source) -> tuple[dict[str, Features], list[Note]]:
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
