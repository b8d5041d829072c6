"""Noticing an amplitude that no scalp EEG has, which nearly always means a mislabelled unit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._utils.words import listing
from .acquisition import sample_windows

# Root mean square, in volts. Scalp EEG has about 2 to 100 µV, and wrong prefixes differ by 1,000.
_LEAST, _USUAL, _MOST = 2e-7, 1.4e-5, 1e-3
_BAND = (1.0, 30.0)  # Hz; neither drift nor the mains


def is_in_volts(info: Any, row: int) -> bool:
    """Tell whether a channel claims to be in volts. A plain array without a unit does not."""
    from mne.io.constants import FIFF

    return bool(info["chs"][row]["unit"] == FIFF.FIFF_UNIT_V)


def amplitude_warning(signals: NDArray, rate: float, names: Sequence[str], judged: Any) -> str:
    """Describe an implausible amplitude of the recording or of some channels, if there is one.

    `signals` are continuous or epoched, and `judged` flags the channels to consider.
    """
    sizes = _band_amplitudes(signals, rate)
    live = np.asarray(judged, dtype=bool) & (sizes > 0)
    if not live.any():
        return ""
    odd = live & ((sizes < _LEAST) | (sizes > _MOST))
    if not _LEAST <= (typical := np.median(sizes[live])) <= _MOST:
        # A round factor lets the files of one study share one message.
        factor = 1000 ** max(1, round(abs(np.log10(typical / _USUAL)) / 3))
        way = "large" if typical > _MOST else "small"
        return (
            f"The amplitude is roughly {factor:,} times too {way} for scalp EEG, so the unit is "
            "probably mislabelled. Correct the unit, or use only features that do not depend on it."
        )
    if odd.any():
        return (
            f"The amplitude of channel {listing(np.array(names)[odd])} is outside the range of "
            "scalp EEG (0.2 µV to 1 mV). Check its unit, mark it as bad, or exclude it."
        )
    return ""


def _band_amplitudes(signals: NDArray, rate: float) -> NDArray:
    """Return each channel's root mean square in the band, in the median window that is not flat."""
    windows = np.nan_to_num(sample_windows(signals, rate), posinf=0, neginf=0)
    if (size := windows.shape[-1]) < 4:
        return np.zeros(signals.shape[-2])
    taper, frequencies = np.hanning(size), np.fft.rfftfreq(size, 1 / rate)
    spectra = np.fft.rfft((windows - windows.mean(axis=-1, keepdims=True)) * taper)
    in_band = (frequencies >= _BAND[0]) & (frequencies <= _BAND[1])
    sizes = np.linalg.norm(spectra[..., in_band], axis=-1) * np.sqrt(2 / size / (taper @ taper))
    return np.ma.median(np.ma.masked_where(np.ptp(windows, axis=-1) == 0, sizes), axis=0).filled(0)
