"""A predictor in words: what it predicts, from what, and what it holds of single subjects."""

import textwrap

import numpy as np

from ressm_features._utils.words import in_words, listing

from ..comparison.extraction import UserFeatures
from ..design.matrix import as_list
from .inputs import channels_of
from .model import FittedModel, choose_arms
from .training import Recalibration

_WIDTH = 100


def title(model: FittedModel) -> str:
    """Say what is predicted."""
    return f"Predictor of {model.definition.prediction}, from {model.n_subjects} subjects"


def summary(model: FittedModel) -> list[tuple[str, str]]:
    """Describe a predictor, as pairs of a heading and a text."""
    design, rows = model.design, []
    for column, transformer in design.eeg_.items():
        channels = listing(channels_of(design, column)) or "the recordings"
        own = transformer.transformer if isinstance(transformer, UserFeatures) else transformer
        rows.append((str(column), f"{type(own).__name__} of {channels}"))
    for heading, names in [("features", design.columns), ("covariates", design.covariates)]:
        if as_list(names):
            rows.append((heading, listing(as_list(names), 30)))
    if model.arms:
        rule = f"the arm with the best predicted outcome, where {model.definition.direction}"
        if not model.personalised:
            arm = model.arms[choose_arms(model, np.zeros((1, len(model.arms))))[1][0]]
            rule = (
                f"everybody gets {arm}, the best arm on average, where {model.definition.direction}"
            )
        if model.cost:
            rule += f"; an arm must gain more than {model.cost:g} over the control"
        rows += [
            ("arms", f"{in_words(model.arms[1:])}, against the control {model.arms[0]}"),
            ("effect", f"the {model.definition.scale} (treated minus control)"),
            ("rule", rule),
        ]
    if (p_value := model.modifier_p_value) is not None:
        found = "evidence" if model.personalised else "no evidence"
        rows.append(("test", f"the trial gives {found} that the effect varies (p = {p_value:.2g})"))
    if model.arms and not model.has_intervals:
        rows.append(("intervals", "none, since an earlier release locked this predictor"))
    if model.training is None:
        rows.append(("other laboratories", "not detected, since an earlier release locked it"))
    if model.recalibration is not None:
        rows.append(("recalibrated", _describe_update(model, model.recalibration)))
    return [*rows, ("values of single subjects", "; ".join(per_subject_values(model)) or "none")]


def _describe_update(model: FittedModel, update: Recalibration) -> str:
    scale = "log odds" if model.labels else "prediction"
    text = f"on {update.n_subjects} local subjects, to {update.intercept:.3g} + "
    text += f"{update.slope:.3g} × the original {scale}"
    if update.prevalence is not None:
        text += f", for a prevalence of {update.prevalence:.0%}"
    if update.effect_shift is not None:
        return (
            f"{text}; the effects are moved by {in_words(f'{x:.3g}' for x in update.effect_shift)}"
        )
    return f"{text}; the effects and the rule are unchanged" if model.arms else text


def as_text(model: FittedModel) -> str:
    """Lay the summary out for a terminal."""
    lines = [title(model), *(f"  {heading}: {text}" for heading, text in summary(model))]
    return "\n".join(textwrap.fill(line, _WIDTH, subsequent_indent="    ") for line in lines)


def per_subject_values(model: FittedModel) -> list[str]:
    """Describe the stored values that stem from a single subject."""
    held, design = [], model.design
    if model.eeg_columns:
        held += [
            "hashes of each recording, with no id, which tell whether a given recording was used",
            "the median recording's amplitude, and a feature's lowest or highest value where "
            "that is over 4 SD from the mean",
        ]
    if model.training is not None:
        baseline = model.training.laboratory.baseline
        if model.eeg_columns:
            held.append("the range of the recordings' lengths, rates and filter settings")
        rarer = min(baseline.outcome_mean, 1 - baseline.outcome_mean)
        if model.labels and rarer * model.n_subjects < 1.5:
            held.append("the features of the only subject of the rarer outcome")
    if model.recalibration is not None and model.recalibration.digests.size:
        held.append(
            "a hash of each local subject's id and values, against which a guess can be tested"
        )
    if isinstance(design.eeg, UserFeatures):
        held.append("whatever the transformer keeps, which may be every subject's data")
    if model.covariates:
        held.append("each table column's levels, or its median, lowest and highest value")
    if (model.eeg_columns or model.training) and (sites := design.sites_):
        alone = np.compress(sites.shares * model.n_subjects < 1.5, sites.labels)
        held += [f"the features of the only subject of site {site}" for site in alone]
    if model.training is not None:
        held.append("principal components of the features, of which an outlier may dominate one")
    return held
