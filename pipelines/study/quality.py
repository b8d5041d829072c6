"""A summary of a cohort's recordings, and the rule by which one is flagged."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ressm_features import Recording
from ressm_features._utils.messages import Message
from ressm_features._utils.words import listing
from ressm_features.baselines.band_power import welch_power
from ressm_features.recordings.inputs import subject_labels

from .duplicates import as_recording

#: A measure is flagged only beyond this many robust SDs from the median of the subject's peers,
LIMIT = 3.5
#: and only if it also differs from that median by this factor in amplitude.
FACTORS = {"amplitude": 2.5, "muscle": 2.0, "channel": 2.5}
#: The same for the distance of a channel's correlations from the peers' median correlations.
CORRELATION_FACTOR = 3.5
#: The fewest recordings that can be one another's peers. A smaller site is compared with the
#: whole cohort.
MIN_PEERS = 8
#: The shares of the peers' segments that must be kept, and of the channels that may be repaired.
MIN_SEGMENTS, MAX_REPAIRED = 1 / 3, 0.2

_FREQUENCIES = np.arange(1.0, 46.0)
_MUSCLE_FROM = 25  # Hz
_MAX_SEGMENTS = 100  # evenly spaced; more would not change a spectrum
_MAD_TO_SD = 1.4826
_LEAST_DISTANCE = 0.05  # between correlations; a smaller one is no sign of a fault
_DEPTH = 120  # dB below a recording's peak, at which a flat channel is put

_Ratios = dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Quality:
    """Quality measures and spectra of the recordings, without the signals themselves.

    Attributes
    ----------
    recordings : DataFrame
        One row for each ``subject`` and ``eeg`` column, with the subject's ``site``. ``kept`` and
        ``dropped`` count segments, and ``repaired`` counts channels, if the preparation was
        recorded. ``amplitude`` is the overall amplitude, ``muscle`` is the relative amplitude at 25
        Hz and above, and ``channel`` is the amplitude of the ``worst_channel``. These three are
        multiples of the median at the subject's site, or in the whole cohort if the site has fewer
        than 8 recordings. ``rate_assumed`` is true for a plain array, which has no sampling rate.
        ``doubts`` is a tuple of the reasons for which the recording was flagged, and is empty if it
        was not.
    spectra : DataFrame
        The power in dB, averaged over channels. It has the same rows, and one column for each
        frequency, in steps of 1 Hz.
    """

    recordings: pd.DataFrame
    spectra: pd.DataFrame


def summarise_quality(
    eeg: pd.DataFrame,
    sites: pd.Series | None = None,
    duplicates: Sequence[Sequence[str]] = (),
    notes: Iterable[Message] = (),
) -> Quality | None:
    """Summarise and judge every cell of `eeg` that holds segments. No model is fitted.

    Parameters
    ----------
    eeg : DataFrame
        Columns of recordings. Each column is judged apart.
    sites : Series, optional
        Each row's site, whose other subjects are then its peers.
    duplicates : sequence of sequences of str
        From `merge_duplicates`.
    notes : iterable of Message
        The warnings of a fit on these rows, in which the misfits are named.

    Returns
    -------
    Quality or None
        None if no cell holds segments.
    """
    subjects = [str(label) for label in eeg.index.to_flat_index()]
    places = [""] * len(eeg) if sites is None else [str(site) for site in sites]
    misfits = [note.subjects for note in notes if note.kind == "misfit"]
    rows, spectra = [], []
    for name, cells in eeg.items():
        own, powers, correlations = [], [], []
        names = [cell.subject if isinstance(cell, Recording) else None for cell in cells]
        labels = subject_labels(names, eeg.index)
        for subject, label, site, cell in zip(subjects, labels, places, cells, strict=True):
            if (recording := as_recording(cell)) is None:
                continue
            power = _power(recording)
            doubts = [
                *_duplicate(f"{subject} ({name})" if eeg.shape[1] > 1 else subject, duplicates),
                *_misfit(label, misfits, several=eeg.shape[1] > 1),
            ]
            if not np.isfinite(recording.data).all():
                doubts.append("It has missing or infinite values.")
            elif not np.ptp(recording.data, axis=2).any():
                doubts.append("It is flat.")
            bare = isinstance(cell, np.ndarray)
            about = {"subject": label, "eeg": str(name), "site": site, "rate_assumed": bare}
            own.append(about | _counts(recording, doubts) | {"doubts": doubts})
            powers.append(power)
            correlations.append(_correlations(recording))
            spectra.append(10 * np.log10(power.to_numpy().mean(axis=1)))
        if own:
            rows.append(_judge(pd.DataFrame(own), powers, correlations))
    if not rows:
        return None
    table = pd.DataFrame(spectra, columns=_FREQUENCIES, dtype=np.float32).dropna(axis=1, how="all")
    return Quality(pd.concat(rows, ignore_index=True), table)


def _power(recording: Recording) -> pd.DataFrame:
    """Return the (frequency, channel) power, NaN where it is unknown or has been filtered out."""
    rate, record = recording.sfreq, recording.provenance
    power = np.full((len(_FREQUENCIES), recording.n_channels), np.nan)
    data = recording.data[:: -(-recording.n_segments // _MAX_SEGMENTS)].astype(float)
    data = data[np.isfinite(data).all(axis=(1, 2))]
    length = min(recording.n_times, round(rate))
    if len(data) and length >= 4:
        with np.errstate(all="ignore"):
            density = welch_power(data, length) * length / rate
        at = np.fft.rfftfreq(length, 1 / rate)
        low, high = at[1] - 0.01, 0.45 * rate
        if record is not None:
            low = max(low, record.preparation.l_freq or 0)
            high = min(high, record.preparation.h_freq or high)
        known = (low <= _FREQUENCIES) & (high >= _FREQUENCIES)
        if 0 < (floor := density.max() * 10 ** (-_DEPTH / 10)) < np.inf:
            for channel, values in enumerate(np.maximum(density, floor)):
                power[known, channel] = np.interp(_FREQUENCIES[known], at, values)
    return pd.DataFrame(power, _FREQUENCIES, list(recording.ch_names))


def _correlations(recording: Recording) -> pd.DataFrame:
    """Return the channels' correlations, which tell where on the scalp each channel lies."""
    data = recording.data[:: -(-recording.n_segments // _MAX_SEGMENTS)].astype(float)
    with np.errstate(all="ignore"):
        data -= data.mean(axis=2, keepdims=True)
        covariance = np.sum(data @ data.swapaxes(1, 2), axis=0)
        deviations = np.sqrt(covariance.diagonal())
        names = list(recording.ch_names)
        return pd.DataFrame(covariance / np.outer(deviations, deviations), names, names)


def _distances(correlations: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Give the log distance of each shared channel's correlations from their medians."""
    shared = [name for name in correlations[0] if all(name in each for each in correlations)]
    if len(shared) < 4 or not all(each.index.is_unique for each in correlations):
        return pd.DataFrame(index=range(len(correlations)))
    values = np.nan_to_num([each.loc[shared, shared].to_numpy() for each in correlations])
    squares = np.mean((values - np.median(values, axis=0)) ** 2, axis=2)
    return pd.DataFrame(np.log(squares + _LEAST_DISTANCE**2) / 2, columns=shared)


def _counts(recording: Recording, doubts: list[str]) -> dict[str, float]:
    """Count what preparation did, and add to `doubts` if that was too much."""
    kept, record = recording.n_segments, recording.provenance
    if record is None:
        return {"kept": kept, "dropped": np.nan, "repaired": np.nan}
    dropped = record.n_marked + record.n_flat + record.n_outlying + record.n_rejected
    repaired = record.channels_repaired
    if dropped > (clean := kept + record.n_surplus):
        doubts.append(f"Preparation dropped {dropped} of its {dropped + clean} segments.")
    if len(repaired) > MAX_REPAIRED * recording.n_channels:
        count = f"{len(repaired)} of its {recording.n_channels}"
        doubts.append(f"Preparation repaired {count} channels: {listing(repaired)}.")
    return {"kept": kept, "dropped": dropped, "repaired": len(repaired)}


def _duplicate(name: str, groups: Sequence[Sequence[str]]) -> Iterator[str]:
    for group in groups:
        if name in group:
            others = [other for other in group if other != name] or [name]
            yield f"It is the same EEG as {listing(others)}, in whole or in part."


def _misfit(label: str, misfits: Sequence[Mapping[str, str]], *, several: bool) -> Iterator[str]:
    """Say in what a subject is a misfit. The warnings do not name the EEG column."""
    if what := "; ".join(dict.fromkeys(each[label] for each in misfits if label in each)):
        which = "One of this subject's recordings" if several else "It"
        yield f"{which} is a misfit: it differs greatly from the model's population in its {what}."


def _judge(
    table: pd.DataFrame, powers: Sequence[pd.DataFrame], correlations: Sequence[pd.DataFrame]
) -> pd.DataFrame:
    """Add the measures relative to each recording's peers, and the reasons to flag it."""
    # Means of logarithms weigh all frequencies alike, so a strong alpha rhythm counts for little.
    by_channel, by_frequency = [], []
    for power in powers:
        logs = np.log(power.to_numpy()) / 2
        known = logs[~np.isnan(logs[:, 0])]
        by_channel.append(dict(zip(power, known.mean(axis=0), strict=True)) if len(known) else {})
        by_frequency.append(logs.mean(axis=1))
    channels = pd.DataFrame(by_channel, table.index, dtype=float)
    bands, fast = pd.DataFrame(by_frequency), _FREQUENCIES >= _MUSCLE_FROM
    level = channels.median(axis=1)
    measures = {
        "muscle": (bands.loc[:, fast].mean(axis=1) - bands.loc[:, ~fast].mean(axis=1)).to_frame(),
        "amplitude": level.to_frame(),
        "channel": channels.sub(level, axis=0),
    }

    rows = {}
    for _, own in table.groupby("site", sort=False):
        peers = own.index if len(own) >= MIN_PEERS else table.index
        whose = "site's" if len(peers) < len(table) else "cohort's"
        compared = {name: _compare(x.loc[peers], FACTORS[name]) for name, x in measures.items()}
        distances = _distances([correlations[row] for row in peers]).set_axis(peers)
        compared["correlations"] = _compare(distances, CORRELATION_FACTOR)
        usual = table.loc[peers, "kept"].median()
        for index, row in own.to_dict("index").items():
            odd = {name: each[index][1] for name, each in compared.items()}
            doubts = [*row.pop("doubts"), *_describe(odd, whose)]
            if row["kept"] < MIN_SEGMENTS * usual:
                count = f"{row['kept']} segment{'s' if row['kept'] > 1 else ''}"
                doubts.append(f"It has {count}, and the {whose} median is {usual:g}.")
            row |= {name: compared[name][index][0][1] for name in measures}
            worst = compared["channel"][index][0][0]
            rows[index] = row | {"worst_channel": worst, "doubts": tuple(doubts)}
    return pd.DataFrame([rows[index] for index in table.index])


def _compare(logs: pd.DataFrame, factor: float) -> dict[Any, tuple[tuple[str, float], _Ratios]]:
    """Give each row's column furthest from its median, and all flagged ones, with the ratios."""
    logs = logs.loc[:, logs.count() >= MIN_PEERS]
    off = logs - logs.median()
    limits = np.maximum(LIMIT * _MAD_TO_SD * off.abs().median().to_numpy(), np.log(factor))
    names, found = list(off.columns), {}
    for index, row in zip(off.index, off.to_numpy(dtype=float), strict=True):
        order = [i for i in np.argsort(-np.abs(row)) if not np.isnan(row[i])]
        worst = (names[order[0]], np.exp(row[order[0]])) if order else ("", np.nan)
        found[index] = worst, {names[i]: np.exp(row[i]) for i in order if abs(row[i]) > limits[i]}
    return found


def _describe(odd: dict[str, _Ratios], whose: str) -> Iterator[str]:
    if (fast := max(odd["muscle"].values(), default=0)) > 1:
        yield (
            f"Its share of fast activity is {_times(fast)} the {whose}, which suggests muscle "
            "artefacts."
        )
    for gain in odd["amplitude"].values():
        if not (fast > 1 and gain > 1):  # muscle raises the amplitude too
            yield f"Its amplitude is {_times(gain)} the {whose}; check the gain."
    for word, noisy in ("Noisy", True), ("Weak", False):
        if some := {name: x for name, x in odd["channel"].items() if (x > 1) == noisy}:
            names = listing(f"{name} at {_times(x)}" for name, x in some.items())
            yield f"{word} channel{'s' if len(some) > 1 else ''}: {names} the usual amplitude."
    if moved := [
        k for k, ratio in odd["correlations"].items() if ratio > 1 and k not in odd["channel"]
    ]:
        yield (
            f"The correlations of {listing(moved)} with the other channels are unlike the {whose}. "
            "Check whether channels were swapped or mislabelled."
        )


def _times(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):g} times"
