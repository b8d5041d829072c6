"""What every transformer accepts as ``X``, and the checks that it must pass."""

import dataclasses
import math
import weakref
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .._utils.messages import remark
from .._utils.parameters import is_mne
from .._utils.progress import Progress
from .._utils.words import listing
from .bands import Band, passband, stated_band
from .channels import VERTEX, absent_channels, pick_channels
from .cleaning.reference import projected
from .events import marked_epochs
from .reading import read_recording
from .recording import Recording
from .reuse import once_per_recording
from .settings import Preparation

#: Units differ by factors of 1000, people by less than 10; this is half way on a log scale.
MAX_AMPLITUDE_RATIO = 30.0

#: A signal this much weaker than the subject's typical one is flat up to rounding.
_FLAT_RATIO = 1e-6

_ACCEPTED = (
    "Pass Recordings, MNE Raws or Epochs in a list, dict, Series or one-column frame, "
    "or an array of shape (subjects, segments, channels, times)."
)

DEFAULT_PREPARATION = Preparation()

#: What has been made of each living Raw, by its identity, its content and the settings.
_PREPARED: dict[tuple[int, str, Preparation], Recording] = {}


class Cohort(NamedTuple):
    """The subjects of one call to ``fit`` or ``transform``.

    Attributes
    ----------
    recordings : list of Recording
        One per subject.
    index : pandas.Index or None
        The index for pandas output: that of ``X``, else the subjects' names if all have one.
    labels : list of str
        A distinct name for each subject, for messages and coordinates.
    passbands : sequence of (float, float)
        The cutoffs of each subject's filters in Hz, as far as they are known.
    """

    recordings: list[Recording]
    index: pd.Index | None  # type: ignore[assignment]  # hides tuple.index
    labels: list[str]
    passbands: Sequence[Band] = ()


def as_recordings(
    X: Any,
    sfreq: float | None = None,
    wanted: Sequence[str] = (),
    ch_names: Sequence[str] | None = None,
    preparation: Preparation | None = DEFAULT_PREPARATION,
) -> Cohort:
    """Bring any accepted ``X`` into one form, without copying arrays or Recordings.

    Parameters
    ----------
    X : list, dict, Series, object array, one-column DataFrame or 4-D array
        One Recording, MNE Raw, Epochs or (segments, channels, times) array per subject. Epochs
        give their scalp channels, lose the epochs that are marked bad, and are otherwise unchanged.
    sfreq : float, optional
        The sampling rate of bare arrays, which have none of their own. If None they get a rate
        of 1, so that frequencies are in cycles per sample. If given, Recordings and Epochs must
        agree with it.
    wanted : sequence of str
        A fitted model's channels. Epochs give those too that are not known as scalp channels.
    ch_names : sequence of str, optional
        The channels of bare arrays.
    preparation : Preparation or None
        How a Raw is prepared. None refuses it.

    Returns
    -------
    Cohort
    """
    if isinstance(X, Cohort):
        return X
    items, index = _unpack(X)
    names = [item.subject if isinstance(item, Recording) else None for item in items]
    if index is None and None not in names:
        index = pd.Index(names, name="subject")
    labels = subject_labels([None] * len(items) if isinstance(X, Mapping) else names, index)
    items = prepare_raws(items, labels, preparation)
    recordings = [
        _as_recording(item, label, sfreq, wanted, ch_names)
        for item, label in zip(items, labels, strict=True)
    ]
    _report_unused_channels(items, wanted)
    passbands = [
        stated_band(item.info["highpass"], item.info["lowpass"], item.info["sfreq"])
        if is_mne(item, "BaseEpochs")
        else passband(recording)
        for item, recording in zip(items, recordings, strict=True)
    ]
    return Cohort(recordings, index, labels, passbands)


