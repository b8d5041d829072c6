"""From an MNE recording to clean segments. The result does not depend on the data's unit."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._utils.messages import warn
from ..._utils.words import listing
from ..channels import absent_channels, pick_channels, standard_names
from ..events import Spans, labelled_epochs, marked_epochs, read_spans, runs
from ..formats.limits import bytes_needed, check_memory, shape_of
from ..provenance import acquisition, amplitude_warning
from ..recording import Provenance, Recording
from ..settings import Preparation
from .full import clean_signals, reject_segments
from .interpolation import interpolate
from .reference import check_average, projected, zero_reference
from .segmenting import bridge, butterworth, cut, plan_cuts, resampled, segment_length

_FLAT_SECONDS = 0.5


class _Source(NamedTuple):
    """The wanted channels of a recording. Epochs have no `spans`."""

    name: str
    signals: NDArray
    info: Any
    spans: Spans | None
    holed: list[str]  # channels marked bad here, for their NaN or infinite values
    reference: str | None  # the channel that is all zeros for being the reference
    n_marked: int  # the epochs that were left out for overlapping a bad annotation


class _Segments(NamedTuple):
    """Filtered segments, the same samples before any filter, and which are marked bad."""

    filtered: NDArray
    unfiltered: NDArray
    marked: NDArray[np.bool_]
    repaired: dict[str, str]  # the reason for each channel that was interpolated
    n_blink_components: int


def prepare(eeg: Any, settings: Preparation, source: str) -> Recording:
    """Pick channels, repair, resample, filter, segment, reference and reject.

    Parameters
    ----------
    eeg : mne.io.Raw or mne.Epochs
        The recording, which is left unchanged.
    settings : Preparation
        What to do.
    source : str
        Names the recording in errors and in its provenance.

    Returns
    -------
    Recording
        The clean segments, with their provenance.
    """
    full = settings.cleaning == "full"
    try:
        check_memory(bytes_needed(shape_of(eeg), eeg.info["sfreq"], settings))
    except ValueError as error:
        raise ValueError(f"Cannot prepare {source}: {error}.") from None
    if (projection := projected(eeg)) is not eeg:
        warn("Applied the recording's projectors, as MNE does in making epochs.")
    eeg, absent = _with_absent_channels(projection, settings)
    del projection
    rows = pick_channels(eeg.info, source, settings.channels, settings.exclude, keep_bad=full)
    names = np.array(list(rows))
    picked = _pick(eeg, rows, settings, source)
    _check_source(picked, settings)
    if settings.reference == "average":
        with _naming(source):
            check_average(eeg.ch_names, rows)
    measured = names != picked.reference
    source_rate = float(eeg.info["sfreq"])
    rate = settings.sfreq or source_rate
    segments, unfiltered, marked, repaired, n_blinks = _segment(picked, rate, settings)

    # Filtering and referencing would hide a flat channel, so look for them in the source.
    sound = measured & ~np.isin(names, list(repaired))
    if doubt := amplitude_warning(picked.signals, eeg.info, rows, sound):
        warn(doubt)
    flat_channels = _flat(unfiltered, sound, source_rate, settings.flat_ratio)
    del unfiltered
    if not marked.all() and (dead := flat_channels[~marked].all(axis=0)).any():
        raise ValueError(
            f"{source} is flat in channel {listing(names[sound][dead])} in every segment. Mark it "
            f"bad, name it in the `exclude` setting, use `cleaning='full'`, or "
            f"leave this recording out. If it is the reference, set `recorded_reference`."
        )
    flat = np.asarray(flat_channels.any(axis=1) & ~marked)
    usable, rejected = ~(marked | flat), np.zeros_like(marked)
    patched: tuple[str, ...] = ()
    if full and usable.any():
        with _naming(source):
            part = np.ix_(usable, measured)
            segments[part], keep, patched = reject_segments(
                segments[part], names[measured].tolist(), rate, info=picked.info
            )
        rejected[usable] = ~keep
    if settings.reference == "average":
        segments = segments - segments.mean(axis=1, keepdims=True)
    elif picked.reference:
        segments[:, ~measured] = 0  # not what rounding left of it
    outlying = _outlying(segments, usable & ~rejected, settings.outlier_ratio)
    clean = np.flatnonzero(usable & ~(rejected | outlying))
    if not clean.size:
        raise ValueError(
            f"{source} has no clean segment: {marked.sum()} are marked bad, {flat.sum()} flat and "
            f"{(rejected | outlying).sum()} outlying. Inspect it, or relax `flat_ratio` "
            f"and `outlier_ratio`."
        )
    kept = clean[: settings.max_segments]
    causes = dict.fromkeys(picked.holed, "NaN or infinite values")
    causes |= dict.fromkeys(absent, "absent from the file")
    provenance = Provenance(
        preparation=settings,
        source=source,
        channels_left_out=tuple(
            label for row, label in enumerate(eeg.ch_names) if row not in rows.values()
        ),
        n_marked=int(marked.sum()) + picked.n_marked,
        n_flat=int(flat.sum()),
        n_outlying=int(outlying.sum()),
        n_surplus=len(clean) - len(kept),
        n_rejected=int(rejected.sum()),
        channels_repaired=tuple(repaired),
        channels_patched=patched,
        repair_reasons=tuple(
            f"{name}: {causes.get(name, reason)}" for name, reason in repaired.items()
        ),
        n_blink_components=n_blinks,
        **acquisition(eeg, picked.signals, source),
    )
    data = np.ascontiguousarray(segments[kept], dtype=np.float32)
    return Recording(data, rate, rows, provenance=provenance)


@contextmanager
def _naming(source: str) -> Iterator[None]:
    """Put the recording's name before the errors of steps that do not know it."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error


