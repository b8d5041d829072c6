"""A predictor in words: what it predicts, from what, and what it holds of single subjects."""

from typing import Any

import numpy as np

from ..comparison.extraction import UserFeatures
from ..design.matrix import as_list
from ..display.text import markup, paragraphs, wrap
from .model import FittedModel, choose_arms


def summary(model: FittedModel) -> dict[str, Any]:
    """Return a predictor's ``title``, and its ``facts`` as pairs of a heading and a text."""
    design, transformers, best_arm = model.design, [], None
    for column, transformer in design.eeg_.items():
        own = transformer.transformer if isinstance(transformer, UserFeatures) else transformer
        transformers.append((column, type(own).__name__, design.eeg_[column].ch_names_))
    if model.arms and not model.personalised:
        best_arm = model.arms[choose_arms(model, np.zeros((1, len(model.arms))))[1][0]]
    title, *lines = paragraphs(
        "predictor/summary.txt",
        model=model,
        transformers=transformers,
        columns={"features": as_list(design.columns), "covariates": as_list(design.covariates)},
        best_arm=best_arm,
        subject_values=per_subject_values(model),
    )
    return {"title": title, "facts": [line.partition(": ")[::2] for line in lines]}


def as_text(model: FittedModel) -> str:
    """Lay the summary out for a terminal."""
    found = summary(model)
    return wrap([found["title"], *(f"  {name}: {text}" for name, text in found["facts"])], 4)


def as_html(model: FittedModel) -> str:
    """Lay the summary out for a notebook."""
    return str(markup("predictor/notebook.html", **summary(model)))


def per_subject_values(model: FittedModel) -> list[str]:
    """Describe the stored values that stem from a single subject."""
    lone_outcome, lone_sites = False, []
    if model.training is not None and model.labels:
        share = model.training.laboratory.baseline.outcome_mean
        lone_outcome = min(share, 1 - share) * model.n_subjects < 1.5
    if (model.eeg_columns or model.training) and (sites := model.design.sites_):
        lone_sites = list(np.compress(sites.shares * model.n_subjects < 1.5, sites.labels))
    return paragraphs(
        "predictor/subject_values.txt",
        model=model,
        lone_outcome=lone_outcome,
        lone_sites=lone_sites,
        own_transformer=isinstance(model.design.eeg, UserFeatures),
    )