def prepare_raws(
    items: list[Any], labels: Sequence[str], preparation: Preparation | None
) -> list[Any]:
    """Replace each MNE Raw by the Recording that `read_recording` makes of it."""
    items, rows = list(items), [row for row, item in enumerate(items) if is_mne(item, "BaseRaw")]
    if not rows:
        return items
    if preparation is None:
        raise ValueError(
            f"Subject {labels[rows[0]]} is an MNE Raw, but it is not known how the training data "
            "were prepared. Filter and segment it in the same way, and pass Epochs or a Recording."
        )
    with Progress("Preparing", len(rows), "subject") as progress:
        for row in progress.counting(rows):
            items[row] = _prepared(items[row], labels[row], preparation).replace(
                subject=labels[row]
            )
    return items


def _prepared(raw: Any, label: str, preparation: Preparation) -> Recording:
    """Prepare a Raw once for all the folds of a cross-validation, unless it is changed."""
    state = id(raw), joblib.hash(raw)
    if (*state, preparation) not in _PREPARED:
        recording = read_recording(raw, subject=label, preparation=preparation)
        # A fitted model asks for the same settings with the channels filled in.
        for settings in preparation, dataclasses.replace(preparation, channels=recording.ch_names):
            _PREPARED[*state, settings] = recording
            weakref.finalize(raw, _PREPARED.pop, (*state, settings), None)
    return _PREPARED[*state, preparation]


def _unpack(X: Any) -> tuple[list[Any], pd.Index | None]:
    """Split ``X`` into one item per subject, and its index if it has one."""
    if isinstance(X, Recording) or is_mne(X, "BaseEpochs") or is_mne(X, "BaseRaw"):
        raise TypeError("X holds one recording per subject. For a single subject, pass [X].")
    if isinstance(X, Mapping):
        return _unpack(X.values())[0], pd.Index(list(X), name="subject", tupleize_cols=False)
    if isinstance(X, pd.DataFrame):
        if X.shape[1] != 1:
            raise ValueError(
                f"X must have a single column of recordings, but has {X.shape[1]} "
                f"({listing(X.columns)}). Select it, as in X['eeg'], or use a ColumnTransformer."
            )
        X = X.iloc[:, 0]
    if isinstance(X, np.ndarray):
        if X.dtype == object and X.shape[1:] == (1,):
            X = X[:, 0]
        if X.ndim != (1 if X.dtype == object else 4):
            raise ValueError(f"X is an array of shape {X.shape}. {_ACCEPTED}")
    if not isinstance(X, Iterable) or isinstance(X, str | bytes | set):
        raise TypeError(f"X is of type {type(X).__name__}. {_ACCEPTED}")
    items = list(X)
    if not items:
        raise ValueError(f"X holds no subjects. {_ACCEPTED}")
    return items, X.index if isinstance(X, pd.Series) else None


def subject_labels(names: Sequence[str | None], index: pd.Index | None) -> list[str]:
    """Name subjects by the index, unless it only numbers rows; mark repeats as ``name#2``."""
    keys = pd.RangeIndex(len(names)) if index is None else index
    numbered = pd.api.types.is_integer_dtype(keys)
    seen: Counter[str] = Counter()
    labels = []
    for key, name in zip(keys, names, strict=True):
        label = name if numbered and name is not None else str(key)
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label}#{seen[label]}")
    return labels


def _as_recording(
    item: Any,
    label: str,
    sfreq: float | None,
    wanted: Sequence[str],
    ch_names: Sequence[str] | None,
) -> Recording:
    if isinstance(item, Recording):
        recording = item
    elif is_mne(item, "BaseEpochs"):
        rows = _epoch_channels(item, f"Subject {label}", wanted)
        epochs = projected(item)
        data = epochs.get_data(picks=list(rows.values()), verbose="error")
        if (bad := marked_epochs(epochs, [item.ch_names[row] for row in rows.values()])).any():
            remark("Left out %d epochs of subject %s that are marked bad.", bad.sum(), label)
            data = data[~bad]
        recording = Recording(data, item.info["sfreq"], rows, subject=label)
    elif isinstance(item, np.ndarray):
        recording = Recording(item, 1.0 if sfreq is None else sfreq, ch_names, label)
    else:
        raise TypeError(
            f"Subject {label} is of type {type(item).__name__}, not EEG. {_ACCEPTED} "
            "read_recording makes a Recording from a file."
        )
    if sfreq is not None and not _same_rate(recording.sfreq, sfreq):
        raise ValueError(
            f"Subject {label} is sampled at {recording.sfreq:g} Hz, but `sfreq={sfreq:g}`. "
            f"Resample it, or leave `sfreq` unset: only plain arrays need it."
        )
    if ch_names is not None and not wanted and set(recording.ch_names) != set(map(str, ch_names)):
        raise ValueError(
            f"Subject {label} has the channels {listing(recording.ch_names)}, which differ from "
            "ch_names. Leave ch_names unset: it is only for arrays, and selects nothing."
        )
    return recording


