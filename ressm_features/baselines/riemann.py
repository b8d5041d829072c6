"""Band-wise channel covariances in a Riemannian tangent space: the strong baseline."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import get_window
from sklearn.utils.validation import check_is_fitted

from .._utils.messages import warn
from .._utils.parallel import one_blas_thread
from .._utils.parameters import check_count
from ..full_rank.population import principal_axes
from ..matrix_log import logarithm, matrix_function
from ..recordings.bands import Band, band_edges, within
from ..recordings.base import CheckedCohort, SpectralTransformer, description, unfiltered_bands
from ..recordings.inputs import (
    Cohort,
    channel_rows,
)
from ..recordings.recording import Recording
from ..recordings.reuse import once_per_recording


class FilterBankRiemann(SpectralTransformer):
    """Each band's channel covariance, in the tangent space at the training subjects' mean.

    The mapping mixes the channels, so no column is interpretable on its own.

    Parameters
    ----------
    bands : sequence of str, or mapping of str to (low, high)
        As for `BandPower`. By default delta, theta, alpha and beta.
    relative : bool, default True
        Divide a subject's covariances by their total power over `bands`. Otherwise overall
        amplitude is kept, and all subjects must be in the same unit.
    shrinkage : float, default 0.01
        The weight with which each covariance is shrunk towards a multiple of the identity. This
        makes the covariances of average-referenced or ICA-cleaned data invertible.
    max_components : int, optional
        With more channels than this, the signals are first projected on that many principal
        components of the training subjects. The time to fit grows with the cube of their number.
    tol : float, default 1e-8
        The iterative search for a band's mean stops when a step is shorter than this. Subjects lie
        at distances of about 1 to 10 from the mean, so 0.1 is accurate enough and is quicker.
    sfreq : float, optional
        The sampling rate in Hz. It is required for arrays; Recordings and Epochs have their own.
    ch_names : sequence of str, optional
        The channels' names, if the data are arrays.
    verbose : bool, optional
        By default, progress is shown after three seconds. True shows it at once, and False never.

    Attributes
    ----------
    bands_, needs_, ch_names_, sfreq_, amplitude_, preparation_
        As for `BandPower`.
    spaces_ : list of pyriemann.tangentspace.TangentSpace
        One for each band.
    components_ : ndarray of shape (max_components, n_channels), or None
        The projection, if there is one.

    Examples
    --------
    >>> from ressm_features import simulate_cohort
    >>> cohort, _ = simulate_cohort(n_subjects=4, n_segments=3, n_channels=4, random_state=0)
    >>> FilterBankRiemann().fit_transform(cohort["eeg"]).shape
    (4, 40)
    """

    spaces_: list[Any]

    def __init__(
        self,
        bands: Sequence[str] | Mapping[str, Band] = ("delta", "theta", "alpha", "beta"),
        *,
        relative: bool = True,
        shrinkage: float = 0.01,
        max_components: int | None = None,
        tol: float = 1e-8,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.bands = bands
        self.relative = relative
        self.shrinkage = shrinkage
        self.max_components = max_components
        self.tol = tol
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.verbose = verbose

    def describe_features(self) -> pd.DataFrame:
        """Describe the features, which form one family and are not interpretable on their own.

        Each band has n (n + 1) / 2 of them for n channels, named as in ``riemann_alpha_Fz_Cz``.
        """
        check_is_fitted(self)
        channels = self.ch_names_
        if self.components_ is not None:
            channels = tuple(f"pc{number + 1}" for number in range(len(self.components_)))
        pairs = list(combinations_with_replacement(channels, 2))
        names = [f"riemann_{band}_{a}_{b}" for band in self.bands_ for a, b in pairs]
        meaning = "an entry of the channels' covariance in a band, in the tangent space"
        return description(names, "riemann", meaning, "none").assign(readable=False)

    def forget_subjects(self) -> None:
        """Keep only each band's mean, in a form that a predictor's file can hold."""
        self.spaces_ = [TangentMap(space.reference_) for space in self.spaces_]

    def _check_parameters(self) -> None:
        band_edges(self.bands)
        if not 0 < self.shrinkage < 1:
            raise ValueError(f"shrinkage must lie strictly between 0 and 1, not {self.shrinkage}.")
        if not self.tol > 0:
            raise ValueError(f"tol must be positive, not {self.tol}.")
        if self.max_components is not None:
            check_count("max_components", self.max_components, 2)

    def _learn(self, data: CheckedCohort) -> None:
        from pyriemann.tangentspace import TangentSpace  # slow to import

        cohort, ch_names, components = data.cohort, data.ch_names, None
        bands = unfiltered_bands(band_edges(self.bands), cohort)
        if len(ch_names) > (self.max_components or np.inf):
            components = _principal_components(cohort, bands, ch_names)[: self.max_components]
        covariances = self._covariances(cohort, bands, ch_names, data.amplitude, components)
        with one_blas_thread():
            means = [riemannian_mean(band, self.tol) for band in covariances]
        self.spaces_ = [TangentSpace(metric="riemann").fit(mean[None]) for mean in means]
        self.needs_, self.bands_, self.components_ = bands, bands, components

    def _values(self, cohort: Cohort) -> NDArray[np.float64]:
        covariances = self._covariances(
            cohort, self.bands_, self.ch_names_, self.amplitude_, self.components_
        )
        maps = [TangentMap(space.reference_) for space in self.spaces_]
        with one_blas_thread():
            return np.hstack(list(map(TangentMap.transform, maps, covariances)))

    def _covariances(
        self,
        cohort: Cohort,
        bands: dict[str, Band],
        ch_names: Sequence[str],
        amplitude: float,
        components: NDArray[np.float64] | None,
    ) -> NDArray[np.float64]:
        """Return unit-free covariances of shape (bands, subjects, channels, channels)."""
        subjects = zip(cohort.recordings, cohort.labels, strict=True)
        own = (
            _cospectra(recording, tuple(bands.items()), tuple(ch_names), label)
            for recording, label in subjects
        )
        matrices = np.stack(
            [each if components is None else components @ each @ components.T for each in own], 1
        )
        size = matrices.shape[-1]
        power = np.einsum("bscc->bs", matrices)[..., None, None] / size
        matrices = (1 - self.shrinkage) * matrices + self.shrinkage * power * np.eye(size)
        return matrices / (power.sum(axis=0) if self.relative else amplitude**2)


def _principal_components(
    cohort: Cohort, bands: dict[str, Band], ch_names: Sequence[str]
) -> NDArray[np.float64]:
    """Return spatial filters as rows, the strongest first. Subjects and bands weigh the same."""
    total = np.zeros((len(ch_names), len(ch_names)))
    for recording, label in zip(cohort.recordings, cohort.labels, strict=True):
        total += sum(
            each / each.trace()
            for each in _cospectra(recording, tuple(bands.items()), tuple(ch_names), label)
        )
    return principal_axes(total)


@once_per_recording
def _cospectra(
    recording: Recording, bands: tuple[tuple[str, Band], ...], ch_names: tuple[str, ...], label: str
) -> NDArray[np.float64]:
    """Return the covariance of each band-passed signal, from the tapered segments' spectra."""
    signals = recording.data[:, channel_rows(recording, ch_names, label)].astype(np.float64)
    taper = get_window(("tukey", 0.5), recording.n_times)
    signals -= signals.mean(axis=2, keepdims=True)
    signals *= taper
    spectra = np.fft.rfft(signals).swapaxes(0, 1)
    frequencies = np.fft.rfftfreq(recording.n_times, 1 / recording.sfreq)
    scale = 2 / (recording.n_segments * recording.n_times * np.sum(taper**2))
    matrices = []
    for name, (low, high) in bands:
        inside = spectra[..., within(frequencies, (low, high))].reshape(len(ch_names), -1)
        if high > recording.sfreq / 2 or not inside.any():
            raise ValueError(
                f"Band {name} ({low:g}-{high:g} Hz) cannot be measured for subject {label}, whose "
                f"segments have {recording.n_times} samples at {recording.sfreq:g} Hz. Keep bands "
                "below half that rate, and widen them or use longer segments."
            )
        parts = np.ascontiguousarray(inside).view(float)  # real and imaginary, side by side
        matrices.append(scale * (parts @ parts.T))
    return np.array(matrices)