def _with_absent_channels(eeg: Any, settings: Preparation) -> tuple[Any, list[str]]:
    """Add the channels to restore to a copy, marked bad, and name them."""
    import mne

    wanted = settings.channels if settings.missing_channels == "interpolate" else None
    absent = standard_names(absent_channels(eeg.info, wanted or (), settings.exclude))
    if not absent:
        return eeg, []
    with mne.use_log_level("error"):
        eeg = eeg.copy().load_data()
        blank = eeg.copy().pick(range(1))
        for name in absent:
            blank.rename_channels({blank.ch_names[0]: name})
            blank.info["chs"][0]["loc"][:] = np.nan
            eeg.add_channels([blank], force_update_info=True)
    eeg.info["bads"] = list(dict.fromkeys([*eeg.info["bads"], *absent]))
    return eeg, absent


def _pick(eeg: Any, rows: dict[str, int], settings: Preparation, source: str) -> _Source:
    """Copy the chosen channels under their standard names, without what is marked bad in them."""
    import mne

    info = mne.create_info(list(rows), eeg.info["sfreq"], "eeg")
    for channel, row in zip(info["chs"], rows.values(), strict=True):
        channel["loc"][:3] = eeg.info["chs"][row]["loc"][:3]
    info["bads"] = [name for name, row in rows.items() if eeg.ch_names[row] in eeg.info["bads"]]
    info["line_freq"] = settings.line_freq or eeg.info["line_freq"]

    is_continuous = isinstance(eeg, mne.io.BaseRaw)
    if not (is_continuous or eeg.preload):
        eeg = eeg.copy()  # loading Epochs drops the bad ones in place
    signals = eeg.get_data(picks=list(rows.values()), verbose="error")
    if not signals.flags.owndata:
        signals = signals.copy()
    spans, n_marked = None, 0
    labels = [eeg.ch_names[row] for name, row in rows.items() if name not in info["bads"]]
    if is_continuous:
        spans = read_spans(eeg, labels, settings, source)
        bridge(signals, spans)
    else:
        bad = marked_epochs(eeg, labels)
        if settings.annotation is not None:
            wanted = labelled_epochs(eeg, settings.annotation, source)
            signals, bad = signals[wanted], bad[wanted]
        if n_marked := int(bad.sum()):
            signals = signals[~bad]
    holed = _with_holes(signals, info) if settings.cleaning == "full" else []
    info["bads"] = list(dict.fromkeys([*info["bads"], *holed]))
    signals[..., np.isin(info["ch_names"], info["bads"]), :] = 0
    reference = zero_reference(eeg, rows, signals, info, settings.recorded_reference)
    return _Source(source, signals, info, spans, holed, reference, n_marked)


def _with_holes(signals: NDArray, info: Any) -> list[str]:
    """Name the channels that have NaN or infinite values."""
    finite = np.isfinite(signals).all(axis=-1).reshape(-1, info["nchan"]).all(axis=0)
    return [name for name, whole in zip(info["ch_names"], finite, strict=True) if not whole]


def _check_source(source: _Source, settings: Preparation) -> None:
    name, signals, info, spans, *_ = source
    source_rate = info["sfreq"]
    if signals.size == 0:
        what = "only epochs that are marked bad" if source.n_marked else "no samples"
        raise ValueError(f"{name} holds {what}. Leave it out.")
    if holed := _with_holes(signals, info):
        raise ValueError(
            f"{name} has NaN or infinite values in channel {listing(holed)}. Mark the channel or "
            f"the span as bad, or name the channel in the `exclude` setting."
        )
    if settings.top_frequency >= source_rate / 2:
        raise ValueError(
            f"{name} is sampled at {source_rate:g} Hz, too slowly for a filter edge at "
            f"{settings.top_frequency:g} Hz. Set `h_freq` below {source_rate / 2:g}."
        )
    if settings.reference == "average" and info["nchan"] == 1:
        raise ValueError(
            f"{name} has the single channel {info['ch_names'][0]}, which an average reference "
            "would erase. Switch the reference off."
        )
    if spans is not None and spans.bad.all():
        raise ValueError(f"{name} has no clean segment: all of it is marked bad. Leave it out.")


