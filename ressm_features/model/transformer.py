"""The random effects state-space model as a scikit-learn transformer."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from .._utils.parallel import one_blas_thread
from .._utils.parameters import resolve_seed
from .._utils.progress import FIRST_RUN, Progress
from ..full_rank.population import FullRankPopulation, fit_population
from ..full_rank.transformer import FULL_RANK_FAMILIES, describe_full_rank, full_rank_features
from ..recordings.base import RecordingTransformer
from ..recordings.inputs import Cohort
from ..recordings.recording import Recording
from ..sampler.chain import Frozen
from ..sampler.likelihood import Deviances, information_criteria
from ..sampler.simd import Array
from ..sampler.structures import SegmentPrior
from ..saving.container import Saveable
from ..saving.values import RECORDS
from .convergence import warn_if_unconverged
from .families import describe_families, resolve_families
from .fitting import (
    check_model_size,
    freeze_population,
    run_chains,
    set_up,
    training_data,
)
from .misfit import misfit_limits, warn_of_misfits
from .population import Frame, Population, SubjectDraws
from .posterior import cohort_posterior, draws_at, segment_draws, stored_draws
from .priors import Prior
from .scoring import Result, Scorer, Summary, features_and_profile, means_and_sds, score_cohort
from .settings import Run, check_limits, check_settings, fit_size

RECORDS.update(
    Frame=Frame, Frozen=Frozen, Population=Population, Prior=Prior,
    SegmentPrior=SegmentPrior,
)  # fmt: skip


class RESSMFeatures(Saveable, RecordingTransformer):
    """Subject-level EEG features from a random effects state-space model.

    Each segment follows y(t) = Θ x(t) + ε and x(t) = Σ_h A_h x(t-h) + w. The loadings Θ and the
    dynamics A are random effects: segments vary around their subject's mean, subjects around their
    group's, and groups around the population's. ``fit`` estimates the group and population
    parameters by Gibbs sampling. ``transform`` holds them fixed and samples each subject's own
    parameters, in the same way for training subjects and new ones. A subject whose group is
    missing or new is scored against the pooled population, and a subject who is far from all the
    training subjects causes a `MisfitWarning`.

    Parameters
    ----------
    n_states : int, default=5
        The number of latent states, Q. It must be below the number of channels.
    order : int, default=2
        The order m of the states' autoregression. A single state can oscillate only if the order
        is at least 2.
    features : str or list of str, default="default"
        A set (``"paper"``, ``"default"``, ``"full"``, ``"predictive"``) or a list of sets and
        families, as in ``docs/guides/features.md``. It can be changed without fitting again. The
        default has the paper's features, connectivity, and the power and spectra that the model
        implies. ``"predictive"`` is wider, and includes the families of `FullRankFeatures`.
    prior : {"adaptive", "paper"} or Prior, default="adaptive"
        ``"adaptive"`` learns the centre and strength of the covariances' priors. ``"paper"``
        fixes them as published, which understates uncertainty when subjects are fewer than the
        entries of Θ.
    anchors : {"auto", "first"} or list of str, default="auto"
        The Q channels in which Θ is lower triangular, and which so define the states. ``"auto"``
        chooses them from the training data, and ``"first"`` takes the first Q channels.
    scale : "auto" or None, default="auto"
        ``"auto"`` divides all signals by the training subjects' median amplitude, so that the
        priors mean the same in any unit. Results are in the data's units either way.
    covariance : {"auto", "full", "by_state"}, default="auto"
        How the entries of Θ covary among segments and among subjects. ``"by_state"`` makes its
        columns independent, which suits many channels, and redraws the states in only two sweeps
        of five. ``"auto"`` chooses ``"by_state"`` if the prior is adaptive and Θ has more than 160
        free entries, and ``"full"`` otherwise.
    sign_stages : tuple of str, default=("start", "track")
        The steps that give each state the same sign in all subjects. ``"start"`` aligns the
        starting values with one shared Θ, and ``"track"`` corrects signs during the fit's warm-up.
        Leave one out only to study its effect.
    sign_threshold : float, optional
        The threshold ρ₀, from -1 to 0. Tracking flips a column of Θ if its cosine with the same
        column at the level above is less than this. By default it is 0 for segments, and -0.1 for
        subjects and groups.
    n_warmup, n_draws, n_chains : int, optional
        The number of initial sweeps that each chain discards, the number of draws that it keeps,
        and the number of chains, in ``fit`` and for each subject in ``transform``. By default, one
        chain runs only as long as the features need. ``transform_std``, ``dic`` and a fit with
        groups run two chains of 40 + 160 sweeps. If you set any of the three, the others take
        those values, so ``n_draws=160`` gives a fit from which `estimates` can take intervals.
    thin : int, default=1
        Keep one sweep in this many, so that a chain makes ``n_warmup + n_draws * thin``. It
        lengthens the chains without taking more memory.
    check_convergence : bool, default=True
        Warn if R-hat or the effective sample size is poor. The default short chains, which give
        only posterior means, are not checked.
    dic : bool, default=False
        Accumulate the deviance information criteria in ``dic_``. It takes more time, and a float32
        copy of the data for each chain. The draws are the same either way.
    sfreq : float, optional
        The sampling rate in Hz, if the data are arrays. Recordings and Epochs have their own.
    ch_names : sequence of str, optional
        The channels' names, if the data are arrays.
    n_jobs : int, optional
        The number of threads, or -1 for all cores. Results do not depend on it.
    random_state : int, RandomState or Generator, optional
        Seeds the fit, and through it every later ``transform``.
    verbose : bool, optional
        By default, progress is shown after three seconds. True shows it at once, and False never.

    Attributes
    ----------
    posterior_ : xarray.Dataset
        Draws for the training subjects, their groups and, with several groups, the population:
        ``A_subject`` (chain, draw, subject, lag, state, source), ``Theta_subject`` (chain, draw,
        subject, channel, state), and likewise ``A_group``, ``Theta_group`` and so on.
    segments_ : xarray.Dataset
        Posterior means of ``A_segment``, ``Theta_segment`` and ``noise_var_segment``.
    ch_names_, anchors_, groups_ : tuple
        The channels in the order given to ``fit``, the anchors among them, and the groups.
    sfreq_, scale_, amplitude_ : float
        The sampling rate, the divisor of the data, and the training subjects' median amplitude.
    n_sign_flips_ : dict
        The number of sign corrections during warm-up at each level, summed over the chains.
    dic_ : dict
        ``"cDIC"``, ``"DIC1"``, ``"DIC2"`` and ``"DIC3"`` with ``dic=True``, and otherwise empty.
    population_ : Population
        The group and population parameters that ``transform`` holds fixed.
    full_rank_ : FullRankPopulation
        The population's covariances, for the full-rank families.
    preparation_ : Preparation or None
        How the training files were prepared, with the channels, rate and segment length filled
        in. Read a new file with ``read_recording(path, preparation=model.preparation_)``. None if
        a recording has no provenance, as bare arrays and Epochs do. Recordings that were
        filtered, referenced or cleaned in different ways are refused.
    seed_ : int
        The seed of the fit and of ``transform``.

    Examples
    --------
    >>> from ressm_features import simulate_cohort
    >>> cohort, truth = simulate_cohort(12, n_segments=8, n_channels=8, random_state=0)
    >>> model = RESSMFeatures(n_states=2, features="paper", random_state=0)
    >>> model.fit(cohort["eeg"][1:]).transform(cohort["eeg"][:1]).shape
    (1, 16)
    """

    full_rank_: FullRankPopulation | None  # a model of the first release has none

    def __init__(
        self,
        n_states: int = 5,
        order: int = 2,
        *,
        features: str | Sequence[str] = "default",
        prior: str | Prior = "adaptive",
        anchors: str | Sequence[str] = "auto",
        scale: str | None = "auto",
        covariance: str = "auto",
        sign_stages: Sequence[str] = ("start", "track"),
        sign_threshold: float | None = None,
        n_warmup: int | None = None,
        n_draws: int | None = None,
        thin: int = 1,
        n_chains: int | None = None,
        check_convergence: bool = True,
        dic: bool = False,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_states = n_states
        self.order = order
        self.features = features
        self.prior = prior
        self.anchors = anchors
        self.scale = scale
        self.covariance = covariance
        self.sign_stages = sign_stages
        self.sign_threshold = sign_threshold
        self.n_warmup = n_warmup
        self.n_draws = n_draws
        self.thin = thin
        self.n_chains = n_chains
        self.check_convergence = check_convergence
        self.dic = dic
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the group and population parameters.

        Parameters
        ----------
        X : list, dict, Series, one-column DataFrame or 4-D array
            A Recording, MNE Raw or Epochs for each subject, or an array of shape (subjects,
            segments, channels, times). A dict's keys are the subjects' ids. A Raw is prepared as
            by `read_recording`. Groups come from ``Recording.group``.
        y : ignored
        """
        self.check_parameters()
        settings = check_settings(self)
        with Progress("Fitting", verbose=self.verbose, note=FIRST_RUN):
            data = training_data(self._training_cohort(X), self.sfreq, settings)
            run = settings.fitting_run(len(data.groups))._replace(
                seed=resolve_seed(self.random_state)
            )
            self._check_rate(data.frame)
            setup = set_up(data, settings)
            watch = Deviances if self.dic else None
            chains, deviances = run_chains(setup, run, self.n_jobs, self.verbose, watch)

            self.dic_ = information_criteria(setup.study, deviances) if self.dic else {}
            self.posterior_, self.segments_ = cohort_posterior(
                setup, chains, data.checked.cohort.labels, data.checked.amplitudes
            )
            self.population_ = freeze_population(setup, chains)
            self.full_rank_ = fit_population(data.checked, n_jobs=self.n_jobs)
        self.amplitude_, self.preparation_ = data.checked.amplitude, data.checked.preparation
        self.seed_ = run.seed
        n_flips = np.sum([chain.n_flips for chain in chains], axis=0).tolist()
        self.n_sign_flips_ = dict(zip(("segment", "subject", "group"), n_flips, strict=True))
        if self.check_convergence and run.n_draws == settings.run.n_draws:
            warn_if_unconverged(self.posterior_, adaptive=settings.prior is None)
        return self

    def transform_reusing_draws(
        self, X: Any, training_rows: Sequence[int], first: int = 0
    ) -> Array | pd.DataFrame:
        """Return the features as ``transform`` does, but sample only the subjects who are new.

        `training_rows` are the positions in `X` of the subjects that were given to ``fit``, in the
        same order, starting from its subject number `first`. Their features come from the draws of
        the fit.
        """
        return self._features(X, fitted=training_rows, first=first)

    def transform_std(self, X: Any) -> Array | pd.DataFrame:
        """Return the standard error of every feature, laid out as ``transform``'s.

        It is the posterior standard deviation, from long chains, together with the Monte Carlo
        error of the value that ``transform`` gives.
        """
        return self._features(X, sd=True)

    def summarise_subjects(
        self, X: Any, summary: Summary[Result], *, refresh: bool = True
    ) -> list[Result]:
        """Return ``summary(frame, draws, recording)`` for each subject, as the diagnostics do.

        Subjects are sampled as in ``transform``. With ``refresh=False`` they must be training
        subjects, and the fit's own draws are used.
        """
        cohort, amplitudes = self._check_new(X)
        if refresh:
            return self._score(cohort, summary, check_settings(self).run)
        named = [
            r.replace(subject=n) for r, n in zip(cohort.recordings, cohort.labels, strict=True)
        ]
        frame, kept = self._frame(), (self.posterior_, self.segments_)
        return [
            summary(frame, stored_draws(*kept, recording, amplitude), recording)
            for recording, amplitude in zip(named, amplitudes, strict=True)
        ]

    def sample_segments(self, recording: Recording) -> xr.Dataset:
        """Draw the A and Θ of one subject's segments, of which ``fit`` keeps only the means.

        Parameters
        ----------
        recording : Recording
            A training or new subject, which is sampled as in ``transform``.

        Returns
        -------
        xarray.Dataset
            ``A_segment`` (chain, draw, segment, lag, state, source) and ``Theta_segment`` (chain,
            draw, segment, channel, state).
        """
        cohort, _ = self._check_new([recording])
        scorer = Scorer(self.population_, check_settings(self).run._replace(seed=self.seed_))
        with one_blas_thread():
            return segment_draws(scorer, cohort.recordings[0], cohort.labels[0])

    def describe_features(self) -> pd.DataFrame:
        """Describe the features, in a table indexed by their names.

        Returns
        -------
        DataFrame
            ``family`` is the name that ``features`` takes, ``meaning`` says what a feature
            measures, and ``unit`` is its unit if the data are in volts, as those from files are.
            ``readable`` says whether it is interpretable on its own. The learners give the same
            total weight to each group of features in ``weighted_as``.
        """
        frame, (sampled, direct) = self._frame(), self._families()
        tables = [describe_families(frame, sampled)] if sampled else []
        if direct:
            tables.append(describe_full_rank(self._full_rank().layout, direct))
        return pd.concat(tables)

    def forget_subjects(self) -> None:
        """Delete the training subjects' ids and estimates. The model still transforms new ones."""
        if hasattr(self, "posterior_"):  # several conditions may share one model
            self._misfit_limits = misfit_limits(self.posterior_)
            del self.posterior_, self.segments_

    def check_parameters(self, recordings: Sequence[Recording] = (), n_fits: int = 1) -> None:
        """Raise an error if a parameter is invalid or the model is too large, without fitting.

        Parameters
        ----------
        recordings : sequence of Recording, optional
            The training data, if available. By default, the smallest possible cohort is assumed.
        n_fits : int, default=1
            How many such fits the memory must hold at once.
        """
        check_limits(fit_size(recordings, check_settings(self)), n_fits)

    @property
    def ch_names_(self) -> tuple[str, ...]:  # type: ignore[override]
        """The channels, in the order given to ``fit``."""
        return self._frame().ch_names

    @property
    def anchors_(self) -> tuple[str, ...]:
        """The channels that define the states."""
        return self._frame().anchors

    @property
    def sfreq_(self) -> float:  # type: ignore[override]
        """The sampling rate of the training data."""
        return self._frame().sfreq

    @property
    def scale_(self) -> float:
        """The number that the data are divided by."""
        return self._frame().scale

    @property
    def groups_(self) -> tuple[Any, ...]:
        """The groups; ``("all",)`` if the recordings had none."""
        check_is_fitted(self)
        return self.population_.groups

    def _frame(self) -> Frame:
        check_is_fitted(self)
        return self.population_.frame

    def _check_new(self, X: Any) -> tuple[Cohort, Array]:
        (cohort, amplitudes), frame = super()._check_new(X), self._frame()
        check_model_size(cohort, len(frame.ch_names), frame.n_states, frame.order)
        return cohort, amplitudes

    def _check_rate(self, frame: Frame) -> None:
        if self.sfreq is None and frame.sfreq == 1 and "poles" in resolve_families(self.features):
            raise ValueError(
                "Poles are given in Hz, but a plain array has no sampling rate. Fit the model with "
                "`sfreq` set."
            )

    def _families(self) -> tuple[list[str], list[str]]:
        """Return the families that need the sampler, and the full-rank ones that follow them."""
        families = resolve_families(self.features)
        sampled = [name for name in families if name not in FULL_RANK_FAMILIES]
        return sampled, [name for name in families if name not in sampled]

    def _full_rank(self) -> FullRankPopulation:
        if self.full_rank_ is None:
            raise ValueError(
                f"This model is from a release without the full-rank families in `features`"
                f"={self.features!r}. Fit it again, or use the set that it was saved with."
            )
        return self.full_rank_

    def _values(
        self, cohort: Cohort, *, sd: bool = False, fitted: Sequence[int] = (), first: int = 0
    ) -> Array:
        """Compute the features. The rows `fitted`, which were given to ``fit``, reuse its draws."""
        self._check_rate(self._frame())
        (sampled, direct), settings = self._families(), check_settings(self)
        parts = []
        if direct:
            parts.append(full_rank_features(self._full_rank(), cohort, direct, self.n_jobs, sd=sd))
        if sampled:
            known = {
                row: draws_at(self.posterior_, self.segments_, n)
                for n, row in enumerate(fitted, first)
            }
            summary = partial(features_and_profile, families=sampled)
            scored = self._score(cohort, summary, settings.scoring_run, known)
            values = np.array([features for features, _ in scored])
            if sd:  # the posterior SDs, with the distance from the means of long chains
                both = partial(means_and_sds, families=sampled)
                moments = np.array(self._score(cohort, both, settings.interval_run))
                values = np.hypot(moments[:, 1], values - moments[:, 0])
            has_draws = hasattr(self, "posterior_")  # a predictor keeps only the limits
            limits = misfit_limits(self.posterior_) if has_draws else self._misfit_limits
            warn_of_misfits(limits, [profile for _, profile in scored], cohort.labels)
            del scored
            parts.insert(0, values)
        return np.hstack(parts)

    def _score(
        self,
        cohort: Cohort,
        summary: Summary[Result],
        run: Run,
        known: Mapping[int, SubjectDraws] | None = None,
    ) -> list[Result]:
        scorer = Scorer(self.population_, run._replace(seed=self.seed_))
        return score_cohort(scorer, cohort, summary, self.n_jobs, self.verbose, known)
