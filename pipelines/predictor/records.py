"""What a predictor remembers of its training cohort, and of the laboratory it was moved to."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ressm_features.saving.values import RECORDS

from ..design.blocks import Array
from .acquisition import Acquisition
from .hashes import Hashes
from .shift import Baseline


class Laboratory(NamedTuple):
    """What new patients are compared with: the features, and each EEG column's acquisition."""

    baseline: Baseline
    acquisition: dict[str, Acquisition]


class Training(NamedTuple):
    """A summary of the training cohort.

    Attributes
    ----------
    laboratory : Laboratory
    score_line : tuple of float
        The slope and intercept of the leave-one-out predictions (log odds, for a binary outcome)
        on the outcome. It gives the prediction that a new control would get on average.
    arm_shares : ndarray of shape (n_arms,)
        The share of the subjects in each arm.
    """

    laboratory: Laboratory
    score_line: tuple[float, float]
    arm_shares: Array


class Recalibration(NamedTuple):
    """An update of the predictions, to ``intercept + slope * prediction``.

    For a binary outcome, it applies to the log odds.

    Attributes
    ----------
    intercept, slope : float
    n_subjects : int
        The number of local people.
    prevalence : float or None
        For a binary outcome, the prevalence that the updated probabilities assume.
    laboratory : Laboratory or None
        What patients are now compared with. It is None for a predictor from an earlier release.
    hashes, digests
        What recognises the subjects of this and any earlier update: their recordings or, for a
        predictor without EEG, their ids together with their values.
    effect_shift, effect_shift_se : ndarray of shape (n_arms − 1,), or None
        What is added to the predicted effects, and its standard error. An earlier release left
        the effects unchanged.
    """

    intercept: float
    slope: float
    n_subjects: int
    prevalence: float | None
    laboratory: Laboratory | None
    hashes: list[Hashes]
    digests: NDArray[np.int64]
    effect_shift: Array | None
    effect_shift_se: Array | None


RECORDS.update(Laboratory=Laboratory, Training=Training, Recalibration=Recalibration)
