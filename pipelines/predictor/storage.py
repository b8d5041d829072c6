"""What a predictor's file may hold, and removing from fitted parts what it must not."""

from typing import Any

from ressm_features import (
    BandPower,
    FilterBankRiemann,
    FullRankFeatures,
    RESSMFeatures,
    SpectralMarkers,
)
from ressm_features.baselines.riemann import TangentMap
from ressm_features.saving.values import ESTIMATORS, RECORDS

from ..comparison.feature_sets import nested_params
from ..design.columns import Column
from ..design.covariates import CovariateEncoder
from ..design.matrix import DesignMatrix
from ..design.sites import Sites
from ..prediction.ridge import BlockRidge, BlockRidgeClassifier, Calibration
from ..treatment.effect_ridge import EffectRidge
from .adapter import UserFeatures

_TRANSFORMERS = (RESSMFeatures, FullRankFeatures, BandPower, FilterBankRiemann, SpectralMarkers)
_OTHERS = (DesignMatrix, CovariateEncoder, BlockRidge, BlockRidgeClassifier, EffectRidge)


ESTIMATORS.update({cls.__name__: cls for cls in (*_TRANSFORMERS, *_OTHERS)})
RECORDS.update(Calibration=Calibration, Column=Column, Sites=Sites, TangentMap=TangentMap)


def check_transformer(features: Any) -> None:
    """Refuse EEG features that a file could not hold."""
    if features is not None and type(features) not in _TRANSFORMERS:
        own = features.transformer if isinstance(features, UserFeatures) else features
        raise ValueError(
            f"A predictor with `features` from a {type(own).__name__} cannot be saved, "
            "because the file holds no code. Pickle the predictor, or compute the features as "
            "columns of the table and lock a predictor on those columns."
        )


def strip_design(design: DesignMatrix) -> None:
    """Remove the training subjects' estimates, and the settings that belong to one run."""
    for transformer in design.eeg_.values():
        if hasattr(transformer, "forget_subjects"):
            transformer.forget_subjects()
        own = nested_params(transformer)
        if quiet := {name: value for name, value in _QUIET.items() if name in own}:
            transformer.set_params(**quiet)


_QUIET = {"n_jobs": None, "verbose": None}


def strip_effect(model: EffectRidge) -> None:
    """Remove the models that only score, which hold the lowest and the highest outcome."""
    del model.nuisance_
    model.propensity = None
