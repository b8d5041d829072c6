"""The locked predictor: applying it, saving it and loading it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ressm_features import (
    BandPower,
    FilterBankRiemann,
    FullRankFeatures,
    RESSMFeatures,
    SpectralMarkers,
)
from ressm_features._utils.atomic import write_files
from ressm_features._utils.messages import warn
from ressm_features._utils.words import listing
from ressm_features.baselines.riemann import TangentMap
from ressm_features.saving.container import (
    PREDICTOR,
    read_container,
    refusing_unknown,
    write_container,
)
from ressm_features.saving.values import ESTIMATORS, RECORDS, decode, encode

from ..comparison.extraction import UserFeatures
from ..design.columns import Column
from ..design.covariates import CovariateEncoder
from ..design.matrix import DesignMatrix
from ..design.sites import Sites
from ..design.targets import tidy_labels
from ..evaluation.statistics import check_level
from ..prediction.ridge import BlockRidge, BlockRidgeClassifier, Calibration
from ..study.endpoints import Spec
from ..study.study import identify_persons, with_columns
from ..treatment.effect_ridge import EffectRidge
from . import summary, validation
from .comparability import check_comparable, describe_faults, implausible_cells
from .inputs import OutcomeDefinition
from .model import (
    FittedModel,
    choose_arms,
    design_matrix,
    effect_intervals,
    predicted_effects,
    predicted_outcomes,
)
from .recalibration import recalibrate
from .shift import Baseline, FamilyBaseline, Noise
from .training import Acquisition, Hashes, Laboratory, Limits, Recalibration, Training

_RECALIBRATE = (
    "If the laboratory or its patients are new, recalibrate the predictor on a few local subjects "
    "whose outcome is known ('ressm recalibrate' on the command line)."
)


_TRANSFORMERS = (RESSMFeatures, FullRankFeatures, BandPower, FilterBankRiemann, SpectralMarkers)
_OTHERS = (DesignMatrix, CovariateEncoder, BlockRidge, BlockRidgeClassifier, EffectRidge)


@dataclass(frozen=True, eq=False, repr=False)
class Predictor(FittedModel):
    """A locked model that turns a patient's EEG and covariates into a prediction.

    `fit_predictor` makes one, and `load_predictor` reads one from a file. It never changes.

    Attributes
    ----------
    outcome, treatment : str
        The names of the outcome and of the column of arms. `treatment` is None outside a trial.
    definition : OutcomeDefinition
        The outcome as it was given (``spec``), with its ``labels``, the ``scale`` of an effect and
        the ``direction`` of benefit.
    labels : list or None
        The two labels of a binary outcome. The prediction is the probability of the second.
    arms : list
        The arms, starting with the control. The list is empty outside a trial.
    higher_is_better : bool
        Whether a higher prediction is better.
    cost : float
        The benefit over the control that an arm must exceed to be chosen.
    personalised : bool
        Whether the recommended arm depends on the patient. If not, everybody gets the same arm.
    modifier_p_value : float or None
        The p-value of the test that the effect varies with the features or the covariates.
    n_subjects : int
        The number of training rows.
    eeg_columns, covariates : list of str
        The columns that a patient needs: those of recordings, and all others.
    preparation_ : Preparation or None
        How to read new files: ``read_cohort(folder, preparation=predictor.preparation_)``. It is
        None if the training recordings did not come from files, or were not prepared alike.
    recalibration : Recalibration or None
        The update that `recalibrate` made: its ``intercept``, ``slope`` and ``n_subjects``.
    design, outcome_model, effect_model
        The fitted `make_features`, ridge regression and `EffectRidge`.
    """

    @property
    def per_subject_values(self) -> list[str]:
        """Describe the values in the file that stem from a single subject."""
        return summary.per_subject_values(self)

    def predict(
        self, cohort: pd.DataFrame, *, level: float = 0.95, confirmed: Sequence[str] = ()
    ) -> pd.DataFrame:
        """Predict the outcome of new patients, and in a trial the effect of treatment.

        Parameters
        ----------
        cohort : DataFrame
            A row for each patient, with the columns `eeg_columns` and `covariates`.
        level : float, default=0.95
            The level of the effects' intervals.
        confirmed : sequence of str
            Columns whose extreme values you have checked, and which are used as they stand.

        Returns
        -------
        DataFrame
            A row for each row of `cohort`, with these columns.

            - ``prediction``: the expected outcome, or the probability of ``labels[1]``. In a
              trial, it is averaged over the arms of the training study.
            - ``effect``, ``effect_low`` and ``effect_high``, in a trial: the outcome under
              treatment minus that under the control, and its interval. With three or more arms,
              these describe the patient's best treated arm, and every arm has ``effect_<arm>``,
              ``effect_<arm>_low`` and ``effect_<arm>_high``.
            - ``arm``, in a trial: the recommended arm.
            - ``flag`` and ``unusual``: whether the patient is unlike the training cohort, and how.
            - ``imputed``: the columns in which a missing value was imputed.
            - ``reason``: why the row has no prediction, effect or arm. It is empty if it has them.
              The predictor abstains if most inputs are missing, if a value is implausible, if the
              EEG is not comparable, or if the group as a whole differs from the training cohort.
        """
        check_level(level)
        given = with_columns(cohort, [*self.eeg_columns, *self.covariates])
        if not len(given):
            raise ValueError("The cohort has no rows. Give at least one patient.")
        gaps = pd.DataFrame(
            {name: tidy_labels(given[name]).isna().to_numpy() for name in self.covariates},
            given.index,
        )
        marks = implausible_cells(self, given, confirmed)
        cohort = given.copy()
        for name in marks.columns[marks.any()]:  # such a value must not move a new site's mean
            cohort[name] = given[name].mask(marks[name].to_numpy())
        cohort, X = design_matrix(self, cohort)
        reasons = describe_faults(self, given, gaps, marks)
        persons = np.where(
            list(map(bool, reasons)), -1, identify_persons(cohort, self.eeg_columns, None)
        )
        found = check_comparable(self, cohort, X, persons)
        for row, own in enumerate(found.incomparable):
            if not reasons[row] and (own or found.shift):
                reasons[row] = f"{own or found.shift} {_RECALIBRATE}"

        table: dict[str, Any] = {"prediction": predicted_outcomes(self, X)}
        intervals: dict[str, Any] = {}  # last, so that the released columns keep their positions
        if self.arms:
            effects, (low, high) = predicted_effects(self, X), effect_intervals(self, X, level)
            best, chosen = choose_arms(self, effects)
            places: dict[str, Any] = {"effect": best}
            if len(self.arms) > 2:
                places |= {f"effect_{arm}": k for k, arm in enumerate(self.arms) if k}
            rows = np.arange(len(X))
            table |= {"effect": effects[rows, best], "arm": [self.arms[k] for k in chosen]}
            for name, at in places.items():
                table[name] = effects[rows, at]
                intervals |= {f"{name}_low": low[rows, at], f"{name}_high": high[rows, at]}
        abstains = np.array(list(map(bool, reasons)))
        checks = {
            "flag": abstains | [bool(text) for text in found.unusual],
            "unusual": found.unusual,
            "imputed": [listing(gaps.columns[row], len(row)) for row in gaps.to_numpy(dtype=bool)],
        }
        result = pd.DataFrame(table | checks | intervals | {"reason": reasons}, cohort.index)
        if abstains.any():
            result = result.astype({"arm": object} if self.arms else {})
            result.loc[abstains, [*table, *intervals]] = np.nan
            warn(
                f"No prediction is given for subject {listing(cohort.index[abstains])} "
                f"({abstains.sum()} of {len(X)}); see the column reason. For the first: "
                f"{reasons[abstains.argmax()]}",
                kind="abstention",
                subjects=cohort.index[abstains],
            )
        elif found.facts:
            warn(f"{found.facts} {_RECALIBRATE}", kind="acquisition")
        return result

    def validate(
        self,
        cohort: pd.DataFrame,
        *,
        outcome: Spec | None = None,
        treatment: str | None = None,
        effects: bool = True,
        person: str | None = None,
        thresholds: Sequence[float] = (0.5,),
        level: float = 0.95,
        confirmed: Sequence[str] = (),
    ) -> pd.DataFrame:
        """Score the predictor in another study, without refitting anything.

        Everybody is scored, including those for whom `predict` would abstain.

        Parameters
        ----------
        cohort : DataFrame
            As for `predict`, with the outcome and the treatment. Rows that lack one of these or
            their EEG are left out, with a warning.
        outcome : str, RepeatedMeasures or TimeToEvent, optional
            The outcome, if its columns have other names than in training. The labels, the horizon
            and the use of a baseline are always those of the training study.
        treatment : str, optional
            The column of the arms, if it has another name than in training.
        effects : bool, default=True
            Whether to score the effects and the rule too. This needs a randomised trial of the
            same arms. The column of the arms is needed in either case.
        person : str, optional
            The column that identifies the person, if some people have several rows.
        thresholds : sequence of float, default=(0.5,)
            The risk thresholds at which to give the net benefit, for a binary outcome.
        level : float, default=0.95
            The confidence level of the intervals.
        confirmed : sequence of str
            Columns whose extreme values you have checked. Others' are refused.

        Returns
        -------
        DataFrame
            The columns ``metric``, ``value``, ``low``, ``high`` and ``n``. The guide to predictors
            defines each metric, and `write_validation_report` also writes a report.

        Raises
        ------
        ValueError
            If a recording is, or overlaps, one that the predictor was trained or recalibrated on.
        """
        return validation.validate(
            self,
            cohort,
            outcome=outcome,
            treatment=treatment,
            effects=effects,
            person=person,
            thresholds=thresholds,
            level=level,
            confirmed=confirmed,
        ).scores

    def recalibrate(
        self,
        local: pd.DataFrame,
        *,
        outcome: Spec | None = None,
        treatment: str | None = None,
        person: str | None = None,
        prevalence: float | None = None,
        confirmed: Sequence[str] = (),
    ) -> Self:
        """Update the level of the predictions for a new laboratory, and their slope if possible.

        For a binary outcome, the local subjects may all be controls. Their mean log odds are moved
        to those of held-out training subjects with the same outcome. With at least ten people in
        each class, the intercept and the slope are estimated by logistic regression instead.

        For other outcomes, the local subjects should be typical of future patients. Their mean
        error is removed, and with at least twenty people the slope is estimated too. If they all
        have the same value, they are treated like the controls of a binary outcome.

        In a trial, the predicted effects are moved so that their mean in the local subjects is the
        training study's average effect, and their intervals widen. The subjects must then be
        typical. Only a local randomised trial can validate the rule.

        Parameters
        ----------
        local : DataFrame
            At least three people from the new laboratory, and better eight or more, with the
            columns that `validate` needs.
        outcome, treatment, person, confirmed : optional
            As for `validate`.
        prevalence : float, optional
            The share of future patients who have ``labels[1]``. By default it is that of the local
            subjects if each class has ten people, and otherwise that of the training study.

        Returns
        -------
        Predictor
            A new predictor, whose ``recalibration`` records the update and replaces any earlier
            one. It compares new patients with the local subjects, and its `validate` refuses them.
        """
        update = recalibrate(self, local, outcome, treatment, person, prevalence, confirmed)
        return replace(self, recalibration=update)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file for `load_predictor`. An earlier file is replaced only on success.

        The file holds no code, and no subject's id, outcome or EEG; see `per_subject_values`.
        """
        if (features := self.design.eeg) is not None and type(features) not in _TRANSFORMERS:
            own = features.transformer if isinstance(features, UserFeatures) else features
            raise ValueError(
                f"A predictor with `features` from a {type(own).__name__} cannot be saved, "
                "because the file holds no code. Pickle the predictor, or compute the features as "
                "columns of the table and lock a predictor on those columns."
            )
        groups: dict[str, xr.Dataset] = {}
        description = {
            "per_subject_values": self.per_subject_values,
            "predictor": encode(self, "predictor", groups),
        }
        target = Path(path).expanduser()
        write_files({target: lambda draft: write_container(draft, description, groups, PREDICTOR)})

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)


def load_predictor(path: str | PathLike[str]) -> Predictor:
    """Read a predictor that its ``save`` or ``ressm lock`` wrote.

    Parameters
    ----------
    path : path
        The netCDF file. It holds arrays and text alone, and nothing in it is run.

    Returns
    -------
    Predictor

    Raises
    ------
    ValueError
        If the file is truncated, damaged, of another kind, or from a newer release.
    """
    description, groups = read_container(Path(path).expanduser(), PREDICTOR)
    with refusing_unknown(path):
        return decode(description["predictor"], groups)


# All that a predictor's file may hold. A name that a released format has used never changes.
ESTIMATORS.update({cls.__name__: cls for cls in (*_TRANSFORMERS, *_OTHERS)})
RECORDS.update(
    Predictor=Predictor, OutcomeDefinition=OutcomeDefinition, Recalibration=Recalibration,
    Training=Training, Laboratory=Laboratory, Acquisition=Acquisition, Limits=Limits, Hashes=Hashes,
    Baseline=Baseline, FamilyBaseline=FamilyBaseline, FamilyNoise=Noise,
    Calibration=Calibration, Column=Column, Sites=Sites, TangentMap=TangentMap,
)  # fmt: skip