def _epoch_channels(epochs: Any, who: str, wanted: Sequence[str]) -> dict[str, int]:
    """Pick the scalp channels, less a net's reference while it is still all zeros."""
    rows = {
        name: row
        for name, row in pick_channels(epochs.info, who).items()
        if name.casefold() not in (*VERTEX, "ref")
        or np.ptp(projected(epochs).get_data(picks=[row], verbose="error"))
    }
    absent = absent_channels(epochs.info, wanted, ()) if wanted else []
    if others := [name for name in wanted if name not in rows and name not in absent]:
        found = pick_channels(epochs.info, who, others).items()
        rows |= {name: at for name, at in found if epochs.ch_names[at] not in epochs.info["bads"]}
    return rows


def _report_unused_channels(items: Sequence[Any], wanted: Sequence[str]) -> None:
    unused: dict[str, None] = {}
    for epochs in (item for item in items if is_mne(item, "BaseEpochs")):
        used = _epoch_channels(epochs, "Epochs", wanted).values()
        unused |= {name: None for row, name in enumerate(epochs.ch_names) if row not in used}
    if unused:
        remark("Left out channels that are marked bad or not scalp: %s.", listing(unused))


def _same_rate(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-6)


def common_channels(cohort: Cohort) -> tuple[str, ...]:
    """Return the channels to fit on, in the first subject's order.

    Raises
    ------
    ValueError
        If a subject's channels are not those that most subjects have.
    """
    montages = [frozenset(recording.ch_names) for recording in cohort.recordings]
    usual = Counter(montages).most_common(1)[0][0]
    for label, montage in zip(cohort.labels, montages, strict=True):
        if montage != usual:
            differences = {"lacks": usual - montage, "has extra": montage - usual}
            what = " and ".join(
                f"{verb} channels {listing(sorted(names))}"
                for verb, names in differences.items()
                if names
            )
            raise ValueError(
                f"Subject {label} {what}, compared with subject "
                f"{cohort.labels[montages.index(usual)]}. Give every subject the same channels "
                f"(the channels or `exclude` setting when reading), or leave this subject "
                "out."
            )
    return cohort.recordings[0].ch_names


def channel_rows(recording: Recording, ch_names: Sequence[str], label: str) -> NDArray[np.intp]:
    """Find the row of each of `ch_names` in a recording, which may have other channels too.

    Raises
    ------
    ValueError
        If a channel is missing; `label` names the subject.
    """
    rows = {name: row for row, name in enumerate(recording.ch_names)}
    if missing := [name for name in ch_names if name not in rows]:
        raise ValueError(
            f"Subject {label} lacks channels {listing(missing)}, which the model was fitted on; "
            f"it has {listing(recording.ch_names)}. Rename or interpolate them, or fit again on "
            "the channels that all subjects share."
        )
    return np.array([rows[name] for name in ch_names], dtype=np.intp)