def _segment(source: _Source, rate: float, settings: Preparation) -> _Segments:
    name, signals, info, spans, *_ = source
    ratio = rate / info["sfreq"]
    n_times = segment_length(spans, ratio, rate, settings.segment_seconds)
    plan = [] if spans is None or n_times < 2 else list(plan_cuts(spans, ratio, n_times))
    if spans is not None and not plan:
        raise ValueError(_too_short(name, spans, info["sfreq"], settings))

    with _naming(name):
        cleaned, repaired, n_blinks = _repaired(source, rate, settings)

    def filtered(stretch: slice) -> NDArray:
        if settings.cleaning == "full":
            # Rounding both ends can leave one sample fewer than rounding the length does.
            first, last = round(stretch.start * ratio), round(stretch.stop * ratio) - 1
            samples = first + np.arange(round((stretch.stop - stretch.start) * ratio))
            return cleaned[..., np.minimum(samples, last)]
        at_rate = resampled(cleaned[..., stretch], info["sfreq"], rate)
        return butterworth(at_rate, rate, settings.l_freq, settings.h_freq)

    if spans is None:
        unmarked = np.zeros(len(signals), dtype=bool)
        return _Segments(
            filtered(slice(0, signals.shape[-1])), signals, unmarked, repaired, n_blinks
        )
    starts = np.concatenate([stretch.start + (own / ratio).astype(int) for stretch, own in plan])
    n_source = max(2, int(n_times / ratio))
    return _Segments(
        np.concatenate([cut(filtered(stretch), own, n_times) for stretch, own in plan]),
        cut(signals, starts, n_source),
        np.asarray(cut(spans.bad[None], starts, n_source).any(axis=(1, 2))),
        repaired,
        n_blinks,
    )


def _repaired(
    source: _Source, rate: float, settings: Preparation
) -> tuple[NDArray, dict[str, str], int]:
    """Return the signals with bad channels interpolated, why each was, and the blinks removed.

    Full cleaning resamples and filters them too. It leaves out a reference of zeros, which it would
    repair as flat.
    """
    import mne

    _, signals, info, spans, *_ = source
    if settings.cleaning == "basic":
        if info["bads"]:
            signals = interpolate(signals, info["ch_names"], info["bads"], info=info)
        return signals, dict.fromkeys(info["bads"], "marked bad"), 0
    if source.reference is None:
        return clean_signals(signals, info, spans, rate, settings)
    row = info["ch_names"].index(source.reference)
    info = mne.pick_info(info, np.delete(np.arange(info["nchan"]), row))
    cleaned, *record = clean_signals(np.delete(signals, row, axis=-2), info, spans, rate, settings)
    return np.insert(cleaned, row, 0, axis=-2), *record  # type: ignore[return-value]


def _too_short(name: str, spans: Spans, source_rate: float, settings: Preparation) -> str:
    longest = max(np.diff(runs(spans.wanted[a:b])).max(initial=0) for a, b in spans.stretches)
    what = f"{name} lasts"
    if longest < len(spans.wanted):
        label = "" if settings.annotation is None else f" of {settings.annotation!r}"
        what = f"The longest unbroken span{label} in {name} lasts"
    return (
        f"{what} {longest / source_rate:.3g} s, too short to cut into segments of "
        f"{settings.segment_seconds:g} s. Change `segment_seconds`, or leave it out."
    )


def _flat(
    segments: NDArray, channels: NDArray, rate: float, ratio: float | None
) -> NDArray[np.bool_]:
    """Flag each segment of the flagged `channels` that barely moves for some part of it."""
    if ratio is None:
        return np.zeros((len(segments), channels.sum()), dtype=bool)
    n_parts = max(1, round(segments.shape[-1] / rate / _FLAT_SECONDS))
    ranges = np.array([np.ptp(part, axis=-1) for part in np.array_split(segments, n_parts, -1)])
    ranges = ranges[..., channels]
    typical = np.median(ranges[ranges > 0]) if ranges.any() else 0.0
    return ranges.min(axis=0) <= ratio * typical


def _outlying(segments: NDArray, usable: NDArray, ratio: float | None) -> NDArray[np.bool_]:
    """Flag the usable segments in which some channel is far stronger than it usually is."""
    if ratio is None or not usable.any():
        return np.zeros(len(segments), dtype=bool)
    spread = segments.std(axis=-1)
    return usable & (spread > ratio * np.median(spread[usable], axis=0)).any(axis=1)