_MAX_STEPS = 50


class TangentMap(NamedTuple):
    """The tangent space at a reference matrix. A predictor's file holds it as this one array."""

    reference: NDArray[np.float64]

    @property
    def reference_(self) -> NDArray[np.float64]:
        """The reference, under its name in pyRiemann's ``TangentSpace``."""
        return self.reference

    def transform(self, covariances: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the upper triangles of the whitened matrices' logarithms, scaled to keep norms."""
        rows, columns = np.triu_indices(len(self.reference))
        logs = _whitened_logarithms(self.reference, covariances)
        return logs[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2))


def riemannian_mean(covariances: NDArray[np.float64], tol: float) -> NDArray[np.float64]:
    """Descend the gradient from the arithmetic mean, until its norm is below `tol`.

    The step size falls by 5% at each step, and is halved when a step is no shorter than before.
    The result is pyRiemann's, whose slower matrix logarithm makes a fit take a quarter longer.
    """
    mean, rate, shortest = covariances.mean(axis=0), 1.0, np.inf
    for _ in range(_MAX_STEPS):
        gradient = _whitened_logarithms(mean, covariances).mean(axis=0)
        root = matrix_function(mean, np.sqrt)
        mean = root @ matrix_function(rate * gradient, np.exp) @ root
        norm = float(np.linalg.norm(gradient))
        if rate * norm < shortest:
            rate, shortest = 0.95 * rate, rate * norm
        else:
            rate /= 2
        if min(norm, rate) <= tol:
            return mean
    warn(f"The Riemannian mean had not converged to tol={tol:g} after {_MAX_STEPS} steps.")
    return mean


def _whitened_logarithms(
    reference: NDArray[np.float64], covariances: NDArray[np.float64]
) -> NDArray[np.float64]:
    whitener = matrix_function(reference, lambda values: values**-0.5)
    return np.array([logarithm(whitener @ matrix @ whitener) for matrix in covariances])