def check_signals(
    cohort: Cohort, ch_names: Sequence[str], sfreq: float, min_segments: int
) -> NDArray[np.float64]:
    """Check that every subject's signals are usable, reading one segment at a time.

    Parameters
    ----------
    cohort : Cohort
        The subjects.
    ch_names : sequence of str
        The channels to check. Others are ignored.
    sfreq : float
        The sampling rate that every subject must have.
    min_segments : int
        The fewest segments that a subject may have.

    Returns
    -------
    ndarray of shape (n_subjects,)
        Each subject's amplitude: the median over segments of the root mean square over
        channels and time, each channel taken about its mean in the segment.

    Raises
    ------
    ValueError
        On another sampling rate, too few segments, a missing channel, NaN or infinity, a channel
        that is flat throughout, or a segment that is flat in every channel.
    """
    subjects = list(zip(cohort.recordings, cohort.labels, strict=True))
    for recording, label in subjects:
        if not _same_rate(recording.sfreq, sfreq):
            alike = [name for other, name in subjects if _same_rate(other.sfreq, sfreq)]
            others = f"subject {alike[0]}" if alike else "the training data"
            raise ValueError(
                f"Subject {label} is sampled at {recording.sfreq:g} Hz, but {others} at {sfreq:g} "
                f"Hz. Resample to one rate (the `sfreq` setting when reading); for plain "
                f"arrays, set the transformer's `sfreq`."
            )
        if recording.n_segments < min_segments:
            raise ValueError(
                f"Subject {label} has too few segments: {recording.n_segments}, where at least "
                f"{min_segments} are needed. Cut shorter segments, or leave this subject out."
            )
    return np.array(
        [_amplitude(recording, tuple(ch_names), label) for recording, label in subjects]
    )


@once_per_recording
def _amplitude(recording: Recording, ch_names: tuple[str, ...], label: str) -> float:
    rows = channel_rows(recording, ch_names, label)
    names = np.array(ch_names)
    spread = np.empty((recording.n_segments, len(rows)))
    for number, segment in enumerate(recording.data):
        signals = segment[rows].astype(np.float64, copy=False)
        if not (finite := np.isfinite(signals).all(axis=1)).all():
            raise ValueError(
                f"Subject {label} has NaN or infinite values in channel {listing(names[~finite])} "
                f"(first in segment {number}, counting from 0). Drop those segments or repair "
                "the channel."
            )
        spread[number] = (signals - signals[:, :1]).std(axis=1)  # exactly 0 for a constant

    floor = _FLAT_RATIO * np.median(spread)
    if (flat := spread.max(axis=0) <= floor).any():
        raise ValueError(
            f"Subject {label} is flat in channel {listing(names[flat])}. Interpolate it, exclude "
            "it for all subjects, or leave this subject out."
        )
    if (flat := spread.max(axis=1) <= floor).any():
        raise ValueError(
            f"Subject {label} is flat in segment {listing(np.flatnonzero(flat))} (counting from "
            "0). Drop those segments; read_recording does so by default."
        )
    return float(np.median(np.sqrt(np.mean(spread**2, axis=1))))


def check_units(
    amplitudes: ArrayLike, labels: Sequence[str], reference: float | None = None
) -> None:
    """Refuse subjects whose amplitude suggests another unit.

    Parameters
    ----------
    amplitudes : array-like of shape (n_subjects,)
        From `check_signals`.
    labels : sequence of str
        The subjects' names.
    reference : float, optional
        The training subjects' median amplitude. By default, subjects are compared with the
        middle one among themselves.

    Raises
    ------
    ValueError
        If an amplitude is more than `MAX_AMPLITUDE_RATIO` times larger or smaller.
    """
    values = np.asarray(amplitudes, dtype=np.float64)
    against = "the training subjects"
    if reference is None:
        # An actual subject: an average could fall between two units and be close to both.
        middle = int(np.argsort(values)[(len(values) - 1) // 2])
        reference, against = float(values[middle]), f"subject {labels[middle]}"
    ratios = values / reference
    odd = np.flatnonzero(np.abs(np.log(ratios)) > np.log(MAX_AMPLITUDE_RATIO))
    if odd.size:
        who = listing(f"{labels[i]} ({ratios[i]:.3g} times)" for i in odd.tolist())
        raise ValueError(
            f"Subjects seem to be in different units. Compared with {against}, the amplitude is "
            f"far off for subject {who}. Convert all recordings to one unit, such as volts."
        )
